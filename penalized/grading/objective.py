"""Evaluate the objective of one problem, and its infeasibility, at any given coefficients."""

from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import optimize

from penalized_problems.core import Convex, Method
from penalized_solvers.tolerances import EXACT_FIT, SCALE_FLOOR, TIE_TOL

from ..arrays import Array
from ..data import Data
from ..data.scale import AnyIntercept
from ..declarations import declared, fits_intercept, is_selector
from ..declarations.building import whole
from ..declarations.methods import lam_parameter
from ..solving.conic import solve_quietly
from ..solving.preparation import form_of
from ..solving.preparation.function import Function
from ..solving.preparation.minimiser import Minimiser
from ..solving.preparation.values import objective_function


class Objective:
    """A method's objective on some data, less the loss of a perfect fit.

    That makes a likelihood half its deviance, so that no arbitrary constant enters a relative gap.
    """

    def __init__(self, method: Method, data: Data) -> None:
        self.method = method
        self.data = data
        self.form = form_of(method, data)
        self._function = objective_function(method, data)
        self.has_intercept = fits_intercept(method, data)
        self._perfect = data.family.saturated_total(data.y, data.row_weights)
        #: Whether a wrong intercept makes a point infeasible, where otherwise it adds to the loss.
        self._fixes_intercept = not data.intercept or is_selector(method, data)
        self.fit_scale = data.squares.y_norm or 1.0

    def __call__(self, beta: Array, intercept: float, lam: float) -> float:
        with np.errstate(all="ignore"):
            value = self._function(beta, intercept * self.has_intercept, lam) - self._perfect
        if self.has_intercept or self._fixes_intercept:
            return value
        # Centring has removed the intercept from the objective, so its squared error is added here.
        return value + self.data.total_weight * np.sum(np.square(intercept)) / 2

    def relative(self, excess: float, optimum: float, lam: float) -> float:
        """Return an `excess` over the `optimum` as a fraction of it.

        If the optimum is nearly zero, a small fraction of the empty model's objective replaces it.
        An infeasible point may beat the optimum, and then its gap is 0.
        """
        if not excess > 0:
            return 0.0 if excess <= 0 else np.inf
        zero = np.zeros(self.data.p)
        data = self.data
        floor = EXACT_FIT * abs(self(zero, data.null_intercept, lam))
        if not 0 < floor < np.inf:  # The Dantzig selector's objective, for one, is 0 at zero.
            floor = SCALE_FLOOR * abs(
                self(self.fit_scale / data.squares.safe_norms / data.p, 0.0, lam)
            )
        scale = max(abs(optimum), floor if np.isfinite(floor) else 0.0)
        return excess / scale if scale else np.inf

    def best_intercept(self, beta: Array, lam: float, guess: float = 0.0) -> float:
        """Return the intercept that minimises the objective for these coefficients."""
        if not (self.has_intercept and self.data.gaussian):
            return self.data.best_intercept(beta)
        if self.data.y.ndim > 1:
            return self._best_intercepts(beta, lam, guess)
        step = self.fit_scale / np.sqrt(self.data.total_weight)
        with np.errstate(all="ignore"):
            result = optimize.minimize_scalar(
                lambda t: self(beta, guess + t * step, lam), (0, 1), options={"xtol": TIE_TOL}
            )
        return guess + float(result.x) * step if result.fun < self(beta, guess, lam) else guess

    def _best_intercepts(self, beta: Array, lam: float, guess: AnyIntercept) -> AnyIntercept:
        """Return `best_intercept` for several responses, whose loss may couple their intercepts."""
        assert isinstance(self.method, Convex)
        parameter = lam_parameter(self.method)
        function = Function.of(whole(self.method, parameter), self.method, self.data, parameter)
        model = function.built.model
        minimiser = Minimiser(function.roots, [model.beta, parameter])
        values = minimiser(beta, np.asarray(self.method.parameter(lam))).variable_values
        pairs = zip(minimiser.user_variables, values, strict=False)
        return next((value for variable, value in pairs if variable is model.intercept), guess)

    def nearest(self, beta: Array, intercept: float, lam: float) -> tuple[Array, float]:
        """Return nearby coefficients with a finite objective, and the relative infeasibility."""
        data = self.data
        form = self.form
        squares = self.data.squares
        # Where the problem fixes the intercept at zero, any other value counts as infeasible.
        shift = float(np.linalg.norm(intercept)) * np.sqrt(data.total_weight) / self.fit_scale
        shift *= self._fixes_intercept and not self.has_intercept
        if form is None:
            allowed = self._projected(beta, lam) if self.is_constrained else beta
            point = beta if np.isfinite(self(beta, intercept, lam)) else allowed
            if not np.isfinite(allowed).all():  # A failed projection says nothing against beta.
                allowed = point
        else:
            point = allowed = form.project(beta)
        infeasibility = max(
            shift, float(np.linalg.norm((allowed - beta) * squares.safe_norms)) / self.fit_scale
        )
        if form is not None and (bounds := form.bounds(lam)) is not None:
            excess = np.abs(squares.correlations(beta)) - bounds
            excess = excess if form.candidates is None else excess * form.candidates
            scales = squares.error_scale(squares.rounding_floor(beta), bounds)
            infeasibility = max(infeasibility, (excess / scales).max())
        return point, float(infeasibility)

    @cached_property
    def is_constrained(self) -> bool:
        """Whether the method is declared with constraints."""
        if not isinstance(self.method, Convex):
            return False
        lam = lam_parameter(self.method)
        return len(Function.of(whole(self.method, lam), self.method, self.data, lam).roots) > 1

    def _projected(self, beta: Array, lam: float) -> Array:
        """Return the nearest feasible coefficients, or infinities if none can be found."""
        assert isinstance(self.method, Convex)
        declaration = declared(self.method, self.data, lam)
        norms = self.data.squares.safe_norms
        declaration.parameter.value = self.method.parameter(lam)
        move = cp.Variable(self.data.p)
        tie = cp.multiply(norms / self.fit_scale, declaration.unknowns[0] - beta) == move
        problem = cp.Problem(cp.Minimize(cp.norm2(move)), [tie, *declaration.problem.constraints])
        if not solve_quietly(problem).startswith("optimal"):
            return np.full(self.data.p, np.inf)
        return beta + move.value * self.fit_scale / norms
