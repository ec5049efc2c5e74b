"""The exact path of any convex QP or LP whose linear cost and right-hand side move with t.

`staircases` and `kinks` turn a program into pairs of unknowns; `crash`, `simplex` and `start` find
a first optimal basis; `pivots` moves it, by way of `corners`, `ratios`, `vertices` and
`refinement`, on a `basis`; and `tableau` is the last resort.
"""

from .program import Boundary, Program, Stretch, Vertex
from .tracer import Effort, Tracer

__all__ = ["Boundary", "Effort", "Program", "Stretch", "Tracer", "Vertex"]
