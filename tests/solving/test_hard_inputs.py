"""Ties, dependent columns and odd scales: fixed examples with exact answers, and generated ones."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from oracles import HARD, RAW, SOLVERS, assert_close, dantzig_lp, gaussian, hard_input

import penalized as pz
from penalized.testing import KINDS, assert_path, hard_design

EXPECTED = {
    "lasso_objective": pz.Lasso(),
    "dantzig_l1": pz.Dantzig(),
    "positive_lasso_objective": pz.Lasso(positive=True),
}
STRUCTURED = [
    pz.FusedLasso(),
    pz.FusedLasso(0.5),
    pz.TrendFilter(1),
    pz.Oscar(0.2),
    pz.ElasticNet(l2=0.1),
]
SEEDS = st.integers(0, 10**6)


def objective(method, X, y, lam, coef):
    if isinstance(method, pz.Dantzig):
        slack = 1e-9 * np.linalg.norm(X, axis=0) * np.linalg.norm(y)
        assert (np.abs(X.T @ (y - X @ coef)) <= lam + slack).all()
        return np.abs(coef).sum()
    return np.sum((y - X @ coef) ** 2) / 2 + lam * np.abs(coef).sum()


def assert_whole_path(method, X, y, lam=None, **options):
    path = pz.path(method, X, y, lam, **options)
    assert_path(method, X, y, path.knots, path.coefs, lam=lam, **options)
    return path


@pytest.mark.parametrize(
    ("kind", "key"), [(k, key) for k in HARD for key in EXPECTED if key in HARD[k]]
)
def test_exact_objectives(kind, key):
    (X, y), method, lams = hard_input(kind), EXPECTED[key], HARD[kind]["lam"]
    path = assert_whole_path(method, X, y, **RAW)
    routes = [pz.solve(method, X, y, lams, solver=solver, **RAW) for solver in (None, *SOLVERS)]
    for fits in [*routes, [path.at(lam) for lam in lams]]:
        values = [objective(method, X, y, fit.lam, fit.coef) for fit in fits]
        assert values == pytest.approx(HARD[kind][key], rel=1e-7, abs=0)
        assert [fit.objective for fit in fits] == pytest.approx(HARD[kind][key], rel=1e-7, abs=0)


@pytest.mark.parametrize("options", [RAW, {"standardize": True}])
@pytest.mark.parametrize("kind", HARD)
def test_the_other_methods_are_certified(kind, options):
    X, y = hard_input(kind)
    lams = pz.path(pz.Dantzig(), X, y, **options).knots[0] * np.array([1, 0.5, 0.1, 0.01])
    for lam in lams[options is RAW :: 2]:
        assert_whole_path(pz.VisaD(), X, y, lam, **options)
        assert all(
            fit.certificate.ok
            for fit in pz.solve(pz.VisaD(), X, y, lam, lam * np.array([0.5, 1, 2]), **options)
        )
    for method in STRUCTURED:
        path = assert_whole_path(method, X, y, **options)
        for fit in pz.solve(method, X, y, lams, **options):
            assert fit.objective == pytest.approx(path.at(fit.lam).objective, rel=1e-7, abs=0)
    assert pz.path(
        pz.GroupLasso(np.arange(X.shape[1]) // 2), X, y, grid=10, **options
    ).certificate.ok


def test_near_collinear_columns_reach_least_squares():
    X, y = hard_input("near_collinear")
    best = np.sum((y - X @ np.linalg.lstsq(X, y)[0]) ** 2)
    for method in (pz.Lasso(), pz.Dantzig(), pz.FusedLasso()):
        for fit in (pz.path(method, X, y, **RAW).at(0), pz.solve(method, X, y, 0, **RAW)):
            assert np.sum((y - X @ fit.coef) ** 2) == pytest.approx(best, rel=1e-6)


@st.composite
def integer_designs(draw):
    n, p = draw(st.integers(1, 6)), draw(st.integers(2, 7))
    X = draw(arrays(float, (n, p), elements=st.integers(-1, 1), fill=st.nothing()))
    return X, draw(arrays(float, n, elements=st.integers(-3, 3), fill=st.nothing()))


@given(integer_designs(), st.sampled_from([0.0, 0.25, 0.5, 1.0]))
def test_integer_designs(design, lam):
    X, y = design
    expected = np.abs(dantzig_lp(X, y, np.full(X.shape[1], lam))).sum()
    assert assert_whole_path(pz.Dantzig(), X, y, **RAW).at(lam).objective == pytest.approx(expected)
    assert_whole_path(pz.VisaD(), X, y, lam, **RAW)
    for method in (pz.Lasso(), *STRUCTURED):
        traced = assert_whole_path(method, X, y, **RAW).at(lam).objective
        assert traced == pytest.approx(pz.solve(method, X, y, lam, **RAW).objective, abs=1e-10)


@given(st.sampled_from(KINDS), SEEDS, st.sampled_from([pz.Lasso(), pz.Dantzig(), *STRUCTURED]))
def test_generated_hard_designs(kind, seed, method):
    assert_whole_path(method, *hard_design(kind, seed), standardize=False)


@given(
    SEEDS,
    st.integers(-8, 8),
    st.integers(-8, 8),
    st.sampled_from([pz.Lasso(), pz.Dantzig(), pz.FusedLasso(0.5), pz.Oscar(0.1)]),
)
def test_rescaling_the_data_rescales_the_answer(seed, x_power, y_power, method):
    (X, y), a, b = gaussian(12, 5, seed), 10.0**x_power, 10.0**y_power
    plain, scaled = pz.path(method, X, y, **RAW), pz.path(method, a * X, b * y, **RAW)
    assert_close(scaled.knots, a * b * plain.knots, 1e-9)
    assert_close(scaled.coefs, b / a * plain.coefs, 1e-8)
    fit = pz.solve(method, a * X, b * y, scaled.knots[0] / 7, **RAW)
    assert_close(fit.coef, b / a * plain.at(plain.knots[0] / 7).coef, 1e-8)


@given(SEEDS, st.sampled_from([pz.Lasso(), pz.Dantzig(), pz.Oscar(0.1)]))
def test_permuting_and_changing_units_change_nothing_else(seed, method):
    random, (X, y) = np.random.default_rng(seed), gaussian(9, 12, seed)
    rows, columns = random.permutation(9), random.permutation(12)
    units = random.choice([-1, 1], 12) * 10 ** random.uniform(-8, 8, 12)
    plain, changed = pz.path(method, X, y), pz.path(method, (X * units)[rows][:, columns], y[rows])
    assert_close(changed.knots, plain.knots, 1e-9)
    assert_close(changed.coefs * units[columns], plain.coefs[:, columns], 1e-7)


@given(SEEDS, st.sampled_from([pz.Lasso(), pz.Dantzig()]))
@example(760, pz.Dantzig())
def test_duplicating_columns_leaves_the_fit_alone(seed, method):
    X, y = gaussian(10, 6, seed)
    doubled = np.c_[X, -X[:, :3], X[:, :1]]
    plain, path = pz.path(method, X, y), pz.path(method, doubled, y)
    # A coefficient of the selector can pass through zero without a knot. With a negated copy of its
    # column, the copy may take over there, which is a knot of the coefficients but not of the fit.
    if isinstance(method, pz.Lasso):
        assert_close(path.knots, plain.knots, 1e-9)
    lams = np.union1d(path.knots, plain.knots)
    fits = [[one.at(lam).predict(Z) for lam in lams] for one, Z in ((path, doubled), (plain, X))]
    assert_close(*fits, 1e-9)


def test_a_response_that_no_column_covaries_with_gives_exact_zeros():
    X, y = np.array([[1.0, 0], [0, 0], [0, 0]]), np.array([2.0, 3, 1])
    assert not pz.solve(pz.Dantzig(), X, y, 0.0, standardize=False).coef.any()
