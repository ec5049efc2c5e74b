"""Results and errors say which engines were tried, wherever the work was done."""

import dataclasses
import logging
import pickle

import cvxpy as cp
import joblib
import pytest
import typer
from oracles import gaussian

import penalized as pz
from penalized import attempts, parallel
from penalized.attempts import Attempt
from penalized.calls import public_call
from penalized.cli.messages import one_line_errors

X, y = gaussian(30, 5, signals=2)
STALLED = Attempt("descent", "failed", 0.25, "it stalled")
PASSED = Attempt("CLARABEL", "certified", 0.5)


def norm3():
    return pz.Custom(lambda b: cp.norm(b, 3))


RESULTS = {
    "solve": lambda: pz.solve(pz.Lasso(), X, y, 2.0),
    "solve a bound": lambda: pz.solve(pz.Lasso(), X, y, bound=1.0),
    "solve own": lambda: pz.solve(norm3(), X, y, 2.0),
    "solve concave": lambda: pz.solve(pz.Mcp(), X, y, 2.0),
    "solve subsets": lambda: pz.solve(pz.BestSubset(), X, y, 2.0),
    "path": lambda: pz.path(pz.Lasso(), X, y),
    "path in s": lambda: pz.path(pz.VisaD(), X, y, 2.0),
    "grid": lambda: pz.path(pz.GroupLasso([0, 0, 1, 1, 1]), X, y, grid=4),
    "at": lambda: pz.path(pz.Lasso(), X, y).at(2.0),
    "at, off a grid": lambda: pz.path(pz.Lasso(), X, y, grid=[3.0, 1.0]).at(2.0),
    "tune": lambda: pz.tune(pz.Lasso(), X, y, cv=3).fit,
    "tune two stages": lambda: pz.tune(pz.VisaL(), X, y, cv=3).fit,
    "estimator": lambda: pz.PenalizedRegressor(lam=2.0).fit(X, y).fit_,
    "crosscheck": lambda: pz.crosscheck(pz.Lasso(), X, y, max_points=2).fits[0],
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_keeps_its_attempts(name, tmp_path):
    result = RESULTS[name]()
    assert isinstance(result.attempts, tuple)
    assert result.attempts[-1].outcome == "certified"
    assert all(one.engine and one.seconds >= 0 for one in result.attempts)
    result.save(tmp_path / "result.json")
    assert pz.load(tmp_path / "result.json").attempts == result.attempts


def test_each_fit_has_only_its_own_attempts():
    fits = pz.solve(pz.Lasso(), X, y, [3.0, 2.0, 1.0], solver="CLARABEL")
    assert [[one.engine for one in fit.attempts] for fit in fits] == [["CLARABEL"]] * 3
    few, many = (pz.tune(pz.Lasso(), X, y, cv=cv, lams=[9, 1, 0]).fit for cv in (2, 6))
    assert len(few.attempts) == len(many.attempts)


def test_attempts_are_no_part_of_equality_and_need_not_be_saved(tmp_path):
    path = dataclasses.replace(pz.path(pz.Lasso(), X, y), attempts=(STALLED, PASSED))
    bare = dataclasses.replace(path, attempts=())
    assert path == bare
    assert pickle.loads(pickle.dumps(path)).attempts == (STALLED, PASSED)
    for original in (path, bare):
        original.save(tmp_path / "path.json")
        assert pz.load(tmp_path / "path.json").at(2.0).attempts == original.attempts


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
def test_the_attempts_of_workers_are_recorded_and_logged_once(backend, caplog):
    def attempting(number):
        attempts.record(Attempt(f"engine {number}", "failed", 0.0))
        if number < 0:
            raise pz.SolveError("no answer")

    caplog.set_level(logging.DEBUG, "penalized")
    with joblib.parallel_config(backend):
        with attempts.recording() as made:
            parallel.run(attempting, range(3), 2, "Trying")
        assert [one.engine for one in made] == ["engine 0", "engine 1", "engine 2"]
        assert caplog.messages == list(map(str, made))
        with pytest.raises(pz.SolveError, match="no answer") as caught, public_call("Trying"):
            parallel.run(attempting, [-1], 2, "Trying")
    assert [one.engine for one in caught.value.attempts] == ["engine -1"]


INFEASIBLE = pz.Custom(cp.norm1, lambda b: [b >= 1, cp.sum(b) <= 0])


@pytest.mark.parametrize(
    "call",
    [
        lambda: pz.solve(INFEASIBLE, X, y, 2.0),
        lambda: pz.path(INFEASIBLE, X, y),
        lambda: pz.tune(INFEASIBLE, X, y, lams=[2.0, 1.0]),
        lambda: pz.PenalizedRegressor(INFEASIBLE, 2.0).fit(X, y),
    ],
    ids=["solve", "path", "tune", "estimator"],
)
def test_an_error_keeps_its_attempts(call):
    with pytest.raises(pz.SolveError) as caught:
        call()
    assert caught.value.attempts[-1].outcome != "certified"
    assert pickle.loads(pickle.dumps(caught.value)).attempts == caught.value.attempts


def test_the_logger_is_silent_until_it_is_asked(caplog):
    with caplog.at_level(logging.DEBUG, "penalized"):
        fit = pz.solve(pz.Lasso(), X, y, 2.0)
        attempts.record(STALLED)
    assert str(fit.attempts[-1]) in caplog.messages
    assert max(record.levelno for record in caplog.records) < logging.lastResort.level


def test_a_command_that_fails_names_the_attempts(capsys):
    @public_call("Trying")
    def command():
        attempts.record(STALLED)
        raise pz.SolveError("no answer")

    with pytest.raises(typer.Exit), one_line_errors():
        command()
    assert "no answer. Last attempts: descent: failed after 0.25 s (it" in capsys.readouterr().err
