from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from .core import Analysis, Penalized


class AnalysisPenalty(Penalized):
    """A penalty |D b|_1, given by its matrix."""

    standardizes = False

    @abstractmethod
    def matrix(self, p: int) -> sparse.csr_array: ...

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return Analysis(self.matrix(beta.size)).norm(beta)

    def structure(self, p: int) -> Analysis:
        return Analysis(self.matrix(p))


def pair_rows(pairs: Any, p: int, second: float = -1.0) -> sparse.csr_array:
    """A row b_i + second * b_j for each pair (i, j)."""
    pairs = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
    rows = np.repeat(np.arange(len(pairs)), 2)
    values = np.tile([1.0, second], len(pairs))
    return sparse.csr_array((values, (rows, pairs.ravel())), shape=(len(pairs), p))


@dataclass(frozen=True, eq=False, repr=False)
class GeneralizedLasso(AnalysisPenalty):
    """minimise  |y - X b|^2 / 2 + lam * |D b|_1

    Tibshirani and Taylor (2011), The solution path of the generalized lasso.

    Parameters
    ----------
    D : dense or sparse matrix with one column for each column of X
        Neither D nor X needs full rank.
    """

    D: Any

    def check(self) -> None:
        Analysis(self.D).checked(None)

    def matrix(self, p: int) -> sparse.csr_array:
        return Analysis(self.D).checked(p).D
