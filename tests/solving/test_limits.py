"""Work that is too large is refused at once, and long work can be stopped."""

import os
import re
import signal
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from oracles import gaussian
from scipy import sparse

import penalized as pz
from penalized import limits

LONG_WORK = """
import numpy as np, penalized as pz
X = np.random.default_rng(0).standard_normal((2500, 2500))
pz.path(pz.{0}(), X[:30, :30], X[:30, 40])
print(flush=True)
pz.path(pz.{0}(), X[:, 1:], X[:, 0])
"""


def big_sparse(size):
    X = sparse.random_array((size, size), density=5 / size, rng=0, format="csc")
    return X, np.random.default_rng(0).standard_normal(size)


@pytest.mark.parametrize("method", [pz.Lasso(), pz.Dantzig()], ids=repr)
def test_a_whole_path_past_the_limit_names_the_way_out(method):
    X, y = big_sparse(12_000)
    with pytest.raises(pz.InputError, match=r"limited to.*max_knots"):
        pz.path(method, X, y)
    assert len(pz.path(method, X, y, max_knots=5)) == 5


def test_a_dense_problem_that_cannot_fit(monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 1e5)
    with pytest.raises(pz.InputError, match="memory"):
        pz.solve(pz.Custom(cp.norm1), *gaussian(200, 200, 0), 1.0)


@pytest.mark.parametrize("method", [pz.HierarchicalLasso(), pz.Pacs(), pz.Horses()], ids=repr)
def test_too_many_pairs_of_columns_are_refused_before_any_is_formed(method, monkeypatch):
    monkeypatch.setattr(np, "triu_indices", None)
    with pytest.raises(pz.InputError, match="4,999,950,000 pairs of columns would take about"):
        pz.solve(method, *gaussian(10, 100_000), 1.0)


def test_too_many_pairs_are_refused_for_dask_input_too(monkeypatch):
    dask_array = pytest.importorskip("dask.array")
    monkeypatch.setattr(limits, "memory", lambda: 1e5)
    with pytest.raises(pz.InputError, match="a penalty on 435 pairs of columns"):
        pz.solve(pz.Horses(), *map(dask_array.from_array, gaussian(40, 30)), 1.0)


def test_a_grid_that_cannot_fit_is_refused():
    with pytest.raises(pz.InputError, match="a grid of 1,000,000,000,000 values"):
        pz.path(pz.Ridge(), *gaussian(10, 3), grid=10**12)


def test_best_subset_has_a_limit():
    with pytest.raises(pz.InputError, match="30"):
        pz.path(pz.BestSubset(), *gaussian(60, 31, 0))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["Lasso", "Dantzig"])
def test_ctrl_c_stops_a_compiled_path(name):
    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", restore + LONG_WORK.format(name)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            child.wait(2)
        child.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


CAPPED = """
import resource, numpy as np, penalized as pz
from penalized import limits
pz.path(pz.TrendFilter(1), None, [6, 7, 9])
cap = int(limits._in_use("{usage}") + 6e8)
resource.setrlimit(resource.{kind}, (cap, cap))
print(limits.memory())
pz.path(pz.TrendFilter(1), None, np.sin(np.arange(2000)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize(
    ("kind", "usage", "flag"), [("RLIMIT_AS", "VmSize", "-v"), ("RLIMIT_DATA", "VmData", "-d")]
)
def test_a_ulimit_is_respected(kind, usage, flag):
    command = [sys.executable, "-c", CAPPED.format(kind=kind, usage=usage)]
    environment = os.environ | {"PENALIZED_COMPILE": "never"}
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, env=environment)
    assert float(done.stdout) == pytest.approx(3e8, rel=0.05)
    assert re.search(f"InputError: .* the memory that ulimit {flag} leaves", done.stderr)


@pytest.mark.parametrize(
    ("membership", "files", "cap"),
    [
        ("0::/", {"memory.max": "500000000"}, 5e8),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "300000000"}, 3e8),
        ("4:cpu:/a\n3:memory:/docker/x", {"memory/memory.limit_in_bytes": "400000000"}, 4e8),
        ("3:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}, np.inf),
        ("", {}, np.inf),
    ],
)
def test_a_containers_cap_is_found(tmp_path, membership, files, cap):
    for name, content in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    assert limits._container_cap(tmp_path, tmp_path) == cap


def test_a_containers_cap_is_respected(monkeypatch):
    monkeypatch.setattr(limits, "_container_cap", lambda: 1e9)
    monkeypatch.setattr(limits, "_in_use", lambda field: 4e8)
    limits.require_memory(2.9e8, "this", "Do less")
    with pytest.raises(pz.InputError, match=r"the memory that the container leaves \(0.6 GB\)"):
        limits.require_memory(3.1e8, "this", "Do less")
