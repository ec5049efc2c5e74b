"""The quadratic model of the loss and the ridge terms on a working set, which a batch shares.

It is part of the proximal quasi-Newton method that `batch` states and cites.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, Mask
from ..elastic_net import ElasticNetPenalty
from .active_set import SharedBasis
from .losses import BatchLoss
from .tableau import SweepTableau

#: The model's Hessian has its diagonal raised by this fraction, so that it is positive definite
#: although columns may be dependent. That changes the steps, but not the point that they lead to.
_DAMPING = 1e-11
#: In single precision the diagonal is raised by a larger fraction. A likelihood's model is inexact
#: anyway, so it can bear more than that of least squares.
_SINGLE_DAMPING = 2e-6
_SINGLE_LIKELIHOOD_DAMPING = 2e-5
#: This is `SharedBasis.entry_margin` for an inexact model. If it keeps out a variable that should
#: enter, the next iteration corrects that.
_ENTRY_MARGIN = 0.04
#: For least squares the model is exact but for the damping, so the margin is this multiple of that.
_EXACT_MARGIN_FACTOR = 30.0
#: The Hessian is formed in blocks of this many rows, each only as far as the diagonal.
_BLOCK_ROWS = 64


class WorkingTerms(NamedTuple):
    """The fields of `ElasticNetPenalty`, and the errors' floors, on the working set alone."""

    weights: Array
    ridges: Array
    ridge_slopes: Array
    positive: bool
    floors: Array


class SharedModel:
    """The Hessian of the loss and the ridge terms at one point and one lam, as a `SweepTableau`."""

    def __init__(
        self,
        loss: BatchLoss,
        penalty: ElasticNetPenalty,
        floors: Array,
        is_working: Mask,
        is_basic: Mask,
        beta: Array,
        lam: float,
    ) -> None:
        self.loss = loss
        self.penalty = penalty
        self.lam = lam
        self._floors = floors
        single_damping = _SINGLE_DAMPING if loss.is_quadratic else _SINGLE_LIKELIHOOD_DAMPING
        self._damping = single_damping if loss.is_single_precision else _DAMPING
        self.tableau = SweepTableau(
            np.float32 if loss.is_single_precision else np.float64, len(beta)
        )
        basic = np.flatnonzero(is_basic)
        loss.fix_hessian(basic, beta[basic])
        self.extend(np.append(basic, np.flatnonzero(is_working & ~is_basic)))
        self.tableau.exchange(np.arange(len(basic)))

    @property
    def variables(self) -> Indices:
        """The working set."""
        return self.tableau.variables

    def basis(self, noise: float) -> SharedBasis:
        """Return the tableau in the form that the kernels take."""
        weights = self.terms.weights
        margin = _EXACT_MARGIN_FACTOR * self._damping if self.loss.is_quadratic else _ENTRY_MARGIN
        tableau, positive = self.tableau, self.penalty.positive
        return SharedBasis(tableau.buffer, tableau.is_basic, weights, positive, margin, noise)

    def extend(self, new: Indices) -> None:
        """Add inactive variables to the working set, and bring `terms` up to date."""
        self.tableau.reserve(len(new))
        for start in range(0, len(new), _BLOCK_ROWS):
            block = new[start : start + _BLOCK_ROWS]
            rows = self.loss.hessian_rows(block, np.append(self.variables, block))
            self._add_to_diagonal(rows[:, -len(block) :], block)
            self.tableau.extend(block, rows)
        penalty, variables = self.penalty, self.variables
        self.terms = WorkingTerms(
            penalty.weights[variables],
            penalty.ridges[variables],
            penalty.ridge_slopes[variables],
            penalty.positive,
            self._floors[variables],
        )

    def move_to(self, is_working: Mask, is_basic: Mask) -> None:
        """Change the working set and the basis, and keep the Hessian."""
        tableau = self.tableau
        tableau.exchange(np.flatnonzero(is_basic[self.variables] != tableau.is_basic))
        tableau.keep(is_working[self.variables])
        is_new = is_working.copy()
        is_new[self.variables] = False
        self.extend(np.flatnonzero(is_new))

    def _add_to_diagonal(self, block: Array, variables: Indices) -> None:
        ridges = self.penalty.ridges_at(self.lam, variables)
        np.fill_diagonal(block, (1 + self._damping) * block.diagonal() + ridges)
