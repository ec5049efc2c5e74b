"""What every loss answers, and every family."""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from ..checks import InputError

#: exp overflows beyond this, and a loss there is as good as infinite.
_LARGEST_EXPONENT = 300.0
#: Every family that has been defined, by name.
KINDS: dict[str, type["Family"]] = {}


class Curvature:
    """At one eta, the Hessian is  C' diag(weights) C  and the negative gradient is  C' pulls.

    So the loss there matches a weighted least-squares problem on the rows of C X. C is the identity
    unless the loss `couples` its rows.
    """

    couples: ClassVar[bool] = False

    def __init__(self, residuals: Array, diagonal: Array) -> None:
        #: The negative gradient.
        self.residuals = residuals
        #: The Hessian; or if rows are coupled, a diagonal matrix that is no smaller.
        self.diagonal = diagonal

    @property
    def weights(self) -> Array:
        return self.diagonal

    @property
    def pulls(self) -> Array:
        return self.residuals

    def contrasts(self, V: Any) -> Any:
        """C V, for a vector or a matrix with a row for each observation."""
        return V

    def scattered(self, V: Array) -> Array:
        """C' V."""
        return V

    def times(self, V: Array) -> Array:
        """The Hessian times a vector or a dense matrix, in time that is linear in its size."""
        return self.scattered((self.contrasts(V).T * self.weights).T)


class Loss(ABC):
    """Scores some fits of y. `etas` has one row for each fit."""

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """The prediction."""

    @abstractmethod
    def total(self, y: Array, etas: Array, weights: Array) -> Array: ...

    @abstractmethod
    def score(self, y: Array, etas: Array, weights: Array) -> Array:
        """What cross-validation minimises, for one observation."""


