"""Radial and tangential coordinates, in which Newton's model of a group penalty is simple.

At a block b with the direction u = b / |b|, the penalty w |b| has the gradient w u and the Hessian
(w / |b|) (I - u u'). So it is linear in the radial coordinate u'b, which may not fall below zero.
It is quadratic in the tangential coordinates, which are orthogonal to u and are scaled to make that
Hessian the identity. A block of one column has only a radial coordinate, and so has an inactive
block, whose u is the direction of its correlations.

This is a part of proximal Newton (Lee, Sun and Saunders 2014), which `solver` outlines.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Mask
from ...jit.compiling import allocation_free, kernel, until_compiled
from ...jit.interpreting import charge
from ...tolerances import RANK_TOL, TINY
from .blocks import BlockPenalty, block_norm


class RadialBasis(NamedTuple):
    """The radial and tangential coordinates of some blocks at one point."""

    blocks: BlockPenalty
    directions: Array  #: For each column, its entry in its block's unit vector u.
    #: For each block, the scale of its tangential coordinates, or 0 if it has none.
    scales: Array
    #: For each block, whether its radial coordinate must stay nonnegative.
    is_bounded: Mask
    #: The columns' weighted means, by which the intercept is minimised out.
    means: Array


@kernel
def radial_directions(
    blocks: BlockPenalty, beta: Array, correlations: Array, squares: Array
) -> tuple[Array, Array, Mask]:
    """Return the `directions`, `scales` and `is_bounded` of a `RadialBasis` at beta.

    `squares` is the diagonal of the loss's Hessian, of which a tiny fraction limits the scales.
    """
    directions = np.zeros(len(blocks.columns))
    scales = np.zeros(len(blocks.weights))
    for b in range(len(scales)):
        beta_norm = block_norm(blocks, b, beta)
        first = blocks.starts[b]
        last = blocks.starts[b + 1]
        source = beta if beta_norm > 0 else correlations
        least_square = np.inf
        norm = block_norm(blocks, b, source)
        for q in range(first, last):
            directions[q] = source[blocks.columns[q]] / norm if norm > 0 else 1.0 * (q == first)
            least_square = min(least_square, squares[q]) if squares[q] > 0 else least_square
        if beta_norm > 0 and last > first + 1:
            curvature = blocks.weights[b] / beta_norm + blocks.ridge
            scales[b] = (curvature + RANK_TOL * least_square + TINY) ** -0.5
    return directions, scales, (blocks.weights > 0) | blocks.positive


@allocation_free
def split(basis: RadialBasis, rows: Array, radial: Array) -> None:
    """Split a matrix with a row for each column into its radial and tangential parts.

    The radial part, with a row for each block, is written to `radial`. The other overwrites `rows`.
    """
    for b in range(len(basis.scales)):
        total, scale = radial[b], basis.scales[b]
        total[:] = 0.0
        for q in range(basis.blocks.starts[b], basis.blocks.starts[b + 1]):
            row, direction = rows[q], basis.directions[q]
            for i in range(len(total)):
                total[i] += direction * row[i]
        for q in range(basis.blocks.starts[b], basis.blocks.starts[b + 1]):
            row, direction = rows[q], basis.directions[q]
            for i in range(len(total)):
                row[i] = scale * (row[i] - direction * total[i])


@until_compiled(split)
def _vectorised_split(basis: RadialBasis, rows: Array, radial: Array) -> None:
    charge(rows.size)
    starts = basis.blocks.starts
    directions = basis.directions[:, None]
    owners = np.repeat(np.arange(len(radial)), np.diff(starts))
    radial[:] = np.add.reduceat(directions * rows, starts[:-1])
    rows[:] = basis.scales[owners, None] * (rows - directions * radial[owners])


@kernel
def negative_gradient(
    basis: RadialBasis, beta: Array, correlations: Array, total: float
) -> tuple[Array, Array, Array]:
    """Return each block's norm, and the radial and tangential parts of minus the gradient.

    That is the gradient of the whole objective. `total` is the sum of the residuals.
    """
    blocks = basis.blocks
    count = len(basis.scales)
    block_norms = np.zeros(count)
    radial = np.zeros(count)
    tangential = np.empty(len(basis.directions))
    for b in range(count):
        beta_norm = block_norm(blocks, b, beta)
        for q in range(blocks.starts[b], blocks.starts[b + 1]):
            j, direction = blocks.columns[q], basis.directions[q]
            tangential[q] = correlations[j] - basis.means[q] * total - blocks.ridge * beta[j]
            subgradient = beta[j] / beta_norm if beta_norm > 0 else direction
            tangential[q] -= blocks.weights[b] * subgradient
            block_norms[b] += direction * beta[j]
            radial[b] += direction * tangential[q]
        for q in range(blocks.starts[b], blocks.starts[b + 1]):
            tangential[q] = basis.scales[b] * (tangential[q] - basis.directions[q] * radial[b])
    return block_norms, radial, tangential


@allocation_free
def move(
    basis: RadialBasis,
    beta: Array,
    block_norms: Array,
    radial: Array,
    tangential: Array,
    step_length: float,
) -> float:
    """Move beta by `step_length` times a step, and return the change in the mean of X beta.

    `block_norms` are those before the step. A bounded block that reaches zero stays there.
    """
    blocks = basis.blocks
    mean_change = 0.0
    for b in range(len(block_norms)):
        new_norm = block_norms[b] + step_length * radial[b]
        radial_error = 0.0
        # The tangential step shrinks with the block's norm. Otherwise it would dominate a block
        # that is near zero, and the block could never become inactive.
        tangential_step = step_length * basis.scales[b]
        if basis.is_bounded[b] and block_norms[b] > 0:
            tangential_step *= min(new_norm / block_norms[b], 1.0)
        for q in range(blocks.starts[b], blocks.starts[b + 1]):
            radial_error += basis.directions[q] * tangential[q]
        for q in range(blocks.starts[b], blocks.starts[b + 1]):
            j, direction = blocks.columns[q], basis.directions[q]
            orthogonal = tangential[q] - radial_error * direction
            new_value = beta[j] + (
                step_length * radial[b] * direction + tangential_step * orthogonal
            )
            new_value = 0.0 if basis.is_bounded[b] and new_norm <= 0 else new_value
            mean_change += basis.means[q] * (new_value - beta[j])
            beta[j] = new_value
    return mean_change
