"""Read and write CPLEX's LP format, which states a program in algebra.

Its writers disagree about names. Gurobi's may hold brackets, or be numbers, which are told from
coefficients by where they stand.
"""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError
from .program_file import BadLine, Draft, ProgramFile, distinct, number, spelled

_DIGITS = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LETTER = r"[^\s\-+*^<>=:\[\]≤≥−]"
_NAME = rf"{_LETTER}(?:{_LETTER}|\[[^\s\[\]]*\])*"
_TOKEN = re.compile(
    r"(?P<label>[^\s:]{1,255})\s*:|(?P<relation><=?|>=?|=[<>=]?)|(?P<symbol>[-+*^\[\]/])"
    rf"|(?P<numbered>(?>{_DIGITS}){_NAME})|(?P<number>{_DIGITS})|(?P<name>{_NAME})|(?P<other>\S)"
)
_HEADINGS = {
    "objective": r"(?:min|max)(?:imi[sz]e|imum)?(?:\s*:)?",
    "rows": r"(?:subject\s+to|such\s+that|s\.t\.|lazy\s+constraints)(?:\s*:)?|st\.?",
    "bounds": r"bounds?",
    "refused": r"semi-continuous|semis?|sos|general\s+constraints|user\s+cuts|pwlobj",
    "integers": r"generals?|gen|integers?",
    "binaries": r"binary|binaries|bin",
    "end": r"end",
}
_HEADING = re.compile(
    rf"\s*(?:{'|'.join(f'(?P<{name}>{words})' for name, words in _HEADINGS.items())})"
    r"(?=\s|$)(?!\s*(?:[:<>=]|free\s*$))",
    re.IGNORECASE,
)
#: GLPK gives the objective's constant only in a comment.
_CONSTANT_COMMENT = re.compile(rf"\\\* constant term = ([-+]?{_DIGITS}) \*\\")
#: The kinds of token that can name a variable.
_WORDS = ("name", "number", "numbered")
_INFINITIES = ("inf", "infinity")
#: Lines are broken at about this length. Some readers take no more than 255 characters.
_LINE_LENGTH = 100


class _Token(NamedTuple):
    """A word of one of the kinds in `_TOKEN`. One such as 3x is "numbered"."""

    kind: str
    text: str
    line: int


def read_lp(text: str) -> Draft:
    """Read a file's objective, rows, bounds and integer columns."""
    draft = Draft()
    sections = _sections(text)
    draft.maximise = sections["sense"][0].text.lower().startswith("max")
    # A number that ends the objective is not the coefficient of a number that starts the first row.
    between = [_Token("end", "", 0)]
    parser = _LpParser(draft, _numeric_names(sections["objective"] + between + sections["rows"]))
    parser.read_objective(sections["objective"])
    parser.read_rows(sections["rows"])
    n_used = len(draft.columns)
    parser.read_bounds(sections["bounds"])
    for token in sections["integers"] + sections["binaries"]:
        draft.integer.add(draft.column(_variable_name(token)))
    for j in (draft.columns[token.text] for token in sections["binaries"]):
        draft.lower[j] = max(draft.lower.get(j, 0.0), 0.0)
        draft.upper[j] = min(draft.upper.get(j, 1.0), 1.0)
    for name, j in draft.columns.items():
        if j >= n_used:
            draft.note("a variable ({}) is in no row and not in the objective", name)
        if name.startswith("("):
            draft.note("the round brackets of {} are read as part of a name", name)
        if j not in draft.lower and draft.upper.get(j, 0.0) < 0:
            draft.note("a negative upper bound ({}) leaves the lower bound at 0", name)
    if comment := _CONSTANT_COMMENT.search(text):
        draft.offset += float(comment[1])
        draft.note("the objective's constant is read from GLPK's comment, which others skip")
    return draft


