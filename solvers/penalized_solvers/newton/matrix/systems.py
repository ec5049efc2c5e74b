"""Newton's step, which stops at the penalty's corners, and two ways to solve its equations."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from ... import deadlines
from ...common import Array, Mask
from .face import Face

_ITERATIONS = 250
_PINNINGS = 25


class NotConvex(Exception):
    """The model curves down in some direction."""


class Factored:
    has_struggled = False

    def __init__(self, face: Face) -> None:
        self.hessian = face.hessian()

    def times(self, step: Array) -> Array:
        return self.hessian @ step

    def solve(self, pull: Array, free: Mask, target: float) -> Array:
        step = np.zeros(len(pull))
        if free.any():
            part = self.hessian if free.all() else self.hessian[free][:, free]
            _, step[free], failed = lapack.dposv(part.T, pull[free])
            if failed:
                raise NotConvex
        return step


class ConjugateGradients:
    """Preconditioned block by block, with the loss's Hessian taken as diagonal."""

    def __init__(self, face: Face) -> None:
        self.face, self.times, self.has_struggled = face, face.times, False
        blocks, flat = face.blocks, face.squares + face.ridges
        turning = 0.0 if face.turning is None else face.turning
        self._inverse = 1 / (flat + turning)
        # Sherman and Morrison's correction, for the direction along which a block does not turn.
        self._axes = blocks.axes * self._inverse
        self._gains = self._axes * turning / blocks.parts.spread(blocks.along(self._axes * flat))

    def _preconditioned(self, pull: Array) -> Array:
        parts, step = self.face.blocks.parts, pull * self._inverse
        if self.face.turning is not None:
            step += self._gains * parts.spread(parts.sums(self._axes * pull))
        return step

    def solve(self, pull: Array, free: Mask, target: float) -> Array:
        """Until what is left of the pull has the `length` that is the target."""
        step, pull, is_whole = np.zeros(len(pull)), pull * free, free.all()
        way = self._preconditioned(pull)
        gain = pull @ way
        for _ in range(_ITERATIONS):
            deadlines.check()
            if length(self.face, pull) <= target:
                return step
            push = self.times(way) if is_whole else self.times(way) * free
            if not (curvature := way @ push) > 0:
                raise NotConvex
            step += gain / curvature * way
            pull -= gain / curvature * push
            eased = self._preconditioned(pull)
            gain, last = pull @ eased, gain
            way = eased + gain / last * way
        self.has_struggled = True
        return step


def length(face: Face, pull: Array) -> float:
    """In units that do not depend on the columns' norms."""
    return float(np.sqrt(pull @ (pull / face.squares)))


def newton_step(
    face: Face, system: Factored | ConjugateGradients, beta: Array, pull: Array, target: float
) -> Array:
    """Where the entries go. Blocks that would pass a limit are pinned there, and the rest solved
    for again. The model falls each time."""
    blocks, spread = face.blocks, face.blocks.parts.spread
    ahead, left, value = beta, pull, 0.0
    free: Mask = np.ones(len(blocks.sizes), bool)
    for _ in range(_PINNINGS):
        deadlines.check()
        move = system.solve(left, spread(free), target)
        sizes, rates = blocks.along(ahead), blocks.along(move)
        limits = np.where(rates < 0, blocks.lows, blocks.highs)
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.where(free & (rates != 0), (limits - sizes) / rates, np.inf).clip(0)
        if not (shares < 1).any():
            return ahead + move
        ends = blocks.axes * spread(np.where(shares < np.inf, limits, 0.0))
        for share in _stops(shares):
            pinned = shares <= share
            trial = np.where(spread(pinned), ends, ahead + share * move)
            left = pull - system.times(trial - beta)
            if (found := float((beta - trial) @ (pull + left)) / 2) < value:
                break
        ahead, value, free = trial, found, free & ~pinned
    return ahead


def _stops(shares: Array) -> Iterator[float]:
    """The whole step, and then ever fewer of the limits on its way, down to the first."""
    yield 1.0
    passed = np.unique(shares[shares < 1])
    while len(passed := passed[: (len(passed) + 1) // 2]) > 1:
        yield passed[-1]
    yield passed[0]
