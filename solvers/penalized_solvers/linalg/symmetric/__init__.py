"""Quasi-definite systems that are sparse but for one dense block, as a design matrix makes them.

`ordering` puts the unknowns that touch the block last, `ldl` factorises the sparse part,
`spread` carries the block through that, and `core` leaves what remains to BLAS.
"""

from .bordered import Bordered
from .spread import Border

__all__ = ["Border", "Bordered"]
