"""Settings that name some columns; the event, class weights and exposure; advice on bad input."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, PoissonRegressor

import penalized as pz
from penalized.inference import visa_bound

RANDOM = np.random.default_rng(0)
N = 60
X = pd.DataFrame(RANDOM.standard_normal((N, 2)), columns=["a", "b"])
MIXED = X.assign(k=pd.Categorical(list("xyz") * (N // 3)))
Y = X.a - X.b - 2 * (MIXED.k == "y") + 2 * (MIXED.k == "z") + RANDOM.standard_normal(N)
LABELS = pd.Series(np.where(X.a + RANDOM.logistic(size=N) > 1, "ill", "well"))
TIME, DEAD = RANDOM.exponential(np.exp(-X.a)), RANDOM.random(N) < 0.7
INF = np.inf


@pytest.mark.parametrize(
    ("by_name", "in_order"),
    [
        (pz.Lasso({"a": 0}), pz.Lasso([0, 1, 1, 1])),
        (pz.Lasso({"k": INF}), pz.Lasso([1, 1, INF, INF])),
        (pz.Lasso(pd.Series({"k[z]": 0, "k": 3})), pz.Lasso([1, 1, 3, 0])),
        (pz.ElasticNet(0.1, weights={"b": 2}), pz.ElasticNet(0.1, weights=[1, 2, 1, 1])),
        (pz.Lasso(lower={"k": 0}), pz.Lasso(lower=[-INF, -INF, 0, 0])),
        (pz.Mcp(upper={"k": 0.5}), pz.Mcp(upper=[INF, INF, 0.5, 0.5])),
        (pz.GroupLasso(weights={"k": 0}), pz.GroupLasso([0, 1, 2, 2], [1, 1, 0])),
        (pz.GroupLasso(list("ppqq"), {"p": INF}), pz.GroupLasso([0, 0, 1, 1], [INF, 2**0.5])),
        (pz.Cap([["a", "k"]], q=2), pz.Cap([[0, 2, 3]], q=2)),
    ],
)
def test_a_setting_may_name_some_columns(by_name, in_order):
    assert pz.solve(by_name, MIXED, Y, 2).coef == pytest.approx(
        pz.solve(in_order, MIXED, Y, 2).coef
    )


def test_the_columns_of_an_array_go_by_position():
    assert pz.solve(pz.Lasso({1: 0}), None, [5, 1], 2).coef == pytest.approx([3, 1])
    assert pz.solve(pz.Lasso({"x1": INF}), None, [5, 4], 2).coef == pytest.approx([3, 0])


def test_the_event_is_the_class_that_is_modelled():
    expected = LogisticRegression(C=1e12, tol=1e-10).fit(X, LABELS == "ill")
    fit = pz.solve(pz.Lasso(), X, LABELS, 0, family="binomial", event="ill")
    assert fit.predict(X) == pytest.approx(expected.predict_proba(X)[:, 1], abs=1e-6)
    assert "Log-odds of 'ill' against 'well'" in str(fit)


@pytest.mark.parametrize("y", [LABELS, pd.Series(list("pqqr") * (N // 4))])
@pytest.mark.parametrize("balanced", [True, False])
def test_class_weights_are_scikit_learns(y, balanced):
    class_weight = "balanced" if balanced else {y[0]: 3.0}
    expected = LogisticRegression(C=2, tol=1e-10, class_weight=class_weight).fit(X, y)
    family = "binomial" if y.nunique() == 2 else "multinomial"
    fit = pz.solve(
        pz.Ridge(), X, y, 0.5, family=family, class_weight=class_weight, standardize=False
    )
    assert fit.coef.T.ravel() == pytest.approx(expected.coef_.ravel(), abs=1e-5)


def test_class_weights_apply_to_each_trial_of_a_proportion():
    options = {"family": "binomial", "sample_weight": [4], "class_weight": {1: 3}}
    assert pz.solve(pz.Lasso(), None, [0.25], 0, **options).predict() == pytest.approx(0.5)


def test_an_exposure_makes_a_model_of_rates(tmp_path):
    years = RANDOM.uniform(1, 9, N)
    counts = RANDOM.poisson(years * np.exp(X.a / 2))
    rates = PoissonRegressor(alpha=0, tol=1e-10).fit(X, counts / years, years).predict(X)
    path = pz.path(pz.Lasso(), X, counts, grid=[0.0], family="poisson", exposure=years)
    path.save(tmp_path / "path.json")
    fit = pz.load(tmp_path / "path.json").at(0)
    assert path.predict(X, exposure=years)[:, 0] == pytest.approx(years * rates, rel=1e-5)
    assert fit.predict(X, exposure=2 * years) == pytest.approx(2 * years * rates, rel=1e-5)
    with pytest.warns(UserWarning, match="Pass exposure="):
        assert fit.predict(X) == pytest.approx(rates, rel=1e-5)


@pytest.mark.parametrize(
    ("time", "status", "event"),
    [
        (TIME, DEAD + 1, 2),
        (TIME, pd.Categorical(np.where(DEAD, "Yes", "No")), "Yes"),
        (pd.to_timedelta(TIME, "D"), DEAD, None),
        (list(pd.to_timedelta(TIME, "D").to_numpy().astype("m8[us]").astype(object)), DEAD, None),
    ],
)
def test_other_spellings_of_a_survival_response(time, status, event):
    plain = pz.solve(pz.Lasso(), X, np.column_stack([TIME, DEAD]), 0.1, family="cox")
    fit = pz.solve(pz.Lasso(), X, {"time": time, "status": status}, 0.1, family="cox", event=event)
    curves = fit.survival(X, [pd.Timedelta(hours=12)])
    assert curves.to_numpy() == pytest.approx(plain.survival(X, [0.5]).to_numpy())


def test_risks_keep_their_ratios_far_from_zero():
    far, y = X.assign(a=X.a + 2000), np.column_stack([TIME, DEAD])
    path = pz.path(pz.Lasso(), far, y, grid=[0.01], family="cox")
    link = path.at(0.01).predict(far, kind="link")
    assert link.min() > 1000
    for risk in (path.at(0.01).predict(far), path.predict(far)[:, 0]):
        assert risk / risk[0] == pytest.approx(np.exp(link - link[0]))


def test_a_declared_category_without_rows_is_predicted_as_the_baseline(tmp_path):
    kept = MIXED.k != "z"
    pz.solve(pz.Lasso(), MIXED[kept], Y[kept], 1).save(tmp_path / "fit.json")
    fit = pz.load(tmp_path / "fit.json")
    with pytest.warns(UserWarning, match="no row of the category 'z'"):
        assert fit.predict(MIXED[~kept]) == pytest.approx(fit.predict(MIXED[~kept].assign(k="x")))


COX = {"family": "cox"}


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"X": MIXED.astype({"k": str})}, r"X.astype\({'k': 'category'}\)"),
        ({"y": LABELS}, "family='binomial'"),
        (COX | {"y": {"time": TIME, "status": DEAD + 1}}, "Surv, pass event=2"),
        (COX | {"y": {"time": TIME, "status": np.where(DEAD, "Yes", "No")}}, "event='Yes'"),
        (COX | {"y": {"time": pd.date_range("2020", periods=N), "status": DEAD}}, "subtract"),
        ({"y": LABELS, "family": "binomial", "event": "Ill"}, "not a class"),
        ({"y": LABELS, "family": "binomial", "class_weight": {"Ill": 2}}, "the classes are"),
        ({"y": LABELS, "family": "binomial", "class_weight": [1, 2]}, "'balanced'"),
        ({"event": 1}, "event needs family"),
        ({"class_weight": "balanced"}, "class_weight needs family"),
        ({"exposure": np.ones(N)}, "give offset"),
        ({"y": DEAD, "family": "poisson", "exposure": np.log(TIME)}, "not its logarithm"),
        ({"method": pz.Lasso({"c": 0})}, r"X lacks \['c'\]"),
        ({"method": pz.GroupLasso([7, 7], {"a": 0})}, "name its group, 7"),
    ],
)
def test_a_refusal_says_what_to_type(arguments, advice):
    with pytest.raises(pz.InputError, match=advice):
        pz.solve(**{"method": pz.Lasso(), "X": X, "y": Y, "lam": 1} | arguments)


def test_the_error_bound_follows_the_event_of_the_fit():
    random = np.random.default_rng(0)
    X = random.standard_normal((40, 2))
    y = np.where(X[:, 0] + random.logistic(size=40) > 0, "yes", "no")
    fit = pz.solve(pz.Lasso(), X, y, 0.3, family="binomial", event="no")
    # At a lasso's solution, the largest correlation is lam.
    assert visa_bound(fit, X, y, sparsity=1)["largest_covariance"].item() == pytest.approx(0.3)
