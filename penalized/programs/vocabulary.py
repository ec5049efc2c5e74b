"""Reading a solution in the user's terms: by expression, by constraint, or by name."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from penalized_problems.core.trees import brief

from ..arrays import Array
from ..errors import InputError
from .expressions import evaluate
from .names import Directory
from .parameters import Setting


@dataclass(frozen=True)
class Vocabulary:
    """Plain data, so that a trace that was loaded reads as it did before it was saved."""

    variables: Directory
    constraints: Directory
    senses: tuple[str, ...]
    settings: tuple[Setting, ...]

    def value(self, key: Any, entries: Array, t: float = 0.0) -> Array:
        """A name, an expression or an objective, given all entries of the variables."""
        if isinstance(key, str | cp.Variable):
            return np.array(entries[self.variables.find(key)])
        expression = key.expr if isinstance(key, cp.Minimize | cp.Maximize) else key
        if not isinstance(expression, cp.Expression) or not all(
            map(self.variables.matches, expression.variables())
        ):
            raise InputError(f"`{brief(key)}` is not an expression in the problem's variables")
        values = {v.id: entries[self.variables.find(v)] for v in expression.variables()}
        values |= {p.id: self._parameter(p, t) for p in expression.parameters()}
        return evaluate(expression, {number: cp.Constant(v) for number, v in values.items()})

    def _parameter(self, parameter: cp.Parameter, t: float) -> Any:
        """One that is not the problem's has its current value."""
        for setting in self.settings:
            if setting.is_of(parameter):
                return setting.at(t)
        if parameter.value is None:
            raise InputError(f"the Parameter {parameter.name()} needs a value")
        return parameter.value

    def dual(self, key: Any, entries: Array) -> Array:
        """A constraint's part of `entries`. Two limits of one row share a name, and are added."""
        found = self.constraints.matches(key)
        if sorted(self.senses[k] for k in found if k.ndim == 0) == ["<=", ">="] and len(found) == 2:
            return np.array(entries[found[0]] + entries[found[1]])
        return np.array(entries[self.constraints.find(key)])
