"""The rows of a Dask array or frame, and passes over them.

A pass reads and validates each chunk on a worker, reduces it to something small, and merges the
results in a tree. The tree is fixed, so the result does not depend on the order of the work.
"""

import dataclasses
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from penalized_problems.core.losses import Family
from penalized_solvers import deadlines

from ..arguments import Column, Design
from ..arrays import Array, Mask
from ..errors import InputError
from . import numbers
from .features import Features
from .response import Label, read_response, sorted_labels
from .tables import refuse_order, unordered_categories, warn_of_labels

_Result = TypeVar("_Result")
#: A block of a Dask collection, not yet computed. Dask has no type annotations.
_Delayed: TypeAlias = Any
#: The number of rows that are worked on at once, and of results that are merged at once. Both
#: bound the memory of one task.
PANEL, _FAN_IN = 4096, 8
#: This many distinct values of y are enough to tell labels from proportions.
_MOST_LABELS = 100
_COLUMNS = "y", "sample_weight", "offset", "cv"


def is_dask(value: object) -> bool:
    return type(value).__module__.startswith("dask")


class Panel(NamedTuple):
    """A few validated rows of positive weight, on the user's scale."""

    X: Array
    y: Array
    weights: Array
    offset: Array


class _RowLabels(NamedTuple):
    """For each of `_COLUMNS`, whether its row labels differ from those of X, and their digest."""

    differ: Mask
    #: For X and then each column, the sum of the labels' hashes, which is the same in any order.
    digests: np.ndarray


@dataclass(frozen=True)
class _ChunkReader:
    """All that a worker needs in order to read a chunk."""

    features: Features
    family: Family
    #: The fold whose rows alone are read, or the fold that is left out, if either is given.
    only: Label = None
    without: Label = None

    def panels(self, deadline: float, X: Design, *columns: Column) -> Iterator[Panel]:
        """Validate one chunk, and yield the rows that are wanted, a panel at a time."""
        y, weights, offset, folds = columns
        X = self.features.match(X)
        n = len(X)
        y = self._response(y, n)
        weights = read_weights(weights, n)
        offset = np.zeros(n) if offset is None else numbers.vector(offset, "offset", n)
        is_kept = weights > 0
        if self.only is not None:
            is_kept &= read_folds(folds, n) == self.only
        if self.without is not None:
            is_kept &= read_folds(folds, n) != self.without
        kept = np.flatnonzero(is_kept)
        for start in range(0, len(kept), PANEL):
            if time.time() > deadline:
                raise deadlines.OutOfTime
            rows = slice(start, start + PANEL) if len(kept) == n else kept[start : start + PANEL]
            yield Panel(X[rows], y[rows], weights[rows], offset[rows])

    def _response(self, y: Column, n: int) -> Array:
        if self.features.classes is not None:
            return 1.0 * (np.asarray(numbers.one_column(y, "y", n)) == self.features.classes[1])
        self.family.check(values := numbers.vector(y, "y", n))
        return values


@dataclass(frozen=True)
class Chunks:
    """The delayed blocks of X, and the matching blocks of each of `_COLUMNS` that was given."""

    reader: _ChunkReader
    #: None in a copy that was pickled, since a Dask graph may hold all the data, or a connection.
    X: Design
    blocks: list[_Delayed]
    columns: dict[str, list[_Delayed]]

    @classmethod
    def of(cls, X: Design, columns: dict[str, Column], family: Family) -> "Chunks":
        """Split the data. `columns` holds y, sample_weight and offset; the last two may be None."""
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
        chunks = cls(_ChunkReader(features, family), X, list(blocks), {}).with_columns(**columns)
        return chunks._with_classes(columns["y"]) if family.has_classes else chunks

    def __reduce__(self) -> tuple[Any, ...]:
        return Chunks, (self.reader, None, [], {})

    @property
    def features(self) -> Features:
        return self.reader.features

    def with_columns(self, **columns: Column) -> Self:
        """Return the chunks with more of `_COLUMNS`, each split as X is."""
        numbers.require_aligned(self.X, **{k: v for k, v in columns.items() if not is_dask(v)})
        split = {k: _blocks(v, k, self.X, len(self.blocks)) for k, v in columns.items()}
        return dataclasses.replace(self, columns=self.columns | split)

    def only(self, fold: Label) -> Self:
        """Return the rows whose label in the column "cv" is `fold`."""
        return dataclasses.replace(self, reader=dataclasses.replace(self.reader, only=fold))

    def without(self, fold: Label) -> Self:
        """Return the rows whose label in the column "cv" is not `fold`."""
        return dataclasses.replace(self, reader=dataclasses.replace(self.reader, without=fold))

    def every(self, stride: int) -> Self:
        """Return one chunk in every `stride`."""
        columns = {name: blocks[::stride] for name, blocks in self.columns.items()}
        return dataclasses.replace(self, blocks=self.blocks[::stride], columns=columns)

    def reduce(
        self,
        of_chunk: Callable[[Iterator[Panel]], _Result],
        merge: Callable[..., _Result],
        compares_labels: bool = False,
    ) -> _Result:
        """Make one pass, and return the merged results of all chunks. A chunk may have no rows."""
        if self.X is None:
            raise InputError("this needs the Dask input, which a pickled result does not hold")
        # The time limit belongs to this thread, so the workers are given it in Unix time.
        deadline = time.time() + deadlines.seconds_left()
        task = partial(_on_chunk, self.reader, of_chunk, deadline, compares_labels)
        parts = self.blocks, *map(self._column, _COLUMNS)
        result, labels = _in_a_tree(task, partial(_merge_with_labels, merge), parts)
        for k in np.flatnonzero(labels.differ):
            if labels.digests[k + 1] == labels.digests[0]:
                refuse_order("X", _COLUMNS[k])
            warn_of_labels("X", _COLUMNS[k])
        return result

    def fold_weights(self) -> dict[Label, float]:
        """Return the total weight of the rows that have each label in the column "cv"."""
        parts = self._column("cv"), self._column("sample_weight")
        return _in_a_tree(_weights_by_fold, _add_by_label, parts)

    def _column(self, name: str) -> list[_Delayed]:
        return self.columns.get(name) or [None] * len(self.blocks)

    def _with_classes(self, y: Column) -> Self:
        """Find the two labels of a binomial y. That takes a pass over y, unless it is Boolean."""
        labels: list[Label] = [False, True]
        if getattr(y, "dtype", None) != np.dtype(bool):
            labels = _in_a_tree(_some_labels, _union, [self.columns["y"]])
        if not labels:
            raise InputError("X has no rows with positive weight")
        is_weighted = self.columns["sample_weight"][0] is not None
        _, classes = read_response(self.reader.family, np.array(labels), None, is_weighted)
        features = dataclasses.replace(self.features, classes=classes)
        return dataclasses.replace(self, reader=dataclasses.replace(self.reader, features=features))


