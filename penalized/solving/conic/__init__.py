"""Solve one cone program with outside solvers, and polish their answers for the checker.

`engines` has the table of engines, and `backends` calls the outside solvers. An answer is polished
on its `active_set`, by crossover (`pivoting`), or by the semismooth Newton method (`semismooth`,
run by `newton`), which needs the projections onto the cones (`projection` and `curved`). `rays`
looks for a proof that there is no optimum, and `admm` solves programs with log det terms.
`auxiliary` finds guesses for other algorithms, and `stoppable` lets a time limit or Ctrl-C end a
call of native code.
"""

from .auxiliary import solve_quietly
from .backends import SOLVERS, run_solver, solver_order
from .engines import CONE_ENGINES, ConeRequest, solve_cone_program
from .newton import polish

__all__ = [
    "CONE_ENGINES",
    "SOLVERS",
    "ConeRequest",
    "polish",
    "run_solver",
    "solve_cone_program",
    "solve_quietly",
    "solver_order",
]
