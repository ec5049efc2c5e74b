"""Iterative refinement of a point or an edge, with exact zeros.

Corrections are added until the componentwise backward error is small, which means that each
equation holds relative to the sum of its own absolute terms (Oettli and Prager 1964; see Higham,
Accuracy and Stability of Numerical Algorithms, chapter 12).

Whether an entry is zero is decided for each entry by itself. The system is solved for a random
perturbation of the size of the data's rounding, and an entry that this moves by more than its own
size is set to zero. So the scaling does not matter, and an entry that is truly tiny survives.
"""

import numpy as np

from ...common import Array
from ...jit.compiling import kernel
from ...linalg.lu.compressed import subtract_with_terms
from ...tolerances import EPS, TINY
from .basis import FactorisedBasis, largest_size, solve
from .complementarity import ComplementaritySystem
from .state import (
    BASIC,
    BREAK_SIZE,
    HIGH,
    JUMP,
    LOW,
    NONBASIC,
    POINT,
    RATE,
    RHS,
    RHS_SIZE,
    SimplexState,
    move_along,
    slack,
    snapped,
)

#: A relative residual below ROUNDING is only rounding error. One below ACCURATE needs no correction
#: before the zeros are decided, and one below ACCEPTED needs none afterwards.
ROUNDING, ACCURATE, ACCEPTED = 8 * EPS, 1e-13, 1e-10
#: The relative size of the random perturbation by which each entry's error is estimated.
_NOISE_PROBE = 256 * EPS
#: A correction is accurate down to these fractions of its largest entry and of each entry.
_TRUSTED, _TRUSTED_EACH = 1e-12, 1e-9
#: The number of corrections before the zeros are decided, and in all. Each correction resolves
#: entries that are smaller by the factor _TRUSTED.
_FIRST_ROUNDS, _ROUNDS = 2, 30
#: Values of `near_zero`: the fraction of a vector's largest entry below which others may be only
#: rounding error.
NONE, SMALL, ALL = 0.0, 1e-7, 1.0
#: The rows of `SimplexState.scratch`, as this file uses them.
_RESIDUALS, _TERMS, _STRUCTURAL, _SIZES, _CHANGES, _NOISE = range(6)


@kernel
def refine(
    system: ComplementaritySystem,
    basis: FactorisedBasis,
    simplex: SimplexState,
    which: int,
    near_zero: float,
) -> float:
    """Refine the vector `which` in place, and return its componentwise backward error.

    Errors are estimated only if some entry is within `near_zero` times the largest entry of zero,
    or of an end of its piece. Entries within their errors of those values are then made exact.
    """
    vector = simplex.vectors[which]
    scratch = simplex.scratch
    zeros_decided = False
    last_residual = np.inf
    target_error = ROUNDING if near_zero >= ALL else ACCURATE
    for iteration in range(_ROUNDS):
        error = residual_error(system, simplex, vector)
        if not zeros_decided and (error <= target_error or iteration >= _FIRST_ROUNDS):
            zeros_decided = True
            last_residual = np.inf
            probes = _probes_needed(vector, scratch, near_zero)
            for _ in range(probes):
                _draw_perturbed_rhs(simplex)
                solve(system, basis, scratch[_STRUCTURAL], scratch[_CHANGES])
                _add_noise(simplex, which)
            if probes and _snap_noise(vector, scratch[_NOISE]):
                continue
        if zeros_decided and (error <= ACCEPTED or iteration == _ROUNDS - 1 or near_zero == NONE):
            break
        largest_residual = _keep_residuals(scratch, ACCEPTED / 8 if zeros_decided else ROUNDING)
        if zeros_decided and not largest_residual < last_residual:
            break
        last_residual = largest_residual
        largest_change = solve(system, basis, scratch[_RESIDUALS], scratch[_CHANGES])
        _correct(vector, scratch[_CHANGES], _TRUSTED * largest_change)
        if which == POINT:
            snap_to_block(simplex)
    simplex.edges[which]["size"] = max(largest_size(vector[BASIC]), largest_size(vector[NONBASIC]))
    simplex.edges[which]["is_refined"] = near_zero >= ALL
    return error


@kernel
def residual_error(system: ComplementaritySystem, simplex: SimplexState, vector: Array) -> float:
    """Return a vector's componentwise backward error, which is the largest |residual| / terms.

    The residuals, and the sums of absolute terms, are left in the scratch rows.
    """
    scratch, structural_is_basic = simplex.scratch, simplex.structural_is_basic
    for i in range(len(structural_is_basic)):
        basic = vector[BASIC, i]
        nonbasic = vector[NONBASIC, i]
        data_size = vector[BREAK_SIZE, i]
        structural, logical = (basic, nonbasic) if structural_is_basic[i] else (nonbasic, basic)
        scratch[_STRUCTURAL, i] = structural
        data_size = data_size if system.structural_in_middle[i] else 0.0
        scratch[_SIZES, i] = abs(structural) + data_size
        scratch[_NOISE, i] = logical
    for i in range(len(structural_is_basic)):
        logical = scratch[_NOISE, i]
        data_size = 0.0 if system.structural_in_middle[i] else vector[BREAK_SIZE, i]
        scratch[_RESIDUALS, i] = vector[RHS, i] - logical
        scratch[_TERMS, i] = vector[RHS_SIZE, i] + abs(logical) + data_size
    residuals = scratch[_RESIDUALS]
    terms = scratch[_TERMS]
    fractions = scratch[_NOISE]
    subtract_with_terms(system.matrix, scratch[_STRUCTURAL], scratch[_SIZES], residuals, terms)
    for i in range(len(fractions)):
        fractions[i] = residuals[i] / (terms[i] + TINY)
    return largest_size(fractions)


