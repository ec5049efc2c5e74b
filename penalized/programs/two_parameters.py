"""`regions`: the exact solution of a user's own cvxpy problem over two Parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from penalized_solvers import tolerances as tol

from ..arrays import Array
from ..calls import public_call
from ..check.planar import margins
from ..cone.planar import PlanarProgram, Tiles
from ..errors import InputError
from ..solving.planes.tiling import certified_tiles, checked_count, checked_range, why_incomplete
from .critical_regions import PlanarSource, Regions
from .parameters import ParameterValue, read_callback, value_of
from .requirements import NotAffineInParameter, require_problem
from .statement import ProblemStatement

_NOT_AFFINE = "the solution is not affine on polygons, because"


def regions(
    problem: cp.Problem,
    ranges: Mapping[cp.Parameter, Sequence[float]],
    *,
    max_regions: int | None = None,
    time_limit: float | None = None,
) -> Regions:
    """Find the exact solution of an LP or QP for all values of two Parameters in a box.

    This is multiparametric programming. The box falls into convex polygons, the critical regions.
    On each, the solution and its duals are affine in the Parameters, or else the problem is
    infeasible or unbounded. Every polygon is checked, and so is that they cover the box.

    Parameters
    ----------
    problem : cvxpy.Problem
        A continuous, convex LP or QP. It is left unchanged.
    ranges : mapping of cvxpy.Parameter to (float, float)
        The two scalar Parameters, each with its least and its greatest value. They may enter the
        linear cost, the right-hand sides and the variables' bounds, affinely. Other Parameters keep
        their current values, and a CallbackParam follows these two.
    max_regions : int, optional
        Stop after this many polygons.
    time_limit : float, optional
        The seconds after which to stop. Either limit keeps the polygons that have been certified,
        and ``certificate.complete`` is then False.

    Returns
    -------
    Regions
        The `polygons`, and the `status`, `value` and `dual` at any point of the box.

    Raises
    ------
    InputError
        If the problem is not a convex LP or QP, a Parameter enters its matrices, or a range is not
        valid.
    SolveError
        If no engine's polygons can be certified, or the time passes before the first is.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import penalized as pz
    >>> x, a, cap = cp.Variable(), cp.Parameter(), cp.Parameter()
    >>> problem = cp.Problem(cp.Minimize((x - a) ** 2), [x >= 0, x <= cap])
    >>> clipped = pz.regions(problem, {a: (-1, 3), cap: (-1, 2)})
    >>> clipped
    Regions: 3 optimal and 1 infeasible polygons
    >>> float(clipped.value(x, (2.5, 1.5)).round(9)), clipped.status((0, -0.5))
    (1.5, 'infeasible')
    """
    parameters, box = _checked_box(problem, ranges)
    most_regions = checked_count(max_regions)
    domain = np.column_stack([box[0, [0, 1, 1, 0]], box[1, [0, 0, 1, 1]]])
    with public_call("Exploring", time_limit, goal="any polygon was certified") as attempts_made:
        statement = _statement(problem, parameters, box)
        program = _planar_program(statement, parameters)
        tiles, report = certified_tiles(program, domain, most_regions)
        if not report.complete:
            report = report.noting(why_incomplete(tiles.explored, most_regions))
    notes = _callback_notes(
        problem, statement, parameters, np.vstack([tiles.vertices, tiles.centres])
    )
    return Regions(
        report.noting(*notes),
        tuple(attempts_made),
        tuple(_value_over(parameter, parameters, box) for parameter in parameters),
        box,
        _in_own_terms(statement, program, domain, tiles),
        statement.vocabulary,
        PlanarSource(statement, program, tiles),
    )


def _checked_box(
    problem: cp.Problem, ranges: Mapping[cp.Parameter, Sequence[float]]
) -> tuple[list[cp.Parameter], Array]:
    """Return the two Parameters, and a row with the range of each, which keeps to its sign."""
    require_problem(problem)
    if not isinstance(ranges, Mapping) or len(ranges) != 2:
        raise InputError(
            "ranges must map two Parameters to their ranges, as {a: (0, 1), b: (-5, 5)} does. For "
            "one Parameter, use trace"
        )
    box = []
    for parameter, ends in ranges.items():
        if not isinstance(parameter, cp.Parameter) or parameter.size != 1:
            raise InputError(
                f"each key of ranges must be a scalar cvxpy Parameter, not {parameter!r}"
            )
        if isinstance(parameter, cp.CallbackParam):
            raise InputError(
                f"{parameter.name()} is a CallbackParam: give the Parameter that it reads"
            )
        low = 0 if parameter.is_nonneg() else -np.inf
        high = 0 if parameter.is_nonpos() else np.inf
        box.append(checked_range(parameter.name(), ends, low, high))
    return list(ranges), np.array(box)


def _value_over(parameter: cp.Parameter, pair: list[cp.Parameter], box: Array) -> ParameterValue:
    """Return a Parameter's value in terms of the two that move. A callback is read at corners."""
    name = parameter.name()
    shape = parameter.shape
    if isinstance(parameter, cp.CallbackParam):
        corners = box[[0, 1], [[0, 0], [1, 0], [0, 1]]]
        first, *others = (_read(parameter, pair, corner) for corner in corners)
        rate = np.array([(v - first) / (b - a) for v, (a, b) in zip(others, box, strict=True)])
        return ParameterValue(name, first - np.tensordot(box[:, 0], rate, 1), rate, parameter.id)
    rate = np.array([np.full(shape, float(parameter is one)) for one in pair])
    origin = np.zeros(shape) if rate.any() else value_of(parameter, None).origin
    return ParameterValue(name, origin, rate, parameter.id)


