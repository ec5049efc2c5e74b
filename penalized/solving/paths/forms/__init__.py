"""The compiled engines for each form of penalty, and the one table that finds them."""

from penalized_problems.core.forms import L1, Analysis, Boxed, Form, Groups, Selector, SortedL1

from ....arrays import Array
from ....data import Data
from .analysis import AnalysisEngine
from .base import Engine, Range
from .boxed import BoxedEngine
from .groups import GroupsEngine
from .l1 import L1Engine
from .selector import SelectorEngine
from .sorted_l1 import SortedL1Engine

__all__ = ["Engine", "Range", "engine_for", "guess"]

_ENGINES: dict[type, type[Engine]] = {
    L1: L1Engine,
    Boxed: BoxedEngine,
    Analysis: AnalysisEngine,
    SortedL1: SortedL1Engine,
    Groups: GroupsEngine,
    Selector: SelectorEngine,
    type(None): Engine,
}


def engine_for(form: Form | None, data: Data) -> Engine:
    return _ENGINES[type(form)](form, data)


def guess(form: Form, data: Data, lam: float) -> Array:
    return engine_for(form, data).guess(lam)