def _sections(text: str) -> dict[str, list[_Token]]:
    """Return the tokens of each section. Those of "sense" are the objective's heading."""
    sections: dict[str, list[_Token]] = {name: [] for name in (*_HEADINGS, "sense")}
    section = heading = ""
    text = re.sub(r"\\\*[^\\]*?\*\\|\\.*", lambda comment: "\n" * comment[0].count("\n"), text)
    text = re.sub(r"(\n\s*):", r":\1", text)  # A label's colon may be on the next line.
    for line, words in enumerate(text.split("\n"), 1):
        match = _HEADING.match(words)
        # Once the objective has begun, "max" can only be a name.
        if match and (match.lastgroup == "objective") != bool(section):
            section = match.lastgroup or ""
            heading = match[0].strip()
            words = words[match.end() :]
            if section == "objective":
                sections["sense"].append(_Token("name", heading, line))
        tokens = [
            _Token(m.lastgroup or "", m[m.lastgroup or 0], line) for m in _TOKEN.finditer(words)
        ]
        if tokens and section in ("", "end"):
            raise BadLine(line, "comes after End" if section else "comes before the objective")
        if tokens and section == "refused":
            raise InputError(f"it has entries under {heading}, so it is not an LP or QP")
        sections.get(section, []).extend(tokens)
    if section != "end":
        raise InputError("it is cut short, as it does not end with End")
    return sections


def _numeric_names(tokens: list[_Token]) -> set[str]:
    """Return the names that start with a digit, which are known by standing after a coefficient.

    If there are any, a number that is a term of a row is a name too.
    """
    names, terms = set(), set()
    kinds = ["", "", *(token.kind for token in tokens), ""]
    in_limit = False
    for k, token in enumerate(tokens):
        before, after = kinds[k + 1], kinds[k + 3]
        if token.kind in ("number", "numbered"):
            follows_limit = in_limit and before == "number"
            if before == "number" and not follows_limit:
                names.add(token.text)
            elif token.kind == "number" and not in_limit and after == "relation":
                terms.add(token.text)
        in_limit = token.kind == "relation" or (
            in_limit and before != "number" and token.kind in ("symbol", "number")
        )
    return names | terms if names else names


def _variable_name(token: _Token) -> str:
    """Return the token as a name. Refuse one that is a piece of a formula, such as "(a"."""
    text = token.text
    is_formula = text.count("(") != text.count(")") or text.endswith(";")
    if token.kind not in _WORDS or is_formula:
        advice = ". The format has no brackets: multiply them out" if "(" in text else ""
        raise BadLine(token.line, f"has {text!r} where a variable should be{advice}")
    return text


