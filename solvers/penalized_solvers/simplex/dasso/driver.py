"""The outer loop of DASSO (James, Radchenko and Lv 2009), for the Dantzig selector's path.

    minimise  |b|_1      subject to  |X'(y - X b)| <= base + t * slope,      as t falls.

The selector itself (Candes and Tao 2007) has base 0 and slope 1, so that t is lam. The pivots are
compiled, in `dasso_pivots`. This file does what they return to Python for: it computes rows of the
Gram matrix on demand, grows buffers, and inverts the basis anew when its inverse has drifted.
"""

import copy
from collections.abc import Iterator

import numpy as np

from ... import deadlines
from ...common import (
    UNLIMITED,
    WORK_PER_CALL,
    Array,
    Budget,
    CandidatePath,
    Entries,
    Indices,
    Matrix,
    Stalled,
    dense_columns,
    entries,
    stack_entries,
)
from . import dasso_pivots

#: Up to this many columns, one matrix product for the whole Gram matrix is faster than computing
#: rows as they are needed.
_WHOLE_GRAM = 1500
#: Rows that are no longer needed are kept, since columns often come back, until the cache has this
#: many entries.
_CACHE_ENTRIES = 2_000_000
#: The basis and the cache start with space for this many members. The basis grows by at least as
#: many.
_GROWTH = 32
#: The most knots in one batch.
_KNOTS_PER_CALL = 256
#: A pivot does about this many multiplications with each entry of the basis's rows of G.
_WORK_PER_ENTRY = 3


