"""What methods with a selection and a second parameter share."""

from abc import abstractmethod
from functools import cached_property
from typing import TypeVar

import numpy as np

from penalized_problems.core import Refit, Staged
from penalized_solvers.common import UNLIMITED, Budget
from penalized_solvers.tolerances import TIE

from ...arrays import Array
from ...check import Report
from ...errors import InputError, SolveError
from ..paths import ScaledPath
from ..points.separation import Iterate
from .base import Driver, Rows

_Kind = TypeVar("_Kind", Staged, Refit)


class TwoStageDriver(Driver[_Kind]):
    @cached_property
    def selector(self) -> Driver:
        return self.to(self.method.selector(self.data.p))

    @abstractmethod
    def from_selection(
        self,
        lam: float,
        first: Iterate,
        report: Report,
        shares: Array | None,
        strict: bool,
        budget: Budget = UNLIMITED,
    ) -> ScaledPath:
        """The path in s from one of the selector's solutions, whose certificate is `report`.

        Where it is not piecewise linear, it is a grid that includes s = shares * lam. Unless
        `strict`, it may end early, with a note.
        """

    def top(self) -> float:
        return self.selector.top()

    def in_s(self, lam: float, shares: Array | None, budget: Budget = UNLIMITED) -> ScaledPath:
        """The path in s, or its values at s = shares * lam."""
        selected, strict = self.selector.sweep(np.array([lam])), shares is not None
        track = self.from_selection(
            lam, selected.point(0, 0.0), selected.report, shares, strict, budget
        )
        if shares is None:
            return track
        places = places_on(track, lam * shares)
        found = [(s, place) for s, place in zip(lam * shares, places, strict=True) if place]
        if not found or (None in places and not budget.is_late):
            raise SolveError(track.report.notes[-1])
        points = [track.point(*place) for _, place in found]
        return ScaledPath.of([s for s, _ in found], points, track.report, False)

    def with_anchors(
        self, lam: float, rows: Rows, anchors: Array, between: bool
    ) -> tuple[Rows, bool]:
        """The rows in order of s, with one at each anchor: read off the path, or solved for."""
        stages, order = self.method.stages, np.argsort(rows[0], kind="stable")
        if rows[0].max() > stages * lam * (1 + TIE):
            raise InputError(f"s must be between 0 and {stages} * lam for {self.method}")
        between = between and len(order) > 1
        if between and rows[0].min() > 0:
            raise InputError("a path in s must start at s = 0, or pass between=False")
        knots, known = rows[0][order], rows[2] is not None
        p = self.data.p
        shape: tuple[int, ...] = self.data.features.shape[1:]
        levels = np.zeros((len(order), *shape)) if rows[2] is None else rows[2]
        table = np.column_stack([rows[1], levels])[order]
        for anchor in anchors:
            if not np.isclose(knots, anchor, rtol=TIE, atol=0).any():
                k = int(np.searchsorted(knots, anchor))
                if between and k < len(knots):
                    share = (anchor - knots[k - 1]) / (knots[k] - knots[k - 1])
                    row = table[k - 1] + share * (table[k] - table[k - 1])
                else:
                    solution = self.point(lam, anchor)
                    row = np.append(solution.beta, solution.level + np.zeros(shape))
                knots, table = np.insert(knots, k, anchor), np.insert(table, k, row, axis=0)
        return (knots, table[:, :p], table[:, p:].reshape(-1, *shape) if known else None), between


def places_on(track: ScaledPath, values: Array) -> list[tuple[int, float] | None]:
    """Where each value of s lies on a track, or None if the track does not hold it."""
    slack = TIE * values.max()
    if track.exact:
        return [track.locate(s) if s <= track.knots[-1] + slack else None for s in values]
    gaps = np.abs(track.knots[:, None] - values)
    return [(int(column.argmin()), 0.0) if column.min() <= slack else None for column in gaps.T]
