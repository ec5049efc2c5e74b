"""Working-set descent for lasso, group and concave penalties, with any smooth loss."""

from .model import Likelihood, Loss, Penalty
from .solver import Descent

__all__ = ["Descent", "Likelihood", "Loss", "Penalty"]
