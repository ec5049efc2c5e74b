"""Read and write the files of linear and quadratic programs: `mps` and `lp` have the two formats.

Nothing in a file is dropped in silence. What cannot be read raises InputError, and a reading that
other programs might not share is given as a warning.
"""

import gzip
import os
import re
import warnings
from pathlib import Path

import numpy as np
from charset_normalizer import from_bytes

from ..errors import InputError
from . import writing
from .formats import unpacked
from .lp import lp_lines, lp_name, read_lp
from .mps import mps_lines, mps_name, read_mps
from .program_file import NO_LIMIT, Draft, ProgramFile, distinct, listed

_MPS_ROWS = re.compile(r"^[ \t]*ROWS\s*$", re.MULTILINE | re.IGNORECASE)
_LP_START = re.compile(r"^[ \t]*(min|max)(imi[sz]e|imum)?\b", re.MULTILINE | re.IGNORECASE)
_LP_END = re.compile(r"^[ \t]*end\b", re.MULTILINE | re.IGNORECASE)


def read_program(file: str | os.PathLike[str]) -> ProgramFile:
    """Read a program. The content decides the format and the compression, not the file's name."""
    try:
        draft = _parsed(_decoded(unpacked(_path(file))[0].read()))
        program = draft.finished()
    except InputError as error:
        raise InputError(f"{file} cannot be read: {error}") from None
    for remark in draft.remarks:
        warnings.warn(f"{file}: {remark}", stacklevel=3)
    return program


def _path(file: str | os.PathLike[str]) -> Path:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file must be a path, not {type(file).__name__}")
    return Path(file)


def _decoded(raw: bytes) -> str:
    """Return the file's text. A wrong guess at a code page can change names, but no number."""
    try:
        text = raw.decode("utf-8")
    except UnicodeError:
        text = raw.decode("cp1252", "replace")
    if "\0" in text.rstrip("\0"):
        forms = [f"utf_{bits}{end}" for bits in (16, 32) for end in ("", "_le", "_be")]
        text = str(from_bytes(raw, cp_isolation=forms).best() or "")
        if not text:
            raise InputError("it is not an MPS, QPS or LP file, as it has bytes that are not text")
    text = text.rstrip("\x1a\0").replace("\ufeff", "").replace("\xa0", " ")
    return re.sub("\r\n?", "\n", text) + "\n"


def _parsed(text: str) -> Draft:
    if _MPS_ROWS.search(text):
        if re.search(r"^\s*ENDATA", text, re.MULTILINE | re.IGNORECASE):
            return read_mps(text)
        if not _LP_END.search(text):  # An LP file may have a variable that is called rows.
            raise InputError("it is cut short, as it has no ENDATA")
    if _LP_START.search(text):
        return read_lp(text)
    raise InputError("it is not an MPS, QPS or LP file" if text.strip() else "it is empty")


def write_program(program: ProgramFile, file: str | os.PathLike[str]) -> None:
    """Write a program in the format that the file's name ends in. Each row has one limit."""
    name = _path(file).name.lower()
    suffix = Path(name.removesuffix(".gz")).suffix
    if suffix not in (".mps", ".qps", ".lp"):
        raise InputError(f"{file} must end in .mps, .qps or .lp, with or without .gz")
    for names, ends in ((program.rows, program.limits), (program.columns, program.bounds)):
        is_lost = (np.isfinite(ends) & (np.abs(ends) >= NO_LIMIT)).any(axis=0)
        if is_lost.any():
            raise InputError(
                f"a limit of {names[is_lost.argmax()]} is {NO_LIMIT:g} or more in size, which in "
                "a file means no limit. Use smaller units, or inf if there is no limit"
            )
    allowed, lines = (lp_name, lp_lines) if suffix == ".lp" else (mps_name, mps_lines)
    program = program if suffix == ".lp" else _with_ranges(program)
    columns, rows = (distinct(list(map(allowed, names))) for names in program[:2])
    usual = str.maketrans("[] ", "()_") if suffix == ".lp" else str.maketrans(" ", "_")
    pairs = zip(program.columns + program.rows, columns + rows, strict=True)
    if changes := [f"{old!r} to {new}" for old, new in pairs if new != old.translate(usual)]:
        warnings.warn(f"{file}: the format needs other names: {listed(changes)}", stacklevel=3)
    text = "".join(f"{line}\n" for line in lines(program._replace(columns=columns, rows=rows)))
    writing.write_bytes(
        file, gzip.compress(text.encode()) if name.endswith(".gz") else text.encode()
    )


def _with_ranges(program: ProgramFile) -> ProgramFile:
    """Join each pair of rows that have one name and the same coefficients, but opposite senses."""
    limits = program.limits.copy()
    is_kept = np.ones(len(program.rows), dtype=bool)
    A = program.A
    firsts: dict[str, int] = {}
    for i, name in enumerate(program.rows):
        pair = [firsts.setdefault(name, i), i]
        if pair[0] == i or (np.isfinite(limits[:, pair]).sum(axis=1) != 1).any():
            continue
        ends = limits[0, pair].max(), limits[1, pair].min()
        if ends[0] <= ends[1] and not (A[pair[:1]] != A[pair[1:]]).nnz:
            limits[:, pair[0]] = ends
            is_kept[i] = False
    kept = np.flatnonzero(is_kept)
    return program._replace(rows=[program.rows[i] for i in kept], A=A[kept], limits=limits[:, kept])
