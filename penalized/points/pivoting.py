"""Between scaled cone programs and the pivoting solver."""

import numpy as np

from penalized_solvers.common import Stalled
from penalized_solvers.parametric import Effort, Program, Tracer

from .. import limits
from ..arrays import TINY, Array
from ..conic import Cones, Conic, Optimum


def can_pivot(cones: Cones, shape: tuple[int, int]) -> bool:
    return cones.polyhedral and sum(shape) <= limits.PIVOTING


def as_program(conic: Conic, dc: Array | None = None, db: Array | None = None) -> Program:
    dc, db = 0 * conic.c if dc is None else dc, 0 * conic.b if db is None else db
    return Program(conic.P, conic.A, conic.c, dc, conic.b, db, conic.cones.zero)


def crossover(conic: Conic, near: Optimum | None, precise: bool = False) -> Optimum:
    """From a solver's approximate answer to an LP or QP, to a basic solution with exact zeros.

    Raises Boundary, with its ray, if there is none; and Stalled if that cannot be decided.
    `precise` is a last resort that ignores `near`, and may take some seconds.
    """
    activity = None
    if near is not None:
        primal, dual = conic.units
        activity = np.log(near.z.clip(0) / dual + TINY) - np.log(near.s.clip(0) / primal + TINY)
    program = as_program(conic)
    for effort in (Effort.PRECISE,) if precise else (Effort.QUICK, Effort.CAREFUL):
        try:
            return Optimum(*Tracer(program, 0.0, (0.0, 0.0), activity, effort).vertex()[1:])
        except Stalled as error:
            reason = str(error)
    raise Stalled(reason)
