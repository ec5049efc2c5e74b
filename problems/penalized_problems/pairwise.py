"""Penalties on all pairs of coefficients, which cluster them: PACS and HORSES."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from .adaptive import PILOTS
from .core import Array, InputError, checks
from .core.arrays import MatrixLike, Pilot
from .generalized_lasso import AnalysisPenalty, pair_rows


@dataclass(frozen=True, eq=False, repr=False)
class Pacs(AnalysisPenalty):
    """minimise  loss + lam * (|b|_1 + sum_(j<k) d_jk |b_j - b_k| + s_jk |b_j + b_k|)

    Sharma, Bondell and Zhang (2013), Consistent group identification and variable selection in
    regression with correlated predictors.

    Parameters
    ----------
    differences, sums : float or array-like of shape (p, p), default 1
        The nonnegative weights d and s. Of a matrix, the upper triangle is used.
    initial : {"ols", "ridge"} or array-like, optional
        A first estimate a, or the name of its method. It makes the penalty adaptive: each term is
        divided by its own value at a, raised to `power`.
    power : float, default 1
        The exponent of the adaptive weights. It must be positive.

    Raises
    ------
    InputError
        If `power` is not positive, or `initial` is an unknown name.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.Pacs(sums=0), None, [5, 4], lam=1).coef.round(3)
    array([3.5, 3.5])
    """

    differences: MatrixLike = 1.0
    sums: MatrixLike = 1.0
    initial: Pilot = field(default=None, metadata={"pilot": True})
    power: float = 1.0

    standardizes = _penalizes_pairs = True
    _weights_of_rows = ("differences", "sums")

    def check(self) -> None:
        checks.number("power", self.power, strict=True)
        if isinstance(self.initial, str):
            checks.one_of("initial", self.initial, PILOTS[:2])

    def matrix(self, p: int) -> sparse.csr_array:
        pairs = np.column_stack(np.triu_indices(p, 1))
        D = sparse.vstack([sparse.eye_array(p), pair_rows(pairs, p), pair_rows(pairs, p, 1.0)])
        pair_weights = self._weights("differences", p), self._weights("sums", p)
        weights = np.concatenate([np.ones(p), *pair_weights])
        D = D.tocsr()[np.flatnonzero(weights)]
        weights = weights[weights > 0]
        if self.initial is not None:
            pilot_terms = np.abs(D @ checks.estimate("initial", self.initial, p))
            if not pilot_terms.all():
                raise InputError("initial has a zero or a tie, so an adaptive weight is infinite")
            weights = weights / pilot_terms**self.power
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

    Parameters
    ----------
    alpha : float, default 0.5
        The weight of the l1 term, from 0 to 1 (the lasso).

    Raises
    ------
    InputError
        If alpha is not between 0 and 1.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.Horses(0.5), None, [5, 4], lam=2).coef.round(3)
    array([3.5, 3.5])
    """

    alpha: float = 0.5

    standardizes = _penalizes_pairs = True
    _weights_of_rows = ("alpha",)

    def check(self) -> None:
        checks.number("alpha", self.alpha, 0, 1)

    def matrix(self, p: int) -> sparse.csr_array:
        differences = pair_rows(np.column_stack(np.triu_indices(p, 1)), p)
        terms = (self.alpha, sparse.eye_array(p)), (1 - self.alpha, differences)
        return sparse.vstack([weight * rows for weight, rows in terms if weight > 0], format="csr")
