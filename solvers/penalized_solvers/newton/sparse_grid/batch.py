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
from .model import QuadraticModel, quadratic_model

#: The last step aims at MATRIX_KKT_TOL by an estimate, so its true error is given some slack.
_ACCEPTED_ERROR = 2 * MATRIX_KKT_TOL
#: A step aims to reduce the error by a factor between these. Single precision sets the second.
_LEAST_REDUCTION = 0.05
_MOST_REDUCTION = 1e-4
#: A step that aims within this factor of the tolerance goes all the way, which saves another.
_WORTH_FINISHING = 5
#: A column is in the working set if its correlation is within a relative margin of its bound. The
#: margin is this multiple of the error that is expected, but between these two limits.
_MARGIN_PER_ERROR = 10
_LEAST_MARGIN = 0.01
_LARGEST_MARGIN = 0.05
#: The objective costs too much to compute at every step. So a step is tested, and perhaps halved,
#: only if it has raised the error, and to more than this.
_LEAST_SUSPECT_ERROR = 1e-3
_MOST_HALVINGS = 30
#: A batch that needs more Newton steps or iterations is too ill-conditioned for this method.
_MOST_STEPS = 30
_MOST_ITERATIONS = 1000
#: After this many iterations a step ends, since rounding may be keeping it from its target.
_MOST_ITERATIONS_OF_A_STEP = 150


class Batch:
    """Holds the iterates at WIDTH lams, and improves them."""

    def __init__(self, problem: SparseLasso, start: Points) -> None:
        self.points = start
        self._problem = problem
        #: The error at which the last step aimed, or 0 once the points are known to be optimal.
        self._expected_error = np.inf
        #: The points from which the last step set out, and their errors.
        self._last_points = start
        self._last_errors: Array = np.full(WIDTH, np.inf)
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
        points, model, total_residual, errors = self._approximate()
        if errors.max() <= _ACCEPTED_ERROR:
            self._expected_error = 0.0
            return
        is_suspect = not (errors <= np.maximum(self._last_errors, _LEAST_SUSPECT_ERROR)).all()
        if is_suspect and not self._problem.is_quadratic and self._backtrack():
            return
        if not errors.max() < np.inf:
            raise Stalled("the data are beyond the range of single precision")

        self._expected_error = _target(float(errors.max()))
        self.points = self._last_points = points
        self._last_errors = errors
        step = minimise(model, self._expected_error, _MOST_ITERATIONS_OF_A_STEP)
        self._iterations += step.iterations
        betas = step.coefficients * points.lams
        betas += points.betas
        betas *= step.coefficients != model.kinks  # Rounding must not leave these just off zero.
        intercept_steps = total_residual * model.centring - step.mean_fit * points.lams
        self.points = points._replace(betas=betas, intercepts=points.intercepts + intercept_steps)

    def _approximate(self) -> tuple[Points, QuadraticModel, Array, Array]:
        """Return the points on a new working set, and their model, residuals' sums and errors."""
        problem = self._problem
        derivatives = differentiate(problem, self.points)
        margin = min(max(_MARGIN_PER_ERROR * self._expected_error, _LEAST_MARGIN), _LARGEST_MARGIN)
        columns = price(problem, self.points, derivatives.residuals, margin)
        points = self.points.on(columns, len(problem.floors))
        model, errors = quadratic_model(problem, points, derivatives)
        total_residual = problem.loss.has_intercept * derivatives.total_residual
        intercept_errors = np.abs(total_residual) / problem.intercept_scale
        return points, model, total_residual, np.maximum(errors, intercept_errors)

    def _backtrack(self) -> bool:
        """Halve the last step where it raised the objective. Return whether it did so anywhere."""
        start, end = self._last_points, self.points
        ceilings = objectives(self._problem, start)
        ceilings += SUM_NOISE * np.abs(ceilings)
        fractions = np.ones(WIDTH)
        self._last_errors = np.full(WIDTH, np.inf)  # No step is tested twice.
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


def _target(error: float) -> float:
    """Return the error at which a step should aim.

    Newton's method can at best square the error, and changes of the working set limit least squares
    in much the same way.
    """
    target = error * min(max(error, _MOST_REDUCTION), _LEAST_REDUCTION)
    if target > _WORTH_FINISHING * MATRIX_KKT_TOL:
        return target
    return min(MATRIX_KKT_TOL, _LEAST_REDUCTION * error)
