"""The `time_limit` of `solve_problem` and `trace`."""

import contextlib
from collections.abc import Iterator

from penalized_problems.core import checks
from penalized_solvers import deadlines

from ..errors import SolveError


@contextlib.contextmanager
def limited(time_limit: float | None, goal: str) -> Iterator[None]:
    seconds = None if time_limit is None else checks.number("time_limit", time_limit, strict=True)
    try:
        with deadlines.within(seconds):
            yield
    except deadlines.OutOfTime:
        raise SolveError(f"time_limit ({seconds:g} s) passed before {goal}") from None
