"""Sensitivity analysis of a scaled LP or QP: ranges, one-sided prices, and uniqueness.

`check.sensitivity` poses each question as the extent of one coordinate in a polyhedron, and judges
the answer. Here the answers are found: by a few pivots from one basis, and failing that by solving
an LP with the usual engines. What cannot be proved, or is not reached in time, is NaN.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from penalized_solvers import deadlines
from penalized_solvers.simplex.extents import Extents, Extremum, Vector

from ..arrays import Array, Indices, Mask
from ..check.sensitivity import OptimalFace, Polyhedron, Proofs, proved_extents
from ..cone import ConeProgram, Cones
from ..errors import SolveError
from ..solving.conic import ConeRequest, solve_cone_program
from ..solving.conic.backends import highs_lp, run_highs

#: The coordinates whose columns are computed together, and whose proofs are checked together.
_BATCH = 256
#: After this many LPs have failed to decide their questions, no more are tried.
_MOST_FAILURES = 5
_SIGNS = np.array([-1.0, 1.0])


def cost_ranges(face: OptimalFace, columns: Indices) -> Array:
    """Return how far each cost can fall and rise while the active rows stay active."""
    if not len(columns):
        return np.empty((0, 2))
    changes = face.cost_changes()
    return -face.program.typical.dual * intervals(changes, changes.first_shift + columns)[:, ::-1]


def limit_ranges(face: OptimalFace, rows: Indices) -> Array:
    """Return how far each entry of b can fall and rise while zero multipliers stay zero."""
    if not len(rows):
        return np.empty((0, 2))
    changes = face.limit_changes()
    first = changes.M.shape[1] - len(face.binding)
    return face.program.typical.primal * intervals(changes, first + rows)


def multiplier_ranges(face: OptimalFace, rows: Indices) -> Array:
    """Return how far the multiplier of each row can fall and rise, and still be optimal."""
    ranges = np.zeros((len(rows), 2))
    is_active = face.binding[rows]
    if is_active.any():
        places = (np.cumsum(face.binding) - 1)[rows[is_active]]
        ranges[is_active] = face.program.typical.dual * intervals(face.multiplier_changes(), places)
    return ranges


def can_move(directions: Polyhedron) -> bool | None:
    """Return whether a cone's last coordinate can be nonzero, or None if that is undecided."""
    last = directions.M.shape[1] - 1
    is_decided = True
    for sign in _SIGNS:
        extent = _by_engines(directions, last, sign, is_cone=True)
        (distance,) = _proved(directions, np.array([last]), np.array([sign]), [extent])
        if distance > 0:
            return True
        is_decided &= distance == 0
    return False if is_decided else None


def intervals(polyhedron: Polyhedron, coordinates: Indices) -> Array:
    """Return the least and the greatest value of each coordinate."""
    distances = np.full(2 * len(coordinates), np.nan)
    asked = np.repeat(coordinates, 2)
    signs = np.tile(_SIGNS, len(coordinates))
    with suppress(deadlines.OutOfTime, deadlines.OutOfBudget):
        if (simplex := _simplex(polyhedron)) is not None:
            for start in range(0, len(coordinates), _BATCH):
                simplex.prepare(coordinates[start : start + _BATCH])
                part = slice(2 * start, 2 * (start + _BATCH))
                extents = []
                for k, sign in zip(asked[part].tolist(), signs[part].tolist(), strict=True):
                    deadlines.check()
                    extents.append(simplex.maximise(k, sign))
                distances[part] = _proved(polyhedron, asked[part], signs[part], extents)
        failures = 0
        budget = deadlines.seconds_left()
        # An engine has a budget of its own, during which ours would not be spent.
        with deadlines.within(budget):
            for q in np.flatnonzero(np.isnan(distances)):
                extent = _by_engines(polyhedron, asked[q], signs[q])
                (distances[q],) = _proved(polyhedron, asked[[q]], signs[[q]], [extent])
                failures += np.isnan(distances[q])
                if failures == _MOST_FAILURES:
                    break
    return (signs * distances).reshape(-1, 2)


