"""Rows that a package lists under another value than the lam which they solve for."""

import numpy as np

from penalized_problems.core import L1

from ..arrays import Array, Mask
from .conventions import Restated

#: Knots, betas, and levels if they are known.
Rows = tuple[Array, Array, Array | None]
INFINITE_START = (
    "glmnet fits the first column of a ridge path at an infinite lambda, so it is judged there."
)
#: glmnet's infinity is 9.9e35, so its first column is far smaller than this share of the next.
_VANISHED = 1e-20
#: At this many times glmnet's first lambda, penalised columns add only rounding to the fit.
_AS_GOOD_AS_INFINITE = 1e12


def _penalised(form: L1) -> Mask:
    return np.broadcast_to(form.ridges(1.0), form.weights.shape) > 0


def has_infinite_start(problem: Restated, coefs: Array) -> bool:
    if problem.ridge is None or len(coefs) < 2:
        return False
    first, second = np.abs(coefs[:2, _penalised(problem.ridge)]).max(axis=1, initial=0.0)
    return bool(first < _VANISHED * second)


def from_infinity(problem: Restated, rows: Rows) -> Rows:
    """Moves the first row to a huge lam, which leaves its free coefficients to be judged."""
    knots, betas, levels = rows[0].copy(), rows[1].copy(), rows[2]
    data, form = problem.data, problem.ridge
    assert form is not None
    knots[0] *= _AS_GOOD_AS_INFINITE
    scores = data.scores(betas[:1], data.best_level(betas[0]) if levels is None else levels[:1])[0]
    gone = _penalised(form)
    betas[0, gone] = scores[gone] * (form.weights[gone] == 0) / form.ridges(knots[0], gone)
    betas[0, gone] = form.nearest(betas[0])[gone]
    return knots, betas, levels
