"""The long-step simplex method, which quickly finds a first optimal basis of an LP at a fixed t.

An LP's pairs fall into two halves, whose basic variables are primal and dual. This makes one half
feasible while the other stays so. That is the dual simplex method if the first half is the primal
one, and otherwise the primal simplex method. It uses Devex pricing and the two-pass ratio test
(both Harris 1973), with bound flipping: a step goes on past breakpoints for as long as the
infeasibility still falls. See Maros, Computational Techniques of the Simplex Method (2003).

Its tolerances are fixed ones, since `start` checks the basis afterwards. `complementarity` defines
the terms.
"""

import numpy as np

from ...common import Array, Mask
from ...jit.compiling import kernel
from .basis import FactorisedBasis, compute_edge, exchange, solve, subtract_column
from .complementarity import ComplementaritySystem
from .exchange import pivot_error
from .pivots import ARRIVED, DOUBTFUL, NEEDS_FACTORS, RUNNING, UNBOUNDED
from .state import (
    BASIC,
    BREAKS,
    HIGH,
    JUMP,
    LOW,
    NONBASIC,
    PARTNER,
    POINT,
    RATE,
    SimplexState,
    change_piece,
    flip_distance,
    move_along,
    slack,
)

#: A pivot is at least this fraction of its edge's largest entry, and its values from its row and
#: its column must agree to this fraction.
_LEAST_PIVOT, _AGREEMENT = 1e-9, 1e-5
#: The rows of `SimplexState.scratch`, as this file uses them.
_GAPS, _SPEEDS, _RHS, _CHANGES = range(4)


@kernel
def run_simplex(
    system: ComplementaritySystem,
    basis: FactorisedBasis,
    simplex: SimplexState,
    weights: Array,
    tolerances: Array,
    iterations: int,
) -> int:
    """Take at most `iterations` iterations, and return one of the outcomes in `pivots`.

    `weights` are the Devex weights, and are infinite for the half that stays feasible. `tolerances`
    are the infeasibilities allowed in the half that is being repaired, and in the other.
    """
    point = simplex.vectors[POINT]
    for _ in range(iterations):
        if not _choose_infeasible(simplex, weights, tolerances[0]):
            return ARRIVED
        compute_edge(system, basis, simplex, JUMP)
        n_passed = _long_step(simplex, _list_blockers(simplex), tolerances[1])
        if simplex.edges[JUMP]["step"] == np.inf:
            return UNBOUNDED
        if simplex.edges[JUMP]["pair"] >= 0:
            compute_edge(system, basis, simplex, PARTNER)
            if not pivot_error(simplex) <= _AGREEMENT:
                return DOUBTFUL
        if n_passed:
            _flip(system, simplex, n_passed)
            solve(system, basis, simplex.scratch[_RHS], simplex.scratch[_CHANGES])
            for i in range(len(weights)):
                point[BASIC, i] += simplex.scratch[_CHANGES, i]
        _pivot(system.is_free, basis, simplex, weights)
        if basis.updates[0] == basis.updates[1]:
            return NEEDS_FACTORS
    return RUNNING


@kernel
def _choose_infeasible(simplex: SimplexState, weights: Array, tolerance: float) -> bool:
    """Record the pair of largest weighted infeasibility in edges[RATE].

    Return False if none has any.
    """
    point = simplex.vectors[POINT]
    best_score = 0.0
    best_pair = -1
    for i in range(len(weights)):
        excess = max(point[BASIC, i] - point[HIGH, i], point[LOW, i] - point[BASIC, i])
        if (excess > tolerance) & (excess * excess > best_score * weights[i]):
            best_score = excess * excess / weights[i]
            best_pair = i
    simplex.edges[RATE]["pair"] = best_pair
    simplex.edges[RATE]["side"] = 1 if point[BASIC, best_pair] > point[HIGH, best_pair] else -1
    return best_pair >= 0


@kernel
def _list_blockers(simplex: SimplexState) -> int:
    """List and count the pairs that JUMP takes toward an end, with their slacks and speeds."""
    point = simplex.vectors[POINT]
    jump = simplex.vectors[JUMP]
    scratch = simplex.scratch
    count = 0
    least_pivot = _LEAST_PIVOT * simplex.edges[JUMP]["size"]
    for i in range(point.shape[1]):
        speed, value = jump[BASIC, i], point[BASIC, i]
        above, below = point[HIGH, i] - value, value - point[LOW, i]
        gap = above if speed > 0 else below
        simplex.ties[count], scratch[_GAPS, count] = i, max(gap, 0.0)
        scratch[_SPEEDS, count] = abs(speed)
        count += (abs(speed) > least_pivot) & (gap < np.inf)
    return count


