"""Selective intervals by tracing in y and in GLMs, against refitting and the published formulas."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, special, stats

import penalized as pz
from penalized import inference
from penalized.inference.truncated import Truncation

N, P = 24, 6
RANDOM = np.random.default_rng(3)
X = (RANDOM.normal(size=(N, P)) + RANDOM.normal(size=(N, 1))) * np.linspace(1, 3, P)
ETA = X[:, :2] @ [0.7, -0.5]
Y = ETA + RANDOM.normal(size=N)
WEIGHTS = np.linspace(0.5, 2, N)


def positions(table):
    return [int(name[1:]) for name in table.index]


def log_mass(law, intervals):
    """The log of the probability of some intervals, each taken from the nearer tail."""
    intervals = intervals[intervals[:, 0] < intervals[:, 1]]
    is_above = intervals[:, :1] > law.mean()
    tails = np.where(is_above, law.logsf(intervals), law.logcdf(intervals)[:, ::-1])
    return special.logsumexp(tails, b=np.array([1, -1]))


@pytest.mark.parametrize(
    ("method", "signs"),
    [
        (pz.Dantzig(), False),
        (pz.ElasticNet(l2=0.3), False),
        (pz.Oscar(0.05), False),
        (pz.Custom(lambda b: cp.norm1(b[1:]), constraints=lambda b: [cp.sum(b) == 0]), True),
        (pz.Custom(cp.norm1, loss=lambda r: cp.sum(cp.huber(r)) / 2), False),
    ],
    ids=str,
)
def test_the_truncation_is_where_a_refit_selects_the_same(method, signs):
    table = inference.selective_intervals(
        X, Y, 0.7, method=method, signs=signs, sigma=1.0, sample_weight=WEIGHTS
    )

    def selection(y):
        coef = pz.path(method, X, y, grid=[0.7], sample_weight=WEIGHTS).coefs[0]
        return (np.sign(coef) if signs else coef != 0).tolist()

    used, roots = positions(table), np.sqrt(WEIGHTS)
    assert used == np.flatnonzero(observed := selection(Y)).tolist()
    contrast = np.linalg.pinv(roots[:, None] * np.c_[X[:, used], np.ones(N)])[0]
    estimate, intervals = table["estimate"].iloc[0], np.array(table.attrs["truncation"][0])
    assert estimate == pytest.approx(contrast @ (roots * Y))
    ends = intervals[np.isfinite(intervals)]
    assert len(ends)
    for value in *(ends - 1e-4), *(ends + 1e-4), -30, 30:
        moved = Y + (value - estimate) * contrast / roots / (contrast @ contrast)
        is_inside = ((intervals[:, 0] < value) & (value < intervals[:, 1])).any()
        assert (selection(moved) == observed) == is_inside
    for mean, probability in (table["lower"].iloc[0], 0.975), (table["upper"].iloc[0], 0.025):
        law = stats.norm(mean, np.linalg.norm(contrast))
        odds = log_mass(law, intervals.clip(max=estimate)) - log_mass(law, intervals.clip(estimate))
        assert special.expit(odds) == pytest.approx(probability, 1e-4)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([5, 30]), st.booleans())
def test_tracing_agrees_with_the_polyhedral_lemma(seed, p, is_sparse):
    random = np.random.default_rng(seed)
    A = random.normal(size=(20, p)) * (random.uniform(size=(20, p)) < 0.6)
    y, design = A[:, 0] + random.normal(size=20), sparse.csr_array(A) if is_sparse else A
    closed = inference.selective_intervals(design, y, 1.2, sigma=1)
    traced = inference.selective_intervals(design, y, 1.2, sigma=1, method=pz.Lasso())
    columns = ["coef", "estimate", "floor", "ceiling"]
    assert traced[columns].to_numpy() == pytest.approx(closed[columns].to_numpy(), rel=1e-7)


def test_on_a_series_the_truncation_is_that_of_soft_thresholding():
    table = inference.selective_intervals(None, [0.3, 2.5], 2.0, method=pz.Dantzig(), sigma=1)
    assert table.attrs["truncation"] == [[(-np.inf, pytest.approx(-2)), (pytest.approx(2), np.inf)]]
    assert table["p_value"].item() == pytest.approx(stats.norm.sf(2.5) / stats.norm.sf(2))


def test_a_far_interval_does_not_underflow():
    """Seen from far below, only the far interval has mass; half way, the two ends balance."""
    truncation = Truncation(1e-3, np.inf, [(-np.inf, -200.0)])
    assert truncation.excess_at(0.975) == pytest.approx(100, abs=0.1)


def partial_information(A, eta, times, events):
    """The score and the information of Cox's likelihood, with no ties."""
    score, information = np.zeros(A.shape[1]), np.zeros((A.shape[1],) * 2)
    for i in np.flatnonzero(events):
        shares = special.softmax(np.where(times >= times[i], eta, -np.inf))
        centred = A - shares @ A
        score, information = score + centred[i], information + centred.T * shares @ centred
    return score, information


