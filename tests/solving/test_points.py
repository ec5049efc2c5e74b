"""`solve` and `declare`."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import RAW, SOLVERS, assert_close, gaussian, minimum, standardized, visa_d_lp
from sklearn import linear_model

import penalized as pz
from penalized.cone import Certificate

X, y = gaussian(25, 6)
Z, v, NORMS = standardized(X, y)
D = np.array([[1, -1, 0, 0, 0, 0], [0, 1, -1, 0, 0, 0], [1, 0, -1, 0, 0, 0], [0, 0, 0, 2, 1, 1.0]])
W = np.array([0, 1, 2, 0.5, 1, 3])
PAIRS = [(j, k) for j in range(6) for k in range(j)]
#: Each method, and its penalty written out again.
PENALTIES = [
    (pz.Lasso(), cp.norm1),
    (pz.Lasso(W), lambda b: W @ cp.abs(b)),
    (pz.ElasticNet(l2=0.3), lambda b: cp.norm1(b) + 0.3 / 2 / 1.5 * cp.sum_squares(b)),
    (pz.ElasticNet(l1_ratio=0.8), lambda b: 0.8 * cp.norm1(b) + 0.1 * cp.sum_squares(b)),
    (pz.FusedLasso(0.5), lambda b: cp.norm1(cp.diff(b)) + 0.5 * cp.norm1(b)),
    (pz.FusedLasso(edges=[(0, 3), (3, 5)]), lambda b: cp.abs(b[0] - b[3]) + cp.abs(b[3] - b[5])),
    (pz.GeneralizedLasso(D), lambda b: cp.norm1(D @ b)),
    (pz.TrendFilter(1), lambda b: cp.norm1(cp.diff(b, 2))),
    (pz.GroupLasso(list("aabbbb")), lambda b: 2**0.5 * cp.norm2(b[:2]) + 2 * cp.norm2(b[2:])),
    (pz.Oscar(0.2), lambda b: cp.norm1(b) + 0.2 * sum(cp.norm_inf(b[[j, k]]) for j, k in PAIRS)),
    (pz.Custom(cp.norm_inf), cp.norm_inf),
]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("method", "penalty"), PENALTIES, ids=lambda x: str(x)[:20])
def test_every_pairing_works_or_is_refused(method, penalty, solver):
    if isinstance(method, pz.GroupLasso) and solver in ("HIGHS", "OSQP"):
        with pytest.raises(pz.InputError, match=f"{solver}.*second-order cones.*CLARABEL"):
            pz.solve(method, X, y, 1.5, solver=solver)
        return
    value, b = minimum(
        lambda b: cp.sum_squares(v - Z @ b) / 2 + 1.5 * penalty(b), 6, coefs_matter=True
    )
    fit = pz.solve(method, X, y, 1.5, solver=solver, standardize=True)
    assert (fit.solver, fit.certificate.ok) == (solver, True)
    assert fit.objective == pytest.approx(value, rel=1e-9)
    assert_close(fit.coef * NORMS, b, 1e-7)
    assert fit.support.tolist() == np.flatnonzero(np.abs(b) > 1e-6).tolist()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("s", [0, 0.4, 1, 1.3, 2])
def test_visa_d_on_every_solver(solver, s):
    X, y = gaussian(20, 30, seed=3)
    Z, v, norms = standardized(X, y)
    fit = pz.solve(pz.VisaD(), X, y, lam=1.0, s=s, solver=solver)
    assert_close(fit.coef * norms, visa_d_lp(Z, v, 1.0, s), 1e-8)


def test_visa_d_points_never_use_the_homotopy(monkeypatch):
    from penalized_solvers.simplex.dasso import dasso_pivots

    monkeypatch.setattr(dasso_pivots, "advance", None)
    assert_close(pz.solve(pz.VisaD(), X, y, 2, 3).coef * NORMS, visa_d_lp(Z, v, 2, 3), 1e-8)


def test_positive_and_excluded_coefficients():
    fit = pz.solve(pz.Lasso([1, np.inf, 1, 1, 1, 1], positive=True), Z, v, 0.2, **RAW)
    peer = linear_model.Lasso(0.2 / 25, positive=True, fit_intercept=False, tol=1e-14)
    assert_close(fit.coef, np.insert(peer.fit(np.delete(Z, 1, 1), v).coef_, 1, 0), 1e-9)
    assert fit.coef[1] == 0


def test_fused_groups_are_exact():
    fit = pz.solve(pz.FusedLasso(), None, [1.0, 1.2, 0.9, 5.0, 5.1], lam=0.6)
    assert fit.coef == pytest.approx([3.7 / 3] * 3 + [4.75] * 2)
    assert len(set(fit.coef)) == 2
    assert fit.clusters == [["x3", "x4"], ["x0", "x1", "x2"]]


@pytest.mark.parametrize("bound", [0, 0.5, 6, 1e3])
def test_bound_form(bound):
    value, b = minimum(lambda b: cp.sum_squares(v - Z @ b) / 2, 6, lambda b: [cp.norm1(b) <= bound])
    fit = pz.solve(pz.Lasso(), X, y, bound=bound)
    assert fit.objective == pytest.approx(value, rel=1e-9)
    assert fit.coef * NORMS == pytest.approx(b, abs=1e-6)
    assert pz.solve(pz.Lasso(), X, y, fit.lam).coef == pytest.approx(fit.coef, abs=1e-9)


@pytest.mark.parametrize(
    ("method", "s"), [(pz.Lasso(), 0), (pz.ElasticNet(l1_ratio=0.5), 0), (pz.VisaD(), [0.5, 3, 6])]
)
def test_many_points_compile_once(method, s, monkeypatch):
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

    compilations, apply = [], SolvingChain.apply
    monkeypatch.setattr(
        SolvingChain, "apply", lambda *a, **k: compilations.append(1) or apply(*a, **k)
    )
    fits = pz.solve(method, X, y, lam=[1, 2, 3], s=s)
    assert [fit.lam for fit in fits] == [1, 2, 3]
    assert len(compilations) == 1


@pytest.mark.parametrize(("method", "s"), [(pz.Lasso(), 0), (pz.VisaD(), 3), (pz.Oscar(0.1), 0)])
def test_declared_problem_is_plain_cvxpy(method, s):
    declared, fit = pz.declare(method, X, y, lam=2, s=s), pz.solve(method, X, y, lam=2, s=s)
    assert declared.problem.is_dpp()
    assert declared.problem.solve(cp.CLARABEL) == pytest.approx(fit.objective, rel=1e-6)
    assert_close(declared.coef.value, fit.coef, 1e-5)
    assert declared.intercept.value == pytest.approx(fit.intercept, abs=1e-5)


def test_a_solvers_word_is_not_evidence(monkeypatch):
    """With the polish broken, no solver's answer passes, and the error says why."""

    def spoiled(request, near):
        yield Certificate("optimal", near._replace(x=near.x * 1.01))

    monkeypatch.setattr("penalized.solving.conic.engines._polished_answers", spoiled)
    with pytest.raises(pz.SolveError, match="ECOS: its answer fails the certificate"):
        pz.solve(pz.Lasso(), X, y, 1.0, solver="ECOS")
    with pytest.raises(pz.SolveError, match="optimality conditions do not hold"):
        pz.solve(pz.Custom(cp.norm1, loss=cp.sum_squares), X, y, 1.0, solver="ECOS")


def test_the_next_solver_is_tried_unless_one_is_named(monkeypatch):
    from penalized.solving.conic import SOLVERS

    failing = SOLVERS["CLARABEL"]._replace(call=lambda *_: "a numerical failure")
    monkeypatch.setitem(SOLVERS, "CLARABEL", failing)
    assert pz.solve(pz.Lasso(), X, y, 1.0).solver == "ECOS"
    with pytest.raises(pz.SolveError, match="CLARABEL: a numerical failure"):
        pz.solve(pz.Lasso(), X, y, 1.0, solver="clarabel")
