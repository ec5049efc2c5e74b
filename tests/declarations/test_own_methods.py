"""A user's own loss, Variables, constraints and hooks, in every public function."""

import pickle
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from oracles import RAW, assert_close, gaussian, minimum, standardized
from oracles.catalogue import sample
from scipy import optimize, sparse
from sklearn.linear_model import QuantileRegressor

import penalized as pz
from penalized.solving.preparation.minimiser import Minimiser
from penalized_problems.core import Concave, Convex, Penalized, Staged

X, y = gaussian(40, 5, signals=3)
SIGNS = np.sign(y - np.median(y) + 1e-9)
method_class = dataclass(frozen=True, eq=False, repr=False)


def pinball(r):
    return cp.sum(cp.maximum(0.9 * r, -0.1 * r))


def hinge(y, eta):
    return cp.sum(cp.pos(1 - cp.multiply(y, eta)))


def lava(b):
    u, v = cp.Variable(b.size, name="sparse"), cp.Variable(b.size, name="dense")
    return cp.norm1(u) + cp.sum_squares(v), [b == u + v]


def mean_shift(r):
    shifts = cp.Variable(r.size, name="shifts")
    return cp.sum_squares(r - shifts) / 2 + cp.norm1(shifts)


@method_class
class WithLoss(Penalized):
    of_model: object

    def regularizer(self, beta):
        return cp.norm1(beta)

    def misfit(self, model):
        return self.of_model(model)


@method_class
class Problem(Convex):
    parts: object

    def declare(self, model, lam):
        return model.minimize(*self.parts(model, lam))


MY_DANTZIG = Problem(lambda m, lam: (cp.norm1(m.beta), [cp.abs(m.covariances) <= lam]))


