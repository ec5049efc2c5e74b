"""Every kind of table gives the same fit; labels, classes and offsets are never lost."""

import pickle
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from oracles import assert_close, gaussian
from sklearn import linear_model
from sklearn.model_selection import GroupKFold

import penalized as pz
from penalized.data import prepare
from penalized.solving.points.separation import refuse_if_separating

X, y = gaussian(60, 2, signals=2)
KINDS = np.array(list("zxy") * 20)
FRAME = pd.DataFrame({"a": X[:, 0], "kind": pd.Categorical(KINDS), "b": X[:, 1]})
y = y + 2 * (KINDS == "x")
RIGHT = np.linalg.lstsq(np.c_[X[:, 0], KINDS == "y", KINDS == "z", X[:, 1], np.ones(60)], y)[0]


def arrow(frame):
    """Its categories are in the order of the rows."""
    columns = {name: pa.array(frame[name].tolist()) for name in frame}
    return pa.table(columns | {"kind": columns["kind"].dictionary_encode()})


def polars(frame):
    return pl.DataFrame(frame.to_dict("list")).cast({"kind": pl.Categorical})


TABLES = {
    "arrow": arrow,
    "arrow batch": lambda frame: arrow(frame).to_batches()[0],
    "arrow from pandas": pa.table,
    "polars": polars,
    "lazy polars": lambda frame: polars(frame).lazy(),
    "dask": lambda frame: dd.from_pandas(frame, 3),
    "dask, categories unknown": lambda frame: dd.from_pandas(frame.astype({"kind": str}), 3).astype(
        {"kind": "category"}
    ),
}


@pytest.mark.parametrize("make", TABLES.values(), ids=TABLES)
def test_tables_keep_names_and_categories_at_fit_and_at_predict(make):
    fit = pz.path(pz.Lasso(), make(FRAME), y).at(0)
    model = pz.PenalizedRegressor(lam=0.0).fit(make(FRAME), y)
    assert fit.names == model.fit_.names == ["a", "kind[y]", "kind[z]", "b"]
    assert_close(np.append(fit.coef, fit.intercept), RIGHT, 1e-10)
    expected, turned = fit.predict(FRAME), FRAME[["b", "kind", "a"]]
    unseen = FRAME.assign(kind=pd.Categorical([*KINDS[:-1], "w"]))
    for predict in (fit.predict, model.predict):
        assert_close(predict(make(turned)), expected, 1e-10)
        assert_close(predict(make(turned[1:3])), expected[1:3], 1e-10)
        with pytest.raises(pz.InputError, match=r"'kind'.*unknown category 'w'"):
            predict(make(unseen))


def test_a_declared_order_of_categories_is_kept():
    frame = FRAME.assign(kind=pd.Categorical(KINDS, categories=list("zwyx")))
    enum = polars(frame).cast({"kind": pl.String}).cast({"kind": pl.Enum(list("zwyx"))})
    for table in (frame, pa.table(frame), enum, dd.from_pandas(frame, 2)):
        assert pz.path(pz.Lasso(), table, y).names == ["a", "kind[y]", "kind[x]", "b"]


NUMBERS = FRAME[["a", "b"]]


@pytest.mark.parametrize(
    "call",
    [
        lambda v: pz.PenalizedRegressor(lam=1.0).fit(X, pd.Series(y), sample_weight=v),
        lambda v: pz.PenalizedRegressor(lam=1.0).fit(X, pd.Series(y), offset=v),
        lambda v: pz.PenalizedRegressor(cv=2).fit(X, pd.Series(y), groups=v),
        lambda v: pz.PenalizedRegressor(lam=1.0).fit(FRAME, y).score(FRAME, v),
        lambda v: pz.verify_model(linear_model.Lasso().fit(NUMBERS, y), NUMBERS, v),
        lambda v: pz.verify(pz.Lasso(), X, y, 99 - np.arange(60), 0 * NUMBERS, v),
        lambda v: pz.path(pz.Lasso(), dd.from_pandas(NUMBERS, 2), v),
        lambda v: pz.path(pz.Lasso(), dd.from_pandas(NUMBERS, 2), dd.from_pandas(v, 2, sort=False)),
        lambda v: pz.path(pz.Lasso(), NUMBERS, dd.from_pandas(v, 2, sort=False)),
    ],
)
def test_rows_in_another_order_are_refused_and_other_labels_are_doubted(call, recwarn):
    values = pd.Series(1.0 + np.arange(60) % 3)
    call(values)
    assert not [w for w in recwarn if "labels" in str(w.message)]
    with pytest.raises(pz.InputError, match="different order"):
        call(values[::-1])
    with pytest.warns(UserWarning, match="different row labels"):
        call(values.set_axis(range(1, 61)))


EVENTS = y > np.median(y)
WORDS = np.where(EVENTS, "yes", "no")


