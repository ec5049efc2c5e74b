"""Projections onto the curved cones, against cvxpy and against differences."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from penalized.check.cone import _outside
from penalized.cone import Cones
from penalized.solving.conic.curved import split_exponential, split_power
from penalized.solving.conic.projection import Projection

CONES = Cones(0, 0, psd=(3,), exp=4, power=(0.2, 0.5, 0.9))
SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.sampled_from([0, 3, 12]))
@example(755638, 12)  # an exponential cone whose ray has x / y = 1.7e11
def test_the_halves_are_in_their_cones_and_orthogonal(seed, spread):
    """By Moreau's theorem that makes them the projections."""
    random = np.random.default_rng(seed)
    v = (
        random.standard_normal(27)
        * 10.0 ** random.uniform(-spread, 0, 27)
        * (random.random(27) < 0.9)
    )
    z, s = Projection(CONES).decompose(v)
    sizes = np.sqrt(np.bincount(CONES.cone_of_row, v * v))
    assert (np.abs(z - s - v) <= 1e-12 * sizes[CONES.cone_of_row]).all()
    assert (np.abs(np.bincount(CONES.cone_of_row, z * s)) <= 1e-12 * sizes**2).all()
    assert (np.maximum(_outside(CONES, z, True), _outside(CONES, s, False)) <= 1e-12 * sizes).all()


@given(SEEDS)
def test_the_jacobian_is_the_derivative(seed):
    project, (v, move) = Projection(CONES), np.random.default_rng(seed).standard_normal((2, 27))
    difference = (project(v + 1e-7 * move) - project(v - 1e-7 * move)) / 2e-7
    assert project.curved_jacobian(v) @ move == pytest.approx(difference, abs=1e-5)


def test_the_projections_are_cvxpys():
    v, x = np.random.default_rng(0).standard_normal((40, 3)), cp.Variable((40, 3))
    alpha, parts = np.linspace(0.1, 0.9, 40), (x[:, 0], x[:, 1], x[:, 2])
    for cone, split in [
        (cp.ExpCone(*parts), split_exponential(v)),
        (cp.PowCone3D(*parts, alpha), split_power(v, alpha)),
    ]:
        distance = cp.Problem(cp.Minimize(cp.sum_squares(x - v)), [cone]).solve(cp.CLARABEL)
        assert np.sum(split.outside**2) == pytest.approx(distance, rel=1e-6)
