"""Minimise Newton's quadratic model, with each block's radial coordinate within its bounds.

The equations  H d = g  are solved on the free blocks, by Cholesky or by truncated preconditioned
conjugate gradients. Here g, which the code calls `gradient`, is minus the objective's gradient. A
projected search along d fixes the blocks that reach zero or a bound, and the others are solved for
again. See Nocedal and Wright, sections 7.1 and 16.7.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from ... import deadlines
from ...common import Array, Mask
from .quadratic_model import QuadraticModel

#: Conjugate gradients that need more iterations than this give way to a factorisation.
_ITERATIONS = 250
#: The most times that blocks are fixed at their bounds and the system is solved again, in one step.
_MAX_SOLVES = 25


class NegativeCurvature(Exception):
    """The model's Hessian is not positive definite on the free blocks."""


class CholeskySolver:
    """Solves the Newton equations exactly, with the Hessian as a dense matrix."""

    hit_iteration_limit = False

    def __init__(self, model: QuadraticModel) -> None:
        self.hessian = model.hessian()

    def times(self, step: Array) -> Array:
        return self.hessian @ step

    def solve(self, gradient: Array, free: Mask, target: float) -> Array:
        """Return the step that solves the equations of the `free` entries.

        `target` is not needed.
        """
        step = np.zeros(len(gradient))
        if free.any():
            part = self.hessian if free.all() else self.hessian[free][:, free]
            _, step[free], failed = lapack.dposv(part.T, gradient[free])
            if failed:
                raise NegativeCurvature
        return step


class ConjugateGradients:
    """Conjugate gradients, with a block preconditioner that takes the loss's Hessian as diagonal.

    `hit_iteration_limit` becomes True if a solve uses up its iterations.
    """

    def __init__(self, model: QuadraticModel) -> None:
        self.model = model
        self.times = model.times
        self.hit_iteration_limit = False
        blocks = model.blocks
        flat = model.squares + model.ridges
        tangential = 0.0 if model.tangential_curvature is None else model.tangential_curvature
        self._inverse = 1 / (flat + tangential)
        # A Sherman-Morrison correction, since a block has no tangential curvature along its own
        # direction.
        self._directions = blocks.directions * self._inverse
        denominators = blocks.parts.per_entry(blocks.radial(self._directions * flat))
        self._correction = self._directions * tangential / denominators

    def _preconditioned(self, gradient: Array) -> Array:
        parts = self.model.blocks.parts
        step = gradient * self._inverse
        if self.model.tangential_curvature is not None:
            step += self._correction * parts.per_entry(parts.sums(self._directions * gradient))
        return step

    def solve(self, gradient: Array, free: Mask, target: float) -> Array:
        """Return a step in the `free` entries, with a residual `scaled_norm` below `target`."""
        step = np.zeros(len(gradient))
        gradient = gradient * free
        is_whole = free.all()
        direction = self._preconditioned(gradient)
        rho = gradient @ direction
        for _ in range(_ITERATIONS):
            deadlines.check()
            if scaled_norm(self.model, gradient) <= target:
                return step
            product = self.times(direction) if is_whole else self.times(direction) * free
            if not (curvature := direction @ product) > 0:
                raise NegativeCurvature
            step += rho / curvature * direction
            gradient -= rho / curvature * product
            preconditioned = self._preconditioned(gradient)
            rho, last_rho = gradient @ preconditioned, rho
            direction = preconditioned + rho / last_rho * direction
        self.hit_iteration_limit = True
        return step


def scaled_norm(model: QuadraticModel, gradient: Array) -> float:
    """Return the norm of a gradient, scaled so that the columns' norms do not affect it."""
    return float(np.sqrt(gradient @ (gradient / model.squares)))


def newton_step(
    model: QuadraticModel,
    system: CholeskySolver | ConjugateGradients,
    beta: Array,
    gradient: Array,
    target: float,
) -> Array:
    """Return the working entries after a step from `beta`. Each round lowers the model."""
    blocks = model.blocks
    per_entry = model.blocks.parts.per_entry
    point = beta
    model_gradient = gradient
    value = 0.0
    free: Mask = np.ones(len(blocks.block_norms), bool)
    for _ in range(_MAX_SOLVES):
        deadlines.check()
        move = system.solve(model_gradient, per_entry(free), target)
        block_norms, rates = blocks.radial(point), blocks.radial(move)
        limits = np.where(rates < 0, blocks.lows, blocks.highs)
        with np.errstate(divide="ignore", invalid="ignore"):
            fractions = np.where(free & (rates != 0), (limits - block_norms) / rates, np.inf)
        fractions = fractions.clip(0)
        if not (fractions < 1).any():
            return point + move
        ends = blocks.directions * per_entry(np.where(fractions < np.inf, limits, 0.0))
        for fraction in _trial_lengths(fractions):
            reaches_bound = fractions <= fraction
            trial = np.where(per_entry(reaches_bound), ends, point + fraction * move)
            model_gradient = gradient - system.times(trial - beta)
            if (trial_value := float((beta - trial) @ (gradient + model_gradient)) / 2) < value:
                break
        point = trial
        value = trial_value
        free = free & ~reaches_bound
    return point


def _trial_lengths(fractions: Array) -> Iterator[float]:
    """Yield step lengths to try: 1, and then ones that pass half as many bounds each time.

    `fractions` are the lengths at which the blocks reach their bounds. The last is the least of
    them.
    """
    yield 1.0
    passed = np.unique(fractions[fractions < 1])
    while len(passed := passed[: (len(passed) + 1) // 2]) > 1:
        yield passed[-1]
    yield passed[0]
