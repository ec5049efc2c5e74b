"""Data and resampling: inputs that invite a wrong number with no warning."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from oracles import assert_close, gaussian
from oracles.catalogue import sample
from scipy import sparse
from sklearn.model_selection import GroupKFold, PredefinedSplit

import penalized as pz
from penalized import inference

X, y = gaussian(60, 3, signals=2)
FRAME, RESPONSE = pd.DataFrame(X, columns=list("abc")), pd.Series(y)


def test_an_arrow_table_is_matched_by_name_and_keeps_its_categories():
    frame = FRAME.assign(kind=pd.Categorical(list("xyz") * 20))
    table, right = pa.table(frame), pz.solve(pz.Lasso(), frame, y, 0.1)
    fit = pz.solve(pz.Lasso(), table, pa.array(y), 0.1)
    assert fit == right
    assert_close(fit.predict(table.select([3, 2, 1, 0])), right.predict(frame), 1e-14)
    assert_close(pz.PenalizedRegressor(lam=0.1).fit(table, y).coef_, right.coef, 1e-10)


@pytest.mark.parametrize(
    "call",
    [
        lambda v: pz.PenalizedRegressor(lam=1.0).fit(FRAME, v),
        lambda v: pz.solve(pz.Lasso(), FRAME, y, 1.0).predict(FRAME, offset=v),
        lambda v: pz.path(pz.Lasso(), FRAME, y).predict(FRAME, offset=v),
        lambda v: pz.tune(pz.Lasso(), FRAME, y, cv=GroupKFold(2), groups=v),
        lambda v: pz.tune(pz.Lasso(), FRAME, y, cv=v),
        lambda v: pz.tune(pz.Lasso(), FRAME, y, "validation", validation=(FRAME, y, v)),
        lambda v: pz.solve(pz.FusedLasso(), None, RESPONSE, 1.0, sample_weight=v),
    ],
)
def test_labelled_rows_in_another_order_are_refused(call):
    values = pd.Series(1.0 + np.arange(60) % 3)
    call(values)
    with pytest.raises(pz.InputError, match="different order"):
        call(values[::-1])


def test_an_offset_is_not_forgotten(tmp_path):
    (X, y), offset = sample("poisson"), np.linspace(-1, 1, 120)
    path = pz.path(pz.Lasso(), X, y, grid=3, family="poisson", offset=offset)
    assert path.predict(X, offset=offset).sum(axis=0) == pytest.approx([y.sum()] * 3)
    path.save(tmp_path / "path.json")
    for result in (path, path.at(knot=1), pz.load(tmp_path / "path.json").at(knot=1)):
        with pytest.warns(UserWarning, match="offset"):
            result.predict(X)


@pytest.mark.parametrize("shares", [[0.1, 0.3], [0.0, 0.5]])
def test_two_proportions_are_no_labels(shares):
    """The score of the unit-norm column equals lam."""
    rows, move = [[0.0], [1.0]], 0.01 * np.sqrt(50) / 100
    fit = pz.solve(pz.Lasso(), rows, shares, 0.01, family="binomial", sample_weight=[100, 100])
    assert fit.predict(rows) == pytest.approx(np.add(shares, [move, -move]))


def test_a_sparse_column_far_from_zero():
    seconds, rare = np.random.default_rng(0).uniform(0, 3600, 60), 1.0 * (X > 1)
    right = np.linalg.lstsq(np.c_[rare, seconds, np.ones(60)], y)[0][:-1]
    path = pz.path(pz.Lasso(), sparse.csr_array(np.c_[rare, 1.7e9 + seconds]), y)
    assert path.coefs[-1] == pytest.approx(right, rel=1e-6)


def test_a_flat_stretch_of_the_penalty_is_no_separation():
    counts, b = np.r_[1, np.zeros(11), 3, 5, 9, 12, 9, 6, 2, 1, 0, 0, 0, 1], cp.Variable(24)
    objective = cp.sum(cp.exp(b)) - counts @ b + 0.03 * cp.norm1(cp.diff(b, 2))
    fit = pz.solve(pz.TrendFilter(1), None, counts, 0.03, family="poisson")
    assert fit.objective == pytest.approx(cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL))


def test_fold_numbers():
    ids = np.arange(60) % 4 - 1
    given, split = (pz.tune(pz.Lasso(), X, y, cv=cv, lams=5) for cv in (ids, PredefinedSplit(ids)))
    assert given.table.equals(split.table)


@pytest.mark.parametrize("seed", range(8))
def test_two_events_never_share_a_fold(seed):
    rare = 1.0 * (np.arange(60) < 2)
    best = pz.tune(pz.Lasso(), X, rare, family="binomial", cv=3, lams=[9.0], random_state=seed)
    assert np.isfinite(best.score)


def test_weights_with_mean_one_are_no_counts():
    weights = np.where(np.arange(60) < 6, 7.75, 0.25)
    exact, nudged = (
        inference.bootstrap(pz.Lasso(), X, y, 0, sample_weight=w, resamples=9, random_state=0).table
        for w in (weights, weights * (1 + 1e-9))
    )
    assert_close(exact["se"], nudged["se"], 1e-6)


@pytest.mark.parametrize(
    ("method", "count"), [(pz.GroupLasso(np.arange(12) // 6), 6), (pz.Lasso([1] * 8 + [0] * 4), 2)]
)
def test_stability_selection_is_not_empty(method, count):
    X, noise = gaussian(100, 12, rho=0, signals=0)
    table = inference.stability_selection(
        method, X, 9 * X[:, 0] + noise, resamples=4, random_state=0
    )
    assert table["frequency"].iloc[0] == 1
    assert table.attrs["false_selections"] == pytest.approx(count**2 / 6)
