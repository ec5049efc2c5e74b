"""Candidates from the engines for one lam, and certified solutions."""

from typing import NamedTuple

import numpy as np

from penalized_problems.core import Method

from ...arrays import Array
from ...check import Report
from ...cone import PrimalDual
from ...data import Data

#: Coefficients on the standardised scale, and an intercept.
Iterate = tuple[Array, float]


class Solution(NamedTuple):
    """A certified point on the standardised scale. Its objective is that of `method` at `lam`."""

    method: Method
    lam: float
    beta: Array
    intercept: float
    report: Report
    solver: str

    def certifies(self, method: Method, lam: float, beta: Array) -> bool:
        """Return whether the report is about these coefficients, for this method at this lam."""
        return self.method is method and self.lam == lam and np.array_equal(self.beta, beta)


class ConeEvidence(NamedTuple):
    """A solution, with its multipliers, of the declaration's cone program.

    The engine does not hand over the program. It is built from the problem when it is checked.
    """

    point: PrimalDual
    #: Whether it is the program that keeps X outside as a dense block.
    is_detached: bool = False


class LeastSquaresEvidence(NamedTuple):
    """The certified solution of a least-squares problem with the same gradient as the loss."""

    model: Data
    solution: Solution


class PointCandidate(NamedTuple):
    """An engine's answer. With no `evidence`, it is checked from its coefficients alone."""

    lam: float
    beta: Array
    intercept: float
    #: The name that results show as their `solver`.
    solver: str
    evidence: ConeEvidence | LeastSquaresEvidence | None = None


def stored_entries(data: Data) -> float:
    """Return the number of entries that X stores, counted once for each response or class."""
    n, columns = data.X.shape
    uncentred = getattr(data.X, "raw", data.X)
    entries = getattr(uncentred, "nnz", n * columns)  # Only a sparse matrix has `nnz`.
    return entries * data.p / max(columns, 1)
