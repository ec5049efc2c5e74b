"""Symmetric quasi-definite systems that are sparse but for one dense block.

These are the KKT systems of an interior-point method whose constraints contain a design matrix.
Start at `bordered`. `ordering` puts the unknowns that touch the block last, `ldl` factorises the
sparse part, `border` applies that factor to the block, and `schur` solves the dense Schur
complement with the help of `dense`.
"""

from .border import Border
from .bordered import Bordered

__all__ = ["Border", "Bordered"]
