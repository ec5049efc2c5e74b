"""The direct reading of an LP in matrices gives the program that cvxpy's reductions give."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from penalized.cone.lowering import Lowering
from penalized.cone.matrix_form import MatrixForm, NotInMatrixForm


def in_users_order(form, constraints):
    """A and b of the stated rows, the same of the bounds, c, the constant and the cones."""
    _, A, c, b, offset = (part.at(np.ones(1)).toarray() for part in form.matrices())
    table = np.hstack([A[:, form.positions()], b])
    stated = np.concatenate([form.constraint_rows()[one.id].ravel() for one in constraints])
    bounds = np.unique(table[form.attribute_rows()], axis=0)
    return table[stated], bounds, c[form.positions()], offset, form.cones().zero


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_it_agrees_with_cvxpy(seed):
    random = np.random.default_rng(seed)
    A, b = random.integers(-2, 3, (3, 4)), random.normal(size=3)
    box = [random.choice([-np.inf, -1], 4), random.choice([np.inf, 2], 4)]
    x = cp.Variable(4, **[{}, {"nonneg": True}, {"nonpos": True}, {"bounds": box}][seed % 4])
    y, u = cp.Variable(3, bounds=[None, 1]), cp.Variable(nonneg=True)
    constraints = [
        A @ x - 2 * (y + 1) <= b,
        b == sparse.csr_array(A[:, :2]) @ x[[3, 3]] + cp.multiply(b, y[::-1]),
        x[-1] + u >= A[0] @ x,
        x[np.array([True, False, True, False])] >= y[1:],
    ]
    goal = (cp.Minimize, cp.Maximize)[seed % 2](A[1] @ x - 3 * u + 2.5)
    problem, variables = cp.Problem(goal, constraints), [y, x, u]
    ours = in_users_order(MatrixForm(problem, variables), constraints)
    theirs = in_users_order(Lowering(problem, (), variables), constraints)
    for first, second in zip(ours, theirs, strict=True):
        assert first == pytest.approx(second, rel=1e-15)


def test_anything_else_is_left_to_cvxpy():
    x, M = cp.Variable(2), cp.Variable((2, 2))
    for constraint in (cp.abs(x) <= 1, x <= x[0], M[0] == x, cp.SOC(x[0], x), x @ np.eye(2) <= 1):
        problem = cp.Problem(cp.Minimize(x[0]), [constraint])
        with pytest.raises(NotInMatrixForm):
            MatrixForm(problem, problem.variables())
