"""What `trace` returns."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from penalized_problems.core import checks
from penalized_problems.core.trees import brief
from penalized_solvers import tolerances as tol

from ..arrays import Array, Mask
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
from .names import Dual, Key, Quantity, indexed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A curve that is not straight between knots is drawn through about this many points.
_POINTS_DRAWN = 200
_STATUSES = ("complete", "infeasible", "unbounded", "stopped")


@dataclass(frozen=True, repr=False, eq=False)
class Trace:
    """The solution of a cvxpy problem, and its duals, as piecewise-linear functions of a Parameter.

    `trace` returns one. Wherever a variable or a constraint is asked for, its name or the name of
    one entry will do. A trace on a `grid` has the solution at its knots only.

    Attributes
    ----------
    status : str
        "complete" if the whole range was traced. "infeasible" or "unbounded" if the solutions end
        at the last knot, and "stopped" if `time_limit` passed there.
    certificate : Report
        The checker's verdict on every knot and on every segment between knots unless the trace is
        on a grid.
    attempts : tuple of Attempt
        The engines that were tried, in order. It is empty in a trace that was loaded from a file.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import penalized as pz
    >>> x, t = cp.Variable(name="x"), cp.Parameter(name="t")
    >>> cap = (x <= 2).set_label("cap")
    >>> path = pz.trace(cp.Problem(cp.Minimize((x - t) ** 2 / 2), [cap]), t, 0, 5)
    >>> path
    Trace: 3 knots from 0 to 5
    >>> path.values(x).tolist(), float(path.dual(cap, 5)), str(path.events[0])
    ([0.0, 2.0, 2.0], 3.0, '2: cap binds')
    """

    status: str
    certificate: Report
    attempts: tuple[Attempt, ...]
    _parameter: str
    _stop: float
    _solution: PiecewiseLinear
    _details: LazyDetails | LoadedDetails
    _is_grid: bool = False

    @property
    def knots(self) -> Array:
        """The two ends, and each value at which a variable's slope changes.

        A jump is a repeated knot. On a grid, the knots are the values that were solved.
        """
        return self._listed_knots(self._solution).copy()

    @property
    def events(self) -> list[TraceEvent]:
        """What happens after the start, in order: each has `at`, `name` and `kind`.

        A constraint "binds" or "stops binding", and a variable "leaves zero" or "reaches zero". At
        any other knot the solution "bends" or "jumps". Where the solutions end, a constraint
        "conflicts", or a variable "becomes unbounded". A trace on a grid does not know where things
        happen, and raises InputError.
        """
        if self._is_grid:
            raise InputError("a trace on a grid has no events: compare the rows of to_frame()")
        return list(self._details.events)

    def value(self, expression: Quantity, t: ArrayLike) -> Array:
        """Evaluate a variable, or any expression in the variables, at the solution for some t.

        Parameters
        ----------
        expression : cvxpy.Expression, cvxpy objective or str
            What to evaluate, or the name of a variable or of one entry.
        t : float or array_like
            The value of the Parameter. The axes of an array come first in the result.

        Returns
        -------
        ndarray
            The value, in the expression's shape. At a jump it is that of the side reached first.

        Raises
        ------
        InputError
            If t is outside the range that was asked for, or the expression is not the problem's.
        SolveError
            If the trace ends before t.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x, t = cp.Variable(name="x"), cp.Parameter(name="t")
        >>> cap = x <= 2
        >>> path = pz.trace(cp.Problem(cp.Minimize((x - t) ** 2 / 2), [cap]), t, 0, 5)
        >>> float(path.value(x, 1.5))
        1.5
        """
        value = self._details.vocabulary.value
        return _for_each(t, lambda s: value(expression, self._solution.at(s), s), self._covered)

    def values(self, expression: Quantity) -> Array:
        """Evaluate a variable, or any expression in the variables, at every knot.

        Parameters
        ----------
        expression : cvxpy.Expression, cvxpy objective or str
            What to evaluate, or the name of a variable or of one entry.

        Returns
        -------
        ndarray
            Its first axis follows `knots`, so it holds both sides of each jump.

        Raises
        ------
        InputError
            If the expression holds a variable that is not the problem's, or the name is unknown.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x, t = cp.Variable(name="x"), cp.Parameter(name="t")
        >>> cap = x <= 2
        >>> path = pz.trace(cp.Problem(cp.Minimize((x - t) ** 2 / 2), [cap]), t, 0, 5)
        >>> path.knots.tolist(), path.values(x).tolist()
        ([0.0, 2.0, 5.0], [0.0, 2.0, 2.0])
        """
        value = self._details.vocabulary.value
        row = self._solution.row
        return np.array([value(expression, row(k), t) for k, t in enumerate(self.knots)])

    def dual(self, constraint: Key, t: ArrayLike) -> Dual:
        """Return a constraint's multipliers at some t, which cvxpy calls its `dual_value`.

        Parameters
        ----------
        constraint : cvxpy.Constraint or str
            The constraint, its label, or the name of one entry.
        t : float or array_like
            The value of the Parameter. The axes of an array come first in the result.

        Returns
        -------
        ndarray
            The multipliers, in the constraint's shape and with cvxpy's signs. At a jump they are
            those of the side reached first.

        Raises
        ------
        InputError
            If t is outside the range that was asked for, or the constraint is not the problem's.
        SolveError
            If the trace ends before t.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x, t = cp.Variable(name="x"), cp.Parameter(name="t")
        >>> cap = x <= 2
        >>> path = pz.trace(cp.Problem(cp.Minimize((x - t) ** 2 / 2), [cap]), t, 0, 5)
        >>> float(path.dual(cap, 5))
        3.0
        """
        dual = self._details.vocabulary.dual
        duals = self._details.duals
        return _for_each(t, lambda s: dual(constraint, duals.at(s)), self._covered)

    def to_frame(self, duals: bool = False) -> pd.DataFrame:
        """Tabulate the solution or the duals at their knots.

        Parameters
        ----------
        duals : bool, default False
            Whether to tabulate the multipliers, which have knots of their own.

        Returns
        -------
        DataFrame
            A row for each knot. The columns are the objective and each entry of the variables, or
            with `duals` each entry of the constraints.

        Raises
        ------
        InputError
            If `duals` is not True or False.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x, t = cp.Variable(name="x"), cp.Parameter(name="t")
        >>> cap = x <= 2
        >>> path = pz.trace(cp.Problem(cp.Minimize((x - t) ** 2 / 2), [cap]), t, 0, 5)
        >>> path.to_frame()["objective"].tolist()
        [0.0, 0.0, 4.5]
        """
        details = self._details
        if checks.flag("duals", duals):
            path = details.duals
            names = details.vocabulary.constraints.names
            table = path.rows.toarray()
        else:
            path = self._solution
            names = ["objective", *details.vocabulary.variables.names]
            table = np.column_stack([details.objectives, path.rows.toarray()])
        knots = self._listed_knots(path)
        return pd.DataFrame(table[: len(knots)], pd.Index(knots, name=self._parameter), names)

    def plot(
        self,
        what: Quantity | cp.Constraint | None = None,
        ax: "Axes | None" = None,
        *,
        against: Quantity | None = None,
    ) -> "Axes":
        """Draw the variables, an expression, or a constraint's duals along the trace.

        Parameters
        ----------
        what : cvxpy.Expression, cvxpy objective, cvxpy.Constraint or str, optional
            What to draw, with a line for each entry. The default is all variables.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        against : cvxpy.Expression or str, optional
            A scalar for the horizontal axis, in place of the Parameter.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If `what` is not part of the problem, or `against` is not a scalar.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x, t = cp.Variable(name="x"), cp.Parameter(name="t")
        >>> cap = x <= 2
        >>> path = pz.trace(cp.Problem(cp.Minimize((x - t) ** 2 / 2), [cap]), t, 0, 5)
        >>> ax = path.plot(cap)  # the multiplier of the constraint, against t
        """
        from ..drawing.traces import TraceCurves, draw_trace

        vocabulary = self._details.vocabulary
        is_dual = isinstance(what, cp.Constraint) or (
            isinstance(what, str) and not vocabulary.variables.matches(what)
        )
        path = self._details.duals if is_dual else self._solution
        is_straight = against is None and (is_dual or isinstance(what, str | cp.Variable | None))
        t, points, is_knot = _samples(path, 0 if is_straight or self._is_grid else _POINTS_DRAWN)
        if is_dual:
            entries = vocabulary.constraints.find(what).ravel()
            heights = points[:, entries]
            names = [vocabulary.constraints.names[k] for k in entries]
        else:
            heights, names = self._heights(what, t, points)
        x = t
        label = self._parameter
        if against is not None:
            solutions = np.array([self._solution.at(s) for s in t]) if is_dual else points
            horizontal_values, labels = self._heights(against, t, solutions)
            if len(labels) != 1:
                raise InputError(f"against must be a scalar, but has {len(labels)} entries")
            x, label = horizontal_values[:, 0], labels[0]
        is_knot[-1] &= not self._has_final_ray
        ending = "" if self.status == "complete" else f"{self._end_description} beyond {t[-1]:.6g}"
        quantity = "dual value" if is_dual else "value"
        return draw_trace(TraceCurves(x, heights, is_knot, names, label, quantity, ending), ax)

    def _heights(self, what: Quantity | None, t: Array, points: Array) -> tuple[Array, list[str]]:
        """Return a column of values and a name for each entry of what is to be drawn."""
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
        """Write the trace to a JSON file, for `penalized.load`. The problem itself is not saved.

        Parameters
        ----------
        file : str or path
            Where to write. An existing file is replaced.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x, t = cp.Variable(name="x"), cp.Parameter(name="t")
        >>> cap = x <= 2
        >>> path = pz.trace(cp.Problem(cp.Minimize((x - t) ** 2 / 2), [cap]), t, 0, 5)
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path.save(f"{folder}/trace.json")
        ...     pz.load(f"{folder}/trace.json")
        Trace: 3 knots from 0 to 5
        """
        document = {
            "status": self.status,
            "certificate": write_report(self.certificate),
            "parameter": self._parameter,
            "stop": encode(self._stop),
            "solution": write_piecewise(self._solution),
        }
        # A release that knows no grids must refuse the file, and not join its points by lines.
        kind = "grid trace" if self._is_grid else "trace"
        saving.save(kind, document | write_details(self._details), file)

    @property
    def _has_final_ray(self) -> bool:
        """Whether the last segment goes on to infinity."""
        return bool(np.isinf(self._stop)) and self.status == "complete"

    @property
    def _end_description(self) -> str:
        """The words for what lies beyond the last knot of an incomplete trace."""
        return "not traced" if self.status == "stopped" else self.status

    def _listed_knots(self, path: PiecewiseLinear) -> Array:
        """Return the knots, without the last row if that only gives the final ray's direction."""
        return path.knots[: -1 if self._has_final_ray else None]

    def _covered(self, t: float) -> float:
        """Return t if the trace has a solution there. Otherwise raise an error that says why."""
        t = checks.number("t", t, -np.inf)
        first, last = self._solution.knots[[0, -1]]
        if self._is_grid:
            return self._on_grid(t)
        if min(first, last) <= t <= max(first, last):
            return t
        is_beyond_end = np.sign(t - last) == np.sign(self._stop - first)
        if is_beyond_end and self.status == "infeasible":
            raise SolveError(f"the problem is infeasible beyond {last:.10g}, and so at {t:g}")
        if is_beyond_end and self.status == "unbounded":
            raise SolveError(
                f"the problem is unbounded beyond {last:.10g} unless it turns infeasible, so it "
                f"has no solution at {t:g}"
            )
        if is_beyond_end and self.status == "stopped" and (self._stop - t) * (t - last) >= 0:
            raise SolveError(f"time_limit stopped the trace at {last:.10g}, before {t:g}")
        if not (is_beyond_end and self._has_final_ray):
            raise InputError(f"t must be between {first:g} and {self._stop:g}, not {t:g}")
        return t

    def _on_grid(self, t: float) -> float:
        """Return the value of the grid that t is, but for rounding. Otherwise raise an error."""
        knots = self._solution.knots
        nearest = float(knots[np.argmin(np.abs(knots - t))])
        if abs(nearest - t) <= tol.NEGLIGIBLE * abs(t) + tol.SUM_NOISE * np.abs(knots).max():
            return nearest
        if self.status != "complete" and (t - knots[-1]) * (self._stop - t) >= 0:
            raise SolveError(f"the trace ends at {knots[-1]:.10g}, before {t:g}: see its status")
        raise InputError(
            f"the trace has solutions on its grid only, and the nearest to {t:g} is {nearest:.10g}"
        )

    def __repr__(self) -> str:
        knots = self.knots
        kind = "points" if self._is_grid else "knots"
        text = f"Trace: {len(knots)} {kind} from {knots[0]:.6g} to {knots[-1]:.6g}"
        if self.status == "complete":
            return text
        return f"{text}, beyond which it is {self._end_description}"


