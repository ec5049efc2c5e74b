"""The state of a walk along the staircases, and the simplest moves of it."""

from typing import Any, NamedTuple, cast

import numpy as np

from ...common import Array, Indices, Mask
from ...jit.compiling import kernel
from .staircases import FROM_LOWER, INNER, OVER, TO_UPPER, UNDER, Readout, System


def codes(count: int) -> list[int]:
    """Numbers to pass between kernels. numba would compile anew for each plain int."""
    return cast(list[int], list(np.arange(count)))


#: What is left of a number that cancels is rounding, up to this share of it.
CANCELLED = 2e-13

#: The rows of a vector. For each pair: its two unknowns; the ends of its piece; the right-hand
#: side; its three levels; and the sizes of the data whose rounding blurs the last two.
MOVING, FIXED, LOW, HIGH, RHS, LEVELS = range(6)
RHS_SIZE, LEVEL_SIZE, _ROWS = LEVELS + 3, LEVELS + 4, LEVELS + 5
#: The vectors: the point; its rate as t moves on; its changes as the fixed unknown of one pair,
#: and of a second, is driven; and the last vertex.
POINT, RATE, JUMP, PARTNER, SAVED = codes(5)

#: How a vector stands. An edge is blocked after `step` by `pair` (or -1), on its `side`.
_EDGE = np.dtype(
    [
        ("step", float),
        ("pair", np.int64),
        ("side", np.int64),
        ("size", float),  # its largest entry since it was computed afresh
        ("clean", np.int64),  # whether its noise has been dropped
    ]
)
_STATE = np.dtype(
    [
        ("t", float),
        ("stop", float),
        ("sense", float),
        ("before", float),  # t before this step
        ("shown", float),  # t at the last vertex
        ("tilt", float),  # the infinitesimal part of t
        ("error", float),  # the relative residual of the point
        ("refined", np.int64),  # times, in this step
        ("careful", np.int64),  # steps for which no number is taken on trust; all if negative
        ("records", np.int64),  # whether vertices are wanted, or only the last basis
        ("recorded", np.int64),
        ("idle", np.int64),  # turns since t last moved
        ("pivots", np.int64),
        ("draws", np.int64),
    ]
)
_SCRATCH_ROWS, _SPARE_DRAWS = 6, 1009


class Walk(NamedTuple):
    vectors: Array
    #: -1, 0 or 1 for each pair.
    pieces: Indices
    #: Whether the moving unknown of each pair is its inner one.
    is_inner: Mask
    edges: Any
    #: Infinitesimal room below and above each pair, which orders ties; and the part of it drawn.
    tilts: Array
    #: Random numbers between 1 and 2, with random signs.
    random: Array
    scratch: Array
    ties: Indices
    state: Any

    @classmethod
    def on(cls, system: System, pieces: Indices) -> "Walk":
        size, random = len(pieces), np.random.default_rng(0)
        draws = random.uniform(-1, 1, size + _SPARE_DRAWS)
        return cls(
            np.zeros((SAVED + 1, _ROWS, size)),
            pieces,
            system.inner_in_middle == (pieces == 0),
            np.zeros(SAVED, _EDGE),
            np.zeros((3, size)),
            draws + np.copysign(1.0, draws),
            np.zeros((_SCRATCH_ROWS, size)),
            np.zeros(2 * size, np.int64),
            np.zeros(1, _STATE),
        )


@kernel
def room(vector: Array, pair: int, side: int) -> float:
    """How far a pair is from the low (-1) or the high (1) end of its piece."""
    if side > 0:
        return vector[HIGH, pair] - vector[MOVING, pair]
    return vector[MOVING, pair] - vector[LOW, pair]


@kernel
def snapped(value: float, low: float, high: float, noise: float) -> float:
    """The nearer end of the piece, or else zero, if the value is that close to it."""
    end = low if abs(value - low) <= abs(value - high) else high
    return end if abs(value - end) <= noise else 0.0 if abs(value) <= noise else value


