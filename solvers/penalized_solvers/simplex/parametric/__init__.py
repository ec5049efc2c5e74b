"""The exact path of any LP or convex QP whose linear cost and right-hand side are affine in t.

The method is parametric principal pivoting on the KKT conditions, which form a monotone linear
complementarity problem (Cottle, Pang and Stone, The Linear Complementarity Problem, 1992). For an
LP it is the parametric simplex method, and for a QP the parametric active-set method.

An LP's terms translate as follows. A "pair" is a variable with its reduced cost, or a multiplier
with its slack. Its "piece" says whether it is basic or at which bound it is. Of the vectors, POINT
is the basic solution, RATE is its derivative in t, and JUMP and PARTNER are the tableau's pivot row
and pivot column, in either order.

Read the files in this order:

    program           the problem and its results
    complementarity   the KKT conditions as pairs of variables, with the terms that all files use
    presolve          finds the bounds and piecewise-linear costs that need no rows
    state, basis      the current basis with its vectors, and its LU factors
    tracer            the entry point
    crash, start, long_step     find a first optimal basis
    pivoter, pivots   the main loop, in Python and compiled
    exchange, ratio_test, vertices, refinement      the parts of one iteration
    tableau           the same pivots in high precision, as a last resort
    plane, covering   the same pivots over two parameters: one basis's polygon, and all of them
"""

from .program import NoOptimum, Program, Vertex, VertexBatch
from .tracer import Effort, Tracer

__all__ = ["Effort", "NoOptimum", "Program", "Tracer", "Vertex", "VertexBatch"]
