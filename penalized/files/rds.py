"""Parse the file that R's saveRDS writes, as described in R Internals, "Serialization Formats".

Everything is read as data. A call stays a tree of names and values, and the body of a function is
skipped, so no R code is run. The rdata package cannot serve, because it stops at the environments
and the byte code that a family object or a call made by do.call holds.
"""

import bz2
import codecs
import gzip
import lzma
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal

import numpy as np

from ..errors import InputError

#: R writes the missing integer, or logical, as this.
_NA_INTEGER = -(2**31)
#: A range such as 1:n takes a few bytes in a file whatever its length, so the length is capped.
_LONGEST_RANGE = 10**8
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_IS_LATIN1 = 1 << 14
_IS_UTF8 = 1 << 15


class _Type(IntEnum):
    """The codes of R's SEXP types, and of the pseudo-types that occur only in files."""

    SYMBOL, PAIRLIST, CLOSURE, ENVIRONMENT, PROMISE, CALL, SPECIAL, BUILTIN, STRING = range(1, 10)
    LOGICAL = 10
    INTEGER = 13
    REAL = 14
    COMPLEX = 15
    STRINGS = 16
    DOTS = 17
    LIST, EXPRESSIONS, BYTE_CODE, POINTER, WEAK_REFERENCE, RAW, S4 = range(19, 26)
    ALTREP, PAIRLIST_WITH_ATTRIBUTES, CALL_WITH_ATTRIBUTES, BASE_ENVIRONMENT = range(238, 242)
    EMPTY_ENVIRONMENT, SHARED_USE, SHARED_DEFINITION = range(242, 245)
    PERSISTENT, PACKAGE, NAMESPACE, BASE_NAMESPACE, MISSING_ARGUMENT = range(247, 252)
    UNBOUND, GLOBAL_ENVIRONMENT, NULL, REFERENCE = range(252, 256)


_CHAINS = _Type.PAIRLIST, _Type.CALL, _Type.DOTS


@dataclass(eq=False)
class RObject:
    """A value of R. NULL is None, and is not one of these.

    `values` is a float array for "numbers", and a list of text for "strings" and a "symbol". For
    the other kinds it is a list of objects: the function and arguments of a "call", the members of
    a "list", or the variables that an "environment" or a "function" can see.
    """

    kind: Literal[
        "numbers", "strings", "symbol", "call", "list", "environment", "function", "other"
    ]
    values: Any = ()
    #: The name of each member of a list or a call, which is "" where it has none.
    names: list[str] = field(default_factory=list)
    attributes: dict[str, "RObject | None"] = field(default_factory=dict)

    def get(self, name: str) -> "RObject | None":
        """Return the member of this name, or None."""
        has_members = self.kind not in ("numbers", "strings")
        return self.values[self.names.index(name)] if has_members and name in self.names else None

    @property
    def classes(self) -> list[str]:
        """The names in its class attribute."""
        classes = self.attributes.get("class")
        return list(classes.values) if classes else []


def parse_rds(raw: bytes) -> RObject | None:
    """Return the object in the bytes of an .rds file. Raises InputError for anything else.

    What save() writes has one more line at its start, and is read as a named list of its objects.
    """
    try:
        raw = _decompressed(raw)
        if raw.startswith((b"RDX", b"RDA", b"RDB")):
            raw = raw.partition(b"\n")[2]
        if raw[:1] not in (b"X", b"B", b"A") or raw[1:2] not in (b"\n", b"\r"):
            raise ValueError("it does not start as one")
        stream = _Text(raw) if raw[:1] == b"A" else _Binary(raw)
        version, _writer, _oldest_reader = (stream.integer() for _ in range(3))
        if version not in (2, 3):
            raise ValueError(f"its format has version {version}, and only 2 and 3 are known")
        encoding = stream.bytes(stream.integer()).decode() if version == 3 else "utf-8"
        return _Parser(stream, encoding).item()
    except _DAMAGE as error:
        raise InputError(f"it is not an .rds file that can be read ({error})") from None


_DAMAGE = (
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError),
    *(EOFError, OSError, struct.error, zlib.error, lzma.LZMAError),
)


def _decompressed(raw: bytes) -> bytes:
    if raw.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow

        return pyarrow.input_stream(pyarrow.py_buffer(raw), compression="zstd").read()
    formats: dict[bytes, Callable[[bytes], bytes]] = {
        b"\x1f\x8b": gzip.decompress,
        b"BZ": bz2.decompress,
        b"\xfd7": lzma.decompress,
    }
    return formats.get(raw[:2], bytes)(raw)


