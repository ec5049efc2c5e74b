"""A lasso problem, and the compiled steps run on some of its columns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, Mask, Matrix, Stalled, dense_columns
from ...jit.compiling import allocation_free, kernel
from . import steps

_LEAST_ROOM = 360


@dataclass(frozen=True)
class LassoProblem:
    """Minimise |y - X b|^2 / 2 + lam * sum(weights * |b|) + ridge / 2 * |b|^2.

    Without `drops`, a coefficient passes through zero instead of leaving: least angle regression.
    There the bound on a covariance may have a constant part `base`, and columns may be `held` on
    one side of it from the start.
    """

    X: Matrix
    y: Array
    norms: Array  #: of the columns of X
    weights: Array  #: 0 frees a coefficient, inf excludes it
    ridge: float = 0.0
    positive: bool = False
    drops: bool = True
    base: Array | None = None
    held: Array | None = None

    @cached_property
    def usable(self) -> Indices:
        return ((self.norms > 0) & np.isfinite(self.weights)).nonzero()[0]

    @cached_property
    def scales(self) -> Array:
        """Column norms, counting the rows that the ridge term stands for."""
        return np.sqrt(np.where(self.norms > 0, self.norms**2 + self.ridge, 1.0))

    @cached_property
    def y_norm(self) -> float:
        """The size of a covariance at unit column norm, which a strong ridge term lowers."""
        return float(np.sqrt(self.y @ self.y) * (self.norms / self.scales).max())


class Stretch(NamedTuple):
    """Some knots and their rows, at unit column norm on the working set."""

    knots: Array
    rows: Array
    saturated: bool
    stalled: bool

    def stall(self) -> Stalled:
        return Stalled(f"the active columns are nearly dependent at lam={self.knots[-1]:.6g}")


class _Store(NamedTuple):
    """Buffers in which a column keeps its place, and its Gram entries, for as long as it stays."""

    indices: Indices
    vectors: Array  # a row for each column
    gram: Array


@allocation_free
def _swap(store: _Store, m: int, a: int, b: int) -> None:
    indices, vectors, gram = store
    indices[a], indices[b] = indices[b], indices[a]
    for i in range(vectors.shape[1]):
        vectors[a, i], vectors[b, i] = vectors[b, i], vectors[a, i]
    for i in range(m):
        gram[a, i], gram[b, i] = gram[b, i], gram[a, i]
    for i in range(m):
        gram[i, a], gram[i, b] = gram[i, b], gram[i, a]


@allocation_free
def _bring_forward(store: _Store, origins: Indices, marked: Mask) -> int:
    """Put the marked columns first, and count them. `origins` says where each was at first."""
    front, back = 0, len(origins) - 1
    while front <= back:
        if marked[origins[front]]:
            front += 1
        elif not marked[origins[back]]:
            back -= 1
        else:
            _swap(store, len(origins), front, back)
            origins[front], origins[back] = origins[back], origins[front]
    return front


@kernel
def _regroup(store: _Store, active: steps.Active, chosen: Mask) -> tuple[int, int]:
    """Keep the active columns, which go first, and the chosen ones. Returns both counts."""
    m, signs = len(active.signs), active.signs.copy()
    origins, places = np.arange(m), np.empty(m, np.int64)
    kept = _bring_forward(store, origins, (signs != 0) | chosen[store.indices[:m]])
    k = _bring_forward(store, origins[:kept], signs != 0)
    for i in range(m):
        places[origins[i]], active.signs[i] = i, signs[origins[i]]
    for i in range(k):
        active.members[i] = places[active.members[i]]
    return k, kept


@kernel
def _mirror(gram: Array, first: int, m: int) -> None:
    """Complete the matrix from its rows after `first`."""
    for a in range(first):
        for b in range(first, m):
            gram[a, b] = gram[np.uint64(b), a]
    for b in range(first, m):
        gram[b, b] = 1.0


class WorkingSet:
    """Some columns at unit norm, with a Gram matrix and a factor that are reused as they change."""

    def __init__(self, problem: LassoProblem) -> None:
        self.problem, self.size, self._settled = problem, 0, 0
        self._store = _Store(np.empty(0, np.int64), np.empty((0, len(problem.y))), np.empty((0, 0)))
        self._active, self._covariances = self.empty_active(), np.empty(len(problem.norms))

    @property
    def indices(self) -> Indices:
        return self._store.indices[: self.size]

    @property
    def X(self) -> Array:
        return self._store.vectors[: self.size].T

    @property
    def gram(self) -> Array:
        return self._store.gram[: self.size, : self.size]

    def become(self, wanted: Indices) -> None:
        """The active columns stay, whether they are wanted or not."""
        problem, chosen = self.problem, np.zeros(len(self.problem.norms), dtype=bool)
        chosen[wanted] = True
        if self.size:
            self._settled, self.size = _regroup(self._store, self._active, chosen)
            chosen[self.indices] = False
        added = chosen.nonzero()[0]
        first, m = self.size, self.size + len(added)
        self._reserve(m)
        indices, vectors, gram = self._store
        indices[first:m], self.size = added, m
        fresh = vectors[first:m]
        np.divide(dense_columns(problem.X, added).T, problem.scales[added, None], out=fresh)
        np.matmul(fresh, self.X, out=gram[first:m, :m])
        _mirror(gram, first, m)
        self._covariances[added] = fresh @ problem.y
        signs = np.zeros(m)
        signs[: self._settled] = self._active.signs[: self._settled]
        self._active = self._active._replace(signs=signs)

    def _reserve(self, m: int) -> None:
        old, active, size, k = self._store, self._active, self.size, self._settled
        if m <= len(old.indices):
            return
        complete = m == len(self.problem.usable) and size == 0
        room = m if complete else min(max(2 * m, _LEAST_ROOM), len(self.problem.norms))
        buffers = np.empty((room, len(self.problem.y))), np.empty((room, room))
        self._store = new = _Store(np.empty(room, np.int64), *buffers)
        self._active = wider = self.empty_active()._replace(signs=active.signs)
        if size:
            new.indices[:size], new.vectors[:size] = old.indices[:size], old.vectors[:size]
            new.gram[:size, :size] = old.gram[:size, :size]
            wider.members[:k], wider.solved[:, :k] = active.members[:k], active.solved[:, :k]
            wider.factor[:k, :k] = active.factor[:k, :k]

    def _rank(self, m: int) -> int:
        return m if self.problem.ridge > 0 else min(m, len(self.problem.y))

    def empty_active(self) -> steps.Active:
        room = self._rank(len(self._store.indices)) + 1
        buffers = np.empty((room, room)), np.empty((2, room))
        return steps.Active(np.empty(room, np.int64), np.zeros(self.size), *buffers)

    def reweigh(self, weights: Array) -> None:
        """Take all the columns that these weights allow, and forget the active set."""
        self.problem = replace(self.problem, weights=weights)
        self._active.signs[:] = 0.0
        self.become(self.problem.usable)

    def place(self, coef: Array) -> None:
        """Make the active set that of a solution."""
        columns, row = self.columns(), self._row(coef)
        steps.reconcile(columns, self._active, self._signs(columns, row), row)

    def trace(self, lam: float, coef: Array, stop: float, limit: int) -> Stretch:
        """Up to `limit` knots after (lam, coef): the point last placed, or the last trace's end.

        That point is itself the first row.
        """
        knots, rows = np.empty(limit + 1), np.empty((limit + 1, self.size))
        knots[0], rows[0] = lam, self._row(coef)
        size = int(np.count_nonzero(self._active.signs))
        status, count = steps.advance(self.columns(), self._active, size, stop, knots, rows)
        return Stretch(
            knots[:count], rows[:count], status == steps.SATURATED, status == steps.STALLED
        )

    def _row(self, coef: Array) -> Array:
        return coef[self.indices] * self.problem.scales[self.indices]

    def columns(self) -> steps.Columns:
        problem, m, indices = self.problem, self.size, self.indices
        scales = problem.scales[indices]
        weights = problem.weights[indices] / scales
        return steps.Columns(
            gram=self._store.gram,
            covariances=self._covariances[indices],
            weights=weights,
            base=np.zeros(m) if problem.base is None else problem.base[indices] / scales,
            signed=problem.drops & (problem.positive | (weights > 0)),
            positive=problem.positive,
            y_norm=problem.y_norm,
            max_rank=self._rank(m),
            settled=self._settled,
        )

    def _signs(self, columns: steps.Columns, row: Array) -> Array:
        """The side of its bound on which each active covariance sits."""
        if self.problem.drops:
            return np.sign(row)
        signs = np.where(columns.covariances < self.gram @ row, -1.0, 1.0) * (row != 0)
        held = 0 * row if self.problem.held is None else self.problem.held[self.indices]
        return np.where(held != 0, held, signs)
