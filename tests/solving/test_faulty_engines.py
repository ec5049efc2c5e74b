"""A mutation test: each engine and each shortcut goes wrong in turn, and no wrong result gets out.

Expected values are closed forms for an orthonormal design, or come from plain cvxpy. Every row of
every table in `plan` is tested, so a new engine fails here until `CASES` has a problem for it.
"""

import dataclasses
import pkgutil
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from oracles import RAW, assert_close, gaussian, minimum
from scipy import linalg, sparse

import penalized as pz
from penalized.cone import Certificate
from penalized.errors import NoSolution
from penalized.solving import plan
from penalized.solving.conic import CONE_ENGINES
from penalized.solving.paths import ScaledPath
from penalized.solving.paths.flash import FlashSteps
from penalized.solving.paths.grid import Run
from penalized.solving.paths.problem import PathCandidate
from penalized.solving.paths.series import FusedPath
from penalized.solving.paths.subsets import SubsetPath
from penalized.solving.points.candidates import PointCandidate
from penalized.solving.points.cone_solvers import on_cone_program
from penalized.solving.run import Engine, always
from penalized_problems.core import L1
from penalized_solvers.homotopy.lars.batch import StackedPaths

LAM = 1.5
#: A slightly wrong answer is too large by this factor, which is 20 times the tolerance below.
SLIGHTLY, TOLERANCE = 1.001, 5e-5
X, y = gaussian(24, 4, signals=3)
#: An orthonormal design, and a response whose correlations with it are Z.
Q, Z = np.linalg.qr(X)[0], np.array([8.0, -5.0, 3.0, -1.0])
SERIES = np.array([1.0, 2.0, 9.0, 7.0, 12.0, 3.0])
#: Enough values for column generation.
LONG = np.append(Z, np.cos(np.arange(300)))
LONGER = np.append(Z, np.cos(np.arange(400 - len(Z))))
#: An orthonormal design with no zeros, and with enough columns for the batched engines.
FULL = linalg.hadamard(256) / 16
CLASSES = np.digitize(y + 2 * np.cos(np.arange(24)), [-1, 1])


def soft(z, lam=LAM):
    return np.sign(z) * (np.abs(z) - lam).clip(0)


def by_cvxpy(loss, penalty, p=4):
    return minimum(lambda b: loss(b) + LAM * penalty(b), p)[1]


def squares(b):
    return cp.sum_squares(y - X @ b) / 2


def logistic(b):
    return cp.sum(cp.logistic(X @ b)) - (y > 0) @ X @ b


def multinomial(b):
    eta = X @ cp.reshape(b, (4, 3), order="C")
    return cp.sum(cp.log_sum_exp(eta, axis=1)) - cp.sum(cp.multiply(np.eye(3)[CLASSES], eta))


def overlapping(b):
    return cp.norm2(b[:3]) + cp.norm2(b[1:])


def oscar(b):
    return cp.norm1(b) + cp.norm_inf(b)


def smoothed(penalty):
    return by_cvxpy(lambda b: cp.sum_squares(SERIES - b) / 2, penalty, len(SERIES))


def logistic_selector():
    """With one column, the Dantzig selector and the lasso have the same optimality conditions."""
    return by_cvxpy(lambda b: logistic(b[0] * np.eye(4)[0]), cp.norm1, 1)


def solved(method, X, y, **options):
    return lambda: pz.solve(method, X, y, LAM, **RAW, **options).coef.ravel()


def traced(method, X, y, **options):
    return lambda: pz.path(method, X, y, **RAW, **options).at(LAM).coef.ravel()


def on_grid(method, X, y, **options):
    return traced(method, X, y, grid=[3 * LAM, 2 * LAM, 1.5 * LAM, LAM], **options)


