"""Sparse LU factorisation of a simplex basis, with product-form updates.

Start at `factors`. `elimination` is the Gaussian elimination, and `compressed` the storage.

SuperLU is not used because it costs several times as much on a basis that is mostly triangular,
does not reveal the rank, and cannot be called from compiled pivots.
"""

from .compressed import Compressed, CompressedWithRuns
from .factors import (
    LUFactors,
    factorise,
    independent_columns,
    replace_column,
    solve,
    solve_transposed,
)

__all__ = [
    "Compressed",
    "CompressedWithRuns",
    "LUFactors",
    "factorise",
    "independent_columns",
    "replace_column",
    "solve",
    "solve_transposed",
]
