"""Tuning by the stability of variable selection: the kappa rule, and PASS.

The rows are split at random into two halves, many times, and each candidate is fitted to both. The
agreement of the two supports, as subsets of the p columns, is Cohen's kappa:

    kappa = (observed - chance) / (1 - chance).

Here `observed` is the fraction of columns that both select or both leave out, and `chance` is what
that fraction would be for random supports of the same sizes. Kappa is averaged over the splits.
The kappa rule takes the smallest lam whose kappa is nearly the largest. PASS (prediction and
stability selection) maximises kappa divided by the error of each half's fit on the other half.

The stability selection of Meinshausen and Buhlmann is another method. It is in `inference`.

References
----------
Sun, Wang and Fang (2013), "Consistent selection of tuning parameters via variable selection
stability", Journal of Machine Learning Research 14.
Fang, Wang and Sun (2013), "A note on selection stability: combining stability and prediction".
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import TINY, Array
from .cross_validation import CrossValidation
from .folds import Split, halves
from .resampling import FoldResult, Trainer
from .rules import Columns
from .surface import Candidates, Surface

#: The kappa rule takes the smallest lam whose kappa is within this fraction of the largest.
_KAPPA_SLACK = 0.1


def kappa(first: sparse.csr_array, second: sparse.csr_array) -> Array:
    """Return Cohen's kappa between two supports, for each candidate.

    It is -1 if both select everything or both select nothing, where it would be undefined.
    """
    p = first.shape[1]
    a = first.sum(axis=1)
    b = second.sum(axis=1)
    both = first.multiply(second).sum(axis=1)
    observed = (p - a - b + 2 * both) / p
    chance = (a * b + (p - a) * (p - b)) / p**2
    return np.divide(observed - chance, 1 - chance, out=-np.ones(len(a)), where=chance < 1)


class Pass(CrossValidation):
    """PASS: the largest ratio of kappa to the cross-validated error. Scores are negated."""

    @cached_property
    def _repeats(self) -> list[list[Split]]:
        """The splits of each repeat. Each half is trained on once, and tested on once."""
        pairs = (halves(self.data, seed, self.settings.groups) for seed in self._seeds(1))
        return [[pair, pair[::-1]] for pair in pairs]

    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        return super().measure(surface, replace(trainer, keeps_supports=True))

    def _combined(self, results: list[FoldResult]) -> Columns:
        pairs = zip(results[::2], results[1::2], strict=True)
        agreement = np.mean([kappa(a.supports, b.supports) for a, b in pairs], axis=0)
        return super()._combined(results) | {"kappa": agreement}

    def _columns(self, candidates: Candidates) -> Columns:
        agreement = candidates["kappa"]
        error = super()._columns(candidates)["score"]
        score = np.where(np.isfinite(error), -self._to_maximise(agreement, error), np.inf)
        return {"score": score, "kappa": agreement, "error": error}

    def _to_maximise(self, agreement: Array, error: Array) -> Array:
        return agreement / (error + TINY)


class Kappa(Pass):
    """Kappa selection: the smallest lam whose kappa is nearly the largest."""

    def _to_maximise(self, agreement: Array, error: Array) -> Array:
        return agreement

    def chosen_lam(self, candidates: Candidates, columns: Columns) -> float:
        score = columns["score"]
        best = columns["score"].min()
        return float(candidates["lam"][score <= best + _KAPPA_SLACK * abs(best)].min())
