"""What an engine for a single point answers, and what the solve loop makes of it."""

from typing import NamedTuple

from penalized_problems.core import Method

from ...arrays import Array
from ...check import Report
from ...cone import ConeProgram, PrimalDual
from ...data import Data

#: Coefficients on the standardised scale, and an intercept.
Iterate = tuple[Array, float]


class Solution(NamedTuple):
    """A certified point on the standardised scale. Its objective is that of `problem` at `lam`."""

    problem: Method
    lam: float
    beta: Array
    intercept: float
    report: Report
    solver: str


class ConeEvidence(NamedTuple):
    """A solution of the declaration's cone program, with its multipliers."""

    program: ConeProgram
    point: PrimalDual
    #: The coefficients and the intercept in that solution, before any is rounded to zero.
    unrounded: Iterate
    #: Whether it is a vertex, and whether every cone is held to full accuracy.
    exact_zeros: bool
    strict: bool = False


class ModelEvidence(NamedTuple):
    """The certified solution of a least-squares problem with the same gradient as the loss."""

    model: Data
    solution: Solution


class PointCandidate(NamedTuple):
    """An engine's answer. With no `evidence`, the checker must manage with the point alone."""

    lam: float
    beta: Array
    intercept: float
    #: The name that results show as their `solver`.
    solver: str
    evidence: ConeEvidence | ModelEvidence | None = None


def stored_entries(data: Data) -> float:
    """Return the number of entries that X stores, counted once for each response or class."""
    n, columns = data.X.shape
    return getattr(getattr(data.X, "raw", data.X), "nnz", n * columns) * data.p / max(columns, 1)