class _LpParser:
    """Reads the tokens of one section after another into a draft."""

    def __init__(self, draft: Draft, numeric_names: set[str]) -> None:
        self._draft, self._numeric_names = draft, numeric_names
        #: The tokens that are left, with the next one last.
        self._stack: list[_Token] = []
        self._line = 0

    def _start(self, tokens: list[_Token]) -> None:
        end = _Token("end", "the end of a section", tokens[-1].line if tokens else 0)
        self._stack = [end, *reversed(tokens)]

    @property
    def _next(self) -> _Token:
        return self._stack[-1]

    def _pop(self) -> _Token:
        self._line = self._next.line
        return self._stack.pop() if len(self._stack) > 1 else self._next

    def _accept(self, text: str) -> bool:
        """Consume the next token if it is this text, and return whether it was."""
        return self._next.text == text and bool(self._pop())

    def _accept_two(self) -> bool:
        """Consume the next token if it is the number 2, however that is spelled."""
        return self._next.kind == "number" and float(self._next.text) == 2 and bool(self._pop())

    def _expected(self, what: str) -> BadLine:
        return BadLine(self._next.line, f"has {self._next.text!r} where {what} should be")

    def _sign(self) -> float:
        """Consume any run of signs, and return their product."""
        sign = 1.0
        while self._next.text in ("+", "-"):
            sign *= -1 if self._pop().text == "-" else 1
        return sign

    def _limit(self) -> float:
        sign = self._sign()
        token = self._pop()
        return sign * number(token.text, token.line, may_be_infinite=True)

    def _relation(self) -> int:
        """Return -1 for "at most", 1 for "at least", and 0 for an equation."""
        if self._next.kind != "relation":
            raise self._expected("+, -, <=, >= or =")
        text = self._pop().text
        return (">" in text) - ("<" in text)

    def _term(self) -> tuple[float, int | None]:
        """Return a coefficient and its column, which is None for a constant."""
        token = self._pop()
        coefficient = 1.0
        is_name = token.text in self._numeric_names
        is_factor = token.kind == "number" and not is_name and self._accept("*")
        if token.kind == "numbered" and not is_name:
            digits = re.match(_DIGITS, token.text)[0]  # type: ignore[index]
            coefficient = number(digits, token.line)
            token = token._replace(text=token.text[len(digits) :])
        elif is_factor or (token.kind == "number" and self._next.kind in _WORDS):
            coefficient = number(token.text, token.line)
            token = self._pop()
        elif token.kind == "number" and not is_name:
            return number(token.text, token.line), None
        elif token.kind == "number":
            self._draft.note(
                "a number that is also a name ({}) is read as that variable", token.text
            )
        return coefficient, self._draft.column(_variable_name(token))

    def _sum(self, in_objective: bool = False) -> tuple[dict[int, float], float]:
        """Return the coefficients and the constant of a sum of terms, which may be empty."""
        coefficients: dict[int, float] = {}
        constant = 0.0
        is_first = self._next.kind not in ("relation", "end")
        while is_first or self._next.text in ("+", "-"):
            is_first = False
            sign = self._sign()
            if self._accept("["):
                if not in_objective:
                    raise InputError(
                        f"line {self._line} has a quadratic constraint, so it is not an LP or QP"
                    )
                self._quadratic(sign)
                continue
            coefficient, j = self._term()
            if j is None:
                constant += sign * coefficient
            else:
                coefficients[j] = coefficients.get(j, 0.0) + sign * coefficient
        return coefficients, constant

    def _quadratic(self, outer_sign: float) -> None:
        """Read the terms of  [ ... ] / 2,  whose sum is x'Px."""
        P = self._draft.P
        while not self._accept("]"):
            sign = outer_sign * self._sign()
            coefficient, i = self._term()
            if i is not None and self._accept("*"):
                j = self._draft.column(_variable_name(self._pop()))
            elif i is not None and self._accept("^") and self._accept_two():
                j = i
            else:
                raise self._expected("a square or a product")
            P[i, j] = P.get((i, j), 0.0) + sign * coefficient
        if not (self._accept("/") and self._accept_two()):
            raise self._expected("'/ 2'")

    def read_objective(self, tokens: list[_Token]) -> None:
        """Read an optional label and a sum, which may have a quadratic part."""
        self._start(tokens)
        if self._next.kind == "label":
            self._pop()
        self._draft.cost, self._draft.offset = self._sum(in_objective=True)
        if self._next.kind != "end":
            raise self._expected("+, - or Subject To")

    def read_rows(self, tokens: list[_Token]) -> None:
        """Read the constraints: each an optional label, and a sum with a limit on either side."""
        draft = self._draft
        labels = set()
        all_labels = {token.text for token in tokens if token.kind == "label"}
        self._start(tokens)
        while self._next.kind != "end":
            name = f"HiGHS_R{len(draft.rows)}"  # HiGHS gives an unnamed row the same name.
            while name in all_labels:
                name += "_"
            if self._next.kind == "label":
                if (name := self._pop().text) in labels:
                    raise BadLine(self._line, f"defines the row {name} again")
                labels.add(name)
            ends = [math.nan, math.nan]
            if has_first_limit := self._starts_with_limit():
                limit = self._limit()
                self._set_ends(ends, -self._relation(), limit)
            coefficients, constant = self._sum()
            if not has_first_limit or self._next.kind == "relation":
                self._set_ends(ends, self._relation(), self._limit())
            low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends).tolist()
            if self._next.line == self._line and self._next.kind not in ("label", "end"):
                raise self._expected("the end of the row")
            draft.A.update({(len(draft.rows), j): value for j, value in coefficients.items()})
            draft.limits.append((low - constant, high - constant))
            draft.rows.append(name)

    def _starts_with_limit(self) -> bool:
        """Return whether a number and a relation come next, as in  2 <= x <= 5."""
        ahead = [token for token in self._stack[:-8:-1] if token.text not in ("+", "-")]
        is_number = ahead[0].kind == "number" or ahead[0].text.lower() in _INFINITIES
        if not is_number or ahead[1].kind != "relation":
            return False
        is_signed = self._next != ahead[0]
        is_twofold = "relation" in [t.kind for t in ahead[3:4]]
        is_name = ahead[0].text in self._draft.columns or ahead[0].text in self._numeric_names
        return is_signed or is_twofold or not is_name

    def read_bounds(self, tokens: list[_Token]) -> None:
        """Read the bounds: each a variable with a limit on either side, or the word "free"."""
        draft = self._draft
        self._start(tokens)
        while self._next.kind != "end":
            ends = [math.nan, math.nan]
            if has_first_limit := self._starts_with_limit():
                limit = self._limit()
                self._set_ends(ends, -self._relation(), limit)
            j = draft.column(name := _variable_name(self._pop()))
            if self._next.text.lower() == "free" and self._pop():
                ends = [-math.inf, math.inf]
            elif not has_first_limit or self._next.kind == "relation":
                self._set_ends(ends, self._relation(), self._limit())
            for bounds, end in zip((draft.lower, draft.upper), ends, strict=True):
                if not math.isnan(end):
                    if bounds.get(j, end) != end:
                        draft.note("a bound of {} is given twice, and the later one is taken", name)
                    bounds[j] = end

    def _set_ends(self, ends: list[float], relation: int, limit: float) -> None:
        """Set the lower end, the upper end or both. An end that is not yet set is NaN."""
        for side in [0] * (relation >= 0) + [1] * (relation <= 0):
            if not math.isnan(ends[side]):
                raise BadLine(self._line, "has two limits on one side")
            ends[side] = limit


