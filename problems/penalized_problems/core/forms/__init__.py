"""The penalty forms: standard penalties for which there are fast engines and closed-form checks.

A method that equals a form says so in `structure`, or is recognised from its cvxpy expression. A
form holds the mathematics of its penalty as numpy code, and no algorithm.
"""

from .analysis import Analysis
from .base import Face, Form, Resolution, Sizes
from .boxed import Boxed
from .groups import Groups
from .l1 import L1
from .nuclear import Nuclear
from .selector import Selector
from .sorted_l1 import SortedL1

__all__ = [
    "L1",
    "Analysis",
    "Boxed",
    "Face",
    "Form",
    "Groups",
    "Nuclear",
    "Resolution",
    "Selector",
    "Sizes",
    "SortedL1",
]