class TestLosses:
    @pytest.mark.parametrize("shape", [(60, 5), (400, 8), (12, 20)])
    @pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
    def test_a_class_with_its_own_misfit_matches_scikit_learn(self, shape, form):
        X, y = gaussian(*shape)
        weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
        method = WithLoss(lambda model: pinball(model.residual))
        fit = pz.solve(method, form(X), y, 0.7, standardize=False, sample_weight=weights)
        peer = QuantileRegressor(quantile=0.9, alpha=0.7 / weights.sum()).fit(X, y, weights)
        assert_close([*fit.coef, fit.intercept], [*peer.coef_, peer.intercept_], 1e-7)

    def test_the_hinge_has_an_exact_path_and_sees_y_as_given(self):
        svm, offset = pz.Custom(cp.norm1, datafit=hinge), np.cos(np.arange(40)) / 3
        path = pz.path(svm, X, SIGNS, offset=offset, standardize=False)
        assert path.exact
        for lam in (0.3, 2.0, 9.0):
            value = minimum(
                lambda b, lam=lam: hinge(SIGNS, X @ b[1:] + b[0] + offset) + lam * cp.norm1(b[1:]),
                6,
            )[0]
            assert path.at(lam).objective == pytest.approx(value, rel=1e-8)

    def test_a_logistic_datafit_is_the_binomial_family(self):
        mine = pz.Custom(cp.norm1, datafit=lambda y, e: cp.sum(cp.logistic(-cp.multiply(y, e))))
        fit, family = (
            pz.solve(mine, X, SIGNS, 0.8),
            pz.solve(pz.Lasso(), X, SIGNS, 0.8, family="binomial"),
        )
        assert_close([*fit.coef, fit.intercept], [*family.coef, family.intercept], 1e-9)
        assert fit.support.tolist() == family.support.tolist()

    def test_held_out_rows_are_scored_by_the_methods_own_loss(self):
        svm, train, test = pz.Custom(cp.norm1, datafit=hinge), np.arange(25), np.arange(25, 40)
        eta = pz.solve(svm, X[train], SIGNS[train], 1.0).predict(X[test])
        given = {"lams": [1.0], "validation": (X[test], SIGNS[test])}
        for loss, right in [
            (None, np.mean((1 - SIGNS[test] * eta).clip(0))),
            ("misclassification", np.mean(np.sign(eta) != SIGNS[test])),
        ]:
            best = pz.tune(svm, X[train], SIGNS[train], "validation", loss=loss, **given)
            assert best.score == pytest.approx(right)

    def test_a_term_in_beta_is_no_part_of_the_score(self):
        method = WithLoss(lambda m: cp.norm1(m.residual) + cp.sum_squares(m.beta))
        best = pz.tune(method, X, y, "validation", lams=[0.5], validation=(X[:9], y[:9]))
        assert best.score == pytest.approx(np.abs(y - best.fit.predict(X))[:9].mean())

    @pytest.mark.parametrize(
        "loss",
        [
            cp.norm2,
            cp.norm_inf,
            mean_shift,
            lambda r: cp.mean(cp.huber(r)),
            lambda r: cp.sum_largest(cp.abs(r), 5),
            lambda r: cp.pnorm(r, 3),
            lambda r: cp.norm1(r - cp.mean(r)) + cp.abs(cp.sum(r)),
            lambda r: sum(cp.abs(r[i]) for i in range(r.size)),
        ],
    )
    def test_whole_weights_are_copies_for_any_loss(self, loss):
        counts, method = np.arange(40) % 4, pz.Custom(cp.sum_squares, loss=loss)
        weighted = pz.solve(method, X, y, 0.02, sample_weight=counts)
        copied = pz.solve(method, X.repeat(counts, 0), y.repeat(counts), 0.02)
        assert_close(weighted.coef, copied.coef, 1e-7)
        assert weighted.objective == pytest.approx(copied.objective)

    def test_other_weights_need_a_sum(self):
        method = pz.Custom(cp.norm1, loss=lambda r: cp.sum_largest(cp.abs(r), 5))
        with pytest.raises(pz.InputError, match="whole numbers"):
            pz.solve(method, X, y, 0.1, sample_weight=np.full(40, 0.5))

    def test_a_loss_that_is_tied_to_its_rows_says_so_where_it_must(self):
        method = pz.Custom(cp.norm1, loss=lambda r: np.linspace(1, 2, 40) @ cp.abs(r))
        assert pz.tune(method, X, y, by="bic", lams=[0.5]).fit.certificate.ok
        for options in ({"cv": 2}, {"by": "bic", "sample_weight": np.full(40, 0.5)}):
            with pytest.raises(pz.InputError, match="a resample has other rows"):
                pz.tune(method, X, y, lams=[0.5], **options)

    def test_a_bound_on_the_loss_counts_the_whole_residual(self):
        X, y = gaussian(400, 8)
        lasso = pz.solve(pz.Lasso(), X, y, 5.0)
        denoising = Problem(lambda m, lam: (cp.norm1(m.beta), [m.loss <= lam]))
        fit = pz.solve(denoising, X, y, np.sum((y - lasso.predict(X)) ** 2) / 2)
        assert_close(fit.coef, lasso.coef, 1e-7)

    def test_a_bound_on_a_likelihood(self):
        lasso = pz.solve(pz.Lasso(), X, SIGNS, 0.5, family="binomial")
        loss = np.logaddexp(0, -SIGNS * lasso.predict(X, kind="link")).sum()
        denoising = Problem(lambda m, lam: (cp.norm1(m.beta), [m.loss <= lam]))
        assert_close(pz.solve(denoising, X, SIGNS, loss, family="binomial").coef, lasso.coef, 1e-7)

    def test_a_family_and_a_loss_of_ones_own_do_not_mix(self):
        with pytest.raises(pz.InputError, match="replaces the family's"):
            pz.solve(WithLoss(lambda m: cp.norm1(m.residual)), X, SIGNS, 1.0, family="binomial")
        with pytest.raises(pz.InputError, match="not both"):
            pz.Custom(cp.norm1, loss=cp.norm1, datafit=hinge)

    @pytest.mark.parametrize(("loss", "y"), [(lambda y, eta: cp.norm1(y - eta), y), (hinge, SIGNS)])
    def test_a_loss_may_add_up_the_fit_itself(self, loss, y):
        mine = WithLoss(lambda m: loss(m.y, m.X @ m.beta + m.intercept))
        options = {"cv": 2, "lams": [0.3, 1.0], "random_state": 0}
        found, right = (
            pz.tune(m, X, y, **options) for m in (mine, pz.Custom(cp.norm1, datafit=loss))
        )
        assert_close(found.table["score"], right.table["score"], 1e-9)
        assert found.fit.intercept == pytest.approx(right.fit.intercept)

    def test_a_loss_without_the_intercept_warns(self):
        with pytest.warns(UserWarning, match="no intercept"):
            pz.solve(WithLoss(lambda m: cp.norm1(m.y - m.X @ m.beta)), X, y, 1.0)


