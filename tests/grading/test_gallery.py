"""Bugs that authors make in homotopy and coordinate-descent code. Each report names its cause.

Both solvers are right unless a bug is switched on, and no report may name another bug's cause.
"""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from sklearn.datasets import load_diabetes
from sklearn.linear_model import lars_path

import penalized as pz

X, y = load_diabetes(return_X_y=True)
y = y - y.mean()
RAW = {"intercept": False, "standardize": False}


def homotopy(X, y, bug=None):
    """The lasso's knots and coefficients, by Osborne, Presnell and Turlach's homotopy."""
    p = X.shape[1]
    lam, beta, active, dropped = np.abs(X.T @ y).max(), np.zeros(p), [], set()
    knots, coefs = [lam], [beta]
    entering = np.flatnonzero(np.abs(X.T @ y) >= lam * (1 - 1e-9))
    while lam > 0:
        active += list(entering[: 1 if bug == "one event at a tie" else None])
        c, direction = X.T @ (y - X @ beta), np.zeros(p)
        direction[active] = np.linalg.solve(X[:, active].T @ X[:, active], np.sign(c[active]))
        a = X.T @ X @ direction
        with np.errstate(all="ignore"):
            steps = np.array([(lam - c) / (1 - a), (lam + c) / (1 + a), -beta / direction])
        steps[:2, active] = steps[~(steps > 1e-9 * lam)] = np.inf
        if bug == "no drop step":
            steps[2] = np.inf
        if bug == "only positive correlations":
            steps[1] = np.inf
        if bug == "no return after a drop":
            steps[:2, list(dropped)] = np.inf
        if bug == "a loop skips the last column":
            steps[:, -1] = np.inf
        step = min(steps.min(), lam)
        is_due = steps <= step * (1 + 1e-9)
        lam, beta = lam - step, (beta + step * direction) * ~is_due[2]
        entering, active = (
            np.flatnonzero(is_due[:2].any(axis=0)),
            [j for j in active if not is_due[2, j]],
        )
        dropped |= set(np.flatnonzero(is_due[2]))
        knots.append(lam)
        coefs.append(beta)
    if bug == "each knot is stored a step late":
        return knots[1:], np.array(coefs[:-1])
    return knots, np.array(coefs)


def coordinate_descent(X, y, lams, bug=None):
    """The lasso with an intercept on a grid, with warm starts."""
    beta, intercept, squares, coefs, intercepts = (
        np.zeros(X.shape[1]),
        y.mean(),
        (X**2).sum(0),
        [],
        [],
    )
    for lam in lams:
        columns = range(X.shape[1])
        if bug == "screening with no recheck":
            columns = np.flatnonzero(
                (np.abs(X.T @ (y - X @ beta - intercept)) >= lam) | (beta != 0)
            )
        for _ in range(3 if bug == "too few sweeps" else 2000):
            before = beta.copy()
            for j in columns:
                z = X[:, j] @ (y - X @ beta - intercept) + squares[j] * beta[j]
                threshold = lam * squares[j] if bug == "the threshold after the division" else lam
                shrunk = z * (abs(z) > lam) if bug == "a hard threshold" else soft(z, threshold)
                beta[j] = shrunk / squares[j]
            total = (y - X @ beta).sum()
            if bug != "an intercept that is set once":
                intercept = soft(total, lam * (bug == "a penalised intercept")) / len(y)
            if np.abs(beta - before).max() < 1e-12:
                break
        coefs.append(beta if bug == "no copy of the warm start" else beta.copy())
        intercepts.append(intercept)
    return np.array(coefs), None if bug == "no copy of the warm start" else intercepts


def soft(z, threshold):
    return np.sign(z) * max(abs(z) - threshold, 0)


CAUSES = {
    "no drop step": "the drop step is missing",
    "one event at a tie": "take every event of a tie",
    "no return after a drop": "must be able to enter again",
    "only positive correlations": "when its correlation reaches -lam",
    "a loop skips the last column": "'x9' never enters",
    "each knot is stored a step late": "shifted by one knot",
    "screening with no recheck": "Test the optimality conditions of every variable",
    "a penalised intercept": "Leave the intercept out of the penalty",
    "an intercept that is set once": "as when it is set once",
    "the threshold after the division": "thresholds after it divides",
    "a hard threshold": "a hard threshold in place of a soft one",
    "no copy of the warm start": "stored without a copy",
    "too few sweeps": "tighten its tolerance",
}


def traced(bug):
    Z, v = (np.eye(4), np.array([5.0, 3, -3, 1])) if bug == "one event at a tie" else (X, y)
    assert pz.verify(pz.Lasso(), Z, v, *homotopy(Z, v), **RAW).ok
    return pz.verify(pz.Lasso(), Z, v, *homotopy(Z, v, bug), **RAW)


def descended(bug):
    random = np.random.default_rng(4)
    Z = (random.standard_normal((30, 5)) + 0.5 * random.standard_normal((30, 1)) + 0.3) / 4
    Z *= [1, 1.5, 1, 2, 0.8]
    v = Z @ [8, -4, 3, 0, 2] + 3 + random.standard_normal(30) / 2
    lams = np.geomspace(10, 0.05, 8)
    rows = coordinate_descent(Z, v, lams, bug)
    return pz.verify(pz.Lasso(), Z, v, lams, *rows, between=False, standardize=False)