@pytest.mark.parametrize(
    ("family", "ratio"),
    [("binomial", "odds_ratio"), ("poisson", "rate_ratio"), ("cox", "hazard_ratio")],
)
def test_glm_intervals_follow_taylor_and_tibshirani(family, ratio):
    random = np.random.default_rng(0)
    y = {
        "binomial": random.binomial(1, special.expit(ETA)),
        "poisson": random.poisson(np.exp(ETA)),
        "cox": np.c_[random.exponential(np.exp(-ETA)), random.uniform(size=N) < 0.8],
    }[family]
    method, options = pz.Lasso([1, 1, 1, 1, 1, 0]), {"family": family, "standardize": False}
    table = inference.selective_intervals(X, y, 1.5, method=method, level=0.9, **options)
    fit = pz.solve(method, X, y, 1.5, **options)
    k, eta, coef = len(fit.support), fit.predict(X, kind="link"), fit.coef[fit.support]
    assert positions(table) == fit.support.tolist()
    if family == "cox":
        score, information = partial_information(X[:, fit.support], eta, *y.T)
    else:
        A, mean = np.c_[X[:, fit.support], np.ones(N)], fit.predict(X)
        variance = mean * (1 - mean) if family == "binomial" else mean
        score, information = A.T @ (y - mean), A.T * variance @ A
    covariance = np.linalg.inv(information)
    assert table["estimate"].to_numpy() == pytest.approx(coef + (covariance @ score)[:k], 1e-6)
    for j, row in enumerate(table.itertuples()):
        # The last column has no penalty, so its sign sets no limit.
        zeros = (row.estimate - coef * covariance[j, j] / covariance[:k, j])[:-1]
        floor = zeros[zeros < row.estimate].max(initial=-np.inf)
        ceiling = zeros[zeros > row.estimate].min(initial=np.inf)
        means, se = np.array([row.lower, row.upper]), np.sqrt(covariance[j, j])
        law = stats.truncnorm((floor - means) / se, (ceiling - means) / se, means, se)
        assert law.cdf(row.estimate) == pytest.approx([0.95, 0.05], 1e-4)
    ratios = table[[ratio, f"{ratio}_lower", f"{ratio}_upper"]].to_numpy()
    assert ratios == pytest.approx(np.exp(table[["estimate", "lower", "upper"]].to_numpy()))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": pz.GroupLasso([0, 0, 0, 1, 1, 1]), "sigma": 1}, "GroupLasso.*second-order"),
        ({"method": pz.Scad()}, "Scad.*not one convex problem"),
        ({"method": pz.VisaD()}, "VisaD.*not one convex problem"),
        ({"method": pz.Lasso(pz.Adaptive())}, "Lasso.*first fit to y"),
        ({"method": pz.Custom(lambda b, y: y.std() * cp.norm1(b))}, "Custom.*y itself"),
        ({"method": pz.Custom(cp.norm1, datafit=lambda y, e: cp.norm1(y - e))}, "y itself"),
        ({"method": pz.Dantzig(), "family": "binomial", "y": Y > 0}, "lasso only, not Dantzig"),
        ({"family": "binomial", "y": Y > 0, "signs": False}, "leave signs out"),
        ({"family": "binomial", "y": Y > 0, "sigma": 1}, "sigma is for Gaussian"),
        ({"method": pz.Dantzig(), "X": X[:, [0, 0, 1]]}, "multiple of the selected"),
        ({"method": pz.Ridge(), "X": X[:, [0, 0]]}, "linearly dependent"),
    ],
)
def test_what_is_refused(arguments, message):
    with pytest.raises(pz.InputError, match=message):
        inference.selective_intervals(**{"X": X, "y": Y, "lam": 0.7, **arguments})
