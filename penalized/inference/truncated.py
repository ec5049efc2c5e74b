"""Inference on the mean of a truncated normal, exact however far out in the tails it lies.

Lengths are in standard deviations. An observation may have been up to `below` less or `above`
more, and `excess` is how far it lies above the mean.
"""

import numpy as np
from scipy import optimize, special

_ROOT_TWO = np.sqrt(2.0)


def log_odds(excess: float, below: float, above: float) -> float:
    """Of a smaller value against a larger one. It rises with the excess."""
    return _log_mass(-excess, below) - _log_mass(excess, above)


def excess_at(share: float, below: float, above: float) -> float:
    """The excess at which this share of the distribution lies below the observation."""
    wanted, reach = special.logit(share), 1.0

    def gap(excess: float) -> float:
        return log_odds(excess, below, above) - wanted

    while gap(-reach) > 0 or gap(reach) < 0:
        reach *= 4
    return float(optimize.brentq(gap, -reach, reach))


def _log_mass(start: float, length: float) -> float:
    """The normal's mass from `start` on for this length, against its density at the start."""
    end = start + length
    if start < 0 < end:
        mass = special.erf(end / _ROOT_TWO) - special.erf(start / _ROOT_TWO)
        return float(start**2 / 2 + np.log(mass))
    fall = length * (start + length / 2)
    if start < 0:
        return _log_mass(-end, length) - fall
    rest = special.erfcx(end / _ROOT_TWO) * np.exp(-fall)
    return float(np.log(special.erfcx(start / _ROOT_TWO) - rest))
