"""Run independent tasks through joblib or on threads, and show their progress.

A task draws random numbers only from the seed that it is given, so results do not depend on the
number of workers or on the back end, beyond rounding. A worker does not share the caller's context
variables. So the time limit is sent to it with each task, and its attempts are sent back.
"""

import logging
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import Context, ContextVar, copy_context
from numbers import Integral
from typing import TypeVar

import numpy as np

from penalized_solvers import deadlines, threads
from penalized_solvers.jit import compiling

from . import attempts, progress
from .arguments import Seed
from .attempts import Attempt
from .errors import InputError, SolveError
from .limits import require_memory

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_inside_a_task = ContextVar("inside_a_task", default=False)
_in_a_worker = ContextVar("in_a_worker", default=False)
#: The bytes that one seed takes as a Python integer in a list, and in the array that it came from.
_BYTES_PER_SEED = 48


def run(
    task: Callable[[_Item], _Result],
    items: Sequence[_Item],
    n_jobs: int | None,
    description: str,
    most_threads: int = 1,
) -> list[_Result]:
    """Return [task(item) for item in items]. Only the outermost loop is parallel and shows a bar.

    An error in any task is raised here, so a caller never gets the results of only some tasks.
    If the user has not said how many jobs to run, up to `most_threads` tasks run on threads.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a whole number other than 0, not {n_jobs!r}")
    if _inside_a_task.get():
        return [_run_one(task, item) for item in items]
    results = []
    with progress.task(description, len(items)) as bar:
        if most_threads > 1 and _is_left_to_us(n_jobs) and threads.available() > 1:
            return _from_threads(task, items, most_threads, bar)
        for result in _results(task, items, n_jobs):
            results.append(result)
            bar.advance()
    return results


def _is_left_to_us(n_jobs: int | None) -> bool:
    """Return whether neither the argument nor joblib's configuration gives a number of jobs."""
    if n_jobs is not None or "joblib" not in sys.modules:
        return n_jobs is None
    import joblib

    return joblib.parallel.get_active_backend()[1] is None and joblib.effective_n_jobs(None) == 1


def _from_threads(
    task: Callable[[_Item], _Result], items: Sequence[_Item], most: int, bar: progress.Task
) -> list[_Result]:
    """Return the results from threads, and record their attempts in the order of the items."""
    made: dict[int, list[Attempt]] = {}

    def work(k: int) -> _Result:
        _in_a_worker.set(True)
        with attempts.inner(), attempts.recording() as made[k]:
            result = _run_one(task, items[k])
        bar.advance()
        return result

    compiling.expect_large_job()  # A kernel that is interpreted holds the GIL.
    try:
        with threads.in_place_of_blas(most):
            return copy_context().run(threads.each, work, range(len(items)))
    finally:
        _record(attempt for k in sorted(made) for attempt in made[k])


def _results(
    task: Callable[[_Item], _Result], items: Sequence[_Item], n_jobs: int | None
) -> Iterable[_Result]:
    """Return the results one by one: from this thread if there is one worker, else from joblib."""
    # With n_jobs=None, joblib's own configuration decides, and it has none until it is imported.
    if n_jobs is not None or "joblib" in sys.modules:
        import joblib

        if joblib.effective_n_jobs(n_jobs) > 1:
            return _from_workers(task, items, n_jobs)
    return (_run_one(task, item) for item in items)


def _run_one(task: Callable[[_Item], _Result], item: _Item) -> _Result:
    """Run a task if there is time left, and keep any loop inside it from being parallel."""
    deadlines.check()
    token = _inside_a_task.set(True)
    try:
        return task(item)
    finally:
        _inside_a_task.reset(token)


def _from_workers(
    task: Callable[[_Item], _Result], items: Sequence[_Item], n_jobs: int | None
) -> Iterator[_Result]:
    """Yield the results from joblib's workers, and record their attempts in this thread."""
    import joblib

    # The deadline is in Unix time, since each machine has its own `time.monotonic`.
    deadline = time.time() + deadlines.seconds_left()
    calls = (joblib.delayed(_in_worker)(task, item, compiling.policy, deadline) for item in items)
    try:
        for result, attempts_made in joblib.Parallel(n_jobs, return_as="generator")(calls):
            _record(attempts_made)
            yield result
    except (SolveError, deadlines.OutOfTime) as error:
        _record(getattr(error, "attempts", ()))
        raise


def _record(attempts_made: Iterable[Attempt]) -> None:
    for attempt in attempts_made:
        attempts.record(attempt)


def _in_worker(
    task: Callable[[_Item], _Result], item: _Item, parent: compiling.Policy, deadline: float
) -> tuple[_Result, list[Attempt]]:
    """Run a task until the `deadline`, and return its result and its attempts.

    If the task fails, the attempts travel on the error.
    """

    def work() -> tuple[_Result, list[Attempt]]:
        _in_a_worker.set(True)
        seconds = None if math.isinf(deadline) else deadline - time.time()
        with attempts.recording() as attempts_made, deadlines.within(seconds):
            try:
                return _run_one(task, item), attempts_made
            except (SolveError, deadlines.OutOfTime) as error:
                vars(error)["attempts"] = tuple(attempts_made)
                raise

    compiling.policy.follow(parent)
    # The task runs in an empty context, so that a forked worker, or one that is the caller's own
    # thread, does not also add to the caller's records.
    return Context().run(work)


def _is_outside_a_worker(_: logging.LogRecord) -> bool:
    """Keep a worker from logging its attempts. The caller logs them when they arrive."""
    return not _in_a_worker.get()


attempts.logger.addFilter(_is_outside_a_worker)


def seeds(random_state: Seed, count: int) -> list[int]:
    """Draw `count` seeds from None, a whole number, or one of numpy's generators."""
    require_memory(_BYTES_PER_SEED * count, f"{count:,} repetitions", "Ask for fewer")
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state).integers(2**31, size=count).tolist()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"random_state must be None, a whole number or a generator: {error}"
        ) from None
