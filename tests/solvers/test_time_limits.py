"""Every algorithm stops at the time limit, and gives the same answer when it runs in slices."""

import sys

import numpy as np
import pytest
from oracles import assert_close, gaussian
from scipy import optimize, sparse
from sklearn.linear_model import lars_path

import penalized as pz
from penalized_solvers import deadlines, subsets
from penalized_solvers.common import UNLIMITED, Budget
from penalized_solvers.homotopy.banded import banded_path
from penalized_solvers.homotopy.fusion import fusion_times, sparse_fused_path
from penalized_solvers.homotopy.lars import (
    LassoProblem,
    lasso_path,
    least_angle_path,
    stagewise_path,
)
from penalized_solvers.homotopy.sorted_l1 import sorted_l1_path
from penalized_solvers.linalg import lu
from penalized_solvers.linalg.symmetric import Bordered
from penalized_solvers.newton.nonnegative import leading_factor, solve_qp
from penalized_solvers.newton.semismooth import all_pairs_point, sorted_l1_point
from penalized_solvers.simplex.dasso import dantzig_point

X, y = gaussian(30, 10, signals=4)
NORMS, ONES = np.linalg.norm(X, axis=0), np.ones(10)
LASSO = LassoProblem(X, y, NORMS, ONES)


@pytest.fixture
def checks(monkeypatch):
    """Make every slice of compiled work as short as it can be, and count the clock's checks."""
    for name, module in list(sys.modules.items()):
        if name.startswith("penalized_solvers.") and hasattr(module, "WORK_PER_CALL"):
            monkeypatch.setattr(module, "WORK_PER_CALL", 1)
    calls = []
    monkeypatch.setattr(deadlines, "check", lambda: calls.append(1))
    return calls


ALGORITHMS = {
    "lasso": lambda: lasso_path(LASSO),
    "least angle": lambda: least_angle_path(LassoProblem(X, y, NORMS, ONES, drops=False)),
    "stagewise": lambda: stagewise_path(X, y, NORMS),
    "sorted path": lambda: sorted_l1_path(X, y, np.arange(10.0, 0, -1)),
    "trend": lambda: banded_path(np.tile([1.0, -2, 1], (28, 1)), y, 0.0, UNLIMITED, None),
    "fused": lambda: fusion_times(y, np.ones(30)),
    "sparse fused": lambda: sparse_fused_path(y, 0.5, 0.0, UNLIMITED),
    "dantzig": lambda: dantzig_point(X, y, NORMS, ONES),
    "sorted point": lambda: sorted_l1_point(X, y, np.linspace(1, 0.1, 10), 0 * ONES),
    "all pairs": lambda: all_pairs_point(X, y, 0.1, 0.1, 0 * ONES),
    "forward": lambda: list(subsets.forward(subsets.Regression(X, y))),
    "backward": lambda: subsets.backward(subsets.Regression(X, y)),
    "best subset": lambda: list(subsets.best(subsets.Regression(X, y))),
}


@pytest.mark.parametrize("name", ALGORITHMS)
def test_an_algorithm_stops_when_its_time_is_up(name):
    with deadlines.within(-1), pytest.raises(deadlines.OutOfTime):
        ALGORITHMS[name]()


def test_a_sparse_fused_path_hands_back_its_first_knot_when_it_is_late():
    part = sparse_fused_path(y, 0.5, 0.0, Budget(deadline=-np.inf))
    assert (len(part.knots), part.coefs.nnz) == (1, 0)


def test_lars_in_slices_has_the_knots_of_lars_path(checks):
    alphas, _, coefs = lars_path(X, y, method="lasso")
    assert_close(lasso_path(LASSO).coefs.toarray(), coefs.T, 1e-9)
    assert len(checks) > len(alphas)
    checks.clear()
    resumed = lasso_path(LASSO, start=(30 * alphas[-3], coefs[:, -3]))
    assert_close(resumed.coefs.toarray()[-1], coefs[:, -1], 1e-9)
    assert len(checks) >= np.count_nonzero(coefs[:, -3])


def test_the_active_set_qp_in_slices_is_nonnegative_least_squares(checks):
    S, expected = X.T @ X, optimize.nnls(X, y)[0]
    assert_close(solve_qp(S, leading_factor(S, 0), y @ X, 0 * ONES, ONES > 0), expected, 1e-10)
    assert len(checks) > np.count_nonzero(expected) > 1


def test_sparse_lu_in_slices_solves_its_system(checks):
    B = 4 * np.eye(12) + np.eye(12, k=1) + np.eye(12, k=-1)
    factors, rows, columns = lu.factorise(lu.Compressed.of(sparse.csc_array(B)), 0.1, 0)
    x = y[:12][np.argsort(rows)]
    lu.solve(factors, 0, x)
    assert_close(x[columns], np.linalg.solve(B, y[:12]), 1e-12)
    assert len(checks) > 10


def test_ldl_in_slices_solves_its_system(checks):
    K, (i, j) = X.T @ X, np.tril_indices(10)
    system = Bordered(i, j, 1e-12 * ONES, ONES < 0, None)
    system.factorise(K[i, j], None, 0.0)
    assert_close(system.solve(y @ X), np.linalg.solve(K, y @ X), 1e-10)
    assert len(checks) > 5


@pytest.mark.parametrize(
    "run",
    [
        lambda: pz.path(pz.Dantzig(), X, y).coefs,
        lambda: pz.path(pz.Lasso(), X, y, family="quantile").coefs,
        lambda: pz.path(pz.Mcp(), X, y > 0, family="binomial", grid=[1.0, 0.7]).coefs,
        lambda: pz.tune(pz.VisaL(), X, y, lams=4, random_state=0).table["score"].to_numpy(),
    ],
    ids=["dasso", "pinball", "coordinate descent", "least angle batch"],
)
def test_slices_do_not_change_a_result(run, request):
    whole = run()
    request.getfixturevalue("checks")
    assert_close(run(), whole, 1e-8)
