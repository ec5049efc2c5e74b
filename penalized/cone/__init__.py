"""A cvxpy problem in canonical form: the scaled matrices of a cone program. Nothing is solved."""

from .canonical import Canonical
from .program import Block, Cones, Conic, Optimum

__all__ = ["Block", "Canonical", "Cones", "Conic", "Optimum"]
