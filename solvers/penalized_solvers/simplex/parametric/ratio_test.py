"""The simplex ratio test, with degeneracy resolved by an infinitesimal random perturbation.

When several basic variables are at the ends of their pieces, each piece is widened by a random
multiple of a symbolic epsilon, and the test is repeated on those multiples. This is the
perturbation method of Charnes (1952), in the recursive form of Wolfe (1963). No basis repeats, and
the data are never changed. The multiples are drawn only for pairs that tie, and are forgotten at
the next step of positive length.
"""

import numpy as np

from ...common import Array
from ...jit.compiling import kernel
from .state import BASIC, BREAKS, HIGH, JUMP, LOW, POINT, RATE, SimplexState, slack

#: Among tied pivots, those below this fraction of the largest are passed over for stability. That
#: could cycle, so it stops after _PIVOTS_BEFORE_STRICT_RULE degenerate pivots.
_LEAST_TIED_PIVOT, _PIVOTS_BEFORE_STRICT_RULE = 1e-3, 200
#: The row of `perturbations` that sums the random widenings of each pair's piece.
_DRAWN = 2


@kernel
def ratio_test(simplex: SimplexState, which: int, limit: float) -> None:
    """Find the first pair that blocks the vector `which`, and record it in edges[which].

    That records the step, the pair, and the end of its piece. If nothing blocks before `limit`, the
    step is `limit` and the pair is -1.
    """
    point = simplex.vectors[POINT]
    edge = simplex.vectors[which]
    ties = simplex.ties
    least_step = limit
    blocker = -1
    n_tied = np.int64(0)
    for i in range(point.shape[1]):
        rise, fall = edge[BASIC, i] - edge[HIGH, i], edge[LOW, i] - edge[BASIC, i]
        above = point[HIGH, i] - point[BASIC, i]
        below = point[BASIC, i] - point[LOW, i]
        if ((above <= least_step * rise) & (rise > 0)) | (
            (below <= least_step * fall) & (fall > 0)
        ):
            for upper in range(2):
                gap, speed = (above, rise) if upper else (below, fall)
                if speed > 0 and gap <= least_step * speed and gap < np.inf:
                    least_step, blocker = max(gap, 0.0) / speed, 2 * i + upper
                    ties[n_tied] = blocker
                    n_tied += gap <= 0
    if n_tied:
        blocker = _break_tie(simplex, which, n_tied)
    block = simplex.edges[which]
    block["step"], block["pair"], block["side"] = least_step, blocker // 2, 2 * (blocker % 2) - 1


@kernel
def _break_tie(simplex: SimplexState, which: int, count: np.int64) -> int:
    """Return the one of the first `count` ties that blocks first after the perturbation.

    A tie is coded as 2 * pair, plus 1 for the upper end of its piece.
    """
    edge = simplex.vectors[which]
    ties = simplex.ties
    perturbations = simplex.perturbations
    state = simplex.state[0]
    least_pivot = 0.0
    if which == JUMP and state["degenerate"] < _PIVOTS_BEFORE_STRICT_RULE:
        for q in range(count):
            least_pivot = max(least_pivot, _LEAST_TIED_PIVOT * abs(edge[BASIC, ties[q] // 2]))
    least_step = np.inf
    blocker = ties[0]
    for q in range(count):
        pair, upper = ties[q] // 2, ties[q] % 2
        if not perturbations[upper, pair] > 0:
            state["draws"] += 1
            drawn = abs(simplex.random[state["draws"] % len(simplex.random)])
            perturbations[_DRAWN, pair] += drawn - perturbations[upper, pair]
            perturbations[upper, pair] = drawn
        speed = -slack(edge, pair, 2 * upper - 1)
        if speed >= least_pivot and perturbations[upper, pair] < least_step * speed:
            least_step = perturbations[upper, pair] / speed
            blocker = ties[q]
    return blocker


@kernel
def perturbed_step(simplex: SimplexState, which: int) -> float:
    """Return the multiple of epsilon at which the tied pair blocks the vector `which`."""
    pair, side = simplex.edges[which]["pair"], simplex.edges[which]["side"]
    return -simplex.perturbations[(side + 1) // 2, pair] / slack(simplex.vectors[which], pair, side)


@kernel
def perturbed_width(simplex: SimplexState, pair: int) -> float:
    """Return the perturbed length of a middle piece of length zero, as a multiple of epsilon."""
    growth = simplex.vectors[RATE, BREAKS + 2, pair] - simplex.vectors[RATE, BREAKS, pair]
    return simplex.state[0]["perturbation"] * growth + simplex.perturbations[_DRAWN, pair]


@kernel
def move_perturbations(perturbations: Array, edge: Array, step: float) -> None:
    """Update the infinitesimal slacks for a step of `step` times epsilon along an edge."""
    for i in range(perturbations.shape[1]):
        perturbations[0, i] += step * (edge[BASIC, i] - edge[LOW, i])
    for i in range(perturbations.shape[1]):
        perturbations[1, i] += step * (edge[HIGH, i] - edge[BASIC, i])
