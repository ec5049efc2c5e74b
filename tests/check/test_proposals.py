"""Whatever is proposed to the checker, a wrong point fails. Right points fail on wrong proposals.

With X = I the optima are known in closed form, so no solver of ours supplies an expected value.
"""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import penalized as pz
from penalized.check.certify import check_path
from penalized.check.claims import OPTIMAL, Claim, Shown
from penalized.check.cone import kkt_violation
from penalized.check.declared import NearbyOptimum
from penalized.check.fusion import check_fused_path
from penalized.check.proposals import Proposer, SubgradientProposer
from penalized.check.report import Report, combine
from penalized.check.staged import check_staged, selection_at
from penalized.check.subsets import certify_subsets
from penalized.cone import PrimalDual
from penalized.data import prepare
from penalized.solving.certifying import Searches, certify
from penalized.solving.multipliers import proximal
from penalized_problems.core import L1, Analysis

RAW = {"intercept": False, "standardize": False}
Y = np.array([8.0, -6.0, 4.0, -2.0])
#: The lasso and the Dantzig selector at lam = 3 both soft-threshold y.
RIGHT = np.array([5.0, -3.0, 1.0, 0.0])
#: Each way of spoiling an array of multipliers.
SPOILERS = {
    "slightly large": lambda u: u * (1 + 1e-5),
    "negated": lambda u: -u,
    "zero": lambda u: 0 * u,
    "NaN": lambda u: u * np.nan,
    "one NaN": lambda u: np.where(np.arange(u.size).reshape(u.shape) == u.size - 1, np.nan, u),
    "infinite": lambda u: u + np.inf,
}
spoilers = pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)


def verdict(method, betas, lams, proposer, X=None, y=Y):
    data = prepare(method, np.eye(len(y)) if X is None else X, y, **RAW)
    lams, betas = np.atleast_1d(np.array(lams, float)), np.atleast_2d(np.array(betas, float))
    with np.errstate(all="ignore"):
        return check_path(method, data, lams, betas, 0 * lams, proposer)


def searches(**replaced):
    """The real searches, with some of their answers replaced."""
    proposer = Searches()
    vars(proposer).update(replaced)
    return proposer


def subgradients(function):
    """A proposer of u = function(X'r / lam), for points and for whole paths."""
    proposer = SubgradientProposer()
    proposer.at = lambda lam, signs, correlations, *_: function(correlations / lam)
    proposer.along = lambda lams, signs, correlations, _: function(correlations / lams[:, None])
    return searches(subgradients=lambda form: proposer)


def general(**replaced):
    """The real searches, but with no closed form, so that the cone program is checked."""
    return searches(form=lambda *_: None, **replaced)


# With D = I the generalized lasso is the lasso, and X'r / lam is the only u that solves D'u = it.
ANALYSIS = pz.GeneralizedLasso(np.eye(4))
SEGMENT = [[4.5, -2.5, 0.5, 0.0], RIGHT], [3.5, 3.0]


@pytest.mark.parametrize("path", [(RIGHT, 3.0), SEGMENT], ids=["point", "segment"])
@pytest.mark.parametrize("name", ["slightly large", "negated", "zero", "NaN", "one NaN"])
def test_a_spoilt_subgradient_proves_nothing(path, name):
    assert verdict(ANALYSIS, *path, subgradients(lambda u: u)).ok
    assert not verdict(ANALYSIS, *path, subgradients(SPOILERS[name])).ok


@pytest.mark.parametrize(
    "beta", [[5, -3, 0, 0], [5, -3, 1.001, 0]], ids=["beyond the box", "not the sign"]
)
def test_a_u_that_balances_the_equation_must_also_be_a_subgradient(beta):
    assert not verdict(ANALYSIS, beta, 3.0, subgradients(lambda u: u)).ok
    assert not verdict(ANALYSIS, [beta, beta], [3.0 + 1e-12, 3.0], subgradients(lambda u: u)).ok


