"""First bases that are nonsingular, whatever is redundant or singular in a program or a guess."""

from collections.abc import Iterator

import numpy as np

from ...common import Array, Indices
from ...linalg.lu import Lines, independent_columns
from .staircases import Reduction, System

_THRESHOLD = 0.1
#: Pivots below these sizes mark dependent columns, in one round of repairs after another. They fall
#: because a long chain of differences has small pivots however many of its links are dropped.
_FLOORS = (1e-5, 1e-8, 1e-11, 1e-14)


def first_pieces(reduction: Reduction, activity: Array | None) -> Iterator[Indices]:
    """Pieces for the pairs to start on, the most promising first.

    `activity` is positive for the rows that are thought to be tight.
    """
    resting = resting_pieces(reduction.system)
    if activity is not None:
        yield _repaired(reduction, _guessed(reduction, activity), resting)
    yield _repaired(reduction, np.where(reduction.is_box, resting, 0), resting)
    yield resting


def resting_pieces(system: System) -> Indices:
    """With every inner unknown fixed, the basis is the identity."""
    lower, upper = np.abs(system.levels[0, ::2])
    return np.where(system.inner_in_middle, np.where(upper < lower, 1, -1), 0)


def _guessed(reduction: Reduction, activity: Array) -> Indices:
    lower, upper = np.append(activity, -np.inf)[reduction.tight_rows]
    neither, both = np.maximum(lower, upper) <= 0, np.minimum(lower, upper) > 0
    return np.where(np.where(reduction.is_box, neither, both), 0, np.where(upper > lower, 1, -1))


def _repaired(reduction: Reduction, pieces: Indices, resting: Indices) -> Indices:
    """A basis is nonsingular if the block of M for its moving inner unknowns is. M is symmetric
    up to signs, so that holds for any largest set of independent columns of such a block."""
    system = reduction.system
    pieces[system.closed] = np.where(resting == 0, 1, resting)[system.closed]
    for floor in _FLOORS:
        inner = np.flatnonzero(system.inner_in_middle == (pieces == 0))
        block = reduction.matrix[:, inner][inner]
        is_kept = np.zeros(len(inner), dtype=bool)
        if block.nnz:
            is_kept = independent_columns(Lines.of(block), _THRESHOLD, floor)
        pieces[inner[~is_kept]] = resting[inner[~is_kept]]
        if is_kept.all() or not is_kept.any():
            break
    return pieces
