"""Whether a table writes its numbers with a decimal point or a decimal comma."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, islice

from .cells import is_ambiguous, is_word, mark_shown
from .table import Cell, Dialect, Table

_CELLS_SAMPLED, _ROWS_JUDGED = 20_000, 20


def depth(width: int) -> int:
    """How many rows are looked at."""
    return _CELLS_SAMPLED // width + 1


def commonest(rows: Iterable[Sequence[Cell]]) -> str:
    shown = Counter(map(mark_shown, islice(chain.from_iterable(rows), 2 * _CELLS_SAMPLED)))
    return "," if shown[","] > shown["."] else "."


def with_decimal(table: Table, witnesses: Iterable[int], dialect: Dialect) -> Table:
    """With the mark that was given, or on which these columns agree.

    Only columns that are read as numbers should be asked: a list such as "1,3" is no fraction.
    """
    if dialect.decimal and not dialect.prefers_evidence:
        return dataclasses.replace(table, decimal=dialect.decimal)
    samples = {j: table.columns[j][: depth(len(table.columns))] for j in witnesses}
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
    """A column that starts mostly with words shows none."""
    marks, top = set(filter(None, map(mark_shown, cells))), cells[:_ROWS_JUDGED]
    return set() if marks and 2 * sum(map(is_word, top)) > len(top) else marks
