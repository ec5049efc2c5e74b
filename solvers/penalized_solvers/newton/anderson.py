"""Anderson acceleration of a fixed-point iteration  v <- v + F(v).

Let the columns of dV and dF be the last few changes of v and of the residual F. The next step is

    F - (dV + dF) g.

`Anderson` takes the g that minimises  |F - dF g|,  which on a linear problem is GMRES.
`GalerkinAnderson` is for a residual that is the gradient of some function of coefficients b. Its g
solves  dB'(F - dF g) = 0,  which on a quadratic is the preconditioned conjugate gradient method.
See Fang and Saad (2009), "Two classes of multisecant methods for nonlinear acceleration".
"""

from typing import NamedTuple

import numpy as np

from ..common import Array, Indices
from ..jit.compiling import allocation_free, kernel
from ..linalg.blas import axpy, dot
from ..tolerances import RANK_TOL

#: `GalerkinAnderson` keeps this many steps. Older ones say little about the present Hessian.
DEPTH = 5
#: It enlarges the unit diagonal of the system for g by this, since steps may be nearly dependent.
_DAMPING = 1e-4
#: A step that is this many times as long as F comes from a spoilt history, which is then dropped.
_LONGEST_STEP = 10.0


class Anderson:
    """The last `memory` steps of one iteration on a vector of the given size."""

    def __init__(self, size: int, memory: int) -> None:
        self._residual_changes, self._moves = np.empty((2, memory, size))
        self._gram = np.empty((memory, memory))
        self._last: tuple[Array, Array] | None = None
        self._count = 0

    def forget(self) -> None:
        """Drop the history, so that the next step is a plain one."""
        self._last = None
        self._count = 0

    def next(self, v: Array, residual: Array) -> Array:
        """Return the next iterate. Without extrapolation it would be v + residual."""
        plain = v + residual
        last = self._last
        self._last = plain, residual
        if last is None:
            return plain
        last_plain, last_residual = last
        slot = self._count % len(self._gram)
        self._count += 1
        depth = min(self._count, len(self._gram))
        change = residual - last_residual
        length = np.linalg.norm(change) or np.inf  # A step that changed nothing is left out.
        self._residual_changes[slot] = change / length
        self._moves[slot] = (plain - last_plain) / length
        changes = self._residual_changes[:depth]
        self._gram[slot, :depth] = self._gram[:depth, slot] = changes @ changes[slot]
        system = self._gram[:depth, :depth] + RANK_TOL * np.eye(depth)
        return plain - np.linalg.solve(system, changes @ residual) @ self._moves[:depth]


class _SecantPairs(NamedTuple):
    """What `GalerkinAnderson` remembers. The first index of each array is the problem."""

    #: These are dB, dF and dV + dF, with a row for each step. The newest replaces the oldest.
    moves: Array
    residual_changes: Array
    plain_changes: Array
    #: This is dB'dF.
    systems: Array
    #: These are b, F and the change of v in the last iteration.
    betas: Array
    residuals: Array
    steps: Array


class GalerkinAnderson:
    """The recent history of several problems. Those that are still unsolved all step together."""

    def __init__(self, problems: int, variables: int) -> None:
        moves, residual_changes, plain_changes = np.empty((3, problems, DEPTH, variables))
        systems = np.empty((problems, DEPTH, DEPTH))
        last = np.empty((3, problems, variables))
        self._history = _SecantPairs(moves, residual_changes, plain_changes, systems, *last)
        self._count = 0

    def step(self, problems: Indices, betas: Array, residuals: Array) -> Array:
        """Return the change of v for each of these problems, given its present b and F."""
        steps = residuals.copy()
        _extrapolate(self._history, self._count, problems, betas, steps)
        self._count += 1
        return steps


@kernel
def _extrapolate(
    history: _SecantPairs, count: int, problems: Indices, betas: Array, steps: Array
) -> None:
    """Turn each row of `steps` from F into the change of v. `count` steps have come before."""
    depth = min(count, DEPTH)
    system = np.empty((depth, depth + 1))
    for row in range(len(problems)):
        i = problems[row]
        beta, step = betas[row], steps[row]
        if count:
            _record(history, i, (count - 1) % DEPTH, depth, beta, step)
        # The system  (dB'dF) g = dB'F  has its right side, and then its solution, as a last column.
        for a in range(depth):
            for b in range(depth):
                system[a, b] = history.systems[i, a, b]
            system[a, a] -= _DAMPING
            system[a, depth] = dot(step, history.moves[i, a])
        _solve(system)
        for j in range(len(step)):
            history.betas[i, j] = beta[j]
            history.residuals[i, j] = step[j]
        for a in range(depth):
            axpy(step, -system[a, depth], history.plain_changes[i, a])
        residual = history.residuals[i]
        if not dot(step, step) <= _LONGEST_STEP**2 * dot(residual, residual):
            _forget(history, i)
            for j in range(len(step)):
                step[j] = residual[j]
        for j in range(len(step)):
            history.steps[i, j] = step[j]


@allocation_free
def _record(
    history: _SecantPairs, i: int, slot: int, depth: int, beta: Array, residual: Array
) -> None:
    """Store the last step of problem i, scaled so that its entry on the diagonal of dB'dF is -1."""
    moves, changes = history.moves[i], history.residual_changes[i]
    curvature = 0.0
    for j in range(len(beta)):
        curvature += (beta[j] - history.betas[i, j]) * (residual[j] - history.residuals[i, j])
    # The loss is convex, so a step with the other sign shows only rounding error, and is left out.
    scale = 1 / np.sqrt(-curvature) if curvature < 0 else 0.0
    for j in range(len(beta)):
        moves[slot, j] = scale * (beta[j] - history.betas[i, j])
    for j in range(len(beta)):
        changes[slot, j] = scale * (residual[j] - history.residuals[i, j])
    for j in range(len(beta)):
        history.plain_changes[i, slot, j] = scale * history.steps[i, j] + changes[slot, j]
    for other in range(depth):
        history.systems[i, slot, other] = dot(moves[slot], changes[other])
        history.systems[i, other, slot] = dot(moves[other], changes[slot])


@allocation_free
def _forget(history: _SecantPairs, i: int) -> None:
    """Set the steps of problem i to zero, which leaves them out."""
    for slot in range(DEPTH):
        for other in range(DEPTH):
            history.systems[i, slot, other] = 0.0
        for j in range(history.moves.shape[2]):
            history.moves[i, slot, j] = 0.0
            history.residual_changes[i, slot, j] = 0.0


@allocation_free
def _solve(system: Array) -> None:
    """Replace the last column of [A r] by inv(A) r, by Gauss-Jordan elimination.

    The loss is convex, so A is nearly negative definite, and needs no pivoting.
    """
    size = len(system)
    for a in range(size):
        for b in range(size):
            if b != a:
                axpy(system[b], -system[b, a] / system[a, a], system[a])
    for a in range(size):
        system[a, size] /= system[a, a]