@method_class
class Root(Concave):
    def value(self, sizes, lam):
        return lam * sizes**0.25

    def slope(self, sizes, lam):
        with np.errstate(divide="ignore"):
            return lam / 4 * sizes**-0.75


@method_class
class Relaxed(Staged):
    def selector(self, p):
        return pz.Custom(cp.norm1, loss=cp.norm2)

    def stage(self, lam, selections):
        return pz.Lasso(np.where(selections[0].beta != 0, 1.0, np.inf))


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(
    ("method", "lam"),
    [
        (pz.Custom(cp.norm1, loss=cp.norm2), 0.3),
        (pz.Custom(cp.norm1, loss=lambda r: cp.mean(cp.abs(r))), 0.03),
        (pz.Custom(lambda b: cp.sum(cp.abs(b) ** 3), loss=pinball), 0.05),
        (WithLoss(lambda m: m.loss / len(m.y)), 0.02),
        (Problem(lambda m, lam: (cp.sum_squares(m.beta) + lam * m.loss, [])), 2.0),
        (MY_DANTZIG, 3.0),
        (Problem(lambda m, lam: (cp.norm1(m.beta), [cp.norm2(m.residual) <= lam])), 10.0),
        (Relaxed(), 0.3),
    ],
)
def test_a_fold_that_is_half_of_doubled_data_gives_the_whole_fit(method, lam, standardize):
    twice, halves = (np.r_[X, X], np.r_[y, y]), [(np.arange(40), np.arange(40, 80))]
    options = {"cv": halves, "lams": [lam], "s_fractions": [0], "loss": "deviance"}
    score = pz.tune(method, *twice, standardize=standardize, **options).score
    whole = pz.solve(method, *twice, lam, standardize=standardize)
    assert whole.coef.any()
    assert score == pytest.approx(np.mean((y - whole.predict(X)) ** 2), rel=1e-7)


def test_each_stage_has_its_own_intercept_judged():
    class Mixed(Relaxed):
        def selector(self, p):
            return pz.Custom(cp.norm1, loss=pinball)

    path = pz.path(Mixed(), X, y, 0.3)
    assert path.intercepts[0] > path.intercepts[-1] + 0.5
    assert pz.verify(Mixed(), X, y, path.knots, path.coefs, path.intercepts, lam=0.3).ok
    for k in (0, -1):
        wrong = path.intercepts + 1e-3 * np.eye(len(path))[k]
        assert not pz.verify(Mixed(), X, y, path.knots, path.coefs, wrong, lam=0.3).ok


def test_a_concave_penalty_scales_by_its_own_degree():
    options = {"cv": 3, "lams": [1.0, 3.0], "random_state": 0}
    mine, ours = (pz.tune(m, X, y, **options).table for m in (Root(), pz.ConcaveBridge(0.25)))
    assert_close(mine["score"], ours["score"], 1e-6)


