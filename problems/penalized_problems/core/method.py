"""What all methods share: settings that are copied, checked, compared and printed."""

import copy
import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from scipy import sparse

from .arrays import Array, Matrix
from .checks import InputError
from .forms import Form
from .functions import Function, Request, WithSettings, arguments, same
from .pickling import State

_Other = TypeVar("_Other", bound="Method")

#: A setting is printed in full up to this many entries.
_LONGEST_PRINTED = 6
#: A function's default is printed up to this many characters.
_WIDEST_PRINTED = 60
#: The hooks that may ask for data, with the number of usual arguments of each.
_HOOKS = {"regularizer": 1, "feasible_set": 1, "misfit": 1, "declare": 2, "declare_bound": 2}


def per_column(default: Any = dataclasses.MISSING) -> Any:
    """Declare a setting of a method that has one entry for each column of X.

    Users may then also give it as a mapping from column names.

    Parameters
    ----------
    default : optional
        The setting's default. Without one, the setting is required.

    Returns
    -------
    dataclasses.Field
        The field, to assign in the body of the method's dataclass.

    Examples
    --------
    >>> @dataclasses.dataclass(frozen=True, eq=False, repr=False)
    ... class Weighted(Method):
    ...     weights: object = per_column(None)
    >>> Weighted({"age": 0.0}).weights
    {'age': 0.0}
    """
    return dataclasses.field(default=default, metadata={"per_column": True})


def is_long(value: Any) -> bool:
    """Return whether a setting is an array or a list that is too long to print."""
    return bool(sparse.issparse(value) or np.prod(_shape(value)) > _LONGEST_PRINTED)


def _shape(value: Any) -> tuple[int, ...]:
    return getattr(value, "shape", (len(value),) if isinstance(value, list | tuple) else ())


def brief(value: Any) -> str:
    """Return a setting as a method prints it."""
    if callable(value):
        return getattr(value, "__name__", "function")
    if is_long(value):
        return f"<{' x '.join(map(str, _shape(value)))}>"
    return repr(value.tolist() if hasattr(value, "tolist") else value)


