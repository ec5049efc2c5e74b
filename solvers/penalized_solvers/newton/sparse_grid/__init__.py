"""The lasso and the elastic net on a grid of lams, for a large sparse X and a sum of row losses.

A factor of the Hessian would fill in, so X is used only in passes over its nonzeros. Each pass
serves a batch of lams, one in each lane of a SIMD vector (see `jit.lanes`). So an array here has a
row for each column or row of X, and in that row an entry for each lam.

`solver` cuts the grid into batches, and `batch` solves each by proximal Newton. `derivatives`
differentiates the loss, `model` forms the quadratic model of a step, and `gauss_seidel` solves it.
"""

from .derivatives import SparseLasso
from .solver import solve_sparse_grid

__all__ = ["SparseLasso", "solve_sparse_grid"]
