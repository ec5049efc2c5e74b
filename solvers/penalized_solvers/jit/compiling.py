"""The one way in which functions are compiled, and the choice of when.

Compiling takes seconds, and even loading numba takes longer than a small problem does. So a
process runs its kernels as plain Python and counts their steps. After a few it loads the kernels
that are in the cache. After many, or at the first large call, it compiles them all.
PENALIZED_COMPILE=always or never overrides this.
"""

import contextlib
import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

from . import interpreting
from .fingerprints import fingerprint

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: Reassociation lets sums vectorise; infinities keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_ALLOCATION_FREE = {"_nrt": False, "forceinline": True}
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
        """A worker that runs its kernels as its parent does also rounds as its parent does."""
        self.steps = max(self.steps, parent.steps)
        if parent.mode != "auto":
            self.mode = parent.mode


policy = Policy(os.environ.get("PENALIZED_COMPILE") or "auto")
#: Entered for as long as the compiler runs. The layer above sets it, to show progress.
announce: Callable[[], contextlib.AbstractContextManager[Any]] = contextlib.nullcontext


class Kernel:
    """A function that Python and other kernels can call, compiled or not."""

    def __init__(self, function: FunctionType, options: dict[str, Any] = _OPTIONS) -> None:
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
    def _compiled(self) -> Any:
        import numba

        _listen_to_the_compiler()
        # numba names its files after the function, so no two versions of the source share one.
        twin = interpreting.copied(self.py_func, self.py_func.__globals__)
        name = vars(twin)["kernel"] = self.py_func.__qualname__
        twin.__qualname__ = f"{name}__{fingerprint(self.py_func, self._options)}"
        # C never calls it. Left unset, the other two would follow the first caller's.
        defaults = {"no_cfunc_wrapper": True, "_nrt": True, "forceinline": False}
        jit = functools.partial(numba.njit, **(defaults | self._options))
        try:
            return jit(cache=True)(twin)
        except RuntimeError:  # there is nowhere to write
            return jit()(twin)

    @property
    def _numba_type_(self) -> Any:
        """How numba sees this kernel from inside another."""
        return self._compiled._numba_type_

    @functools.cached_property
    def _is_cached(self) -> bool:
        return any(_cache_files(self._compiled).values())


def kernel(function: _Function) -> _Function:
    """Compile with numba when that pays, cached on disk wherever a cache can be written.

    The function must mean the same as plain Python. Beware of `~` on a bool, of the sum of two
    bools from arrays, and of arithmetic that overflows a small integer type.
    """
    return cast(_Function, Kernel(cast(FunctionType, function)))


def allocation_free(function: _Function) -> _Function:
    """A kernel that neither makes nor returns an array, and calls none that returns one.

    It counts no references, and is built into its callers. Otherwise a record of arrays costs more
    to pass than a short loop does to run.
    """
    return cast(_Function, Kernel(cast(FunctionType, function), _OPTIONS | _ALLOCATION_FREE))


def until_compiled(original: _Function) -> Callable[[_Function], _Function]:
    """Give a kernel a second body, in whole arrays, for as long as it is interpreted.

    That pays where its loops run over the rows of the data. It should `interpreting.charge`.
    """

    def register(function: _Function) -> _Function:
        cast(Kernel, original).plain = cast(FunctionType, function)
        return function

    return register


def _cache_files(dispatcher: Any) -> dict[Path, bool]:
    """Those of every version of a kernel, and whether each is of this one."""
    folder = dispatcher.stats.cache_path if hasattr(dispatcher, "stats") else None
    if folder is None:  # there is nowhere to write, or NUMBA_DISABLE_JIT is set
        return {}
    function = dispatcher.py_func
    module = Path(function.__code__.co_filename).stem
    files = Path(folder).glob(f"{module}.{function.kernel}__*.nb[ic]")
    return {file: function.__qualname__ in file.name for file in files}


def _remove_other_versions(dispatcher: Any) -> None:
    for file, is_current in _cache_files(dispatcher).items():
        if not is_current:
            with contextlib.suppress(OSError):
                file.unlink()


@functools.cache
def _listen_to_the_compiler() -> None:
    from numba.core import event

    class Listener(event.Listener):
        """numba compiles under one lock, so the starts and ends that it reports are nested."""

        def __init__(self) -> None:
            self.open: list[contextlib.ExitStack] = []

        def on_start(self, start: Any) -> None:
            self.open.append(contextlib.ExitStack())
            if hasattr(start.data["dispatcher"].py_func, "kernel"):
                self.open[-1].enter_context(announce())
                _remove_other_versions(start.data["dispatcher"])

        def on_end(self, end: Any) -> None:
            if self.open:
                self.open.pop().close()

    event.register("numba:compile", Listener())
