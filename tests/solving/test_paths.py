"""The compiled paths, and reading a `Path`."""

import dataclasses

import numpy as np
import pytest
from oracles import RAW, assert_close, dantzig_lp, gaussian, standardized, visa_d_lp
from scipy import sparse
from scipy.optimize import nnls
from sklearn.linear_model import lars_path

import penalized as pz
from penalized.solving.paths.general import GeneralTracer


@pytest.fixture
def compiled_only(monkeypatch):
    """The general tracer would hide a fault in a fast engine."""
    monkeypatch.setattr(GeneralTracer, "trace", None)


@pytest.mark.usefixtures("compiled_only")
class TestEngines:
    @pytest.mark.parametrize("shape", [(60, 20), (30, 80), (60, 900), (40, 2500)])
    def test_lasso_matches_scikit_learn(self, shape):
        Z, v, _ = standardized(*gaussian(*shape))
        alphas, _, coefs = lars_path(Z, v, method="lasso", alpha_min=1e-4, max_iter=5000)
        path = pz.path(pz.Lasso(), Z, v)
        assert_close(path.knots[: len(alphas) - 1], len(v) * alphas[:-1], 1e-9)
        assert_close(path.coefs[: len(alphas) - 1], coefs.T[:-1], 1e-8)
        assert path.knots[-1] == 0
        assert abs(Z.T @ (v - Z @ path.coefs[-1])).max() < 1e-10

    @pytest.mark.parametrize("p", [12, 700])
    def test_positive_lasso_ends_at_nonnegative_least_squares(self, p):
        X, y = gaussian(30, p, seed=1)
        weights = np.r_[0, 0, np.linspace(0.5, 2, p - 2)]
        path = pz.path(pz.Lasso(weights, positive=True), X, y, **RAW)
        assert path.coefs.min() >= 0
        assert_close(X @ path.coefs[-1], X @ nnls(X, y)[0], 1e-9)
        assert path.coefs[0, :2] == pytest.approx(nnls(X[:, :2], y)[0])

    def test_elastic_net_ends_at_ridge_with_more_columns_than_rows(self):
        X, y = gaussian(15, 40)
        path = pz.path(pz.ElasticNet(l2=2), X, y, **RAW)
        assert_close(path.coefs[-1], np.linalg.solve(X.T @ X + 2 * np.eye(40), X.T @ y), 1e-10)

    @pytest.mark.parametrize("shape", [(40, 15), (20, 45), (45, 45)])
    def test_dantzig_matches_the_simplex_method(self, shape):
        Z, v, _ = standardized(*gaussian(*shape, seed=2))
        path = pz.path(pz.Dantzig(), Z, v)
        for lam in [*path.knots[0] * np.geomspace(1.1, 1e-3, 8), path.knots[5], 0]:
            assert_close(path.at(lam).coef + 1, dantzig_lp(Z, v, np.full(shape[1], lam)) + 1, 1e-6)

    def test_dantzig_without_the_whole_gram_matrix(self, monkeypatch):
        X, y = gaussian(40, 150)
        expected = pz.path(pz.Dantzig(), X, y)
        monkeypatch.setattr("penalized_solvers.simplex.dasso.driver._WHOLE_GRAM", 0)
        assert_close(pz.path(pz.Dantzig(), X, y).coefs, expected.coefs, 1e-8)

    @pytest.mark.parametrize("on_knot", [True, False])
    @pytest.mark.parametrize("seed", [None, 0, 1, 2])
    def test_visa_d_by_both_routes(self, seed, on_knot, diabetes):
        X, y = diabetes if seed is None else gaussian(20, 40, seed)
        Z, v, norms = standardized(X, y)
        knots = pz.path(pz.Dantzig(), X, y).knots
        lam = knots[7] if on_knot else (knots[7] + knots[8]) / 2
        path = pz.path(pz.VisaD(), X, y, lam=lam)
        assert (path.knots[0], path.knots[-1]) == (0, pytest.approx(2 * lam))
        for fit in pz.solve(pz.VisaD(), X, y, lam, lam * np.linspace(0, 2, 7)):
            assert_close(path.at(fit.s).coef, fit.coef, 1e-6)
            assert_close(fit.coef * norms, visa_d_lp(Z, v, lam, fit.s), 1e-6)
            assert path.at(fit.s).objective == pytest.approx(fit.objective)

    @pytest.mark.parametrize("method", [pz.Lasso(), pz.Dantzig()])
    def test_orthogonal_design_is_soft_thresholding(self, method):
        y = np.array([3.0, -3.0, 1.0, 0.0, -2.0])
        path = pz.path(method, None, y)
        assert path.knots.tolist() == [3, 2, 1, 0]
        assert path.at(1.5).coef.tolist() == [1.5, -1.5, 0, 0, -0.5]

    @pytest.mark.parametrize("method", [pz.Lasso(), pz.Dantzig(), pz.Oscar(0.1)])
    def test_stopping_early(self, method, diabetes):
        whole = pz.path(method, *diabetes)
        short = pz.path(method, *diabetes, lam_min=100)
        assert short.knots[-1] == 100
        assert_close(short.coefs[-1], whole.at(100).coef, 1e-12)
        assert_close(pz.path(method, *diabetes, max_knots=4).coefs, whole.coefs[:4], 1e-12)
        assert not pz.path(method, *diabetes, lam_min=1e6).coefs.any()
        with pytest.raises(pz.InputError, match="outside this path"):
            short.at(99)

    @pytest.mark.parametrize("method", [pz.Lasso(), pz.Dantzig()])
    def test_sparse_input(self, method):
        X, y = gaussian(30, 20)
        X[np.abs(X) < 0.8] = 0
        weights = np.arange(30) % 3
        expected = pz.path(method, X, y, sample_weight=weights)
        path = pz.path(method, sparse.csr_matrix(X), y, sample_weight=weights)
        assert_close(path.coefs, expected.coefs, 1e-8)
        fit = pz.solve(method, sparse.csr_matrix(X), y, 0.7, sample_weight=weights)
        assert_close(fit.predict(sparse.coo_array(X)), expected.at(0.7).predict(X), 1e-9)


