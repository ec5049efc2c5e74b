"""Plain text for a terminal: tables, and notes and errors of one line in the command's terms."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer
from rich.cells import cell_len

UNUSABLE = 2
_KEYWORDS = [
    (r"\bGive sigma\b", "Give --noise-level"),
    (r"\bone_se=True", "--one-se"),
    (r"\bby='(\w+)'", r"--rule \1"),
    (r"\b(between|intercept|standardize)=False", r"--no-\1"),
    (r"\b(between|intercept|standardize)=True", r"--\1"),
    (r"""\b(convention|family|solver|ties)=["'](\w+)["']""", r"--\1 \2"),
    (r"\b(give|leave|with) (lam|bound|groups|stratum)\b(?![_=]| =)", r"\1 --\2"),
    (r"(?<!')\blam_min\b", "--lam-min"),
    (r"(?<!')\bmax_knots\b", "--max-knots"),
    (r"(?<!')\btime_limit\b", "--time-limit"),
    (r"(?<!')\bsample_weight\b", "--sample-weight"),
]


def as_flags(message: str) -> str:
    """The library's advice names keywords, which here are flags."""
    for pattern, flag in _KEYWORDS:
        message = re.sub(pattern, flag, message)
    return message


def printable(text: str) -> str:
    """Without the control characters by which a name in a file could steer the terminal."""
    return re.sub("[\0-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


def note(message: str) -> None:
    from .. import progress

    with progress.hidden():
        typer.echo(f"Note: {printable(message)}", err=True)


@contextmanager
def one_line_errors() -> Iterator[None]:
    """Even an unforeseen error exits with 2, since 1 would call a path wrong."""
    try:
        with warnings.catch_warnings():
            # They warn of styles and of R's classes, which are not read. Only a command may filter.
            warnings.filterwarnings("ignore", module=r"(openpyxl|rdata)\b")
            warnings.showwarning = lambda message, *where, **more: note(str(message))
            yield
    except BrokenPipeError:
        raise  # as in `| head`, which typer ends quietly
    except Exception as error:
        typer.echo(f"Error: {printable(' '.join(_explain(error).splitlines()))}", err=True)
        raise typer.Exit(UNUSABLE) from None


def _explain(error: Exception) -> str:
    from ..calls import uncertified
    from ..errors import InputError, SolveError

    if isinstance(error, SolveError):
        message = str(error)
        # The message may already name the failed attempts, or be the reason for the last one.
        is_told = any(str(one) in message or one.reason == message for one in error.attempts)
        return as_flags(message if is_told else message.rstrip(".") + uncertified(error.attempts))
    if isinstance(error, InputError):
        return as_flags(str(error))
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return "there is not enough memory for this problem"
    return f"{type(error).__name__}: {error}"


def aligned(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Numbers to the right and words to the left. Nothing is cut."""
    lines = [
        [f"{x:.6g}" if isinstance(x, float) else str(x) for x in row] for row in (header, *rows)
    ]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    numeric = [not isinstance(cell, str) for cell in (rows or [header])[0]]
    lines.insert(1, ["-" * min(width, 30) for width in widths])

    def padded(cell: str, width: int, right: bool) -> str:
        gap = " " * (width - cell_len(cell))
        return gap + cell if right else cell + gap

    return "\n".join("  ".join(map(padded, line, widths, numeric)).rstrip() for line in lines)
