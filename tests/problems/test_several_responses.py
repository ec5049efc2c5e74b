"""Coefficients that are a matrix: against R, scikit-learn, closed forms and plain cvxpy."""

import json
import pickle
from pathlib import Path

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_close
from scipy import sparse, special
from sklearn import linear_model as lm
from sklearn.model_selection import KFold

import penalized as pz
from penalized import inference, plots
from penalized.solving.points import PointSolver

N, P, K = 45, 5, 3
RANDOM = np.random.default_rng(0)
X = RANDOM.standard_normal((N, P)) * [1, 2, 3, 0.5, 1] + 1
SIGNAL = (X - 1)[:, :3] @ RANDOM.standard_normal((3, K)) / 2
Y = SIGNAL + RANDOM.standard_normal((N, K)) + [1, -2, 5]
LABELS = (SIGNAL + RANDOM.gumbel(size=(N, K))).argmax(axis=1)
WEIGHTS, OFFSET = RANDOM.integers(0, 3, N), RANDOM.standard_normal((N, K)) / 3
FRAME = pd.DataFrame(X, columns=list("abcde"))
WORDS = np.array(["red", "green", "blue"])[LABELS]
RESPONSES = {"gaussian": Y, "multinomial": LABELS}
ROWS, GROUPS = pz.GroupLasso(np.arange(P), np.ones(P)), [0, 0, 1, 2, 2]
RAW = {"standardize": False}
both = pytest.mark.parametrize("family", RESPONSES)


def correlations(family, X, y, coef, intercept, weights=1.0, offset=0.0):
    """X'(Y - mean) and the residuals' sums, from the definition."""
    eta = X @ coef + intercept + offset
    residuals = (
        y - eta if family == "gaussian" else np.eye(eta.shape[1])[y] - special.softmax(eta, 1)
    )
    residuals = (weights * residuals.T).T
    return X.T @ residuals, residuals.sum(axis=0)


@pytest.mark.parametrize("name", ["mgaussian", "multinomial_grouped", "multinomial_ungrouped"])
def test_glmnets_references(name):
    case = json.loads(
        (Path(__file__).parents[1] / "data" / "families" / f"{name}.json").read_text()
    )
    A, y, lams, best = np.array(case["X"]), np.array(case["y"]), case["lam"], case["polished"]
    p = A.shape[1]
    method = pz.Lasso() if "ungrouped" in name else pz.GroupLasso(np.arange(p), np.ones(p))
    options = RAW | {"family": "gaussian" if name == "mgaussian" else "multinomial"}
    path, fits = (
        pz.path(method, A, y, grid=lams, **options),
        pz.solve(method, A, y, lams, **options),
    )
    for found in (fits, [path.at(lam) for lam in lams]):
        assert_close([fit.coef for fit in found], best["coefs"], 1e-6)
        assert_close([fit.intercept for fit in found], best["intercepts"], 1e-6)
        assert_close([fit.objective for fit in found], best["objectives"], 1e-9)
    options["between"] = False
    assert pz.verify(method, A, y, lams, best["coefs"], best["intercepts"], **options).ok
    for k in (0, 4):
        wrong = 1.001 * np.array(best["coefs"][k])
        assert not pz.verify(method, A, y, [lams[k]], wrong, **options).ok
    peer = [case["peer"][key] for key in ("lambda", "coefs", "intercepts")]
    unweighted = pz.Lasso() if "ungrouped" in name else pz.GroupLasso()
    report = pz.verify(unweighted, A, y, *peer, convention="glmnet", **options)
    assert report.verdict != "wrong"
    assert report.objective_gap < 1e-8


def _rows(B):
    return cp.sum(cp.norm(B, 2, axis=1))


def _groups(B):
    return sum(np.sqrt(part.size) * cp.norm(part, "fro") for part in (B[:2], B[2:3], B[3:]))


def _maxima(B):
    return cp.sum(cp.max(cp.abs(B), axis=1))


