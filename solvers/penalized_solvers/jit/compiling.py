"""The `kernel` decorator: just-in-time compilation with numba, delayed until it saves time.

Compiling takes seconds, which is longer than a small problem does. So there are three rules.

1. A kernel that is in the disk cache, for arguments of these types, is always loaded and used.
2. Any other runs as plain Python, and its loop steps are counted.
3. A job, which is one call of the user's, is large once it has taken many steps or has made a large
   call. It then compiles every kernel that it uses, so that the next such job meets only rule 1.

PENALIZED_COMPILE=always or never overrides them.

Neither Ctrl-C nor a time limit can interrupt compiled code. A kernel that could run for more than
about a second must therefore return in slices, to a Python loop that calls `deadlines.check`.
"""

import contextlib
import functools
import logging
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from types import FunctionType
from typing import Any, TypeVar, cast

from .. import deadlines
from . import interpreting, numba_internals
from .fingerprints import fingerprint
from .numba_internals import INLINE_OPTIONS, CallableFromNumba, Dispatcher, Options

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: Reassociation lets sums vectorise. The other fast-math flags stay off, so that inf and NaN keep
#: their meaning.
_OPTIONS: Options = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
#: The steps that one job may interpret, and that all the jobs of a process may. A step takes about
#: half a microsecond, so a job may take about as long as importing numba would. Unlike time, steps
#: are the same in every run.
_STEPS_OF_A_SMALL_JOB, _STEPS_BEFORE_COMPILING = 600_000, 12_000_000
_logger = logging.getLogger("penalized_solvers")
_MODES = ("auto", "always", "never")


@dataclass
class Policy:
    """When this process compiles, and how many steps it has interpreted."""

    mode: str
    #: The tests turn this off, so that what they run does not depend on what has run before.
    uses_cache: bool = True
    steps: int = 0
    job_steps: int = 0
    is_large_job: bool = False
    #: How many jobs are running. Those that are nested, or overlap in time, count as one job.
    jobs: int = 0

    def __post_init__(self) -> None:
        if self.mode not in _MODES:
            choices = ", ".join(_MODES)
            raise ValueError(f"PENALIZED_COMPILE must be one of {choices}, not {self.mode!r}")

    @property
    def compiles(self) -> bool:
        """Whether a kernel that is not in the cache is compiled now."""
        return self.mode == "always" or (self.mode == "auto" and self.is_large_job)

    def count(self, steps: int) -> None:
        self.steps += steps
        self.job_steps += steps

    def follow(self, parent: "Policy") -> None:
        """Take on a parent process's state, so that a worker rounds exactly as its parent does."""
        self.uses_cache, self.steps = parent.uses_cache, max(self.steps, parent.steps)
        self.is_large_job |= parent.is_large_job
        if parent.mode != "auto":
            self.mode = parent.mode


def _unannounced(_: str) -> contextlib.AbstractContextManager[object]:
    return contextlib.nullcontext()


policy = Policy(os.environ.get("PENALIZED_COMPILE") or "auto")
#: A context that is entered, with a description, while the compiler runs. `penalized` sets it.
announce: Callable[[str], contextlib.AbstractContextManager[object]] = _unannounced

#: For each kernel, the types of arguments for which the cache was found to have no code.
_misses: dict["Kernel", set[Hashable]] = {}
#: The arguments of one call of each kind that the present job has interpreted.
_interpreted_calls: dict[tuple["Kernel", Hashable], tuple[object, ...]] = {}


class _NotCached(Exception):
    """numba was about to compile a kernel that it was only asked to load."""


class _Loading(threading.local):
    """Whether this thread may only load compiled code."""

    only = False


_loading = _Loading()


@contextlib.contextmanager
def job() -> Iterator[None]:
    """Mark one call of the user's. However large it is, a small one after it need not compile."""
    state = policy
    state.jobs += 1
    try:
        yield
    finally:
        state.jobs -= 1
        if not state.jobs:
            state.job_steps, state.is_large_job = 0, False
            _interpreted_calls.clear()


def expect_large_job() -> None:
    """Compile every kernel from now to the end of the job, and those that it has interpreted."""
    policy.is_large_job = True
    for call in list(_interpreted_calls):
        if (args := _interpreted_calls.pop(call, None)) is not None:
            numba_internals.compile_for(call[0]._compiled, args)


