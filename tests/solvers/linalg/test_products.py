"""The tiled products against numpy's, on shapes that leave every kind of remainder."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from penalized_solvers.linalg import products

SHAPES = st.tuples(st.integers(1, 37), st.integers(0, 110), st.integers(1, 150))
PRECISIONS = st.sampled_from([np.float32, np.float64])


def operands(count, chosen, length, dtype):
    """Small whole numbers, so that every order of summation gives the same result."""
    random = np.random.default_rng(count + chosen + length)
    matrix = random.integers(-9, 9, (40, length + 3)).astype(dtype)
    factors = random.integers(-9, 9, (count, chosen)) * (random.random(chosen) < 0.8)
    return factors, random.integers(-9, 9, (count, length)), matrix, random.choice(40, chosen)


@settings(max_examples=60, deadline=None)
@given(SHAPES, PRECISIONS)
def test_combinations_change_only_the_leading_corner(shape, dtype):
    count, _, length = shape
    factors, _, matrix, rows = operands(*shape, dtype)
    matrix[:, length:] = np.nan
    out = np.ones((count + 1, length + 70), dtype)
    expected = out.copy()
    expected[:count, :length] += factors @ matrix[rows, :length]
    products.add_combinations(out, factors, matrix, rows, length)
    np.testing.assert_array_equal(out, expected)


@settings(max_examples=60, deadline=None)
@given(SHAPES, PRECISIONS)
def test_inner_products(shape, dtype):
    _, vectors, matrix, rows = operands(*shape, dtype)
    expected = vectors @ matrix[rows, : shape[2]].T
    np.testing.assert_array_equal(products.inner_products(vectors, matrix, rows), expected)


@pytest.mark.parametrize("size", [1, 17, 64, 65, 200])
def test_a_lower_triangle(size):
    factors, _, matrix, rows = operands(size, 9, size, np.float32)
    out = np.zeros((size, size), np.float32)
    products.add_combinations(out, factors, matrix, rows, size, lower=True)
    np.testing.assert_array_equal(np.tril(out), np.tril(factors @ matrix[rows, :size]))


def test_two_threads_give_the_same_digits(monkeypatch):
    monkeypatch.setattr(products, "_CACHED_BYTES", 0)
    monkeypatch.setattr(products, "_BLOCK_ENTRIES", 80)
    monkeypatch.setattr(products, "_LEAST_SHARED_WORK", 10)
    random = np.random.default_rng(0)
    vectors, matrix = random.normal(size=(7, 203)), random.normal(size=(203, 203))
    rows = random.permutation(203)
    results = []
    for limit in (1, 2):
        with threadpool_limits(limit):
            combined = products.combinations(vectors, matrix, rows, 203)
            results.append([combined, products.inner_products(vectors, matrix, rows)])
    np.testing.assert_array_equal(*results)
    np.testing.assert_allclose(results[1], [vectors @ matrix[rows], vectors @ matrix[rows].T])
