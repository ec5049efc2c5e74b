"""The one loop of parametric pivoting, for LPs and QPs.

t moves until a pair reaches a corner, and the pair then goes round it. A jump without end proves
that the program is infeasible or unbounded beyond. Numbers are taken on trust unless they are small
enough to be noise; each vertex is checked, and a step that fails is taken again with care.

Only `run` calls `refine` and `drive`: numba compiles a kernel again into each of its callers.
"""

import numpy as np

from ...jit.compiling import kernel
from .basis import Basis, drive
from .corners import disagreement, find_corner, find_landing, has_partner, reach_corner, turn
from .refinement import ACCEPTED, ALL, SMALL, refine
from .staircases import System
from .vertices import Log, copy_point, needs_refining, record, set_off
from .walk import JUMP, PARTNER, POINT, RATE, SAVED, Walk, codes

#: Why a run of pivots returns: it may go on; it is at the stop; the factors are full; its numbers
#: need more care; care does not help; it is on an endless jump.
GOING, ARRIVED, STALE, DOUBTFUL, LOST, ENDLESS = codes(6)
#: A pivot is computed from its row and from its column. They must agree to this share.
_AGREEMENT = 1e-7
#: A vertex that refinement leaves with this relative residual is not worth going on from.
_HOPELESS = 1e-6


@kernel
def run(system: System, basis: Basis, walk: Walk, log: Log, turns: int) -> int:
    state, outcome = walk.state[0], GOING
    for _ in range(turns):
        while not find_corner(walk):
            refine(system, basis, walk, RATE, ALL)
        which = JUMP if reach_corner(walk) else RATE
        if which == JUMP:
            drive(system, basis, walk, JUMP)
            while not find_landing(walk):
                refine(system, basis, walk, JUMP, ALL)
        moved = set_off(system, walk, which)
        while moved and needs_refining(system, walk, which, basis.work[2]):
            state["error"] = refine(system, basis, walk, POINT, ALL if state["careful"] else SMALL)
        doubtful = not state["error"] <= ACCEPTED
        if which == JUMP and has_partner(walk):
            drive(system, basis, walk, PARTNER)
            if state["careful"]:
                refine(system, basis, walk, PARTNER, ALL)
            doubtful = doubtful or not disagreement(walk) <= _AGREEMENT
        outcome = _judge(walk, which, moved, doubtful)
        outcome = _conclude(system, basis, walk, log, which, moved, outcome)
        if outcome != GOING or state["recorded"] == len(log.t):
            break
    return outcome


@kernel
def _judge(walk: Walk, which: int, moved: bool, doubtful: bool) -> int:
    """What comes of this turn. A doubtful one is taken back."""
    state = walk.state[0]
    state["idle"] += 1
    if doubtful and not state["careful"]:
        if moved:
            copy_point(walk.vectors[SAVED], walk.vectors[POINT])
            state["t"] = state["before"]
        return DOUBTFUL
    if state["records"] and not state["error"] <= _HOPELESS:
        return LOST
    if which == JUMP and walk.edges[JUMP]["step"] == np.inf:
        return ENDLESS if walk.edges[RATE]["clean"] else DOUBTFUL
    return ARRIVED if walk.edges[RATE]["pair"] < 0 else GOING


@kernel
def _conclude(
    system: System, basis: Basis, walk: Walk, log: Log, which: int, moved: bool, outcome: int
) -> int:
    if outcome != GOING and outcome != ARRIVED:
        return outcome
    if which == JUMP:
        turn(system.closed, basis, walk)
    if moved:
        record(system.inner_in_middle, walk, log)
        walk.state[0]["careful"] -= walk.state[0]["careful"] > 0
    return STALE if outcome == GOING and basis.updates[0] + 2 > basis.updates[1] else outcome
