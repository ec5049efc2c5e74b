"""Types, errors and the compiler decorator that the algorithms share."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
#: A dense or sparse matrix, or anything else with `@`, `.T`, `.shape` and `[:, columns]`.
Matrix = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Stalled(RuntimeError):
    """The algorithm cannot go on in its arithmetic. The message says what happened."""


class Polyline(NamedTuple):
    """A piecewise-linear path: one row of `coefs` for each knot.

    Row k of `duals`, where an algorithm has them, proves the segment that ends at knot k.
    """

    knots: Array
    coefs: sparse.csr_array
    duals: sparse.csr_array | None = None


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk wherever a cache can be written."""
    # Reassociation lets sums vectorise; infinities keep their meaning.
    options = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**options)(function))


def dense_columns(X: Matrix, columns: Indices) -> Array:
    """The chosen columns of any design, as a dense array."""
    block = X[:, columns]
    return block.toarray() if sparse.issparse(block) else block


def sparse_rows(values: Array, columns: Indices, width: int) -> sparse.csr_array:
    """Spread `values` over `columns` (one list, or one for each row) of a wider matrix."""
    nonzero = values != 0
    starts = np.concatenate([[0], np.cumsum(nonzero.sum(axis=1))])
    indices = np.broadcast_to(columns, values.shape)[nonzero]
    return sparse.csr_array((values[nonzero], indices, starts), shape=(len(values), width))


def stack_rows(blocks: list[sparse.csr_array]) -> sparse.csr_array:
    """Join blocks of rows."""
    return blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")