def read_trace(document: Document, is_grid: bool = False) -> Trace:
    """Rebuild a trace from the content of its file. Users call `penalized.load`, which calls this.

    Parameters
    ----------
    document : dict
        The `content` of the file, whose keys docs/programs.md lists.
    is_grid : bool, default False
        Whether the file's kind is "grid trace".

    Returns
    -------
    Trace
        The trace, with no `attempts`.

    Raises
    ------
    ValueError, KeyError
        If the content is not as `Trace.save` wrote it.
    """
    if document["status"] not in _STATUSES:
        raise ValueError(f"its status is {document['status']!r}")
    details = read_details(document)
    solution = read_piecewise(document["solution"], len(details.vocabulary.variables.names))
    if len(details.objectives) != len(solution.knots):
        raise ValueError("it needs an objective for each knot")
    certificate = read_report(document["certificate"])
    stop = float(decode(document["stop"]))
    status, parameter = document["status"], document["parameter"]
    return Trace(status, certificate, (), parameter, stop, solution, details, is_grid)


def _for_each(t: ArrayLike, at: Callable[[float], Any], checked: Callable[[Any], float]) -> Any:
    """Return `at` of one t, or of each in an array. Lists of arrays are stacked part by part."""
    if np.ndim(t) == 0:
        return at(checked(t.item() if isinstance(t, np.ndarray) else t))
    if not np.size(t):
        raise InputError("t is empty")
    results = [at(checked(s)) for s in np.ravel(t).tolist()]

    def stacked(parts: Sequence[Array]) -> Array:
        return np.reshape(parts, (*np.shape(t), *parts[0].shape))

    if isinstance(results[0], list):
        return [stacked(parts) for parts in zip(*results, strict=True)]
    return stacked(results)


def _samples(path: PiecewiseLinear, count: int) -> tuple[Array, Array, Mask]:
    """Return about `count` values of t and the knots, the path's points there, and which are knots.

    A long segment gets more of the values than a short one.
    """
    knots = path.knots
    rows = path.rows.toarray()
    lengths = np.abs(np.diff(knots))
    counts_by_length = count * lengths / (lengths.sum() or 1.0)
    counts = np.maximum(counts_by_length, count / 2 / len(knots)).astype(int) + 1
    k = np.append(np.repeat(np.arange(len(counts)), counts), len(counts))
    fractions = np.concatenate([*(np.arange(n) / n for n in counts), [0.0]])
    next_knots = np.minimum(k + 1, len(counts))
    points = rows[k] + fractions[:, None] * (rows[next_knots] - rows[k])
    return knots[k] + fractions * (knots[next_knots] - knots[k]), points, fractions == 0
