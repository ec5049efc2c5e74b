"""Crossover: from an approximate solution of an LP or QP to a basic one, by the simplex method.

An interior-point or first-order solver ends near the optimal face, and none of its slacks and
multipliers is exactly zero. Their ratios suggest which constraints are active. That guess gives a
first basis, from which `penalized_solvers.simplex.parametric` pivots to an optimal one (Megiddo,
"On finding primal- and dual-optimal bases", 1991, describes the task).
"""

import numpy as np

from penalized_solvers.simplex.parametric import Effort, Program, Tracer

from ... import limits
from ...arrays import TINY, Array
from ...cone import ConeProgram, Cones, PrimalDual


def can_pivot(cones: Cones, shape: tuple[int, int]) -> bool:
    """Return whether a program is an LP or QP that is small enough for our simplex method."""
    return cones.polyhedral and sum(shape) <= limits.PIVOTING


def as_program(program: ConeProgram, dc: Array | None = None, db: Array | None = None) -> Program:
    """Return the plain arrays that the simplex method takes, with these rates of c and b."""
    dc = 0 * program.c if dc is None else dc
    db = 0 * program.b if db is None else db
    return Program(program.P, program.A, program.c, dc, program.b, db, program.cones.zero)


def crossover(
    program: ConeProgram, approximate_solution: PrimalDual | None, effort: Effort = Effort.QUICK
) -> PrimalDual:
    """Return a basic optimal solution, whose zeros are exact.

    `approximate_solution` suggests the first basis. Raises NoOptimum, with its ray, if there is no
    optimum, and Stalled if that cannot be decided.
    """
    active_set_guess = None
    if approximate_solution is not None:
        # The larger z / s is, the more likely the row is to be active.
        primal_scale, dual_scale = program.typical
        _, z, s = approximate_solution
        log_z = np.log(z.clip(0) / dual_scale + TINY)
        active_set_guess = log_z - np.log(s.clip(0) / primal_scale + TINY)
    tracer = Tracer(as_program(program), 0.0, (0.0, 0.0), active_set_guess, effort)
    _, x, z, s = tracer.vertex()
    return PrimalDual(x, z, s)
