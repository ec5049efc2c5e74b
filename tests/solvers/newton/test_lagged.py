"""Chord steps: a group lasso grid needs few factorisations, and meets the KKT conditions."""

import numpy as np
import pytest
from oracles import gaussian
from scipy import special

import penalized as pz
from penalized_solvers.newton.descent import lagged, solver, subproblem

SIZE = 4


@pytest.fixture
def factorisations(monkeypatch):
    """Keep the factors even of a small problem, and list each factorisation."""
    made, real = [], subproblem.DirectSolver.__init__
    monkeypatch.setattr(solver, "_FEW_BLOCKS", -1)
    monkeypatch.setattr(lagged, "_LEAST_WORK", 0)
    monkeypatch.setattr(subproblem.DirectSolver, "__init__", lambda *a: made.append(real(*a)))
    return made


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("shape", [(80, 24), (30, 120)], ids=["tall", "wide"])
def test_a_fine_grid_is_optimal_with_half_the_factorisations(
    shape, family, factorisations, monkeypatch
):
    X, y = gaussian(*shape)
    y = y if family == "gaussian" else 1.0 * (y > np.median(y))
    method = pz.GroupLasso(np.arange(shape[1]) // SIZE)
    options = {"family": family, "standardize": False}
    lams = pz.path(method, X, y, grid=1, **options).knots[0] * 0.93 ** np.arange(1, 40)
    path = pz.path(method, X, y, grid=lams, **options)
    assert [attempt.outcome for attempt in path.attempts] == ["certified"]
    etas = path.coefs @ X.T + path.intercepts[:, None]
    residuals = y - (etas if family == "gaussian" else special.expit(etas))
    ratios = (residuals @ X / (np.sqrt(SIZE) * lams[:, None])).reshape(-1, SIZE)
    blocks = path.coefs.reshape(-1, SIZE)
    norms = np.linalg.norm(blocks, axis=1)
    assert np.linalg.norm(ratios, axis=1).max() < 1 + 1e-8
    assert ratios[norms > 0] == pytest.approx(blocks[norms > 0] / norms[norms > 0, None], abs=1e-8)
    with_chords = len(factorisations)
    monkeypatch.setattr(lagged, "_LEAST_WORK", np.inf)
    pz.path(method, X, y, grid=lams, **options)
    assert 2 * with_chords < len(factorisations) - with_chords


def test_separation_by_an_unpenalised_group_is_still_found(factorisations):
    X, _ = gaussian(60, 16)
    method = pz.GroupLasso(np.arange(16) // SIZE, weights=[0, 1, 1, 1])
    with pytest.raises(pz.SolveError, match="separation"):
        pz.path(method, X, X[:, 0] > X[:, 1], grid=[0.1, 0.05], family="binomial")
    assert factorisations
