"""Cox's model, against its definitions written out over all pairs of rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_close, cox_terms
from scipy import special
from sklearn.model_selection import GridSearchCV

import penalized as pz
from penalized.data import prepare
from penalized.data.survival import read_survival
from penalized_problems.core.losses.risk_sets import Times


def sample(seed=0, n=30, start=True, strata=2):
    random = np.random.default_rng(seed)
    X = random.standard_normal((n, 3)) + np.array([0, 5, 0])
    time = np.ceil(6 * random.exponential(np.exp(-X[:, 0])))
    y = pd.DataFrame({"time": time, "event": (random.random(n) < 0.7) | (np.arange(n) == 0)})
    if start:
        y["start"] = np.floor(time * random.random(n) ** 2)
    return X, y.assign(stratum=random.integers(0, strata, n)) if strata else y


def terms(y, weights, ties):
    times = [y.get("start", -1 + 0 * y["time"]), y["time"], y.get("stratum", 0 * y["time"])]
    return cox_terms(np.column_stack(times), y["event"].to_numpy(), weights, ties)


def likelihood(y, eta, weights, ties="efron"):
    counts, shares, _ = terms(y, weights, ties)
    return counts @ special.logsumexp(eta, 1, shares) - (weights * y["event"]) @ eta


def concordance(y, eta, weights):
    time, start, stratum, event = (y[k].to_numpy() for k in ("time", "start", "stratum", "event"))
    t = time[:, None]
    pairs = event[:, None] & (start < t) & ((time > t) | ((time == t) & ~event))
    pairs = pairs * (stratum == stratum[:, None]) * np.outer(weights, weights)
    return (pairs * (1 + np.sign(eta[:, None] - eta)) / 2).sum() / pairs.sum()


@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 2, 9, 40]),
    st.booleans(),
    st.sampled_from([0, 2, 9]),
    st.sampled_from(["efron", "breslow"]),
    st.sampled_from([1.0, 2000.0]),
)
def test_the_value_and_both_derivatives(seed, n, start, strata, ties, size):
    _, y = sample(seed, n, start, strata)
    random = np.random.default_rng(seed)
    weights = [np.ones(n), 1.0 * random.integers(1, 4, n), random.uniform(0.1, 2, n)][seed % 3]
    family, events = read_survival(pz.Cox(ties), y)
    eta = size * random.standard_normal(n)
    counts, shares, _ = terms(y, weights, ties)
    with np.errstate(divide="ignore"):
        chances = special.softmax(eta + np.log(shares), axis=1)
    hessian = np.diag(counts @ chances) - (chances.T * counts) @ chances
    value, curvature = family.total(events, eta, weights), family.curvature(events, eta, weights)
    assert value == pytest.approx(likelihood(y, eta, weights, ties), abs=1e-12 * size * n)
    gradient = weights * events - counts @ chances
    for found in (curvature.residuals, curvature.adjoint(curvature.contrast_residuals)):
        np.testing.assert_allclose(found, gradient, atol=1e-10)
    np.testing.assert_allclose(curvature.times(np.eye(n)), hessian, atol=1e-9)


def test_the_concordance():
    X, y = sample(n=60)
    weights, eta = np.linspace(0.2, 2, 60), X[:, 0].round()
    data = prepare(pz.Lasso(), X, y, family="cox", sample_weight=weights)
    found = data.family.concordance(data.y, eta, weights)
    assert found == pytest.approx(concordance(y, eta, weights))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_risks_and_survival_curves(ties, tmp_path):
    X, y = sample()
    offset, times = np.cos(np.arange(30)), np.array([0, 1, 2.5, 1e3])
    path = pz.path(pz.Lasso(), X, y, grid=[1.0, 0.1], offset=offset, family=pz.Cox(ties))
    path.save(tmp_path / "path.json")
    risks = np.exp(X @ path.coefs[1] + offset)
    counts, shares, (when, where) = terms(y, np.ones(30), ties)
    jumps = counts / (shares @ risks) * (where == y["stratum"].to_numpy()[:, None])
    expected = np.exp(-risks[:, None] * (jumps @ (when[:, None] <= times)))
    for fit in (path.at(0.1), pz.load(tmp_path / "path.json").at(0.1)):
        assert fit.intercept == 0
        assert_close(fit.predict(X, offset, kind="risk"), risks, 1e-12)
        curves = fit.survival(X, times, stratum=y["stratum"], offset=offset)
        assert_close(curves.to_numpy(), expected, 1e-12)
    with pytest.raises(pz.InputError, match="give stratum"):
        fit.survival(X, offset=offset)
    with pytest.raises(pz.InputError, match="no stratum 7"):
        fit.survival(X, stratum=7, offset=offset)


@pytest.mark.parametrize("loss", [None, "concordance"])
def test_cross_validation_and_validation(loss):
    X, y = sample(n=60)
    options, ones = {"family": "cox", "standardize": False}, np.ones(60)
    scores, held = [], []
    for test in (np.arange(60) % 2 == k for k in (0, 1)):
        eta = X @ pz.path(pz.Lasso(), X[~test], y[~test], grid=[1.0], **options).coefs[0]

        def deviance(rows, eta=eta):
            best = likelihood(y[rows], -1e3 * (y["time"] - y["event"] / 2)[rows], ones[rows])
            return 2 * (likelihood(y[rows], eta[rows], ones[rows]) - best) / 30

        discord = 1 - concordance(y[test], eta[test], ones[test])
        scores.append(discord if loss else deviance(ones > 0) - deviance(~test))
        held.append(discord if loss else deviance(test))
    options |= {"loss": loss}
    found = pz.tune(pz.Lasso(), X, y, cv=np.arange(60) % 2, lams=[2.0], **options)
    assert found.score == pytest.approx(np.mean(scores) / (1 if loss else y["event"].mean()))
    options |= {"validation": (X[test], y[test]), "lams": [1.0]}
    found = pz.tune(pz.Lasso(), X[~test], y[~test], "validation", **options)
    assert found.score == pytest.approx(held[1])


def test_the_declaration_grows_as_the_rows_do_and_has_the_same_optimum():
    def declared(n):
        random = np.random.default_rng(0)
        y = {"time": 1 + random.random(n), "event": random.random(n) < 0.7}
        problem = pz.declare(pz.Lasso(), random.random((n, 2)), y, 1.0, family="cox").problem
        return problem.get_problem_data("CLARABEL")[0]["A"].nnz

    assert declared(800) < 8.5 * declared(100)
    X, y = sample()
    problem = pz.declare(pz.Lasso(), X, y, 0.3, family="cox").problem
    fit = pz.path(pz.Lasso(), X, y, grid=[0.3], family="cox").at(0.3)
    assert problem.solve("CLARABEL") == pytest.approx(fit.objective, rel=1e-6)


def test_the_layouts_of_y():
    X, y = sample(start=False, strata=0)
    records = np.rec.fromarrays([y["event"], y["time"]], names="dead,days")
    as_r = {"start": np.zeros(30), "stop": y["time"], "status": y["event"]}
    first, *others = (
        pz.path(pz.Lasso(), X, one, grid=[0.3], family="cox").coefs
        for one in (y, y.to_numpy(float), records, as_r, pd.DataFrame(as_r).to_numpy(float))
    )
    assert first.any()
    assert_close(others, [first] * 4, 1e-10)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda y: y.assign(event=0), "no events"),
        (lambda y: y.assign(start=y["time"] + 1), "start must be before its stop time, but row 0"),
        (lambda y: y.assign(time=99, event=1), "no row at risk outlives an event"),
        (lambda y: y.assign(start=y["time"]), "start must be before"),
        (lambda y: y.assign(event=y["event"] + 1), "event of y must be 1 .* row 0 has 2"),
        (lambda y: y.assign(time=np.nan), "time of y has NaN"),
        (lambda y: y.assign(stratum=None), "stratum of y has a missing value"),
        (lambda y: y.assign(id=1), "has the columns .*'id'"),
        (lambda y: y["time"], "needs y with the columns time and event"),
        (lambda y: y[:-1], "29 rows, but X has 30"),
    ],
)
def test_bad_times_are_named(change, words):
    X, y = sample()
    with pytest.raises(pz.InputError, match=words):
        pz.solve(pz.Lasso(), X, change(y), 1.0, family="cox")


def test_a_monotone_likelihood_is_named():
    X, y = sample()
    early = y["event"] & (y["time"] <= 1)
    for function, where in ((pz.solve, {"lam": 0.0}), (pz.path, {"grid": [0.0]})):
        with pytest.raises(pz.SolveError, match=r"monotone likelihood.*x3"):
            function(pz.Lasso(), np.c_[X, early], y, family="cox", **where)


def test_a_column_that_is_constant_within_strata_changes_nothing():
    X, y = sample()
    plain = pz.path(pz.Lasso(), X, y, grid=[0.0], family="cox").at(0.0)
    X, strata = np.c_[X, y["stratum"]], {"stratum": y["stratum"]}
    for method, last in ((pz.Lasso(), 0), (pz.Lasso(lower=[-9, -9, -9, 2]), 2)):
        flat = pz.path(method, X, y, grid=[0.0], family="cox").at(0.0)
        assert_close(flat.coef, [*plain.coef, last], 1e-8)
        assert_close(flat.survival(X, **strata), plain.survival(X[:, :3], **strata), 1e-8)


def test_scores_of_single_rows_are_refused():
    with pytest.raises(pz.InputError, match="'auc' is not defined for family='cox'"):
        pz.tune(pz.Lasso(), *sample(), cv=2, lams=2, loss="auc", family="cox")


def test_the_estimator():
    X, y = sample(n=60)
    model = pz.PenalizedRegressor(lam=0.3, family=pz.Cox())
    search = GridSearchCV(model, {"lam": [0.3, 1e3]}, cv=2).fit(X, y)
    assert search.cv_results_["mean_test_score"][1] == 0.5
    best = search.best_estimator_
    assert_close(best.coef_, pz.solve(pz.Lasso(), X, y, 0.3, family="cox").coef, 1e-8)
    assert best.score(X, y) == pytest.approx(concordance(y, best.predict(X), np.ones(60)))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("spread", [1.0, 400.0])
def test_residuals_are_the_gradient_of_the_loss_at_any_range_of_risks(ties, spread):
    random = np.random.default_rng(0)
    stop = random.integers(3, 9, 40).astype(float)
    times = Times(stop - random.integers(1, 4, 40), stop, random.integers(0, 2, 40))
    family, events = pz.Cox(ties).at(times), 1.0 * (random.random(40) < 0.7)
    weights, etas = random.uniform(0.5, 2, 40), spread * random.normal(size=(2, 40))
    for eta, residuals in zip(etas, family.residuals(events, etas, weights), strict=True):
        steps = 1e-4 * np.eye(40)
        rises = [family.total(events, eta + sign * steps, weights) for sign in (1, -1)]
        np.testing.assert_allclose(residuals, (rises[1] - rises[0]) / 2e-4, atol=1e-6)
