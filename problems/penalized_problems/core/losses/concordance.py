"""Harrell's concordance, without going through the pairs of rows."""

import numpy as np

from ..arrays import Array, Indices, Mask
from .risk_sets import RiskSets


def concordance(sets: RiskSets, failed: Mask, eta: Array, weights: Array) -> float:
    """The chance that a row which fails is riskier than one which survives that moment.

    Equal risks count half, and a pair weighs the product of its weights. It is NaN with no pair.
    """
    first, end = sets.ranges
    ranks = np.unique(eta, return_inverse=True)[1]
    changes = np.append(first, end), np.tile(ranks, 2), np.append(weights, -weights)
    below, pairs = _counts(*changes, first[failed], ranks[failed])
    survivors = np.isin(first[failed] - 1, sets.survived) * weights[failed]
    total = survivors @ pairs
    return float(survivors @ below / total) if total > 0 else np.nan


def _counts(
    moments: Indices, ranks: Indices, weights: Array, limits: Indices, rivals: Indices
) -> tuple[Array, Array]:
    """For each limit, the weight at earlier moments: that below its rival's rank, and all of it.

    The earlier moments are one block for each binary digit of the limit, as in a Fenwick tree.
    """
    below, everything, span = np.zeros(len(limits)), np.zeros(len(limits)), ranks.max() + 1
    for digit in range(int(limits.max(initial=0)).bit_length()):
        keys = (moments >> digit) * span + ranks
        order = np.argsort(keys)
        keys, totals = keys[order], np.append(0.0, np.cumsum(weights[order]))
        block, counts = ((limits >> digit) - 1) * span, (limits >> digit) % 2
        start, under, up_to, stop = (
            totals[np.searchsorted(keys, block + rank)] for rank in (0, rivals, rivals + 1, span)
        )
        below += counts * ((under + up_to) / 2 - start)
        everything += counts * (stop - start)
    return below, everything
