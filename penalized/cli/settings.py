"""Build a method from its own options, which typer does not know and leaves as plain words."""

import dataclasses
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from penalized_problems import Adaptive
from penalized_problems.core import Method

from ..arguments import Setting
from ..errors import InputError
from ..files import settings as files
from ..files.settings import scalar
from ..files.table import Dialect, find, simplified
from .family import owner
from .methods import (
    Fields,
    adaptive_options,
    is_required,
    kebab,
    named_options,
    own_options,
    resolve,
    value_kind,
)
from .user_code import user_function

#: What to type here for the arguments of glmnet and scikit-learn.
_OUR_FLAGS = {
    "--lambda": "Give --lam (for a path, --grid), with --convention glmnet for glmnet's scale",
    "--alpha": "For glmnet's alpha, give --method elastic-net --l1-ratio. For scikit-learn's, give "
    "--lam with --convention sklearn --no-standardize",
    "--nfolds": "Give --cv",
    "--foldid": "Give --fold-numbers",
    "--penalty-factor": "Give --weights, as in --weights age=0",
    "--exclude": "Give --drop, or an infinite weight, as in --weights age=inf",
}
_FILE_NAME = re.compile(r".+\.(csv|tsv|txt|dat|xlsx|parquet|json|npy|mtx|gz)", re.IGNORECASE)


class MethodRequest:
    """A method and its options as text. They become values once the data's columns are known.

    `given` holds the method's options, `for_family` the family's, and `arguments` the other words.
    """

    def __init__(self, name: str, words: Sequence[str], family_flags: Sequence[str] = ()) -> None:
        self.family_flags = family_flags
        self.for_family: dict[str, str] = {}
        self.kind, self.preset = resolve(name)
        self.name = kebab(self.kind.__name__)
        self.flags, self.adaptive = own_options(self.kind), adaptive_options(self.kind)
        self.named: Fields = {}
        self.given: dict[str, str | bool] = {}
        self.arguments: list[str] = []
        rest = self._take_functions(list(words))
        self.named = named_options(self.kind, self.preset)
        while rest:
            word = rest.pop(0)
            if word.startswith("-"):
                self._take_option(word, rest)
            else:
                self.arguments.append(word)
        for flag, field in self.flags.items():
            if is_required(field) and flag not in self.given and field.name not in self.preset:
                raise InputError(f"{self.name} needs {flag} {value_kind(field)}")

    def _take_functions(self, words: list[str]) -> list[str]:
        """Load the functions and methods that options name, and return the other words.

        They come first, since their own settings are options too.
        """
        others = []
        while words:
            word = words.pop(0)
            name = re.sub("^--(method-)?", "", word.partition("=")[0].lower())
            if word.startswith("--") and name in self.kind._function_fields:
                self._take_option(word, words)
                self.preset[name] = user_function(str(self.given[f"--{name}"]), name)
            elif word.startswith("--") and self._names_a_method(f"--{name}"):
                self._take_option(word, words)
                kind, preset = resolve(str(self.given[f"--{name}"]))
                if any(is_required(f) and f.name not in preset for f in own_options(kind).values()):
                    raise InputError(f"--{name} must be a penalty such as mcp, scad or log-penalty")
                self.preset[name] = kind(**preset)
            else:
                others.append(word)
        return others

    def _names_a_method(self, flag: str) -> bool:
        return flag in self.flags and value_kind(self.flags[flag]) == "METHOD"

    def _take_option(self, word: str, rest: list[str]) -> None:
        """Record the option `word`, and remove its value from the front of `rest` if it has one."""
        options = self.flags | self.named | self.adaptive
        typed, equals, value = word.partition("=")
        flags = {flag.lower(): flag for flag in options}
        # --method-NAME reaches a setting whose name the command uses itself.
        key = re.sub("^--method-", "--", typed.lower().replace("_", "-"))
        flag = flags.get(key) or flags.get(re.sub("^--no-", "--", key))
        # If the method and the family have an option of one name, the flag is the method's, and the
        # family's is --family-NAME. The exception is a default argument of a user's function, which
        # may be there only to capture a value: then the flag is the family's.
        if flag in self.named and typed.lower() in self.family_flags:
            flag = None
        if flag is None and (plain := re.sub("^--family-", "--", key)) in self.family_flags:
            if plain in self.for_family:
                raise InputError(f"{plain} is given twice")
            if not equals and (not rest or rest[0].startswith("--")):
                raise InputError(f"{plain} needs a value")
            self.for_family[plain] = value if equals else rest.pop(0)
            return
        if flag is None and key in _OUR_FLAGS:
            raise InputError(f"{typed} is not an option. {_OUR_FLAGS[key]}")
        if flag is None and (family := owner(key)):
            raise InputError(f"{typed} is an option of --family {family}")
        if flag is None or (key not in flags and value_kind(options[flag])):
            offer = f"whose options are {', '.join(options)}" if options else "which has none"
            raise InputError(f"{typed} is not an option of this command or of {self.name}, {offer}")
        if flag in self.given:
            raise InputError(f"{flag} is given twice")
        if not value_kind(options[flag]):
            if equals:
                raise InputError(f"{flag} is a switch, and takes no value")
            self.given[flag] = key in flags
        elif equals or (rest and not rest[0].startswith("--")):
            self.given[flag] = value if equals else rest.pop(0)
        else:
            raise InputError(f"{flag} needs a value: {value_kind(options[flag])}")

    def take_column(self, flag: str) -> str | None:
        """Remove an option that names a column of the data, and return that name, or None.

        A value names a column if it is neither a list nor a file.
        """
        text = self.given.get(flag)
        if not isinstance(text, str) or "," in text or is_file(text):
            return None
        is_per_column = flag in self.flags and self.flags[flag].metadata.get("per_column")
        return str(self.given.pop(flag)) if is_per_column else None

    def build(self, inputs: Sequence[str], variables: Sequence[str], dialect: Dialect) -> Method:
        """Return the method, with its options read as values.

        `inputs` are the predictors in the file. `variables` are the same with each categorical one
        replaced by its indicators.
        """
        reader = _ValueReader(inputs, variables, dialect)
        unread = {k: v for k, v in self.flags.items() if v.name not in self.kind._function_fields}
        unread = {flag: field for flag, field in unread.items() if not self._names_a_method(flag)}
        settings, named, adaptive = (
            reader.settings(fields, self.given) for fields in (unread, self.named, self.adaptive)
        )
        if adaptive and "weights" in settings:
            raise InputError("give --weights or --adaptive, but not both")
        if adaptive:
            settings["weights"] = Adaptive(**adaptive)
        method = self.kind(**(self.preset | settings))
        return method._with(**named) if named else method


