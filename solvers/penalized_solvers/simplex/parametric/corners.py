"""Find the next corner of a staircase, and go round it.

Where the objective curves along the pair's new direction, that is a step of the active-set method.
Where it does not, as always in an LP, the solution or its multipliers jump at that t until a second
pair reaches a corner: a simplex pivot, primal or dual. If the pair first comes to the far end of
its middle piece, it flips, and the basis stays.
"""

import numpy as np

from ...common import Mask
from ...jit.compiling import kernel
from .basis import Basis, exchange, largest_size
from .ratios import first_block, lean, tilted_step, tilted_width
from .refinement import SMALL
from .walk import (
    CANCELLED,
    FIXED,
    JUMP,
    LEVELS,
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

#: A step that ends within this share of the stop is taken to the stop, and shortened if need be.
_NEARLY = 1e-3


@kernel
def find_corner(walk: Walk) -> bool:
    """Note how far t can go. False if that rests on a rate which may be noise."""
    state, block = walk.state[0], walk.edges[RATE]
    remaining = max(state["sense"] * (state["stop"] - state["t"]), 0.0)
    first_block(walk, RATE, remaining * (1 - _NEARLY * state["records"]))
    walk.edges[JUMP]["pair"] = -1
    if block["pair"] >= 0:
        trusted = -room(walk.vectors[RATE], block["pair"], block["side"]) > SMALL * block["size"]
    elif remaining < np.inf:
        block["step"], trusted = remaining, True
    else:
        # On an endless edge, far enough for the change to show.
        far = largest_size(walk.vectors[POINT, MOVING]) / block["size"]
        block["step"], trusted = max(abs(state["t"]), far if 0 < far < np.inf else 1.0), False
    return block["clean"] != 0 or (trusted and state["careful"] == 0)


@kernel
def reach_corner(walk: Walk) -> bool:
    """Whether a pair is at its corner already. If so, take the infinitesimal step there."""
    if walk.edges[RATE]["pair"] < 0 or walk.edges[RATE]["step"] > 0:
        return False
    tilt = tilted_step(walk, RATE)
    lean(walk.tilts, walk.vectors[RATE], tilt)
    walk.state[0]["tilt"] += tilt
    return True


@kernel
def find_landing(walk: Walk) -> bool:
    """Note where the jump ends. False if that rests on an entry which may be noise.

    It is blocked by its own pair if there is curvature, and by none if it flips or never ends.
    """
    jump, landing = walk.vectors[JUMP], walk.edges[JUMP]
    pair, side = walk.edges[RATE]["pair"], walk.edges[RATE]["side"]
    width, pivot = way_across(walk, pair), -side * jump[MOVING, pair]
    if pivot < 0 and landing["clean"]:
        jump[MOVING, pair] = pivot = 0.0  # negative curvature is rounding
    landing["step"], landing["pair"], landing["side"] = 0.0, pair, side
    if pivot == 0:
        first_block(walk, JUMP, width)
        blocked = landing["pair"] >= 0
        pivot = abs(jump[MOVING, landing["pair"]]) if blocked else np.inf if width < np.inf else 0.0
        if blocked and width == 0 and tilted_width(walk, pair) <= tilted_step(walk, JUMP):
            landing["pair"] = -1
    trusted = pivot > SMALL * landing["size"] and walk.state[0]["careful"] == 0
    return trusted or landing["clean"] != 0


@kernel
def has_partner(walk: Walk) -> bool:
    """Whether the jump ended at another pair's corner, and not with a flip."""
    pair, landing = walk.edges[RATE]["pair"], walk.edges[JUMP]
    flips = way_across(walk, pair) <= CANCELLED * abs(walk.vectors[POINT, FIXED, pair])
    if flips and landing["step"] > 0:
        landing["pair"] = -1
    return landing["pair"] >= 0 and landing["pair"] != pair


@kernel
def disagreement(walk: Walk) -> float:
    """The pivot is an entry of both edges. Their relative difference."""
    by_column = walk.edges[JUMP]["side"] * walk.vectors[JUMP, MOVING, walk.edges[JUMP]["pair"]]
    by_row = walk.edges[RATE]["side"] * walk.vectors[PARTNER, MOVING, walk.edges[RATE]["pair"]]
    return abs(by_row / by_column + 1)


@kernel
def turn(closed: Mask, basis: Basis, walk: Walk) -> None:
    """Change the pieces, the rates and the basis at the end of a jump."""
    rate, jump, partner = walk.vectors[RATE], walk.vectors[JUMP], walk.vectors[PARTNER]
    pair, side = walk.edges[RATE]["pair"], walk.edges[RATE]["side"]
    other, other_side, tilt = walk.edges[JUMP]["pair"], walk.edges[JUMP]["side"], 0.0
    if other != pair and walk.edges[JUMP]["step"] == 0:
        tilt = tilted_step(walk, JUMP) if other >= 0 else tilted_width(walk, pair)
        lean(walk.tilts, jump, tilt)
    if other < 0:
        _add_to_rate(walk, JUMP, side * (rate[LEVELS + 1 + side, pair] - rate[FIXED, pair]))
        _enter(walk, closed, pair, 2 * side, 0.0)
        return
    pivot = other_side * jump[MOVING, other]
    if other != pair:
        partner[MOVING, pair] = -side * pivot
        _add_to_rate(walk, PARTNER, -room(rate, pair, side) / pivot)
    _add_to_rate(walk, JUMP, room(rate, other, other_side) / pivot)
    exchange(basis, pair, jump, other, partner)
    _enter(walk, closed, pair, side, tilt)
    if other != pair:
        _enter(walk, closed, other, other_side, 0.0)


@kernel
def _add_to_rate(walk: Walk, which: int, amount: float) -> None:
    rate, standing, driver = walk.vectors[RATE], walk.edges[RATE], walk.edges[which - 1]
    standing["clean"] = 0
    if amount != 0:
        slide(rate, walk.vectors[which], amount)
        rate[FIXED, driver["pair"]] += amount * driver["side"]
        standing["size"] = max(standing["size"], abs(amount) * walk.edges[which]["size"])


@kernel
def _enter(walk: Walk, closed: Mask, pair: int, by: int, depth: float) -> None:
    """Take a pair onto a new piece, to an infinitesimal depth."""
    cross(walk, closed, pair, by)
    walk.tilts[int(by < 0), pair] = depth
    walk.tilts[int(by > 0), pair] = tilted_width(walk, pair) - depth