def read_weights(values: Column, n: int) -> Array:
    weights = np.ones(n) if values is None else numbers.vector(values, "sample_weight", n)
    if (weights < 0).any():
        raise InputError(f"sample_weight must not be negative, but has {weights.min():g}")
    return weights


def read_folds(values: Column, n: int | None) -> np.ndarray:
    import pandas as pd

    labels = numbers.one_column(values, "cv", n)
    if pd.isna(labels).any():
        raise InputError("cv, as fold numbers, has a missing value")
    return np.asarray(labels)


def _in_a_tree(task: Callable[..., Any], merge: Callable[..., Any], parts: Any) -> Any:
    """Apply `task` to the blocks of each chunk, and `merge` to a few results at a time."""
    import dask

    deadlines.check()
    results = list(map(dask.delayed(task), *parts))
    while len(results) > 1:
        groups = (results[i : i + _FAN_IN] for i in range(0, len(results), _FAN_IN))
        results = [dask.delayed(merge)(*group) for group in groups]
    return results[0].compute()


def _on_chunk(
    reader: _ChunkReader,
    of_chunk: Callable[[Iterator[Panel]], _Result],
    deadline: float,
    compares_labels: bool,
    X: Design,
    *columns: Column,
) -> tuple[_Result, _RowLabels]:
    labels = _row_labels(X if compares_labels else None, columns)
    return of_chunk(reader.panels(deadline, X, *columns)), labels


def _merge_with_labels(
    merge: Callable[..., _Result], *parts: tuple[_Result, _RowLabels]
) -> tuple[_Result, _RowLabels]:
    results, labels = zip(*parts, strict=True)
    differ, digests = zip(*labels, strict=True)
    return merge(*results), _RowLabels(np.any(differ, axis=0), np.sum(digests, axis=0))


def _row_labels(X: Design, others: tuple[Column, ...]) -> _RowLabels:
    """Compare the row labels of one chunk of X with those of the other columns."""
    indexes: list[Any] = [getattr(part, "index", None) for part in (X, *others)]
    if indexes[0] is None:
        return _RowLabels(np.zeros(len(others), bool), np.zeros(len(indexes), np.uint64))
    from pandas.util import hash_pandas_object

    indexes = [indexes[0] if index is None else index for index in indexes]
    digests = [hash_pandas_object(index).to_numpy().sum() for index in indexes]
    differ = [not index.equals(indexes[0]) for index in indexes[1:]]
    return _RowLabels(np.array(differ), np.array(digests))


def _some_labels(y: Column) -> list[Label]:
    return _union(sorted_labels(numbers.one_column(y, "y", None)))


def _union(*parts: list[Label]) -> list[Label]:
    """Return the distinct labels. Of very many, only the least and the greatest are kept."""
    labels = sorted(set().union(*parts), key=lambda label: (isinstance(label, str), label))
    return labels[: _MOST_LABELS - 1] + labels[_MOST_LABELS - 1 :][-1:]


def _weights_by_fold(folds: Column, weights: Column) -> dict[Label, float]:
    import pandas as pd

    codes, labels = pd.factorize(read_folds(folds, None))
    totals = np.bincount(codes, read_weights(weights, len(codes)))
    return dict(zip(labels.tolist(), totals.tolist(), strict=True))


def _add_by_label(*parts: dict[Label, float]) -> dict[Label, float]:
    return {label: sum(part.get(label, 0.0) for part in parts) for label in set().union(*parts)}


def _frame_features(X: Design) -> Features:
    """Return the features of a Dask frame. Finding the categories takes one more pass."""
    import dask
    import pandas as pd

    names = [name for name, dtype in X.dtypes.items() if dtype.name == "category"]
    unordered = unordered_categories(X)
    sample = {}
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


def _blocks(values: Column, name: str, X: Design, count: int) -> list[Any]:
    """Split one column, such as y, into delayed blocks that match the blocks of X."""
    import dask
    import dask.array as da

    if values is None:
        return [None] * count
    lengths = X.chunks[0] if hasattr(X, "chunks") else (np.nan,)
    if not dask.is_dask_collection(values):
        values = np.asarray(numbers.one_column(values, name, None))
        if not hasattr(X, "chunks"):
            lengths = tuple(X.map_partitions(len).compute())
    is_length_unknown = dask.is_dask_collection(values) and _has_unknown_length(values)
    if not (np.isnan(lengths).any() or is_length_unknown):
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
