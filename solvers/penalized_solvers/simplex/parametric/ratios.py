"""The ratio test, with ties broken by an infinitesimal random widening of the pieces.

That is the lexicographic rule: no basis repeats, and the data stay untouched. The widening is drawn
only for pairs that tie, and forgotten at the next step of any length.
"""

import numpy as np

from ...common import Array
from ...jit.compiling import kernel
from .walk import HIGH, JUMP, LEVELS, LOW, MOVING, POINT, RATE, Walk, room

#: Of pivots that tie, those below this share of the largest are passed over, unless that stalls.
_FAIR_PIVOT, _PATIENCE = 1e-3, 200
#: The row of the tilts that adds up what was drawn.
_DRAWN = 2


@kernel
def first_block(walk: Walk, which: int, limit: float) -> None:
    """Note the step along an edge and the pair that blocks it; or the limit and -1."""
    point, edge, ties = walk.vectors[POINT], walk.vectors[which], walk.ties
    best, found, tied = limit, -1, np.int64(0)
    for i in range(point.shape[1]):
        rise, fall = edge[MOVING, i] - edge[HIGH, i], edge[LOW, i] - edge[MOVING, i]
        above, below = point[HIGH, i] - point[MOVING, i], point[MOVING, i] - point[LOW, i]
        if ((above <= best * rise) & (rise > 0)) | ((below <= best * fall) & (fall > 0)):
            for upper in range(2):
                gap, speed = (above, rise) if upper else (below, fall)
                if speed > 0 and gap <= best * speed and gap < np.inf:
                    best, found = max(gap, 0.0) / speed, 2 * i + upper
                    ties[tied] = found
                    tied += gap <= 0
    if tied:
        found = _break_tie(walk, which, tied)
    block = walk.edges[which]
    block["step"], block["pair"], block["side"] = best, found // 2, 2 * (found % 2) - 1


@kernel
def _break_tie(walk: Walk, which: int, count: np.int64) -> int:
    edge, ties, tilts, state = walk.vectors[which], walk.ties, walk.tilts, walk.state[0]
    least = 0.0
    if which == JUMP and state["idle"] < _PATIENCE:
        for q in range(count):
            least = max(least, _FAIR_PIVOT * abs(edge[MOVING, ties[q] // 2]))
    best, found = np.inf, ties[0]
    for q in range(count):
        pair, upper = ties[q] // 2, ties[q] % 2
        if not tilts[upper, pair] > 0:
            state["draws"] += 1
            drawn = abs(walk.random[state["draws"] % len(walk.random)])
            tilts[_DRAWN, pair] += drawn - tilts[upper, pair]
            tilts[upper, pair] = drawn
        speed = -room(edge, pair, 2 * upper - 1)
        if speed >= least and tilts[upper, pair] < best * speed:
            best, found = tilts[upper, pair] / speed, ties[q]
    return found


@kernel
def tilted_step(walk: Walk, which: int) -> float:
    """The infinitesimal step at which a tied pair blocks an edge."""
    pair, side = walk.edges[which]["pair"], walk.edges[which]["side"]
    return -walk.tilts[(side + 1) // 2, pair] / room(walk.vectors[which], pair, side)


@kernel
def tilted_width(walk: Walk, pair: int) -> float:
    """The infinitesimal length of a middle piece that has no other, at an end of the span."""
    growth = walk.vectors[RATE, LEVELS + 2, pair] - walk.vectors[RATE, LEVELS, pair]
    return walk.state[0]["tilt"] * growth + walk.tilts[_DRAWN, pair]


@kernel
def lean(tilts: Array, edge: Array, step: float) -> None:
    """Take an infinitesimal step."""
    for i in range(tilts.shape[1]):
        tilts[0, i] += step * (edge[MOVING, i] - edge[LOW, i])
    for i in range(tilts.shape[1]):
        tilts[1, i] += step * (edge[HIGH, i] - edge[MOVING, i])
