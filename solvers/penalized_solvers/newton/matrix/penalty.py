"""A block penalty on the flattened matrix B and the intercepts, and its KKT conditions.

A "point" is B, row after row, followed by any intercepts. The conditions are those in
`descent.blocks`, and bounds on single entries are allowed too. The working set of a step has the
active blocks and the inactive ones that violate their conditions most.

This is a part of proximal Newton (Lee, Sun and Saunders 2014), which `solver` outlines.
"""

import copy
from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, Mask
from ...tolerances import SLOPE_STEP, SUM_NOISE, TINY
from ..descent import Penalty
from ..proximal_newton import entering_blocks, group_by_block
from ..secant import extrapolate_blocks
from .loss import MatrixLoss
from .quadratic_model import ConcaveCurvature, Partition, WorkingBlocks

#: The least and the most that each coefficient may be.
Limits = tuple[Array, Array]
#: The tolerance grows with a weight only up to this many times the correlations' rounding error.
_LARGEST_WEIGHT = 1e12


class WorkingSetGradient(NamedTuple):
    """The working blocks, their numbers, and minus the objective's gradient on their entries."""

    blocks: WorkingBlocks
    labels: Indices
    gradient: Array
    #: The largest KKT violation divided by its tolerance, so that up to 1 is acceptable.
    violation_over_tolerance: float
    #: The largest dual ratio |c_k| / weight_k of an inactive block, or 0 if none is above 1.
    dual_ratio: float


