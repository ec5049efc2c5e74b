"""The verifier: planted faults, other packages' output, and its words."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from oracles import RAW, gaussian, hard_input, reference, standardized
from sklearn.linear_model import enet_path, lars_path

import penalized as pz
from penalized.testing import assert_path, find_counterexample

METHODS = {
    "lasso": (pz.Lasso(), None),
    "positive": (pz.Lasso(positive=True), None),
    "elastic net": (pz.ElasticNet(l2=0.5), None),
    "dantzig": (pz.Dantzig(), None),
    "visa": (pz.VisaD(), 15.0),
    "fused": (pz.FusedLasso(0.5), None),
    "trend": (pz.TrendFilter(1), None),
    "oscar": (pz.Oscar(0.1), None),
    "custom": (pz.Custom(lambda b: cp.norm1(b) + cp.norm_inf(b), lambda b: [cp.sum(b) == 0]), None),
}


def sklearn_path(X, y):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        alphas, _, coefs = lars_path(X, y, method="lasso")
    return alphas, coefs.T


@pytest.fixture(params=METHODS)
def case(request, diabetes):
    """A right path, and a function that judges a changed copy."""
    method, lam = METHODS[request.param]
    path = pz.path(method, *diabetes, lam=lam, standardize=True)

    def judge(knots=path.knots, coefs=path.coefs, **options):
        return pz.verify(method, *diabetes, knots, coefs, lam=lam, standardize=True, **options)

    return path, judge


def test_a_right_path_passes_in_either_order(case):
    path, judge = case
    report = judge(intercepts=path.intercepts)
    assert (report.ok, report.complete, report.failures, report.notes) == (True, True, (), ())
    assert report.max_violation < 1e-10
    assert judge(path.knots[::-1], path.coefs[::-1]).ok


def test_extra_points_on_a_segment_pass(case):
    path, judge = case
    knots = np.insert(path.knots, 2, path.knots[1:3].mean())
    assert judge(knots, np.insert(path.coefs, 2, path.coefs[1:3].mean(0), axis=0)).ok


@pytest.mark.usefixtures("without_hints")
def test_a_dropped_knot_is_caught(case):
    path, judge = case
    for k in range(1, len(path) - 1, 1 + len(path) // 12):
        rows = np.delete(path.knots, k), np.delete(path.coefs, k, axis=0)
        report = judge(*rows)
        assert not report.ok
        assert (
            min(path.knots[[k - 1, k + 1]])
            <= report.failures[0].at
            <= max(path.knots[[k - 1, k + 1]])
        )
        if path.parameter == "lam":
            assert report.failures[0].between == tuple(path.knots[[k - 1, k + 1]])
            assert judge(*rows, between=False).ok


@pytest.mark.usefixtures("without_hints")
@pytest.mark.parametrize("fault", [lambda b: -b, lambda b: b + 1e-4, lambda b: b * (1 - 1e-4)])
def test_a_changed_coefficient_is_caught_at_its_knot(case, fault):
    path, judge = case
    k = len(path) // 2
    for j in np.flatnonzero(path.coefs[k])[:3]:
        coefs = path.coefs.copy()
        coefs[k, j] = fault(coefs[k, j])
        report = judge(coefs=coefs)
        assert not report.ok
        assert report.failures[0].at == pytest.approx(path.knots[k])
        assert report.max_violation >= report.failures[0].size > report.tolerance


def test_a_wrong_scale_or_intercept_is_caught(case):
    path, judge = case
    assert not judge(path.knots * 0.999).ok
    assert "intercept is off by 0.01" in repr(judge(intercepts=path.intercepts + 0.01))


def test_stopping_short_is_said(case):
    path, judge = case
    rows = path.knots[:2], path.coefs[:2]
    report = judge(*rows)
    assert (report.ok, report.complete) == (True, False)
    assert f"stops short, at {path.parameter} = {path.knots[1]:.8g}" in repr(report)
    assert not judge(*rows, end=path.knots[-1]).ok
    assert judge(*rows, end=path.knots[1]).complete


def test_the_report_names_lam_variable_condition_and_size(diabetes):
    path = pz.path(pz.Lasso(), *diabetes)
    coefs = path.coefs.copy()
    coefs[1, 2] *= -1
    text = repr(pz.verify(pz.Lasso(), *diabetes, path.knots, coefs))
    assert "at lam = 889.31379: variable bmi: its coefficient and its correlation" in text
    assert "opposite signs (relative size 2" in text
    assert "starts late" in repr(pz.verify(pz.Lasso(), *diabetes, path.knots[2:], path.coefs[2:]))
    swapped = np.r_[0, 2, 1, 3 : len(path)]
    assert "turn back" in repr(
        pz.verify(pz.Lasso(), *diabetes, path.knots[swapped], path.coefs[swapped])
    )


@pytest.mark.parametrize("method", [pz.Lasso(), pz.Dantzig(), pz.Custom(cp.norm1)])
def test_any_of_several_optima_passes(method):
    X, y = gaussian(20, 5)
    path = pz.path(method, X, y)
    for share, verdict in ((0.0, True), (0.3, True), (1.2, False)):
        coefs = np.c_[path.coefs, share * path.coefs[:, 0]]
        coefs[:, 0] *= 1 - share
        assert pz.verify(method, np.c_[X, X[:, 0]], y, path.knots, coefs).ok == verdict


@pytest.mark.parametrize("method", [pz.Lasso(), pz.Dantzig(), pz.Oscar(0.1), pz.Custom(cp.norm1)])
def test_a_coefficient_on_an_empty_column_is_caught(method):
    X, y = gaussian(20, 3)
    X[:, 2] = 0
    coef = pz.solve(method, X, y, 0.5).coef + np.array([0, 0, 0.01])
    assert not pz.verify(method, X, y, [0.5], [coef]).ok


def test_the_lasso_is_feasible_for_the_dantzig_selector_but_not_optimal(diabetes):
    lasso = pz.path(pz.Lasso(), *diabetes)
    report = pz.verify(pz.Dantzig(), *diabetes, lasso.knots, lasso.coefs)
    assert "would lower the l1 norm" in report.failures[0].condition


def test_group_lasso_grid():
    record, X, y = reference("group_lasso_birthwt")
    method = pz.GroupLasso(record["options"]["groups"])
    path = pz.path(method, X, y, grid=record["lam"])
    assert "between=False" in repr(pz.verify(method, X, y, path.knots, path.coefs))
    for j in (0, 15):  # in a zero group, and in a nonzero one
        coefs = path.coefs.copy()
        coefs[1 if j == 0 else 12, j] += 1e-4
        assert not pz.verify(method, X, y, path.knots, coefs, between=False).ok


def test_a_grid_in_s_needs_no_row_at_the_start_of_a_stage(diabetes):
    coefs = [fit.coef for fit in pz.solve(pz.VisaD(), *diabetes, 15, [7, 22])]
    assert pz.verify(pz.VisaD(), *diabetes, [7, 22], coefs, lam=15, between=False).ok
    assert not pz.verify(pz.VisaD(), *diabetes, [7, 23], coefs, lam=15, between=False).ok


class TestConventions:
    def test_scikit_learn_passes_on_diabetes(self, diabetes):
        Z, v, _ = standardized(*diabetes)
        assert_path(pz.Lasso(), Z, v, *sklearn_path(Z, v), convention="sklearn")

    @pytest.mark.parametrize("kind", ["tie_at_start", "tie_mid_path"])
    def test_scikit_learn_fails_on_ties(self, kind):
        X, y = hard_input(kind)
        assert not pz.verify(pz.Lasso(), X, y, *sklearn_path(X, y), convention="sklearn", **RAW).ok

    def test_scikit_learns_elastic_net(self):
        X, y = gaussian(30, 6)
        grid = np.geomspace(3, 0.003, 8)
        alphas, coefs, _ = enet_path(X, y, l1_ratio=0.4, alphas=grid, tol=1e-14, max_iter=10**5)
        method, options = pz.ElasticNet(l1_ratio=0.4), {"convention": "sklearn", "between": False}
        assert pz.verify(method, X, y, alphas, coefs.T, **options, **RAW).ok

    @pytest.mark.parametrize("suffix", ["", "_unstandardized"])
    def test_glmnet_with_weights_and_penalty_factors(self, suffix):
        record, X, y = reference(f"weighted_lasso_diabetes{suffix}")
        w, factors = (np.array(record["options"][k]) for k in ("sample_weight", "penalty_factor"))
        lambdas = np.array(record["lam"]) * factors.sum() / 10 / w.sum() ** (1 if suffix else 0.5)
        options = {"sample_weight": w, "standardize": not suffix, "between": False}
        rows = lambdas, record["coef"]
        assert pz.verify(pz.Lasso(factors), X, y, *rows, convention="glmnet", **options).ok

    def test_glmnets_elastic_net(self, diabetes):
        X, y = diabetes
        method = pz.ElasticNet(l2=2.0 * 0.7 / y.std(ddof=0))
        coef = pz.solve(method, X, y, np.sqrt(442) * 2.0 * 0.3).coef
        assert pz.verify(pz.ElasticNet(l1_ratio=0.3), X, y, [2.0], [coef], convention="glmnet").ok

    @pytest.mark.parametrize(
        ("factor", "name"), [(1 / 442, "sklearn"), (442**-0.5, "glmnet"), (2, "elasticnet")]
    )
    def test_the_right_convention_is_suggested(self, factor, name):
        record, X, y = reference("lasso_knots_diabetes")
        report = pz.verify(
            pz.Lasso(), X, y, factor * np.array(record["lam"]), record["coef"], convention="lars"
        )
        assert not report.ok
        assert f'would pass with convention="{name}"' in repr(report)

    def test_other_settings_are_suggested(self):
        X, y = gaussian(30, 6)
        text = repr(pz.verify(pz.Lasso(), X, y, *sklearn_path(X, y)))
        assert (
            'convention="sklearn" (lam = 30 * knots) and standardize=False, intercept=False' in text
        )


def test_unusable_paths(diabetes):
    path = pz.path(pz.Lasso(), *diabetes)
    for change, message in [
        ({"coefs": path.coefs.T}, "transpose"),
        ({"coefs": path.coefs * np.nan}, "coefs has NaN"),
        ({"knots": -path.knots}, "negative"),
        ({"convention": "matlab"}, "convention must be one of"),
        ({"intercepts": [1]}, "1 intercepts for 13 knots"),
    ]:
        with pytest.raises(pz.InputError, match=message):
            pz.verify(pz.Lasso(), *diabetes, **{"knots": path.knots, "coefs": path.coefs, **change})
    assert pz.verify(pz.Lasso(), *diabetes, path.knots, path.to_frame().iloc[:, ::-1]).ok


class TestBattery:
    def test_the_assertion_speaks_in_the_reports_words(self):
        with pytest.raises(AssertionError, match="a knot is missing"):
            assert_path(pz.Lasso(), None, [6, 7], [7, 0], [[0, 0], [6, 7]])
        with pytest.raises(AssertionError, match="stops short"):
            assert_path(pz.Lasso(), None, [6, 7], [7, 6], [[0, 0], [0, 1]])

    def test_a_right_function_has_no_counterexample(self):
        def ours(X, y):
            path = pz.path(pz.Lasso(), X, y)
            return path.knots, path.coefs, path.intercepts

        assert find_counterexample(ours, pz.Lasso(), designs=60) is None

    def test_scikit_learn_has_a_small_one(self):
        options = {"convention": "sklearn", **RAW}
        example = find_counterexample(sklearn_path, pz.Lasso(), kinds=["ties"], **options)
        assert example.X.size <= 20
        with pytest.raises(AssertionError):
            assert_path(
                pz.Lasso(), example.X, example.y, *sklearn_path(example.X, example.y), **options
            )

    def test_an_exception_is_a_failure_and_is_shrunk(self):
        example = find_counterexample(lambda X, y: 1 / 0, pz.Lasso(), designs=5)
        assert (example.X.shape, "ZeroDivisionError" in repr(example)) == ((2, 1), True)
