"""A proximal quasi-Newton method that solves a batch of neighbouring lams at once.

    minimise  loss(b) + lam * sum(weights * |b|) + sum(ridges(lam) * b^2) / 2

All lams of a batch share one working set and one Hessian H. So every product with X serves them
all, and runs at the speed of a matrix product. Each lam has a quadratic model  b'H b / 2 - q'b  of
the smooth terms, whose lasso is solved exactly (`active_set`). An iteration evaluates the true
correlations g at the models' solutions, and corrects each model:

    q <- q + F,      F = g - (q - H b).

At a fixed point the model has the true gradient, so b solves the true problem whatever H is. H only
sets the rate of convergence, which Anderson acceleration improves. See Lee, Sun and Saunders
(2014), "Proximal Newton-type methods for minimizing composite functions".

An "error" below is a violation of the KKT conditions, relative to the correlation's bound. As in
the simplex method, to "price" a variable is to compute its correlation, to see if it enters.
"""

from typing import NamedTuple

import numpy as np

from ... import deadlines
from ...common import Array, Indices, Mask, Stalled
from ...jit.compiling import kernel
from ...linalg.blas import absolute_sum, axpy
from ...tolerances import MATRIX_KKT_TOL
from ..anderson import GalerkinAnderson
from .active_set import BatchSolutions, lower_lam, shift_costs
from .losses import ExactEvaluation
from .model import SharedModel, WorkingTerms

#: There is no line search. A batch ends after this many iterations, or at this error.
_MOST_ITERATIONS = 30
_DIVERGED = 1e3
#: An iteration usually divides the error by about this much.
_USUAL_GAIN = 10.0
#: The variables outside the working set are priced once the error is this small.
_PRICING_ERROR = 0.014
#: Those whose correlations are within this many times the error of their bounds then join it.
_SAFETY = 5.0
#: A variable is likely to enter if its correlation is above this fraction of its bound.
LIKELY = 0.93
#: Above this error, single precision alone is accurate enough. Below twice this, one evaluation in
#: double precision is near enough to the solution for all later ones to be estimated from it.
_ROUGH_ERROR = 1e-3
#: If the error is still larger after this many iterations, single precision may be the cause.
_ROUGH_ITERATIONS = 5
#: Below this error, an iteration that does not halve it may be held up by an estimate's rounding.
_FINE_ERROR = 5e-7
#: These bound a correlation's relative error, at full accuracy and in single precision alone.
_NOISE = MATRIX_KKT_TOL / 2
_ROUGH_NOISE = _ROUGH_ERROR / 10
#: The corrections may change this many more variables than the first iterates did.
SPARE_CHANGES = 32


class GridPoint(NamedTuple):
    """A solution on all variables. The correlations are only estimates."""

    lam: float
    beta: Array
    correlations: Array


