"""Shrink a proof of infeasibility until none of the user's constraints in it can be spared."""

import numpy as np

from penalized_solvers import tolerances as tol

from ..arrays import Array, Indices
from ..conic import Conic
from .proofs import Outcome, feasible_or_not
from .statement import Rules

#: A group of rows that is never left out: auxiliaries, and at first the variables' attributes.
_ALWAYS = -1
#: Entries of the largest dense matrix whose rank is taken, as a shortcut past many LPs.
_RANK_ENTRIES = 4_000_000


def irreducible(conic: Conic, rules: Rules, proof: Outcome, solver: str | None) -> Outcome:
    """Both its constraints, each taken whole, and its single entries are irreducible."""
    present = rules.present
    constraints, entries = np.full((2, len(conic.b)), _ALWAYS)
    constraints[rules.rows[present]] = rules.owners[present]
    entries[rules.rows[present]] = np.flatnonzero(present)
    for groups in (constraints, entries):
        assert proof.ray is not None
        if not _plainly_irreducible(conic, proof.ray, groups, entries):
            proof = _filtered(conic, proof, groups, solver)
    return proof


def _plainly_irreducible(conic: Conic, ray: Array, groups: Indices, entries: Indices) -> bool:
    """If the ray is the only dependence among its rows, any fewer of them can hold as equations."""
    used = ray != 0
    in_play = np.isin(groups, groups[used]) | (groups == _ALWAYS)
    # Auxiliaries that the ray does not use can always be satisfied, whatever the variables are.
    if not np.array_equal(used, in_play & (entries != _ALWAYS)):
        return False
    rows = conic.A.tocsr()[np.flatnonzero(used)]
    rows = rows[:, np.unique(rows.indices)]
    if np.prod(rows.shape) > _RANK_ENTRIES:
        return False
    rank = np.linalg.matrix_rank(rows.toarray(), rtol=tol.RANK) if rows.nnz else 0
    return bool(rank == rows.shape[0] - 1)


def _filtered(conic: Conic, proof: Outcome, groups: Indices, solver: str | None) -> Outcome:
    """Leave out each group in turn. One that a set needs, every subset needs too."""
    needed = {_ALWAYS}
    while True:
        involved = set(groups[proof.ray != 0].tolist())
        if involved <= needed:
            return proof
        spared = min(involved - needed)
        rows = np.isin(groups, [_ALWAYS, *(involved - {spared})])
        without = feasible_or_not(conic, solver, rows)
        if without.status == "infeasible":
            proof = without
        else:
            needed.add(spared)
