"""Tell a file's format from its first bytes, and unpack it if it is compressed or zipped.

The tables below map a regular expression for those bytes to the format, or to its description in an
error message.
"""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial
from pathlib import Path
from typing import IO, TypeVar

from .. import limits
from ..errors import InputError
from .table import listing

#: The bytes that are examined for a signature, and that are unpacked between checks of memory.
_START_BYTES, _CHUNK_BYTES = 4096, 1 << 24
#: The deepest nesting of archives that is unpacked.
_MOST_LAYERS = 3
_EXPORT = "export its table as CSV or Parquet"
_Meaning = TypeVar("_Meaning")


class Format(Enum):
    """The formats that can be read. Each value is the format's name in a message."""

    TEXT = "text"
    WORKBOOK = "xlsx"
    PARQUET = "Parquet"
    FEATHER = "Feather"
    NPY = ".npy"
    NPZ = ".npz"
    MATRIX_MARKET = "Matrix Market"
    LIBSVM = "LIBSVM"
    ARFF = "ARFF"


@dataclass(frozen=True)
class Content:
    """A file's bytes, which can be opened more than once. They stay on disk if they can."""

    open: Callable[[], IO[bytes]]
    size: int

    @classmethod
    def of(cls, raw: bytes) -> "Content":
        return cls(partial(io.BytesIO, raw), len(raw))

    def read(self, count: int = -1) -> bytes:
        with self.open() as stream:
            return stream.read(count)


def _zstandard(stream: IO[bytes]) -> io.BufferedIOBase:
    import pyarrow

    return pyarrow.CompressedInputStream(stream, "zstd")


_COMPRESSED: dict[bytes, tuple[str, Callable[[IO[bytes]], io.BufferedIOBase]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9]1AY&SY": ("bzip2", bz2.open),
    rb"\xfd7zXZ\0": ("xz", lzma.open),
    rb"\x28\xb5\x2f\xfd": ("Zstandard", _zstandard),
}
_READ = {
    rb"PAR1.*\0": Format.PARQUET,
    rb"ARROW1\0|FEA1.*\0": Format.FEATHER,
    rb"\x93NUMPY": Format.NPY,
    rb"(?i)%%?MatrixMarket\s": Format.MATRIX_MARKET,
    rb"(?i)(\s|%[^\n]*\n)*@relation\s": Format.ARFF,
}
_NOT_READ = {
    rb"\x89HDF\r\n": "an HDF5 file",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB .mat file",
    rb"RD[ABX][23]\n": "an R .RData file",
    rb"[XB]\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n\d{6}\n": "an R .rds file",
    rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01[\0\x01]": "a Stata .dta file",
    rb"\$FL[23]@\(#\)": "an SPSS .sav file",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"SQLite format 3\0": "an SQLite database",
    rb"Obj\x01": "an Avro file",
    rb"ORC.{0,40}[\0-\x08]": "an ORC file",
    rb"\xff\xff\xff\xff..\0\0": "an Arrow stream",
    rb"%PDF-\d": "a PDF document",
    rb"\{\\rtf": "an RTF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "a picture",
    rb"(?i)\s*<(!doctype html|html|table|head|body|div)[\s>]": "an HTML page",
    rb"\s*<\?xml": "an XML file",
    rb'\s*(\{\s*"|\[\s*[\[{]|\[\s*("[^"]*"|[-\d.eE+]+)\s*,[^\]\[]*(\]\s*)?\Z)': "JSON",
    rb"(\s|\*[^\n]*\n)*NAME[^\n]*\n(.{0,200}\n)?ROWS\s": "a linear program in MPS format",
}
_NEEDS_A_STEP = {
    rb"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook: save it as xlsx or CSV",
    rb"7z\xbc\xaf\x27\x1c": "a 7-Zip archive: unpack it",
    rb"Rar!\x1a\x07": "a RAR archive: unpack it",
    rb".{257}ustar[\0 ]": "a tar archive: unpack it",
    rb"version https://git-lfs": "a Git LFS pointer: fetch the data with `git lfs pull`",
}
_NOT_READ_IN_A_ZIP = {
    "xl/workbook.bin": "an .xlsb workbook",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint file",
    "content.xml": "an OpenDocument (.ods) file",
    "Index/Document.iwa": "an Apple Numbers file",
}
_NUMBER = rb"[-+]?[\d.]+([eE][-+]?\d+)?"
_LIBSVM_LINE = re.compile(rb"%b(\s+qid:\d+)?(\s+\d+:%b)*\s*" % (_NUMBER, _NUMBER))


