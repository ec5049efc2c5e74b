"""From the user's arrays and frames to checked, centred and scaled data."""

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
