"""Least squares on a Dask array or frame, reduced in one pass to a triangular factor.

The factor R of [1, X, y] has R'R equal to their Gram matrix, and holds the means in its first row.
Blocks are merged by orthogonal transformations, so squaring and large means cost no digits.
"""

import dataclasses
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from scipy.linalg import lapack

from penalized_problems.core import Method
from penalized_problems.core.losses import Family
from penalized_solvers.tolerances import RESPONSE_NOISE

from ..arrays import Array
from ..errors import InputError
from . import numbers
from .binding import penalizes_intercept
from .dataset import Data
from .features import Features

#: Rows factorised at once, and factors merged at once.
_PANEL, _FAN_IN = 4096, 16


class _Factor(NamedTuple):
    R: Array
    weight: float
    rows: int
    whole_weights: bool


def summarise(
    method: Method,
    X: Any,
    columns: dict[str, Any],
    family: Family,
    intercept: bool,
    standardize: bool,
) -> Data:
    """`columns` are y, sample_weight and offset, of which the last two may be None."""
    if not family.is_squares or method.interacts or penalizes_intercept(method):
        raise InputError(
            "Dask input is reduced to Gram statistics, which serve least squares on the given "
            "columns only. Call .compute() on X and y first"
        )
    is_frame = hasattr(X, "columns")
    if not is_frame and X.ndim != 2:
        raise InputError(f"X must have two dimensions, rows by columns, but has {X.ndim}")
    # Optimising X and y apart would give each a copy of the work that they share.
    blocks = (
        X.to_delayed(optimize_graph=False)
        if is_frame
        else X.rechunk({1: -1}).to_delayed(optimize_graph=False).ravel()
    )
    others = [_blocks(values, name, X, len(blocks)) for name, values in columns.items()]
    factors = [dask.delayed(_factor)(*parts) for parts in zip(blocks, *others, strict=True)]
    while len(factors) > 1:
        factors = [
            dask.delayed(_merge)(*factors[i : i + _FAN_IN]) for i in range(0, len(factors), _FAN_IN)
        ]
    features = Features(len(X.columns), tuple(X.columns)) if is_frame else Features(X.shape[1])
    features = dataclasses.replace(features, has_offset=columns["offset"] is not None)
    return _as_data(factors[0].compute(), features, family, intercept, standardize)


def _blocks(values: Any, name: str, X: Any, count: int) -> list[Any]:
    if values is None:
        return [None] * count
    lengths = X.chunks[0] if hasattr(X, "chunks") else (np.nan,)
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


def _has_unknown_length(values: Any) -> bool:
    return not hasattr(values, "chunks") or bool(np.isnan(values.shape[0]))


def _triangle(rows: Array) -> Array:
    size = min(rows.shape)
    return np.triu(lapack.dgeqrt(min(32, size), rows)[0][:size]) if size else rows


def _factor(X: Any, y: Any, weights: Any, offset: Any) -> _Factor:
    X = numbers.matrix(X)
    n = len(X)
    y = numbers.vector(y, "y", n) - (0 if offset is None else numbers.vector(offset, "offset", n))
    w = np.ones(n) if weights is None else numbers.vector(weights, "sample_weight", n)
    if (w < 0).any():
        raise InputError(f"sample_weight must not be negative, but has {w.min():g}")
    R = np.empty((0, X.shape[1] + 2))
    for start in range(0, n, _PANEL):
        rows = slice(start, start + _PANEL)
        panel = np.column_stack([np.ones(len(y[rows])), X[rows], y[rows]]) * np.sqrt(w[rows, None])
        R = _triangle(np.vstack([R, panel]))
    return _Factor(R, float(w.sum()), int(np.count_nonzero(w)), bool((w % 1 == 0).all()))


def _merge(*factors: _Factor) -> _Factor:
    R, weights, rows, whole = zip(*factors, strict=True)
    return _Factor(_triangle(np.vstack(R)), sum(weights), sum(rows), all(whole))


def _as_data(
    factor: _Factor, features: Features, family: Family, intercept: bool, standardize: bool
) -> Data:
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
