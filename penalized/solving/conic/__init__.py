"""Run third-party solvers on a cone program, and polish their answers."""

from .backends import Backend, solver_order
from .newton import polish
from .quiet import solve_quietly

__all__ = ["Backend", "polish", "solve_quietly", "solver_order"]
