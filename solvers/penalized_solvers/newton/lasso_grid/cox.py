"""The gradient of Cox's partial likelihood under right censoring, at several points at once.

Within a stratum, the event times are numbered from the latest to the earliest. A row with the risk
r = weight * exp(eta) survives all of them from some number on. So S_e, the total risk of the
survivors of event time e, is a running sum. With F_e the total risk of the rows that fail then, the
loss has the terms  count * log(S_e + fraction * F_e).  Their derivative in a row's eta is

    r * sum(count / denominator * (1 if the row is in S_e, or the fraction if it is in F_e)),

which is the row's expected number of events, and is another running sum. See Simon, Friedman,
Hastie and Tibshirani (2011), "Regularization paths for Cox's proportional hazards model".

The family computes the same with numpy for any risk sets, but takes more than twice as long.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, Mask
from ...jit.compiling import kernel
from ..descent.problem import LossCurvature
from .chunks import BatchFamily

#: If the linear predictors differ by less than this, no risk underflows.
_WIDEST_RANGE = 300.0


class NestedRiskSets(NamedTuple):
    """The risk sets, and the terms of the loss."""

    #: For each row, 2 e + 1 if it fails at event time e, or 2 e if it is censored and survives from
    #: e on. For a row that is never at risk, e is the number of event times.
    slots: Indices
    #: For each event time, whether it is the first of its stratum.
    is_first: Mask
    #: For each term, its event time, its fraction and its count.
    events: Indices
    fractions: Array
    counts: Array


@dataclass(frozen=True)
class CompiledCox:
    """A `BatchFamily` that is Cox's `family` with faster residuals, on the rows of `sets`."""

    family: BatchFamily
    sets: NestedRiskSets

    def residuals(self, y: Array, etas: Array, weights: Array) -> Array:
        shifted = np.subtract(etas, etas.max(axis=1, keepdims=True), dtype=float, order="C")
        if not shifted.min() > -_WIDEST_RANGE:
            return self.family.residuals(y, etas, weights)
        risks = np.exp(shifted, out=shifted)
        risks *= weights
        _to_residuals(self.sets, weights * y, risks)
        return risks

    def curvature(self, y: Array, eta: Array, weights: Array, floor: float) -> LossCurvature:
        return self.family.curvature(y, eta, weights, floor)


@kernel
def _to_residuals(sets: NestedRiskSets, observed: Array, risks: Array) -> None:
    """Overwrite each row of `risks` with the observed numbers of events less the expected ones."""
    count = len(sets.is_first)
    survivors = np.empty(count)
    for risk in risks:
        totals, hazards = np.zeros(2 * count + 1), np.zeros(2 * count + 1)
        for i in range(len(risk)):
            totals[np.uint64(sets.slots[i])] += risk[i]
        at_risk_later = 0.0
        for e in range(count):
            survivors[e] = totals[2 * e] + (0.0 if sets.is_first[e] else at_risk_later)
            at_risk_later = survivors[e] + totals[2 * e + 1]
        for t in range(len(sets.events)):
            e, fraction = sets.events[t], sets.fractions[t]
            hazard = sets.counts[t] / (survivors[e] + fraction * totals[2 * e + 1])
            hazards[2 * e] += hazard
            hazards[2 * e + 1] += fraction * hazard
        earlier_hazard = 0.0
        for e in range(count - 1, -1, -1):
            hazards[2 * e] += earlier_hazard
            hazards[2 * e + 1] += earlier_hazard
            earlier_hazard = 0.0 if sets.is_first[e] else hazards[2 * e]
        for i in range(len(risk)):
            risk[i] = observed[i] - risk[i] * hazards[np.uint64(sets.slots[i])]