class Kernel(CallableFromNumba):
    """A function that Python and other kernels can call, whether or not it is compiled yet."""

    def __init__(self, function: FunctionType, options: Options = _OPTIONS) -> None:
        functools.update_wrapper(self, function)
        self.py_func = self.plain = function
        self._options = options

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        if interpreting.meter.running:
            interpreting.meter.spend(interpreting.STEPS_OF_A_NESTED_CALL)
            return self._interpreted(*args, **keywords)
        if policy.compiles:
            return self._compiled(*args, **keywords)
        if policy.mode == "never":
            return interpreting.run(self._interpreted, args, keywords)
        if policy.uses_cache:
            misses = _misses.get(self, ())
            types = interpreting.types_of((*args, *keywords.values())) if misses else None
            if types not in misses:
                try:
                    return self._from_cache(args, keywords)
                except _NotCached:
                    types = interpreting.types_of((*args, *keywords.values()))
                    _misses.setdefault(self, set()).add(types)
            if len(args) == self.py_func.__code__.co_argcount:
                _interpreted_calls[self, types] = args
        if policy.steps >= _STEPS_BEFORE_COMPILING:
            policy.mode = "always"
        elif policy.job_steps < _STEPS_OF_A_SMALL_JOB:
            attempt = interpreting.attempt(self._interpreted, args, keywords)
            if attempt is not None:
                policy.count(attempt.steps)
                return attempt.result
        expect_large_job()
        return self._compiled(*args, **keywords)

    def _from_cache(self, args: tuple[object, ...], keywords: dict[str, object]) -> object:
        """Call compiled code that is in memory or on disk. Raises _NotCached if there is none."""
        if "_compiled" not in vars(self) and not numba_internals.may_be_cached(self.py_func):
            raise _NotCached
        try:
            _loading.only = True
            return self._compiled(*args, **keywords)
        finally:
            _loading.only = False

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @functools.cached_property
    def _interpreted(self) -> Callable[..., Any]:
        return interpreting.metered(self.plain)

    @functools.cached_property
    def _compiled(self) -> Dispatcher:
        _listen_to_the_compiler()
        # numba names its cache files after the function. With the fingerprint in that name, no two
        # versions of the source share a file.
        renamed = interpreting.with_globals(self.py_func, self.py_func.__globals__)
        name = vars(renamed)["kernel"] = self.py_func.__qualname__
        renamed.__qualname__ = f"{name}__{fingerprint(self.py_func, self._options)}"
        return numba_internals.dispatcher_for(renamed, self._options)


def kernel(function: _Function) -> _Function:
    """Make a function a kernel, which numba compiles once that would save time.

    The function must mean the same as plain Python. Beware of `~` on a bool, of the sum of two
    bools from arrays, and of arithmetic that overflows a small integer type.
    """
    return cast(_Function, Kernel(cast(FunctionType, function)))


def allocation_free(function: _Function) -> _Function:
    """Make a function a kernel that is inlined into its callers and counts no references.

    It must neither allocate nor return an array, and must call no kernel that returns one. Use it
    for short loops, where passing a record of arrays would otherwise cost more than the loop does.
    """
    return cast(_Function, Kernel(cast(FunctionType, function), _OPTIONS | INLINE_OPTIONS))


def until_compiled(original: _Function) -> Callable[[_Function], _Function]:
    """Give a kernel an equivalent numpy implementation, which runs until it is compiled.

    That saves time where the kernel loops over the rows of the data. The numpy version should
    report its work to `interpreting.charge`.
    """

    def register(function: _Function) -> _Function:
        cast(Kernel, original).plain = cast(FunctionType, function)
        return function

    return register


def _remove_other_versions(dispatcher: Dispatcher) -> None:
    function = dispatcher.py_func
    for file in numba_internals.cache_files(dispatcher, f"{function.kernel}__"):
        if function.__qualname__ not in file.name:
            with contextlib.suppress(OSError):
                file.unlink()


@contextlib.contextmanager
def _compilation(dispatcher: Dispatcher) -> Iterator[None]:
    """Keep one compilation out of every time budget, and announce it if it is of a kernel."""
    function = dispatcher.py_func
    if _loading.only:
        raise _NotCached
    with deadlines.uncounted(), contextlib.ExitStack() as stack:
        if hasattr(function, "kernel"):
            module = ".".join(str(function.__module__).split(".")[-2:])
            _logger.info("compiling %s.%s", module, function.kernel)
            stack.enter_context(announce(f"compiling {module}, for the first use only"))
            stack.callback(_misses.clear)
            _remove_other_versions(dispatcher)
        yield


@functools.cache
def _listen_to_the_compiler() -> None:
    numba_internals.around_each_compilation(_compilation)
