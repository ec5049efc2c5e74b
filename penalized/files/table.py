"""`Table`, the cells of a file, and `Dialect`, the options for reading one; and name matching."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..errors import InputError

#: Text, or a number that a spreadsheet or a Parquet file already holds as one.
Cell = str | float


class TableRow(NamedTuple):
    """A row's cells, and its `number` as an editor counts it: from 1, with the header."""

    number: int
    cells: list[Cell]


@dataclass(frozen=True)
class Dialect:
    """The options for reading a table. Those that are None are detected.

    Attributes
    ----------
    skip
        The number of lines to pass over at the top.
    prefers_evidence
        Whether `decimal` applies only if the file does not show its own mark.
    note
        It is called with a message for every guess, and for everything that is left out.
    na
        The words, in lower case, that mean a missing value, in place of the usual ones.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    skip: int = 0
    prefers_evidence: bool = False
    note: Callable[[str], None] = lambda message: None
    header: bool | None = None
    na: frozenset[str] | None = None

    def for_other_files(self) -> "Dialect":
        """Return the options that also apply to the files which accompany the data."""
        return Dialect(decimal=self.decimal, prefers_evidence=True, note=self.note, na=self.na)


@dataclass(frozen=True)
class Table:
    """Columns of cells, under a header if there is one.

    Attributes
    ----------
    columns
        The cells of each column. One that the file stores as numbers may be an array.
    rows
        Each row's number in the file.
    decimal
        The decimal mark, if it was given or the file shows it.
    point_is_usual
        Whether the point in 1.234 is taken as decimal when nothing shows the mark.
    indexed
        Whether the file says that its first column labels the rows.
    levels
        The categories of each column that the file declares categorical, by its position.
    na
        As in `Dialect`.
    """

    header: list[str] | None
    columns: list[Sequence[Cell]]
    rows: Sequence[int]
    decimal: str | None = None
    point_is_usual: bool = True
    indexed: bool = False
    levels: dict[int, list[str]] = field(default_factory=dict)
    na: frozenset[str] | None = None

    @cached_property
    def names(self) -> list[str]:
        return self.header or [f"V{j + 1}" for j in range(len(self.columns))]


def as_text(cell: Cell) -> str:
    """Return a cell as text. A whole number has no ".0", and NaN is empty."""
    if isinstance(cell, str):
        return cell
    return "" if cell != cell else repr(float(cell)).removesuffix(".0")


def tidy(cell: Cell) -> str:
    """Return a name or a category without padding, or the apostrophe that `writing` adds."""
    if isinstance(cell, str) and cell.isascii() and cell.isalnum():
        return cell
    text = unicodedata.normalize("NFC", " ".join(as_text(cell).split()))
    return re.sub(r"^'(?=[=+\-@])", "", text)


def simplified(name: str) -> str:
    """Return a name in lower case, without the punctuation that R and MATLAB rewrite."""
    return re.sub(r"[\W_]+", "", tidy(name).casefold()) or name


def find(name: str, names: Sequence[str], what: str = "column") -> int:
    """Return the position of a name. Case and punctuation are ignored if no exact match exists."""
    for form in (tidy, lambda text: tidy(text).casefold(), simplified):
        wanted = form(name)
        matches = [j for j, other in enumerate(names) if form(other) == wanted]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"{name!r} could be any of {listing([names[j] for j in matches])}")
    close = difflib.get_close_matches(name, names, 1)
    advice = f"Did you mean {close[0]!r}?" if close else f"There are {listing(names)}"
    raise InputError(f"there is no {what} named {name!r}. {advice}")


def listing(items: Sequence[object], limit: int = 8) -> str:
    """Return the first `limit` items as text for a message, with a count of the rest."""
    rest = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(map(repr, items[:limit])) + rest


@dataclass(frozen=True, eq=False)
class ParsedColumn(Sequence[Cell]):
    """A column of a large text file, whose plain numbers have already been converted.

    As a sequence it is the text of its cells, for which the file may have to be read again.

    Attributes
    ----------
    values
        Each plain number, or where `is_text`, the position of the cell's text in `words`.
    mark
        The decimal mark of the plain numbers, or None if none of them has one.
    head
        The text of the first cells.
    read_text
        A function that reads the file again, and returns the text of the plain numbers.
    """

    values: Array
    is_text: Mask
    words: Sequence[str]
    mark: str | None
    head: Sequence[Cell]
    read_text: Callable[[], Sequence[str]]

    @property
    def texts(self) -> list[Cell]:
        """The cells that are not plain numbers."""
        return [self.words[i] for i in self.values[self.is_text].astype(int).tolist()]

    @cached_property
    def _cells(self) -> list[Cell]:
        if self.is_text.all():
            return self.texts
        cells = np.empty(len(self), dtype=object)
        cells[self.is_text], cells[~self.is_text] = self.texts, self.read_text()
        return cells.tolist()

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Cell]:
        return iter(self._cells)

    def __getitem__(self, where: Any) -> Any:
        places = range(len(self))[where]
        if isinstance(places, int):
            return (self.head if places < len(self.head) else self._cells)[places]
        if places.step == 1 and places.stop <= len(self.head):
            return self.head[places.start : places.stop]
        return self._cells[where]
