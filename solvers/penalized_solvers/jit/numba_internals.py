"""Every use of numba but `lanes_lowering`, including the parts that are private or undocumented.

These parts are: three compiler options (`_nrt`, `no_cfunc_wrapper` and `forceinline`); the
`_numba_type_` attribute by which numba types an object of another class; the names, the folder and
the contents of its cache files, and the methods that save and load them; the table of its runtime's
C functions; and the data of its compile events. pyproject.toml therefore puts an upper bound on
numba's version, and tests/solvers/jit/ tests each part.

numba is imported only when a function here needs it, since that takes longer than a small fit.
"""

import contextlib
import functools
import glob
import os
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeAlias

#: The object that `numba.njit` returns. numba has no type annotations.
Dispatcher: TypeAlias = Any
#: Keyword arguments of `numba.njit`.
Options = dict[str, object]

#: Compile without reference counts (numba's runtime, "NRT"), and inline into every caller.
INLINE_OPTIONS: Options = {"_nrt": False, "forceinline": True}
#: No C code calls a kernel, so it needs no C wrapper. Left unset, the other two options would be
#: inherited from whichever kernel happens to call this one first.
_DEFAULT_OPTIONS: Options = {"no_cfunc_wrapper": True, "_nrt": True, "forceinline": False}


class CallableFromNumba:
    """A base class for objects that compiled code can call as if they were their `_compiled`."""

    @property
    def _compiled(self) -> Dispatcher:
        raise NotImplementedError

    @property
    def _numba_type_(self) -> object:
        return self._compiled._numba_type_


def dispatcher_for(function: FunctionType, options: Options) -> Dispatcher:
    """Return numba's version of a function, cached on disk if a cache can be written."""
    import numba

    from . import lanes_lowering  # noqa: F401  Importing it adds the vector types to numba.

    jit = functools.partial(numba.njit, **(_DEFAULT_OPTIONS | options))
    try:
        dispatcher = jit(cache=True)(function)
    except RuntimeError:  # There is no folder to write the cache to.
        return jit()(function)
    if hasattr(dispatcher, "_cache"):  # With NUMBA_DISABLE_JIT, it is the plain function.
        cache = dispatcher._cache
        cache.load_overload = functools.partial(_load_quickly, cache)
        cache._impl.reduce = _without_inner_environments
        cache._impl.rebuild = functools.partial(_rebuild_lazily, cache._impl.rebuild)
    return dispatcher


def _load_quickly(cache: Any, signature: object, context: object) -> object:
    """Load compiled code as numba does, but without first importing all of its compiler.

    Those imports take as long as a small cross-validation. Code that is already compiled needs only
    numba's runtime, unless it hashes strings, which no kernel may do.
    """
    _export_runtime_symbols()
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)
    return None  # The guard has swallowed an error.


@functools.cache
def _export_runtime_symbols() -> None:
    """Tell the linker where the C functions of numba's runtime are.

    numba would also compile the rest of its runtime, but cached code has its own copy of that.
    """
    from llvmlite.binding import add_symbol
    from numba.core.runtime import _nrt_python

    for name, address in _nrt_python.c_helpers.items():
        add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def _rebuild_lazily(rebuild: Callable[..., Any], context: Any, saved: tuple[Any, ...]) -> object:
    """Restore compiled code, but parse its LLVM bitcode only if a new kernel links to it.

    Parsing would be most of the time of a load. numba also reads from the bitcode which symbols the
    machine code defines, so it is told of the one that Python calls.
    """
    from llvmlite.binding import parse_assembly, parse_bitcode

    (name, kind, (machine_code, bitcode)), description, *rest = saved
    context.codegen()._engine._defined_symbols.add(description.llvm_cpython_wrapper_name)
    library = name, kind, (machine_code, parse_assembly("").as_bitcode())
    result = rebuild(context, (library, description, *rest))
    result.library._get_module_for_linking = functools.cache(lambda: parse_bitcode(bitcode))
    return result


def _without_inner_environments(result: Any) -> tuple[object, ...]:
    """Return what numba would save of compiled code, less its last item.

    That item has a Python "environment" for each function that the code calls, and restoring them
    imports much of the compiler. Only a function that calls back into Python uses its environment.
    """
    return *result._reduce()[:-1], ()


def compile_for(dispatcher: Dispatcher, args: tuple[object, ...]) -> None:
    """Compile a function for the types of these arguments, without calling it."""
    import numba

    if hasattr(dispatcher, "compile"):  # With NUMBA_DISABLE_JIT, it is the plain function.
        dispatcher.compile(tuple(map(numba.typeof, args)))


def may_be_cached(function: FunctionType) -> bool:
    """Return False if no version of a kernel is on disk, as far as is known without numba.

    numba uses NUMBA_CACHE_DIR, or else `__pycache__` if it can write there.
    """
    source = Path(function.__code__.co_filename)
    pattern = f"{source.stem}.{function.__qualname__}__*.nbi"
    if os.environ.get("NUMBA_CACHE_LOCATOR_CLASSES") or Path(".numba_config.yaml").exists():
        return True
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        folder, pattern = Path(chosen), f"*/{pattern}"
    else:
        folder = source.parent / "__pycache__"
    is_writable = os.access(folder if folder.exists() else folder.parent, os.W_OK)
    return not is_writable or bool(glob.glob(pattern, root_dir=folder))


def cache_files(dispatcher: Dispatcher, prefix: str) -> list[Path]:
    """List the cache files of the functions in the dispatcher's module whose names have `prefix`.

    numba names them `<module>.<qualified name>-<line>.<python version>.nbi`, or `.nbc`.
    """
    folder = dispatcher.stats.cache_path
    if folder is None:  # There is no folder to write to.
        return []
    module = Path(dispatcher.py_func.__code__.co_filename).stem
    return list(Path(folder).glob(f"{module}.{prefix}*.nb[ic]"))


def around_each_compilation(
    context: Callable[[Dispatcher], contextlib.AbstractContextManager[object]],
) -> None:
    """From now on, make numba compile each function inside `with context(its dispatcher)`."""
    from numba.core import event

    class CompileListener(event.Listener):
        """numba compiles under one lock, so the starts and ends that it reports are nested."""

        def __init__(self) -> None:
            self.open: list[contextlib.ExitStack] = []

        def on_start(self, start: event.Event) -> None:
            self.open.append(contextlib.ExitStack())
            self.open[-1].enter_context(context(start.data["dispatcher"]))

        def on_end(self, end: event.Event) -> None:
            if self.open:
                self.open.pop().close()

    event.register("numba:compile", CompileListener())