class _Binary:
    """The numbers and text of a binary file. "X" marks big-endian XDR, and "B" the native order."""

    def __init__(self, raw: bytes) -> None:
        self.raw = raw
        self.place = 2
        self.order = ">" if raw[:1] == b"X" else "="

    def bytes(self, count: int) -> bytes:
        if not 0 <= count <= len(self.raw) - self.place:
            raise EOFError("it ends too soon")
        self.place += count
        return self.raw[self.place - count : self.place]

    def integer(self) -> int:
        return struct.unpack(f"{self.order}i", self.bytes(4))[0]

    def numbers(self, count: int, are_whole: bool) -> np.ndarray:
        dtype = np.dtype(self.order + ("i4" if are_whole else "f8"))
        return np.frombuffer(self.bytes(count * dtype.itemsize), dtype).astype(float)

    def skip_raw(self, count: int) -> None:
        self.bytes(count)


class _Text:
    """The same for ascii=TRUE, which writes each number or string on a line."""

    def __init__(self, raw: bytes) -> None:
        self.lines = iter(raw.splitlines()[1:])

    def _line(self) -> bytes:
        if (line := next(self.lines, None)) is None:
            raise EOFError("it ends too soon")
        return line

    def bytes(self, count: int) -> bytes:
        return self._line().replace(b"\\?", b"?").decode("unicode_escape").encode("latin-1")

    def integer(self) -> int:
        return int(self._line())

    def numbers(self, count: int, are_whole: bool) -> np.ndarray:
        words = (self._line().decode().replace("NA", "nan") for _ in range(count))
        return np.array([float.fromhex(word) if "x" in word else float(word) for word in words])

    def skip_raw(self, count: int) -> None:
        for _ in range(count):
            self._line()