def _read(callback: cp.CallbackParam, pair: list[cp.Parameter], point: Array) -> Array:
    return read_callback(callback, list(zip(pair, point, strict=True)))


def _statement(problem: cp.Problem, pair: list[cp.Parameter], box: Array) -> ProblemStatement:
    """Compile the problem. Raises InputError unless it is a convex LP or QP in both Parameters."""
    values = tuple(_value_over(parameter, pair, box) for parameter in problem.parameters())
    for k, parameter in enumerate(pair):
        if not any(value.rate[k].any() for value in values):
            raise InputError(f"the Parameter {parameter.name()} does not appear in the problem")
    try:
        statement = ProblemStatement(problem, values=values)
    except NotAffineInParameter as error:
        names = " or ".join(parameter.name() for parameter in pair)
        raise InputError(f"{_NOT_AFFINE} {error.reason(names)}") from None
    if not statement.canonical.cones.polyhedral:
        kinds = " and ".join(statement.canonical.cones.names)
        raise InputError(
            f"the problem is not an LP or QP: `{statement.nonlinear_part}` needs {kinds} cones"
        )
    if statement.nearly_convex:
        raise InputError(
            "the matrix of a quad_form is not semidefinite, though it nearly is, and regions "
            "needs a convex problem. If it is F'F, write cp.sum_squares(F @ x)"
        )
    return statement


def _planar_program(statement: ProblemStatement, pair: list[cp.Parameter]) -> PlanarProgram:
    """Return the programs over the plane. Raises InputError if a Parameter enters a matrix."""
    values = np.hstack(
        [
            np.vstack([value.origin.ravel(), value.rate.reshape(2, -1)])
            for value in statement.parameters
            if value.moves
        ]
    )
    if (program := PlanarProgram.of(statement.canonical, values)) is None:
        names = [
            parameter.name()
            for parameter, rate in zip(pair, values[1:], strict=True)
            if PlanarProgram.of(statement.canonical, np.array([values[0], rate, rate])) is None
        ]
        raise InputError(
            f"{_NOT_AFFINE} a matrix depends on {' and '.join(names)}: a Parameter may not "
            "multiply a quadratic term or a constraint's coefficients"
        )
    return program


def _in_own_terms(
    statement: ProblemStatement, program: PlanarProgram, domain: Array, tiles: Tiles
) -> Tiles:
    """Return the polygons with laws for the variables, the duals, and each ray's margin."""
    canonical, table = statement.canonical, statement.table
    # An entry without a row reads some other column, times zero.
    columns = np.append(canonical.positions, len(program.origin.c) + table.rows.clip(0))
    scales = np.append(canonical.variable_scales, table.pick(canonical.row_scales))
    margin = sparse.csr_array(margins(program, domain, tiles)[:, None])
    laws = sparse.hstack([tiles.reading(columns, scales).laws, margin], format="csr")
    laws.eliminate_zeros()
    return replace(tiles, laws=laws)


def _callback_notes(
    problem: cp.Problem, statement: ProblemStatement, pair: list[cp.Parameter], points: Array
) -> list[str]:
    """Test that each CallbackParam is affine at some points, and note that this is assumed."""
    notes = []
    for parameter, value in zip(problem.parameters(), statement.parameters, strict=True):
        if isinstance(parameter, cp.CallbackParam):
            terms = np.abs(value.origin) + np.tensordot(
                np.abs(points).max(axis=0), abs(value.rate), 1
            )
            for point in points:
                error = np.abs(_read(parameter, pair, point) - value.at(point))
                if (error > tol.SAME_FUNCTION * terms).any():
                    raise InputError(f"{_NOT_AFFINE} the CallbackParam {value.name} is not affine")
            notes.append(
                f"The CallbackParam {value.name} is taken to be affine, as it is at each polygon's "
                "vertices and centre."
            )
    return notes
