"""On wide data the lasso's certificate scores few columns at every knot, and still covers all."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import gaussian
from scipy import sparse, special

import penalized as pz
from penalized.check.forms import screening
from penalized.data import Squares, prepare

RAW = {"intercept": False, "standardize": False}


@given(st.integers(0, 10**6), st.integers(2, 45), st.sampled_from([0.0, 0.01, 0.3]))
def test_every_column_that_reaches_its_bound_is_in_doubt(seed, count, roughness):
    random = np.random.default_rng(seed)
    X = random.standard_normal((5, 300)) * random.uniform(0.1, 10, 300)
    lams = np.geomspace(10, 0.1, count)
    points = random.standard_normal(5) + roughness * random.standard_normal((count, 5)).cumsum(0)
    residuals = lams[:, None] * points
    ratios = np.abs(residuals @ X) / lams[:, None]
    reached = random.integers(count, size=300)
    squares, weights = Squares(X, points[0]), ratios[reached, np.arange(300)]
    firsts = screening.first_doubts(squares, residuals, lams, weights)
    assert (firsts <= (ratios >= weights).argmax(axis=0)).all()
    computed = screening.doubtful_correlations(X, residuals, firsts)
    is_needed = np.arange(count)[:, None] >= firsts
    assert computed[is_needed] == pytest.approx((residuals @ X)[is_needed])
    firsts = screening.first_doubts(squares, residuals, lams, ratios.max(axis=0) + 1e3)
    assert (firsts == screening.NEVER).all()


@pytest.mark.parametrize("stray", [np.nan, np.inf])
@pytest.mark.parametrize("row", [0, 7, 14])
def test_a_residual_that_is_no_number_clears_nothing(stray, row):
    residuals = np.ones((15, 3))
    residuals[row, 1] = stray
    squares = Squares(np.eye(3), np.ones(3))
    assert (screening.first_doubts(squares, residuals, np.ones(15), np.full(3, 9.0)) <= row).all()


@pytest.fixture
def doubts(monkeypatch):
    shares, real = [], screening.first_doubts

    def spy(*given):
        shares.append(((found := real(*given)) < screening.NEVER).mean())
        return found

    monkeypatch.setattr(screening, "first_doubts", spy)
    # In blocks of one column, no correlation is computed before the knot at which it must be.
    monkeypatch.setattr(screening, "_BLOCK_ENTRIES", 1)
    monkeypatch.setattr(screening, "_LEAST_COLUMNS", 1)
    return shares


def wide_grid(method, family):
    X, y = gaussian(40, 1500, signals=3)
    y = y if family == "gaussian" else 1.0 * (y > np.median(y))
    weights = np.random.default_rng(0).uniform(0.2, 5, 40)
    options = {"family": family, "sample_weight": weights, **RAW}
    lams = pz.path(method, X, y, grid=1, **options).knots[0] * 0.98 ** np.arange(45)
    return X, y, pz.path(method, X, y, grid=lams, **options), options


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_column_just_over_its_bound_at_one_unscored_knot_is_found(family, doubts):
    X, y, path, options = wide_grid(pz.Lasso(), family)
    fitted = path.coefs @ X.T
    means = fitted if family == "gaussian" else special.expit(fitted)
    points, k = options["sample_weight"] * (y - means) / path.knots[:, None], 24
    # The new column has no score at the knots that are scored, nor at k's neighbours.
    others = points[[0, 10, 20, 23, 25, 30, 40, 44]].T
    column = points[k] - others @ np.linalg.lstsq(others, points[k])[0]
    pressures = np.abs(points @ column)
    coefs, worst = np.column_stack([path.coefs, 0 * path.knots]), pressures.argmax()
    assert worst % screening.STRIDE
    for size, places in ((1 - 1e-4, []), (1 + 1e-4, [(path.knots[worst], "x1500")])):
        wider = np.column_stack([X, size * column / pressures.max()])
        report = pz.verify(pz.Lasso(), wider, y, path.knots, coefs, between=False, **options)
        assert [(failure.lam, failure.variable) for failure in report.failures] == places
    assert min(doubts) < 0.2


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(
    "method",
    [pz.Lasso([0, np.inf, *np.ones(1498)]), pz.ElasticNet(l1_ratio=0.7, positive=True)],
    ids=["free and barred", "positive net"],
)
def test_a_small_error_is_named_as_it_is_for_a_sparse_design(method, family, doubts):
    X, y, path, options = wide_grid(method, family)
    coefs = path.coefs.copy()
    coefs[33] *= 1 + 1e-5
    coefs[17, 1234] = 1e-6
    sifted, whole = (
        pz.verify(method, design, y, path.knots, coefs, between=False, **options).failures
        for design in (X, sparse.csc_array(X))
    )
    assert [failure.lam for failure in sifted] == path.knots[[17, 33]].tolist()
    assert [f.variable for f in sifted] == [f.variable for f in whole]
    assert [f.size for f in sifted] == pytest.approx([f.size for f in whole], rel=1e-6)
    assert min(doubts) < 0.4


@pytest.mark.parametrize(
    ("method", "named"),
    [
        (pz.Lasso(), "x20"),
        (pz.Lasso(positive=True), "x19"),
        (pz.Lasso(np.where(np.arange(1000) == 20, np.inf, 1.0)), "x19"),
    ],
    ids=["plain", "positive", "barred"],
)
def test_the_knot_at_zero_is_judged_on_every_column(method, named, doubts):
    X, y = np.eye(22, 1000), np.append(np.arange(19.0, 0, -1), [1e-6, -1e-5, 1e-11])
    X[21, 21] = 1e7  # the largest score, and rounding for a column of this norm
    knots = np.append(y[:19], 0.0)
    coefs = np.pad((y[:19] - knots[:, None]).clip(0), ((0, 0), (0, 981)))
    (failure,) = pz.verify(method, X, y, knots, coefs, **RAW).failures
    assert (failure.lam, failure.variable) == (0.0, named)
    assert doubts[0] < 0.03


def test_classes_are_judged_as_they_are_for_a_sparse_design(doubts):
    X, y = gaussian(45, 1000, signals=3)
    y = np.argsort(np.argsort(y)) // 15
    options = {"family": "multinomial", "sample_weight": np.linspace(0.5, 2, 45), **RAW}
    lams = pz.path(pz.Lasso(), X, y, grid=1, **options).knots[0] * 0.98 ** np.arange(25)
    coefs = pz.path(pz.Lasso(), X, y, grid=lams, **options).coefs.copy()
    coefs[13] = coefs[5]
    coefs[17, 789, 2] = 1e-6
    sifted, whole = (
        pz.verify(pz.Lasso(), design, y, lams, coefs, between=False, **options).failures
        for design in (X, sparse.csc_array(X))
    )
    assert [failure.lam for failure in sifted] == lams[[13, 17]].tolist()
    assert [f.variable for f in sifted] == [f.variable for f in whole]
    assert [f.size for f in sifted] == pytest.approx([f.size for f in whole], rel=1e-6)
    assert min(doubts) < 0.4


def test_a_column_that_enters_before_it_reaches_its_bound_fails_that_segment(doubts, without_hints):
    X, y = np.eye(30, 1000), np.append(np.arange(100.0, 71, -1), 10.0)
    knots = np.append(y[:29], 5.0)
    coefs = np.pad((y - knots[:, None]).clip(0), ((0, 0), (0, 970)))
    sifted, whole = (
        pz.verify(pz.Lasso(), design, y, knots, coefs, **RAW).failures
        for design in (X, sparse.csc_array(X))
    )
    assert [(failure.between, failure.variable) for failure in sifted] == [((72, 5), "x29")]
    assert sifted[0].size == pytest.approx(whole[0].size)
    assert doubts


@pytest.mark.parametrize("family", ["binomial", "poisson", "multinomial"])
def test_a_gradient_summed_in_blocks_of_rows_is_the_plain_one(family):
    random = np.random.default_rng(0)
    X, weights = random.standard_normal((13_001, 40)), random.uniform(0.5, 2, 13_001)
    classes = (3,) if family == "multinomial" else ()
    y, offset = random.integers(max([2, *classes]), size=len(X)), random.random((len(X), *classes))
    options = {"sample_weight": weights, "offset": offset, "standardize": False}
    data = prepare(pz.Lasso(), X, y, family=family, **options)
    coefs, intercepts = random.normal(0, 0.1, (20, 40, *classes)), random.random((20, *classes))
    assert data.is_summed_in_blocks
    found = data.negative_gradient(sparse.csr_array(coefs.reshape(20, -1)), intercepts)
    for coef, intercept, correlations, totals in zip(coefs, intercepts, *found, strict=True):
        eta = data.X @ coef + intercept + offset
        if classes:
            residuals = weights[:, None] * (np.eye(3)[y] - special.softmax(eta, axis=1))
        else:
            residuals = weights * (y - (np.exp if family == "poisson" else special.expit)(eta))
        assert correlations == pytest.approx((data.X.T @ residuals).ravel(), abs=1e-9)
        assert totals == pytest.approx(residuals.sum(axis=0), abs=1e-9)
