"""Optimality for a penalty |D b|_1."""

from functools import cached_property

import numpy as np
from scipy import linalg

from penalized_problems.core import Analysis
from penalized_solvers.tolerances import NEGLIGIBLE, TIE

from ...arrays import Array
from ...data import Squares
from ...solving.multipliers.box import fit_in_box
from ...solving.multipliers.flows import Graph
from ..findings import Findings, Violation
from .base import Stretch, Subgradients

#: Up to this many entries, dense algebra is faster and safer than sparse.
_DENSE_ENTRIES = 2500
_INVERTED_COLUMNS = 1000


class AnalysisCheck(Subgradients[Analysis]):
    """X'r = lam D'u, where u is the sign of D b, or anything in [-1, 1] where D b is zero."""

    def __init__(self, form: Analysis, squares: Squares, tolerance: float) -> None:
        super().__init__(form, squares, tolerance)
        self.D, self.magnitudes = form.D, abs(form.D)
        self.reach = self.magnitudes.sum(axis=0)
        small = np.prod(form.D.shape) <= _DENSE_ENTRIES
        self.transposed = form.D.T.toarray() if small else form.D.T.tocsc()
        self.u = np.zeros(form.D.shape[0])

    def _signs(self, betas: Array) -> Array:
        """Of D b, for each row b."""
        differences = betas @ self.D.T
        noise = NEGLIGIBLE * ((np.abs(betas) + self.squares.resolution().floor) @ self.magnitudes.T)
        return np.sign(differences) * (np.abs(differences) > noise)

    def judge(self, stretch: Stretch, between: bool) -> Findings:
        if between and stretch.duals is None and len(stretch.lams) > 1:
            stretch = stretch._replace(duals=self._proposed(stretch))
        return super().judge(stretch, between)

    def _proposed(self, stretch: Stretch) -> Array | None:
        """A u for each knot, where there is a quick way to find them all. Any u that proves a knot
        optimal also serves the segments beside it."""
        lams, betas, scores, _ = stretch
        divisors = np.where(lams > 0, lams, np.inf)[:, None]
        wanted, duals = scores / divisors, np.zeros((len(lams), len(self.u)))
        if self.graph is None:
            return None if self.inverse is None else wanted @ self.inverse
        floors = self.squares.rounding_floor(betas)[:, None]
        dust = TIE * self.squares.yardstick(floors, np.outer(lams, self.reach)) / divisors
        signs = np.ascontiguousarray(self._signs(betas))
        for k in np.flatnonzero(lams > 0):
            self.graph.balance(self.u, signs[k], wanted[k], dust[k])
            duals[k] = self.u
        return duals

    @cached_property
    def graph(self) -> Graph | None:
        return Graph.of(self.D)

    @cached_property
    def inverse(self) -> Array | None:
        """With independent rows, as in trend filtering, D'u decides u."""
        m, p = self.D.shape
        return linalg.pinv(self.D.toarray()) if 0 < m <= p <= _INVERTED_COLUMNS else None

    def proofs(self, lams: Array, betas: Array, scores: Array, duals: Array) -> Array:
        signs, floors = self._signs(betas), self.squares.rounding_floor(betas)[:, None]
        either = np.sign(signs[1:] + signs[:-1])
        worst_of = np.where((signs[1:] * signs[:-1] < 0).any(axis=1), np.inf, 0.0)
        for end in (slice(None, -1), slice(1, None)):
            u = np.where(either != 0, either, duals[end].clip(-1, 1))
            yardstick = self.squares.yardstick(floors[end], np.outer(lams[end], self.reach))
            misses = np.abs(scores[end] - lams[end, None] * (u @ self.D)) / yardstick
            worst_of = np.maximum(worst_of, misses.max(axis=1))
        return worst_of

    def flaw(self, score: Array, lam: float, floor: Array, betas: Array) -> Violation:
        signs = self._signs(betas)
        rises, falls = (signs > 0).any(axis=0), (signs < 0).any(axis=0)
        if (rises & falls).any() and lam > 0:
            column = self.D[[np.argmax(rises & falls)]].indices[0]
            return Violation(
                1.0, int(column), "a penalised difference that it is part of changes sign"
            )
        yardstick = self.squares.yardstick(floor, lam * self.reach)
        if lam > 0:
            if self.graph is not None:
                fixed = np.subtract(rises, falls, dtype=float)
                self.graph.balance(self.u, fixed, score / lam, TIE * yardstick / lam)
            A = self.transposed * (lam / yardstick)[:, None]
            A = A if isinstance(A, np.ndarray) else A.tocsc()
            box = np.where(rises, 1.0, -1.0), np.where(falls, -1.0, 1.0)
            self.u = fit_in_box(A, score / yardstick, box, self.u, self.tolerance / 10)
        misses = np.abs(score - lam * (self.transposed @ self.u))
        j = int(np.argmax(misses / yardstick))
        words = "no subgradient of the penalty balances its covariance with the residual, by {}"
        return Violation(misses[j] / yardstick[j], j, words, misses[j])
