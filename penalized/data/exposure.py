"""Read `exposure`: the time or the population over which each row's count was observed.

With a log link, the mean is  exposure * exp(X coef + intercept).  So log(exposure) is an offset.
"""

import numpy as np

from penalized_problems.core.losses import Family, Gamma, NegativeBinomial, Poisson

from ..arguments import Column
from ..arrays import Array
from ..errors import InputError
from . import numbers


def log_exposure(exposure: Column, family: Family, n: int) -> Array:
    """Return the offset that an exposure stands for. Durations are counted in days."""
    if not isinstance(family, Poisson | NegativeBinomial | Gamma):
        raise InputError(
            "exposure is for the Poisson, negative binomial and gamma families, whose link is the "
            f"logarithm, not for {family.name!r}. For another known term, give offset"
        )
    values = numbers.vector(numbers.in_days(exposure), "exposure", n)
    for row in np.flatnonzero(values <= 0)[:1]:
        label = exposure.index[row] if numbers.is_pandas(exposure, "Series") else row
        raise InputError(
            f"exposure must be positive, but row {label} has {values[row]:g}. Give it as it is, "
            "not its logarithm, and leave out rows that were never observed"
        )
    return np.log(values)
