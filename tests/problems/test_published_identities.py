"""What the papers say that their methods must equal."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import RAW, assert_close, dantzig_lp, gaussian, minimum, standardized
from sklearn.linear_model import orthogonal_mp

import penalized as pz
from penalized.testing import KINDS, assert_path, hard_design

Z_SCORES = np.array([4.5, -3.2, 2.4, -1.6, 1.2, 0.4])
SIZE, SIGN = np.abs(Z_SCORES), np.sign(Z_SCORES)
SOFT = SIGN * (SIZE - 1).clip(0)
HARD = Z_SCORES * (SIZE > 1)
PAIR_NORMS = np.repeat(np.linalg.norm(Z_SCORES.reshape(3, 2), axis=1), 2)
PAIRS = [0, 0, 1, 1, 2, 2]


def scad(size, lam):
    middle = (2.7 * size - 3.7 * lam) / 1.7
    return np.where(
        size <= 2 * lam, (size - lam).clip(0), np.where(size <= 3.7 * lam, middle, size)
    )


def mcp(size, lam):
    return np.where(size <= 3 * lam, 1.5 * (size - lam).clip(0), size)


def sparse_group():
    soft = SIGN * (SIZE - 0.5).clip(0)
    norms = np.repeat(np.linalg.norm(soft.reshape(3, 2), axis=1), 2)
    return soft * (1 - 0.5 * 2**0.5 / norms).clip(0)


THRESHOLDS = [
    (pz.Lar(), 0, SOFT),
    (pz.ForwardStagewise(), 0, SOFT),
    (pz.Ridge(), 0, Z_SCORES / 2),
    (pz.Bridge(2), 0, Z_SCORES / 3),
    (pz.Bridge(1.5), 0, SIGN * ((np.sqrt(2.25 + 4 * SIZE) - 1.5) / 2) ** 2),
    (pz.ElasticNet(l2=0.5), 0, SOFT / 1.5),
    (pz.RelaxedLasso(), 0.3, SIGN * (SIZE - 0.7) * (SIZE > 1)),
    (pz.DoubleDantzig(), 0.3, SIGN * (SIZE - 0.7) * (SIZE > 1)),
    (pz.InterpolatedDantzig(), 0.3, 0.7 * SOFT + 0.3 * HARD),
    (pz.RidgeDantzig(2), 0.5, HARD / 2),
    (pz.VisaL(), 1, HARD),
    (pz.GaussDantzig(), 0, HARD),
    (pz.ThresholdedLasso(1), 0, Z_SCORES * (SIZE > 2)),
    (pz.BestSubset(), 0, Z_SCORES * (SIZE > 2**0.5)),
    (pz.BackwardElimination(), 0, Z_SCORES * (SIZE > 2**0.5)),
    (pz.Garrote(), 0, Z_SCORES * (1 - SIZE**-2).clip(0)),
    (pz.Lasso(pz.Adaptive(power=2)), 0, SIGN * (SIZE - SIZE**-2).clip(0)),
    (pz.Scad(), 0, SIGN * scad(SIZE, 1)),
    (pz.Mcp(), 0, SIGN * mcp(SIZE, 1)),
    (pz.Mnet(l2=0.5), 0, np.where(SIZE <= 4.5, SOFT / (1.5 - 1 / 3), Z_SCORES / 1.5)),
    (pz.LogPenalty(1), 0, SIGN * (SIZE > 1) * (SIZE - 1 + np.sqrt(abs((SIZE + 1) ** 2 - 4))) / 2),
    (pz.GroupLasso(PAIRS), 0, Z_SCORES * (1 - 2**0.5 / PAIR_NORMS).clip(0)),
    (pz.SparseGroupLasso(PAIRS), 0, sparse_group()),
    (pz.GroupScad(PAIRS), 0, Z_SCORES / PAIR_NORMS * scad(PAIR_NORMS, 2**0.5)),
    (pz.GroupMcp(PAIRS), 0, Z_SCORES / PAIR_NORMS * mcp(PAIR_NORMS, 2**0.5)),
]


@pytest.mark.parametrize(("method", "s", "expected"), THRESHOLDS, ids=lambda x: str(x)[:18])
def test_orthogonal_design_thresholds(method, s, expected):
    Q = np.linalg.qr(gaussian(10, 6)[0])[0]
    problem = method, Q, Q @ Z_SCORES
    path = pz.path(*problem, 1.0 if s else None, grid=[s or 1.0], **RAW)
    for coef in (pz.solve(*problem, 1.0, s, **RAW).coef, path.coefs[0]):
        assert coef == pytest.approx(expected, abs=1e-8)
        assert np.array_equal(coef == 0, expected == 0)


def test_concave_bridge_takes_the_larger_root():
    coef = pz.solve(pz.ConcaveBridge(0.5), None, Z_SCORES, 1.0).coef
    assert np.abs(coef[:4]) + 0.5 / np.sqrt(np.abs(coef[:4])) == pytest.approx(SIZE[:4])
    assert (np.abs(coef[:4]) > 1).all()
    assert coef[5] == 0


X, y = gaussian(40, 6, seed=5, rho=0.6)
Z, v, NORMS = standardized(X, y)


@pytest.mark.parametrize(
    ("method", "twin", "factor"),
    [
        (pz.Pacs(0.1, 0.1), pz.Oscar(0.2), 1),
        (pz.Slope(1 + 0.2 * np.arange(6)[::-1]), pz.Oscar(0.2), 1),
        (pz.Horses(0.5), pz.FusedLasso(1, list(combinations(range(6), 2))), 0.5),
        (pz.L1Linf(0.5), pz.Custom(lambda b: cp.norm1(b) + cp.norm_inf(b)), 0.5),
        (pz.Cap([[0, 1], [2, 3], [4, 5]], q=2), pz.GroupLasso(PAIRS), 2**-0.5),
        (pz.Cap([list(range(6))]), pz.L1Linf(1), 1),
        (pz.SparseGroupLasso(PAIRS, 1), pz.Lasso(), 1),
        (pz.GroupLasso(range(6)), pz.Lasso(), 1),
        (pz.GroupBridge(range(6)), pz.ConcaveBridge(), 1),
        (pz.Bridge(1), pz.Lasso(), 1),
        (pz.Mcp(1e12), pz.Lasso(), 1),
        (pz.Mnet(l2=0), pz.Mcp(), 1),
    ],
    ids=lambda x: str(x)[:14],
)
def test_special_cases(method, twin, factor):
    expected = pz.solve(twin, X, y, 0.8 * factor, standardize=True).coef
    assert_close(pz.solve(method, X, y, 0.8).coef, expected, 1e-8)
    assert_close(pz.path(method, X, y, lam_min=0.8).coefs[-1], expected, 1e-8)


@pytest.mark.parametrize(
    "method", [pz.DoubleDantzig(), pz.RidgeDantzig(), pz.InterpolatedDantzig()]
)
def test_dantzig_refits_run_from_the_selector_to_gauss_dantzig(method):
    first = dantzig_lp(Z, v, np.full(6, 1.5))
    gauss = np.zeros(6)
    gauss[first != 0] = np.linalg.lstsq(Z[:, first != 0], v)[0]
    path = pz.path(method, X, y, 1.5)
    assert_close(path.coefs[[0, -1]] * NORMS, [first, gauss], 1e-8)
    assert_close(pz.solve(pz.GaussDantzig(), X, y, 1.5).coef * NORMS, gauss, 1e-8)
    assert path.exact != isinstance(method, pz.RidgeDantzig)


def test_flash_at_zero_is_the_lasso_with_its_drops(diabetes):
    for problem in (diabetes, gaussian(20, 40)):
        flash, lasso = pz.path(pz.Flash(0), *problem), pz.path(pz.Lasso(), *problem)
        assert "leave" in {event.kind for event in flash.events}
        assert_close(flash.knots, lasso.knots, 1e-9)
        assert_close(flash.coefs, lasso.coefs, 1e-8)


def test_flash_at_one_is_forward_selection_by_correlation(diabetes):
    Z, v, norms = standardized(*diabetes)
    greedy = orthogonal_mp(Z, v, n_nonzero_coefs=10, return_path=True).T
    assert_close(pz.path(pz.Flash(1), *diabetes).coefs[1:] * norms, greedy, 1e-9)
    fits = pz.solve(pz.ForwardSelection("correlation"), *diabetes, bound=range(1, 11))
    assert_close([fit.coef * norms for fit in fits], greedy, 1e-9)


@pytest.mark.parametrize("method", [pz.Flash(0.3), pz.Flash(block=3)])
def test_flash_follows_the_papers_steps(method, diabetes):
    Z, v, norms = standardized(*diabetes)
    beta, active, rows = np.zeros(10), [], pz.path(method, *diabetes).coefs * norms
    for step in range(1, 6):  # no coefficient reaches zero in these
        c = Z.T @ (v - Z @ beta)
        active.append(max(set(range(10)) - set(active), key=lambda j: abs(c[j])))
        h = np.zeros(10)
        h[active] = np.linalg.solve(Z[:, active].T @ Z[:, active], c[active])
        a, top = Z.T @ Z @ h, np.abs(c[active]).max()
        outside = [j for j in range(10) if j not in active]
        times = np.r_[
            (top - c[outside]) / (top - a[outside]), (top + c[outside]) / (top + a[outside])
        ]
        lasso_step, delta = times[times > 0].min(), 1 if step == method.block else method.delta
        beta = beta + (lasso_step + delta * (1 - lasso_step)) * h
        assert_close(rows[step], beta, 1e-9)


def test_flash_rests_a_coefficient_that_hits_zero():
    paths = [pz.path(pz.Flash(0.2), *gaussian(20, 40, seed)) for seed in range(4)]
    assert any(event.kind == "leave" for path in paths for event in path.events)
    assert all((path.coefs[1:] * path.coefs[:-1] >= 0).all() for path in paths)


@pytest.mark.usefixtures("without_hints")
def test_the_verifier_tells_one_delta_from_another(diabetes):
    paths = {delta: pz.path(pz.Flash(delta), *diabetes) for delta in (0, 0.3, 0.31, 1)}
    for delta in paths:
        for other, path in paths.items():
            assert pz.verify(pz.Flash(delta), *diabetes, path.knots, path.coefs).ok == (
                other == delta
            )


@pytest.mark.usefixtures("without_hints")
def test_the_verifier_tells_the_searches_apart():
    X, y = gaussian(15, 8, seed=3, rho=0.9)
    methods = [
        pz.ForwardSelection(),
        pz.BackwardElimination(),
        pz.BestSubset(),
        pz.Lar(),
        pz.ForwardStagewise(),
    ]
    paths = [pz.path(method, X, y) for method in methods]
    verdicts = [[pz.verify(m, X, y, path.knots, path.coefs).ok for path in paths] for m in methods]
    assert verdicts == np.eye(5, dtype=bool).tolist()


def visa_l_by_the_paper(Z, v, beta, falling, lam):
    """Section 2.2, from a lasso solution. Returns the end of each stage."""
    held, ends = [], []
    for _ in range(2):
        level = lam
        while level > 0 and falling:
            A, c = falling + held, Z.T @ (v - Z @ beta)
            h = np.zeros(len(beta))
            h[A] = np.linalg.solve(
                Z[:, A].T @ Z[:, A], np.r_[np.sign(c[falling]), np.zeros(len(held))]
            )
            a = Z.T @ Z @ h
            times = [
                ((c[j] + side * lam) / a[j], j)
                for j in range(len(beta))
                if j not in A
                for side in (1, -1)
            ]
            gamma, j = min([(level, None)] + [time for time in times if time[0] > 1e-9])
            beta, level, held = beta + gamma * h, level - gamma, held + [j] * (j is not None)
        ends.append(beta)
        falling, held = held, falling
    return ends


def test_visa_l_follows_the_paper_at_every_lasso_knot(diabetes):
    Z, v, norms = standardized(*diabetes)
    lasso = pz.path(pz.Lasso(), *diabetes)
    for k, lam in enumerate(lasso.knots[:-1]):
        # The columns that the lasso moves next: an entering one, but not one that has just left.
        falling = np.flatnonzero(lasso.coefs[k] + lasso.coefs[k + 1]).tolist()
        expected = visa_l_by_the_paper(Z, v, lasso.coefs[k] * norms, falling, lam)
        path, fits = (
            pz.path(pz.VisaL(), *diabetes, lam),
            pz.solve(pz.VisaL(), *diabetes, lam, [lam, 2 * lam]),
        )
        assert_close([path.at(s).coef * norms for s in (lam, 2 * lam)], expected, 1e-8)
        assert_close([fit.coef * norms for fit in fits], expected, 1e-8)


def test_visa_l_finds_the_true_model_where_lars_cannot():
    """Lemma 1, part 2: rho_1j + rho_2j > 1 + rho_12, and inequality (7) holds."""
    correlations = np.array([[1, -0.3, 0.4], [-0.3, 1, 0.4], [0.4, 0.4, 1]])
    random = np.random.default_rng(0)
    X = np.linalg.qr(random.standard_normal((100, 3)))[0] @ np.linalg.cholesky(correlations).T
    y = X @ [100, 20, 0] + 0.1 * random.standard_normal(100)
    lar = pz.path(pz.Lar(), X, y, **RAW)
    middles = (lar.coefs[1:] + lar.coefs[:-1]) / 2
    assert all(np.flatnonzero(row).tolist() != [0, 1] for row in [*lar.coefs, *middles])
    ends = [pz.path(pz.VisaL(), X, y, lam, **RAW).coefs[-1] for lam in np.linspace(1, 90, 90)]
    least_squares = np.append(np.linalg.lstsq(X[:, :2], y)[0], 0)
    assert any(end[2] == 0 and end == pytest.approx(least_squares) for end in ends)


def test_visa_l_says_where_it_is_not_defined():
    designs = (hard_design("wide", seed) for seed in range(200))
    X, y, cut = next(
        (X, y, path)
        for X, y in designs
        for lam in pz.path(pz.Lasso(), X, y).knots[:-1]
        if not (path := pz.path(pz.VisaL(), X, y, lam)).certificate.complete
    )
    assert "VISA_L is not defined beyond" in repr(cut.certificate)
    with pytest.raises(pz.SolveError, match="not defined"):
        pz.solve(pz.VisaL(), X, y, cut.lam, 2 * cut.lam)


@given(st.integers(0, 10**6), st.sampled_from([(20, 7), (6, 8)]))
def test_subset_searches_against_brute_force(seed, shape):
    X, y = gaussian(*shape, seed, rho=0.8)
    Z, v, _ = standardized(X, y)
    p = shape[1]

    def rss(subset):
        return np.sum((v - Z[:, subset] @ np.linalg.lstsq(Z[:, subset], v)[0]) ** 2)

    best = [min(rss(list(c)) for c in combinations(range(p), k)) for k in range(p + 1)]
    fit = pz.path(pz.BestSubset(), X, y).at(0.4)
    assert fit.objective == pytest.approx(min(np.array(best) / 2 + 0.4 * np.arange(p + 1)))
    chosen = []
    for _ in range(3):
        chosen.append(min(set(range(p)) - set(chosen), key=lambda j: rss([*chosen, j])))
    assert pz.solve(pz.ForwardSelection(), X, y, bound=3).support.tolist() == sorted(chosen)
    stepwise = pz.path(pz.Stepwise(), X, y).at(0.4)
    neighbours = [sorted(set(stepwise.support) ^ {j}) for j in range(p)]
    assert all(
        rss(other) / 2 + 0.4 * len(other) >= stepwise.objective - 1e-9 for other in neighbours
    )
    if shape[0] > p:
        kept = list(range(p))
        while len(kept) > 3:
            kept = min(([k for k in kept if k != j] for j in kept), key=rss)
        assert pz.solve(pz.BackwardElimination(), X, y, bound=3).support.tolist() == kept


def test_stated_limits():
    X, y = gaussian(20, 31)
    for method, message in [
        (pz.BestSubset(), "up to 30 columns"),
        (pz.BackwardElimination(), "independent columns"),
        (pz.Lasso(pz.Adaptive()), "initial='ridge'"),
    ]:
        with pytest.raises(pz.InputError, match=message):
            pz.path(method, X, y)


def test_adaptive_weights():
    ols, ridge = np.linalg.lstsq(Z, v)[0], np.linalg.solve(Z.T @ Z + 0.5 * np.eye(6), Z.T @ v)
    errors = np.sqrt(np.sum((v - Z @ ols) ** 2) / 33 * np.diag(np.linalg.inv(Z.T @ Z)))

    def lasso(weights):
        return minimum(
            lambda b: cp.sum_squares(v - Z @ b) / 2 + 0.01 * weights @ cp.abs(b),
            6,
            coefs_matter=True,
        )[1]

    first = lasso(np.ones(6))
    for recipe, weights in [
        (pz.Adaptive(standard_errors=True), errors / abs(ols)),
        (pz.Adaptive("ridge", power=0.5, lam=0.5), abs(ridge) ** -0.5),
        (pz.Adaptive("lasso", lam=0.01), 1 / abs(first)),
        (pz.Adaptive("lasso", lam=0.01, stages=2), 1 / abs(lasso(1 / abs(first)))),
    ]:
        assert pz.solve(pz.Lasso(recipe), X, y, 1.0).method.weights == pytest.approx(
            weights, rel=1e-5
        )


def test_hierarchical_lasso_is_biens_problem():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(3, 1, (60, 3)), columns=list("abc"))
    centred = frame - frame.mean()
    y = 2 * centred.a * centred.b + centred.c + 0.3 * random.standard_normal(60)
    wide = np.c_[frame, centred.a * centred.b, centred.a * centred.c, centred.b * centred.c]
    Z, v, _ = standardized(wide, y)
    parents = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1]])
    value, _ = minimum(  # u holds a+, a- and the interactions
        lambda u: (
            cp.sum_squares(v - Z @ cp.hstack([u[:3] - u[3:6], u[6:]])) / 2
            + cp.sum(u[:6])
            + cp.norm1(u[6:])
        ),
        9,
        lambda u: [u[:6] >= 0, parents @ cp.abs(u[6:]) <= u[:3] + u[3:6]],
    )
    fit = pz.solve(pz.HierarchicalLasso(), frame, y, 1.0)
    assert fit.objective == pytest.approx(value)
    assert {"a", "b", "a:b"} <= {fit.names[j] for j in fit.support}
    assert fit.predict(frame[:5]) == pytest.approx(wide[:5] @ fit.coef + fit.intercept)


@pytest.mark.parametrize(
    "method",
    [
        pz.Lar(),
        pz.ForwardStagewise(),
        pz.Flash(0),
        pz.Flash(0.5),
        pz.Flash(1),
        pz.Stepwise(),
        pz.ForwardSelection(),
        pz.BestSubset(),
        pz.GaussDantzig(),
        pz.L1Linf(),
    ],
    ids=repr,
)
@given(st.sampled_from([k for k in KINDS if k != "near_collinear"]), st.integers(0, 10**6))
def test_procedures_on_hard_designs(method, kind, seed):
    X, y = hard_design(kind, seed)
    path = pz.path(method, X, y)
    assert_path(method, X, y, path.knots, path.coefs)
