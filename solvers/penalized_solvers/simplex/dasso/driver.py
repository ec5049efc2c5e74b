"""Memory and refactorisation for the compiled DASSO pivots."""

import copy
from collections.abc import Iterator

import numpy as np

from ... import deadlines
from ...common import (
    UNLIMITED,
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
from . import steps

#: Up to this many columns, one matrix product for the whole Gram matrix beats row after row.
_WHOLE_GRAM = 1500
#: Idle rows are kept, since columns often come back, until there are this many entries.
_CACHE_ENTRIES = 2_000_000
_KNOTS_PER_CALL = 256
#: Entries of the Gram matrix that one call may read, so that Ctrl-C is heard in time.
_WORK_PER_CALL = 100_000_000


class _GramRows:
    """Rows of the Gram matrix at unit diagonal, computed when needed and dropped when not."""

    def __init__(self, X: Matrix, scales: Array) -> None:
        self.X, self.scales = X, scales
        p = len(scales)
        if p <= _WHOLE_GRAM:
            unit = dense_columns(X, np.arange(p)) / scales
            self.rows, self.slots = unit.T @ unit, np.arange(p)
        else:
            self.rows, self.slots = np.empty((32, p)), np.full(p, -1)
            self.vacant = list(range(32))

    def fetch(self, j: int, in_use: Indices) -> None:
        if not self.vacant:
            self._make_room(in_use)
        self.slots[j] = self.vacant.pop()
        column = dense_columns(self.X, np.array([j]))[:, 0] / self.scales[j]
        np.divide(column @ self.X, self.scales, out=self.rows[self.slots[j]])

    def _make_room(self, in_use: Indices) -> None:
        idle = np.setdiff1d(np.flatnonzero(self.slots >= 0), in_use)
        count = len(self.rows)
        if len(idle) > count // 4 and self.rows.size > _CACHE_ENTRIES:
            self.vacant, self.slots[idle] = self.slots[idle].tolist(), -1
        else:
            old, self.rows = self.rows, np.empty((count + count // 2, len(self.slots)))
            self.rows[:count], self.vacant = old, list(range(len(self.rows) - 1, count - 1, -1))


class DantzigTracer:
    """Minimises |b|_1 subject to |X'(y - X b)| <= base + t * slope, as t falls.

    The tracer keeps its basis, so each call of `trace` goes on from the point where the last one
    ended. That is how VISA changes the bounds between its stages.
    """

    def __init__(self, X: Matrix, y: Array, norms: Array) -> None:
        p = len(norms)
        self._scales = np.where(norms > 0, norms, 1.0)
        self._gram = _GramRows(X, self._scales)
        self._covariances = X.T @ y / self._scales
        self._y_norm = float(np.linalg.norm(y))
        counters = np.zeros(1, np.int64), np.zeros(1, np.int64)
        members = np.empty(0, np.int64), np.empty(0, np.int64)
        matrices = np.empty((0, 0)), np.empty((0, 0))
        self._basis = steps.Basis(*counters, *members, np.zeros(p), np.zeros(p), *matrices)
        #: The free columns at the last knot, and their coefficients at unit norm.
        self._point: tuple[Indices, Array] = np.empty(0, np.int64), np.empty(0)

    def copy(self) -> "DantzigTracer":
        """A tracer at the same basis. They share the Gram matrix only if all of it is there."""
        twin = copy.copy(self)
        twin._basis = steps.Basis._make(buffer.copy() for buffer in self._basis)
        if len(self._scales) > _WHOLE_GRAM:
            twin._gram = copy.deepcopy(self._gram, {id(self._gram.X): self._gram.X})
        return twin

    @property
    def solution(self) -> Array:
        return np.bincount(*self._point, len(self._scales)) / self._scales

    def trace(
        self, base: Array, slope: Array, start: float, stop: float, budget: Budget = UNLIMITED
    ) -> CandidatePath:
        """The knots from `start`, where the basis must be optimal (inf for a new tracer)."""
        knots, coefs, duals, p = [], [], [], len(self._scales)
        if start < np.inf:
            free, values = self._point
            knots.append(np.array([start]))
            coefs.append(self._entries(values[None], free))
            duals.append(self._entries(0 * values[None], free))
        for log in self._logs(base, slope, start, stop, budget):
            knots.append(log.knots)
            coefs.append(self._entries(log.coefs, log.free))
            duals.append(self._entries(log.duals, log.tight))
        return CandidatePath(
            np.concatenate(knots), stack_entries(coefs, p), stack_entries(duals, p)
        )

    def move(self, base: Array, slope: Array, start: float, stop: float) -> None:
        """As `trace`, with no record of the way."""
        for _ in self._logs(base, slope, start, stop, UNLIMITED):
            pass

    def _entries(self, values: Array, columns: Indices) -> Entries:
        return entries(values / self._scales[columns], columns)

    def _logs(
        self, base: Array, slope: Array, t: float, stop: float, budget: Budget
    ) -> Iterator[steps.Log]:
        count, base, slope = 0, base / self._scales, slope / self._scales
        while t > stop and budget.allows(count):
            affordable = 1 + _WORK_PER_CALL // (len(self._scales) * (1 + len(self._basis.tight)))
            limit = int(min(_KNOTS_PER_CALL, affordable, budget.knots - count))
            log, t = self._fill_log(base, slope, t, stop, limit)
            count += len(log.knots)
            if len(log.knots):
                self._point = log.free[-1], log.coefs[-1]
            yield log

    def _fill_log(
        self, base: Array, slope: Array, t: float, stop: float, limit: int
    ) -> tuple[steps.Log, float]:
        self._reserve()
        shape = (limit, len(self._basis.tight))
        lists = [np.zeros(shape, dtype) for dtype in (np.int64, float, np.int64, float)]
        log, count, status = steps.Log(np.empty(limit), *lists), 0, steps.PAUSED
        while True:
            deadlines.check()
            program = steps.Program(
                *(self._gram.rows, self._gram.slots, self._covariances, 1 / self._scales),
                *(base, slope, self._y_norm),
            )
            status, count, t, column = steps.advance(
                program, self._basis, log, count, t, stop, status == steps.DRIFTED
            )
            if status == steps.NEEDS_COLUMN:
                k = self._basis.size[0]
                self._gram.fetch(column, np.append(self._basis.tight[:k], self._basis.free[:k]))
            elif status == steps.DRIFTED:
                self._invert()
            elif status == steps.STALLED:
                raise Stalled(f"the simplex basis is nearly singular at lam={t:.6g}")
            else:
                return steps.Log._make(buffer[:count] for buffer in log), t

    def _reserve(self) -> None:
        basis = self._basis
        if basis.size[0] == len(basis.tight):
            room = len(basis.tight) + max(32, len(basis.tight) // 2)
            buffers = ("tight", "free", "matrix", "inverse")
            self._basis = basis._replace(**{b: _grown(getattr(basis, b), room) for b in buffers})

    def _invert(self) -> None:
        k = self._basis.size[0]
        try:
            self._basis.inverse[:k, :k] = np.linalg.inv(self._basis.matrix[:k, :k])
        except np.linalg.LinAlgError as error:
            raise Stalled("the simplex basis is singular") from error


def _grown(buffer: np.ndarray, room: int) -> np.ndarray:
    out = np.zeros((room,) * buffer.ndim, buffer.dtype)
    out[(slice(len(buffer)),) * buffer.ndim] = buffer
    return out


def dantzig_point(X: Matrix, y: Array, norms: Array, bounds: Array) -> Array:
    """Minimise |b|_1 subject to |X'(y - X b)| <= bounds."""
    tracer = DantzigTracer(X, y, norms)
    tracer.move(bounds, np.ones(len(norms)), np.inf, 0.0)
    return tracer.solution
