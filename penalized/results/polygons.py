"""`Polygon`: one part of the plane of two parameters, as a user sees it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Polygon:
    """A convex polygon on which the solution is affine in the two parameters, or there is none.

    Attributes
    ----------
    vertices : ndarray of shape (k, 2)
        The corners, anticlockwise.
    status : str
        "optimal", "infeasible" or "unbounded". The last two hold inside the polygon, and need not
        hold on its edges.

    Examples
    --------
    >>> import penalized as pz
    >>> polygon = pz.surface(pz.RelaxedLasso(), None, [4], lam_min=2).polygons[0]
    >>> polygon.status, polygon.area
    ('optimal', 6.0)
    """

    vertices: Array
    status: str

    @property
    def area(self) -> float:
        """The area, in the product of the two parameters' units."""
        x, y = (self.vertices - self.vertices[0]).T
        return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2

    def __repr__(self) -> str:
        corners = ", ".join(f"({x:.6g}, {y:.6g})" for x, y in self.vertices + 0.0)
        return f"{self.status.capitalize()} on {corners}"
