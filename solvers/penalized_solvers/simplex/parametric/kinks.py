"""Find the bounds and the kinks that a canonical form has written as rows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...common import Array, Indices, Mask
from ...tolerances import SUM_NOISE
from .program import Program

#: Slopes closer than this share would lose digits in their difference.
_LEAST_BEND = 1e-3


class Kinks(NamedTuple):
    """Unknowns u, each held only by two rows, to sign * u >= slope * e for two slopes.

    e is the residual of the first row without u. Arrays with two rows have one for each.
    """

    columns: Indices
    signs: Array
    rows: Indices
    slopes: Array
    #: The absolute coefficient of u in each row.
    weights: Array
    #: The only unknown in e and its coefficient, or -1 where e has several.
    arguments: Indices
    coefficients: Array


class Bounds(NamedTuple):
    """Rows with one entry, at most one for each side of each unknown."""

    rows: Indices
    columns: Indices
    coefficients: Array
    #: The bound at t = 0, and its rate. Two bounds that differ only by rounding are equal.
    levels: Array


def stays_nonnegative(base: Array, rate: Array, span: tuple[float, float]) -> Mask:
    """Whether base + t * rate >= 0 throughout the span, whose ends may be infinite."""
    holds = np.ones(len(base), dtype=bool)
    for t in span:
        holds &= base + t * rate >= 0 if np.isfinite(t) else np.sign(t) * rate >= 0
    return holds


def first_of_each(keys: Indices) -> Mask:
    first = np.zeros(len(keys), dtype=bool)
    first[np.unique(keys, return_index=True)[1]] = True
    return first


def find_kinks(program: Program, by_row: sparse.csr_array, span: tuple[float, float]) -> Kinks:
    """What abs, pos and their like leave behind. No row belongs to two kinks."""
    columns, rows, entries = _held_by_two_rows(program, np.diff(by_row.indptr), span)
    lead = by_row.indptr[rows[0]] + (by_row.indices[by_row.indptr[rows[0]]] == columns)
    ratios = _ratios(program, by_row, columns, rows, lead)
    weights = np.abs(entries)
    slopes = np.stack([np.ones(len(ratios)), ratios]) / weights
    bends = np.abs(slopes[0] - slopes[1]) > _LEAST_BEND * np.abs(slopes).max(axis=0)
    kept = np.flatnonzero(bends)
    kept = kept[first_of_each(rows[:, kept].T.ravel()).reshape(-1, 2).all(axis=1)]
    arguments = np.where(np.diff(by_row.indptr)[rows[0]] == 2, by_row.indices[lead], -1)
    kinks = Kinks(
        columns, -np.sign(entries[0]), rows, slopes, weights, arguments, by_row.data[lead]
    )
    return Kinks._make(part[..., kept] for part in kinks)


def _held_by_two_rows(
    program: Program, lengths: Indices, span: tuple[float, float]
) -> tuple[Indices, Indices, Array]:
    """Linear unknowns that their cost presses against two inequalities; the longer row first."""
    A = program.A
    columns = np.flatnonzero((np.diff(A.indptr) == 2) & (np.diff(program.P.indptr) == 0))
    places = A.indptr[columns] + np.arange(2)[:, None]
    is_longer = lengths[A.indices[places[1]]] > lengths[A.indices[places[0]]]
    places = np.where(is_longer, places[::-1], places)
    rows, entries = A.indices[places], A.data[places]
    signs, (longer, shorter) = -np.sign(entries), lengths[rows]
    held = (rows.min(axis=0) >= program.equalities) & (signs[0] == signs[1]) & (longer > 1)
    held &= (shorter == 1) | (shorter == longer)
    held &= stays_nonnegative(signs[0] * program.c[columns], signs[0] * program.dc[columns], span)
    return columns[held], rows[:, held], entries[:, held]


def _ratios(
    program: Program, by_row: sparse.csr_array, columns: Indices, rows: Indices, lead: Indices
) -> Array:
    """The multiple of its first row that each second row is, apart from u; or else NaN."""
    starts, lengths = by_row.indptr[rows], np.diff(by_row.indptr)[rows[1]]
    twins = np.flatnonzero(lengths > 1)
    shifts, ratios = starts[1] - starts[0], np.zeros(len(columns))
    ratios[twins] = by_row.data[lead[twins] + shifts[twins]] / by_row.data[lead[twins]]
    counts = lengths[twins]
    owners = np.repeat(twins, counts)
    first = np.arange(len(owners)) + np.repeat(starts[0, twins] - counts.cumsum() + counts, counts)
    second, names = first + shifts[owners], by_row.indices[first]
    unequal = _differ(by_row.data[second], ratios[owners] * by_row.data[first])
    ratios[owners[(names != by_row.indices[second]) | (unequal & (names != columns[owners]))]] = (
        np.nan
    )
    for side in (program.b, program.db):
        ratios[_differ(side[rows[1]], ratios * side[rows[0]])] = np.nan
    return ratios


def _differ(a: Array, b: Array) -> Mask:
    return np.abs(a - b) > SUM_NOISE * np.abs(a)


def find_bounds(
    program: Program, by_row: sparse.csr_array, taken: Mask, span: tuple[float, float]
) -> Bounds:
    """Among the rows not `taken`. An upper bound that crosses the lower one stays a row."""
    rows = np.flatnonzero((np.diff(by_row.indptr) == 1) & ~taken)
    rows = rows[rows >= program.equalities]
    columns, coefficients = by_row.indices[by_row.indptr[rows]], by_row.data[by_row.indptr[rows]]
    kept = first_of_each(2 * columns + (coefficients > 0))
    levels = np.stack([program.b[rows], program.db[rows]]) / coefficients
    lower, is_lower = np.zeros((2, len(program.c))), kept & (coefficients < 0)
    lower[0] = -np.inf
    lower[:, columns[is_lower]] = levels[:, is_lower]
    levels = np.where(_differ(levels, lower[:, columns]), levels, lower[:, columns])
    widths = levels - lower[:, columns]
    kept &= is_lower | np.isinf(widths[0]) | stays_nonnegative(widths[0], widths[1], span)
    return Bounds(rows[kept], columns[kept], coefficients[kept], levels[:, kept])