def test_coordinate_descent_without_a_bug_passes():
    assert descended(None).ok


@pytest.mark.parametrize("bug", CAUSES)
def test_the_report_names_the_cause_and_no_other(bug):
    text = repr((traced if list(CAUSES).index(bug) < 6 else descended)(bug))
    assert [cause for cause in CAUSES.values() if cause in text] == [CAUSES[bug]], text


def test_a_missing_drop_step_is_named_although_the_path_is_near():
    alphas, _, coefs = lars_path(X, y, method="lasso")
    knot = np.flatnonzero((np.abs(coefs[6, 1:]) < 1e-9) & (np.abs(coefs[6, :-1]) > 1e-9))[0] + 1
    report = traced("no drop step")
    event = report.first_missed
    assert (report.verdict, event.kind, event.index) == ("near", "leave", 6)
    assert event.at == pytest.approx(len(y) * alphas[knot])
    for shown in (repr(report), report._repr_html_(), repr(pickle.loads(pickle.dumps(report)))):
        assert "x6 should leave at lam = 2.18" in shown


def test_the_event_is_on_the_paths_own_scale_and_survives_rounding():
    alphas, _, coefs = lars_path(X, y, method="lar")
    rounded = alphas.round(5), coefs.T.round(2)
    event = pz.verify(pz.Lasso(), X, y, *rounded, convention="sklearn", **RAW).first_missed
    assert (event.kind, event.index, event.at) == ("leave", 6, pytest.approx(2.18 / len(y), 0.01))


def test_the_plot_shows_both_paths_at_the_event():
    report = traced("no drop step")
    gaps = report.plot()
    panel = next(ax for ax in gaps.figure.axes if ax is not gaps)
    pyplot.close(gaps.figure)
    lines = {line.get_label(): line.get_ydata() for line in panel.lines}
    assert (lines["x6, true"] == 0).sum() == 2 < len(lines["x6, yours"])
    assert np.abs(lines["x6, true"] - lines["x6, yours"]).max() > 1
    assert len(report.plot(Figure().subplots()).figure.axes) == 2


def test_no_event_is_missed_by_a_right_path_a_rounded_one_or_a_grid():
    knots, coefs = homotopy(X, y)
    assert pz.verify(pz.Lasso(), X, y, knots, coefs, **RAW).first_missed is None
    assert (
        pz.verify(pz.Lasso(), X, y, knots, coefs * 1.1, between=False, **RAW).first_missed is None
    )
    for part in (slice(None), slice(3, 8)):
        rounded = np.round(knots, 2)[part], coefs.round(2)[part]
        assert pz.verify(pz.Lasso(), X, y, *rounded, **RAW).first_missed is None


@pytest.mark.parametrize("twin", [3, 10])
def test_either_of_two_equal_columns_may_enter(twin, without_hints):
    knots, coefs = homotopy(X, y, "no drop step")
    wide = np.column_stack([coefs, np.zeros(len(coefs))]).round(3)
    wide[:, [3, twin]] = wide[:, [twin, 3]]
    assert pz.verify(pz.Lasso(), np.c_[X, X[:, 3]], y, knots, wide, **RAW).first_missed.index == 6


@pytest.mark.parametrize(
    ("method", "options"),
    [(pz.Lasso(), {}), (pz.Dantzig(), {}), (pz.FusedLasso(), {}), (pz.VisaD(), {"lam": 300})],
)
def test_a_knot_that_is_left_out_is_the_first_missed(method, options, without_hints):
    path = pz.path(method, X, y, **options)
    rows = (np.delete(part, 1, axis=0) for part in (path.knots, path.coefs))
    report = pz.verify(method, X, y, *rows, **options)
    assert report.first_missed.at == pytest.approx(path.knots[1])


def test_a_path_that_is_wrong_only_just_above_zero_is_not_near():
    """Least angle regression ends at an exact fit of wide data, which is optimal at lam = 0."""
    random = np.random.default_rng(19)
    X = random.normal(size=(10, 14)) + 1.5 * random.normal(size=(10, 1))
    X = (X - X.mean(axis=0)) / np.linalg.norm(X - X.mean(axis=0), axis=0)
    y = 3 * X @ random.normal(size=14) + random.normal(size=10)
    y -= y.mean()
    alphas, _, true = lars_path(X, y, method="lasso")
    # The tenth knot is the first drop. Without it, the last segment goes straight on to lam = 0.
    knots, coefs = 10 * alphas[:10], true.T[:10].copy()
    coefs[9] += (coefs[9] - coefs[8]) * knots[9] / (knots[8] - knots[9])
    knots[9] = 0.0
    for layout in (X, np.asfortranarray(X)):
        report = pz.verify(pz.Lasso(), layout, y, knots, coefs)
        assert (report.verdict, report.first_missed.kind) == ("wrong", "leave")
        assert report.objective_gap > 0.04
