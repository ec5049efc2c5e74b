"""Extend a geometric grid of lam until the best value is well inside it, or the fit converges.

A score that has started to rise proves little: a column on another scale, or a smaller effect, may
enter at a far smaller lam. So the grid goes on down until little of the training loss is left to
remove. This is a heuristic, and not a published algorithm. docs/tuning.md lists its stopping rules.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from penalized_solvers.tolerances import NEGLIGIBLE, TIE_TOL

from ..arrays import Array
from ..errors import InputError, SolveError
from ..solving.drivers import Driver
from ..solving.paths.spacing import default_grid
from .losses import training_losses
from .surface import Candidates, first_best, first_stage

#: A function that measures the candidates at some lams, and at any knots below its second argument.
Evaluate = Callable[[Array, float | None], Candidates]

#: The grid ends when smaller lams could lower the training loss by at most this fraction of the
#: best candidate's. The second value applies if the best candidate is the last.
_REMAINING_LOSS, _REMAINING_LOSS_AT_EDGE = 2e-3, 1e-6
#: With more columns than rows, a fit whose loss has fallen to this fraction is near interpolation.
_NEAR_INTERPOLATION = 0.5
#: With separable classes the likelihood has no maximum. As in glmnet, the grid then ends once this
#: fraction of the deviance is left.
_SEPARATED = 1e-3
#: The score counts as flat if its relative change is below this.
_FLAT = 2e-3
#: The score has clearly risen if its relative change is above this.
_RISE = 2e-2
#: If the largest lam scores within this fraction of the best, the empty model may be better.
_CLOSE = 0.1
#: A fold's path may jump at a lam this many times smaller than the whole data's path does.
_JUMP_RATIO = 3.0
#: A step of the grid is refined if the score changes over it by more than this fraction.
_STEEP = 1e-2
#: The number of parts into which such a step is cut.
_PARTS = 5
#: At most this many steps are cut.
_MOST_REFINED = 8
#: How many powers of ten a grid may gain at either end.
_MOST_DECADES = 40


def starting_grid(driver: Driver, count: int) -> Array:
    """Return `count` falling lams. The first is just above lam_max, so that nothing is active."""
    return default_grid(driver.lam_max() * (1 + TIE_TOL), driver.data, count, 0.0, driver.method)


class GridExtension:
    """A scored grid that can be extended. The results are `candidates` and their `scores`.

    If extending fails at the "largest" or the "smallest" end, `open_ends` has the reason.
    """

    def __init__(
        self,
        lams: Array,
        evaluate: Evaluate,
        score: Callable[[Candidates], Array],
        from_folds: bool,
    ) -> None:
        """Score the lams. `from_folds` says that the scores come from resampling, and are noisy."""
        self._evaluate, self._score, self._from_folds = evaluate, score, from_folds
        self._grid = lams
        self.candidates = evaluate(lams, np.inf)
        self.scores = score(self.candidates)
        self.open_ends: dict[str, str] = {}

    def extend(self) -> None:
        """Extend the grid at both ends, at its own spacing."""
        if len(self._grid) > 1:
            self._extend_up()
            self._extend_down()

    def refine(self) -> None:
        """Where the score is steep beside the best lams, try values in between."""
        lams = self._lams
        scores = self.scores
        best_score = self.scores.min()
        if not np.isfinite(best_score):
            return
        near_best = np.flatnonzero(scores <= best_score + _RISE * abs(best_score))
        margin = _STEEP * abs(best_score)
        steps = np.union1d(near_best[near_best > 0] - 1, near_best[near_best < len(lams) - 1])
        steps = steps[np.isfinite(scores[steps]) & np.isfinite(scores[steps + 1])]
        steps = steps[np.abs(scores[steps] - scores[steps + 1]) > margin][:_MOST_REFINED]
        if len(steps):
            between = np.geomspace(lams[steps], lams[steps + 1], _PARTS + 1, axis=1)[:, 1:-1]
            with suppress(SolveError):
                merged = self.candidates + self._evaluate(between.ravel(), None)
                self._rescore(merged.take(np.argsort(-merged["lam"], kind="stable")))

    @property
    def _lams(self) -> Array:
        return self.candidates["lam"]

    @property
    def _driver(self) -> Driver:
        return self.candidates.driver

    def _score_at(self, lam: float) -> float:
        """Return the best score over s, at the nearest lam on the grid that is no smaller."""
        nearest = self._lams[self._lams >= min(lam, self._lams[0])][-1]
        return float(self.scores[self._lams == nearest].min())

    def _steps(self, count: int) -> Array:
        """Return the first `count` powers of the grid's ratio, which is below one."""
        return (self._grid[1] / self._grid[0]) ** np.arange(1, max(count, 1) + 1)

    def _rescore(self, candidates: Candidates) -> None:
        self.candidates, self.scores = candidates, self._score(candidates)

    def _extend_up(self) -> None:
        """If the largest lam scores nearly best, add larger ones until the score is flat."""
        best = self.scores.min()
        top = self._lams[0]
        if self._score_at(top) > (best + _CLOSE * abs(best) if self._from_folds else best):
            return
        try:
            while self._lams[0] < top * 10.0**_MOST_DECADES:
                lams = self._lams[0] / self._steps(len(self._grid) // 3 + 2)[::-1]
                self._rescore(self._evaluate(lams, None) + self.candidates)
                top_score = self._score_at(lams[0])
                middle_score = self._score_at(lams[len(lams) // 2])
                allowed = _FLAT * abs(min(top_score, best))
                if top_score == middle_score or abs(top_score - middle_score) <= allowed:
                    self._trim(top)
                    return
            self.open_ends["largest"] = "the score is still changing"
        except (InputError, SolveError) as error:
            self.open_ends["largest"] = str(error)

    def _trim(self, top: float) -> None:
        """Drop the lams above `top` at which the score no longer changes."""
        lams = np.unique(self._lams[self._lams >= top])[::-1]
        scores = np.array([self._score_at(lam) for lam in lams])
        n_equal = np.cumprod(np.isclose(scores, scores[0], rtol=NEGLIGIBLE, atol=0)).sum()
        self._rescore(self.candidates.take(np.flatnonzero(self._lams <= lams[n_equal - 1])))

    def _extend_down(self) -> None:
        """Add smaller lams until a stopping rule holds, or the problem cannot be solved."""
        # Solving is slow near interpolation, so for wide data the first extensions are short.
        size = len(self._grid)
        bottom = self._grid[-1]
        has_failed = False
        count = max(size // (4 if self._is_wide else 2), 1)
        while self._lams[-1] > 0 and not self._is_far_enough():
            if bottom < self._grid[-1] / 10.0**_MOST_DECADES:
                self.open_ends["smallest"] = "the fit is still changing"
                return
            lams = bottom * self._steps(count)
            try:
                self._rescore(self.candidates + self._evaluate(lams, self._lams[-1]))
            except (InputError, SolveError) as error:
                if has_failed or count == 1:
                    self.open_ends["smallest"] = str(error)
                    return
                count, has_failed = max(count // 4, 1), True  # A shorter extension may work.
            else:
                bottom = lams[-1]
                if not has_failed and bottom < self._grid[-1] / 10:
                    count = max(size // 2, 1)

    @property
    def _is_wide(self) -> bool:
        """Whether there are no more rows than parameters, so that y can be interpolated."""
        data = self._driver.data
        return data.n <= data.X.shape[1] + data.intercept and not data.summary

    def _is_far_enough(self) -> bool:
        """Return whether no smaller lam is likely to score better."""
        lams = self._lams
        data = self._driver.data
        best_score = self.scores.min()
        last_score = self._score_at(lams[-1])
        earlier_score = self._score_at(10 * lams[-1])
        if np.isinf(last_score):
            return True
        low_positions = [self._last_above(factor * lams[-1]) for factor in (10, _JUMP_RATIO, 0)]
        points = [self.candidates.point(k) for k in (0, first_best(self.scores), *low_positions)]
        # The training losses are taken at the largest lam, at the best lam, and at 10,
        # `_JUMP_RATIO` and 1 times the smallest lam.
        loss_first, loss_best, loss_before, loss_recently, loss_last = training_losses(
            self._driver, points
        )
        if abs(loss_last) <= NEGLIGIBLE ** (1 if data.fit_scale else 2) * abs(loss_first):
            return True  # The fit of y is exact.
        if (
            data.family.has_classes
            and loss_last <= _SEPARATED * loss_first
            and self._unpenalised_loss is None
        ):
            return True
        fraction = _REMAINING_LOSS_AT_EDGE if last_score == best_score else _REMAINING_LOSS
        allowed = fraction * abs(loss_best)
        has_converged = loss_before - loss_last <= allowed
        if self._is_wide and not has_converged:
            has_risen = last_score > best_score + _RISE * abs(best_score)
            overfits = has_risen and loss_last <= _NEAR_INTERPOLATION * loss_best
            is_falling = loss_last <= _NEAR_INTERPOLATION * loss_before
            is_flat = is_falling and abs(last_score - earlier_score) <= _FLAT * abs(best_score)
            return bool(overfits or is_flat)
        if self._unpenalised_loss is None:
            return bool(has_converged)
        # On a smooth path, the loss above that at lam = 0 shrinks as lam squared, so it can be
        # predicted from a larger lam. Requiring the prediction to be small too keeps the grid
        # going on a path that jumps, until its last jump lies well above the end of the grid.
        remaining = loss_last - self._unpenalised_loss
        predicted = (loss_recently - self._unpenalised_loss) / _JUMP_RATIO**2
        return bool(max(remaining, predicted) <= allowed)

    def _last_above(self, lam: float) -> int:
        """Return the position of the last valid candidate at or above this lam."""
        rows = np.flatnonzero((self._lams >= lam) & (self.candidates["valid"] > 0))
        return int(rows[-1]) if len(rows) else 0

    @cached_property
    def _unpenalised_loss(self) -> float | None:
        """The training loss at lam = 0, or None if there is no solution there."""
        # A user's loss is solved down the whole grid, so that the same engine runs as in the folds.
        lams = np.append(self._grid if self._driver.data.fit_scale else [], 0.0)
        try:
            end = first_stage(self._driver).solve_grid_fastest(lams).point(len(lams) - 1, 0.0)
        except (InputError, SolveError):
            return None
        return float(training_losses(self._driver, [end])[0])
