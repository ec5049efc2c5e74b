"""Proximal Newton for a matrix of coefficients: several responses, or multinomial classes.

Start at `solver`. `loss` and `penalty` define the problem, `quadratic_model` is its Hessian on the
working set, and `newton_step` minimises that model. Unlike `descent`, this engine never needs to
form the Hessian, which has a row for each pair of a column and a response.
"""

from .loss import MatrixLoss
from .solver import MatrixProximalNewton

__all__ = ["MatrixLoss", "MatrixProximalNewton"]
