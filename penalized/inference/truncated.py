"""The pivot of a truncated normal distribution, computed accurately far into the tails.

An observation z is drawn from N(mu, 1), truncated to [z - below, z + above], and `excess` is z -
mu. The distribution function at z is uniform, which gives tests and intervals for mu. It is a ratio
of two tail probabilities that may both underflow, so its log odds are computed from the scaled
complementary error function.
"""

import numpy as np
from scipy import optimize, special

_ROOT_TWO = np.sqrt(2.0)


def log_odds(excess: float, below: float, above: float) -> float:
    """Return the log odds of a draw below the observation. They increase with the excess."""
    return _log_mass(-excess, below) - _log_mass(excess, above)


def excess_at(probability: float, below: float, above: float) -> float:
    """Return the excess at which a draw falls below the observation with this probability."""
    wanted, radius = special.logit(probability), 1.0

    def gap(excess: float) -> float:
        return log_odds(excess, below, above) - wanted

    while gap(-radius) > 0 or gap(radius) < 0:
        radius *= 4
    return float(optimize.brentq(gap, -radius, radius))


def _log_mass(start: float, length: float) -> float:
    """Return log(P(start < Z < start + length) / density(start)), less a constant."""
    end = start + length
    if start < 0 < end:
        mass = special.erf(end / _ROOT_TWO) - special.erf(start / _ROOT_TWO)
        return float(start**2 / 2 + np.log(mass))
    fall = length * (start + length / 2)
    if start < 0:
        return _log_mass(-end, length) - fall
    rest = special.erfcx(end / _ROOT_TWO) * np.exp(-fall)
    return float(np.log(special.erfcx(start / _ROOT_TWO) - rest))
