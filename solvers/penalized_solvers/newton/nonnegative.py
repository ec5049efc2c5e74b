"""A quadratic program in which some variables may not fall below zero, by active sets."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..common import Array, Indices, Mask
from ..jit.compiling import kernel
from ..linalg import cholesky
from ..tolerances import RANK, SUM_NOISE


class Factor(NamedTuple):
    """The Cholesky factor of S on the variables that are free to move. It outlasts a solve."""

    size: Indices  # (1,)
    members: Indices
    lower: Array


def leading_factor(S: Array, count: int) -> Factor:
    """Of the first `count` variables, or of none if their block is not safely positive definite."""
    lower = np.empty(S.shape)
    if count:
        upper, failed = lapack.dpotrf(S[:count, :count].T, clean=False)
        failed = failed or (upper.diagonal() ** 2 < RANK / 2 * S.diagonal()[:count]).any()
        lower[:count, :count], count = upper.T, 0 if failed else count
    return Factor(np.array([count]), np.arange(len(S)), lower)


@kernel
def _release(S: Array, factor: Factor, i: int) -> None:
    k = factor.size[0]
    row, pivot = factor.lower[k], S[i, i]
    for q in range(k):
        row[q] = S[i, factor.members[q]]
    cholesky.forward(factor.lower, k, row)
    for q in range(k):
        pivot -= row[q] * row[q]
    # A dependent variable gets a tiny pivot, and so displaces another at once.
    row[k] = np.sqrt(max(pivot, RANK * abs(S[i, i])))
    factor.members[k], factor.size[0] = i, k + 1


@kernel
def _pin(factor: Factor, position: int) -> None:
    k = factor.size[0]
    cholesky.delete(factor.lower, k, position, np.empty((0, k)))
    for q in range(position, k - 1):
        factor.members[q] = factor.members[q + 1]
    factor.size[0] = k - 1


@kernel
def _advance(factor: Factor, pull: Array, start: Array, cornered: Mask, step: Array) -> int:
    """Move the free variables toward their optimum. Returns the one that hits zero, or -1."""
    k, members = factor.size[0], factor.members
    change = pull[members[:k]]
    cholesky.forward(factor.lower, k, change)
    cholesky.backward(factor.lower, k, change, np.zeros(k))
    share, blocking = 1.0, -1
    for q in range(k):
        room = max(start[members[q]] + step[members[q]], 0.0)
        if cornered[members[q]] and room < -share * change[q]:
            share, blocking = -room / change[q], q
    for q in range(k):
        step[members[q]] += share * change[q]
        pull[members[q]] *= 1 - share
    if blocking < 0:
        return -1
    i = members[blocking]
    step[i] = -start[i]
    _pin(factor, blocking)
    return i


@kernel
def _most_eager(S: Array, downhill: Array, step: Array, free: Mask, pull: Array) -> int:
    """The pinned variable that gains most by rising, or -1. Its `pull` is brought up to date."""
    best, gain = -1, 0.0
    for i in range(len(step)):
        if not free[i]:
            row, total, terms = S[i], downhill[i], 0.0
            for j in range(len(step)):
                total, terms = total - row[j] * step[j], terms + abs(row[j] * step[j])
            pull[i] = total
            if total > SUM_NOISE * terms and total > gain * np.sqrt(row[i]):
                best, gain = i, total / np.sqrt(row[i])
    return best


@kernel
def best_step(S: Array, factor: Factor, downhill: Array, start: Array, cornered: Mask) -> Array:
    """Minimise  d'S d / 2 - downhill'd  subject to  start + d >= 0  where `cornered`."""
    step, pull, free = np.zeros(len(S)), downhill.copy(), np.zeros(len(S), np.bool_)
    for q in range(factor.size[0]):
        free[factor.members[q]] = True
    for i in range(len(S)):
        if not free[i] and (start[i] > 0 or not cornered[i]):
            _release(S, factor, i)
            free[i] = True
    entered = -1
    for _ in range(3 * len(S) + 10):
        pinned = _advance(factor, pull, start, cornered, step)
        if pinned >= 0:
            if pinned == entered:  # it cannot rise after all, which only rounding can cause
                break
            free[pinned], entered = False, -1
            continue
        entered = _most_eager(S, downhill, step, free, pull)
        if entered < 0:
            break
        _release(S, factor, entered)
        free[entered] = True
    return step