class LamBatch:
    """The iterates of several lams, on one quadratic model."""

    def __init__(self, model: SharedModel, start: GridPoint, lams: Array, changes: int) -> None:
        """Take as first iterates the model's own solutions at the falling `lams`.

        The batch ends where the active set differs from the start's in `changes` variables. If that
        is before the first lam, the batch is the one lam at which it happens.
        """
        self.model = model
        self.start_lam = start.lam
        self._changes = changes
        #: The largest error in each iteration so far.
        self.errors: list[float] = []
        basis = model.basis(_NOISE)
        variables = model.variables
        signs = np.where(basis.weights == 0, 1.0, np.sign(start.beta[variables]))
        bounds = start.lam * basis.weights
        lowest = -np.inf if basis.positive else -bounds
        feasible = np.clip(start.correlations[variables], lowest, bounds)
        solutions = BatchSolutions.empty(len(lams), len(variables), changes + SPARE_CHANGES)
        solutions.lams[0] = start.lam
        solutions.betas[0] = start.beta[variables]
        solutions.signs[0] = signs
        solutions.correlations[0] = np.where(signs == 0, feasible, signs * bounds)
        # As lam falls so does the ridge term, which to first order is a shift of q.
        shift = model.penalty.ridge_slopes[variables] * start.beta[variables]
        (output,) = model.tableau.times((shift + basis.weights * signs)[None])
        reached = lower_lam(basis, solutions, lams, shift, output, changes)
        if not (reached or solutions.lams[0] < start.lam):
            raise Stalled("too many variables enter at one lam")
        self._solutions = solutions
        self._count = max(reached, 1)
        self._unsolved = np.arange(self._count)
        #: The correlations of all variables, as they were when last priced.
        self._prices: Array = np.empty((0, len(start.beta)))
        #: Whether the working set is known to hold every variable that can enter.
        self._is_priced = len(variables) == np.count_nonzero(np.isfinite(model.penalty.weights))
        #: An exact evaluation near the solutions, for the unsolved lams.
        self._near: ExactEvaluation | None = None
        self._anderson: GalerkinAnderson | None = None

    @property
    def lams(self) -> Array:
        """The lams that have not been given up."""
        return self._solutions.lams[: self._count]

    def solve(self, is_exact: bool) -> list[GridPoint]:
        """Iterate, and return the solutions. `is_exact` says that H is the true Hessian."""
        while len(self._unsolved):
            deadlines.check()
            last_error = self.errors[-1] if self.errors else np.inf
            expected_error = 0.0 if is_exact else last_error / _USUAL_GAIN
            correlations, is_accurate = self._correlations(expected_error)
            residuals, errors = self._residuals(correlations)
            error = float(errors.max())
            self.errors.append(error)
            # An estimate's rounding error grows with its distance from the exact evaluation.
            if error > 2 * _ROUGH_ERROR or last_error / 2 < error < _FINE_ERROR:
                self._near = None
            goes_on = (errors > MATRIX_KKT_TOL) | (not (self._is_priced and is_accurate))
            self._keep_unsolved(goes_on)
            if not goes_on.any():
                break
            if len(self.errors) >= _MOST_ITERATIONS or error > _DIVERGED:
                self._cut_before(self._unsolved[0], "the quasi-Newton iteration does not converge")
            else:
                noise = _NOISE if is_accurate else _ROUGH_NOISE
                self._correct(residuals[goes_on], noise, accelerates=not is_exact)
        return self._points()

    def _points(self) -> list[GridPoint]:
        """Return the solutions on all variables."""
        solutions, count = self._solutions, self._count
        variables = self.model.variables
        betas = np.zeros((count, self._prices.shape[1]))
        betas[:, variables] = solutions.betas[:count]
        prices = self._prices[:count] if len(self._prices) else np.zeros_like(betas)
        prices[:, variables] = solutions.correlations[:count]
        return list(map(GridPoint, self.lams.tolist(), betas, prices))

    def _correlations(self, expected_error: float) -> tuple[Array, bool]:
        """Return the true correlations on the working set, and whether they have full accuracy."""
        loss = self.model.loss
        prices = None
        if not self._is_priced and expected_error <= _PRICING_ERROR:
            prices, expected_error = self._price()
        variables = self.model.variables
        betas = self._solutions.betas[self._unsolved]
        if self._near is not None:
            return loss.estimate(variables, betas, self._near), True
        is_early = expected_error > _ROUGH_ERROR and len(self.errors) < _ROUGH_ITERATIONS
        if loss.is_single_precision and not is_early:
            self._near = loss.evaluate(variables, betas)
            return self._near.correlations, True
        correlations = loss.estimate(variables, betas, None) if prices is None else prices
        return correlations, not loss.is_single_precision

    def _price(self) -> tuple[Array, float]:
        """Add the variables that may enter. Return the working set's correlations and the error."""
        # No lam counts as solved until it is priced, so these are all the lams of the batch.
        model = self.model
        prices = self._prices = model.loss.price(
            model.variables, self._solutions.betas[: self._count]
        )
        relative = prices / self.lams[:, None].astype(prices.dtype)
        largest = relative.max(axis=0) if model.penalty.positive else np.abs(relative).max(axis=0)
        ratios = model.penalty.dual_ratios(largest)
        ratios[model.variables] = 0.0
        _, errors = self._residuals(prices.take(model.variables, axis=1))
        error = max(errors.max(), ratios.max() - 1)
        threshold = max(1 - _ROUGH_ERROR - _SAFETY * error, LIKELY)
        new = largest_above(ratios, threshold, 2 * self._changes)
        self._is_priced = error <= _PRICING_ERROR and len(new) < 2 * self._changes
        if len(new):
            self._near = self._anderson = None
            model.extend(new)
            self._solutions = self._solutions.widened(len(new))
        return prices.take(model.variables, axis=1), error

    def _residuals(self, correlations: Array) -> tuple[Array, Array]:
        """Return F and the largest error for each unsolved lam, given the loss's correlations."""
        residuals = np.array(correlations, float, order="C")
        errors = _kkt_errors(self.model.terms, self._solutions, self._unsolved, residuals)
        return residuals, errors

    def _correct(self, residuals: Array, noise: float, accelerates: bool) -> None:
        """Shift each unsolved model's q, and solve its lasso again.

        If the active set of one lam changes too much, the batch is cut short before that lam.
        """
        solutions, unsolved = self._solutions, self._unsolved
        shifts = residuals
        if accelerates:
            self._anderson = self._anderson or GalerkinAnderson(self._count, residuals.shape[1])
            shifts = self._anderson.step(unsolved, solutions.betas[unsolved], residuals)
        outputs = self.model.tableau.times(shifts)
        solved = shift_costs(self.model.basis(noise), solutions, unsolved, shifts, outputs)
        if solved < len(unsolved):
            self._cut_before(unsolved[solved], "the active set changes too much")

    def _cut_before(self, place: int, reason: str) -> None:
        """Give up the lams from this place on. The batch fails if that leaves none."""
        if not place:
            raise Stalled(reason)
        self._count = int(place)
        self._keep_unsolved(self._unsolved < place)

    def _keep_unsolved(self, is_kept: Mask) -> None:
        self._unsolved = self._unsolved[is_kept]
        self._near = self._near and self._near.take(is_kept)