class _GramRows:
    """A cache of rows of the Gram matrix at unit diagonal. slots[j] is where row j is, or -1."""

    def __init__(self, X: Matrix, scales: Array) -> None:
        self.X, self.scales = X, scales
        p = len(scales)
        if p <= _WHOLE_GRAM:
            unit = (X if isinstance(X, np.ndarray) else dense_columns(X, np.arange(p))) / scales
            self.rows = unit.T @ unit
            self.slots = np.arange(p)
        else:
            self.rows = np.empty((_GROWTH, p))
            self.slots = np.full(p, -1)
            self.vacant = list(range(_GROWTH))

    def fetch(self, j: int, needed: Indices) -> None:
        """Compute row j. To make space, any row that is not `needed` may be dropped."""
        if not self.vacant:
            self._make_space(needed)
        self.slots[j] = self.vacant.pop()
        column = dense_columns(self.X, np.array([j]))[:, 0] / self.scales[j]
        np.divide(column @ self.X, self.scales, out=self.rows[self.slots[j]])

    def _make_space(self, needed: Indices) -> None:
        """Drop the rows that are not needed if the cache is large, and otherwise grow it."""
        unneeded = np.setdiff1d(np.flatnonzero(self.slots >= 0), needed)
        count = len(self.rows)
        if len(unneeded) > count // 4 and self.rows.size > _CACHE_ENTRIES:
            self.vacant = self.slots[unneeded].tolist()
            self.slots[unneeded] = -1
        else:
            old = self.rows
            self.rows = np.empty((count + count // 2, len(self.slots)))
            self.rows[:count] = old
            self.vacant = list(range(len(self.rows) - 1, count - 1, -1))


class DantzigTracer:
    """Traces the problem above. `norms` are those of the columns of X.

    The tracer keeps its basis, so each call of `trace` goes on from the point where the last one
    ended. That is how VISA changes the bounds between its stages.
    """

    def __init__(self, X: Matrix, y: Array, norms: Array) -> None:
        p = len(norms)
        self._scales = np.where(norms > 0, norms, 1.0)
        self._gram = _GramRows(X, self._scales)
        self._correlations = X.T @ y / self._scales
        self._y_norm = float(y @ y) ** 0.5
        counters = np.zeros(1, np.int64), np.zeros(1, np.int64)
        members = np.zeros(_GROWTH, np.int64), np.zeros(_GROWTH, np.int64)
        matrices = np.zeros((_GROWTH, _GROWTH)), np.zeros((_GROWTH, _GROWTH))
        self._basis = dasso_pivots.DantzigBasis(
            *counters, *members, np.zeros(p), np.zeros(p), *matrices
        )
        #: The free columns at the last knot, and their coefficients at unit norm.
        self._point: tuple[Indices, Array] = np.empty(0, np.int64), np.empty(0)

    def copy(self) -> "DantzigTracer":
        """Return a tracer at the same basis. They share the Gram matrix only if it is complete."""
        other = copy.copy(self)
        other._basis = dasso_pivots.DantzigBasis._make(buffer.copy() for buffer in self._basis)
        if len(self._scales) > _WHOLE_GRAM:
            other._gram = copy.deepcopy(self._gram, {id(self._gram.X): self._gram.X})
        return other

    @property
    def solution(self) -> Array:
        """The coefficients at the last knot."""
        return np.bincount(*self._point, len(self._scales)) / self._scales

    def trace(
        self, base: Array, slope: Array, start: float, stop: float, budget: Budget = UNLIMITED
    ) -> CandidatePath:
        """Return the knots from t = `start` down to `stop`, with their dual solutions.

        The current basis must be optimal at `start`, which is inf for a new tracer.
        """
        knots = []
        coefs = []
        duals = []
        p = len(self._scales)
        if start < np.inf:
            free, values = self._point
            knots.append(np.array([start]))
            coefs.append(self._entries(values[None], free))
            duals.append(self._entries(0 * values[None], free))
        for buffers in self._batches(base, slope, start, stop, budget):
            knots.append(buffers.knots)
            coefs.append(self._entries(buffers.coefs, buffers.free))
            duals.append(self._entries(buffers.duals, buffers.tight))
        return CandidatePath(
            np.concatenate(knots), stack_entries(coefs, p), stack_entries(duals, p)
        )

    def move(self, base: Array, slope: Array, start: float, stop: float) -> None:
        """Go from `start` to `stop` as `trace` does, without keeping the knots."""
        for _ in self._batches(base, slope, start, stop, UNLIMITED):
            pass

    @property
    def _pivots_per_call(self) -> int:
        """How many pivots one compiled call may take, so that a time limit is noticed soon."""
        entries = len(self._scales) * (1 + len(self._basis.tight))
        return 1 + WORK_PER_CALL // (_WORK_PER_ENTRY * entries)

    def _entries(self, values: Array, columns: Indices) -> Entries:
        """Return the nonzero values, converted from columns of unit norm to those of X."""
        return entries(values / self._scales[columns], columns)

    def _batches(
        self, base: Array, slope: Array, t: float, stop: float, budget: Budget
    ) -> Iterator[dasso_pivots.KnotBuffer]:
        """Yield the knots a few at a time, until `stop` or until the budget is spent."""
        count = 0
        base = base / self._scales
        slope = slope / self._scales
        while t > stop and budget.allows(count):
            limit = int(min(_KNOTS_PER_CALL, self._pivots_per_call, budget.knots - count))
            buffers, t = self._trace_batch(base, slope, t, stop, limit, budget)
            count += len(buffers.knots)
            if len(buffers.knots):
                self._point = buffers.free[-1], buffers.coefs[-1]
            yield buffers

    def _trace_batch(
        self, base: Array, slope: Array, t: float, stop: float, limit: int, budget: Budget
    ) -> tuple[dasso_pivots.KnotBuffer, float]:
        """Return up to `limit` further knots, and the t that was reached."""
        self._reserve()
        shape = (limit, len(self._basis.tight))
        lists = [np.zeros(shape, dtype) for dtype in (np.int64, float, np.int64, float)]
        buffers = dasso_pivots.KnotBuffer(np.empty(limit), *lists)
        count = 0
        status = dasso_pivots.PAUSED
        while True:
            deadlines.check()
            gram = self._gram
            weights = 1 / self._scales
            program = dasso_pivots.DantzigProgram(
                gram.rows, gram.slots, self._correlations, weights, base, slope, self._y_norm
            )
            is_fresh = status == dasso_pivots.DRIFTED
            status, count, t, column = dasso_pivots.advance(
                program, self._basis, buffers, count, t, stop, is_fresh, self._pivots_per_call
            )
            if status == dasso_pivots.NEEDS_COLUMN:
                k = self._basis.size[0]
                self._gram.fetch(column, np.append(self._basis.tight[:k], self._basis.free[:k]))
            elif status == dasso_pivots.DRIFTED:
                self._invert()
            elif status == dasso_pivots.STALLED:
                raise Stalled(f"the simplex basis is nearly singular at lam={t:.6g}")
            is_done = status in (dasso_pivots.FINISHED, dasso_pivots.BUFFERS_FULL)
            if is_done or (count and budget.timed_out):
                return dasso_pivots.KnotBuffer._make(buffer[:count] for buffer in buffers), t

    def _reserve(self) -> None:
        """Grow the buffers of the basis if they are full."""
        basis = self._basis
        if basis.size[0] == len(basis.tight):
            capacity = len(basis.tight) + max(_GROWTH, len(basis.tight) // 2)
            buffers = ("tight", "free", "matrix", "inverse")
            self._basis = basis._replace(
                **{b: _grown(getattr(basis, b), capacity) for b in buffers}
            )

    def _invert(self) -> None:
        """Compute the inverse of the basis from scratch."""
        k = self._basis.size[0]
        try:
            self._basis.inverse[:k, :k] = np.linalg.inv(self._basis.matrix[:k, :k])
        except np.linalg.LinAlgError as error:
            raise Stalled("the simplex basis is singular") from error


def _grown(buffer: np.ndarray, capacity: int) -> np.ndarray:
    """Return a copy of a vector or a square matrix, padded with zeros to the given capacity."""
    out = np.zeros((capacity,) * buffer.ndim, buffer.dtype)
    out[(slice(len(buffer)),) * buffer.ndim] = buffer
    return out


def dantzig_point(X: Matrix, y: Array, norms: Array, bounds: Array) -> Array:
    """Minimise |b|_1 subject to |X'(y - X b)| <= bounds."""
    tracer = DantzigTracer(X, y, norms)
    tracer.move(bounds, np.ones(len(norms)), np.inf, 0.0)
    return tracer.solution
