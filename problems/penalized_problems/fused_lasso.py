"""The fused lasso, on a chain or on any graph."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy import sparse

from .core import InputError, checks
from .core.arrays import ColumnLists
from .generalized_lasso import AnalysisPenalty, pair_rows


@dataclass(frozen=True, eq=False, repr=False)
class FusedLasso(AnalysisPenalty):
    """minimise  |y - X b|^2 / 2 + lam * (sum_(i,j) |b_i - b_j| + sparsity * |b|_1)

    Tibshirani, Saunders, Rosset, Zhu and Knight (2005), Sparsity and smoothness via the fused
    lasso.

    Pass X=None to smooth y itself. The columns are not standardised unless standardize=True is
    given.

    Parameters
    ----------
    sparsity : float, default 0
        The weight of the l1 term, at least 0.
    edges : list of pairs of column positions or names, optional
        The pairs (i, j) whose differences are penalised. The default is the chain of neighbouring
        columns.

    Raises
    ------
    InputError
        If sparsity is negative or is not a finite number.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.FusedLasso(), None, [1, 1, 5, 5], lam=2).coef.round(3)
    array([2., 2., 4., 4.])
    """

    sparsity: float = 0.0
    edges: ColumnLists = field(default=None, metadata={"column_lists": True})

    _weights_of_rows = ("sparsity",)

    def check(self) -> None:
        checks.number("sparsity", self.sparsity)

    @property
    def _series(self) -> Literal["steps"] | None:
        return "steps" if self.edges is None else None

    def matrix(self, p: int) -> sparse.csr_array:
        differences = pair_rows(self._pairs(p), p)
        if self.sparsity == 0:
            return differences
        return sparse.vstack([differences, self.sparsity * sparse.eye_array(p)], format="csr")

    def _pairs(self, p: int) -> ColumnLists:
        if self.edges is None:
            return np.column_stack([np.arange(1, p), np.arange(p - 1)])
        pairs = checks.column_lists("edges", self.edges, p)
        for pair in pairs:
            if len(pair) != 2:
                raise InputError(f"edges must be pairs of columns, but one is {pair.tolist()}")
        return pairs