@spoilers
@pytest.mark.parametrize("parts", ["u", "v", "uv"])
def test_a_spoilt_dual_vector_proves_nothing(spoil, parts):
    def duals(*given):
        for u, v in Searches().selector_duals(*given):
            yield spoil(u) if "u" in parts else u, spoil(v) if "v" in parts else v

    assert verdict(pz.Dantzig(), RIGHT, 3.0, Searches()).ok
    assert not verdict(pz.Dantzig(), RIGHT, 3.0, searches(selector_duals=duals)).ok


@pytest.mark.parametrize(
    "beta", [[11, -3, 1, 0], [6, -3, 1, 0]], ids=["at the other bound", "at no bound"]
)
def test_prices_of_the_right_signs_must_come_from_the_active_constraints(beta):
    def forged(squares, columns, sides, signs, tolerance):
        return [(signs @ columns, signs)]

    assert verdict(pz.Dantzig(), RIGHT, 3.0, searches(selector_duals=forged)).ok
    assert not verdict(pz.Dantzig(), beta, 3.0, searches(selector_duals=forged)).ok


def test_huge_multipliers_that_cancel_excuse_nothing():
    # At lam = 0 both constraints take either sign. Only b = (0, 1) has the least l1 norm.
    X, y = np.array([[1.0, 2.0], [0.0, 0.0]]), np.array([2.0, 0.0])

    def forged(*_):
        return [(np.array([1e300, -1e300]), np.array([0.5, 0.0]))]

    assert verdict(pz.Dantzig(), [0, 1], 0.0, Searches(), X, y).ok
    assert not verdict(pz.Dantzig(), [0, 1], 0.0, searches(selector_duals=forged), X, y).ok


def test_an_engine_s_multipliers_must_cover_every_segment():
    lams, data = np.array([3.5, 3.0, 2.5]), prepare(pz.Dantzig(), np.eye(4), Y, **RAW)
    betas = np.array([[4.5, -2.5, 0.5, 0.0], RIGHT, [6.0, -3.5, 1.5, 0.0]])
    assert not certify(pz.Dantzig(), data, lams, betas, duals=np.sign(betas[:2])).ok


@spoilers
@pytest.mark.parametrize("part", ["x", "z", "s"])
def test_a_spoilt_point_of_the_cone_program_proves_nothing(spoil, part):
    def nearby(*given):
        point = Searches().nearby_optimum(*given).point
        return NearbyOptimum(point._replace(**{part: spoil(getattr(point, part))}))

    assert not verdict(pz.Lasso(), RIGHT, 3.0, general(nearby_optimum=nearby)).ok


def test_a_point_that_only_repeats_the_candidate_proves_nothing():
    def echo(program, lam, row, tolerance):
        x, z, s = Searches().nearby_optimum(program, lam, row, tolerance).point
        x[program.canonical.positions] = row[:-1] / program.canonical.variable_scales
        return NearbyOptimum(PrimalDual(x, z, s))

    assert verdict(pz.Lasso(), RIGHT, 3.0, general(nearby_optimum=echo)).ok
    assert not verdict(pz.Lasso(), RIGHT * 1.0001, 3.0, general(nearby_optimum=echo)).ok


