"""Products and norms of an implicitly centred sparse matrix, against those of the dense matrix."""

import numpy as np
import pytest
from scipy import sparse

from penalized.data import design
from penalized_solvers.jit import compiling


@pytest.fixture(params=["never", "always"], autouse=True)
def _interpreted_and_compiled(request, monkeypatch):
    monkeypatch.setattr(compiling.policy, "mode", request.param)


def example():
    """Return a CentredSparse with an empty column and a full one, and the same matrix in full."""
    random = np.random.default_rng(0)
    raw = random.normal(size=(30, 20)) * (random.random((30, 20)) < 0.2)
    raw[:, 3], raw[:, 4] = 0.0, random.normal(size=30)
    ones, means = random.uniform(1, 2, 30), random.normal(size=20)
    return design.CentredSparse(sparse.csc_array(raw), ones, means), raw - np.outer(ones, means)


@pytest.mark.parametrize("count", [3, 8, 19])
def test_products_with_several_vectors(count):
    (X, full), random = example(), np.random.default_rng(1)
    residuals = random.normal(size=(count, 30))
    betas = random.normal(size=(count, 20)) * (random.random((count, 20)) < 0.1)
    np.testing.assert_allclose(residuals @ X, residuals @ full, atol=1e-12)
    np.testing.assert_allclose(betas @ X.T, betas @ full.T, atol=1e-12)


def test_the_gram_matrix():
    X, full = example()
    np.testing.assert_allclose(design.sparse_gram(X), full.T @ full, atol=1e-12)
    long = sparse.random_array((2000, 4), density=0.4, rng=0, format="csc")
    np.testing.assert_allclose(design.sparse_gram(long), long.toarray().T @ long.toarray())


def test_weighted_norms():
    (X, full), weights = example(), np.random.default_rng(1).random(30)
    np.testing.assert_allclose(design.column_norms(X, weights), np.sqrt(weights @ full**2))
    np.testing.assert_allclose(design.column_norms(X.raw), np.linalg.norm(X.raw.toarray(), axis=0))


def test_centring_leaves_its_input_alone_and_makes_a_constant_column_zero():
    raw = example()[0].raw.toarray()
    raw[:, 5] = 0.1
    X = sparse.csc_array(raw)
    centred, means = design.centre(X, None)
    np.testing.assert_array_equal(X.toarray(), raw)
    np.testing.assert_allclose(means, raw.mean(axis=0), atol=1e-15)
    np.testing.assert_allclose(design.dense(centred), raw - means, atol=1e-15)
    assert not design.dense(centred)[:, 5].any()