@pytest.mark.filterwarnings("ignore:the event is")
@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        (2 * EVENTS - 1, (-1, 1)),
        (list(WORDS), ("no", "yes")),
        (pd.Series(pd.Categorical(WORDS, ["yes", "no"])), ("no", "yes")),
        (pa.array(WORDS).dictionary_encode(), ("no", "yes")),
        (pl.Series(WORDS, dtype=pl.Enum(["yes", "no"])), ("no", "yes")),
        (np.where(EVENTS, "10", "9"), ("9", "10")),
        (pd.Series(EVENTS), (False, True)),
    ],
)
def test_the_positive_class_does_not_depend_on_the_type_and_is_reported(labels, classes):
    peer = linear_model.LogisticRegression(C=1, tol=1e-12).fit(X, EVENTS)
    path = pz.path(pz.Ridge(), X, labels, grid=[1.0], family="binomial", standardize=False)
    model = pz.PenalizedClassifier(pz.Ridge(), 1.0, standardize=False).fit(X, labels)
    for result in (path, path.at(knot=0), model.fit_):
        assert result.classes == classes
        assert f"Log-odds of {classes[1]!r} against {classes[0]!r}" in repr(result)
        assert_close(result.predict(X).ravel(), peer.predict_proba(X)[:, 1], 1e-5)
    event = list(model.classes_).index(classes[1])
    assert_close(model.predict_proba(X)[:, event], peer.predict_proba(X)[:, 1], 1e-5)


def test_categories_listed_the_other_way_bring_a_warning():
    with pytest.warns(UserWarning, match="the event is 'yes'"):
        pz.solve(
            pz.Lasso(), X, pd.Series(pd.Categorical(WORDS, ["yes", "no"])), 9, family="binomial"
        )


@pytest.mark.parametrize("kind", [float, np.float32, Decimal, str])
def test_proportions_of_any_type_never_pass_for_labels_unsaid(kind):
    shares, rows = np.array([kind("0.25"), kind("0.5")]), [[0.0], [1.0]]
    with pytest.warns(UserWarning, match="If they are proportions"):
        pz.solve(pz.Lasso(), rows, shares, 0.1, family="binomial")
    fit = pz.solve(pz.Lasso(), rows, shares, 0, family="binomial", sample_weight=[4, 8])
    assert fit.predict(rows) == pytest.approx([0.25, 0.5])


@pytest.mark.parametrize("family", ["binomial", "multinomial", "cox"])
def test_an_outlier_is_no_separation_but_a_tie_on_the_border_is(family):
    times, labels = {"time": 6.0 - np.arange(6), "event": np.ones(6)}, [0, 0, 1, 0, 1, 1]

    def try_direction(x, level):
        data = prepare(pz.Lasso(), np.c_[x], times if family == "cox" else labels, family=family)
        sides = np.array([-1.0, 1.0]) if family == "multinomial" else 1.0
        way = np.atleast_1d(sides * data.scales[0]), sides * (data.centres[0] + level)
        refuse_if_separating(pz.Lasso(), data, 0.0, (0 * way[0], 0 * way[1]), way)

    with pytest.raises(pz.SolveError, match="predicted perfectly"):
        try_direction([0.1, 0.2, 0.3, 0.3, 0.7, 0.9], -0.3 + 1e-8)
    try_direction([1, 2, 4, 3, 5, 1e7] if family == "cox" else [1, 2, 3, 4, 5, 1e7], -3.5)


def test_estimators_take_groups_and_offsets():
    groups, offset = np.arange(60) // 10, np.log(1 + np.arange(60) % 5)
    counts = np.random.default_rng(0).poisson(np.exp(offset + 0.5 * X[:, 0]))
    model = pz.PenalizedRegressor(family="poisson", cv=GroupKFold(2))
    model = pickle.loads(pickle.dumps(model.fit(X, counts, groups=groups, offset=offset)))
    splits = list(GroupKFold(2).split(X, groups=groups))
    best = pz.tune(pz.Lasso(), X, counts, cv=splits, family="poisson", offset=offset)
    assert model.tuning_.table.equals(best.table)
    assert model.predict(X, offset).sum() == pytest.approx(counts.sum())  # the intercept's equation
    classifier = pz.PenalizedClassifier(lam=0.1).fit(X, EVENTS, offset=offset)
    assert classifier.predict_proba(X, offset)[:, 1].sum() == pytest.approx(EVENTS.sum())
    for forgetful in (model.predict, classifier.predict, lambda X: model.score(X, counts)):
        with pytest.warns(UserWarning, match="offset"):
            forgetful(X)


def test_an_estimator_on_scikit_learns_scale():
    peer = linear_model.ElasticNet(0.1, l1_ratio=0.7, tol=1e-14).fit(X, y)
    method, options = pz.ElasticNet(l1_ratio=0.7), {"convention": "sklearn", "standardize": False}
    model = pz.PenalizedRegressor(method, 0.1, **options).fit(X, y)
    assert_close(model.coef_, peer.coef_, 1e-9)
    assert (model.lam_, model.fit_.lam) == pytest.approx((0.1, 6))
