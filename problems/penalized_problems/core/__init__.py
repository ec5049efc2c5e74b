"""The parts from which a method is declared.

A method subclasses one of the kinds: `Penalized`, `Convex`, `Concave`, `Staged` and so on. `Model`
holds the data as cvxpy expressions. The forms (`L1`, `Groups`, ...) are the penalties that have
fast engines, and `losses` holds the families of response.
"""

from .arrays import Array, Mask
from .checks import InputError
from .forms import L1, Analysis, Groups, Selector, Sizes, SortedL1
from .forms import Form as Structure
from .kinds import (
    Concave,
    Convex,
    FlashMethod,
    LeastAngleEquations,
    LeastAngleMethod,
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
    "FlashMethod",
    "Groups",
    "InputError",
    "LeastAngleEquations",
    "LeastAngleMethod",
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
