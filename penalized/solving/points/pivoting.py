"""Between scaled cone programs and the pivoting solver."""

from functools import partial
from weakref import WeakValueDictionary

import numpy as np

from penalized_solvers.common import Stalled
from penalized_solvers.simplex.parametric import Effort, Program, Tracer

from ... import limits
from ...arrays import TINY, Array
from ...cone import Cones, Conic, Optimum

#: Programs on which high precision gave up. It takes no guess, so another would not help it.
_beyond_precision: WeakValueDictionary[int, Conic] = WeakValueDictionary()


def can_pivot(cones: Cones, shape: tuple[int, int]) -> bool:
    return cones.polyhedral and sum(shape) <= limits.PIVOTING


def as_program(conic: Conic, dc: Array | None = None, db: Array | None = None) -> Program:
    dc, db = 0 * conic.c if dc is None else dc, 0 * conic.b if db is None else db
    return Program(conic.P, conic.A, conic.c, dc, conic.b, db, conic.cones.zero)


def crossover(conic: Conic, near: Optimum | None, precise: bool = False) -> Optimum:
    """From a solver's approximate answer to an LP or QP, to a basic solution with exact zeros.

    Raises Boundary, with its ray, if there is none; and Stalled if that cannot be decided.
    `precise` is a last resort that may take some seconds, once for each program.
    """
    activity = None
    if near is not None:
        primal, dual = conic.units
        activity = np.log(near.z.clip(0) / dual + TINY) - np.log(near.s.clip(0) / primal + TINY)
    first = Effort.PRECISE if precise and id(conic) not in _beyond_precision else Effort.QUICK
    start = partial(Tracer, as_program(conic), 0.0, (0.0, 0.0), activity)
    try:
        tracer = start(first)
    except Stalled:
        if first is Effort.PRECISE:
            _beyond_precision[id(conic)] = conic
        tracer = start(Effort.CAREFUL)
    return Optimum(*tracer.vertex()[1:])