def _proved(
    polyhedron: Polyhedron, coordinates: Indices, signs: Array, extents: Sequence[Extremum | None]
) -> Array:
    """Return the distances that the checker accepts, and NaN for the others."""
    distances = np.full(len(signs), np.nan)
    found = [extent for extent in extents if extent is not None]
    if found:
        height, width = polyhedron.M.shape
        points, multipliers, is_ray = zip(*found, strict=True)
        proofs = Proofs(_columns(points, width), _columns(multipliers, height), np.array(is_ray))
        kept = np.array([extent is not None for extent in extents])
        distances[kept] = proved_extents(polyhedron, coordinates[kept], signs[kept], proofs)
    return distances


def _columns(vectors: Sequence[Vector], height: int) -> sparse.csc_array:
    places, values = map(np.concatenate, zip(*vectors, strict=True))
    starts = np.cumsum([0, *(len(vector.places) for vector in vectors)])
    return sparse.csc_array((values, places, starts), (height, len(vectors)))


def _simplex(polyhedron: Polyhedron) -> Extents | None:
    """Return the simplex method at a basis that holds the coordinates that are not at a bound.

    At a nondegenerate vertex those are a basis. Otherwise HiGHS completes one.
    """
    M, lower, upper = polyhedron
    is_inside = lower < 0
    if is_inside.sum() == M.shape[0]:
        with suppress(RuntimeError):
            return Extents(M, lower, upper, np.flatnonzero(is_inside))
    is_basic = _completed_basis(M[:, : polyhedron.first_shift], is_inside[upper > 0])
    with suppress(RuntimeError):
        if is_basic.sum() == M.shape[0]:
            return Extents(M, lower, upper, np.flatnonzero(is_basic))
    return None


def _completed_basis(C: sparse.csc_array, is_inside: Mask) -> Mask:
    """Return a basis of [C, -I] that prefers the columns `is_inside`, and avoids those of I.

    It is optimal for an LP with a random right-hand side, in which only the other columns cost.
    """
    import highspy

    if not C.nnz:
        return np.arange(sum(C.shape)) >= C.shape[1]
    random = np.random.default_rng(0)
    sides = C @ random.uniform(1, 2, C.shape[1])
    costs = random.uniform(1, 2, C.shape[1]) * ~is_inside
    bounds = np.where(is_inside, -np.inf, 0.0), np.full(C.shape[1], np.inf)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.passModel(highs_lp(costs, C, (sides, sides), bounds))
    run_highs(highs, C.nnz)
    basis = highs.getBasis()
    basic = highspy.HighsBasisStatus.kBasic
    return np.array([status == basic for status in (*basis.col_status, *basis.row_status)])


def _by_engines(
    polyhedron: Polyhedron, k: int, sign: float, is_cone: bool = False
) -> Extremum | None:
    """Maximise sign * (coordinate k) over the polyhedron as an LP, or return None if that fails.

    If the polyhedron is a cone, the maximum is 0 or infinite. The objective is then bounded by 1,
    and a solution that reaches 1 is a ray.
    """
    M, lower, upper = polyhedron
    columns = np.flatnonzero((upper > 0) | (np.arange(len(upper)) == k))
    c = -sign * (columns == k)
    bounded = np.flatnonzero(np.isfinite(lower[columns]) & (upper[columns] > 0))
    blocks = [M[:, columns], -sparse.eye_array(len(c), format="csr")[bounded]]
    b = np.concatenate([np.zeros(M.shape[0]), -lower[columns[bounded]]])
    if is_cone:
        blocks.append(sparse.csr_array(-c[None]))
        b = np.append(b, 1.0)
    A = sparse.vstack(blocks, format="csc")
    cones = Cones(M.shape[0], len(b) - M.shape[0])
    program = ConeProgram(sparse.csc_array((len(c), len(c))), A, c, b, cones)
    request = ConeRequest(program, simplex_first=True, has_optimum=is_cone, any_optimum=True)
    try:
        _, point, ray = solve_cone_program(request).candidate
    except SolveError:
        return None
    if point is None:
        return None
    w = point.x if ray is None else ray
    y = point.z[: M.shape[0]]
    is_ray = bool(ray is not None or (is_cone and -c @ w > 0.5))
    if is_cone and not is_ray:  # The optimum over a cone is then at its apex.
        w = np.zeros_like(w)
    return Extremum(
        Vector(columns[w != 0], w[w != 0]), Vector(np.flatnonzero(y), y[y != 0]), is_ray
    )
