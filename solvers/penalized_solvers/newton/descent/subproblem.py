"""Proximal Newton iterations on one working set of blocks, with the others held at zero.

An iteration takes the step of `newton_system`, which is exact for the quadratic model but changes
the active set one block at a time. So it first runs a few epochs of `coordinate_descent` if many
blocks are about to enter, if convergence is slow, or if the penalty is concave. A concave penalty
is replaced at each iterate by its tangent (LLA), plus its curvature where the model stays convex.
A costly factorisation is used for further steps (`lagged`). `proximal_newton.minimise` runs the
iterations.

This is a part of proximal Newton (Lee, Sun and Saunders 2014), which `solver` outlines.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ... import deadlines
from ...common import WORK_PER_CALL, Array, Indices
from ...tolerances import INTERCEPT_TOL
from ..proximal_newton import SLOW_ITERATIONS, is_no_higher, line_search
from .blocks import BlockPenalty, kkt_violations, penalty_value
from .columns import correlate, moments, predictor
from .coordinate_descent import sweep
from .lagged import ChordHistory, LaggedFactors, is_worth_keeping
from .newton_system import LARGEST_DIRECT, DirectSolver, IterativeSolver, LocalHessian
from .problem import LossCurvature, Penalty, SmoothLoss
from .radial import RadialBasis, move, negative_gradient, radial_directions

#: An inactive block with a dual ratio above this may well enter during a Newton step.
NEARLY_ACTIVE_RATIO = 0.98
#: Inactive blocks with dual ratios above this join the working set, which often saves a second pass
#: over all the columns.
LIKELY_RATIO = 0.9
#: With more violating blocks than this, coordinate descent finds the active set faster than the QP
#: does.
_MANY_VIOLATORS = 20
#: From this many columns, a new factorisation costs as much as several steps with an old one.
_COSTLY_ORDER = 150
#: The factor by which the line search shortens a step.
_SHRINK = 0.25
#: With indicator columns many rows have equal losses, whose rounding errors do not average out. So
#: the line search allows for the usual rounding error once more for each this many rows.
_ROWS_OF_A_SHORT_SUM = 1000

NewtonSolver = DirectSolver | IterativeSolver


@dataclass
class NewtonSolution:
    """A solution on some working set.

    The correlations of all columns are computed only on demand.
    """

    loss: SmoothLoss
    beta: Array
    intercept: float
    residuals: Array

    @cached_property
    def correlations(self) -> Array:
        return self.residuals @ self.loss.X


class NewtonIterate(NamedTuple):
    """A point, with its linear predictor and the value of the objective."""

    beta: Array
    intercept: float
    eta: Array
    objective: float


class NewtonDerivatives(NamedTuple):
    """The derivatives at an iterate, and the results of `kkt_violations` for the working blocks.

    `blocks` is the convex penalty that is tangent there, and `total` is the sum of the residuals.
    `correlations` is up to date on the working set only. `violations` are divided by their
    tolerances, so they are compared with 1. `ratios` are the dual ratios, and inf marks an active
    block.
    """

    blocks: BlockPenalty
    curvature: LossCurvature
    total: float
    correlations: Array
    violations: Array
    ratios: Array


class WorkingSetProblem:
    """The `NewtonProblem` on the blocks numbered `labels`, which are in ascending order.

    `lagged` holds the last costly factorisation, which one problem passes on to the next.
    """

    def __init__(
        self,
        loss: SmoothLoss,
        penalty: Penalty,
        blocks: BlockPenalty,
        labels: Indices,
        lagged: LaggedFactors | None = None,
    ) -> None:
        self.loss, self.penalty, self.labels = loss, penalty, labels
        self.blocks = blocks.take(labels)
        self._correlations = np.empty(len(penalty.blocks))
        #: The last Newton system, which may be reused, and the KKT violation before its last step.
        self._solver: NewtonSolver | None = None
        self._last_violation = np.inf
        self.lagged = lagged if penalty.concave_parts is None else None

    def evaluate(self, beta: Array, intercept: float) -> NewtonIterate:
        """Return the iterate at a beta that is zero outside the working set."""
        loss = self.loss
        is_concave = self.penalty.concave_parts is not None
        eta = predictor(loss.packed, self.blocks.columns, beta, intercept, loss.offset)
        cost = self.penalty.concave_value(beta) if is_concave else penalty_value(self.blocks, beta)
        return NewtonIterate(beta, intercept, eta, loss.value(eta) + cost)

    def differentiate(self, iterate: NewtonIterate) -> NewtonDerivatives:
        loss = self.loss
        blocks = self.blocks
        curvature = self.loss.curvature(iterate.eta)
        if self.penalty.concave_parts is not None:
            blocks = blocks._replace(weights=self.penalty.slopes(iterate.beta)[self.labels])
        correlate(loss.packed, blocks.columns, curvature.residuals, self._correlations)
        violations, ratios = kkt_violations(blocks, iterate.beta, self._correlations, loss.noise)
        return NewtonDerivatives(
            blocks,
            curvature,
            float(curvature.residuals.sum()),
            self._correlations,
            violations,
            ratios,
        )

    def is_stationary(self, derivatives: NewtonDerivatives) -> bool:
        if not derivatives.violations.max(initial=0.0) <= 1:
            return False
        terms = np.abs(derivatives.curvature.residuals).sum() + self.loss.intercept_scale
        return abs(derivatives.total) <= INTERCEPT_TOL * terms

    def coefficients(self, iterate: NewtonIterate) -> tuple[Array, float]:
        return iterate.beta, iterate.intercept

    def step(
        self, iterate: NewtonIterate, derivatives: NewtonDerivatives, iteration: int
    ) -> NewtonIterate:
        """Take a Newton step, and then chord steps for as long as they converge quickly.

        The first iteration tries chord steps beforehand too, with an earlier problem's factors.
        """
        if not iteration and self.lagged is not None:
            iterate, derivatives = self._chord_steps(self.lagged, iterate, derivatives)
            if self.is_stationary(derivatives):
                return iterate
        self.lagged = None
        iterate = self._safeguarded_step(iterate, derivatives, iteration)
        if self.lagged is not None:
            iterate, _ = self._chord_steps(self.lagged, iterate, self.differentiate(iterate))
            self._solver = None  # The chord steps have got all that they can from its factors.
        return iterate

    def _chord_steps(
        self, lagged: LaggedFactors, iterate: NewtonIterate, derivatives: NewtonDerivatives
    ) -> tuple[NewtonIterate, NewtonDerivatives]:
        """Step with old factors until the solution, or until new factors would be better."""
        is_outside = ~np.isin(self.labels, lagged.labels)
        if np.count_nonzero(~is_outside) < len(lagged.labels):
            return iterate, derivatives
        blocks = self.blocks.take(np.searchsorted(self.labels, lagged.labels))
        history = ChordHistory(blocks.columns)
        while not self.is_stationary(derivatives):
            deadlines.check()
            must_move = (derivatives.violations > 1) | (derivatives.ratios == np.inf)
            is_quick = history.converges_soon(derivatives.violations.max())
            if must_move[is_outside].any() or not is_quick:
                break
            solver = lagged.solver_at(blocks, iterate.beta, derivatives.correlations)
            plain = self._newton_line(iterate, derivatives, solver)(1.0)
            if not self._is_no_worse(plain, iterate):
                break
            correction = history.correction(iterate.beta, plain.beta)
            iterate = self._corrected(plain, solver.basis, correction)
            derivatives = self.differentiate(iterate)
        return iterate, derivatives

    def _corrected(
        self, iterate: NewtonIterate, basis: RadialBasis, change: Array
    ) -> NewtonIterate:
        """Return the iterate with a change on the basis's columns, unless that is a worse one."""
        if not change.any():
            return iterate
        beta = iterate.beta.copy()
        beta[basis.blocks.columns] += change
        changed = self.evaluate(beta, iterate.intercept - float(basis.means @ change))
        return changed if self._is_no_worse(changed, iterate) else iterate

    def _safeguarded_step(
        self, iterate: NewtonIterate, derivatives: NewtonDerivatives, iteration: int
    ) -> NewtonIterate:
        """Take a Newton step, after some coordinate descent if the active set is still in doubt."""
        solver = self._solver
        is_slow = iteration >= SLOW_ITERATIONS
        violation = derivatives.violations.max(initial=0.0)
        n_violators = np.count_nonzero(derivatives.violations[derivatives.ratios < np.inf] > 1)
        # Conjugate gradients cannot make a block active, so they leave every violator to
        # coordinate descent.
        max_violators = 0 if isinstance(solver, IterativeSolver) else _MANY_VIOLATORS
        if self.penalty.concave_parts is not None or is_slow or n_violators > max_violators:
            iterate = self._coordinate_descent(iterate, derivatives, 2 + iteration // 2)
            derivatives = self.differentiate(iterate)
            solver = None
        if (
            solver is None
            or n_violators
            or not _is_worth_reusing(solver, violation, self._last_violation)
        ):
            solver = self._newton_solver(iterate, derivatives)
        self._solver, self._last_violation = solver, violation
        line = self._newton_line(iterate, derivatives, solver)
        return self._line_search(iterate, line, extend=is_slow and solver.dropped_concavity)

    def _coordinate_descent(
        self, iterate: NewtonIterate, derivatives: NewtonDerivatives, epochs: int
    ) -> NewtonIterate:
        """Run coordinate descent on the quadratic model, and search the line to its result."""
        loss = self.loss
        curvatures = derivatives.curvature.diagonal
        beta = iterate.beta.copy()
        centred = loss.has_intercept or derivatives.curvature.couples
        column_moments = moments(loss.packed, self.blocks.columns, curvatures, centred)
        residuals = derivatives.curvature.residuals.copy()
        # This is the number of stored entries in the working columns, if they are average ones.
        entries = len(loss.packed.values) * len(self.blocks.columns) // len(beta)
        per_call = 1 + WORK_PER_CALL // (1 + 2 * entries)
        shift = 0.0
        for done in range(0, epochs, per_call):
            deadlines.check()
            count = min(per_call, epochs - done)
            shift = sweep(
                loss.packed, derivatives.blocks, curvatures, column_moments, residuals, beta, count
            )
        step = beta - iterate.beta
        shift = shift * loss.has_intercept

        def trial(length: float) -> NewtonIterate:
            return self.evaluate(iterate.beta + length * step, iterate.intercept + length * shift)

        return self._line_search(iterate, trial)

    def _newton_solver(
        self, iterate: NewtonIterate, derivatives: NewtonDerivatives
    ) -> NewtonSolver:
        """Set up the Newton system of the active blocks.

        If the penalty is convex and the system is small, the blocks about to enter are included
        too.
        """
        ratios = derivatives.ratios
        is_concave = self.penalty.concave_parts is not None
        active = (ratios == np.inf).nonzero()[0]
        nearly_active = (
            active[:0]
            if is_concave
            else ((ratios > NEARLY_ACTIVE_RATIO) & (ratios < np.inf)).nonzero()[0]
        )
        moving = np.concatenate((active, nearly_active))
        hessian = self._local_hessian(iterate, derivatives, moving)
        if hessian.order > LARGEST_DIRECT or hessian.fills_in:
            return IterativeSolver(self._local_hessian(iterate, derivatives, active))
        if not is_concave:
            solver = DirectSolver(hessian, len(active))
            if is_worth_keeping(hessian):
                self.lagged = LaggedFactors(solver, hessian, self.labels[moving])
            return solver
        concavity = self.penalty.second_derivatives(iterate.beta, self.labels[active])
        return DirectSolver(hessian, len(active), concavity)

    def _local_hessian(
        self, iterate: NewtonIterate, derivatives: NewtonDerivatives, which: Indices
    ) -> LocalHessian:
        """Return the Hessian on the chosen blocks, with their radial and tangential coordinates."""
        loss = self.loss
        blocks = derivatives.blocks.take(which)
        curvature = derivatives.curvature
        centred = loss.has_intercept or curvature.couples
        means, squares = moments(loss.packed, blocks.columns, curvature.diagonal, centred)
        means *= loss.has_intercept
        basis = RadialBasis(
            blocks,
            *radial_directions(blocks, iterate.beta, derivatives.correlations, squares),
            means,
        )
        return LocalHessian(loss, basis, curvature, squares)

    def _newton_line(
        self, iterate: NewtonIterate, derivatives: NewtonDerivatives, solver: NewtonSolver
    ) -> Callable[[float], NewtonIterate]:
        """Find the Newton step, and return the function that takes any multiple of it."""
        basis = solver.basis
        block_norms, *gradients = negative_gradient(
            basis, iterate.beta, derivatives.correlations, derivatives.total
        )
        radial, tangential = solver.step(block_norms, *gradients) if len(block_norms) else gradients
        has_intercept = self.loss.has_intercept
        shift = derivatives.total / derivatives.curvature.diagonal.sum() if has_intercept else 0.0

        def trial(length: float) -> NewtonIterate:
            beta = iterate.beta.copy()
            mean_change = move(basis, beta, block_norms, radial, tangential, length)
            return self.evaluate(beta, iterate.intercept + length * shift - mean_change)

        return trial

    def _line_search(
        self,
        iterate: NewtonIterate,
        trial: Callable[[float], NewtonIterate],
        extend: bool = False,
    ) -> NewtonIterate:
        """Return the iterate that the line search accepts, or else the one that it started from."""
        rounding_scale = partial(self._rounding_scale, iterate)
        return line_search(trial, iterate.objective, rounding_scale, _SHRINK, extend) or iterate

    def _is_no_worse(self, new: NewtonIterate, old: NewtonIterate) -> bool:
        return is_no_higher(new.objective, old.objective, partial(self._rounding_scale, old))

    def _rounding_scale(self, iterate: NewtonIterate) -> float:
        """Return the magnitude of the terms that cancel in the loss, with more for a long sum."""
        cancelling = float(self.loss.gradient_scales @ np.abs(iterate.eta))
        return cancelling + len(iterate.eta) // _ROWS_OF_A_SHORT_SUM * abs(iterate.objective)


def _is_worth_reusing(solver: NewtonSolver, violation: float, last: float) -> bool:
    """Return whether the old factors, at their last rate, converge sooner than new ones would."""
    if not (isinstance(solver, DirectSolver) and violation < last):
        return False
    steps = 4 if len(solver.basis.directions) > _COSTLY_ORDER else 1
    return violation * (2 * violation / last) ** steps <= 1
