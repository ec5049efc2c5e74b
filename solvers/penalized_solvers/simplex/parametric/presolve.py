"""Presolve: find the simple bounds and piecewise-linear costs that a program has written as rows.

cvxpy writes |e| as a new variable u with the rows u >= e and u >= -e, and a bound as a row with one
entry. The simplex method can handle both without rows, as the bounded-variable and piecewise-linear
simplex methods do (Fourer 1985). For a lasso, that removes two rows and a variable for each
coefficient.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...common import Array, Indices, Mask
from ...tolerances import SUM_NOISE
from .program import Program

#: Two slopes that are closer than this fraction would lose digits in their difference.
_LEAST_SLOPE_CHANGE = 1e-3
#: The extreme values of t: the ends of an interval, which may be infinite, or a polygon's corners.
Extremes = Sequence[float] | Sequence[tuple[float, float]]


class Epigraphs(NamedTuple):
    """Epigraph variables u, each held only by two rows to  sign * u >= slope * e,  for two slopes.

    e is the residual of the first row without u. `rows`, `slopes` and `weights` have one row for
    each of the two, and every array has a last axis over the variables u, whose numbers are
    `columns`.
    """

    columns: Indices
    signs: Array
    rows: Indices
    slopes: Array
    #: The absolute coefficient of u in each row.
    weights: Array
    #: The only variable in e, or -1 if it has several, and that variable's coefficient.
    arguments: Indices
    coefficients: Array


class SimpleBounds(NamedTuple):
    """Inequality rows with one entry, at most one for each side of each variable."""

    rows: Indices
    columns: Indices
    coefficients: Array
    #: In rows, the bound at t = 0 and its slopes in t. Two bounds that differ only by rounding are
    #: made equal.
    breaks: Array


def stays_nonnegative(affine: Array, span: Extremes) -> Mask:
    """Mark the columns that are nonnegative throughout the span.

    The first row of `affine` has their values at t = 0, and the others have their slopes.
    """
    holds = np.ones(affine.shape[1], dtype=bool)
    for t in np.reshape(span, (len(span), -1)):
        is_finite = np.isfinite(t).all()
        holds &= (affine[0] + t @ affine[1:] if is_finite else np.sign(t) @ affine[1:]) >= 0
    return holds


def first_of_each(keys: Indices) -> Mask:
    """Mark the first occurrence of each key."""
    first = np.zeros(len(keys), dtype=bool)
    first[np.unique(keys, return_index=True)[1]] = True
    return first


def find_epigraphs(program: Program, by_row: sparse.csr_array, span: Extremes) -> Epigraphs:
    """Find the epigraph variables of abs, pos and similar functions. No two of them share a row."""
    columns, rows, entries = _held_by_two_rows(program, np.diff(by_row.indptr), span)
    lead = by_row.indptr[rows[0]] + (by_row.indices[by_row.indptr[rows[0]]] == columns)
    ratios = _ratios(program, by_row, columns, rows, lead)
    weights = np.abs(entries)
    slopes = np.stack([np.ones(len(ratios)), ratios]) / weights
    least_change = _LEAST_SLOPE_CHANGE * np.abs(slopes).max(axis=0)
    kept = np.flatnonzero(np.abs(slopes[0] - slopes[1]) > least_change)
    kept = kept[first_of_each(rows[:, kept].T.ravel()).reshape(-1, 2).all(axis=1)]
    arguments = np.where(np.diff(by_row.indptr)[rows[0]] == 2, by_row.indices[lead], -1)
    epigraphs = Epigraphs(
        columns, -np.sign(entries[0]), rows, slopes, weights, arguments, by_row.data[lead]
    )
    return Epigraphs._make(part[..., kept] for part in epigraphs)


def _held_by_two_rows(
    program: Program, lengths: Indices, span: Extremes
) -> tuple[Indices, Indices, Array]:
    """Find the linear variables whose cost pushes them against exactly two inequalities.

    Returns their columns, their two rows with the longer first, and their entries in those rows.
    """
    A = program.A
    columns = np.flatnonzero((np.diff(A.indptr) == 2) & (np.diff(program.P.indptr) == 0))
    places = A.indptr[columns] + np.arange(2)[:, None]
    is_longer = lengths[A.indices[places[1]]] > lengths[A.indices[places[0]]]
    places = np.where(is_longer, places[::-1], places)
    rows, entries = A.indices[places], A.data[places]
    signs = -np.sign(entries)
    longer, shorter = lengths[rows]
    is_epigraph = (rows.min(axis=0) >= program.equalities) & (signs[0] == signs[1]) & (longer > 1)
    is_epigraph &= (shorter == 1) | (shorter == longer)
    is_epigraph &= stays_nonnegative(signs[0] * program.costs[:, columns], span)
    return columns[is_epigraph], rows[:, is_epigraph], entries[:, is_epigraph]


def _ratios(
    program: Program, by_row: sparse.csr_array, columns: Indices, rows: Indices, lead: Indices
) -> Array:
    """Return what multiple of its first row each second row is, apart from u, or NaN if none.

    `lead` is the place of the first row's first entry other than u.
    """
    starts = by_row.indptr[rows]
    lengths = np.diff(by_row.indptr)[rows[1]]
    with_entries = np.flatnonzero(lengths > 1)
    shifts = starts[1] - starts[0]
    ratios = np.zeros(len(columns))
    ratios[with_entries] = (
        by_row.data[lead[with_entries] + shifts[with_entries]] / by_row.data[lead[with_entries]]
    )
    counts = lengths[with_entries]
    owners = np.repeat(with_entries, counts)
    first = np.arange(len(owners)) + np.repeat(
        starts[0, with_entries] - counts.cumsum() + counts, counts
    )
    second = first + shifts[owners]
    entry_columns = by_row.indices[first]
    unequal = _differ(by_row.data[second], ratios[owners] * by_row.data[first])
    mismatched = (entry_columns != by_row.indices[second]) | (
        unequal & (entry_columns != columns[owners])
    )
    ratios[owners[mismatched]] = np.nan
    for side in program.limits:
        ratios[_differ(side[rows[1]], ratios * side[rows[0]])] = np.nan
    return ratios


def _differ(a: Array, b: Array) -> Mask:
    return np.abs(a - b) > SUM_NOISE * np.abs(a)


def find_bounds(
    program: Program, by_row: sparse.csr_array, taken: Mask, span: Extremes
) -> SimpleBounds:
    """Find the bounds among the rows that are not `taken`.

    An upper bound that crosses the lower one within the span stays an ordinary row.
    """
    rows = np.flatnonzero((np.diff(by_row.indptr) == 1) & ~taken)
    rows = rows[rows >= program.equalities]
    columns = by_row.indices[by_row.indptr[rows]]
    coefficients = by_row.data[by_row.indptr[rows]]
    kept = first_of_each(2 * columns + (coefficients > 0))
    breaks = program.limits[:, rows] / coefficients
    lower = np.zeros((len(breaks), len(program.c)))
    is_lower = kept & (coefficients < 0)
    lower[0] = -np.inf
    lower[:, columns[is_lower]] = breaks[:, is_lower]
    breaks = np.where(_differ(breaks, lower[:, columns]), breaks, lower[:, columns])
    widths = breaks - lower[:, columns]
    kept &= is_lower | np.isinf(widths[0]) | stays_nonnegative(widths, span)
    return SimpleBounds(rows[kept], columns[kept], coefficients[kept], breaks[:, kept])
