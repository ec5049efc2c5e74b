"""One problem's objective and constraints, at anyone's coefficients."""

from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import optimize

from penalized_problems.core import Convex, Method
from penalized_solvers.tolerances import EXACT_FIT, RESPONSE_FRACTION, TIE

from ..arrays import Array
from ..data import Data
from ..declarations import declared, has_level
from ..declarations.building import whole
from ..declarations.probes import lam_parameter
from ..solving.conic.quiet import solve_quietly
from ..solving.preparation import form_of, is_selector
from ..solving.preparation.function import Function
from ..solving.preparation.values import objective_function


class Objective:
    """Measured from the loss of a perfect fit, so that no constant in a likelihood counts."""

    def __init__(self, method: Method, data: Data) -> None:
        self.method, self.data, self.form = method, data, form_of(method, data)
        self._function, self.has_level = objective_function(method, data), has_level(method, data)
        self._perfect = data.family.least_total(data.y, data.row_weights)
        #: Whether a wrong intercept breaks a constraint, and not just adds to the loss.
        self._holds_level = not data.intercept or is_selector(method, data)
        self.reach = data.squares.y_norm or 1.0

    def __call__(self, beta: Array, level: float, lam: float) -> float:
        with np.errstate(all="ignore"):
            value = self._function(beta, level * self.has_level, lam) - self._perfect
        if self.has_level or self._holds_level:
            return value
        return value + self.data.total_weight * np.sum(np.square(level)) / 2

    def relative(self, excess: float, least: float, lam: float) -> float:
        """An infeasible point may beat the optimum, and then has no gap."""
        if not excess > 0:
            return 0.0 if excess <= 0 else np.inf
        zero, data = np.zeros(self.data.p), self.data
        floor = EXACT_FIT * abs(self(zero, data.null_level, lam))
        if not 0 < floor < np.inf:  # as for the Dantzig selector, whose objective is a norm
            floor = RESPONSE_FRACTION * abs(
                self(self.reach / data.squares.units / data.p, 0.0, lam)
            )
        size = max(abs(least), floor if np.isfinite(floor) else 0.0)
        return excess / size if size else np.inf

    def best_level(self, beta: Array, lam: float, guess: float = 0.0) -> float:
        if not (self.has_level and self.data.gaussian):
            return self.data.best_level(beta)
        step = self.reach / np.sqrt(self.data.total_weight)
        with np.errstate(all="ignore"):
            found = optimize.minimize_scalar(
                lambda t: self(beta, guess + t * step, lam), (0, 1), options={"xtol": TIE}
            )
        return guess + float(found.x) * step if found.fun < self(beta, guess, lam) else guess

    def nearest(self, beta: Array, level: float, lam: float) -> tuple[Array, float]:
        """Coefficients at which the objective is finite, and the relative infeasibility."""
        data, form, squares = self.data, self.form, self.data.squares
        stray = float(np.linalg.norm(level)) * np.sqrt(data.total_weight) / self.reach
        stray *= self._holds_level and not self.has_level
        if form is None:
            allowed = self._projected(beta, lam) if self.is_constrained else beta
            point = beta if np.isfinite(self(beta, level, lam)) else allowed
        else:
            point = allowed = form.nearest(beta)
        miss = max(stray, float(np.linalg.norm((allowed - beta) * squares.units)) / self.reach)
        if form is not None and (bounds := form.bounds(lam)) is not None:
            excess = np.abs(squares.covariances(beta)) - bounds
            excess = excess if form.candidates is None else excess * form.candidates
            yardstick = squares.yardstick(squares.rounding_floor(beta), bounds)
            miss = max(miss, (excess / yardstick).max())
        return point, float(miss)

    @cached_property
    def is_constrained(self) -> bool:
        """Whether a general declaration has constraints."""
        if not isinstance(self.method, Convex):
            return False
        lam = lam_parameter(self.method)
        return len(Function.of(whole(self.method, lam), self.method, self.data, lam).roots) > 1

    def _projected(self, beta: Array, lam: float) -> Array:
        assert isinstance(self.method, Convex)
        made, units = declared(self.method, self.data, lam), self.data.squares.units
        made.parameter.value = self.method.parameter(lam)
        move = cp.Variable(self.data.p)
        tie = cp.multiply(units / self.reach, made.unknowns[0] - beta) == move
        problem = cp.Problem(cp.Minimize(cp.norm2(move)), [tie, *made.problem.constraints])
        if not solve_quietly(problem).startswith("optimal"):
            return np.full(self.data.p, np.inf)
        return beta + move.value * self.reach / units
