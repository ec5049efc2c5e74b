"""Read and write the MPS format, which lists a program by columns.

Its fields are separated by blanks, or else lie in IBM's fixed columns, where names may hold blanks.
QPS is its extension to a quadratic objective (Maros and Meszaros, 1999).
"""

import math
import re
from collections.abc import Callable, Iterator

from scipy import sparse

from ..errors import InputError
from .program_file import BadLine, Draft, ProgramFile, distinct, number, spelled

_FIXED_FIELDS = (
    slice(1, 3),
    slice(4, 12),
    slice(14, 22),
    slice(24, 36),
    slice(39, 47),
    slice(49, 61),
)
_SENSE = re.compile(r"(max|min)(imi[sz]e|imum)?", re.IGNORECASE)
#: PuLP gives the sense only in a comment, and GLPK is known by the comments that it opens with.
_SENSE_COMMENT = re.compile(r"^\*\s*SENSE\s*:\s*(max|min)", re.IGNORECASE | re.MULTILINE)
_GLPK_COMMENT = re.compile(r"^\* Format: +(Free|Fixed) MPS", re.MULTILINE)
#: The sections whose heading may have words after it.
_WITH_ARGUMENT = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION"}
_REFUSED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "SOS": "SOS constraints",
    "INDICATORS": "indicator constraints",
}
#: The ends that each type of bound sets. None stands for the line's own number.
_BOUNDS: dict[str, dict[str, float | None]] = {
    "LO": {"lower": None},
    "LI": {"lower": None},
    "UP": {"upper": None},
    "UI": {"upper": None},
    "FX": {"lower": None, "upper": None},
    "FR": {"lower": -math.inf, "upper": math.inf},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "BV": {"lower": 0.0, "upper": 1.0},
}


def read_mps(text: str) -> Draft:
    """Read the free format, or failing that the fixed one. The error is that of the better fit."""
    try:
        return _MpsReader(_free_fields).read(text)
    except BadLine as free_error:
        try:
            return _MpsReader(_fixed_fields).read(text)
        except BadLine as fixed_error:
            raise (fixed_error if fixed_error.line > free_error.line else free_error) from None


def _free_fields(line: str) -> list[str]:
    """Return a line's words before any comment."""
    words = line.partition(" $ ")[0].split()
    return [] if words[:1] in (["*"], ["$"]) else words


def _fixed_fields(line: str) -> list[str]:
    """Return the fields in IBM's columns, or the line's words if some of it lies between those.

    The last number of a line may run on beyond its field. A $ opens a comment in place of a row.
    """
    card = next((line[:k] for k in (14, 39) if line[k : k + 2] == "$ "), line[:72])
    for count in (6, 4):
        *names, last = _FIXED_FIELDS[:count]
        fields = [*(card[place].strip() for place in names), card[last.start :].strip()]
        if " " not in fields[-1] and "".join("".join(fields).split()) == "".join(card.split()):
            is_comment = fields[0] in ("*", "$") or fields[1] in ("*", "$")
            return [field for field in fields if field and not is_comment]
    return _free_fields(line)


