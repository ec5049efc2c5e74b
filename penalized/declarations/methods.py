"""What can be told about a method from its class alone, without any data."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import TypeVar

import cvxpy as cp
import numpy as np

from penalized_problems import Composite, Custom
from penalized_problems.core import Convex, Method, Penalized

_Fact = TypeVar("_Fact")


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "penalized_problems"


def is_built_in(method: Method) -> bool:
    """Return whether the package wrote all the method's mathematics. A subclass is a user's."""
    kind: type = type(method)
    return _is_built_in_class(kind)


@lru_cache
def _is_built_in_class(kind: type) -> bool:
    return _is_ours(kind) and not issubclass(kind, Composite | Custom)


def overrides(method: Method, hook: str) -> bool:
    """Return whether a user wrote the hook of this name."""
    return not _is_ours(next(kind for kind in type(method).__mro__ if hook in vars(kind)))


def splits(method: Convex) -> bool:
    """Return whether the problem is  misfit + lam * regularizer,  with data only in `misfit`."""
    return type(method).declare is Penalized.declare and type(method).parameter is Convex.parameter


def lam_parameter(method: Convex, name: str = "lam") -> cp.Parameter:
    """Return a new cvxpy Parameter of the shape that the method's `declare` takes."""
    return cp.Parameter(np.shape(method.parameter(1.0)), name, nonneg=True)


def facts_about(method: Method) -> dict:
    """Return the method's cache of facts that hold for any data. Each public call empties it."""
    return vars(method).setdefault("_derived", {})


def remembered(method: Method, key: Hashable, derive: Callable[[], _Fact]) -> _Fact:
    """Return the result of `derive`, which is computed once and kept in the method's cache."""
    facts = facts_about(method)
    return facts[key] if key in facts else facts.setdefault(key, derive())


def is_affine(method: Convex) -> bool:
    """Return whether `method.parameter` is affine in lam, as an exact path needs.

    The hook is run on a symbol that allows only affine arithmetic. If it compares lam with
    anything, or applies any other function to it, the answer is no.
    """
    if not overrides(method, "parameter"):
        return True
    return remembered(method, "affine", lambda: _runs_on_a_symbol(method.parameter))


def _runs_on_a_symbol(parameter: Callable) -> bool:
    """Return whether the hook accepts a symbolic lam, and agrees with its value at lam = 1."""
    try:
        lines = [_Line.of(entry) for entry in np.ravel(np.array(parameter(_Line(0, 1)), object))]
    except Exception:  # The hook is the user's, and may raise anything when it is given no number.
        return False
    # A hook that tests the type of its argument would treat the symbol and a number differently.
    at_one = [line.constant + line.slope for line in lines]
    return np.size(parameter(1.0)) == len(lines) and np.allclose(np.ravel(parameter(1.0)), at_one)


class _Line:
    """The symbol  constant + slope * lam.  Any operation that is not affine raises TypeError."""

    def __init__(self, constant: float, slope: float) -> None:
        self.constant, self.slope = constant, slope

    @classmethod
    def of(cls, value: "_Line | float") -> "_Line":
        return value if isinstance(value, _Line) else cls(float(value), 0.0)

    def __add__(self, other: "_Line | float") -> "_Line":
        if isinstance(other, np.ndarray):  # numpy then applies the operation entry by entry.
            return NotImplemented
        other = _Line.of(other)
        return _Line(self.constant + other.constant, self.slope + other.slope)

    def __mul__(self, factor: float) -> "_Line":
        if isinstance(factor, np.ndarray):
            return NotImplemented
        return _Line(self.constant * float(factor), self.slope * float(factor))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "_Line":
        return self * -1.0

    def __sub__(self, other: "_Line | float") -> "_Line":
        return self + -other

    def __rsub__(self, other: float) -> "_Line":
        return -self + other

    def __truediv__(self, divisor: float) -> "_Line":
        return self * (1 / divisor)

    def __bool__(self) -> bool:
        raise TypeError("the value of lam is not known")

    def __eq__(self, other: object) -> bool:
        raise TypeError("the value of lam is not known")
