"""Take a step along an edge, and make its end an exact vertex."""

from typing import NamedTuple

import numpy as np

from ...common import Array, Mask
from ...jit.compiling import kernel
from ...tolerances import TIE
from .refinement import ACCURATE, hold, measure
from .staircases import Readout, System
from .walk import (
    FIXED,
    HIGH,
    LEVEL_SIZE,
    LOW,
    MOVING,
    POINT,
    RATE,
    SAVED,
    Walk,
    read,
    room,
    set_time,
    slide,
)

#: Times that a step which proves too long is shortened.
_RETREATS = 8


class Log(NamedTuple):
    """Room for some vertices."""

    readout: Readout
    t: Array
    rows: Array


@kernel
def set_off(system: System, walk: Walk, which: int) -> bool:
    """Go along an edge to where it is blocked. Returns whether that is a step at all."""
    point, edge, state = walk.vectors[POINT], walk.vectors[which], walk.state[0]
    step, pair, side = (
        walk.edges[which]["step"],
        walk.edges[which]["pair"],
        walk.edges[which]["side"],
    )
    state["before"], state["refined"], state["error"] = state["t"], 0, 0.0
    if which != RATE and not 0 < step < np.inf:
        return False
    copy_point(point, walk.vectors[SAVED])
    if which == RATE:
        arrives = pair < 0 and abs(state["stop"]) < np.inf
        state["t"] = state["stop"] if arrives else state["t"] + state["sense"] * step
        set_time(system, walk.pieces, point, state["t"])
    else:
        driven = walk.edges[RATE]["pair"]
        point[FIXED, driven] += step * edge[FIXED, driven]
    slide(point, edge, step)
    if pair >= 0:
        point[MOVING, pair] = point[HIGH if side > 0 else LOW, pair]
    state["tilt"] = 0.0
    for row in range(len(walk.tilts)):
        for i in range(walk.tilts.shape[1]):
            walk.tilts[row, i] = 0.0
    return True


@kernel
def copy_point(source: Array, target: Array) -> None:
    entries, copies = source.reshape(source.size), target.reshape(target.size)
    for i in range(LEVEL_SIZE * source.shape[1]):
        copies[i] = entries[i]


@kernel
def needs_refining(system: System, walk: Walk, which: int, unclipped: Array) -> bool:
    """Once after each step; and with care again, after a retreat to a pair that blocked earlier."""
    point, state, block = walk.vectors[POINT], walk.state[0], walk.edges[which]
    state["refined"] += 1
    if state["refined"] == 1:
        return state["records"] != 0 or state["careful"] != 0
    if not clip(point, unclipped):
        return False
    allowed, state["error"] = max(ACCURATE, 2 * state["error"]), measure(system, walk, point)
    if state["error"] <= allowed or state["refined"] > _RETREATS:
        return False
    if not state["careful"]:
        state["error"] = np.inf
        return False
    furthest = 0.0
    for i in range(len(unclipped)):
        if unclipped[i] != point[MOVING, i]:
            side = 1 if unclipped[i] > point[MOVING, i] else -1
            back = -abs(unclipped[i] - point[MOVING, i]) / room(walk.vectors[which], i, side)
            if furthest < back <= 2 * block["step"]:
                furthest, block["pair"], block["side"] = back, i, side
    if furthest > 0:
        for i in range(len(unclipped)):
            point[MOVING, i] = unclipped[i]
        hold(walk)
    return furthest > 0


@kernel
def clip(point: Array, unclipped: Array) -> bool:
    """Bring each pair onto its piece. Returns whether any was off it."""
    count = 0
    for i in range(len(unclipped)):
        unclipped[i] = point[MOVING, i]
        point[MOVING, i] = min(max(unclipped[i], point[LOW, i]), point[HIGH, i])
        count += point[MOVING, i] != unclipped[i]
    return count > 0


@kernel
def record(inner_in_middle: Mask, walk: Walk, log: Log) -> None:
    """Note the point as a vertex. Values of t that tie become one value."""
    state = walk.state[0]
    t = state["t"] if state["sense"] * (state["stop"] - state["t"]) > 0 else state["stop"]
    if t == state["stop"] or state["sense"] * (t - state["shown"]) > TIE * abs(t):
        state["idle"] = 0 if t != state["shown"] else state["idle"]
        state["shown"] = t
    if state["records"]:
        log.t[state["recorded"]] = state["shown"]
        read(inner_in_middle, walk, walk.vectors[POINT], log.readout, log.rows[state["recorded"]])
        state["recorded"] += 1
