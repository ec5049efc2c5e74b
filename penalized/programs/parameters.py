"""The values of a problem's Parameters, as they were when it was solved or traced."""

import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from penalized_solvers import tolerances as tol

from ..arrays import Array
from ..errors import InputError
from .expressions import dense

#: A CallbackParam reads the user's own traced Parameter. So to evaluate it at some t, that
#: Parameter is set to t and then restored. This lock lets one thread do so at a time.
_CALLBACK_LOCK = threading.RLock()


@dataclass(frozen=True)
class ParameterValue:
    """A Parameter's value is origin + t * rate. `id` is None if it was loaded from a file.

    Over two Parameters, t is a pair, and `rate` has a first axis for them. On a grid, a
    CallbackParam need not be affine, so `listed` has the values of t and its value at each.
    """

    name: str
    origin: Array
    rate: Array
    id: int | None = None
    listed: tuple[Array, Array] | None = None

    @property
    def moves(self) -> bool:
        """Whether the value depends on t."""
        return bool(self.rate.any())

    def at(self, t: float | Array) -> Array:
        """Return the value at t."""
        if self.listed is not None:
            grid, values = self.listed
            return values[np.argmin(np.abs(grid - t))]
        if self.rate.ndim > self.origin.ndim:
            return self.origin + np.tensordot(np.broadcast_to(t, 2), self.rate, 1)
        return self.origin + t * self.rate

    def is_of(self, parameter: cp.Parameter) -> bool:
        """Return whether this is the value of that Parameter."""
        if self.id is None:
            return parameter.name() == self.name and parameter.shape == self.origin.shape
        return parameter.id == self.id


@dataclass(frozen=True)
class Sweep:
    """The traced Parameter and the range of t. The Parameter is  origin + t * direction."""

    parameter: cp.Parameter
    start: float
    stop: float
    origin: Array | float = 0.0
    direction: Array | float = 1.0

    @property
    def line(self) -> ParameterValue:
        """The traced Parameter's value as a function of t."""
        zeros = np.zeros(self.parameter.shape)
        name = self.parameter.name()
        number = self.parameter.id
        return ParameterValue(name, zeros + self.origin, zeros + self.direction, number)

    def values_at(self, problem: cp.Problem, t: float) -> tuple[ParameterValue, ...]:
        """Return the value that each of the problem's Parameters has at this t."""

        def value(parameter: cp.Parameter) -> Array:
            if parameter is self.parameter:
                return np.asarray(self.line.at(t))
            is_callback = isinstance(parameter, cp.CallbackParam)
            return self.read(parameter, t) if is_callback else _current_value(parameter)

        return tuple(
            ParameterValue(p.name(), value(p), np.zeros(p.shape), p.id)
            for p in problem.parameters()
        )

    def read(self, callback: cp.CallbackParam, t: float) -> Array:
        """Return the value that the callback has while the traced Parameter is t."""
        return read_callback(callback, [(self.parameter, self.line.at(t))])

    def require_present(self, problem: cp.Problem) -> None:
        """Raise InputError for a problem in which no Parameter was seen to move.

        If the range is a single value, a callback may read the traced Parameter and yet not move.
        """
        has_callbacks = any(isinstance(other, cp.CallbackParam) for other in problem.parameters())
        if not (has_callbacks and self.start == self.stop):
            raise InputError(f"parameter {self.parameter.name()} does not appear in the problem")

    def require_affine(
        self, callback: cp.CallbackParam, value: ParameterValue, t_values: Iterable[float]
    ) -> None:
        """Raise InputError unless the callback has the affine value at each of these t."""
        for t in t_values:
            terms = np.abs(value.origin) + np.abs(t * value.rate)
            if (np.abs(self.read(callback, t) - value.at(t)) > tol.TIE_TOL * terms).any():
                raise InputError(
                    f"the path is not piecewise linear, because the CallbackParam {value.name} "
                    f"is not affine in {self.parameter.name()}"
                )


def value_of(parameter: cp.Parameter, sweep: Sweep | None) -> ParameterValue:
    """Return a Parameter's value as a function of t. A callback's is read at the range's ends."""
    name = parameter.name()
    shape = parameter.shape
    if sweep is not None and parameter is sweep.parameter:
        return sweep.line
    if sweep is None or not isinstance(parameter, cp.CallbackParam):
        return ParameterValue(name, _current_value(parameter), np.zeros(shape), parameter.id)
    start, stop = sweep.start, sweep.stop
    if np.isinf(stop):
        stop = start + np.sign(stop) * max(abs(start), 1.0)
    value_at_start = sweep.read(parameter, start)
    value_at_stop = sweep.read(parameter, stop)
    rate = (value_at_stop - value_at_start) / ((stop - start) or 1.0)
    value = ParameterValue(name, value_at_start - start * rate, rate, parameter.id)
    sweep.require_affine(parameter, value, start + (stop - start) * np.array(tol.INNER_FRACTIONS))
    return value


def read_callback(
    callback: cp.CallbackParam, settings: Sequence[tuple[cp.Parameter, float | Array]]
) -> Array:
    """Return the value that a callback has while some Parameters have these values."""
    with _CALLBACK_LOCK:
        original_values = [parameter.value for parameter, _ in settings]
        try:
            for parameter, t in settings:
                parameter.save_value(np.full(parameter.shape, t)[()])
            where = ", ".join(f"{one.name()} = {np.round(t, 12)}" for one, t in settings)
            return _current_value(callback, f" at {where}")
        finally:
            for (parameter, _), value in zip(settings, original_values, strict=True):
                parameter.save_value(value)


def _current_value(parameter: cp.Parameter, where: str = "") -> Array:
    """Return a Parameter's value now. Raises InputError if it has none, or if that is complex."""
    try:
        value = parameter.value if parameter.sparse_idx is None else parameter.value_sparse
    except Exception as error:
        raise InputError(f"the Parameter {parameter.name()} fails{where}: {error}") from error
    if value is None:
        raise InputError(f"the Parameter {parameter.name()} needs a value")
    if np.iscomplexobj(value):
        raise InputError(f"the Parameter {parameter.name()} is complex: use real numbers")
    return dense(value).reshape(parameter.shape)
