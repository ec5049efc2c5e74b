"""A linear or quadratic program as MPS and LP files state it, and what their readers share."""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Mask
from ..errors import InputError

#: By the convention of both formats, a limit of this size or more counts as no limit.
NO_LIMIT = 1e20
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf(inity)?)", re.I | re.ASCII)
#: A remark names this many rows or columns, and counts the rest.
_NAMES_LISTED = 3


class ProgramFile(NamedTuple):
    """Optimise x'Px / 2 + cost'x + offset, with A x within `limits` and x within `bounds`.

    `limits` and `bounds` have a row of lower ends and a row of upper ends.
    """

    columns: list[str]
    rows: list[str]
    maximise: bool
    cost: Array
    offset: float
    P: sparse.csc_array
    A: sparse.csr_array
    limits: Array
    bounds: Array
    integer: Mask


class BadLine(InputError):
    """A line that cannot be read. `problem` goes on from the words "line 12"."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line} {problem}")
        self.line = line


@dataclass
class Draft:
    """A program that is being read. Its sparse parts are kept by row and column numbers."""

    columns: dict[str, int] = field(default_factory=dict)
    rows: list[str] = field(default_factory=list)
    maximise: bool = False
    cost: dict[int, float] = field(default_factory=dict)
    offset: float = 0.0
    P: dict[tuple[int, int], float] = field(default_factory=dict)
    A: dict[tuple[int, int], float] = field(default_factory=dict)
    limits: list[tuple[float, float]] = field(default_factory=list)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    integer: set[int] = field(default_factory=set)
    #: A *reading* is a sentence on how an ambiguous part of the file was interpreted, where other
    #: programs may differ. Each is kept with the names that it applies to.
    readings: dict[str, list[str]] = field(default_factory=dict)

    def column(self, name: str) -> int:
        """Return the number of a column, which is added if it is new."""
        return self.columns.setdefault(name, len(self.columns))

    def note(self, reading: str, *names: str) -> None:
        """Record a reading. A `{}` in it is filled with the names."""
        self.readings.setdefault(reading, []).extend(names)

    @property
    def remarks(self) -> list[str]:
        return [reading.format(listed(names)) for reading, names in self.readings.items()]

    def finished(self) -> ProgramFile:
        """Return the program as arrays, with infinity for each limit that means none."""
        m, n = len(self.rows), len(self.columns)
        if not n:
            raise InputError("it has no variables")
        cost = np.zeros(n)
        bounds = np.array([np.zeros(n), np.full(n, np.inf)])
        for vector, entries in zip(
            (cost, *bounds), (self.cost, self.lower, self.upper), strict=True
        ):
            vector[list(entries)] = list(entries.values())
        limits, bounds = (
            np.where(abs(ends) < NO_LIMIT, ends, np.copysign(np.inf, ends))
            for ends in (np.reshape(self.limits, (m, 2)).T, bounds)
        )
        P, A = _matrix(self.P, (n, n)), _matrix(self.A, (m, n))
        objective = self.maximise, cost, self.offset, sparse.csc_array((P + P.T) / 2)
        integer = np.isin(np.arange(n), list(self.integer))
        return ProgramFile(list(self.columns), self.rows, *objective, A, limits, bounds, integer)


def _matrix(entries: dict[tuple[int, int], float], shape: tuple[int, int]) -> sparse.csr_array:
    places = np.array(list(entries), dtype=np.int32).reshape(-1, 2).T
    matrix = sparse.csr_array((np.array(list(entries.values())), tuple(places)), shape)
    matrix.eliminate_zeros()
    return matrix


def listed(names: list[str]) -> str:
    """Return the first few distinct names, and a count of the rest."""
    names = list(dict.fromkeys(names))
    rest = len(names) - _NAMES_LISTED
    return ", ".join(names[:_NAMES_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def number(word: str, line: int, may_be_infinite: bool = False) -> float:
    """Return the number that a word spells, which may have Fortran's exponent D."""
    if _NUMBER.fullmatch(word):
        value = float(word.lower().replace("d", "e"))
        if may_be_infinite or math.isfinite(value):
            return value
    raise BadLine(
        line, f"has {word!r} where a{'' if may_be_infinite else ' finite'} number should be"
    )


def spelled(value: float) -> str:
    """Return the shortest text that reads back as this number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def distinct(names: list[str]) -> list[str]:
    """Return the names, with a number after each that repeats an earlier one."""
    taken = set(names)
    counts = dict.fromkeys(names, 0)
    result = []
    for name in names:
        counts[name] += 1
        new = name
        while counts[name] > 1 and new in taken:
            new = f"{name}_{counts[name]}"
            counts[name] += new in taken
        taken.add(new)
        result.append(new)
    return result