class TestVariables:
    def test_lava_splits_by_soft_thresholding(self):
        """The dense part is the coefficient, cut off at 1/2."""
        fit = pz.solve(pz.Custom(lava), X, y, 2.0, standardize=False)
        assert_close(fit.variables["dense"], fit.coef.clip(-0.5, 0.5), 1e-9)
        assert_close(fit.value("sparse"), fit.coef - fit.coef.clip(-0.5, 0.5), 1e-9)
        least_squares = pz.solve(pz.Custom(lava), X, y, 0.0, standardize=False)
        assert_close(least_squares.value("dense"), least_squares.coef.clip(-0.5, 0.5), 1e-9)

    def test_shifts_line_up_with_the_users_rows(self):
        weights = np.where(np.arange(40) == 3, 0, 1.5)
        fit = pz.solve(pz.Custom(cp.norm1, loss=mean_shift), X, y, 1.0, sample_weight=weights)
        r = np.where(weights > 0, y - fit.predict(X), np.nan)
        np.testing.assert_allclose(fit.value("shifts"), r - r.clip(-1, 1), atol=1e-9)

    @pytest.mark.parametrize("unit", [1e-6, 1.0, 1e7])
    def test_an_objective_with_variables_in_any_units(self, unit):
        t = cp.Variable(5)
        fit = pz.solve(pz.Custom(lambda b: (cp.sum(t), [cp.abs(b) <= t])), X, y * unit, 2 * unit)
        lasso = pz.solve(pz.Lasso(), X, y, 2.0)
        assert fit.objective / unit**2 == pytest.approx(lasso.objective, rel=1e-10)
        assert_close(fit.value(t) / unit, np.abs(lasso.coef) * standardized(X, y)[2], 1e-9)
        assert t.value is None

    def test_they_are_saved(self, tmp_path):
        path = pz.path(pz.Custom(cp.norm1, loss=mean_shift), X, y, max_knots=4)
        for result, name in ((path, "path"), (path.at(knot=2), "fit")):
            result.save(tmp_path / name)
        loaded, fit = pz.load(tmp_path / "path"), pz.load(tmp_path / "fit")
        for one in (fit, loaded.at(knot=2), pickle.loads(pickle.dumps(fit))):
            assert np.array_equal(one.value("shifts"), path.at(knot=2).value("shifts"))
        with pytest.raises(pz.InputError, match="between its knots"):
            loaded.at(path.knots[1:3].mean()).value("shifts")
        with pytest.raises(pz.InputError, match=r"no Variable other, only \['shifts'\]"):
            fit.value("other")

    def test_ids_from_another_process_cannot_clash(self):
        """A pickled Variable keeps its id, which a new one in a worker may also get."""
        ahead = cp.Variable().id
        clashing = [cp.Variable(5, var_id=ahead + k) for k in range(1, 400, 7)]
        lasso = pz.solve(pz.Lasso(), X, y, 2.0)
        for t in clashing[:6]:
            cp.lin_ops.lin_utils.ID_COUNTER.count = t.id - 1
            method = pz.Custom(lambda b, t=t: (cp.sum(t), [cp.abs(b) <= t]))
            assert_close(pz.solve(method, X, y, 2.0).coef, lasso.coef, 1e-9)
        cp.lin_ops.lin_utils.ID_COUNTER.count = ahead + 10**6


class TestCertificates:
    @pytest.mark.parametrize(("x_unit", "y_unit"), [(1, 1e7), (100, 1e5), (1e-3, 1e-8)])
    @pytest.mark.parametrize("standardize", [True, False])
    @pytest.mark.usefixtures("without_hints")
    def test_least_squares_is_no_dantzig_path_in_any_units(self, x_unit, y_unit, standardize):
        data, options = (X * x_unit, y * y_unit), {"standardize": standardize}
        right = pz.path(pz.Dantzig(), *data, **options)
        assert pz.verify(MY_DANTZIG, *data, right.knots, right.coefs, **options).ok
        ends = right.knots[[0, -1]], right.coefs[[-1, -1]]
        assert not pz.verify(MY_DANTZIG, *data, *ends, **options).ok

    @pytest.mark.parametrize("outlier", [1e6, 1e12])
    @pytest.mark.parametrize("loss", [cp.norm1, lambda r: cp.sum(cp.huber(r))])
    def test_an_outlier_hides_nothing(self, outlier, loss):
        method, first = pz.Custom(cp.norm1, loss=loss), np.arange(40) == 0
        mild, wild = np.where(first, 100, y), np.where(first, outlier, y)
        right, fit = pz.solve(method, X, mild, 0.5), pz.solve(method, X, wild, 0.5)
        assert_close([*fit.coef, fit.intercept], [*right.coef, right.intercept], 1e-9)
        for error, ok in ((0, True), (1e-5, False)):
            assert (
                pz.verify(method, X, wild, [0.5], [right.coef * (1 + error)], [right.intercept]).ok
                == ok
            )

    @pytest.mark.parametrize(
        "method",
        [pz.Custom(cp.norm2, loss=cp.norm1), pz.Custom(lambda b: cp.sum(cp.abs(b) ** 1.5))],
    )
    def test_a_default_grid_moves_with_the_units(self, method):
        plain, scaled = (pz.path(method, X * u, y * u, grid=3) for u in (1.0, 2.0**30))
        assert_close(scaled.coefs, plain.coefs, 1e-7)

    def test_a_selector_in_a_glm_is_only_stationary(self):
        X, y = sample("binomial")
        fit, ours = (pz.solve(m, X, y, 1.0, family="binomial") for m in (MY_DANTZIG, pz.Dantzig()))
        assert_close(fit.coef, ours.coef, 1e-7)
        path = pz.path(MY_DANTZIG, X, y, grid=[2.0, 1.0], family="binomial")
        report = pz.verify(MY_DANTZIG, X, y, [1.0], [ours.coef], family="binomial")
        for certificate in (fit.certificate, path.certificate, report):
            assert certificate.ok
            assert certificate.claim.startswith("stationary")


