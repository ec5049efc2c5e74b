"""The exact path of any convex QP or LP whose linear cost and right-hand side move with t."""

from .program import Boundary, Program, Stretch, Vertex
from .tracer import Effort, Tracer

__all__ = ["Boundary", "Effort", "Program", "Stretch", "Tracer", "Vertex"]
