from dataclasses import dataclass
from typing import Literal

from scipy import sparse

from .core import InputError, checks
from .generalized_lasso import AnalysisPenalty


@dataclass(frozen=True, eq=False, repr=False)
class TrendFilter(AnalysisPenalty):
    """minimise  |y - X b|^2 / 2 + lam * |differences of b of order (order + 1)|_1

    The fit is piecewise constant for order 0, piecewise linear for order 1, and so on, at evenly
    spaced points. Pass X=None to smooth y itself.

    Tibshirani and Taylor (2011), The solution path of the generalized lasso.
    """

    order: int = 1

    def check(self) -> None:
        checks.whole_number("order", self.order)

    @property
    def _series(self) -> Literal["steps", "line"]:
        return "line" if self.order else "steps"

    def matrix(self, p: int) -> sparse.csr_array:
        if p <= self.order:
            raise InputError(f"order={self.order} needs more than {self.order} columns, not {p}")
        D = sparse.eye_array(p, format="csr")
        for _ in range(self.order + 1):
            D = D[1:] - D[:-1]
        return D
