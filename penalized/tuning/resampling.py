"""Fit the candidates to the training rows of one split, and score them on its test rows.

This is the task that cross-validation and the stability rules repeat for every split.
"""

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
    #: A row for each candidate, which is left empty unless the `Trainer` keeps supports.
    supports: sparse.csr_array


@dataclass(frozen=True)
class Trainer:
    """A task that fits the candidates to one split's training rows, and scores them on the rest.

    Each split learns its own standardisation and adaptive weights, so the test rows never leak in.
    """

    #: A function that fits any pilot estimates to some rows, and returns the driver for those rows.
    make_driver: Callable[[Method, Data], Driver]
    method: Method
    data: Data
    #: The function that solves the problem on the training rows at each of the `values`.
    axis: Axis
    values: Array
    #: The values of s / lam.
    s_ratios: Array
    loss: str | Scoring | None = None
    #: The supports of all the splits can take as much memory as X, and few rules read them.
    keeps_supports: bool = False

    def __call__(self, split: Split) -> FoldResult:
        train_rows, test_rows = split
        training = self.data.rows(train_rows)
        try:
            require_both_outcomes(training)
        except InputError as error:
            raise InputError(f"in one resample of the rows, {error}") from None
        shape = len(self.values) * len(self.s_ratios), self.data.p
        supports = sparse.csr_array(shape, dtype=bool)
        try:
            surface = self.axis(self.make_driver(self.method, training), self.values, self.s_ratios)
        except NoSolution:  # These rows have no solution, even at the largest lam.
            return FoldResult(np.full(shape[0], np.inf), supports)
        losses = surface.losses(self.loss, self.data, Holdout.of(self.data, test_rows))
        if not np.isnan(losses).all():
            losses = np.where(surface.valid, losses, np.inf)
        if self.keeps_supports:
            supports = surface.points.betas.astype(bool)
        return FoldResult(losses, supports)
