"""The `kernel` decorator: just-in-time compilation with numba, delayed until it saves time.

Compiling takes seconds, and even importing numba takes longer than a small problem does. So a
process starts by running its kernels as plain Python, and counts their loop steps. After a few
steps it loads the kernels that are in the disk cache. After many, or at the first large call, it
compiles every kernel that it calls. PENALIZED_COMPILE=always or never overrides this.

Neither Ctrl-C nor a time limit can interrupt compiled code. A kernel that could run for more than
about a second must therefore return in slices, to a Python loop that calls `deadlines.check`.
"""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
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
#: Steps that a process interprets before it loads compiled code, and before it waits for the
#: compiler. A step takes about half a microsecond. Unlike time, steps are the same in every run.
_STEPS_BEFORE_LOADING, _STEPS_BEFORE_COMPILING = 400_000, 12_000_000
_MODES = ("auto", "always", "never")


@dataclass
class Policy:
    """When this process compiles, and how many steps it has interpreted."""

    mode: str
    steps: int = 0

    def __post_init__(self) -> None:
        if self.mode not in _MODES:
            choices = ", ".join(_MODES)
            raise ValueError(f"PENALIZED_COMPILE must be one of {choices}, not {self.mode!r}")

    def follow(self, parent: "Policy") -> None:
        """Take on a parent process's state, so that a worker rounds exactly as its parent does."""
        self.steps = max(self.steps, parent.steps)
        if parent.mode != "auto":
            self.mode = parent.mode


policy = Policy(os.environ.get("PENALIZED_COMPILE") or "auto")
#: A context that is entered while the compiler runs. `penalized` sets it, to show progress.
announce: Callable[[], contextlib.AbstractContextManager[object]] = contextlib.nullcontext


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
        if policy.mode == "always":
            return self._compiled(*args, **keywords)
        if policy.mode == "never":
            return interpreting.run(self._interpreted, args, keywords)
        if policy.steps > _STEPS_BEFORE_LOADING and self._is_cached:
            return self._compiled(*args, **keywords)
        if policy.steps < _STEPS_BEFORE_COMPILING:
            attempt = interpreting.attempt(self._interpreted, args, keywords)
            if attempt is not None:
                policy.steps += attempt.steps
                return attempt.result
        policy.mode = "always"
        return self._compiled(*args, **keywords)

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

    @functools.cached_property
    def _is_cached(self) -> bool:
        return any(_cache_files(self._compiled).values())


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


def _cache_files(dispatcher: Dispatcher) -> dict[Path, bool]:
    """Map the cache files of every version of a kernel to whether they are of this version."""
    # With NUMBA_DISABLE_JIT, numba returns the function itself.
    function = dispatcher.py_func if hasattr(dispatcher, "py_func") else dispatcher
    files = numba_internals.cache_files(dispatcher, f"{function.kernel}__")
    return {file: function.__qualname__ in file.name for file in files}


def _remove_other_versions(dispatcher: Dispatcher) -> None:
    for file, is_current in _cache_files(dispatcher).items():
        if not is_current:
            with contextlib.suppress(OSError):
                file.unlink()


@contextlib.contextmanager
def _compilation(dispatcher: Dispatcher) -> Iterator[None]:
    """Keep one compilation out of every time budget, and announce it if it is of a kernel."""
    is_kernel = hasattr(dispatcher.py_func, "kernel")
    with deadlines.uncounted(), announce() if is_kernel else contextlib.nullcontext():
        if is_kernel:
            _remove_other_versions(dispatcher)
        yield


@functools.cache
def _listen_to_the_compiler() -> None:
    numba_internals.around_each_compilation(_compilation)