EACH = RANDOM.uniform(0, 2, (P, K))
#: A method, and its penalty and constraints on the matrix.
CONVEX = {
    "lasso": (pz.Lasso(), cp.norm1),
    "rows weighted": (pz.Lasso([0.5, 1, 2, 1, 3]), lambda B: cp.sum([0.5, 1, 2, 1, 3] @ cp.abs(B))),
    "entries weighted": (pz.Lasso(EACH), lambda B: cp.sum(cp.multiply(EACH, cp.abs(B)))),
    "limits": (
        pz.Lasso(lower=-0.1, upper=EACH / 4),
        cp.norm1,
        lambda B: [B >= -0.1, B <= EACH / 4],
    ),
    "net": (pz.ElasticNet(l1_ratio=0.3), lambda B: 0.3 * cp.norm1(B) + 0.35 * cp.sum_squares(B)),
    "ridge": (pz.Ridge(), lambda B: cp.sum_squares(B) / 2),
    "groups": (pz.GroupLasso(GROUPS), _groups),
    "sparse groups": (pz.SparseGroupLasso(GROUPS), lambda B: (cp.norm1(B) + _groups(B)) / 2),
    "cap": (pz.Cap([[j] for j in range(P)]), _maxima),
    "fused": (pz.FusedLasso(1.0), lambda B: cp.norm1(B[1:] - B[:-1]) + cp.norm1(B)),
    "nuclear": (pz.Custom(cp.normNuc), cp.normNuc),
}


@both
@pytest.mark.parametrize("name", CONVEX)
def test_a_penalty_against_plain_cvxpy(name, family):
    (method, penalty, *limits), y, lam = CONVEX[name], RESPONSES[family], 2.0
    B, level = cp.Variable((P, K)), cp.Variable((1, K))
    eta = X @ B + np.ones((N, 1)) @ level + OFFSET
    losses = cp.sum(cp.square(Y - eta), axis=1) / 2
    if family == "multinomial":
        losses = cp.log_sum_exp(eta, axis=1) - eta[np.arange(N), y]
    problem = cp.Problem(cp.Minimize(WEIGHTS @ losses + lam * penalty(B)), limits and limits[0](B))
    problem.solve(cp.CLARABEL)
    options = RAW | {"family": family, "sample_weight": WEIGHTS, "offset": OFFSET}
    fit = pz.solve(method, X, y, lam, **options)
    path = pz.path(method, sparse.csr_array(X), y, grid=[2 * lam, lam], **options)
    assert fit.method == path.method == method
    for one in (fit, path.at(lam)):
        assert one.objective == pytest.approx(problem.value, rel=1e-7)
        assert_close(one.coef, B.value, 2e-3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(list(RESPONSES)), st.booleans(), st.booleans())
def test_the_engine_meets_the_conditions(seed, family, grouped, is_sparse):
    random = np.random.default_rng(seed)
    n, p, count = random.choice([15, 60]), random.choice([3, 150]), random.integers(2, 6)
    A = random.standard_normal((n, p)) + 2 * random.standard_normal((n, 1))
    A = A * (random.random((n, p)) < 0.5) * 10.0 ** random.integers(-1, 2, p)
    A[:, 1] = A[:, 0]
    y = np.arange(n) % count if family == "multinomial" else random.standard_normal((n, count))
    weights, offset = random.uniform(0.2, 2, n), random.standard_normal((n, count))
    method = pz.GroupLasso(np.arange(p), np.ones(p)) if grouped else pz.Lasso()
    options = RAW | {"family": family, "sample_weight": weights, "offset": offset}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PointSolver, "run", None)
        path = pz.path(method, sparse.csc_array(A) if is_sparse else A, y, grid=4, **options)
    assert not np.abs(path.coefs[0]).max() > 1e-9
    assert path.coefs[1].any()
    for lam, coef, intercept in zip(path.knots, path.coefs, path.intercepts, strict=True):
        gradient, totals = correlations(family, A, y, coef, intercept, weights, offset)
        moved = coef + gradient
        sizes = np.linalg.norm(moved, axis=1, keepdims=True) if grouped else np.abs(moved)
        assert np.abs(coef - moved * (1 - lam / np.maximum(sizes, lam))).max() <= 1e-7 * lam
        assert np.abs(totals).max() < 1e-8


