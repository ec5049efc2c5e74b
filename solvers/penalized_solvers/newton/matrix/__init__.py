"""Newton's method for a matrix of coefficients, under lasso, group and concave penalties."""

from .loss import MatrixLoss
from .solver import MatrixDescent

__all__ = ["MatrixDescent", "MatrixLoss"]
