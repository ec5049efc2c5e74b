"""Settings for the tests and the doctests alike, made before anything else is imported."""

import functools
import gc
import inspect
import os
import sys

import pytest
from typer.testing import CliRunner, Result

# Tests are small, and would otherwise never reach the compiled kernels.
os.environ.setdefault("PENALIZED_COMPILE", "always")

# With so many modules and expressions alive, the usual collections take a twentieth of the time.
gc.set_threshold(50_000, 20, 20)

# The runner of the lowest typer gives the two streams either merged or apart. Later ones do both.
if "mix_stderr" in inspect.signature(CliRunner).parameters:
    CliRunner.__init__ = functools.partialmethod(CliRunner.__init__, mix_stderr=False)
    Result.output = property(lambda result: result.stdout + result.stderr)


@pytest.fixture(scope="session", autouse=True)
def _each_kernel_is_compiled_once(tmp_path_factory):
    """A worker that needs a kernel which another is compiling waits, and then loads it."""
    if "PYTEST_XDIST_WORKER" not in os.environ or sys.platform == "win32":
        return
    import fcntl

    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.dispatcher import Dispatcher

    shared, unlocked = tmp_path_factory.getbasetemp().parent, Dispatcher.compile

    def locked(dispatcher, signature):
        if not hasattr(dispatcher.py_func, "kernel"):
            return unlocked(dispatcher, signature)
        with global_compiler_lock, open(shared / dispatcher.py_func.__qualname__, "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            return unlocked(dispatcher, signature)

    Dispatcher.compile = locked
