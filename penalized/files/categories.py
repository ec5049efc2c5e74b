"""Detect columns of text that should not become categories: dates, identifiers and quantities."""

import re
from collections.abc import Callable, Sequence
from unicodedata import normalize

import pandas as pd

from ..errors import InputError

_ADVICE = "Leave it out with --drop, or name it in --categorical"
_QUANTITY = re.compile(r"[+-]?[\d.,]+ ?([^\d.,]+)")
_TIME = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)?|\d{1,2} ?[ap]\.?m\.?"
_DATE_IN_DIGITS = re.compile(
    rf"\d{{1,4}}([-/.]|\. )\w{{1,3}}\1\d{{1,4}}\.?(,?[ T].*)?|{_TIME}|\d{{8}}T\d{{4}}.*"
    r"|(\d{2,4} ?[年년] ?)?\d{1,2} ?[月월] ?\d{1,2} ?[日일].*",
    re.IGNORECASE,
)
#: The months' names in English, German, French, Spanish, Italian, Portuguese and Dutch, without
#: accents.
_MONTHS = """
    january february march april may june july august september october november december
    januar janner februar marz mrz mai juni juli oktober dezember
    janvier fevrier mars avril juin juillet aout septembre octobre novembre decembre
    enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre
    gennaio febbraio aprile maggio giugno luglio settembre ottobre dicembre
    janeiro fevereiro marco maio junho julho setembro outubro novembro dezembro
    januari februari maart mrt mei augustus
""".split()  # noqa: SIM905
_MONTH_WORDS = {name[:length] for name in _MONTHS for length in (3, 4, len(name))}
#: The number of words that may stand beside a month's name in a date, such as a weekday, "of",
#: "st", a time zone.
_MOST_OTHER_WORDS = 4
_PERIOD = re.compile(
    r"(19|20)\d\d[-/ ]?[QWMH]\d\d?|[QWH]\d\d?[-/ ](19|20)\d\d"
    r"|(19|20)\d\d[-/](0[1-9]|1[012])|\d\d?[-/](19|20)\d\d"
)
#: A column looks like an identifier if, for either pair, its number of distinct values reaches both
#: this count and this fraction of its rows.
_LABEL_LIKE = (4, 0.8), (10, 0.5)


def _is_date(text: str) -> bool:
    if _DATE_IN_DIGITS.fullmatch(text):
        return True
    bare = normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode()
    words, numbers = re.findall("[a-z]+", bare), re.findall(r"\d+", bare)
    if not numbers or _MONTH_WORDS.isdisjoint(words):
        return False
    if len(words) == 1:  # "Jan 5" and "5-Jan", but not the gene "MARCH5" or the label "set 2"
        spaced = len(numbers) > 1 or not bare.isalnum() or len(numbers[0]) == 4
        return spaced and (words[0] not in ("set", "gen", "out", "ago") or len(numbers) > 1)
    has_year = any(re.fullmatch(r"(1[6-9]|20)\d\d", number) for number in numbers)
    ordinal = len(words) == 2 and re.search(r"\d(st|nd|rd|th)\b", bare) is not None
    return ordinal or (has_year and len(words) <= _MOST_OTHER_WORDS + 1)


def require_true_categories(
    column: pd.Categorical, name: str, rows: Sequence[int], note: Callable[[str], None]
) -> None:
    """Raise InputError if a column is surely not categorical, and note it if it may not be."""
    levels = column.categories.tolist()
    filled = int(column.notna().sum())
    if all(map(_is_date, levels)):
        raise InputError(f"column {name!r} holds dates or times, as {levels[0]!r}. {_ADVICE}")
    units = {match[1] if (match := _QUANTITY.fullmatch(level)) else None for level in levels}
    if len(units) == 1 and None not in units and len(levels) > 1:
        raise InputError(
            f"column {name!r} holds numbers with a unit, as {levels[0]!r}. "
            "Remove the unit, or name the column in --categorical"
        )
    if len(levels) == filled > 2:
        raise InputError(f"column {name!r} has different text in every row. {_ADVICE}")
    _require_one_spelling(column, name, rows)
    if suspicion := _suspicion(levels, filled):
        note(f"column {name!r} is read as {len(levels)} categories, but {suspicion}. {_ADVICE}")


def _suspicion(levels: list[str], filled: int) -> str | None:
    """Return why these categories look like something else, or None."""
    dates = [level for level in levels if _PERIOD.fullmatch(level) or _is_date(level)]
    if 2 * len(dates) > len(levels):
        return f"holds dates, as {dates[0]!r}"
    if any(len(levels) >= max(count, fraction * filled) for count, fraction in _LABEL_LIKE):
        return f"in only {filled} rows, like an identifier"
    return None


def _require_one_spelling(column: pd.Categorical, name: str, rows: Sequence[int]) -> None:
    """Raise InputError if two categories differ only in case, Unicode form or a final dot."""
    spellings: dict[str, str] = {}
    for level in column.value_counts().sort_values(ascending=False, kind="stable").index:
        usual = spellings.setdefault(normalize("NFKC", level).casefold().rstrip("."), level)
        if usual != level:
            raise InputError(
                f"column {name!r} has {level!r} in row {rows[list(column).index(level)]}, and "
                f"{usual!r} elsewhere. Spell them alike, or keep both with --categorical"
            )
