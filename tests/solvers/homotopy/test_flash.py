"""FLASH, where two of its events nearly coincide."""

import numpy as np
import pytest

import penalized as pz

pytestmark = pytest.mark.usefixtures("no_fallbacks")


def test_flash_when_a_coefficient_leaves_just_before_a_step_ends():
    scenario = pz.Scenario(100, 200, lambda r: 0.7 * r.standard_normal(10), "equicorrelated", 0.5)
    random = np.random.default_rng(1205134263)
    X, y = scenario.sample(random, scenario.truth(random))
    path = pz.path(pz.Flash(0.25), X, y, lam_min=0.3)
    assert pz.verify(pz.Flash(0.25), X, y, path.knots, path.coefs, end=0.3).ok
