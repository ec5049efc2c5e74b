"""Coordinates in which a block penalty is simple: along each block's own direction, and across it.

Along, the penalty is linear, and the coordinate may not fall below zero. Across, it is quadratic,
and coordinates are scaled to make that term the identity. A single column has nothing across.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Mask
from ...jit.compiling import allocation_free, kernel, until_compiled
from ...jit.interpreting import charge
from ...tolerances import RANK
from .blocks import TINY, Blocks, length


class Frame(NamedTuple):
    blocks: Blocks
    axes: Array  #: for each column, its entry in its block's direction
    roots: Array  #: for each block, the scale of its coordinates across; 0 while it is idle
    cornered: Mask  #: for each block, whether it stops at zero
    means: Array


@kernel
def orient(blocks: Blocks, beta: Array, scores: Array, squares: Array) -> tuple[Array, Array, Mask]:
    """The axes, roots and corners. An idle block faces the way in which its scores pull it."""
    axes, roots = np.zeros(len(blocks.columns)), np.zeros(len(blocks.weights))
    for b in range(len(roots)):
        size, first, last = length(blocks, b, beta), blocks.starts[b], blocks.starts[b + 1]
        source, smallest = (beta if size > 0 else scores), np.inf
        scale = length(blocks, b, source)
        for q in range(first, last):
            axes[q] = source[blocks.columns[q]] / scale if scale > 0 else 1.0 * (q == first)
            smallest = min(smallest, squares[q]) if squares[q] > 0 else smallest
        if size > 0 and last > first + 1:
            roots[b] = (blocks.weights[b] / size + blocks.ridge + RANK * smallest + TINY) ** -0.5
    return axes, roots, (blocks.weights > 0) | blocks.positive


@allocation_free
def split(frame: Frame, rows: Array, along: Array) -> None:
    """Change a matrix with a row for each column to the frame. The part across stays in `rows`."""
    for b in range(len(frame.roots)):
        total, root = along[b], frame.roots[b]
        total[:] = 0.0
        for q in range(frame.blocks.starts[b], frame.blocks.starts[b + 1]):
            row, axis = rows[q], frame.axes[q]
            for i in range(len(total)):
                total[i] += axis * row[i]
        for q in range(frame.blocks.starts[b], frame.blocks.starts[b + 1]):
            row, axis = rows[q], frame.axes[q]
            for i in range(len(total)):
                row[i] = root * (row[i] - axis * total[i])


@until_compiled(split)
def _split(frame: Frame, rows: Array, along: Array) -> None:
    charge(rows.size)
    starts, axes = frame.blocks.starts, frame.axes[:, None]
    owners = np.repeat(np.arange(len(along)), np.diff(starts))
    along[:] = np.add.reduceat(axes * rows, starts[:-1])
    rows[:] = frame.roots[owners, None] * (rows - axes * along[owners])


@kernel
def downhill(frame: Frame, beta: Array, scores: Array, total: float) -> tuple[Array, Array, Array]:
    """Each block's coordinate along, and the negative gradient along and across.

    `total` is the sum of the residuals.
    """
    blocks, count = frame.blocks, len(frame.roots)
    sizes, along, across = np.zeros(count), np.zeros(count), np.empty(len(frame.axes))
    for b in range(count):
        size = length(blocks, b, beta)
        for q in range(blocks.starts[b], blocks.starts[b + 1]):
            j, axis = blocks.columns[q], frame.axes[q]
            across[q] = scores[j] - frame.means[q] * total - blocks.ridge * beta[j]
            across[q] -= blocks.weights[b] * (beta[j] / size if size > 0 else axis)
            sizes[b], along[b] = sizes[b] + axis * beta[j], along[b] + axis * across[q]
        for q in range(blocks.starts[b], blocks.starts[b + 1]):
            across[q] = frame.roots[b] * (across[q] - frame.axes[q] * along[b])
    return sizes, along, across


@allocation_free
def move(
    frame: Frame, beta: Array, sizes: Array, along: Array, across: Array, share: float
) -> float:
    """Move beta by a share of a step. Returns the change in the mean of X beta."""
    blocks, drift = frame.blocks, 0.0
    for b in range(len(sizes)):
        size, stray = sizes[b] + share * along[b], 0.0
        # A shrinking block turns less, or the step across would soon be all that is left of it.
        turn = share * frame.roots[b]
        turn *= min(size / sizes[b], 1.0) if frame.cornered[b] and sizes[b] > 0 else 1.0
        for q in range(blocks.starts[b], blocks.starts[b + 1]):
            stray += frame.axes[q] * across[q]
        for q in range(blocks.starts[b], blocks.starts[b + 1]):
            j, axis = blocks.columns[q], frame.axes[q]
            ahead = beta[j] + (share * along[b] * axis + turn * (across[q] - stray * axis))
            ahead = 0.0 if frame.cornered[b] and size <= 0 else ahead
            drift, beta[j] = drift + frame.means[q] * (ahead - beta[j]), ahead
    return drift