def visa_scores():
    """Return the l1 norms of VISA_L at s = 0, lam / 2 and lam, as `tune` sees them."""
    options = {"lams": [LAM], "s_fractions": [0, 0.5, 1], **RAW}
    best = pz.tune(pz.VisaL(), Q, Q @ Z, by=lambda coefs, _: np.abs(coefs).sum(axis=1), **options)
    return best.table["score"].to_numpy()


class Case(NamedTuple):
    """A call that reaches an engine, and the function that gives its right result."""

    call: Callable
    right: Callable


def orthonormal(run, method, right=None):
    return Case(run(method, Q, Q @ Z), lambda: soft(Z) if right is None else right)


@cache
def lasso():
    return by_cvxpy(squares, cp.norm1)


OWN = Case(solved(pz.Custom(overlapping), X, y), cache(partial(by_cvxpy, squares, overlapping)))
LASSO_POINT = Case(solved(pz.Lasso(), X, y), lasso)
WIDE = Case(solved(pz.Lasso(), np.eye(len(LONG)), LONG), lambda: soft(LONG))
#: With gamma = 3, MCP leaves values above 3 lam alone, and stretches the soft threshold below.
FIRM = np.where(np.abs(Z) > 3 * LAM, Z, 1.5 * soft(Z))
HARD = np.where(Z**2 / 2 > LAM, Z, 0.0)
OSCAR = pz.Custom(oscar)
LOW_RANK = pz.Custom(lambda b: cp.normNuc(cp.reshape(b, (2, 2), order="C")))
SEEN = np.array([1, 1, 1, 1, 1, 0])


def thresholded_singular_values():
    U, values, V = np.linalg.svd(Z.reshape(2, 2))
    return (U * soft(values) @ V).ravel()