def test_huge_multipliers_of_a_repeated_constraint_hide_nothing():
    # The optimum is y less its mean. Any other point that adds up to zero is merely feasible.
    method = pz.Custom(
        lambda b: 0 * cp.sum(b), constraints=lambda b: [cp.sum(b) <= 0, cp.sum(b) >= 0]
    )
    right, wrong = Y - Y.mean(), np.array([1.0, -1.0, 1.0, -1.0])

    def inflated(program, lam, row, tolerance):
        x, z, s = Searches().nearby_optimum(program, lam, row, tolerance).point
        conic, known = program.at(lam), program.canonical.positions
        rest = np.setdiff1d(np.arange(len(x)), known)
        x[known] = row[:-1] / program.canonical.variable_scales
        A, equations = conic.A.toarray(), slice(conic.cones.zero)
        target = conic.b - A[:, known] @ x[known]
        x[rest] = np.linalg.lstsq(A[equations, rest], target[equations])[0]
        z[equations] = np.linalg.lstsq(A[equations, rest].T, -(conic.P @ x + conic.c)[rest])[0]
        z[-2:] = 1e12 / np.abs(A[-2:]).max(axis=1)
        point = PrimalDual(x, z, 0 * s)
        assert kkt_violation(conic, point) < 1e-8
        return NearbyOptimum(point)

    assert verdict(method, right, 1.0, general()).ok
    assert not verdict(method, wrong, 1.0, general(nearby_optimum=inflated)).ok


def test_a_search_cannot_overwrite_what_is_being_checked():
    def subgradient(lam, signs, correlations, *_):
        correlations[:] = lam * signs
        return signs

    def duals(squares, columns, sides, signs, tolerance):
        signs[:] = 0.0
        return [(0 * sides, 0 * Y)]

    def nearby(program, lam, row, tolerance):
        row[:-1] = RIGHT
        return Searches().nearby_optimum(program, lam, row, tolerance)

    proposer = SubgradientProposer()
    proposer.at = subgradient
    assert not verdict(ANALYSIS, Y, 3.0, searches(subgradients=lambda form: proposer)).ok
    assert not verdict(pz.Dantzig(), Y, 3.0, searches(selector_duals=duals)).ok
    assert not verdict(pz.Lasso(), Y, 3.0, general(nearby_optimum=nearby)).ok


@pytest.mark.parametrize(
    "method", [pz.Lasso(), pz.Dantzig(), ANALYSIS, pz.Custom(cp.norm1), pz.Lar()], ids=repr
)
@pytest.mark.parametrize(
    ("lam", "rows", "intercept"),
    [(3, [RIGHT], 0.1), (3, [RIGHT], np.nan), (3, [RIGHT, Y], 0), (-3, [Y / 2], 0)],
    ids=["an intercept that the model lacks", "NaN", "a row too many", "negative lam"],
)
def test_a_malformed_candidate_fails(method, lam, rows, intercept):
    data, lams = prepare(method, np.eye(4), Y, **RAW), np.array([lam], float)
    assert check_path(method, data, abs(lams), RIGHT[None], 0 * lams, Searches()).ok
    assert not check_path(method, data, lams, np.array(rows), 0 * lams + intercept, Searches()).ok


@pytest.mark.parametrize("curvature", [1e-4, 1.0, 1e6, 1e12])
def test_a_wrong_estimate_of_the_curvature_changes_no_verdict(curvature, monkeypatch):
    monkeypatch.setattr(proximal, "estimated_curvature", lambda *_: np.full(4, curvature))
    assert verdict(pz.Lasso(), RIGHT, 3.0, general()).ok
    assert not verdict(pz.Lasso(), RIGHT * 1.0001, 3.0, general()).ok


@pytest.mark.parametrize("method", [ANALYSIS, pz.Dantzig(), pz.Lasso()], ids=repr)
def test_without_multipliers_nothing_that_needs_them_passes(method):
    proposer = Proposer()
    if not isinstance(method, pz.Lasso):
        proposer.form = Searches().form
    assert not verdict(method, RIGHT, 3.0, proposer).ok


@pytest.mark.parametrize("method", [pz.Lasso(), pz.Custom(cp.norm1)], ids=["built in", "own"])
def test_a_wrong_form_is_not_used(method):
    wrong = searches(form=lambda *_: L1(np.full(4, 1.001)))
    assert verdict(method, RIGHT, 3.0, wrong).ok
    assert not verdict(method, np.sign(Y) * (np.abs(Y) - 3.003).clip(0), 3.0, wrong).ok


