"""A cvxpy problem as scaled matrices: solving it, polishing the answer, and checking it."""

from .backends import Backend, solver_order
from .canonical import Canonical
from .newton import polish
from .program import Block, Cones, Conic, Optimum, kkt_violation
from .quiet import solve_quietly

__all__ = [
    "Backend",
    "Block",
    "Canonical",
    "Cones",
    "Conic",
    "Optimum",
    "kkt_violation",
    "polish",
    "solve_quietly",
    "solver_order",
]
