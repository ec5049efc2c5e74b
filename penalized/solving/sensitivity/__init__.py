"""The derivative of a solution in y, and what follows from it: degrees of freedom and leverages.

    derivative   chooses the way to differentiate, and gives the two results
    faces        the directions in which a penalty is smooth at a solution, and its curvature there
    polyhedral   the same directions for a piecewise-linear penalty, from the ties among its pieces
    hessian      the inverse Hessian of loss and penalty on such a face
    declared     the same derivative from the whole cone program, for a loss of the user's own
    recovery     the multipliers of a known solution, where the solve has not kept them

These are estimates, which no certificate rests on.
"""

from .derivative import Derivative

__all__ = ["Derivative"]
