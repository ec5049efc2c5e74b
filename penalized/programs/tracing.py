"""`trace`: the exact path of a user's own cvxpy problem."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
from scipy import sparse

from penalized_problems.core import checks
from penalized_solvers.common import Stalled
from penalized_solvers.parametric import Boundary, Tracer
from penalized_solvers.tolerances import CERTIFICATE

from ..arrays import Array
from ..conic import Canonical
from ..conic.canonical import Line
from ..errors import InputError, SolveError
from ..paths.general import NotPiecewiseLinear, require_line
from ..paths.track import Track
from ..paths.witness import Witness
from ..points.pivoting import as_program
from ..verification import Report
from ..verification.certify import claim


@dataclass(frozen=True, repr=False)
class Trace:
    """The solution of a cvxpy problem as a piecewise-linear function of its Parameter.

    Attributes
    ----------
    knots : the two ends, and each value at which a variable bends. A jump is a repeated knot.
    status : "complete", or "infeasible" or "unbounded" if the solutions end at the last knot.
    certificate : Report
    """

    status: str
    _track: Track = field()
    _parameter: cp.Parameter = field()
    _variables: Sequence[cp.Variable] = field()
    _stop: float = field()

    @property
    def knots(self) -> Array:
        endless = np.isinf(self._stop) and self.status == "complete"
        return self._track.knots[: -1 if endless else None].copy()

    @property
    def certificate(self) -> Report:
        return self._track.report

    def value(self, expression: cp.Expression, t: float) -> Array:
        """A variable, or any expression in the variables, at t. At a jump, the first side."""
        t, track = checks.number("t", t, -np.inf), self._track
        first, last = track.knots[0], track.knots[-1]
        if min(first, last) <= t <= max(first, last):
            return self._evaluate(expression, t, track.point(*track.locate(t))[0])
        beyond = (t - last) * (self._stop - first) > 0
        if beyond and self.status != "complete":
            raise SolveError(f"the problem is {self.status} beyond {last:.10g}, and so at {t:g}")
        if not (beyond and np.isinf(self._stop)):
            raise InputError(f"t must be between {first:g} and {self._stop:g}, not {t:g}")
        k = len(track.knots) - 2
        share = (t - track.knots[k]) / (last - track.knots[k])
        return self._evaluate(expression, t, track.point(k, share)[0])

    def values(self, expression: cp.Expression) -> Array:
        """The same at every knot, with both sides of each jump."""
        rows = enumerate(self.knots)
        return np.array([self._evaluate(expression, t, self._track.row(k)) for k, t in rows])

    def _evaluate(self, expression: cp.Expression, t: float, entries: Array) -> Array:
        expression = (
            getattr(expression, "expr", expression) if _is_objective(expression) else expression
        )
        known = {variable.id for variable in self._variables}
        if not isinstance(expression, cp.Expression) or any(
            variable.id not in known for variable in expression.variables()
        ):
            raise InputError(f"{expression} is not an expression in the traced problem's variables")
        parts = np.split(entries, np.cumsum([variable.size for variable in self._variables])[:-1])
        values = {
            v.id: part.reshape(v.shape) for v, part in zip(self._variables, parts, strict=True)
        }
        return np.asarray(_substitute(expression, {**values, self._parameter.id: t}).value)

    def __repr__(self) -> str:
        knots = self.knots
        text = f"Trace: {len(knots)} knots from {knots[0]:.6g} to {knots[-1]:.6g}"
        return text if self.status == "complete" else f"{text}, beyond which it is {self.status}"


def _is_objective(item: object) -> bool:
    return isinstance(item, cp.Minimize | cp.Maximize)


def _substitute(expression: cp.Expression, values: dict) -> cp.Expression:
    """A copy with constants for some leaves, so that the user's own objects keep their values."""
    if isinstance(expression, cp.Variable | cp.Parameter) and expression.id in values:
        return cp.Constant(np.reshape(values[expression.id], expression.shape))
    if not expression.args:
        return expression
    return expression.copy([_substitute(part, values) for part in expression.args])


