"""Who is at risk at each event time, as chains of running sums."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask
from ..checks import InputError
from .chains import Chains

_MOST_TERMS = 2e7


class Times(NamedTuple):
    """A row is at risk after `start`, up to and including `stop`. Strata count from 0."""

    start: Array
    stop: Array
    strata: Indices


class Terms(NamedTuple):
    """The denominators of the partial likelihood: survivors + fraction * failures."""

    moments: Indices
    log_fractions: Array
    counts: Array


class RiskSets:
    """A moment is a time at which some rows of one stratum fail. Later times come first.

    The rows that survive a moment are a few `pieces`, each a running sum of `rows`. There is one
    piece if all rows start before the first event, and otherwise at most 1 + log2(moments).
    """

    def __init__(self, times: Times, failed: Mask) -> None:
        n, clock = len(failed), np.unique(np.append(times.start, times.stop))

        def key(values: Array) -> Indices:
            return (times.strata + 1) * (len(clock) + 1) - np.searchsorted(clock, values) - 1

        stops = key(times.stop)
        dying = np.flatnonzero(failed)[np.argsort(stops[failed], kind="stable")]
        self.failures = Chains(dying, stops[dying], n)
        leaders = dying[self.failures.firsts]
        self.times, self.strata, keys = times.stop[leaders], times.strata[leaders], stops[leaders]
        first, end = np.searchsorted(keys, stops) + failed, np.searchsorted(keys, key(times.start))
        #: A row survives the moments from the first of these, up to but not including the second.
        self.ranges = first, end
        last_end = np.searchsorted(self.strata, times.strata, side="right")
        self.rows, links, moments = _nested(first, end, end == last_end)
        self.pieces = Chains(links, moments, len(self.rows.sources))
        #: The moments that some row survives.
        self.survived = moments[self.pieces.firsts]

    def sums(self, logs: Array, add: np.ufunc = np.logaddexp) -> tuple[Array, Array]:
        """Over the survivors of each moment, and over its failures."""
        pieces = self.pieces.accumulate(self.rows.accumulate(logs, add), add)
        return self.by_moment(pieces), self.failures.accumulate(logs, add)[self.failures.lasts]

    def by_moment(self, pieces: np.ndarray, empty: float = -np.inf) -> Array:
        """From a value for each link of `pieces`, that of each moment's survivors."""
        out = np.full((*pieces.shape[:-1], len(self.times)), empty)
        out[..., self.survived] = pieces.take(self.pieces.lasts, -1)
        return out

    def deaths(self, weights: Array) -> Array:
        """The weight that fails at each moment."""
        return np.add.reduceat(weights[self.failures.sources], self.failures.firsts)

    def terms(self, weights: Array, efron: bool) -> Terms:
        """Efron lets tied failures leave one by one. Whole weights count as that many failures."""
        deaths, failures = self.deaths(weights), self.failures
        steps = np.ones(len(deaths), np.int64)
        if efron:
            are_copies = (weights % 1 == 0).all()
            if are_copies and deaths.sum() > _MOST_TERMS:
                raise InputError(
                    f"whole weights count as copies of a row, and {deaths.sum():.3g} tied events "
                    "are too many for Efron's rule: use ties='breslow'"
                )
            steps = deaths.astype(np.int64) if are_copies else failures.lasts - failures.firsts + 1
        moments, left = _expanded(np.ones_like(steps), steps + 1)
        return Terms(moments, np.log(left / steps[moments]), (deaths / steps)[moments])


def _nested(first: Indices, end: Indices, stays: Mask) -> tuple[Chains, Indices, Indices]:
    """Chains of the rows, which survive the moments first <= t < end; and each moment's links.

    Ranges that share an end are nested, so one chain holds all their sums. A range that does not
    `stay` to the end of its stratum is cut at its roundest number, which many others share.
    """
    rounding = np.maximum(np.frexp(first ^ np.maximum(end - 1, 0))[1] - 1, 0)
    cut = np.where(stays | (end <= first + 1), end, (end - 1) >> rounding << rounding)
    before, after = np.flatnonzero(first < cut), np.flatnonzero(cut < end)
    # With the ranges after their cuts mirrored, all run from a low number up to their label.
    lows = np.append(first[before], -end[after])
    labels = np.append(cut[before], -cut[after])
    order = np.lexsort((lows, labels))
    lows, labels = lows[order], labels[order]
    chains = Chains(np.append(before, after)[order], labels, len(first))
    highs = np.roll(lows, -1)
    highs[chains.lasts] = labels[chains.lasts]
    links, moments = _expanded(lows, highs)
    moments = np.where(moments < 0, -1 - moments, moments)
    order = np.argsort(moments, kind="stable")
    return chains, links[order], moments[order]


def _expanded(lows: Indices, highs: Indices) -> tuple[Indices, Indices]:
    """For each number in each range: which range, and the number."""
    lengths = highs - lows
    owners = np.repeat(np.arange(len(lows)), lengths)
    return owners, np.arange(len(owners)) + (highs - np.cumsum(lengths))[owners]


def concordance(sets: RiskSets, failed: Mask, eta: Array, weights: Array) -> float:
    """Harrell's: the chance that a row which fails is riskier than one which survives that moment.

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