def lp_name(name: str) -> str:
    """Return the nearest name that all readers take. Square brackets become round ones."""
    name = re.sub(r"[^\w!#$%&(),.?@{}~]", "_", name.replace("[", "(").replace("]", ")"), flags=re.A)
    if name.count("(") != name.count(")"):
        name = re.sub("[()]", "_", name)
    reads_as_number = re.match(
        r"$|[\d.(]|inf|nan|(free|subject|such|to|that)$", name, re.IGNORECASE
    )
    return f"_{name}" if reads_as_number or _HEADING.fullmatch(name) else name


def lp_lines(program: ProgramFile) -> Iterator[str]:
    """Yield the lines of a file. A row must not have two different limits."""
    columns, A = program.columns, program.A
    # Every column is in the objective, so that readers keep the columns' order.
    terms = list(_terms(zip(program.cost, columns, strict=True)))
    half = sparse.triu(program.P).tocoo()
    products = [
        (entry, f"{columns[i]} ^2") if i == j else (2 * entry, f"{columns[i]} * {columns[j]}")
        for i, j, entry in zip(half.row, half.col, half.data, strict=True)
    ]
    terms += ["+ [", *_terms(products), "] / 2"] if products else []
    terms += _terms([(program.offset, "")] if program.offset else [])
    yield "Maximize" if program.maximise else "Minimize"
    yield from _wrapped([f"{distinct([*program.rows, 'obj'])[-1]}:", *terms])
    yield "Subject To"
    for i, (row, low, high) in enumerate(zip(program.rows, *program.limits, strict=True)):
        entries = slice(*A.indptr[i : i + 2])
        pairs = [(v, columns[j]) for j, v in zip(A.indices[entries], A.data[entries], strict=True)]
        relation = "=" if low == high else "<=" if low == -math.inf else ">="
        limit = f"{relation} {spelled(high if low == -math.inf else low)}"
        yield from _wrapped([f"{row}:", *_terms(pairs or [(0.0, columns[0])]), limit])
    yield "Bounds"
    for column, low, high in zip(columns, *program.bounds, strict=True):
        if (low, high) != (0, math.inf):
            yield f" {spelled(low)} <= {column} <= {'+inf' if high == math.inf else spelled(high)}"
    if program.integer.any():
        yield "Generals"
        yield from _wrapped(
            [name for name, is_integer in zip(columns, program.integer, strict=True) if is_integer]
        )
    yield "End"


def _terms(pairs: Iterable[tuple[float, str]]) -> Iterator[str]:
    return (f"{'-' if v < 0 else '+'} {spelled(abs(v))} {name}".rstrip() for v, name in pairs)


def _wrapped(pieces: list[str]) -> Iterator[str]:
    """Yield indented lines, each of which holds whole pieces."""
    text = " ".join(piece.replace(" ", "\0") for piece in pieces)
    lines = textwrap.wrap(text, _LINE_LENGTH, break_long_words=False, break_on_hyphens=False)
    return (" " + line.replace("\0", " ") for line in lines)
