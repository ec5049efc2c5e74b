"""The mathematics of each form of penalty that engines and closed-form checks know."""

from .analysis import Analysis
from .base import Face, Form, Resolution, Sizes
from .boxed import Boxed
from .groups import Groups
from .l1 import L1
from .selector import Selector
from .sorted_l1 import SortedL1

__all__ = [
    "L1",
    "Analysis",
    "Boxed",
    "Face",
    "Form",
    "Groups",
    "Resolution",
    "Selector",
    "Sizes",
    "SortedL1",
]