@kernel
def _long_step(simplex: SimplexState, count: int, tolerance: float) -> int:
    """Do the bound-flipping ratio test, and record its result in edges[JUMP].

    Blockers are met in groups that tie within the tolerance, as in Harris's test. Returns the
    number of blockers that are passed, which are now first in the list.
    """
    pairs = simplex.ties
    gaps = simplex.scratch[_GAPS]
    speeds = simplex.scratch[_SPEEDS]
    pair = simplex.edges[RATE]["pair"]
    side = simplex.edges[RATE]["side"]
    jump_end = simplex.edges[JUMP]
    excess = -slack(simplex.vectors[POINT], pair, side)
    n_passed = 0
    jump_end["step"], jump_end["pair"] = flip_distance(simplex, pair), -1
    while True:
        longest_step = np.inf
        for q in range(n_passed, count):
            if gaps[q] + tolerance < longest_step * speeds[q]:
                longest_step = (gaps[q] + tolerance) / speeds[q]
        if jump_end["step"] <= longest_step:
            return n_passed
        end, best = n_passed, n_passed
        for q in range(n_passed, count):
            if gaps[q] <= longest_step * speeds[q] * (1 + _LEAST_PIVOT):
                pairs[q], pairs[end] = pairs[end], pairs[q]
                gaps[q], gaps[end] = gaps[end], gaps[q]
                speeds[q], speeds[end] = speeds[end], speeds[q]
                excess -= speeds[end] * flip_distance(simplex, pairs[end])
                best = end if speeds[end] > speeds[best] else best
                end += 1
        if not excess > 0 or end == n_passed:
            jump_end["step"], jump_end["pair"] = gaps[best] / speeds[best], pairs[best]
            jump_end["side"] = 1 if simplex.vectors[JUMP, BASIC, pairs[best]] > 0 else -1
            return n_passed
        n_passed = end


@kernel
def _flip(system: ComplementaritySystem, simplex: SimplexState, count: int) -> None:
    """Flip the first `count` blockers across their middle pieces.

    The resulting change of the right-hand side is left in the scratch.
    """
    rhs = simplex.scratch[_RHS]
    for i in range(len(rhs)):
        rhs[i] = 0.0
    for q in range(count):
        pair = simplex.ties[q]
        side = -simplex.pieces[pair]
        subtract_column(
            system.matrix,
            simplex.structural_is_basic,
            pair,
            side * flip_distance(simplex, pair),
            rhs,
        )
        change_piece(simplex, system.is_free, pair, 2 * side)


@kernel
def _pivot(is_free: Mask, basis: FactorisedBasis, simplex: SimplexState, weights: Array) -> None:
    """Take the step, and update the Devex weights, the pieces and the factors."""
    point = simplex.vectors[POINT]
    jump = simplex.vectors[JUMP]
    partner = simplex.vectors[PARTNER]
    pair, side = simplex.edges[RATE]["pair"], simplex.edges[RATE]["side"]
    other, other_side = simplex.edges[JUMP]["pair"], simplex.edges[JUMP]["side"]
    move_along(point, jump, simplex.edges[JUMP]["step"])
    if other < 0:
        change_piece(simplex, is_free, pair, 2 * side)
        return
    point[NONBASIC, pair] += side * simplex.edges[JUMP]["step"]
    # Shift the breakpoint by as much as Harris's test has let this pair pass it.
    point[BREAKS + 1 + simplex.pieces[other] + other_side, other] = point[BASIC, other]
    amount = -slack(point, pair, side) / abs(jump[BASIC, other])
    move_along(point, partner, amount)
    point[NONBASIC, other] += other_side * amount
    weight = weights[pair] / jump[BASIC, other] ** 2
    for i in range(len(weights)):
        weights[i] = max(weights[i], weight * partner[BASIC, i] ** 2)
    weights[pair], weights[other] = np.inf, max(weight, 1.0)
    exchange(basis, pair, jump, other, partner)
    change_piece(simplex, is_free, pair, side)
    change_piece(simplex, is_free, other, other_side)
