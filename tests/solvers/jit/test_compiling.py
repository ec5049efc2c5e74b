"""Kernels run as plain Python until compiling saves time, and never load a stale cache."""

import os
import pickle
import subprocess
import sys
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
import pytest
from oracles import gaussian
from scipy import sparse

import penalized as pz
from penalized_solvers.homotopy import fusion
from penalized_solvers.jit import compiling
from penalized_solvers.jit.compiling import Policy, allocation_free, kernel


class Tally(NamedTuple):
    counts: np.ndarray


@kernel
def _count(tally: Tally, turns: int) -> None:
    for _ in range(turns):
        tally.counts[0] += 1


@kernel
def count_twice(tally: Tally, first: int, second: int) -> float:
    _count(tally, first)
    _count(tally, second)
    return tally.counts[0]


@kernel
def quotient(a: float, b: float) -> float:
    return a / b


@kernel
def _spread(values: np.ndarray) -> float:
    return (values - values.min()).max()


@allocation_free
def spread_of_tail(tally: Tally) -> float:
    return _spread(tally.counts[1:])


@pytest.fixture
def policy(monkeypatch):
    monkeypatch.setattr(compiling, "policy", Policy("auto", uses_cache=False))
    return compiling.policy


def python(code, folder, mode="auto"):
    """Run code in a new process, whose cache is in `folder`."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    environment |= {"PENALIZED_COMPILE": mode, "NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", "-c", code]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_small_call_is_interpreted_and_returns_a_python_number(policy):
    result = count_twice(Tally(np.zeros(1)), 3, 4)
    assert (result, type(result), policy.compiles) == (7, float, False)


@pytest.mark.parametrize("mode", ["always", "never"])
def test_an_allocation_free_kernel_may_call_one_that_makes_arrays(policy, mode):
    policy.mode, counts = mode, np.array([9.0, 1.0, 4.0])
    references = sys.getrefcount(counts)
    assert spread_of_tail(Tally(counts)) == 3
    assert sys.getrefcount(counts) == references


def test_a_call_that_turns_out_long_is_taken_back_and_compiled(policy):
    assert count_twice(Tally(np.zeros(1)), 5, 10**7) == 10**7 + 5
    assert policy.compiles


def test_large_arguments_are_compiled_for_at_once(policy):
    assert count_twice(Tally(np.zeros(10**6)), 1, 1) == 2
    assert (policy.compiles, policy.steps) == (True, 0)


def test_repeated_small_calls_end_up_compiled(policy, monkeypatch):
    monkeypatch.setattr(compiling, "_STEPS_BEFORE_COMPILING", 5000)
    tally = Tally(np.zeros(1))
    totals = [count_twice(tally, 50, 50) for _ in range(50)]
    assert (totals, policy.mode) == (list(range(100, 5001, 100)), "always")


@pytest.fixture
def uncached(policy, monkeypatch):
    """Two kernels that have no file and so no cache, and a list of what is announced."""
    waits, policy.uses_cache = [], True
    monkeypatch.setattr(compiling, "announce", lambda text: nullcontext(waits.append(text)))
    loop = "lambda n: len([i for i in range(n)])"
    return kernel(eval("lambda x: 2 * x")), kernel(eval(loop)), waits


def test_a_large_job_compiles_all_that_it_used_and_the_next_job_nothing(policy, uncached):
    double, count, waits = uncached
    with compiling.job():
        assert (double(2), len(waits)) == (4, 0)
        with compiling.job():
            assert (count(10**6), len(waits)) == (10**6, 2)
        assert policy.compiles
    steps = policy.steps
    with compiling.job():
        assert (double(3), count(3), policy.steps) == (6, 3, steps)
        # There is no code for a float, and so small a call does not wait for any.
        assert (double(0.25), len(waits)) == (0.5, 2)
        assert policy.steps > steps


def test_a_job_of_many_small_calls_is_large(policy, monkeypatch):
    monkeypatch.setattr(compiling, "_STEPS_OF_A_SMALL_JOB", 1000)
    for calls, is_large in [(3, False), (3, False), (10, True), (3, False)]:
        with compiling.job():
            for _ in range(calls):
                count_twice(Tally(np.zeros(1)), 50, 50)
            assert policy.compiles == is_large


def test_division_by_zero_is_infinite_and_silent(policy):
    assert (quotient(np.float64(1), 0.0), policy.compiles) == (np.inf, False)
    assert quotient(1.0, 0.0) == np.inf


def test_a_kernel_can_be_pickled():
    assert pickle.loads(pickle.dumps(fusion._merge)) is fusion._merge


def test_an_unknown_mode_is_named():
    with pytest.raises(ValueError, match="PENALIZED_COMPILE must be one of"):
        Policy("sometimes")


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (pz.Lasso(), {}),
        (pz.Lasso(positive=True), {}),
        (pz.Dantzig(), {}),
        (pz.VisaD(), {"lam": 1.0}),
        (pz.VisaL(), {"lam": 1.0}),
        (pz.Oscar(0.1), {}),
        (pz.Oscar(0.1), {"grid": 4}),
        (pz.FusedLasso(), {}),
        (pz.BestSubset(), {}),
        (pz.GroupLasso([0, 0, 1, 1, 2, 2]), {"grid": 4}),
        (pz.Lasso(), {"grid": 4, "family": "binomial"}),
    ],
    ids=repr,
)
def test_interpreted_and_compiled_paths_agree(method, options, policy):
    X, y = gaussian(25, 6, 0)
    paths = []
    for policy.mode in ("never", "always"):
        paths.append(pz.path(method, X, y > 0 if "family" in options else y, **options))
    np.testing.assert_allclose(paths[0].knots, paths[1].knots, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(paths[0].coefs, paths[1].coefs, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("method", [pz.Mcp(), pz.GroupLasso([0, 0, 1, 1, 2, 2])], ids=repr)
def test_descent_in_whole_arrays_agrees_with_its_compiled_loops(method, layout, policy):
    X, y = gaussian(60, 6, signals=3)
    paths = []
    for policy.mode in ("never", "always"):
        paths.append(pz.path(method, layout(X * (X > 0)), y > 0, family="binomial", grid=[2, 1]))
    assert paths[0].coefs.any()
    np.testing.assert_allclose(paths[0].coefs, paths[1].coefs, rtol=1e-7, atol=1e-10)


def test_the_work_of_interpreted_descent_hardly_grows_with_the_rows(policy):
    """So a small path ends before the compiler is worth waiting for."""
    X, y = gaussian(1000, 10, signals=3)
    pz.path(pz.GroupLasso(np.arange(10) // 3), X, y > 0, family="binomial", grid=10)
    assert 0 < policy.steps < compiling._STEPS_OF_A_SMALL_JOB / 2


def test_a_small_first_fit_loads_neither_the_compiler_nor_the_plots(tmp_path):
    np.savetxt(tmp_path / "data.txt", np.column_stack(gaussian(60, 8, 0)))
    code = (
        "import sys; from penalized.cli.app import app\n"
        "for more in (['--lam', '1'], []):\n"
        "    app(['fit', 'data.txt', '--response', 'V9', *more], standalone_mode=False)\n"
        "print(len({'numba', 'matplotlib', 'openpyxl'} & set(sys.modules)))"
    )
    output = python(code, tmp_path)
    assert (output.count("OK:"), output[-1]) == (2, "0")


PARTS = """
from typing import NamedTuple
from penalized_solvers.jit.compiling import kernel
SCALE = 2.0
class Pair(NamedTuple):
    first: float
    second: float
