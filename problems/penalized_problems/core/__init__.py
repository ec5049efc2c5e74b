"""What every declaration is built from."""

from .checks import InputError
from .method import Convex, Method, Penalized, Selection, Staged, per_column
from .model import Array, Mask, Model
from .structure import L1, Analysis, Groups, Selector, SortedL1, Structure

__all__ = [
    "L1",
    "Analysis",
    "Array",
    "Convex",
    "Groups",
    "InputError",
    "Mask",
    "Method",
    "Model",
    "Penalized",
    "Selection",
    "Selector",
    "SortedL1",
    "Staged",
    "Structure",
    "per_column",
]
