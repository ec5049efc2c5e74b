"""How far the data of a scaled LP or QP can move, and whether its optimum is unique.

Both are LPs over the changes that the optimality conditions allow. So unlike the ranging of one
basis, the answers do not depend on which of several degenerate bases a solver ended at.
"""

from collections.abc import Iterable
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from penalized_solvers import tolerances as tol

from ..arrays import TINY, Array, Indices, Mask
from ..cone import ConeProgram, PrimalDual
from ..errors import SolveError

_STATUS = highspy.HighsModelStatus
#: The primal simplex method first, since freeing a shift or changing a cost keeps it feasible.
_PRIMAL, _DUAL = 4, 1
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": tol.NEGLIGIBLE,
    "dual_feasibility_tolerance": tol.NEGLIGIBLE,
    "small_matrix_value": tol.TIE,
}


class OptimalFace:
    """An optimum, with the rows that bind and those among them that have a price."""

    def __init__(self, program: ConeProgram, point: PrimalDual) -> None:
        self.program, (x, z, s), (abs_P, abs_A) = program, point, program.magnitudes
        self.equality = np.arange(len(s)) < program.cones.zero
        self.binding = self.equality | (s <= tol.RANK * (abs_A @ np.abs(x) + np.abs(program.b)))
        terms = abs_P @ np.abs(x) + np.abs(program.c) + abs_A.T @ np.abs(z) + TINY
        shares = sparse.coo_array(abs_A)
        matters = shares.data * np.abs(z[shares.row]) > tol.RANK * terms[shares.col]
        self.priced = self.equality | (np.bincount(shares.row, matters, len(s)) > 0)
        self.slacks = np.where(self.binding, 0.0, s) / program.units[0]
        self.prices = np.where(self.priced, z, 0.0) / program.units[1]

    def cost_ranges(self, columns: Iterable[int]) -> Array:
        """How far each cost can fall and rise while the rows that bind go on binding."""
        changes = self._changes(self.binding, primal=bool(self.program.P.nnz), dual=True)
        return self.program.units[1] * _pairs(-changes.reach(j)[::-1] for j in columns)

    def limit_ranges(self, rows: Iterable[int]) -> Array:
        """How far each entry of b can fall and rise while only the priced rows need a price."""
        changes = self._changes(self.priced, primal=True, dual=bool(self.program.P.nnz))
        first = len(self.program.c) if self.program.P.nnz else 0
        return self.program.units[0] * _pairs(changes.reach(first + i) for i in rows)

    def _changes(self, tight: Mask, primal: bool, dual: bool) -> "_Polyhedron":
        """The changes of x and of the tight rows' multipliers. For an LP they are independent."""
        P, A, n = self.program.P, self.program.A, len(self.program.c)
        pulls = A.tocsr()[np.flatnonzero(tight)].T
        moves, prices = np.full(n, -np.inf), np.where(self.equality, -np.inf, -self.prices)[tight]
        balance, room = np.zeros((2, n)), np.array([np.where(tight, 0.0, -np.inf), self.slacks])
        if not primal:
            return _Polyhedron(pulls, balance, prices)
        if not dual:
            return _Polyhedron(A, room, moves)
        both = sparse.block_array([[P, pulls], [A, None]])
        return _Polyhedron(both, np.hstack([balance, room]), np.append(moves, prices))

    def is_unique(self, columns: Indices) -> bool:
        """A move that stays optimal shows in a random combination of the columns, up or down."""
        P, A = self.program.P, self.program.A.tocsr()[np.flatnonzero(self.binding)]
        lower = np.append(np.zeros(P.shape[0]), np.where(self.priced, 0.0, -np.inf)[self.binding])
        box, weights = np.full(P.shape[1], np.inf), np.zeros(P.shape[1])
        box[columns], weights[columns] = 1.0, np.random.default_rng(0).uniform(1, 2, len(columns))
        highs = _model(sparse.vstack([P, A]), np.array([lower, np.zeros(len(lower))]), -box, box)
        highs.setOptionValue("presolve", "on")
        for sign in (1.0, -1.0):
            highs.clearSolver()
            highs.changeColsCost(len(box), np.arange(len(box), dtype=np.int32), sign * weights)
            if _least(highs) < -tol.VISIBLE_MOVE:
                return False
        return True


class _Polyhedron:
    """The u >= floors for which M u is within its limits, once one row's limits are shifted."""

    def __init__(self, M: sparse.sparray, limits: Array, floors: Array) -> None:
        count, self._first = M.shape
        shifts = -sparse.eye_array(count)
        ceilings = np.append(np.full(len(floors), np.inf), np.zeros(count))
        floors = np.append(floors, np.zeros(count))
        self._highs = _model(sparse.hstack([M, shifts]), limits, floors, ceilings)
        self._one_sided = np.isinf(limits[0])

    def reach(self, row: int) -> Array:
        """The least and the greatest shift that leave some u."""
        highs, shift = self._highs, int(self._first + row)
        highs.changeColBounds(shift, -np.inf, np.inf)
        highs.changeColCost(shift, 1.0)
        least = _least(highs)
        highs.changeColCost(shift, -1.0)
        greatest = np.inf if self._one_sided[row] else -_least(highs)
        highs.changeColCost(shift, 0.0)
        highs.changeColBounds(shift, 0.0, 0.0)
        return np.array([min(least, 0.0), max(greatest, 0.0)])


def _pairs(rows: Iterable[Array]) -> Array:
    return np.array(list(rows)).reshape(-1, 2)


def _model(M: sparse.sparray, limits: Array, floors: Array, ceilings: Array) -> highspy.Highs:
    highs, columns = highspy.Highs(), sparse.csc_array(M)
    lp: Any = highspy.HighsLp()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    lp.num_row_, lp.num_col_ = M.shape
    lp.row_lower_, lp.row_upper_ = limits
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = np.zeros(len(floors)), floors, ceilings
    matrix = lp.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = columns.indptr, columns.indices, columns.data
    highs.passModel(lp)
    return highs


def _least(highs: highspy.Highs) -> float:
    """Each of these LPs is feasible, at zero. If a warm start fails, a cold one follows."""
    for strategy in (_PRIMAL, _DUAL):
        highs.setOptionValue("simplex_strategy", strategy)
        highs.run()
        status = highs.getModelStatus()
        if status == _STATUS.kOptimal:
            return float(highs.getObjectiveValue())
        if status in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
            return -np.inf
        highs.clearSolver()
    raise SolveError(f"HiGHS cannot analyse the optimum: {highs.modelStatusToString(status)}")
