"""Quasi-definite systems that are sparse but for one dense block, as a design matrix makes them.

`ordering` puts the unknowns that touch the block last, `ldl` factorises the sparse part, and
`bordered` leaves what remains to BLAS.
"""

from .bordered import Border, Bordered

__all__ = ["Border", "Bordered"]
