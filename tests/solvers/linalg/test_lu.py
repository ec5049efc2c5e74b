"""The sparse LU factors, against dense solves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from penalized_solvers.common import Stalled
from penalized_solvers.linalg import lu as factors

SHAPES = st.sampled_from([(1, 1.0), (7, 0.4), (60, 0.02), (150, 0.04), (70, 1.0)])


def random_matrix(random, size, density):
    entries = random.normal(size=(size, size)) * (random.random((size, size)) < density)
    return entries + 3 * np.eye(size)[random.permutation(size)]


def lines(matrix):
    return factors.Compressed.of(sparse.csc_array(matrix))


@given(st.integers(0, 10**6), SHAPES)
def test_solves_follow_the_replacement_of_columns(seed, shape):
    random, size = np.random.default_rng(seed), shape[0]
    B = random_matrix(random, *shape)
    lu, rows, columns = factors.factorise(lines(B), 0.1, updates=4)
    B = B[np.argsort(rows)][:, np.argsort(columns)]
    for updates in range(4):
        b = random.normal(size=size) * (np.arange(size) % 3**updates == 0)
        x, y = b.copy(), b.copy()
        factors.solve(lu, updates, x)
        factors.solve_transposed(lu, updates, y)
        assert x == pytest.approx(np.linalg.solve(B, b), abs=1e-8 * abs(x).max())
        assert y == pytest.approx(np.linalg.solve(B.T, b), abs=1e-8 * abs(y).max())
        position = int(abs(x).argmax())
        factors.replace_column(lu, updates, position, x)
        B[:, position] = b


@given(st.integers(0, 10**6), SHAPES.filter(lambda shape: shape[0] > 1))
def test_independent_columns_span_the_rest(seed, shape):
    random = np.random.default_rng(seed)
    B = random_matrix(random, *shape)
    B[:, 0], B[:, 1], B[:, 2] = 0, B[:, -1], B[:, -2] / 3 - B[:, -3]
    chosen = factors.independent_columns(lines(B), 0.1, 1e-9)
    assert chosen.sum() == np.linalg.matrix_rank(B[:, chosen]) == len(B) - 3
    with pytest.raises(Stalled, match="singular"):
        factors.factorise(lines(B), 0.1, updates=0)


def test_costly_factors_have_space_for_more_updates(monkeypatch):
    B = 4 * np.eye(200) + np.eye(200, k=1) + np.eye(200, k=-1)
    capacities = []
    for costly in (1e9, 100):
        monkeypatch.setattr("penalized_solvers.linalg.lu.factors._COSTLY_WORK", costly)
        capacities.append(len(factors.factorise(lines(B), 0.1, updates=4).factors.targets) - 400)
    assert capacities == [4, 12]
