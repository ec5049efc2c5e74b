"""Least squares on a Dask array or frame, by the tall-skinny QR factorisation (TSQR).

One pass over the data gives the triangular factor R of [1, X, y]. R'R is their Gram matrix, so
least squares on the rows of R is the same problem, and the first row of R holds the means. Each
block is factorised by itself, and stacked factors are factorised again in a tree. The Gram matrix
is never formed, so neither ill conditioning nor large means cost extra digits.

Demmel, Grigori, Hoemmen and Langou (2012), Communication-optimal parallel and sequential QR and LU
factorizations.
"""

import dataclasses
import time
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from scipy.linalg import lapack

from penalized_problems.core import Method
from penalized_problems.core.losses import Family
from penalized_solvers import deadlines
from penalized_solvers.tolerances import RESPONSE_NOISE

from ..arguments import Column, Design, Response
from ..arrays import Array, Mask
from ..errors import InputError
from . import numbers
from .binding import penalizes_intercept
from .dataset import Data
from .features import Features
from .tables import refuse_order, unordered_categories, warn_of_labels

#: The number of rows that are factorised at once, and of factors that are merged at once. Both
#: bound the memory of one task.
_PANEL, _FAN_IN = 4096, 16


class _BlockSummary(NamedTuple):
    """The R factor of some rows, with their total weight and the number that have any weight."""

    R: Array
    weight: float
    rows: int
    whole_weights: bool
    #: For each of y, the weights and the offset, whether its row labels differ from those of X.
    labels_differ: Mask
    #: For X and those three, the sum of the labels' hashes, which is the same in any order.
    digests: np.ndarray


def summarise(
    method: Method,
    X: Design,
    columns: dict[str, Column],
    family: Family,
    intercept: bool,
    standardize: bool,
) -> Data:
    """Return the data of a Dask X, with the triangular factor in place of the rows.

    `columns` holds y, sample_weight and offset, of which the last two may be None.
    """
    if not family.is_squares or method.interacts or penalizes_intercept(method):
        raise InputError(
            "Dask input is reduced to a triangular factor, which supports only least squares on "
            "the given columns. Call .compute() on X and y first"
        )
    if (is_frame := hasattr(X, "index")) and X.ndim == 1:
        X = X.to_frame()
    if X.ndim != 2:
        raise InputError(f"X must have two dimensions, rows by columns, but has {X.ndim}")
    features = _frame_features(X) if is_frame else Features(X.shape[1])
    features = dataclasses.replace(features, has_offset=columns["offset"] is not None)
    # If Dask optimised the graphs of X and y separately, it would run their common tasks twice.
    blocks = (
        X.to_delayed(optimize_graph=False)
        if is_frame
        else X.rechunk({1: -1}).to_delayed(optimize_graph=False).ravel()
    )
    in_memory = {name: v for name, v in columns.items() if not dask.is_dask_collection(v)}
    numbers.require_aligned(X, **in_memory)
    others = [_blocks(values, name, X, len(blocks)) for name, values in columns.items()]
    # The time limit belongs to this thread, so the workers are given it in Unix time.
    deadline = time.time() + deadlines.seconds_left()
    reduce = dask.delayed(partial(_summarise_block, features, deadline))
    factors = [reduce(*parts) for parts in zip(blocks, *others, strict=True)]
    while len(factors) > 1:
        factors = [
            dask.delayed(_merge)(*factors[i : i + _FAN_IN]) for i in range(0, len(factors), _FAN_IN)
        ]
    summary = factors[0].compute()
    _require_same_labels(summary, list(columns))
    return _as_data(summary, features, family, intercept, standardize)


def _frame_features(X: Design) -> Features:
    """Return the features of a Dask frame. Finding the categories takes one more pass."""
    import pandas as pd

    names = [name for name, dtype in X.dtypes.items() if dtype.name == "category"]
    unordered, sample = unordered_categories(X), {}
    seen = dask.compute(*(X[name].dropna().drop_duplicates() for name in names))
    for name, column in zip(names, seen, strict=True):
        levels = column.cat.remove_unused_categories().cat.categories
        levels = levels.sort_values() if name in unordered else levels
        sample[name] = pd.Categorical(levels, categories=levels)
    count = max(map(len, sample.values()), default=0) or 1
    frame = pd.DataFrame(np.zeros((count, len(X.columns))), columns=X.columns)
    for name, levels in sample.items():
        frame[name] = levels.take(np.arange(count) % len(levels)) if len(levels) else np.nan
    return Features.learn(frame)[0]


def _require_same_labels(summary: _BlockSummary, names: list[str]) -> None:
    """Raise or warn as `require_aligned` does, from the digests of the row labels."""
    for k in np.flatnonzero(summary.labels_differ):
        if summary.digests[k + 1] == summary.digests[0]:
            refuse_order("X", names[k])
        warn_of_labels("X", names[k])


