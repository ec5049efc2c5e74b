"""The envelope of a saved fit or path: its format, version and checksum."""

import hashlib
import json
import os
import pathlib
from typing import Any

from ..errors import InputError
from ..results import Fit, Path
from . import atomic, documents

FORMAT, VERSION = "penalized", 1


def _compact(value: Any, sort: bool = False) -> bytes:
    return json.dumps(value, separators=(",", ":"), allow_nan=False, sort_keys=sort).encode()


def _checksum(content: Any) -> str:
    """Of the values and not of the bytes, so that re-indenting a file does it no harm."""
    return hashlib.sha256(_compact(content, sort=True)).hexdigest()


def save(result: Fit | Path, file: str | os.PathLike[str]) -> None:
    if isinstance(result, Fit):
        kind, content = "fit", documents.write_fit(result)
    else:
        kind, content = "path", documents.write_path(result)
    envelope = {"format": FORMAT, "version": VERSION, "kind": kind, "sha256": _checksum(content)}
    atomic.write_bytes(file, _compact({**envelope, "content": content}) + b"\n")


def load(file: str | os.PathLike[str]) -> Fit | Path:
    """Read what `Fit.save` or `Path.save` wrote. Nothing in the file is run as code.

    The training data are not saved. So a loaded grid cannot solve between its values, and between
    the knots of a loaded exact path `objective` is NaN. A method that held your own functions comes
    back as its description, and cannot be solved again.

    Raises
    ------
    InputError : if the file is damaged, is of another kind, or needs a newer release.
    """
    envelope = _envelope(file)
    try:
        if _checksum(envelope["content"]) != envelope["sha256"]:
            raise ValueError("its content does not match its checksum")
        readers = {"fit": documents.read_fit, "path": documents.read_path}
        result: Any = readers[envelope["kind"]](envelope["content"])
    except documents.UnknownMethod as error:
        raise InputError(f"{file} uses {error}, which this release lacks: upgrade it") from None
    except KeyError as error:
        raise InputError(f"{file} is damaged: the entry {error} is missing or unknown") from None
    except (ValueError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{file} is damaged: {error}") from None
    return result


def _envelope(file: str | os.PathLike[str]) -> dict[str, Any]:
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
