"""A piecewise-linear path of coefficients on the standardised scale, and how to read and cut it."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_solvers import deadlines
from penalized_solvers.common import Entries, UnsignedIndices, as_matrix, stack_rows
from penalized_solvers.homotopy.knots import true_knots

from ...arrays import Array, Indices
from ...check import Report
from ...check.derived import is_same_path
from ...check.extent import UNCHECKED, stopped
from ..run import optional

#: The entries of a block of dense rows.
_BLOCK_ENTRIES = 40_000


class Row(NamedTuple):
    """One solution, stored as its nonzero coefficients and its intercept."""

    #: These have the smallest integer type that fits, since a grid keeps all its rows to its end.
    columns: UnsignedIndices
    values: Array
    intercept: float

    @classmethod
    def of(cls, beta: Array, intercept: float) -> "Row":
        """Return the row for dense coefficients."""
        columns = (beta != 0).nonzero()[0]
        return cls(columns.astype(np.min_scalar_type(len(beta))), beta[columns], intercept)

    def dense(self, p: int) -> tuple[Array, float]:
        """Return all p coefficients, and the intercept."""
        beta = np.zeros(p)
        beta[self.columns] = self.values
        return beta, self.intercept


@dataclass(frozen=True)
class ScaledPath:
    """Solutions at a sequence of knots, on the scale on which the penalty sees them.

    Attributes
    ----------
    knots : the values of lam (falling) or of s (rising). A repeated value is a jump.
    betas, intercepts : a row of coefficients and an intercept for each knot.
    report : the checker's verdict. A candidate's is `UNCHECKED`, which is not ok.
    exact : whether the path is straight between its knots. If not, it is a grid.
    flat_before : whether the first row also holds for every larger lam.
    engine : the name of the algorithm that found it.
    """

    knots: Array
    betas: sparse.csr_array
    intercepts: Array
    report: Report = UNCHECKED
    exact: bool = True
    flat_before: bool = True
    engine: str = ""

    @classmethod
    def of(
        cls,
        knots: Sequence[float] | Array,
        points: Sequence[tuple[Array, float]],
        report: Report = UNCHECKED,
        exact: bool = True,
    ) -> "ScaledPath":
        """Make a path from the dense coefficients and the intercept at each knot."""
        return cls.of_rows(
            knots, [Row.of(*point) for point in points], len(points[0][0]), report, exact
        )

    @classmethod
    def of_rows(
        cls,
        knots: Sequence[float] | Array,
        rows: Sequence[Row],
        p: int,
        report: Report,
        exact: bool,
    ) -> "ScaledPath":
        """Make a path from a sparse row for each knot, with p columns in all."""
        columns, values, intercepts = zip(*rows, strict=True)
        indices, starts = np.concatenate(columns, dtype=int), np.cumsum([0, *map(len, columns)])
        betas = as_matrix(Entries(np.concatenate(values), indices, starts), p)
        return cls(
            np.array(knots, float),
            betas,
            np.array(intercepts, float),
            report,
            exact,
            flat_before=False,
        )

    def row(self, k: int) -> Array:
        """Return the coefficients at knot k as a dense vector."""
        beta = np.zeros(self.betas.shape[1])
        span = slice(*self.betas.indptr[k : k + 2])
        beta[self.betas.indices[span]] = self.betas.data[span]
        return beta

    def in_blocks(self, width: int = 0) -> Iterator[tuple[Array, Array]]:
        """Yield the dense coefficients and the intercepts of a few knots at a time.

        A block fits in the processor's cache, even if `width` numbers are made for each knot.
        """
        length = 1 + _BLOCK_ENTRIES // max(self.betas.shape[1], width)
        for start in range(0, len(self.knots), length):
            deadlines.check()
            rows = slice(start, start + length)
            yield self.betas[rows].toarray(), self.intercepts[rows]

    def locate(self, value: float) -> tuple[int, float]:
        """Return the knot k before `value`, and the fraction of the way from there to knot k + 1.

        At a jump, this is the side that the path reaches first.
        """
        sense = 1 if self.knots[-1] > self.knots[0] else -1
        k = int(np.searchsorted(sense * self.knots, sense * value))
        if k == 0 or k == len(self.knots) or self.knots[k] == value:
            return min(k, len(self.knots) - 1), 0.0
        return k - 1, float((value - self.knots[k - 1]) / (self.knots[k] - self.knots[k - 1]))

    def _locate_all(self, values: Array) -> tuple[Indices, Array]:
        """Do what `locate` does, for many values at once."""
        knots = self.knots
        sense = 1 if self.knots[-1] > self.knots[0] else -1
        next_knots = np.searchsorted(sense * knots, sense * values).clip(max=len(knots) - 1)
        is_between = (next_knots > 0) & (sense * knots[next_knots] > sense * values)
        k = next_knots - is_between
        return k, np.divide(
            values - knots[k], knots[next_knots] - knots[k], 0.0 * k, where=is_between
        )

    def point(self, k: int, fraction: float) -> tuple[Array, float]:
        """Return the coefficients and the intercept, `fraction` of the way from knot k to k + 1."""
        beta = self.row(k)
        intercept = self.intercepts[k] + 0.0  # This copies an array, and turns -0.0 into 0.0.
        if fraction == 0:
            return beta, intercept
        next_beta, next_intercept = self.point(k + 1, 0.0)
        if fraction == 1:
            return next_beta, next_intercept
        beta = beta + fraction * (next_beta - beta)
        return beta, intercept + fraction * (next_intercept - intercept)

    def at(self, value: float) -> tuple[Array, float]:
        """Return the coefficients and the intercept at a value of the path's parameter."""
        return self.point(*self.locate(value))

    def _with(self, **changes: object) -> "ScaledPath":
        """Return a shallow copy with some fields changed. A subclass keeps its own state."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **changes)
        return other

    def by(self, engine: str) -> "ScaledPath":
        """Return the path with the name of the engine that found it, unless it already has one."""
        return self if self.engine else self._with(engine=engine)

    def certified_by(self, report: Report) -> "ScaledPath":
        """Return the path with the checker's verdict on it."""
        return self._with(report=report)

    def stopped(self, why: str) -> "ScaledPath":
        """Return the path with a note in its report that says why it ends early."""
        return self._with(report=stopped(self.report, why))

    def take(self, rows: np.ndarray) -> "ScaledPath":
        """Return the path through the chosen knots only."""
        return self._with(
            knots=self.knots[rows], betas=self.betas[rows], intercepts=self.intercepts[rows]
        )

    def midpoints(self) -> "ScaledPath":
        """Return the solutions half way along each segment of an exact path."""
        knots, betas, intercepts = (
            (rows[:-1] + rows[1:]) / 2 for rows in (self.knots, self.betas, self.intercepts)
        )
        return self._with(knots=knots, betas=betas, intercepts=intercepts)

    def straightened(self, column_scales: Array, intercept_scale: float) -> "ScaledPath":
        """Return the same path without the knots at which it neither turns nor jumps.

        `column_scales` and `intercept_scale` put the coefficients and the intercept on one scale.
        """
        rows = self.betas
        if self.intercepts.any():
            intercepts = sparse.csr_array(self.intercepts.reshape(len(self.knots), -1))
            rows = sparse.hstack([rows, intercepts], format="csr")
            column_scales = np.append(column_scales, [intercept_scale] * intercepts.shape[1])
        with optional():  # If this fails, the path merely keeps some needless knots.
            is_knot = true_knots(self.knots, rows, column_scales, self.flat_before)
            if (
                is_knot.any()
                and not is_knot.all()
                and is_same_path(self.knots, rows, column_scales, is_knot)
            ):
                return self.take(np.flatnonzero(is_knot))
        return self

    def sampled(self, values: Array) -> "ScaledPath":
        """Return the grid of an exact path's solutions at the given values."""
        k, fraction = self._locate_all(np.asarray(values))
        neighbours = np.column_stack([k, np.minimum(k + 1, len(self.knots) - 1)]).ravel()
        weights = np.column_stack([1 - fraction, fraction]).ravel()
        interpolation = as_matrix(
            Entries(weights, neighbours, 2 * np.arange(len(k) + 1)), len(self.knots)
        )
        betas = interpolation @ self.betas
        betas.eliminate_zeros()
        knots = np.array(values, dtype=float)
        return ScaledPath(
            knots,
            betas,
            interpolation @ self.intercepts,
            self.report,
            exact=False,
            flat_before=False,
            engine=self.engine,
        )

    def until(self, value: float) -> "ScaledPath":
        """Return the part of a path in lam down to `value`, with a last knot there."""
        if value <= self.knots[-1]:
            return self
        upper_part = self.take(np.flatnonzero(self.knots > value))
        joined = join([upper_part, ScaledPath.of([value], [self.at(value)])], self.report)
        return dataclasses.replace(joined, flat_before=self.flat_before)

    def from_value(self, start: float) -> "ScaledPath":
        """Return the part of a path in lam at and below `start`, with a first knot there."""
        lower_part = self.take(np.flatnonzero(self.knots < start))
        return join([ScaledPath.of([start], [self.at(start)]), lower_part], self.report)


def join(parts: list[ScaledPath], report: Report) -> ScaledPath:
    """Return the path that runs through the parts in turn, with the verdict on the whole."""
    return ScaledPath(
        np.concatenate([part.knots for part in parts]),
        stack_rows([part.betas for part in parts]),
        np.concatenate([part.intercepts for part in parts]),
        report,
        exact=all(part.exact for part in parts),
        flat_before=False,
    )
