"""Narrow a proof of infeasibility to an irreducible infeasible subsystem (IIS).

This is the deletion filter of Chinneck and Dravnieks ("Locating minimal infeasible constraint sets
in linear programs", 1991), applied to the constraints that a Farkas certificate uses.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from penalized_solvers import tolerances as tol
from penalized_solvers.deadlines import OutOfTime

from ..arrays import Array, Indices
from ..check.cone import farkas_violation
from ..cone import ConeProgram
from ..errors import SolveError
from ..solving.conic import ConeRequest
from ..solving.conic.rays import phase_one
from .constraints import ConstraintTable

#: The group of rows that is never left out: cvxpy's auxiliary rows, and in the first pass the
#: variables' attributes.
_ALWAYS_KEPT = -1
#: The rank of a matrix with up to this many entries is found by a dense SVD.
_DENSE_ENTRIES = 1_000_000


def irreducible(request: ConeRequest, table: ConstraintTable, ray: Array) -> tuple[Array, bool]:
    """Return a narrower Farkas certificate, and whether it is irreducible.

    It is narrowed first by whole constraints, and then by their single entries. If the time runs
    out or an auxiliary program cannot be solved, the narrowest so far is returned, with False.
    """
    has_row = table.present
    constraint_of_row, entry_of_row = np.full((2, len(ray)), _ALWAYS_KEPT)
    constraint_of_row[table.rows[has_row]] = table.owners[has_row]
    entry_of_row[table.rows[has_row]] = np.flatnonzero(has_row)
    for groups in (constraint_of_row, entry_of_row):
        if not _is_irreducible_by_rank(request.program, ray, groups, entry_of_row):
            try:
                for narrower_ray in _deletion_filter(request, ray, groups):
                    ray = narrower_ray
            except (OutOfTime, SolveError):
                return ray, False
    return ray, True


def _is_irreducible_by_rank(
    program: ConeProgram, ray: Array, groups: Indices, entry_of_row: Indices
) -> bool:
    """Return whether a rank test already shows that no group of rows can be left out.

    If the ray is the only linear dependence among its rows, then the rows of any proper subset are
    independent. So they can all hold as equations, and are no conflict.
    """
    in_ray = ray != 0
    is_kept = np.isin(groups, groups[in_ray]) | (groups == _ALWAYS_KEPT)
    # Auxiliaries that the ray does not use can always be satisfied, whatever the variables are.
    if not np.array_equal(in_ray, is_kept & (entry_of_row != _ALWAYS_KEPT)):
        return False
    in_ray[np.argmax(np.abs(ray))] = False
    return _are_independent(program.A.tocsr()[np.flatnonzero(in_ray)])


def _are_independent(rows: sparse.csr_array) -> bool:
    """Return whether the rows are linearly independent. It is False where that is in doubt."""
    rows = rows[:, np.unique(rows.indices)]
    if rows.shape[0] > rows.shape[1] or not rows.nnz:
        return rows.shape[0] == 0
    if np.prod(rows.shape) <= _DENSE_ENTRIES:
        return bool(np.linalg.matrix_rank(rows.toarray(), rtol=tol.RANK_TOL) == rows.shape[0])
    gram = sparse.csc_array(rows @ rows.T)
    try:
        pivots = splu(gram).U.diagonal()
    except RuntimeError:
        return False
    return bool(np.abs(pivots).min() > tol.RANK_TOL * gram.diagonal().max())


def _deletion_filter(request: ConeRequest, ray: Array, groups: Indices) -> Iterator[Array]:
    """Leave out each group of rows in turn, and yield the new ray whenever the rest still conflict.

    If the rows can hold without a group, so can any subset of them. So no group is tried twice.
    """
    program = request.program
    needed_groups = {_ALWAYS_KEPT}
    while not (groups_in_ray := set(groups[ray != 0].tolist())) <= needed_groups:
        left_out = min(groups_in_ray - needed_groups)
        rows = np.flatnonzero(np.isin(groups, [_ALWAYS_KEPT, *(groups_in_ray - {left_out})]))
        _, z = phase_one(program, request.solve_auxiliary, rows)
        if farkas_violation(program, z) <= tol.CERTIFICATE:
            ray = z
            yield ray
        else:
            needed_groups.add(left_out)
