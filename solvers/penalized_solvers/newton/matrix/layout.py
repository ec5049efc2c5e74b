"""A penalty on the entries of the matrix and the levels, and how far a point is from stationary."""

import copy
from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, Mask
from ...tolerances import SLOPE_STEP, SUM_NOISE
from ..descent import Penalty
from .face import Bend, Blocks, Partition
from .loss import MatrixLoss

#: The least and the most that each coefficient may be.
Limits = tuple[Array, Array]
_TINY = float(np.finfo(float).tiny)
#: So many idle blocks may enter in one step, or as many as are in use.
_ENTERING = 30
#: A weight counts toward what is acceptable only up to this many times the scores' rounding error.
_HEAVIEST = 1e12


class Standing(NamedTuple):
    """The blocks that may move, their numbers, and the objective's steepest way down on them."""

    blocks: Blocks
    labels: Indices
    pull: Array
    #: The largest pull, in units of what is acceptable.
    worst: float
    #: The most by which an idle block's scores exceed its weight, as a ratio.
    pressure: float


class Layout:
    """The levels have no weight. They are one block, or if each coefficient is one, one each."""

    def __init__(self, penalty: Penalty, loss: MatrixLoss, limits: Limits | None) -> None:
        self.penalty, self.factor, self.size = penalty, 1.0, len(penalty.blocks)
        levels = np.arange(len(loss.Y) * loss.intercept) * (len(penalty.weights) == self.size)
        self._free = np.zeros(len(set(levels)))
        owners = np.append(penalty.blocks, len(penalty.weights) + levels)
        self.parts = Partition(owners, len(penalty.weights) + len(self._free))
        self.ridges = float(penalty.ridge) * (np.arange(len(owners)) < self.size)
        self.noise = np.repeat(loss.noise, len(loss.Y))
        self.is_limited = bool(penalty.positive) or limits is not None
        self.lower, self.upper = np.full(len(owners), -np.inf), np.full(len(owners), np.inf)
        if self.is_limited:
            self.lower[: self.size], self.upper[: self.size] = limits or (0.0, np.inf)

    def times(self, factor: float) -> "Layout":
        heavier = copy.copy(self)
        heavier.factor = factor
        return heavier

    def _weights(self, point: Array) -> Array:
        return np.append(self.factor * self.penalty.slopes(point[: self.size]), self._free)

    def value(self, point: Array) -> float:
        if self.penalty.curve is not None:
            return self.penalty.curved_value(point[: self.size])
        sizes, beta = self.parts.lengths(point), point[: self.size]
        weights = np.where(sizes > 0, self._weights(point), 0.0)
        return float(weights @ sizes + self.penalty.ridge / 2 * (beta @ beta))

    def within_limits(self, point: Array) -> Array:
        return point.clip(self.lower, self.upper) if self.is_limited else point

    def nearest(self, point: Array) -> Array:
        """That the penalty allows."""
        return self.within_limits(point) * self.parts.spread(np.isfinite(self._weights(point)))

    def centred(self, point: Array, count: int) -> Array:
        """For classes: of the equally good shifts of a row with no penalty, the centred one."""
        free = self.parts.spread(self._weights(point) == 0) & (self.ridges == 0)
        free &= np.isinf(self.lower) & np.isinf(self.upper)
        if self.penalty.curve is not None:  # it is flat only for as long as no entry shrinks
            free[: self.size] = False
        rows, shares = point.reshape(-1, count), np.full(count, 1 / count)
        is_free = ~free.reshape(-1, count) @ shares == 0
        return (rows - ((rows @ shares) * is_free)[:, None]).ravel()

    def extended(self, point: Array, before: Array, share: float) -> Array:
        """Further on the line from `before`. A block that would pass by zero stays there."""
        ahead = point + share * (point - before)
        return self.within_limits(ahead * self.parts.spread(self.parts.sums(ahead * point) > 0))

    def standing(self, point: Array, scores: Array, tolerance: float) -> Standing:
        sizes, weights = self.parts.lengths(point), self._weights(point)
        scores = scores - self.ridges * point if self.penalty.ridge else scores
        forces = self.parts.lengths(scores)
        chosen = (sizes > 0) | (forces > weights)
        if self.is_limited:  # then each block is one entry
            chosen[self.parts.owners[self._held(point, scores, weights)]] = False
        waiting = np.flatnonzero(chosen & (sizes == 0) & (weights > 0))
        pressures = forces[waiting] / weights[waiting]
        room = max(_ENTERING, int(np.count_nonzero(sizes)))
        if len(waiting) > room:
            chosen[waiting[np.argpartition(-pressures, room)[room:]]] = False
        labels = np.flatnonzero(chosen)
        blocks = self._blocks(chosen, point, scores, sizes[labels], weights[labels])
        bounds, noise = blocks.parts.spread(blocks.weights), self.noise[blocks.entries]
        pull = scores[blocks.entries] - bounds * blocks.axes
        allowed = tolerance * np.minimum(bounds, _HEAVIEST * noise) + noise + SUM_NOISE * bounds
        worst = (np.abs(pull) / (allowed + _TINY)).max(initial=0.0)
        return Standing(blocks, labels, pull, float(worst), float(pressures.max(initial=0.0)))

    def _held(self, point: Array, scores: Array, weights: Array) -> Mask:
        """The entries that are at a limit, and pulled beyond it."""
        pull = scores - np.where(point != 0, self.parts.spread(weights), 0.0) * np.sign(point)
        return np.where(pull < 0, point <= self.lower, point >= self.upper)

    def _blocks(
        self, chosen: Mask, point: Array, scores: Array, sizes: Array, weights: Array
    ) -> Blocks:
        """An idle one faces the way in which its scores pull it."""
        entries = np.flatnonzero(self.parts.spread(chosen))
        entries = entries[np.argsort(self.parts.owners[entries], kind="stable")]
        parts = Partition((np.cumsum(chosen) - 1)[self.parts.owners[entries]], len(sizes))
        facing = np.where(parts.spread(sizes > 0), point[entries], scores[entries])
        axes = facing / parts.spread(parts.lengths(facing))
        lows, highs = np.where(weights > 0, 0.0, -np.inf), np.full(len(sizes), np.inf)
        if self.is_limited:
            ends = np.sort([self.lower[entries] * axes, self.upper[entries] * axes], axis=0)
            lows, highs = np.maximum(lows, ends[0]), ends[1]
        return Blocks(entries, parts, axes, sizes, weights, lows, highs)

    def bend(self, point: Array, now: Standing) -> Bend | None:
        """A concave penalty's, on the blocks that may move, if it has any."""
        if self.penalty.pools is None or self.penalty.curve is None:
            return None
        pools = np.append(self.penalty.pools, self.penalty.pools.max() + 1 + 0 * self._free)
        pools = pools.astype(np.int64)[now.labels]
        sizes = np.bincount(pools, now.blocks.sizes)[pools]
        rises = self._weights(point * (1 + SLOPE_STEP))[now.labels] - now.blocks.weights
        rates = rises / (SLOPE_STEP * np.where(sizes > 0, sizes, np.inf))
        return Bend(pools, rates) if rates.any() else None