@both
def test_a_wide_problem_is_solved_on_few_variables(family):
    A = np.hstack([X, np.random.default_rng(1).standard_normal((N, 400))])
    method, y = pz.GroupLasso(np.arange(405), np.ones(405)), RESPONSES[family]
    lam = 0.5 * pz.path(method, A, y, grid=1, family=family, **RAW).knots[0]
    fit = pz.solve(method, A, y, lam, family=family, **RAW)
    gradient = np.linalg.norm(correlations(family, A, y, fit.coef, fit.intercept)[0], axis=1)
    assert len(fit.support)
    assert gradient[fit.support] == pytest.approx(lam)
    assert gradient.max() == pytest.approx(lam)


def test_the_lasso_path_is_exact_and_is_each_responses_own():
    path, apart = pz.path(pz.Lasso(), X, Y), [pz.path(pz.Lasso(), X, y) for y in Y.T]
    assert path.exact
    assert path.coefs.shape == (len(path), P, K)
    assert_close(path.knots, np.unique(np.concatenate([one.knots for one in apart]))[::-1], 1e-10)
    assert_close(path.at(0.7).coef.T, [one.at(0.7).coef for one in apart], 1e-10)
    assert_close(path.predict(X)[:, 1, -1], apart[1].predict(X)[:, -1], 1e-10)
    assert pz.verify(pz.Lasso(), X, Y, path.knots, path.to_frame(), path.intercepts).ok
    skipping = pz.verify(pz.Lasso(), X, Y, path.knots[::3], path.coefs[::3])
    assert all(failure.between for failure in skipping.failures)
    assert not skipping.ok


def test_row_maxima_have_an_exact_path_that_cvxpy_agrees_with():
    check = pz.crosscheck(pz.Custom(_maxima), X, Y, max_points=4)
    assert check.ok
    assert check.path.exact
    assert check.max_coef_gap < 1e-7
    plots.plot_crosscheck(check)
    plt.close("all")


def test_the_nuclear_norm_of_the_identity_shrinks_singular_values():
    U, values, V = np.linalg.svd(SIGNAL[:4], full_matrices=False)
    fit = pz.solve(pz.Custom(cp.normNuc), None, SIGNAL[:4], values[1])
    assert_close(fit.coef, U * (values - values[1]).clip(0) @ V, 1e-4)


def test_one_column_is_one_response():
    assert pz.solve(pz.Lasso(), X, Y[:, :1], 1.0) == pz.solve(pz.Lasso(), X, Y[:, 0], 1.0)


def test_two_classes_are_the_binomial_model():
    events = LABELS == 0
    two = pz.path(ROWS, X, events, grid=[np.sqrt(2) * 0.3], family="multinomial").at(knot=0)
    one = pz.solve(pz.Lasso(), X, events, 0.3, family="binomial")
    assert_close(two.coef @ [-1, 1], one.coef, 1e-7)
    assert_close(two.predict(X)[:, 1], one.predict(X), 1e-7)


def test_the_unpenalised_rows_of_classes_sum_to_zero():
    expected = lm.LogisticRegression(C=np.inf, solver="newton-cg", tol=1e-12).fit(X, LABELS)
    solved = pz.solve(pz.LeastSquares(), X, LABELS, family="multinomial")
    for fit in (solved, pz.path(pz.LeastSquares(), X, LABELS, family="multinomial").at(knot=0)):
        assert_close(fit.coef.T, expected.coef_, 1e-6)
        assert_close(fit.intercept, expected.intercept_, 1e-6)


