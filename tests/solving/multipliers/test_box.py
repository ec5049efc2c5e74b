"""Least squares within a box, against scipy's."""

import numpy as np
import pytest
from oracles import assert_close
from scipy import optimize, sparse

from penalized.solving.multipliers.box import fit_in_box


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_a_box_search_that_changes_many_bounds(form):
    random = np.random.default_rng(0)
    A, b = random.standard_normal((200, 150)), 30 * random.standard_normal(200)
    low, high = random.choice([-np.inf, -0.1, 0], 150), random.choice([0.1, 0.2, np.inf], 150)
    expected = optimize.lsq_linear(A, b, (low, high), "bvls").x
    assert np.count_nonzero((expected == low) | (expected == high)) > 50
    assert_close(fit_in_box(form(A), b, (low, high), np.zeros(150), 0.0), expected, 1e-9)
