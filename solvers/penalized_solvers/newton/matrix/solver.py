"""Inexact proximal Newton for a matrix of coefficients, with a working set.

    minimise  loss(X B + intercepts) + sum_k P_k(|B_k|) + ridge / 2 * |B|^2,

where a block B_k is one entry, a row, or any other set of entries. P_k multiplies its norm by a
weight, or is a concave function of it (see `Penalty`).

Each iteration chooses the working blocks, minimises a damped quadratic model on them
(`newton_step`), and searches the line to that minimiser. `proximal_newton.minimise` runs the
iterations. For inexact Newton steps by conjugate gradients, see Nocedal and Wright, section 7.1.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...common import Array, Stalled
from ...tolerances import MATRIX_KKT_TOL, RANK_TOL
from ..descent import Penalty
from ..proximal_newton import Callback, line_search, minimise
from .loss import MatrixCurvature, MatrixLoss
from .newton_step import (
    CholeskySolver,
    ConjugateGradients,
    NegativeCurvature,
    newton_step,
    scaled_norm,
)
from .penalty import Limits, MatrixPenalty, WorkingSetGradient
from .quadratic_model import QuadraticModel

#: The Hessian is always factorised up to _SMALL_ORDER. Once conjugate gradients have failed to
#: converge, it is factorised up to _LARGEST_ORDER.
_SMALL_ORDER, _LARGEST_ORDER = 200, 4000
#: The continuation from a far start has at most this many stages, each solved to this tolerance.
_STAGES, _STAGE_TOLERANCE = 10, 0.05
#: The Hessian may be singular, so it is damped by this multiple of the KKT violation. The damping
#: grows by _DAMPING_GROWTH each time that it is not enough.
_DAMPING, _DAMPING_GROWTH = 1e-4, 100.0
#: The factor by which the line search shortens a step.
_SHRINK = 0.5


class MatrixIterate(NamedTuple):
    """A point, with its linear predictors and the value of the objective."""

    point: Array
    eta: Array
    objective: float


class _Derivatives(NamedTuple):
    """The gradient on the working set, and the Hessian in the linear predictors."""

    working: WorkingSetGradient
    curvature: MatrixCurvature


class MatrixProximalNewton:
    """Holds a solution, and solves for the next penalty by a warm start from it.

    `beta` is B, flattened row after row. `limits` are lower and upper bounds on its entries.
    """

    def __init__(
        self, loss: MatrixLoss, beta: Array, intercept: Array | float, limits: Limits | None = None
    ) -> None:
        self.loss = loss
        self.beta = beta.copy()
        self.intercept = intercept
        self.limits = limits
        intercepts = intercept + np.zeros(len(loss.Y))
        self._point = self._previous = np.append(beta, intercepts if loss.has_intercept else [])
        self._directions = _NewtonDirections(loss)

    def solve(
        self, penalty: Penalty, callback: Callback[Array] | None = None, step_ratio: float = 0.0
    ) -> None:
        """Move to the solution for this penalty. See `ProximalNewton.solve` for the arguments."""
        # This extends the penalty to the intercepts, and adds the bounds.
        full_penalty = MatrixPenalty(penalty, self.loss, self.limits)
        problem = _MatrixProblem(full_penalty, self._directions, MATRIX_KKT_TOL)
        previous, self._previous = self._previous, self._point
        iterate = problem.evaluate(full_penalty.project(self._point))
        if step_ratio:
            guess = problem.evaluate(full_penalty.predict(iterate.point, previous, step_ratio))
            iterate = guess if guess.objective < iterate.objective else iterate
        elif penalty.concave_parts is None:
            start = self._continuation(full_penalty, iterate)
            iterate = problem.evaluate(start.point, start.eta)
        iterate, _ = minimise(problem, iterate, callback)
        if not self.loss.family.is_squares:
            iterate = iterate._replace(point=full_penalty.centred(iterate.point, len(self.loss.Y)))
        self._point = iterate.point
        self.beta, self.intercept = problem.coefficients(iterate)

    def _continuation(self, penalty: MatrixPenalty, iterate: MatrixIterate) -> MatrixIterate:
        """Approach the solution by continuation, with the weights times 4^k for k falling to 1.

        From a far start, many more blocks would otherwise enter than are active at the solution.
        """
        correlations, _ = self.loss.derivatives(iterate.eta)
        ratio = penalty.working_set(iterate.point, correlations, 1.0).dual_ratio
        for stage in range(round(np.log2(np.clip(ratio, 1, 4**_STAGES)) / 2) - 1, 0, -1):
            problem = _MatrixProblem(penalty.times(4.0**stage), self._directions, _STAGE_TOLERANCE)
            with suppress(Stalled):
                iterate, _ = minimise(problem, problem.evaluate(iterate.point, iterate.eta), None)
        return iterate


class _MatrixProblem:
    """The `NewtonProblem` for one penalty. Its working set is chosen anew at each iterate."""

    def __init__(
        self, penalty: MatrixPenalty, directions: "_NewtonDirections", tolerance: float
    ) -> None:
        self.loss = directions.loss
        self.penalty = penalty
        self.directions, self.tolerance = directions, tolerance

    def evaluate(self, point: Array, eta: Array | None = None) -> MatrixIterate:
        """Return the iterate at a point. Its linear predictors may be given, to save a product."""
        eta = self.loss.eta_change(point) + self.loss.offset if eta is None else eta
        return MatrixIterate(point, eta, self.loss.value(eta) + self.penalty.value(point))

    def differentiate(self, iterate: MatrixIterate) -> _Derivatives:
        correlations, curvature = self.loss.derivatives(iterate.eta)
        working = self.penalty.working_set(iterate.point, correlations, self.tolerance)
        return _Derivatives(working, curvature)

    def is_stationary(self, derivatives: _Derivatives) -> bool:
        return derivatives.working.violation_over_tolerance <= 1

    def coefficients(self, iterate: MatrixIterate) -> tuple[Array, Array]:
        beta, intercepts = np.split(iterate.point, [self.penalty.size])
        return beta, intercepts if self.loss.has_intercept else np.zeros(len(self.loss.Y))

    def step(
        self, iterate: MatrixIterate, derivatives: _Derivatives, iteration: int
    ) -> MatrixIterate:
        """Find a Newton direction on the working set, and search along it."""
        loss = self.loss
        penalty = self.penalty
        working = derivatives.working
        entries = working.blocks.entries
        step = np.zeros(len(iterate.point))
        relative_violation = min(working.violation_over_tolerance * self.tolerance, 1.0)
        newton_point, dropped_concavity = self.directions.find(
            penalty, iterate.point, derivatives, relative_violation
        )
        step[entries] = newton_point - iterate.point[entries]
        eta_change = loss.eta_change(step)

        def trial(length: float) -> MatrixIterate:
            point = iterate.point + length * step
            if length == 1:  # An entry that was fixed at a bound must be exactly there.
                point[entries] = newton_point
            return self.evaluate(penalty.within_limits(point), iterate.eta + length * eta_change)

        def rounding_scale() -> float:
            return float(np.abs(loss.Y * iterate.eta).sum(axis=0) @ loss.weights)

        accepted = line_search(trial, iterate.objective, rounding_scale, _SHRINK, dropped_concavity)
        if accepted is None:
            raise Stalled("no step lowers the objective")
        return accepted


class _NewtonDirections:
    """Chooses how to solve the Newton equations of one loss, and remembers what has failed."""

    def __init__(self, loss: MatrixLoss) -> None:
        self.loss = loss
        #: Once conjugate gradients have failed to converge, they run in double precision or give
        #: way to a factorisation.
        self.is_ill_conditioned = False

    def find(
        self,
        penalty: MatrixPenalty,
        point: Array,
        derivatives: _Derivatives,
        relative_violation: float,
    ) -> tuple[Array, bool]:
        """Return the working entries after a full step.

        Also returns whether the penalty's negative curvature was dropped from the Hessian.
        `relative_violation` is the relative KKT violation, capped at 1.
        """
        working, curvature = derivatives
        damping = max(_DAMPING * relative_violation, RANK_TOL)
        entries = working.blocks.entries
        concavity = penalty.concavity(point, working)
        # The forcing term of inexact Newton. Accuracy is wasted while blocks still enter, and so is
        # accuracy beyond the tolerance.
        forcing = float(
            np.clip(max(10 * relative_violation, 0.3 / working.violation_over_tolerance), 1e-4, 0.1)
        )
        while True:
            largest_order = _LARGEST_ORDER if self.is_ill_conditioned else _SMALL_ORDER
            factorises = len(entries) <= largest_order
            is_dense = self.loss.columns.is_dense
            use_float32 = is_dense and not (factorises or self.is_ill_conditioned)
            ridges = penalty.ridges[entries]
            model = QuadraticModel(
                self.loss, curvature, working.blocks, ridges, damping, use_float32
            )
            target = forcing * scaled_norm(model, working.gradient)
            # If the penalty's negative curvature makes the model nonconvex, try again without it.
            for included in [None] if concavity is None else [concavity, None]:
                model.concavity = included
                solver = CholeskySolver(model) if factorises else ConjugateGradients(model)
                with suppress(NegativeCurvature):
                    newton_point = newton_step(
                        model, solver, point[entries], working.gradient, target
                    )
                    self.is_ill_conditioned |= solver.hit_iteration_limit
                    return newton_point, model.concavity is not concavity
            if not damping <= 1:
                raise Stalled("the Hessian cannot be factored")
            # The model is convex, so negative curvature can only come from rounding.
            self.is_ill_conditioned |= not factorises
            damping *= _DAMPING_GROWTH