def test_the_empty_model_of_many_rows_has_the_classes_shares():
    labels = np.arange(20_000) % 7 % 4
    path = pz.path(pz.Lasso(), np.ones((len(labels), 1)), labels, grid=[1.0], family="multinomial")
    assert_close(special.softmax(path.intercepts[0]), np.bincount(labels) / len(labels), 1e-10)


def test_counts_and_whole_weights_are_repeated_rows():
    rows, options = np.repeat(np.arange(N), WEIGHTS), {"grid": [0.5], "family": "multinomial"}
    expected = pz.path(ROWS, X[rows], LABELS[rows], **options).coefs
    assert_close(pz.path(ROWS, X, LABELS, sample_weight=WEIGHTS, **options).coefs, expected, 1e-7)
    assert_close(
        pz.path(ROWS, X, np.eye(K)[LABELS] * WEIGHTS[:, None], **options).coefs, expected, 1e-7
    )


@both
@pytest.mark.parametrize("method", [pz.Mcp(8), pz.GroupMcp(gamma=8)], ids=str)
def test_concave_penalties_are_stationary(method, family):
    y, grouped = RESPONSES[family], isinstance(method, pz.GroupMcp)
    fit = pz.solve(method, X, y, 4.0, family=family, **RAW)
    gradient, lam = correlations(family, X, y, fit.coef, fit.intercept)[0], 4.0 * K ** (grouped / 2)
    size = (lambda B: np.linalg.norm(B, axis=1, keepdims=True) + 0 * B) if grouped else np.abs
    used = size(fit.coef) > 0
    assert "stationary" in fit.certificate.claim
    assert used.any()
    assert (size(gradient)[~used] <= lam).all()
    sizes = size(fit.coef)[used]
    assert_close(gradient[used], (lam - sizes / 8).clip(0) * fit.coef[used] / sizes, 1e-6)


def test_adaptive_weights_and_relaxing_are_each_responses_own():
    for method, s in ((pz.Lasso(pz.Adaptive()), 0.0), (pz.RelaxedLasso(), 1.0)):
        fit = pz.solve(method, X, Y, 2.0, s)
        assert_close(fit.coef.T, [pz.solve(method, X, y, 2.0, s).coef for y in Y.T], 1e-8)
    path = pz.path(pz.RelaxedLasso(), X, LABELS, 0.5, grid=3, family="multinomial")
    options = {"lam": 0.5, "between": False, "family": "multinomial"}
    assert pz.verify(path.method, X, LABELS, path.knots, path.coefs, path.intercepts, **options).ok


@both
def test_the_bound_form_and_the_declaration(family):
    y, options = RESPONSES[family], {"family": family, "offset": OFFSET}
    fit = pz.solve(ROWS, X, y, 0.5, **options)
    bound = np.linalg.norm(fit.coef, axis=1) @ (X.std(axis=0) * np.sqrt(N))
    assert pz.solve(ROWS, X, y, bound=bound, **options).lam == pytest.approx(0.5)
    declared = pz.declare(ROWS, X, y, 0.5, **options)
    declared.problem.solve(cp.CLARABEL)
    assert_close(declared.coef.value, fit.coef, 1e-3)
    assert_close(declared.intercept.value, fit.intercept, 1e-3)


def test_labels():
    fit = pz.solve(pz.Lasso(), FRAME, WORDS, 0.5, family="multinomial")
    plain = pz.solve(pz.Lasso(), X, LABELS, 0.5, family="multinomial")
    assert fit.classes == ("blue", "green", "red")
    assert fit.to_frame().loc["b", "red"] == pytest.approx(plain.coef[1, 0])
    assert (
        fit.predict(FRAME, kind="class")
        == np.array(fit.classes)[::-1][plain.predict(X, kind="class")]
    ).all()
    assert "blue" in repr(fit)
    assert "blue" in fit._repr_html_()
    named = pd.DataFrame(Y, columns=list("uvw"))
    offset = pd.DataFrame(OFFSET, columns=list("uvw"))[list("wuv")]
    path = pz.path(pz.Lasso(), FRAME, named, offset=offset)
    assert_close(path.to_frame()["c", "w"], pz.path(pz.Lasso(), X, Y - OFFSET).coefs[:, 2, 2], 1e-9)
    weights = pd.DataFrame(EACH, list("abcde"), list("uvw")).iloc[::-1, ::-1]
    assert np.array_equal(pz.solve(pz.Lasso(weights), FRAME, named, 1.0).method.weights, EACH)
    j, k = np.argwhere(path.coefs[1])[0]
    assert path.events[0].name == ("abcde"[j], "uvw"[k])


