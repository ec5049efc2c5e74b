"""The lasso and the elastic net on a grid of lams, for a dense X and any smooth loss.

`solver` cuts the grid into batches of lams, and `batch` solves each by a proximal quasi-Newton
method. `model` is the quadratic model that a batch shares, `tableau` is its factorisation, and
`active_set` solves its lasso. `losses` sums gradients and Hessians over `chunks` of rows, whose
products with X are in `design`.

`few_passes` is for data that are costly to read, and solves all lams in each pass over them.
"""

from .chunks import LogisticChunk, MultinomialChunk, RowChunk, SquaresChunk
from .losses import BatchLoss, GlmLoss, GramLoss
from .solver import LassoGrid

__all__ = [
    "BatchLoss",
    "GlmLoss",
    "GramLoss",
    "LassoGrid",
    "LogisticChunk",
    "MultinomialChunk",
    "RowChunk",
    "SquaresChunk",
]
