"""The simplex method with long steps, which finds a first basis of an LP quickly.

It mends the pairs of one half of the basis while those of the other stay on their pieces: the dual
method if that is the half of the solution, and else the primal. A step goes on across bounds or
kinks for as long as that helps. Its tolerances are plain, since its basis is only a proposal.
"""

import numpy as np

from ...common import Array, Mask
from ...jit.compiling import kernel
from .basis import Basis, drive, exchange, solve, subtract_column
from .corners import disagreement
from .pivots import ARRIVED, DOUBTFUL, ENDLESS, GOING, STALE
from .staircases import System
from .walk import (
    FIXED,
    HIGH,
    JUMP,
    LEVELS,
    LOW,
    MOVING,
    PARTNER,
    POINT,
    RATE,
    Walk,
    cross,
    room,
    slide,
    way_across,
)

#: A pivot is at least this share of its edge's largest entry, and is computed twice to this share.
_LEAST_PIVOT, _AGREEMENT = 1e-9, 1e-5
_GAPS, _SPEEDS, _RHS, _CHANGES = range(4)


@kernel
def mend(
    system: System, basis: Basis, walk: Walk, weights: Array, tolerances: Array, turns: int
) -> int:
    """`weights` are Devex's, and infinite for the half that is not mended. `tolerances` are for
    the half that is, and for the other."""
    point = walk.vectors[POINT]
    for _ in range(turns):
        if not _choose_broken(walk, weights, tolerances[0]):
            return ARRIVED
        drive(system, basis, walk, JUMP)
        passed = _long_step(walk, _list_blockers(walk), tolerances[1])
        if walk.edges[JUMP]["step"] == np.inf:
            return ENDLESS
        if walk.edges[JUMP]["pair"] >= 0:
            drive(system, basis, walk, PARTNER)
            if not disagreement(walk) <= _AGREEMENT:
                return DOUBTFUL
        if passed:
            _flip(system, walk, passed)
            solve(system, basis, walk.scratch[_RHS], walk.scratch[_CHANGES])
            for i in range(len(weights)):
                point[MOVING, i] += walk.scratch[_CHANGES, i]
        _pivot(system.closed, basis, walk, weights)
        if basis.updates[0] == basis.updates[1]:
            return STALE
    return GOING


@kernel
def _choose_broken(walk: Walk, weights: Array, tolerance: float) -> bool:
    point, best, found = walk.vectors[POINT], 0.0, -1
    for i in range(len(weights)):
        excess = max(point[MOVING, i] - point[HIGH, i], point[LOW, i] - point[MOVING, i])
        if (excess > tolerance) & (excess * excess > best * weights[i]):
            best, found = excess * excess / weights[i], i
    walk.edges[RATE]["pair"] = found
    walk.edges[RATE]["side"] = 1 if point[MOVING, found] > point[HIGH, found] else -1
    return found >= 0


@kernel
def _list_blockers(walk: Walk) -> int:
    """List the pairs that the jump takes toward an end, with their gaps and speeds."""
    point, jump, scratch, count = walk.vectors[POINT], walk.vectors[JUMP], walk.scratch, 0
    least = _LEAST_PIVOT * walk.edges[JUMP]["size"]
    for i in range(point.shape[1]):
        speed, value = jump[MOVING, i], point[MOVING, i]
        above, below = point[HIGH, i] - value, value - point[LOW, i]
        gap = above if speed > 0 else below
        walk.ties[count], scratch[_GAPS, count] = i, max(gap, 0.0)
        scratch[_SPEEDS, count] = abs(speed)
        count += (abs(speed) > least) & (gap < np.inf)
    return count


@kernel
def _long_step(walk: Walk, count: int, tolerance: float) -> int:
    """Note where the jump ends. Returns how many blockers it passes, which are now listed first.

    Blockers are met in groups that tie within the tolerance, as in Harris's test.
    """
    names, gaps, speeds = walk.ties, walk.scratch[_GAPS], walk.scratch[_SPEEDS]
    pair, side, landing = walk.edges[RATE]["pair"], walk.edges[RATE]["side"], walk.edges[JUMP]
    excess, passed = -room(walk.vectors[POINT], pair, side), 0
    landing["step"], landing["pair"] = way_across(walk, pair), -1
    while True:
        reach = np.inf
        for q in range(passed, count):
            if gaps[q] + tolerance < reach * speeds[q]:
                reach = (gaps[q] + tolerance) / speeds[q]
        if landing["step"] <= reach:
            return passed
        end, best = passed, passed
        for q in range(passed, count):
            if gaps[q] <= reach * speeds[q] * (1 + _LEAST_PIVOT):
                names[q], names[end] = names[end], names[q]
                gaps[q], gaps[end] = gaps[end], gaps[q]
                speeds[q], speeds[end] = speeds[end], speeds[q]
                excess -= speeds[end] * way_across(walk, names[end])
                best = end if speeds[end] > speeds[best] else best
                end += 1
        if not excess > 0 or end == passed:
            landing["step"], landing["pair"] = gaps[best] / speeds[best], names[best]
            landing["side"] = 1 if walk.vectors[JUMP, MOVING, names[best]] > 0 else -1
            return passed
        passed = end


@kernel
def _flip(system: System, walk: Walk, count: int) -> None:
    """Take the first blockers across their middle pieces, and note what that leaves to make up."""
    rhs = walk.scratch[_RHS]
    for i in range(len(rhs)):
        rhs[i] = 0.0
    for q in range(count):
        pair = walk.ties[q]
        side = -walk.pieces[pair]
        subtract_column(system.matrix, walk.is_inner, pair, side * way_across(walk, pair), rhs)
        cross(walk, system.closed, pair, 2 * side)


@kernel
def _pivot(closed: Mask, basis: Basis, walk: Walk, weights: Array) -> None:
    point, jump, partner = walk.vectors[POINT], walk.vectors[JUMP], walk.vectors[PARTNER]
    pair, side = walk.edges[RATE]["pair"], walk.edges[RATE]["side"]
    other, other_side = walk.edges[JUMP]["pair"], walk.edges[JUMP]["side"]
    slide(point, jump, walk.edges[JUMP]["step"])
    if other < 0:
        cross(walk, closed, pair, 2 * side)
        return
    point[FIXED, pair] += side * walk.edges[JUMP]["step"]
    # A level gives way by what Harris's test lets a pair overstep it.
    point[LEVELS + 1 + walk.pieces[other] + other_side, other] = point[MOVING, other]
    amount = -room(point, pair, side) / abs(jump[MOVING, other])
    slide(point, partner, amount)
    point[FIXED, other] += other_side * amount
    weight = weights[pair] / jump[MOVING, other] ** 2
    for i in range(len(weights)):
        weights[i] = max(weights[i], weight * partner[MOVING, i] ** 2)
    weights[pair], weights[other] = np.inf, max(weight, 1.0)
    exchange(basis, pair, jump, other, partner)
    cross(walk, closed, pair, side)
    cross(walk, closed, other, other_side)
