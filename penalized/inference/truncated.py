"""Tests and intervals for the mean of a normal distribution that is truncated to some intervals.

In units of its standard error, an estimate z is drawn from N(mu, 1), truncated to a set around z,
and `excess` is z - mu. The distribution function at z is a uniform pivot, which gives tests and
intervals for mu. It is a ratio of two tail probabilities that may both underflow, so its log odds
are computed from the scaled complementary error function.

Lee, Sun, Sun and Taylor (2016), Exact post-selection inference, with application to the lasso.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

_ROOT_TWO = np.sqrt(2.0)


class Truncation(NamedTuple):
    """The interval [z - below, z + above], and any `others`, whose ends are measured from z."""

    below: float
    above: float
    others: Sequence[tuple[float, float]] = ()

    @property
    def intervals(self) -> list[tuple[float, float]]:
        """All the intervals, in order."""
        return sorted([(-self.below, self.above), *self.others])

    def log_odds(self, excess: float) -> float:
        """Return the log odds of a draw below the observation. They increase with the excess."""
        under = [(0.0, self.below), *((-end, -start) for start, end in self.others if end < 0)]
        over = [(0.0, self.above), *((start, end) for start, end in self.others if start > 0)]
        return _log_total(-excess, under) - _log_total(excess, over)

    def p_value(self, z: float) -> float:
        """Return the two-sided p-value for mu = 0."""
        return float(2 * special.expit(-abs(self.log_odds(z))))

    def excess_at(self, probability: float) -> float:
        """Return the excess at which a draw falls below the observation with this probability."""
        wanted = special.logit(probability)
        radius = 1.0

        def gap(excess: float) -> float:
            return self.log_odds(excess) - wanted

        while gap(-radius) > 0 or gap(radius) < 0:
            radius *= 4
        return float(optimize.brentq(gap, -radius, radius))


def _log_total(origin: float, intervals: Sequence[tuple[float, float]]) -> float:
    """Return log(P(Z - origin is in the intervals) / density(origin)), less a constant."""
    logs = [
        _log_mass(origin + start, end - start) - start * (origin + start / 2)
        for start, end in intervals
    ]
    return float(np.logaddexp.reduce(logs))


def _log_mass(start: float, length: float) -> float:
    """Return log(P(start < Z < start + length) / density(start)), less a constant."""
    end = start + length
    # Around zero the mass is large and erf is accurate. In a tail, erfcx avoids underflow.
    if start < 0 < end:
        mass = special.erf(end / _ROOT_TWO) - special.erf(start / _ROOT_TWO)
        return float(start**2 / 2 + np.log(mass))
    fall = length * (start + length / 2)
    if start < 0:
        return _log_mass(-end, length) - fall
    rest = special.erfcx(end / _ROOT_TWO) * np.exp(-fall)
    return float(np.log(special.erfcx(start / _ROOT_TWO) - rest))
