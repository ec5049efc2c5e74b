"""Read a file as a matrix of numbers, with whatever labels its rows and columns have."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from . import columns
from .cells import is_number, is_word
from .reading import read_table, reading
from .row_names import counts_rows, has_row_names
from .table import Dialect, Table, listing, simplified, tidy

_TERMS = ("term", "variable", "feature", "predictor", "name")
_ESTIMATES = ("estimate", "coef", "coefficient", "beta", "value")
_STEPS = ("step", "index")


class LabelledMatrix(NamedTuple):
    """A matrix of numbers, with the names of its rows and of its columns if it has any."""

    values: Array
    row_names: list[str] | None
    column_names: list[str] | None

    @property
    def T(self) -> "LabelledMatrix":
        return LabelledMatrix(self.values.T, self.column_names, self.row_names)


def read_grid(file: Path, dialect: Dialect) -> LabelledMatrix:
    """Read a file of any format as a matrix of numbers with its labels."""
    with reading(file, dialect) as dialect:
        return as_grid(read_table(file, dialect), dialect)


def as_grid(table: Table, dialect: Dialect) -> LabelledMatrix:
    """Return a table's numbers, without the leading columns of words or of row numbers.

    The last of those columns gives the row names.
    """
    first = 0
    row_names = None
    while first < len(table.columns) - 1 and _labels_rows(table, first):
        row_names = [tidy(cell) for cell in table.columns[first]]
        first += 1
    kept = [first]
    for j in range(first + 1, len(table.columns)):
        cells = table.columns[j]
        if table.header and not any(map(is_number, cells)) and sum(map(is_word, cells)) > 1:
            dialect.note(f"ignored the column {table.names[j]!r}, which holds only words")
        else:
            kept.append(j)
    values = _filled(table, kept)
    return LabelledMatrix(values, row_names, table.header and [table.header[j] for j in kept])


def _labels_rows(table: Table, j: int) -> bool:
    """Return whether column j holds labels: mostly words, or the numbers of the rows."""
    cells = table.columns[j]
    if 2 * sum(map(is_word, cells)) >= len(cells):
        return True
    # Other unnamed numbers stay, since pandas writes knots as an index.
    return j == 0 and has_row_names(table) and counts_rows([tidy(cell) for cell in cells])


def read_vector(file: Path, dialect: Dialect) -> Array:
    """Read a file that holds one row or one column of numbers."""
    values = read_grid(file, dialect).values
    if 1 not in values.shape:
        rows, width = values.shape
        raise InputError(f"{file}: expected one row or one column, but it is {rows} by {width}")
    return values.ravel()


def long_grid(
    table: Table, variables: Sequence[str], knot_names: Sequence[str], intercepts: Sequence[str]
) -> LabelledMatrix | None:
    """Convert a long table, as R's broom writes, to a matrix with a row for each knot.

    A long table has a line for each nonzero coefficient. The result is None for any other table.
    """
    headings = [simplified(heading) for heading in table.header or ()]
    term, estimate, knot, step = (
        next((headings.index(word) for word in words if word in headings), None)
        for words in (_TERMS, _ESTIMATES, knot_names, _STEPS)
    )
    keys = [j for j in (step, knot) if j is not None]
    if (
        term is None
        or estimate is None
        or not keys
        or set(map(simplified, variables)) <= set(headings)
    ):
        return None
    labels, places = _columns([tidy(cell) for cell in table.columns[term]], variables, intercepts)
    knots, rows = np.unique(_filled(table, keys), axis=0, return_inverse=True)
    rows = rows.ravel()  # numpy 2.0.0 makes it a column
    seen: set[tuple[np.intp, int]] = set()
    for line, cell in zip(table.rows, zip(rows, places, strict=True), strict=True):
        if cell in seen:
            raise InputError(f"row {line} gives {labels[cell[1]]!r} a second value at one knot")
        seen.add(cell)
    values = np.zeros((len(knots), len(labels)))
    values[rows, places] = _filled(table, [estimate])[:, 0]
    if knot is None:
        return LabelledMatrix(values, None, labels)
    return LabelledMatrix(np.column_stack([knots[:, -1], values]), None, [knot_names[0], *labels])


def _filled(table: Table, kept: list[int]) -> Array:
    """Return some columns as a matrix of numbers. A missing value is an error."""
    values = np.column_stack([columns.numbers(table, j) for j in kept])
    for i, j in np.argwhere(np.isnan(values))[:1]:
        raise InputError(f"row {table.rows[i]} has no value in column {table.names[kept[j]]!r}")
    return values


def _columns(
    terms: list[str], variables: Sequence[str], intercepts: Sequence[str]
) -> tuple[list[str], list[int]]:
    """Return the column names of the wide table, and each line's position among them."""
    labels = list(map(tidy, variables))
    uses = Counter(map(simplified, variables))
    places = {simplified(name): j for j, name in enumerate(labels) if uses[simplified(name)] == 1}
    exact = {name: j for j, name in enumerate(labels)}
    found = {term: exact.get(term, places.get(simplified(term), len(labels))) for term in terms}
    others = [term for term, j in found.items() if j == len(labels)]
    if unknown := [term for term in others if simplified(term) not in intercepts]:
        raise InputError(
            f"it has the terms {listing(unknown)}, which are not variables of the data"
        )
    return labels + ["(Intercept)"] * bool(others), [found[term] for term in terms]
