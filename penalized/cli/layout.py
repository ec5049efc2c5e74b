"""Tables for a terminal. They are plain text, so nothing in a name is read as markup."""

from collections.abc import Sequence
from typing import Any

from rich.cells import cell_len


def aligned(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Numbers to the right and words to the left. Nothing is cut."""
    lines = [
        [f"{x:.6g}" if isinstance(x, float) else str(x) for x in row] for row in (header, *rows)
    ]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    numeric = [not isinstance(cell, str) for cell in (rows or [header])[0]]
    lines.insert(1, ["-" * min(width, 30) for width in widths])

    def padded(cell: str, width: int, right: bool) -> str:
        gap = " " * (width - cell_len(cell))
        return gap + cell if right else cell + gap

    return "\n".join("  ".join(map(padded, line, widths, numeric)).rstrip() for line in lines)
