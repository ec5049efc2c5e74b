"""Write and read the envelope around a saved result: its format, version, kind and checksum."""

import hashlib
import json
import pathlib
from collections.abc import Callable, Mapping
from typing import TypeVar

from ..arguments import File
from ..errors import InputError
from . import writing
from .documents import Document, Json, NotDefinedHere

_Result = TypeVar("_Result")
FORMAT = "penalized"
VERSION = 2
_FAMILIES_OF_VERSION_1 = "gaussian", "binomial", "poisson"


def _compact(value: Json, sort: bool = False) -> bytes:
    return json.dumps(value, separators=(",", ":"), allow_nan=False, sort_keys=sort).encode()


def _checksum(content: Json) -> str:
    """Return the SHA-256 of the values, not of the bytes, so that it survives re-indenting."""
    return hashlib.sha256(_compact(content, sort=True)).hexdigest()


def _version(content: Document) -> int:
    """Return the lowest version that holds this content, so that older releases can read it."""
    is_vector = "responses" not in content.get("columns", ())
    return 1 if is_vector and content.get("family", "gaussian") in _FAMILIES_OF_VERSION_1 else 2


def save(kind: str, content: Document, file: File) -> None:
    """Write a result of some `kind`, such as "fit", in its envelope, whole or not at all."""
    version = _version(content)
    envelope = {"format": FORMAT, "version": version, "kind": kind, "sha256": _checksum(content)}
    writing.write_bytes(file, _compact({**envelope, "content": content}) + b"\n")


def load(file: File, readers: Mapping[str, Callable[[Document], _Result]]) -> _Result:
    """Check a file, and return what the reader for its kind makes of its content."""
    envelope = _envelope(file)
    try:
        if _checksum(envelope["content"]) != envelope["sha256"]:
            raise ValueError("its content does not match its checksum")
        return readers[envelope["kind"]](envelope["content"])
    except NotDefinedHere as error:
        raise InputError(f"{file} uses {error}") from None
    except KeyError as error:
        raise InputError(f"{file} is damaged: the entry {error} is missing or unknown") from None
    except (ValueError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{file} is damaged: {error}") from None


def _envelope(file: File) -> Document:
    """Return the parsed file. Raises InputError unless it is ours and of a known version."""
    raw = pathlib.Path(file).read_bytes()
    try:
        envelope = json.loads(raw)
    except (ValueError, RecursionError):
        if not raw or b'"format"' in raw[:40]:
            raise InputError(f"{file} is damaged: it is cut short, or is not valid JSON") from None
        envelope = None
    if not isinstance(envelope, dict) or envelope.get("format") != FORMAT:
        raise InputError(f"{file} is not a fit or a path saved by penalized")
    version = envelope.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"{file} is damaged: its version is {version!r}")
    if version > VERSION:
        raise InputError(
            f"{file} has format version {version}, and this release reads up to {VERSION}: "
            "upgrade penalized"
        )
    return envelope
