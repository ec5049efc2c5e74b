"""Solutions at chosen (lam, s), through cvxpy."""

from .declaration import Declaration, declaration
from .solver import PointSolver, Solution

__all__ = ["Declaration", "PointSolver", "Solution", "declaration"]
