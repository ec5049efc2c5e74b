"""The compiled engines, against other solvers, with the fallbacks that could hide a fault shut."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import RAW, assert_close, dantzig_lp, gaussian, minimum, standardized
from scipy import optimize, sparse
from scipy.special import expit
from sklearn.linear_model import lars_path

import penalized as pz
from penalized.solving.multipliers.box import fit_in_box
from penalized.solving.paths.general import GeneralTracer
from penalized.solving.points import PointSolver
from penalized.testing import KINDS, hard_design
from penalized_solvers.common import Budget
from penalized_solvers.homotopy.lars import LassoProblem, lasso_path
from penalized_solvers.linalg import cholesky
from penalized_solvers.newton.nonnegative import leading_factor, solve_qp
from penalized_solvers.newton.semismooth import OrderedPenalty, all_pairs_point, prox
from penalized_solvers.simplex.dasso import dantzig_point

SEEDS = st.integers(0, 10**6)


@pytest.fixture(autouse=True, scope="module")
def no_fallbacks():
    def refuse(*_):
        pytest.fail("the engine gave way to a fallback")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PointSolver, "solve", refuse)
        patch.setattr(GeneralTracer, "trace", refuse)
        yield


@given(st.integers(1, 14), SEEDS)
def test_cholesky_solves_and_deletes(k, seed):
    random = np.random.default_rng(seed)
    A, v = random.standard_normal((k + 3, k)), random.standard_normal(k)
    L, position = np.linalg.cholesky(A.T @ A), int(random.integers(k))
    half = v.copy()
    cholesky.forward_substitute(L, k, half)
    x, doubled = half.copy(), 2 * half
    cholesky.back_substitute(L, k, x, doubled)
    assert np.r_[x, doubled] == pytest.approx(np.kron([1, 2], np.linalg.solve(A.T @ A, v)))
    members = np.arange(k)
    cholesky.delete(L, members, k, position, half[None])
    assert members[:-1].tolist() == np.delete(np.arange(k), position).tolist()
    rest = np.delete(A, position, axis=1)
    smaller = np.linalg.cholesky(rest.T @ rest)
    assert np.tril(L[:-1, :-1]) == pytest.approx(smaller)
    assert smaller @ half[:-1] == pytest.approx(np.delete(v, position))
    L[-1, -1] = np.sqrt(cholesky.border(L, members, k - 1, A.T @ A, position))
    reordered = A[:, [*members[:-1], position]]
    assert np.tril(L) == pytest.approx(np.linalg.cholesky(reordered.T @ reordered))


@given(st.integers(1, 12), st.integers(1, 12), SEEDS)
def test_the_bounded_qp_is_nonnegative_least_squares(n, p, seed):
    random = np.random.default_rng(seed)
    A, b = random.standard_normal((n, p)), random.standard_normal(n)
    used = int(random.integers(p + 1))
    start, S = random.random(p) * (np.arange(p) < used), A.T @ A
    gradient, is_bounded = (b - A @ start) @ A, np.ones(p, bool)
    x = start + solve_qp(S, leading_factor(S, used), gradient, start, is_bounded)
    assert x.min() >= 0
    assert np.linalg.norm(b - A @ x) == pytest.approx(optimize.nnls(A, b)[1], abs=1e-8)


@given(st.lists(st.tuples(st.integers(-6, 6), st.integers(0, 4)), min_size=1, max_size=12))
def test_the_sorted_prox_is_isotonic_regression(pairs):
    z, weights = np.array(pairs, float).T.copy()
    weights, order = np.sort(weights)[::-1].copy(), np.argsort(-np.abs(z))
    sizes = optimize.isotonic_regression(np.abs(z)[order] - weights, increasing=False).x.clip(0)
    beta = prox(z, OrderedPenalty(weights, 0.0, True)).beta
    assert beta[order] == pytest.approx(np.sign(z[order]) * sizes)


@pytest.mark.parametrize("shape", [(30, 8), (6, 14)])
@pytest.mark.parametrize(("l1", "pair"), [(0.5, 0.1), (0.0, 0.05), (0.05, 0.5), (0.3, 0.0)])
def test_the_all_pairs_point_has_cvxpys_objective(shape, l1, pair):
    (X, y), (j, k) = gaussian(*shape, signals=3), np.triu_indices(shape[1], 1)

    def objective(b):
        return cp.sum_squares(y - X @ b) / 2 + l1 * cp.norm1(b) + pair * cp.norm1(b[j] - b[k])

    beta = all_pairs_point(X, y, l1, pair, np.zeros(shape[1]))
    assert objective(beta).value == pytest.approx(minimum(objective, shape[1])[0], rel=1e-7)


class TestScreenedHomotopy:
    @pytest.mark.parametrize("quick", [True, False])
    @pytest.mark.parametrize("spares", [3, 90])
    def test_it_has_the_knots_of_lars_path(self, quick, spares, monkeypatch):
        """With few spare columns, most stretches go wrong and are wound back."""
        monkeypatch.setattr("penalized_solvers.homotopy.lars.screening._CANDIDATES", spares)
        monkeypatch.setattr(
            "penalized_solvers.homotopy.lars.path._KNOTS_PER_CHECK", min(spares, 30)
        )
        Z, y, _ = standardized(*gaussian(60, 700, 3))
        alphas, _, coefs = lars_path(Z, y, method="lasso", max_iter=70)
        problem = LassoProblem(Z, y, np.ones(700), np.ones(700))
        line = lasso_path(problem, 0, Budget(71), quick=quick)
        assert line.knots == pytest.approx(60 * alphas)
        assert_close(line.coefs.toarray(), coefs.T, 1e-8)

    @pytest.mark.parametrize("kind", KINDS)
    @pytest.mark.parametrize("seed", [25, 56])
    def test_hard_columns_among_many(self, kind, seed):
        X, y = hard_design(kind, seed, size=25)
        random, copies = np.random.default_rng(seed), 650 // X.shape[1] + 1
        X = np.hstack([X[random.permutation(len(X))] if i % 3 else X for i in range(copies)])
        path = pz.path(pz.Lasso(), X, y)
        assert pz.verify(pz.Lasso(), X, y, path.knots, path.coefs, end=0).ok


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("direct", [1500, 5], ids=["factorised", "iterative"])
def test_groups_with_more_coefficients_than_rows(family, direct, monkeypatch):
    monkeypatch.setattr("penalized_solvers.newton.descent.subproblem.DIRECT", direct)
    Z, y, _ = standardized(*gaussian(20, 120, 1))
    y = y if family == "gaussian" else 1.0 * (y > 0)
    method = pz.GroupLasso(np.arange(120) % 20)
    path = pz.path(method, Z, y, grid=np.geomspace(1, 0.02, 12), family=family, **RAW)

    def objective(b):
        eta, norms = Z @ b, sum(cp.norm(b[g::20]) for g in range(20))
        squares, logistic = cp.sum_squares(y - eta) / 2, cp.sum(cp.logistic(eta)) - y @ eta
        return (squares if family == "gaussian" else logistic) + 0.02 * np.sqrt(6) * norms

    assert np.count_nonzero(path.coefs[-1]) > len(y)
    assert objective(path.coefs[-1]).value == pytest.approx(minimum(objective, 120)[0], rel=1e-7)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_a_box_search_that_changes_many_bounds(form):
    random = np.random.default_rng(0)
    A, b = random.standard_normal((200, 150)), 30 * random.standard_normal(200)
    low, high = random.choice([-np.inf, -0.1, 0], 150), random.choice([0.1, 0.2, np.inf], 150)
    expected = optimize.lsq_linear(A, b, (low, high), "bvls").x
    assert np.count_nonzero((expected == low) | (expected == high)) > 50
    assert_close(fit_in_box(form(A), b, (low, high), np.zeros(150), 0.0), expected, 1e-9)


def test_a_newton_step_ends_at_the_closed_form():
    path = pz.path(pz.Lasso(), None, [6, 7], grid=[2.0, 1.0])
    assert path.coefs == pytest.approx(np.array([[4, 5], [5, 6]]), rel=1e-15, abs=0)


def test_a_dantzig_point_is_the_linear_programs():
    Z, y, _ = standardized(*gaussian(25, 60, 2))
    bounds = np.random.default_rng(0).uniform(0.3, 1.5, 60)
    assert_close(dantzig_point(Z, y, np.ones(60), bounds), dantzig_lp(Z, y, bounds), 1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_glm_dantzig_points_off_the_vertices_cannot_be_improved(seed):
    random = np.random.default_rng(seed)
    Z, _, _ = standardized(random.standard_normal((50, 20)), np.zeros(50))
    y = 1.0 * (random.random(50) < expit(20 * Z[:, :5].sum(axis=1)))
    path = pz.path(pz.Dantzig(), Z, y, grid=np.geomspace(1, 0.02, 15), family="binomial", **RAW)
    scores = (y - expit(path.coefs @ Z.T)) @ Z
    tight = np.isclose(np.abs(scores), path.knots[:, None], rtol=1e-7, atol=0).sum(axis=1)
    inside = np.flatnonzero(tight < np.count_nonzero(path.coefs, axis=1))
    assert len(inside) > 0
    signed = np.hstack([Z, -Z])
    for beta, lam in zip(path.coefs[inside], path.knots[inside], strict=True):
        peer = optimize.minimize(
            np.sum,
            np.r_[beta, -beta].clip(0) * 1.001,
            bounds=[(0, None)] * 40,
            constraints={
                "type": "ineq",
                "fun": lambda u, t=lam: t - (y - expit(signed @ u)) @ signed,
            },
            tol=1e-12,
        )
        assert np.abs(beta).sum() == pytest.approx(peer.fun, rel=1e-6)


@pytest.mark.parametrize("grid", [None, [0.2]])
def test_a_glm_stage_is_read_without_solving_its_selection_again(grid):
    X, y = gaussian(60, 8, 0)
    fit = pz.path(pz.DoubleDantzig(), X, y > 0, 0.4, grid=grid, family="binomial").at(0.2)
    assert fit.objective == pytest.approx(np.abs(fit.coef) @ standardized(X, y)[2])


def test_descent_leaves_a_flat_saddle_of_a_concave_penalty():
    """In one of these folds, reweighting alone crawls for thousands of rounds."""
    scenario, seed = pz.Scenario(25, 8, [3, 1.5, 0, 0, 2], "ar", 0.5, sigma=3), 245584351
    random = np.random.default_rng(seed)
    X, y = scenario.sample(random, scenario.truth(random))
    assert np.isfinite(pz.tune(pz.Mcp(), X, y, lams=25, random_state=seed).table["score"]).all()


def test_flash_when_a_coefficient_leaves_just_before_a_step_ends():
    scenario = pz.Scenario(100, 200, lambda r: 0.7 * r.standard_normal(10), "equicorrelated", 0.5)
    random = np.random.default_rng(1205134263)
    X, y = scenario.sample(random, scenario.truth(random))
    path = pz.path(pz.Flash(0.25), X, y, lam_min=0.3)
    assert pz.verify(pz.Flash(0.25), X, y, path.knots, path.coefs, end=0.3).ok
