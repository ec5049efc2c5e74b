"""The lam at which given coefficients would be best.

At an optimum, scaling the coefficients up or down gains nothing. That is one equation in lam. Its
root is exact for coefficients that are optimal at some lam, and a weighted average otherwise.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import optimize

from penalized_problems.core import Concave, Convex, Method, Steered
from penalized_problems.core.forms import Form
from penalized_problems.surrogates import tangent
from penalized_solvers.tolerances import EPS, UNPOLISHED_CERTIFICATE

from ..arrays import Array
from ..data import Data
from ..errors import SolveError
from ..solving.preparation import form_of, is_selector
from .objective import Objective

#: Central differences with this step are exact for norms and squares, and close for the rest.
_STEP = 1e-4
_WIDEST = 1e12


class Multipliers:
    def __init__(self, method: Method, data: Data) -> None:
        self.method, self.data, self.form = method, data, form_of(method, data)

    def __call__(self, beta: Array, level: float | None, given: float) -> float:
        """NaN if it is not known. If a whole range is best, the lam in it nearest to `given`."""
        method, data, form = self.method, self.data, self.form
        with np.errstate(all="ignore"):
            if (form is None and isinstance(method, Convex)) or not data.family.is_smooth:
                try:
                    return self._declared(beta, level, given)
                except SolveError:
                    return np.nan
            level = data.best_level(beta) if level is None or data.gaussian else level
            if form is not None:
                return self._of_form(form, beta, level, given)
            if isinstance(method, Concave):
                return self._of_concave(method, beta, level, given)
        if not isinstance(method, Steered):
            return np.nan
        largest = float(np.abs(data.scores(beta, level)).max())
        return largest if beta.any() else max(largest, given)

    def _pull(self, beta: Array, level: float) -> float:
        """beta'X'r, without a pass over the idle columns."""
        data = self.data
        return float(np.vdot(data.residuals(beta, level), data.moves(beta, 0.0)))

    def _of_form(self, form: Form, beta: Array, level: float, given: float) -> float:
        idle = form.penalty(beta) == 0
        if idle or form.bounds(given) is not None:
            if not form.is_sparse:
                return np.nan
            least = form.largest_lam(self.data.scores(beta, level), 1.0)
            return np.nan if least is None else max(least, given) if idle else least
        fixed, moving = (_rate(lambda b, at=at: form.value(b, at), beta) for at in (0.0, 1.0))
        return _ratio(self._pull(beta, level) - fixed, moving - fixed)

    def _of_concave(self, method: Concave, beta: Array, level: float, given: float) -> float:
        if not beta.any():
            form = tangent(method, beta, 1.0).structure(len(beta))
            return self._of_form(form, beta, level, given)
        layout = method.sizes(len(beta))
        sizes = layout.of(beta)
        sizes, weights = sizes[sizes > 0], layout.weights[sizes > 0]
        pull = self._pull(beta, level) - method.ridge * float(beta @ beta)

        def excess(lam: float) -> float:
            return float(method.slope(sizes, lam * weights) @ sizes) - pull

        if abs(pull) <= UNPOLISHED_CERTIFICATE * given * sizes.sum():  # nothing is shrunk
            return given if excess(given) + pull == 0 else np.nan
        high = given or 1.0
        while excess(high) < 0 and high < _WIDEST * (given or 1.0):
            high *= 4
        if not excess(0.0) < 0 <= excess(high):
            return np.nan
        return float(optimize.brentq(excess, 0.0, high, xtol=EPS * high, rtol=4 * EPS))

    @cached_property
    def _objective(self) -> Objective:
        return Objective(self.method, self.data)

    def _declared(self, beta: Array, level: float | None, given: float) -> float:
        """Known if the objective is affine in lam, and the constraints allow scaling."""
        objective, given = self._objective, given or 1.0
        if not beta.any() or is_selector(self.method, self.data):
            return np.nan
        if objective.is_constrained and objective.nearest(2 * beta, 0.0, given)[1] > _STEP:
            return np.nan
        known = objective.best_level(beta, given) if level is None else level
        once, twice, thrice = (
            _rate(lambda b, times=times: objective(b, known, times * given), beta)
            for times in (1, 2, 3)
        )
        if not abs(thrice - 2 * twice + once) <= _STEP * abs(twice - once):
            return np.nan
        return given * _ratio(twice - 2 * once, twice - once)


def _rate(function: Callable[..., float], beta: Array) -> float:
    """The derivative of function(t * beta) at t = 1."""
    return (function(beta * (1 + _STEP)) - function(beta * (1 - _STEP))) / (2 * _STEP)


def _ratio(pull: float, resistance: float) -> float:
    return max(pull / resistance, 0.0) if 0 < resistance < np.inf else np.nan
