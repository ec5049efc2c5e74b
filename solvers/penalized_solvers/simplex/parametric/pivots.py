"""The compiled main loop of parametric principal pivoting, for LPs and QPs.

Each iteration does one of two things. It moves t, with the basis fixed, until a basic variable
reaches the end of its piece. Or, if one is there already, it pivots at this t (see `exchange`). An
unbounded jump proves that the program is infeasible or unbounded beyond t.

Vectors are updated without refinement unless a decision rests on an entry that is small enough to
be rounding error. The residual of each vertex is checked. A step that fails is undone, and is taken
again with new factors and with every vector refined. `complementarity` defines the terms.

Only `run` calls `refine` and `compute_edge`, since numba compiles a kernel again into each caller.

The method is that of Cottle, Pang and Stone (1992), and `__init__` outlines it.
"""

import numpy as np

from ...jit.compiling import kernel
from .basis import FactorisedBasis, compute_edge
from .complementarity import ComplementaritySystem
from .exchange import (
    complete_pivot,
    find_jump_end,
    find_next_knot,
    has_partner,
    is_at_breakpoint,
    pivot_error,
)
from .refinement import ACCEPTED, ALL, SMALL, refine
from .state import JUMP, PARTNER, POINT, RATE, SAVED, SimplexState, codes
from .vertices import VertexBuffer, copy_point, needs_refining, record, step_to_block

#: How `run` ends: it can go on; it is at `stop`; the factors have no space for updates; a step must
#: be repeated with refinement; even that is inaccurate; a jump is unbounded.
RUNNING, ARRIVED, NEEDS_FACTORS, DOUBTFUL, INACCURATE, UNBOUNDED = codes(6)
#: The pivot is computed from its row and from its column, which must agree to this fraction.
_AGREEMENT = 1e-7
#: The method gives up at a vertex whose relative residual is above this after refinement.
_LARGEST_ERROR = 1e-6


@kernel
def run(
    system: ComplementaritySystem,
    basis: FactorisedBasis,
    simplex: SimplexState,
    buffer: VertexBuffer,
    iterations: int,
) -> int:
    """Take at most `iterations` steps, record the vertices in `buffer`, and return an outcome."""
    state = simplex.state[0]
    outcome = RUNNING
    for _ in range(iterations):
        while not find_next_knot(simplex):
            refine(system, basis, simplex, RATE, ALL)
        which = JUMP if is_at_breakpoint(simplex) else RATE
        if which == JUMP:
            compute_edge(system, basis, simplex, JUMP)
            while not find_jump_end(simplex):
                refine(system, basis, simplex, JUMP, ALL)
        moved = step_to_block(system, simplex, which)
        while moved and needs_refining(system, simplex, which, basis.work[2]):
            state["error"] = refine(
                system, basis, simplex, POINT, ALL if state["careful"] else SMALL
            )
        doubtful = not state["error"] <= ACCEPTED
        if which == JUMP and has_partner(simplex):
            compute_edge(system, basis, simplex, PARTNER)
            if state["careful"]:
                refine(system, basis, simplex, PARTNER, ALL)
            doubtful = doubtful or not pivot_error(simplex) <= _AGREEMENT
        outcome = _outcome(simplex, which, moved, doubtful)
        outcome = _accept_step(system, basis, simplex, buffer, which, moved, outcome)
        if outcome != RUNNING or state["recorded"] == len(buffer.t):
            break
    return outcome


@kernel
def _outcome(simplex: SimplexState, which: int, moved: bool, doubtful: bool) -> int:
    """Return an iteration's outcome. A doubtful step is undone if it can be repeated."""
    state = simplex.state[0]
    state["degenerate"] += 1
    if doubtful and not state["careful"]:
        if moved:
            copy_point(simplex.vectors[SAVED], simplex.vectors[POINT])
            state["t"] = state["before"]
        return DOUBTFUL
    if state["records"] and not state["error"] <= _LARGEST_ERROR:
        return INACCURATE
    if which == JUMP and simplex.edges[JUMP]["step"] == np.inf:
        return UNBOUNDED if simplex.edges[RATE]["is_refined"] else DOUBTFUL
    return ARRIVED if simplex.edges[RATE]["pair"] < 0 else RUNNING


@kernel
def _accept_step(
    system: ComplementaritySystem,
    basis: FactorisedBasis,
    simplex: SimplexState,
    buffer: VertexBuffer,
    which: int,
    moved: bool,
    outcome: int,
) -> int:
    """Complete a successful iteration's pivot, record its vertex, and return the outcome."""
    if outcome != RUNNING and outcome != ARRIVED:
        return outcome
    if which == JUMP:
        complete_pivot(system.is_free, basis, simplex)
    if moved:
        record(system.structural_in_middle, simplex, buffer)
        simplex.state[0]["careful"] -= simplex.state[0]["careful"] > 0
    is_full = basis.updates[0] + 2 > basis.updates[1]
    return NEEDS_FACTORS if outcome == RUNNING and is_full else outcome
