"""Convert the parts of a saved result to and from the JSON objects of docs/file-formats.md."""

import contextlib
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import penalized_problems
from penalized_problems.core import Method, Penalized
from penalized_problems.core.functions import WithSettings
from penalized_problems.core.limited import WithLimits
from penalized_problems.core.losses import FAMILIES, Family, SeveralGaussian
from penalized_problems.core.method import is_long

from ..arrays import Array
from ..attempts import Attempt
from ..check.report import Report, restored
from ..data import Features, Scale
from ..errors import InputError
from ..solving.preparation.values import UserVariableValues
from .values import Unsavable, decode, encode

#: Any value that JSON can hold, and a JSON object.
Json = Any
Document = dict[str, Json]
_OPTIONAL_FEATURES = "has_offset", "has_exposure", "unused"
_TOO_NEW = "which this release lacks: upgrade it"


class NotDefinedHere(LookupError):
    """An undamaged file names a method or family that is not defined here.

    The message says which, and what to do about it.
    """


@dataclass(frozen=True, eq=False, repr=False)
class RecordedMethod(Penalized):
    """A loaded method whose code was the user's own. It prints as it did, and cannot be solved."""

    description: str
    factor: float = 1.0
    #: The settings of the user's functions, as far as they were saved.
    named: dict[str, Any] = dataclasses.field(default_factory=dict)

    def _named_settings(self) -> dict[str, Any]:
        return self.named

    @property
    def inflation(self) -> float:
        return self.factor

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        raise InputError(f"{self} was loaded without its code: define it again to solve with it")

    def __repr__(self) -> str:
        return self.description

    def __eq__(self, other: object) -> bool:
        """Compare by description. That of an earlier release has no named settings."""
        return isinstance(other, Method) and self.description in (repr(other), other._described({}))

    __hash__ = Method.__hash__


class Heading(NamedTuple):
    """The entries that saved fits and saved paths have in common."""

    method: Method
    family: Family
    features: Features
    certificate: Report

    def write(self) -> Document:
        is_vector = self.features.responses is None
        unset = ["responses"] * is_vector + ["constant"] * (not self.features.constant)
        return {
            "method": _write_method(self.method),
            "family": write_family(self.family),
            "columns": _fields(self.features, *_OPTIONAL_FEATURES, "index", *unset),
            "certificate": write_report(self.certificate),
        } | _write_optional_features(self.features)

    @classmethod
    def read(cls, document: Document) -> "Heading":
        family = _read_family(document["family"])
        features = Features(**_decoded(document["columns"]), **_read_optional_features(document))
        return cls(
            _read_method(document["method"]),
            SeveralGaussian() if features.responses and family.is_squares else family,
            features,
            read_report(document["certificate"]),
        )


def _write_optional_features(features: Features) -> Document:
    """Return the entries that stand outside "columns", where earlier releases pass over them."""
    values = {name: getattr(features, name) for name in _OPTIONAL_FEATURES}
    document = {name: encode(value) for name, value in values.items() if value}
    if (index := features.index) is not None:
        try:
            document["index"] = encode([index.name, index.tolist()])
        except Unsavable:  # Labels such as pandas' periods are saved as text.
            document["index"] = [None, list(map(str, index))]
    return document


def _read_optional_features(document: Document) -> Document:
    fields = {name: decode(document[name]) for name in _OPTIONAL_FEATURES if name in document}
    if "index" in document:
        import pandas as pd

        name, labels = decode(document["index"])
        fields["index"] = pd.Index(labels, name=name)
    return fields


def _fields(item: Any, *without: str) -> Document:
    """Return the encoded fields of a dataclass, except for those named."""
    names = (field.name for field in dataclasses.fields(item))
    return {name: encode(getattr(item, name)) for name in names if name not in without}


def _decoded(document: Document, *without: str) -> Document:
    """Return the decoded entries of a JSON object, except for those named."""
    return {name: decode(value) for name, value in document.items() if name not in without}


def read_numbers(values: Json, count: int) -> Array:
    """Return a vector of exactly `count` floats. Raises ValueError for another length."""
    return np.array(decode(values), dtype=float).reshape(count)


def write_family(family: Family) -> str | Document:
    """Return the family's name, or its name and settings if it has any."""
    if not (settings := family.settings()):
        return family.name
    return {"name": family.name, "settings": {key: encode(settings[key]) for key in settings}}


def _read_family(document: str | Document) -> Family:
    named: Document = {"name": document, "settings": {}} if isinstance(document, str) else document
    if named["name"] not in FAMILIES:
        raise NotDefinedHere(
            f"the family {named['name']}, which is not defined here: import the module that "
            "defines it first, or upgrade penalized"
        )
    return FAMILIES[named["name"]](**_decoded(named["settings"]))


