"""What `fit`, `path` and `verify` start from: the method, the data, and where results go."""

import dataclasses
import shlex
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, cast

from penalized_problems.core.losses import Family, MatrixFamily
from penalized_solvers import deadlines

from .. import progress
from ..api import Options
from ..arguments import Response
from ..arrays import TINY
from ..calls import checked_time_limit, public_call
from ..data import Features
from ..errors import InputError
from ..files.dataset import Roles, read_dataset
from ..files.table import Dialect, listing
from .classes import class_options
from .family import FamilyRequest
from .messages import note
from .options import DataFile, ModelOptions, Output, Source
from .output import Destination
from .settings import MethodRequest

_DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Send whatever a user's code or a solver prints to stderr. Stdout is kept for the result."""
    with redirect_stdout(sys.stderr), progress.task("Working"):
        yield


class CommandClock:
    """The --time-limit of a command, which all its parts spend together."""

    def __init__(self, time_limit: float | None) -> None:
        self.limit = checked_time_limit(time_limit)
        self._started = time.monotonic()

    def seconds_left(self) -> float | None:
        """Return what is left of the limit, or None. It is positive, as a time limit must be."""
        used = time.monotonic() - self._started
        return None if self.limit is None else max(self.limit - used, TINY)

    @contextmanager
    def working(self, goal: str, grace: float = 0.0) -> Iterator[None]:
        """Run a part of the command, in what is left of the limit and `grace` seconds more."""
        left = self.seconds_left()
        with (
            stdout_to_stderr(),
            public_call("Working", self.limit, goal, is_enforced=False),
            deadlines.within(None if left is None else left + grace),
        ):
            yield


class Job:
    """A command's parsed options and its data. Mistakes are reported before the data are read.

    Attributes
    ----------
    problem : tuple
        The method, X and y.
    options : Options
        The keyword arguments that `solve`, `path`, `tune` and `verify` all take.
    files : list of Path
        A file for each name in `expects`. The data come first.
    has_method_options, has_family_options : bool
        Whether any option of the method, or any setting of the family, was given.
    folds : Series or None
        The column that the argument `folds` names, as categories.
    dialect : Dialect
        How to parse files other than the data.
    destination : Destination
        Where the result goes.
    clock : CommandClock
        The time limit. Reading the data may overrun it by `grace` seconds.
    """

    def __init__(
        self,
        words: Sequence[str],
        model: ModelOptions,
        source: Source,
        out: Output,
        save: Path | None = None,
        expects: Sequence[str] = ("DATA",),
        folds: str | None = None,
        time_limit: float | None = None,
        grace: float = 0.0,
    ) -> None:
        self.clock = CommandClock(time_limit)
        with self.clock.working("the data were read", grace):
            kind = FamilyRequest(model.family)
            request = MethodRequest(model.method, words, kind.flags)
            family = kind.build(request.for_family)
            self.has_method_options = bool(request.given)
            column_flags = {f"--{role}" for role in kind.roles({})}
            self.has_family_options = bool(request.for_family.keys() - column_flags)
            self.files, roles = _files(request.arguments, expects, _roles(source))
            if survival := kind.roles(request.for_family):
                roles = dataclasses.replace(roles, **cast(Any, survival))
            self.destination = Destination(out, out.plot, save)
            others = filter(None, [roles.response_file, *request.given.values()])
            self.destination.check(inputs=[*self.files, *map(str, others)])
            dialect = as_dialect(source)
            self.dialect = Dialect(decimal=dialect.decimal, prefers_evidence=True, note=note)
            if column := request.take_column("--positions"):
                roles = dataclasses.replace(roles, positions=column, smooth=True)
            roles = dataclasses.replace(roles, folds=folds)
            dataset = read_dataset(self.files[0], roles, dialect)
            if dataset.X is None:
                dataset = dataset.as_series()
            elif dataset.labels is not None:
                raise InputError("--labels names the rows of a series, so it needs --smooth")
            X, y, weights, offset, positions, self.folds, row_data, exposure, _ = dataset
            if positions is not None:
                request.preset["positions"] = positions.tolist()
            y = _checked_response(y, kind.kind)
            features = Features(len(y)) if X is None else Features.of_frame(X)
            inputs, variables = (list(map(str, n)) for n in (features.labels or (), features.names))
            self.method = request.build(inputs, variables, self.dialect)
            if self.method._series is not None and X is not None and X.shape[1] == 1:
                note(_advice_for_a_series(request, str(X.columns[0])))
        self.problem = self.method, X, y
        self.options: Options = {
            "family": family,
            "intercept": model.intercept,
            "standardize": model.standardize,
            "sample_weight": weights,
            "offset": offset,
        }
        if row_data is not None:
            self.options["row_data"] = row_data
        if exposure is not None:
            self.options["exposure"] = exposure
        self.options |= class_options(model, y)


def _advice_for_a_series(request: MethodRequest, column: str) -> str:
    """Return what to type if a method for neighbouring coefficients meets a file of two columns."""
    flags = "--smooth --positions" if "--positions" in request.flags else "--smooth --labels"
    return (
        f"{request.name} compares neighbouring coefficients, but {column!r} is the only predictor. "
        f"To smooth the response as a series, add {flags} {shlex.quote(column)}"
    )


def _files(arguments: list[str], expects: Sequence[str], roles: Roles) -> tuple[list[Path], Roles]:
    """Return the files, and the roles. If no option names the response, an extra file holds it."""
    files = list(map(Path, arguments))
    if len(files) == len(expects) + 1 and roles.response is roles.response_file is None:
        roles = dataclasses.replace(roles, response_file=files.pop(1))
    if len(files) != len(expects):
        got = listing(arguments) or "no file"
        advice = ". Give a file of responses as --response-file" * (len(files) == len(expects) + 1)
        raise InputError(f"expected {' and '.join(expects)}, but got {got}{advice}")
    return files, roles


def as_dialect(source: DataFile) -> Dialect:
    """Check the options for parsing a file, and return them as the readers take them."""
    delimiter = source.delimiter and _DELIMITER_WORDS.get(source.delimiter, source.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"--delimiter must be one character, tab or space, not {delimiter!r}")
    if source.decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be . or , but is {source.decimal!r}")
    if source.skip < 0:
        raise InputError("--skip must not be negative")
    na = frozenset(word.strip().lower() for entry in source.na or () for word in entry.split(","))
    marks = source.encoding, delimiter, source.decimal
    return Dialect(
        *marks, source.sheet, source.skip, note=note, header=source.header, na=na or None
    )


def _roles(source: Source) -> Roles:
    values = {field.name: getattr(source, field.name, None) for field in dataclasses.fields(Roles)}
    return Roles(**{name: value for name, value in values.items() if value is not None})


def _checked_response(y: Response, family: type[Family]) -> Response:
    """Return y, with whole-number classes as integers. Words need a family that has classes."""
    if y.ndim == 1 and y.dtype.name == "category" and not family.has_classes:
        labels = list(y.cat.categories)
        advice = ", not numbers. For classes, use --family multinomial"
        advice = ": use --family binomial" if len(labels) == 2 else advice
        raise InputError(f"the response {y.name!r} holds the words {listing(labels, 4)}{advice}")
    are_labels = issubclass(family, MatrixFamily) and y.ndim == 1 and y.dtype.kind == "f"
    return y.astype(int) if are_labels and y.equals(y.round().clip(-1e15, 1e15)) else y
