"""The nuclear norm, which is the sum of a matrix's singular values and favours a low rank.

Yuan, Ekici, Lu and Monteiro (2007), Dimension reduction and coefficient estimation in multivariate
linear regression.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .. import checks
from ..arrays import Array
from ..model import Model
from .base import Form


@dataclass(frozen=True)
class Nuclear(Form):
    """lam * weight * (the sum of the singular values of B),  where beta is B row after row.

    Parameters
    ----------
    rows : int
        The number of rows of B.
    weight : float
        Positive.

    Examples
    --------
    >>> Nuclear(2, 1.0).value(np.array([3.0, 0.0, 0.0, -4.0]), lam=1.0)
    7.0
    """

    rows: int
    weight: float

    def matrix(self, beta: Array) -> Array:
        """Return B."""
        return beta.reshape(self.rows, -1)

    def value(self, beta: Array, lam: float) -> float:
        return float(lam * self.weight * np.linalg.norm(self.matrix(beta), "nuc"))

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        B = cp.reshape(model.beta, (self.rows, model.beta.size // self.rows), order="C")
        return model.minimize(model.loss + lam * (self.weight * cp.normNuc(B)), [])

    def checked(self, p: int) -> "Nuclear":
        if p % checks.whole_number("rows", self.rows, 1):
            raise checks.InputError(f"{p} coefficients make no matrix of {self.rows} rows")
        return Nuclear(self.rows, checks.number("weight", self.weight, strict=True))

    def is_recession_direction(self, direction: Array, lam: float) -> bool:
        return lam == 0

    def largest_lam(self, correlations: Array, largest_norm: float) -> float:
        """Return the dual norm of the correlations, from their largest singular value."""
        return float(np.linalg.norm(self.matrix(correlations), 2) / self.weight)
