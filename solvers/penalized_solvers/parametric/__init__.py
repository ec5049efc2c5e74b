"""The exact path of any convex QP or LP whose linear cost and right-hand side move with t."""

from .program import Boundary, Program, Vertex
from .tracer import Tracer

__all__ = ["Boundary", "Program", "Tracer", "Vertex"]
