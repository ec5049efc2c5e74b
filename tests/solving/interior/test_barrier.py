"""The barriers of the exponential and power cones, against finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from penalized.solving.interior import barrier


def barrier_value(alpha, z):
    u, v, w = z
    if alpha == 0:
        return -np.log(v - u - u * np.log(-w / u)) - np.log(-u) - np.log(w)
    mean = (u / alpha) ** alpha * (v / (1 - alpha)) ** (1 - alpha)
    return -np.log(mean**2 - w**2) - (1 - alpha) * np.log(u) - alpha * np.log(v)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.1, 0.5, 0.8]))
def test_the_barriers_derivatives_are_its_differences(seed, alpha):
    random = np.random.default_rng(seed)
    z = np.array([1.0, 1.0, 0.2] if alpha else [-1.0, 1.0, 1.0]) * random.uniform(0.6, 1.5, 3)
    a, b = random.standard_normal((2, 3))

    def along_a(function):
        return (np.array(function(z + 1e-6 * a)) - function(z - 1e-6 * a)) / 2e-6

    def derivative(order):
        return lambda at: barrier.derivatives(alpha, tuple(at))[order - 1]

    gradient, hessian = (np.array(derivative(order)(z)) for order in (1, 2))
    third = barrier.third_derivative(alpha, tuple(z), tuple(a), tuple(b))
    assert gradient @ a == pytest.approx(along_a(lambda at: barrier_value(alpha, at)), abs=1e-6)
    assert hessian @ a == pytest.approx(along_a(derivative(1)), abs=1e-6)
    assert third == pytest.approx(along_a(derivative(2)) @ b, abs=1e-5)
    assert barrier.conjugate_point(alpha, tuple(-gradient)) == pytest.approx(z, rel=1e-6)
