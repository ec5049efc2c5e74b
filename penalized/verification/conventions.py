"""How other packages scale lam."""

import dataclasses
from collections.abc import Callable

import numpy as np

from penalized_problems import ElasticNet, Ridge
from penalized_problems.core import Method

from ..data import Data
from ..declarations import form_of
from ..errors import InputError


def _glmnet(method: Method, data: Data) -> tuple[float, Method]:
    """glmnet scales columns to unit variance, rescales penalty factors to a mean of one, and
    standardises a Gaussian y, which shows in the ridge part of its elastic net."""
    n = data.total_weight
    l1 = np.sqrt(n) if data.standardized else n
    if isinstance(method, Ridge):
        method = ElasticNet(l1_ratio=0.0)
    form = form_of(method, data.p)
    if form is None or (terms := form.penalty_factors()) is None:
        return l1, method
    ratio = 1 - terms[1]
    factors = np.where(np.isinf(terms[0]), ratio, terms[0])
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
