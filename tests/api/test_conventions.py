"""`convention=` in `solve` and `path`: lam goes in and comes out on another package's scale."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import linear_model

import penalized as pz

RANDOM = np.random.default_rng(0)
X = RANDOM.standard_normal((30, 4)) * [1, 2, 3, 4]
Y = X @ [2, -1, 0, 0.2] + RANDOM.standard_normal(30)
SKLEARN = {"convention": "sklearn", "standardize": False}


def test_an_exact_path_has_scikit_learns_knots(tmp_path):
    alphas, _, coefs = linear_model.lars_path(X - X.mean(axis=0), Y - Y.mean(), method="lasso")
    path = pz.path(pz.Lasso(), X, Y, **SKLEARN)
    path.save(tmp_path / "path.json")
    expected = linear_model.Lasso(0.7, tol=1e-13).fit(X, Y).coef_
    for result in (path, pz.load(tmp_path / "path.json")):
        assert result.knots == pytest.approx(alphas)
        assert result.coefs == pytest.approx(coefs.T)
        assert [event.at for event in result.events] == pytest.approx(alphas[:-1])
        assert result.at(0.7).coef == pytest.approx(expected)
        assert "on the scale of sklearn" in repr(result)
        assert "lam = 0.7 on the scale of sklearn" in repr(result.at(0.7))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(1e-3, 10))
def test_a_lam_comes_back_as_it_was_given(lam):
    path = pz.path(pz.ElasticNet(l1_ratio=0.3), X, Y, grid=[2 * lam, lam], convention="glmnet")
    assert path.knots.tolist() == [2 * lam, lam]
    assert (path.at(lam).lam, path.at(lam).solver) == (lam, "path")
    assert path.at(1.5 * lam).lam == 1.5 * lam


def test_mcp_on_the_scale_of_a_mean_loss_is_firm_thresholding():
    design = 2 * np.eye(4)  # Its columns have a mean square of 1.
    options = SKLEARN | {"intercept": False}
    fit = pz.solve(pz.Mcp(3, upper=4.5), design, design @ [5, 2, 0.5, -4], 1, **options)
    assert fit.coef == pytest.approx([4.5, 1.5, 0, -4])


def test_s_is_on_the_same_scale():
    ours = pz.solve(pz.RelaxedLasso(), X, Y, 30 * 0.5, 30 * 0.2, standardize=False)
    in_s = pz.path(pz.RelaxedLasso(), X, Y, 0.5, **SKLEARN)
    assert (in_s.lam, in_s.knots[-1]) == (0.5, 0.5)
    for fit in (in_s.at(0.2), pz.solve(pz.RelaxedLasso(), X, Y, 0.5, 0.2, **SKLEARN)):
        assert (fit.lam, fit.s) == (0.5, 0.2)
        assert fit.coef == pytest.approx(ours.coef)


def test_a_tuned_fit_that_is_none_of_our_methods_stays_on_the_scale():
    best = pz.tune(pz.Mcp(), X, Y, cv=np.arange(30) % 3, lams=[0.3], **SKLEARN)
    assert (best.fit.lam, best.fit.convention) == (0.3, "sklearn")
    assert best.fit.coef == pytest.approx(pz.solve(pz.Mcp(), X, Y, 0.3, **SKLEARN).coef)


def test_an_error_says_which_scale_its_lam_is_on():
    with pytest.raises(pz.SolveError, match="times those of glmnet"):
        pz.solve(pz.Lasso({"x0": 0}), X, X[:, 0] > 0, 0.1, family="binomial", convention="glmnet")


def test_a_bound_has_no_convention():
    with pytest.raises(pz.InputError, match="does not go with bound"):
        pz.solve(pz.Lasso(), X, Y, bound=1, convention="glmnet")


def test_a_tuned_fit_is_shown_as_given_and_stored_on_our_scale(tmp_path):
    net = pz.ElasticNet(l1_ratio=0.5)
    with pytest.warns(UserWarning, match="edge of the grid"):
        best = pz.tune(net, X, Y, cv=np.arange(30) % 2, lams=[2, 0.25], convention="glmnet")
    best.save(tmp_path / "best.json")
    for result in (best, pz.load(tmp_path / "best.json")):
        fit = result.fit
        heading, stored = repr(fit).splitlines()[:2]
        assert heading == repr(result.least).splitlines()[0]
        assert heading.startswith(f"{net} at lam = 0.25 on the scale of glmnet")
        assert stored == f"Stored as {fit.method} at lam = {fit.lam:.6g} on the scale of penalized."
        assert pz.solve(fit.method, X, Y, fit.lam).coef == pytest.approx(result.least.coef)
    assert best.fit.plot().get_title().endswith("λ = 0.25 (glmnet)")


def test_our_own_scale_is_named_too():
    for result in (pz.solve(pz.Lasso(), X, Y, 1), pz.path(pz.Lasso(), X, Y)):
        assert "on the scale of penalized" in repr(result).splitlines()[0]


@pytest.mark.filterwarnings("error")
def test_tied_events_on_glmnets_scale_ask_for_a_rule():
    distinct = np.c_[np.arange(30) + 1, np.ones(30)]
    tied = np.c_[np.arange(30) // 2 + 1, np.ones(30)]
    with pytest.warns(UserWarning, match="Breslow"):
        pz.path(pz.Lasso(), X, tied, grid=[0.1], family="cox", convention="glmnet")
    for y, family in ((distinct, "cox"), (tied, pz.Cox("efron"))):
        pz.path(pz.Lasso(), X, y, grid=[0.1], family=family, convention="glmnet")