def opened(file: Path) -> tuple[Content, Format]:
    """Return a file's unpacked content and its format. Raises InputError for other formats."""
    content, kind = unpacked(file)
    return content, kind or _format(_start(content))


def _start(content: Content) -> bytes:
    return content.read(_START_BYTES).removeprefix(b"\xef\xbb\xbf")


def unpacked(file: Path) -> tuple[Content, Format | None]:
    """Return a file's unpacked content, and its format if that is itself a zip (xlsx or npz)."""
    if file.is_file():
        content = Content(lambda: file.open("rb"), file.stat().st_size)
    else:
        content = Content.of(file.read_bytes())  # A pipe can be read only once.
    for _ in range(_MOST_LAYERS + 1):
        start = _start(content)
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            inner = _unzipped(content)
            if isinstance(inner, Format):
                return content, inner
            content = inner
        elif compression := _matching(_COMPRESSED, start):
            with content.open() as stream:
                content = _unpacked(compression[0], partial(compression[1], stream))
        else:
            return content, None
    raise InputError("it is an archive within archives: unpack it")


def _matching(signatures: dict[bytes, _Meaning], start: bytes) -> _Meaning | None:
    """Return the entry for the first signature that the bytes start with, or None."""
    return next((v for mark, v in signatures.items() if re.match(mark, start, re.DOTALL)), None)


def _format(start: bytes) -> Format:
    if readable_format := _matching(_READ, start):
        return readable_format
    if advice := _matching(_NEEDS_A_STEP, start):
        raise InputError(f"it is {advice}")
    if name := _matching(_NOT_READ, start):
        raise InputError(f"it is {name}, not a CSV or another format that is read: {_EXPORT}")
    return Format.LIBSVM if _is_libsvm(start) else Format.TEXT


def _is_libsvm(start: bytes) -> bool:
    """Return whether each line is a label and pairs such as 3:0.5, which are not all times."""
    whole = start if len(start) < _START_BYTES - 3 else start.rpartition(b" ")[0]
    lines = list(filter(None, (line.partition(b"#")[0].strip() for line in whole.splitlines())))
    pairs = [word for line in lines for word in line.split()[1:]]
    times = all(re.fullmatch(rb"[012]?\d:[0-5]\d", pair) for pair in pairs)
    return not times and all(map(_LIBSVM_LINE.fullmatch, lines))


def _unpacked(kind: str, opener: Callable[[], IO[bytes] | io.BufferedIOBase]) -> Content:
    """Read a decompressing stream into memory, for as long as there is memory for it."""
    unpacked = io.BytesIO()
    try:
        with opener() as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                limits.require_memory(unpacked.tell() + len(chunk), "its content", "Unpack it")
                unpacked.write(chunk)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"it is a damaged {kind} file, or is cut short ({error})") from None
    except RuntimeError as error:  # It has a password, or a rare kind of compression.
        raise InputError(f"it is a {kind} file that cannot be opened ({error}): unzip it") from None
    return Content.of(unpacked.getvalue())


def _unzipped(content: Content) -> Content | Format:
    """Return the only file in a zip archive, or the format if the archive is xlsx or npz."""
    try:
        with content.open() as stream, zipfile.ZipFile(stream) as archive:
            names = [name for name in archive.namelist() if not _is_clutter(name)]
            for member, name in _NOT_READ_IN_A_ZIP.items():
                if member in names:
                    raise InputError(f"it is {name}, which is not read: {_EXPORT}")
            if "[Content_Types].xml" in names:
                return Format.WORKBOOK
            if len(names) == 1:
                return _unpacked("zip", partial(archive.open, names[0]))
    except (zipfile.BadZipFile, NotImplementedError) as error:
        raise InputError(f"it is a damaged zip archive or xlsx workbook ({error})") from None
    if names and all(name.endswith(".npy") for name in names):
        return Format.NPZ
    raise InputError(
        f"it is a zip archive of {listing(names) or 'nothing'}: unzip it, and give one"
    )


def _is_clutter(name: str) -> bool:
    """Return whether a member of a zip archive is a folder, or a file that macOS adds."""
    return name.endswith(("/", ".DS_Store")) or name.startswith("__MACOSX/")
