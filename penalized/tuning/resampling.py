"""Fit the candidates to the training rows of a split, and combine their scores over splits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_problems.core import Method

from ..arrays import Array
from ..data import Data
from ..data.prepare import require_both_outcomes
from ..errors import InputError, NoSolution
from ..solving.drivers import Driver
from .axes import Axis
from .folds import Split
from .scorers import Holdout, Scoring


class FoldResult(NamedTuple):
    """Each candidate's mean loss on the test rows of one split, and its support."""

    losses: Array
    supports: sparse.csr_array


@dataclass(frozen=True)
class Trainer:
    """A task that fits the candidates to one split's training rows, and scores them on the rest.

    Each split learns its own standardisation and adaptive weights, so the test rows never leak in.
    """

    make_driver: Callable[[Method, Data], Driver]
    method: Method
    data: Data
    axis: Axis
    values: Array
    s_ratios: Array
    loss: str | Scoring | None = None

    def __call__(self, split: Split) -> FoldResult:
        part = self.data.rows(split[0])
        try:
            require_both_outcomes(part)
        except InputError as error:
            raise InputError(f"in one resample of the rows, {error}") from None
        try:
            surface = self.axis(self.make_driver(self.method, part), self.values, self.s_ratios)
        except NoSolution:  # There is none even at the largest lam.
            shape = len(self.values) * len(self.s_ratios), self.data.p
            return FoldResult(np.full(shape[0], np.inf), sparse.csr_array(shape, dtype=bool))
        losses = surface.losses(self.loss, self.data, Holdout.of(self.data, split[1]))
        if not np.isnan(losses).all():
            losses = np.where(surface.valid, losses, np.inf)
        return FoldResult(losses, surface.points.betas.astype(bool))


def mean_and_error(losses: Array, sizes: Array) -> dict[str, Array]:
    """Return each candidate's mean loss over the folds, as "score", and its standard error, "se".

    `losses` has a row for each fold, and folds are weighted by their `sizes`. A fold on which no
    candidate can be scored is left out.
    """
    scored = ~np.isnan(losses).all(axis=1)
    if not scored.any():
        raise InputError(
            "the score is defined on no fold. AUC needs both classes in one, and the concordance "
            "an event and a survivor, so use fewer folds"
        )
    losses, sizes = losses[scored], sizes[scored]
    finite = np.isfinite(losses).all(axis=0)
    losses = np.where(finite, losses, 0.0)
    mean = np.average(losses, axis=0, weights=sizes)
    spread = np.average((losses - mean) ** 2, axis=0, weights=sizes) / max(len(sizes) - 1, 1)
    errors = np.where(finite, np.sqrt(spread), np.nan)
    return {"score": np.where(finite, mean, np.inf), "se": errors}


def kappa(first: sparse.csr_array, second: sparse.csr_array) -> Array:
    """Return Cohen's kappa between two supports, for each candidate.

    It is -1 if both select everything or both select nothing, where it would be undefined.
    """
    p = first.shape[1]
    a, b, both = first.sum(axis=1), second.sum(axis=1), first.multiply(second).sum(axis=1)
    observed, chance = (p - a - b + 2 * both) / p, (a * b + (p - a) * (p - b)) / p**2
    return np.divide(observed - chance, 1 - chance, out=-np.ones(len(a)), where=chance < 1)
