"""The closed-form check of each form of penalty, and the one table that finds it."""

from penalized_problems.core.forms import L1, Analysis, Boxed, Form, Groups, Selector, SortedL1

from ...data import Squares
from .analysis import AnalysisCheck
from .base import Check, Stretch
from .boxed import BoxedCheck
from .groups import GroupsCheck
from .l1 import L1Check
from .selector import SelectorCheck
from .sorted_l1 import SortedL1Check

__all__ = ["Check", "Stretch", "check_for"]

_CHECKS: dict[type[Form], type[Check]] = {
    L1: L1Check,
    Boxed: BoxedCheck,
    Analysis: AnalysisCheck,
    SortedL1: SortedL1Check,
    Groups: GroupsCheck,
    Selector: SelectorCheck,
}


def check_for(form: Form, squares: Squares, tolerance: float) -> Check:
    return _CHECKS[type(form)](form, squares, tolerance)