def is_file(text: str) -> bool:
    """Return whether an option's value is an existing file, or looks like the name of one."""
    return os.path.isfile(text) or _FILE_NAME.fullmatch(text) is not None


@dataclasses.dataclass(frozen=True)
class _ValueReader:
    """Turns the text of options into values, reading files and matching the names of columns."""

    inputs: Sequence[str]
    variables: Sequence[str]
    dialect: Dialect

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.variables, *self.inputs]))

    def settings(self, fields: Fields, given: dict[str, str | bool]) -> dict[str, Setting]:
        chosen = ((flag, field) for flag, field in fields.items() if flag in given)
        return {field.name: self._read(flag, field, given[flag]) for flag, field in chosen}

    def _read(self, flag: str, field: dataclasses.Field, text: str | bool) -> Setting:
        kind = value_kind(field)
        if isinstance(text, bool) or kind == "TEXT":
            return text
        if kind == "FILE.py":
            return user_function(text, field.name)
        if kind != "VALUES|FILE":
            return scalar(text)  # The method itself refuses a value of the wrong type.
        value = self._from_file(field, Path(text)) if is_file(text) else _inline(flag, field, text)
        if field.metadata.get("array") and isinstance(value, list):
            try:
                return np.array(value)
            except ValueError:
                raise InputError(f"the rows of {flag} must have the same length") from None
        try:
            return self._with_column_names(field, value)
        except InputError as error:
            raise InputError(f"{flag}: {error}") from None

    def _from_file(self, field: dataclasses.Field, file: Path) -> Setting:
        if file.suffix.lower() in files.STRUCTURED:
            return files.read_structured(file)
        if field.metadata.get("column_lists"):
            return files.read_lists(file, self.names, self.dialect)
        if _is_matrix(field):
            return files.read_matrix(file, self.variables, self.dialect)
        try:
            values = files.read_values(file, self.names, self.dialect)
        except files.NotAList:
            return files.read_matrix(file, self.variables, self.dialect)
        # In a column of words, one entry too many is the only sign of a header.
        has_extra_entry = isinstance(values, list) and len(values) == len(self.variables) + 1
        if has_extra_entry and isinstance(values[0], str) and values[0] not in list(values)[1:]:
            self.dialect.note(f"{file}: took {values.pop(0)!r} as a header")
        return values

    def _with_column_names(self, field: dataclasses.Field, value: Setting) -> Setting:
        """Return the value with each name of a column spelled as the data spell it."""
        if field.metadata.get("column_lists") and isinstance(value, list):
            return [[self._column(x) for x in e] if isinstance(e, list) else e for e in value]
        if not isinstance(value, dict):
            return value
        if field.metadata.get("per_column"):
            return {self.names[find(str(key), self.names)]: x for key, x in value.items()}
        if field.metadata.get("pilot"):
            labels = list(map(str, value))
            return [list(value.values())[find(name, labels, "entry")] for name in self.variables]
        return {scalar(str(key)): x for key, x in value.items()}

    def _column(self, item: Setting) -> Setting:
        """Return a column's exact name. Anything else is left as a position, counted from 0."""
        named = isinstance(item, str) or simplified(str(item)) in map(simplified, self.variables)
        return self.variables[find(str(item), self.variables)] if named else item


def _is_matrix(field: dataclasses.Field) -> bool:
    """Return whether a setting is a matrix, even of one row. Matrices have capital letters."""
    return field.name.isupper()


def _inline(flag: str, field: dataclasses.Field, text: str) -> Setting:
    """Parse JSON, a word, a list a,b,c, rows a,b;c,d, or a mapping a=1,b=2."""
    if text.startswith(("[", "{")):
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{flag} is not valid JSON: {error}") from None
    if "=" in text:
        pairs = [item.rpartition("=") for item in text.split(",")]
        mapping = {key.strip(): scalar(value) for key, equals, value in pairs if equals}
        if len(mapping) < len(pairs):
            raise InputError(f"{flag} must give each name once, as in a=1,b=2")
        return mapping
    rows = [[scalar(item) for item in row.split(",")] for row in text.strip(";").split(";")]
    if len(rows) > 1 or field.metadata.get("column_lists") or _is_matrix(field):
        return rows
    is_list = field.metadata.get("per_column") and not np.isinf(field.metadata.get("absent", 0.0))
    return rows[0] if np.size(rows) > 1 or is_list else rows[0][0]
