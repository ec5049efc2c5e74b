"""DASSO: the Dantzig selector's path, by the parametric dual simplex method.

See James, Radchenko and Lv (2009), "DASSO: connections between the Dantzig selector and lasso".
Start at `driver`. `dasso_pivots` has the equations, and `linalg.inverse` updates the basis.
"""

from .driver import DantzigTracer, dantzig_point

__all__ = ["DantzigTracer", "dantzig_point"]
