"""Decide whether a table writes its numbers with a decimal point or a decimal comma."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, islice

from .cells import is_ambiguous, is_word, mark_shown
from .table import Cell, Dialect, Table

#: The number of cells that are searched for a mark, and of rows that show a column to be numeric.
_CELLS_SAMPLED, _ROWS_JUDGED = 20_000, 20


def depth(width: int) -> int:
    """Return how many rows of a table of this width are searched for the mark."""
    return _CELLS_SAMPLED // width + 1


def commonest(rows: Iterable[Sequence[Cell]]) -> str:
    """Return the mark that more cells show, or the point if neither does."""
    shown = Counter(map(mark_shown, islice(chain.from_iterable(rows), 2 * _CELLS_SAMPLED)))
    return "," if shown[","] > shown["."] else "."


def with_decimal(table: Table, numeric: Iterable[int], dialect: Dialect) -> Table:
    """Return the table with the mark that was given, or on which the `numeric` columns agree.

    Other columns are not consulted, since a category such as "1,3" is not a fraction.
    """
    if dialect.decimal and not dialect.prefers_evidence:
        return dataclasses.replace(table, decimal=dialect.decimal)
    samples = {j: table.columns[j][: depth(len(table.columns))] for j in numeric}
    shown = {j: _marks(cells) for j, cells in samples.items()}
    marks = set().union(*shown.values())
    if marks == {","} and table.point_is_usual:
        source = table.names[next(j for j in shown if shown[j])]
        unclear = ((j, c) for j in shown if not shown[j] for c in samples[j] if is_ambiguous(c))
        for j, cell in islice(unclear, 1):
            dialect.note(
                f"read {cell!r} in column {table.names[j]!r} with a decimal comma, as in column "
                f"{source!r}. If that is wrong, give --decimal ."
            )
    return dataclasses.replace(table, decimal=marks.pop() if len(marks) == 1 else dialect.decimal)


def _marks(cells: Sequence[Cell]) -> set[str]:
    """Return the marks that a column shows: none if its first cells are mostly words."""
    marks, top = set(filter(None, map(mark_shown, cells))), cells[:_ROWS_JUDGED]
    return set() if marks and 2 * sum(map(is_word, top)) > len(top) else marks
