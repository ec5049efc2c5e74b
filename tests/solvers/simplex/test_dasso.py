"""DASSO, against the Dantzig selector's linear program."""

import numpy as np
import pytest
from oracles import assert_close, dantzig_lp, gaussian, standardized

import penalized as pz
from penalized_solvers.simplex.dasso import dantzig_point


def test_a_dantzig_point_is_the_linear_programs():
    Z, y, _ = standardized(*gaussian(25, 60, 2))
    bounds = np.random.default_rng(0).uniform(0.3, 1.5, 60)
    assert_close(dantzig_point(Z, y, np.ones(60), bounds), dantzig_lp(Z, y, bounds), 1e-8)


@pytest.mark.parametrize("seed", [18, 20, 107, 760])
def test_a_coefficient_that_changes_sign_makes_no_knot_with_a_duplicate_column(seed):
    X, y = gaussian(10, 6, seed)
    path = pz.path(pz.Dantzig(), np.c_[X, -X[:, :3], X[:, :1]], y)
    assert_close(path.knots, pz.path(pz.Dantzig(), X, y).knots, 1e-9)
