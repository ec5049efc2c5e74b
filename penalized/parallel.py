"""Run independent tasks through joblib, with a progress bar on a terminal.

Tasks draw no random numbers of their own beyond the seeds they are given, so results do not depend
on the number of workers or on the back end.
"""

import sys
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from numbers import Integral
from typing import Any, TypeVar

import joblib
import numpy as np
from rich.console import Console
from rich.progress import track

from .errors import InputError

_Result = TypeVar("_Result")
_inside_a_task = ContextVar("inside_a_task", default=False)


def run(
    task: Callable[[Any], _Result], items: Sequence[Any], n_jobs: int | None, description: str
) -> list[_Result]:
    """[task(item) for item in items]. Only the outermost loop is parallel and shows a bar."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a whole number other than 0, not {n_jobs!r}")
    if _inside_a_task.get():
        return [task(item) for item in items]
    pool = joblib.Parallel(n_jobs, return_as="generator")
    results = pool(joblib.delayed(_marked)(task, item) for item in items)
    if sys.stderr.isatty():
        results = track(
            results, description, len(items), console=Console(stderr=True), transient=True
        )
    return list(results)


def _marked(task: Callable[[Any], _Result], item: Any) -> _Result:
    token = _inside_a_task.set(True)
    try:
        return task(item)
    finally:
        _inside_a_task.reset(token)


def seeds(random_state: Any, count: int) -> list[int]:
    """From None, a whole number, or one of numpy's generators."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state).integers(2**31, size=count).tolist()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"random_state must be None, a whole number or a generator: {error}"
        ) from None
