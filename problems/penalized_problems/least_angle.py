"""Least angle regression and forward stagewise regression.

Neither minimises an objective. Each is defined by equations on the correlations X'r of the columns
with the residual r.
"""

from dataclasses import dataclass

import numpy as np

from .core import LeastAngleEquations, LeastAngleMethod


@dataclass(frozen=True, eq=False, repr=False)
class Lar(LeastAngleMethod):
    """Least angle regression:  |x_j'r| <= lam,  with equality for every active column.

    Efron, Hastie, Johnstone and Tibshirani (2004), Least angle regression.

    r is the residual. Unlike in the lasso, a column never leaves the active set, and its
    coefficient may pass through zero. It is defined for the Gaussian family only.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.path(pz.Lar(), None, [5, 2]).knots
    array([5., 2., 0.])
    """

    def steering(self, p: int) -> LeastAngleEquations:
        return LeastAngleEquations(np.zeros(p), np.ones(p), np.zeros(p))


@dataclass(frozen=True, eq=False, repr=False)
class ForwardStagewise(LeastAngleMethod):
    """|X'r| <= lam,  and b_j moves only while  x_j'r = lam * (the sign of its move).

    Efron, Hastie, Johnstone and Tibshirani (2004), Least angle regression, section 3.2.

    r is the residual. This is the limit of forward stagewise regression as its steps become
    infinitely small. It is defined for the Gaussian family only.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.path(pz.ForwardStagewise(), None, [5, 2]).knots
    array([5., 2., 0.])
    """

    def steering(self, p: int) -> LeastAngleEquations:
        return LeastAngleEquations(np.zeros(p), np.ones(p), np.zeros(p), monotone=True)
