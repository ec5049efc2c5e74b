"""The Dantzig selector of a GLM, against scipy's SQP method."""

import numpy as np
import pytest
from oracles import RAW, gaussian, standardized
from scipy import optimize
from scipy.special import expit

import penalized as pz

pytestmark = pytest.mark.usefixtures("no_fallbacks")


@pytest.mark.parametrize("seed", range(3))
def test_glm_dantzig_points_off_the_vertices_cannot_be_improved(seed):
    random = np.random.default_rng(seed)
    Z, _, _ = standardized(random.standard_normal((50, 20)), np.zeros(50))
    y = 1.0 * (random.random(50) < expit(20 * Z[:, :5].sum(axis=1)))
    path = pz.path(pz.Dantzig(), Z, y, grid=np.geomspace(1, 0.02, 15), family="binomial", **RAW)
    correlations = (y - expit(path.coefs @ Z.T)) @ Z
    tight = np.isclose(np.abs(correlations), path.knots[:, None], rtol=1e-7, atol=0).sum(axis=1)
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
