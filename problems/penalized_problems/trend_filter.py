"""Trend filtering, which fits a piecewise polynomial with knots chosen by the data."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from .core import InputError, checks
from .core.arrays import PerColumn
from .core.method import per_column
from .core.positions import increasing, spans
from .generalized_lasso import AnalysisPenalty


@dataclass(frozen=True, eq=False, repr=False)
class TrendFilter(AnalysisPenalty):
    """minimise  |y - X b|^2 / 2 + lam * |differences of b of order (order + 1)|_1

    Tibshirani and Taylor (2011), The solution path of the generalized lasso.

    Pass X=None to smooth y itself. The columns are not standardised unless standardize=True is
    given.

    Parameters
    ----------
    order : int, default 1
        The degree of the pieces: 0 for piecewise constant, 1 for piecewise linear, and so on.
    positions : array-like, optional
        A strictly increasing position for each coefficient: numbers, or dates or durations, which
        count in days. The default is 1, 2, 3, and so on. The penalty is the total variation of the
        fit's derivative of that order, as estimated by divided differences. So positions c times as
        large need a lam c^order times as large.

    Raises
    ------
    InputError
        If order is not a whole number, or the positions are not finite and strictly increasing.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.TrendFilter(1), None, [1, 5, 1], lam=0.5).coef.round(3)
    array([1.5, 4. , 1.5])
    """

    order: int = 1
    positions: PerColumn = per_column(None)

    def check(self) -> None:
        checks.whole_number("order", self.order)
        # Positions with labels wait until they have been put in the columns' order.
        if self.positions is not None and not hasattr(self.positions, "keys"):
            object.__setattr__(self, "positions", increasing(self.positions))

    @property
    def _series(self) -> Literal["steps", "line"]:
        return "line" if self.order else "steps"

    @property
    def _positions(self) -> np.ndarray | None:
        return None if self.positions is None else increasing(self.positions)

    def matrix(self, p: int) -> sparse.csr_array:
        if p <= self.order:
            raise InputError(f"order={self.order} needs more than {self.order} columns, not {p}")
        places = self._positions
        if places is not None and len(places) != p:
            raise InputError(f"positions has {len(places)} entries, but there are {p} coefficients")
        D = sparse.eye_array(p, format="csr")
        for lag in range(self.order + 1):
            if lag and places is not None:
                D = sparse.diags_array(lag / spans(places, lag), format="csr") @ D
            D = D[1:] - D[:-1]
        if D.nnz < D.shape[0] * (self.order + 2) or not np.isfinite(D.data).all():
            raise InputError("positions are too close or too far apart for double precision")
        return D.sorted_indices()