class TestAtoms:
    def test_an_exponent_is_not_rounded(self):
        y, power = np.array([300.0, -70, 20]), 1.5004
        roots = [
            optimize.brentq(lambda b, v=v: b - v + 5 * power * b ** (power - 1), 0, v)
            for v in abs(y)
        ]
        fit = pz.solve(pz.Custom(lambda b: cp.sum(cp.abs(b) ** power)), None, y, 5.0)
        assert_close(fit.coef, np.sign(y) * roots, 1e-10)

    def test_a_semidefinite_form_is_taken_and_an_indefinite_one_is_not(self):
        D, y = np.diff(np.eye(60), 2, axis=0), np.sin(np.arange(60) / 3)
        fit = pz.solve(pz.Custom(lambda b: cp.quad_form(b, D.T @ D)), None, y, 1.0)
        assert_close(fit.coef, np.linalg.solve(np.eye(60) + 2 * D.T @ D, y), 1e-10)
        saddle = pz.Custom(lambda b: cp.quad_form(b, np.array([[1, 2], [2, 1]]), assume_PSD=True))
        with pytest.raises(pz.InputError, match="not semidefinite"):
            pz.solve(saddle, None, [1.0, 1.0], 2.0)

    def test_atoms_that_hold_more_than_their_arguments(self):
        def support(b):
            z = cp.Variable(b.size)
            return cp.suppfunc(z, [cp.abs(z) <= 1])(b)

        def perspective(b):
            s = cp.Variable(nonneg=True)
            return (cp.perspective(cp.sum_squares(b), s) + s) / 2

        for penalty, twin in [
            (lambda b: cp.norm1(b) + cp.transforms.indicator([b >= 0]), pz.Lasso(positive=True)),
            (support, pz.Lasso()),
            (perspective, pz.GroupLasso([0] * 5, [1])),
        ]:
            mine, ours = (pz.solve(method, X, y, 1.0) for method in (pz.Custom(penalty), twin))
            assert_close([*mine.coef, mine.objective], [*ours.coef, ours.objective], 1e-5)

    def test_infinite_bounds_are_none(self):
        method = pz.Custom(cp.norm1, lambda b: [b <= [1, np.inf, np.inf], b >= -np.inf])
        coef = pz.path(method, None, [5.0, 4, -3]).at(1.0).coef
        assert coef == pytest.approx([1, 3, -2], rel=1e-15)

    @pytest.mark.parametrize(
        ("parts", "message"),
        [
            (lambda m, lam: (m.loss + lam * lam * cp.norm1(m.beta), []), "DPP.*lam.*parameter"),
            (lambda m, lam: (m.loss - lam * cp.norm1(m.beta), []), "declare is not convex"),
            (lambda m, lam: (m.loss, [cp.norm1(m.beta) >= lam]), r"lam <= norm1\(beta\)"),
            (lambda m, lam: (cp.sqrt(cp.sum_squares(m.residual)) + lam, []), "residual.*cp.norm2"),
            (lambda m, lam: (-cp.sum(cp.log_normcdf(m.fitted)) + lam, []), "log_normcdf"),
        ],
    )
    def test_a_class_is_refused_by_its_term(self, parts, message):
        for verb in (pz.solve, pz.declare, lambda *data: pz.path(*data[:3])):
            with pytest.raises(pz.InputError, match=message):
                verb(Problem(parts), X, y, 1.0)

    def test_a_parameter_that_is_not_affine_gets_a_grid(self):
        class Squared(pz.Lasso):
            def parameter(self, lam):
                return lam**2

        path = pz.path(Squared(), X, y, grid=[2.0, 1.0])
        assert_close(path.coefs, [fit.coef for fit in pz.solve(pz.Lasso(), X, y, [4, 1])], 1e-9)
        assert not pz.path(Squared(), X, y).exact


