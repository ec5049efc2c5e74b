"""Sensitivity analysis of a scaled LP or QP: the ranges of its costs and limits, and uniqueness.

A range is the set of shifts of one entry of c or b for which the KKT conditions still have a
solution with the same optimal partition of the constraints. Those conditions are linear in the
shift and in the changes (dx, dz) of the solution and its multipliers,

    P dx + A'dz = -dc,    A dx = db on the active rows,    z + dz >= 0,    s + ds >= 0,

so each end of a range is the optimum of an LP. Unlike the ranging of one basis, the result does not
depend on which of several degenerate bases a solver ended at (Jansen, de Jong, Roos and Terlaky,
"Sensitivity analysis in linear programming: just be careful!", 1997).

HiGHS solves these LPs, each from the basis of the last. Their results are not certified.
"""

from collections.abc import Iterable

import highspy
import numpy as np
from scipy import sparse

from penalized_solvers import deadlines
from penalized_solvers import tolerances as tol

from ..arrays import TINY, Array, Indices, Mask
from ..cone import ConeProgram, PrimalDual
from ..errors import SolveError
from ..solving.conic.backends import highs_lp, run_highs

#: HiGHS's numbers for the primal and the dual simplex method.
_PRIMAL_SIMPLEX, _DUAL_SIMPLEX = 4, 1
_OPTIONS: dict[str, bool | str | float] = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": tol.NEGLIGIBLE,
    "dual_feasibility_tolerance": tol.NEGLIGIBLE,
    "small_matrix_value": tol.TIE_TOL,
}


class OptimalFace:
    """An optimum of a program, with its rows divided into active and inactive ones.

    Attributes
    ----------
    equality, binding : whether each row is an equation, and whether it is active.
    has_multiplier : whether each row's multiplier is not zero. Equations count as having one.
    slacks, multipliers : s and z divided by their typical magnitudes, with exact zeros.
    """

    def __init__(self, program: ConeProgram, point: PrimalDual) -> None:
        self.program = program
        x, z, s = point
        abs_P, abs_A = program.magnitudes
        self.equality = np.arange(len(s)) < program.cones.zero
        # A slack or a multiplier counts as zero if it is negligible beside its row's other terms.
        self.binding = self.equality | (s <= tol.RANK_TOL * (abs_A @ np.abs(x) + np.abs(program.b)))
        term_magnitudes = abs_P @ np.abs(x) + np.abs(program.c) + abs_A.T @ np.abs(z) + TINY
        entries = sparse.coo_array(abs_A)
        is_significant = (
            entries.data * np.abs(z[entries.row]) > tol.RANK_TOL * term_magnitudes[entries.col]
        )
        self.has_multiplier = self.equality | (np.bincount(entries.row, is_significant, len(s)) > 0)
        self.slacks = np.where(self.binding, 0.0, s) / program.typical.primal
        self.multipliers = np.where(self.has_multiplier, z, 0.0) / program.typical.dual

    def cost_ranges(self, columns: Iterable[int]) -> Array:
        """Return how far each cost can fall and rise while the active rows stay active."""
        changes = self._changes(self.binding, primal=bool(self.program.P.nnz), dual=True)
        return self.program.typical.dual * _pairs(-changes.shifts(j)[::-1] for j in columns)

    def limit_ranges(self, rows: Iterable[int]) -> Array:
        """Return how far each entry of b can fall and rise while zero multipliers stay zero."""
        changes = self._changes(self.has_multiplier, primal=True, dual=bool(self.program.P.nnz))
        first_limit_row = len(self.program.c) if self.program.P.nnz else 0
        return self.program.typical.primal * _pairs(
            changes.shifts(first_limit_row + i) for i in rows
        )

    def _changes(self, tight: Mask, primal: bool, dual: bool) -> "_Polyhedron":
        """Return the set of changes of x (`primal`) and of z (`dual`) that keep these rows tight.

        In an LP the two are independent, so only one of them is needed.
        """
        P = self.program.P
        A = self.program.A
        n = len(self.program.c)
        normals = A.tocsr()[np.flatnonzero(tight)].T
        lowest_dx = np.full(n, -np.inf)
        lowest_dz = np.where(self.equality, -np.inf, -self.multipliers)[tight]
        # Each of these holds the lower and the upper limits of a block of rows.
        stationarity_limits = np.zeros((2, n))
        feasibility_limits = np.array([np.where(tight, 0.0, -np.inf), self.slacks])
        if not primal:
            return _Polyhedron(normals, stationarity_limits, lowest_dz)
        if not dual:
            return _Polyhedron(A, feasibility_limits, lowest_dx)
        kkt_matrix = sparse.block_array([[P, normals], [A, None]])
        return _Polyhedron(
            kkt_matrix,
            np.hstack([stationarity_limits, feasibility_limits]),
            np.append(lowest_dx, lowest_dz),
        )

    def is_unique(self, columns: Indices) -> bool:
        """Return whether these entries of x are the same in every optimum.

        A random combination of them is minimised and maximised over the directions that stay
        optimal. If there is such a direction, one of the two is almost surely not zero.
        """
        P = self.program.P
        A = self.program.A.tocsr()[np.flatnonzero(self.binding)]
        lower = np.append(
            np.zeros(P.shape[0]), np.where(self.has_multiplier, 0.0, -np.inf)[self.binding]
        )
        box = np.full(P.shape[1], np.inf)
        weights = np.zeros(P.shape[1])
        box[columns] = 1.0
        weights[columns] = np.random.default_rng(0).uniform(1, 2, len(columns))
        highs = _model(sparse.vstack([P, A]), np.array([lower, np.zeros(len(lower))]), -box, box)
        highs.setOptionValue("presolve", "on")
        for sign in (1.0, -1.0):
            highs.clearSolver()
            highs.changeColsCost(len(box), np.arange(len(box), dtype=np.int32), sign * weights)
            if _minimum(highs) < -tol.VISIBLE_MOVE:
                return False
        return True


