"""Neither a candidate, nor its multipliers, nor a huge lam may enlarge a scale until it passes.

The problems are small enough that each optimum is known in closed form.
"""

import numpy as np
import pytest
from scipy import sparse

import penalized as pz
from penalized.check.claims import OPTIMAL, Claim, Shown
from penalized.check.cone import declaration_report
from penalized.check.least_angle import certify_least_angle_batch
from penalized.check.pinball import QuantileConditions
from penalized.check.report import Report, combine
from penalized.cone import ConeProgram, PrimalDual
from penalized.cone.program import Cones
from penalized.data import prepare
from penalized.solving.certifying import certify, certify_staged
from penalized_problems.core import L1, LeastAngleEquations

RAW = {"intercept": False, "standardize": False}


def passes(method, X, y, lams, rows, **options):
    return pz.verify(method, np.array(X, float), y, lams, rows, **RAW, **options).ok


@pytest.mark.parametrize("shift", [0.0, 1e6, 1e10, 1e14])
def test_a_shift_that_changes_nothing_does_not_hide_the_differences(shift):
    # X takes differences, so the optimal ones are y less lam. Least squares leaves them at y.
    X, y = [[1, -1, 0], [0, 1, -1]], [3.0, 2.0]
    assert passes(pz.FusedLasso(), X, y, [1.0], np.array([[3.0, 1.0, 0.0]]) + shift)
    assert not passes(pz.FusedLasso(), X, y, [1.0], np.array([[5.0, 2.0, 0.0]]) + shift)


@pytest.mark.parametrize("lam", [1e3, 1e14, 1e20])
@pytest.mark.parametrize("knots", [[1.0], [2.0, 1.0]], ids=["point", "segment"])
@pytest.mark.parametrize(
    ("D", "right"),
    [([[-1, 1, 0], [0, -1, 1]], [3, 3, 3]), ([[1, -2, 1]], [0.5, 3, 5.5])],
    ids=["mean", "line"],
)
def test_a_huge_lam_does_not_excuse_the_unpenalised_part(lam, knots, D, right):
    method, y, rows = pz.GeneralizedLasso(D), [1.0, 2.0, 6.0], np.array([right] * len(knots))
    assert passes(method, np.eye(3), y, lam * np.array(knots), rows)
    assert not passes(method, np.eye(3), y, lam * np.array(knots), rows + 0.01)


def test_a_group_whose_norm_overflows_fails():
    method = pz.GroupLasso([0, 0])
    data = prepare(method, np.array([[1.0, 1.0], [0.0, 0.0]]), np.array([0.0, 1.0]), **RAW)
    assert certify(method, data, np.ones(1), np.zeros((1, 2))).ok
    with np.errstate(over="ignore"):
        assert not certify(method, data, np.ones(1), np.array([[1e200, -1e200]])).ok


def test_an_infinite_lam_fails():
    data = prepare(pz.Lasso(), np.eye(2), np.array([6.0, 7.0]), **RAW)
    lams, betas = np.array([np.inf, 1.0]), np.array([[9.0, 9.0], [5.0, 6.0 + 1e-10]])
    assert not certify(pz.Lasso(), data, lams, betas, intercepts=np.zeros(2), between=False).ok


def test_a_negative_lam_fails_in_a_batch_of_least_angle_paths():
    data = prepare(pz.Lar(), np.eye(2), np.array([6.0, 7.0]), **RAW)
    rules = LeastAngleEquations(np.zeros((1, 2)), np.ones((1, 2)), np.zeros((1, 2)), False)

    def at(lam):
        owners = np.zeros(1, int)
        return certify_least_angle_batch(rules, data, owners, np.array([lam]), np.zeros((1, 2)))

    assert at(8.0).ok
    assert not at(-8.0).ok


@pytest.mark.parametrize("size", [0.0, 1e5, 1e10, 1e20])
def test_an_engine_s_multipliers_hide_nothing_by_cancelling(size):
    # Minimise |x|^2 / 2 with x_1 + x_2 <= 0 and >= 0. The optimum is zero.
    A = sparse.csc_array([[1.0, 1.0], [-1.0, -1.0]])
    P, zeros = sparse.eye_array(2, format="csc"), np.zeros(2)
    program, z = ConeProgram(P, A, zeros, zeros, Cones(zero=0, nonneg=2)), np.full(2, size)
    assert size > 1e10 or declaration_report(program, PrimalDual(zeros, z, zeros), 1.0).ok
    assert not declaration_report(program, PrimalDual(np.array([1.0, -1.0]), z, zeros), 1.0).ok


def test_huge_coefficients_do_not_make_a_quantile_s_residuals_count_as_zero():
    # The columns are equal, and at lam = 0 the fit must be the median of y, which is 2.
    X, y, form = np.ones((3, 2)), np.array([1.0, 2.0, 6.0]), L1(np.ones(2))
    data = prepare(pz.Lasso(), X, y, family=pz.Quantile(0.5), **RAW)
    conditions = QuantileConditions(form, data)

    def violation(beta):
        duals = np.array([[-0.5, 0.0, 0.5]])
        return conditions.violation(np.zeros(1), duals, np.array([beta, beta]), np.zeros(2))

    assert violation([1.0, 1.0]) <= 1e-8
    assert violation([1e15, -1e15]) > 0.1


def test_rows_out_of_order_are_not_checked_against_another_stage():
    y, start, refit = np.array([8.0, -6.0, 4.0, -2.0]), [5.0, -3, 1, 0], [8.0, -6, 4, 0]
    data = prepare(pz.VisaD(), np.eye(4), y, **RAW)

    def check(knots, betas):
        rows = np.array(knots), np.array(betas), None
        return certify_staged(pz.VisaD(), data, 3.0, rows, False, 1e-8)

    assert check([0.0, 3.0], [start, refit]).ok
    assert not check([0.0, 6.0, 0.0, 0.0, 3.0], [start, refit, start, start, refit]).ok


def test_a_whole_with_a_stationary_part_is_not_called_optimal():
    stationary = Report(0.0, 1e-8, Claim(Shown.STATIONARY))
    assert combine([stationary, Report(0.0, 1e-8, OPTIMAL)]).claim == stationary.claim
