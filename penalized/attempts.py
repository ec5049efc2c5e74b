"""The record of which engines were tried on a problem, and how each attempt ended."""

import contextlib
import logging
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

logger = logging.getLogger("penalized")

#: The outcomes of an attempt.
CERTIFIED = "certified"
REJECTED = "rejected"
FAILED = "failed"
OUT_OF_BUDGET = "out of budget"
OUT_OF_TIME = "out of time"


@dataclass(frozen=True)
class Attempt:
    """One run of one engine.

    Attributes
    ----------
    engine : str
        The name of the algorithm or solver.
    outcome : str
        "certified" if the checker accepted its answer, and "rejected" if it did not. "failed" if
        the engine gave no answer, "out of budget" if it used up the work that it was allowed, and
        "out of time" if the caller's time limit ended it.
    seconds : float
        How long it ran, with the check of its answer.
    reason : str
        What went wrong. It is empty for a certified attempt.

    Examples
    --------
    >>> import penalized as pz
    >>> last = pz.path(pz.Lasso(), None, [6, 7]).attempts[-1]
    >>> last.engine, last.outcome
    ('lasso homotopy', 'certified')
    """

    engine: str
    outcome: str
    seconds: float
    reason: str = ""

    def __str__(self) -> str:
        because = f" ({self.reason})" if self.reason else ""
        return f"{self.engine}: {self.outcome} after {self.seconds:.3g} s{because}"


_open_records: ContextVar[tuple[list[Attempt], ...]] = ContextVar("attempts", default=())
_is_inner = ContextVar("inner", default=False)


@contextlib.contextmanager
def recording() -> Iterator[list[Attempt]]:
    """Collect the attempts that this thread makes inside the block. Blocks may be nested."""
    attempts: list[Attempt] = []
    token = _open_records.set((*_open_records.get(), attempts))
    try:
        yield attempts
    finally:
        _open_records.reset(token)


class inner:  # The name is in lower case because it is used like `contextlib.suppress`.
    """A `with` block for auxiliary solves, such as the weighted least squares inside IRLS.

    Their attempts stay out of the records that are open, and are logged at DEBUG only.
    """

    def __enter__(self) -> None:
        self._tokens = _open_records.set(()), _is_inner.set(True)

    def __exit__(self, *_: object) -> None:
        _open_records.reset(self._tokens[0])
        _is_inner.reset(self._tokens[1])


@contextlib.contextmanager
def merged() -> Iterator[None]:
    """Record a block's attempts, as along a grid, as a single one for each engine and outcome.

    Each has the sum of their seconds and the first of their reasons.
    """
    attempts_made: list[Attempt] = []
    token = _open_records.set((attempts_made,))
    try:
        yield
    finally:
        _open_records.reset(token)
        totals = _totals(attempts_made) if len(attempts_made) > 1 else attempts_made
        for attempts in _open_records.get():
            attempts.extend(totals)


def _totals(attempts: list[Attempt]) -> list[Attempt]:
    """Return one attempt for each engine and outcome, in the order of their last occurrence."""
    alike: dict[tuple[str, str], list[Attempt]] = {}
    for one in attempts:
        key = one.engine, one.outcome
        alike[key] = alike.pop(key, [])  # This moves the key to the end.
        alike[key].append(one)
    return [
        Attempt(*key, sum(one.seconds for one in group), group[0].reason)
        for key, group in alike.items()
    ]


def record(attempt: Attempt) -> None:
    """Log an attempt, and add it to every record that is open."""
    is_routine = attempt.outcome == CERTIFIED or _is_inner.get()
    logger.log(logging.DEBUG if is_routine else logging.INFO, "%s", attempt)
    for attempts in _open_records.get():
        attempts.append(attempt)
