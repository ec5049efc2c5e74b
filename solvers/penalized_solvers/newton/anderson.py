"""Anderson acceleration of a fixed-point iteration  v <- v + F(v).

Let the columns of dV and dF be the last few changes of v and of the residual F. The next step is

    F - (dV + dF) g.

`Anderson` takes the g that minimises  |F - dF g|,  which on a linear problem is GMRES.
`GalerkinAnderson` is for a residual that is the gradient of some function of coefficients b. Its g
solves  dB'(F - dF g) = 0,  which on a quadratic is the preconditioned conjugate gradient method.
See Fang and Saad (2009), "Two classes of multisecant methods for nonlinear acceleration".
"""

import numpy as np

from ..common import Array, Indices
from ..tolerances import RANK_TOL

#: `GalerkinAnderson` keeps this many steps. Older ones say little about the present Hessian.
DEPTH = 5
#: It adds this to the unit diagonal of the system for g, in case the steps are nearly dependent.
_DAMPING = 1e-8


class Anderson:
    """The last `memory` steps of one iteration on a vector of the given size."""

    def __init__(self, size: int, memory: int) -> None:
        self._residual_changes, self._moves = np.empty((2, memory, size))
        self._gram = np.empty((memory, memory))
        self._last: tuple[Array, Array] | None = None
        self._count = 0

    def forget(self) -> None:
        """Drop the history, so that the next step is a plain one."""
        self._last, self._count = None, 0

    def next(self, v: Array, residual: Array) -> Array:
        """Return the next iterate. Without extrapolation it would be v + residual."""
        plain, last = v + residual, self._last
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


class GalerkinAnderson:
    """The recent history of several problems. Those that are still unsolved all step together."""

    def __init__(self, problems: int, variables: int) -> None:
        #: dB, dF and dV + dF, each with a row for each of the last steps.
        self._history = np.empty((3, problems, DEPTH, variables))
        #: b, F and the step of the last iteration.
        self._last = np.empty((3, problems, variables))
        self._count = 0

    def step(self, problems: Indices, betas: Array, residuals: Array) -> Array:
        """Return the change of v for each of these problems, given its present b and F."""
        steps = residuals
        if self._count:
            last_betas, last_residuals, last_steps = self._last[:, problems]
            moves, changes = betas - last_betas, residuals - last_residuals
            sizes = np.sqrt(np.abs(np.vecdot(moves, changes)))[:, None]
            scales = np.divide(1.0, sizes, out=np.zeros_like(sizes), where=sizes > 0)
            newest = np.stack([moves, changes, last_steps + changes]) * scales
            self._history[:, problems, (self._count - 1) % DEPTH] = newest
            dB, dF, dVF = self._history[:, problems, : self._count]
            system = dB @ dF.mT - _DAMPING * np.eye(dB.shape[1])
            factors = np.linalg.solve(system, dB @ residuals[..., None])
            steps = residuals - (factors.mT @ dVF)[:, 0]
        self._last[:, problems] = betas, residuals, steps
        self._count += 1
        return steps
