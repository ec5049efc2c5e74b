"""Each engine and shortcut for single programs and traces is made slightly wrong in turn.

The result must still be the right one, which is worked out by hand here, or else a SolveError.
"""

import contextlib

import cvxpy as cp
import numpy as np
import pytest

import penalized as pz
from penalized.check.cone import kkt_residual
from penalized.check.parametric import ParametricCheck
from penalized.cone import PrimalDual, scaling
from penalized.programs import conflicts, details
from penalized.solving.conic import SOLVERS, active_set, engines, newton, rays
from penalized.solving.paths import parametric
from penalized_solvers.simplex.parametric import Effort, NoOptimum, Tracer

NUDGE = 1e-5


def nudged(values):
    return values + NUDGE * (1 + np.arange(np.shape(values)[-1]))


def spoiled(result):
    """The same kind of result, with every array in it slightly wrong."""
    if isinstance(result, np.ndarray):
        return nudged(result)
    if isinstance(result, tuple):
        parts = map(spoiled, result)
        return type(result)(*parts) if hasattr(result, "_fields") else tuple(parts)
    return result


def broken(*_, **__):
    raise ZeroDivisionError("a bug")


def spoil(monkeypatch, owner, name):
    """Make a function's results slightly wrong. The list that is returned counts its calls."""
    right, calls = getattr(owner, name), []
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(1) or spoiled(right(*a, **k)))
    return calls


def solves_lp(solver=None):
    x = cp.Variable(2, nonneg=True)
    hours = np.array([[1, 0], [0, 2], [3, 2]]) @ x <= [4, 12, 18]
    answer = pz.solve_problem(cp.Problem(cp.Maximize([3, 5] @ x), [hours]), solver)
    assert answer.value(x) == pytest.approx([2, 6], rel=1e-7)
    assert answer.dual(hours) == pytest.approx([0, 1.5, 1], abs=1e-7)
    return answer


def solves_qp():
    x = cp.Variable(4, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [0.9, 0.6, 0.1, -1])), [cp.sum(x) == 1])
    assert pz.solve_problem(problem).value(x) == pytest.approx([0.65, 0.35, 0, 0], abs=1e-7)
    assert not pz.verify_problem(problem, {x: [0.66, 0.34, 0, 0]}).ok


def solves_cone_program():
    x = cp.Variable(2)
    answer = pz.solve_problem(cp.Problem(cp.Maximize([3, 4] @ x), [cp.norm2(x) <= 1]))
    assert answer.value(x) == pytest.approx([0.6, 0.8], abs=1e-7)


def proves_infeasible():
    x = cp.Variable(2)
    total, floors = x[0] + 2 * x[1] <= 1, x >= 1
    answer = pz.solve_problem(cp.Problem(cp.Minimize(x[0]), [total, floors]))
    assert answer.status == "infeasible"
    assert answer.ray(floors) / answer.ray(total) == pytest.approx([1, 2], rel=1e-7)


def proves_unbounded():
    x = cp.Variable(2, nonneg=True)
    answer = pz.solve_problem(cp.Problem(cp.Maximize(x[0]), [x[0] == 2 * x[1]]))
    assert answer.status == "unbounded"
    assert answer.ray(x) == pytest.approx([1, 0.5], rel=1e-7)


@pytest.mark.parametrize(
    ("owner", "name", "with_pivoting"),
    [
        (engines, "run_solver", True),
        (engines, "run_solver", False),
        (active_set, "_cleaned", True),
        (engines, "crossover", True),
        (engines, "polish", False),
        (engines, "_with_exact_zeros", False),
        (engines, "find_ray", True),
        (newton, "semismooth_newton", False),
        (rays, "phase_one", True),
        (rays, "_descent_ray", True),
        (rays, "with_tiny_entries_zeroed", True),
        (scaling, "_solve_normal_equations", True),
    ],
)
def test_a_slightly_wrong_step_gives_no_wrong_status(owner, name, with_pivoting, monkeypatch):
    calls = spoil(monkeypatch, owner, name)
    if owner is not active_set:  # Otherwise the costlier steps would never be reached.
        monkeypatch.setattr(engines, "active_set_solutions", lambda *_: ())
    if not with_pivoting:
        monkeypatch.setattr(engines, "can_pivot", lambda *_: False)
    for case in (solves_lp, solves_qp, solves_cone_program, proves_infeasible, proves_unbounded):
        with contextlib.suppress(pz.SolveError):
            case()
    assert calls


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solver_whose_answer_is_not_polished_is_rejected(solver, monkeypatch):
    spoil(monkeypatch, engines, "run_solver")
    monkeypatch.setattr(engines, "can_pivot", lambda *_: False)
    monkeypatch.setattr(engines, "polish", lambda program, start, **_: start)
    monkeypatch.setattr(engines, "active_set_solutions", lambda *_: ())
    with pytest.raises(pz.SolveError) as caught:
        solves_lp(solver)
    first = caught.value.attempts[0]
    assert (first.engine, first.outcome) == (solver, "rejected")


@pytest.mark.parametrize(
    "fault", [broken, lambda *_: "infeasible", lambda *_: "unbounded", lambda *_: None]
)
def test_when_every_solver_fails_our_own_pivoting_answers(fault, monkeypatch):
    monkeypatch.setattr(engines, "run_solver", fault)
    answer = solves_lp()
    assert answer.attempts[-1].outcome == "certified"
    if fault is broken:
        assert [(one.engine, one.outcome) for one in answer.attempts[:2]] == [
            ("HIGHS", "failed"),
            ("CLARABEL", "failed"),
        ]
        assert answer.solver == "pivoting"


