"""The verdicts on the ranges, prices and uniqueness of a certified optimum of an LP or QP.

A range is the set of shifts of one entry of c or b for which the KKT conditions still have a
solution with the same optimal partition of the constraints. Those conditions are linear in the
shift and in the changes (dx, dz, ds) of the solution, its multipliers and its slacks:

    P dx + A'dz = -dc,    A dx + ds = db,    z + dz >= 0,    s + ds >= 0.

Unlike the ranging of one basis, the result does not depend on which of several degenerate bases a
solver ended at (Jansen, de Jong, Roos and Terlaky, "Sensitivity analysis in linear programming:
just be careful!", 1997). The one-sided shadow prices of a right-hand side, or limit, are the least
and the greatest optimal values of its multiplier.

So each "question" is an LP, which maximises or minimises one coordinate over a `Polyhedron`. Its
answer is accepted with a feasible point and multipliers that have no duality gap, or with a ray.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_problems.core.vetting import is_semidefinite
from penalized_solvers import tolerances as tol

from ..arrays import TINY, Array, Indices, Mask
from ..cone import ConeProgram, PrimalDual
from ..cone.scaling import entry_places


class Polyhedron(NamedTuple):
    """The set of w = (u, shifts) with  C u = shifts  and  u >= lower,  where M is [C, -I].

    A shift has both bounds at 0, except in the question of how far that shift can go.
    """

    M: sparse.csc_array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, C: sparse.sparray, lower: Array) -> "Polyhedron":
        """Return the polyhedron of this matrix C and these lower bounds on u."""
        count = C.shape[0]
        M = sparse.hstack([sparse.csc_array(C), -sparse.eye_array(count, format="csc")], "csc")
        upper = np.append(np.full(len(lower), np.inf), np.zeros(count))
        return cls(M, np.append(lower, np.zeros(count)), upper)

    @property
    def first_shift(self) -> int:
        """The position in w of the first shift."""
        return int(self.M.shape[1] - self.M.shape[0])


class Proofs(NamedTuple):
    """The evidence for several questions, with a column for each in `points` and `multipliers`."""

    points: sparse.csc_array
    multipliers: sparse.csc_array
    is_ray: Mask


class OptimalFace:
    """An optimum of a program, with its rows divided into active and inactive ones.

    Its polyhedra have dx, ds and db in units of the typical slack, and dz and dc in units of the
    typical multiplier.

    Attributes
    ----------
    equality, binding : whether each row is an equation, and whether it is active.
    has_multiplier : whether each row's multiplier is not zero. Equations count as having one.
    """

    def __init__(self, program: ConeProgram, point: PrimalDual) -> None:
        self.program = program
        x, z, s = point
        abs_P, abs_A = program.magnitudes
        self.equality = np.arange(len(s)) < program.cones.zero
        # A slack or a multiplier counts as zero if it is negligible beside its row's other terms.
        self.binding = self.equality | (s <= tol.RANK_TOL * (abs_A @ np.abs(x) + np.abs(program.b)))
        term_magnitudes = abs_P @ np.abs(x) + np.abs(program.c) + abs_A.T @ np.abs(z) + TINY
        rows, columns = entry_places(abs_A)
        is_significant = abs_A.data * np.abs(z[rows]) > tol.RANK_TOL * term_magnitudes[columns]
        self.has_multiplier = self.equality | (np.bincount(rows, is_significant, len(s)) > 0)
        self.binding |= self.has_multiplier
        self._lowest_ds = -np.where(self.binding, 0.0, s) / program.typical.primal
        multipliers = np.where(self.has_multiplier, z, 0.0) / program.typical.dual
        self._lowest_dz = np.where(self.equality, -np.inf, -multipliers)

    def multiplier_changes(self) -> Polyhedron:
        """Return the dz of the active rows that keep x optimal. Shift j is minus that of c[j]."""
        return Polyhedron.of(self._normals(self.binding), self._lowest_dz[self.binding])

    def cost_changes(self) -> Polyhedron:
        """Return the changes that keep the active rows active. Shift j is minus that of c[j]."""
        return self._changes(self.binding) if self.program.P.nnz else self.multiplier_changes()

    def limit_changes(self) -> Polyhedron:
        """Return the changes that keep zero multipliers zero. Its last shifts are those of b."""
        if self.program.P.nnz:
            return self._changes(self.has_multiplier)
        A = self.program.A
        is_free_slack = ~self.has_multiplier
        lower = np.append(np.full(A.shape[1], -np.inf), self._lowest_ds[is_free_slack])
        return Polyhedron.of(sparse.hstack([A, _unit_columns(is_free_slack)], "csc"), lower)

    def _normals(self, rows: Mask) -> sparse.csc_array:
        """Return these rows of A as columns, which multiply their dz."""
        return self.program.A.tocsr()[np.flatnonzero(rows)].T

    def _changes(self, tight: Mask) -> Polyhedron:
        """Return a QP's changes (dx, dz, ds): ds is 0 in the `tight` rows, and dz elsewhere."""
        program = self.program
        P = program.P * (program.typical.primal / program.typical.dual)
        blocks = [[P, self._normals(tight), None], [program.A, None, _unit_columns(~tight)]]
        lowest = np.full(P.shape[0], -np.inf), self._lowest_dz[tight], self._lowest_ds[~tight]
        return Polyhedron.of(sparse.block_array(blocks), np.concatenate(lowest))

    def solution_directions(self, columns: Indices) -> Polyhedron:
        """Return the cone of the directions dx in which the solution stays optimal.

        The last shift is a random combination of these entries. If any of them can move, then
        almost surely so can that shift.
        """
        P = self.program.P
        is_weak = (self.binding & ~self.has_multiplier)[self.binding]
        is_curved = P.diagonal() > 0
        if P.nnz and is_semidefinite(P - sparse.diags_array(tol.CERTIFICATE * P.diagonal())):
            P = _unit_columns(is_curved).T  # P dx = 0 then only says that those entries are 0.
        else:
            P = P.tocsr()[np.flatnonzero(is_curved)]
        combination = _combination(columns, len(is_curved))
        blocks = [[P, None], [self._normals(self.binding).T, _unit_columns(is_weak)]]
        lower = np.append(np.full(len(is_curved), -np.inf), np.zeros(is_weak.sum()))
        return Polyhedron.of(sparse.block_array([*blocks, [combination, None]]), lower)

    def multiplier_directions(self, rows: Mask) -> Polyhedron:
        """Return the cone of the directions dz in which the multipliers stay optimal.

        The last shift is a random combination of the multipliers of these rows.
        """
        combination = _combination(np.flatnonzero(rows[self.binding]), int(self.binding.sum()))
        lower = np.where(self.has_multiplier, -np.inf, 0.0)[self.binding]
        return Polyhedron.of(sparse.vstack([self._normals(self.binding), combination]), lower)


