"""The generalized lasso, and the base class of every penalty of the form |D b|_1."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .core import Analysis, Penalized
from .core.arrays import MatrixLike


class AnalysisPenalty(Penalized):
    """A method whose penalty is |D b|_1, which signal processing calls an analysis penalty."""

    standardizes = False
    #: The settings that, as numbers, change only the weights of rows of D, and do so affinely.
    _weights_of_rows: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def matrix(self, p: int) -> sparse.csr_array:
        """Return D, for p coefficients."""

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return Analysis(self.matrix(beta.size)).norm(beta)

    def structure(self, p: int) -> Analysis:
        return Analysis(self.matrix(p))


def pair_rows(pairs: ArrayLike, p: int, second: float = -1.0) -> sparse.csr_array:
    """Return the matrix with a row that computes  b_i + second * b_j  for each pair (i, j)."""
    pairs = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
    rows = np.repeat(np.arange(len(pairs)), 2)
    values = np.tile([1.0, second], len(pairs))
    return sparse.csr_array((values, (rows, pairs.ravel())), shape=(len(pairs), p))


@dataclass(frozen=True, eq=False, repr=False)
class GeneralizedLasso(AnalysisPenalty):
    """minimise  |y - X b|^2 / 2 + lam * |D b|_1

    Tibshirani and Taylor (2011), The solution path of the generalized lasso.

    The columns are not standardised unless standardize=True is given.

    Parameters
    ----------
    D : array-like or sparse matrix of shape (m, p)
        The penalty matrix, with a column for each column of X. Neither D nor X needs full rank.

    Raises
    ------
    InputError
        If D is not a matrix of finite numbers.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.GeneralizedLasso([[1, -1]]), None, [5, 1], lam=1).coef.round(3)
    array([4., 2.])
    """

    D: MatrixLike

    def check(self) -> None:
        Analysis(self.D).checked(None)

    def matrix(self, p: int) -> sparse.csr_array:
        return Analysis(self.D).checked(p).D
