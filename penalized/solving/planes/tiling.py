"""Solve an LP or QP with two parameters all over a convex polygon, and have the answer checked.

The algorithm is `penalized_solvers.simplex.parametric.covering`. This file makes each of its two
degrees of effort an engine of the solve loop.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_problems.core import checks
from penalized_solvers import deadlines
from penalized_solvers.simplex.parametric import Effort
from penalized_solvers.simplex.parametric.covering import Allowance, Patch, cover
from penalized_solvers.tolerances import NARROWEST_RANGE

from ... import limits
from ...arrays import Array
from ...check import Report
from ...check.extent import OUT_OF_TIME
from ...check.planar import tiles_report
from ...cone.planar import PlanarProgram, Tiles, units_of
from ...errors import InputError
from ..conic.pivoting import as_program
from ..paths.parametric import EFFORTS
from ..run import Engine, always, first_certified


class _PlaneProblem(NamedTuple):
    program: PlanarProgram
    domain: Array
    most_regions: float


def checked_range(name: str, ends: object, low: float = -np.inf, high: float = np.inf) -> Array:
    """Return a user's range for one of the two parameters, with its lesser end first."""
    if not isinstance(ends, tuple | list | np.ndarray) or np.shape(np.array(ends, object)) != (2,):
        raise InputError(f"the range of {name} must be a pair (low, high), not {ends!r}")
    first, last = sorted(checks.number(f"each end of {name}", end, low, high) for end in ends)
    if not last - first > NARROWEST_RANGE * max(abs(first), abs(last)):
        raise InputError(
            f"the range of {name}, from {first:.12g} to {last:.12g}, is too narrow: its length "
            f"must exceed {NARROWEST_RANGE:g} of its ends. To fix one parameter, use trace or path"
        )
    return np.array([first, last])


def checked_count(max_regions: int | None) -> float:
    """Return the user's `max_regions`, which is infinite if it was not given."""
    return math.inf if max_regions is None else checks.whole_number("max_regions", max_regions, 1)


def certified_tiles(
    program: PlanarProgram, domain: Array, most_regions: float
) -> tuple[Tiles, Report]:
    """Return polygons that tile the domain, of which at most `most_regions` are explored.

    At the time limit the rest is left unexplored, or if the work has not begun OutOfTime is raised.
    Raises SolveError if no engine's polygons can be certified.
    """
    what = "the count of unknowns and constraints over two parameters"
    size = sum(program.origin.A.shape)
    limits.require_at_most(size, limits.PIVOTING, what, "Solve it at chosen values instead")
    _, tiles, report = first_certified(
        _ENGINES,
        _PlaneProblem(program, domain, most_regions),
        lambda problem, tiles: tiles_report(problem.program, problem.domain, tiles),
        # The number of regions is not known in advance, so no budget of time would be fair.
        seconds=math.inf,
        explain="no engine's polygons could be certified. {}.".format,
    )
    return tiles, report


def why_incomplete(count: int, most_regions: float, failure: str = "") -> str:
    """Return the note that says which limit, or what failure, left some of the plane unexplored."""
    try:
        deadlines.check()
        reason = "max_regions was reached." if most_regions < math.inf else "memory is short."
    except deadlines.OutOfTime:
        reason = OUT_OF_TIME
    return f"The plane is incomplete, with {count} polygons certified: {failure or reason}"


def _pivot_over(problem: _PlaneProblem, effort: Effort) -> Iterator[Tiles]:
    """Yield the polygons. They are found with each parameter scaled to a magnitude of about 1."""
    (origin, dc, db), domain, most_regions = problem
    units = units_of(domain)
    program = as_program(origin, units[:, None] * dc, units[:, None] * db)
    corners = list(map(tuple, (domain / units).tolist()))
    patches = cover(program, corners, effort, Allowance(most_regions, limits.memory()))
    # Where bases overlap, one region may have been left as several polygons.
    explored = [k for k, patch in enumerate(patches) if patch.law is not None]
    for k in explored[int(min(most_regions, len(explored))) :]:
        patches[k] = Patch(patches[k].polygon, None)
    if not explored:
        deadlines.check()
    yield _as_tiles(patches, units, 2 * len(origin.c) + len(origin.b))


def _as_tiles(patches: list[Patch], units: Array, width: int) -> Tiles:
    """Return the patches in the parameters' own units, with each law's value at its centre."""
    polygons = [np.array(polygon) for polygon, _ in patches]
    counts = np.zeros(len(patches), np.int64)
    columns, values = [np.empty(0, np.int64)], [np.empty(0)]
    for k, (_, law) in enumerate(patches):
        if law is not None:
            value, slopes = law.values[0], law.values[1:]
            centre = polygons[k].sum(axis=0) / len(polygons[k])
            values += [value + (centre - law.point) @ slopes, *(slopes / units[:, None])]
            columns += [law.columns] * 3
            counts[k] = len(law.columns)
    starts = np.append(0, np.cumsum(np.repeat(counts, 3)))
    entries = np.concatenate(values), np.concatenate(columns), starts
    laws = sparse.csr_array(entries, shape=(3 * len(patches), width))
    laws.eliminate_zeros()
    statuses = [law.status if law else "unexplored" for _, law in patches]
    return Tiles.of([polygon * units for polygon in polygons], statuses, laws)


_ENGINES = tuple(
    Engine[_PlaneProblem, Tiles](name, always, partial(_pivot_over, effort=effort))
    for name, effort in EFFORTS.items()
    if effort is not Effort.PRECISE
)