def _unit_columns(rows: Mask) -> sparse.csc_array:
    """Return the columns of the identity that belong to these rows."""
    count = int(rows.sum())
    parts = np.ones(count), np.flatnonzero(rows), np.arange(count + 1)
    return sparse.csc_array(parts, (len(rows), count))


def _combination(entries: Indices, size: int) -> sparse.csr_array:
    """Return one row with fixed random weights on these entries."""
    weights = np.zeros((1, size))
    weights[0, entries] = np.random.default_rng(0).uniform(1, 2, len(entries))
    return sparse.csr_array(weights)


def proved_extents(
    polyhedron: Polyhedron, coordinates: Indices, signs: Array, proofs: Proofs
) -> Array:
    """Return the maximum of each  sign * w[coordinate],  or NaN where its proof does not hold."""
    M, lower, upper = polyhedron
    W, Y, is_ray = proofs
    count = len(signs)
    abs_M = abs(M)
    objectives = sparse.csc_array((signs, coordinates, np.arange(count + 1)), W.shape)
    reached = np.asarray(objectives.multiply(W).sum(axis=0)).ravel()
    is_wrong = np.zeros(count, dtype=bool)

    def is_fixed(rows: Indices, questions: Indices) -> Mask:
        """Return which entries are shifts that their question holds at 0."""
        return (upper[rows] == 0) & (rows != coordinates[questions])

    def lowest(rows: Indices, questions: Indices) -> Array:
        """Return each entry's lower bound. The shift that is asked about has none."""
        return np.where((upper[rows] == 0) & ~is_fixed(rows, questions), -np.inf, lower[rows])

    # The point must satisfy the equations and the bounds. A ray must do so with bounds of 0.
    floors = tol.RANGE_FLOOR * _largest_entries(W)
    residuals = sparse.csc_array(M @ W)
    rows, questions = entry_places(residuals)
    terms = _entries_at(abs_M @ abs(W), rows, questions) + floors[questions]
    is_wrong[questions[~(np.abs(residuals.data) <= tol.CERTIFICATE * terms)]] = True
    rows, questions = entry_places(W)
    bounds = lowest(rows, questions)
    bounds = np.where(is_ray[questions] & np.isfinite(bounds), 0.0, bounds)
    excess = np.where(is_fixed(rows, questions), np.abs(W.data), bounds - W.data)
    is_wrong[questions[~(excess <= tol.CERTIFICATE * floors[questions])]] = True
    noise = tol.RAY_MARGIN * _largest_entries(residuals) + tol.RANK_TOL * floors
    is_wrong |= is_ray & ~(reached > noise)

    # With reduced costs D = sign e - M'y, the objective is D'w. That is at most D'lower if D is 0
    # on the free coordinates, and is not positive on those with a lower bound.
    floors = tol.RANGE_FLOOR * _largest_entries(Y)
    D = sparse.csc_array(objectives - M.T @ Y)
    rows, questions = entry_places(D)
    terms = _entries_at(abs_M.T @ abs(Y), rows, questions) + floors[questions]
    bounds = lowest(rows, questions)
    matters = ~is_fixed(rows, questions) & ~is_ray[questions]
    excess = np.where(np.isfinite(bounds), D.data, np.abs(D.data))
    is_wrong[questions[matters & ~(excess <= tol.CERTIFICATE * terms)]] = True
    matters &= np.isfinite(bounds) & (D.data < -tol.NEGLIGIBLE * floors[questions])
    dual_value = np.bincount(questions[matters], D.data[matters] * bounds[matters], count)
    is_tight = np.abs(dual_value - reached) <= tol.CERTIFICATE * (dual_value + tol.SCALE_FLOOR)
    is_wrong |= ~is_ray & ~is_tight
    return np.where(is_wrong, np.nan, np.where(is_ray, np.inf, reached.clip(0)))


def _largest_entries(matrix: sparse.csc_array) -> Array:
    largest = np.zeros(matrix.shape[1])
    np.maximum.at(largest, entry_places(matrix)[1], np.abs(matrix.data))
    return largest


def _entries_at(matrix: sparse.csc_array, rows: Indices, columns: Indices) -> Array:
    if not len(rows):
        return np.empty(0)
    matrix.sum_duplicates()  # That sorts the entries, so that each is found by bisection.
    return np.asarray(matrix[rows, columns]).ravel()