@kernel
def _keep_residuals(scratch: Array, fraction: float) -> float:
    """Zero the residuals that are below a fraction of their terms, and return the largest left."""
    for i in range(scratch.shape[1]):
        scratch[_RESIDUALS, i] *= abs(scratch[_RESIDUALS, i]) > fraction * scratch[_TERMS, i]
    return largest_size(scratch[_RESIDUALS])


@kernel
def _correct(vector: Array, changes: Array, least_change: float) -> None:
    """Add a correction.

    An entry at zero or at an end stays there if its change is below `least_change`.
    """
    for i in range(len(changes)):
        value = vector[BASIC, i]
        low = vector[LOW, i]
        high = vector[HIGH, i]
        change = changes[i]
        is_exact = (value == 0) | (value == low) | (value == high)
        new_value = snapped(value + change, low, high, _TRUSTED_EACH * abs(change))
        vector[BASIC, i] = value if is_exact & (abs(change) <= least_change) else new_value


@kernel
def _probes_needed(vector: Array, scratch: Array, near_zero: float) -> int:
    """Return how many random perturbations to estimate the errors with, and set their sizes."""
    threshold = near_zero * max(largest_size(vector[BASIC]), largest_size(vector[NONBASIC]))
    count = 0
    for i in range(vector.shape[1]):
        value = vector[BASIC, i]
        count += snapped(value, vector[LOW, i], vector[HIGH, i], threshold) != value
    for i in range(vector.shape[1] if count else 0):
        scratch[_NOISE, i] = _NOISE_PROBE * vector[BREAK_SIZE, i]
        scratch[_SIZES, i] = _NOISE_PROBE * scratch[_TERMS, i] + 4 * abs(scratch[_RESIDUALS, i])
    if count == 0:
        return 0
    return 2 if near_zero >= ALL else 1


@kernel
def _draw_perturbed_rhs(simplex: SimplexState) -> None:
    """Write a random right-hand side, of the sizes that `_probes_needed` set, to the scratch."""
    state, size = simplex.state[0], simplex.scratch.shape[1]
    state["draws"] += 1
    random = simplex.random[state["draws"] % (len(simplex.random) - size) :]
    for i in range(size):
        simplex.scratch[_STRUCTURAL, i] = simplex.scratch[_SIZES, i] * random[i]


@kernel
def _add_noise(simplex: SimplexState, refined: int) -> None:
    """Add the changes that a perturbation caused to the estimated errors.

    At a vertex, the part of the change along a blocked edge only moves the vertex, and is left out.
    """
    noise, changes = simplex.scratch[_NOISE], simplex.scratch[_CHANGES]
    for which in range(RATE, JUMP + 1):
        edge = simplex.vectors[which]
        pair, side = simplex.edges[which]["pair"], simplex.edges[which]["side"]
        if refined == POINT and pair >= 0 and slack(edge, pair, side) < 0:
            step = side * changes[pair] / slack(edge, pair, side)
            for i in range(len(noise)):
                changes[i] += step * edge[BASIC, i]
                noise[i] += abs(step) * (abs(edge[LOW, i]) + abs(edge[HIGH, i]))
    for i in range(len(noise)):
        noise[i] += abs(changes[i])


@kernel
def _snap_noise(vector: Array, noise: Array) -> bool:
    """Set each entry to zero or to an end, if within its error of it. Say whether any changed."""
    changed = 0
    for i in range(len(noise)):
        value = vector[BASIC, i]
        vector[BASIC, i] = snapped(value, vector[LOW, i], vector[HIGH, i], noise[i])
        changed += vector[BASIC, i] != value
    return changed > 0


@kernel
def snap_to_block(simplex: SimplexState) -> None:
    """Move the point along each blocked edge until its blocking pair is exactly at its end.

    The data that depend on t move too, so the step may be finer than t itself can represent.
    """
    point, state = simplex.vectors[POINT], simplex.state[0]
    for which in range(RATE, JUMP + 1):
        edge = simplex.vectors[which]
        pair, side = simplex.edges[which]["pair"], simplex.edges[which]["side"]
        if pair >= 0 and slack(point, pair, side) != 0 and slack(edge, pair, side) < 0:
            step = -slack(point, pair, side) / slack(edge, pair, side)
            for row in range(NONBASIC, RHS_SIZE):
                for i in range(point.shape[1]):
                    point[row, i] += step * edge[row, i]
            move_along(point, edge, step)
            point[BASIC, pair] = point[HIGH if side > 0 else LOW, pair]
            state["t"] += state["sense"] * step if which == RATE else 0.0