class _Parser:
    """Reads one item after another. Each starts with flags, whose lowest byte is its type."""

    def __init__(self, stream: _Binary | _Text, encoding: str) -> None:
        self.stream = stream
        try:
            #: The writer's own encoding, which is that of any string that is not marked.
            self.encoding = codecs.lookup(encoding).name
        except LookupError:
            self.encoding = "utf-8"
        if self.encoding == "ascii":  # In the C locale, R passes a file's UTF-8 on unmarked.
            self.encoding = "utf-8"
        #: Symbols and environments are written once, and after that by their place in this list.
        self.seen: list[RObject] = []

    def item(self, flags: int | None = None) -> RObject | None:
        """Return the next item. Its `flags` are given if they have been read already."""
        flags = self.stream.integer() if flags is None else flags
        kind = _Type(flags & 0xFF)
        if kind == _Type.NULL:
            return None
        if kind == _Type.REFERENCE:
            return self.seen[(flags >> 8 or self.stream.integer()) - 1]
        if kind in _CHAINS:
            return self._chain(flags)
        if kind in (_Type.CLOSURE, _Type.PROMISE):
            return self._closure(flags)
        if kind == _Type.ALTREP:
            return self._alternative_representation()
        if kind in (_Type.SYMBOL, _Type.ENVIRONMENT) or kind > _Type.ALTREP:
            return self._shared(kind)
        value = self._vector(kind, flags)
        return self._with(value, self.item()) if flags & _HAS_ATTRIBUTES else value

    @staticmethod
    def _with(value: RObject, attributes: RObject | None) -> RObject:
        """Return the value with these attributes, among which may be its members' names."""
        if attributes is not None:
            value.attributes = dict(zip(attributes.names, attributes.values, strict=True))
        if (names := value.attributes.get("names")) and len(names.values) == len(value.values):
            value.names = list(names.values)
        return value

    def _length(self) -> int:
        length = self.stream.integer()
        if length == -1:  # A long vector has its length in two halves.
            length = self.stream.integer() << 32 | self.stream.integer() & 0xFFFFFFFF
        return length

    def _string(self, flags: int) -> str:
        if (length := self.stream.integer()) == -1:
            return "NA"
        encoding = "utf-8" if flags & _IS_UTF8 else self.encoding
        encoding = "latin-1" if flags & _IS_LATIN1 else encoding
        return self.stream.bytes(length).decode(encoding, "replace")

    def _strings(self) -> list[str]:
        return [self._string(self.stream.integer()) for _ in range(self._length())]

    def _vector(self, kind: _Type, flags: int) -> RObject:
        """Read an item whose attributes, if it has any, come after it."""
        if kind in (_Type.LOGICAL, _Type.INTEGER, _Type.REAL):
            values = self.stream.numbers(self._length(), are_whole=kind != _Type.REAL)
            if kind != _Type.REAL:
                values[values == _NA_INTEGER] = np.nan
            return RObject("numbers", values)
        if kind == _Type.STRINGS:
            return RObject("strings", self._strings())
        if kind in (_Type.LIST, _Type.EXPRESSIONS):
            return RObject("list", [self.item() for _ in range(self._length())])
        other = RObject("other")
        if kind in (_Type.SPECIAL, _Type.BUILTIN, _Type.STRING):
            self._string(flags)
        elif kind == _Type.COMPLEX:
            self.stream.numbers(2 * self._length(), are_whole=False)
        elif kind == _Type.RAW:
            self.stream.skip_raw(self._length())
        elif kind == _Type.BYTE_CODE:
            self.stream.integer()  # Skip the number of shared calls.
            self._skip_byte_code()
        elif kind in (_Type.POINTER, _Type.WEAK_REFERENCE):
            self.seen.append(other)
            for _ in range(2 * (kind == _Type.POINTER)):
                self.item()
        return other

    def _chain(self, flags: int) -> RObject:
        """Read a linked list, each cell of which has attributes, a name, a value and the rest."""
        chain = RObject("call" if flags & 0xFF == _Type.CALL else "list", [])
        while flags & 0xFF in _CHAINS:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else None
            chain.names.append(tag.values[0] if tag and tag.kind == "symbol" else "")
            chain.values.append(self.item())
            flags = self.stream.integer()
        if (last := self.item(flags)) is not None:
            chain.names.append("")
            chain.values.append(last)
        return chain

    def _closure(self, flags: int) -> RObject | None:
        """Read a function, of which only the environment is kept, or the value of a promise."""
        if flags & _HAS_ATTRIBUTES:
            self.item()
        environment = self.item() if flags & _HAS_TAG else None
        first, _code = self.item(), self.item()
        if flags & 0xFF == _Type.PROMISE:
            return first
        if environment is None:
            return RObject("function")
        return RObject("function", environment.values, environment.names)

    def _shared(self, kind: _Type) -> RObject:
        """Read a symbol or an environment, which later items may refer to, or a constant."""
        if kind == _Type.SYMBOL:
            self.seen.append(RObject("symbol", [self._string(self.stream.integer())]))
            return self.seen[-1]
        if kind in (_Type.NAMESPACE, _Type.PACKAGE, _Type.PERSISTENT):
            self.stream.integer()
            self._strings()
            self.seen.append(RObject("other"))
            return self.seen[-1]
        if kind != _Type.ENVIRONMENT:
            return RObject("other")
        self.stream.integer()  # Skip the flag that says whether the environment is locked.
        environment = RObject("environment", [])
        self.seen.append(environment)
        _parent, frame, hash_table, _attributes = (self.item() for _ in range(4))
        for chain in filter(None, [frame, *(hash_table.values if hash_table else ())]):
            environment.names += chain.names
            environment.values += chain.values
        return environment

    def _alternative_representation(self) -> RObject:
        """Read one of the compact vectors of R 3.5 and later ("ALTREP")."""
        description: Any = self.item()
        state: Any = self.item()
        name = description.values[0].values[0]
        if name in ("compact_intseq", "compact_realseq"):
            length, start, step = state.values
            if length > _LONGEST_RANGE:
                raise ValueError(f"it holds a range of {length:g} numbers")
            value = RObject("numbers", start + step * np.arange(length))
        elif name.startswith("wrap_"):
            value = RObject(state.values[0].kind, state.values[0].values)
        elif name == "deferred_string":
            value = RObject("strings", [f"{number:.15g}" for number in state.values[0].values])
        else:
            value = RObject("other")
        return self._with(value, self.item())

    def _skip_byte_code(self) -> None:
        """Pass over compiled code: its instructions, and then its constants."""
        self.item()
        for _ in range(self.stream.integer()):
            if (kind := self.stream.integer()) == _Type.BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        """Pass over a constant of compiled code, in which calls have a format of their own."""
        with_attributes = _Type.CALL_WITH_ATTRIBUTES, _Type.PAIRLIST_WITH_ATTRIBUTES
        while kind in (_Type.CALL, _Type.PAIRLIST, _Type.SHARED_DEFINITION, *with_attributes):
            if kind == _Type.SHARED_DEFINITION:
                _place, kind = self.stream.integer(), self.stream.integer()
            if kind in with_attributes:
                self.item()
            self.item()  # Skip the cell's name.
            self._skip_constant(self.stream.integer())
            kind = self.stream.integer()
        if kind == _Type.SHARED_USE:
            self.stream.integer()
        else:
            self.item()
