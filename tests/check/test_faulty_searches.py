"""A mutation test of `verify`: each search and shortcut in turn gives a slightly wrong answer.

A wrong point must never pass. A right one must pass where another search can take over. Where none
can, it is at worst "near", or an error. X is the identity, so the optima are known by hand.
"""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import penalized as pz
from penalized.grading import best_lam, measures
from penalized.solving import certifying
from penalized.solving.multipliers import box, flows, proximal, selector, subgradients
from penalized_problems.core import L1
from penalized_solvers import deadlines

RAW = {"intercept": False, "standardize": False}
Y = np.array([8.0, -6.0, 4.0, -2.0])
#: Soft thresholding at lam = 3.5 and at 3, which solves the lasso and the Dantzig selector.
SOFT = [3.5, 3.0], np.array([[4.5, -2.5, 0.5, 0.0], [5.0, -3.0, 1.0, 0.0]])
#: The fused lasso, whose last two coefficients are fused at their mean less lam / 2.
FUSED = [2.5, 2.2], np.array([[8 - t, 2 * t - 6, 1 - t / 2, 1 - t / 2] for t in (2.5, 2.2)])
CHAIN = pz.GeneralizedLasso(np.diff(np.eye(4), axis=0))
IDENTITY = pz.GeneralizedLasso(np.eye(4))
NO_FORM = pz.Custom(cp.norm1, constraints=lambda b: [cp.sum(b) <= 100])
ERRORS = [1e-4, -1e-4, np.nan]


def spoilt(value, error):
    """The value with every array in it multiplied by 1 + error."""
    if isinstance(value, tuple):
        parts = [spoilt(part, error) for part in value]
        return value._make(parts) if hasattr(value, "_make") else tuple(parts)
    return value * (1 + error) if isinstance(value, np.ndarray | float) else value


def spoil(monkeypatch, owner, name, error):
    """Make a function's result slightly wrong. Returns a list that grows with each call."""
    true, calls = getattr(owner, name), []

    def wrong(*arguments):
        calls.append(name)
        return spoilt(true(*arguments), error)

    monkeypatch.setattr(owner, name, wrong)
    return calls


def verdicts(method, lams, betas):
    """Those on the right path, and on paths that are off by as much as the searches are."""
    for factor in (1, 1 + 1e-4, 1 - 1e-4):
        try:
            with np.errstate(all="ignore"):
                yield pz.verify(method, np.eye(4), Y, lams, factor * betas, **RAW).verdict
        except (pz.SolveError, ValueError):
            yield "error"


#: A function, a problem that needs it, and whether the right path must pass in spite of it.
SEARCHES = [
    (subgradients.SubgradientSearch, "along", CHAIN, FUSED, True),
    (subgradients.SubgradientSearch, "along", IDENTITY, SOFT, True),
    (selector, "_by_linear_system", pz.Dantzig(), SOFT, True),
    (proximal, "estimated_curvature", NO_FORM, SOFT, False),
    (proximal.ProximalStep, "solve", NO_FORM, SOFT, False),
    (proximal.ProximalStep, "_unscaled", NO_FORM, SOFT, False),
    (subgradients, "fit_in_box", IDENTITY, ([3.0], SOFT[1][1:]), False),
    (best_lam.BestLam, "__call__", pz.Lasso(), SOFT, True),
]


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("case", SEARCHES, ids=lambda case: case[1])
def test_a_faulty_search_passes_no_wrong_path(case, error, monkeypatch):
    owner, name, method, path, has_fallback = case
    calls = spoil(monkeypatch, owner, name, error)
    right, *wrong = verdicts(method, *path)
    assert calls
    assert right == "optimal" if has_fallback else right != "wrong"
    assert "optimal" not in wrong


@pytest.mark.parametrize("error", ERRORS)
def test_both_searches_of_the_selector_may_be_faulty(error, monkeypatch):
    spoil(monkeypatch, selector, "_by_linear_system", error)
    calls = spoil(monkeypatch, selector, "_by_bounded_fit", error)
    assert "optimal" not in list(verdicts(pz.Dantzig(), *SOFT))
    assert calls


@pytest.mark.parametrize("error", ERRORS[:2])
def test_a_faulty_flow_changes_no_verdict(error, monkeypatch):
    def balance(graph, u, signs, target, accuracy, true=flows.Graph.balance):
        true(graph, u, signs, target * (1 + error), accuracy)

    monkeypatch.setattr(flows.Graph, "balance", balance)
    assert list(verdicts(CHAIN, *FUSED)) == ["optimal", "near", "near"]


def test_a_faulty_recogniser_changes_no_verdict(monkeypatch):
    monkeypatch.setattr(certifying, "form_of", lambda *_: L1(np.full(4, 1 + 1e-4)))
    lams = np.array(SOFT[0])
    for method in (pz.Lasso(), pz.Custom(cp.norm1)):
        assert pz.verify(method, np.eye(4), Y, lams, SOFT[1], **RAW).ok
        assert not pz.verify(method, np.eye(4), Y, lams / (1 + 1e-4), SOFT[1], **RAW).ok


def test_a_gap_of_zero_passes_no_wrong_path(monkeypatch):
    monkeypatch.setattr(measures, "_against", lambda *_: measures.Grade(0.0))
    report = pz.verify(pz.Lasso(), np.eye(4), Y, SOFT[0], 2 * SOFT[1], **RAW)
    assert (report.ok, report.verdict) == (False, "near")


def test_a_long_flow_returns_to_read_the_clock(monkeypatch):
    # One unit must go from each of the first 5 nodes of a 2 by 5 grid to the node below it.
    along = sparse.kron(sparse.eye_array(2), np.diff(np.eye(5), axis=0))
    D = sparse.csr_array(sparse.vstack([along, sparse.kron([[1.0, -1.0]], sparse.eye_array(5))]))
    u, target, readings = np.zeros(13), np.repeat([0.9, -0.9], 5), []
    monkeypatch.setattr(flows, "_ARCS_BETWEEN_CHECKS", 0)
    monkeypatch.setattr(deadlines, "check", lambda: readings.append(None))
    flows.Graph.of(D).balance(u, np.zeros(13), target, np.full(10, 1e-12))
    assert len(readings) > 1
    assert D.T @ u == pytest.approx(target)
    assert np.abs(u).max() <= 1


@pytest.mark.parametrize(
    "search",
    [
        lambda: box.fit_in_box(np.eye(4), Y, (-np.ones(4), np.ones(4)), 0 * Y, 0.0),
        lambda: box.fit_in_box(np.ones((1, 4)), Y[:1], (-np.ones(4), np.ones(4)), 0 * Y, 0.0),
        lambda: next(box.nonnegative_fits(np.eye(1000), np.ones(1000))),
        lambda: flows.Graph.of(CHAIN.structure(4).D).balance(np.zeros(3), np.zeros(3), Y, abs(Y)),
    ],
    ids=["active set", "Newton", "large projection", "flow"],
)
def test_a_search_stops_at_the_time_limit(search):
    with deadlines.within(0.0), pytest.raises(deadlines.OutOfTime):
        search()
