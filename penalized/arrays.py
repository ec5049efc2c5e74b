"""Array types."""

from typing import Any

import numpy as np

from penalized_problems.core.arrays import Array as Array
from penalized_problems.core.arrays import Indices as Indices
from penalized_problems.core.arrays import Mask as Mask

#: A dense array, a scipy sparse matrix, or a `CentredSparse`.
Matrix = Any

TINY = float(np.finfo(float).tiny)