def test_verify_takes_glmnets_list_of_tables_and_names_the_fault():
    path = pz.path(pz.Lasso(), FRAME, WORDS, grid=[1.0, 0.5], family="multinomial")
    rows = np.concatenate([path.intercepts[:, None], path.coefs], axis=1)
    index = ["(Intercept)", *"abcde"]
    tables = {name: pd.DataFrame(rows[..., k].T, index) for k, name in enumerate(path.classes)}
    options = {"between": False, "family": "multinomial"}
    tables = dict(reversed(tables.items()))
    assert pz.verify(pz.Lasso(), FRAME, WORDS, path.knots, tables, **options).ok
    tables["red"].loc["e", 1] = 0.01
    report = pz.verify(pz.Lasso(), FRAME, WORDS, path.knots, tables, **options)
    assert report.table["wrongly_in"].tolist() == [(), (("e", "red"),)]
    with pytest.raises(pz.InputError, match="transpose its axes"):
        pz.verify(pz.Lasso(), FRAME, WORDS, path.knots, path.coefs.swapaxes(1, 2), **options)
    slip = pz.verify(pz.Lasso(), FRAME, WORDS, path.knots / np.sqrt(N), path.coefs, **options)
    assert 'convention="glmnet"' in slip.notes[0]


TIGHT = {"tol": 1e-14, "max_iter": 10**5}


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (lm.MultiTaskLasso(0.2, **TIGHT), Y),
        (lm.MultiTaskElasticNet(0.2, l1_ratio=0.4, **TIGHT), Y),
        (lm.Lasso(0.1, **TIGHT), Y),
        (lm.Ridge(2.0), Y),
        (lm.LogisticRegression(solver="newton-cg", class_weight="balanced", **TIGHT), WORDS),
        (lm.LogisticRegression(l1_ratio=1, solver="saga", random_state=0, **TIGHT), WORDS),
    ],
    ids=lambda value: type(value).__name__,
)
def test_scikit_learns_models(model, y):
    assert pz.verify_model(model.fit(FRAME, y), FRAME, y).ok
    model.coef_ *= 1.001
    assert not pz.verify_model(model, FRAME, y).ok


def test_cross_validation_is_scikit_learns():
    alphas, cv = np.array([0.5, 0.1, 0.02]), KFold(3)
    theirs = lm.MultiTaskLassoCV(alphas=alphas, cv=cv, **TIGHT).fit(X, Y)
    ours = pz.tune(ROWS, X, Y, cv=cv, lams=N * alphas, **RAW)
    assert_close(ours.table["score"], K * theirs.mse_path_.mean(axis=1), 1e-7)
    assert_close(ours.fit.coef.T, theirs.coef_, 1e-7)


@pytest.mark.filterwarnings("ignore:the best score is at the edge")
def test_classes_are_scored_on_held_out_rows():
    options = {"family": "multinomial", "lams": [0.5, 0.2], "validation": (X[30:], WORDS[30:])}
    path = pz.path(ROWS, X[:30], WORDS[:30], grid=[0.5, 0.2], family="multinomial")
    chances, seen = path.predict(X[30:]), np.searchsorted(path.classes, WORDS[30:])
    log_loss, errors = -np.log(chances[range(15), seen]).mean(0), chances.argmax(1) != seen[:, None]
    for setting, expected in (
        ({}, 2 * log_loss),
        ({"loss": "misclassification"}, errors.mean(axis=0)),
        ({"scoring": "neg_log_loss"}, -log_loss),
    ):
        found = pz.tune(ROWS, X[:30], WORDS[:30], "validation", **setting, **options)
        assert_close(found.table["score"], expected, 1e-7)


