"""Theoretical guarantees for a given design: sign recovery, and VISA's bound on the error.

The first is the irrepresentable condition of Zhao and Yu (2006). The second is the l2 bound of
Radchenko and James (2008), whose theorems are cited by number below.
"""

import math
from itertools import combinations, islice
from typing import Unpack

import numpy as np
import pandas as pd
from scipy import linalg, stats

from penalized_problems import Lasso
from penalized_problems.core import checks
from penalized_solvers.tolerances import RANK_TOL

from ..arguments import Design, Numbers, Response, documented
from ..arrays import Array
from ..data import Data, Options, design, numbers, read
from ..errors import InputError
from ..restating import restated
from ..results import Fit
from ..solving.drivers import driver_for
from ..tuning.criteria import noise_variance
from .tables import by_variable

#: The smallest sparse eigenvalue is found by enumeration up to this many subsets.
_MOST_SUBSETS = 200_000
#: The eigenvalues of this many subsets are computed by one call.
_SUBSETS_AT_ONCE = 2000


@documented
def irrepresentable(
    X: Design, coef: Numbers, *, convention: str | None = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """Evaluate the irrepresentable condition, under which the lasso recovers a sign pattern.

    For each column j outside the support S of `coef`, the value is

        |x_j' X_S (X_S' X_S)^-1 sign(coef_S)|.

    As the noise vanishes, the lasso recovers the signs of `coef` if every value is below 1, and
    cannot if one is above 1.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n, p)
        The predictors. They are centred and scaled as they would be for a fit.
    coef : array-like of shape (p,), mapping or Fit
        The coefficients, of which only the signs are used. Columns that a mapping from names leaves
        out are zero.
    {convention}
    {options}

    Returns
    -------
    DataFrame
        A row for each column outside the support, with its `value`, and `holds` for value < 1.

    Raises
    ------
    InputError
        If `coef` does not match the columns of X, or the columns of its support are dependent.

    References
    ----------
    Zhao and Yu (2006), On model selection consistency of lasso.

    Examples
    --------
    >>> X = [[1.0, 0.6], [0.0, 0.8]]  # two unit columns whose inner product is 0.6
    >>> irrepresentable(X, [1, 0], intercept=False)["value"].round(3).tolist()
    [0.6]
    """
    X = _as_fitted(coef, X) if isinstance(coef, Fit) else numbers.as_pandas(X)
    _, data = read(Lasso(), X, np.zeros(np.shape(X)[0]), options)
    data = restated(driver_for(Lasso(), data), convention)[0].data
    if isinstance(coef, Fit):
        _require_its_columns(coef, data)
    if hasattr(coef, "keys"):
        unknown = set(coef.keys()) - set(data.features.names)
        if unknown:
            raise InputError(f"coef names {sorted(map(str, unknown))}, which X lacks")
        coef = [coef.get(name, 0.0) for name in data.features.names]
    signs = np.sign(checks.estimate("coef", coef.coef if isinstance(coef, Fit) else coef, data.p))
    support = np.flatnonzero(signs)
    squares = data.squares
    norms = squares.safe_norms[support]
    inverse, rank = linalg.pinv(
        design.dense(squares.X[:, support]) / norms, atol=RANK_TOL, rtol=0, return_rank=True
    )
    if rank < len(support):
        raise InputError("the columns in the support of coef are linearly dependent")
    values = np.abs((signs[support] / norms) @ inverse @ squares.X)
    return by_variable(data, value=values, holds=values < 1)[signs == 0]


@documented
def visa_bound(
    fit: Fit,
    X: Design,
    y: Response,
    *,
    sparsity: int,
    false_positives: int | None = None,
    level: float = 0.95,
    sigma: float | None = None,
    eta_max: float | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Bound the l2 error of a fit's standardised coefficients, with probability `level`.

    The bound applies to any estimate, VISA's among them. It is

        sqrt(S + k) * (max |X'(y - mu)| + tau) / psi(S + k),

    where tau bounds the largest correlation of a column with the noise, and psi(m) is the smallest
    eigenvalue of the Gram matrix of any m columns.

    Parameters
    ----------
    fit : Fit
        A Gaussian, binomial or Poisson fit with one response.
    {X}
    {y}
    sparsity : int
        S, the number of true variables.
    false_positives : int, optional
        k, the number of selected variables that are not true. The default is the size of the fit's
        support, which is an upper bound.
    level : float, default 0.95
        The probability with which the bound holds.
    sigma : float, optional
        The standard deviation of Gaussian noise. The default is the estimate from the full
        least-squares fit.
    eta_max : float, optional
        For the binomial and Poisson families, the largest |eta| in the parameter space. The default
        is that of the fit.
    {options}

    Returns
    -------
    DataFrame
        One row, with the `bound`, its `level`, and its parts: `largest_covariance`, `tau`, `size`
        (S + k) and `eigenvalue` (psi). If `exact` is False there were too many subsets to
        enumerate, and psi is a lower bound, so the result is still a bound.

    Raises
    ------
    InputError
        If the fit has another family or several responses, or the data do not match it.

    Notes
    -----
    The family is always that of the fit, and the columns are always standardised.

    References
    ----------
    Radchenko and James (2008), Variable inclusion and shrinkage algorithms, theorems 1 to 3.

    Examples
    --------
    >>> import penalized as pz
    >>> X, y = [[1, 1], [1, -1], [-1, 1], [-1, -1]], [3, 3, -3, -3]
    >>> fit = pz.solve(pz.Lasso(), X, y, lam=2)
    >>> table = visa_bound(fit, X, y, sparsity=1, sigma=1)
    >>> table[["largest_covariance", "eigenvalue"]].round(3).to_numpy()
    array([[2., 1.]])
    """
    if fit.coef.ndim > 1:
        raise InputError("the error bound is not known for several responses or classes")
    if fit.family not in ("gaussian", "binomial", "poisson"):
        raise InputError(f"the error bound is not known for family={fit.family!r}")
    had_offset = fit._features.has_offset or fit._features.has_exposure
    if had_offset and options.get("offset") is None and options.get("exposure") is None:
        raise InputError("the fit had an offset, so the bound needs it too: pass offset=")
    overrides: Options = {"family": fit.family, "standardize": True}
    _, data = read(fit.method, _as_fitted(fit, X), y, options | overrides)
    if fit.classes and data.features.classes == fit.classes[::-1]:  # The fit had another event.
        overrides["event"] = fit.classes[1]
        _, data = read(fit.method, _as_fitted(fit, X), y, options | overrides)
    _require_its_columns(fit, data)
    sigma = sigma if sigma is None else checks.number("sigma", sigma, strict=True)
    given = len(fit.support) if false_positives is None else false_positives
    k = checks.whole_number("false_positives", given)
    size = min(checks.whole_number("sparsity", sparsity, 1) + k, data.p)
    risk = 1 - checks.number("level", level, 0, 1, strict=True)
    beta = data.from_user(checks.estimate("the fit", fit.coef, data.p))
    intercept = fit.intercept + fit.coef @ data.centres - data.y_centre
    largest = np.abs(data.correlations(beta[None], [intercept])).max()
    eigenvalue, exact = smallest_sparse_eigenvalue(design.dense(data.squares.compressed.X), size)
    if data.gaussian:
        tau = np.sqrt(noise_variance(data, sigma)) * _gaussian_tau(data.p, risk)
    else:
        eta_bound = np.abs(data.eta(beta, intercept)).max()
        eta_bound = eta_bound if eta_max is None else checks.number("eta_max", eta_max)
        eigenvalue *= data.family.second_derivative(np.zeros(1), np.array([-eta_bound]))[0]
        tau = _tail_bound(data, risk, eta_bound)
    bound = np.sqrt(size) * (largest + tau) / eigenvalue if eigenvalue > 0 else np.inf
    values = {"bound": bound, "level": level, "largest_covariance": largest, "tau": tau}
    values |= {"size": size, "eigenvalue": eigenvalue, "exact": exact}
    return pd.DataFrame([values], index=[repr(fit.method)])


def _as_fitted(fit: Fit, X: Design) -> Design:
    """Return a table with its columns in the order of the fit's."""
    X = numbers.as_pandas(X)
    labels = list(fit._features.labels or ())
    is_named = labels and numbers.is_pandas(X) and set(labels) <= set(X.columns)
    return X[labels] if is_named else X


def _require_its_columns(fit: Fit, data: Data) -> None:
    names = list(data.features.names)
    if fit._features.labels and data.features.labels and names != fit.names:
        raise InputError(f"the fit has the variables {fit.names}, but X has {names}")


def smallest_sparse_eigenvalue(Z: Array, size: int) -> tuple[float, bool]:
    """Return the smallest eigenvalue of Z_J'Z_J over all J of this size, and if it is exact.

    With too many subsets it returns a lower bound: the larger of Gershgorin's bound and the
    smallest eigenvalue of Z'Z.
    """
    gram = Z.T @ Z
    p = Z.shape[1]
    if math.comb(p, size) > _MOST_SUBSETS:
        # In each row, these are the largest off-diagonal magnitudes that a subset can hold, summed.
        others = -np.sort(-np.abs(gram - np.diag(np.diag(gram))), axis=1)[:, : size - 1].sum(axis=1)
        smallest = max(np.linalg.eigvalsh(gram)[0], (np.diag(gram) - others).min())
        exact = False
    else:
        subsets = combinations(range(p), size)
        smallest = np.inf
        exact = True
        while len(J := np.array(list(islice(subsets, _SUBSETS_AT_ONCE)))):
            blocks = gram[J[:, :, None], J[:, None, :]]
            smallest = min(smallest, np.linalg.eigvalsh(blocks)[:, 0].min())
    return float(smallest) if smallest > RANK_TOL else 0.0, exact


def _gaussian_tau(p: int, risk: float) -> float:
    """Return the tau of theorem 1 for unit noise, which fails with probability `risk`.

    The theorem's tau = sqrt(2 (1 + a) log p) fails with probability 1 / (p^a sqrt(4 pi log p)).
    That counts one tail of each correlation. Both tails can fail, so the risk is halved here.
    """
    log_p = np.log(max(p, 2))
    a = max(-np.log(risk / 2 * np.sqrt(4 * np.pi * log_p)) / log_p, 0.0)
    return float(np.sqrt(2 * (1 + a) * log_p))


def _tail_bound(data: Data, risk: float, eta_bound: float) -> float:
    """Return the tau of theorem 3, whose probability of failure 2 p^(1 - gamma) is `risk`.

    For counts it is Bernstein's bound, with moment constants M and v, minimised over a grid of M.
    """
    exponent = np.log(2 * data.p / risk)  # This is the theorem's gamma log p.
    if data.family.name == "binomial":
        return float(4 * np.sqrt(exponent))
    mean = np.exp(eta_bound)
    # The moments are sums over the counts. Those beyond 40 standard deviations add nothing.
    counts = np.arange(max(int(mean - 40 * np.sqrt(mean)), 0), int(mean + 40 * np.sqrt(mean)) + 200)
    M = np.sqrt(max(mean, 1)) * np.geomspace(0.5, 10, 30)
    ratios = np.abs(counts - mean) / M[:, None]
    v = 2 * M**2 * ((np.expm1(ratios) - ratios) @ stats.poisson(mean).pmf(counts))
    return float((M * exponent + np.sqrt((M * exponent) ** 2 + 2 * v * exponent)).min())
