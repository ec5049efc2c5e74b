"""Narrow a proof of infeasibility to an irreducible infeasible subsystem (IIS).

This is the deletion filter of Chinneck and Dravnieks ("Locating minimal infeasible constraint sets
in linear programs", 1991), applied to the constraints that a Farkas certificate uses.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from penalized_solvers import tolerances as tol
from penalized_solvers.deadlines import OutOfTime

from ..arrays import Array, Indices, Mask
from ..check.cone import farkas_violation
from ..cone import ConeProgram
from ..errors import SolveError
from ..solving.conic import ConeRequest
from ..solving.conic.rays import phase_one
from .constraints import ConstraintTable
from .expressions import IN_CONE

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
    constraint_of_row, entry_of_row = _groups(table, len(ray))
    return _narrowed(request, ray, (constraint_of_row, entry_of_row), entry_of_row)


def further_conflicts(
    request: ConeRequest, table: ConstraintTable, ray: Array
) -> Iterator[tuple[Array, bool]]:
    """Yield conflicts as `irreducible` does, that share no entry with `ray` or with each other.

    They may share the variables' attributes. Once it ends, the entries that are in none can hold.
    """
    constraint_of_row, entry_of_row = _groups(table, len(ray))
    is_left_out = np.zeros(len(ray), dtype=bool)
    while (is_used := (ray != 0) & (constraint_of_row != _ALWAYS_KEPT)).any():
        is_left_out |= np.isin(entry_of_row, entry_of_row[is_used])
        if (found := _ray_among(request, ~is_left_out)) is None:
            return
        ray, is_irreducible = _narrowed(request, found, [entry_of_row], entry_of_row)
        yield ray, is_irreducible


def _groups(table: ConstraintTable, height: int) -> tuple[Indices, Indices]:
    """Return the constraint and the entry of each row. The entries of a cone count as one."""
    has_row = table.present
    entries = np.arange(len(has_row))
    for owner in np.unique(table.owners[table.senses == IN_CONE]):
        entries[table.owners == owner] = np.argmax(table.owners == owner)
    constraint_of_row, entry_of_row = np.full((2, height), _ALWAYS_KEPT)
    constraint_of_row[table.rows[has_row]] = table.owners[has_row]
    entry_of_row[table.rows[has_row]] = entries[has_row]
    return constraint_of_row, entry_of_row


def _narrowed(
    request: ConeRequest, ray: Array, passes: Sequence[Indices], entry_of_row: Indices
) -> tuple[Array, bool]:
    """Run the deletion filter once for each grouping of the rows in `passes`."""
    for groups in passes:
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
    independent. So they can all hold as equations, and do not conflict.
    """
    if not program.cones.polyhedral:
        return False
    in_ray = ray != 0
    is_kept = np.isin(groups, groups[in_ray]) | (groups == _ALWAYS_KEPT)
    # Auxiliaries that the ray does not use can always be satisfied, whatever the variables are.
    if not np.array_equal(in_ray, is_kept & (entry_of_row != _ALWAYS_KEPT)):
        return False
    # The ray is the only dependence if its rows are independent once one of them is left out.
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
    needed_groups = {_ALWAYS_KEPT}
    while not (groups_in_ray := set(groups[ray != 0].tolist())) <= needed_groups:
        left_out = min(groups_in_ray - needed_groups)
        is_kept = np.isin(groups, [_ALWAYS_KEPT, *(groups_in_ray - {left_out})])
        if (found := _ray_among(request, is_kept)) is None:
            needed_groups.add(left_out)
        else:
            ray = found
            yield ray


def _ray_among(request: ConeRequest, is_kept: Mask) -> Array | None:
    """Return a Farkas certificate that uses only these rows, or None if phase I finds none."""
    program = request.program
    cones = request.program.cones
    orders = compress(cones.psd, (is_kept[rows.start] for rows in cones.matrix_rows))
    linear = cones.zero + cones.nonneg
    rows = np.flatnonzero(is_kept)
    zero = int(is_kept[: cones.zero].sum())
    nonneg = int(is_kept[cones.zero : linear].sum())
    fewer = dataclasses.replace(cones, zero=zero, nonneg=nonneg, psd=tuple(orders))
    part = dataclasses.replace(program, A=program.A[rows], b=program.b[rows], cones=fewer)
    ray = np.zeros(len(is_kept))
    _, ray[rows] = phase_one(part, request.solve_auxiliary)
    return ray if farkas_violation(program, ray) <= tol.CERTIFICATE else None
