"""Least squares with a nuclear norm, by Douglas-Rachford splitting with Anderson acceleration.

    minimise  |Y - X B|^2 / 2 + lam * (the sum of the singular values of B)

A step takes the proximal point of each term in turn, with the step length 1 / rho:

    B = Z with its singular values shrunk by lam / rho,
    (X'X + rho I) V = X'Y + rho (2 B - Z),          Z <- Z + V - B.

One SVD of X serves every rho and every lam. The next Z is the combination of the last few that
minimises the fixed-point residual V - B. As a safeguard, the plain step is taken if the residual
would grow. See Fu, Zhang and Boyd (2020), "Anderson accelerated Douglas-Rachford splitting".
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .. import deadlines
from ..common import Array, Matrix, Stalled
from ..tolerances import KKT_TOL, RANK_TOL, SCALE_FLOOR, TINY
from .anderson import Anderson

#: How many earlier steps the acceleration combines.
_MEMORY = 10
#: After this many steps, rho is changed if the two residuals are out of balance.
_STEPS_IN_A_ROUND = 40
#: The method gives up after this many rounds.
_MOST_ROUNDS = 100
#: In one round, rho changes by at most this factor.
_LARGEST_CHANGE = 5.0


class NuclearLeastSquares:
    """Solves at any lam. The unknowns are a vector that runs through B, which has `rows` rows.

    If Y is a matrix, X multiplies B itself. If it is a vector, X multiplies those unknowns.
    """

    def __init__(self, X: Matrix, Y: Array, rows: int) -> None:
        """X is dense, or is sparse with at most one entry in each row, as in matrix completion."""
        norms = np.sqrt((X * X).sum(axis=0))
        if sparse.issparse(X):
            values = norms
            self._basis = sparse.eye_array(len(norms), format="csr")
        else:
            _, values, self._basis = np.linalg.svd(X, full_matrices=False)
        self._transposed = self._basis.T
        self._curvatures = values[:, None] ** 2
        self._targets = X.T @ Y.reshape(len(Y), -1)
        self._rows = rows
        positive = values[values > RANK_TOL * values.max()]
        self._rho = float(np.median(positive)) ** 2 if len(positive) else 1.0
        least_norm = norms.min(where=norms > 0, initial=norms.max())
        self._floor = SCALE_FLOOR * np.linalg.norm(Y) * least_norm

    def solve(self, lam: float, start: Array) -> Array:
        """Return the solution, from an estimate of it."""
        B = start.reshape(self._targets.shape)
        subgradient = self._correlations(B)
        goal = KKT_TOL * (lam + self._floor)
        for _ in range(_MOST_ROUNDS):
            deadlines.check()
            last_B, last_subgradient = B, subgradient
            Z = self._iterate(lam, B + subgradient / self._rho, goal)
            B = self._shrunk(Z, lam)
            subgradient = self._rho * (Z - B)
            if np.abs(self._correlations(B) - subgradient).max() <= goal:
                return B.ravel()
            # Move rho toward the secant estimate of the curvature, which is the change in the
            # subgradient divided by that in B.
            change = np.linalg.norm(subgradient - last_subgradient)
            factor = np.sqrt(change / (self._rho * np.linalg.norm(B - last_B) + TINY))
            if change:
                self._rho *= np.clip(factor, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
        raise Stalled("Douglas-Rachford splitting converges too slowly")

    def _iterate(self, lam: float, Z: Array, goal: float) -> Array:
        """Take one round of accelerated steps, and return the last Z."""
        enough = goal / (self._rho + self._curvatures.max())
        change = self._change(Z, lam)
        anderson = Anderson(Z.size, _MEMORY)
        for _ in range(_STEPS_IN_A_ROUND):
            if (size := np.linalg.norm(change)) <= enough:
                break
            next_Z = anderson.next(Z.ravel(), change.ravel()).reshape(Z.shape)
            next_change = self._change(next_Z, lam)
            if np.linalg.norm(next_change) > size:
                anderson.forget()
                next_Z = anderson.next(Z.ravel(), change.ravel()).reshape(Z.shape)
                next_change = self._change(next_Z, lam)
            Z, change = next_Z, next_change
        return Z

    def _change(self, Z: Array, lam: float) -> Array:
        """Return V - B, which is the change in Z of a plain step."""
        B = self._shrunk(Z, lam)
        residual = self._correlations(B) - self._rho * (Z - B)
        fractions = self._curvatures / (self._curvatures + self._rho)
        return (residual - self._transposed @ (fractions * (self._basis @ residual))) / self._rho

    def _correlations(self, B: Array) -> Array:
        """Return X'(Y - X B), from the SVD of X."""
        return self._targets - self._transposed @ (self._curvatures * (self._basis @ B))

    def _shrunk(self, Z: Array, lam: float) -> Array:
        """Return Z with its singular values soft-thresholded by lam / rho."""
        left, values, right, failure = lapack.dgesdd(Z.reshape(self._rows, -1), full_matrices=False)
        if failure:
            raise Stalled("the singular values do not converge")
        return ((left * np.maximum(values - lam / self._rho, 0.0)) @ right).reshape(Z.shape)
