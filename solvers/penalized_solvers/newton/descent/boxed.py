"""Descent within limits: hold the coefficients that press on theirs, and solve for the rest."""

from dataclasses import replace

import numpy as np

from ...common import Array, Mask, Stalled
from ...tolerances import DESCENT
from .model import Loss, Penalty
from .solver import Descent, Watch

_LEAST_ROUNDS, _ROUNDS_PER_COLUMN = 20, 3


class BoxedDescent:
    """An active-set method for a weighted l1 penalty. Each round lowers the objective."""

    def __init__(self, loss: Loss, lower: Array, upper: Array, beta: Array, level: float) -> None:
        self.loss, self.lower, self.upper = loss, lower, upper
        self.beta, self.level = beta.clip(lower, upper), level
        eta = loss.X @ self.beta + level + loss.offset
        self.scores = loss.curvature(eta).residuals @ loss.X

    def solve(self, penalty: Penalty, watch: Watch | None = None, ahead: float = 0.0) -> None:
        penalty = replace(penalty, positive=bool((self.lower >= 0).all()))
        held = self._pressing(penalty)
        for _ in range(_LEAST_ROUNDS + _ROUNDS_PER_COLUMN * len(held)):
            beta, level, scores = self._free_optimum(penalty, held, watch)
            outside = (beta < self.lower) | (beta > self.upper)
            if outside.any():
                held |= self._towards(penalty, beta, level, outside)
                continue
            self.beta, self.level, self.scores = beta, level, scores
            pressing = self._pressing(penalty)
            if not (held & ~pressing).any():
                return
            held = pressing
        raise Stalled("the coefficients at their limits do not settle")

    def _pressing(self, penalty: Penalty) -> Mask:
        """Those at a limit that nothing pulls inside."""
        beta, pull = self.beta, self.scores - penalty.ridge * self.beta
        weights = np.where(np.isinf(penalty.weights), 0.0, penalty.weights)
        slack = self.loss.noise + DESCENT * weights
        rises = (pull - np.where(beta < 0, -weights, weights) > slack) & (beta < self.upper)
        falls = (np.where(beta > 0, weights, -weights) - pull > slack) & (beta > self.lower)
        at_limit = (beta == self.lower) | (beta == self.upper)
        # A sign constraint on all columns is the engine's own business.
        known = penalty.positive & (beta == 0) & (self.upper > 0)
        return at_limit & ~rises & ~falls & ~known

    def _free_optimum(
        self, penalty: Penalty, held: Mask, watch: Watch | None
    ) -> tuple[Array, float, Array]:
        fixed = self.beta * held
        descent = Descent(self.loss.shifted(self.loss.X @ fixed), self.beta - fixed, self.level)
        descent.solve(replace(penalty, weights=np.where(held, np.inf, penalty.weights)), watch)
        return descent.beta + fixed, descent.level, descent.scores

    def _towards(self, penalty: Penalty, beta: Array, level: float, outside: Mask) -> Mask:
        """Go to the nearest allowed point if that helps, or else as far as the first limit."""
        nearest = beta.clip(self.lower, self.upper)
        if self._objective(penalty, nearest, level) < self._objective(
            penalty, self.beta, self.level
        ):
            self.beta, self.level = nearest, level
            return outside
        shares = np.full(len(beta), np.inf)
        shares[outside] = (nearest - self.beta)[outside] / (beta - self.beta)[outside]
        share, blocked = shares.min(), shares == shares.min()
        moved = np.where(blocked, nearest, self.beta + share * (beta - self.beta))
        self.beta = moved.clip(self.lower, self.upper)
        self.level += share * (level - self.level)
        return blocked

    def _objective(self, penalty: Penalty, beta: Array, level: float) -> float:
        loss, used = self.loss, beta != 0
        cost = penalty.weights[used] @ np.abs(beta[used]) + penalty.ridge / 2 * (beta @ beta)
        return loss.value(loss.X @ beta + level + loss.offset) + float(cost)