@pytest.mark.filterwarnings("ignore:the best score is at the edge")
def test_criteria_count_every_response():
    table = pz.tune(pz.Lasso(), X, Y, "bic", lams=[3.0, 1.0], sigma=1.0).table
    fits = pz.solve(pz.Lasso(), X, Y, [3.0, 1.0])
    df = np.array([np.count_nonzero(fit.coef) + K for fit in fits])
    assert_close(
        table["score"], [((Y - f.predict(X)) ** 2).sum() for f in fits] + np.log(N * K) * df, 1e-9
    )
    free = pz.tune(pz.Lasso(), X, LABELS, "aic", lams=[0.0], family="multinomial").table
    assert free["df"].tolist() == [(P + 1) * (K - 1)]


def test_the_estimators():
    words = np.array(["9", "10", "11"])[LABELS]  # scikit-learn sorts these as text
    theirs = lm.LogisticRegression(C=0.5, solver="newton-cg", **TIGHT).fit(X, words)
    ours = pz.PenalizedClassifier(pz.Ridge(), 2.0, **RAW).fit(X, words)
    assert_close(ours.coef_, theirs.coef_, 1e-7)
    assert_close(ours.predict_proba(X), theirs.predict_proba(X), 1e-7)
    assert (ours.predict(X) == theirs.predict(X)).all()
    assert_close(ours.decision_function(X, OFFSET) - ours.decision_function(X), OFFSET, 1e-9)
    model = pz.PenalizedRegressor(pz.GroupLasso(), 0.2, convention="sklearn", **RAW)
    model.fit(X, pd.DataFrame(Y, columns=list("uvw")))
    assert_close(model.coef_, lm.MultiTaskLasso(0.2, **TIGHT).fit(X, Y).coef_, 1e-7)
    assert list(model.fit_.to_frame()) == list("uvw")


def test_a_rare_class_is_spread_over_the_folds_and_separable_classes_end_the_grid():
    A = np.repeat([[0.0, 0], [5, 0], [0, 5]], [8, 8, 2], axis=0) + X[:18, :2] / 20
    labels = np.repeat([0, 1, 2], [8, 8, 2])
    model = pz.PenalizedClassifier(cv=2).fit(A, labels)
    assert (model.predict(A) == labels).all()
    assert model.lam_ > 1e-6


@both
def test_saving_and_pickling(family, tmp_path):
    y = WORDS if family == "multinomial" else pd.DataFrame(Y, columns=list("uvw"))
    path, file = pz.path(ROWS, FRAME, y, grid=3, family=family), tmp_path / "saved.json"
    for result in (path.at(knot=1), path):
        result.save(file)
        loaded = pz.load(file)
        assert json.loads(file.read_text())["version"] == 2
        assert loaded == result == pickle.loads(pickle.dumps(result))
        assert loaded.to_frame().equals(result.to_frame())
        assert np.array_equal(loaded.predict(FRAME), result.predict(FRAME))
    assert loaded.events == path.events
    assert loaded.at(knot=1) == path.at(knot=1)


def test_plots():
    path = pz.path(pz.Lasso(), FRAME, WORDS, grid=4, family="multinomial")
    fit = path.at(knot=2)
    ax = fit.plot()
    assert [label.get_text() for label in ax.get_xticklabels()] == list(fit.classes)
    assert_close(ax.images[0].get_array().filled(0), fit.coef * X.std(axis=0)[:, None], 1e-9)
    assert all(" for " in text.get_text() for text in path.plot().texts)
    series = pz.solve(pz.FusedLasso(), None, Y[:8], 1.0)
    assert_close([line.get_ydata() for line in series.plot(y=Y[:8]).lines], series.coef.T, 1e-12)
    wrong = pz.path(pz.Lasso(), X, Y, grid=3)
    report = pz.verify(pz.Lasso(), X, Y, wrong.knots, 1.1 * wrong.coefs, between=False)
    assert plots.plot_failure(report, wrong.knots, wrong.coefs).texts[0].get_text().count(" for y")
    plt.close("all")


