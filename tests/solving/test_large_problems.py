"""The short cuts for wide data and long series give the answers of the plain problems."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_close, gaussian

import penalized as pz
from penalized.check.fusion import certify_fusion
from penalized.data import prepare
from penalized_solvers.homotopy.fusion import fusion_times

WIDE = gaussian(30, 320, 0, signals=4)
TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


@pytest.mark.parametrize(
    "method",
    [
        pz.Lasso(),
        pz.Lasso(np.where(np.arange(320) == 100, 0, 1.0), positive=True),
        pz.ElasticNet(l1_ratio=0.7),
        pz.Dantzig(),
        pz.GroupLasso(np.arange(320) // 4),
    ],
    ids=lambda method: type(method).__name__,
)
def test_generated_columns_solve_the_whole_problem(method):
    whole = pz.declare(method, *WIDE, 1.0)
    whole.problem.solve("CLARABEL", **TIGHT)
    assert_close(pz.solve(method, *WIDE, 1.0).coef, whole.coef.value, 1e-5)


@pytest.mark.parametrize("s", [0.6, 1.5])
def test_generated_visa_is_on_its_path(s):
    path = pz.path(pz.VisaD(), *WIDE, 1.0)
    assert_close(pz.solve(pz.VisaD(), *WIDE, 1.0, s).coef, path.at(s).coef, 1e-7)


def test_the_oscar_grid_and_generated_points_are_on_the_exact_path():
    method, lams = pz.Oscar(0.005), [1.5, 0.8, 0.4]
    exact, grid = pz.path(method, *WIDE, lam_min=0.4), pz.path(method, *WIDE, grid=lams)
    for lam, row in zip(lams, grid.coefs, strict=True):
        assert row.any()
        assert_close(row, exact.at(lam).coef, 1e-7)
    assert_close(pz.solve(method, *WIDE, 0.8).coef, grid.coefs[1], 1e-7)


@pytest.mark.parametrize("p", [12, 60])
def test_the_visa_surface_is_its_paths_in_s(p):
    X, y = gaussian(30, p, 1, signals=4)
    seen = []

    def record(coefs, intercepts):
        seen.append(coefs)
        return np.zeros(len(coefs))

    table = pz.tune(pz.VisaL(), X, y, record, lams=[3.0, 1.5, 0.8], s_fractions=7).table
    for row, coef in zip(table.itertuples(), seen[0], strict=True):
        assert_close(coef, pz.path(pz.VisaL(), X, y, row.lam).at(row.s).coef, 1e-8)


def smoothed(y, weights, order, lam):
    b = cp.Variable(len(y))
    loss = weights @ cp.square(y - b) / 2
    cp.Problem(cp.Minimize(loss + lam * cp.norm1(cp.diff(b, order + 1)))).solve("CLARABEL", **TIGHT)
    return b.value


@given(
    st.lists(st.tuples(st.integers(-3, 3), st.integers(1, 3)), min_size=6, max_size=25),
    st.integers(0, 3),
    st.sampled_from([0.25, 0.5, 1.0, 3.0]),
)
def test_series_full_of_ties(rows, order, lam):
    y, weights = np.array(rows, float).T
    method = pz.TrendFilter(order) if order else pz.FusedLasso()
    path = pz.path(method, None, y, sample_weight=weights)
    assert path.at(lam).coef == pytest.approx(smoothed(y, weights, order, lam), abs=1e-4)
    assert pz.verify(method, None, y, path.knots, path.coefs, sample_weight=weights, end=0).ok


def test_the_fusion_certificate_rejects_a_wrong_time():
    y = np.random.default_rng(0).standard_normal(50)
    data = prepare(pz.FusedLasso(), None, y)
    times = fusion_times(data.y, data.row_weights)
    assert certify_fusion(data, times).ok
    for edge in range(len(times)):
        for factor in (1 - 1e-4, 1 + 1e-4, 0.0):
            wrong = times.copy()
            wrong[edge] *= factor
            assert not certify_fusion(data, wrong).ok


def test_a_long_fused_path_is_read_without_storing_its_rows(tmp_path):
    y = np.random.default_rng(0).standard_normal(200_000)
    path = pz.path(pz.FusedLasso(), None, y)
    fit = path.at(10.0).coef
    dual, steps = np.cumsum(fit - y)[:-1], np.diff(fit)
    assert np.abs(dual).max() <= 10 + 1e-8
    assert dual[steps != 0] == pytest.approx(10 * np.sign(steps[steps != 0]))
    with pytest.raises(pz.InputError, match=r"GB.*at\("):
        _ = path.coefs
    with pytest.raises(pz.InputError, match="max_knots"):
        path.save(tmp_path / "path.json")
    assert "knots" in path._repr_html_()


def test_a_short_fused_path_saves_and_plots(tmp_path):
    path = pz.path(pz.FusedLasso(), None, [1.0, 3, 2, 2, 5])
    path.save(tmp_path / "path.json")
    assert pz.load(tmp_path / "path.json") == path
    assert len(path.plot().texts) == 5


def test_a_long_series_goes_through_cvxpy_too():
    y = np.random.default_rng(0).standard_normal(12_000)
    expected = pz.path(pz.FusedLasso(), None, y).at(5.0).coef
    assert_close(pz.solve(pz.FusedLasso(), None, y, 5.0).coef, expected, 1e-8)


@given(st.lists(st.integers(-3, 3), min_size=2, max_size=15), st.sampled_from([0.1, 0.5, 1, 4]))
def test_the_sparse_fused_path_of_a_series_is_that_of_the_identity_matrix(values, sparsity):
    method, y = pz.FusedLasso(sparsity), np.array(values, float)
    fast, general = pz.path(method, None, y), pz.path(method, np.eye(len(y)), y, intercept=False)
    assert fast.knots == pytest.approx(general.knots)
    assert fast.coefs == pytest.approx(general.coefs)
    assert pz.path(method, None, y, max_knots=2).knots == pytest.approx(general.knots[:2])
    assert pz.path(method, None, y, lam_min=0.7).coefs[-1] == pytest.approx(general.at(0.7).coef)


def test_a_grid_claims_nothing_between_its_values():
    assert "between" not in pz.path(pz.Lasso(), None, [6, 7], grid=3).certificate.claim