@kernel
def _kkt_errors(
    terms: WorkingTerms, solutions: BatchSolutions, problems: Indices, correlations: Array
) -> Array:
    """Return each problem's error, and turn its row of the loss's `correlations` into F."""
    errors = np.empty(len(problems))
    violations = np.empty(correlations.shape[1])
    # The loops over the variables are kept apart, so that numba can vectorise most of them.
    for row in range(len(problems)):
        i = problems[row]
        g = correlations[row]
        lam, beta, signs = solutions.lams[i], solutions.betas[i], solutions.signs[i]
        for j in range(len(g)):
            g[j] -= (terms.ridges[j] + lam * terms.ridge_slopes[j]) * beta[j]
        for j in range(len(g)):
            bound = lam * terms.weights[j]
            excess = (g[j] if terms.positive else abs(g[j])) - bound
            violation = excess if signs[j] == 0 else abs(g[j] - signs[j] * bound)
            violations[j] = violation / (bound + terms.floors[j])
        largest = 0.0
        for j in range(len(g)):
            if violations[j] > largest:
                largest = violations[j]
        errors[row] = largest if np.isfinite(absolute_sum(g)) else np.inf
        axpy(g, -1.0, solutions.correlations[i])
    return errors


def largest_above(values: Array, threshold: float, most: int) -> Indices:
    """Return the places of the values above a threshold, or of the `most` largest of those."""
    places = np.flatnonzero(values > threshold)
    if len(places) > most:
        places = places[np.argpartition(-values[places], most)[:most]]
    return places
