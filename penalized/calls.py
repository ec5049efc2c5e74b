"""What surrounds every public call that solves: progress, a time limit, and the attempts made."""

import contextlib
from collections.abc import Iterator, Sequence

from penalized_problems.core import checks
from penalized_solvers import deadlines
from penalized_solvers.jit import compiling

from . import progress
from .attempts import CERTIFIED, Attempt, recording
from .errors import SolveError

#: A message names no more attempts than this, so that it stays a line or two long.
_ATTEMPTS_NAMED = 3


@contextlib.contextmanager
def public_call(
    description: str,
    time_limit: float | None = None,
    goal: str = "an answer was certified",
    is_enforced: bool = True,
) -> Iterator[list[Attempt]]:
    """Run a block, or a decorated function, as one call of the user's. It yields the attempts.

    The progress line shows `description`. Any SolveError that leaves the block holds all the
    attempts made in it. Engines raise `OutOfTime` once `time_limit` has passed, and here that
    becomes a SolveError, which says that the time passed before `goal`. If the limit is not
    enforced here, the block sets its own clocks, as a path does in order to keep what it has.

    Calls may be nested. If the limit of an outer call has passed, `OutOfTime` goes on to that call,
    so that no code in between can take it for the failure of one problem and carry on.
    """
    seconds = checked_time_limit(time_limit)
    with progress.task(description), compiling.job(), recording() as attempts_made:
        try:
            with deadlines.within(seconds if is_enforced else None):
                yield attempts_made
        except deadlines.OutOfTime:
            deadlines.check()
            limit = "the time allowed" if seconds is None else f"time_limit ({seconds:g} s)"
            error = SolveError(f"{limit} passed before {goal}{uncertified(attempts_made)}")
            error.attempts = tuple(attempts_made)
            raise error from None
        except SolveError as error:
            error.attempts = tuple(attempts_made) or error.attempts
            raise


def checked_time_limit(time_limit: float | None) -> float | None:
    """Return the user's time limit in seconds. Raises InputError unless it is positive or None."""
    return None if time_limit is None else checks.number("time_limit", time_limit, strict=True)


def uncertified(attempts: Sequence[Attempt]) -> str:
    """Return a sentence to add to an error, on the last attempts that failed, or "" if none did."""
    failed = [str(attempt) for attempt in attempts if attempt.outcome != CERTIFIED]
    return ". Last attempts: " + "; ".join(failed[-_ATTEMPTS_NAMED:]) if failed else ""
