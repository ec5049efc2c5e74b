"""What every declaration is built from."""

from .arrays import Array, Mask
from .checks import InputError
from .forms import L1, Analysis, Groups, Selector, Sizes, SortedL1
from .forms import Form as Structure
from .kinds import (
    Concave,
    Convex,
    Overshooting,
    Penalized,
    Refit,
    Selection,
    Staged,
    Steered,
    Steering,
    Subset,
)
from .method import Method, per_column
from .model import Model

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
