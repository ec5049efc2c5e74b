"""Summarise a Dask array or frame, by the tall-skinny QR factorisation (TSQR).

One pass over the data gives the triangular factor R of [1, X, y]. R'R is their Gram matrix, so
least squares on the rows of R is the same problem, and the first row of R holds the means. Each
block is factorised by itself, and stacked factors are factorised again in a tree. The Gram matrix
is never formed, so neither ill conditioning nor large means cost extra digits.

A GLM uses the factor only for the centres and scales, and goes back to the chunks for its loss.

Demmel, Grigori, Hoemmen and Langou (2012), Communication-optimal parallel and sequential QR and LU
factorizations.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from penalized_problems.core.losses import Family
from penalized_solvers.tolerances import RESPONSE_NOISE

from ..arrays import Array
from ..errors import InputError
from .chunked import ChunkedData, best_intercept
from .chunks import PANEL, Chunks, Panel
from .dataset import Data
from .design import triangle
from .scale import unit_norm_scales


class _RowFactor(NamedTuple):
    """The R factor of some rows, with their total weight and their number."""

    R: Array
    weight: float
    rows: int
    whole_weights: bool
    #: The least and the greatest y, and the weighted sum of the offset.
    least: float
    greatest: float
    offset: float


def summarise(
    chunks: Chunks, intercept: bool, standardize: bool, compares_labels: bool = True
) -> Data:
    """Return the data of a Dask X, with the triangular factor in place of the rows."""
    summary = _factorise(chunks, None, compares_labels)
    if summary.rows == 0:
        raise InputError("X has no rows with positive weight")
    fields = _centred(summary, chunks, intercept, standardize)
    if chunks.reader.family.is_squares:
        return Data(**fields)
    return _for_likelihood(summary, chunks, fields)


def _for_likelihood(summary: _RowFactor, chunks: Chunks, fields: dict[str, Any]) -> ChunkedData:
    """Fit the model that has only an intercept, and give the factor its residuals as y."""
    family = chunks.reader.family
    intercept = fields["intercept"]
    directions = family.recession_direction(np.array([summary.least, summary.greatest]))
    if intercept and directions[0] == directions[1] != 0:
        raise InputError(f"y {family.degenerate_words}, so the intercept would be infinite")
    mean = summary.R[0, -1] / summary.R[0, 0]
    null_intercept = 0.0
    if intercept:
        null_intercept = float(special.logit(mean) if family.has_classes else np.log(mean))
    if intercept and chunks.features.has_offset:
        start = null_intercept - summary.offset / summary.weight
        centres = fields["centres"]
        null_intercept = best_intercept(chunks, family, centres, 0 * centres, start)
    if chunks.features.has_offset or not intercept:  # Otherwise the residuals are the centred y.
        summary = _factorise(chunks, null_intercept)
        fields = _centred(summary, chunks, intercept, fields["standardized"])
    residuals = fields["y"]
    fields.update(y=np.full_like(residuals, np.nan), y_centre=0.0)
    return ChunkedData(
        **fields,
        null_residuals=residuals,
        start_intercept=null_intercept,
        y_total=float(mean * summary.weight),
    )


def _factorise(
    chunks: Chunks, intercept: float | None, compares_labels: bool = False
) -> _RowFactor:
    """Make one pass. Given a GLM's `intercept`, the last column is the residual and not y."""
    task = partial(_summarise_chunk, chunks.reader.family, chunks.features.count, intercept)
    return chunks.reduce(task, _merge, compares_labels)


def _summarise_chunk(
    family: Family, p: int, intercept: float | None, panels: Iterator[Panel]
) -> _RowFactor:
    """Return the factor of one chunk, which is built up a panel at a time."""
    summary = _RowFactor(np.empty((0, p + 2)), 0.0, 0, True, np.inf, -np.inf, 0.0)
    buffer = np.empty((p + 2) * PANEL)  # On Dask's workers, a new array for each panel is slow.
    for X, y, w, offset in panels:
        last = y - offset if family.is_squares else y
        if intercept is not None:
            last = y - family.mean(intercept + offset)
        rows = buffer[: (p + 2) * len(y)].reshape(p + 2, len(y)).T
        rows[:, 0] = 1.0
        rows[:, 1:-1] = X
        rows[:, -1] = last
        rows *= np.sqrt(w[:, None])
        counts = float(w.sum()), len(y), bool((w % 1 == 0).all())
        panel = _RowFactor(triangle(rows), *counts, y.min(), y.max(), float(w @ offset))
        summary = _merge(summary, panel)
    return summary


def _merge(*parts: _RowFactor) -> _RowFactor:
    """Return the summary of several parts together, by factorising their stacked R factors."""
    R, weights, rows, whole, least, greatest, offsets = zip(*parts, strict=True)
    counts = sum(weights), sum(rows), all(whole)
    return _RowFactor(triangle(np.vstack(R)), *counts, min(least), max(greatest), sum(offsets))


def _centred(
    factor: _RowFactor, chunks: Chunks, intercept: bool, standardize: bool
) -> dict[str, Any]:
    """Return the fields of `Data`. Dropping the factor's first row subtracts the means."""
    features = chunks.features
    family = chunks.reader.family
    R = factor.R[:, 1:]
    means = np.zeros(features.count + 1)
    if intercept:
        means = R[0] / factor.R[0, 0]
        centred = np.vstack([R[1:], 0 * R[:1]])
        varies = np.linalg.norm(centred, axis=0) > RESPONSE_NOISE * np.abs(R[0])
        R = centred * varies
    norms = np.linalg.norm(R[:, :-1], axis=0)
    scales = unit_norm_scales(norms) if standardize else np.ones(len(norms))
    return dict(  # noqa: C408
        chunks=chunks,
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
