"""A lasso problem, and the LARS steps run on a working set of its columns.

With many columns, the whole Gram matrix would cost more than the path. So only the active columns
and some that are likely to enter are held, at unit norm. Their Gram matrix and the Cholesky factor
of the active ones are updated as the set changes. `screening` chooses the set.

For LARS, see Efron, Hastie, Johnstone and Tibshirani (2004), "Least angle regression".
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import deadlines
from ...common import WORK_PER_CALL, Array, Indices, Mask, Matrix, Stalled, dense_columns
from ...jit.compiling import allocation_free, kernel
from . import lars_steps

#: Buffers are made for at least this many columns, so that a short path never has to grow them.
_LEAST_CAPACITY = 360


@dataclass(frozen=True)
class LassoProblem:
    """Minimise  |y - X b|^2 / 2 + lam * sum(weights * |b|) + ridge / 2 * |b|^2.

    With `positive`, b >= 0. Without `drops`, a coefficient passes through zero instead of leaving
    the active set, which is least angle regression. In that case the bound on each correlation may
    have a constant part, `base`, and `held` may give signs (else 0) for columns that are at their
    bounds from the start. VISA's stages use these two.
    """

    X: Matrix
    y: Array
    norms: Array  #: The norms of the columns of X.
    weights: Array  #: A weight of 0 leaves a coefficient unpenalised, and inf excludes it.
    ridge: float = 0.0
    positive: bool = False
    drops: bool = True
    base: Array | None = None
    held: Array | None = None

    @cached_property
    def usable(self) -> Indices:
        """The columns that may enter: those that are not zero and have a finite weight."""
        return ((self.norms > 0) & np.isfinite(self.weights)).nonzero()[0]

    @cached_property
    def scales(self) -> Array:
        """The column norms, counting the extra rows that the ridge term stands for."""
        return np.sqrt(np.where(self.norms > 0, self.norms**2 + self.ridge, 1.0))

    @cached_property
    def y_norm(self) -> float:
        """The largest that a correlation can be at unit column norm.

        A strong ridge term lowers it.
        """
        return float(np.sqrt(self.y @ self.y) * (self.norms / self.scales).max())


class Segments(NamedTuple):
    """Consecutive knots, and their coefficients on the working set at unit column norm.

    `saturated` says that the path ends here, since a column must enter but depends on the active
    ones. `stalled` says that rounding errors prevent it from going on.
    """

    knots: Array
    rows: Array
    saturated: bool
    stalled: bool

    def error(self) -> Stalled:
        """Return the error that says where the steps stalled."""
        return Stalled(f"the active columns are nearly dependent at lam={self.knots[-1]:.6g}")


class _ColumnBuffers(NamedTuple):
    """Buffers in which a column keeps its vector and its Gram entries for as long as it stays."""

    indices: Indices
    vectors: Array  #: A row for each column, at unit norm.
    gram: Array


@allocation_free
def _swap(buffers: _ColumnBuffers, m: int, a: int, b: int) -> None:
    """Exchange columns a and b, among the first m."""
    indices, vectors, gram = buffers
    indices[a], indices[b] = indices[b], indices[a]
    for i in range(vectors.shape[1]):
        vectors[a, i], vectors[b, i] = vectors[b, i], vectors[a, i]
    for i in range(m):
        gram[a, i], gram[b, i] = gram[b, i], gram[a, i]
    for i in range(m):
        gram[i, a], gram[i, b] = gram[i, b], gram[i, a]


@allocation_free
def _bring_forward(buffers: _ColumnBuffers, origins: Indices, marked: Mask) -> int:
    """Put the marked columns first, and count them. `origins` tracks where each was at first."""
    front = 0
    back = len(origins) - 1
    while front <= back:
        if marked[origins[front]]:
            front += 1
        elif not marked[origins[back]]:
            back -= 1
        else:
            _swap(buffers, len(origins), front, back)
            origins[front], origins[back] = origins[back], origins[front]
    return front


@kernel
def _regroup(
    buffers: _ColumnBuffers, active: lars_steps.ActiveFactor, chosen: Mask
) -> tuple[int, int]:
    """Put the active columns first and the other chosen ones next.

    Returns the number of active columns, and the number of columns kept in all.
    """
    m = len(active.signs)
    signs = active.signs.copy()
    origins = np.arange(m)
    places = np.empty(m, np.int64)
    kept = _bring_forward(buffers, origins, (signs != 0) | chosen[buffers.indices[:m]])
    k = _bring_forward(buffers, origins[:kept], signs != 0)
    for i in range(m):
        places[origins[i]] = i
        active.signs[i] = signs[origins[i]]
    for i in range(k):
        active.members[i] = places[active.members[i]]
    return k, kept


@kernel
def _mirror(gram: Array, first: int, m: int) -> None:
    """Complete a Gram matrix by symmetry, given its rows from `first` on."""
    for a in range(first):
        for b in range(first, m):
            gram[a, b] = gram[np.uint64(b), a]
    for b in range(first, m):
        gram[b, b] = 1.0


class WorkingSet:
    """Some columns at unit norm, with a Gram matrix and a factor that are reused as they change."""

    def __init__(self, problem: LassoProblem) -> None:
        self.problem = problem
        self.size = 0
        self._first_inactive = 0
        self._buffers = _ColumnBuffers(
            np.empty(0, np.int64), np.empty((0, len(problem.y))), np.empty((0, 0))
        )
        self._active = self.new_active_factor()
        self._correlations = np.empty(len(problem.norms))

    @property
    def indices(self) -> Indices:
        return self._buffers.indices[: self.size]

    @property
    def X(self) -> Array:
        return self._buffers.vectors[: self.size].T

    @property
    def gram(self) -> Array:
        return self._buffers.gram[: self.size, : self.size]

    def set_columns(self, wanted: Indices) -> None:
        """Make the working set the `wanted` columns, together with all the active ones."""
        problem = self.problem
        chosen = np.zeros(len(self.problem.norms), dtype=bool)
        chosen[wanted] = True
        if self.size:
            self._first_inactive, self.size = _regroup(self._buffers, self._active, chosen)
            chosen[self.indices] = False
        added = chosen.nonzero()[0]
        first = self.size
        m = self.size + len(added)
        self._reserve(m)
        indices, vectors, gram = self._buffers
        indices[first:m] = added
        self.size = m
        new_vectors = vectors[first:m]
        np.divide(dense_columns(problem.X, added).T, problem.scales[added, None], out=new_vectors)
        np.matmul(new_vectors, self.X, out=gram[first:m, :m])
        _mirror(gram, first, m)
        self._correlations[added] = new_vectors @ problem.y
        signs = np.zeros(m)
        signs[: self._first_inactive] = self._active.signs[: self._first_inactive]
        self._active = self._active._replace(signs=signs)

    def _reserve(self, m: int) -> None:
        """Grow the buffers if they cannot hold m columns."""
        old_buffers = self._buffers
        active = self._active
        size = self.size
        k = self._first_inactive
        if m <= len(old_buffers.indices):
            return
        holds_all = m == len(self.problem.usable) and size == 0
        capacity = m if holds_all else min(max(2 * m, _LEAST_CAPACITY), len(self.problem.norms))
        arrays = np.empty((capacity, len(self.problem.y))), np.empty((capacity, capacity))
        self._buffers = new_buffers = _ColumnBuffers(np.empty(capacity, np.int64), *arrays)
        self._active = grown_factor = self.new_active_factor()._replace(signs=active.signs)
        if size:
            new_buffers.indices[:size] = old_buffers.indices[:size]
            new_buffers.vectors[:size] = old_buffers.vectors[:size]
            new_buffers.gram[:size, :size] = old_buffers.gram[:size, :size]
            grown_factor.members[:k] = active.members[:k]
            grown_factor.solved[:, :k] = active.solved[:, :k]
            grown_factor.factor[:k, :k] = active.factor[:k, :k]

    def _rank(self, m: int) -> int:
        """Return the most columns, out of m, that can be linearly independent."""
        return m if self.problem.ridge > 0 else min(m, len(self.problem.y))

    def new_active_factor(self) -> lars_steps.ActiveFactor:
        """Return an empty active set, with space for as many columns as can be independent."""
        capacity = self._rank(len(self._buffers.indices)) + 1
        buffers = np.empty((capacity, capacity)), np.empty((2, capacity))
        return lars_steps.ActiveFactor(np.empty(capacity, np.int64), np.zeros(self.size), *buffers)

    def set_weights(self, weights: Array) -> None:
        """Change the weights, take in all the columns that they allow, and empty the active set."""
        self.problem = replace(self.problem, weights=weights)
        self._active.signs[:] = 0.0
        self.set_columns(self.problem.usable)

    def set_active_set(self, coef: Array) -> None:
        """Make the active set that of the solution `coef`."""
        reduced = self.gram_problem()
        row = self._scaled_row(coef)
        signs = self._signs(reduced, row)
        # Each new column takes O(size^2) work, so a large active set is built up in slices.
        per_call = 1 + WORK_PER_CALL // (1 + self.size**2)
        if self.size > per_call:
            entering = np.flatnonzero((signs != self._active.signs) & (row != 0))
            for count in range(per_call, len(entering), per_call):
                partial_signs = signs * (row != 0)
                partial_signs[entering[count:]] = 0.0
                lars_steps.rebuild_active_set(reduced, self._active, partial_signs, row)
                deadlines.check()
        lars_steps.rebuild_active_set(reduced, self._active, signs, row)

    def trace(self, lam: float, coef: Array, stop: float, limit: int) -> Segments:
        """Trace up to `limit` knots after the point (lam, coef), which becomes the first row.

        The active set must be that point's: from `set_active_set`, or from the end of the last
        trace.
        """
        knots = np.empty(limit + 1)
        rows = np.empty((limit + 1, self.size))
        knots[0] = lam
        rows[0] = self._scaled_row(coef)
        arguments = self.gram_problem(), self._active, stop, knots, rows, np.array([1, 0])
        status, count = lars_steps.advance(*arguments, float(WORK_PER_CALL))
        while status == lars_steps.PAUSED:
            deadlines.check()
            status, count = lars_steps.advance(*arguments, float(WORK_PER_CALL))
        return Segments(
            knots[:count],
            rows[:count],
            status == lars_steps.SATURATED,
            status == lars_steps.STALLED,
        )

    def _scaled_row(self, coef: Array) -> Array:
        """Return the working set's coefficients, for columns of unit norm."""
        return coef[self.indices] * self.problem.scales[self.indices]

    def gram_problem(self) -> lars_steps.GramProblem:
        """Return the problem on the working set, in the form that `lars_steps` takes."""
        problem = self.problem
        m = self.size
        indices = self.indices
        scales = problem.scales[indices]
        weights = problem.weights[indices] / scales
        return lars_steps.GramProblem(
            gram=self._buffers.gram,
            correlations=self._correlations[indices],
            weights=weights,
            base=np.zeros(m) if problem.base is None else problem.base[indices] / scales,
            signed=problem.drops & (problem.positive | (weights > 0)),
            positive=problem.positive,
            y_norm=problem.y_norm,
            max_rank=self._rank(m),
            first_inactive=self._first_inactive,
        )

    def _signs(self, reduced: lars_steps.GramProblem, row: Array) -> Array:
        """Return the sign of each active column's correlation, and 0 for the other columns."""
        if self.problem.drops:
            return np.sign(row)
        signs = np.where(reduced.correlations < self.gram @ row, -1.0, 1.0) * (row != 0)
        held = 0 * row if self.problem.held is None else self.problem.held[self.indices]
        return np.where(held != 0, held, signs)
