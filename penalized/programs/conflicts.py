"""Shrink a proof of infeasibility until none of the user's constraints in it can be spared."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from penalized_solvers import tolerances as tol
from penalized_solvers.deadlines import OutOfTime

from ..arrays import Array, Indices
from ..cone import Conic
from .proofs import Outcome, feasible_or_not
from .rules import Rules

#: A group of rows that is never left out: auxiliaries, and at first the variables' attributes.
_ALWAYS = -1
#: Entries of the largest matrix whose singular values are taken.
_DENSE_ENTRIES = 1_000_000


def irreducible(
    conic: Conic, rules: Rules, proof: Outcome, solver: str | None
) -> tuple[Outcome, bool]:
    """Both its constraints, each taken whole, and its single entries are irreducible, unless the
    time runs out: the flag is then False."""
    present = rules.present
    constraints, entries = np.full((2, len(conic.b)), _ALWAYS)
    constraints[rules.rows[present]] = rules.owners[present]
    entries[rules.rows[present]] = np.flatnonzero(present)
    for groups in (constraints, entries):
        assert proof.ray is not None
        if not _plainly_irreducible(conic, proof.ray, groups, entries):
            try:
                for narrower in _narrowed(conic, proof, groups, solver):
                    proof = narrower
            except OutOfTime:
                return proof, False
    return proof, True


def _plainly_irreducible(conic: Conic, ray: Array, groups: Indices, entries: Indices) -> bool:
    """If the ray is the only dependence among its rows, any fewer of them can hold as equations."""
    used = ray != 0
    in_play = np.isin(groups, groups[used]) | (groups == _ALWAYS)
    # Auxiliaries that the ray does not use can always be satisfied, whatever the variables are.
    if not np.array_equal(used, in_play & (entries != _ALWAYS)):
        return False
    used[np.argmax(np.abs(ray))] = False
    return _independent(conic.A.tocsr()[np.flatnonzero(used)])


def _independent(rows: sparse.csr_array) -> bool:
    """False also where it is too close to call."""
    rows = rows[:, np.unique(rows.indices)]
    if rows.shape[0] > rows.shape[1] or not rows.nnz:
        return rows.shape[0] == 0
    if np.prod(rows.shape) <= _DENSE_ENTRIES:
        return bool(np.linalg.matrix_rank(rows.toarray(), rtol=tol.RANK) == rows.shape[0])
    gram = sparse.csc_array(rows @ rows.T)
    try:
        pivots = splu(gram).U.diagonal()
    except RuntimeError:
        return False
    return bool(np.abs(pivots).min() > tol.RANK * gram.diagonal().max())


def _narrowed(
    conic: Conic, proof: Outcome, groups: Indices, solver: str | None
) -> Iterator[Outcome]:
    """Leave out each group in turn. One that a set needs, every subset needs too."""
    needed = {_ALWAYS}
    while True:
        involved = set(groups[proof.ray != 0].tolist())
        if involved <= needed:
            return
        spared = min(involved - needed)
        rows = np.isin(groups, [_ALWAYS, *(involved - {spared})])
        without = feasible_or_not(conic, solver, rows)
        if without.status == "infeasible":
            yield (proof := without)
        else:
            needed.add(spared)
