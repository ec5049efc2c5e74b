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
_ALWAYS = -1
#: The rank of a matrix with up to this many entries is found by a dense SVD.
_DENSE_ENTRIES = 1_000_000


def irreducible(request: ConeRequest, table: ConstraintTable, ray: Array) -> tuple[Array, bool]:
    """Return a narrower Farkas certificate, and whether it is irreducible.

    It is narrowed first by whole constraints, and then by their single entries. If the time runs
    out or an auxiliary program cannot be solved, the narrowest so far is returned, with False.
    """
    present = table.present
    constraints, entries = np.full((2, len(ray)), _ALWAYS)
    constraints[table.rows[present]] = table.owners[present]
    entries[table.rows[present]] = np.flatnonzero(present)
    for groups in (constraints, entries):
        if not _is_irreducible_by_rank(request.program, ray, groups, entries):
            try:
                for narrower in _deletion_filter(request, ray, groups):
                    ray = narrower
            except (OutOfTime, SolveError):
                return ray, False
    return ray, True


def _is_irreducible_by_rank(
    program: ConeProgram, ray: Array, groups: Indices, entries: Indices
) -> bool:
    """Return whether a rank test already shows that no group of rows can be left out.

    If the ray is the only linear dependence among its rows, then the rows of any proper subset are
    independent. So they can all hold as equations, and are no conflict.
    """
    used = ray != 0
    in_play = np.isin(groups, groups[used]) | (groups == _ALWAYS)
    # Auxiliaries that the ray does not use can always be satisfied, whatever the variables are.
    if not np.array_equal(used, in_play & (entries != _ALWAYS)):
        return False
    used[np.argmax(np.abs(ray))] = False
    return _independent(program.A.tocsr()[np.flatnonzero(used)])


def _independent(rows: sparse.csr_array) -> bool:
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
    program, needed = request.program, {_ALWAYS}
    while not (involved := set(groups[ray != 0].tolist())) <= needed:
        left_out = min(involved - needed)
        rows = np.flatnonzero(np.isin(groups, [_ALWAYS, *(involved - {left_out})]))
        z = phase_one(program, request.solve_auxiliary, rows)[1]
        if farkas_violation(program, z) <= tol.CERTIFICATE:
            yield (ray := z)
        else:
            needed.add(left_out)