def trace(problem: cp.Problem, parameter: cp.Parameter, start: float, stop: float) -> Trace:
    """The exact solution path of an LP or QP, as `parameter` goes from `start` to `stop`.

    The scalar parameter may enter the linear cost and the right-hand sides, affinely. Other
    Parameters keep their current values. `stop` may be infinite. If the problem turns infeasible
    or unbounded on the way, the trace ends there and its `status` says so.

    Examples
    --------
    >>> x, t = cp.Variable(), cp.Parameter(nonneg=True)
    >>> soft_threshold = trace(cp.Problem(cp.Minimize((x - 3) ** 2 / 2 + t * cp.abs(x))), t, 5, 0)
    >>> soft_threshold.knots.tolist(), float(soft_threshold.value(x, 1))
    ([5.0, 3.0, 0.0], 2.0)
    """
    start, stop = _check_range(problem, parameter, start, stop)
    fixed = _traceable(problem, parameter)
    canonical = Canonical(fixed, parameter, problem.variables())
    try:
        line = require_line(canonical.line(), "the parameter")
    except NotPiecewiseLinear as reason:
        raise InputError(f"the path is not piecewise linear, because {reason}") from None
    try:
        track, status = _trace_surely(canonical, line, start, stop)
    except Boundary as boundary:
        raise SolveError(_failed_start(canonical, line, boundary, start, stop)) from None
    return Trace(status, track, parameter, problem.variables(), stop)


def _check_range(
    problem: cp.Problem, parameter: cp.Parameter, start: float, stop: float
) -> tuple[float, float]:
    if not isinstance(problem, cp.Problem) or not problem.variables():
        raise InputError("problem must be a cvxpy Problem with at least one Variable")
    if not isinstance(parameter, cp.Parameter) or parameter.size != 1:
        raise InputError("parameter must be a scalar cvxpy Parameter")
    if all(parameter is not other for other in problem.parameters()):
        raise InputError(f"parameter {parameter.name()} does not appear in the problem")
    low, high = (0 if parameter.is_nonneg() else -np.inf), (0 if parameter.is_nonpos() else np.inf)
    if not (isinstance(stop, float) and np.isinf(stop) and low <= stop <= high):
        stop = checks.number("stop", stop, low, high)
    return checks.number("start", start, low, high), stop


def _traceable(problem: cp.Problem, parameter: cp.Parameter) -> cp.Problem:
    """The problem with its other Parameters as constants, if cvxpy can see it is convex."""
    others = {other.id: other.value for other in problem.parameters() if other is not parameter}
    if any(value is None for value in others.values()):
        raise InputError("every other Parameter of the problem needs a value")
    if others:
        parts = [_substitute(part, others) for part in (problem.objective, *problem.constraints)]
        problem = cp.Problem(parts[0], parts[1:])
    if problem.is_mixed_integer() or any(v.is_complex() for v in problem.variables()):
        raise InputError("the problem has integer or complex variables, so it is no LP or QP")
    if not problem.is_dcp():
        part = next(p for p in (problem.objective, *problem.constraints) if not p.is_dcp())
        raise InputError(
            f"the problem is not convex by cvxpy's rules, because of `{part}`. A parameter that "
            "multiplies a convex term must be declared with nonneg=True"
        )
    if not problem.is_dpp():
        raise InputError(
            "the path is not piecewise linear, because the problem is not affine in the parameter"
        )
    return problem


def _trace_surely(canonical: Canonical, line: Line, start: float, stop: float) -> tuple[Track, str]:
    try:
        return _trace_once(canonical, line, start, stop, precise=False)
    except Stalled as first:
        try:
            return _trace_once(canonical, line, start, stop, precise=True)
        except Stalled as second:
            raise SolveError(
                f"double precision cannot decide the path: {first}; then {second}"
            ) from None


def _trace_once(
    canonical: Canonical, line: Line, start: float, stop: float, precise: bool
) -> tuple[Track, str]:
    witness, knots, rows, status = Witness(line), [], [], "complete"
    try:
        vertices = Tracer(as_program(*line), start, precise=precise).move_to(stop)
        for vertex in witness.checked(vertices, endless=bool(np.isinf(stop))):
            knots.append(vertex.t)
            rows.append(canonical.values(vertex.x))
    except Boundary as boundary:
        witness.check_ray(boundary)
        if not knots:
            raise
        status = boundary.status
    report = Report(
        witness.violation, CERTIFICATE, claim("optimal", 2, True), complete=status == "complete"
    )
    track = Track(
        np.array(knots), sparse.csr_array(np.array(rows)), np.zeros(len(knots)), report, True, False
    )
    return track.straightened(1 / canonical.units, 1.0), status


def _failed_start(
    canonical: Canonical, line: Line, boundary: Boundary, start: float, stop: float
) -> str:
    """Say where the solutions begin, if tracing back from the other end can tell."""
    message = f"the problem is {boundary.status} at start = {start:g}"
    for origin in (stop, (start + stop) / 2) if np.isfinite(stop) else ():
        try:
            end = _trace_surely(canonical, line, origin, start)[0].knots[-1]
        except Boundary:
            continue
        return f"{message}; it has solutions from {end:.10g} on"
    return message
