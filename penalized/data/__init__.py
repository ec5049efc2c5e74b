"""Turn the user's arrays and frames into checked, centred and scaled data.

`read` is the entry point, and returns a `Data`. Its coefficients are called `beta`, and are on the
penalty's scale: that of the centred and standardised columns. The user's are called `coef`, and
`Scale` converts between the two. Inside the package, an intercept is that of the centred problem,
and the correlations are X'r, the products of the columns with the residual.
"""

from .binding import bind
from .dataset import Data
from .features import Features
from .matrix import MatrixData
from .prepare import Options, prepare, read
from .scale import Scale
from .squares import Squares

__all__ = [
    "Data",
    "Features",
    "MatrixData",
    "Options",
    "Scale",
    "Squares",
    "bind",
    "prepare",
    "read",
]
