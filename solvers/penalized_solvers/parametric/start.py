"""A first nonsingular basis, whatever is redundant or singular in the program."""

import numpy as np
from scipy import sparse

from ..common import Array, Indices, Mask
from ..compiling import kernel
from ..tolerances import RANK
from .program import Program


def first_basis(program: Program, activity: Array | None) -> Indices:
    """The basic unknowns. `activity` is positive for constraints that are thought to be tight.

    Rows are taken greedily, while independent, from: the equalities, the tight constraints, P,
    the other constraints, and the identity. A chosen constraint has a basic multiplier. A chosen
    row of the identity pins a variable along which nothing curves or binds.
    """
    n, size = len(program.c), program.size
    rows = sparse.vstack([sparse.eye_array(n), program.A, program.P], format="csr")
    if activity is None:
        activity = 1 / (1 + np.diff(rows.indptr)[n:size])  # sparse rows say "this is zero"
    ranked = np.argsort(-activity[program.equalities :], kind="stable") + program.equalities
    tight = activity[ranked] > 0
    equalities, curvature, pins = np.arange(program.equalities), size + np.arange(n), np.arange(n)
    order = np.concatenate([n + equalities, n + ranked[tight], curvature, n + ranked[~tight], pins])
    counts = np.bincount(rows.indices, minlength=n)
    starts, columns = rows.indptr.astype(np.int64), rows.indices.astype(np.int64)
    chosen = _independent_rows(starts, columns, rows.data, order, counts)
    in_first_half = np.concatenate([~chosen[:n], chosen[n:size]])
    return np.arange(size) + np.where(in_first_half, 0, size)


@kernel
def _independent_rows(
    starts: Indices, columns: Indices, values: Array, order: Indices, counts: Indices
) -> Mask:
    """Sparse Gaussian elimination, row by row, with a running bound on each entry's terms."""
    n = len(counts)
    chosen = np.zeros(len(starts) - 1, np.bool_)
    pivots, ends = np.empty(n, np.int64), np.zeros(n + 1, np.int64)
    kept_columns, kept_values = np.empty(4 * n, np.int64), np.empty(4 * n)
    work, terms = np.zeros(n), np.zeros(n)
    rank = 0
    for row in order:
        for q in range(starts[row], starts[row + 1]):
            work[columns[q]], terms[columns[q]] = values[q], abs(values[q])
        for r in range(rank):
            factor = work[pivots[r]]
            if abs(factor) > RANK * terms[pivots[r]]:
                for q in range(ends[r], ends[r + 1]):
                    work[kept_columns[q]] -= factor * kept_values[q]
                    terms[kept_columns[q]] += abs(factor * kept_values[q])
            work[pivots[r]] = 0.0
        pivot = _choose_pivot(work, terms, counts)
        if pivot < 0:
            continue
        if ends[rank] + n > len(kept_values):
            kept_columns = np.concatenate((kept_columns, kept_columns))
            kept_values = np.concatenate((kept_values, kept_values))
        ends[rank + 1] = _store(work, pivot, kept_columns, kept_values, ends[rank])
        chosen[row], pivots[rank] = True, pivot
        rank += 1
        if rank == n:
            break
    return chosen


@kernel
def _choose_pivot(work: Array, terms: Array, counts: Indices) -> int:
    """Clear the noise from `work`; then, of its large entries, take the sparsest column."""
    largest, best = 0.0, -1
    for j in range(len(work)):
        if abs(work[j]) <= RANK * terms[j]:
            work[j] = 0.0
        terms[j], largest = 0.0, max(largest, abs(work[j]))
    for j in range(len(work)):
        if abs(work[j]) > 0.1 * largest and (best < 0 or counts[j] < counts[best]):
            best = j
    return best


@kernel
def _store(work: Array, pivot: int, columns: Indices, values: Array, end: int) -> int:
    """Move `work`, scaled to a unit pivot, to the end of the echelon rows."""
    scale = work[pivot]
    for j in range(len(work)):
        if work[j] != 0:
            columns[end], values[end], work[j] = j, work[j] / scale, 0.0
            end += 1
    return end
