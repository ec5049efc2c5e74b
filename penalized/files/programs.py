"""Read a linear or quadratic program from an MPS, QPS or LP file.

MPS is IBM's format by columns, QPS is its extension to a quadratic objective (Maros and Meszaros
1999), and LP is CPLEX's algebraic format.

HiGHS parses the file. Where it would silently drop or misread a part, InputError is raised.
"""

import os
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np
from charset_normalizer import from_bytes
from scipy import sparse

from ..arrays import Mask
from ..errors import InputError
from .formats import unpacked

#: HiGHS drops coefficients below the first, and refuses those above the second. These are as wide
#: as it allows.
_OPTIONS: dict[str, Any] = {
    "small_matrix_value": 1e-12,
    "large_matrix_value": np.inf,
    "log_to_console": False,
}
_MPS_ROWS = re.compile(r"^ROWS\s*$", re.MULTILINE | re.IGNORECASE)
_LP_START = re.compile(r"^\s*(min|max)(imi[sz]e|imum)?\b", re.MULTILINE | re.IGNORECASE)
_MPS_WORDS = re.compile(
    "NAME|OBJSENSE|M(AX|IN)(IMI[SZ]E)?|ROWS|COLUMNS|RHS|RANGES|BOUNDS|QUADOBJ|QMATRIX|ENDATA",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
#: A warning of HiGHS's that has one of these words means that it left out some of the data.
_DATA_LOST = re.compile("ignor|not defined|duplicate|same name", re.IGNORECASE)


class ProgramFile(NamedTuple):
    """Optimise x'Px / 2 + cost'x + offset, with A x and x each between the limits in `lp`."""

    lp: highspy.HighsLp
    A: sparse.csr_array
    P: sparse.csc_array
    integer: Mask


def read_program(file: str | os.PathLike[str]) -> ProgramFile:
    """Read a program. The content decides the format and the compression, not the file's name."""
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file must be a path, not {type(file).__name__}")
    try:
        text = _decoded(unpacked(Path(file))[0].read())
        suffix = _format(text)
        model, remarks = _parsed(text, suffix)
        program = _arrays(model)
        if suffix == "mps":
            _require_listed_columns(text, program)
    except InputError as error:
        raise InputError(f"{file} cannot be read: {error}") from None
    for remark in remarks:
        warnings.warn(f"{file}: {remark}", stacklevel=3)
    return program


def _decoded(raw: bytes) -> str:
    """Return the file's text. A wrong guess at a code page can change names, but no number."""
    try:
        text = raw.decode("utf-8")
    except UnicodeError:
        text = raw.decode("cp1252", "replace")
    if "\0" in text.rstrip("\0"):
        forms = [f"utf_{bits}{end}" for bits in (16, 32) for end in ("", "_le", "_be")]
        text = str(from_bytes(raw, cp_isolation=forms).best() or "")
    text = text.rstrip("\x1a\0").replace("\ufeff", "").replace("\xa0", " ")
    return re.sub("\r\n?", "\n", text) + "\n"


def _format(text: str) -> str:
    """Return "mps" or "lp", the extension that HiGHS needs to choose its parser."""
    if _MPS_ROWS.search(text):
        if not re.search(r"^\s*ENDATA", text, re.MULTILINE | re.IGNORECASE):
            raise InputError("it is cut short, as it has no ENDATA")
        body = text.partition("\nENDATA")[0]
        for word in re.findall(r"^([A-Za-z]\w*)[ \t]*$", body, re.MULTILINE):
            if not _MPS_WORDS.fullmatch(word):
                raise InputError(f"{word} is not a section of an MPS file that can be read")
        return "mps"
    if _LP_START.search(text):
        return "lp"
    raise InputError("it is not an MPS, QPS or LP file" if text.strip() else "it is empty")


def _parsed(text: str, suffix: str) -> tuple[highspy.HighsModel, list[str]]:
    """Return HiGHS's model, and its harmless warnings. Any other warning raises InputError."""
    highs = highspy.Highs()
    with tempfile.TemporaryDirectory() as folder:
        copy, log = Path(folder, f"file.{suffix}"), Path(folder, "log")
        copy.write_bytes(text.encode())
        for name, value in {**_OPTIONS, "log_file": str(log)}.items():
            highs.setOptionValue(name, value)
        status = highs.readModel(str(copy))
        highs.setOptionValue("log_file", "")
        said = log.read_text("utf-8", "replace").replace(str(copy), "the file")
    errors, remarks = _messages(said, "ERROR"), _messages(said, "WARNING")
    if status == highspy.HighsStatus.kError:
        raise InputError(errors[0] if errors else "HiGHS cannot parse it")
    for remark in filter(_DATA_LOST.search, remarks):
        raise InputError(f"part of it would be lost ({remark})")
    if any("fixed format" in remark for remark in remarks):
        _require_fixed_numbers(text)
    return highs.getModel(), [remark for remark in remarks if "with spaces" not in remark]


def _require_fixed_numbers(text: str) -> None:
    """Check the numeric fields of a fixed-format MPS file, in which HiGHS reads any word as 0.

    HiGHS uses that format when names contain spaces.
    """
    for number, line in enumerate(text.partition("\nENDATA")[0].splitlines(), 1):
        if line.startswith(" ") and "'MARKER'" not in line:
            for field in (line[24:36].strip(), line[49:61].strip()):
                if field and not _NUMBER.fullmatch(field):
                    raise InputError(f"line {number} has {field!r} where a number should be")


def _require_listed_columns(text: str, program: ProgramFile) -> None:
    """Raise InputError for a name that occurs only in BOUNDS.

    HiGHS would make it a new column, so a misspelling would leave the intended one unbounded.
    """
    lp, A, P, _ = program
    names = program.lp.col_names_
    used = np.diff(A.tocsc().indptr) + np.diff(P.indptr) + (np.array(lp.col_cost_) != 0)
    before_bounds = re.split(r"^BOUNDS", text, flags=re.MULTILINE | re.IGNORECASE)[0]
    words = set() if used.all() else set(before_bounds.split())
    for name in (names[j] for j in np.flatnonzero(used == 0)):
        if not words.issuperset(name.split()):
            raise InputError(f"{name} has a bound, but is not in COLUMNS")


def _messages(log: str, severity: str) -> list[str]:
    """Return the messages of one severity in HiGHS's log, with their line numbers."""
    found = re.findall(rf"^{severity}: *(.*)(?:\n *--> the file:(\d+))?", log, re.MULTILINE)
    return [(f"line {line}: " if line else "") + " ".join(words.split()) for words, line in found]


def _arrays(model: highspy.HighsModel) -> ProgramFile:
    """Return a HiGHS model as scipy matrices. HiGHS stores only the lower triangle of P."""
    lp, hessian = model.lp_, model.hessian_
    m, n, matrix = lp.num_row_, lp.num_col_, lp.a_matrix_
    if n == 0:
        raise InputError("it has no variables")
    A = sparse.csc_array((np.array(matrix.value_), matrix.index_, matrix.start_), (m, n))
    P = sparse.csc_array((n, n))
    if hessian.dim_:
        half = sparse.csc_array((np.array(hessian.value_), hessian.index_, hessian.start_), (n, n))
        P = sparse.csc_array(half + sparse.tril(half, -1).T)
        P.eliminate_zeros()
    kinds = np.array([int(kind) for kind in lp.integrality_] or [0] * n)
    if (kinds > int(highspy.HighsVarType.kInteger)).any():
        raise InputError("it has semi-continuous variables, so it is no LP or QP")
    cost = np.array(lp.col_cost_)
    if not np.isfinite(cost).all():
        raise InputError(f"the cost of {lp.col_names_[np.argmin(np.isfinite(cost))]} is not finite")
    return ProgramFile(lp, A.tocsr(), P, kinds > 0)
