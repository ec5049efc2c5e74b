"""Inexact proximal Newton with a working set, for a batch of lams at once.

Each step differentiates the loss, prices the columns, and minimises the quadratic model on those
that are active or nearly so. For least squares, the later steps are those of iterative refinement.
See Lee, Sun and Saunders (2014), "Proximal Newton-type methods for minimizing composite functions".

An "error" is the largest KKT violation at a lam, relative to the correlation's bound and floor.
"""

import numpy as np

from ...common import Array, Stalled
from ...jit.lanes import WIDTH
from ...tolerances import MATRIX_KKT_TOL, SUM_NOISE
from .derivatives import Points, SparseLasso, differentiate, objectives, price
from .gauss_seidel import minimise
from .model import SparseModel, quadratic_model, stepped

#: The last step aims at MATRIX_KKT_TOL by an estimate, so its true error is given some slack.
_ACCEPTED_ERROR = 3 * MATRIX_KKT_TOL
#: A step aims to reduce the error by a factor between these. Single precision sets the second.
_LEAST_REDUCTION = 0.05
_MOST_REDUCTION = 1e-4
#: A step that aims within this factor of the tolerance goes all the way, which saves another.
_WORTH_FINISHING = 3
#: If it falls short, the sweeps underestimate the error. So each retry aims lower by this factor.
_RETRY_FACTOR = 0.2
#: A column is in the working set if its correlation is within a relative margin of its bound. The
#: margin is this multiple of the error that is expected, but between these two limits.
_MARGIN_PER_ERROR = 10
_LEAST_MARGIN = 0.005
_LARGEST_MARGIN = 0.05
#: `differentiate` is asked for a damping equal to the error that is expected, but at most this. It
#: tames the first steps, and vanishes fast enough to keep the convergence quadratic.
_LARGEST_DAMPING = 0.3
#: The objective costs too much to compute always. So a line search is used only in a batch whose
#: error has risen, and only while that error is above this.
_LEAST_SUSPECT_ERROR = 1e-3
_MOST_HALVINGS = 30
#: A batch that needs more Newton steps or iterations is too ill-conditioned for this method.
_MOST_STEPS = 30
_MOST_ITERATIONS = 1000
#: After this many iterations a step ends, since rounding may be keeping it from its target.
_MOST_ITERATIONS_OF_A_STEP = 150


class SparseBatch:
    """Holds the iterates at WIDTH lams, and improves them."""

    def __init__(self, problem: SparseLasso, start: Points) -> None:
        self.points = start
        self._problem = problem
        #: The error at which the last step aimed, or 0 once the points are known to be optimal.
        self._expected_error = np.inf
        #: The points from which the last step set out, until that step has been tested.
        self._untested_start: Points | None = None
        self._last_errors: Array = np.full(WIDTH, np.inf)
        self._error_has_risen = False
        self._steps = 0
        self._iterations = 0

    def solve(self, accuracy: float = 0.0) -> None:
        """Take steps until one has aimed at this error, or until the points are optimal."""
        while self._expected_error > accuracy:
            if self._steps >= _MOST_STEPS or self._iterations >= _MOST_ITERATIONS:
                raise Stalled("coordinate descent converges too slowly")
            self._steps += 1
            with np.errstate(over="ignore", invalid="ignore"):  # An overflow shows in the errors.
                self._step()

    def _step(self) -> None:
        """Accept the points, or shorten the last step, or take a new one."""
        model, errors, total_residual = self._approximate()
        error = float(errors.max())
        intercept_error = np.abs(total_residual).max() / self._problem.intercept_scale
        if error <= _ACCEPTED_ERROR and intercept_error <= _ACCEPTED_ERROR:
            self._expected_error = 0.0
            self._untested_start = None
            return
        if self._needs_line_search(errors) and self._backtrack():
            return
        if not np.isfinite(error + intercept_error):
            raise Stalled("the data are beyond the range of single precision")

        start = self.points
        # A step for least squares cannot raise the objective, since its model is exact.
        self._untested_start = None if self._problem.is_quadratic else start
        self._expected_error = _target(error, self._expected_error)
        step = minimise(model, self._expected_error, _MOST_ITERATIONS_OF_A_STEP)
        self._iterations += step.iterations
        betas = stepped(start, model, step.coefficients)
        intercept_steps = total_residual * model.centring - step.mean_fit * start.lams
        self.points = start._replace(betas=betas, intercepts=start.intercepts + intercept_steps)

    def _approximate(self) -> tuple[SparseModel, Array, Array]:
        """Renew the working set. Return the model, the errors, and the intercept's correlation."""
        problem = self._problem
        expected = self._expected_error
        derivatives = differentiate(problem, self.points, min(expected, _LARGEST_DAMPING))
        margin = min(max(_MARGIN_PER_ERROR * expected, _LEAST_MARGIN), _LARGEST_MARGIN)
        columns = price(problem, self.points, derivatives.residuals, margin)
        self.points = self.points.on(columns, len(problem.floors))
        model, errors = quadratic_model(problem, self.points, derivatives)
        return model, errors, problem.loss.has_intercept * derivatives.total_residual

    def _needs_line_search(self, errors: Array) -> bool:
        """Record the errors, and return whether the last step may have raised the objective."""
        is_large = ~(errors <= _LEAST_SUSPECT_ERROR)  # This is also true of NaN.
        self._error_has_risen |= bool((is_large & ~(errors <= self._last_errors)).any())
        self._last_errors = errors
        return self._error_has_risen and bool(is_large.any())

    def _backtrack(self) -> bool:
        """Halve the last step where it raised the objective. Return whether it did so anywhere."""
        start, self._untested_start = self._untested_start, None
        if start is None:
            return False
        # Each end of the step may have columns that the other lacks.
        p = len(self._problem.floors)
        columns = np.union1d(start.columns, self.points.columns)
        start, end = start.on(columns, p), self.points.on(columns, p)
        ceilings = objectives(self._problem, start)
        ceilings += SUM_NOISE * np.abs(ceilings)
        fractions = np.ones(WIDTH)
        for halvings in range(_MOST_HALVINGS):
            is_worse = ~(objectives(self._problem, self.points) <= ceilings)
            if not is_worse.any():
                return halvings > 0
            fractions[is_worse] /= 2
            self.points = start._replace(
                betas=start.betas + fractions * (end.betas - start.betas),
                intercepts=start.intercepts + fractions * (end.intercepts - start.intercepts),
            )
        raise Stalled("the line search fails")


def _target(error: float, last_target: float) -> float:
    """Return the error at which a step should aim.

    Newton's method can at best square the error, and changes of the working set limit least squares
    in much the same way.
    """
    target = error * min(max(error, _MOST_REDUCTION), _LEAST_REDUCTION)
    if target > _WORTH_FINISHING * MATRIX_KKT_TOL:
        return target
    return min(MATRIX_KKT_TOL, max(_RETRY_FACTOR * last_target, target))