class _MpsReader:
    """One pass over a file. Each section has a method that takes the fields of one line."""

    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self._split = split
        self._draft = Draft()
        self._line = 0
        self._kinds: dict[str, str] = {}
        self._row_numbers: dict[str, int] = {}
        self._objective: str | None = None
        self._has_sense = self._in_integers = False
        #: The first set and the latest in RHS, RANGES and BOUNDS, and the entries of the first two.
        self._sets: dict[str, tuple[str, str]] = {}
        self._vectors: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self._section = "NAME"
        self._handlers: dict[str, Callable[[list[str]], None]] = {
            "NAME": self._title,
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._sense),
            "OBJNAME": self._objective_name,
            **dict.fromkeys(("ROWS", "LAZYCONS"), self._row),
            "COLUMNS": self._column,
            **dict.fromkeys(("RHS", "RANGES"), self._vector),
            "BOUNDS": self._bound,
            **dict.fromkeys(("QUADOBJ", "QSECTION", "QMATRIX"), self._quadratic),
        }

    def read(self, text: str) -> Draft:
        """Read the lines up to ENDATA, and return the program."""
        lines = text.split("\n")
        for self._line, line in enumerate(lines, 1):
            words = line.split()
            if not words or line.startswith("*"):
                continue
            if len(words) == 1 and words[0].upper() == "ENDATA":
                self._require_end(lines[self._line :])
                return self._finished(text)
            if not self._is_heading(words, line) and (fields := self._split(line)):
                self._handlers[self._section](fields)
        raise InputError("it is cut short, as it has no ENDATA")

    def _require(self, condition: object, problem: str) -> None:
        if not condition:
            raise BadLine(self._line, problem)

    def _require_end(self, rest: list[str]) -> None:
        """Refuse a section after ENDATA, where some old QPS files have their quadratic part."""
        for line in rest:
            heading, *words = line.upper().split() or [""]
            is_section = heading in self._handlers and (not words or heading in _WITH_ARGUMENT)
            self._require(
                not is_section or heading == "NAME", f"ends the file, but {heading} follows"
            )

    def _is_heading(self, words: list[str], line: str) -> bool:
        """Return whether the line starts a section, and if so enter that section."""
        word = words[0].upper()
        is_flush = not line[0].isspace()
        takes_words = word in _WITH_ARGUMENT and (not self._kinds or (is_flush and word != "NAME"))
        if not takes_words and len(words) > 1:
            return False
        if word in _REFUSED:
            raise InputError(f"it has {_REFUSED[word]} ({word}), so it is not an LP or QP")
        if word not in self._handlers:
            is_value = self._section.startswith(("OBJ", "NAME")) or not is_flush or word == "$"
            self._require(is_value, f"has {words[0]}, which is not a section that can be read")
            return False
        self._section = word
        if word == "QSECTION" and words[1:] not in ([], [self._objective]):
            raise InputError("it has quadratic constraints (QSECTION), so it is not an LP or QP")
        if word.startswith("OBJ") and words[1:]:
            self._handlers[word](words[1:])
        return True

    def _title(self, fields: list[str]) -> None:
        """Pass over text before the first section, unless it may be meant as the sense."""
        is_sense = len(fields) <= 2 and _SENSE.fullmatch(fields[-1])
        self._require(not self._kinds and not is_sense, "is in no section")
        self._draft.note("text before the first section ({}) is left out", " ".join(fields))

    def _sense(self, fields: list[str]) -> None:
        word = " ".join(fields)
        self._require(_SENSE.fullmatch(word), f"has {word!r} where MAX or MIN should be")
        self._draft.maximise = word.upper().startswith("MAX")
        self._has_sense = True

    def _objective_name(self, fields: list[str]) -> None:
        self._require(not self._draft.columns, "names the objective after COLUMNS")
        self._objective = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        is_row = len(fields) == 2 and fields[0].upper() in ("N", "E", "L", "G")
        self._require(is_row, "should have N, E, L or G, and then a row's name")
        kind = fields[0].upper()
        name = fields[1]
        self._require(name not in self._kinds, f"defines the row {name} again")
        self._kinds[name] = kind
        if kind != "N":
            self._row_numbers[name] = len(self._row_numbers)
        elif self._objective is None:
            self._objective = name

    def _pairs(self, fields: list[str], may_be_infinite: bool) -> Iterator[tuple[str, float]]:
        """Yield the one or two rows of a line, each with its number."""
        self._require(len(fields) in (2, 4), "should have one or two rows, each with a number")
        for row, word in zip(fields[::2], fields[1::2], strict=True):
            if row not in self._kinds:
                raise BadLine(self._line, f"has {row}, which is not in ROWS")
            yield row, number(word, self._line, may_be_infinite)

    def _column(self, fields: list[str]) -> None:
        """Read a line of COLUMNS: a column's entries, or a marker around the integer columns."""
        draft = self._draft
        is_marker = len(fields) == 3 and fields[1].strip("'\"").upper() == "MARKER"
        if is_marker and "MARKER" not in self._kinds:
            marker = fields[2].strip("'\"").upper()
            self._require(marker in ("INTORG", "INTEND"), f"has the unknown marker {marker}")
            self._in_integers = marker == "INTORG"
            return
        j = draft.column(fields[0])
        if self._in_integers:
            draft.integer.add(j)
        for row, value in self._pairs(fields[1:], may_be_infinite=False):
            if not value:
                continue
            if row == self._objective:
                is_repeated = j in draft.cost
                draft.cost[j] = value
            else:
                place = self._row_numbers.get(row, -1), j
                is_repeated = place in draft.A
                if not is_repeated and place[0] >= 0:  # A spare row of type N has no number.
                    draft.A[place] = value
            if is_repeated:
                raise BadLine(self._line, f"gives {fields[0]} a second entry in the row {row}")

    def _is_in_first_set(self, name: str) -> bool:
        """Return whether to read a line of this set. The format's rule is to take the first.

        A line that names no set goes on with the set of the line before it.
        """
        first, last = self._sets.get(self._section, (name, name))
        name = name or last
        first = first or name
        self._sets[self._section] = first, name
        if name == first:
            return True
        self._draft.note(f"only the first set of {self._section} is read, and not {{}}", name)
        return False

    def _vector(self, fields: list[str]) -> None:
        """Read a line of RHS or RANGES. An odd number of fields starts with the set's name."""
        has_name = len(fields) % 2
        vector = self._vectors[self._section]
        pairs = list(self._pairs(fields[has_name:], may_be_infinite=True))
        for row, value in pairs if self._is_in_first_set(fields[0] * has_name) else ():
            self._require(row not in vector, f"gives the row {row} a second {self._section} entry")
            if self._section == "RANGES":
                self._require(self._kinds[row] != "N", f"gives a range to {row}, which has type N")
            vector[row] = value

    def _bound(self, fields: list[str]) -> None:
        """Read a line of BOUNDS: a type, perhaps a set's name, a column, and perhaps a number."""
        draft = self._draft
        kind = fields[0].upper()
        words = fields[1:]
        if kind in ("SC", "SI"):
            raise InputError("it has semi-continuous variables, so it is not an LP or QP")
        self._require(kind in _BOUNDS, f"has {fields[0]}, which is not a type of bound")
        ends = _BOUNDS[kind]
        value = math.nan
        self._require(
            1 + (None in ends.values()) <= len(words) <= 3, "is not a bound of one column"
        )
        ends_in_number = (
            len(words) == 2 and words[0] in draft.columns and words[1] not in draft.columns
        )
        if None in ends.values() or len(words) == 3 or ends_in_number:
            value = number(words.pop(), self._line, may_be_infinite=True)
        j = self._known_column(name := words.pop())
        if not self._is_in_first_set("".join(words)):
            return
        if kind in ("LI", "UI", "BV"):
            draft.integer.add(j)
        for side, end in ends.items():
            bounds = getattr(draft, side)
            end = value if end is None else end
            if bounds.get(j, end) != end:
                draft.note("a bound of {} is given twice, and the later one is taken", name)
            bounds[j] = end

    def _known_column(self, name: str) -> int:
        self._require(name in self._draft.columns, f"has {name}, which is not in COLUMNS")
        return self._draft.columns[name]

    def _quadratic(self, fields: list[str]) -> None:
        """Read entries of P. QMATRIX lists both of its triangles, and the others only one."""
        self._require(len(fields) in (3, 5), "should have two columns and a number")
        P = self._draft.P
        i = self._quadratic_column(fields[0])
        for name, word in zip(fields[1::2], fields[2::2], strict=True):
            j = self._quadratic_column(name)
            self._require((i, j) not in P, f"gives the term in {fields[0]} and {name} again")
            P[i, j] = number(word, self._line)
            if self._section != "QMATRIX":
                P[j, i] = P[i, j]

    def _quadratic_column(self, name: str) -> int:
        if name not in self._draft.columns:
            self._draft.note("a column ({}) is only in the quadratic terms, not in COLUMNS", name)
        return self._draft.column(name)

    def _finished(self, text: str) -> Draft:
        """Return the draft, with the rows' limits and the format's default bounds filled in."""
        draft = self._draft
        sides = self._vectors["RHS"]
        ranges = self._vectors["RANGES"]
        if self._objective is not None and self._kinds.get(self._objective) != "N":
            raise InputError(f"its objective {self._objective} is not a row of type N")
        if spare := [n for n, kind in self._kinds.items() if kind == "N" and n != self._objective]:
            draft.note("only one row of type N is the objective, so {} is left out", *spare)
        draft.rows = list(self._row_numbers)
        draft.limits = [
            _limits(self._kinds[n], sides.get(n, 0.0), ranges.get(n)) for n in draft.rows
        ]
        draft.offset = 0.0 - sides.get(self._objective or "", 0.0)
        if any(draft.P.get((j, i)) != value for (i, j), value in draft.P.items()):
            draft.note("QMATRIX is not symmetric, and is read as the Q of x'Qx / 2")
        self._apply_comments(text)
        for name, j in draft.columns.items():
            if j not in draft.lower and draft.upper.get(j, 0.0) < 0:
                draft.lower[j] = -math.inf
                draft.note(_NEGATIVE_UPPER, name)
            elif j in draft.integer and j not in draft.lower and j not in draft.upper:
                draft.upper[j] = 1.0
                draft.note("an integer column with no bounds ({}) is read as binary", name)
        return draft

    def _apply_comments(self, text: str) -> None:
        """Take the readings that the program which wrote the file intends."""
        draft = self._draft
        if not self._has_sense and (comment := _SENSE_COMMENT.search(text)):
            draft.maximise = comment[1].lower() == "max"
            if draft.maximise:
                draft.note(
                    "it is maximised, as its comment SENSE says. Most readers would minimise"
                )
        elif not self._has_sense and _GLPK_COMMENT.search(text):
            draft.note("it is minimised, since GLPK does not write a model's sense in an MPS file")
            if draft.offset:
                draft.offset = -draft.offset
                draft.note("the objective's RHS is its constant, as in GLPK, and not minus that")


