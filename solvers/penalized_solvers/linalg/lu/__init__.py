"""Sparse LU factors of a simplex basis, with updates.

SuperLU costs several times as much on a basis that is mostly triangular, reveals no rank, and
cannot be called between compiled pivots.
"""

from .lu import Factors, factorise, independent_columns, replace_column, solve, solve_transposed
from .vectors import Lines, Vectors

__all__ = [
    "Factors",
    "Lines",
    "Vectors",
    "factorise",
    "independent_columns",
    "replace_column",
    "solve",
    "solve_transposed",
]
