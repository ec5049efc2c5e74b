"""The arguments that a user's function has after its usual ones, which are filled by name.

One with a default is a setting. It keeps that default, whatever its name, until it is given another
value. One without a default asks for data.
"""

import copy
import functools
import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .checks import InputError
from .pickling import are_copies

Function = Callable[..., Any]
_Parameter = inspect.Parameter
_BY_POSITION = _Parameter.POSITIONAL_ONLY, _Parameter.POSITIONAL_OR_KEYWORD
_BY_NAME = _Parameter.POSITIONAL_OR_KEYWORD, _Parameter.KEYWORD_ONLY


class Arguments(NamedTuple):
    """The further arguments of a function."""

    #: The default of each argument that has one.
    settings: dict[str, Any]
    #: The names of the arguments that have no default, and so ask for data.
    data: tuple[str, ...]


class Request(NamedTuple):
    """The data that a hook asks for, and the name by which the user knows that hook."""

    function: str
    names: tuple[str, ...]


#: Returns the array for each name of a request.
Fill = Callable[[Request], dict[str, Any]]


def without_data(request: Request) -> dict[str, Any]:
    """Raise InputError. This is the `Fill` of a caller that has no data."""
    raise InputError(
        f"{request.function} asks for {', '.join(request.names)}, but there are no data here"
    )


def arguments(function: Function, usual: int = 1) -> Arguments:
    """Return the arguments that follow the first `usual` positional ones."""
    further = _further(function, usual, follow_wrapped=False)
    data = tuple(one.name for one in further if one.default is one.empty)
    # A decorator that passes everything on has the settings of what it wraps. It may supply the
    # required arguments itself, so those are not taken as requests for data.
    if not further and _takes_any_keyword(function):
        further = _further(function, usual, follow_wrapped=True)
    defaults = {one.name: one.default for one in further if one.default is not one.empty}
    inner = function.func if isinstance(function, functools.partial) else function
    if str(getattr(inner, "__module__", "")).partition(".")[0] == "cvxpy":
        # The `axis` of cp.norm1 is not a setting of a method. The p of partial(cp.norm, p=1) is.
        defaults = dict(getattr(function, "keywords", {}))
    return Arguments({k: v for k, v in defaults.items() if not k.startswith("_")}, data)


def _parameters(function: Function, follow_wrapped: bool) -> list[_Parameter]:
    try:
        return list(inspect.signature(function, follow_wrapped=follow_wrapped).parameters.values())
    except (TypeError, ValueError):  # A function that is written in C may have no signature.
        return []


def _further(function: Function, usual: int, follow_wrapped: bool) -> list[_Parameter]:
    """Return the parameters after the first `usual` ones that can be passed by name."""
    parameters = _parameters(function, follow_wrapped)
    taken = [one.name for one in parameters if one.kind in _BY_POSITION][:usual]
    return [one for one in parameters if one.kind in _BY_NAME and one.name not in taken]


def _takes_any_keyword(function: Function) -> bool:
    return any(one.kind is one.VAR_KEYWORD for one in _parameters(function, False))


class WithSettings(functools.partial):
    """A user's function, with new values for some of its settings."""

    @property
    def __name__(self) -> str:
        return getattr(self.func, "__name__", "function")

    @classmethod
    def of(cls, function: Function, usual: int, changes: Mapping[str, Any]) -> Function:
        """Return the function with those of the `changes` that are its settings."""
        given: dict[str, Any] = {}
        if isinstance(function, cls):
            given = function.keywords
            function = function.func
        defaults = arguments(function, usual).settings
        values = {}
        for name, value in (given | dict(changes)).items():
            if name not in defaults or same(value, defaults[name]):
                continue
            if isinstance(defaults[name], numbers.Real) and (
                isinstance(value, str) or (isinstance(value, float) and np.isnan(value))
            ):
                raise InputError(f"{name} must be a number, as its default is, not {value!r}")
            is_data = isinstance(value, list | dict | np.ndarray) or hasattr(value, "to_numpy")
            values[name] = copy.deepcopy(value) if is_data else value
        return cls(function, **values) if values else function


def same(a: Any, b: Any) -> bool:
    """Return whether two settings, which may be of any type, are equal."""
    if a is b:
        return True
    if sparse.issparse(a) or sparse.issparse(b):
        both = sparse.issparse(a) and sparse.issparse(b)
        return both and a.shape == b.shape and (a != b).nnz == 0
    if isinstance(a, functools.partial) and isinstance(b, functools.partial):
        return same([a.func, *a.args, a.keywords], [b.func, *b.args, b.keywords])
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and type(a) is type(b):
        return len(a) == len(b) and all(map(same, a, b))
    try:
        if any(isinstance(one, np.ndarray) or hasattr(one, "to_numpy") for one in (a, b)):
            return bool(np.array_equal(a, b))
        return bool(a == b) or are_copies(a, b)
    except Exception:  # A user's object may refuse to be compared, as a cvxpy expression does.
        return False
