"""A penalty on the entries of the matrix and the levels, and how far a point is from stationary."""

import copy
from typing import NamedTuple

import numpy as np

from ..common import Array, Indices, Mask
from ..descent import Penalty
from ..tolerances import SUM_NOISE
from .face import Blocks
from .loss import MatrixLoss

#: The least and the most that each coefficient may be.
Limits = tuple[Array, Array]
_TINY = float(np.finfo(float).tiny)
#: So many idle blocks may enter in one step, or as many as are in use.
_ENTERING = 30


class Standing(NamedTuple):
    """`misses` are in units of what is acceptable. `pull` is the objective's steepest way down."""

    worst: float
    pressure: float  #: the most by which an idle block's scores exceed its weight, as a ratio
    sizes: Array
    weights: Array
    misses: Array
    axes: Array
    pull: Array


class Layout:
    """Each level is a block of its own, with no weight."""

    def __init__(self, penalty: Penalty, loss: MatrixLoss, limits: Limits | None) -> None:
        self.penalty, self.factor, count = penalty, 1.0, len(loss.Y)
        self.size, self.levels = len(penalty.blocks), np.zeros(count * loss.intercept)
        self.count = len(penalty.weights) + len(self.levels)
        self.owners = np.append(penalty.blocks, np.arange(len(penalty.weights), self.count))
        self.ridges = np.append(np.full(self.size, float(penalty.ridge)), self.levels)
        self.noise = np.repeat(loss.noise, count)
        self.is_limited = bool(penalty.positive) or limits is not None
        self.lower, self.upper = np.full((len(self.owners), 2), [-np.inf, np.inf]).T.copy()
        if self.is_limited:
            self.lower[: self.size], self.upper[: self.size] = limits or (0.0, np.inf)

    def times(self, factor: float) -> "Layout":
        heavier = copy.copy(self)
        heavier.factor = factor
        return heavier

    def _lengths(self, values: Array) -> Array:
        return np.sqrt(np.bincount(self.owners, values * values, self.count))

    def _weights(self, point: Array) -> Array:
        return np.append(self.factor * self.penalty.slopes(point[: self.size]), self.levels)

    def value(self, point: Array) -> float:
        if self.penalty.curve is not None:
            return self.penalty.curved_value(point[: self.size])
        sizes = self._lengths(point)
        used = sizes > 0
        return float(self._weights(point)[used] @ sizes[used] + (self.ridges * point) @ point / 2)

    def nearest(self, point: Array) -> Array:
        """That the penalty allows."""
        return point.clip(self.lower, self.upper) * np.isfinite(self._weights(point))[self.owners]

    def centred(self, point: Array, count: int) -> Array:
        """For classes: of the equally good shifts of a row with no penalty, the centred one."""
        free = (self._weights(point) == 0)[self.owners] & (self.ridges == 0)
        free &= np.isinf(self.lower) & np.isinf(self.upper)
        if self.penalty.curve is not None:  # it is flat only for as long as no entry shrinks
            free[: self.size] = False
        rows = point.reshape(-1, count)
        return (rows - (rows.mean(axis=1) * free.reshape(-1, count).all(axis=1))[:, None]).ravel()

    def extended(self, point: Array, before: Array, share: float) -> Array:
        """Further on the line from `before`. A block that would pass by zero stays there."""
        ahead = point + share * (point - before)
        onward = np.bincount(self.owners, ahead * point, self.count) > 0
        return (ahead * onward[self.owners]).clip(self.lower, self.upper)

    def standing(self, point: Array, scores: Array, tolerance: float) -> Standing:
        owners, sizes, weights = self.owners, self._lengths(point), self._weights(point)
        scores, idle = scores - self.ridges * point, sizes == 0
        facing = np.where(idle[owners], self._unblocked(point, scores), point)
        lengths = self._lengths(facing)
        moving = ~idle | (lengths > weights)
        axes = facing / np.where(lengths > 0, lengths, 1.0)[owners]
        bounds = np.where(moving, weights, 0.0)[owners]
        pull = self._unblocked(point, scores - bounds * axes) * moving[owners]
        allowed = (
            tolerance * np.minimum(bounds, self.noise * 1e12) + self.noise + SUM_NOISE * bounds
        )
        ratios = np.abs(pull) / (allowed + _TINY)
        entering = idle & moving & (weights > 0)
        pressure = (lengths[entering] / weights[entering]).max(initial=0.0)
        misses = self._lengths(ratios.clip(0, 1e100))
        return Standing(float(ratios.max()), pressure, sizes, weights, misses, axes, pull)

    def _unblocked(self, point: Array, pull: Array) -> Array:
        """Without any pull beyond a limit that is reached."""
        if not self.is_limited:
            return pull
        return pull * np.where(pull < 0, point > self.lower, point < self.upper)

    def moving(self, point: Array, now: Standing) -> tuple[Blocks, Indices]:
        """The blocks in use and the worst offenders, and their numbers."""
        chosen: Mask = now.sizes > 0
        if self.is_limited:
            chosen[
                self.owners[((point == self.lower) | (point == self.upper)) & (now.pull == 0)]
            ] = False
        waiting = np.flatnonzero(~chosen & (now.misses > 0.5))
        room = max(_ENTERING, int(chosen.sum()))
        if len(waiting) > room:
            misses = np.where(now.weights[waiting] > 0, now.misses[waiting], np.inf)
            waiting = waiting[np.argpartition(-misses, room)[: room + np.isinf(misses).sum()]]
        chosen[waiting] = True
        labels, entries = np.flatnonzero(chosen), np.flatnonzero(chosen[self.owners])
        entries = entries[np.argsort(self.owners[entries], kind="stable")]
        owners, axes = (np.cumsum(chosen) - 1)[self.owners[entries]], now.axes[entries]
        weights = now.weights[labels]
        lows, highs = np.where(weights > 0, 0.0, -np.inf), np.full(len(labels), np.inf)
        if self.is_limited:  # then each block is one entry
            ends = np.sort([self.lower[entries] * axes, self.upper[entries] * axes], axis=0)
            lows, highs = np.maximum(lows, ends[0]), ends[1]
        return Blocks(entries, owners, axes, now.sizes[labels], weights, lows, highs), labels

    def bend(self, point: Array, labels: Indices) -> Array | None:
        """A concave penalty's Hessian in the sizes of these blocks, if it has any."""
        if self.penalty.curve is None:
            return None
        used = (self._lengths(point)[labels] > 0) & (labels < len(self.penalty.weights))
        out = np.zeros((len(labels), len(labels)))
        out[np.ix_(used, used)] = self.penalty.bend(point[: self.size], labels[used])
        return out if out.any() else None
