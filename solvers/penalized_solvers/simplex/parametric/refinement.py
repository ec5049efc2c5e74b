"""Iterative refinement, until each equation holds against its own terms and zeros are exact.

What is zero is decided for each entry by itself, from how far a random rounding of the data moves
it. So no scaling matters, and an entry that is truly tiny, as at the end of a decay, survives.
"""

import numpy as np

from ...common import Array
from ...jit.compiling import kernel
from ...linalg.lu.vectors import subtract_with_terms
from ...tolerances import EPS
from .basis import Basis, largest_size, solve
from .staircases import System
from .walk import (
    FIXED,
    HIGH,
    JUMP,
    LEVEL_SIZE,
    LOW,
    MOVING,
    POINT,
    RATE,
    RHS,
    RHS_SIZE,
    Walk,
    room,
    slide,
    snapped,
)

#: Relative residuals: one that is only rounding; one that needs no correction before zeros are
#: decided; and one that needs none after.
ROUNDING, ACCURATE, ACCEPTED = 8 * EPS, 1e-13, 1e-10
#: The share by which the data are shaken to estimate the noise of each entry.
SHAKE = 256 * EPS
#: A correction is trusted down to this share of its largest entry, and of each entry.
_TRUSTED, _TRUSTED_EACH = 1e-12, 1e-9
#: Corrections before zeros are decided, and in all. Each reaches entries smaller by _TRUSTED.
_FIRST_ROUNDS, _ROUNDS = 2, 30
#: Shares of the largest entry below which others are suspected of being noise.
NONE, SMALL, ALL = 0.0, 1e-7, 1.0
_TINY = float(np.finfo(float).tiny)
#: Rows of the walk's scratch.
_RESIDUALS, _TERMS, _INNER, _SIZES, _CHANGES, _NOISE = range(6)


@kernel
def refine(system: System, basis: Basis, walk: Walk, which: int, suspect: float) -> float:
    """Returns the largest relative residual that is left.

    Noise is looked for only if some entry is within `suspect` times the largest of being zero.
    """
    vector, scratch, cleaned, last = walk.vectors[which], walk.scratch, False, np.inf
    accurate = ROUNDING if suspect >= ALL else ACCURATE
    for turn in range(_ROUNDS):
        error = measure(system, walk, vector)
        if not cleaned and (error <= accurate or turn >= _FIRST_ROUNDS):
            cleaned, last = True, np.inf
            probes = _probes_needed(vector, scratch, suspect)
            for _ in range(probes):
                _shake(walk)
                solve(system, basis, scratch[_INNER], scratch[_CHANGES])
                _add_noise(walk, which)
            if probes and _drop_noise(vector, scratch[_NOISE]):
                continue
        if cleaned and (error <= ACCEPTED or turn == _ROUNDS - 1 or suspect == NONE):
            break
        size = _keep_residuals(scratch, ACCEPTED / 8 if cleaned else ROUNDING)
        if cleaned and not size < last:
            break
        last, largest = size, solve(system, basis, scratch[_RESIDUALS], scratch[_CHANGES])
        _correct(vector, scratch[_CHANGES], _TRUSTED * largest)
        if which == POINT:
            hold(walk)
    walk.edges[which]["size"] = max(largest_size(vector[MOVING]), largest_size(vector[FIXED]))
    walk.edges[which]["clean"] = suspect >= ALL
    return error


@kernel
def measure(system: System, walk: Walk, vector: Array) -> float:
    """The largest residual against its equation's terms, both of which are left in the scratch."""
    scratch, is_inner = walk.scratch, walk.is_inner
    for i in range(len(is_inner)):
        moving, fixed, blur = vector[MOVING, i], vector[FIXED, i], vector[LEVEL_SIZE, i]
        inner, outer = (moving, fixed) if is_inner[i] else (fixed, moving)
        scratch[_INNER, i] = inner
        scratch[_SIZES, i] = abs(inner) + (blur if system.inner_in_middle[i] else 0.0)
        scratch[_NOISE, i] = outer
    for i in range(len(is_inner)):
        outer, blur = (
            scratch[_NOISE, i],
            0.0 if system.inner_in_middle[i] else vector[LEVEL_SIZE, i],
        )
        scratch[_RESIDUALS, i] = vector[RHS, i] - outer
        scratch[_TERMS, i] = vector[RHS_SIZE, i] + abs(outer) + blur
    residuals, terms, shares = scratch[_RESIDUALS], scratch[_TERMS], scratch[_NOISE]
    subtract_with_terms(system.matrix, scratch[_INNER], scratch[_SIZES], residuals, terms)
    for i in range(len(shares)):
        shares[i] = residuals[i] / (terms[i] + _TINY)
    return largest_size(shares)


