"""Name the entries of a problem's variables and constraints, and read a solution by those names."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, TypeVar

import cvxpy as cp
import numpy as np

from penalized_problems.core.trees import brief

from ..arrays import Array, Indices
from ..errors import InputError
from .expressions import entry_shape, evaluate, is_comparison
from .parameters import ParameterValue

#: What `value` can evaluate: an expression in the variables, the objective, or a name.
Quantity: TypeAlias = cp.Expression | cp.Minimize | cp.Maximize | str
#: A variable or a constraint, or the name of either, or the name of one of their entries.
Key: TypeAlias = cp.Variable | cp.Constraint | str
#: As in cvxpy, a cone with several arguments has a list of multipliers, with an array for each.
Dual: TypeAlias = Array | list[Array]
#: A constraint without a label is named by its text, if that is no longer than this.
_LONGEST_NAME = 40
_Named = TypeVar("_Named", cp.Variable, cp.Constraint)


@dataclass(frozen=True)
class Item:
    """A variable or a constraint. Its entries are numbered in row-major order.

    `id` is cvxpy's. It means nothing in a file, so an item that was loaded is known by its `text`.
    `parts` has the shapes of the arguments of a cone that has several, such as `cp.SOC(t, x)`.
    """

    name: str
    shape: tuple[int, ...]
    entries: tuple[str, ...]
    text: str = ""
    id: int | None = None
    parts: tuple[tuple[int, ...], ...] = ()


def own_names(item: cp.Variable | cp.Constraint) -> tuple[str, ...] | None:
    """Return the names in the attribute `names`, if `read_problem` or the user has set it."""
    names = getattr(item, "names", None)
    if names is None:
        return None
    flat_names = tuple(map(str, np.array(names, dtype=object).ravel().tolist()))
    if len(flat_names) != (size := math.prod(entry_shape(item))):
        raise InputError(f"`{brief(item)}` has {size} entries, but {len(flat_names)} names")
    return flat_names


def named_as(copy: _Named, item: Item) -> _Named:
    """Give our copy of a variable or a constraint the names of the original, and return it."""
    copy.label, copy.names = item.name, item.entries
    return copy


def indexed(name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    """Return a name such as x[0,1] for each entry."""
    if not shape:
        return (name,)
    return tuple(f"{name}[{','.join(map(str, place))}]" for place in np.ndindex(shape))


def variable_item(variable: cp.Variable) -> Item:
    """Name a variable and its entries."""
    name = variable.label or variable.name()
    entries = own_names(variable) or indexed(name, variable.shape)
    return Item(name, variable.shape, entries, brief(variable), variable.id)


def constraint_item(constraint: cp.Constraint, position: int, as_bounds: Sequence[str]) -> Item:
    """Name the constraint that is at this position in the problem's list, and its entries.

    `as_bounds` names the entries if they are bounds of a variable, and is empty otherwise.
    """
    text = brief(constraint)
    shape = entry_shape(constraint)
    is_readable = not shape and len(text) <= _LONGEST_NAME
    name = constraint.label or (text if is_readable else f"constraints[{position}]")
    default_names = tuple(as_bounds) if as_bounds and not constraint.label else indexed(name, shape)
    has_parts = not is_comparison(constraint) and len(constraint.args) > 1
    parts = tuple(arg.shape for arg in constraint.args) if has_parts else ()
    return Item(name, shape, own_names(constraint) or default_names, text, constraint.id, parts)


@dataclass(frozen=True)
class Directory:
    """A look-up table of a problem's variables, or of its constraints, by object or by name.

    `kind` is "variable" or "constraint". The entries of all items are numbered in one sequence.
    """

    kind: str
    items: tuple[Item, ...]

    @cached_property
    def names(self) -> list[str]:
        """The name of every entry, in order."""
        return [name for item in self.items for name in item.entries]

    def find(self, key: Key) -> Indices:
        """Return the numbers of the key's entries. Raises InputError unless one item matches."""
        matches = self.matches(key)
        shown = repr(key) if isinstance(key, str) else f"`{brief(key)}`"
        if not matches:
            raise InputError(f"{shown} is not a {self.kind} of the problem")
        if len(matches) > 1:
            raise InputError(f"{shown} could mean any of {len(matches)} {self.kind}s")
        return matches[0]

    def matches(self, key: Key) -> list[Indices]:
        """Return the numbers of the entries of each thing that the key could mean, in its shape."""
        if isinstance(key, str):
            entries = [np.array(k) for k in self._entries_named.get(key, [])]
            return entries or [self._span(k) for k, i in enumerate(self.items) if i.name == key]
        if not isinstance(key, cp.Variable if self.kind == "variable" else cp.Constraint):
            return []
        if key.id in self._by_id:
            places = [self._by_id[key.id]]
        else:
            text = brief(key)
            places = [k for k, i in enumerate(self.items) if i.id is None and i.text == text]
        return [self._span(k) for k in places if self.items[k].shape == entry_shape(key)]

    def in_parts(self, numbers: Indices, values: Array) -> Array | list[Array]:
        """Return the values of these entries, split by argument if they are a whole cone's."""
        if numbers.ndim == 1 and len(numbers):
            item = self.items[np.searchsorted(self._starts, numbers[0], "right") - 1]
            if item.parts:
                pieces = np.split(values, np.cumsum([math.prod(s) for s in item.parts])[:-1])
                return [p.reshape(shape) for p, shape in zip(pieces, item.parts, strict=True)]
        return np.array(values)

    def _span(self, k: int) -> Indices:
        return np.arange(self._starts[k], self._starts[k + 1]).reshape(self.items[k].shape)

    @cached_property
    def _starts(self) -> Indices:
        return np.cumsum([0, *(len(item.entries) for item in self.items)])

    @cached_property
    def _by_id(self) -> dict[int | None, int]:
        return {item.id: k for k, item in enumerate(self.items)}

    @cached_property
    def _entries_named(self) -> dict[str, list[int]]:
        places = defaultdict(list)
        for k, name in enumerate(self.names):
            places[name].append(k)
        return dict(places)


