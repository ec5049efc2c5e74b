"""Settings for the tests and the doctests alike."""

import functools
import gc
import inspect
import os
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner, Result

from penalized_solvers.jit import compiling

SOLVER_TESTS = Path(__file__).parent / "tests" / "solvers"
#: The steps that a test interprets, which take about 10 ms. A user's process takes 600,000 before
#: it compiles. That is too long to spend again in each of some 3,000 tests.
STEPS_BEFORE_COMPILING = 20_000

# With so many modules and expressions alive, the usual collections take a twentieth of the time.
gc.set_threshold(50_000, 20, 20)

# The runner of the lowest typer gives the two streams either merged or apart. Later ones do both.
if "mix_stderr" in inspect.signature(CliRunner).parameters:
    CliRunner.__init__ = functools.partialmethod(CliRunner.__init__, mix_stderr=False)
    Result.output = property(lambda result: result.stdout + result.stderr)


def pytest_configure(config):
    config.addinivalue_line("markers", "compiled: run with every kernel compiled from the start")


@pytest.fixture(autouse=True)
def _compile_as_a_new_process_does(request):
    """Start each test in the default mode, "auto", with no steps counted.

    As on a new installation, kernels are interpreted at first, and compiled after a number of steps
    or at the first large call. So a test runs the same code in any order and with any cache.

    Tests in tests/solvers/ are compiled from the start. So are those marked `compiled`, which a
    test must be if it expects the same last digits from two calls. PENALIZED_COMPILE sets the mode
    of the others.
    """
    node, mode = request.node, os.environ.get("PENALIZED_COMPILE") or "auto"
    if node.get_closest_marker("compiled") or node.path.is_relative_to(SOLVER_TESTS):
        mode = "always"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiling, "policy", compiling.Policy(mode, uses_cache=False))
        if mode == "auto":
            patch.setattr(compiling, "_STEPS_BEFORE_COMPILING", STEPS_BEFORE_COMPILING)
        yield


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