@kernel
def slide(vector: Array, edge: Array, step: float) -> None:
    """Take the moving unknowns along an edge."""
    for i in range(vector.shape[1]):
        old = vector[MOVING, i]
        new = old + step * edge[MOVING, i]
        vector[MOVING, i] = snapped(new, vector[LOW, i], vector[HIGH, i], CANCELLED * abs(old))


@kernel
def frame(vector: Array, pair: int, piece: int, closed: bool, endless: float) -> None:
    """Set a pair's fixed unknown and the ends of its piece, from its levels."""
    vector[FIXED, pair] = vector[LEVELS + 1 + piece, pair]
    free = closed and piece != 0
    vector[LOW, pair] = -endless if free or piece < 0 else vector[LEVELS + piece, pair]
    vector[HIGH, pair] = endless if free or piece > 0 else vector[LEVELS + 2 + piece, pair]


@kernel
def cross(walk: Walk, closed: Mask, pair: int, by: int) -> None:
    """Go on by one piece, which swaps the roles of a pair's unknowns, or by two."""
    walk.pieces[pair] += by
    if abs(by) == 1:
        walk.is_inner[pair] = not walk.is_inner[pair]
    for which in range(POINT, RATE + 1):
        vector = walk.vectors[which]
        if abs(by) == 1:
            vector[MOVING, pair] = vector[FIXED, pair]
        frame(vector, pair, walk.pieces[pair], closed[pair], np.inf if which == POINT else 0.0)
    walk.state[0]["pivots"] += 1


@kernel
def way_across(walk: Walk, pair: int) -> float:
    """How far a pair's fixed unknown can be driven before its staircase turns again."""
    point, piece = walk.vectors[POINT], walk.pieces[pair]
    if piece == 0:
        return np.inf
    return max(piece * (point[FIXED, pair] - point[LEVELS + 1 - piece, pair]), 0.0)


@kernel
def set_time(system: System, pieces: Indices, point: Array, t: float) -> None:
    """Evaluate all that depends on t alone."""
    levels, rhs = system.levels, system.rhs
    for k in range(3):
        for i in range(len(pieces)):
            change = t * levels[1, k, i]
            level = levels[0, k, i] + change
            point[LEVELS + k, i] = level if abs(level) > CANCELLED * abs(change) else 0.0
    for i in range(len(pieces)):
        lower, upper = point[LEVELS, i], point[LEVELS + 2, i]
        point[LEVELS + 2, i] = lower if upper - lower < CANCELLED * abs(lower) else upper
    for i in range(len(pieces)):
        change = t * rhs[1, i]
        value = rhs[0, i] + change
        point[RHS, i] = value if abs(value) > CANCELLED * abs(change) else 0.0
        point[RHS_SIZE, i] = abs(rhs[0, i]) + abs(change)
    frame_all(point, pieces, system.closed, np.inf)


@kernel
def frame_all(vector: Array, pieces: Indices, closed: Mask, endless: float) -> None:
    for i in range(len(pieces)):
        frame(vector, i, pieces[i], closed[i], endless)


@kernel
def read(inner_in_middle: Mask, walk: Walk, vector: Array, readout: Readout, out: Array) -> None:
    """Write the x, z and w of a vector to `out`."""
    table, (places, factors) = walk.scratch, readout
    for i in range(vector.shape[1]):
        moving, fixed = vector[MOVING, i], vector[FIXED, i]
        in_middle = walk.is_inner[i] == inner_in_middle[i]
        along, across = (moving, fixed) if in_middle else (fixed, moving)
        table[INNER, i] = moving if walk.is_inner[i] else fixed
        table[FROM_LOWER, i] = along - vector[LEVELS, i]
        table[TO_UPPER, i] = vector[LEVELS + 2, i] - along
        table[UNDER, i] = max(vector[LEVELS + 1, i] - across, 0.0)
        table[OVER, i] = max(across - vector[LEVELS + 1, i], 0.0)
    flat = table.reshape(table.size)
    for q in range(len(out)):
        first, second = np.uint64(places[0, q]), np.uint64(places[1, q])
        out[q] = factors[0, q] * flat[first] + factors[1, q] * flat[second] + 0.0