def test_fusion_times_certify_only_the_fused_lasso():
    y, times = np.array([0.0, 2.0]), np.ones(1)  # each moves by lam, so they meet at 1
    chain = Analysis(sparse.csr_array([[-1.0, 1.0]]))
    for method, is_right in ((pz.FusedLasso(), True), (pz.Lasso(), False)):
        assert check_fused_path(method, chain, prepare(method, None, y), times).ok == is_right
    twice = pz.GeneralizedLasso([[-2.0, 2.0]])
    assert not check_fused_path(twice, twice.structure(2), prepare(twice, None, y), times).ok


@pytest.mark.parametrize("name", [*SPOILERS, "missing"])
def test_a_spoilt_projection_defines_no_stage(name):
    # At lam = 4, column 2 is on the boundary with a zero coefficient, and is about to enter.
    data, beta = prepare(pz.Lasso(), np.eye(4), Y, **RAW), np.array([4.0, -2.0, 0.0, 0.0])

    def weights(*given):
        return (
            [] if name == "missing" else map(SPOILERS[name], Searches().projection_weights(*given))
        )

    assert not selection_at(data, beta, 0.0, 4.0, Searches()).departing.any()
    with np.errstate(all="ignore"), pytest.raises(pz.SolveError, match="tied columns"):
        selection_at(data, beta, 0.0, 4.0, searches(projection_weights=weights))


def test_a_subset_is_called_best_only_against_rivals():
    method = pz.BestSubset()
    data, beta = prepare(method, np.eye(4), Y, **RAW), np.array([[8.0, -6.0, 0.0, 0.0]])

    def against(losses):
        return certify_subsets(method, data, np.array([10.0]), beta, False, 1e-8, [False], losses)

    assert "exhaustive" in against(np.array([60.0, 28.0, 10.0, 2.0, 0.0])).claim
    assert "exhaustive" not in against(None).claim
    assert not against(np.array([60.0, np.nan, 10.0, 2.0, 0.0])).ok


@pytest.mark.parametrize("violation", [np.nan, 1e-6])
def test_a_failing_part_fails_the_whole(violation):
    loose = Report(0.0, 1e-5, OPTIMAL)
    assert not combine([loose, Report(violation, 1e-8, OPTIMAL), loose]).ok


def test_a_whole_claims_no_more_than_its_weakest_part():
    in_value = Report(0.0, 1e-8, Claim(Shown.OPTIMAL_VALUE))
    assert combine([in_value, Report(0.0, 1e-8, OPTIMAL)]).claim == in_value.claim


def test_a_stage_needs_a_row_at_its_start():
    # The row at s = 5 should have moved on from the end of the first stage, at s = 3.
    data, betas = prepare(pz.VisaD(), np.eye(4), Y, **RAW), np.array([RIGHT, [8, -6, 4, 0.0]])

    def check(end):
        rows = np.array([0.0, end]), betas, None
        return check_staged(pz.VisaD(), data, 3.0, rows, Searches(), False, 1e-8)

    assert check(3.0).ok
    assert not check(5.0).ok


def test_a_claim_says_whether_the_segments_were_proven_or_sampled():
    knots = np.array([8.0, 6.0, 4.0, 2.0, 0.0])
    betas = np.sign(Y) * (np.abs(Y) - knots[:, None]).clip(0)
    proven = verdict(pz.Lasso(), betas, knots, general())
    assert (proven.ok, proven.claim) == (True, "optimal at every knot and between knots")
    assert not verdict(pz.Lasso(), betas[[0, 1, 3, 4]], knots[[0, 1, 3, 4]], general()).ok
    # One group shrinks along a straight line, but its cone is curved.
    size = np.linalg.norm(Y)
    sampled = verdict(pz.GroupLasso([0] * 4, [1.0]), [0 * Y, Y / 2], [size, size / 2], general())
    assert sampled.ok
    assert sampled.claim == "optimal at every knot and at two points between knots"
