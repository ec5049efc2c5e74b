"""Take a simplex step to its blocking variable, check the new vertex, and record it.

A step is first taken with unrefined vectors. If refinement then shows that some basic variable has
left its piece, the ratio test chose the wrong pair. The step is then either undone, or shortened to
where that variable blocks. `complementarity` defines the terms.

The method is that of Cottle, Pang and Stone (1992), and `__init__` outlines it.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Mask
from ...jit.compiling import kernel
from ...tolerances import TIE_TOL
from .complementarity import ComplementaritySystem, Readout
from .refinement import ACCURATE, residual_error, snap_to_block
from .state import (
    BASIC,
    BREAK_SIZE,
    HIGH,
    LOW,
    NONBASIC,
    POINT,
    RATE,
    SAVED,
    SimplexState,
    move_along,
    read_solution,
    set_time,
    slack,
)

#: The most times that a step is shortened, when refinement shows that it went too far.
_MAX_SHORTENINGS = 8


class VertexBuffer(NamedTuple):
    """Space for some vertices. Each of the `rows` has x, z and w, one after another."""

    readout: Readout
    t: Array
    rows: Array


@kernel
def step_to_block(system: ComplementaritySystem, simplex: SimplexState, which: int) -> bool:
    """Move the point along the vector `which` to where it is blocked, after saving the point.

    Returns False, and does nothing, for a jump of zero or infinite length.
    """
    point = simplex.vectors[POINT]
    edge = simplex.vectors[which]
    state = simplex.state[0]
    step = simplex.edges[which]["step"]
    pair, side = simplex.edges[which]["pair"], simplex.edges[which]["side"]
    state["before"] = state["t"]
    state["refinements"] = 0
    state["error"] = 0.0
    if which != RATE and not 0 < step < np.inf:
        return False
    copy_point(point, simplex.vectors[SAVED])
    if which == RATE:
        arrives = pair < 0 and abs(state["stop"]) < np.inf
        state["t"] = state["stop"] if arrives else state["t"] + state["sense"] * step
        set_time(system, simplex.pieces, point, state["t"])
    else:
        entering = simplex.edges[RATE]["pair"]
        point[NONBASIC, entering] += step * edge[NONBASIC, entering]
    move_along(point, edge, step)
    if pair >= 0:
        point[BASIC, pair] = point[HIGH if side > 0 else LOW, pair]
    state["perturbation"] = 0.0
    for row in range(len(simplex.perturbations)):
        for i in range(simplex.perturbations.shape[1]):
            simplex.perturbations[row, i] = 0.0
    return True


@kernel
def copy_point(source: Array, target: Array) -> None:
    """Copy all the rows of a vector that a step can change."""
    entries, copies = source.reshape(source.size), target.reshape(target.size)
    for i in range(BREAK_SIZE * source.shape[1]):
        copies[i] = entries[i]


@kernel
def needs_refining(
    system: ComplementaritySystem, simplex: SimplexState, which: int, unclipped: Array
) -> bool:
    """Return whether the point needs a round of refinement. Call this until it returns False.

    The first call asks for one round. Later calls clip the point to its pieces. If that spoils the
    equations, the step went too far. In careful mode it is then shortened and another round is
    asked for. Otherwise the error is set to inf, so that the step is undone.
    """
    point = simplex.vectors[POINT]
    state = simplex.state[0]
    block = simplex.edges[which]
    state["refinements"] += 1
    if state["refinements"] == 1:
        return state["records"] != 0 or state["careful"] != 0
    if not clip(point, unclipped):
        return False
    tolerance = max(ACCURATE, 2 * state["error"])
    state["error"] = residual_error(system, simplex, point)
    if state["error"] <= tolerance or state["refinements"] > _MAX_SHORTENINGS:
        return False
    if not state["careful"]:
        state["error"] = np.inf
        return False
    longest_retreat = 0.0
    for i in range(len(unclipped)):
        if unclipped[i] != point[BASIC, i]:
            side = 1 if unclipped[i] > point[BASIC, i] else -1
            retreat = -abs(unclipped[i] - point[BASIC, i]) / slack(simplex.vectors[which], i, side)
            if longest_retreat < retreat <= 2 * block["step"]:
                longest_retreat, block["pair"], block["side"] = retreat, i, side
    if longest_retreat > 0:
        for i in range(len(unclipped)):
            point[BASIC, i] = unclipped[i]
        snap_to_block(simplex)
    return longest_retreat > 0


@kernel
def clip(point: Array, unclipped: Array) -> bool:
    """Clip each basic variable to its piece, saving it in `unclipped`.

    Return whether any changed.
    """
    count = 0
    for i in range(len(unclipped)):
        unclipped[i] = point[BASIC, i]
        point[BASIC, i] = min(max(unclipped[i], point[LOW, i]), point[HIGH, i])
        count += point[BASIC, i] != unclipped[i]
    return count > 0


@kernel
def record(structural_in_middle: Mask, simplex: SimplexState, buffer: VertexBuffer) -> None:
    """Append the point to the buffer as a vertex.

    Values of t that tie are recorded as one value.
    """
    state = simplex.state[0]
    t = state["t"] if state["sense"] * (state["stop"] - state["t"]) > 0 else state["stop"]
    if t == state["stop"] or state["sense"] * (t - state["last_knot"]) > TIE_TOL * abs(t):
        state["degenerate"] = 0 if t != state["last_knot"] else state["degenerate"]
        state["last_knot"] = t
    if state["records"]:
        buffer.t[state["recorded"]] = state["last_knot"]
        read_solution(
            structural_in_middle,
            simplex,
            simplex.vectors[POINT],
            buffer.readout,
            buffer.rows[state["recorded"]],
        )
        state["recorded"] += 1