def test_resampling():
    result = inference.bootstrap(pz.Ridge(), FRAME, Y, 0.0, resamples=40, random_state=0)
    errors = np.sqrt(np.diag(np.linalg.inv(N * np.cov(X.T, bias=True))))
    assert result.table["se"].unstack().mean(axis=1).to_numpy() == pytest.approx(errors, rel=0.35)
    strong = (X[:, [1]] * [3, -3, 0] + OFFSET).argmax(axis=1) % 2
    options = {"resamples": 4, "random_state": 0, "family": "multinomial"}
    assert inference.stability_selection(ROWS, FRAME, strong, **options)["selected"].idxmax() == "b"


def _with(position, value, y=LABELS):
    return np.where(np.arange(N) == position, value, y)


MULTINOMIAL = {"family": "multinomial"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": _with(3, 7)} | MULTINOMIAL, "class 7 of y has only one row"),
        (
            {"y": LABELS, "sample_weight": 1.0 * (LABELS > 0)} | MULTINOMIAL,
            "class 0 of y has no row",
        ),
        ({"y": _with(3, 7), "sample_weight": np.full(N, 2.5)} | MULTINOMIAL, "only one row"),
        ({"y": 0 * LABELS} | MULTINOMIAL, "one class only"),
        ({"y": _with(3, np.nan)} | MULTINOMIAL, "row 3"),
        ({"y": Y[:, 0]} | MULTINOMIAL, "needs y to hold classes"),
        ({"y": Y} | MULTINOMIAL, "counts or proportions"),
        ({"y": LABELS, "offset": OFFSET[:, 0]} | MULTINOMIAL, "offset must have a column for each"),
        ({"y": LABELS, "family": "binomial"}, "use family='multinomial'"),
        ({"y": Y[1:]}, "y has 44 rows"),
        ({"y": np.c_[Y, _with(2, np.inf)]}, "column 3 of y has inf in row 2"),
        ({"y": pd.DataFrame(Y, columns=list("uuv"))}, "more than one column named 'u'"),
        ({"method": pz.Lasso(np.ones((K, P)))}, "or be 5 by 3"),
        ({"method": pz.Dantzig()}, r"Dantzig\(\) is not defined for several responses"),
        (
            {"method": pz.Flash(0.5), "y": LABELS} | MULTINOMIAL,
            "not defined for family='multinomial'",
        ),
        ({"method": pz.HierarchicalLasso()}, "is not defined for several responses"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(pz.InputError, match=message):
        pz.solve(**{"method": pz.Lasso(), "X": X, "y": Y, "lam": 1.0} | change)


def test_inference_for_one_response_refuses():
    for call in (inference.covariance_test, lambda *data: inference.multi_split(pz.Lasso(), *data)):
        with pytest.raises(pz.InputError, match="is not defined for several responses"):
            call(X, Y)


@pytest.mark.parametrize(("only_one_class", "p"), [(False, 4), (True, 4), (True, 120)])
def test_separation_is_named(only_one_class, p):
    frame = pd.DataFrame(np.random.default_rng(1).standard_normal((N, p))).add_prefix("z")
    frame["tell"] = (LABELS == 2) if only_one_class else LABELS + X[:, 0] / 100
    method = pz.Lasso([1] * p + [0])
    for function, where in ((pz.solve, {"lam": 1.0}), (pz.path, {"grid": [1.0]})):
        with pytest.raises(pz.SolveError, match=r"separation .* predicted perfectly by tell,"):
            function(method, frame, LABELS, **where, **MULTINOMIAL)
