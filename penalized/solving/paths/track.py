"""A path on the penalty's scale, and the geometry of polylines."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from penalized_solvers.common import Entries, as_matrix, stack_rows
from penalized_solvers.homotopy.knots import true_knots

from ...arrays import Array, Indices
from ...check import Report

OUT_OF_TIME = "time_limit has passed."


def stopped(report: Report, why: str) -> Report:
    return dataclasses.replace(report, complete=False).noting(f"The path stops: {why}")


class Row(NamedTuple):
    """A solution without its zeros."""

    columns: Indices
    values: Array
    level: float

    @classmethod
    def of(cls, beta: Array, level: float) -> "Row":
        columns = (beta != 0).nonzero()[0]
        return cls(columns, beta[columns], level)


@dataclass(frozen=True)
class ScaledPath:
    """One sparse row of `betas` for each knot, in the order of travel.

    `flat_before` says that the first row also holds for every larger lam.
    """

    knots: Array
    betas: sparse.csr_array
    levels: Array
    report: Report
    exact: bool = True
    flat_before: bool = True
    engine: str = ""

    @classmethod
    def of(
        cls, knots: Any, points: Sequence[tuple[Array, float]], report: Report, exact: bool = True
    ) -> "ScaledPath":
        """From (beta, level) at each knot."""
        return cls.of_rows(knots, [Row.of(*at) for at in points], len(points[0][0]), report, exact)

    @classmethod
    def of_rows(
        cls, knots: Any, rows: Sequence[Row], p: int, report: Report, exact: bool
    ) -> "ScaledPath":
        columns, values, levels = zip(*rows, strict=True)
        parts = np.concatenate(values), np.concatenate(columns), np.cumsum([0, *map(len, columns)])
        betas = as_matrix(Entries(*parts), p)
        return cls(np.array(knots, float), betas, np.array(levels, float), report, exact, False)

    def row(self, k: int) -> Array:
        beta, span = np.zeros(self.betas.shape[1]), slice(*self.betas.indptr[k : k + 2])
        beta[self.betas.indices[span]] = self.betas.data[span]
        return beta

    def locate(self, value: float) -> tuple[int, float]:
        """The knot k and the share of the way to knot k + 1. At a jump, its first side."""
        sense = 1 if self.knots[-1] > self.knots[0] else -1
        k = int(np.searchsorted(sense * self.knots, sense * value))
        if k == 0 or k == len(self.knots) or self.knots[k] == value:
            return min(k, len(self.knots) - 1), 0.0
        return k - 1, float((value - self.knots[k - 1]) / (self.knots[k] - self.knots[k - 1]))

    def _locate_all(self, values: Array) -> tuple[Indices, Array]:
        """`locate`, for many values at once."""
        knots, sense = self.knots, 1 if self.knots[-1] > self.knots[0] else -1
        after = np.searchsorted(sense * knots, sense * values).clip(max=len(knots) - 1)
        inside = (after > 0) & (sense * knots[after] > sense * values)
        k = after - inside
        return k, np.divide(values - knots[k], knots[after] - knots[k], 0.0 * k, where=inside)

    def point(self, k: int, share: float) -> tuple[Array, float]:
        beta, level = self.row(k), self.levels[k] + 0.0
        if share == 0:
            return beta, level
        if share == 1:
            return self.point(k + 1, 0.0)
        return beta + share * (self.row(k + 1) - beta), level + share * (self.levels[k + 1] - level)

    def by(self, engine: str) -> "ScaledPath":
        """With the name of what found it, unless it has one."""
        return self if self.engine else dataclasses.replace(self, engine=engine)

    def stopped(self, why: str) -> "ScaledPath":
        return dataclasses.replace(self, report=stopped(self.report, why))

    def take(self, rows: np.ndarray) -> "ScaledPath":
        return dataclasses.replace(
            self, knots=self.knots[rows], betas=self.betas[rows], levels=self.levels[rows]
        )

    def straightened(self, units: Array, level_unit: float) -> "ScaledPath":
        """Without the points at which the path neither bends nor jumps."""
        rows = self.betas
        if self.levels.any():
            rows = sparse.hstack([rows, sparse.csr_array(self.levels[:, None])], format="csr")
            units = np.append(units, level_unit)
        keep = true_knots(self.knots, rows, units, self.flat_before)
        return self if keep.all() else self.take(np.flatnonzero(keep))

    def at(self, value: float) -> tuple[Array, float]:
        return self.point(*self.locate(value))

    def sampled(self, values: Array) -> "ScaledPath":
        """An exact path, read at the given values only."""
        k, share = self._locate_all(np.asarray(values))
        ahead = np.minimum(k + 1, len(self.knots) - 1)
        weights, starts = np.column_stack([1 - share, share]).ravel(), 2 * np.arange(len(k) + 1)
        mix = as_matrix(
            Entries(weights, np.column_stack([k, ahead]).ravel(), starts), len(self.knots)
        )
        betas = mix @ self.betas
        betas.eliminate_zeros()
        knots = np.array(values, dtype=float)
        return ScaledPath(knots, betas, mix @ self.levels, self.report, False, False, self.engine)

    def until(self, value: float) -> "ScaledPath":
        """The part of a path in lam down to `value`, with a last row there."""
        if value <= self.knots[-1]:
            return self
        above, last = (
            self.take(np.flatnonzero(self.knots > value)),
            ScaledPath.of([value], [self.at(value)], self.report),
        )
        return dataclasses.replace(join([above, last], self.report), flat_before=self.flat_before)

    def from_value(self, start: float) -> "ScaledPath":
        """The part of a path in lam at and below `start`, with a first row there."""
        rest = self.take(np.flatnonzero(self.knots < start))
        return join([ScaledPath.of([start], [self.at(start)], self.report), rest], self.report)


def join(tracks: list[ScaledPath], report: Report) -> ScaledPath:
    return ScaledPath(
        np.concatenate([track.knots for track in tracks]),
        stack_rows([track.betas for track in tracks]),
        np.concatenate([track.levels for track in tracks]),
        report,
        exact=all(track.exact for track in tracks),
        flat_before=False,
    )
