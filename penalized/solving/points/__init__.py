"""Solutions at single values of lam, from a method's cvxpy declaration."""

from .candidates import Solution
from .declaration import Declaration, declaration
from .solver import PointSolver

__all__ = ["Declaration", "PointSolver", "Solution", "declaration"]
