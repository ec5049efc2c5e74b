"""Folds and half-samples, and the rules that are built on them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from penalized_problems.core import Method, checks

from ..arrays import Array, Indices, Mask
from ..data import Data, numbers
from ..data.prepare import require_both_outcomes
from ..errors import InputError
from ..routes import Route
from .scoring import Holdout, mean_losses
from .surface import Surface, surface_on_grid

Split = tuple[Indices, Indices]
#: As in scikit-learn's PredefinedSplit.
_NEVER_HELD_OUT = -1


def folds(cv: Any, data: Data, seed: Any, groups: Any = None) -> list[Split]:
    """A user's splitter counts all the rows, even those of no weight."""
    kept = np.ones(len(data.y), bool) if data.kept is None else data.kept
    y = np.zeros(len(kept))
    y[kept] = data.y
    if isinstance(cv, str) and cv == "loo":
        cv = ((np.delete(np.arange(len(kept)), row), [row]) for row in range(len(kept)))
    elif isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        count = checks.whole_number("cv", cv, 2)
        if groups is not None:
            raise InputError("groups needs a splitter that uses them, such as cv=GroupKFold()")
        if count > len(data.y):
            raise InputError(f"cv={count} needs that many rows, but n_samples={len(data.y)}")
        return _shuffled_folds(count, data, seed)
    elif hasattr(cv, "__len__") and len(cv) and np.isscalar(next(iter(cv))):
        ids = numbers.vector(cv, "cv, as fold numbers,", len(kept))
        cv = [(ids != fold, ids == fold) for fold in np.unique(ids[ids != _NEVER_HELD_OUT])]
    return _own_splits(cv, y, groups, kept)


def _shuffled_folds(count: int, data: Data, seed: int) -> list[Split]:
    """Those of scikit-learn, which takes longer to import than a small problem takes to tune."""
    y = data.y
    has_labels = data.family.has_classes and np.isin(y, (0, 1)).all()
    if has_labels and min(y.sum(), (1 - y).sum()) >= count:
        from sklearn.model_selection import StratifiedKFold

        return list(StratifiedKFold(count, shuffle=True, random_state=seed).split(y, y))
    order = np.random.RandomState(seed).permutation(len(y))
    tests = np.array_split(order, count)
    if has_labels:  # a rare class is dealt out, so that no fold takes all of it
        dealt = order[np.argsort(y[order], kind="stable")]
        tests = [dealt[k::count] for k in range(count)]
    return [(np.setdiff1d(order, test), np.sort(test)) for test in tests]


def _own_splits(cv: Any, y: Array, groups: Any, kept: Mask) -> list[Split]:
    position, everything = np.cumsum(kept) - 1, np.arange(len(kept))
    try:
        given = cv.split(y[:, None], y, groups) if hasattr(cv, "split") else cv
        pairs = [(everything[train], everything[test]) for train, test in given]
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"cv cannot split these {len(y)} rows: {error}") from error
    splits = [(position[a[kept[a]]], position[b[kept[b]]]) for a, b in pairs]
    splits = [(train, test) for train, test in splits if len(test)]
    if not splits or not all(len(train) for train, _ in splits):
        raise InputError("cv must give at least one split, with rows to train on and rows to test")
    return splits


def halves(data: Data, seed: int) -> Split:
    """Two halves at random, each with its share of any rare outcome."""
    if len(data.y) < 4:
        raise InputError(f"splitting in halves needs at least 4 rows, not {len(data.y)}")
    order = np.random.default_rng(seed).permutation(len(data.y))
    order = order[np.argsort(data.family.escape(data.y)[order], kind="stable")]
    return np.sort(order[0::2]), np.sort(order[1::2])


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
    lams: Array
    shares: Array
    #: The power of the number of rows by which lam grows.
    growth: float
    loss: str | None = None

    def surface(self, rows: Indices, counts: Array | float = 1.0) -> Surface:
        part = self.data.rows(rows, counts)
        try:
            require_both_outcomes(part)
        except InputError as error:
            raise InputError(f"in one resample of the rows, {error}") from None
        lams = self.lams * (part.total_weight / self.data.total_weight) ** self.growth
        return surface_on_grid(self.route(self.method, part), lams, self.shares)

    def __call__(self, split: Split) -> Outcome:
        surface = self.surface(split[0])
        test = Holdout.of(self.data, split[1])
        losses = mean_losses(
            self.loss, surface.route.method, self.data, test, *surface.coefficients()
        )
        return Outcome(np.where(surface.valid, losses, np.inf), surface.betas.astype(bool))


def mean_and_error(losses: Array, sizes: Array) -> dict[str, Array]:
    """Over folds, in proportion to their sizes."""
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
