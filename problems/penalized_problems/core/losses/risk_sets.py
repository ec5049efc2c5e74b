"""The risk sets of Cox's model, and Harrell's concordance index.

The partial likelihood needs, at each event time, the sum of exp(eta) over the rows at risk. With
right censoring alone the risk sets are nested, and one running sum from the last time to the first
gives them all. With late entry they are not nested. Subtracting the rows that have not yet entered
would lose accuracy, so each risk set is instead split into a few disjoint pieces that are running
sums, as in a disjoint sparse table.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask
from ..checks import InputError
from .chains import Chains

#: Efron's rule has a term for each tied event. This many take 160 MB in each of several arrays.
_MOST_TERMS = 2e7


class Times(NamedTuple):
    """A row is at risk after `start`, up to and including `stop`. Strata count from 0."""

    start: Array
    stop: Array
    strata: Indices


class Denominators(NamedTuple):
    """The terms  count * log(survivors + fraction * failures)  of the partial likelihood.

    `survivors` and `failures` are the sums of weighted risks at the event time numbered `events`.
    Breslow's rule has one term for each event time, with fraction 1. Efron's has d terms for d tied
    events, with fractions 1/d, 2/d, ..., 1.
    """

    events: Indices
    log_fractions: Array
    counts: Array


class RiskSets:
    """The rows that fail at each event time, and the rows at risk that survive it.

    An event time is a time at which some rows of one stratum fail. They are numbered by stratum,
    and within a stratum from the latest to the earliest.

    Attributes
    ----------
    times, strata
        The time and the stratum of each event time.
    failures
        One chain for each event time, over the rows that fail then.
    rows
        Running sums over rows, whose links are the pieces of the sets of survivors.
    pieces
        One chain for each event time that has survivors, which adds up its pieces. There is one
        piece if all rows start before the first event, and at most 1 + log2(m) for m event times.
    """

    def __init__(self, times: Times, failed: Mask) -> None:
        n = len(failed)
        distinct_times = np.unique(np.append(times.start, times.stop))

        def key(values: Array) -> Indices:
            """Return integers that sort by stratum, and within one from late times to early."""
            return (
                (times.strata + 1) * (len(distinct_times) + 1)
                - np.searchsorted(distinct_times, values)
                - 1
            )

        stops = key(times.stop)
        failed_rows = np.flatnonzero(failed)[np.argsort(stops[failed], kind="stable")]
        self.failures = Chains(failed_rows, stops[failed_rows], n)
        # The first row to fail at each event time stands for that time.
        leaders = failed_rows[self.failures.firsts]
        self.times = times.stop[leaders]
        self.strata = times.strata[leaders]
        keys = stops[leaders]
        first = np.searchsorted(keys, stops) + failed
        end = np.searchsorted(keys, key(times.start))
        #: A row survives the event times numbered first <= k < end.
        self.ranges = first, end
        last_end = np.searchsorted(self.strata, times.strata, side="right")
        self.rows, links, events = _nested(first, end, end == last_end)
        self.pieces = Chains(links, events, len(self.rows.sources))
        #: The event times that some row survives.
        self.survived = events[self.pieces.firsts]

    def sums(self, logs: Array, add: np.ufunc = np.logaddexp) -> tuple[Array, Array]:
        """Return the log sums over the survivors of each event time, and over its failures."""
        pieces = self.pieces.accumulate(self.rows.accumulate(logs, add), add)
        return self.by_event_time(pieces), self.failures.accumulate(logs, add)[self.failures.lasts]

    def by_event_time(self, pieces: np.ndarray, empty: float = -np.inf) -> Array:
        """Return each event time's total from the links of `pieces`; `empty` if none survive."""
        out = np.full((*pieces.shape[:-1], len(self.times)), empty)
        out[..., self.survived] = pieces.take(self.pieces.lasts, -1)
        return out

    def denominators(self, risks: Array, terms: Denominators) -> Array:
        """Return the denominator of each term, for each row of `risks`, by plain sums."""
        survivors = np.zeros((len(risks), len(self.times)))
        pieces = self.pieces.sums(self.rows.sums(risks))
        survivors[:, self.survived] = pieces.take(self.pieces.lasts, -1)
        failures = self.failures.sums(risks).take(self.failures.lasts, -1)
        if len(terms.events) == len(self.times):  # Each event time has one term, of fraction 1.
            return survivors + failures
        return survivors[:, terms.events] + np.exp(terms.log_fractions) * failures[:, terms.events]

    def expected_events(self, risks: Array, terms: Denominators) -> Array:
        """Return each row's risk times its cumulative hazard, for each row of `risks`.

        That is the gradient of  sum(count * log(denominator))  in the logarithms of the risks.
        """
        on_survivors = on_failures = hazards = terms.counts / self.denominators(risks, terms)
        if len(terms.events) > len(self.times):
            firsts = np.flatnonzero(np.diff(terms.events, prepend=-1))
            on_survivors = np.add.reduceat(hazards, firsts, axis=1)
            on_failures = np.add.reduceat(hazards * np.exp(terms.log_fractions), firsts, axis=1)
        of_rows = self.pieces.adjoint_totals(on_survivors.take(self.survived, -1))
        return risks * (self.rows.adjoint_sums(of_rows) + self.failures.adjoint_totals(on_failures))

    def deaths(self, weights: Array) -> Array:
        """Return the total weight of the rows that fail at each event time."""
        return np.add.reduceat(weights[self.failures.sources], self.failures.firsts)

    def terms(self, weights: Array, efron: bool) -> Denominators:
        """Return the terms under Efron's or Breslow's rule. A whole weight counts as copies."""
        deaths = self.deaths(weights)
        failures = self.failures
        steps = np.ones(len(deaths), np.int64)
        if efron:
            are_copies = (weights % 1 == 0).all()
            if are_copies and deaths.sum() > _MOST_TERMS:
                raise InputError(
                    f"whole weights count as copies of a row, and {deaths.sum():.3g} tied events "
                    "are too many for Efron's rule: use ties='breslow'"
                )
            steps = deaths.astype(np.int64) if are_copies else failures.lasts - failures.firsts + 1
        events, n_still_at_risk = _expanded(np.ones_like(steps), steps + 1)
        return Denominators(
            events, np.log(n_still_at_risk / steps[events]), (deaths / steps)[events]
        )


