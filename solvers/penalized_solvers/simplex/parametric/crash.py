"""Crash procedures: nonsingular first bases for the parametric simplex method.

A basis is given by the piece that each pair is on (see `complementarity`). A guess at it is made
nonsingular by a rank-revealing LU factorisation, which replaces dependent structural columns by
logical ones. So redundant constraints and poor guesses do no harm.

For crash procedures, see Maros (2003), Computational Techniques of the Simplex Method.
"""

from collections.abc import Iterator

import numpy as np

from ...common import Array, Indices
from ...linalg.lu import Compressed, independent_columns
from .complementarity import ComplementaritySystem, Reformulation

#: The threshold of the LU factorisation that looks for dependent columns.
_THRESHOLD = 0.1
#: Pivots below these sizes mark dependent columns, in successive rounds of repair. The sizes fall
#: because a long chain of differences has small pivots however many of its links are dropped.
_FLOORS = (1e-5, 1e-8, 1e-11, 1e-14)


def crash_bases(reformulation: Reformulation, active_set_guess: Array | None) -> Iterator[Indices]:
    """Yield bases to start from, the most promising first.

    `active_set_guess` is positive for the rows that are thought to be tight at the optimum.
    """
    logical_pieces = logical_basis(reformulation.system)
    if active_set_guess is not None:
        yield _repaired(reformulation, _guessed(reformulation, active_set_guess), logical_pieces)
    yield _repaired(
        reformulation, np.where(reformulation.is_box, logical_pieces, 0), logical_pieces
    )
    yield logical_pieces


def logical_basis(system: ComplementaritySystem) -> Indices:
    """Return the pieces that make every logical variable basic. That basis is the identity."""
    lower, upper = np.abs(system.breaks[0, ::2])
    return np.where(system.structural_in_middle, np.where(upper < lower, 1, -1), 0)


def _guessed(reformulation: Reformulation, active_set_guess: Array) -> Indices:
    """Return the pieces on which the rows with a positive `active_set_guess` are tight."""
    lower, upper = np.append(active_set_guess, -np.inf)[reformulation.tight_rows]
    neither = np.maximum(lower, upper) <= 0
    both = np.minimum(lower, upper) > 0
    in_middle = np.where(reformulation.is_box, neither, both)
    return np.where(in_middle, 0, np.where(upper > lower, 1, -1))


def _repaired(reformulation: Reformulation, pieces: Indices, logical_pieces: Indices) -> Indices:
    """Return a nonsingular basis near to `pieces`, by moving some pairs to their `logical_pieces`.

    A basis is nonsingular if the principal block of M for its basic structural variables is. M is
    symmetric up to signs, so that holds for any maximal set of independent columns of such a block.
    """
    system = reformulation.system
    pieces[system.is_free] = np.where(logical_pieces == 0, 1, logical_pieces)[system.is_free]
    for floor in _FLOORS:
        structural = np.flatnonzero(system.structural_in_middle == (pieces == 0))
        block = reformulation.matrix[:, structural][structural]
        is_kept = np.zeros(len(structural), dtype=bool)
        if block.nnz:
            is_kept = independent_columns(Compressed.of(block), _THRESHOLD, floor)
        pieces[structural[~is_kept]] = logical_pieces[structural[~is_kept]]
        if is_kept.all() or not is_kept.any():
            break
    return pieces
