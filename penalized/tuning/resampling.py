"""Fit candidates to parts of the rows, and sum up how they do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_problems.core import Method

from ..arrays import Array, Indices
from ..data import Data
from ..data.prepare import require_both_outcomes
from ..errors import InputError, NoSolution
from ..routes import Route
from .axes import Axis
from .folds import Split
from .scorers import Scoring
from .scoring import Holdout, mean_losses
from .surface import Surface


class Outcome(NamedTuple):
    """For each candidate, its mean loss on the test rows and its support."""

    losses: Array
    supports: sparse.csr_array


@dataclass(frozen=True)
class Trainer:
    """Fits the same candidates to parts of the data. Each part learns its own weights."""

    route: Callable[[Method, Data], Route]
    method: Method
    data: Data
    axis: Axis
    values: Array
    shares: Array
    loss: str | Scoring | None = None

    def surface(self, rows: Indices) -> Surface:
        part = self.data.rows(rows)
        try:
            require_both_outcomes(part)
        except InputError as error:
            raise InputError(f"in one resample of the rows, {error}") from None
        return self.axis.on_part(self.route(self.method, part), self.values, self.shares)

    def __call__(self, split: Split) -> Outcome:
        try:
            surface = self.surface(split[0])
        except NoSolution:  # not even for the first candidate
            count = len(self.values) * len(self.shares)
            return Outcome(
                np.full(count, np.inf), sparse.csr_array((count, self.data.p), dtype=bool)
            )
        test = Holdout.of(self.data, split[1])
        losses = mean_losses(
            self.loss, surface.route.method, self.data, test, *surface.coefficients()
        )
        if not np.isnan(losses).all():
            losses = np.where(surface.valid, losses, np.inf)
        return Outcome(losses, surface.betas.astype(bool))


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
    return {
        "score": np.where(finite, mean, np.inf),
        "se": np.where(finite, np.sqrt(spread), np.nan),
    }


def kappa(first: sparse.csr_array, second: sparse.csr_array) -> Array:
    """Cohen's agreement between two selections. Selecting all or nothing twice counts as -1."""
    p = first.shape[1]
    a, b, both = first.sum(axis=1), second.sum(axis=1), first.multiply(second).sum(axis=1)
    observed, chance = (p - a - b + 2 * both) / p, (a * b + (p - a) * (p - b)) / p**2
    return np.divide(observed - chance, 1 - chance, out=-np.ones(len(a)), where=chance < 1)