def _brief_default(value: Any) -> str:
    """Return `brief` of a function's default, which may be any object that it has captured."""
    text = brief(value)
    is_readable = len(text) <= _WIDEST_PRINTED and "\n" not in text and " at 0x" not in text
    return text if is_readable else f"<{type(value).__name__}>"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Method:
    """A regression method. It holds its own settings, but no data and no lam.

    A new method subclasses one of the kinds, such as `Penalized`, as a frozen dataclass.

    Examples
    --------
    >>> from penalized_problems import Oscar
    >>> isinstance(Oscar(0.5), Method), Oscar(0.5).settings()
    (True, {'psi': 0.5})
    """

    #: Whether columns are scaled to unit norm unless the user says otherwise.
    standardizes: ClassVar[bool] = True
    #: The number of stages that follow the selection. The parameter s runs from 0 to stages * lam.
    stages: ClassVar[int] = 0
    #: Whether the method is defined for the families other than the Gaussian.
    generalizes: ClassVar[bool] = True
    #: Whether the products of all pairs of columns join the design.
    interacts: ClassVar[bool] = False
    #: Whether the penalty has a term for each pair of coefficients, so that its size grows as p^2.
    _penalizes_pairs: ClassVar[bool] = False
    #: The fields that hold a user's functions, with the number of usual arguments of each.
    _function_fields: ClassVar[dict[str, int]] = {}

    def __post_init__(self) -> None:
        for name, value in self._field_values().items():
            if isinstance(value, list | dict) or hasattr(value, "shape"):
                object.__setattr__(self, name, copy.deepcopy(value))
        self.check()

    def check(self) -> None:
        """Raise InputError for settings that no data could make valid."""

    def settings(self) -> dict[str, Any]:
        """Return the method's settings, by name."""
        return self._field_values() | self._named_settings()

    def _field_values(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _user_functions(self) -> dict[str, tuple[Function, int]]:
        """Return each function that was given, by its field, with its number of usual arguments."""
        given = {name: (getattr(self, name), n) for name, n in self._function_fields.items()}
        return {name: pair for name, pair in given.items() if callable(pair[0])}

    def _defaults_by_name(self) -> dict[str, list[Any]]:
        """Return the value that each setting has in each of the functions that have it."""
        found: dict[str, list[Any]] = {}
        for function, usual in self._user_functions().values():
            for name, value in arguments(function, usual).settings.items():
                found.setdefault(name, []).append(value)
        return found

    def _named_settings(self) -> dict[str, Any]:
        """Return the settings that are not fields, which are the defaults of the user's functions.

        If two functions give one name different values, it is not a setting, and each keeps its
        own.
        """
        fields = self._field_values()
        return {
            name: first
            for name, (first, *others) in self._defaults_by_name().items()
            if name not in fields and all(same(first, other) for other in others)
        }

    def _request(self, hook: str) -> Request:
        """Return the data that the hook asks for: its further arguments that have no default."""
        return Request(hook, arguments(getattr(self, hook), _HOOKS[hook]).data)

    def _default_names(self) -> set[str]:
        """Return the further arguments of the hooks and of the functions that have a default."""
        hooks = (arguments(getattr(self, h), n) for h, n in _HOOKS.items() if hasattr(self, h))
        return set(self._defaults_by_name()).union(*(hook.settings for hook in hooks))

    def _with(self, /, **changes: Any) -> Self:
        """Return a copy with new values for some `settings`. Raises InputError for another name."""
        fields = {name: changes.pop(name) for name in self._field_values() if name in changes}
        method = dataclasses.replace(self, **fields)
        return dataclasses.replace(method, **method._fields_for(changes)) if changes else method

    def _fields_for(self, named: dict[str, Any]) -> dict[str, Any]:
        """Return the new values of the fields that hold these named settings."""
        known = self.settings()
        for name in named.keys() - known.keys():
            if name in self._defaults_by_name():
                raise InputError(
                    f"the functions of {self} have different defaults for {name!r}, so it is not "
                    "one setting. Give them the same default, or different names"
                )
            raise InputError(f"{self} has no setting {name!r}, only {list(known)}")
        functions = self._user_functions().items()
        return {field: WithSettings.of(*pair, named) for field, pair in functions}

    def structure(self, p: int) -> Form | None:
        """Suggest a form for p columns, which gives fast engines and a check in closed form.

        A user's suggestion is used only if it is proved equal to the declaration.
        """
        return None

    @property
    def degree(self) -> float:
        """The d for which the penalty grows like |beta|^d. For a user's method it is measured."""
        return 1.0

    @property
    def inflation(self) -> float:
        """The factor between the reported coefficients and the solution of the problem."""
        return 1.0

    @property
    def uses_squares(self) -> bool:
        """Whether the data enter the problem only through the family's loss.

        For a user's method the answer is derived from its declaration.
        """
        return True

    @property
    def _series(self) -> Literal["steps", "line"] | None:
        """How a plot joins neighbouring coefficients, or None if their order has no meaning."""
        return None

    def _on_scale(self, column_scales: Array) -> Self:
        """Return the method with any bounds converted to the scale of the penalty.

        A coefficient of 1 on the original scale of X equals `column_scales` on that scale.
        """
        return self

    def _box(self, p: int) -> tuple[Array, Array] | None:
        """Return the lower and upper bounds on the scale of the penalty, or None for none."""
        return None

    def _limiting(self, other: _Other) -> _Other:
        """Return another method, which has the fields of `Limited`, with this one's bounds."""
        return other

    def _snapped(self, coefs: Matrix) -> Matrix:
        """Return the coefficients, with those within rounding of a bound set equal to it.

        They are on the original scale of X, and are dense or in CSR format.
        """
        return coefs

    @property
    def _open_settings(self) -> dict[str, list[float]]:
        """The values that `tune` tries for settings that the user has left to it."""
        return {}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Method) or type(self) is not type(other):
            return NotImplemented
        return same(self._field_values(), other._field_values())

    def _forget(self) -> None:
        """Drop the cached analysis of the method, since its functions may read changed globals."""
        vars(self).pop("_derived", None)

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle, which leaves out the cached analysis of the method."""
        return State({name: value for name, value in vars(self).items() if name != "_derived"})

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return self._described(self._named_settings())

    def _described(self, named: dict[str, Any]) -> str:
        """Return the method as text, with the fields that were given and these named settings."""
        shown = [
            f"{field.name}={brief(getattr(self, field.name))}"
            for field in sorted(dataclasses.fields(self), key=lambda field: field.kw_only is True)
            if getattr(self, field.name) is not field.default
        ]
        shown += [f"{name}={_brief_default(value)}" for name, value in named.items()]
        return f"{type(self).__name__}({', '.join(shown)})"


class OfFunctions(Method):
    """A method that is made of a user's functions. Their settings are keywords and attributes."""

    def _initialise(self, named: dict[str, Any], /, **fields: Any) -> None:
        vars(self).update(fields)
        self.__post_init__()
        if named:
            vars(self).update(self._fields_for(named))

    if not TYPE_CHECKING:  # A type checker would accept any attribute.

        def __getattr__(self, name: str) -> Any:
            is_initialised = self.__dataclass_fields__.keys() & vars(self).keys()
            named = self._named_settings() if is_initialised and name[0] != "_" else {}
            if name in named:
                return named[name]
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
