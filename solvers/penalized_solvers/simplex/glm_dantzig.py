"""The Dantzig selector of a GLM, by an active-set SQP method with a null-space step.

    minimise  |b|_1      subject to  |X'(y - mu(b))| <= bounds

The problem is that of James and Radchenko (2009). Its constraints are not convex, so the result is
a stationary point. It need not be a vertex, in which case their iteration of reweighted LPs cycles,
and this method takes over.

The working set has the free (nonzero) coefficients and the tight constraints. Each iteration takes
a normal step, which restores the tight constraints, and a Newton step on the reduced Hessian of the
Lagrangian, in their null space. A coefficient that reaches zero or a constraint that becomes tight
ends the step and changes the working set, as does a multiplier of the wrong sign. Violated
constraints carry an exact l1 penalty, so the start need not be feasible. See Nocedal and Wright,
chapter 18.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .. import deadlines
from ..common import Array, Indices, Stalled, dense_columns
from ..newton.descent import SmoothLoss
from ..tolerances import BOUNDARY, POLISH_TOL, RANK_TOL, SLOPE_STEP, TINY

#: The largest change of the linear predictor in one step, within which the curvature changes
#: little.
_TRUST_RADIUS = 1.0
#: When steps change the linear predictor by less than this, the multipliers are trusted.
_SHORT_STEP = 1e-2
#: The method has converged on its working set once a step is shorter than this.
_CONVERGED_STEP = 100 * POLISH_TOL
#: The method takes at most _LEAST_STEPS, plus _STEPS_PER_COLUMN for each nonzero of the start.
_STEPS_PER_COLUMN, _LEAST_STEPS = 10, 100
#: The exact penalty starts at this multiple of the largest multiplier, and grows by this factor
#: whenever it proves too low.
_PENALTY_GROWTH = 4.0


class _WorkingSetBasis(NamedTuple):
    """The working set, with the columns B of its free coefficients and E of its tight constraints.

    Columns have unit norm. An intercept is a last free coefficient and a last tight constraint.
    """

    free: Indices
    tight: Indices
    B: Array
    E: Array
    #: The Jacobian of the tight constraints is (Y R)'. Z is a basis of its null space.
    Y: Array
    R: Array
    Z: Array


class DantzigActiveSet:
    """The state of the method, from `start` = (beta, intercept).

    `norms` are the columns' norms, with 0 for a column that is left out. `sides` has the sign of
    each constraint that is tight at first, and 0 for the others.
    """

    def __init__(
        self,
        loss: SmoothLoss,
        norms: Array,
        bounds: Array,
        start: tuple[Array, float],
        sides: Array,
    ) -> None:
        self.loss = loss
        self.is_usable = norms > 0
        self.norms = np.where(self.is_usable, norms, 1.0)
        self.bounds = np.where(self.is_usable, bounds / self.norms, np.inf)
        beta, self.intercept = start
        self.beta = beta * self.norms
        self.signs = np.sign(self.beta)
        self.sides = sides.copy()
        self.penalty = 0.0
        #: The next normal step must be shorter than this, or restoration is making no progress.
        self.longest_normal_step = np.inf

    def solve(self) -> tuple[Array, float]:
        """Return beta and the intercept at a stationary point, or raise Stalled."""
        for _ in range(_LEAST_STEPS + _STEPS_PER_COLUMN * np.count_nonzero(self.beta)):
            self._evaluate()
            if self._step():
                return self.beta / self.norms, self.intercept
        raise Stalled("the active set does not converge")

    def _evaluate(self) -> None:
        """Compute the residuals, the correlations and the violated constraints at this point."""
        loss = self.loss
        self.eta = loss.X @ (self.beta / self.norms) + self.intercept + loss.offset
        self.curvature = loss.curvature(self.eta)
        self.residuals = self.curvature.residuals
        self.correlations = self._correlate(self.residuals)
        if not np.isfinite(self.correlations).all():
            raise Stalled("the mean overflows")
        excess = np.abs(self.correlations) - self.bounds * (1 + BOUNDARY) - loss.noise / self.norms
        self.violated = np.sign(self.correlations) * ((excess > 0) & (self.sides == 0))

    def _correlate(self, rows: Array) -> Array:
        """Return the products of these vectors with the columns of X at unit norm."""
        return rows @ self.loss.X / self.norms

    def _columns(self, columns: Indices) -> Array:
        """Return these columns at unit norm, followed by a column of ones for an intercept."""
        block = np.ones((len(self.loss.y), len(columns) + self.loss.has_intercept))
        block[:, : len(columns)] = dense_columns(self.loss.X, columns) / self.norms[columns]
        return block

    def _working_set(self) -> _WorkingSetBasis:
        """Factorise the Jacobian, dropping tight constraints that depend on the others."""
        deadlines.check()
        free, tight = np.flatnonzero(self.signs), np.flatnonzero(self.sides)
        B, E = self._columns(free), self._columns(tight)
        jacobian = B.T @ self.curvature.times(E)
        Q, R = linalg.qr(jacobian, check_finite=False)
        pivots = np.abs(np.diag(R))
        rank = E.shape[1]
        if len(pivots) == rank and pivots.min(initial=np.inf) > RANK_TOL * pivots.max(initial=0.0):
            return _WorkingSetBasis(free, tight, B, E, Q[:, :rank], R[:rank], Q[:, rank:])
        if len(tight) == 0:
            raise Stalled("the likelihood is flat")
        dependence = linalg.svd(jacobian)[2][-1, : len(tight)]
        self.sides[tight[np.abs(dependence).argmax()]] = 0.0
        return self._working_set()

    def _step(self) -> bool:
        """Take one iteration, and return whether the point is stationary and feasible."""
        working = self._working_set()
        constraint_residuals = self.residuals @ working.E
        constraint_residuals[: len(working.tight)] -= (
            self.sides[working.tight] * self.bounds[working.tight]
        )
        normal_step = working.Y @ linalg.solve_triangular(
            working.R, constraint_residuals, trans="T", check_finite=False
        )
        normal_length = _largest(working.B @ normal_step)
        if normal_length > _SHORT_STEP:
            self._restore(working, normal_step, normal_length)
            return False
        self.longest_normal_step = np.inf
        tangential, multipliers, combination = self._tangential_step(working)
        tangential_length = _largest(working.B @ tangential)
        self._move(working, normal_step)
        error = tangential_length + normal_length
        if tangential_length <= _SHORT_STEP and self._release(
            working, multipliers, combination, error
        ):
            working = self._working_set()
            tangential = self._tangential_step(working)[0]
        elif error <= _CONVERGED_STEP:
            self.penalty *= _PENALTY_GROWTH
            return not self.violated.any()
        self._step_to_first_block(working, tangential)
        return False

    def _restore(self, working: _WorkingSetBasis, normal_step: Array, distance: float) -> None:
        """Take a normal step within the trust radius, or else release a constraint.

        Nonlinear constraints may have no common point. If the steps do not shrink, the one with the
        largest multiplier in the least-norm problem is released.
        """
        if distance < self.longest_normal_step or len(working.tight) == 0:
            self._move(working, normal_step * min(1.0, _TRUST_RADIUS / distance))
            self.longest_normal_step = max(distance / 2, distance - _TRUST_RADIUS / 4)
            return
        multipliers = linalg.solve_triangular(
            working.R, normal_step @ working.Y, check_finite=False
        )
        self.sides[working.tight[np.abs(multipliers[: len(working.tight)]).argmax()]] = 0.0
        self.longest_normal_step = np.inf

    def _tangential_step(self, working: _WorkingSetBasis) -> tuple[Array, Array, Array]:
        """Return the null-space step, the multipliers u, and E u plus the penalty's terms."""
        gradient = np.zeros(working.B.shape[1])
        gradient[: len(working.free)] = self.signs[working.free] / self.norms[working.free]

        def multipliers() -> Array:
            return linalg.solve_triangular(working.R, gradient @ working.Y, check_finite=False)

        combination = np.zeros(len(working.B))
        if self.violated.any():
            least_penalty = 1 / (self.curvature.diagonal.mean() * self.norms[self.is_usable].max())
            self.penalty = self.penalty or _PENALTY_GROWTH * max(
                _largest(multipliers()), least_penalty
            )
            combination += self.loss.X @ (self.penalty * self.violated / self.norms)
            gradient -= self.curvature.times(combination) @ working.B
        u = multipliers()
        combination += working.E @ u
        if working.Z.shape[1] == 0:
            return 0 * gradient, u, combination
        eta_change = working.B @ working.Z
        # Negative eigenvalues are replaced by their absolute values, to get a descent direction.
        reduced_hessian = eta_change.T @ self._hessian_derivative(combination, eta_change)
        eigenvalues, eigenvectors = np.linalg.eigh(reduced_hessian)
        floor = np.sqrt(RANK_TOL) * _largest(self.curvature.times(combination)) + TINY**0.25
        coordinates = gradient @ working.Z @ eigenvectors / (np.abs(eigenvalues) + floor)
        return -working.Z @ (eigenvectors @ coordinates), u, combination

    def _hessian_derivative(self, direction: Array, eta_change: Array) -> Array:
        """Return the derivative of the loss's Hessian in a direction, times `eta_change`."""
        step = SLOPE_STEP / (_largest(direction) or 1.0)
        at_plus, at_minus = (self.loss.curvature(self.eta + t * direction) for t in (step, -step))
        return (at_plus.times(eta_change) - at_minus.times(eta_change)) / (2 * step)

    def _release(
        self, working: _WorkingSetBasis, multipliers: Array, combination: Array, error: float
    ) -> bool:
        """Free the coefficient or release the constraint that gains most, and say whether any did.

        A gain counts only if it exceeds `error`, the uncertainty of the multipliers.
        """
        reduced_costs = self._correlate(self.curvature.times(combination)) * self.norms
        gains = np.where(self.is_usable & (self.signs == 0), np.abs(reduced_costs) - 1, 0.0)
        tight = working.tight
        scale = _largest(multipliers) or 1.0
        signed_multipliers = self.sides[tight] * multipliers[: len(tight)]
        wrong_signs = np.where(self.bounds[tight] > 0, -signed_multipliers / scale, 0.0)
        best_gain = max(gains.max(), wrong_signs.max(initial=0.0))
        if best_gain <= BOUNDARY + error:
            return False
        if best_gain == gains.max():
            self.signs[gains.argmax()] = np.sign(reduced_costs[gains.argmax()])
        else:
            self.sides[tight[wrong_signs.argmax()]] = 0.0
        return True

    def _step_to_first_block(self, working: _WorkingSetBasis, step: Array) -> None:
        """Go along a step until a coefficient reaches zero or a constraint becomes tight."""
        eta_change = working.B @ step
        free = working.free
        if not eta_change.any():
            return
        rates = -self._correlate(self.curvature.times(eta_change))
        limits = np.where(self.violated != 0, self.violated, np.sign(rates))
        nearing = self.is_usable & (self.sides == 0) & (rates != 0) & (self.violated * rates <= 0)
        to_bound, to_zero = np.full((2, len(rates)), np.inf)
        slack = limits[nearing] * self.bounds[nearing] - self.correlations[nearing]
        to_bound[nearing] = slack / rates[nearing]
        shrinking = np.flatnonzero(self.signs[free] * step[: len(free)] < 0)
        to_zero[free[shrinking]] = -self.beta[free[shrinking]] / step[shrinking]
        length = min(1.0, _TRUST_RADIUS / _largest(eta_change), to_bound.min(), to_zero.min())
        self._move(working, max(length, 0.0) * step)
        if length == to_zero.min():
            self.beta[to_zero.argmin()] = self.signs[to_zero.argmin()] = 0.0
        elif length == to_bound.min():
            self.sides[to_bound.argmin()] = limits[to_bound.argmin()]

    def _move(self, working: _WorkingSetBasis, step: Array) -> None:
        """Add a step to the free coefficients and the intercept, and update their signs."""
        self.beta[working.free] += step[: len(working.free)]
        self.intercept += float(step[-1]) if self.loss.has_intercept else 0.0
        self.signs = np.where(self.beta != 0, np.sign(self.beta), self.signs)


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))
