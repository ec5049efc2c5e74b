"""Cox's proportional hazards model, by its partial likelihood."""

import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple, Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from .. import checks
from ..arrays import Array, Indices
from .base import Family, capped_exp
from .chains import log_add
from .cox_curvature import CoxCurvature
from .risk_sets import RiskSets, Terms, Times, concordance
from .spelled import Spelled

#: A move that parts the rows at risk by less than this share of its size leaves the loss as it is.
_FLAT = 1e-3


class Hazards(NamedTuple):
    """The jumps of the cumulative hazard of a row whose eta is 0, in order of stratum and time."""

    strata: Indices
    times: Array
    logs: Array


@dataclass(frozen=True)
class Cox(Family):
    """The family for censored times, whose loss is minus the log partial likelihood.

    y is a frame with the columns `time` and `event` (1 or True if the time was observed), and
    optionally `start` and `stratum`. A row is at risk at t if start < t <= time. There is no
    intercept. `Fit.predict` gives the relative risk, and `Fit.survival` gives curves.

    Cox (1972), Regression models and life-tables.

    Parameters
    ----------
    ties : "efron" or "breslow"
        How events at one time share their risk set.
    """

    ties: Literal["efron", "breslow"] = "efron"
    #: Of the rows of one data set, whose y is then the event indicator; and the strata's names.
    times: Times | None = field(default=None, init=False, repr=False, compare=False)
    labels: tuple[Any, ...] = field(default=(), init=False, repr=False, compare=False)
    name, has_level, one_sided = "cox", False, "has no events"
    runaway = "monotone likelihood", "the order of some events is"

    def __post_init__(self) -> None:
        checks.one_of("ties", self.ties, ("efron", "breslow"))

    def at(self, times: Times | None, labels: tuple[Any, ...] = ()) -> Self:
        """For rows with these times."""
        bound = copy.copy(self)
        vars(bound).update(times=times, labels=labels, _known=None)
        return bound

    def take(self, rows: Indices | None) -> Self:
        if rows is None or self.times is None:
            return self.at(None)
        start, stop, strata = self.times
        return self.at(Times(start[rows], stop[rows], strata[rows]), self.labels)

    def _layout(self, y: Array, weights: Array) -> tuple[RiskSets, Terms]:
        """The sort is done once for a data set, whose arrays never change."""
        known = vars(self).get("_known")
        if known is None or known[0] is not y or known[1] is not weights:
            assert self.times is not None
            sets = RiskSets(self.times, y > 0)
            terms = sets.terms(weights, self.ties == "efron")
            known = vars(self)["_known"] = y, weights, sets, terms
        return known[2:]

    def _denominators(self, y: Array, eta: Array, weights: Array) -> Array:
        """The logarithm of each term's."""
        sets, (moments, log_fractions, _) = self._layout(y, weights)
        survivors, failures = sets.sums(eta + np.log(weights))
        return np.logaddexp(survivors[moments], failures[moments] + log_fractions)

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        weights = np.ones(len(y)) if weights is None else weights
        value = partial(self.total, y, weights=weights)
        return Spelled(eta, value, partial(self._spelling, y, weights))

    def _spelling(
        self, y: Array, weights: Array, eta: cp.Expression
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        sets, (moments, log_fractions, counts) = self._layout(y, weights)
        logs = cp.Variable(len(y), name="log_risk")  # so that X appears once
        sums, constraints = sets.failures.declare(logs)
        constraints.append(logs == eta + np.log(weights))
        failures = sums[sets.failures.lasts[moments]] + log_fractions
        links = sets.by_moment(np.arange(len(sets.pieces.sources)), -1)[moments]
        loss = (counts * (links < 0)) @ failures - (weights * y) @ (logs - np.log(weights))
        if len(shared := np.flatnonzero(links >= 0)):
            rows, of_rows = sets.rows.declare(logs)
            pieces, of_pieces = sets.pieces.declare(rows)
            loss += counts[shared] @ log_add(pieces[links[shared]], failures[shared])
            constraints += of_rows + of_pieces
        return loss, constraints

    def mean(self, eta: Array) -> Array:
        return capped_exp(eta)

    def total(self, y: Array, etas: Array, weights: Array) -> Array:
        if etas.ndim > 1:
            return np.array([self.total(y, eta, weights) for eta in etas])
        eta, counts = etas - etas.max(), self._layout(y, weights)[1].counts
        return counts @ self._denominators(y, eta, weights) - (weights * y) @ eta

    def least_total(self, y: Array, weights: Array) -> float:
        """The failures of each moment are infinitely riskier than its survivors."""
        sets, (moments, log_fractions, counts) = self._layout(y, weights)
        return float(counts @ (np.log(sets.deaths(weights))[moments] + log_fractions))

    def total_deviance(self, y: Array, etas: Array, weights: Array) -> Array:
        return 2 * (self.total(y, etas, weights) - self.least_total(y, weights))

    def residuals(self, y: Array, etas: Array, weights: Array) -> Array:
        """The weighted martingale residuals."""
        if etas.ndim > 1:
            return np.array([self.residuals(y, eta, weights) for eta in etas])
        return self.curvature(y, etas, weights).residuals

    def curvature(self, y: Array, eta: Array, weights: Array, floor: float = 0.0) -> CoxCurvature:
        return CoxCurvature(*self._layout(y, weights), y, eta, weights, floor)

    def sizes(self, y: Array) -> Array:
        return y

    def escape(self, y: Array) -> Array:
        return y - 1.0

    def setback(self, y: Array, moves: Array) -> float:
        """No row at risk may rise above one that fails, and some must fall below."""
        assert self.times is not None
        sets = RiskSets(self.times, y > 0)
        (highest, top), (lowest, bottom) = (sets.sums(v, np.maximum) for v in (moves, -moves))
        if not (top + lowest).max() > _FLAT * np.abs(moves).max():
            return np.inf
        return float((np.maximum(highest, top) + bottom).max())

    def has_order(self, y: Array, weights: Array) -> bool:
        return len(self._layout(y, weights)[0].survived) > 0

    def concordance(self, y: Array, eta: Array, weights: Array) -> float:
        return concordance(self._layout(y, weights)[0], y > 0, eta, weights) if y.any() else np.nan

    def observations(self, y: Array, weights: Array) -> float:
        """The events, as in Volinsky and Raftery (2000)."""
        return super().observations(y[y > 0], weights[y > 0])

    def near_ties(self, moves: Array, slack: float) -> sparse.csr_array:
        order, rows = np.argsort(moves), sparse.eye_array(len(moves), format="csr")
        close = np.flatnonzero(np.diff(moves[order]) <= slack)
        return rows[order[close]] - rows[order[close + 1]]

    def hazards(self, y: Array, eta: Array, weights: Array) -> Hazards:
        """Breslow's estimate, or with Efron's ties its like, as in R's survfit."""
        sets, (moments, _, counts) = self._layout(y, weights)
        jumps = np.log(counts) - self._denominators(y, eta, weights)
        logs = np.logaddexp.reduceat(jumps, np.flatnonzero(np.diff(moments, prepend=-1)))
        order = np.lexsort((sets.times, sets.strata))
        return Hazards(sets.strata[order], sets.times[order], logs[order])
