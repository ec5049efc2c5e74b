"""How other packages scale lam."""

import dataclasses
from collections.abc import Callable

import numpy as np

from penalized_problems import ElasticNet, Ridge
from penalized_problems.core import L1, Method, Penalized

from ..data import Data
from ..errors import InputError


def _glmnet(method: Method, data: Data) -> tuple[float, Method]:
    """glmnet scales columns to unit variance, rescales penalty factors to a mean of one, and
    standardises a Gaussian y, which shows in the ridge part of its elastic net."""
    n = data.total_weight
    l1 = np.sqrt(n) if data.standardized else n
    form = method.structure(data.p) if isinstance(method, Penalized) else None
    if isinstance(method, Ridge):
        method, form = ElasticNet(l1_ratio=0.0), L1(np.zeros(data.p), ridge_slope=1.0)
    if not isinstance(form, L1):
        return l1, method
    ratio = 1 - form.ridge_slope
    factors = np.where(np.isinf(form.weights), ratio, form.weights)
    l1 *= ratio * (data.p * ratio / factors.sum() if factors.any() else 1.0)
    if ratio == 1:
        return l1, method
    y_sd = data.squares.y_norm / np.sqrt(n) if data.gaussian else 1.0
    l2 = (1 - ratio) * (1.0 if data.standardized else n) / (y_sd or 1.0)
    return l1 + l2, dataclasses.replace(method, **{"l1_ratio": l1 / (l1 + l2)})


#: For each package, the factor that turns its parameter into lam, and the method that it then fits.
CONVENTIONS: dict[str, Callable[[Method, Data], tuple[float, Method]]] = {
    "penalized": lambda method, data: (1.0, method),
    "sklearn": lambda method, data: (data.total_weight, method),
    "glmnet": _glmnet,
    "elasticnet": lambda method, data: (0.5, method),
    "lars": lambda method, data: (1.0, method),
    "genlasso": lambda method, data: (1.0, method),
}


def convert(convention: str | None, method: Method, data: Data) -> tuple[float, Method]:
    name = str(convention or "penalized").lower().replace("scikit-learn", "sklearn")
    if name not in CONVENTIONS:
        raise InputError(f"convention must be one of {', '.join(CONVENTIONS)}, not {convention!r}")
    return CONVENTIONS[name](method, data)
