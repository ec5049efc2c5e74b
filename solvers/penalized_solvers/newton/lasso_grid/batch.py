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
from ...tolerances import MATRIX_KKT_TOL
from ..anderson import GalerkinAnderson
from .active_set import BatchSolutions, lower_lam, shift_costs
from .losses import ExactEvaluation
from .model import SharedModel

#: There is no line search. A batch fails after this many iterations, or at this error.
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
#: These bound a correlation's relative error, at full accuracy and in single precision alone.
_NOISE = MATRIX_KKT_TOL / 2
_ROUGH_NOISE = _ROUGH_ERROR / 10
#: The corrections may change this many more variables than the first iterates did.
_SPARE_CHANGES = 32


class GridPoint(NamedTuple):
    """A solution on all variables. The correlations are only estimates."""

    lam: float
    beta: Array
    correlations: Array


class LamBatch:
    """The iterates of several lams, on one quadratic model."""

    def __init__(
        self, model: SharedModel, floors: Array, start: GridPoint, lams: Array, changes: int
    ) -> None:
        """Take as first iterates the model's own solutions at the falling `lams`.

        The batch ends where the active set differs from the start's in `changes` variables. If that
        is before the first lam, the batch is the one lam at which it happens.
        """
        self.model, self._floors, self._changes = model, floors, changes
        self.iterations = 0
        basis, variables = model.basis(_NOISE), model.variables
        signs = np.where(basis.weights == 0, 1.0, np.sign(start.beta[variables]))
        bounds = start.lam * basis.weights
        lowest = -np.inf if basis.positive else -bounds
        feasible = np.clip(start.correlations[variables], lowest, bounds)
        solutions = BatchSolutions.empty(len(lams), len(variables), changes + _SPARE_CHANGES)
        solutions.lams[0] = start.lam
        solutions.betas[0] = start.beta[variables]
        solutions.signs[0] = signs
        solutions.correlations[0] = np.where(signs == 0, feasible, signs * bounds)
        output = model.tableau.times(basis.weights * signs)
        reached = lower_lam(basis, solutions, lams, output, changes)
        if not (reached or solutions.lams[0] < start.lam):
            raise Stalled("too many variables enter at one lam")
        self._solutions, self._count = solutions, max(reached, 1)
        self._unsolved = np.arange(self._count)
        #: The correlations of all variables, as they were when last computed.
        self._prices = np.empty((self._count, len(start.beta)))
        #: Whether the working set is known to hold every variable that can enter.
        self._is_priced = False
        #: An exact evaluation near the solutions, for the unsolved lams.
        self._near: ExactEvaluation | None = None
        self._anderson = GalerkinAnderson(self._count, len(variables))

    def solve(self, is_exact: bool) -> list[GridPoint]:
        """Iterate, and return the solutions. `is_exact` says that H is the true Hessian."""
        expected_error = 0.0 if is_exact else np.inf
        while len(self._unsolved):
            deadlines.check()
            self.iterations += 1
            correlations, is_accurate = self._correlations(expected_error)
            self._prices[np.ix_(self._unsolved, self.model.variables)] = correlations
            residuals, errors = self._residuals(correlations)
            if self.iterations > _MOST_ITERATIONS or not errors.max() < _DIVERGED:
                raise Stalled("the quasi-Newton iteration does not converge")
            if errors.max() > 2 * _ROUGH_ERROR:
                self._near = None
            goes_on = (errors > MATRIX_KKT_TOL) | (not (self._is_priced and is_accurate))
            self._keep_unsolved(goes_on)
            if goes_on.any():
                noise = _NOISE if is_accurate else _ROUGH_NOISE
                self._correct(residuals[goes_on], noise, accelerates=not is_exact)
            expected_error = 0.0 if is_exact else errors.max() / _USUAL_GAIN
        betas = np.zeros((self._count, len(self._floors)))
        betas[:, self.model.variables] = self._solutions.betas[: self._count]
        return list(map(GridPoint, self._solutions.lams.tolist(), betas, self._prices))

    def _correlations(self, expected_error: float) -> tuple[Array, bool]:
        """Return the true correlations on the working set, and whether they have full accuracy."""
        loss, prices = self.model.loss, None
        if not self._is_priced and expected_error <= _PRICING_ERROR:
            prices, expected_error = self._price()
        variables, betas = self.model.variables, self._solutions.betas[self._unsolved]
        if self._near is not None:
            return loss.estimate(variables, betas, self._near), True
        is_early = expected_error > _ROUGH_ERROR and self.iterations <= _ROUGH_ITERATIONS
        if loss.is_single and not is_early:
            self._near = loss.evaluate(variables, betas)
            return self._near.correlations, True
        correlations = loss.estimate(variables, betas, None) if prices is None else prices
        return correlations, not loss.is_single

    def _price(self) -> tuple[Array, float]:
        """Add the variables that may enter. Return the working set's correlations and the error."""
        model, unsolved = self.model, self._unsolved
        prices = model.loss.price(model.variables, self._solutions.betas[unsolved])
        self._prices[unsolved] = prices
        relative = prices / self._solutions.lams[unsolved, None]
        ratios = model.penalty.dual_ratios(relative).max(axis=0)
        ratios[model.variables] = 0.0
        _, errors = self._residuals(prices[:, model.variables])
        error = max(errors.max(), ratios.max() - 1)
        threshold = max(1 - _ROUGH_ERROR - _SAFETY * error, LIKELY)
        new = largest_above(ratios, threshold, 2 * self._changes)
        self._is_priced = error <= _PRICING_ERROR and len(new) < 2 * self._changes
        if len(new):
            model.extend(new)
            self._solutions = self._solutions.widened(len(new))
            self._near, self._anderson = None, GalerkinAnderson(self._count, len(model.variables))
        return prices[:, model.variables], error

    def _residuals(self, correlations: Array) -> tuple[Array, Array]:
        """Return F and the largest error for each unsolved lam, given the loss's correlations."""
        penalty, variables = self.model.penalty, self.model.variables
        solutions, unsolved = self._solutions, self._unsolved
        lams, signs = solutions.lams[unsolved], solutions.signs[unsolved]
        bounds = lams[:, None] * penalty.weights[variables]
        g = correlations - penalty.ridges_at(lams, variables) * solutions.betas[unsolved]
        excess = (g if penalty.positive else np.abs(g)) - bounds
        violations = np.where(signs == 0, excess, np.abs(g - signs * bounds))
        errors = (violations / (bounds + self._floors[variables])).max(axis=1, initial=0.0)
        return g - solutions.correlations[unsolved], errors

    def _correct(self, residuals: Array, noise: float, accelerates: bool) -> None:
        """Shift each unsolved model's q, and solve its lasso again.

        If the active set of one lam changes too much, the batch is cut short before that lam.
        """
        solutions, unsolved, shifts = self._solutions, self._unsolved, residuals
        if accelerates:
            shifts = self._anderson.step(unsolved, solutions.betas[unsolved], residuals)
        outputs = self.model.tableau.times(shifts)
        solved = shift_costs(self.model.basis(noise), solutions, unsolved, shifts, outputs)
        if solved < len(unsolved):
            self._count = int(unsolved[solved])
            if not self._count:
                raise Stalled("the active set changes too much")
            self._keep_unsolved(unsolved < self._count)

    def _keep_unsolved(self, is_kept: Mask) -> None:
        self._unsolved = self._unsolved[is_kept]
        self._near = self._near and self._near.take(is_kept)


def largest_above(values: Array, threshold: float, most: int) -> Indices:
    """Return the places of the values above a threshold, or of the `most` largest of those."""
    places = np.flatnonzero(values > threshold)
    if len(places) > most:
        places = places[np.argpartition(-values[places], most)[:most]]
    return places