_NEGATIVE_UPPER = (
    "a column with a negative upper bound and no lower bound ({}) is read as unbounded below, as "
    "CPLEX reads it. Other readers keep the lower bound of 0"
)


def _limits(kind: str, side: float, width: float | None) -> tuple[float, float]:
    """Return the ends of a row, given its entries in RHS and RANGES."""
    if width is None:
        return -math.inf if kind == "L" else side, math.inf if kind == "G" else side
    goes_down = kind == "L" or (kind == "E" and width < 0)
    if math.isinf(width):
        return (-math.inf, side) if goes_down else (side, math.inf)
    return (side - abs(width), side) if goes_down else (side, side + abs(width))


def mps_name(name: str) -> str:
    """Return the nearest name that the free format allows."""
    name = re.sub(r"\s", "_", name)
    is_keyword = name.upper() in _WITH_ARGUMENT or name.strip("'\"").upper() == "MARKER"
    return f"_{name}" if not name or name[0] in "*$" or is_keyword else name


def mps_lines(program: ProgramFile) -> Iterator[str]:
    """Yield the lines of a file in the free format."""
    columns = program.columns
    rows = program.rows
    lower, upper = program.limits.tolist()
    # A reader may take a set's name for a row's or a column's, so it must be neither.
    objective, sides, ranges, bounds = distinct([*rows, *columns, "obj", "rhs", "rng", "bnd"])[-4:]
    yield from ("NAME model", *(("OBJSENSE", "    MAX") if program.maximise else ()), "ROWS")
    yield f" N  {objective}"
    # A range is measured from its smaller end, which would lose its digits in the width.
    ends = [min(pair, key=abs) for pair in zip(lower, upper, strict=True)]
    for row, low, high, end in zip(rows, lower, upper, ends, strict=True):
        yield f" {'E' if low == high else 'G' if end == low else 'L'}  {row}"
    yield "COLUMNS"
    A = program.A.tocsc()
    for j, column in enumerate(columns):
        entries = slice(*A.indptr[j : j + 2])
        pairs = [(rows[i], v) for i, v in zip(A.indices[entries], A.data[entries], strict=True)]
        if program.cost[j] or not pairs:
            pairs.insert(0, (objective, program.cost[j]))
        yield from ["    MARKER  'MARKER'  'INTORG'"] * int(program.integer[j])
        yield from (f"    {column}  {row}  {spelled(value)}" for row, value in pairs)
        yield from ["    MARKER  'MARKER'  'INTEND'"] * int(program.integer[j])
    yield "RHS"
    for row, side in zip([objective, *rows], [-program.offset, *ends], strict=True):
        yield from [f"    {sides}  {row}  {spelled(side)}"] * bool(side)
    widths = zip(rows, program.limits[1] - program.limits[0], strict=True)
    ranged = [f"    {ranges}  {row}  {spelled(w)}" for row, w in widths if 0 < w < math.inf]
    yield from ["RANGES", *ranged] if ranged else ()
    yield "BOUNDS"
    for column, low, high, is_integer in zip(
        columns, *program.bounds, program.integer, strict=True
    ):
        for kind, value in _bound_lines(low, high, is_integer):
            yield f" {kind} {bounds}  {column}  {value}".rstrip()
    half = sparse.tril(program.P, format="csc").tocoo()
    yield from ["QUADOBJ"] * bool(half.nnz)
    for i, j, entry in zip(half.row, half.col, half.data, strict=True):
        yield f"    {columns[j]}  {columns[i]}  {spelled(entry)}"
    yield "ENDATA"


def _bound_lines(low: float, high: float, is_integer: bool) -> list[tuple[str, str]]:
    """Return types of bound with their numbers, such that all readers agree on the two ends."""
    if low == high:
        return [("FX", spelled(low))]
    if (low, high) == (-math.inf, math.inf):
        return [("FR", "")]
    below = [("MI", "")] if low == -math.inf else [("LO", spelled(low))] * bool(low or high < 0)
    return below + ([("UP", spelled(high))] if high < math.inf else [("PL", "")] * int(is_integer))
