from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .core import L1, Penalized


@dataclass(frozen=True, eq=False, repr=False)
class LeastSquares(Penalized):
    """minimise  loss:  least squares, or maximum likelihood for the other families.

    lam has no effect. Where columns are dependent, the solution uses an independent set of them.

    Legendre (1805); Nelder and Wedderburn (1972), Generalized linear models.
    """

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return cp.Constant(0.0)

    def structure(self, p: int) -> L1:
        return L1(np.zeros(p))
