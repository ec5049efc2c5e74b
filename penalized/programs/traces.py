"""What `trace` returns."""

import os
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
import pandas as pd

from penalized_problems.core import checks
from penalized_problems.core.trees import brief

from ..arrays import Array
from ..attempts import Attempt
from ..check import Report
from ..errors import InputError, SolveError
from ..files import saving
from ..files.documents import Document, read_report, write_report
from ..files.values import decode, encode
from .details import (
    LazyDetails,
    LoadedDetails,
    PiecewiseLinear,
    read_details,
    read_piecewise,
    write_details,
    write_piecewise,
)
from .events import TraceEvent
from .names import indexed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A curve that is not straight between knots is drawn through about this many points.
_POINTS_DRAWN = 200
_STATUSES = ("complete", "infeasible", "unbounded", "stopped")


@dataclass(frozen=True, repr=False, eq=False)
class Trace:
    """The solution of a cvxpy problem, and its duals, as piecewise-linear functions of a Parameter.

    Wherever a variable or a constraint is asked for, its name or the name of one entry will do.

    Attributes
    ----------
    status : "complete", or "infeasible" or "unbounded" if the solutions end at the last knot; or
        "stopped" if `time_limit` passed there.
    certificate : Report
    """

    status: str
    certificate: Report
    attempts: tuple[Attempt, ...]
    _parameter: str
    _stop: float
    _solution: PiecewiseLinear
    _details: LazyDetails | LoadedDetails

    @property
    def knots(self) -> Array:
        """The two ends, and each value at which a variable bends. A jump is a repeated knot."""
        return self._listed(self._solution).copy()

    @property
    def events(self) -> list[TraceEvent]:
        """What happens after the start, in order: each has `at`, `name` and `kind`.

        A constraint "binds" or "stops binding", and a variable "leaves zero" or "reaches zero". At
        any other knot the solution "bends" or "jumps". Where the solutions end, a constraint
        "conflicts", or a variable "becomes unbounded".
        """
        return list(self._details.events)

    def value(self, expression: Any, t: float) -> Array:
        """A variable, or any expression in the variables, at t. At a jump, the first side."""
        t = self._reached(t)
        return self._details.vocabulary.value(expression, self._solution.at(t), t)

    def values(self, expression: Any) -> Array:
        """The same at every knot, with both sides of each jump."""
        value, row = self._details.vocabulary.value, self._solution.row
        return np.array([value(expression, row(k), t) for k, t in enumerate(self.knots)])

    def dual(self, constraint: Any, t: float) -> Array:
        """What cvxpy calls its `dual_value`, at t. At a jump, the first side."""
        return self._details.vocabulary.dual(constraint, self._details.duals.at(self._reached(t)))

    def to_frame(self, duals: bool = False) -> pd.DataFrame:
        """A row for each knot, with the objective and each entry of the variables.

        With `duals`, a column for each entry of the constraints instead, and a row for each value
        at which one of those bends or jumps.
        """
        details = self._details
        if checks.flag("duals", duals):
            path, names = details.duals, details.vocabulary.constraints.names
            table = path.rows.toarray()
        else:
            path, names = self._solution, ["objective", *details.vocabulary.variables.names]
            table = np.column_stack([details.objectives, path.rows.toarray()])
        knots = self._listed(path)
        return pd.DataFrame(table[: len(knots)], pd.Index(knots, name=self._parameter), names)

    def plot(self, what: Any = None, ax: "Axes | None" = None, *, against: Any = None) -> "Axes":
        """Draw the variables, an expression, or a constraint's duals.

        `against` is a scalar expression for the horizontal axis, in place of the Parameter.
        """
        from ..drawing.traces import TraceCurves, draw_trace

        vocabulary = self._details.vocabulary
        is_dual = isinstance(what, cp.Constraint) or (
            isinstance(what, str) and not vocabulary.variables.matches(what)
        )
        path = self._details.duals if is_dual else self._solution
        straight = against is None and (is_dual or isinstance(what, str | cp.Variable | None))
        t, points, is_knot = _samples(path, 0 if straight else _POINTS_DRAWN)
        if is_dual:
            entries = vocabulary.constraints.find(what).ravel()
            heights, names = points[:, entries], [vocabulary.constraints.names[k] for k in entries]
        else:
            heights, names = self._heights(what, t, points)
        x, label = t, self._parameter
        if against is not None:
            solutions = np.array([self._solution.at(s) for s in t]) if is_dual else points
            across, labels = self._heights(against, t, solutions)
            if len(labels) != 1:
                raise InputError(f"against must be a scalar, but has {len(labels)} entries")
            x, label = across[:, 0], labels[0]
        is_knot[-1] &= not self._endless
        ending = "" if self.status == "complete" else f"{self._beyond} beyond {t[-1]:.6g}"
        quantity = "dual value" if is_dual else "value"
        return draw_trace(TraceCurves(x, heights, is_knot, names, label, quantity, ending), ax)

    def _heights(self, what: Any, t: Array, points: Array) -> tuple[Array, list[str]]:
        vocabulary = self._details.vocabulary
        if isinstance(what, str | cp.Variable | None):
            names = vocabulary.variables.names
            entries = np.arange(len(names)) if what is None else vocabulary.variables.find(what)
            return points[:, entries.ravel()], [names[k] for k in entries.flat]
        values = np.array(list(map(partial(vocabulary.value, what), points, t)))
        is_objective = isinstance(what, cp.Minimize | cp.Maximize)
        name = "objective" if is_objective else what.label or brief(what)
        return values.reshape(len(t), -1), list(indexed(name, values.shape[1:]))

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write it as JSON, for `penalized.load`. The problem itself is not saved."""
        document = {
            "status": self.status,
            "certificate": write_report(self.certificate),
            "parameter": self._parameter,
            "stop": encode(self._stop),
            "solution": write_piecewise(self._solution),
        }
        saving.save("trace", document | write_details(self._details), file)

    @property
    def _endless(self) -> bool:
        return bool(np.isinf(self._stop)) and self.status == "complete"

    @property
    def _beyond(self) -> str:
        return "not traced" if self.status == "stopped" else self.status

    def _listed(self, path: PiecewiseLinear) -> Array:
        """The last row of an endless path only shows its direction."""
        return path.knots[: -1 if self._endless else None]

    def _reached(self, t: float) -> float:
        t, (first, last) = checks.number("t", t, -np.inf), self._solution.knots[[0, -1]]
        if min(first, last) <= t <= max(first, last):
            return t
        beyond = np.sign(t - last) == np.sign(self._stop - first)
        if beyond and self.status == "infeasible":
            raise SolveError(f"the problem is infeasible beyond {last:.10g}, and so at {t:g}")
        if beyond and self.status == "unbounded":
            raise SolveError(
                f"the problem is unbounded beyond {last:.10g} unless it turns infeasible, so it "
                f"has no solution at {t:g}"
            )
        if beyond and self.status == "stopped" and (self._stop - t) * (t - last) >= 0:
            raise SolveError(f"time_limit stopped the trace at {last:.10g}, before {t:g}")
        if not (beyond and self._endless):
            raise InputError(f"t must be between {first:g} and {self._stop:g}, not {t:g}")
        return t

    def __repr__(self) -> str:
        knots = self.knots
        text = f"Trace: {len(knots)} knots from {knots[0]:.6g} to {knots[-1]:.6g}"
        return text if self.status == "complete" else f"{text}, beyond which it is {self._beyond}"


def read_trace(document: Document) -> Trace:
    """From the content of a file that `Trace.save` wrote."""
    if document["status"] not in _STATUSES:
        raise ValueError(f"its status is {document['status']!r}")
    details = read_details(document)
    solution = read_piecewise(document["solution"], len(details.vocabulary.variables.names))
    if len(details.objectives) != len(solution.knots):
        raise ValueError("it needs an objective for each knot")
    certificate, stop = read_report(document["certificate"]), float(decode(document["stop"]))
    status, parameter = document["status"], document["parameter"]
    return Trace(status, certificate, (), parameter, stop, solution, details)


def _samples(path: PiecewiseLinear, count: int) -> tuple[Array, Array, np.ndarray]:
    """Values of t, the path there, and which are knots. Long pieces get more of the `count`."""
    knots, rows = path.knots, path.rows.toarray()
    lengths = np.abs(np.diff(knots))
    by_length = count * lengths / (lengths.sum() or 1.0)
    each = np.maximum(by_length, count / 2 / len(knots)).astype(int) + 1
    k = np.append(np.repeat(np.arange(len(each)), each), len(each))
    shares = np.concatenate([*(np.arange(n) / n for n in each), [0.0]])
    ahead = np.minimum(k + 1, len(each))
    points = rows[k] + shares[:, None] * (rows[ahead] - rows[k])
    return knots[k] + shares * (knots[ahead] - knots[k]), points, shares == 0
