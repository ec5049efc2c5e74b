"""The kinds of method. A new method subclasses one of them as a frozen dataclass."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import cvxpy as cp
import numpy as np

from . import terms
from .arrays import Array, Mask
from .forms import Sizes
from .functions import Fill, without_data
from .method import Method
from .model import Model
from .terms import Returned, Term

Search = Literal["forward", "correlation", "backward", "stepwise", "best"]


class Convex(Method, ABC):
    """A method that is one convex problem for each lam. A subclass gives `declare`.

    Examples
    --------
    >>> class Selector(Convex):
    ...     def declare(self, model, lam):
    ...         return model.minimize(cp.norm1(model.beta), [cp.abs(model.covariances) <= lam])
    >>> import penalized as pz
    >>> pz.solve(Selector(), None, [3.0, 0.5], lam=1).coef.round(6).tolist()
    [2.0, 0.0]
    """

    @abstractmethod
    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        """Return the cvxpy problem. `lam` is a Parameter, whose value `parameter` gives."""

    def parameter(self, lam: float) -> float | Array:
        """Return the value of the cvxpy Parameter at this lam. It may be a vector.

        The path can be exact only if this is computed from lam by sums and constant factors.
        """
        return lam

    @property
    def form(self) -> Hashable:
        """The key under which the compiled cvxpy problem is cached.

        Built-in methods that differ only in `parameter` have the same key, and so compile once.
        """
        return self


class Penalized(Convex):
    """A method that minimises  loss + lam * penalty(beta).  A subclass gives `regularizer`.

    After its usual arguments, a hook may ask by name for `X`, `y`, `sample_weight` and any array of
    `row_data`.

    Examples
    --------
    >>> class MyLasso(Penalized):
    ...     def regularizer(self, beta):
    ...         return cp.norm1(beta)
    >>> import penalized as pz
    >>> pz.solve(MyLasso(), None, [3.0, 0.5], lam=1).coef.round(6).tolist()
    [2.0, 0.0]
    """

    @abstractmethod
    def regularizer(self, beta: cp.Expression) -> Returned:
        """Return the penalty as a convex scalar expression.

        A penalty that has Variables of its own may return (expression, constraints).
        """

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        """Return the constraints on beta. By default there are none."""
        return []

    def misfit(self, model: Model) -> Returned:
        """Return the term that lam does not multiply. By default it is the family's loss.

        Like `regularizer`, it may return (expression, constraints).
        """
        return model.loss

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        loss = loss_term(self, model)
        penalty = penalty_term(self, model.beta, model._for_penalty)
        objective = loss.expression + lam * penalty.expression
        return model.minimize(objective, loss.constraints + penalty.constraints)

    def declare_bound(self, model: Model, bound: cp.Expression) -> cp.Problem:
        """Return the constrained form: minimise the loss subject to penalty(beta) <= bound."""
        loss = loss_term(self, model)
        penalty = penalty_term(self, model.beta, model._for_penalty)
        within = penalty.expression <= bound
        return model.minimize(loss.expression, [within, *loss.constraints, *penalty.constraints])


def call_hook(method: Method, hook: str, fill: Fill, *usual: Any) -> Any:
    """Call a hook with its usual arguments, and with any data that it asks for by name."""
    request = method._request(hook)
    return terms.call(
        hook, getattr(method, hook), *usual, **(fill(request) if request.names else {})
    )


def loss_term(method: Penalized, model: Model) -> Term:
    """Return the method's `misfit`, after checking that it is convex."""
    returned = call_hook(method, "misfit", model._for_loss, model)
    return terms.term("misfit", returned, model.names())


def penalty_term(method: Penalized, beta: cp.Expression, fill: Fill = without_data) -> Term:
    """Return the method's `regularizer`, after checking that it is convex.

    The constraints of the result include those of `feasible_set`.
    """
    names = {"beta": beta}
    penalty = terms.term("regularizer", call_hook(method, "regularizer", fill, beta), names)
    given = call_hook(method, "feasible_set", fill, beta)
    feasible = terms.constraints("feasible_set", given, names)
    return Term(penalty.expression, penalty.constraints + feasible)


class Concave(Method, ABC):
    """A method that minimises  loss + sum_k P(size_k) + ridge / 2 * |b|^2  for a concave P.

    Each size_k is the magnitude |b_k| of a coefficient, or the norm of a group (see `Sizes`).

    A subclass gives P as `value`, and its derivative as `slope`. P must be increasing. It lies
    below its tangents, so the problem is solved by the local linear approximation (LLA) of Zou and
    Li (2008), as a sequence of weighted convex problems.

    Examples
    --------
    >>> class Log(Concave):
    ...     def value(self, sizes, lam):
    ...         return lam * np.log1p(sizes)
    ...     def slope(self, sizes, lam):
    ...         return lam / (1 + sizes)
    >>> import penalized as pz
    >>> pz.solve(Log(), None, [3.25, 0.5], lam=1).coef.round(6).tolist()
    [3.0, 0.0]
    """

    @abstractmethod
    def value(self, sizes: Array, lam: Array) -> Array:
        """Return P at each size. `lam` has an entry for each size, which includes its weight."""

    @abstractmethod
    def slope(self, sizes: Array, lam: Array) -> Array:
        """Return the derivative of P at each size. It may be inf at 0."""

    def sizes(self, p: int) -> Sizes:
        """Return the magnitudes to which P is applied. By default they are the |b_j|."""
        return Sizes(np.arange(p), np.arange(p), np.ones(p))

    @property
    def ridge(self) -> float:
        """The factor of a further term |b|^2 / 2."""
        return 0.0