@kernel
def shifted(x: float) -> float:
    return x + 10
"""
WHOLE = """
import parts
from parts import SCALE, Pair
from penalized_solvers.jit.compiling import kernel
@kernel
def whole(pair: Pair) -> float:
    return SCALE * parts.shifted(pair.first)
"""


def test_a_change_in_another_file_is_never_served_from_the_cache(tmp_path):
    (tmp_path / "whole.py").write_text(WHOLE)
    code = (
        "from whole import *; print(whole(Pair(first=1.0, second=5.0)));"
        "print(len(whole._compiled.stats.cache_hits));import sys;"
        "assert whole._compiled.stats.cache_misses or 'numba.np.linalg' not in sys.modules"
    )
    source, results = PARTS, []
    for old, new in [
        ("", ""),
        ("", ""),
        ("SCALE = 2", "SCALE = 3"),
        ("x + 10", "x + 20"),
        ("first: float\n    second", "second: float\n    first"),
    ]:
        source = source.replace(old, new)
        (tmp_path / "parts.py").write_text(source)
        # The second run is left to itself, and must load the cache however small it is.
        mode = "auto" if len(results) == 1 else "always"
        results.append(" ".join(python(code, tmp_path, mode)))
    assert results == ["22.0 0", "22.0 1", "33.0 0", "63.0 0", "63.0 0"]
    assert len(list(tmp_path.rglob("whole.whole*.nbi"))) <= 1


ALLOCATING = """
import numpy as np
from penalized_solvers.jit.compiling import kernel
@kernel
def counted(n: int) -> np.ndarray:
    return np.arange(n)
@kernel
def total(n: int) -> int:
    return counted(n).sum()
"""


def test_cached_code_allocates_without_the_compiler_and_can_be_linked_into_new_code(tmp_path):
    (tmp_path / "allocating.py").write_text(ALLOCATING)
    first = "import sys; from allocating import *; print(counted(4)[-1]);"
    python(first, tmp_path, "always")
    second = first + "print('numba.np.arrayobj' in sys.modules); print(total(5))"
    assert python(second, tmp_path, "always") == ["3", "False", "10"]
