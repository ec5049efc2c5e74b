"""`solve`, `tune` and `verify` give their whole answer within `time_limit`, or a SolveError.

`path` keeps a part of its answer, which tests/solving/test_time_limit.py holds.
"""

import itertools
import math
import time
from functools import partial
from types import SimpleNamespace

import cvxpy as cp
import joblib
import numpy as np
import pandas as pd
import pytest
from oracles import assert_close, gaussian
from typer.testing import CliRunner

import penalized as pz
from penalized import parallel
from penalized.cli.app import app
from penalized.grading.report import columns
from penalized_solvers import deadlines

X, y = gaussian(30, 5, signals=2)
LIMIT = 100.0
OUT_OF_TIME = r"time_limit \(100 s\) passed before"


class Clock:
    """It stands still, and then jumps past any limit at a chosen reading."""

    def __init__(self, monkeypatch):
        self.set(math.inf)
        fake = SimpleNamespace(monotonic=self.read, process_time=lambda: 0.0)
        monkeypatch.setattr(deadlines, "time", fake)

    def set(self, jump_at):
        self.readings, self.jump_at = 0, jump_at

    def read(self):
        self.readings += 1
        return 1e9 if self.readings > self.jump_at else 0.0


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


def own():
    return pz.Custom(lambda b: cp.norm1(b) + cp.norm_inf(b))


def solved(method, *args, **options):
    return lambda **limit: pz.solve(method, X, y, *args, **options, **limit).coef


def tuned(method, **options):
    def call(**limit):
        best = pz.tune(method, X, y, cv=3, random_state=0, **options, **limit)
        return np.append(best.table["score"], best.fit.coef)

    return call


def verified(method, factor):
    def call(**limit):
        coef = factor * pz.solve(method, X, y, 2.0).coef if not known else known[0]
        known[:] = [coef]
        verdict = pz.verify(method, X, y, [2.0], [coef], **limit).verdict
        return np.array([("optimal", "near", "wrong").index(verdict)])

    known = []
    return call


CALLS = {
    "solve": solved(pz.Lasso(), 2.0),
    "solve a bound": solved(pz.Lasso(), bound=1.0),
    "solve own": solved(own(), 2.0),
    "solve concave": solved(pz.Mcp(), 2.0),
    "solve two stages": solved(pz.VisaD(), 2.0, 1.0),
    "tune": tuned(pz.Lasso()),
    "tune concave": tuned(pz.Mcp()),
    "tune by bic": tuned(pz.Lasso(), by="bic"),
    "tune with a pilot": tuned(pz.Lasso(pz.Adaptive("lasso"))),
    "verify right": verified(own(), 1.0),
    "verify near": verified(own(), 1.0001),
    "verify wrong": verified(pz.Dantzig(), 2.0),
}


@pytest.mark.parametrize("name", CALLS)
def test_whenever_time_runs_out_there_is_the_whole_answer_or_an_error(name, clock):
    call = CALLS[name]
    expected = call()
    clock.set(math.inf)
    assert_close(call(time_limit=LIMIT), expected, 1e-7)
    messages = []
    for reading in np.unique(np.linspace(1, clock.readings, 9).astype(int)):
        clock.set(reading)
        try:
            assert_close(call(time_limit=LIMIT), expected, 1e-7)
        except pz.SolveError as error:
            messages.append(str(error))
    assert messages
    assert all(text.startswith("time_limit (100 s) passed before") for text in messages), messages


@pytest.mark.parametrize("name", ["solve", "tune", "verify right"])
@pytest.mark.parametrize("limit", [0, -1, np.nan, "5", True])
def test_a_bad_limit_is_refused(name, limit):
    with pytest.raises(pz.InputError, match="time_limit must be"):
        CALLS[name](time_limit=limit)


def test_reading_the_data_counts(clock):
    class Slow:
        def __array__(self, *args, **keywords):
            clock.set(0)
            return X

    with pytest.raises(pz.SolveError, match=OUT_OF_TIME) as caught:
        pz.solve(pz.Lasso(), Slow(), y, 2.0, time_limit=LIMIT)
    assert caught.value.attempts == ()


