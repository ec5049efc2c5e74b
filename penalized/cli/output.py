"""Send a result to the terminal and to files."""

import dataclasses
import io
import json
import math
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import typer

from .. import progress
from ..check import Report
from ..data import Features
from ..errors import InputError
from ..files import writing
from ..files.documents import Document, Json
from .messages import as_flags, printable
from .options import TableOutput

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


@dataclass(frozen=True)
class Views:
    """The ways to present one result. Each is a function, which is called only if it is needed."""

    text: Callable[[], str]
    json: Callable[[], Document]
    table: Callable[[], tuple[Sequence[str], writing.TableRows]]
    draw: Callable[["Axes"], object] | None = None
    save: Callable[[Path], None] | None = None


@dataclass(frozen=True)
class Destination:
    """Where a result goes: stdout in some format, and any files for a table, plot or result."""

    out: TableOutput
    plot: Path | None = None
    save: Path | None = None

    def check(self, inputs: Sequence[str | Path]) -> None:
        """Refuse files that cannot be written or that are inputs, before any long computation."""
        if self.out.json and self.out.csv:
            raise InputError("give --json or --csv, but not both")
        targets = [
            ("--output", self.out.output, writing.SUFFIXES),
            ("--plot", self.plot, _PICTURES),
            ("--save", self.save, ()),
        ]
        taken = {os.path.realpath(file) for file in inputs}
        for flag, file, suffixes in targets:
            if file is None:
                continue
            if suffixes and file.suffix.lower() not in suffixes:
                raise InputError(f"{flag} must end in one of {', '.join(suffixes)}, unlike {file}")
            if not file.parent.is_dir():
                raise InputError(f"{flag}: there is no folder {file.parent}")
            if os.path.realpath(file) in taken:
                raise InputError(f"{flag} would overwrite {file}, which this command also uses")
            taken.add(os.path.realpath(file))

    def send(self, views: Views) -> None:
        """Write the files and then print, so that a command that fails has printed no result."""
        with progress.task("Writing"):
            if self.save and views.save:
                views.save(self.save)
            if self.out.output:
                writing.write_table(self.out.output, *views.table())
            if self.plot and views.draw:
                _write_picture(self.plot, views.draw)
            shown = self._shown(views)
        typer.echo(shown, nl=not self.out.csv)

    def _shown(self, views: Views) -> str | bytes:
        """Return what goes to stdout: JSON, CSV, or text that the terminal can encode."""
        if self.out.json:
            return json.dumps(_for_json(views.json()), indent=2, allow_nan=False)
        if self.out.csv:
            return writing.as_csv(*views.table()).encode()
        encoding = sys.stdout.encoding or "utf-8"
        return printable(views.text()).encode(encoding, "replace").decode(encoding)


def _write_picture(file: Path, draw: Callable[["Axes"], object]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5), layout="constrained")
    stream = io.BytesIO()
    draw(figure.subplots())
    figure.savefig(stream, format=file.suffix[1:].lower(), dpi=130)
    writing.write_bytes(file, stream.getvalue())


def _for_json(value: object) -> Json:
    """Return the value in plain Python types, with None for NaN and infinity, which JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def report_json(report: Report) -> Document:
    """Return a report as a JSON object, with flags in its notes in place of keywords."""
    notes = list(map(as_flags, report.notes))
    return {"ok": report.ok, **dataclasses.asdict(report), "notes": notes}


def responses_json(features: Features) -> Document:
    """Return the labels of the responses or classes, if the coefficients are a matrix."""
    return {} if features.responses is None else {"responses": features.responses}


def report_text(report: Report) -> str:
    """Return a report as text, with flags in its notes in place of keywords."""
    return repr(report._with_notes(tuple(map(as_flags, report.notes))))
