"""The gradient and Hessian of Cox's partial likelihood, in time linear in the rows.

Both come from differentiating the running sums of `RiskSets`, forward and in reverse. No n by n
matrix is formed. For the two modes, see Griewank and Walther (2008), Evaluating Derivatives.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from ..arrays import Array
from .base import Curvature
from .chains import ChainJacobian
from .risk_sets import Denominators, RiskSets


class CoxCurvature(Curvature):
    """The Hessian  C' diag(weights) C  of the partial likelihood, with C applied as an operator.

    The Hessian is a sum of weighted covariances, one over each risk set, and so a weighted sum of
    squared contrasts (see `ChainJacobian`). The rows of C are, in order, the contrasts at the joins
    of `sets.rows`, of `sets.pieces` and of `sets.failures`, and then for each event time the mean
    of its failures minus the mean of its survivors.
    """

    couples = True

    def __init__(
        self,
        sets: RiskSets,
        terms: Denominators,
        y: Array,
        eta: Array,
        weights: Array,
        floor: float,
    ) -> None:
        logs = eta - eta.max() + np.log(weights)
        self._sets = sets
        self._row_weights = weights
        self._floor = floor * weights.min()
        self._rows = ChainJacobian(sets.rows, logs)
        self._failures = ChainJacobian(sets.failures, logs)
        self._pieces = ChainJacobian(sets.pieces, self._rows.logs)
        odds = self._failures.logs[sets.failures.lasts] - sets.by_event_time(self._pieces.logs)
        odds = odds[terms.events] + terms.log_fractions
        failing, surviving = special.expit(odds), special.expit(-odds)
        to_failures, self._to_survivors, self._between = (
            np.bincount(terms.events, terms.counts * fraction).astype(float)
            for fraction in (failing, surviving, failing * surviving)
        )
        expected, self._adjoints = self._backward(self._to_survivors, to_failures, [None] * 3)
        super().__init__(weights * y - expected, np.maximum(expected, self._floor))

    @property
    def _jacobians(self) -> tuple[ChainJacobian, ChainJacobian, ChainJacobian]:
        return self._rows, self._pieces, self._failures

    @cached_property
    def weights(self) -> Array:
        pairs = zip(self._jacobians, self._adjoints, strict=True)
        parts = [
            jacobian.variances * adjoints[jacobian.chains.joins] for jacobian, adjoints in pairs
        ]
        return np.maximum(np.concatenate([*parts, self._between[self._sets.survived]]), self._floor)

    @cached_property
    def contrast_residuals(self) -> Array:
        """The vector v for which C'v is the negative gradient.

        It is zero on the contrasts among survivors. Among tied failures, it is a row's weight minus
        the part of the weight so far that the row's risk accounts for.
        """
        sets = self._sets
        chains = self._sets.failures
        cumulative_weights = chains.accumulate(self._row_weights, np.add)
        ties = (self._row_weights[chains.sources] - self._failures.fractions * cumulative_weights)[
            chains.joins
        ]
        survivors = np.zeros(len(sets.rows.joins) + len(sets.pieces.joins))
        return np.concatenate([survivors, ties, self._to_survivors[sets.survived]])

    def contrasts(self, V: Array) -> Array:
        sets = self._sets
        links, of_rows = self._rows.forward(V.T)
        survivors, of_pieces = self._pieces.forward(links)
        failures, of_failures = self._failures.forward(V.T)
        between = failures.take(sets.failures.lasts[sets.survived], -1)
        between -= survivors.take(sets.pieces.lasts, -1)
        return np.concatenate([of_rows, of_pieces, of_failures, between], axis=-1).T

    def adjoint(self, V: Array) -> Array:
        ends = np.cumsum([len(jacobian.chains.joins) for jacobian in self._jacobians])
        *parts, last = np.split(V.T, ends, axis=-1)
        between = np.zeros((*last.shape[:-1], len(self._sets.times)))
        between[..., self._sets.survived] = last
        return self._backward(-between, between, parts)[0].T

    def _backward(
        self, survivors: Array, failures: Array, parts: Sequence[Array | None]
    ) -> tuple[Array, list[Array]]:
        """Propagate adjoints back to the rows, and return them with those of each set of chains.

        `survivors` and `failures` are the adjoints of each event time's two means, and `parts` are
        those of the contrasts in the three sets of chains.
        """
        sets = self._sets
        pieces, failure_links = (
            np.zeros((*failures.shape[:-1], len(chains.sources)))
            for chains in (sets.pieces, sets.failures)
        )
        pieces[..., sets.pieces.lasts] = survivors[..., sets.survived]
        failure_links[..., sets.failures.lasts] = failures
        links, of_pieces = self._pieces.backward(pieces, parts[1])
        from_survivors, of_rows = self._rows.backward(links, parts[0])
        from_failures, of_failures = self._failures.backward(failure_links, parts[2])
        return from_survivors + from_failures, [of_rows, of_pieces, of_failures]
