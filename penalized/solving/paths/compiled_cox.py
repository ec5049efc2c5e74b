"""Give the batched lasso engine a faster gradient of Cox's model, where no row enters late."""

import numpy as np

from penalized_problems.core.losses import Cox
from penalized_solvers.newton.lasso_grid.chunks import BatchFamily
from penalized_solvers.newton.lasso_grid.cox import CompiledCox, NestedRiskSets

from ...data import Data


def batch_family(data: Data) -> BatchFamily:
    """Return the data's family, or a compiled equivalent if there is one."""
    if type(data.family) is not Cox:
        return data.family
    sets, (events, log_fractions, counts) = data.family._layout(data.y, data.row_weights)
    first, end = sets.ranges
    assert data.family.times is not None
    stratum_ends = np.searchsorted(sets.strata, data.family.times.strata, side="right")
    if (end < stratum_ends).any():
        return data.family
    first_survived = np.where(first < end, first, len(sets.times))
    nested = NestedRiskSets(
        # A row that fails does so at the event time just before the first that it survives.
        slots=np.where(data.y > 0, 2 * (first - 1) + 1, 2 * first_survived),
        is_first=np.diff(sets.strata, prepend=-1) > 0,
        events=events,
        fractions=np.exp(log_fractions),
        counts=counts,
    )
    return CompiledCox(data.family, nested)
