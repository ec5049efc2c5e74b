"""A proximal Newton method that solves all the lams of a grid together, in few passes.

    minimise  loss(b) + lam * sum(weights * |b|) + sum(ridges(lam) * b^2) / 2

It is for data that are costly to read. One pass gives the loss and its gradient at a trial point
for every lam, and the Hessian at a few of those points, the anchors. The Hessian H at any other
point is interpolated between anchors. A step solves, with c the correlations at b,

    minimise  (x - b)'H (x - b) / 2 - c'(x - b) + the penalty of x,

and is shortened until the objective does not rise. H only sets the rate of convergence. See Lee,
Sun and Saunders (2014), "Proximal Newton-type methods for minimizing composite functions".

The last variable is the intercept. An "error" is a violation of the KKT conditions, relative to the
correlation's bound.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import deadlines
from ...common import Array, Indices, Mask, Stalled
from ...tolerances import MATRIX_KKT_TOL, SUM_NOISE
from ..elastic_net import ElasticNetPenalty
from .losses import GramLoss
from .solver import LassoGrid

#: The steps are solved to MATRIX_KKT_TOL, so they make progress at any error above this.
_TOLERANCE = 2 * MATRIX_KKT_TOL
_MOST_PASSES = 80
#: The number of anchors at first. It doubles whenever the iteration is slow.
_ANCHORS = 5
#: The anchors' Hessians have at most this many entries together, unless there is only one.
_MOST_ENTRIES = 4_000_000
#: The Hessians are formed again after a step that moves the linear predictor by this much, as a
#: root mean square, or after one near the solution that leaves this fraction of the error.
_LONG_STEP, _SLOW = 0.1, 0.2
#: A step that is rejected is cut to this fraction.
_BACKTRACK = 0.25
#: Below this error, the change of the objective may be lost in rounding. So a step is then also
#: accepted if it lowers the error.
_NEAR = 1e-4


class LossSums(NamedTuple):
    """The loss and the correlations at each point, and the Hessian at each anchor."""

    losses: Array
    correlations: Array
    hessians: Array


#: Makes one pass. It takes the points as rows, and the positions of the anchors among them.
Pass = Callable[[Array, Indices], LossSums]


class _Hessians:
    """Interpolates the Hessian linearly in a point's distance from the start."""

    def __init__(self, start: Array, hessian: Array) -> None:
        self._start = start
        self._metric = hessian / hessian[-1, -1]
        self._distances, self._hessians = np.zeros(1), hessian[None]

    def lengths(self, steps: Array) -> Array:
        """Return the root mean square change of the linear predictor in each step."""
        return np.sqrt(np.abs(np.vecdot(steps @ self._metric, steps)))

    def replace(self, anchors: Array, hessians: Array) -> None:
        """Take new anchors, and keep of the old ones only the start."""
        distances = np.append(0.0, self.lengths(anchors - self._start))
        self._distances, order = np.unique(distances, return_index=True)
        self._hessians = np.concatenate([self._hessians[:1], hessians])[order]

    def at(self, point: Array) -> Array:
        distance = self.lengths(point - self._start)
        count = len(self._distances)
        below, fraction = divmod(float(np.interp(distance, self._distances, range(count))), 1)
        nearer, further = self._hessians[int(below)], self._hessians[min(int(below) + 1, count - 1)]
        return nearer + fraction * (further - nearer)

    def choose_anchors(self, points: Array, count: int) -> Indices:
        """Return the positions of at most `count` points, at about evenly spaced distances."""
        if len(points) <= count:
            return np.arange(len(points))
        distances = self.lengths(points - self._start)
        targets = np.linspace(distances.max(), distances.min(), count + 1)[:-1]
        return np.unique(np.abs(distances - targets[:, None]).argmin(axis=1))


