"""The optimality conditions of each closed form of penalty, and the table that finds them."""

from penalized_problems.core.forms import (
    L1,
    Analysis,
    Boxed,
    Form,
    Groups,
    Nuclear,
    Selector,
    SortedL1,
)

from ...data import Squares
from ..proposals import Proposer
from .analysis import AnalysisCheck
from .base import FormCheck, Knots, LossGradient, PathBlock
from .boxed import BoxedCheck
from .groups import GroupsCheck
from .l1 import L1Check
from .nuclear import NuclearCheck
from .selector import SelectorCheck
from .sorted_l1 import SortedL1Check

__all__ = ["FormCheck", "Knots", "LossGradient", "PathBlock", "check_for"]

_CHECKS: dict[type[Form], type[FormCheck]] = {
    L1: L1Check,
    Boxed: BoxedCheck,
    Analysis: AnalysisCheck,
    SortedL1: SortedL1Check,
    Groups: GroupsCheck,
    Nuclear: NuclearCheck,
    Selector: SelectorCheck,
}


def check_for(form: Form, squares: Squares, tolerance: float, proposer: Proposer) -> FormCheck:
    """Return the check of this form, with the scales of this least-squares problem."""
    return _CHECKS[type(form)](form, squares, tolerance, proposer)
