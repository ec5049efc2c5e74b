"""Fine grids: full Newton steps, and screening that skips the columns far from entering."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_close, gaussian
from scipy import sparse, special

import penalized as pz
from penalized.solving.drivers.convex import GridDriver
from penalized_solvers.newton.descent import solver
from penalized_solvers.newton.descent.blocks import BlockPenalty
from penalized_solvers.newton.descent.columns import PackedColumns
from penalized_solvers.newton.descent.screening import BoundScreen, likely_blocks

METHODS = {
    "lasso": lambda p: pz.Lasso(),
    "positive net": lambda p: pz.ElasticNet(l1_ratio=0.7, positive=True),
    "free and barred": lambda p: pz.Lasso([0, np.inf, *np.ones(p - 2)]),
    "groups": lambda p: pz.GroupLasso(np.arange(p) % (p // 4)),
}


@pytest.mark.parametrize(("shape", "layout"), [((80, 12), sparse.csc_array), ((25, 200), np.array)])
@pytest.mark.parametrize("name", METHODS)
def test_a_fine_grid_needs_few_safeguards_and_has_the_same_points(name, shape, layout, monkeypatch):
    X, y = gaussian(*shape, signals=3)
    method, data, safeguarded = METHODS[name](shape[1]), (layout(X), y > np.median(y)), []
    lams = pz.path(method, *data, grid=1, family="binomial").knots[0] * 0.95 ** np.arange(50)
    real = solver.minimise
    monkeypatch.setattr(solver, "minimise", lambda *given: safeguarded.append(1) or real(*given))
    monkeypatch.setattr(GridDriver, "solve_near", None)
    quick = pz.path(method, *data, grid=lams, family="binomial")
    assert len(safeguarded) < 10
    monkeypatch.setattr(solver, "_FEW_BLOCKS", -1)
    assert_close(quick.coefs, pz.path(method, *data, grid=lams, family="binomial").coefs, 1e-7)
    assert len(safeguarded) > 50


def test_many_nearly_active_columns_need_no_safeguards(monkeypatch):
    X, y = gaussian(30, 40, signals=3)
    X = np.tile(X, 40) + 0.05 * np.random.default_rng(0).standard_normal((30, 1600))
    labels, options = y > np.median(y), {"family": "binomial", "standardize": False}
    lams = np.abs((labels - labels.mean()) @ X).max() * 0.95 ** np.arange(50)
    safeguarded, real = [], solver.minimise
    monkeypatch.setattr(solver, "minimise", lambda *given: safeguarded.append(1) or real(*given))
    path = pz.path(pz.Lasso(), X, labels, grid=lams, **options)
    residuals = labels - special.expit(path.coefs @ X.T + path.intercepts[:, None])
    ratios, used = residuals @ X / lams[:, None], path.coefs != 0
    assert (np.abs(ratios) > 0.9).sum(axis=1)[-25:].min() > solver._FEW_BLOCKS
    assert len(safeguarded) < 10
    assert np.abs(ratios).max() < 1 + 1e-8
    assert_close(ratios[used], np.sign(path.coefs[used]), 1e-8)


@given(st.integers(0, 10**6))
def test_screening_misses_no_block_near_its_bound(seed):
    random = np.random.default_rng(seed)
    X = random.standard_normal((6, 60)) * random.uniform(0.2, 2, 60)
    blocks = BlockPenalty(np.arange(0, 61, 3), random.permutation(60), np.full(20, 5.0), 0.0, False)
    members = X[:, blocks.columns].reshape(6, 20, 3)
    screen = BoundScreen(np.sqrt((members**2).sum(axis=(0, 2))), np.full(20, np.inf), np.zeros(6))
    residuals, solved = random.standard_normal(6), np.arange(0, 20, 2)
    for _ in range(20):
        residuals = random.uniform(0.8, 1.2) * residuals + 0.1 * random.standard_normal(6)
        likely, holds = likely_blocks(
            PackedColumns.of(X), blocks, screen, np.zeros(60), residuals, solved
        )
        ratios = np.linalg.norm(np.einsum("i,ijk->jk", residuals, members), axis=1) / 5
        assert likely.tolist() == np.flatnonzero(ratios > 0.9).tolist()
        assert holds == (ratios[1::2] <= 1).all()
