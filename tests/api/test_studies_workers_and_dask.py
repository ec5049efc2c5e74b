"""Studies, workers, and Dask."""

import io

import cvxpy as cp
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster, get_task_stream
from oracles import assert_close, gaussian

import penalized as pz
from penalized import inference, parallel

X, y = gaussian(300, 6)
SCENARIO = pz.Scenario(40, 8, [2, -1], "ar", 0.5)


@pytest.mark.parametrize(
    ("design", "rho", "lag_two"),
    [("independent", 0, 0), ("equicorrelated", 0.4, 0.4), ("ar", -0.6, 0.36)],
)
def test_designs_have_their_correlations(design, rho, lag_two):
    scenario, error = pz.Scenario(100_000, 3, [1], design, rho), np.array([1.0, -2, 0.5])
    X, _ = scenario.sample(np.random.default_rng(0), np.zeros(3))
    expected = np.array([[1, rho, lag_two], [rho, 1, rho], [lag_two, rho, 1]])
    assert np.cov(X.T) == pytest.approx(expected, abs=0.02)
    assert scenario.model_error(error) == pytest.approx(error @ expected @ error)


def test_a_study_of_least_squares_has_the_textbook_error():
    table = pz.study([pz.LeastSquares()], pz.Scenario(30, 5, [1, 1], sigma=2), 300).table.iloc[0]
    assert table["squared_error"] == pytest.approx(
        4 * 5 / (30 - 5 - 2), abs=3 * table["squared_error_se"]
    )
    assert (table["false_positives"], table["false_negatives"], table["failed"]) == (3, 0, 0)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_oracle_beats_validation(family):
    methods = {"validation": pz.Lasso(), "oracle": (pz.Lasso(), {"by": "oracle"})}
    runs = pz.study(methods, pz.Scenario(80, 10, [1, -1], family=family), 4, lams=30).runs
    errors = runs.pivot_table("squared_error", "replication", "method")
    # Where both choose one lam, the last digits differ if only the second fit ran compiled code.
    assert (errors["oracle"] <= errors["validation"] * (1 + 1e-12)).all()
    assert errors["oracle"].mean() < 1


def everything(n_jobs):
    mine, shared = (
        pz.Custom(lambda b: cp.norm1(b) + cp.norm_inf(b)),
        {"random_state": 1, "n_jobs": n_jobs},
    )
    return [
        pz.tune(mine, X, y, cv=4, **shared).table,
        inference.bootstrap(pz.Lasso(), X, y, resamples=4, retune=True, cv=3, **shared).samples,
        pz.study([pz.Lasso(), pz.VisaL()], SCENARIO, 4, **shared).table,
    ]


def assert_same(first, second):
    for a, b in zip(first, second, strict=True):
        pd.testing.assert_frame_equal(a, b, rtol=1e-12)


def test_results_do_not_depend_on_the_number_of_workers():
    assert_same(everything(1), everything(2))


def test_on_a_dask_cluster():
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**settings) as cluster, Client(cluster), joblib.parallel_config("dask"):
        with get_task_stream() as stream:
            remote = everything(None)
        tall = pz.path(pz.Lasso(), da.from_array(X, 70), da.from_array(y, 70))
        logistic = pz.solve(pz.Lasso(), da.from_array(X, 150), y > 0, 2.0, family="binomial")
    assert_close(logistic.coef, pz.solve(pz.Lasso(), X, y > 0, 2.0, family="binomial").coef, 1e-6)
    assert len(stream.data) >= 3
    assert_same(remote, everything(1))
    assert_close(tall.coefs, pz.path(pz.Lasso(), X, y).coefs, 1e-10)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_progress_bar_shows_on_a_terminal_only(terminal, monkeypatch):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    assert parallel.run(abs, [-1, -2], None, "Counting") == [1, 2]
    assert ("Counting" in screen.getvalue()) == terminal


@pytest.mark.parametrize(
    "method", [pz.Lasso(), pz.Dantzig(), pz.FusedLasso(), pz.Scad(), pz.Lasso(pz.Adaptive())]
)
@pytest.mark.parametrize("intercept", [True, False])
def test_dask_arrays_equal_the_in_memory_result(method, intercept):
    A = np.c_[X + 1e6 * intercept, np.full(300, 0.1)]
    options = {"intercept": intercept, "sample_weight": np.arange(300) % 3, "offset": X[:, 0]}
    tall = da.from_array(A, (7, 3)), da.from_array(y, 50)
    path, expected = pz.path(method, *tall, **options), pz.path(method, A, y, **options)
    assert_close(path.knots, expected.knots, 1e-8)
    assert_close(path.predict(A), expected.predict(A), 1e-7)
    fit = pz.solve(method, *tall, 2.0, **options)
    assert fit.objective == pytest.approx(expected.at(2.0).objective)


def test_dask_frames_are_read_once_and_keep_their_names():
    frame, reads = pd.DataFrame(X, columns=list("abcdef")).assign(y=y), []
    lazy = dd.from_map(
        lambda i: reads.append(i) or frame[100 * i : 100 * i + 100], range(3), meta=frame[:0]
    )
    best = pz.tune(pz.Lasso(), lazy.drop(columns="y"), lazy["y"], "bic")
    assert sorted(reads) == [0, 1, 2]
    pd.testing.assert_frame_equal(
        best.fit.to_frame(), pz.tune(pz.Lasso(), frame[list("abcdef")], y, "bic").fit.to_frame()
    )


def test_what_gram_statistics_cannot_do_is_refused():
    tall, spoiled = da.from_array(X, 100), da.from_array(np.where(X > 2.5, np.nan, X), 100)
    for call, message in [
        (lambda: pz.solve(pz.HierarchicalLasso(), tall, y, 1), "triangular factor"),
        (lambda: pz.tune(pz.Lasso(), tall, y, cv=2), "needs the rows"),
        (lambda: pz.solve(pz.Lasso(), tall, y[1:], 1), "299 rows"),
        (lambda: pz.solve(pz.Lasso(), spoiled, y, 1), "NaN"),
    ]:
        with pytest.raises(pz.InputError, match=message):
            call()