def _blocks(values: Column, name: str, X: Design, count: int) -> list[Any]:
    """Split one column, such as y, into delayed blocks that match the blocks of X."""
    if values is None:
        return [None] * count
    lengths = X.chunks[0] if hasattr(X, "chunks") else (np.nan,)
    if not dask.is_dask_collection(values):
        values = np.asarray(numbers.one_column(values, name, None))
        if not hasattr(X, "chunks"):
            lengths = tuple(X.map_partitions(len).compute())
    if not np.isnan(lengths).any() and not (
        dask.is_dask_collection(values) and _has_unknown_length(values)
    ):
        if len(values) != sum(lengths):
            raise InputError(f"{name} has {len(values)} rows, but X has {sum(lengths)}")
        values = values if hasattr(values, "chunks") else da.from_array(np.asarray(values))
        values = values.rechunk({0: lengths})
    blocks = values.to_delayed(optimize_graph=False) if dask.is_dask_collection(values) else []
    blocks = list(blocks.ravel()) if isinstance(blocks, np.ndarray) else blocks
    if len(blocks) != count:
        raise InputError(f"{name} must be a Dask series or array, partitioned as X is")
    return blocks


def _has_unknown_length(values: Column) -> bool:
    return not hasattr(values, "chunks") or bool(np.isnan(values.shape[0]))


def _triangle(rows: Array) -> Array:
    """Return the R of a Householder QR factorisation, without forming Q."""
    size = min(rows.shape)
    return np.triu(lapack.dgeqrt(min(32, size), rows)[0][:size]) if size else rows


def _labels(X: Design, others: tuple[Column, ...]) -> tuple[Mask, np.ndarray]:
    """Return which of the others have other row labels than X, and a digest of all labels."""
    indexes: list[Any] = [getattr(part, "index", None) for part in (X, *others)]
    if indexes[0] is None:
        return np.zeros(len(others), bool), np.zeros(len(indexes), np.uint64)
    from pandas.util import hash_pandas_object

    indexes = [indexes[0] if index is None else index for index in indexes]
    digests = [hash_pandas_object(index).to_numpy().sum() for index in indexes]
    return np.array([not index.equals(indexes[0]) for index in indexes[1:]]), np.array(digests)


def _summarise_block(
    features: Features, deadline: float, X: Design, y: Response, weights: Column, offset: Column
) -> _BlockSummary:
    """Validate one block of rows, and return its R factor."""
    labels = _labels(X, (y, weights, offset))
    X = features.match(X)
    n = len(X)
    y = numbers.vector(y, "y", n) - (0 if offset is None else numbers.vector(offset, "offset", n))
    w = np.ones(n) if weights is None else numbers.vector(weights, "sample_weight", n)
    if (w < 0).any():
        raise InputError(f"sample_weight must not be negative, but has {w.min():g}")
    R = np.empty((0, X.shape[1] + 2))
    for start in range(0, n, _PANEL):
        if time.time() > deadline:
            raise deadlines.OutOfTime
        rows = slice(start, start + _PANEL)
        panel = np.column_stack([np.ones(len(y[rows])), X[rows], y[rows]]) * np.sqrt(w[rows, None])
        R = _triangle(np.vstack([R, panel]))
    return _BlockSummary(
        R, float(w.sum()), int(np.count_nonzero(w)), bool((w % 1 == 0).all()), *labels
    )


def _merge(*factors: _BlockSummary) -> _BlockSummary:
    """Return the summary of several blocks together, by factorising their stacked R factors."""
    R, weights, rows, whole, labels_differ, digests = zip(*factors, strict=True)
    labels = np.any(labels_differ, axis=0), np.sum(digests, axis=0)
    return _BlockSummary(_triangle(np.vstack(R)), sum(weights), sum(rows), all(whole), *labels)


def _as_data(
    factor: _BlockSummary, features: Features, family: Family, intercept: bool, standardize: bool
) -> Data:
    """Centre and scale the factor. Dropping its first row subtracts the means."""
    if factor.rows == 0:
        raise InputError("X has no rows with positive weight")
    R, means = factor.R[:, 1:], np.zeros(features.count + 1)
    if intercept:
        means, centred = R[0] / factor.R[0, 0], np.vstack([R[1:], 0 * R[:1]])
        varies = np.linalg.norm(centred, axis=0) > RESPONSE_NOISE * np.abs(R[0])
        R = centred * varies
    norms = np.linalg.norm(R[:, :-1], axis=0)
    scales = np.where(standardize & (norms > 0), norms, 1.0)
    return Data(
        X=R[:, :-1] / scales,
        y=R[:, -1].copy(),
        weights=None,
        offset=0.0,
        family=family,
        intercept=intercept,
        standardized=standardize,
        centres=means[:-1],
        scales=scales,
        y_centre=float(means[-1]),
        features=features,
        summary=(factor.weight, factor.weight if factor.whole_weights else factor.rows),
    )
