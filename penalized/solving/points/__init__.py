"""Solutions at single values of lam, from a method's cvxpy declaration."""

from .declaration import Declaration, declaration
from .problem import Solution
from .solver import PointSolver

__all__ = ["Declaration", "PointSolver", "Solution", "declaration"]
