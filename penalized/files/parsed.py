"""A column of a large text file, held as numbers wherever it plainly is."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from .table import Cell


@dataclass(frozen=True, eq=False)
class Parsed(Sequence[Cell]):
    """As a sequence it is the text of its cells, for which the file may have to be read again.

    Attributes
    ----------
    values : each plain number, or where `is_text`, the cell's position in `words`.
    mark : the decimal mark of the plain numbers, or None if none of them has one.
    head : the text of the first cells.
    spell : returns the text of the plain numbers.
    """

    values: Array
    is_text: Mask
    words: Sequence[str]
    mark: str | None
    head: Sequence[Cell]
    spell: Callable[[], Sequence[str]]

    @property
    def texts(self) -> list[Cell]:
        """The cells that are not plain numbers."""
        return [self.words[i] for i in self.values[self.is_text].astype(int).tolist()]

    @cached_property
    def _cells(self) -> list[Cell]:
        if self.is_text.all():
            return self.texts
        cells = np.empty(len(self), dtype=object)
        cells[self.is_text], cells[~self.is_text] = self.texts, self.spell()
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
