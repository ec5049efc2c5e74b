"""The unpenalised fit, as a baseline for the other methods."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .core import L1, Penalized


@dataclass(frozen=True, eq=False, repr=False)
class LeastSquares(Penalized):
    """minimise  loss:  least squares, or maximum likelihood for the other families.

    Legendre (1805); Nelder and Wedderburn (1972), Generalized linear models.

    lam has no effect. Where columns are dependent, the solution uses an independent set of them.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.LeastSquares(), [[0], [1], [2]], [1, 3, 5], lam=0).coef.round(3)
    array([2.])
    """

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return cp.Constant(0.0)

    def structure(self, p: int) -> L1:
        return L1(np.zeros(p))
