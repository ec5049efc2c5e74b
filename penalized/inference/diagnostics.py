"""What the theory promises for a given design."""

import math
from itertools import combinations, islice
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import linalg, stats

from penalized_problems import Lasso
from penalized_problems.core import checks
from penalized_solvers.tolerances import RANK

from ..arrays import Array
from ..data import Data, Options, design, numbers, read
from ..errors import InputError
from ..results import Fit
from ..tuning.criteria import noise_variance
from .tables import by_variable

#: The smallest sparse eigenvalue is found by enumeration up to this many subsets.
_MOST_SUBSETS = 200_000


def irrepresentable(X: Any, coef: Any, **options: Unpack[Options]) -> pd.DataFrame:
    """|x_j' X_S (X_S' X_S)^-1 sign(coef_S)| for each column j outside the support S of `coef`.

    The lasso can recover the signs of `coef` as the noise vanishes only if every value is at most
    1, and does if all are below it (Zhao and Yu 2006). `coef` may be a `Fit`.
    """
    X = _as_fitted(coef, X) if isinstance(coef, Fit) else numbers.as_pandas(X)
    _, data = read(Lasso(), X, np.zeros(np.shape(X)[0]), options)
    if isinstance(coef, Fit):
        _require_its_columns(coef, data)
    if hasattr(coef, "keys"):
        unknown = set(coef.keys()) - set(data.features.names)
        if unknown:
            raise InputError(f"coef names {sorted(map(str, unknown))}, which X lacks")
        coef = [coef.get(name, 0.0) for name in data.features.names]
    signs = np.sign(checks.estimate("coef", coef.coef if isinstance(coef, Fit) else coef, data.p))
    support, squares = np.flatnonzero(signs), data.squares
    units = squares.units[support]
    inverse, rank = linalg.pinv(
        design.dense(squares.X[:, support]) / units, atol=RANK, rtol=0, return_rank=True
    )
    if rank < len(support):
        raise InputError("the columns in the support of coef are linearly dependent")
    values = np.abs((signs[support] / units) @ inverse @ squares.X)
    return by_variable(data, value=values, holds=values < 1)[signs == 0]


