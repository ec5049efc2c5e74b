"""A primal active-set method for a convex QP with nonnegativity constraints.

    minimise  d'S d / 2 - g'd      subject to  start_i + d_i >= 0  for the bounded variables.

Each iteration solves  S_FF p = (g - S d)_F  on the free set F, and steps along p until a variable
reaches its bound and is fixed there. At the minimum on F, the fixed variable with the most negative
multiplier is freed. The Cholesky factor of S_FF is updated throughout. This is the NNLS algorithm
of Lawson and Hanson (1974) on the normal equations; see also Nocedal and Wright, section 16.5.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .. import deadlines
from ..common import WORK_PER_CALL, Array, Indices, Mask
from ..jit.compiling import kernel
from ..linalg import cholesky
from ..tolerances import RANK_TOL, SUM_NOISE

#: These are returned in place of a variable's index, if there is none or if the method has ended.
_NONE, _FINISHED = -1, -2


class FreeSetFactor(NamedTuple):
    """The Cholesky factor of S on the free variables. It can be reused by the next solve with S."""

    size: Indices  #: The number of free variables, as an array of one entry.
    members: Indices
    lower: Array


def leading_factor(S: Array, count: int) -> FreeSetFactor:
    """Factorise S on its first `count` variables, or on none if that block is nearly singular."""
    lower = np.empty(S.shape)
    if count:
        upper, failed = lapack.dpotrf(S[:count, :count].T, clean=False)
        failed = failed or (upper.diagonal() ** 2 < RANK_TOL / 2 * S.diagonal()[:count]).any()
        lower[:count, :count] = upper.T
        count = 0 if failed else count
    return FreeSetFactor(np.array([count]), np.arange(len(S)), lower)


@kernel
def _free_variable(S: Array, factor: FreeSetFactor, i: int) -> None:
    """Add variable i to the factor."""
    k = factor.size[0]
    pivot = cholesky.border(factor.lower, factor.members, k, S, i)
    # A dependent variable gets a tiny pivot, so that the next step fixes another at its bound.
    factor.lower[k, k] = np.sqrt(max(pivot, RANK_TOL * abs(S[i, i])))
    factor.members[k] = i
    factor.size[0] = k + 1


@kernel
def _fix_variable(factor: FreeSetFactor, position: int) -> None:
    """Remove the variable at `position` from the factor."""
    k = factor.size[0]
    cholesky.delete(factor.lower, factor.members, k, position, np.empty((0, k)))
    factor.size[0] = k - 1


@kernel
def _step_to_first_bound(
    factor: FreeSetFactor, residual: Array, start: Array, is_bounded: Mask, step: Array
) -> int:
    """Step toward the minimum on the free set. Return the variable that blocks, or _NONE."""
    k = factor.size[0]
    members = factor.members
    change = residual[members[:k]]
    cholesky.forward_substitute(factor.lower, k, change)
    cholesky.back_substitute(factor.lower, k, change, np.zeros(k))
    length = 1.0
    blocking = -1
    for q in range(k):
        slack = max(start[members[q]] + step[members[q]], 0.0)
        if is_bounded[members[q]] and slack < -length * change[q]:
            length = -slack / change[q]
            blocking = q
    for q in range(k):
        step[members[q]] += length * change[q]
        residual[members[q]] *= 1 - length
    if blocking < 0:
        return _NONE
    i = members[blocking]
    step[i] = -start[i]
    _fix_variable(factor, blocking)
    return i


@kernel
def _most_violated(S: Array, g: Array, step: Array, free: Mask, residual: Array) -> int:
    """Return the fixed variable that gains most by leaving its bound, or _NONE.

    The `residual` of each fixed variable, which is minus its multiplier, is brought up to date.
    """
    best = _NONE
    gain = 0.0
    for i in range(len(step)):
        if not free[i]:
            row = S[i]
            total = g[i]
            terms = 0.0
            for j in range(len(step)):
                total -= row[j] * step[j]
                terms += abs(row[j] * step[j])
            residual[i] = total
            if total > SUM_NOISE * terms and total > gain * np.sqrt(row[i]):
                best = i
                gain = total / np.sqrt(row[i])
    return best


@kernel
def _first_free_set(S: Array, factor: FreeSetFactor, start: Array, is_bounded: Mask) -> Mask:
    """Add to the factor each variable that is not at its bound, and mark all that it then has."""
    free = np.zeros(len(S), np.bool_)
    for q in range(factor.size[0]):
        free[factor.members[q]] = True
    for i in range(len(S)):
        if not free[i] and (start[i] > 0 or not is_bounded[i]):
            _free_variable(S, factor, i)
            free[i] = True
    return free


@kernel
def _iterate(
    S: Array, factor: FreeSetFactor, g: Array, start: Array, is_bounded: Mask,
    state: tuple[Array, Array, Mask], entered: int, iterations: int,
) -> int:  # fmt: skip
    """Take some iterations on `state`, which is the step d, the residual g - S d and the free set.

    `entered` is the variable that the last iteration freed. Returns its next value, or _FINISHED.
    """
    step, residual, free = state
    for _ in range(iterations):
        fixed = _step_to_first_bound(factor, residual, start, is_bounded, step)
        if fixed >= 0:
            if fixed == entered:  # It cannot rise after all, which only rounding can cause.
                return _FINISHED
            free[fixed] = False
            entered = _NONE
            continue
        entered = _most_violated(S, g, step, free, residual)
        if entered < 0:
            return _FINISHED
        _free_variable(S, factor, entered)
        free[entered] = True
    return entered


@kernel
def solve_small_qp(
    S: Array, factor: FreeSetFactor, g: Array, start: Array, is_bounded: Mask
) -> Array:
    """Do what `solve_qp` does in one compiled call, which other kernels can make too."""
    step = np.zeros(len(S))
    state = step, g.copy(), _first_free_set(S, factor, start, is_bounded)
    _iterate(S, factor, g, start, is_bounded, state, _NONE, 3 * len(S) + 10)
    return step


def solve_qp(S: Array, factor: FreeSetFactor, g: Array, start: Array, is_bounded: Mask) -> Array:
    """Return the d that minimises  d'S d / 2 - g'd  with  start + d >= 0  where `is_bounded`.

    `factor` is updated to the final free set. After 3 n + 10 iterations, which only cycling would
    need, it returns the best d so far.
    """
    iterations_left = 3 * len(S) + 10
    per_call = 1 + WORK_PER_CALL // (1 + S.size)
    if iterations_left <= per_call:
        return solve_small_qp(S, factor, g, start, is_bounded)
    step = np.zeros(len(S))
    state = step, g.copy(), _first_free_set(S, factor, start, is_bounded)
    entered = _NONE
    while iterations_left > 0 and entered != _FINISHED:
        deadlines.check()
        entered = _iterate(
            S, factor, g, start, is_bounded, state, entered, min(iterations_left, per_call)
        )
        iterations_left -= per_call
    return step
