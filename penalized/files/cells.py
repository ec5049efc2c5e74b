"""The rules for what one cell holds: a number however it is spelled, a missing value, or a word."""

import re
from collections.abc import Collection, Sequence
from decimal import Decimal

from .table import Cell

_MISSING = frozenset(["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "?", ".", "\\n"])
#: Among numbers these are missing too, but among words they are categories.
_MISSING_NUMBER = _MISSING | {"-", "--", "–", "—", "none", "missing"}
_CURRENCY = re.compile(r"^([+-]?)[$€£¥]\s*|\s*[$€£¥]$")
#: Typographic minus signs and spaces, and the full-width forms of ASCII.
_SPELLINGS = str.maketrans("−–\xa0\u202f\u2009\u2019", "--   '") | {
    code + 0xFEE0: code for code in range(0x21, 0x7F)
}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the grammar of a number, with optional thousands separators and exponent."""
    groups = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])(?:\d{{2,3}}(?P=mark))*\d{{3}}"
    digits = rf"(?:(?:{groups}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[+-]?(?:{digits}(?:e[+-]?\d+|d[+-]\d+)?|inf|infinity)", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
#: Shortcuts for the commonest cells. No number starts with a letter, other than "inf".
_PLAIN, _WORD_START = re.compile(r"-?[0-9]+(\.[0-9]+)?"), re.compile("[A-HJ-Za-hj-z]")
_PLAIN_FRACTION = re.compile(r"-?[0-9]+([.,])([0-9]{1,2}|[0-9]{4,})")


def is_missing(cell: Cell, among_numbers: bool = True, na: Collection[str] | None = None) -> bool:
    """Return whether a cell is missing. `na`, in lower case, replaces the usual words."""
    if not isinstance(cell, str):
        return cell != cell  # Only NaN differs from itself.
    if na is not None:
        return not cell or cell.lower() in na
    return cell.lower() in (_MISSING_NUMBER if among_numbers else _MISSING)


def number(cell: Cell, decimal: str) -> float | None:
    """Return the cell's value under this decimal mark, or None if it is then not a number."""
    if not isinstance(cell, str):
        return cell
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if _WORD_START.match(cell):
        return None
    text = cell.lower().translate(_SPELLINGS).removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    if text.startswith("(") and text.endswith(")"):  # Accountants write -5 as (5).
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    text, percent = _CURRENCY.sub(r"\1", text).removesuffix("%").strip(), text.endswith("%")
    match = _NUMBER[decimal].fullmatch(text)
    if not match:
        return None
    text = text.replace(match["mark"] or " ", "").replace(decimal, ".").replace("d", "e")
    return float(Decimal(text) / 100) if percent else float(text)


def is_number(cell: Cell) -> bool:
    """Return whether a cell is a number under either decimal mark."""
    if isinstance(cell, str) and _PLAIN.fullmatch(cell):
        return True
    return not is_missing(cell) and (number(cell, ".") is not None or number(cell, ",") is not None)


def is_word(cell: Cell) -> bool:
    """Return whether a cell is neither missing nor a number."""
    return not is_missing(cell) and not is_number(cell)


def mark_shown(cell: Cell) -> str | None:
    """Return the decimal mark, if the cell is a number under only one of the two."""
    if not isinstance(cell, str) or not ("." in cell or "," in cell):
        return None
    if plain := _PLAIN_FRACTION.fullmatch(cell):
        return plain[1]
    marks = [mark for mark in ".," if number(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def marks_shown(cells: Sequence[Cell]) -> set[str]:
    """Return every decimal mark that some cell shows.

    Only a cell such as 1,5 or 1.000.000 can show the comma, so most cells need no closer look.
    """
    texts = [cell for cell in cells if isinstance(cell, str)]
    suspects = [text for text in texts if "," in text or text.count(".") > 1]
    candidates = {".": texts, ",": suspects}
    return {mark for mark, some in candidates.items() if mark in map(mark_shown, some)}


def is_ambiguous(cell: Cell) -> bool:
    """Return whether a cell is a different number under each decimal mark, as 1,234 is."""
    if not isinstance(cell, str) or not ("." in cell or "," in cell):
        return False
    values = number(cell, "."), number(cell, ",")
    return None not in values and values[0] != values[1]
