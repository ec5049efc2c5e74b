"""Run independent pieces of work on threads, in place of the threads of BLAS.

Kernels and numpy's loops release the GIL. Threads over whole chunks or folds then share out all of
the work, where BLAS would share out only its larger products. The rules are these.

- There are as many threads as BLAS may use, so threadpoolctl, OMP_NUM_THREADS and the limits that
  joblib gives its workers all apply. Meanwhile each BLAS library is held to one thread.
- Only the main thread starts them. Any other belongs to a pool that has shared out the cores.
- The pieces, and the order in which results are added, never depend on the number of threads.
- No thread outlives the call that started it, since a forked process would not inherit it.
"""

import contextlib
import functools
import math
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from typing import Any, NamedTuple, TypeVar

import scipy.linalg  # noqa: F401  Its own BLAS must be loaded before the libraries are listed.
from threadpoolctl import ThreadpoolController

from . import deadlines
from .common import Array

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
#: With more threads than this, they would mostly wait for the GIL.
_MOST_THREADS = 8


class _Team(NamedTuple):
    """The calling thread and the helpers in `pool`, which are `size` together."""

    size: int
    pool: ThreadPoolExecutor | None = None


_ALONE = _Team(1)
_team: ContextVar[_Team | None] = ContextVar("team", default=None)


@functools.cache
def _blas() -> Any:
    """Return the threaded BLAS libraries. Some packages, such as SCS, bring a serial one."""
    libraries = ThreadpoolController().select(user_api="blas")
    serial = "disabled", "sequential"
    paths = [
        one["filepath"] for one in libraries.info() if one.get("threading_layer") not in serial
    ]
    return libraries.select(filepath=paths)


def available() -> int:
    """Return how many threads this one may work with, itself included."""
    if (team := _team.get()) is not None:
        return team.size
    if threading.current_thread() is not threading.main_thread():
        return 1
    allowed = min((library.num_threads or 1 for library in _blas().lib_controllers), default=1)
    return min(allowed, _MOST_THREADS)


@contextlib.contextmanager
def in_place_of_blas(most: int = _MOST_THREADS) -> Iterator[None]:
    """Keep threads ready for many calls of `each`, and BLAS on one thread between those calls too.

    After a product on several threads, those of BLAS spin for a while, and would take the cores.
    """
    if most <= 1 or _team.get() is not None or (size := min(available(), most)) <= 1:
        yield
        return
    with _blas().limit(limits=1), ThreadPoolExecutor(size - 1, "penalized") as pool:
        token = _team.set(_Team(size, pool))
        try:
            yield
        finally:
            _team.reset(token)


def slices(length: int, size: int) -> list[slice]:
    """Cut a range into slices of this size. The last may be shorter."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def even_slices(length: int, longest: int, step: int = 1) -> list[slice]:
    """Cut a range into an even number of equal slices, so that two threads finish together.

    Each starts at a multiple of `step`. A range of under a quarter of `longest` is left whole.
    """
    if length <= longest // 4:
        return [slice(0, length)]
    count = 2 * math.ceil(length / (2 * longest))
    return slices(length, step * math.ceil(length / (count * step)))


def each(task: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Return [task(item) for item in items], or raise the error that it would raise."""
    results: list[_Result] = []
    _in_order(task, items, results.append)
    return results


def total(task: Callable[[_Item], Array], items: Sequence[_Item]) -> Array:
    """Return the sum of the new arrays that the task makes, which are added in order."""
    sums: list[Array] = []  # This holds the first term, to which the others are added.

    def add(term: Array) -> None:
        if sums:
            sums[0] += term
        else:
            sums.append(term)

    _in_order(task, items, add)
    return sums[0]


def _in_order(
    task: Callable[[_Item], _Result], items: Sequence[_Item], receive: Callable[[_Result], None]
) -> None:
    """Call receive(task(item)) for each item. The tasks may overlap, but `receive` is in order."""
    if len(items) < 2 or available() == 1:
        for item in items:
            receive(_checked(task, item))
        return
    with in_place_of_blas(len(items)):
        team = _team.get()
        assert team is not None
        _Sharing(task, items, receive).run(team)


def _checked(task: Callable[[_Item], _Result], item: _Item) -> _Result:
    deadlines.check()
    return task(item)


class _Sharing:
    """One list of items, from which each thread takes the next as soon as it is free."""

    def __init__(
        self, task: Callable[[Any], Any], items: Sequence[Any], receive: Callable[[Any], None]
    ) -> None:
        self._task = task
        self._receive = receive
        self._waiting = deque(enumerate(items))
        #: The results that wait for earlier ones, by their places, and the next place to hand over.
        self._finished: dict[int, Any] = {}
        self._next = 0
        self._handing_over = threading.Lock()
        self._errors: dict[int, Exception] = {}
        self._interrupted = threading.Event()

    def run(self, team: _Team) -> None:
        assert team.pool is not None
        helpers = []
        try:
            # A copy of the context has the caller's clocks, and its state of `np.errstate`.
            for _ in range(min(team.size, len(self._waiting)) - 1):
                helpers.append(team.pool.submit(copy_context().run, self._work))
            copy_context().run(self._work)
            for helper in helpers:
                if not helper.cancel():  # One that has not even woken is not waited for.
                    helper.result()
        except BaseException:  # Ctrl-C reaches only the main thread.
            self._interrupted.set()
            wait(helpers)
            raise
        if self._errors:
            raise self._errors[min(self._errors)]
        self._hand_over()

    def _work(self) -> None:
        _team.set(_ALONE)
        deadlines.stop_on(self._interrupted)
        while not self._errors:
            try:
                place, item = self._waiting.popleft()
            except IndexError:
                return
            try:
                self._finished[place] = _checked(self._task, item)
            except Exception as error:
                self._errors[place] = error
            self._hand_over()

    def _hand_over(self) -> None:
        """Pass on the results that are next in order, unless another thread is doing that."""
        if self._handing_over.acquire(blocking=False):
            try:
                while self._next in self._finished:
                    self._receive(self._finished.pop(self._next))
                    self._next += 1
            finally:
                self._handing_over.release()
