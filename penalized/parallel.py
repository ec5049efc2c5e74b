"""Run independent tasks through joblib, and show their progress.

Tasks draw no random numbers of their own beyond the seeds they are given, so results do not depend
on the number of workers or on the back end, beyond rounding.
"""

import sys
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from penalized_solvers.jit import compiling

from . import progress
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
    results = []
    with progress.task(description, len(items)) as bar:
        for result in _results(task, items, n_jobs):
            results.append(result)
            bar.advance()
    return results


def _results(
    task: Callable[[Any], _Result], items: Sequence[Any], n_jobs: int | None
) -> Iterable[_Result]:
    # With n_jobs=None, joblib's own configuration decides, and it has none until it is imported.
    if n_jobs is None and "joblib" not in sys.modules:
        return (_marked(task, item, compiling.policy) for item in items)
    import joblib

    calls = (joblib.delayed(_marked)(task, item, compiling.policy) for item in items)
    return joblib.Parallel(n_jobs, return_as="generator")(calls)


def _marked(task: Callable[[Any], _Result], item: Any, parent: compiling.Policy) -> _Result:
    compiling.policy.follow(parent)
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
