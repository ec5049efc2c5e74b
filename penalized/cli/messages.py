"""Plain text for a terminal: tables, and one-line notes and errors that name flags."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import typer
from rich.cells import cell_len

#: The exit status for unusable input, or when no answer could be certified.
UNUSABLE = 2
#: Patterns for the library's keyword arguments, and the flags that replace them in messages.
_KEYWORDS = [
    (r"\bGive sigma\b", "Give --noise-level"),
    (r"\bone_se=True", "--one-se"),
    (r"\bevent(=| (?=needs ))", "--event-class "),
    (r"\bfamily=Cox\('(\w+)'\)", r"--ties \1"),
    (r"\bclass_weight\b", "--class-weight"),
    (r"\bPass (offset|exposure)=", r"Pass --\1"),
    (r"\bby='(\w+)'", r"--rule \1"),
    (r"\b(between|intercept|standardize)=False", r"--no-\1"),
    (r"\b(between|intercept|standardize)=True", r"--\1"),
    (r"""\b(convention|family|solver|ties)=["'](\w+)["']""", r"--\1 \2"),
    (r"\b(give|leave|with) (lam|bound|groups|stratum)\b(?![_=]| =)", r"\1 --\2"),
    (r"(?<!')\blam_min\b", "--lam-min"),
    (r"(?<!')\bmax_knots\b", "--max-knots"),
    (r"(?<!')\btime_limit\b", "--time-limit"),
    (r"(?<!')(?<!argument )\bsample_weight\b", "--sample-weight"),
    (r"\brow_data=\{'(\w+)': \.\.\.\}", r"--row-data \1"),
]


def as_flags(message: str) -> str:
    """Return the message with the library's keyword arguments rewritten as flags."""
    for pattern, flag in _KEYWORDS:
        message = re.sub(pattern, flag, message)
    return message


def printable(text: str) -> str:
    """Replace control characters, with which a name in a file could take over the terminal."""
    return re.sub("[\0-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


def note(message: str) -> None:
    """Print a note on stderr."""
    from .. import progress

    with progress.hidden():
        typer.echo(f"Note: {printable(message)}", err=True)


@contextmanager
def one_line_errors() -> Iterator[None]:
    """Print warnings as notes, and any error as one line, after which the command exits with 2.

    That holds for unforeseen errors too. Python's own status, 1, would mean that a path is wrong.
    """
    try:
        with warnings.catch_warnings():
            # This reader warns about cell styles, which we do not use. A library
            # must not change the process's filters, so it is done here.
            warnings.filterwarnings("ignore", module=r"openpyxl\b")
            warnings.showwarning = lambda message, *where, **more: note(as_flags(str(message)))
            yield
    except BrokenPipeError:
        raise  # A reader such as `head` has closed the pipe, and typer then exits quietly.
    except Exception as error:
        typer.echo(f"Error: {printable(' '.join(_explain(error).splitlines()))}", err=True)
        raise typer.Exit(UNUSABLE) from None


def _explain(error: Exception) -> str:
    """Return the text of an error. A SolveError also names the last attempts that failed."""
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


def aligned(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Return a table as text, with numbers aligned right and words left. No cell is shortened."""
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
