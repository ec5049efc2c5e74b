"""Along a path, a block is priced only when a bound on its scores no longer keeps it idle."""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import allocation_free, kernel, until_compiled
from .blocks import TINY, Blocks
from .columns import Columns, dot, moments
from .model import Loss
from .subproblem import LIKELY


class Screen(NamedTuple):
    """For each block, a bound on the length of its scores at the last `residuals`."""

    norms: Array
    bounds: Array
    residuals: Array

    @classmethod
    def of(cls, loss: Loss, blocks: Blocks) -> "Screen":
        n, count = len(loss.y), len(blocks.weights)
        squares = moments(loss.packed, blocks.columns, np.ones(n), False)[1]
        owners = np.repeat(np.arange(count), np.diff(blocks.starts))
        norms = np.sqrt(np.bincount(owners, squares, count))
        return cls(norms, np.full(count, np.inf), np.zeros(n))


@kernel
def _followed(last: Array, residuals: Array) -> tuple[float, float]:
    """The size of the nearest multiple of `last`, and the distance from it. `last` then follows."""
    factor, rest = float((last @ residuals) / (last @ last + TINY)), 0.0
    for i in range(len(last)):
        rest, last[i] = rest + (residuals[i] - factor * last[i]) ** 2, residuals[i]
    return abs(factor) + TINY, np.sqrt(rest)


@until_compiled(_followed)
def _followed_at_once(last: Array, residuals: Array) -> tuple[float, float]:
    factor = float((last @ residuals) / (last @ last + TINY))
    rest, last[:] = residuals - factor * last, residuals
    return abs(factor) + TINY, float(np.sqrt(rest @ rest))


@kernel
def likely_blocks(
    X: Columns, blocks: Blocks, screen: Screen, beta: Array, residuals: Array, settled: Indices
) -> tuple[Indices, bool]:
    """Those in use or under much pressure; and whether all but the `settled` are rightly idle.

    The residuals are a multiple of the last ones, and a rest that moves no score by much.
    """
    norms, bounds, last = screen
    factor, rest = _followed(last, residuals)
    for b in range(len(bounds)):
        bounds[b] = factor * bounds[b] + rest * norms[b]
    for b in settled:
        bounds[b] = np.inf
    # Writing every block and then not advancing avoids a branch.
    suspects, weights, count = np.empty(len(bounds), np.int64), blocks.weights, np.uint64(0)
    for b in range(len(bounds)):
        suspects[count] = b
        count += np.uint64(not bounds[b] < LIKELY * weights[b])
    kept, holds = _price(X, blocks, bounds, beta, residuals, settled, suspects[:count])
    return suspects[:kept], holds


@allocation_free
def _price(
    X: Columns,
    blocks: Blocks,
    bounds: Array,
    beta: Array,
    residuals: Array,
    settled: Indices,
    suspects: Indices,
) -> tuple[int, bool]:
    """Make the suspects' bounds exact. The likely ones are counted, and moved to the front."""
    count, passed, holds = 0, 0, True
    for i in range(len(suspects)):
        b = suspects[i]
        weight, length, force, size = blocks.weights[b], 0.0, 0.0, 0.0
        for q in range(blocks.starts[b], blocks.starts[b + 1]):
            score = dot(X, blocks.columns[q], residuals)
            length, size = length + score**2, size + abs(beta[blocks.columns[q]])
            force += (max(score, 0.0) if blocks.positive else score) ** 2
        bounds[b] = np.sqrt(length)
        if size > 0 or force > (LIKELY * weight) ** 2:
            while passed < len(settled) and settled[passed] < b:
                passed += 1
            is_settled = passed < len(settled) and settled[passed] == b
            holds = holds and (is_settled or force <= weight**2)
            suspects[count], count = b, count + 1
    return count, holds
