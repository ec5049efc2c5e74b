"""A Newton step that stops at the corners of the penalty."""

from collections.abc import Iterator

import numpy as np

from ..common import Array, Mask
from .face import Face
from .systems import ConjugateGradients, Factored

_PINNINGS = 25


def newton_step(
    face: Face, system: Factored | ConjugateGradients, beta: Array, pull: Array, target: float
) -> Array:
    """Where the entries go. Blocks that would pass a limit are pinned there, and the rest solved
    for again. The model falls each time."""
    blocks, spread = face.blocks, face.blocks.parts.spread
    ahead, left, value = beta, pull, 0.0
    free: Mask = np.ones(len(blocks.sizes), bool)
    for _ in range(_PINNINGS):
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
