"""What the closed-form check of each form answers."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from penalized_problems.core.forms import Form

from ...arrays import Array, Mask, Matrix
from ...data import Data, Squares
from ..findings import Findings, Violation, worst

_Form = TypeVar("_Form", bound=Form)
TOO_LARGE = "its covariance with the residual exceeds the bound that lam sets, by {}"
NOT_TIGHT = "its coefficient is not zero, but its covariance with the residual misses lam by {}"
EXCLUDED = "its coefficient is {}, but must be zero"


class Fits(NamedTuple):
    """Some knots of a path, with a row of coefficients and an intercept for each."""

    lams: Array
    betas: Matrix
    levels: Array

    def take(self, rows: slice) -> "Fits":
        return Fits(*(part[rows] for part in self))


class Stretch(NamedTuple):
    """Some knots of a path, with a row of coefficients and one of X'(y - mu) for each.

    `duals` are an engine's claimed proofs. They are checked, and only ever save a search.
    """

    lams: Array
    betas: Matrix
    scores: Array
    duals: Array | None = None


class Check(ABC, Generic[_Form]):
    #: Whether the coefficients may be a sparse matrix.
    takes_sparse: ClassVar[bool] = False

    def __init__(self, form: _Form, squares: Squares, tolerance: float) -> None:
        self.form, self.squares, self.tolerance = form, squares, tolerance

    @property
    def is_linear(self) -> bool:
        """Whether the conditions are linear along a segment, so that its ends decide."""
        return True

    @abstractmethod
    def judge(self, stretch: Stretch, between: bool) -> Findings: ...

    def judge_fits(self, data: Data, fits: Fits, between: bool, duals: Array | None) -> Findings:
        scores = data.scores(fits.betas, fits.levels)
        return self.judge(Stretch(fits.lams, fits.betas, scores, duals), between)

    def prices(self, lam: float, beta: Array, working: Mask) -> Array | float:
        """Any pull on the columns outside a working set that their covariances do not show."""
        return 0.0


class Subgradients(Check[_Form]):
    """X'r must be lam times a subgradient of the penalty.

    X'r is linear on a segment. So the segment is optimal exactly when, at each end, X'r / lam is a
    subgradient at both ends' coefficients.
    """

    @abstractmethod
    def flaw(self, score: Array, lam: float, floor: Array, betas: Array) -> Violation:
        """How far `score` is from lam times a subgradient at every row of `betas`."""

    def proofs(self, lams: Array, betas: Array, scores: Array, duals: Array) -> Array:
        """For each segment, the violation under claimed subgradients, one for each knot."""
        return np.full(len(lams), np.inf)

    def judge(self, stretch: Stretch, between: bool) -> Findings:
        lams, betas, scores, duals = stretch
        floors = self.squares.rounding_floor(betas)
        proved = (
            np.full(len(lams), np.inf) if duals is None else self.proofs(lams, betas, scores, duals)
        )

        def check(k: int, first: int, count: int) -> Violation:
            return self.flaw(scores[k], lams[k], floors[k], betas[first : first + count])

        return Findings(self.tolerance).walk(
            lams,
            between,
            at_knot=lambda k: check(k, k, 1),
            on_segment=lambda k: (
                Violation(proved[k])
                if proved[k] <= self.tolerance
                else worst(check(k, k, 2), check(k + 1, k, 2))
            ),
        )
