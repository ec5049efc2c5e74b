"""`solve` and `path` against results recorded from R."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import assert_close, reference

import penalized as pz

CHAIN = np.diff(np.eye(10), axis=0)
KNOT_FILES = {
    "lasso_knots_diabetes": pz.Lasso(),
    "enet_knots_diabetes_l2_0p1": pz.ElasticNet(l2=0.1),
    "enet_knots_diabetes_l2_1": pz.ElasticNet(l2=1),
}
STRUCTURED = [
    ("fused_lasso_nile", pz.FusedLasso()),
    ("fused_lasso_nile", pz.TrendFilter(0)),
    ("trend_filter1_lakehuron", pz.TrendFilter(1)),
    ("generalized_lasso_diabetes", pz.GeneralizedLasso(CHAIN)),
    ("generalized_lasso_diabetes", pz.FusedLasso()),
    ("sparse_fused_lasso_diabetes", pz.FusedLasso(sparsity=1)),
    ("sparse_fused_lasso_diabetes", pz.GeneralizedLasso(np.vstack([CHAIN, np.eye(10)]))),
]
FILES = [
    *KNOT_FILES.items(),
    *STRUCTURED,
    ("weighted_lasso_diabetes", lambda o: pz.Lasso(o["penalty_factor"])),
    ("weighted_lasso_diabetes_unstandardized", lambda o: pz.Lasso(o["penalty_factor"])),
    ("group_lasso_birthwt", lambda o: pz.GroupLasso(o["groups"])),
    ("logistic_lasso_breast_cancer", pz.Lasso()),
    ("poisson_lasso_biochemists", pz.Lasso()),
    ("logistic_group_lasso_birthwt", lambda o: pz.GroupLasso(o["groups"])),
    ("lar_knots_diabetes", pz.Lar()),
    ("stagewise_knots_diabetes", pz.ForwardStagewise()),
    ("lad_lasso_diabetes", pz.Custom(cp.norm1, loss=cp.norm1)),
]


def load(name, method):
    record, X, y = reference(name)
    settings = record["options"]
    options = {"standardize": record["standardize"], "sample_weight": settings.get("sample_weight")}
    options["family"] = settings.get("family", "gaussian")
    return record, (method(settings) if callable(method) else method, X, y), options


def assert_matches(fits, record, tolerance):
    assert_close([fit.coef for fit in fits], record["coef"], tolerance)
    assert_close([fit.intercept for fit in fits], record["intercept_values"], tolerance)
    assert all(fit.certificate.ok for fit in fits)


@pytest.mark.parametrize(("name", "method"), KNOT_FILES.items())
def test_knots_and_order_of_entry(name, method):
    record, X, y = reference(name)
    path = pz.path(method, X, y)
    assert path.exact
    assert_close(path.knots, record["lam"], 1e-8)
    assert_close(path.coefs, record["coef"], 1e-8)
    assert_close(path.intercepts, record["intercept_values"], 1e-8)
    expected = [(event["knot"], event["event"], event["index"]) for event in record["events"]]
    assert [(event.knot, event.kind, event.index) for event in path.events] == expected


@pytest.mark.parametrize(("name", "method"), FILES)
def test_points(name, method):
    record, problem, options = load(name, method)
    rows = slice(None, None, -1 - len(record["lam"]) // 8)  # test_paths compares every row
    keys = {"lam", "coef", "intercept_values", "objective_values"} & set(record)
    record = record | {key: record[key][rows][::-1] for key in keys}
    assert_matches(pz.solve(*problem, lam=record["lam"], **options), record, 1e-6)


@pytest.mark.parametrize(("name", "method"), FILES)
def test_paths(name, method):
    record, problem, options = load(name, method)
    curved = "group" in name or options["family"] != "gaussian"
    grid = record["lam"] if curved else None
    path = pz.path(*problem, grid=grid, **options)
    assert_matches(
        [path.at(lam) for lam in record["lam"]], record, max(1e-7, 10 * record["tolerance"])
    )


@pytest.mark.parametrize(("name", "method"), STRUCTURED)
def test_structured_paths_have_the_true_knots_only(name, method):
    record, problem, options = load(name, method)
    assert_close(pz.path(*problem, **options).knots, [*record["knots"], 0], 1e-7)


@pytest.mark.parametrize(("name", "method"), FILES)
def test_verifier_accepts_r(name, method):
    record, problem, options = load(name, method)
    whole_path = "diabetes" in name and ("knots" in name or "knots" in record)
    rows = record["lam"], record["coef"], record["intercept_values"]
    tolerance = max(1e-8, 100 * record["tolerance"])  # the accuracy that the file claims
    assert pz.verify(*problem, *rows, between=whole_path, tolerance=tolerance, **options).ok


def test_rescaled_elastic_net_is_zou_and_hasties():
    record, X, y = reference("enet_knots_diabetes_l2_1")
    method = pz.ElasticNet(l2=1, rescale=True)
    path, fit = pz.path(method, X, y), pz.solve(method, X, y, record["lam"][4])
    assert_close(path.coefs, 2 * np.array(record["coef"]), 1e-8)
    assert_close(fit.coef, 2 * np.array(record["coef"][4]), 1e-8)
    assert fit.predict(X).mean() == pytest.approx(y.mean())
    assert pz.verify(method, X, y, path.knots, path.coefs, path.intercepts).ok


def test_example_9_2():
    problem, options = (pz.Lasso(), np.eye(2), [6, 7]), {"intercept": False}
    fit = pz.solve(*problem, bound=4, **options)
    assert fit.coef == pytest.approx([1.5, 2.5], abs=1e-12)
    assert fit.lam == pytest.approx(4.5)
    assert pz.path(*problem, **options).at(norm=4).coef == pytest.approx([1.5, 2.5], abs=1e-12)


@pytest.mark.parametrize(
    ("name", "method"), [("lar", pz.Lar()), ("stagewise", pz.ForwardStagewise())]
)
def test_least_angle_knots(name, method):
    record, X, y = reference(f"{name}_knots_diabetes")
    assert_close(pz.path(method, X, y).knots, record["lam"], 1e-8)


@pytest.mark.parametrize(("name", "method"), [("scad", pz.Scad()), ("mcp", pz.Mcp())])
def test_concave_penalties_where_stable(name, method):
    record, X, y = reference(f"{name}_diabetes")
    stable = np.array(record["stable"])
    lams, coefs = np.array(record["lam"])[stable], np.array(record["coef"])[stable]
    path, fits = pz.path(method, X, y, grid=record["lam"]), pz.solve(method, X, y, lams[::3])
    assert_close(path.coefs[stable], coefs, 1e-6)
    assert_close([fit.coef for fit in fits], coefs[::3], 1e-6)
    assert_close(
        [fit.objective for fit in fits], np.array(record["objective_values"])[stable][::3], 1e-9
    )
    assert "stationary" in path.certificate.claim
    assert pz.verify(method, X, y, record["lam"], record["coef"], between=False).ok


def test_relaxed_lasso():
    record, X, y = reference("relaxed_lasso_diabetes")
    places = [(lam, lam * (1 - phi)) for lam, phi in zip(record["lam"], record["phi"], strict=True)]
    method = pz.RelaxedLasso()
    assert_matches([pz.solve(method, X, y, lam, s) for lam, s in places], record, 1e-6)
    assert_matches([pz.path(method, X, y, lam).at(s) for lam, s in places], record, 1e-6)


def test_best_subset():
    record, X, y = reference("best_subset_diabetes")
    fits = pz.solve(pz.BestSubset(), X, y, bound=record["size"])
    assert_matches(fits, record, 1e-6)
    assert_close([2 * fit.objective for fit in fits], record["rss"], 1e-10)
    rows = pz.path(pz.BestSubset(), X, y).coefs
    assert_close(
        rows[np.unique(np.count_nonzero(rows, axis=1), return_index=True)[1][1:]],
        record["coef"],
        1e-6,
    )