@dataclasses.dataclass(frozen=True)
class Family(Loss):
    """A convex loss of the linear predictor eta. Its settings are the fields of a dataclass.

    One that is a smooth sum over rows gives `expression`, `mean`, `loss`, `pull`, `bend` and
    `least`. Other code asks only for what is built from those: `total`, `residuals`, `curvature`.
    """

    name: ClassVar[str]
    #: Whether the loss is half the sum of squares, so that centring removes the intercept.
    is_squares: ClassVar[bool] = False
    #: Whether it has two derivatives. If not, it must be a function of y - eta. It is then solved
    #: and judged from `expression` alone, and `pull` is any subgradient.
    is_smooth: ClassVar[bool] = True
    #: Whether adding a number to every eta changes it. If not, there is no intercept.
    has_level: ClassVar[bool] = True
    #: Whether the likelihood has an unknown scale that the loss leaves out, as Gaussian noise has.
    has_dispersion: ClassVar[bool] = False
    #: Whether y is two labels, or the proportion of the second.
    has_classes: ClassVar[bool] = False
    #: What is wrong with y if every row can be fitted better by one endless move of the intercept.
    one_sided: ClassVar[str] = "is at one end of its range in every row"
    #: The name for a fit that runs off for ever, and what it then predicts perfectly.
    runaway: ClassVar[tuple[str, str]] = "separation", "some responses are"

    def __init_subclass__(cls) -> None:
        """A family is known by its name once it is defined. Ours cannot be replaced."""
        if "name" in vars(cls) and not (cls.name in KINDS and KINDS[cls.name].is_built_in()):
            KINDS[cls.name] = cls

    @classmethod
    def is_built_in(cls) -> bool:
        return cls.__module__.startswith(f"{__package__}.")

    def settings(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)
        return {field.name: getattr(self, field.name) for field in fields if field.init}

    @property
    def argument(self) -> "str | Family":
        """What to pass as `family=`: the name, if that says it all."""
        return self.name if self.is_built_in() and not self.settings() else self.take(None)

    @property
    def of_residuals(self) -> bool:
        """Whether it sees only y - eta, so that the offset and a centre may be taken from y."""
        return self.is_squares or not self.is_smooth

    def take(self, rows: Indices | None) -> Self:
        """For some of the rows, or for none, if it holds more about them than y does."""
        return self

    # --- Row by row ---

    @abstractmethod
    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        """The whole loss, for cvxpy."""

    def loss(self, y: Array, eta: Array) -> Array:
        """Each row's negative log-likelihood, without terms in y alone."""
        raise self._lacks("a loss for each row")

    def pull(self, y: Array, eta: Array) -> Array:
        """Minus its derivative."""
        raise self._lacks("a gradient")

    def bend(self, y: Array, eta: Array) -> Array:
        """Its second derivative."""
        raise self._lacks("a second derivative")

    def least(self, y: Array) -> Array:
        """The least that it can be."""
        raise self._lacks("a least loss for each row")

    def deviance(self, y: Array, eta: Array) -> Array:
        return 2 * (self.loss(y, eta) - self.least(y))

    def sizes(self, y: Array) -> Array:
        """Of the terms that cancel in `pull` near a good fit, which set its rounding error."""
        return np.ones_like(y)

    def escape(self, y: Array) -> Array:
        """For each row, the direction in which eta can run off while the fit only improves."""
        return np.zeros(len(y))

    def check(self, y: Array) -> None:
        """Raise InputError if some finite y is outside the family's range."""

    # --- All rows together ---

    def total(self, y: Array, etas: Array, weights: Array) -> Array:
        return self.loss(y, etas) @ weights

    def least_total(self, y: Array, weights: Array) -> float:
        return float(self.least(y) @ weights)

    def total_deviance(self, y: Array, etas: Array, weights: Array) -> Array:
        return self.deviance(y, etas) @ weights

    def score(self, y: Array, etas: Array, weights: Array) -> Array:
        return self.total_deviance(y, etas, weights) / weights.sum()

    def residuals(self, y: Array, etas: Array, weights: Array) -> Array:
        """Minus the gradient of `total`."""
        return weights * self.pull(y, etas)

    def curvature(self, y: Array, eta: Array, weights: Array, floor: float = 0.0) -> Curvature:
        """At one eta. No row's second derivative is taken as less than `floor`."""
        bends = np.maximum(self.bend(y, eta), floor)
        return Curvature(self.residuals(y, eta, weights), weights * bends)

    def observations(self, y: Array, weights: Array) -> float:
        """The n of an information criterion. Whole weights count as repeated rows."""
        return float(weights.sum() if (weights % 1 == 0).all() else len(y))

    def setback(self, y: Array, moves: Array) -> float:
        """How far a move of eta goes the wrong way. At 0 or less, it can go on for ever."""
        escapes = self.escape(y)
        return float(np.where(escapes == 0, np.abs(moves), -escapes * moves).max())

    def near_ties(self, moves: Array, slack: float) -> sparse.csr_array:
        """The comparisons in `setback` that are within the slack, as rows that act on the moves."""
        return sparse.eye_array(len(moves), format="csr")[np.flatnonzero(np.abs(moves) <= slack)]

    def require(self, y: Array, sound: Any, rule: str) -> None:
        """For `check`: name the first row that is not sound."""
        if not np.all(sound):
            row = int(np.argmin(sound))
            raise InputError(f"family={self.argument!r} needs {rule}, but row {row} has {y[row]:g}")

    def _lacks(self, what: str) -> InputError:
        return InputError(f"this needs {what}, which family={self.argument!r} does not have")


class Canonical(Family):
    """An exponential family with its canonical link, whose pull is y - mean."""

    @abstractmethod
    def conjugate(self, y: Array, mean: Array) -> Array:
        """Each row's convex conjugate of the loss, at the gradient mean - y."""

    @abstractmethod
    def variance(self, mean: Array) -> Array: ...

    def pull(self, y: Array, eta: Array) -> Array:
        return y - self.mean(eta)

    def bend(self, y: Array, eta: Array) -> Array:
        return self.variance(self.mean(eta))

    def least(self, y: Array) -> Array:
        return -self.conjugate(y, y)

    def sizes(self, y: Array) -> Array:
        return np.abs(y)

    def curvature(self, y: Array, eta: Array, weights: Array, floor: float = 0.0) -> Curvature:
        mean = self.mean(eta)
        return Curvature(weights * (y - mean), weights * np.maximum(self.variance(mean), floor))


def summed(terms: cp.Expression, weights: Array | None) -> cp.Expression:
    return cp.sum(terms) if weights is None else weights @ terms


def capped_exp(eta: Array) -> Array:
    return np.exp(np.minimum(eta, _LARGEST_EXPONENT))