class _Polyhedron:
    """The set of u >= lower for which M u is within `limits`.

    Each row has an extra unknown that shifts its limits. It is fixed at 0 until `shifts` frees it.
    """

    def __init__(self, M: sparse.sparray, limits: Array, lower: Array) -> None:
        count, self._first_shift = M.shape
        shifts = -sparse.eye_array(count)
        upper = np.append(np.full(len(lower), np.inf), np.zeros(count))
        lower = np.append(lower, np.zeros(count))
        self._highs = _model(sparse.hstack([M, shifts]), limits, lower, upper)
        self._one_sided = np.isinf(limits[0])

    def shifts(self, row: int) -> Array:
        """Return the least and the greatest shift of the row's limits for which there is a u."""
        highs = self._highs
        shift = int(self._first_shift + row)
        highs.changeColBounds(shift, -np.inf, np.inf)
        highs.changeColCost(shift, 1.0)
        least_shift = _minimum(highs)
        highs.changeColCost(shift, -1.0)
        greatest_shift = np.inf if self._one_sided[row] else -_minimum(highs)
        highs.changeColCost(shift, 0.0)
        highs.changeColBounds(shift, 0.0, 0.0)
        return np.array([min(least_shift, 0.0), max(greatest_shift, 0.0)])


def _pairs(rows: Iterable[Array]) -> Array:
    return np.array(list(rows)).reshape(-1, 2)


def _model(M: sparse.sparray, limits: Array, lower: Array, upper: Array) -> highspy.Highs:
    """Return HiGHS, loaded with the constraints and bounds of an LP that has no costs yet."""
    highs = highspy.Highs()
    rows = (limits[0], limits[1])
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    highs.passModel(highs_lp(np.zeros(len(lower)), sparse.csc_array(M), rows, (lower, upper)))
    return highs


def _minimum(highs: highspy.Highs) -> float:
    """Return the minimum of an LP for which zero is feasible, or -inf if it is unbounded.

    The last basis stays feasible when a cost changes or a shift is freed, so the primal simplex
    method starts from it. If that breaks down, the dual simplex method starts afresh.
    """
    for strategy in (_PRIMAL_SIMPLEX, _DUAL_SIMPLEX):
        highs.setOptionValue("simplex_strategy", strategy)
        status = run_highs(highs, 0)  # A thread would take longer than most of these LPs do.
        if status == "kOptimal":
            return float(highs.getObjectiveValue())
        if status in ("kUnbounded", "kUnboundedOrInfeasible"):
            return -np.inf
        deadlines.check()
        highs.clearSolver()
    raise SolveError(f"HiGHS cannot analyse the optimum: its status is {status.removeprefix('k')}")