@dataclasses.dataclass
class FewPassesGrid:
    """The problem at each of the positive `lams`. The errors are measured as in `LassoGrid`."""

    penalty: ElasticNetPenalty
    floors: Array
    lams: Array

    def solve(self, one_pass: Pass, start: Array, guesses: Array | None = None) -> Array:
        """Return a solution for each lam, as rows. Each is a point at which a pass was made.

        The first pass tries the `guesses`, and keeps those that are better than `start`.
        """
        count = len(self.lams)
        everything = np.arange(len(self.lams))
        most_anchors = max(_MOST_ENTRIES // len(start) ** 2, 1)
        first = one_pass(start[None], np.zeros(1, np.int64))
        hessians = _Hessians(start, first.hessians[0])
        anchor_count = _ANCHORS
        points, correlations = np.tile(start, (count, 1)), np.tile(first.correlations, (count, 1))
        objectives = first.losses + self._penalties(everything, points)
        errors = self._errors(everything, points, correlations)
        trials = points.copy() if guesses is None else guesses.copy()
        needs_step = np.full(count, guesses is None)
        needs_hessians = True
        for passes in range(_MOST_PASSES):
            if not len(unsolved := np.flatnonzero(errors > _TOLERANCE)):
                return points
            for k in unsolved[needs_step[unsolved]]:
                trials[k] = self._step(k, points[k], correlations[k], hessians.at(points[k]))
            tried = trials[unsolved]
            is_long = hessians.lengths(tried - points[unsolved]) > _LONG_STEP
            anchors = np.empty(0, np.int64)
            if needs_hessians or is_long.any():
                anchors = hessians.choose_anchors(tried, min(anchor_count, most_anchors))
            sums = one_pass(tried, anchors)
            new_objectives = sums.losses + self._penalties(unsolved, tried)
            new_errors = self._errors(unsolved, tried, sums.correlations)
            accepted = _is_better(
                objectives[unsolved], errors[unsolved], new_objectives, new_errors
            )
            if (is_kept := accepted[anchors]).any():
                hessians.replace(tried[anchors[is_kept]], sums.hessians[is_kept])
            is_quick = new_errors <= np.maximum(_SLOW * errors[unsolved], _TOLERANCE)
            needs_hessians = not (is_quick | (is_long & (errors[unsolved] > _LONG_STEP))).all()
            anchor_count *= 2 if needs_hessians else 1
            # A guess need not lie in a direction of descent, so it is dropped and not shortened.
            needs_step[unsolved] = accepted | (passes == 0 and guesses is not None)
            moved = unsolved[accepted]
            points[moved], correlations[moved] = tried[accepted], sums.correlations[accepted]
            objectives[moved], errors[moved] = new_objectives[accepted], new_errors[accepted]
            trials = points + _BACKTRACK * (trials - points)
        raise Stalled(f"Newton's method does not converge in {_MOST_PASSES} passes")

    def _penalties(self, which: Indices, points: Array) -> Array:
        lams = self.lams[which]
        weights = np.nan_to_num(self.penalty.weights, posinf=0.0)
        ridges = self.penalty.ridges_at(lams, np.arange(len(weights)))
        return lams * (np.abs(points) @ weights) + np.vecdot(ridges * points, points) / 2

    def _errors(self, which: Indices, points: Array, correlations: Array) -> Array:
        """Return each point's largest KKT violation, relative to its correlation's bound."""
        penalty, lams = self.penalty, self.lams[which]
        free = np.flatnonzero(np.isfinite(penalty.weights))
        points = points[:, free]
        bounds = lams[:, None] * penalty.weights[free]
        smooth = correlations[:, free] - penalty.ridges_at(lams, free) * points
        excess = np.where(penalty.positive & (bounds > 0), smooth, np.abs(smooth)) - bounds
        violations = np.where(points == 0, excess, np.abs(smooth - np.sign(points) * bounds))
        return (violations / (bounds + self.floors[free])).max(axis=1, initial=0.0)

    def _step(self, k: int, point: Array, correlations: Array, hessian: Array) -> Array:
        """Return the solution of the quadratic model at a point."""
        lam = self.lams[k : k + 1]
        zeros = np.zeros(len(point))
        ridges = self.penalty.ridges_at(float(lam[0]), np.arange(len(point)))
        model = GramLoss(hessian + np.diag(ridges), correlations + hessian @ point)
        lasso = dataclasses.replace(self.penalty, ridges=zeros, ridge_slopes=zeros)

        def solved_from(start: Array) -> Array:
            grid = LassoGrid(model, lasso, self.floors, start, float(lam[0]))
            while not (solutions := grid.advance(lam)):
                deadlines.check()
            return solutions[0]

        try:
            return solved_from(point)
        except Stalled:  # The active set is too far from the new one. The homotopy from 0 is safe.
            return solved_from(zeros)


def _is_better(objectives: Array, errors: Array, new_objectives: Array, new_errors: Array) -> Mask:
    """Return which steps to accept. Near a solution, rounding hides the fall of the objective.

    So a step from there is also accepted if it lowers the KKT violation.
    """
    is_lower = new_objectives <= objectives + SUM_NOISE * np.abs(objectives)
    return np.isfinite(new_errors) & (is_lower | ((errors < _NEAR) & (new_errors < errors)))