#: For each table, the problem of each engine, by its name without any remark in brackets.
CASES = {
    "POINT": {
        "LLA": orthonormal(solved, pz.Mcp(3.0), FIRM),
        "column generation": WIDE,
        "column generation (matrix)": Case(
            solved(pz.Lasso(), np.eye(len(LONG) // 2), LONG.reshape(-1, 2)), lambda: soft(LONG)
        ),
        "IRLS (classes)": Case(
            solved(pz.Ridge(), X, CLASSES, family="multinomial"),
            partial(by_cvxpy, multinomial, lambda b: cp.sum_squares(b) / 2, 12),
        ),
        "Douglas-Rachford splitting": Case(solved(LOW_RANK, Q, Q @ Z), thresholded_singular_values),
        "interior point": OWN,
        "IRLS": Case(
            solved(pz.Lasso(), X, y > 0, family="binomial"), partial(by_cvxpy, logistic, cp.norm1)
        ),
        "warm start": Case(on_grid(pz.Custom(overlapping), X, y), OWN.right),
        **dict.fromkeys(["HIGHS", "OSQP", "pivoting", "method of multipliers"], LASSO_POINT),
        **dict.fromkeys(["CLARABEL", "ECOS", "SCS", "phase I"], OWN),
    },
    "CHUNKED_GRID": {
        "Newton's method over chunks": Case(
            lambda: pz.solve(pz.Lasso(), da.from_array(X), y > 0, 0.1, family="binomial").coef,
            lambda: None,
        )
    },
    "GRID": {
        "descent (batched quasi-Newton)": Case(
            on_grid(pz.Lasso(), np.eye(400, 320), LONGER), lambda: soft(LONGER[:320])
        ),
        "descent (batched quasi-Newton, sparse X)": Case(
            on_grid(pz.Lasso(), sparse.csc_array(FULL), FULL @ np.resize(Z, len(FULL))),
            lambda: soft(np.resize(Z, len(FULL))),
        ),
        "descent (batched Gauss-Seidel)": Case(
            on_grid(pz.Lasso(), sparse.eye_array(4000), np.resize(Z, 4000)),
            lambda: soft(np.resize(Z, 4000)),
        ),
        "descent": Case(on_grid(pz.Lasso(), X, y), lasso),
        "semismooth Newton": Case(on_grid(OSCAR, X, y), partial(by_cvxpy, squares, oscar)),
        "DASSO": Case(on_grid(pz.Dantzig(), X[:, :1], y > 0, family="binomial"), logistic_selector),
        "Douglas-Rachford splitting": Case(
            on_grid(LOW_RANK, Q, Q @ Z), thresholded_singular_values
        ),
        "active set on a series": Case(
            on_grid(pz.TrendFilter(1), None, SERIES, sample_weight=SEEN),
            partial(
                by_cvxpy,
                lambda b: SEEN @ cp.square(SERIES - b) / 2,
                lambda b: cp.norm1(cp.diff(b, 2)),
                len(SERIES),
            ),
        ),
        "quantile simplex": Case(
            on_grid(pz.Lasso(), X, y, family=pz.Quantile(0.5)),
            partial(by_cvxpy, lambda b: cp.norm1(y - X @ b) / 2, cp.norm1),
        ),
        "point by point": Case(on_grid(pz.Custom(overlapping), X, y), OWN.right),
    },
    "EXACT_PATH": {
        "lasso homotopy": Case(traced(pz.Lasso(), X, y), lasso),
        "DASSO": orthonormal(traced, pz.Dantzig()),
        "homotopy over clusters": Case(traced(OSCAR, X, y), partial(by_cvxpy, squares, oscar)),
        "heap of merges": Case(traced(pz.FusedLasso(), None, SERIES), partial(smoothed, cp.tv)),
        "homotopy on a series or a graph (sparse fused)": Case(
            traced(pz.Custom(lambda b: cp.tv(b) + cp.norm1(b)), None, SERIES),
            partial(smoothed, lambda b: cp.tv(b) + cp.norm1(b)),
        ),
        "homotopy on a series or a graph (banded)": Case(
            traced(pz.TrendFilter(1), None, SERIES),
            partial(smoothed, lambda b: cp.norm1(cp.diff(b, 2))),
        ),
        "quantile simplex": Case(
            traced(pz.Lasso(), X, y, family=pz.Quantile(0.5)),
            partial(by_cvxpy, lambda b: cp.norm1(y - X @ b) / 2, cp.norm1),
        ),
        "least angle (stagewise)": orthonormal(traced, pz.ForwardStagewise()),
        "least angle": orthonormal(traced, pz.Lar()),
        "parametric pivoting": Case(traced(pz.Custom(cp.norm1), X, y), lasso),
    },
    "LEAST_ANGLE_POINT": dict.fromkeys(
        ["equations of the active set", "path"], orthonormal(solved, pz.Lar())
    ),
    "LEAST_ANGLE_BATCH": {
        "least angle": Case(visa_scores, lambda: 16 - 3 * LAM * np.array([1, 0.5, 0]))
    },
    "FLASH_PATH": {"stepwise updates": orthonormal(traced, pz.Flash(0.0))},
    "SUBSET_POINT": {"subset search": orthonormal(solved, pz.BestSubset(), HARD)},
    "SUBSET_PATH": {"subset search": orthonormal(traced, pz.BestSubset(), HARD)},
}
ROWS = [
    pytest.param(name, k, id=f"{name}-{engine.name}")
    for name, table in vars(plan).items()
    if isinstance(table, tuple) and isinstance(table[0], Engine) and table is not CONE_ENGINES
    for k, engine in enumerate(table)
]


def scaled(candidate, factor):
    """Return a candidate of any kind with its coefficients multiplied by `factor`."""
    match candidate:
        case PointCandidate():
            return candidate._replace(beta=factor * candidate.beta)
        case Certificate():
            point = candidate.point._replace(x=factor * candidate.point.x)
            return Certificate(candidate.status, point)
        case Run():
            return candidate._replace(
                rows=[row._replace(values=factor * row.values) for row in candidate.rows]
            )
        case PathCandidate(path=FusedPath() as path):
            return candidate._replace(path=path._with(times=factor * path.times))
        case PathCandidate(path=path):
            return candidate._replace(path=path._with(betas=factor * path.betas))
        case FlashSteps():
            knots = [k._replace(point=(factor * k.point[0], k.point[1])) for k in candidate.knots]
            return candidate._replace(knots=knots)
        case SubsetPath():
            return candidate._replace(betas=factor * candidate.betas)
        case StackedPaths():
            return candidate._replace(coefs=factor * candidate.coefs)
    pytest.fail(f"this test cannot yet spoil a {type(candidate).__name__}")


def with_fault(engine, fault, log):
    """Return the engine with a fault: an exception to raise, or a factor for its coefficients."""

    def propose(problem):
        if isinstance(fault, Exception):
            log.append(fault)
            raise fault
        if engine.name == "phase I":  # It proposes only rays, and these problems have none.
            log.append(fault)
            m, n = problem.program.A.shape
            yield Certificate("infeasible", ray=np.full(m, fault))
            yield Certificate("unbounded", ray=np.full(n, fault))
            return
        for candidate in engine.propose(problem):
            spoilt = scaled(candidate, fault)
            log.append(fault)
            yield spoilt

    return dataclasses.replace(engine, propose=propose)


def faulty_row(name, k, fault, log):
    """Return row k of a table with a fault. A cone engine's fault is in its own solution."""
    table = getattr(plan, name)
    first_cone_row = len(table) - len(CONE_ENGINES)
    if name != "POINT" or k < first_cone_row:
        return with_fault(table[k], fault, log)
    engine = CONE_ENGINES[k - first_cone_row]
    if engine.name != "warm start":  # Some of these engines are otherwise kept for other callers.
        engine = dataclasses.replace(engine, applies=always)
    return on_cone_program(with_fault(engine, fault, log))


#: No other engine solves the problems of these, so a fault in one ends in an error.
IRREPLACEABLE = {
    "POINT": ["LLA", "IRLS (classes)", "IRLS"],
    "GRID": ["point by point"],
    "CHUNKED_GRID": ["Newton's method over chunks"],
    "EXACT_PATH": ["least angle (stagewise)"],
    "FLASH_PATH": ["stepwise updates"],
    "SUBSET_POINT": ["subset search"],
    "SUBSET_PATH": ["subset search"],
}


@pytest.mark.parametrize(("name", "k"), ROWS)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_faulty_engine_gives_way_to_the_next(name, k, monkeypatch):
    table, cases = getattr(plan, name), CASES[name]
    engine = table[k].name
    case = cases.get(engine) or cases[engine.partition(" (")[0]]
    right, others = case.right(), (*table[:k], *table[k + 1 :])
    if name == "GRID":  # A small grid would otherwise be read off the exact path.
        monkeypatch.setattr(plan, "EXACT_PATH", ())
    if engine == "warm start":  # It starts from the last answer of an outside solver.
        others = tuple(other for other in others if other.name != "interior point")
    for fault in (SLIGHTLY, np.nan, ZeroDivisionError("a bug"), NoSolution("a false claim")):
        log = []
        with monkeypatch.context() as patch:
            patch.setattr(plan, name, (faulty_row(name, k, fault, log), *others))
            if engine in IRREPLACEABLE.get(name, ()):
                with pytest.raises(pz.SolveError, match=engine.partition(" (")[0]) as caught:
                    case.call()
                assert engine in [attempt.engine for attempt in caught.value.attempts]
            else:
                assert_close(case.call(), right, TOLERANCE)
        assert log, f"the faulty engine never ran with {fault!r}"


def test_a_path_that_starts_at_an_upper_limit_does_not_stand_for_all_larger_lams(monkeypatch):
    # The solution is 1 up to lam = 9, and falls to 0 at lam = 10. This engine misses the fall.
    late = ScaledPath(np.array([2.0, 0.0]), sparse.csr_array(np.ones((2, 1))), np.zeros(2))
    engine = Engine("late", always, lambda _: [PathCandidate(late)])
    monkeypatch.setattr(plan, "EXACT_PATH", (engine, *plan.EXACT_PATH))
    path = pz.path(pz.Lasso(upper=1.0), [[1.0]], [10.0], **RAW)
    assert path.attempts[0].outcome == "rejected"
    assert path.at(9.5).coef == pytest.approx([0.5])


def times(result, factor):
    return factor * result


def first_times(result, factor):
    return factor * result[0], result[1]


#: Each shortcut: where it is called from, a problem that takes it, and how to spoil its result.
SHORTCUTS = {
    "recogniser": (
        "penalized.solving.preparation.forms.recognised",
        CASES["EXACT_PATH"]["parametric pivoting"],
        lambda form, factor: L1(factor * form.weights),
    ),
    "compression of the rows": (
        "penalized.data.squares.Squares._factorise",
        OWN,
        lambda squares, factor: dataclasses.replace(squares, y=factor * squares.y),
    ),
    "first working set": ("penalized.solving.drivers.guess", WIDE, times),
    "pricing of columns": ("penalized.solving.points.column_generation.dual_ratios", WIDE, times),
    "rounding to zeros and ties": ("penalized.solving.points.compiled.equalise", OWN, times),
    "secant predictor": (
        "penalized.solving.paths.steppers.predicted",
        CASES["GRID"]["semismooth Newton"],
        first_times,
    ),
    "warm start of a concave penalty": (
        "penalized.solving.paths.steppers.ConcaveStepper.__call__",
        CASES["POINT"]["LLA"],
        first_times,
    ),
    "removal of redundant knots": (
        "penalized.solving.paths.scaled_path.true_knots",
        CASES["EXACT_PATH"]["lasso homotopy"],
        # A mask cannot be scaled, so it loses a true knot, or all of them.
        lambda kept, factor: kept & (np.arange(len(kept)) != 2) & np.isfinite(factor),
    ),
}


def raise_a_bug(*_):
    raise ZeroDivisionError("a bug")


@pytest.mark.parametrize(
    "name", ["recogniser", "compression of the rows", "removal of redundant knots"]
)
def test_an_exception_in_an_optional_shortcut_costs_only_the_shortcut(name, monkeypatch):
    target, case, _ = SHORTCUTS[name]
    monkeypatch.setattr(target, raise_a_bug)
    assert_close(case.call(), case.right(), TOLERANCE)


def test_a_trace_survives_an_exception_in_the_removal_of_knots(monkeypatch):
    monkeypatch.setattr("penalized.programs.details.true_knots", raise_a_bug)
    x, t = cp.Variable(), cp.Parameter()
    path = pz.trace(cp.Problem(cp.Minimize((x - t) ** 2), [x <= 2]), t, 0, 5)
    assert [float(path.value(x, at)) for at in (1, 4)] == pytest.approx([1, 2])


@pytest.mark.parametrize("fault", [SLIGHTLY, np.nan, ZeroDivisionError("a bug")], ids=repr)
@pytest.mark.parametrize("name", SHORTCUTS)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_faulty_shortcut_gives_the_right_result_or_an_error(name, fault, monkeypatch):
    target, case, spoil = SHORTCUTS[name]
    original, log = pkgutil.resolve_name(target), []

    def faulty(*arguments):
        log.append(fault)
        if isinstance(fault, Exception):
            raise fault
        return spoil(original(*arguments), fault)

    monkeypatch.setattr(target, faulty)
    if name == "secant predictor":
        monkeypatch.setattr(plan, "EXACT_PATH", ())
    # An engine that is started from NaN may go on until its budget is spent.
    monkeypatch.setattr("penalized.solving.run._BASE_SECONDS", 0.1)
    with suppress(pz.SolveError):
        assert_close(case.call(), case.right(), TOLERANCE)
    assert log
