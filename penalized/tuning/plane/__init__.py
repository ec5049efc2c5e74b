"""A method's exact solutions over two parameters, and the best of them on validation rows.

`building` has `surface`, and `solutions` has what it returns. `squared_error` minimises the
validation error on each polygon, and `choosing` does that for `tune`.
"""

from .building import surface
from .solutions import SolutionSurface

__all__ = ["SolutionSurface", "surface"]
