"""The covariance test."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import stats

from penalized_problems import Lasso
from penalized_problems.core import checks
from penalized_problems.lasso import lasso_on
from penalized_solvers.tolerances import RANK

from ..api import Options, setup
from ..data import design
from ..solving.drivers import Span
from ..tuning.criteria import noise_variance
from .tables import require_gaussian


def covariance_test(
    X: Any,
    y: Any,
    *,
    sigma: float | None = None,
    steps: int | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """A row for each variable as it enters the lasso path, testing that those before it suffice.

    The statistic is  (y'X b(next knot) - y'X b_A(next knot)) / sigma^2,  where b_A is the lasso on
    the variables that were active before. Under the null it is Exp(1) if sigma is given, and
    F(2, n - p - 1) if sigma comes from the full least-squares fit. R's covTest uses n - p there.

    Lockhart, Taylor, Tibshirani and Tibshirani (2014), A significance test for the lasso.

    Parameters
    ----------
    steps : how many knots to go through. The default is all.
    """
    route = setup(Lasso(), X, y, options)
    data, squares = route.data, route.data.squares
    require_gaussian(data, "covariance_test")
    variance = noise_variance(data, sigma)
    limit = np.inf if steps is None else checks.whole_number("steps", steps, 1) + 1
    track, products, rows = route.in_lam(Span(max_knots=limit)), squares.y @ squares.X, []
    for k in range(len(track.knots) - 1):
        active, ahead = track.row(k) != 0, track.row(k + 1)
        for j in np.flatnonzero(~active & (ahead != 0)):
            without = route.to(lasso_on(active)).sweep(track.knots[k + 1 : k + 2]).row(0)
            rows.append((data.features.name(j), k, track.knots[k], products @ (ahead - without)))
    table = pd.DataFrame(rows, columns=["variable", "knot", "lam", "covariance_drop"])
    table["statistic"] = table["covariance_drop"] / variance
    null = stats.expon()
    if sigma is None:
        rank = np.linalg.matrix_rank(design.dense(squares.compressed.X) / squares.units, tol=RANK)
        null = stats.f(2, data.n - rank - data.intercept)
    return table.assign(p_value=null.sf(table["statistic"].to_numpy(float))).set_index("variable")
