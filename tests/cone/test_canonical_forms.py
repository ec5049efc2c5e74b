"""Canonical forms: the cone program that is read off a cvxpy problem."""

import pickle
import re
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import penalized as pz
from penalized.cone import CanonicalForm
from penalized.solving.conic import backends, run_solver, solve_quietly

INF = np.inf


def solution(problem, variables, parameter=(), value=()):
    canonical = CanonicalForm(problem, parameter, variables)
    return canonical.values(run_solver(canonical.at(value), "CLARABEL", 1e-10).x)


@pytest.mark.parametrize(
    ("bound", "shape", "nearest"),
    [
        (lambda x: x <= INF, (0, 2), [3, -3]),
        (lambda x: x >= [-INF, -1], (1, 2), [3, -1]),
        (lambda x: cp.abs(x) <= INF, (0, 2), [3, -3]),
        (lambda x: cp.abs(x) <= [1, INF], (3, 3), [1, -3]),
        (lambda x: cp.max(cp.abs(x)) <= INF, (0, 2), [3, -3]),
    ],
)
def test_an_infinite_bound_has_no_row(bound, shape, nearest):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 - [3, -3] @ x), [bound(x)])
    assert CanonicalForm(problem, (), [x]).shape == shape
    assert solution(problem, [x]) == pytest.approx(nearest)


def test_infinite_bounds_of_a_variable():
    x = cp.Variable(2, bounds=[np.array([-INF, -1]), cp.Constant([2, INF])])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 - [3, -3] @ x))
    assert solution(problem, [x]) == pytest.approx([2, -1])


@pytest.mark.parametrize(
    ("bound", "message"),
    [
        (lambda x: x <= -INF, "never hold"),
        (lambda x: x == INF, "inf"),
        (lambda x: x <= np.nan, "NaN"),
    ],
)
def test_bounds_that_mean_nothing(bound, message):
    x = cp.Variable(2)
    with pytest.raises(pz.InputError, match=message):
        CanonicalForm(cp.Problem(cp.Minimize(cp.sum(x)), [bound(x)]), (), [x])


def test_exact_power_cones_of_any_dimension():
    x, weights = cp.Variable(4), np.array([1, 2, 3, 4])
    problem = cp.Problem(cp.Maximize(cp.geo_mean(x, weights, approx=False)), [cp.sum(x) <= 1])
    assert solution(problem, [x]) == pytest.approx(weights / 10, abs=1e-5)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.power(x, np.pi, approx=False)) - weights @ x))
    assert solution(problem, [x]) == pytest.approx((weights / np.pi) ** (1 / (np.pi - 1)), abs=1e-5)


def test_variables_with_fewer_unknowns_than_entries():
    target = np.array([[1.0, 2], [4, -3]])
    kinds = [{"symmetric": True}, {"diag": True}, {"sparsity": ([0, 1], [1, 1])}, {}]
    variables = [cp.Variable((2, 2), **kind) for kind in kinds]
    problem = cp.Problem(cp.Minimize(sum(cp.sum_squares(v - target) for v in variables)))
    nearest = [1, 3, 3, -3, 1, 0, 0, -3, 0, 2, 0, -3, 1, 2, 4, -3]
    assert solution(problem, variables) == pytest.approx(nearest, abs=1e-8)


def test_a_matrix_parameter_is_read_in_row_major_order_after_pickling():
    x, target = cp.Variable((2, 3)), cp.Parameter((2, 3))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.norm(x - target, axis=0))))
    canonical, value = (
        pickle.loads(pickle.dumps(CanonicalForm(problem, target, [x]))),
        np.arange(6.0),
    )
    point = run_solver(canonical.at(value.reshape(2, 3)), "CLARABEL", 1e-10)
    assert canonical.values(point.x) == pytest.approx(value, abs=1e-8)
    assert target.value is None


def test_what_cvxpy_warns_about_is_quiet_here(monkeypatch):
    monkeypatch.setattr(backends, "_FIRST_ORDER_ITERATIONS", 3)
    cube, x = cp.Variable((2, 2, 2)), cp.Variable(3)
    rounded = cp.sum(cp.power(x, 1.2345)) - cp.sum(x)
    slow = cp.Problem(cp.Minimize(cp.norm1(x - [1, 2, 3]) + cp.norm2(x)))
    with warnings.catch_warnings(action="error"):
        CanonicalForm(cp.Problem(cp.Minimize(cp.sum_squares(cube - 1) + rounded)), (), [cube, x])
        solve_quietly(slow, "SCS")
        assert slow.objective.value != pytest.approx(np.sqrt(14), rel=1e-3)
        assert solve_quietly(cp.Problem(cp.Minimize(cp.sum(cube)), [cube >= 1])) == "optimal"
    assert cube.value == pytest.approx(np.ones((2, 2, 2)))


def test_only_one_file_uses_cvxpys_reductions_and_private_methods():
    package = Path(pz.__file__).parent
    private = re.compile(r"cvxpy\.(reductions|utilities)|\._(max_ndim|all_support_cpp|expr)\b")
    users = [file for file in package.rglob("*.py") if private.search(file.read_text("utf-8"))]
    assert users == [package / "cone" / "lowering.py"]
