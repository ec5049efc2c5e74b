"""Work that is too large is refused at once, and long work can be stopped."""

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
        assert b"KeyboardInterrupt" in child.stderr.read()
