"""GLMs and cross-validation on Dask input give what the same data give in memory."""

import pickle

import cvxpy as cp
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from oracles import assert_close
from oracles.catalogue import sample

import penalized as pz
from penalized_solvers.newton.lasso_grid.few_passes import FewPassesGrid

pytestmark = pytest.mark.compiled
N = 120
WEIGHTS, OFFSET, FOLDS = np.arange(N) % 4 / 2, np.cos(np.arange(N)) + 3, np.arange(N) % 3 - 1
X, EVENTS = sample("binomial", N)
TALL = da.from_array(X, 60)


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize(
    ("family", "method", "options"),
    [
        ("binomial", pz.Lasso(), {}),
        ("binomial", pz.ElasticNet(l1_ratio=0.5), {"sample_weight": WEIGHTS, "offset": OFFSET}),
        ("binomial", pz.Custom(cp.norm1), {"convention": "glmnet", "standardize": False}),
        ("poisson", pz.Lasso(positive=True), {"sample_weight": WEIGHTS, "offset": OFFSET}),
        ("poisson", pz.ElasticNet(l2=0.1), {"intercept": False}),
    ],
)
def test_a_path_equals_the_one_in_memory(family, method, options):
    A, y = sample(family, N)
    A = np.c_[A + 1e4 * options.get("intercept", True), np.full(N, 0.1)]
    lazy = {k: da.from_array(v, 70) if k == "offset" else v for k, v in options.items()}
    path = pz.path(method, da.from_array(A, (50, 4)), y, family=family, grid=6, **lazy)
    expected = pz.path(method, A, y, family=family, grid=6, **options)
    assert path.certificate.ok
    assert_close(path.knots, expected.knots, 1e-9)
    assert_close(path.coefs, expected.coefs, 1e-6)
    assert_close(path.intercepts, expected.intercepts, 1e-6)
    assert path.at(knot=3).objective == pytest.approx(expected.at(knot=3).objective)


def test_a_frame_keeps_its_labels_and_its_path_can_be_saved(tmp_path):
    frame = pd.DataFrame(X).add_prefix("x").assign(kind=pd.Categorical(np.resize(list("ab"), N)))
    y = pd.Series(np.where(EVENTS, "yes", "no"))
    lazy = dd.from_pandas(frame.assign(y=y), 2)
    path = pz.path(pz.Lasso(), lazy.drop(columns="y"), lazy["y"], family="binomial", grid=[1, 0.5])
    expected = pz.solve(pz.Lasso(), frame, y, 0.5, family="binomial")
    path.save(tmp_path / "path.json")
    for copy in (pz.load(tmp_path / "path.json"), pickle.loads(pickle.dumps(path))):
        pd.testing.assert_frame_equal(copy.at(0.5).to_frame(), expected.to_frame(), atol=1e-6)
    assert path.df[1] == pytest.approx(expected.df)
    with pytest.raises(pz.InputError, match="needs the rows"):
        _ = pz.solve(pz.ElasticNet(l2=0.1), TALL, EVENTS, 0.5, family="binomial").df


def test_sorted_chunks_and_huge_counts_take_a_bounded_number_of_passes():
    """The first chunk alone gives a poor guess, and a full Newton step overshoots."""
    A = X[np.argsort(X[:, 0])]
    y, reads = np.exp(3 * A[:, 0] + A[:, 1]).round(), []
    last = da.from_array(A[-60:]).map_blocks(lambda rows: reads.append(1) or rows, meta=A[:0])
    tall = da.concatenate([da.from_array(A[:-60], (4, 6)), last])
    path = pz.path(pz.Lasso(), tall, y, family="poisson", grid=12)
    assert_close(path.coefs, pz.path(pz.Lasso(), A, y, family="poisson", grid=12).coefs, 1e-6)
    assert len(reads) <= 20


def test_the_checker_rejects_a_wrong_answer(monkeypatch):
    solve = FewPassesGrid.solve
    for variable in (0, -1):
        error = 1e-5 * np.eye(7)[variable]
        monkeypatch.setattr(FewPassesGrid, "solve", lambda *args, e=error: solve(*args) + e)
        with pytest.raises(pz.SolveError, match="fails the certificate"):
            pz.solve(pz.Lasso(), TALL, EVENTS, 0.5, family="binomial")


@pytest.mark.filterwarnings("ignore:the best score is at the edge")
@pytest.mark.parametrize(
    ("family", "loss"), [("gaussian", None), ("binomial", "absolute"), ("poisson", None)]
)
def test_cross_validation_equals_that_in_memory(family, loss):
    y = sample(family, N)[1]
    options = {"family": family, "loss": loss, "lams": [2, 0.5, 0.1], "sample_weight": WEIGHTS}
    options["offset"] = None if family == "binomial" else OFFSET
    best = pz.tune(pz.Lasso(), TALL, y, cv=da.from_array(FOLDS), **options)
    expected = pz.tune(pz.Lasso(), X, y, cv=FOLDS, **options)
    pd.testing.assert_frame_equal(best.table, expected.table, rtol=1e-6)
    assert_close(best.fit.coef, expected.fit.coef, 1e-6)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (pz.path, {"family": "gamma"}, "not 'gamma'"),
        (pz.path, {"method": pz.Scad()}, "not Scad"),
        (pz.path, {"method": pz.Lasso([0, 1, 1, 1, 1, 1])}, "penalty on every column"),
        (pz.path, {"y": 0 * EVENTS}, "one class only"),
        (pz.path, {"y": FOLDS}, "two values"),
        (pz.path, {"y": FOLDS, "family": "poisson"}, "y >= 0"),
        (pz.solve, {"lam": 0}, "lam > 0"),
        (pz.solve, {"bound": 1}, "no bound"),
        (pz.solve, {"lam": 1, "solver": "SCS"}, "cone solver"),
        (pz.crosscheck, {}, "only for solve, path and tune"),
        (pz.tune, {"cv": 5}, "a fold label for each row"),
        (pz.tune, {"by": "bic"}, "by='bic' needs the rows"),
        (pz.tune, {"cv": FOLDS, "loss": "auc"}, "score needs the rows"),
        (pz.tune, {"cv": EVENTS, "lams": [1]}, "without fold 0.0, y has one class"),
    ],
)
def test_what_needs_the_rows_is_refused_by_name(function, arguments, message):
    usual = {"method": pz.Lasso(), "X": TALL, "y": EVENTS, "family": "binomial"}
    with pytest.raises(pz.InputError, match=message):
        function(**usual | arguments)