@kernel
def _keep_residuals(scratch: Array, share: float) -> float:
    """Clear all but those above a share of their terms. Returns the largest."""
    for i in range(scratch.shape[1]):
        scratch[_RESIDUALS, i] *= abs(scratch[_RESIDUALS, i]) > share * scratch[_TERMS, i]
    return largest_size(scratch[_RESIDUALS])


@kernel
def _correct(vector: Array, changes: Array, trusted: float) -> None:
    for i in range(len(changes)):
        value, low, high, change = vector[MOVING, i], vector[LOW, i], vector[HIGH, i], changes[i]
        at_rest = (value == 0) | (value == low) | (value == high)
        new = snapped(value + change, low, high, _TRUSTED_EACH * abs(change))
        vector[MOVING, i] = value if at_rest & (abs(change) <= trusted) else new


@kernel
def _probes_needed(vector: Array, scratch: Array, suspect: float) -> int:
    """How many random shakes to estimate the noise by. Readies the scratch for them."""
    small, count = suspect * max(largest_size(vector[MOVING]), largest_size(vector[FIXED])), 0
    for i in range(vector.shape[1]):
        value = vector[MOVING, i]
        count += snapped(value, vector[LOW, i], vector[HIGH, i], small) != value
    for i in range(vector.shape[1] if count else 0):
        scratch[_NOISE, i] = SHAKE * vector[LEVEL_SIZE, i]
        scratch[_SIZES, i] = SHAKE * scratch[_TERMS, i] + 4 * abs(scratch[_RESIDUALS, i])
    return 0 if count == 0 else 2 if suspect >= ALL else 1


@kernel
def _shake(walk: Walk) -> None:
    state, size = walk.state[0], walk.scratch.shape[1]
    state["draws"] += 1
    random = walk.random[state["draws"] % (len(walk.random) - size) :]
    for i in range(size):
        walk.scratch[_INNER, i] = walk.scratch[_SIZES, i] * random[i]


@kernel
def _add_noise(walk: Walk, refined: int) -> None:
    """At a vertex, what lies along an edge only moves the vertex along it, and is left out."""
    noise, changes = walk.scratch[_NOISE], walk.scratch[_CHANGES]
    for which in range(RATE, JUMP + 1):
        edge, pair, side = walk.vectors[which], walk.edges[which]["pair"], walk.edges[which]["side"]
        if refined == POINT and pair >= 0 and room(edge, pair, side) < 0:
            step = side * changes[pair] / room(edge, pair, side)
            for i in range(len(noise)):
                changes[i] += step * edge[MOVING, i]
                noise[i] += abs(step) * (abs(edge[LOW, i]) + abs(edge[HIGH, i]))
    for i in range(len(noise)):
        noise[i] += abs(changes[i])


@kernel
def _drop_noise(vector: Array, noise: Array) -> bool:
    """Make exact what is within its noise of an end or of zero. Returns whether anything was."""
    changed = 0
    for i in range(len(noise)):
        value = vector[MOVING, i]
        vector[MOVING, i] = snapped(value, vector[LOW, i], vector[HIGH, i], noise[i])
        changed += vector[MOVING, i] != value
    return changed > 0


@kernel
def hold(walk: Walk) -> None:
    """Go along each edge to where its blocking pair is exactly at the end of its piece.

    The levels go along too, so the step may be finer than t itself can show.
    """
    point, state = walk.vectors[POINT], walk.state[0]
    for which in range(RATE, JUMP + 1):
        edge, pair, side = walk.vectors[which], walk.edges[which]["pair"], walk.edges[which]["side"]
        if pair >= 0 and room(point, pair, side) != 0 and room(edge, pair, side) < 0:
            step = -room(point, pair, side) / room(edge, pair, side)
            for row in range(FIXED, RHS_SIZE):
                for i in range(point.shape[1]):
                    point[row, i] += step * edge[row, i]
            slide(point, edge, step)
            point[MOVING, pair] = point[HIGH if side > 0 else LOW, pair]
            state["t"] += state["sense"] * step if which == RATE else 0.0
