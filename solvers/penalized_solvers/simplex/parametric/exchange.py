"""The two ratio tests of a parametric pivot, and the exchange of variables that completes it.

The first test finds the t at which a basic variable reaches the end of its piece. The other
variable of that pair then enters, along the edge JUMP, and there are three cases:

- The objective has curvature along the edge. The pair swaps its own two variables, which is a 1 by
  1 principal pivot, or a step of the active-set method for a QP.
- It has none, as always in an LP. The solution or the multipliers jump at this t, until the second
  ratio test finds another pair that blocks. Both pairs swap, which is a 2 by 2 principal pivot, or
  a primal or dual simplex pivot.
- The entering variable first reaches the far end of its middle piece. That is a bound flip, and the
  basis stays as it is.

`complementarity` defines the terms.

The method is that of Cottle, Pang and Stone (1992), and `__init__` outlines it.
"""

import numpy as np

from ...common import Mask
from ...jit.compiling import kernel
from .basis import FactorisedBasis, exchange, largest_size
from .ratio_test import move_perturbations, perturbed_step, perturbed_width, ratio_test
from .refinement import SMALL
from .state import (
    BASIC,
    BREAKS,
    CANCELLED,
    JUMP,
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

#: A step that would end within this fraction of `stop` is taken to `stop`. If that proves too far,
#: `vertices.needs_refining` shortens it.
_NEAR_STOP = 1e-3


@kernel
def find_next_knot(simplex: SimplexState) -> bool:
    """Do the ratio test in t, and record the step and the blocking pair in edges[RATE].

    Returns False if the result rests on a rate that may be rounding error, which must be refined
    first.
    """
    state, block = simplex.state[0], simplex.edges[RATE]
    remaining = max(state["sense"] * (state["stop"] - state["t"]), 0.0)
    ratio_test(simplex, RATE, remaining * (1 - _NEAR_STOP * state["records"]))
    simplex.edges[JUMP]["pair"] = -1
    if block["pair"] >= 0:
        speed = -slack(simplex.vectors[RATE], block["pair"], block["side"])
        is_trusted = speed > SMALL * block["size"]
    elif remaining < np.inf:
        block["step"] = remaining
        is_trusted = True
    else:
        # Nothing blocks and t has no end, so go far enough for the change to show.
        visible_step = largest_size(simplex.vectors[POINT, BASIC]) / block["size"]
        block["step"] = max(abs(state["t"]), visible_step if 0 < visible_step < np.inf else 1.0)
        is_trusted = False
    return block["is_refined"] != 0 or (is_trusted and state["careful"] == 0)


@kernel
def is_at_breakpoint(simplex: SimplexState) -> bool:
    """Return whether the step in t is zero. If so, take the infinitesimal step that breaks ties."""
    if simplex.edges[RATE]["pair"] < 0 or simplex.edges[RATE]["step"] > 0:
        return False
    perturbation = perturbed_step(simplex, RATE)
    move_perturbations(simplex.perturbations, simplex.vectors[RATE], perturbation)
    simplex.state[0]["perturbation"] += perturbation
    return True


@kernel
def find_jump_end(simplex: SimplexState) -> bool:
    """Do the ratio test along JUMP, and record the step and the blocking pair in edges[JUMP].

    That pair is the entering one itself if there is curvature, and -1 for a bound flip or an
    unbounded edge. Returns False if the result rests on an entry that may be rounding error.
    """
    jump, jump_end = simplex.vectors[JUMP], simplex.edges[JUMP]
    pair, side = simplex.edges[RATE]["pair"], simplex.edges[RATE]["side"]
    width = flip_distance(simplex, pair)
    pivot = -side * jump[BASIC, pair]
    if pivot < 0 and jump_end["is_refined"]:
        jump[BASIC, pair] = pivot = 0.0  # Negative curvature can only be rounding.
    jump_end["step"] = 0.0
    jump_end["pair"] = pair
    jump_end["side"] = side
    if pivot == 0:
        ratio_test(simplex, JUMP, width)
        is_blocked = jump_end["pair"] >= 0
        if is_blocked:
            pivot = abs(jump[BASIC, jump_end["pair"]])
        else:  # A bound flip needs no pivot. An unbounded edge is trusted only after refinement.
            pivot = np.inf if width < np.inf else 0.0
        if (
            is_blocked
            and width == 0
            and perturbed_width(simplex, pair) <= perturbed_step(simplex, JUMP)
        ):
            jump_end["pair"] = -1
    is_trusted = pivot > SMALL * jump_end["size"] and simplex.state[0]["careful"] == 0
    return is_trusted or jump_end["is_refined"] != 0


@kernel
def has_partner(simplex: SimplexState) -> bool:
    """Return whether another pair blocks the jump. A tie with a bound flip is made a flip."""
    pair = simplex.edges[RATE]["pair"]
    jump_end = simplex.edges[JUMP]
    flips = flip_distance(simplex, pair) <= CANCELLED * abs(simplex.vectors[POINT, NONBASIC, pair])
    if flips and jump_end["step"] > 0:
        jump_end["pair"] = -1
    return jump_end["pair"] >= 0 and jump_end["pair"] != pair


@kernel
def pivot_error(simplex: SimplexState) -> float:
    """Return the relative difference between the pivot as computed from its row and its column."""
    first, second = simplex.edges[RATE], simplex.edges[JUMP]
    by_column = second["side"] * simplex.vectors[JUMP, BASIC, second["pair"]]
    by_row = first["side"] * simplex.vectors[PARTNER, BASIC, first["pair"]]
    return abs(by_row / by_column + 1)


@kernel
def complete_pivot(is_free: Mask, basis: FactorisedBasis, simplex: SimplexState) -> None:
    """Update the pieces, the derivative in t and the factors, at the end of a jump."""
    rate = simplex.vectors[RATE]
    jump = simplex.vectors[JUMP]
    partner = simplex.vectors[PARTNER]
    pair, side = simplex.edges[RATE]["pair"], simplex.edges[RATE]["side"]
    other = simplex.edges[JUMP]["pair"]
    other_side = simplex.edges[JUMP]["side"]
    perturbation = 0.0
    if other != pair and simplex.edges[JUMP]["step"] == 0:
        perturbation = (
            perturbed_step(simplex, JUMP) if other >= 0 else perturbed_width(simplex, pair)
        )
        move_perturbations(simplex.perturbations, jump, perturbation)
    if other < 0:
        _add_to_rate(simplex, JUMP, side * (rate[BREAKS + 1 + side, pair] - rate[NONBASIC, pair]))
        _enter(simplex, is_free, pair, 2 * side, 0.0)
        return
    pivot = other_side * jump[BASIC, other]
    if other != pair:
        partner[BASIC, pair] = -side * pivot
        _add_to_rate(simplex, PARTNER, -slack(rate, pair, side) / pivot)
    _add_to_rate(simplex, JUMP, slack(rate, other, other_side) / pivot)
    exchange(basis, pair, jump, other, partner)
    _enter(simplex, is_free, pair, side, perturbation)
    if other != pair:
        _enter(simplex, is_free, other, other_side, 0.0)


@kernel
def _add_to_rate(simplex: SimplexState, which: int, amount: float) -> None:
    """Add a multiple of the edge JUMP or PARTNER to the derivative in t."""
    rate = simplex.vectors[RATE]
    summary = simplex.edges[RATE]
    entering = simplex.edges[which - 1]
    summary["is_refined"] = 0
    if amount != 0:
        move_along(rate, simplex.vectors[which], amount)
        rate[NONBASIC, entering["pair"]] += amount * entering["side"]
        summary["size"] = max(summary["size"], abs(amount) * simplex.edges[which]["size"])


@kernel
def _enter(simplex: SimplexState, is_free: Mask, pair: int, by: int, depth: float) -> None:
    """Move a pair on `by` pieces, to an infinitesimal distance `depth` inside its new piece."""
    change_piece(simplex, is_free, pair, by)
    simplex.perturbations[int(by < 0), pair] = depth
    simplex.perturbations[int(by > 0), pair] = perturbed_width(simplex, pair) - depth
