"""Projected Newton for group norms and concave penalties with bounds,  lower <= b <= upper.

    minimise  loss(X b + intercept) + sum_k P_k(|b_k|) + ridge / 2 * |b|^2   within the bounds.

Each iteration takes two steps, and each has a line search on the true objective.

1. A proximal gradient step, with a concave P replaced by its tangent. It decides which blocks are
   nonzero and which coefficients are at a bound.
2. A Newton step in the free coefficients F, on which the objective is smooth. It solves

       (X_F' W X_F + ridge I + the Hessian of the penalty) step = -gradient_F,

   with the intercept as one more column of X_F, and is then projected onto the bounds.

See Bertsekas (1982), "Projected Newton methods for optimization problems with simple constraints",
and Bareilles, Iutzeler and Malick (2023), "Newton acceleration on manifolds identified by proximal
gradient methods". For a plain l1 penalty, `boxed` is faster.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ...common import Array, Indices, Mask, Stalled
from ...tolerances import INTERCEPT_TOL, KKT_TOL, RANK_TOL, SUM_NOISE
from ..proximal_newton import Callback, entering_blocks, line_search, minimise
from .problem import LossCurvature, Penalty, SmoothLoss

#: The factor by which a line search shortens a step.
_SHRINK = 0.5
#: This many halvings of the interval from 0 to 1 reach the precision of a float.
_BISECTIONS = 53


class _Iterate(NamedTuple):
    beta: Array
    intercept: float
    eta: Array
    objective: float


class _BlockDerivatives(NamedTuple):
    """`descent` is minus the gradient of the smooth part, and `slopes` are each block's P'."""

    curvature: LossCurvature
    descent: Array
    slopes: Array
    norms: Array


class ProjectedNewton:
    """Holds a solution within the bounds, and solves for the next penalty by a warm start."""

    def __init__(
        self, loss: SmoothLoss, lower: Array, upper: Array, beta: Array, intercept: float
    ) -> None:
        self.loss, self.lower, self.upper = loss, lower, upper
        self.beta = beta.clip(lower, upper)
        self.intercept = intercept

    def solve(
        self, penalty: Penalty, callback: Callback[float] | None = None, step_ratio: float = 0.0
    ) -> None:
        """Move to the solution for this penalty. `step_ratio` is accepted and not used."""
        problem = _Problem(self.loss, penalty, self.lower, self.upper)
        allowed = np.isfinite(penalty.slopes(self.beta))[penalty.blocks]
        start = problem.evaluate(self.beta * allowed, self.intercept)
        self.beta, self.intercept = problem.coefficients(minimise(problem, start, callback)[0])


class _Problem:
    """The `NewtonProblem` for one penalty."""

    def __init__(self, loss: SmoothLoss, penalty: Penalty, lower: Array, upper: Array) -> None:
        self.loss = loss
        self.penalty = penalty
        self.lower = lower
        self.upper = upper
        self.blocks = penalty.blocks

    def _sums(self, values: Array) -> Array:
        return np.bincount(self.blocks, values, len(self.penalty.weights)).astype(float)

    def _norms(self, values: Array) -> Array:
        return np.sqrt(self._sums(values * values))

    def _columns(self, columns: Indices) -> Array:
        part = self.loss.X[:, columns]
        return part.toarray() if sparse.issparse(part) else part

    def evaluate(self, beta: Array, intercept: float) -> _Iterate:
        loss, penalty = self.loss, self.penalty
        eta = loss.X @ beta + intercept + loss.offset
        if penalty.concave_parts is not None:
            return _Iterate(beta, intercept, eta, loss.value(eta) + penalty.concave_value(beta))
        norms = self._norms(beta)
        cost = penalty.weights[norms > 0] @ norms[norms > 0] + penalty.ridge / 2 * (beta @ beta)
        return _Iterate(beta, intercept, eta, loss.value(eta) + float(cost))

    def coefficients(self, iterate: _Iterate) -> tuple[Array, float]:
        return iterate.beta, iterate.intercept

    def differentiate(self, iterate: _Iterate) -> tuple[_Iterate, _BlockDerivatives]:
        curvature = self.loss.curvature(iterate.eta)
        beta = iterate.beta
        descent = curvature.residuals @ self.loss.X - self.penalty.ridge * beta
        return iterate, _BlockDerivatives(
            curvature, descent, self.penalty.slopes(beta), self._norms(beta)
        )

    def _projected_descent(self, beta: Array, derivatives: _BlockDerivatives) -> Array:
        """Return the negative projected gradient, which is 0 where a bound blocks the descent.

        It includes the penalty's gradient on the active blocks.
        """
        _, descent, slopes, norms = derivatives
        factors = np.divide(slopes, norms, out=np.zeros(len(norms)), where=norms > 0)
        descent = descent - factors[self.blocks] * beta
        return np.where(np.where(descent > 0, beta >= self.upper, beta <= self.lower), 0.0, descent)

    def is_stationary(self, point: tuple[_Iterate, _BlockDerivatives]) -> bool:
        iterate, derivatives = point
        curvature, _, slopes, norms = derivatives
        descent = np.abs(self._projected_descent(iterate.beta, derivatives))
        excess = (descent - self.loss.noise - KKT_TOL * slopes[self.blocks]).clip(0)
        intercept_scale = self.loss.intercept_scale + np.abs(curvature.residuals).sum()
        return bool(
            (self._norms(excess) <= np.where(norms > 0, 0.0, slopes)).all()
            and abs(curvature.residuals.sum()) <= INTERCEPT_TOL * intercept_scale
        )

    def step(
        self, iterate: _Iterate, point: tuple[_Iterate, _BlockDerivatives], iteration: int
    ) -> _Iterate:
        after_gradient_step = self._proximal_gradient_step(*point)
        after_newton_step = self._newton_step(*self.differentiate(after_gradient_step or iterate))
        if (accepted := after_newton_step or after_gradient_step) is None:
            raise Stalled("no step lowers the objective")
        return accepted

    def _rounding_scale(self, iterate: _Iterate) -> float:
        return float(self.loss.gradient_scales @ np.abs(iterate.eta))

    def _proximal_gradient_step(
        self, iterate: _Iterate, derivatives: _BlockDerivatives
    ) -> _Iterate | None:
        """Step in the active blocks, and in the inactive ones with the largest violations."""
        curvature, descent, slopes, norms = derivatives
        violations = self._norms(self._projected_descent(iterate.beta, derivatives)) - slopes
        violators = np.flatnonzero((norms == 0) & (violations > 0))
        is_moving = norms > 0
        is_moving[entering_blocks(violators, violations[violators], int(is_moving.sum()))] = True
        columns = np.flatnonzero(is_moving[self.blocks])
        diagonal = np.zeros(len(descent))
        diagonal[columns] = curvature.diagonal @ self._columns(columns) ** 2 + self.penalty.ridge
        # The trace of a block's Hessian bounds its largest eigenvalue.
        traces = self._sums(diagonal)
        steps = 1 / np.where(traces > 0, traces, 1.0)

        def trial(length: float) -> _Iterate:
            target = iterate.beta + (length * steps * is_moving)[self.blocks] * descent
            thresholds = np.where(is_moving, length * steps * slopes, 0.0)
            return self.evaluate(self._proximal_point(target, thresholds), iterate.intercept)

        return line_search(trial, iterate.objective, lambda: self._rounding_scale(iterate), _SHRINK)

    def _proximal_point(self, target: Array, thresholds: Array) -> Array:
        """Minimise  |b - target|^2 / 2 + sum_k thresholds_k |b_k|  within the bounds.

        Each block is  clip(theta * target),  where theta = |b_k| / (|b_k| + threshold_k).
        """
        lower, upper = self.lower, self.upper
        # A bound at zero clips for every theta. If no other bound does, theta has a closed form.
        cone_part = target * (np.where(target > 0, upper, lower) != 0)
        norms = self._norms(cone_part)
        thetas = (norms - thresholds).clip(0) / np.where(norms > 0, norms, 1.0)
        point = thetas[self.blocks] * cone_part
        is_clipped = self._sums(1.0 * ((point < lower) | (point > upper))) > 0
        if not is_clipped.any():
            return point
        low = np.zeros(len(thetas))
        high = np.ones(len(thetas))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            norms = self._norms((middle[self.blocks] * target).clip(lower, upper))
            is_low = norms * (1 - middle) >= thresholds * middle
            low = np.where(is_low, middle, low)
            high = np.where(is_low, high, middle)
        clipped = (high[self.blocks] * target).clip(lower, upper)
        return np.where(is_clipped[self.blocks], clipped, point)

    def _newton_step(self, iterate: _Iterate, derivatives: _BlockDerivatives) -> _Iterate | None:
        """Step in the intercept, and in the active blocks' entries that are off their bounds."""
        beta = iterate.beta
        curvature = derivatives.curvature
        is_active = (derivatives.norms > 0)[self.blocks]
        free = np.flatnonzero(is_active & (beta > self.lower) & (beta < self.upper))
        n_intercepts = int(self.loss.has_intercept)
        if not len(free) + n_intercepts:
            return None
        X = np.column_stack([self._columns(free), np.ones((len(iterate.eta), n_intercepts))])
        descent = np.append(
            self._projected_descent(beta, derivatives)[free],
            [curvature.residuals.sum()] * n_intercepts,
        )
        convex, concave = (
            np.pad(part, (0, n_intercepts))
            for part in self._penalty_hessians(beta, derivatives, free)
        )
        hessian = X.T @ curvature.times(X) + convex
        direction = _solve_positive(hessian + concave, descent) if concave.any() else None
        # Where the concave part makes the Hessian indefinite, the step is that of the tangent.
        drops_concavity = direction is None and bool(concave.any())
        direction = _solve_positive(hessian, descent) if direction is None else direction
        if direction is None:
            return None
        step = np.zeros(len(beta))
        step[free] = direction[: len(free)]
        intercept_step = float(direction[len(free) :].sum())

        def trial(length: float) -> _Iterate:
            moved = beta + length * step
            # A penalised block that would pass through zero stops there, since its norm has a kink.
            has_turned: Mask = (self._sums(moved * beta) < 0) & (derivatives.slopes > 0)
            moved = np.where(has_turned[self.blocks], 0.0, moved).clip(self.lower, self.upper)
            return self.evaluate(moved, iterate.intercept + length * intercept_step)

        return line_search(
            trial,
            iterate.objective,
            lambda: self._rounding_scale(iterate),
            _SHRINK,
            drops_concavity,
        )

    def _penalty_hessians(
        self, beta: Array, derivatives: _BlockDerivatives, free: Indices
    ) -> tuple[Array, Array]:
        """Return the convex and the concave part of the penalty's Hessian in the free columns."""
        blocks = self.blocks[free]
        identity = np.eye(len(free))
        norms = derivatives.norms[blocks]
        radial = np.outer(beta[free] / norms, beta[free] / norms)
        tangential = (identity - radial) * (blocks[:, None] == blocks)
        convex = derivatives.slopes[blocks] / norms * tangential + self.penalty.ridge * identity
        if self.penalty.concave_parts is None:
            return convex, 0 * identity
        return convex, self.penalty.second_derivatives(beta, blocks) * radial


def _solve_positive(hessian: Array, descent: Array) -> Array | None:
    """Solve the Newton equations with slight damping, or return None if they are indefinite."""
    diagonal = np.abs(np.diag(hessian))
    damping = np.diag(RANK_TOL * diagonal + SUM_NOISE * (diagonal == 0))
    with suppress(linalg.LinAlgError):
        factor = linalg.cho_factor(hessian + damping, check_finite=False)
        return linalg.cho_solve(factor, descent, check_finite=False)
    return None
