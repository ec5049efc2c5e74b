"""A lasso problem, and the compiled steps run on some of its columns."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common import Array, Indices, Matrix, Stalled, dense_columns
from ..compiling import kernel
from . import steps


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
        return np.flatnonzero((self.norms > 0) & np.isfinite(self.weights))

    @cached_property
    def scales(self) -> Array:
        """Column norms, counting the rows that the ridge term stands for."""
        return np.sqrt(np.where(self.norms > 0, self.norms**2 + self.ridge, 1.0))

    @cached_property
    def y_norm(self) -> float:
        """The size of a covariance at unit column norm, which a strong ridge term lowers."""
        return float(np.linalg.norm(self.y) * (self.norms / self.scales).max())


class Stretch(NamedTuple):
    """Some knots and their rows, at unit column norm on the working set."""

    knots: Array
    rows: Array
    saturated: bool


@kernel
def _gather(
    columns: Array, gram: Array, kept: Indices, new_columns: Array, new_gram: Array
) -> None:
    for a in range(len(kept)):
        column, row = columns[kept[a]], gram[kept[a]]
        for i in range(len(column)):
            new_columns[a, i] = column[i]
        for b in range(len(kept)):
            new_gram[a, b] = row[np.uint64(kept[b])]


class WorkingSet:
    """Some columns at unit norm, with a Gram matrix that is reused as they change."""

    def __init__(self, problem: LassoProblem) -> None:
        self.problem = problem
        self.indices = np.empty(0, dtype=np.int64)
        self.X: Array = np.empty((0, len(problem.y))).T
        self.gram: Array = np.empty((0, 0))
        self._active: steps.Active | None = None
        self._settled = 0
        self._buffers = [np.empty(0), np.empty(0)]

    def become(self, wanted: Indices, resume: bool = False) -> None:
        """With `resume`, the next trace goes on from the last one's end, with its factor."""
        chosen = np.zeros(len(self.problem.norms), dtype=bool)
        chosen[wanted] = True
        first = self._members() if resume else np.empty(0, np.int64)
        chosen[self.indices[first]] = False
        kept = np.append(first, np.flatnonzero(chosen[self.indices]))
        chosen[self.indices] = False
        added = np.flatnonzero(chosen)
        k, m = len(kept), len(kept) + len(added)
        X, gram = self._spare_buffers(m)
        _gather(self.X.T, self.gram, kept, X, gram)
        X = X.T
        np.divide(dense_columns(self.problem.X, added), self.problem.scales[added], out=X[:, k:])
        np.matmul(X[:, k:].T, X, out=gram[k:])
        gram[:k, k:] = gram[k:, :k].T
        np.fill_diagonal(gram, 1.0)
        self._active = self._renumbered(first, m) if resume else None
        self.indices, self.X, self.gram = np.append(self.indices[kept], added), X, gram
        self._settled = len(first)

    def _spare_buffers(self, m: int) -> tuple[Array, Array]:
        """Two pieces of memory take turns, since fresh pages cost as much as filling them."""
        n = len(self.X)
        self._buffers.reverse()
        if len(self._buffers[0]) < m * (m + n):
            self._buffers[0] = np.empty(m * (m + n) * (1 + (m < len(self.problem.usable))))
        return self._buffers[0][: m * n].reshape(m, n), self._buffers[0][
            m * n : m * (m + n)
        ].reshape(m, m)

    def _members(self) -> Indices:
        assert self._active is not None
        return self._active.members[: np.count_nonzero(self._active.signs)].copy()

    def _renumbered(self, members: Indices, m: int) -> steps.Active:
        """The active set, once its members have moved to the front."""
        assert self._active is not None
        old, k = self._active, len(members)
        active = old._replace(signs=np.zeros(m))
        if len(old.members) <= self._rank(m):
            active = self.empty_active(m)
            active.factor[:k, :k], active.solved[:, :k] = old.factor[:k, :k], old.solved[:, :k]
        active.members[:k], active.signs[:k] = np.arange(k), old.signs[members]
        return active

    def _rank(self, m: int) -> int:
        return m if self.problem.ridge > 0 else min(m, len(self.problem.y))

    def empty_active(self, m: int) -> steps.Active:
        room = self._rank(2 * m if m < len(self.problem.usable) else m) + 1
        buffers = np.empty((room, room)), np.empty((2, room))
        return steps.Active(np.empty(room, np.int64), np.zeros(m), *buffers)

    def trace(self, lam: float, coef: Array, stop: float, limit: int) -> Stretch:
        """Up to `limit` knots after the point (lam, coef), which is itself the first row."""
        columns, m = self.columns(), len(self.indices)
        knots, rows = np.empty(limit + 1), np.empty((limit + 1, m))
        knots[0], rows[0] = lam, coef[self.indices] * self.problem.scales[self.indices]
        size, self._settled = self._settled, 0
        if size == 0 or self._active is None:
            self._active = self.empty_active(m)
            size = steps.factorise(columns, self._active, self._signs(columns, rows[0]), rows[0])
        status, count = steps.advance(columns, self._active, size, stop, knots, rows)
        if status == steps.STALLED:
            raise Stalled(f"the active columns are nearly dependent at lam={knots[count - 1]:.6g}")
        return Stretch(knots[:count], rows[:count], status == steps.SATURATED)

    def columns(self) -> steps.Columns:
        problem, m = self.problem, len(self.indices)
        scales = problem.scales[self.indices]
        weights = problem.weights[self.indices] / scales
        return steps.Columns(
            gram=self.gram,
            covariances=problem.y @ self.X,
            weights=weights,
            base=np.zeros(m) if problem.base is None else problem.base[self.indices] / scales,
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
