"""Newton steps for a group penalty that reuse an old factorisation: the chord method.

The Hessian of a group penalty changes with beta, so Newton's method factorises it at each step. For
a large system that costs as much as tens of steps with the old factors do. Those converge only
linearly, which Anderson acceleration improves. They serve the next lams of a grid too, until they
converge too slowly or another block enters. See Kelley (1995), Iterative Methods for Linear and
Nonlinear Equations, chapter 5.

The penalty's curvature changes fastest on the blocks that have just entered. So the old factors are
applied in new coordinates (see `radial`), in which they have the right diagonal.
"""

import copy
from collections import deque

import numpy as np

from ...common import Array, Indices
from ..anderson import Anderson
from .blocks import BlockPenalty
from .newton_system import DirectSolver, LocalHessian
from .radial import RadialBasis, radial_directions

#: A factorisation is kept if it takes this many multiplications. A smaller one costs little more
#: than the calls from Python that a step needs.
_LEAST_WORK = 10_000_000
#: The old factors are given up if they would need more than this many further steps.
_MOST_STEPS = 12
#: The rate of convergence is measured over this many steps, since single steps vary widely.
_STEPS_FOR_A_RATE = 2
#: Anderson acceleration remembers this many steps.
_MEMORY = 5


def is_worth_keeping(local: LocalHessian) -> bool:
    """Return whether this is the Hessian of a group penalty, and is costly to factorise."""
    n, k = len(local.curvature.weights), len(local.squares)
    return local.grouped and n * k * min(n, k) >= _LEAST_WORK


class LaggedFactors:
    """The factorised Newton system of the blocks numbered `labels`, at some earlier point."""

    def __init__(self, solver: DirectSolver, local: LocalHessian, labels: Indices) -> None:
        self.labels = labels
        self._solver = solver
        self._squares = local.squares
        starts = solver.basis.blocks.starts
        self._mean_squares = np.add.reduceat(local.squares, starts[:-1]) / np.diff(starts)

    def solver_at(self, blocks: BlockPenalty, beta: Array, correlations: Array) -> DirectSolver:
        """Return the old factors with a basis for this point. `blocks` are those of `labels`.

        With a scale s and the loss's curvature h, a tangential direction has the curvature
        (1 + h s^2) / s^2. The old factors hold the numerator for the old s, so the scale that is
        used with them makes up for its change.
        """
        old = self._solver.basis
        h = self._mean_squares
        directions, scales, is_bounded = radial_directions(
            blocks, beta, correlations, self._squares
        )
        scales *= np.sqrt((1 + h * old.scales**2) / (1 + h * scales**2))
        solver = copy.copy(self._solver)
        solver.basis = RadialBasis(blocks, directions, scales, is_bounded, old.means)
        return solver


class ChordHistory:
    """The recent steps with one set of old factors at one lam, on the given columns."""

    def __init__(self, columns: Indices) -> None:
        self._columns = columns
        self._anderson = Anderson(len(columns), _MEMORY)
        self._violations: deque[float] = deque(maxlen=_STEPS_FOR_A_RATE + 1)

    def converges_soon(self, violation: float) -> bool:
        """Record a KKT violation over its tolerance, and return whether it will soon be below 1."""
        self._violations.append(violation)
        if len(self._violations) <= _STEPS_FOR_A_RATE:
            return True
        if not violation < self._violations[0]:
            return False
        rate = (violation / self._violations[0]) ** (1 / _STEPS_FOR_A_RATE)
        return bool(violation * rate**_MOST_STEPS <= 1)

    def correction(self, before: Array, after: Array) -> Array:
        """Return what Anderson acceleration adds on the columns, after a step between two betas."""
        before, after = before[self._columns], after[self._columns]
        if not np.array_equal(before == 0, after == 0):
            self._anderson.forget()  # The step is not a smooth function where a block enters.
            return np.zeros(len(after))
        return np.where(after == 0, 0.0, self._anderson.next(before, after - before) - after)
