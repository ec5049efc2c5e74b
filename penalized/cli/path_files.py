"""Read a matrix that R, MATLAB or Python wrote as a path: its knots, coefs and intercepts.

Where the matrix has names, they decide its layout. Without them several layouts may fit its shape,
and all that do are returned, the likeliest first.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..data import Features
from ..data.features import entry_names
from ..errors import InputError
from ..files.grids import LabelledMatrix, as_grid, long_grid
from ..files.reading import read_table, reading
from ..files.row_names import counts_rows
from ..files.saving import FORMAT
from ..files.table import Dialect, as_text, listing, simplified, tidy
from ..loading import load

_KNOTS = ("lam", "lambda", "lambdas", "lams", "λ", "knot", "knots", "alpha", "alphas", "s")
_INTERCEPTS = ("intercept", "intercepts", "xintercept", "const", "constant", "a0")
#: The names that R, MATLAB and pandas make up for the columns of a bare matrix.
_MADE_UP = re.compile(r"(V|Var|X|x)?\d*")


class PathLayout(NamedTuple):
    """One way to read a file as a path. `description` says in words how it was read."""

    knots: Array
    coefs: Array
    intercepts: Array | None
    description: str
    #: Whether the file had no knot for the last row, as with R's lars, so that 0 was put there.
    lacks_last_knot: bool = False
    #: The package on whose scale the knots are, if the file says so.
    convention: str | None = None


class _PathColumns(NamedTuple):
    """The columns that hold each part of a path, in a matrix with a row for each knot."""

    coefs: list[int]
    knots: int | None
    intercept: int | None
    description: str


def read_layouts(
    file: Path, names: Sequence[str], knots: Array | None, parameter: str, dialect: Dialect
) -> list[PathLayout]:
    """Return the layouts in which a file can be read as a path.

    `names` are the variables of the data. `knots` are given if they came in a separate file.
    """
    saved, convention = _from_json(file) if file.suffix.lower() == ".json" else (None, None)
    with reading(file, dialect) as dialect:
        if saved is not None:
            layouts = _layouts(saved, names, knots, parameter)
            return [one._replace(convention=convention) for one in layouts]
        table = read_table(file, dialect)
        if (wide := long_grid(table, names, (parameter, *_KNOTS), _INTERCEPTS)) is None:
            return _layouts(as_grid(table, dialect), names, knots, parameter)
        one = _layouts(wide, names, knots, parameter)[0]
        return [one._replace(description="a long table of terms, in which those left out are zero")]


def _from_json(file: Path) -> tuple[LabelledMatrix, str | None]:
    """Read a saved path, or an object with knots and coefs as `penalized path --json` prints.

    Returns its table, and the convention that it names.
    """
    try:
        content = json.loads(file.read_bytes())
        if content.get("format") == FORMAT:
            path = load(file)
            if (kind := content["kind"]) != "path":
                what = "regions" if kind == "regions" else f"a {kind}"
                raise InputError(f"{file} holds {what}, not a path")
            keys = "knots", "intercepts", "coefs", "names", "convention"
            content = {key: getattr(path, key) for key in keys}
            content["responses"] = path._scale.features.responses
        convention = content.get("convention")
        if np.ndim(content["coefs"]) == 3:
            return _of_matrices(content), convention
        labels = ["knots", *["intercepts"] * ("intercepts" in content)]
        values = np.column_stack([content[key] for key in (*labels, "coefs")]).astype(float)
        names = list(map(str, content.get("names") or [""] * (values.shape[1] - len(labels))))
        if len(labels) + len(names) != values.shape[1]:
            raise InputError(f"{file}: names must have an entry for each column of coefs")
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InputError(
            f"{file}: expected JSON with knots, and with coefs that has a row for each knot"
        ) from None
    return LabelledMatrix(values, None, [*labels, *map(tidy, names)]), convention


def _of_matrices(content: dict[str, Any]) -> LabelledMatrix:
    """Flatten (k, p, K) coefficients to a column for each entry, after the knots and intercepts."""
    coefs = np.array(content["coefs"], float)
    intercepts = [np.array(content["intercepts"], float)] if "intercepts" in content else []
    values = np.column_stack([content["knots"], *intercepts, coefs.reshape(len(coefs), -1)])
    names = [""] * (values.shape[1] - 1)
    if content.get("names") and content.get("responses"):
        names = entry_names(content["names"], content["responses"])
        if not intercepts:  # The first K names are those of the intercepts.
            names = names[coefs.shape[2] :]
    if len(names) != values.shape[1] - 1:
        raise ValueError
    return LabelledMatrix(values, None, ["knots", *map(tidy, names)])


def _layouts(
    matrix: LabelledMatrix, names: Sequence[str], knots: Array | None, parameter: str
) -> list[PathLayout]:
    """Return the layouts of a matrix or its transpose: by name if possible, else by position."""
    sides = {"a row": matrix, "a column": matrix.T}
    found = {side: list(_by_name(g, names, knots is None, parameter)) for side, g in sides.items()}
    if not any(found.values()):
        for side in sides.values():
            _refuse_partial_names(side, names)
        found = {s: list(_by_position(g, len(names), knots is None)) for s, g in sides.items()}
    layouts = [_layout(sides[s], roles, knots, s) for s in sides for roles in found[s]]
    layouts = [one for one in layouts if len(one.knots) == len(one.coefs)]
    if not layouts:
        raise InputError(_shape_mismatch(matrix, len(names), knots))
    # Knots out of order are a fault for the verifier to report, if no better reading exists.
    possible = [one for one in layouts if one.knots.min() >= 0]
    return [one for one in possible if _is_monotone(one.knots)] or (possible or layouts)[:1]


def _shape_mismatch(matrix: LabelledMatrix, p: int, knots: Array | None) -> str:
    """Return a message that says why no layout fits the matrix's shape."""
    shape = "it is {} by {}".format(*matrix.values.shape)
    if knots is not None:
        return f"{shape}, which does not fit {len(knots)} knots and {p} variables"
    if p in matrix.values.shape or p + 1 in matrix.values.shape:
        return f"{shape} and holds no knots: add them as 'lam', or give their file as --knots"
    return (
        f"{shape}, but the data have {p} variables, so one side should be {p + 1} with the knots, "
        f"or {p + 2} with an intercept too"
    )


