"""Anderson acceleration of the iteration  q <- q + F(q),  for several problems at once.

Let the columns of dQ, dF and dB be the last few changes of q, of the residual F, and of the
coefficients b. The next step is  F - (dQ + dF) g,  where g solves the Galerkin condition

    dB' (F - dF g) = 0.

On a quadratic with a fixed active set, that is the preconditioned conjugate gradient method. See
Fang and Saad (2009), "Two classes of multisecant methods for nonlinear acceleration".
"""

import numpy as np

from ...common import Array, Indices

#: Older steps than these were taken too far away to say much about the present Hessian.
DEPTH = 5
#: Added to the unit diagonal of the system for g, in case the steps are nearly dependent.
_DAMPING = 1e-8


class Anderson:
    """The recent history of each problem. Those that are still unsolved all step together."""

    def __init__(self, problems: int, variables: int) -> None:
        #: dB, dF and dQ + dF, each with a row for each of the last steps.
        self._history = np.empty((3, problems, DEPTH, variables))
        #: b, F and the step of the last iteration.
        self._last = np.empty((3, problems, variables))
        self._count = 0

    def step(self, problems: Indices, betas: Array, residuals: Array) -> Array:
        """Return the change of q for each of these problems, given its present b and F."""
        steps = residuals
        if self._count:
            last_betas, last_residuals, last_steps = self._last[:, problems]
            moves, changes = betas - last_betas, residuals - last_residuals
            sizes = np.sqrt(np.abs(np.vecdot(moves, changes)))[:, None]
            scales = np.divide(1.0, sizes, out=np.zeros_like(sizes), where=sizes > 0)
            newest = np.stack([moves, changes, last_steps + changes]) * scales
            self._history[:, problems, (self._count - 1) % DEPTH] = newest
            dB, dF, dQF = self._history[:, problems, : self._count]
            system = dB @ dF.mT - _DAMPING * np.eye(dB.shape[1])
            factors = np.linalg.solve(system, dB @ residuals[..., None])
            steps = residuals - (factors.mT @ dQF)[:, 0]
        self._last[:, problems] = betas, residuals, steps
        self._count += 1
        return steps