@dataclass(frozen=True)
class Vocabulary:
    """The names of a problem's parts, the senses of its constraints, and its Parameters' values.

    It holds no cvxpy object, so it can be saved with a trace. If the parameter t is one
    coefficient of the objective, `traced_cost` holds that coefficient's index and its stated value.
    """

    variables: Directory
    constraints: Directory
    senses: tuple[str, ...]
    parameters: tuple[ParameterValue, ...]
    traced_cost: tuple[int, float] | None = None

    def value(self, key: Quantity, entries: Array, t: float | Array = 0.0) -> Array:
        """Return the value of a quantity at t, given all entries of the variables."""
        if isinstance(key, str | cp.Variable):
            return np.array(entries[self.variables.find(key)])
        expression = key.expr if isinstance(key, cp.Minimize | cp.Maximize) else key
        if not isinstance(expression, cp.Expression) or not all(
            map(self.variables.matches, expression.variables())
        ):
            raise InputError(f"`{brief(key)}` is not an expression in the problem's variables")
        values = {v.id: entries[self.variables.find(v)] for v in expression.variables()}
        values |= {p.id: self.parameter(p, t) for p in expression.parameters()}
        value = evaluate(expression, {number: cp.Constant(v) for number, v in values.items()})
        if expression is not key and self.traced_cost is not None:
            entry, stated_cost = self.traced_cost
            value += (t - stated_cost) * entries[entry]
        return value

    def parameter(self, parameter: cp.Parameter, t: float | Array) -> Array:
        """Return a Parameter's value at t, or its current value if it is not the problem's."""
        for setting in self.parameters:
            if setting.is_of(parameter):
                return setting.at(t)
        if parameter.value is None:
            raise InputError(f"the Parameter {parameter.name()} needs a value")
        return parameter.value

    def dual(self, key: Key, entries: Array) -> Dual:
        """Return a constraint's part of `entries`, which has a dual value for every entry.

        `read_problem` turns a row with two limits into two entries with the same name. The dual
        value of that name is the sum of theirs.
        """
        matches = self.constraints.matches(key)
        senses = sorted(self.senses[k] for k in matches if k.ndim == 0)
        if len(matches) == 2 and senses == ["<=", ">="]:
            return np.array(entries[matches[0]] + entries[matches[1]])
        numbers = self.constraints.find(key)
        return self.constraints.in_parts(numbers, entries[numbers])
