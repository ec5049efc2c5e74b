"""Estimate the lam at which given coefficients would be optimal.

At an optimum b, the derivative of objective(t * b) in t is zero at t = 1. That is one equation in
lam. Its root is exact for coefficients that are optimal at some lam, and otherwise it is a weighted
average over the columns. The estimate only suggests hints, and decides no verdict.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import optimize

from penalized_problems import Composite
from penalized_problems.core import Concave, Convex, LeastAngleMethod, Method
from penalized_problems.core.forms import Form
from penalized_problems.surrogates import tangent
from penalized_solvers.tolerances import EPS, UNPOLISHED_CERTIFICATE

from ..arrays import Array
from ..data import Data
from ..declarations import is_selector
from ..errors import SolveError
from ..solving.preparation import form_of
from .objective import Objective

#: Central differences with this step are exact for norms and squares, and close for the rest.
_STEP = 1e-4
#: The search for a root gives up beyond this multiple of the given lam.
_WIDEST = 1e12


class BestLam:
    """A function from coefficients to the lam that suits them, for one method and data set."""

    def __init__(self, method: Method, data: Data) -> None:
        self.method = method
        self.data = data
        self.form = form_of(method, data)

    def __call__(self, beta: Array, intercept: float | None, given: float) -> float:
        """Return the lam at which beta would be optimal, or NaN if it cannot be estimated.

        If beta is optimal over a range of lam, the value nearest to `given` is returned.
        """
        method, data, form = self.method, self.data, self.form
        with np.errstate(all="ignore"):
            if (form is None and isinstance(method, Convex)) or not data.family.is_smooth:
                try:
                    return self._declared(beta, intercept, given)
                except SolveError:
                    return np.nan
            intercept = (
                data.best_intercept(beta) if intercept is None or data.gaussian else intercept
            )
            if form is not None:
                return self._of_form(form, beta, intercept, given)
            if isinstance(method, Concave):
                return self._of_concave(method, beta, intercept, given)
        if not isinstance(method, LeastAngleMethod):
            return np.nan
        largest = float(np.abs(data.correlations(beta, intercept)).max())
        return largest if beta.any() else max(largest, given)

    def _loss_decrease(self, beta: Array, intercept: float) -> float:
        """Return beta'X'r, the rate at which the loss falls as beta is scaled up."""
        data = self.data
        return float(np.vdot(data.residuals(beta, intercept), data.eta_step(beta, 0.0)))

    def _of_form(self, form: Form, beta: Array, intercept: float, given: float) -> float:
        """Solve for lam with a known form. At zero, or for the Dantzig selector, use max |x'r|."""
        is_zero = form.penalty(beta) == 0
        if is_zero or form.bounds(given) is not None:
            if not form.is_sparse:
                return np.nan
            largest_lam = form.largest_lam(self.data.correlations(beta, intercept), 1.0)
            if largest_lam is None:
                return np.nan
            return max(largest_lam, given) if is_zero else largest_lam
        # The penalty's derivative is affine in lam, so its values at lam = 0 and 1 determine it.
        at_zero, at_one = (
            _radial_derivative(lambda b, at=at: form.value(b, at), beta) for at in (0.0, 1.0)
        )
        return _ratio(self._loss_decrease(beta, intercept) - at_zero, at_one - at_zero)

    def _of_concave(self, method: Concave, beta: Array, intercept: float, given: float) -> float:
        """Solve the equation for a concave penalty, by Brent's method."""
        if isinstance(method, Composite):  # Its terms need not grow in proportion to beta.
            return np.nan
        if not beta.any():
            form = tangent(method, beta, 1.0).structure(len(beta))
            return self._of_form(form, beta, intercept, given)
        layout = method.sizes(len(beta))
        magnitudes = layout.of(beta)
        weights = layout.weights[magnitudes > 0]
        magnitudes = magnitudes[magnitudes > 0]
        decrease = self._loss_decrease(beta, intercept) - method.ridge * float(beta @ beta)

        def excess(lam: float) -> float:
            return float(method.slope(magnitudes, lam * weights) @ magnitudes) - decrease

        if abs(decrease) <= UNPOLISHED_CERTIFICATE * given * magnitudes.sum():
            # No coefficient is shrunk, so any lam at which the penalty is flat there will do.
            return given if excess(given) + decrease == 0 else np.nan
        high = given or 1.0
        while excess(high) < 0 and high < _WIDEST * (given or 1.0):
            high *= 4
        if not excess(0.0) < 0 <= excess(high):
            return np.nan
        return float(optimize.brentq(excess, 0.0, high, xtol=EPS * high, rtol=4 * EPS))

    @cached_property
    def _objective(self) -> Objective:
        return Objective(self.method, self.data)

    def _declared(self, beta: Array, intercept: float | None, given: float) -> float:
        """Solve the equation for any declaration, if it is affine in lam and b can be scaled."""
        objective = self._objective
        given = given or 1.0
        if not beta.any() or is_selector(self.method, self.data):
            return np.nan
        if objective.is_constrained and objective.nearest(2 * beta, 0.0, given)[1] > _STEP:
            return np.nan
        fixed_intercept = objective.best_intercept(beta, given) if intercept is None else intercept
        # These are the objective's derivatives at 1, 2 and 3 times the given lam. The third only
        # confirms that they lie on a line, whose root is the answer.
        once, twice, thrice = (
            _radial_derivative(
                lambda b, times=times: objective(b, fixed_intercept, times * given), beta
            )
            for times in (1, 2, 3)
        )
        if not abs(thrice - 2 * twice + once) <= _STEP * abs(twice - once):
            return np.nan
        return given * _ratio(twice - 2 * once, twice - once)


def _radial_derivative(function: Callable[..., float], beta: Array) -> float:
    """Return the derivative of function(t * beta) at t = 1, by a central difference."""
    return (function(beta * (1 + _STEP)) - function(beta * (1 - _STEP))) / (2 * _STEP)


def _ratio(decrease: float, increase: float) -> float:
    """Return the lam at which the penalty's `increase` balances the loss's `decrease`."""
    return max(decrease / increase, 0.0) if 0 < increase < np.inf else np.nan
