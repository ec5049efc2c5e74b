"""A stationary point of  min |b|_1  subject to  |X'(y - mu(b))| <= bounds,  by active sets.

With a curved mean the optimum need not be a vertex, and then reweighted linear programs cycle
round it. Here a face (free coefficients, tight constraints) may have any dimension. Newton's method
runs along it until a corner blocks the way, or until a multiplier says which edge to leave by.
Broken constraints carry an exact penalty, so the start need not be feasible.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .. import deadlines
from ..common import Array, Indices, Stalled, dense_columns
from ..newton.descent import Loss
from ..tolerances import BOUNDARY, POLISH, RANK, SLOPE_STEP

#: Largest change of the linear predictor in one step, within which curvature changes little.
_RADIUS = 1.0
#: Below this change, a face counts as reached, and its multipliers as known.
_NEAR = 1e-2
_STEPS_PER_COLUMN, _LEAST_STEPS = 10, 100
#: The price of a broken constraint against the largest multiplier, and its growth when too low.
_MARKUP = 4.0


class _Face(NamedTuple):
    """Columns at unit norm. An intercept is a last free column, and a last constraint."""

    free: Indices
    tight: Indices
    B: Array
    E: Array
    #: The constraints' Jacobian is (Y R)', and Z spans the directions that keep them.
    Y: Array
    R: Array
    Z: Array


class ActiveSet:
    """`norms` is 0 for a column that is left out. `sides` marks the constraints tight at first."""

    def __init__(
        self, loss: Loss, norms: Array, bounds: Array, start: tuple[Array, float], sides: Array
    ) -> None:
        self.loss, self.used = loss, norms > 0
        self.norms = np.where(self.used, norms, 1.0)
        self.bounds = np.where(self.used, bounds / self.norms, np.inf)
        self.beta, self.level = start[0] * self.norms, start[1]
        self.signs, self.sides, self.price = np.sign(self.beta), sides.copy(), 0.0
        #: How near the face the next step must start, for restoring it to count as progress.
        self.distance = np.inf

    def solve(self) -> tuple[Array, float]:
        for _ in range(_LEAST_STEPS + _STEPS_PER_COLUMN * np.count_nonzero(self.beta)):
            self._evaluate()
            if self._step():
                return self.beta / self.norms, self.level
        raise Stalled("the active set does not settle")

    def _evaluate(self) -> None:
        loss = self.loss
        self.eta = loss.X @ (self.beta / self.norms) + self.level + loss.offset
        self.curvature = loss.curvature(self.eta)
        self.residuals = self.curvature.residuals
        self.scores = self._against(self.residuals)
        if not np.isfinite(self.scores).all():
            raise Stalled("the mean overflows")
        excess = np.abs(self.scores) - self.bounds * (1 + BOUNDARY) - loss.noise / self.norms
        self.broken = np.sign(self.scores) * ((excess > 0) & (self.sides == 0))

    def _against(self, rows: Array) -> Array:
        return rows @ self.loss.X / self.norms

    def _columns(self, columns: Indices) -> Array:
        block = np.ones((len(self.loss.y), len(columns) + self.loss.intercept))
        block[:, : len(columns)] = dense_columns(self.loss.X, columns) / self.norms[columns]
        return block

    def _face(self) -> _Face:
        """Constraints that depend on the others stop being tight."""
        deadlines.check()
        free, tight = np.flatnonzero(self.signs), np.flatnonzero(self.sides)
        B, E = self._columns(free), self._columns(tight)
        jacobian = B.T @ self.curvature.times(E)
        Q, R = linalg.qr(jacobian, check_finite=False)
        pivots, rank = np.abs(np.diag(R)), E.shape[1]
        if len(pivots) == rank and pivots.min(initial=np.inf) > RANK * pivots.max(initial=0.0):
            return _Face(free, tight, B, E, Q[:, :rank], R[:rank], Q[:, rank:])
        if len(tight) == 0:
            raise Stalled("the likelihood is flat")
        dependence = linalg.svd(jacobian)[2][-1, : len(tight)]
        self.sides[tight[np.abs(dependence).argmax()]] = 0.0
        return self._face()

    def _step(self) -> bool:
        """Restore the tight constraints, or else move along them. Says whether that is all."""
        face = self._face()
        gaps = self.residuals @ face.E
        gaps[: len(face.tight)] -= self.sides[face.tight] * self.bounds[face.tight]
        onto = face.Y @ linalg.solve_triangular(face.R, gaps, trans="T", check_finite=False)
        distance = _largest(face.B @ onto)
        if distance > _NEAR:
            self._restore(face, onto, distance)
            return False
        self.distance = np.inf
        along, multipliers, pull = self._along(face)
        remaining = _largest(face.B @ along)
        self._move(face, onto)
        if remaining <= _NEAR and self._leave(face, multipliers, pull, remaining + distance):
            face = self._face()
            along = self._along(face)[0]
        elif remaining + distance <= 1e2 * POLISH:
            self.price *= _MARKUP
            return not self.broken.any()
        self._advance(face, along)
        return False

    def _restore(self, face: _Face, onto: Array, distance: float) -> None:
        """Curved constraints may have no common point, and then the most strained one lets go."""
        if distance < self.distance or len(face.tight) == 0:
            self._move(face, onto * min(1.0, _RADIUS / distance))
            self.distance = max(distance / 2, distance - _RADIUS / 4)
            return
        strain = linalg.solve_triangular(face.R, onto @ face.Y, check_finite=False)
        self.sides[face.tight[np.abs(strain[: len(face.tight)]).argmax()]] = 0.0
        self.distance = np.inf

    def _along(self, face: _Face) -> tuple[Array, Array, Array]:
        """Newton's step within the face, the multipliers, and their combination of columns."""
        gradient = np.zeros(face.B.shape[1])
        gradient[: len(face.free)] = self.signs[face.free] / self.norms[face.free]

        def multipliers() -> Array:
            return linalg.solve_triangular(face.R, gradient @ face.Y, check_finite=False)

        pull = np.zeros(len(face.B))
        if self.broken.any():
            least = 1 / (self.curvature.diagonal.mean() * self.norms[self.used].max())
            self.price = self.price or _MARKUP * max(_largest(multipliers()), least)
            pull += self.loss.X @ (self.price * self.broken / self.norms)
            gradient -= self.curvature.times(pull) @ face.B
        u = multipliers()
        pull += face.E @ u
        if face.Z.shape[1] == 0:
            return 0 * gradient, u, pull
        moves = face.B @ face.Z
        # Where the curvature has the wrong sign its size is used, which still points downhill.
        bends, axes = np.linalg.eigh(moves.T @ self._twisted(pull, moves))
        floor = np.sqrt(RANK) * _largest(self.curvature.times(pull)) + np.finfo(float).tiny ** 0.25
        return -face.Z @ (axes @ (gradient @ face.Z @ axes / (np.abs(bends) + floor))), u, pull

    def _twisted(self, direction: Array, moves: Array) -> Array:
        """The rate at which the Hessian changes in a direction, times some moves."""
        step = SLOPE_STEP / (_largest(direction) or 1.0)
        ahead, behind = (self.loss.curvature(self.eta + t * direction) for t in (step, -step))
        return (ahead.times(moves) - behind.times(moves)) / (2 * step)

    def _leave(self, face: _Face, multipliers: Array, pull: Array, doubt: float) -> bool:
        """Free the coefficient or release the constraint that gains most, if any surely does."""
        prices = self._against(self.curvature.times(pull)) * self.norms
        gains = np.where(self.used & (self.signs == 0), np.abs(prices) - 1, 0.0)
        tight, scale = face.tight, _largest(multipliers) or 1.0
        held = self.sides[tight] * multipliers[: len(tight)]
        slackening = np.where(self.bounds[tight] > 0, -held / scale, 0.0)
        best = max(gains.max(), slackening.max(initial=0.0))
        if best <= BOUNDARY + doubt:
            return False
        if best == gains.max():
            self.signs[gains.argmax()] = np.sign(prices[gains.argmax()])
        else:
            self.sides[tight[slackening.argmax()]] = 0.0
        return True

    def _advance(self, face: _Face, step: Array) -> None:
        """Along the step, as far as the first corner, which then joins the face."""
        moves, free = face.B @ step, face.free
        if not moves.any():
            return
        rates = -self._against(self.curvature.times(moves))
        walls = np.where(self.broken != 0, self.broken, np.sign(rates))
        nearing = self.used & (self.sides == 0) & (rates != 0) & (self.broken * rates <= 0)
        to_wall, to_zero = np.full((2, len(rates)), np.inf)
        room = walls[nearing] * self.bounds[nearing] - self.scores[nearing]
        to_wall[nearing] = room / rates[nearing]
        shrinking = np.flatnonzero(self.signs[free] * step[: len(free)] < 0)
        to_zero[free[shrinking]] = -self.beta[free[shrinking]] / step[shrinking]
        length = min(1.0, _RADIUS / _largest(moves), to_wall.min(), to_zero.min())
        self._move(face, max(length, 0.0) * step)
        if length == to_zero.min():
            self.beta[to_zero.argmin()] = self.signs[to_zero.argmin()] = 0.0
        elif length == to_wall.min():
            self.sides[to_wall.argmin()] = walls[to_wall.argmin()]

    def _move(self, face: _Face, step: Array) -> None:
        self.beta[face.free] += step[: len(face.free)]
        self.level += float(step[-1]) if self.loss.intercept else 0.0
        self.signs = np.where(self.beta != 0, np.sign(self.beta), self.signs)


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))