class MatrixPenalty:
    """A `Penalty`, extended to the intercepts with the weight zero, and with bounds.

    The intercepts are one block, or one block each if every coefficient is its own block.
    """

    def __init__(self, penalty: Penalty, loss: MatrixLoss, limits: Limits | None) -> None:
        self.penalty = penalty
        self.factor = 1.0
        self.size = len(penalty.blocks)
        is_entrywise = len(penalty.weights) == self.size
        intercepts = np.arange(len(loss.Y) * loss.has_intercept) * is_entrywise
        self._intercept_weights = np.zeros(len(set(intercepts)))
        owners = np.append(penalty.blocks, len(penalty.weights) + intercepts)
        self.parts = Partition(owners, len(penalty.weights) + len(self._intercept_weights))
        self.ridges = float(penalty.ridge) * (np.arange(len(owners)) < self.size)
        self.noise = np.repeat(loss.noise, len(loss.Y))
        self.is_limited = bool(penalty.positive) or limits is not None
        self.lower = np.full(len(owners), -np.inf)
        self.upper = np.full(len(owners), np.inf)
        if self.is_limited:
            self.lower[: self.size], self.upper[: self.size] = limits or (0.0, np.inf)

    def times(self, factor: float) -> "MatrixPenalty":
        """Return this penalty with its weights multiplied by `factor`."""
        scaled = copy.copy(self)
        scaled.factor = factor
        return scaled

    def _weights(self, point: Array) -> Array:
        """Return each block's weight, which for a concave penalty is its slope at the point."""
        return np.append(
            self.factor * self.penalty.slopes(point[: self.size]), self._intercept_weights
        )

    def value(self, point: Array) -> float:
        if self.penalty.concave_parts is not None:
            return self.penalty.concave_value(point[: self.size])
        block_norms = self.parts.lengths(point)
        beta = point[: self.size]
        weights = np.where(block_norms > 0, self._weights(point), 0.0)
        return float(weights @ block_norms + self.penalty.ridge / 2 * (beta @ beta))

    def within_limits(self, point: Array) -> Array:
        return point.clip(self.lower, self.upper) if self.is_limited else point

    def project(self, point: Array) -> Array:
        """Return the nearest point within the bounds that is zero wherever a weight is inf."""
        return self.within_limits(point) * self.parts.per_entry(np.isfinite(self._weights(point)))

    def centred(self, point: Array, count: int) -> Array:
        """Centre each unpenalised row of B.

        The multinomial likelihood is flat along such a shift.
        """
        free = self.parts.per_entry(self._weights(point) == 0) & (self.ridges == 0)
        free &= np.isinf(self.lower) & np.isinf(self.upper)
        # A concave penalty is flat only while no entry shrinks.
        if self.penalty.concave_parts is not None:
            free[: self.size] = False
        rows = point.reshape(-1, count)
        averaging = np.full(count, 1 / count)
        is_free = ~free.reshape(-1, count) @ averaging == 0
        return (rows - ((rows @ averaging) * is_free)[:, None]).ravel()

    def predict(self, point: Array, previous: Array, ratio: float) -> Array:
        """Return the secant prediction from two solutions, within the bounds."""
        blocks = group_by_block(self.parts.owners, self.parts.count)
        return self.within_limits(extrapolate_blocks(*blocks, previous, point, ratio))

    def working_set(
        self, point: Array, correlations: Array, tolerance: float
    ) -> WorkingSetGradient:
        """Choose the blocks that may move, and measure their KKT violations against `tolerance`."""
        block_norms = self.parts.lengths(point)
        weights = self._weights(point)
        correlations = correlations - self.ridges * point if self.penalty.ridge else correlations
        correlation_norms = self.parts.lengths(correlations)
        chosen = (block_norms > 0) | (correlation_norms > weights)
        if self.is_limited:  # With bounds, each block is one entry.
            chosen[self.parts.owners[self._binding(point, correlations, weights)]] = False
        violators = np.flatnonzero(chosen & (block_norms == 0) & (weights > 0))
        ratios = correlation_norms[violators] / weights[violators]
        chosen[violators] = False
        chosen[entering_blocks(violators, ratios, int(np.count_nonzero(block_norms)))] = True
        labels = np.flatnonzero(chosen)
        blocks = self._blocks(chosen, point, correlations, block_norms[labels], weights[labels])
        bounds = blocks.parts.per_entry(blocks.weights)
        noise = self.noise[blocks.entries]
        gradient = correlations[blocks.entries] - bounds * blocks.directions
        capped = np.minimum(bounds, _LARGEST_WEIGHT * noise)
        allowed = tolerance * capped + noise + SUM_NOISE * bounds
        violation = (np.abs(gradient) / (allowed + TINY)).max(initial=0.0)
        return WorkingSetGradient(
            blocks, labels, gradient, float(violation), float(ratios.max(initial=0.0))
        )

    def _binding(self, point: Array, correlations: Array, weights: Array) -> Mask:
        """Mark the entries that are at a bound, and that a descent step would take beyond it."""
        slopes = np.where(point != 0, self.parts.per_entry(weights), 0.0)
        gradient = correlations - slopes * np.sign(point)
        return np.where(gradient < 0, point <= self.lower, point >= self.upper)

    def _blocks(
        self, chosen: Mask, point: Array, correlations: Array, block_norms: Array, weights: Array
    ) -> WorkingBlocks:
        """Return the chosen blocks. An inactive one takes the direction of its correlations."""
        entries = np.flatnonzero(self.parts.per_entry(chosen))
        entries = entries[np.argsort(self.parts.owners[entries], kind="stable")]
        parts = Partition((np.cumsum(chosen) - 1)[self.parts.owners[entries]], len(block_norms))
        unscaled = np.where(parts.per_entry(block_norms > 0), point[entries], correlations[entries])
        directions = unscaled / parts.per_entry(parts.lengths(unscaled))
        lows = np.where(weights > 0, 0.0, -np.inf)
        highs = np.full(len(block_norms), np.inf)
        if self.is_limited:
            ends = np.sort(
                [self.lower[entries] * directions, self.upper[entries] * directions], axis=0
            )
            lows = np.maximum(lows, ends[0])
            highs = ends[1]
        return WorkingBlocks(entries, parts, directions, block_norms, weights, lows, highs)

    def concavity(self, point: Array, working: WorkingSetGradient) -> ConcaveCurvature | None:
        """Return a concave penalty's curvature on the working blocks, or None if it has none."""
        if self.penalty.pools is None or self.penalty.concave_parts is None:
            return None
        pools = np.append(
            self.penalty.pools, self.penalty.pools.max() + 1 + 0 * self._intercept_weights
        )
        pools = pools.astype(np.int64)[working.labels]
        pool_norms = np.bincount(pools, working.blocks.block_norms)[pools]
        slope_changes = (
            self._weights(point * (1 + SLOPE_STEP))[working.labels] - working.blocks.weights
        )
        rates = slope_changes / (SLOPE_STEP * np.where(pool_norms > 0, pool_norms, np.inf))
        return ConcaveCurvature(pools, rates) if rates.any() else None
