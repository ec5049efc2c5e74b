"""Formats that hold a bare matrix: numpy's, Matrix Market and LIBSVM."""

import io
import zipfile
from collections.abc import Callable
from typing import IO, Any

import numpy as np
import pandas as pd
from scipy import sparse

from .. import limits
from ..errors import InputError
from .binary import frame_table
from .formats import Content, Format
from .table import Table, listing

#: The matrix, and its copy in a frame.
_BYTES_PER_ENTRY = 16


def _npy(stream: IO[bytes]) -> Any:
    return np.load(stream, allow_pickle=False)


def _npz(stream: IO[bytes]) -> Any:
    with np.load(stream, allow_pickle=False) as archive:
        names = list(archive)
    if not {"format", "shape", "data"} <= set(names):
        raise InputError(f"it is an .npz of the arrays {listing(names)}: save each as .npy")
    stream.seek(0)
    return sparse.load_npz(stream)


def _matrix_market(stream: IO[bytes]) -> Any:
    from scipy.io import mmread

    return mmread(stream)


def _libsvm(stream: IO[bytes]) -> Any:
    """The label is the first column."""
    from sklearn.datasets import load_svmlight_file

    X, y = load_svmlight_file(stream)
    return sparse.hstack([sparse.csr_array(y[:, None]), X])


READERS: dict[Format, Callable[[IO[bytes]], Any]] = {
    Format.NPY: _npy,
    Format.NPZ: _npz,
    Format.MATRIX_MARKET: _matrix_market,
    Format.LIBSVM: _libsvm,
}


def matrix_table(content: Content, kind: Format) -> Table:
    try:
        matrix = READERS[kind](io.BytesIO(content.read()))
    except InputError:
        raise
    except (ValueError, EOFError, OverflowError, zipfile.BadZipFile) as error:
        raise InputError(f"it is not a valid {kind.value} file of numbers ({error})") from None
    if matrix.dtype.names and matrix.ndim == 1:
        return frame_table(pd.DataFrame(matrix))
    if matrix.ndim not in (1, 2) or matrix.dtype.kind not in "biufU":
        held = f"{matrix.dtype} values in the shape {matrix.shape}"
        raise InputError(f"it is a {kind.value} file of {held}, not a matrix of real numbers")
    if 0 in matrix.shape:
        raise InputError("it is empty")
    size = _BYTES_PER_ENTRY * np.prod(matrix.shape, dtype=float)
    way_out = "The library takes a sparse X as it is"
    limits.require_memory(size, f"this {kind.value} file, as a dense table,", way_out)
    matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
    by_column = matrix.reshape(len(matrix), -1).T
    is_text = matrix.dtype.kind == "U"
    columns = by_column.tolist() if is_text else by_column.astype(float, copy=False)
    return Table(None, list(columns), range(1, len(matrix) + 1))
