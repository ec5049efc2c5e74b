"""The state of the parametric simplex method, and the elementary operations on it.

It is held in arrays, so that compiled kernels can change it in place. A "vector" is a table with a
column for each pair. It describes either the current point or a direction, and a direction also
says how the data move along it. `complementarity` defines pairs, pieces and breaks.

The method is that of Cottle, Pang and Stone (1992), and `__init__` outlines it.
"""

from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ...common import Array, Indices, Mask
from ...jit.compiling import kernel
from .complementarity import (
    FROM_LOWER,
    OVER,
    STRUCTURAL,
    TO_UPPER,
    UNDER,
    ComplementaritySystem,
    Readout,
)


def codes(count: int) -> list[int]:
    """Return 0, 1, ... as numpy integers. numba would compile a kernel anew for each plain int."""
    return cast(list[int], list(np.arange(count)))


#: A sum that cancels to below this fraction of its terms is taken to be zero.
CANCELLED = 2e-13

#: The rows of a vector. For each pair they hold its two variables, the ends of its piece, its
#: right-hand side, and its three breaks. The last two rows have the sizes of the data whose
#: rounding errors enter the right-hand side and the breaks.
BASIC, NONBASIC, LOW, HIGH, RHS, BREAKS = range(6)
RHS_SIZE, BREAK_SIZE, _ROWS = BREAKS + 3, BREAKS + 4, BREAKS + 5
#: The five vectors: the point; its derivative as t moves toward `stop`; the edge along which the
#: entering variable moves at a fixed t; the edge of the second entering variable in a 2 by 2 pivot;
#: and a copy of the point before the step.
POINT, RATE, JUMP, PARTNER, SAVED = codes(5)

#: What is known about a vector. As a direction, it is blocked after `step` by `pair` (or -1), at
#: the lower (-1) or upper (1) `side` of that pair's piece.
_EDGE = np.dtype(
    [
        ("step", float),
        ("pair", np.int64),
        ("side", np.int64),
        ("size", float),  # its largest entry since it was computed afresh
        ("is_refined", np.int64),  # whether it has been fully refined
    ]
)
_STATE = np.dtype(
    [
        ("t", float),
        ("stop", float),
        ("sense", float),  # the direction in which t moves, 1 or -1
        ("before", float),  # t before this step
        ("last_knot", float),  # t at the last vertex
        ("perturbation", float),  # the infinitesimal part of t
        ("error", float),  # the relative residual of the point
        ("refinements", np.int64),  # calls of `needs_refining` in this step
        ("careful", np.int64),  # steps left in which every vector is refined, or -1 for all
        ("records", np.int64),  # whether vertices are wanted, or only the last basis
        ("recorded", np.int64),  # vertices in the buffer
        ("degenerate", np.int64),  # iterations since t last moved
        ("pivots", np.int64),
        ("draws", np.int64),  # random numbers used
    ]
)
_SCRATCH_ROWS, _SPARE_DRAWS = 6, 1009


class SimplexState(NamedTuple):
    """A basis, given by its `pieces`, with its point, its directions and some working space."""

    #: Indexed by vector, row and pair.
    vectors: Array
    #: The piece that each pair is on: -1, 0 or 1.
    pieces: Indices
    #: Whether the basic variable of each pair is its structural one.
    structural_is_basic: Mask
    #: An _EDGE record for each of the first four vectors.
    edges: NDArray[np.void]
    #: Three rows of multiples of epsilon, which break ties: the slack below and above each basic
    #: variable, and the random widening of its piece.
    perturbations: Array
    #: Random numbers between 1 and 2, with random signs.
    random: Array
    scratch: Array
    #: Space for the candidates of a ratio test.
    ties: Indices
    #: One _STATE record.
    state: NDArray[np.void]

    @classmethod
    def on(cls, system: ComplementaritySystem, pieces: Indices) -> "SimplexState":
        """Return a state for the basis that has these pieces, with all its vectors zero."""
        size = len(pieces)
        random = np.random.default_rng(0)
        draws = random.uniform(-1, 1, size + _SPARE_DRAWS)
        return cls(
            np.zeros((SAVED + 1, _ROWS, size)),
            pieces,
            system.structural_in_middle == (pieces == 0),
            np.zeros(SAVED, _EDGE),
            np.zeros((3, size)),
            draws + np.copysign(1.0, draws),
            np.zeros((_SCRATCH_ROWS, size)),
            np.zeros(2 * size, np.int64),
            np.zeros(1, _STATE),
        )


@kernel
def slack(vector: Array, pair: int, side: int) -> float:
    """Return the distance of a pair's basic variable from its lower (-1) or upper (1) end.

    For a direction, that is the rate at which the distance changes.
    """
    if side > 0:
        return vector[HIGH, pair] - vector[BASIC, pair]
    return vector[BASIC, pair] - vector[LOW, pair]


