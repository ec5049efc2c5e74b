"""Polish a solution of an LP or QP by solving its KKT conditions on the active set.

The variables at a bound are fixed there, and the rows that are not active are left out. The other
variables x and the multipliers z of the active rows then solve

    [ P   A' ] [x]   [-c]
    [ A   0  ] [z] = [ b].

That matrix is singular if the solution or its multipliers are not unique. So it is factorised with
small terms on its diagonal, and iterative refinement from the solver's answer converges to a
solution near that answer. This is the polishing of Stellato, Banjac, Goulart, Bemporad and Boyd
("OSQP: an operator splitting solver for quadratic programs", 2020). If a multiplier or a slack
comes out negative, the active set is corrected as in the primal-dual active-set method.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from penalized_solvers import deadlines
from penalized_solvers import tolerances as tol

from ...arrays import TINY, Array, Indices, Mask
from ...cone import ConeProgram, PrimalDual
from ...cone.affine import NO_ROW, renumbering
from ...cone.scaling import entry_places
from .bounds import Bounds
from .stoppable import run_stoppably

#: The most active sets that are tried. From a solver's answer, the first is usually right.
_ROUNDS = 8
#: This is the size of the terms on the diagonal, in the program's units.
_DAMPING = 1e-9
#: Iterative refinement removes their effect in at most this many steps.
_REFINEMENTS = 25
#: It stops early once a step is more than this fraction of the one before.
_STAGNATION = 0.9
#: A system of at most this order is factorised as a dense matrix.
_DENSE_ORDER = 150


def active_set_solutions(program: ConeProgram, start: PrimalDual) -> Iterator[PrimalDual]:
    """Yield points with exact zeros, from an approximate solution. Any of them may be wrong."""
    primal_scale, dual_scale = program.typical
    x, z, s = start
    is_equation = np.arange(len(s)) < program.cones.zero
    if not program.P.nnz:  # The simplex method's answer is mostly exact as it is.
        yield _cleaned(program, x, z, is_equation)
    bounds = Bounds(program)
    is_active = is_equation | (z / dual_scale >= s / primal_scale - tol.TIE_TOL)
    for _ in range(_ROUNDS):
        deadlines.check()
        if (solution := _solve_on(program, bounds, is_active, x, z)) is None:
            return
        x, z = solution
        point = _cleaned(program, x, z, is_equation)
        is_broken = program.b - program.A @ point.x < -tol.TIE_TOL * _row_terms(program, point.x)
        is_negative = ~is_equation & (_without_noise(z, dual_scale) < 0)
        yield point
        corrected = (is_active | is_broken) & ~is_negative
        if np.array_equal(corrected, is_active):
            return
        is_active = corrected


def _row_terms(program: ConeProgram, x: Array) -> Array:
    """Return the sum of the absolute terms of each row, which sets its rounding error."""
    return program.magnitudes.A @ np.abs(x) + np.abs(program.b)


def _without_noise(values: Array, typical: float) -> Array:
    """Return the values, with zeros in place of those that are the rounding errors of zeros."""
    sizes = np.abs(values)
    largest = sizes.max(initial=0.0)
    return values * (sizes > max(tol.TIE_TOL * min(typical, largest), tol.SUM_NOISE * largest))


def _cleaned(program: ConeProgram, x: Array, z: Array, is_equation: Mask) -> PrimalDual:
    """Return the point with exact zeros, right signs, and exact complementarity."""
    x, z = map(_without_noise, (x, z), program.typical)
    z = np.where(is_equation, z, z.clip(0))
    s = program.b - program.A @ x
    is_slack = ~is_equation & (z == 0) & (s > tol.SUM_NOISE * _row_terms(program, x))
    return PrimalDual(x, z, np.where(is_slack, s, 0.0))


def _solve_on(
    program: ConeProgram, bounds: Bounds, is_active: Mask, x: Array, z: Array
) -> tuple[Array, Array] | None:
    """Return the x and z near these that solve the system, or None if it cannot be factorised."""
    P = program.P
    A = program.A
    A_T = program.transposes.A_T
    # A missing bound has the row NO_ROW, which indexes the False that is appended.
    at_bound = np.append(is_active, False)[bounds.rows]
    at_lower, at_upper = at_bound
    x = np.where(at_lower, bounds.lower, np.where(at_upper, bounds.upper, x))
    is_free = ~(at_lower | at_upper)
    is_row = np.zeros(len(z), dtype=bool)
    is_row[bounds.general] = is_active[bounds.general]
    z = z * is_row
    n_free = int(is_free.sum())
    if (solve := _factorised(program, is_free, is_row)) is None:
        return None
    last_size = np.inf
    for _ in range(_REFINEMENTS):
        gradient = P @ x + program.c + A_T @ z
        step = solve(np.append(-gradient[is_free], (program.b - A @ x)[is_row]))
        if not np.isfinite(step).all():
            return None
        dx, dz = step[:n_free], step[n_free:]
        x[is_free] += dx
        z[is_row] += dz
        size = max(_relative_size(dx, x), _relative_size(dz, z))
        if size <= tol.EPS or size > _STAGNATION * last_size:
            break
        last_size = size
    gradient = P @ x + program.c + A_T @ z
    terms = program.magnitudes.P @ np.abs(x) + program.transposes.abs_A_T @ np.abs(z)
    gradient *= ~is_free & (np.abs(gradient) > tol.SUM_NOISE * (terms + np.abs(program.c)))
    # A bound whose multiplier has the wrong sign keeps that sign, so that it will be released.
    is_wrong = at_bound & ~at_bound[::-1] & (np.array([gradient, -gradient]) < 0)
    z = bounds.multipliers(z[bounds.general], gradient * ~is_wrong.any(axis=0))
    z[bounds.rows[is_wrong]] = -np.abs(gradient[np.nonzero(is_wrong)[1]])
    return x, z


def _relative_size(step: Array, values: Array) -> float:
    return float(np.abs(step).max(initial=0.0) / (np.abs(values).max(initial=0.0) + TINY))


def _factorised(
    program: ConeProgram, is_free: Mask, is_row: Mask
) -> Callable[[Array], Array] | None:
    """Return a function that solves the damped system for these variables and rows."""
    n = len(is_free)
    primal_scale, dual_scale = program.typical
    is_unknown = np.append(is_free, is_row)
    if not (order := int(is_unknown.sum())):
        return lambda rhs: rhs
    P_rows, P_columns = entry_places(program.P)
    A_rows, A_columns = entry_places(program.A)
    diagonal = np.arange(len(is_unknown))
    ratio = dual_scale / primal_scale
    damping = _DAMPING * np.where(diagonal < n, ratio, -1 / ratio)
    places: Indices = renumbering(is_unknown)
    i = places[np.concatenate([P_rows, n + A_rows, A_columns, diagonal])]
    j = places[np.concatenate([P_columns, A_columns, n + A_rows, diagonal])]
    values = np.concatenate([program.P.data, program.A.data, program.A.data, damping])
    kept = (i != NO_ROW) & (j != NO_ROW)
    i, j, values = i[kept], j[kept], values[kept]
    if order <= _DENSE_ORDER:
        matrix = np.bincount(i * order + j, values, order * order).reshape(order, order)
        factors, pivots, is_singular = lapack.dgetrf(matrix)
        return None if is_singular else lambda rhs: lapack.dgetrs(factors, pivots, rhs)[0]
    try:
        factorise = partial(splu, sparse.csc_array((values, (i, j)), (order, order)))
        return run_stoppably(factorise, len(values)).solve
    except RuntimeError:
        return None