@dataclass(frozen=True)
class LeastAngleEquations:
    """The equations that define a path of the least angle kind, in the correlations X'r.

    Along the whole path |X'r| <= base + lam * slope, and a coefficient changes only while its bound
    holds with equality. Least angle regression (LAR) has base = 0 and slope = 1. See Efron, Hastie,
    Johnstone and Tibshirani (2004), Least angle regression.

    Parameters
    ----------
    base, slope : array of shape (p,)
        The bound on each correlation.
    held : array of shape (p,)
        Where this is 1 or -1, the correlation stays on that side of its bound throughout.
    monotone : bool
        Whether a coefficient may move only in the direction of its correlation, as in forward
        stagewise regression. It may then stop moving while it is nonzero.

    Examples
    --------
    >>> least_angle = LeastAngleEquations(base=np.zeros(3), slope=np.ones(3), held=np.zeros(3))
    """

    base: Array
    slope: Array
    held: Array
    monotone: bool = False


class LeastAngleMethod(Method, ABC):
    """A method of the least angle kind, which has no objective to minimise.

    Its path is defined by equations for the correlations X'r, which a subclass gives as `steering`.
    Least angle regression, forward stagewise and the stages of VISA_L are such methods.

    Examples
    --------
    >>> class LeastAngle(LeastAngleMethod):
    ...     def steering(self, p):
    ...         return LeastAngleEquations(np.zeros(p), np.ones(p), np.zeros(p))
    >>> import penalized as pz
    >>> pz.path(LeastAngle(), None, [3.0, 0.5]).knots.tolist()
    [3.0, 0.5, 0.0]
    """

    generalizes = False

    @abstractmethod
    def steering(self, p: int) -> LeastAngleEquations:
        """Return the equations that define the path, for p columns."""


class FlashMethod(Method, ABC):
    """A method of the FLASH kind, between the lasso and forward selection.

    Each step adds one column, and goes past the point at which the lasso would add the next, toward
    least squares on the active columns. A subclass says how far in `overshoot`. See Radchenko and
    James (2011), Improved variable selection with Forward-Lasso adaptive shrinkage.

    Examples
    --------
    >>> class HalfWay(FlashMethod):
    ...     def overshoot(self, step):
    ...         return 0.5
    """

    @abstractmethod
    def overshoot(self, step: int) -> float:
        """Return FLASH's delta for step 1, 2, ...: 0 for a lasso step, 1 for a forward step."""


class Subset(Method, ABC):
    """Least squares on the columns that a search picks to minimise  RSS / 2 + lam * (their number).

    Examples
    --------
    >>> class Forward(Subset):
    ...     search = "forward"
    """

    generalizes = False
    degree = 0.0

    @property
    @abstractmethod
    def search(self) -> Search:
        """The name of the search."""


class Selection(NamedTuple):
    """The solution at the end of one stage of a `Staged` method.

    Parameters
    ----------
    beta : array of shape (p,)
        The coefficients.
    boundary : boolean array of shape (p,)
        Where |X'r| equals lam.
    signs : array of shape (p,)
        The signs of X'r.
    departing : boolean array of shape (p,)
        The columns on the boundary whose coefficients the lasso has just brought to zero.

    Examples
    --------
    >>> Selection(np.array([2.0]), np.array([True]), np.ones(1), np.array([False])).boundary
    array([ True])
    """

    beta: Array
    boundary: Mask
    signs: Array
    departing: Mask


class Staged(Method, ABC):
    """A method that selects at lam, and then undoes shrinkage as s runs from 0 to stages * lam.

    Each stage is a method whose own lam falls from lam to 0.

    Examples
    --------
    >>> import penalized as pz
    >>> class Relaxed(Staged):
    ...     def selector(self, p):
    ...         return pz.Lasso()
    ...     def stage(self, lam, selections):
    ...         return pz.Lasso(np.where(selections[0].beta != 0, 1.0, np.inf))
    >>> pz.solve(Relaxed(), None, [3.0, 0.5], lam=1, s=1).coef.round(6).tolist()
    [3.0, 0.0]
    """

    stages = 1

    @abstractmethod
    def selector(self, p: int) -> Convex:
        """Return the method that selects among p columns."""

    @abstractmethod
    def stage(self, lam: float, selections: Sequence[Selection]) -> Convex | LeastAngleMethod:
        """Return the next stage, given the solutions at s = 0, lam, ... up to its start.

        If the stage is a `LeastAngleMethod`, the stages for many lams are built at once. `lam` may
        then be a column, and each array in a selection has a row for each of its entries.
        """


class Refit(Method, ABC):
    """A method that selects at lam, and then fits the kept columns without a penalty.

    With one stage, the answer is s / lam of the way from the selector's solution to that refit.
    With none, it is the refit itself.

    Examples
    --------
    >>> import penalized as pz
    >>> class PostLasso(Refit):
    ...     def selector(self, p):
    ...         return pz.Lasso()
    >>> pz.solve(PostLasso(), None, [3.0, 0.5], lam=1).coef.round(6).tolist()
    [3.0, 0.0]
    """

    #: Whether `path` without a lam gives the selector's path.
    traces_selector: ClassVar[bool] = False

    @abstractmethod
    def selector(self, p: int) -> Convex | FlashMethod:
        """Return the method that selects among p columns."""

    @property
    def cutoff(self) -> float:
        """The magnitude that a coefficient must exceed for its column to be refitted."""
        return 0.0


# Earlier releases had these names, which programs and pickles may still use.
Steered = LeastAngleMethod
Steering = LeastAngleEquations
Overshooting = FlashMethod
