"""Lower and upper bounds on the coefficients, for `Lasso` and `ElasticNet`.

The user gives the bounds on the original scale of X. They are converted to the scale of the penalty
for solving, and the solution is converted back.
"""

import copy
import dataclasses
from typing import Any, Self

import numpy as np
from scipy import sparse

from .arrays import Array, Matrix, PerColumn
from .checks import InputError
from .forms import L1, Boxed
from .kinds import Penalized

#: The relative rounding error that converting to the penalty's scale and back may leave between a
#: coefficient and its active bound.
_ROUNDING = 1e-13


def limit(absent: float) -> Any:
    """Return a dataclass field for a bound. A column that a mapping leaves out gets `absent`."""
    metadata = {"per_column": True, "absent": absent}
    return dataclasses.field(default=None, kw_only=True, metadata=metadata)


class Limited(Penalized):
    """The base class of a method that has the fields `lower`, `upper` and `positive`."""

    lower: PerColumn
    upper: PerColumn
    positive: bool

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

    def _within_limits(self, form: L1) -> L1 | Boxed:
        """Return the form with the bounds added, on the scale of the penalty."""
        if not self._has_limits:
            return form
        column_scales = vars(self).get("_units", 1.0) / self.inflation
        lower, upper = (side * column_scales for side in self._limits(len(form.weights)))
        for j in np.flatnonzero(np.isinf(form.weights) & ((lower > 0) | (upper < 0)))[:1]:
            raise InputError(f"an infinite weight holds column {j} at 0, which its limits exclude")
        return Boxed(dataclasses.replace(form, positive=False), lower, upper)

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