def _nested(first: Indices, end: Indices, stays: Mask) -> tuple[Chains, Indices, Indices]:
    """Split each row's range of event times, first <= k < end, into nested families.

    Ranges that share an endpoint are nested, so one chain holds all their sums. A range that
    `stays` to the end of its stratum shares that end. Any other is cut in two at the number inside
    it that is divisible by the highest power of 2, which many other ranges then share.

    Returns the chains of rows, and two arrays that pair each link with an event time that uses it.
    """
    # The highest bit in which the two ends differ gives that power of 2. `frexp` finds the bit.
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
    links, events = _expanded(lows, highs)
    events = np.where(events < 0, -1 - events, events)
    order = np.argsort(events, kind="stable")
    return chains, links[order], events[order]


def _expanded(lows: Indices, highs: Indices) -> tuple[Indices, Indices]:
    """Enumerate the ranges [low, high). Return each number's range, and the numbers."""
    lengths = highs - lows
    owners = np.repeat(np.arange(len(lows)), lengths)
    return owners, np.arange(len(owners)) + (highs - np.cumsum(lengths))[owners]


def concordance(sets: RiskSets, failed: Mask, eta: Array, weights: Array) -> float:
    """Return Harrell's C: the chance that a row which fails is riskier than one which survives.

    Equal risks count half, and a pair has the product of its rows' weights. The result is NaN if no
    pair can be compared. See Harrell, Califf, Pryor, Lee and Rosati (1982), Evaluating the yield of
    medical tests.
    """
    first, end = sets.ranges
    ranks = np.unique(eta, return_inverse=True)[1]
    changes = np.append(first, end), np.tile(ranks, 2), np.append(weights, -weights)
    # A row's weight is added at its first event time and taken off at its end, so the sum of the
    # changes before an event time is the weight of the rows that survive it.
    concordant, pairs = _counts(*changes, first[failed], ranks[failed])
    survivors = np.isin(first[failed] - 1, sets.survived) * weights[failed]
    total = survivors @ pairs
    return float(survivors @ concordant / total) if total > 0 else np.nan


def _counts(
    events: Indices, ranks: Indices, weights: Array, limits: Indices, rivals: Indices
) -> tuple[Array, Array]:
    """Sum the weights with event number < limit, for each pair of a limit and a rival's rank.

    Returns the sums over the lower ranks, with equal ranks counting half, and the sums over all
    ranks. The range below a limit is one block for each of its binary digits, as in a Fenwick tree.
    """
    lower_ranks = np.zeros(len(limits))
    all_ranks = np.zeros(len(limits))
    span = ranks.max() + 1
    for digit in range(int(limits.max(initial=0)).bit_length()):
        keys = (events >> digit) * span + ranks
        order = np.argsort(keys)
        keys = keys[order]
        totals = np.append(0.0, np.cumsum(weights[order]))
        block = ((limits >> digit) - 1) * span
        counts = (limits >> digit) % 2
        start, under, up_to, stop = (
            totals[np.searchsorted(keys, block + rank)] for rank in (0, rivals, rivals + 1, span)
        )
        lower_ranks += counts * ((under + up_to) / 2 - start)
        all_ranks += counts * (stop - start)
    return lower_ranks, all_ranks
