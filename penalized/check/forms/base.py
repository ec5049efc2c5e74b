"""The conditions that all closed forms have in common, and the base class of their checks.

Coefficients b minimise  loss(b) + lam * penalty(b)  exactly when the correlations c = X'r, which
are minus the loss's gradient, are lam times a subgradient of the penalty at b. For least squares,
c is linear along a straight segment of a path. So the whole segment is optimal exactly when, at
each end, c / lam is a subgradient at the coefficients of both ends.

An error in a correlation is measured against its bound, which is about lam, plus an allowance for
rounding. `Squares.significant` says which coefficients count as nonzero.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Generic, NamedTuple, TypeVar

from penalized_problems.core.forms import Form

from ...arrays import Array, Matrix
from ...data import Data, Squares
from ..findings import Findings
from ..proposals import Proposer

_Form = TypeVar("_Form", bound=Form)
TOO_LARGE = "its correlation with the residual exceeds the bound that lam sets, by {}"
NOT_TIGHT = (
    "its coefficient is not zero, but its correlation with the residual differs from lam by {}"
)
EXCLUDED = "its coefficient is {}, but must be zero"


class Knots(NamedTuple):
    """Consecutive knots of a path, with a row of coefficients and an intercept for each."""

    lams: Array
    betas: Matrix
    intercepts: Array

    def only(self, k: int) -> "Knots":
        """Return knot k alone."""
        return Knots(*(part[k : k + 1] for part in self))


@dataclass
class LossGradient:
    """Minus the loss's gradient at some knots. Each part is computed from the data when it is read.

    The conditions on the coefficients and on the intercept share one computation of the residuals.
    """

    data: Data
    knots: Knots

    @cached_property
    def residuals(self) -> Array:
        """Minus the gradient in the linear predictor."""
        return self.data.residuals(self.knots.betas, self.knots.intercepts)

    @property
    def correlations(self) -> Array:
        """Minus the gradient in the coefficients."""
        if self.data.gaussian:
            return self.data.correlations(self.knots.betas, self.knots.intercepts)
        return self._both_parts[0]

    @property
    def residual_totals(self) -> Array:
        """Minus the gradient in the intercept."""
        is_known = "residuals" in vars(self)
        return self.residuals.sum(axis=1) if is_known else self._both_parts[1]

    @cached_property
    def _both_parts(self) -> tuple[Array, Array]:
        return self.data.negative_gradient(self.knots.betas, self.knots.intercepts)


class PathBlock(NamedTuple):
    """Consecutive knots of a path, with a row of coefficients and of correlations for each."""

    lams: Array
    betas: Matrix
    correlations: Array
    #: The multipliers that an engine proposes, if it has any.
    duals: Array | None = None


class FormCheck(ABC, Generic[_Form]):
    """Evaluates the optimality conditions of one closed form."""

    #: Whether the coefficients may be given as a sparse matrix.
    takes_sparse: ClassVar[bool] = False

    def __init__(self, form: _Form, squares: Squares, tolerance: float, proposer: Proposer) -> None:
        self.form, self.squares, self.tolerance, self.proposer = form, squares, tolerance, proposer

    @property
    def is_linear(self) -> bool:
        """Whether the conditions are linear along a segment, so that its ends decide."""
        return True

    @abstractmethod
    def evaluate(self, block: PathBlock, between: bool) -> Findings:
        """Return the violations at the knots, and if `between` on the segments that join them."""

    def evaluate_gradient(
        self, gradient: LossGradient, between: bool, duals: Array | None
    ) -> Findings:
        """Compute the correlations from the data, and then `evaluate`."""
        lams, betas, _ = gradient.knots
        return self.evaluate(PathBlock(lams, betas, gradient.correlations, duals), between)
