"""The centring and scaling of a dense X, against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import penalized as pz
from penalized.data import Squares, centring, design, prepare

LAYOUTS = {
    "by rows": np.ascontiguousarray,
    "by columns": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
}


def awkward_columns(n, p):
    X = np.random.default_rng(0).standard_normal((n, p))
    X[:, 0] += 1e12
    X[:, 1] = -0.1
    X[:, 2] = 7.0
    X[1, 2] += 1e-13
    X[0, 3] = 1e9
    X[:, 4] = np.arange(n) * 1e-90
    return X


def exactly_standardised(column, weights):
    values, weights = (np.array([Fraction(x) for x in part]) for part in (column, weights))
    deviations = values - weights @ values / weights.sum()
    return deviations.astype(float) / (np.sqrt(float(weights @ deviations**2)) or 1.0)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("shape", [(30, 6), (1101, 500), (522, 1000)], ids=str)
def test_awkward_columns_are_standardised_to_rounding(shape, layout):
    X = LAYOUTS[layout](awkward_columns(*shape))
    weights = np.random.default_rng(1).uniform(0.1, 3, len(X))
    weights[0] = 1e-12
    data = prepare(pz.Lasso(), X, X[:, 5], sample_weight=weights)
    rows = np.arange(1, len(X), 2)
    for part, chosen in ((data, slice(None)), (data.rows(rows), rows)):
        for j in range(6):
            expected = exactly_standardised(X[chosen, j], weights[chosen])
            assert part.X[:, j] == pytest.approx(expected, rel=1e-13, abs=1e-13)
        assert not part.X[:, 1].any()
    assert np.array_equal(X, awkward_columns(*shape))


def test_a_shift_that_is_far_from_the_mean_is_replaced(monkeypatch):
    monkeypatch.setattr(centring, "_MANY_ENTRIES", 1)
    monkeypatch.setattr(centring, "_LEAST_SAMPLE", 1)
    monkeypatch.setattr(centring, "_suits_kernels", lambda X: False)
    X, weights = np.array([[1e15], [1.0], [2.0], [3.0]]), np.array([1e-60, 1, 1, 1])
    moments = centring.moments_of(X, weights)
    assert (moments.means[0], moments.norms[0]) == pytest.approx((2, np.sqrt(2)), rel=1e-14)


@pytest.mark.parametrize("value", [np.nan, -np.inf, 1.0001e100])
def test_one_bad_entry_in_a_large_design_is_named(value):
    X = np.zeros((3000, 400))
    X[2999, 399] = value
    with pytest.raises(pz.InputError, match=r"column 399 of X has .* in row 2999"):
        prepare(pz.Lasso(), X, X[:, 0])


def test_many_entries_near_the_largest_are_accepted():
    X = 9e99 * np.eye(400)
    assert np.isfinite(prepare(pz.Lasso(), X, np.arange(400.0)).X).all()


@pytest.mark.parametrize("independence", [1.0, 1e-6, 0.0])
def test_a_tall_factor_keeps_the_small_singular_values(independence):
    """A Cholesky factor would lose the second case's, and so must give way to QR."""
    X = np.random.default_rng(0).standard_normal((80_000, 8))
    X[:, 1] = X[:, 0] + independence * X[:, 1]
    squares = Squares(X[:, :-1], X[:, -1])
    assert len(design.row_blocks(squares.X)) > 1
    factor = squares.exactly_compressed(up_to_a_constant=False)
    assert len(factor.y) == 8
    found = np.linalg.svd(np.column_stack([factor.X, factor.y]), compute_uv=False)
    assert np.allclose(found, np.linalg.svd(X, compute_uv=False), rtol=1e-8, atol=1e-11)


FRAMES = {
    "one array": lambda X: pd.DataFrame(X, copy=False),
    "an array for each column": lambda X: pd.DataFrame(dict(enumerate(X.T.copy())), copy=False),
    "other types": lambda X: pd.DataFrame(X).astype({0: "Float64", 1: int, 2: "float32"}),
}


@pytest.mark.parametrize("make", FRAMES.values(), ids=FRAMES)
def test_a_tall_frame_is_centred_like_its_array_and_is_left_as_it_was(make):
    X = np.random.default_rng(0).integers(1, 9, (20_000, 3)).astype(float)
    frame, y = make(X.copy()), X.sum(axis=1)
    found, expected = (prepare(pz.Lasso(), table, y).X for table in (frame, X))
    assert np.allclose(found, expected, rtol=0, atol=1e-15)
    assert np.array_equal(frame.to_numpy(float), X)
