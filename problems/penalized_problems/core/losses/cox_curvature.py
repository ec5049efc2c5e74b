"""The derivatives of the partial likelihood, each in a few passes over the chains."""

from functools import cached_property

import numpy as np
from scipy import special

from ..arrays import Array
from .base import Curvature
from .chains import Mixing
from .risk_sets import RiskSets, Terms


class CoxCurvature(Curvature):
    """The Hessian adds up covariances over the risk sets, so it is a sum of squared contrasts.

    Those are: the joins of the rows, of the pieces and of the failures, and then each moment's
    failures against its survivors.
    """

    couples = True

    def __init__(
        self, sets: RiskSets, terms: Terms, y: Array, eta: Array, weights: Array, floor: float
    ) -> None:
        logs = eta - eta.max() + np.log(weights)
        self._sets, self._row_weights, self._floor = sets, weights, floor * weights.min()
        self._rows, self._failures = Mixing(sets.rows, logs), Mixing(sets.failures, logs)
        self._pieces = Mixing(sets.pieces, self._rows.logs)
        odds = self._failures.logs[sets.failures.lasts] - sets.by_moment(self._pieces.logs)
        odds = odds[terms.moments] + terms.log_fractions
        failing, surviving = special.expit(odds), special.expit(-odds)
        to_failures, self._to_survivors, self._between = (
            np.bincount(terms.moments, terms.counts * share).astype(float)
            for share in (failing, surviving, failing * surviving)
        )
        expected, self._flows = self._backward(self._to_survivors, to_failures, [None] * 3)
        super().__init__(weights * y - expected, np.maximum(expected, self._floor))

    @property
    def _mixings(self) -> tuple[Mixing, Mixing, Mixing]:
        return self._rows, self._pieces, self._failures

    @cached_property
    def weights(self) -> Array:
        pairs = zip(self._mixings, self._flows, strict=True)
        parts = [mixing.variances * flows[mixing.chains.joins] for mixing, flows in pairs]
        return np.maximum(np.concatenate([*parts, self._between[self._sets.survived]]), self._floor)

    @cached_property
    def pulls(self) -> Array:
        """Among tied failures, a row's weight against its share of those so far."""
        sets, chains = self._sets, self._sets.failures
        so_far = chains.accumulate(self._row_weights, np.add)
        ties = (self._row_weights[chains.sources] - self._failures.shares * so_far)[chains.joins]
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

    def scattered(self, V: Array) -> Array:
        ends = np.cumsum([len(mixing.chains.joins) for mixing in self._mixings])
        *parts, last = np.split(V.T, ends, axis=-1)
        between = np.zeros((*last.shape[:-1], len(self._sets.times)))
        between[..., self._sets.survived] = last
        return self._backward(-between, between, parts)[0].T

    def _backward(
        self, survivors: Array, failures: Array, parts: list
    ) -> tuple[Array, list[Array]]:
        """From each moment's two means and any contrasts, to the rows; and the flows on the way."""
        sets = self._sets
        pieces, dying = (
            np.zeros((*failures.shape[:-1], len(chains.sources)))
            for chains in (sets.pieces, sets.failures)
        )
        pieces[..., sets.pieces.lasts] = survivors[..., sets.survived]
        dying[..., sets.failures.lasts] = failures
        links, of_pieces = self._pieces.backward(pieces, parts[1])
        alive, of_rows = self._rows.backward(links, parts[0])
        dead, of_failures = self._failures.backward(dying, parts[2])
        return alive + dead, [of_rows, of_pieces, of_failures]
