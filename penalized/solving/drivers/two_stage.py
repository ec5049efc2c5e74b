"""What the drivers of two-parameter methods share.

Such a method first selects columns at lam, with the lasso or the Dantzig selector. A second
parameter s then undoes some of the shrinkage. Its path runs in s, at a fixed lam. A `ratio` is
s / lam, and stage k of a method covers the ratios from k - 1 to k.
"""

from abc import abstractmethod
from functools import cached_property
from typing import TypeVar

import numpy as np

from penalized_problems.core import Refit, Staged
from penalized_solvers.common import UNLIMITED, Budget
from penalized_solvers.tolerances import TIE_TOL

from ...arrays import Array, PathArrays
from ...check import Report
from ...errors import InputError, SolveError
from ..paths import ScaledPath
from ..points.candidates import Iterate
from .base import Driver, tracing

_Kind = TypeVar("_Kind", Staged, Refit)


class TwoStageDriver(Driver[_Kind]):
    """The driver of a method that selects at lam, and then relaxes the shrinkage as s rises."""

    @cached_property
    def selector(self) -> Driver:
        """The driver of the method that selects."""
        return self.driver_of(self.method.selector(self.data.p))

    @abstractmethod
    def from_selection(
        self,
        lam: float,
        selection: Iterate,
        report: Report,
        ratios: Array | None,
        require_every_point: bool,
        budget: Budget = UNLIMITED,
    ) -> ScaledPath:
        """Return the path in s from one of the selector's solutions, whose certificate is `report`.

        Where it is not piecewise linear, it is a grid that includes s = ratios * lam. If
        `require_every_point` is False, it may end early, with a note.
        """

    def _lam_max(self) -> float:
        return self.selector.lam_max()

    def path_in_s(self, lam: float, ratios: Array | None, budget: Budget = UNLIMITED) -> ScaledPath:
        """Return the path in s, or, given `ratios`, its values at s = ratios * lam."""
        with tracing(budget.deadline):
            selector_path = self.selector.solve_grid_fastest(np.array([lam]))
            require_every_point = ratios is not None
            selection = selector_path.point(0, 0.0)
            path = self.from_selection(
                lam, selection, selector_path.report, ratios, require_every_point, budget
            )
        if ratios is None:
            return path
        if path.exact and lam * ratios.max() <= path.knots[-1]:
            return path.sampled(lam * ratios)
        places = places_on(path, lam * ratios)
        located = [(s, place) for s, place in zip(lam * ratios, places, strict=True) if place]
        if not located or (None in places and not budget.timed_out):
            raise SolveError(path.report.notes[-1])
        points = [path.point(*place) for _, place in located]
        return ScaledPath.of([s for s, _ in located], points, path.report, exact=False)

    def with_anchors(
        self, lam: float, rows: PathArrays, anchors: Array, between: bool
    ) -> tuple[PathArrays, bool]:
        """Return a foreign path's rows in order of s, with a row at each value in `anchors`.

        If `between` is True, a missing row is interpolated between its neighbours. Otherwise it is
        solved for. The second result says whether the segments between rows are to be checked.
        """
        stages = self.method.stages
        order = np.argsort(rows.knots, kind="stable")
        if rows.knots.max() > stages * lam * (1 + TIE_TOL):
            raise InputError(f"s must be between 0 and {stages} * lam for {self.method}")
        between = between and len(order) > 1
        if between and rows.knots.min() > 0:
            raise InputError("a path in s must start at s = 0, or pass between=False")
        knots = rows.knots[order]
        has_intercepts = rows.intercepts is not None
        p = self.data.p
        shape: tuple[int, ...] = self.data.features.shape[1:]
        intercepts = np.zeros((len(order), *shape)) if rows.intercepts is None else rows.intercepts
        # Each row of the table holds the coefficients and then the intercepts.
        table = np.column_stack([rows.betas, intercepts])[order]
        for anchor in anchors:
            if not np.isclose(knots, anchor, rtol=TIE_TOL, atol=0).any():
                k = int(np.searchsorted(knots, anchor))
                if between and k < len(knots):
                    fraction = (anchor - knots[k - 1]) / (knots[k] - knots[k - 1])
                    row = table[k - 1] + fraction * (table[k] - table[k - 1])
                else:
                    solution = self.point(lam, anchor)
                    row = np.append(solution.beta, solution.intercept + np.zeros(shape))
                knots = np.insert(knots, k, anchor)
                table = np.insert(table, k, row, axis=0)
        given_intercepts = table[:, p:].reshape(-1, *shape) if has_intercepts else None
        return PathArrays(knots, table[:, :p], given_intercepts), between


def places_on(path: ScaledPath, values: Array) -> list[tuple[int, float] | None]:
    """Locate each value of s on a path, as `ScaledPath.locate` does. None if it is not there."""
    slack = TIE_TOL * values.max()
    if path.exact:
        return [path.locate(s) if s <= path.knots[-1] + slack else None for s in values]
    gaps = np.abs(path.knots[:, None] - values)
    return [(int(column.argmin()), 0.0) if column.min() <= slack else None for column in gaps.T]
