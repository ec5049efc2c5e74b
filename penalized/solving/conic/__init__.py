"""Solve one cone program with outside solvers, and polish their answers for the checker.

`engines` orders the ways to do that, and `backends` calls the solvers. `pivoting` and `newton`
polish an answer, and `rays` looks for a proof that there is none. `stoppable` lets a time limit
or Ctrl-C end a call of native code.
"""

from .auxiliary import Polisher, solve_quietly
from .backends import SOLVERS, run_solver, solver_order
from .engines import CONE_ENGINES, ConeRequest, solve_cone_program
from .newton import polish

__all__ = [
    "CONE_ENGINES",
    "SOLVERS",
    "ConeRequest",
    "Polisher",
    "polish",
    "run_solver",
    "solve_cone_program",
    "solve_quietly",
    "solver_order",
]
