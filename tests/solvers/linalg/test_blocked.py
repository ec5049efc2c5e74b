"""Factorisations in panels, against LAPACK's in one call."""

import numpy as np
import pytest
from oracles import assert_close
from scipy import linalg

from penalized_solvers import deadlines
from penalized_solvers.linalg import blocked

A = np.random.default_rng(0).standard_normal((23, 23))


@pytest.fixture(autouse=True)
def narrow_panels(monkeypatch):
    monkeypatch.setattr(blocked, "panel_width", lambda work: 5)


def test_gram():
    assert_close(blocked.gram(A[:, :9]), A[:, :9] @ A[:, :9].T, 1e-13)


def test_cholesky_reads_only_the_upper_triangle():
    assert_close(np.triu(blocked.cholesky(np.triu(A @ A.T))), linalg.cholesky(A @ A.T), 1e-10)


def test_cholesky_finds_a_negative_pivot_in_a_late_panel():
    assert blocked.cholesky(np.diag([1.0] * 22 + [-1.0])) is None


@pytest.mark.parametrize("order", "CF")
def test_lu(order):
    (packed, swaps), expected = blocked.lu(A.copy(order)), linalg.lu_factor(A)
    assert swaps.tolist() == expected[1].tolist()
    assert_close(packed, expected[0], 1e-12)


@pytest.mark.parametrize(("rows", "rank"), [(23, 0), (23, 3), (23, 12), (23, 23), (7, 7)])
def test_independent_columns_are_as_many_as_the_rank(rows, rank):
    B = A[:rows, :rank] @ A[:rank]
    chosen = blocked.independent_columns(B, 1e-9)
    assert len(chosen) == rank
    assert (linalg.svdvals(B[:, chosen]) > 1e-6).all()


@pytest.mark.parametrize(
    "run", [blocked.gram, blocked.cholesky, blocked.lu, lambda B: blocked.independent_columns(B, 0)]
)
def test_each_stops_when_its_time_is_up(run):
    with deadlines.within(-1), pytest.raises(deadlines.OutOfTime):
        run(A @ A.T)
