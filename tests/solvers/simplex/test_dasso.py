"""DASSO, against the Dantzig selector's linear program."""

import numpy as np
from oracles import assert_close, dantzig_lp, gaussian, standardized

from penalized_solvers.simplex.dasso import dantzig_point


def test_a_dantzig_point_is_the_linear_programs():
    Z, y, _ = standardized(*gaussian(25, 60, 2))
    bounds = np.random.default_rng(0).uniform(0.3, 1.5, 60)
    assert_close(dantzig_point(Z, y, np.ones(60), bounds), dantzig_lp(Z, y, bounds), 1e-8)
