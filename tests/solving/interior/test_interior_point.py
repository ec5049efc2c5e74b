"""Our own cone solver, against plain cvxpy and dense algebra."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeMatrixStuffing
from oracles import examiner, generator
from scipy import sparse

import penalized as pz
from penalized.solving.interior import continuation
from penalized_problems.core import Convex

OURS = {continuation.ACTIVE_FACE_NEWTON, continuation.INTERIOR_POINT}
RAW = {"standardize": False}


def problem(n, p):
    random = np.random.default_rng(n + p)
    X = random.standard_normal((n, p)) + random.standard_normal((n, 1)) / 2
    return X, X[:, :6] @ [2, 2, -1, 0, 1, -2] + random.standard_normal(n)


def fours(b):
    return cp.reshape(b, (b.size // 4, 4), order="C")


def squares(r):
    return cp.sum_squares(r) / 2


def sparse_groups(b):
    return cp.norm1(b) + cp.sum(cp.norm(fours(b), 2, axis=1))


def cooperative(b):
    return sum(cp.sum(cp.norm(side(fours(b)), 2, axis=1)) for side in (cp.pos, cp.neg))


def zero_sum(b):
    return [cp.sum(b) == 0]


METHODS = {
    "sum to zero": (cp.norm1, zero_sum, None, 30),
    "quantile": (cp.norm1, None, lambda r: cp.sum(cp.maximum(0.3 * r, -0.7 * r)), 4),
    "variation": (lambda b: cp.tv(b) + cp.norm1(b), None, None, 20),
    "square root": (cp.norm1, None, cp.norm2, 2),
    "sparse groups": (sparse_groups, None, None, 20),
    "cooperative": (cooperative, None, None, 30),
    "power": (lambda b: cp.sum(cp.abs(b) ** 1.5), None, None, 30),
    "exponential": (cp.norm1, None, lambda r: cp.sum(cp.logistic(2 * r) - r), 8),
    "semidefinite": (lambda b: cp.normNuc(fours(b[:12])) + cp.norm1(b[12:]), None, None, 30),
}


def minimum(objective, constraints=None):
    tight = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
    return cp.Problem(cp.Minimize(objective), constraints or []).solve(cp.CLARABEL, **tight)


@pytest.mark.parametrize("shape", [(40, 300), (90, 16)], ids=["wide", "tall"])
@pytest.mark.parametrize("name", METHODS)
def test_it_finds_cvxpys_optimum_with_no_help(name, shape):
    (penalty, limits, loss, top), (X, y) = METHODS[name], problem(*shape)
    lams = top * np.array([1, 0.8, 0.64])
    path = pz.path(pz.Custom(penalty, limits, loss), X, y, grid=lams, **RAW)
    b = cp.Variable(shape[1])
    best = minimum(
        (loss or squares)(y - X @ b - cp.Variable()) + lams[-1] * penalty(b), limits and limits(b)
    )
    assert set(path.engine.split(", ")) <= OURS
    assert path.at(lams[-1]).objective == pytest.approx(best, rel=1e-7)
    assert path.certificate.max_violation < 1e-10


def test_zeros_and_ties_are_those_of_the_exact_path():
    X, y = problem(40, 60)
    method = pz.Custom(lambda b: cp.tv(b) + cp.norm1(b) / 2)
    grid, exact = pz.path(method, X, y, grid=[3, 2, 1]), pz.path(method, X, y, lam_min=1)
    assert (grid.engine, exact.engine) != (exact.engine,) * 2
    for lam, coef in zip(grid.knots, grid.coefs, strict=True):
        assert np.array_equal(coef != 0, exact.at(lam).coef != 0)
        assert grid.at(lam).clusters == exact.at(lam).clusters
        np.testing.assert_allclose(coef, exact.at(lam).coef, atol=1e-11)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_likelihood_is_solved_with_weights_and_an_offset(family, monkeypatch):
    monkeypatch.delattr("penalized.solving.points.irls.irls")
    (X, y), random = problem(60, 12), np.random.default_rng(0)
    y = 1.0 * (y > 1) if family == "binomial" else 1.0 * random.poisson(np.exp(y / 5 + 2))
    w, offset = random.uniform(0.1, 3, 60), random.standard_normal(60) / 2
    options = {"family": family, "sample_weight": w, "offset": offset, **RAW}
    fit = pz.solve(pz.Custom(sparse_groups), sparse.csr_array(X), y, [6, 4], **options)[1]
    b = cp.Variable(12)
    eta = X @ b + cp.Variable() + offset
    rows = (cp.logistic if family == "binomial" else cp.exp)(eta) - cp.multiply(y, eta)
    assert fit.objective == pytest.approx(minimum(w @ rows + 4 * sparse_groups(b)), rel=1e-7)


def test_a_fit_that_runs_off_is_not_taken_for_converged():
    X, _ = problem(40, 8)
    free_of_the_first = pz.Custom(lambda b: cp.norm1(b[1:]) + cp.norm2(b[1:]))
    with pytest.raises(pz.SolveError, match="separation"):
        pz.solve(free_of_the_first, X, 1.0 * (X[:, 0] > 0), 1.0, family="binomial")


def test_its_word_is_not_evidence(monkeypatch):
    """A point that is 0.1% off is refused, and cvxpy's solvers take over."""
    X, y = problem(30, 8)
    right, optimum = pz.solve(pz.Custom(sparse_groups), X, y, 1.0), continuation.KKTSystem.unscaled
    spoiled = lambda *given: (point := optimum(*given))._replace(x=1.001 * point.x)  # noqa: E731
    monkeypatch.setattr(continuation.KKTSystem, "unscaled", spoiled)
    fit = pz.solve(pz.Custom(sparse_groups), X, y, 1.0)
    assert (right.solver in OURS, fit.solver) == (True, "CLARABEL")
    np.testing.assert_allclose(fit.coef, right.coef, atol=1e-9)


