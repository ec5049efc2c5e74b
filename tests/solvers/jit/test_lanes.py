"""The vectors of `lanes`, compiled and as plain Python, against numpy's own operations."""

import numpy as np
import pytest

from penalized_solvers.jit import lanes, numba_internals
from penalized_solvers.jit.lanes import WIDTH, load, store


def every_operation(singles, doubles, out):
    a, b, precise = load(singles, 0), load(singles, 1), load(doubles, 0)
    largest = singles[0].max()
    store(out, 0, (a + b) * 3 - 1.0 / b)
    store(out, 1, a + precise)
    store(out, 2, lanes.single(precise))
    store(out, 3, lanes.minimum(a, b))
    store(out, 4, lanes.maximum(abs(a), 0.5))
    store(out, 5, lanes.where(a < 0.0, b, lanes.filled(np.float32(7))))
    store(singles, 1, precise)
    in_one_lane = a > largest - 1e-3
    return lanes.any_of(abs(a) < 0.0), lanes.any_of(a < a + 1), lanes.any_of(in_one_lane)


@pytest.mark.parametrize("is_compiled", [False, True])
def test_every_operation(is_compiled):
    random = np.random.default_rng(0)
    singles, doubles = random.normal(size=(2, WIDTH)).astype(np.float32), random.normal(size=WIDTH)
    (a, b), out = singles.copy(), np.empty((6, WIDTH))
    compiled = numba_internals.dispatcher_for(every_operation, {})
    function = compiled if is_compiled else every_operation
    assert function(singles, doubles, out) == (False, True, True)
    np.testing.assert_allclose(out[0], (a + b) * 3 - 1 / b, rtol=1e-5)
    rounded = doubles.astype(np.float32)
    exact = [a + doubles, rounded, np.fmin(a, b), np.fmax(abs(a), 0.5), np.where(a < 0, b, 7)]
    np.testing.assert_array_equal(out[1:], exact)
    np.testing.assert_array_equal(singles, [a, rounded])


def test_an_array_that_is_not_contiguous_does_not_compile():
    compiled = numba_internals.dispatcher_for(every_operation, {})
    strided = np.zeros((2, 2 * WIDTH), np.float32)[:, ::2]
    with pytest.raises(Exception, match=r"load\(array\(float32, 2d, A\)"):
        compiled(strided, np.zeros(WIDTH), np.zeros((6, WIDTH)))


@pytest.mark.parametrize("count", [0, 1, 1000])
def test_zeros_start_on_a_cache_line(count):
    array = lanes.zeros(count, np.float32)
    assert array.shape == (count, WIDTH)
    assert not array.any()
    assert not count or array.ctypes.data % 64 == 0
