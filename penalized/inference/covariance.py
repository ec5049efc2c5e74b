"""The covariance test for each variable that enters the lasso path.

Lockhart, Taylor, Tibshirani and Tibshirani (2014), A significance test for the lasso.
"""

from typing import Unpack

import numpy as np
import pandas as pd
from scipy import stats

from penalized_problems import Lasso
from penalized_problems.core import checks
from penalized_problems.lasso import lasso_on
from penalized_solvers.tolerances import RANK_TOL

from ..api import Options, setup
from ..arguments import Design, Response, documented
from ..calls import public_call
from ..data import design
from ..restating import restated
from ..solving.drivers import Span
from ..tuning.criteria import noise_variance
from .tables import require_gaussian


@documented
@public_call("Testing")
def covariance_test(
    X: Design,
    y: Response,
    *,
    sigma: float | None = None,
    steps: int | None = None,
    convention: str | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Test each variable as it enters the lasso path, against the variables before it.

    The null hypothesis is that the variables which are already active include all true ones. The
    statistic is  (y'X b(next knot) - y'X b_A(next knot)) / sigma^2,  where b_A is the lasso on
    those variables alone. Under the null it is asymptotically Exp(1) if sigma is given, and
    F(2, n - p - 1) if sigma comes from the full least-squares fit. R's covTest uses n - p there.

    Parameters
    ----------
    {X}
    {y}
    sigma : float, optional
        The standard deviation of Gaussian noise. The default is the estimate from the full
        least-squares fit.
    steps : int, optional
        The number of knots to go through. The default is all.
    {convention}
    {options}

    Returns
    -------
    DataFrame
        A row for each variable that enters, with the number of its `knot`, the `lam` there, the
        numerator `covariance_drop`, the `statistic` and its `p_value`.

    Raises
    ------
    InputError
        If the family is not Gaussian, or sigma is not given and cannot be estimated.
    SolveError
        If the lasso's solution cannot be certified.

    References
    ----------
    Lockhart, Taylor, Tibshirani and Tibshirani (2014), A significance test for the lasso.

    Examples
    --------
    For orthonormal columns, the statistic is a knot times its distance from the next.

    >>> covariance_test(None, [5.0, 2.0], sigma=1)["statistic"].round(3).tolist()
    [15.0, 4.0]
    """
    driver, scale = restated(setup(Lasso(), X, y, options), convention)
    data = driver.data
    squares = driver.data.squares
    require_gaussian(data, "covariance_test")
    variance = noise_variance(data, sigma)
    limit = np.inf if steps is None else checks.whole_number("steps", steps, 1) + 1
    path = driver.path_in_lam(Span(max_knots=limit))
    products = squares.y @ squares.X
    rows = []
    for k in range(len(path.knots) - 1):
        active = path.row(k) != 0
        next_beta = path.row(k + 1)
        for j in np.flatnonzero(~active & (next_beta != 0)):
            restricted = driver.driver_of(lasso_on(active))
            without = restricted.solve_grid_fastest(path.knots[k + 1 : k + 2]).row(0)
            lam = scale.from_ours(float(path.knots[k]))
            rows.append((data.features.name(j), k, lam, products @ (next_beta - without)))
    table = pd.DataFrame(rows, columns=["variable", "knot", "lam", "covariance_drop"])
    table["statistic"] = table["covariance_drop"] / variance
    null = stats.expon()
    if sigma is None:
        rank = np.linalg.matrix_rank(
            design.dense(squares.compressed.X) / squares.safe_norms, tol=RANK_TOL
        )
        null = stats.f(2, data.n - rank - data.intercept)
    return table.assign(p_value=null.sf(table["statistic"].to_numpy(float))).set_index("variable")