@pytest.mark.parametrize("engine", sorted(OURS))
@pytest.mark.parametrize("name", ["sum to zero", "sparse groups", "exponential", "semidefinite"])
def test_a_slightly_wrong_point_of_either_method_is_not_returned(name, engine, monkeypatch):
    (penalty, limits, loss, top), (X, y) = METHODS[name], problem(90, 16)
    lams, right, spoiled = top * np.array([1, 0.99]), continuation.Continuation.candidates, []

    def candidates(*arguments):
        for method, point in right(*arguments):
            if method == engine:
                spoiled.append(point := point._replace(x=1.001 * point.x))
            yield method, point

    monkeypatch.setattr(continuation.Continuation, "candidates", candidates)
    path = pz.path(pz.Custom(penalty, limits, loss), X, y, grid=lams, **RAW)
    b = cp.Variable(16)
    best = minimum(
        (loss or squares)(y - X @ b - cp.Variable()) + lams[-1] * penalty(b), limits and limits(b)
    )
    assert spoiled
    assert engine not in path.engine.split(", ")
    assert path.at(lams[-1]).objective == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("grid", [[3], [3, 2.5, 2, 1.5, 1]])
def test_a_grid_is_canonicalised_once(grid, monkeypatch):
    calls, apply = [], ConeMatrixStuffing.apply
    monkeypatch.setattr(ConeMatrixStuffing, "apply", lambda *a: calls.append(1) or apply(*a))
    assert pz.path(pz.Custom(cooperative), *problem(30, 8), grid=grid).certificate.ok
    assert len(calls) == 1


def test_a_fit_off_the_grid_does_not_depend_on_what_was_asked_before():
    path = pz.path(pz.Custom(sparse_groups), *problem(30, 8), grid=[3, 1])
    first, _, again = path.at(2.0), path.at(1.5), path.at(2.0)
    assert first == again


def test_x_is_kept_out_of_cvxpy(monkeypatch):
    """Its cone program would not fit in this much memory."""
    X, y = problem(60, 400)
    monkeypatch.setattr("penalized.limits.memory", lambda: 10.0 * X.nbytes)
    assert pz.path(pz.Custom(cp.norm1, loss=cp.norm2), X, y, grid=[0.3, 0.25]).certificate.ok
    with pytest.raises(pz.InputError, match="the cvxpy problem would take"):
        pz.solve(pz.Custom(cp.norm1, loss=cp.norm2), X, y, 0.3, solver="CLARABEL")


def test_results_name_their_engine_and_form(tmp_path):
    X, y = problem(30, 8)
    lasso = pz.path(pz.Custom(lambda b: 2 * cp.sum(cp.abs(b))), X, y)
    general = pz.path(pz.Custom(cp.norm1, zero_sum), X, y)
    groups = pz.path(pz.Custom(lambda b: cp.norm2(b[:4]) + cp.norm2(b[4:])), X, y, grid=3)
    found = [(path.engine, path.form) for path in (lasso, general, groups)]
    assert found == [("lasso homotopy", "L1"), ("parametric pivoting", None), ("descent", "Groups")]
    assert "Engine: lasso homotopy. Form: L1." in repr(lasso)
    for result in (lasso, lasso.at(1.0)):
        result.save(tmp_path / "saved.json")
        loaded = pz.load(tmp_path / "saved.json")
        assert (loaded.engine, loaded.form) == ("lasso homotopy", "L1")


@pytest.mark.parametrize(
    ("seed", "shape"),
    [(6, (200, 100)), (120, (200, 100)), (319, (50, 10)), (599, (50, 10)), (308, (300, 20))],
    ids=[
        "a constraint on a steep row",
        "a cone that hides directions",
        "tiny terms",
        "rounding error in y",
        "a power at its limit",
    ],
)
def test_hard_linear_algebra_needs_no_help(seed, shape):
    case = replace(generator.case(seed, shape), y_unit=1.0, x_unit=1.0, outlier=0.0)
    (X, y, options), top = case.arguments(), examiner.Plain(case).lam / case.share
    path = pz.path(case.method(), X, y, grid=top * np.geomspace(1, 0.05, 20), **options)
    assert set(path.engine.split(", ")) <= OURS


@dataclass(frozen=True)
class Selector(Convex):
    def declare(self, model, lam):
        return model.minimize(cooperative(model.beta), [cp.abs(model.covariances) <= lam])


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(150, 60), (20, 60), (12, 60)], ids=["tall", "wide", "wider"])
def test_a_selector_finds_cvxpys_optimum(shape, kind):
    (X, y), w = problem(*shape), np.linspace(0.5, 2, shape[0])
    path = pz.path(Selector(), kind(X), y, grid=[12, 9], sample_weight=w, **RAW)
    b = cp.Variable(shape[1])
    r = cp.multiply(w, y - X @ b - cp.Variable())
    best = minimum(cooperative(b), [cp.abs(X.T @ r) <= 9, cp.sum(r) == 0])
    assert set(path.engine.split(", ")) <= OURS
    assert path.at(9).objective == pytest.approx(best, rel=1e-7)


def test_a_logistic_selector_meets_its_bound_on_the_true_covariances():
    X, y = problem(80, 8)
    y = 1.0 * (y > 0)
    fit = pz.solve(Selector(), X, y, 3.0, family="binomial", **RAW)
    residual = y - 1 / (1 + np.exp(-X @ fit.coef - fit.intercept))
    assert np.abs(residual @ X).max() == pytest.approx(3.0, rel=1e-7)
    assert residual.sum() == pytest.approx(0, abs=1e-7)
