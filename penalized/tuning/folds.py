"""Split the rows into folds or halves, for cross-validation and the stability rules.

A plain count gives shuffled K-fold splits. They are stratified if y has classes or a rare outcome,
so that every stratum is spread over the folds. Rows with one group label stay in one fold.
"""

import warnings
from collections.abc import Iterable

import numpy as np

from penalized_problems.core import checks
from penalized_solvers import deadlines

from ..arguments import Column, Folds
from ..arrays import Array, Indices, Mask
from ..data import Data, numbers
from ..errors import InputError
from ..limits import require_memory

#: The positions of the training rows, and those of the test rows.
Split = tuple[Indices, Indices]
#: The fold label of rows that are only trained on, as in scikit-learn's PredefinedSplit.
NEVER_HELD_OUT = -1
#: An outcome with fewer rows than this is stratified, since one fold could get them all by chance.
_RARE = 20


def read_labels(values: Column, what: str, data: Data) -> Indices:
    """Return a code 0, 1, ... for the label of each of the user's rows, in the labels' order."""
    import pandas as pd

    labels = np.asarray(numbers.one_column(values, what, len(_kept(data))))
    codes = pd.factorize(labels, sort=True)[0]
    if (codes < 0).any():
        raise InputError(f"{what} has a missing value in row {np.argmin(codes)}")
    return codes


