"""The kinds of method. A new method subclasses one of them as a frozen dataclass."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import cvxpy as cp
import numpy as np

from . import terms
from .arrays import Array, Mask
from .forms import Sizes
from .method import Method
from .model import Model
from .terms import Returned, Term

Search = Literal["forward", "correlation", "backward", "stepwise", "best"]


class Convex(Method, ABC):
    """A method that is one convex problem for each lam."""

    @abstractmethod
    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        """The problem. `lam` is a cvxpy Parameter whose value `parameter` gives."""

    def parameter(self, lam: float) -> float | Array:
        """What moves with lam. The path can be exact only if this is affine in lam."""
        return lam

    @property
    def form(self) -> Hashable:
        """Built-in methods of one form differ only in `parameter`, and are compiled once."""
        return self


class Penalized(Convex):
    """Minimise loss + lam * penalty(beta), subject to any constraints."""

    @abstractmethod
    def regularizer(self, beta: cp.Expression) -> Returned:
        """A convex scalar, or (that, constraints) on Variables of its own."""

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        return []

    def misfit(self, model: Model) -> Returned:
        """The part of the objective that lam does not multiply, in the same two ways."""
        return model.loss

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        loss, penalty = loss_term(self, model), penalty_term(self, model.beta)
        objective = loss.expression + lam * penalty.expression
        return model.minimize(objective, loss.constraints + penalty.constraints)

    def declare_bound(self, model: Model, bound: cp.Expression) -> cp.Problem:
        """The bound form: minimise the loss subject to penalty(beta) <= bound."""
        loss, penalty = loss_term(self, model), penalty_term(self, model.beta)
        within = penalty.expression <= bound
        return model.minimize(loss.expression, [within, *loss.constraints, *penalty.constraints])


def loss_term(method: Penalized, model: Model) -> Term:
    returned = terms.call("misfit", method.misfit, model)
    return terms.term("misfit", returned, model.names())


def penalty_term(method: Penalized, beta: cp.Expression) -> Term:
    """With the feasible set among its constraints."""
    names = {"beta": beta}
    penalty = terms.term("regularizer", terms.call("regularizer", method.regularizer, beta), names)
    given = terms.call("feasible_set", method.feasible_set, beta)
    feasible = terms.constraints("feasible_set", given, names)
    return Term(penalty.expression, penalty.constraints + feasible)


class Concave(Method, ABC):
    """Minimise loss + sum_k P(size_k) + ridge / 2 * |b|^2, with P concave and increasing.

    P lies below its tangents, so it is solved as a sequence of weighted convex problems.
    """

    @abstractmethod
    def value(self, sizes: Array, lam: Array) -> Array:
        """P. `lam` has one entry for each size, and includes the weight of its group."""

    @abstractmethod
    def slope(self, sizes: Array, lam: Array) -> Array:
        """The derivative of P, which may be inf at 0."""

    def sizes(self, p: int) -> Sizes:
        return Sizes(np.arange(p), np.arange(p), np.ones(p))

    @property
    def ridge(self) -> float:
        return 0.0


@dataclass(frozen=True)
class Steering:
    """|X'r| <= base + lam * slope, and a coefficient moves only while its bound is met.

    Covariances with a nonzero entry in `held` sit on that side of their bound throughout. If
    `monotone`, a coefficient moves only in the direction of its covariance, and may stop.
    """

    base: Array
    slope: Array
    held: Array
    monotone: bool = False


class Steered(Method, ABC):
    """Defined by where it holds the covariances X'r, not by an objective."""

    generalizes = False

    @abstractmethod
    def steering(self, p: int) -> Steering: ...


class Overshooting(Method, ABC):
    """Admits one column at a time, and each time goes some way beyond the lasso's step."""

    @abstractmethod
    def overshoot(self, step: int) -> float:
        """The share of the way from the lasso's stop to the unpenalised fit, for step 1, 2, ..."""


class Subset(Method, ABC):
    """Least squares on columns that a search picks for  RSS / 2 + lam * (their number)."""

    generalizes = False
    degree = 0.0

    @property
    @abstractmethod
    def search(self) -> Search: ...


class Selection(NamedTuple):
    """A solution at the end of a stage."""

    beta: Array
    boundary: Mask  #: where |X'r| equals lam
    signs: Array  #: of X'r
    departing: Mask  #: on the boundary with a coefficient that the lasso has just brought to zero


class Staged(Method, ABC):
    """Select at lam, then take shrinkage back in stages as s runs from 0 to stages * lam.

    Each stage is a method whose own lam falls from lam to 0.
    """

    stages = 1

    @abstractmethod
    def selector(self, p: int) -> Convex:
        """The method that selects."""

    @abstractmethod
    def stage(self, lam: float, selections: Sequence[Selection]) -> Convex | Steered:
        """The next stage, given the solutions at s = 0, lam, ... up to its start.

        A steered stage must also accept a column of lams, with a row of each selection for each.
        """


class Refit(Method, ABC):
    """Select at lam, then fit the kept columns without a penalty.

    With one stage, the answer is s / lam of the way from the selector's solution to that refit.
    With none, it is the refit itself.
    """

    #: Whether `path` without a lam gives the selector's path.
    traces_selector: ClassVar[bool] = False

    @abstractmethod
    def selector(self, p: int) -> Convex | Overshooting: ...

    @property
    def cutoff(self) -> float:
        """Columns are kept if their coefficients are larger than this."""
        return 0.0
