"""The types that appear in annotations: numpy arrays, and the settings that users give."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
#: A dense array or a scipy sparse matrix. scipy's types are not checked.
Matrix: TypeAlias = Any

# A setting may be a list, an array, a pandas object or a mapping, which `checks` validates when it
# runs. No static type covers those, so these aliases only name each one's role.

#: A value for each column, in order or by column name. For some settings, one value serves for all.
PerColumn: TypeAlias = Any
#: A value for each group, in order or by label.
PerGroup: TypeAlias = Any
#: Lists of column positions or names, such as the edges of a graph or overlapping groups.
ColumnLists: TypeAlias = Any
#: A matrix as nested lists, an array or a sparse matrix. For some settings it may be one number.
MatrixLike: TypeAlias = Any
#: A first estimate of the coefficients, or the name of the method that gives it.
Pilot: TypeAlias = Any