def test_a_broken_engine_is_caught_by_the_certificate(monkeypatch, compiled_only):
    from penalized_solvers.common import Stalled
    from penalized_solvers.homotopy import lars

    def without_a_knot(*arguments, **options):
        line = lasso_path(*arguments, **options)
        return line._replace(
            knots=np.delete(line.knots, 2), coefs=line.coefs[np.r_[:2, 3 : len(line.knots)]]
        )

    def stall(*_):
        raise Stalled("stalled")

    lasso_path = lars.lasso_path
    monkeypatch.setattr(lars, "lasso_path", without_a_knot)
    monkeypatch.setattr(GeneralTracer, "trace", stall)
    with pytest.raises(pz.SolveError, match="a knot is missing"):
        pz.path(pz.Lasso(), *gaussian(20, 6))


def test_reading_by_norm_and_fraction(diabetes):
    X, y = diabetes
    norms = standardized(X, y)[2]
    for method in (pz.Lasso(), pz.Dantzig()):  # in the second, s3 crosses zero between knots
        path = pz.path(method, X, y)
        full = abs(np.linalg.lstsq(np.c_[np.ones(len(y)), X], y)[0][1:]) @ norms
        for fraction in (0, 0.3, 0.8, 0.9, 1):
            fit = path.at(fraction=fraction)
            assert abs(fit.coef) @ norms == pytest.approx(fraction * full)
            assert fit.coef == pytest.approx(path.at(fit.lam).coef)
        assert path.at(norm=1e9).lam == 0
        assert not path.at(1e9).coef.any()
    with pytest.raises(pz.InputError, match="exactly one"):
        path.at(1, norm=2)


def test_events_and_frame_use_names(diabetes):
    path = pz.path(pz.Dantzig(), *diabetes)
    assert [(e.kind, e.name) for e in path.events[:2]] == [("enter", "bmi"), ("enter", "s5")]
    assert {event.knot for event in path.events} == set(range(len(path) - 1))
    (crossing,) = (event for event in path.events if event.kind == "cross")
    assert dantzig_lp(*standardized(*diabetes)[:2], np.full(10, crossing.at))[6] == pytest.approx(
        0, abs=1e-5
    )
    frame = path.to_frame()
    assert (list(frame.columns), frame.index.name) == (list(diabetes[0].columns), "lam")
    assert path.predict(diabetes[0])[:, 3] == pytest.approx(
        path.at(path.knots[3]).predict(diabetes[0])
    )


@pytest.mark.parametrize(
    ("method", "lam"),
    [(pz.Lasso(), None), (pz.Dantzig(), None), (pz.VisaD(), 300), (pz.VisaD(), 15)],
)
def test_crosscheck(method, lam, diabetes):
    check = pz.crosscheck(method, *diabetes, lam=lam)
    assert check.ok
    assert check.max_coef_gap < 1e-9
    assert check.table["on_knot"].sum() == len(check.path) == (~check.table["on_knot"]).sum() + 1


def test_crosscheck_reports_a_gap(diabetes, monkeypatch):
    from penalized import agreement

    def spoiled(*arguments):
        path = trace_path(*arguments)
        track = dataclasses.replace(path._scaled, betas=1.01 * path._scaled.betas)
        return dataclasses.replace(path, _scaled=track)

    trace_path = agreement.trace_path
    monkeypatch.setattr(agreement, "trace_path", spoiled)
    check = pz.crosscheck(pz.Lasso(), *diabetes)
    assert not check.ok
    assert check.max_coef_gap == pytest.approx(0.01, rel=0.02)
    assert "DISAGREE" in repr(check)
