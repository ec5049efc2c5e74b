"""Search for a proof that a cone program is infeasible or unbounded.

Each proof is the solution of an auxiliary program that always has an optimum. So it is found and
polished like any other solution, and does not depend on what a solver returns when it gives up.

Phase I minimises the largest violation t >= 0 subject to  b - A x + t e in K,  where e is inside
the cones. If t ends above 0, the multipliers are a Farkas certificate; and if they are basic, no
smaller set of rows conflicts (Gleeson and Ryan, "Identifying minimally infeasible subsystems of
inequalities", 1990). Otherwise x is feasible, and a direction of descent is sought by minimising
c'd subject to  P d = 0,  -A d in K,  and a bound on how far c'd may fall.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import sparse

from penalized_solvers import tolerances as tol

from ...arrays import Array
from ...check.cone import farkas_violation
from ...cone import Certificate, ConeProgram, Cones, PrimalDual
from ...cone.packing import packing_of

#: Solves a program that has an optimum, or raises SolveError.
Solve = Callable[[ConeProgram], PrimalDual]


def find_ray(program: ConeProgram, solve: Solve) -> Certificate:
    """Return the best evidence that the program has no optimum. The checker may reject it."""
    x, z = phase_one(program, solve)
    if farkas_violation(program, z) <= tol.CERTIFICATE:
        return Certificate("infeasible", ray=z)
    if not program.cones.polyhedral:
        x = with_tiny_entries_zeroed(x)
    feasible = PrimalDual(x, np.zeros(len(z)), program.b - program.A @ x)
    return Certificate("unbounded", feasible, _descent_ray(program, solve))


def phase_one(program: ConeProgram, solve: Solve) -> tuple[Array, Array]:
    """Return the x that violates the constraints least, and the multipliers of that minimum."""
    m, n = program.A.shape
    cones = program.cones
    linear = cones.zero + cones.nonneg
    linear_rows, equations = np.arange(linear), np.arange(cones.zero)
    nonlinear_rows = np.arange(linear, m)
    # Each equation becomes two inequalities. After them comes a row of zeros, for t >= 0.
    n_inequalities = len(linear_rows) + len(equations) + 1
    signs = np.repeat([1.0, -1.0, 1.0], [len(linear_rows), len(equations), len(nonlinear_rows)])
    new_rows = np.r_[: n_inequalities - 1, n_inequalities : n_inequalities + len(nonlinear_rows)]
    old_rows = np.r_[linear_rows, equations, nonlinear_rows]
    selection = sparse.csr_array(
        (signs, (new_rows, old_rows)), (n_inequalities + len(nonlinear_rows), m)
    )
    relaxed_cones = dataclasses.replace(cones, zero=0, nonneg=n_inequalities)
    A = sparse.csc_array(selection @ program.A)
    used_columns = np.flatnonzero(np.diff(A.indptr))
    A = sparse.hstack([A[:, used_columns], -_inner_point(relaxed_cones)[:, None]], format="csc")
    costs = np.append(np.zeros(len(used_columns)), 1.0)
    solution = solve(_with_linear_cost(costs, A, selection @ program.b, relaxed_cones))
    x = np.zeros(n)
    z = selection.T @ solution.z
    x[used_columns] = solution.x[:-1]
    cleaned_z = with_tiny_entries_zeroed(z)
    allowed = max(tol.TIE_TOL, farkas_violation(program, z))
    return x, cleaned_z if farkas_violation(program, cleaned_z) <= allowed else z


def _descent_ray(program: ConeProgram, solve: Solve) -> Array:
    """Return a direction that stays feasible and lowers the cost. If none does, it is near 0."""
    cones = program.cones
    A = program.A.tocsr()
    hessian_rows = program.P.tocsr()[np.unique(program.P.indices)]
    n_linear = cones.zero + cones.nonneg
    cost_bound_row = -program.c[None, :] / program.typical.dual
    rows = sparse.vstack([hessian_rows, A[:n_linear], cost_bound_row, A[n_linear:]], format="csc")
    cones = dataclasses.replace(
        cones, zero=hessian_rows.shape[0] + cones.zero, nonneg=cones.nonneg + 1
    )
    b = np.zeros(rows.shape[0])
    b[cones.zero + cones.nonneg - 1] = 1.0
    direction = solve(_with_linear_cost(program.c, rows, b, cones)).x
    return direction if cones.polyhedral else with_tiny_entries_zeroed(direction)


def _with_linear_cost(c: Array, A: sparse.csc_array, b: Array, cones: Cones) -> ConeProgram:
    return ConeProgram(sparse.csc_array((len(c), len(c))), A, c, b, cones)


def _inner_point(cones: Cones) -> Array:
    """Return a point strictly inside the cones, which must have no equations."""
    # In each second-order cone |x| <= t, the first entry t is 1 and the rest are 0.
    second_order = np.zeros(sum(cones.soc))
    second_order[cones.heads] = 1.0
    identities = [packing_of(order).pack(np.eye(order)) for order in cones.psd]
    triples = np.tile([-1.0, 1.0, 1.0], cones.exp), np.tile([1.0, 1.0, 0.0], len(cones.power))
    return np.concatenate([np.ones(cones.nonneg), second_order, *identities, *triples])


def with_tiny_entries_zeroed(values: Array) -> Array:
    """Return the values, with zeros in place of those that are negligible beside the largest."""
    return values * (np.abs(values) > tol.TIE_TOL * np.abs(values).max(initial=0.0))
