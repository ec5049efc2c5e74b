"""Cox's proportional hazards model, by its partial likelihood.

Without ties, the loss is the sum over the events i of  log(sum_j exp(eta_j)) - eta_i,  where j runs
over the rows at risk at the time of i. `risk_sets` lays out those sums, and `cox_curvature`
differentiates them.

Cox (1972), Regression models and life-tables. The rules for ties are those of Breslow (1974) and
Efron (1977).
"""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple, Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from .. import checks
from ..arrays import Array, Indices
from .base import Family, capped_exp
from .chains import log_add
from .cox_curvature import CoxCurvature
from .epigraph import EpigraphAtom
from .risk_sets import Denominators, RiskSets, Times, concordance

#: A change of eta is taken as constant within every risk set, and so as leaving the loss unchanged,
#: if it varies there by less than this fraction of its size.
_FLAT = 1e-3
#: Risks whose logarithms differ by less than this can be summed as they are, which is quicker.
_WIDEST_LOG_RISKS = 500.0


class Hazards(NamedTuple):
    """The logarithms of the baseline cumulative hazard's jumps, in order of stratum and time."""

    strata: Indices
    times: Array
    logs: Array


@dataclass(frozen=True)
class Cox(Family):
    """The family for censored times, whose loss is minus the log partial likelihood.

    y is a frame with the columns `time` and `event` (1 or True if the time was observed), and
    optionally `start` and `stratum`. A row is at risk at t if start < t <= time. There is no
    intercept. `Fit.predict` gives the relative risk, and `Fit.survival` gives survival curves.

    Parameters
    ----------
    ties : {"efron", "breslow"}, default "efron"
        The approximation that is used for events at the same time.

    Raises
    ------
    InputError
        If `ties` is neither of those.

    References
    ----------
    Cox (1972), Regression models and life-tables.

    Examples
    --------
    >>> import penalized as pz
    >>> y = {"time": [1, 2, 3], "event": [1, 1, 1]}
    >>> fit = pz.solve(pz.Lasso(), [[0], [1], [0]], y, lam=0, family=pz.Cox())
    >>> fit.predict([[1]]).round(3)  # the hazard ratio, which is sqrt(2) here
    array([1.414])
    """

    ties: Literal["efron", "breslow"] = "efron"
    #: Once the family is bound to a data set by `at`, these hold the rows' times and the strata's
    #: names. The y that the methods below take is then the event indicator.
    times: Times | None = field(default=None, init=False, repr=False, compare=False)
    labels: tuple[Hashable, ...] = field(default=(), init=False, repr=False, compare=False)
    name = "cox"
    has_intercept = False
    degenerate_words = "has no events"
    ignores_shifts = True
    separation_words = "monotone likelihood", "the order of some events is"

    def __post_init__(self) -> None:
        checks.one_of("ties", self.ties, ("efron", "breslow"))

    def at(self, times: Times | None, labels: tuple[Hashable, ...] = ()) -> Self:
        """Return a copy that is bound to rows with these times, and these names of strata."""
        bound = copy.copy(self)
        vars(bound).update(times=times, labels=labels, _cached_layout=None)
        return bound

    def take(self, rows: Indices | None) -> Self:
        if rows is None or self.times is None:
            return self.at(None)
        start, stop, strata = self.times
        return self.at(Times(start[rows], stop[rows], strata[rows]), self.labels)

    def _layout(self, y: Array, weights: Array) -> tuple[RiskSets, Denominators]:
        """Return the risk sets and the terms, cached because a data set's arrays never change."""
        cached = vars(self).get("_cached_layout")
        if cached is None or not (_is_same(cached[0], y) and _is_same(cached[1], weights)):
            assert self.times is not None
            sets = RiskSets(self.times, y > 0)
            terms = sets.terms(weights, self.ties == "efron")
            cached = vars(self)["_cached_layout"] = y, weights, sets, terms
        _, _, sets, terms = cached
        return sets, terms

    def _denominators(self, y: Array, eta: Array, weights: Array) -> Array:
        """Return the logarithm of each denominator of the partial likelihood."""
        sets, (events, log_fractions, _) = self._layout(y, weights)
        survivors, failures = sets.sums(eta + np.log(weights))
        return np.logaddexp(survivors[events], failures[events] + log_fractions)

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        weights = np.ones(len(y)) if weights is None else weights
        value = partial(self.total, y, weights=weights)
        return EpigraphAtom(eta, value, partial(self._epigraph, y, weights))

    def _epigraph(
        self, y: Array, weights: Array, eta: cp.Expression
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Return the loss in epigraph form, with a number of cones linear in the rows."""
        sets, (events, log_fractions, counts) = self._layout(y, weights)
        # A Variable stands for eta, so that X appears in only one constraint.
        logs = cp.Variable(len(y), name="log_risk")
        sums, constraints = sets.failures.declare(logs)
        constraints.append(logs == eta + np.log(weights))
        failures = sums[sets.failures.lasts[events]] + log_fractions
        links = sets.by_event_time(np.arange(len(sets.pieces.sources)), -1)[events]
        loss = (counts * (links < 0)) @ failures - (weights * y) @ (logs - np.log(weights))
        if len(survived := np.flatnonzero(links >= 0)):
            rows, of_rows = sets.rows.declare(logs)
            pieces, of_pieces = sets.pieces.declare(rows)
            loss += counts[survived] @ log_add(pieces[links[survived]], failures[survived])
            constraints += of_rows + of_pieces
        return loss, constraints

    def mean(self, eta: Array) -> Array:
        return capped_exp(eta)

    def total(self, y: Array, etas: Array, weights: Array) -> Array:
        if etas.ndim > 1:
            shifted = etas - etas.max(axis=1, keepdims=True)
            logs = shifted + np.log(weights)
            if not (len(logs) and np.abs(logs).max() < _WIDEST_LOG_RISKS):
                return np.array([self.total(y, eta, weights) for eta in etas])
            sets, terms = self._layout(y, weights)
            denominators = sets.denominators(np.exp(logs), terms)
            return np.log(denominators) @ terms.counts - shifted @ (weights * y)
        eta = etas - etas.max()
        counts = self._layout(y, weights)[1].counts
        return counts @ self._denominators(y, eta, weights) - (weights * y) @ eta

    def saturated_total(self, y: Array, weights: Array) -> float:
        """Return the loss's infimum, where those who fail are infinitely riskier than the rest."""
        sets, (events, log_fractions, counts) = self._layout(y, weights)
        return float(counts @ (np.log(sets.deaths(weights))[events] + log_fractions))

    def total_deviance(self, y: Array, etas: Array, weights: Array) -> Array:
        return 2 * (self.total(y, etas, weights) - self.saturated_total(y, weights))

    def residuals(self, y: Array, etas: Array, weights: Array) -> Array:
        """Return the negative gradient, which is the weighted martingale residuals."""
        logs = np.atleast_2d(etas) + np.log(weights)
        logs -= logs.max(axis=1, keepdims=True)
        if logs.min() > -_WIDEST_LOG_RISKS:
            sets, terms = self._layout(y, weights)
            return (weights * y - sets.expected_events(np.exp(logs), terms)).reshape(etas.shape)
        by_logarithms = [self.curvature(y, eta, weights).residuals for eta in np.atleast_2d(etas)]
        return np.reshape(by_logarithms, etas.shape)

    def curvature(self, y: Array, eta: Array, weights: Array, floor: float = 0.0) -> CoxCurvature:
        return CoxCurvature(*self._layout(y, weights), y, eta, weights, floor)

    def gradient_scale(self, y: Array) -> Array:
        return y

    def recession_direction(self, y: Array) -> Array:
        return y - 1.0

    def recession_violation(self, y: Array, step: Array) -> float:
        """Return the most that a row at risk gains on a row that fails, as eta changes by `step`.

        The result is inf if no row that fails gains on any survivor, since the loss then does not
        fall in that direction.
        """
        assert self.times is not None
        sets = RiskSets(self.times, y > 0)
        survivors_max, failures_max = sets.sums(step, np.maximum)
        minus_survivors_min, minus_failures_min = sets.sums(-step, np.maximum)
        if not (failures_max + minus_survivors_min).max() > _FLAT * np.abs(step).max():
            return np.inf
        return float((np.maximum(survivors_max, failures_max) + minus_failures_min).max())

    def has_order(self, y: Array, weights: Array) -> bool:
        """Return whether some row survives an event. If none does, the times carry no order."""
        return len(self._layout(y, weights)[0].survived) > 0

    def concordance(self, y: Array, eta: Array, weights: Array) -> float:
        """Return Harrell's C within strata, or NaN if there are no events."""
        return concordance(self._layout(y, weights)[0], y > 0, eta, weights) if y.any() else np.nan

    def observations(self, y: Array, weights: Array) -> float:
        """Return the number of events, which Volinsky and Raftery (2000) use as the n of BIC."""
        return super().observations(y[y > 0], weights[y > 0])

    def near_ties(self, step: Array, slack: float) -> sparse.csr_array:
        order = np.argsort(step)
        rows = sparse.eye_array(len(step), format="csr")
        close = np.flatnonzero(np.diff(step[order]) <= slack)
        return rows[order[close]] - rows[order[close + 1]]

    def hazards(self, y: Array, eta: Array, weights: Array) -> Hazards:
        """Return Breslow's estimate of the baseline hazard, with Efron's correction if chosen."""
        sets, (events, _, counts) = self._layout(y, weights)
        jumps = np.log(counts) - self._denominators(y, eta, weights)
        logs = np.logaddexp.reduceat(jumps, np.flatnonzero(np.diff(events, prepend=-1)))
        order = np.lexsort((sets.times, sets.strata))
        return Hazards(sets.strata[order], sets.times[order], logs[order])


def _is_same(first: Array, second: Array) -> bool:
    return first is second or np.array_equal(first, second)
