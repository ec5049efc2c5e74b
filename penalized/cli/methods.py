"""The methods of `penalized_problems` and their options, as the command line names them."""

import dataclasses
import inspect
import re
import typing

import numpy as np

import penalized_problems
from penalized_problems import Adaptive
from penalized_problems.core import Concave, Method
from penalized_problems.core.method import brief

from ..arguments import Setting
from ..files.table import find
from .messages import aligned
from .user_code import names_python_file, user_method

#: A method's or a family's settings, by flag.
Fields = dict[str, dataclasses.Field]


def kebab(name: str) -> str:
    """Return a Python name as it is typed in a command: ElasticNet becomes elastic-net."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", name).replace("_", "-").lower()


def catalogue() -> dict[str, type[Method]]:
    """Return the built-in methods by their names on the command line."""
    exported = (getattr(penalized_problems, name) for name in penalized_problems.__all__)
    return {kebab(kind.__name__): kind for kind in exported if issubclass(kind, Method)}


def resolve(name: str) -> tuple[type[Method], dict[str, Setting]]:
    """Return the class that --method names, and the settings that a user's file gives it."""
    if names_python_file(name):
        return user_method(name)
    methods = catalogue()
    return list(methods.values())[find(name, list(methods), "method")], {}


def own_options(kind: type) -> Fields:
    """Return the fields of a method or a family, by flag, with their annotations evaluated."""
    options = {}
    for field in dataclasses.fields(kind):
        if isinstance(field.type, str):
            field.type = typing.get_type_hints(kind)[field.name]
        if field.init:
            options["--" + field.name.replace("_", "-")] = field
    return options


def named_options(kind: type[Method], preset: dict[str, Setting]) -> Fields:
    """Return the settings of a user's functions by flag, as fields with their defaults' types."""
    required = (field.name for field in own_options(kind).values() if is_required(field))
    if not kind._function_fields or not all(name in preset for name in required):
        return {}
    options = {}
    for name, value in kind(**preset)._named_settings().items():
        is_array = isinstance(value, np.ndarray)
        field: typing.Any = dataclasses.field(default=brief(value), metadata={"array": is_array})
        field.name = name
        field.type = next((t for t in (bool, int, float, str) if isinstance(value, t)), object)
        options["--" + name.replace("_", "-")] = field
    return options


def adaptive_options(kind: type) -> Fields:
    """Return the options for adaptive weights, if the method has a weight for each column."""
    weights = own_options(kind).get("--weights")
    if weights is None or not weights.metadata.get("per_column"):
        return {}
    flags = own_options(Adaptive).items()
    return {f"--adaptive-{flag[2:]}".removesuffix("-initial"): field for flag, field in flags}


def is_required(field: dataclasses.Field) -> bool:
    """Return whether a setting has no default."""
    return field.default is field.default_factory is dataclasses.MISSING


def value_kind(field: dataclasses.Field) -> str:
    """Return how an option's value is written, such as NUMBER, or "" for a switch."""
    if typing.get_origin(field.type) is typing.Literal:
        return "|".join(map(str, typing.get_args(field.type)))
    if field.type is Concave:
        return "METHOD"
    if "Callable" in str(field.type):
        return "FILE.py"
    for plain, word in {bool: "", int: "N", float: "NUMBER", str: "TEXT"}.items():
        if field.type in (plain, plain | None):
            return word
    return "VALUES|FILE"


def overview() -> str:
    """Return the table that `penalized methods` prints."""
    rows = []
    for name, kind in catalogue().items():
        # Of the options for adaptive weights, only the first, --adaptive, is listed.
        flags = [*own_options(kind), *list(adaptive_options(kind))[:1]]
        rows.append((name, " ".join(["--s", *flags] if kind.stages else flags)))
    return f"{aligned(('method', 'options'), rows)}\n\n`penalized methods NAME` describes one."


def describe(name: str) -> str:
    """Return the text that `penalized methods NAME` prints."""
    kind, preset = resolve(name)
    fields = own_options(kind) | named_options(kind, preset) | adaptive_options(kind)
    rows = [
        (f"{flag} {value_kind(field)}", _default(field) if flag != "--adaptive" else "")
        for flag, field in fields.items()
    ]
    if kind.stages:
        rows.insert(0, ("--s NUMBER", "0"))
    about = re.split(r"\n(?:Raises|References|Examples)\n", inspect.getdoc(kind) or "")[0].strip()
    options = aligned(("option", "default"), rows) if rows else "It has no options of its own."
    return f"{kebab(kind.__name__)}: {about}\n\n{options}"


def _default(field: dataclasses.Field) -> str:
    if is_required(field):
        return "required"
    return "" if field.default in (None, dataclasses.MISSING) else str(field.default).lower()
