"""Find the responses on a line at which a method makes the same selection, by parametric pivoting.

Given the part of y that is independent of a tested estimate, y lies on a line  y + t d,  on which
t is the change in that estimate. If the method's problem is an LP or a QP, then moving y changes
only a right-hand side. So the solution is piecewise linear in t, and the parametric simplex method
traces it over the whole line. The checker verifies every vertex and edge. The edges on which the
observed columns are selected make up the set to which the estimate is truncated.

References
----------
Le Duy and Takeuchi (2022), "More powerful conditional selective inference for generalized lasso by
parametric programming", Journal of Machine Learning Research 23.
"""

from collections.abc import Iterator

import numpy as np

from penalized_problems.core import Convex, Method
from penalized_solvers import deadlines
from penalized_solvers.common import Stalled
from penalized_solvers.tolerances import NEGLIGIBLE, TIE_TOL

from ..arrays import Array
from ..cone import CanonicalForm, ParametricProgram
from ..data import Data, design
from ..declarations import declared, stated
from ..declarations.shifting import reads_response, with_shifted_response
from ..errors import InputError, SolveError
from ..solving.paths.general import NotPiecewiseLinear, require_traceable
from ..solving.paths.parametric import Vertices, trace_parametric
from ..solving.points.compiled import require_declarable
from .truncated import Truncation


def require_fixed_problem(method: Method, data: Data) -> Convex:
    """Return the method, if it is one convex problem in which y is only the response."""
    if not isinstance(method, Convex):
        raise _untraceable(method, "it is not one convex problem")
    if data.gave_pilot:
        raise _untraceable(method, "its weights come from a first fit to y")
    if reads_response(method, data):
        raise _untraceable(method, "it computes with y itself, and not only with the residual")
    return method


def _untraceable(method: Method, reason: str) -> InputError:
    return InputError(
        f"selective intervals need a method that can be traced in y, and {stated(method)} cannot "
        f"be: {reason}. multi_split gives p-values for any method"
    )


class LineInResponse:
    """A method's LP or QP at one lam, compiled once for all the lines along which y will move."""

    def __init__(self, method: Convex, data: Data, lam: float) -> None:
        require_declarable(method, data)
        declaration = declared(method, data, lam)
        problem, equation = with_shifted_response(method, data, declaration)
        parameter = declaration.parameter
        self._canonical = CanonicalForm(
            problem, parameter, declaration.unknowns[:1], parameter.value
        )
        self._origin = origin = self._canonical.at(parameter.value)
        try:
            require_traceable(ParametricProgram(origin, 0 * origin.c, 0 * origin.b), "y")
        except NotPiecewiseLinear as reason:
            raise _untraceable(method, str(reason)) from None
        except InputError:
            raise _untraceable(method, "its LP or QP is too large to pivot on") from None
        self._method, self._data = method, data
        self._X = declaration.model.X
        self._rows = self._canonical.rows[equation.id]

    def require_no_twin(self, beta: Array) -> None:
        """Refuse a selected column that has an unselected multiple.

        Either could then be selected, and the tracer need not choose as the solver would.
        """
        squares = self._data.squares
        active = np.flatnonzero(beta)
        products = design.dense(squares.X[:, active]).T @ squares.X
        cosines = np.abs(products) / np.outer(squares.safe_norms[active], squares.safe_norms)
        for k, j in np.argwhere((cosines > 1 - TIE_TOL) & (beta == 0))[:1]:
            first, second = map(self._data.features.name, (active[k], j))
            raise InputError(
                f"the column {second!r} is a multiple of the selected {first!r}, so the selection "
                "may not be unique. Leave one of them out"
            )

    def truncation(self, beta: Array, step: Array, signs: bool) -> Truncation:
        """Return the t for which  y + t X step  selects the nonzero columns of beta.

        With `signs`, the coefficients must also have the signs of beta.
        """
        origin = self._origin
        db = np.zeros(len(self._origin.b))
        active = np.flatnonzero(step)
        direction = design.dense(self._X[:, active]) @ step[active]
        db[self._rows] = direction * self._canonical.row_scales[self._rows]
        down, up = (
            self._stretches(ParametricProgram(origin, 0 * origin.c, side * db), beta, signs)
            for side in (-1.0, 1.0)
        )
        if not (down and up and down[0][0] == up[0][0] == 0):
            raise InputError(
                f"the selection of {stated(self._method)} changes with the least change in y: "
                "its solution is not unique, or lam is at a knot of its path. Remove dependent "
                "columns, or change lam a little"
            )
        others = [*((-end, -start) for start, end in down[1:]), *up[1:]]
        return Truncation(down[0][1], up[0][1], others)

    def _stretches(
        self, program: ParametricProgram, beta: Array, signs: bool
    ) -> list[tuple[float, float]]:
        """Return the longest intervals of t >= 0 on which the selection is that of beta."""
        stretches = [(0.0, 0.0)]
        for start, end in self._matching_edges(self._traced(program), beta, signs):
            if _is_gap(stretches[-1][1], start):
                stretches.append((start, end))
            else:
                stretches[-1] = stretches[-1][0], end
        return [stretch for stretch in stretches if _is_gap(*stretch)]

    def _matching_edges(
        self, path: Vertices, beta: Array, signs: bool
    ) -> Iterator[tuple[float, float]]:
        """Yield each edge, or part of an edge, on which the selection is that of beta."""
        betas = path.x * self._canonical.variable_scales
        t = path.t.tolist()
        betas *= self._data.squares.significant(betas)
        supports = (betas[:-1] != 0) | (betas[1:] != 0)
        for k in np.flatnonzero((supports == (beta != 0)).all(axis=1)):
            is_endless = path.status == "complete" and k == len(t) - 2
            start = t[k]
            end = np.inf if is_endless else t[k + 1]
            if signs and start < end:
                start, end = _with_signs(np.sign(beta), betas[k], betas[k + 1], t[k], t[k + 1], end)
            if start < end:
                yield start, end

    def _traced(self, program: ParametricProgram) -> Vertices:
        """Return the certified path for t >= 0. It ends early only where no solution exists."""
        try:
            path = trace_parametric(program, 0.0, np.inf, self._canonical.positions)
        except Stalled as error:
            raise SolveError(f"{stated(self._method)} could not be traced in y. {error}") from None
        if path.status == "stopped":
            raise deadlines.OutOfTime
        return path


def _is_gap(start: float, end: float) -> bool:
    """Return whether two values of t, in standard errors, differ by more than rounding error."""
    return end - start > NEGLIGIBLE * max(start, 1.0)


def _with_signs(
    signs: Array, first: Array, last: Array, start: float, known: float, end: float
) -> tuple[float, float]:
    """Return the part of an edge on which the coefficients have these signs. It may be empty.

    They are `first` at t = `start` and `last` at t = `known`, and the edge goes on to `end`. A
    coefficient whose penalty is differentiable at zero can pass through zero within an edge.
    """
    values, changes = signs * first, signs * (last - first)
    moves = np.abs(changes) > NEGLIGIBLE * np.abs(values)
    if (values[~moves] < 0).any():
        return end, end
    zeros = start - values[moves] / changes[moves] * (known - start)
    rises = changes[moves] > 0
    return float(zeros[rises].max(initial=start)), float(zeros[~rises].min(initial=end))
