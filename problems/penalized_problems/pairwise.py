from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from .adaptive import PILOTS
from .core import Array, InputError, checks
from .generalized_lasso import AnalysisPenalty, pair_rows


@dataclass(frozen=True, eq=False, repr=False)
class Pacs(AnalysisPenalty):
    """minimise  loss + lam * (|b|_1 + sum_(j<k) d_jk |b_j - b_k| + s_jk |b_j + b_k|)

    Sharma, Bondell and Zhang (2013), Consistent group identification and variable selection in
    regression with correlated predictors.

    Parameters
    ----------
    differences, sums : d and s, each a number or a p by p matrix whose upper triangle is used.
    initial : "ols" or "ridge", or a first estimate a, optional
        Makes it adaptive: each term is divided by its own value at a, raised to `power`.
    """

    differences: Any = 1.0
    sums: Any = 1.0
    initial: Any = field(default=None, metadata={"pilot": True})
    power: float = 1.0

    standardizes = True

    def check(self) -> None:
        checks.number("power", self.power, strict=True)
        if isinstance(self.initial, str):
            checks.one_of("initial", self.initial, PILOTS[:2])

    def matrix(self, p: int) -> sparse.csr_array:
        pairs = np.column_stack(np.triu_indices(p, 1))
        D = sparse.vstack([sparse.eye_array(p), pair_rows(pairs, p), pair_rows(pairs, p, 1.0)])
        of_pairs = self._weights("differences", p), self._weights("sums", p)
        weights = np.concatenate([np.ones(p), *of_pairs])
        D, weights = D.tocsr()[np.flatnonzero(weights)], weights[weights > 0]
        if self.initial is not None:
            at_first = np.abs(D @ checks.estimate("initial", self.initial, p))
            if not at_first.all():
                raise InputError("initial has a zero or a tie, so an adaptive weight is infinite")
            weights = weights / at_first**self.power
        return (sparse.diags_array(weights) @ D).tocsr()

    @property
    def degree(self) -> float:
        return 1.0 if self.initial is None else 1 - self.power

    def _weights(self, name: str, p: int) -> Array:
        values = np.asarray(getattr(self, name))
        if values.shape in ((), (p, p)) and values.dtype.kind in "iuf":
            upper = np.broadcast_to(values, (p, p))[np.triu_indices(p, 1)].astype(float)
            if ((upper >= 0) & np.isfinite(upper)).all():
                return upper
        raise InputError(f"{name} must be a number or a {p} by {p} matrix, finite and not negative")


@dataclass(frozen=True, eq=False, repr=False)
class Horses(AnalysisPenalty):
    """minimise  loss + lam * (alpha * |b|_1 + (1 - alpha) * sum_(j<k) |b_j - b_k|)

    Jang, Lim, Lazar, Loh and Yu (2013), Regression shrinkage and grouping of highly correlated
    predictors with HORSES.
    """

    alpha: float = 0.5

    standardizes = True

    def check(self) -> None:
        checks.number("alpha", self.alpha, 0, 1)

    def matrix(self, p: int) -> sparse.csr_array:
        differences = pair_rows(np.column_stack(np.triu_indices(p, 1)), p)
        terms = (self.alpha, sparse.eye_array(p)), (1 - self.alpha, differences)
        return sparse.vstack([share * rows for share, rows in terms if share > 0], format="csr")
