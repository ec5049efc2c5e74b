"""Carry a grid in lam on, until the best value is well inside it or the fit stops changing.

A score that has turned upward proves little: a column on another scale, or a smaller effect, may
enter far below. So what decides is how much of the loss on the rows is still to be removed.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from penalized_solvers.tolerances import NEGLIGIBLE, TIE

from ..arrays import Array
from ..errors import InputError, SolveError
from ..solving.drivers import Driver
from ..solving.paths.spacing import default_grid
from .scoring import training_losses
from .surface import Candidates, first_best, first_stage

#: Measures the candidates at some lams, and at any knots below the given lam.
Evaluate = Callable[[Array, float | None], Candidates]

#: The share of the best fit's loss that may be left to remove; and the same if the best is last.
_LEFT, _LEFT_AT_THE_EDGE = 2e-3, 1e-6
#: With more columns than rows, a fit whose loss has fallen to this share is nearing interpolation.
_NEARING = 0.5
#: Classes that can be separated have no best fit to reach. As in glmnet, the grid ends once this
#: share of the deviance is left.
_SEPARATED = 1e-3
#: Relative changes of the score: one that no longer matters, and one that is a clear rise.
_FLAT, _RISE = 2e-3, 2e-2
#: If the score at the top is within this share of the best, the empty model may be better.
_CLOSE = 0.1
#: Parts of the rows may take a step at a lam this many times smaller than the whole does.
_LAG = 3.0
#: A step of the grid over which the score changes by this share is cut into parts, if it is one of
#: the first few near the best.
_ROUGH, _PARTS, _MOST_REFINED = 1e-2, 5, 8
#: How many powers of ten a grid may gain at either end.
_MOST_DECADES = 40


def starting_grid(route: Driver, count: int) -> Array:
    """It starts just above the first knot, where rounding could let a variable in."""
    return default_grid(route.top() * (1 + TIE), route.data, count, 0.0, route.method)


class Reach:
    """Extends `candidates`. If an end is not reached, `short` says why."""

    def __init__(
        self, lams: Array, evaluate: Evaluate, score: Callable[[Candidates], Array], noisy: bool
    ) -> None:
        """`noisy` says that scores come from parts of the rows, whose paths start elsewhere."""
        self._evaluate, self._score, self._noisy = evaluate, score, noisy
        self._grid = lams
        self.candidates = evaluate(lams, np.inf)
        self.scores = score(self.candidates)
        self.short: dict[str, str] = {}

    def extend(self) -> None:
        if len(self._grid) > 1:
            self._upward()
            self._downward()

    def refine(self) -> None:
        """Where the score is steep or rough beside the best lams, try values in between."""
        lams, scores, least = self._lams, self.scores, self.scores.min()
        if not np.isfinite(least):
            return
        near, margin = np.flatnonzero(scores <= least + _RISE * abs(least)), _ROUGH * abs(least)
        steps = np.union1d(near[near > 0] - 1, near[near < len(lams) - 1])
        steps = steps[np.isfinite(scores[steps]) & np.isfinite(scores[steps + 1])]
        steps = steps[np.abs(scores[steps] - scores[steps + 1]) > margin][:_MOST_REFINED]
        if len(steps):
            between = np.geomspace(lams[steps], lams[steps + 1], _PARTS + 1, axis=1)[:, 1:-1]
            with suppress(SolveError):
                both = self.candidates + self._evaluate(between.ravel(), None)
                self._adopt(both.take(np.argsort(-both["lam"], kind="stable")))

    @property
    def _lams(self) -> Array:
        return self.candidates["lam"]

    @property
    def _route(self) -> Driver:
        return self.candidates.route

    def _score_at(self, lam: float) -> float:
        """The best over s, at the nearest lam that is no smaller."""
        nearest = self._lams[self._lams >= min(lam, self._lams[0])][-1]
        return float(self.scores[self._lams == nearest].min())

    def _steps(self, count: int) -> Array:
        return (self._grid[1] / self._grid[0]) ** np.arange(1, max(count, 1) + 1)

    def _adopt(self, candidates: Candidates) -> None:
        self.candidates, self.scores = candidates, self._score(candidates)

    def _upward(self) -> None:
        best, top = self.scores.min(), self._lams[0]
        if self._score_at(top) > (best + _CLOSE * abs(best) if self._noisy else best):
            return
        try:
            while self._lams[0] < top * 10.0**_MOST_DECADES:
                lams = self._lams[0] / self._steps(len(self._grid) // 3 + 2)[::-1]
                self._adopt(self._evaluate(lams, None) + self.candidates)
                here, near = self._score_at(lams[0]), self._score_at(lams[len(lams) // 2])
                if here == near or abs(here - near) <= _FLAT * abs(min(here, best)):
                    self._trim(top)
                    return
            self.short["largest"] = "the score is still changing"
        except (InputError, SolveError) as error:
            self.short["largest"] = str(error)

    def _trim(self, top: float) -> None:
        """Drop the new lams at which nothing changes any more."""
        lams = np.unique(self._lams[self._lams >= top])[::-1]
        scores = np.array([self._score_at(lam) for lam in lams])
        same = np.cumprod(np.isclose(scores, scores[0], rtol=NEGLIGIBLE, atol=0)).sum()
        self._adopt(self.candidates.take(np.flatnonzero(self._lams <= lams[same - 1])))

    def _downward(self) -> None:
        # Near interpolation each lam is dear, so wide data go on by small pieces at first.
        size, bottom, has_failed = len(self._grid), self._grid[-1], False
        count = max(size // (4 if self._is_wide else 2), 1)
        while self._lams[-1] > 0 and not self._is_far_enough():
            if bottom < self._grid[-1] / 10.0**_MOST_DECADES:
                self.short["smallest"] = "the fit is still changing"
                return
            lams = bottom * self._steps(count)
            try:
                self._adopt(self.candidates + self._evaluate(lams, self._lams[-1]))
            except (InputError, SolveError) as error:
                if has_failed or count == 1:
                    self.short["smallest"] = str(error)
                    return
                count, has_failed = max(count // 4, 1), True  # its upper part may be within reach
            else:
                bottom = lams[-1]
                if not has_failed and bottom < self._grid[-1] / 10:
                    count = max(size // 2, 1)

    @property
    def _is_wide(self) -> bool:
        data = self._route.data
        return len(data.y) <= data.X.shape[1] + data.intercept and not data.summary

    def _is_far_enough(self) -> bool:
        lams, data, least = self._lams, self._route.data, self.scores.min()
        last, earlier = self._score_at(lams[-1]), self._score_at(10 * lams[-1])
        if np.isinf(last):
            return True
        lower = [self._most_relaxed(factor * lams[-1]) for factor in (10, _LAG, 0)]
        points = [self.candidates.point(k) for k in (0, first_best(self.scores), *lower)]
        first, best, before, lately, now = training_losses(self._route, points)
        if abs(now) <= NEGLIGIBLE ** (1 if data.spread else 2) * abs(first):
            return True  # y is fitted exactly
        if data.family.has_classes and now <= _SEPARATED * first and self._limit is None:
            return True
        allowed = abs(best) * (_LEFT_AT_THE_EDGE if last == least else _LEFT)
        is_still = before - now <= allowed
        if self._is_wide and not is_still:
            overfits = now <= _NEARING * best and last > least + _RISE * abs(least)
            is_flat = now <= _NEARING * before and abs(last - earlier) <= _FLAT * abs(least)
            return bool(overfits or is_flat)
        if self._limit is None:
            return bool(is_still)
        # What is left of a smooth path shrinks with lam squared. One that jumps must have rested.
        return bool(max(now - self._limit, (lately - self._limit) / _LAG**2) <= allowed)

    def _most_relaxed(self, lam: float) -> int:
        """The last candidate that exists, at or above this lam."""
        rows = np.flatnonzero((self._lams >= lam) & (self.candidates["valid"] > 0))
        return int(rows[-1]) if len(rows) else 0

    @cached_property
    def _limit(self) -> float | None:
        """The loss on the rows at lam = 0, if there is a solution there."""
        # A user's loss goes down the grid, so that a path serves here if it serves the folds.
        lams = np.append(self._grid if self._route.data.spread else [], 0.0)
        try:
            end = first_stage(self._route).sweep(lams).point(len(lams) - 1, 0.0)
        except (InputError, SolveError):
            return None
        return float(training_losses(self._route, [end])[0])
