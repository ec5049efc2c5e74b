"""Lower and upper bounds on the coefficients, for the lasso, group and concave penalties.

The user gives the bounds on the original scale of X. They are converted to the scale of the penalty
for solving, and the solution is converted back.
"""

import copy
import dataclasses
from typing import Any, Self, TypeVar

import cvxpy as cp
import numpy as np
from scipy import sparse

from .arrays import Array, Matrix, PerColumn
from .checks import InputError, flag
from .forms import L1, Boxed, Groups
from .forms.boxed import bound_constraints
from .method import Method

_Limited = TypeVar("_Limited", bound=Method)
_Inner = TypeVar("_Inner", L1, Groups)

#: The relative rounding error that converting to the penalty's scale and back may leave between a
#: coefficient and its active bound.
_ROUNDING = 1e-13


def penalty_weights() -> Any:
    """Return a dataclass field for the columns' weights. One that a mapping leaves out gets 1."""
    return dataclasses.field(default=None, metadata={"per_column": True, "absent": 1.0})


def limit(absent: float) -> Any:
    """Return a dataclass field for a bound. A column that a mapping leaves out gets `absent`."""
    metadata = {"per_column": True, "absent": absent}
    return dataclasses.field(default=None, kw_only=True, metadata=metadata)


class Limited(Method):
    """The base class of a method that has the fields `lower`, `upper` and `positive`."""

    lower: PerColumn
    upper: PerColumn
    positive: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        flag("positive", self.positive)
        self._check_limits()

    @property
    def _has_limits(self) -> bool:
        return self.lower is not None or self.upper is not None

    def _check_limits(self) -> None:
        """Validate the bounds, unless they name columns and so must wait for the data."""
        given = self.lower, self.upper
        if self._has_limits and not any(hasattr(values, "keys") for values in given):
            shapes = [_numbers("a limit", values, 0.0).shape for values in given]
            if all(len(shape) != 2 for shape in shapes):  # a matrix waits for the data too
                self._limits(max(int(np.prod(shape)) for shape in shapes))

    def _limits(self, p: int) -> tuple[Array, Array]:
        """Return the lower and the upper bound of each of p coefficients, on the original scale."""
        sides = ("lower", self.lower, -np.inf), ("upper", self.upper, np.inf)
        lower, upper = (_for_each(name, values, absent, p) for name, values, absent in sides)
        lower = lower.clip(0) if self.positive else lower
        for j in np.flatnonzero(lower > upper)[:1]:
            is_sign = self.positive and lower[j] == 0
            source = "positive=True" if is_sign else f"lower is {lower[j]:g}"
            raise InputError(
                f"the limits cross: for column {j}, {source} but upper is {upper[j]:g}"
            )
        return lower, upper

    def _box(self, p: int) -> tuple[Array, Array] | None:
        if not self._has_limits:
            return None
        column_scales = vars(self).get("_units", 1.0) / self.inflation
        lower, upper = self._limits(p)
        return lower * column_scales, upper * column_scales

    def _within_limits(self, form: _Inner) -> _Inner | Boxed:
        """Return the form with the bounds added, on the scale of the penalty."""
        if not self._has_limits:
            return form
        is_excluded = np.isinf(form.column_weights)
        box = self._box(len(is_excluded))
        assert box is not None
        lower, upper = box
        for j in np.flatnonzero(is_excluded & ((lower > 0) | (upper < 0)))[:1]:
            raise InputError(f"an infinite weight holds column {j} at 0, which its limits exclude")
        inner = dataclasses.replace(form, positive=False) if isinstance(form, L1) else form
        return Boxed(inner, lower, upper)

    def _limit_constraints(self, beta: cp.Expression) -> list[cp.Constraint]:
        """Return the bounds in cvxpy, for a penalty that has no form."""
        box = self._box(beta.size)
        return [] if box is None else bound_constraints(beta, *box)

    def _limiting(self, other: _Limited) -> _Limited:
        if not self._has_limits:
            return other
        limits = {name: getattr(self, name) for name in ("lower", "upper", "positive")}
        limited = dataclasses.replace(other, **limits)
        return limited._on_scale(vars(self).get("_units", 1.0) / self.inflation)

    def _on_scale(self, column_scales: Array) -> Self:
        if not self._has_limits:
            return self
        scaled = copy.copy(self)
        vars(scaled)["_units"] = column_scales
        return scaled

    def _snapped(self, coefs: Matrix) -> Matrix:
        if not self._has_limits:
            return coefs
        values, columns = (coefs.data, coefs.indices) if sparse.issparse(coefs) else (coefs, ...)
        for side in self._limits(coefs.shape[-1]):
            is_at_bound = np.abs(values - side[columns]) <= _ROUNDING * np.abs(values)
            np.copyto(values, side[columns], where=is_at_bound)
        return coefs


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WithLimits(Limited):
    """Gives a method the three fields as keywords. Its `positive` is a lower bound of zero.

    `Lasso` and `ElasticNet` declare the fields themselves, since their form has a sign constraint.
    """

    lower: PerColumn = limit(-np.inf)
    upper: PerColumn = limit(np.inf)
    positive: bool = False

    @property
    def _has_limits(self) -> bool:
        return bool(self.positive) or super()._has_limits


def _numbers(name: str, values: PerColumn, absent: float) -> Array:
    try:
        return np.array(absent if values is None else values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number, or one for each column") from error


def _for_each(name: str, values: PerColumn, absent: float, p: int) -> Array:
    """Return one side's bound for each of p columns. `absent` is the infinity for no bound."""
    limits = _numbers(name, values, absent)
    if limits.shape not in ((), (p,)):
        raise InputError(
            f"{name} must be a number, or one for each column ({p}), but has shape {limits.shape}"
        )
    if np.isnan(limits).any() or (limits == -absent).any():
        raise InputError(
            f"{name} must hold numbers, or {absent} for no limit, not NaN or {-absent}"
        )
    return np.broadcast_to(limits, p)
