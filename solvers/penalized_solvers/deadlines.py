"""Two clocks that can stop an algorithm: the caller's time limit, and the budget of one attempt.

An algorithm calls `check` once in each iteration, and need not know which clocks are running.
Both belong to the calling thread.
"""

import contextlib
import math
import time
from collections.abc import Iterator
from contextvars import ContextVar


class OutOfTime(Exception):
    """The time limit that `within` set has passed."""


class OutOfBudget(Exception):
    """The time that a `TimeBudget` allows has been spent. Only the solve loop catches this."""


_deadline = ContextVar("deadline", default=math.inf)
_budgets: ContextVar[tuple["TimeBudget", ...]] = ContextVar("budgets", default=())


@contextlib.contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """Make `check` raise OutOfTime after so many seconds. None sets no limit.

    A limit that is already in force still holds if it ends sooner.
    """
    end = math.inf if seconds is None else time.monotonic() + seconds
    token = _deadline.set(min(end, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


@contextlib.contextmanager
def extended(seconds: float) -> Iterator[None]:
    """Move the time limit to at least so many seconds from now, to finish with what was found."""
    token = _deadline.set(max(time.monotonic() + seconds, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


class TimeBudget:
    """A `with` block in which `check` raises OutOfBudget after so many seconds of work.

    The seconds must have passed both on the wall clock and on the processor's. So neither a busy
    machine nor a BLAS with many threads spends the budget faster. Blocks may be nested.
    """

    def __init__(self, seconds: float) -> None:
        self.wall_end = time.monotonic() + seconds
        self.processor_end = time.process_time() + seconds

    def __enter__(self) -> "TimeBudget":
        self._token = _budgets.set((*_budgets.get(), self))
        return self

    def __exit__(self, *_: object) -> None:
        _budgets.reset(self._token)

    @property
    def is_overdue(self) -> bool:
        """Whether the seconds have passed on the wall clock, which other packages' solvers obey."""
        return time.monotonic() >= self.wall_end

    def seconds_left(self) -> float:
        return max(self.wall_end - time.monotonic(), self.processor_end - time.process_time())


@contextlib.contextmanager
def uncounted() -> Iterator[None]:
    """Charge the block to no budget. It is for work that is done only once, such as compiling."""
    wall, processor = time.monotonic(), time.process_time()
    left = [(one, one.wall_end - wall, one.processor_end - processor) for one in _budgets.get()]
    try:
        yield
    finally:
        for budget, wall_left, processor_left in left:
            budget.wall_end = time.monotonic() + wall_left
            budget.processor_end = time.process_time() + processor_left


def check() -> None:
    """Raise OutOfTime if the time limit has passed, or OutOfBudget if a budget is spent."""
    now = time.monotonic()
    if now >= _deadline.get():
        raise OutOfTime
    for budget in _budgets.get():
        if now >= budget.wall_end and budget.seconds_left() <= 0:
            raise OutOfBudget


def seconds_left() -> float:
    """Return the seconds until `check` will raise, for a solver that takes its own time limit."""
    check()
    left = [_deadline.get() - time.monotonic(), *(one.seconds_left() for one in _budgets.get())]
    # Solvers refuse a negative limit, and take zero to mean no limit at all.
    return max(min(left), 1e-6)
