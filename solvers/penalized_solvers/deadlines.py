"""A time limit on work that has no part worth keeping, such as a single solve."""

import contextlib
import math
import time
from collections.abc import Iterator
from contextvars import ContextVar

_deadline = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The time that `within` allows has passed."""


@contextlib.contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """Make `check` raise after so many seconds, in this thread only.

    A limit that is already in force still holds if it ends sooner.
    """
    end = math.inf if seconds is None else time.monotonic() + seconds
    token = _deadline.set(min(end, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    """Raises OutOfTime if there are none."""
    left = _deadline.get() - time.monotonic()
    if left <= 0:
        raise OutOfTime
    return left


def check() -> None:
    seconds_left()
