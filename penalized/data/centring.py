"""Centre and scale the columns of a dense X, in one pass that reads it and one that copies it.

The first pass sums the deviations d = x - shift from a rough mean, and their squares. With
weights w that add up to W,

    correction = sum(w d) / W,      mean = shift + correction,
    norm^2 = sum(w d^2) - W correction^2.

The second writes (x - shift) - correction, times a factor. Since the shift is subtracted first, a
column such as a timestamp is centred to the precision of its spread, and not only of its mean. See
Chan, Golub and LeVeque (1983), "Algorithms for computing the sample variance".
"""

import math
from typing import NamedTuple

import numpy as np

from penalized_solvers import threads
from penalized_solvers.jit.compiling import kernel, until_compiled
from penalized_solvers.tolerances import SUM_NOISE

from ..arrays import Array, Mask, read_only

#: An X with more entries than this repays the loading of compiled code.
_MANY_ENTRIES = 250_000
#: Threads share out blocks of rows with up to this many entries.
_BLOCK_ENTRIES = 1_400_000
#: An X with no more rows than this is one block, since short pieces of columns are slow to write.
_FEW_ROWS = 512
#: The first shift is the mean of at least this many rows, spread evenly over X.
_LEAST_SAMPLE = 64
#: The sums are taken again about a better shift if the last was poor, up to this many times in all.
_MOST_PASSES = 3
#: If X is stored by rows, this many are added up before each sum is written back to memory.
_ROWS_AT_ONCE = 4


class Moments(NamedTuple):
    """The weighted mean of each column, in two parts, and its weighted norm about that mean."""

    shifts: Array
    corrections: Array
    norms: Array
    #: Whether the column varies by no more than the rounding error of its mean.
    is_constant: Mask

    @property
    def means(self) -> Array:
        return self.shifts + self.corrections


def moments_of(X: Array, weights: Array | None) -> Moments:
    """Return the moments of the columns. A constant column has the norm 0."""
    total_weight = len(X) if weights is None else weights.sum()
    fractions = np.full(len(X), 1 / len(X)) if weights is None else weights / total_weight
    sample = slice(None, None, max(min(X.size // _MANY_ENTRIES, len(X) // _LEAST_SAMPLE), 1))
    means = fractions[sample] @ X[sample] / fractions[sample].sum()
    for _ in range(_MOST_PASSES):
        shifts = means
        corrections, mean_squares = _sums(X, fractions, shifts)
        means, variances = shifts + corrections, mean_squares - corrections**2
        if (corrections**2 <= variances).all():  # Then that subtraction has lost at most one bit.
            break
    spreads, noise = np.sqrt(np.maximum(variances, 0.0)), SUM_NOISE * np.abs(means)
    is_constant = spreads <= noise
    if is_constant.any():  # A small spread may still hide a few rows that differ.
        deviations = X[:, is_constant] - shifts[is_constant] - corrections[is_constant]
        is_constant[is_constant] = np.abs(deviations).max(axis=0) <= noise[is_constant]
        spreads[is_constant] = 0.0
    return Moments(shifts, corrections, math.sqrt(total_weight) * spreads, is_constant)


def write_centred(X: Array, moments: Moments, factors: Array, out: Array) -> Array:
    """Write (X - means) * factors into `out`, which may be X. A constant column becomes zero."""
    terms = moments.shifts, factors, moments.corrections * factors
    if _suits_kernels(X):
        source = read_only(X.view())  # See `_sums`.
        threads.each(lambda block: _write(source, *block, *terms, out), _blocks(X))
    else:
        _write_by_numpy(X, 0, len(X), *terms, out)
    if moments.is_constant.any():
        out[:, moments.is_constant] = 0.0
    return out


def _sums(X: Array, weights: Array, shifts: Array) -> Array:
    """Return the weighted sums of the columns' deviations in row 0, and of their squares in 1."""
    if not _suits_kernels(X):
        return _add_up_by_numpy(X, 0, len(X), weights, shifts)
    # The user's X may be read-only, and numba would compile the kernel again for each kind.
    source = read_only(X.view())
    return threads.total(lambda block: _add_up(source, *block, weights, shifts), _blocks(X))


def _blocks(X: Array) -> list[tuple[int, int]]:
    """Return the first row of each block, and the row after its last."""
    n, p = X.shape
    if n <= _FEW_ROWS:
        return [(0, n)]
    blocks = threads.even_slices(n, max(_BLOCK_ENTRIES // max(p, 1), _FEW_ROWS))
    return [(rows.start, rows.stop) for rows in blocks]


def _suits_kernels(X: Array) -> bool:
    """Return whether X is large and contiguous."""
    return X.size > _MANY_ENTRIES and X.flags.forc


@kernel
def _add_up(X: Array, start: int, stop: int, weights: Array, shifts: Array) -> Array:
    """Do what `_sums` does, for one block. The inner loop runs along the memory of X."""
    sums = np.zeros((2, len(shifts)))
    if X.flags.f_contiguous:
        for j in range(len(shifts)):
            total = total_square = 0.0
            for i in range(np.uint64(start), np.uint64(stop)):
                deviation = X[i, j] - shifts[j]
                total += weights[i] * deviation
                total_square += weights[i] * deviation * deviation
            sums[0, j], sums[1, j] = total, total_square
    else:
        for first in range(start, stop, _ROWS_AT_ONCE):
            for j in range(len(shifts)):
                total = total_square = 0.0
                for k in range(_ROWS_AT_ONCE):
                    # A row beyond the block is read as the last one, with no weight.
                    row = np.uint64(min(first + k, stop - 1))
                    weight = weights[row] * (first + k < stop)
                    deviation = X[row, j] - shifts[j]
                    total += weight * deviation
                    total_square += weight * deviation * deviation
                sums[0, j] += total
                sums[1, j] += total_square
    return sums


@until_compiled(_add_up)
def _add_up_by_numpy(X: Array, start: int, stop: int, weights: Array, shifts: Array) -> Array:
    deviations = X[start:stop] - shifts
    totals = weights[start:stop] @ deviations
    return np.array([totals, weights[start:stop] @ np.square(deviations, out=deviations)])


@kernel
def _write(
    X: Array, start: int, stop: int, shifts: Array, factors: Array, offsets: Array, out: Array
) -> None:
    """Write (X - shifts) * factors - offsets on one block, along the memory of `out`.

    The product stands between the two subtractions so that the compiler cannot merge them.
    """
    if out.flags.f_contiguous:
        for j in range(len(shifts)):
            shift, factor, offset = shifts[j], factors[j], offsets[j]
            for i in range(np.uint64(start), np.uint64(stop)):
                out[i, j] = (X[i, j] - shift) * factor - offset
    else:
        for i in range(start, stop):
            for j in range(len(shifts)):
                out[i, j] = (X[i, j] - shifts[j]) * factors[j] - offsets[j]


@until_compiled(_write)
def _write_by_numpy(
    X: Array, start: int, stop: int, shifts: Array, factors: Array, offsets: Array, out: Array
) -> None:
    block = np.subtract(X[start:stop], shifts, out=out[start:stop])
    block *= factors
    block -= offsets