@kernel
def snapped(value: float, low: float, high: float, noise: float) -> float:
    """Return the nearer end of the piece, or else zero, if the value is within `noise` of it."""
    end = low if abs(value - low) <= abs(value - high) else high
    return end if abs(value - end) <= noise else 0.0 if abs(value) <= noise else value


@kernel
def move_along(vector: Array, edge: Array, step: float) -> None:
    """Add `step` times an edge to the basic variables of a vector, making cancellations exact."""
    for i in range(vector.shape[1]):
        old = vector[BASIC, i]
        new = old + step * edge[BASIC, i]
        vector[BASIC, i] = snapped(new, vector[LOW, i], vector[HIGH, i], CANCELLED * abs(old))


@kernel
def set_piece_ends(vector: Array, pair: int, piece: int, is_free: bool, infinity: float) -> None:
    """Set a pair's nonbasic variable and the ends of its piece, from its breaks.

    `infinity` stands for a missing end. It is inf for a point, and 0 for a direction.
    """
    vector[NONBASIC, pair] = vector[BREAKS + 1 + piece, pair]
    free = is_free and piece != 0
    vector[LOW, pair] = -infinity if free or piece < 0 else vector[BREAKS + piece, pair]
    vector[HIGH, pair] = infinity if free or piece > 0 else vector[BREAKS + 2 + piece, pair]


@kernel
def change_piece(simplex: SimplexState, is_free: Mask, pair: int, by: int) -> None:
    """Move a pair on by one piece (a pivot) or by two (a bound flip)."""
    simplex.pieces[pair] += by
    if abs(by) == 1:
        simplex.structural_is_basic[pair] = not simplex.structural_is_basic[pair]
    for which in range(POINT, RATE + 1):
        vector = simplex.vectors[which]
        if abs(by) == 1:
            vector[BASIC, pair] = vector[NONBASIC, pair]
        set_piece_ends(
            vector, pair, simplex.pieces[pair], is_free[pair], np.inf if which == POINT else 0.0
        )
    simplex.state[0]["pivots"] += 1


@kernel
def flip_distance(simplex: SimplexState, pair: int) -> float:
    """Return how far a pair's nonbasic variable can move before it reaches its other bound."""
    point, piece = simplex.vectors[POINT], simplex.pieces[pair]
    if piece == 0:
        return np.inf
    return max(piece * (point[NONBASIC, pair] - point[BREAKS + 1 - piece, pair]), 0.0)


@kernel
def set_time(system: ComplementaritySystem, pieces: Indices, point: Array, t: float) -> None:
    """Set the breaks, the right-hand side and the ends of the pieces to their values at t."""
    breaks, rhs = system.breaks, system.rhs
    for k in range(3):
        for i in range(len(pieces)):
            change = t * breaks[1, k, i]
            value = breaks[0, k, i] + change
            point[BREAKS + k, i] = value if abs(value) > CANCELLED * abs(change) else 0.0
    for i in range(len(pieces)):
        lower, upper = point[BREAKS, i], point[BREAKS + 2, i]
        point[BREAKS + 2, i] = lower if upper - lower < CANCELLED * abs(lower) else upper
    for i in range(len(pieces)):
        change = t * rhs[1, i]
        value = rhs[0, i] + change
        point[RHS, i] = value if abs(value) > CANCELLED * abs(change) else 0.0
        point[RHS_SIZE, i] = abs(rhs[0, i]) + abs(change)
    set_all_piece_ends(point, pieces, system.is_free, np.inf)


@kernel
def set_all_piece_ends(vector: Array, pieces: Indices, is_free: Mask, infinity: float) -> None:
    """Call `set_piece_ends` for every pair."""
    for i in range(len(pieces)):
        set_piece_ends(vector, i, pieces[i], is_free[i], infinity)


@kernel
def read_solution(
    structural_in_middle: Mask, simplex: SimplexState, vector: Array, readout: Readout, out: Array
) -> None:
    """Write the program's x, z and w for a vector to `out`, one after another."""
    table = simplex.scratch
    places, factors = readout
    for i in range(vector.shape[1]):
        basic, nonbasic = vector[BASIC, i], vector[NONBASIC, i]
        in_middle = simplex.structural_is_basic[i] == structural_in_middle[i]
        middle_variable, outer_variable = (basic, nonbasic) if in_middle else (nonbasic, basic)
        table[STRUCTURAL, i] = basic if simplex.structural_is_basic[i] else nonbasic
        table[FROM_LOWER, i] = middle_variable - vector[BREAKS, i]
        table[TO_UPPER, i] = vector[BREAKS + 2, i] - middle_variable
        table[UNDER, i] = max(vector[BREAKS + 1, i] - outer_variable, 0.0)
        table[OVER, i] = max(outer_variable - vector[BREAKS + 1, i], 0.0)
    flat = table.reshape(table.size)
    for q in range(len(out)):
        first, second = np.uint64(places[0, q]), np.uint64(places[1, q])
        # Adding 0.0 turns a negative zero into zero.
        out[q] = factors[0, q] * flat[first] + factors[1, q] * flat[second] + 0.0