def visa_bound(
    fit: Fit,
    X: Any,
    y: Any,
    *,
    sparsity: int,
    false_positives: int | None = None,
    level: float = 0.95,
    sigma: float | None = None,
    eta_max: float | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """A bound on the l2 error of the standardised coefficients, true with probability `level`:

        sqrt(S + k) * (max |X'(y - mu)| + tau) / psi(S + k).

    Radchenko and James (2008), theorems 1 to 3. It applies to any estimate, VISA's among them.
    `eigenvalue` is psi. If it is not `exact`, it is a lower bound, so the result is still a bound.

    Parameters
    ----------
    sparsity : S, the number of true variables.
    false_positives : k. The default is the size of the fit's support, which is an upper bound.
    sigma : for the Gaussian family. The default is the estimate from the full least-squares fit.
    eta_max : for the others, the largest |eta| in the parameter space. The default is the fit's.
    """
    if fit.coef.ndim > 1:
        raise InputError("the error bound is not known for several responses or classes")
    if fit.family not in ("gaussian", "binomial", "poisson"):
        raise InputError(f"the error bound is not known for family={fit.family!r}")
    if fit._features.has_offset and options.get("offset") is None:
        raise InputError("the fit had an offset, so the bound needs it too: pass offset=")
    own: Options = {"family": fit.family, "standardize": True}
    _, data = read(fit.method, _as_fitted(fit, X), y, options | own)
    _require_its_columns(fit, data)
    sigma = sigma if sigma is None else checks.number("sigma", sigma, strict=True)
    given = len(fit.support) if false_positives is None else false_positives
    k = checks.whole_number("false_positives", given)
    size = min(checks.whole_number("sparsity", sparsity, 1) + k, data.p)
    risk = 1 - checks.number("level", level, 0, 1, strict=True)
    beta = data.from_user(checks.estimate("the fit", fit.coef, data.p))
    intercept = fit.intercept + fit.coef @ data.centres - data.y_centre
    largest = np.abs(data.scores(beta[None], [intercept])).max()
    eigenvalue, exact = smallest_sparse_eigenvalue(design.dense(data.squares.compressed.X), size)
    if data.gaussian:
        tau = np.sqrt(noise_variance(data, sigma)) * _gaussian_tau(data.p, risk)
    else:
        reach = np.abs(data.eta(beta, intercept)).max()
        reach = reach if eta_max is None else checks.number("eta_max", eta_max)
        eigenvalue *= data.family.second_derivative(np.zeros(1), np.array([-reach]))[0]
        tau = _tail_bound(data, risk, reach)
    bound = np.sqrt(size) * (largest + tau) / eigenvalue if eigenvalue > 0 else np.inf
    values = {"bound": bound, "level": level, "largest_covariance": largest, "tau": tau}
    values |= {"size": size, "eigenvalue": eigenvalue, "exact": exact}
    return pd.DataFrame([values], index=[repr(fit.method)])


def _as_fitted(fit: Fit, X: Any) -> Any:
    """A table's columns in the order of the fit."""
    X, labels = numbers.as_pandas(X), list(fit._features.labels or ())
    is_named = labels and numbers.is_pandas(X) and set(labels) <= set(X.columns)
    return X[labels] if is_named else X


def _require_its_columns(fit: Fit, data: Data) -> None:
    names = list(data.features.names)
    if fit._features.labels and data.features.labels and names != fit.names:
        raise InputError(f"the fit has the variables {fit.names}, but X has {names}")


def smallest_sparse_eigenvalue(Z: Array, size: int) -> tuple[float, bool]:
    """The least eigenvalue of Z_J'Z_J over all J of this size, and whether that is exact."""
    gram, p = Z.T @ Z, Z.shape[1]
    if math.comb(p, size) > _MOST_SUBSETS:
        others = -np.sort(-np.abs(gram - np.diag(np.diag(gram))), axis=1)[:, : size - 1].sum(axis=1)
        least, exact = max(np.linalg.eigvalsh(gram)[0], (np.diag(gram) - others).min()), False
    else:
        subsets, least, exact = combinations(range(p), size), np.inf, True
        while len(J := np.array(list(islice(subsets, 2000)))):
            least = min(least, np.linalg.eigvalsh(gram[J[:, :, None], J[:, None, :]])[:, 0].min())
    return float(least) if least > RANK else 0.0, exact


def _gaussian_tau(p: int, risk: float) -> float:
    """Theorem 1 has tau = sqrt(2 (1 + a) log p) fail with chance 1 / (p^a sqrt(4 pi log p)).

    That counts one tail of each covariance. Both can fail, so the risk is halved here.
    """
    log_p = np.log(max(p, 2))
    a = max(-np.log(risk / 2 * np.sqrt(4 * np.pi * log_p)) / log_p, 0.0)
    return float(np.sqrt(2 * (1 + a) * log_p))


def _tail_bound(data: Data, risk: float, reach: float) -> float:
    """Theorem 3's tau, for which 2 p^(1 - gamma) is the risk."""
    exponent = np.log(2 * data.p / risk)  # gamma log p
    if data.family.name == "binomial":
        return float(4 * np.sqrt(exponent))
    mean = np.exp(reach)
    counts = np.arange(max(int(mean - 40 * np.sqrt(mean)), 0), int(mean + 40 * np.sqrt(mean)) + 200)
    M = np.sqrt(max(mean, 1)) * np.geomspace(0.5, 10, 30)
    ratios = np.abs(counts - mean) / M[:, None]
    v = 2 * M**2 * ((np.expm1(ratios) - ratios) @ stats.poisson(mean).pmf(counts))
    return float((M * exponent + np.sqrt((M * exponent) ** 2 + 2 * v * exponent)).min())