@pytest.mark.parametrize("weight", [0.0, np.inf])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(
    "make",
    [
        lambda w: pz.Lasso([w] * 6),
        lambda w: pz.ElasticNet(l2=0.0, weights=[w] * 6),
        lambda w: pz.GroupLasso([0, 0, 1, 1, 2, 2], [w] * 3),
        lambda w: pz.SparseGroupLasso([0, 0, 1, 1, 2, 2], 0.0, [w] * 3),
        lambda w: pz.Slope([w] * 6),
        lambda w: pz.Cap([[0, 1, 2], [2, 3, 4, 5]], weights=[w] * 2),
    ],
)
def test_weights_that_are_all_zero_or_all_infinite(make, family, weight):
    X, y = sample(family)
    right = pz.solve(pz.LeastSquares(), X, y, family=family).coef * (weight == 0)
    method, options = make(weight), {"family": family}
    path = pz.path(method, X, y, **options)
    found = pz.solve(method, X, y, 1.0, **options), pz.tune(method, X, y, cv=2, **options).fit
    for coefs in (path.coefs, *(fit.coef for fit in found)):
        assert np.allclose(coefs, right, rtol=1e-7, atol=0)
    assert pz.verify(method, X, y, [1.0], [right], **options).ok
    assert not pz.verify(method, X, y, [1.0], [right + 1e-3], **options).ok


class TestInfeasibleTails:
    X = gaussian(10, 12)[0]
    target = np.eye(12)[0]
    clime = Problem(
        lambda m, lam: (cp.norm1(m.beta), [cp.abs(m.X.T @ m.X @ m.beta - np.eye(12)[0]) <= lam])
    )

    def test_an_exact_path_keeps_what_exists(self):
        Z = standardized(self.X, self.X[:, 0])[0]
        last = minimum(lambda b: cp.norm_inf(Z.T @ Z @ b - self.target), 12)[0]
        path = pz.path(self.clime, self.X, self.X[:, 0])
        assert (path.certificate.ok, path.certificate.complete) == (True, False)
        assert path.knots[[0, -1]] == pytest.approx([1, last])
        assert "infeasible" in path.certificate.notes[0]
        with pytest.raises(pz.SolveError, match="infeasible"):
            pz.path(self.clime, self.X, self.X[:, 0], grid=[0.9, last / 2])
        assert not pz.verify(self.clime, self.X, self.X[:, 0], [last / 2], path.coefs[-1:]).ok

    def test_a_grid_and_tuning_do_too(self):
        method = Problem(lambda m, lam: (cp.norm1(m.beta), [cp.norm2(m.residual) <= lam]))
        least = np.linalg.norm(y - X @ np.linalg.lstsq(X, y)[0])
        path = pz.path(method, X, y, grid=30, **RAW)
        assert not path.certificate.complete
        assert least <= path.knots[-1] < 1.3 * least
        assert pz.tune(method, X, y, cv=2, lams=12, random_state=0, **RAW).lam >= least


@pytest.mark.parametrize("gap", 1.7 * 10.0 ** np.arange(-15, -7))
def test_own_variables_are_found_where_rounding_breaks_a_tie(gap):
    """This penalty is the sum of the two largest sizes."""
    b, z = cp.Variable(10), cp.Variable(10)
    beta = 0.13 * np.array([1, -1, 1, -1 - gap, 1, -1, 0.35, -1, -1, -1])
    value = Minimiser([cp.norm1(z) + 2 * cp.norm_inf(b - z)], [b]).value(beta)
    assert value == pytest.approx(0.13 * (2 + gap), rel=1e-10)
