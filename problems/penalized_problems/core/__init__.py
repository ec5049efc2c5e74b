"""What every declaration is built from."""

from .checks import InputError
from .kinds import (
    Concave,
    Convex,
    Overshooting,
    Penalized,
    Refit,
    Selection,
    Staged,
    Steered,
    Subset,
)
from .method import Method, per_column
from .model import Array, Mask, Model
from .structure import L1, Analysis, Groups, Selector, Sizes, SortedL1, Steering, Structure

__all__ = [
    "L1",
    "Analysis",
    "Array",
    "Concave",
    "Convex",
    "Groups",
    "InputError",
    "Mask",
    "Method",
    "Model",
    "Overshooting",
    "Penalized",
    "Refit",
    "Selection",
    "Selector",
    "Sizes",
    "SortedL1",
    "Staged",
    "Steered",
    "Steering",
    "Structure",
    "Subset",
    "per_column",
]
