"""When its time is up, a path keeps the part that it has certified."""

import contextlib
import itertools
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from oracles import assert_close, gaussian

import penalized as pz
from penalized.check.parametric import ParametricCheck
from penalized_solvers import deadlines

X, y = gaussian(300, 120, signals=20)
NARROW = X[:60, :12], y[:60]
GROUPS = np.arange(12) // 3


@pytest.fixture
def ticking(monkeypatch):
    """A clock that gains a second each time that an engine looks at it."""
    ticks = itertools.count()
    clock = SimpleNamespace(monotonic=lambda: float(next(ticks)), process_time=lambda: 0.0)
    for module in ("common", "deadlines"):
        monkeypatch.setattr(f"penalized_solvers.{module}.time", clock)
    for module in ("api", "solving.drivers.base"):
        monkeypatch.setattr(f"penalized.{module}.GRACE_SECONDS", np.inf)


@pytest.mark.parametrize(
    ("method", "data", "options"),
    [
        (pz.Lasso(), gaussian(300, 900, signals=20), {}),
        (pz.Dantzig(), (X, y), {}),
        (pz.ForwardStagewise(), NARROW, {}),
        (pz.Oscar(0.1), NARROW, {}),
        (pz.TrendFilter(1), (None, y[:40]), {}),
        (pz.Custom(cp.norm1, loss=cp.norm1), NARROW, {}),
        (pz.GroupLasso(GROUPS), NARROW, {}),
        (pz.GroupLasso(GROUPS), NARROW, {"grid": [8.0, 4, 2, 1, 0.5]}),
        (pz.Mcp(), NARROW, {}),
        (pz.Flash(0.3), NARROW, {}),
        (pz.ForwardSelection(), NARROW, {}),
        (pz.RidgeDantzig(), NARROW, {"lam": 2.0}),
        (pz.RidgeDantzig(), NARROW, {"lam": 2.0, "grid": 9}),
    ],
    ids=lambda value: repr(value) if isinstance(value, dict) or hasattr(value, "stages") else "",
)
def test_the_part_that_was_reached_is_kept(method, data, options, ticking):
    whole = pz.path(method, *data, **options)
    part = pz.path(method, *data, time_limit=0.5, **options)
    assert (part.certificate.ok, part.certificate.complete) == (True, False)
    assert "time_limit" in part.certificate.notes[-1]
    assert 0 < len(part) < len(whole)
    assert_close(part.coefs, whole.coefs[: len(part)], 1e-8)


def test_enough_time_changes_nothing():
    assert pz.path(pz.Lasso(), X, y, time_limit=1e6) == pz.path(pz.Lasso(), X, y)
    with pytest.raises(pz.InputError, match="time_limit must be greater than 0"):
        pz.path(pz.Lasso(), X, y, time_limit=0)


def shrinking():
    """x = (a - t)+, with a knot at each of 1, 2, ..., 299."""
    x, t = cp.Variable(300, nonneg=True), cp.Parameter(nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - np.arange(300)) / 2 + t * cp.sum(x))), x, t


@pytest.mark.parametrize("stop", [400, np.inf])
def test_a_trace_keeps_the_part_that_was_reached(stop, monkeypatch, tmp_path):
    (problem, x, t), checked, check = shrinking(), [], ParametricCheck.check
    monkeypatch.setattr(ParametricCheck, "check", lambda *both: checked.append(check(*both)))
    monkeypatch.setattr(
        deadlines, "time", SimpleNamespace(monotonic=lambda: len(checked), process_time=lambda: 0.0)
    )
    part = pz.trace(problem, t, 0, stop, time_limit=1.5)
    assert (part.status, part.certificate.ok, part.certificate.complete) == ("stopped", True, False)
    assert 1 < len(part.knots) < 299
    assert_close(part.value(x, 9.5), (np.arange(300) - 9.5).clip(0), 1e-9)
    assert len(part.events) >= len(part.knots) - 2
    part.save(tmp_path / "part.json")
    for either in (part, pz.load(tmp_path / "part.json")):
        assert "not traced" in repr(either)
        with pytest.raises(pz.SolveError, match="time_limit stopped the trace"):
            either.value(x.name(), 350)


@pytest.mark.parametrize("solver", [None, "SCS", "OSQP", "CLARABEL"])
def test_a_single_program_says_that_its_time_ran_out(solver, ticking):
    problem, _, t = shrinking()
    t.value = 298.0
    with pytest.raises(pz.SolveError, match=r"time_limit \(1.5 s\) passed before a status"):
        pz.solve_problem(problem, solver, time_limit=1.5)
    least = (np.arange(299) @ np.arange(299) + 298**2) / 2 + 298
    assert pz.solve_problem(problem, solver, time_limit=1e6).objective == pytest.approx(least)


def test_a_proof_of_infeasibility_outlasts_the_time_to_narrow_it(ticking):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(0), [x >= 1, x <= 0])
    for seconds in itertools.count(0.5):
        with contextlib.suppress(pz.SolveError):
            answer = pz.solve_problem(problem, time_limit=seconds)
            break
    assert (answer.status, answer.certificate.ok) == ("infeasible", True)
    with deadlines.within(0):
        assert len(answer.conflict) == 2
    assert not answer.certificate.complete
    assert "time_limit" in answer.certificate.notes[-1]
