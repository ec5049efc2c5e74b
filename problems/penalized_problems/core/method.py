"""The kinds of method. A new method subclasses one of them as a frozen dataclass."""

import copy
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from .model import Array, Mask, Model
from .structure import Structure


def per_column(default: Any = dataclasses.MISSING) -> Any:
    """A field with one entry for each column, which may also be given by column name."""
    return dataclasses.field(default=default, metadata={"per_column": True})


def _same(a: Any, b: Any) -> bool:
    if sparse.issparse(a) and sparse.issparse(b):
        return a.shape == b.shape and (a != b).nnz == 0
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) or hasattr(a, "to_numpy"):
        return bool(np.array_equal(a, b))
    return type(a) is type(b) and bool(a == b) if sparse.issparse(b) else bool(a == b)


def _brief(value: Any) -> str:
    if callable(value):
        return getattr(value, "__name__", "function")
    shape = getattr(value, "shape", (len(value),) if isinstance(value, list | tuple) else ())
    if sparse.issparse(value) or np.prod(shape) > 6:
        return f"<{' x '.join(map(str, shape))}>"
    return repr(value.tolist() if hasattr(value, "tolist") else value)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Method:
    """A regression method: its own settings, but no data and no lam."""

    #: Whether columns are scaled to unit norm unless the user says otherwise.
    standardizes: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name, value in self.settings().items():
            if isinstance(value, list | dict) or hasattr(value, "shape"):
                object.__setattr__(self, name, copy.deepcopy(value))
        self.check()

    def check(self) -> None:
        """Raise InputError for settings that no data could make valid."""

    def settings(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def inflation(self) -> float:
        """The factor between the reported coefficients and the solution of the problem."""
        return 1.0

    @property
    def uses_squares(self) -> bool:
        """Whether the data enter through the family's own loss only."""
        return True

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Method) or type(self) is not type(other):
            return NotImplemented
        return all(map(_same, self.settings().values(), other.settings().values()))

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={_brief(getattr(self, field.name))}"
            for field in dataclasses.fields(self)
            if getattr(self, field.name) is not field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


class Convex(Method, ABC):
    """A method that is one convex problem for each lam."""

    @abstractmethod
    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        """The problem. `lam` is a cvxpy Parameter whose value `parameter` gives."""

    def parameter(self, lam: float) -> float | Array:
        """What moves with lam. It must be affine in lam."""
        return lam

    @property
    def form(self) -> Hashable:
        """Methods of one form differ only in `parameter`, and share a compiled problem."""
        return self

    def structure(self, p: int) -> Structure | None:
        """A form that fast engines and closed-form checks know, if the method has one."""
        return None


class Penalized(Convex):
    """Minimise loss + lam * penalty(beta), subject to any constraints."""

    @abstractmethod
    def regularizer(self, beta: cp.Expression) -> cp.Expression: ...

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        return []

    def misfit(self, model: Model) -> cp.Expression:
        """The part of the objective that lam does not multiply."""
        return model.loss

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        beta = model.beta
        objective = self.misfit(model) + lam * self.regularizer(beta)
        return model.minimize(objective, self.feasible_set(beta))

    def declare_bound(self, model: Model, bound: cp.Expression) -> cp.Problem:
        """The bound form: minimise the loss subject to penalty(beta) <= bound."""
        beta = model.beta
        within = self.regularizer(beta) <= bound
        return model.minimize(self.misfit(model), [within, *self.feasible_set(beta)])


class Selection(NamedTuple):
    """A solution at the end of a stage."""

    beta: Array
    boundary: Mask  #: where |X'r| equals lam


class Staged(Method, ABC):
    """Select at lam, then take shrinkage back in stages as s runs from 0 to stages * lam.

    Each stage is a convex method whose own lam falls from lam to 0.
    """

    stages: ClassVar[int] = 1

    @abstractmethod
    def selector(self, p: int) -> Convex:
        """The method at s = 0."""

    @abstractmethod
    def stage(self, lam: float, selections: Sequence[Selection]) -> Convex:
        """The next stage, given the solutions at s = 0, lam, ... up to its start."""
