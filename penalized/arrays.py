"""The types of array that appear in annotations, and two small operations on arrays."""

from typing import Any, NamedTuple

import numpy as np

from penalized_problems.core.arrays import Array as Array
from penalized_problems.core.arrays import Indices as Indices
from penalized_problems.core.arrays import Mask as Mask

#: A dense array, a scipy sparse matrix, or a `CentredSparse`. scipy's types are not checked.
Matrix = Any
#: The intercept of one solution or of each of several, with a last axis if y has several columns.
Intercepts = float | Array | list[float]
#: An index into the columns of X: one position, several, or a slice.
ColumnIndex = int | Indices | slice

#: The smallest positive normal number. It is added to a divisor that may be zero.
TINY = float(np.finfo(float).tiny)


class PathArrays(NamedTuple):
    """A path from any source, as the arrays that are put to the checker."""

    knots: Array
    #: A row of coefficients for each knot.
    betas: Array
    #: The intercept at each knot, or None if the source gives none.
    intercepts: Array | None


def read_only(values: Array) -> Array:
    """Mark an array as read-only, in place, and return it."""
    values.setflags(write=False)
    return values


def without_negative_zero(values: Array) -> Array:
    """Return a copy with 0.0 in place of -0.0, which would be printed with its sign."""
    return values + 0.0
