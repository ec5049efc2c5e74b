"""Convexity is checked, and atoms are solved as written or refused by name."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import penalized as pz
from penalized_problems.core.vetting import is_semidefinite, vetted, vetted_problem


@given(st.integers(0, 10**6), st.integers(2, 40), st.integers(-8, 8))
def test_gram_matrices_pass_and_slightly_indefinite_ones_do_not(seed, n, power):
    random = np.random.default_rng(seed)
    F = random.normal(size=(n // 2, n)) * 10.0**power
    null = np.linalg.svd(F)[2][-1]
    assert is_semidefinite(F.T @ F)
    assert not is_semidefinite(F.T @ F - 1e-8 * n * 100.0**power * np.outer(null, null))


def test_a_large_sparse_matrix_is_factorised_as_it_is():
    D = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(4998, 5000))
    assert is_semidefinite(D.T @ D)
    assert not is_semidefinite(D.T @ D - 1e-7 * sparse.eye_array(5000))


def test_a_quadratic_constraint_keeps_its_small_eigenvalues():
    x, P = cp.Variable(2), np.array([[1e12, 1.0], [1.0, 1.0]])
    (kept,) = vetted_problem(cp.Problem(cp.Maximize(x[1]), [cp.quad_form(x, P) <= 4])).constraints
    x.value = np.array([0.0, 3.0])
    assert kept.violation() == pytest.approx(5.0)


def test_a_negative_semidefinite_form_is_concave():
    x = cp.Variable(2)
    (form,) = vetted(cp.quad_form(x, -np.ones((2, 2)), assume_PSD=True))
    x.value = np.array([1.0, 2.0])
    assert (form.is_concave(), form.is_convex(), form.value) == (True, False, -9.0)


@pytest.mark.parametrize("name", ["log_normcdf", "loggamma"])
@pytest.mark.parametrize("size", [1, 3, 80])
def test_rough_atoms_are_refused_by_name(name, size):
    with pytest.raises(pz.InputError, match=f"only approximates {name}"):
        vetted(cp.sum(getattr(cp, name)(2 * cp.Variable(size))))


@pytest.mark.parametrize(
    ("atom", "right"),
    [
        (lambda x: cp.sum(x**1.5004), 2**1.5004 + 300**1.5004),
        (lambda x: cp.pnorm(x, 1.5004), (2**1.5004 + 300**1.5004) ** (1 / 1.5004)),
        (lambda x: -cp.geo_mean(x, [0.5004, 0.4996]), -(2**0.5004) * 300**0.4996),
    ],
)
def test_exponents_are_not_rounded(atom, right):
    x = cp.Variable(2)
    problem = vetted_problem(cp.Problem(cp.Minimize(atom(x)), [x == [2, 300]]))
    assert problem.solve(cp.CLARABEL) == pytest.approx(right, rel=1e-6)
