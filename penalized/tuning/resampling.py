"""Fit candidates to parts of the rows, and sum up how they do."""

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


class Outcome(NamedTuple):
    """For each candidate, its mean loss on the test rows and its support."""

    losses: Array
    supports: sparse.csr_array


@dataclass(frozen=True)
class Trainer:
    """Fits the same candidates to parts of the data. Each part learns its own weights."""

    route: Callable[[Method, Data], Driver]
    method: Method
    data: Data
    axis: Axis
    values: Array
    shares: Array
    loss: str | Scoring | None = None

    def __call__(self, split: Split) -> Outcome:
        part = self.data.rows(split[0])
        try:
            require_both_outcomes(part)
        except InputError as error:
            raise InputError(f"in one resample of the rows, {error}") from None
        try:
            surface = self.axis(self.route(self.method, part), self.values, self.shares)
        except NoSolution:  # not even for the first candidate
            shape = len(self.values) * len(self.shares), self.data.p
            return Outcome(np.full(shape[0], np.inf), sparse.csr_array(shape, dtype=bool))
        losses = surface.losses(self.loss, self.data, Holdout.of(self.data, split[1]))
        if not np.isnan(losses).all():
            losses = np.where(surface.valid, losses, np.inf)
        return Outcome(losses, surface.points.betas.astype(bool))


def mean_and_error(losses: Array, sizes: Array) -> dict[str, Array]:
    """Over folds, in proportion to their sizes. One that can score no candidate is left out."""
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
    """Cohen's agreement between two selections. Selecting all or nothing twice counts as -1."""
    p = first.shape[1]
    a, b, both = first.sum(axis=1), second.sum(axis=1), first.multiply(second).sum(axis=1)
    observed, chance = (p - a - b + 2 * both) / p, (a * b + (p - a) * (p - b)) / p**2
    return np.divide(observed - chance, 1 - chance, out=-np.ones(len(a)), where=chance < 1)