def test_clipping_a_huge_limit_does_not_change_the_answer():
    x = cp.Variable(3, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x <= [1, 2, 1e9]])
    assert pz.solve_problem(problem, "CLARABEL").value(x).tolist() == [1, 2, 1e9]


def test_any_scaling_gives_the_same_answer(monkeypatch):
    random = np.random.default_rng(0)
    monkeypatch.setattr(scaling, "_MAX_NORM_PASSES", 0)
    monkeypatch.setattr(
        scaling, "_solve_normal_equations", lambda *given: random.uniform(-6, 6, len(given[-1]))
    )
    for case in (solves_lp, solves_qp, proves_infeasible, proves_unbounded):
        case()


@pytest.mark.parametrize("fault", ["wrong", "fails"])
def test_a_conflict_that_cannot_be_narrowed_is_still_a_conflict(fault, monkeypatch):
    def fails(*_):
        raise pz.SolveError("no answer")

    monkeypatch.setattr(conflicts, "_is_irreducible_by_rank", lambda *_: False)
    if fault == "wrong":
        spoil(monkeypatch, conflicts, "phase_one")
    else:
        monkeypatch.setattr(conflicts, "phase_one", fails)
    proves_infeasible()


def clipped_trace(stop=4.0):
    """x = (min(t, 1), min(t, 2)), until t - 2 <= x[0] makes it infeasible beyond 3."""
    x, t = cp.Variable(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - t)), [x <= [1, 2], x[0] >= t - 2])
    path = pz.trace(problem, t, 0, stop)
    assert path.status == ("infeasible" if stop > 3 else "complete")
    assert path.knots[[0, -1]] == pytest.approx([0, min(stop, 3)], rel=1e-9)
    for at in (0, 0.5, 1.5, 2.25, 2.5):
        assert path.value(x, at) == pytest.approx(np.minimum(at, [1, 2]), abs=1e-9)
    return path


def wrong_values(batches):
    return (batch._replace(x=nudged(batch.x)) for batch in batches)


def wrong_places(batches):
    return (batch._replace(t=batch.t * (1 + NUDGE)) for batch in batches)


def without_vertices_at(t, batches):
    for batch in batches:
        if (kept := ~np.isclose(batch.t, t)).any():
            yield type(batch)(*(part[kept] for part in batch))


def without_knot(batches):
    return without_vertices_at(1, batches)


def without_start(batches):
    return without_vertices_at(0, batches)


def ended_early(batches):
    yield next(batches)


def wrong_ray(batches):
    try:
        yield from batches
    except NoOptimum as end:
        raise NoOptimum(
            end.status, end.t, end.ray._replace(z=nudged(end.ray.z)), end.sense
        ) from end


def early_ray(batches):
    """The true ray, but the path stops short of the place where it holds."""
    first = next(batches)
    yield first
    list(batches)


FAULTS = [wrong_values, wrong_places, without_knot, without_start, ended_early, wrong_ray]


@pytest.mark.parametrize("fault", [*FAULTS, early_ray, broken])
@pytest.mark.parametrize("spoiled_efforts", [1, 2, 3])
def test_a_wrong_trace_is_a_failed_attempt(fault, spoiled_efforts, monkeypatch):
    class Faulty(Tracer):
        def __init__(self, *arguments, effort):
            super().__init__(*arguments, effort=effort)
            self.is_faulty = effort in list(Effort)[:spoiled_efforts]

        def batches(self, stop):
            return (fault if self.is_faulty else iter)(super().batches(stop))

    monkeypatch.setattr(parametric, "Tracer", Faulty)
    if spoiled_efforts == 3:
        with pytest.raises(pz.SolveError) as caught:
            clipped_trace()
        assert [one.outcome for one in caught.value.attempts] == ["failed"] * 3
    else:
        outcomes = [one.outcome for one in clipped_trace().attempts]
        assert outcomes == ["failed"] * spoiled_efforts + ["certified"]


@pytest.mark.parametrize("dropped", [0, 1, -1])
def test_a_true_knot_is_not_dropped_from_a_trace(dropped, monkeypatch):
    def too_few(*arguments, right=details.true_knots):
        kept = right(*arguments)
        kept[np.flatnonzero(kept)[dropped]] = False
        return kept

    monkeypatch.setattr(details, "true_knots", too_few)
    assert {0, 1, 2, 2.5} <= set(clipped_trace(2.5).knots.round(9))


@pytest.mark.parametrize("size", [5, 70])  # The larger has a dense block, which goes to BLAS.
def test_a_path_and_a_point_are_held_to_the_same_residuals(size, monkeypatch):
    random, x, t = np.random.default_rng(0), cp.Variable(size), cp.Parameter()
    A, c = random.normal(size=(size, size)), random.normal(size=size)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + (c + t) @ x), [A @ x <= 1 - t * c])
    line = pz.trace(problem, t, 0, 0)._details.program
    (origin, dc, db), at = line, np.array([0.5])
    point = PrimalDual(*(random.uniform(size=(len(v), 1)) for v in (dc, db, db)))
    point.s[: origin.cones.zero] = 0
    pairs = (origin.c[:, None], dc[:, None] * at), (origin.b[:, None], db[:, None] * at)
    sums = tuple(u + v for u, v in pairs), tuple(abs(u) + abs(v) for u, v in pairs)
    found = []
    monkeypatch.setattr(ParametricCheck, "_require", lambda _, sizes, t: found.append(sizes))
    ParametricCheck(line).check([at, *(part.T for part in point)])
    assert found[0] == pytest.approx(kkt_residual(origin, point, *sums), rel=1e-12)
