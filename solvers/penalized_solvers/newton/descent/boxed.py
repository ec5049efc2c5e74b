"""An active-set method for the lasso with bounds,  lower <= b <= upper.

Coefficients whose bounds are binding are held fixed, and `ProximalNewton` minimises over the others
as if they had no bounds. If that minimum is infeasible, the point moves toward it and more
coefficients are held. If it is feasible, the held coefficients whose multipliers have the wrong
sign are released. The objective never rises. See Nocedal and Wright, section 16.5, for the
quadratic case.
"""

from dataclasses import replace

import numpy as np

from ...common import Array, Mask, Stalled
from ...tolerances import KKT_TOL
from ..proximal_newton import Callback
from .problem import Penalty, SmoothLoss
from .solver import ProximalNewton

#: The limit on the number of changes of the active set: a constant, plus some for each column.
_LEAST_ROUNDS, _ROUNDS_PER_COLUMN = 20, 3


class BoxedProximalNewton:
    """`ProximalNewton` with bounds on the coefficients. Each block must be a single column."""

    def __init__(
        self, loss: SmoothLoss, lower: Array, upper: Array, beta: Array, intercept: float
    ) -> None:
        self.loss, self.lower, self.upper = loss, lower, upper
        self.beta = beta.clip(lower, upper)
        self.intercept = intercept
        eta = loss.X @ self.beta + intercept + loss.offset
        self.correlations = loss.curvature(eta).residuals @ loss.X

    def solve(
        self, penalty: Penalty, callback: Callback[float] | None = None, step_ratio: float = 0.0
    ) -> None:
        """Move to the solution for this penalty. `step_ratio` is accepted and not used."""
        penalty = replace(penalty, positive=bool((self.lower >= 0).all()))
        held = self._binding(penalty)
        for _ in range(_LEAST_ROUNDS + _ROUNDS_PER_COLUMN * len(held)):
            beta, intercept, correlations = self._free_optimum(penalty, held, callback)
            outside = (beta < self.lower) | (beta > self.upper)
            if outside.any():
                held |= self._step_to_bounds(penalty, beta, intercept, outside)
                continue
            self.beta = beta
            self.intercept = intercept
            self.correlations = correlations
            binding = self._binding(penalty)
            if not (held & ~binding).any():
                return
            held = binding
        raise Stalled("the set of coefficients at their bounds does not converge")

    def _binding(self, penalty: Penalty) -> Mask:
        """Mark the coefficients at a bound from which no move inward lowers the objective."""
        beta = self.beta
        negative_gradient = self.correlations - penalty.ridge * self.beta
        weights = np.where(np.isinf(penalty.weights), 0.0, penalty.weights)
        tolerance = self.loss.noise + KKT_TOL * weights
        gain_upward = negative_gradient - np.where(beta < 0, -weights, weights)
        gain_downward = np.where(beta > 0, weights, -weights) - negative_gradient
        rises = (gain_upward > tolerance) & (beta < self.upper)
        falls = (gain_downward > tolerance) & (beta > self.lower)
        at_limit = (beta == self.lower) | (beta == self.upper)
        # `ProximalNewton` itself enforces a sign constraint that all columns share.
        is_sign_constraint = penalty.positive & (beta == 0) & (self.upper > 0)
        return at_limit & ~rises & ~falls & ~is_sign_constraint

    def _free_optimum(
        self, penalty: Penalty, held: Mask, callback: Callback[float] | None
    ) -> tuple[Array, float, Array]:
        """Return the minimiser, its intercept and its correlations, with the `held` ones fixed."""
        held_beta = self.beta * held
        solver = ProximalNewton(
            self.loss.shifted(self.loss.X @ held_beta), self.beta - held_beta, self.intercept
        )
        solver.solve(replace(penalty, weights=np.where(held, np.inf, penalty.weights)), callback)
        return solver.beta + held_beta, solver.intercept, solver.correlations

    def _step_to_bounds(
        self, penalty: Penalty, beta: Array, intercept: float, outside: Mask
    ) -> Mask:
        """Move toward an infeasible point, and mark the coefficients that reach their bounds.

        The move is to the point's projection onto the box if that lowers the objective, and
        otherwise as far as the first bound on the way.
        """
        projection = beta.clip(self.lower, self.upper)
        objective = self._objective(penalty, self.beta, self.intercept)
        if self._objective(penalty, projection, intercept) < objective:
            self.beta, self.intercept = projection, intercept
            return outside
        fractions = np.full(len(beta), np.inf)
        fractions[outside] = (projection - self.beta)[outside] / (beta - self.beta)[outside]
        fraction = fractions.min()
        blocked = fractions == fractions.min()
        new_beta = np.where(blocked, projection, self.beta + fraction * (beta - self.beta))
        self.beta = new_beta.clip(self.lower, self.upper)
        self.intercept += fraction * (intercept - self.intercept)
        return blocked

    def _objective(self, penalty: Penalty, beta: Array, intercept: float) -> float:
        loss = self.loss
        active = beta != 0
        cost = penalty.weights[active] @ np.abs(beta[active]) + penalty.ridge / 2 * (beta @ beta)
        return loss.value(loss.X @ beta + intercept + loss.offset) + float(cost)