def test_the_pilot_estimate_of_a_path_counts(clock):
    def pilot_after(readings):
        clock.set(readings)
        return pz.path(pz.Lasso(pz.Adaptive("lasso")), X, y, time_limit=LIMIT)

    assert pilot_after(math.inf).certificate.complete
    with pytest.raises(pz.SolveError, match=f"{OUT_OF_TIME} any of the path"):
        pilot_after(clock.readings // 2)


def test_an_outer_limit_is_not_taken_for_the_failure_of_an_inner_call(clock):
    def score(coefs, intercepts):
        clock.set(0)
        try:
            pz.solve(pz.Lasso(), X, y, 2.0, time_limit=5 * LIMIT)
        except pz.SolveError:
            pytest.fail("the inner call took the outer limit for its own")

    with pytest.raises(pz.SolveError, match=OUT_OF_TIME):
        pz.tune(pz.Lasso(), X, y, by=score, time_limit=LIMIT)


def test_a_grid_that_the_clock_cut_short_is_not_chosen_from(clock):
    """The search ends its grid at a SolveError, which code of the user's may make of anything."""
    calls = itertools.count()

    def score(coefs, intercepts):
        if next(calls):
            clock.set(0)
            raise pz.SolveError("gave up")
        return np.abs(coefs).sum(axis=1)

    with pytest.raises(pz.SolveError, match=OUT_OF_TIME):
        pz.tune(pz.Lasso(), X, y, by=score, time_limit=LIMIT)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_are_given_the_limit(backend):
    def seconds_left(_):
        return deadlines.seconds_left()

    with joblib.parallel_config(backend):
        assert parallel.run(seconds_left, range(2), 2, "Waiting") == [math.inf] * 2
        with deadlines.within(1e6):
            assert all(
                0 < left <= 1e6 for left in parallel.run(seconds_left, range(2), 2, "Waiting")
            )


def test_time_that_runs_out_in_a_worker_ends_the_call(monkeypatch):
    readings = itertools.count()
    calendar = SimpleNamespace(time=lambda: time.time() + 1e9 * (next(readings) > 2))
    monkeypatch.setattr(parallel, "time", calendar)
    with joblib.parallel_config("threading"), pytest.raises(pz.SolveError, match=OUT_OF_TIME):
        pz.tune(pz.Lasso(), X, y, n_jobs=2, time_limit=LIMIT)


@pytest.mark.parametrize("words", ["fit DATA --lam 2", "fit DATA", "path DATA", "verify DATA PATH"])
def test_the_commands_take_a_limit(words, clock, tmp_path):
    files = {"DATA": str(tmp_path / "data.csv"), "PATH": str(tmp_path / "path.json")}
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv(files["DATA"], index=False)
    pz.path(pz.Lasso(), X, y).save(files["PATH"])
    command = [*(files.get(word, word) for word in words.split()), "--response=y", "--time-limit"]
    run = partial(CliRunner().invoke, app)
    assert run([*command, "100"]).exit_code == 0
    assert "--time-limit must be greater than 0" in run([*command, "0"]).stderr
    clock.set(math.inf)
    run([*command, "100"])
    for reading in range(1, clock.readings):  # Each part of a command starts the clock anew.
        clock.set(reading)
        if (late := run([*command, "100"])).exit_code:
            break
    assert (late.exit_code, late.stdout) == (2, "")
    assert "--time-limit (100 s) passed before" in late.stderr


def test_the_table_of_gaps_is_made_within_the_limit(monkeypatch, tmp_path):
    data, path, seconds_left = tmp_path / "data.csv", tmp_path / "path.json", []
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv(data, index=False)
    pz.path(pz.Lasso(), X, y + X[:, 0]).save(path)
    monkeypatch.setattr(
        "penalized.grading.report.columns",
        lambda grades: seconds_left.append(deadlines.seconds_left()) or columns(grades),
    )
    words = ["verify", str(data), str(path), "--response=y", "--gaps", "--time-limit=1e6"]
    assert CliRunner().invoke(app, words).exit_code == 1
    assert 0 < max(seconds_left) <= 1e6


@pytest.mark.parametrize(
    "options",
    [
        {"lams": 10**11},
        {"fractions": 10**11},
        {"s_fractions": 10**11},
        {"by": "bic", "lams": 10**11},
        {"by": "kappa", "repeats": 10**11},
        {"by": "percentile", "repeats": 10**11},
    ],
    ids=str,
)
def test_a_search_that_is_too_large_is_refused(options):
    with pytest.raises(pz.InputError, match="would take about"):
        pz.tune(pz.VisaL(), X, y, **options)


def test_too_many_folds_and_settings_are_refused():
    tall = np.random.default_rng(0).standard_normal((10**6, 1))
    with pytest.raises(pz.InputError, match="1,000,000 splits of 1,000,000 rows"):
        pz.tune(pz.Lasso(), tall, tall[:, 0], by="loo")
    with pytest.raises(pz.InputError, match="scoring 10,000,000,000,000 candidates"):
        pz.tune(pz.Oscar(0.1), X, y, params={"psi": range(10**11)})