def content_order(data: Data) -> Indices:
    """Return an order of the rows that depends on their values, and not on their order or units.

    The rows are sorted by y, then by a fixed projection of their standardised predictors.
    """
    p = data.X.shape[1]
    direction = np.cos(np.arange(p) ** 2 + 1.0)  # It has no pattern that data could share.
    projection = data.X @ (direction / data.squares.safe_norms[:: data.p // p])
    return np.lexsort([data.row_weights, projection, *_response(data).T])


def require_memory_for_splits(count: int, n: int) -> None:
    """Raise InputError if `count` splits, each of which lists all n rows, would not fit."""
    what = f"{count:,} splits of {n:,} rows"
    require_memory(8.0 * count * n, what, "Use fewer folds or repeats")


def folds(
    cv: Folds, data: Data, seed: int, groups: Indices | None = None, by_position: bool = False
) -> list[Split]:
    """Return the splits that `cv` describes.

    `cv` and `groups` count all the user's rows, but the splits count only those of positive weight.
    If `by_position`, rows are shuffled by their position, as in scikit-learn. Otherwise the folds
    do not depend on the order of the rows.
    """
    kept = _kept(data)
    if isinstance(cv, str) and cv == "loo":
        ids = np.arange(len(kept)) if groups is None else groups
        require_memory_for_splits(len(distinct := np.unique(ids)), len(kept))
        cv = ((ids != one, ids == one) for one in distinct)
    elif isinstance(cv, str) or not (hasattr(cv, "split") or _is_sequence(cv)):
        count = checks.whole_number("cv", cv, 2)
        if groups is not None:
            return _splits(_grouped_folds(count, data, seed, groups[kept]))
        if count > len(data.y):
            raise InputError(f"cv={count} needs that many rows, but n_samples={len(data.y)}")
        order = np.arange(len(data.y)) if by_position else content_order(data)
        return _splits(_shuffled_folds(count, data, seed, order), order)
    elif holds_labels(cv := numbers.as_pandas(cv)):
        ids = read_labels(cv, "cv, as fold numbers,", data)
        held_out = np.unique(ids[np.ravel(np.asarray(cv, object)) != NEVER_HELD_OUT])
        require_memory_for_splits(len(held_out), len(kept))
        cv = ((ids != fold, ids == fold) for fold in held_out)
    splits = _given_splits(cv, data, groups)
    labels = None if groups is None else groups[kept]
    if labels is not None and any(np.isin(labels[a], labels[b]).any() for a, b in splits):
        warnings.warn("cv puts rows of one group on both sides of a split", stacklevel=2)
    return splits


def halves(data: Data, seed: int, groups: Indices | None = None) -> Split:
    """Return two random halves of the rows, with any rare outcome divided evenly between them."""
    if len(data.y) < 4:
        raise InputError(f"splitting in halves needs at least 4 rows, not {len(data.y)}")
    if groups is not None:
        return _splits(_grouped_folds(2, data, seed, groups[_kept(data)]))[0]
    order = np.random.default_rng(seed).permutation(content_order(data))
    order = order[np.argsort(_strata(data)[order], kind="stable")]
    return np.sort(order[0::2]), np.sort(order[1::2])


def _kept(data: Data) -> Mask:
    """Return which of the user's rows have positive weight, and so are in the data."""
    return np.ones(len(data.y), bool) if data.kept is None else data.kept


def _response(data: Data) -> Array:
    """Return y as a matrix, as it was before any offset was subtracted."""
    return (data.y if data.given is None else data.given.y).reshape(len(data.y), -1)


def _is_sequence(cv: Folds) -> bool:
    return isinstance(cv, Iterable) or hasattr(cv, "__len__")


def holds_labels(cv: Folds) -> bool:
    """Return whether `cv` gives a fold for each row, and not (train, test) pairs."""
    if numbers.is_pandas(cv) or numbers.is_pandas(cv, "Series"):
        return True
    return hasattr(cv, "__len__") and len(cv) > 0 and np.isscalar(next(iter(cv)))


def _has_labels(data: Data) -> bool:
    """Return whether y holds classes, and not proportions or other numbers."""
    return data.family.has_classes and bool(np.isin(data.y, (0, 1)).all())


def _strata(data: Data) -> Indices:
    """Return the stratum of each row, with 0 for the largest.

    The strata are the classes. Without classes, the few rows at which an otherwise constant y
    differs make a second stratum.
    """
    _, kinds, counts = np.unique(_response(data), axis=0, return_inverse=True, return_counts=True)
    kinds = kinds.ravel()  # numpy 2.0.0 returns it as a column.
    if _has_labels(data):
        return np.argsort(np.argsort(-counts, kind="stable"))[kinds]
    is_unusual = kinds != counts.argmax()
    return 1 * (is_unusual & (is_unusual.sum() < min(_RARE, len(is_unusual) / 2)))


def _splits(fold_of: Indices, order: Indices | None = None) -> list[Split]:
    """Return a split for each fold. `fold_of[i]` is the fold of the row `order[i]`."""
    rows = np.arange(len(fold_of)) if order is None else order
    require_memory_for_splits(len(labels := np.unique(fold_of)), len(rows))
    splits = []
    for k in labels:
        deadlines.check()
        splits.append((np.sort(rows[fold_of != k]), np.sort(rows[fold_of == k])))
    return splits


def _shuffled_folds(count: int, data: Data, seed: int, order: Indices) -> Indices:
    """Return the fold of each row, as scikit-learn's shuffled KFold or StratifiedKFold does.

    Both are reproduced here, since importing scikit-learn takes longer than tuning a small problem.
    """
    strata = _strata(data)[order]
    fold_of = np.empty(len(order), np.int64)
    if _has_labels(data) and np.bincount(strata, minlength=2).min() >= count:
        return _stratified_folds(count, strata, np.random.RandomState(seed))
    shuffled = np.random.RandomState(seed).permutation(len(order))
    tests = np.array_split(shuffled, count)
    if strata.any():
        # Rows with a rare outcome go to the folds in turn, so that no fold takes them all.
        dealt = shuffled[np.argsort(strata[shuffled], kind="stable")]
        tests = [dealt[k::count] for k in range(count)]
    for k, test in enumerate(tests):
        fold_of[test] = k
    return fold_of


def _stratified_folds(count: int, strata: Indices, random: np.random.RandomState) -> Indices:
    """Return the fold of each row, as StratifiedKFold assigns it.

    The strata are taken in order of appearance. Fold numbers are assigned cyclically to their rows,
    and are then shuffled within each stratum.
    """
    fold_of = np.empty(len(strata), np.int64)
    dealt = 0
    for first in np.sort(np.unique(strata, return_index=True)[1]):
        rows = np.flatnonzero(strata == strata[first])
        fold_of[rows] = random.permutation(np.sort((dealt + np.arange(len(rows))) % count))
        dealt += len(rows)
    return fold_of


def _grouped_folds(count: int, data: Data, seed: int, groups: Indices) -> Indices:
    """Return the fold of each row, keeping groups together.

    The groups are taken in random order, those with rare outcomes first. Each goes to an empty
    fold, or else to the fold that has the fewest rows with the group's rarest outcome.
    """
    labels, groups = np.unique(groups, return_inverse=True)
    if count > len(labels):
        raise InputError(f"{count} folds need that many groups, but there are {len(labels)}")
    strata = _strata(data)
    contents = np.zeros((len(labels), strata.max() + 1))
    np.add.at(contents, (groups, strata), 1)
    rarest = np.array([np.flatnonzero(row)[-1] for row in contents])
    order = np.random.default_rng(seed).permutation(len(labels))
    fold_contents = np.zeros((count, contents.shape[1]))
    fold_of = np.empty(len(labels), np.int64)
    for group in order[np.argsort(-rarest[order], kind="stable")]:
        fold_sizes = fold_contents.sum(axis=1)
        # The last key is the first that counts.
        keys = fold_sizes, fold_contents[:, rarest[group]], fold_sizes > 0
        fold_of[group] = np.lexsort(keys)[0]
        fold_contents[fold_of[group]] += contents[group]
    return fold_of[groups]


def _given_splits(cv: Folds, data: Data, groups: Indices | None) -> list[Split]:
    """Return the splits of a splitter or a list of pairs, without the rows of zero weight."""
    kept = _kept(data)
    position = np.cumsum(kept) - 1
    everything = np.arange(len(kept))
    y = np.zeros(len(kept))
    is_one_hot = data.y.ndim == 2 and data.family.has_classes
    y[kept] = data.y.argmax(axis=1) if is_one_hot else _response(data)[:, 0]
    splits = []
    try:
        if hasattr(cv, "get_n_splits"):
            require_memory_for_splits(cv.get_n_splits(y[:, None], y, groups) or 0, len(y))
        for pair in cv.split(y[:, None], y, groups) if hasattr(cv, "split") else cv:
            deadlines.check()
            train, test = (everything[rows] for rows in pair)
            splits.append((position[train[kept[train]]], position[test[kept[test]]]))
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"cv cannot split these {len(y)} rows: {error}") from error
    splits = [(train, test) for train, test in splits if len(test)]
    if not splits or not all(len(train) for train, _ in splits):
        raise InputError("cv must give at least one split, with rows to train on and rows to test")
    return splits
