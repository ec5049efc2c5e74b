"""The group lasso with a ridge term, against its proximal operator and an outside cone solver."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import gaussian

import penalized as pz
from penalized.declarations.forms import normal_form_of_form

GROUPS = [0, 0, 1, 1, 1, 2]
PLAIN = {"intercept": False, "standardize": False}
X, y = gaussian(30, 6, seed=2)


@pytest.mark.parametrize(
    ("settings", "threshold", "ridge"),
    [({"l2": 3.0}, 5, 3), ({"l1_ratio": 0.4}, 2, 3), ({"l1_ratio": 0}, 0, 5)],
)
def test_the_identity_design_gives_the_proximal_operator(settings, threshold, ridge):
    method = pz.GroupLasso([0, 0, 1], [1, 1], **settings)
    expected = np.array([6, 8, 1]) * (1 - threshold / np.array([10, 10, 1])).clip(0) / (1 + ridge)
    assert pz.solve(method, None, [6, 8, 1], 5).coef == pytest.approx(expected)
    path = pz.path(method, None, [6, 8, 1], grid=[5])
    assert path.coefs[0] == pytest.approx(expected)
    assert pz.verify(method, None, [6, 8, 1], [5], [expected]).ok
    assert not pz.verify(method, None, [6, 8, 1], [5], [expected * (1 + 1e-5)]).ok


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_grid_agrees_with_clarabel(family):
    response, b = y if family == "gaussian" else 1.0 * (y > 0), cp.Variable(6)
    loss = cp.sum_squares(y - X @ b) / 2
    if family == "binomial":
        loss = cp.sum(cp.logistic(X @ b)) - response @ X @ b
    penalty = 0.7 * (cp.norm2(b[2:5]) + 2 * cp.abs(b[5])) + 0.15 * cp.sum_squares(b)
    cp.Problem(cp.Minimize(loss + 2 * penalty)).solve(solver="CLARABEL")
    method = pz.GroupLasso(GROUPS, [0, 1, 2], l1_ratio=0.7)
    path = pz.path(method, X, response, grid=[4, 2], family=family, **PLAIN)
    assert path.coefs[1] == pytest.approx(b.value, abs=1e-4)
    assert len(path.attempts) == 1


@pytest.mark.parametrize("settings", [{"l2": 0.5}, {"l1_ratio": 0.5}])
def test_a_users_copy_is_recognised(settings):
    class Copy(pz.GroupLasso):
        def structure(self, p):
            return None

    given, built_in = (kind(GROUPS, **settings) for kind in (Copy, pz.GroupLasso))
    driver = pz.api.setup(given, X, y, {})
    form = pz.solving.preparation.form_of(driver.method, driver.data)
    assert normal_form_of_form(form, 6).equals(normal_form_of_form(built_in.structure(6), 6))


def test_a_ridge_that_grows_with_lam_bends_the_path():
    method = pz.GroupLasso([0, 1], l1_ratio=0.5)
    path = pz.path(method, None, [6, 8], grid=[4, 2])
    assert not pz.verify(method, None, [6, 8], path.knots, path.coefs).ok
    assert pz.path(method, None, [6, 8]).certificate.ok


def test_both_ridge_terms_are_refused():
    with pytest.raises(pz.InputError, match="not both"):
        pz.GroupLasso(l2=1, l1_ratio=0.5)
