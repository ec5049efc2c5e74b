"""What stands in, after loading, for the two things that are never saved: code and data."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from penalized_problems.core import Method, Penalized

from ..arrays import Array
from ..data import Data, Features
from ..data.families import Family
from ..errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class RecordedMethod(Penalized):
    """A method that held the user's own code. It prints as it did, and cannot be solved."""

    description: str
    factor: float = 1.0

    @property
    def inflation(self) -> float:
        return self.factor

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        raise InputError(f"{self} was loaded without its code: define it again to solve with it")

    def __repr__(self) -> str:
        return self.description


def same_method(a: Method, b: Method) -> bool:
    """Where the code is gone, the description is all that there is to compare."""
    if isinstance(a, RecordedMethod) or isinstance(b, RecordedMethod):
        return repr(a) == repr(b)
    return a == b


@dataclass(frozen=True)
class RecordedScale:
    """The part of `Data` that leads back to the user's scale. It has no rows."""

    features: Features
    family: Family
    intercept: bool
    standardized: bool
    centres: Array
    scales: Array
    y_centre: float

    to_user = Data.to_user

    @property
    def p(self) -> int:
        return len(self.scales)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and (name in Data.__annotations__ or hasattr(Data, name)):
            raise InputError(
                "this needs the data, which a saved path does not hold: trace it again"
            )
        raise AttributeError(name)