def _is_monotone(values: Array) -> bool:
    steps = np.diff(values)
    return bool((steps <= 0).all() or (steps >= 0).all())


def _layout(
    matrix: LabelledMatrix, roles: _PathColumns, knots: Array | None, side: str
) -> PathLayout:
    """Return the path that the matrix holds, if its columns have these roles."""
    values = matrix.values
    how = roles.description
    lacks_last = knots is not None and len(knots) == len(values) - 1 and knots[0] >= knots[-1] > 0
    if knots is not None and lacks_last:
        knots = np.append(knots, 0.0)
        how = f"{how}, and a last knot as R's lars implies"
    return PathLayout(
        values[:, roles.knots] if knots is None else knots,
        values[:, roles.coefs],
        None if roles.intercept is None else values[:, roles.intercept],
        f"{side} for each knot, {how}",
        bool(lacks_last),
    )


def _matches(labels: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """Return each variable's position among the labels, or None.

    Of equal labels the last is taken, since the knots come before a variable of the same name.
    """
    exact = {label: j for j, label in enumerate(labels)}
    approximate = {simplified(label): j for j, label in enumerate(labels)}
    uses = Counter(map(simplified, names))
    return [
        exact.get(
            tidy(name), approximate.get(simplified(name)) if uses[simplified(name)] == 1 else None
        )
        for name in names
    ]


def _named(labels: Sequence[str], among: Sequence[int], words: Sequence[str]) -> int | None:
    """Return the first position in `among` that has one of the `words` as its label, or None."""
    return next((j for word in words for j in among if simplified(labels[j]) == word), None)


def _by_name(
    matrix: LabelledMatrix, names: Sequence[str], holds_knots: bool, parameter: str
) -> Iterator[_PathColumns]:
    """Yield the one layout that the column names give, if they name every variable."""
    labels = matrix.column_names or []
    coefs = [j for j in _matches(labels, names) if j is not None]
    if len(coefs) < len(names):
        return
    rest = sorted(set(range(len(labels))) - set(coefs))
    knots = _named(labels, rest, (parameter, *_KNOTS))
    intercept = _named(labels, rest, (*_INTERCEPTS, "b0", "beta0"))
    rest = [j for j in rest if j not in (knots, intercept)]
    if holds_knots and knots is None:
        if len(rest) != 1:
            raise InputError("nothing in it is named 'lam': name the knots so, or give --knots")
        knots = rest.pop()
    ignored = f", ignoring {listing([labels[j] for j in rest])}" if rest else ""
    with_intercept = "no intercept" if intercept is None else "an intercept"
    yield _PathColumns(coefs, knots, intercept, f"variables by name, {with_intercept}{ignored}")


def _refuse_partial_names(matrix: LabelledMatrix, names: Sequence[str]) -> None:
    """Raise InputError if only some variables are named. Reading by position would hide that."""
    labels = matrix.column_names or []
    places = _matches(labels, names)
    if any(j is not None and not _MADE_UP.fullmatch(labels[j]) for j in places):
        missing = [name for name, j in zip(names, places, strict=True) if j is None]
        raise InputError(f"it names some variables of the data, but lacks {listing(missing)}")


def _by_position(matrix: LabelledMatrix, p: int, holds_knots: bool) -> Iterator[_PathColumns]:
    """Yield each layout with the p variables in order, and knots and intercept at either end."""
    everything = list(range(matrix.values.shape[1]))
    labels = matrix.column_names or [""] * len(everything)
    knots = _named(labels, everything, _KNOTS)
    intercept = _named(labels, everything, _INTERCEPTS)
    free = [j for j in everything if j not in (knots, intercept)]
    has_row_numbers = bool(free) and counts_rows(
        [as_text(value) for value in matrix.values[:, free[0]]]
    )
    for columns in [free, free[1:]] if has_row_numbers else [free]:
        for knot, knot_words, rest in _first_or_last(
            columns, holds_knots and knots is None, knots, "knots"
        ):
            has_intercept = intercept is None and len(rest) == p + 1
            for intercept_column, intercept_words, coefs in _first_or_last(
                rest, has_intercept, intercept, "intercept"
            ):
                if len(coefs) == p:
                    words = filter(None, ["variables in order", knot_words, intercept_words])
                    yield _PathColumns(coefs, knot, intercept_column, ", ".join(words))


def _first_or_last(
    columns: list[int], wanted: bool, known: int | None, what: str
) -> list[tuple[int | None, str, list[int]]]:
    """Return the places for an unnamed column, as (its position, a description, the others)."""
    if not wanted or not columns:
        return [(known, "", columns)]
    return [(columns[0], f"{what} first", columns[1:]), (columns[-1], f"{what} last", columns[:-1])]


def read_matrix_layouts(
    file: Path, features: Features, knots: Array | None, parameter: str, dialect: Dialect
) -> list[PathLayout]:
    """Return the layouts of a path of matrices, with an intercept for each column or with none."""
    names = entry_names(features.names, features.responses or ())
    count = features.shape[1]
    try:
        found = read_layouts(file, names, knots, parameter, dialect)
    except InputError:
        return _without_single_intercept(
            read_layouts(file, names[count:], knots, parameter, dialect), file
        )
    return [
        one._replace(
            coefs=one.coefs[:, count:],
            intercepts=one.coefs[:, :count],
            description=one.description.replace("no intercept", "intercepts"),
        )
        for one in _without_single_intercept(found, file)
    ]


def _without_single_intercept(layouts: list[PathLayout], file: Path) -> list[PathLayout]:
    """Return the layouts that have no single intercept, which a matrix cannot have."""
    if usable := [one for one in layouts if one.intercepts is None]:
        return usable
    raise InputError(f"{file} has one intercept, but there must be one for each response or class")
