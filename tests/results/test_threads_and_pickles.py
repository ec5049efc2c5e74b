"""Results can be shared between threads, and pickled at any time."""

import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracles import assert_close, gaussian

import penalized as pz

X, y = gaussian(40, 6, signals=3)
GRIDS = [
    (pz.GroupLasso([0, 0, 1, 1, 2, 2]), None),
    (pz.SparseGroupLasso([0, 0, 1, 1, 2, 2]), None),
    (pz.RidgeDantzig(), 3.0),
]


@pytest.fixture
def restless_threads():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.parametrize(("method", "lam"), GRIDS, ids=repr)
def test_threads_read_one_grid_between_its_values(method, lam, restless_threads):
    path, values = pz.path(method, X, y, lam, grid=3), np.linspace(0.1, 2.9, 8)
    right = pz.solve(method, X, y, *((values,) if lam is None else (lam, values)))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(path.at, np.tile(values, 2)))
    assert_close([fit.coef for fit in found], [fit.coef for fit in right] * 2, 1e-8)


@pytest.mark.parametrize(("method", "lam"), GRIDS, ids=repr)
def test_a_path_that_has_been_used_is_pickled_and_copied(method, lam):
    path = pz.path(method, X, y, lam, grid=3)
    fit, events = path.at(0.234), path.events
    for clone in (pickle.loads(pickle.dumps(path)), copy.deepcopy(path)):
        assert (clone, clone.events, clone.at(0.234)) == (path, events, fit)
