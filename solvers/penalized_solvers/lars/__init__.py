"""The LARS-lasso homotopy: weighted, positive and elastic net."""

from .driver import LassoProblem, lasso_path

__all__ = ["LassoProblem", "lasso_path"]
