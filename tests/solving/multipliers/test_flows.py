"""The multipliers of a penalty on a graph, found as a flow."""

from unittest.mock import Mock

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import RAW, gaussian, minimum
from scipy import sparse
from scipy.optimize import linprog

import penalized as pz
from penalized.solving.multipliers import subgradients
from penalized.solving.multipliers.flows import Graph


def grid_edges(side):
    steps, same = np.diff(np.eye(side), axis=0), np.eye(side)
    return np.vstack([np.kron(same, steps), np.kron(steps, same)])


@given(st.integers(0, 10**6))
def test_a_flow_is_found_exactly_when_a_linear_program_finds_one(seed):
    random = np.random.default_rng(seed)
    ends, D = random.integers(0, 9, (2, 16)), np.zeros((16, 9))
    np.add.at(D, (np.arange(16), ends[0]), 1.0)
    np.add.at(D, (np.arange(16), ends[1]), -1.0)
    D = D[:, :8] * random.uniform(-2, 2, (16, 1))
    signs = random.choice([-1.0, 0, 0, 0, 1], 16)
    wanted = np.where(signs != 0, signs, random.choice([-1, -0.5, 1, 1.2], 16)) @ D
    box = [(sign, sign) if sign else (-1, 1) for sign in signs]
    u = random.uniform(-1, 1, 16)
    Graph.of(sparse.csr_array(D)).balance(u, signs, wanted, np.full(8, 1e-13))
    assert all(low <= value <= high for value, (low, high) in zip(u, box, strict=True))
    feasible = linprog(np.zeros(16), A_eq=D.T, b_eq=wanted, bounds=box).success
    assert np.allclose(u @ D, wanted, rtol=0, atol=1e-10) == feasible


@pytest.mark.parametrize(
    "D",
    [grid_edges(6), np.vstack([grid_edges(6), 0.3 * np.eye(36)]), np.diff(np.eye(36), 2, axis=0)],
    ids=["grid", "sparse grid", "trend"],
)
@pytest.mark.parametrize("identity", [True, False])
def test_a_graph_or_a_trend_is_certified_without_a_search(D, identity, monkeypatch):
    X, y = gaussian(36 if identity else 100, 36)
    X, method = np.eye(36) if identity else X, pz.GeneralizedLasso(D)
    search = Mock(wraps=subgradients.fit_in_box)
    monkeypatch.setattr(subgradients, "fit_in_box", search)
    path = pz.path(method, X, y, **RAW)
    # No knot needs a search. One point above the first knot is checked by itself.
    assert search.call_count <= 1 < len(path)
    lam, k = path.knots[0] / 7, len(path) // 2
    value, _ = minimum(lambda b: cp.sum_squares(y - X @ b) / 2 + lam * cp.norm1(D @ b), 36)
    assert path.at(lam).objective == pytest.approx(value, rel=1e-8)
    rows = [k - 2, k - 1, k + 1]
    report = pz.verify(method, X, y, path.knots[rows], path.coefs[rows], **RAW)
    assert tuple(path.knots[rows[1:]]) in [failure.between for failure in report.failures]
