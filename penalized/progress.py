"""Show one line of progress for long work, in a terminal or a notebook but never in a pipe.

A background thread draws the line, so the work need not report anything. The environment variable
PENALIZED_PROGRESS=0 turns it off.
"""

import contextlib
import os
import re
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol, TextIO

from penalized_solvers.jit import compiling

#: The seconds before the line first appears, and between two drawings of it.
_DELAY, _INTERVAL = 2.0, 0.2
_BAR_WIDTH = 20


@dataclass(eq=False)
class Task:
    """A stretch of work. If it has a `total`, it is shown with a bar that `advance` moves."""

    description: str
    total: float | None = None
    done: float = 0
    started: float = field(default_factory=time.monotonic)

    def advance(self, amount: float = 1) -> None:
        self.done += amount

    def __str__(self) -> str:
        if not self.total:
            return self.description
        fraction = min(self.done / self.total, 1.0)
        return (
            f"{self.description} [{'#' * int(fraction * _BAR_WIDTH):-<{_BAR_WIDTH}}] {fraction:.0%}"
        )


class _Display(Protocol):
    def show(self, line: str) -> None:
        """Replace the line. An empty one removes it."""


class _Terminal:
    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self.width = 0

    def show(self, line: str) -> None:
        line = re.sub("[\0-\x1f\x7f-\x9f]", "?", line)[: shutil.get_terminal_size().columns - 1]
        with contextlib.suppress(OSError, ValueError):  # The terminal may have been closed.
            self.stream.write(f"\r{line:<{self.width}}\r")
            self.stream.flush()
        self.width = len(line)


class _Notebook:
    def __init__(self) -> None:
        self.handle: Any = None

    def show(self, line: str) -> None:
        from IPython.display import display

        content = {"text/plain": line}
        if self.handle is None:
            self.handle = display(content, raw=True, display_id=True)
        else:
            self.handle.update(content, raw=True)


def _display() -> _Display | None:
    """Return where to draw, or None. A worker process leaves the terminal to its parent."""
    processes = sys.modules.get("multiprocessing")
    ipython = sys.modules.get("IPython")
    if os.environ.get("PENALIZED_PROGRESS") == "0" or (processes and processes.parent_process()):
        return None
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _Notebook()
    try:
        return _Terminal(sys.stderr) if sys.stderr.isatty() else None
    except (AttributeError, ValueError):  # There is no stream, or it is closed.
        return None


class _Monitor:
    """The running tasks of all threads, oldest first. Its thread draws them while there are any."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = threading.RLock()
        self.tasks: list[Task] = []
        self.display: _Display | None = None
        self.watched = self.drawn = False

    def add(self, task: Task) -> None:
        with self.lock:
            if not self.tasks:
                self.display = _display()
            self.tasks.append(task)
            # In a notebook even a wiped line leaves an output behind, so there a bar waits too.
            if task.total and isinstance(self.display, _Terminal) and not self.drawn:
                self._draw(self.display)
            if self.display and not self.watched:
                threading.Thread(target=self._watch, name="progress", daemon=True).start()
                self.watched = True

    def remove(self, task: Task) -> None:
        with self.lock:
            self.tasks = [other for other in self.tasks if other is not task]
            if not self.tasks:
                self.wipe()

    def wipe(self) -> None:
        if self.display and self.drawn:
            self.display.show("")
        self.drawn = False

    def _watch(self) -> None:
        while True:
            time.sleep(_INTERVAL)
            with self.lock:
                if not (self.tasks and self.display):
                    self.watched = False
                    return
                if self.drawn or time.monotonic() - self.tasks[0].started >= _DELAY:
                    self._draw(self.display)

    def _draw(self, display: _Display) -> None:
        self.drawn = True
        display.show(_line(self.tasks))


def _line(tasks: list[Task]) -> str:
    """Return the text to show: the outermost bar or task, then the innermost slow task."""
    now = time.monotonic()
    main = next((task for task in tasks if task.total), tasks[0])
    inner = [task for task in tasks[tasks.index(main) :] if now - task.started > _DELAY / 4]
    parts = dict.fromkeys(map(str, [main, *inner[-1:]]))
    return f"{now - tasks[0].started:.0f} s  {': '.join(parts)}"


_monitor = _Monitor()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_monitor.reset)


@contextlib.contextmanager
def task(description: str, total: float | None = None) -> Iterator[Task]:
    """Mark a stretch of work, as a `with` block or as a decorator. Tasks may nest."""
    current = Task(description, total)
    try:
        _monitor.add(current)
        yield current
    finally:
        _monitor.remove(current)


@contextlib.contextmanager
def hidden() -> Iterator[None]:
    """Take the line away while something else is printed."""
    with _monitor.lock:
        _monitor.wipe()
        yield


compiling.announce = task