def _write_method(method: Method) -> Document:
    """Return a built-in method's name and settings, or else only the method's description."""
    name = type(method).__name__
    if getattr(penalized_problems, name, None) is type(method):
        try:
            # Older releases lack the limits, and can read a file that does not mention them.
            unset = [key for key in ("lower", "upper") if getattr(method, key, None) is None]
            unset += ["positive"] * (isinstance(method, WithLimits) and not method.positive)
            return {"name": name, "settings": _fields(method, *unset)}
        except Unsavable:
            pass  # A setting is a function, so the method is saved as its description.
    document: Document = {"description": repr(method), "inflation": float(method.inflation)}
    return document | ({"settings": named} if (named := _write_named(method)) else {})


def _write_named(method: Method) -> Document:
    """Return the settings of a user's functions that have an encoding.

    A default that is an array is left out unless it is short. It may be the training data, which
    the function has captured, and a saved result never holds those.
    """
    functions = (function for function, _ in method._user_functions().values())
    given = {name for f in functions if isinstance(f, WithSettings) for name in f.keywords}
    written = {}
    for name, value in method._named_settings().items():
        with contextlib.suppress(Unsavable):
            if name in given or isinstance(method, RecordedMethod) or _is_short(value):
                written[name] = encode(value)
    return written


def _is_short(value: Any) -> bool:
    """Return whether a value, and each list inside it, is short enough to be printed."""
    parts = list(value.values()) if isinstance(value, Mapping) else value
    return not is_long(parts) and (
        not isinstance(parts, list | tuple) or all(map(_is_short, parts))
    )


def _read_method(document: Document) -> Method:
    """Return a built-in method from its settings, or a user's as a `RecordedMethod`."""
    if "description" in document:
        named = _decoded(document.get("settings", {}))
        return RecordedMethod(document["description"], document["inflation"], named)
    name = document["name"]
    settings = _decoded(document["settings"])
    if name not in penalized_problems.__all__:
        raise NotDefinedHere(f"the method {name}, {_TOO_NEW}")
    kind = getattr(penalized_problems, name)
    defaults = {field.name: field.default for field in dataclasses.fields(kind)}
    for setting, value in list(settings.items()):
        if setting not in defaults:
            raise NotDefinedHere(f"the setting {setting} of {name}, {_TOO_NEW}")
        # A method prints the settings that it was given, so defaults are not given again.
        if type(value) is type(defaults[setting]) and value == defaults[setting]:
            del settings[setting]
    return kind(**settings)


def write_report(report: Report) -> Document:
    return {**_fields(report, "failures"), "failures": [_fields(f) for f in report.failures]}


def read_report(document: Document) -> Report:
    return restored(_decoded(document, "failures"), map(_decoded, document["failures"]))


def write_scale(scale: Scale) -> Document:
    """Return the centres and scales that take standardised coefficients to the user's scale."""
    return {
        "has_intercept": bool(scale.intercept),
        "standardized": bool(scale.standardized),
        "centres": encode(scale.centres.tolist()),
        "scales": encode(scale.scales.tolist()),
        "y_centre": encode(np.asarray(scale.y_centre).tolist()),
        "spreads": encode(scale.column_sds.tolist()),
    }


def read_scale(document: Document, heading: Heading) -> Scale:
    return Scale(
        features=heading.features,
        family=heading.family,
        intercept=document["has_intercept"],
        standardized=document["standardized"],
        centres=read_numbers(document["centres"], heading.features.size),
        scales=read_numbers(document["scales"], heading.features.size),
        # Adding 0.0 turns an array of no dimensions into a scalar.
        y_centre=np.array(document["y_centre"], float).reshape(heading.features.shape[1:]) + 0.0,
        saved_column_sds=read_spreads(document, heading.features.size),
    )


def read_spreads(document: Document, count: int) -> Array | None:
    """Return the columns' standard deviations, or None if the file does not have them."""
    return read_numbers(document["spreads"], count) if "spreads" in document else None


def write_user_variables(variables: UserVariableValues | None) -> Json:
    """Return [name, values] for each of the method's own Variables, or None if they are unknown."""
    return variables and [[name, encode(value)] for name, value in variables.values.items()]


def read_user_variables(pairs: Json) -> UserVariableValues | None:
    """Return the method's own Variables. One that had a name can still be looked up by it."""
    if pairs is None:
        return None
    values = {name: np.array(decode(value), dtype=float) for name, value in pairs}
    return UserVariableValues(values, {name: name for name in values})


def write_attempts(attempts: tuple[Attempt, ...]) -> Document:
    """Return the optional key "attempts". Earlier releases pass over it, so it needs no version."""
    return {"attempts": [list(dataclasses.astuple(one)) for one in attempts]} if attempts else {}


def read_attempts(document: Document) -> tuple[Attempt, ...]:
    """Return the saved attempts. A file from an earlier release has none."""
    return tuple(Attempt(*fields) for fields in document.get("attempts", ()))
