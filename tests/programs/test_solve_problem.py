"""`solve_problem` and `verify_problem`, against textbook answers and cvxpy's own."""

import dataclasses
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import penalized as pz
from penalized.cone import Certificate
from penalized.programs import conflicts, solve_problem, verify_problem
from penalized.programs.reuse import single_statement
from penalized.solving.conic import ConeRequest, engines

SOLVERS = ["HIGHS", "CLARABEL", "OSQP", "SCS", "ECOS"]
INF = np.inf


def workshop():
    """Hillier and Lieberman's Wyndor Glass problem."""
    x = cp.Variable(2, "x", nonneg=True)
    x.names = ["doors", "windows"]
    plants = (np.array([[1, 0], [0, 2], [3, 2]]) @ x <= [4, 12, 18]).set_label("plant")
    return cp.Problem(cp.Maximize([3, 5] @ x), [plants]), x, plants


def is_feasible(constraints):
    problem = cp.Problem(cp.Minimize(0), constraints)
    problem.solve(cp.HIGHS)
    return problem.status == "optimal"


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_ends_at_the_exact_vertex(solver):
    problem, x, plants = workshop()
    with warnings.catch_warnings(action="error"):
        answer = solve_problem(problem, solver.lower())
    assert (answer.status, answer.solver, answer.certificate.ok) == ("optimal", solver, True)
    assert answer.objective == pytest.approx(36, rel=1e-15)
    assert answer.value(x) == pytest.approx([2, 6], rel=1e-15)
    assert answer.dual(plants) == pytest.approx([0, 1.5, 1], rel=1e-15, abs=0)
    assert (x.value, plants.dual_value, problem.status) == (None, None, None)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_projects_on_the_simplex_exactly(solver):
    x = cp.Variable(4)
    total = cp.sum(x) == 1
    goal = cp.Minimize(cp.sum_squares(x - [0.9, 0.6, 0.1, -1]) / 2)
    answer = solve_problem(cp.Problem(goal, [total, x >= 0]), solver)
    assert answer.value(x) == pytest.approx([0.65, 0.35, 0, 0], rel=1e-14, abs=0)
    assert answer.dual(total) == pytest.approx(0.25)
    assert answer.reduced_cost(x) == pytest.approx([0, 0, 0.15, 1.25])
    assert answer.solver == solver


def test_the_textbooks_ranges_and_tables():
    problem, x, plants = workshop()
    answer = solve_problem(problem)
    ranges = answer.ranges()
    assert list(ranges.index) == ["doors", "windows", "plant[0]", "plant[1]", "plant[2]"]
    assert list(ranges.kind) == ["cost"] * 2 + ["limit"] * 3
    expected = [[3, 0, 7.5, 2], [5, 2, INF, 6], [4, 2, INF, 0], [12, 6, 18, 1.5], [18, 12, 24, 1]]
    assert ranges[["value", "lower", "upper", "slope"]].values == pytest.approx(np.array(expected))
    assert answer.ranges("windows", plants).equals(ranges.iloc[1:])
    assert list(answer.constraints.slack) == [2, 0, 0]
    assert answer.variables.value.to_dict() == {"doors": 2, "windows": 6}
    assert (answer.value("doors"), answer.dual("plant[1]"), answer.value(2 * x[0])) == (2, 1.5, 4)
    assert answer.unique
    assert answer.conflict == []


def test_ranges_at_a_degenerate_vertex_do_not_depend_on_the_basis():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x <= 1, cp.sum(x) <= 2])
    costs = solve_problem(problem).ranges(x)
    assert (list(costs.lower), list(costs.upper)) == ([0, 0], [INF, INF])


def test_ranges_of_a_quadratic_program():
    x = cp.Variable(name="x")
    problem = cp.Problem(cp.Minimize(x**2 / 2 - 3 * x), [x <= 2, x >= -1])
    table = solve_problem(problem).ranges()[["value", "lower", "upper", "slope"]]
    expected = [[-3, -INF, -2, 2], [2, -1, 3, -1], [-1, -INF, 2, 0]]
    assert table.values == pytest.approx(np.array(expected))


@pytest.mark.filterwarnings("ignore:\\s*Explicitly invoking")
@pytest.mark.parametrize("sense", [1, -1])
def test_duals_have_cvxpys_signs_and_shapes(sense):
    random = np.random.default_rng(0)
    x, M = cp.Variable(8), cp.Variable((2, 3))
    loss = cp.sum_squares(x - [3, -3, 2, -2, 4, -4, 5, 0]) + cp.sum_squares(
        M - random.random((2, 3))
    )
    constraints = [
        x[0] <= 1,
        x[1] >= -1,
        cp.Constant(1) == x[2],
        cp.Zero(x[3] - 1),
        cp.NonPos(x[4] - 1),
        cp.NonNeg(x[5] + 1),
        cp.abs(x[6] - x[7]) <= 1,
        np.array([[0.1, 0.2, 9], [0.3, 9, 0.4]]) >= M,
        cp.sum(M, axis=0) == [0.2, 0.7, 0.1],
    ]
    problem = cp.Problem(cp.Minimize(loss) if sense > 0 else cp.Maximize(-loss), constraints)
    answer = solve_problem(problem)
    assert answer.objective == pytest.approx(problem.solve(cp.CLARABEL))
    for constraint in constraints:
        assert answer.dual(constraint).shape == constraint.shape
        assert answer.dual(constraint) == pytest.approx(constraint.dual_value, abs=1e-6)
    # Each of the first six moves one square: the slope is 2 (x - target).
    assert answer.constraints.shadow_price.values[:4] == pytest.approx(
        sense * np.array([-4, 4, -2, 6])
    )


@pytest.mark.parametrize("as_attribute", [True, False])
def test_reduced_costs_however_the_bounds_are_written(as_attribute):
    upper = np.array([1, INF, INF])
    x = cp.Variable(3, bounds=[0, upper] if as_attribute else None)
    bounds = [] if as_attribute else [x >= 0, x <= upper]
    answer = solve_problem(cp.Problem(cp.Maximize([5, 3, 1] @ x), [cp.sum(x) <= 4, *bounds]))
    assert answer.value(x).tolist() == [1, 3, 0]
    assert answer.reduced_cost(x).tolist() == [2, 0, -2]


@pytest.mark.parametrize(
    ("objective", "constraints", "unique"),
    [
        (lambda x: cp.sum(x), lambda x: [x >= 0, cp.sum(x) >= 1], False),
        (lambda x: cp.sum(x), lambda x: [x >= 0, cp.sum(x) >= 0], True),
        (lambda x: x[0], lambda x: [x[0] >= 0], False),
        (lambda x: x[0], lambda x: [x[0] >= 0, x[1] >= 1, x[1] <= 1], True),
        (lambda x: cp.square(x[0] - x[1]), lambda x: [x >= 0], False),
        (lambda x: cp.square(cp.sum(x)), lambda x: [x >= 0], True),
        (lambda x: cp.sum_squares(x), lambda x: [cp.abs(x) <= 5], True),
        (lambda x: cp.norm1(x) + cp.norm1(x - 1), lambda x: [], False),
    ],
)
def test_uniqueness(objective, constraints, unique):
    x = cp.Variable(2)
    assert solve_problem(cp.Problem(cp.Minimize(objective(x)), constraints(x))).unique is unique


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_conflict_is_named_and_proved(solver):
    x = cp.Variable(3, "x", nonneg=True)
    budget, orders = (cp.sum(x) <= 5).set_label("budget"), (x[:2] >= [4, 2]).set_label("orders")
    answer = solve_problem(cp.Problem(cp.Maximize(x[0]), [x <= 9, budget, orders]), solver)
    assert (answer.status, answer.objective, answer.certificate.ok) == ("infeasible", -INF, True)
    assert [c.id for c in answer.conflict] == [budget.id, orders.id]
    assert list(answer.constraints.index) == [
        "budget",
        "orders[0]",
        "orders[1]",
        "lower bound of x[2]",
    ]
    assert (answer.ray(budget), answer.ray(orders).tolist()) == (1, [1, 1])
    assert "lower bound of x[2]" in repr(answer)
    with pytest.raises(pz.SolveError, match="infeasible, so it has no optimum"):
        answer.value(x)


def test_a_conflict_through_convex_constraints_is_irreducible():
    x = cp.Variable(3)
    constraints = [
        cp.abs(x) <= 1,
        cp.norm1(x) <= 2,
        x[0] + x[1] >= 2.5,
        cp.max(x) <= 1.1,
        x[2] == 0,
    ]
    conflict = solve_problem(cp.Problem(cp.Minimize(0), constraints)).conflict
    assert not is_feasible(conflict)
    assert all(is_feasible([c for c in conflict if c is not spared]) for spared in conflict)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unbounded_problem_has_a_ray_and_an_infeasible_one_is_never_called_so(solver):
    x = cp.Variable(3, "x")
    goal = cp.Minimize(cp.square(x[0] - 2 * x[1]) - x[0] + cp.abs(x[2]) / 9)
    answer = solve_problem(cp.Problem(goal, [x[1] >= 1, x[2] == 3]), solver)
    assert (answer.status, answer.objective, answer.certificate.ok) == ("unbounded", -INF, True)
    assert answer.ray(x) == pytest.approx([1, 0.5, 0])
    assert answer.variables.feasible["x[1]"] >= 1
    assert "x[1] +0.5" in repr(answer)
    both = cp.Problem(goal, [x[2] >= 1, x[2] <= 0])
    assert solve_problem(both, solver).status == "infeasible"


@pytest.mark.parametrize("dense_entries", [0, 10**6])
def test_two_conflicts_at_once_are_narrowed_to_one(dense_entries, monkeypatch):
    monkeypatch.setattr(conflicts, "_DENSE_ENTRIES", dense_entries)
    x = cp.Variable(2)
    statement = single_statement(cp.Problem(cp.Minimize(0), [x >= 1, x <= 0]))
    request, both = ConeRequest(statement.program), 1 / statement.canonical.row_scales
    one, finished = conflicts.irreducible(request, statement.table, both)
    assert finished
    assert (one != 0).tolist() in ([1, 0, 1, 0], [0, 1, 0, 1])


def test_equalities_that_balance_only_up_to_rounding_are_feasible():
    flow = cp.Variable((2, 3), nonneg=True)
    balance = [flow.sum(axis=1) == [0.6, 0.4], flow.sum(axis=0) == [0.1, 0.2, 0.7]]
    cost = cp.sum(cp.multiply(np.array([[1, 2, 3], [4, 1, 2]]), flow))
    assert solve_problem(cp.Problem(cp.Minimize(cost), balance)).objective == pytest.approx(2.2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_problems_with_next_to_nothing_in_them(solver):
    x = cp.Variable(2)
    problems = {
        "optimal": [(cp.sum_squares(x - 1), []), (0 * cp.sum(x), []), (0, [x <= INF])],
        "unbounded": [(cp.sum(x), []), (x[0], [0 * x[0] <= 1])],
        "infeasible": [(x[0], [0 * x[0] >= 1]), (x[0], [False]), (0, [0 * x == 1])],
    }
    for status, cases in problems.items():
        for objective, constraints in cases:
            answer = solve_problem(cp.Problem(cp.Minimize(objective), constraints), solver)
            assert answer.status == status
            assert status in repr(answer)
            if status == "optimal":
                assert len(answer.ranges()) == 2
                assert answer.constraints.dual.abs().sum() == 0


def test_a_solvers_word_is_not_evidence(monkeypatch):
    problem, *_ = workshop()
    solve, calls = engines.run_solver, []

    def first_says_infeasible(*arguments):
        calls.append(1)
        return "infeasible" if len(calls) == 1 else solve(*arguments)

    monkeypatch.setattr(engines, "run_solver", first_says_infeasible)
    assert solve_problem(problem, "HIGHS").objective == pytest.approx(36)
    crossover = engines.crossover
    monkeypatch.setattr(engines, "active_set_solutions", lambda *_: ())
    monkeypatch.setattr(engines, "Unpolished", lambda status, point: Certificate(status))
    monkeypatch.setattr(engines, "_refinements", lambda _, near: [near._replace(x=near.x + 0.01)])
    monkeypatch.setattr(
        engines, "crossover", lambda *a, **k: (p := crossover(*a, **k))._replace(x=p.x + 0.01)
    )
    with pytest.raises(pz.SolveError, match="fails the certificate"):
        solve_problem(problem)


def test_the_problem_itself_has_the_last_word(monkeypatch):
    from penalized.cone import CanonicalForm

    at = CanonicalForm.at
    monkeypatch.setattr(CanonicalForm, "at", lambda *a: dataclasses.replace(at(*a), b=2 * at(*a).b))
    with pytest.raises(pz.SolveError, match="own expressions differ"):
        solve_problem(workshop()[0])


def test_a_problem_too_large_for_pivoting_is_polished_by_newtons_method(monkeypatch):
    monkeypatch.setattr(engines, "can_pivot", lambda cones, shape: False)
    problem, x, plants = workshop()
    assert solve_problem(problem, "CLARABEL").value(x) == pytest.approx([2, 6], rel=1e-12)
    impossible = cp.Problem(problem.objective, [plants, x[0] >= 5])
    assert len(solve_problem(impossible, "CLARABEL").constraints) == 2


x, count = cp.Variable(2, "x"), cp.Variable(name="count", integer=True)
SADDLE = np.array([[1.0, 2], [2, 1]])


@pytest.mark.parametrize(
    ("objective", "constraints", "message"),
    [
        (count, [count >= 0], "count has integer entries"),
        (x[0], [cp.FiniteSet(x[0], [1, 2])], "integer"),
        (x[0], [cp.RelEntrConeQuad(x[0], x[1], x[0], 2, 2)], "not one of the cones"),
        (cp.abs(cp.Variable(complex=True)), [], "complex"),
        (-cp.abs(x[0]), [], "not convex"),
        (cp.quad_form(x, SADDLE, assume_PSD=True), [cp.abs(x) <= 1], "not semidefinite"),
        (x[0] * cp.Parameter(name="price"), [], "price needs a value"),
        (x[0] + cp.transforms.indicator([x >= 0]), [], "indicator hides"),
        (x[0], [x >= np.nan], "NaN"),
    ],
)
def test_refusals_name_the_cause(objective, constraints, message):
    with pytest.raises(pz.InputError, match=message):
        solve_problem(cp.Problem(cp.Minimize(objective), constraints))


def test_questions_that_have_no_answer():
    problem, x, plants = workshop()
    answer = solve_problem(problem)
    for ask in (
        lambda: answer.value(cp.Variable(2)),
        lambda: answer.value(x + cp.Variable(2)),
        lambda: answer.value("roofs"),
        lambda: answer.dual(x <= 1),
        lambda: answer.dual(x),
        lambda: answer.ranges("roofs"),
    ):
        with pytest.raises(pz.InputError, match="is not a"):
            ask()
    with pytest.raises(pz.SolveError, match="no ray"):
        answer.ray(plants)
    with pytest.raises(pz.InputError, match="solver must be one of"):
        solve_problem(problem, "simplex")
    x.names = ["one"]
    with pytest.raises(pz.InputError, match="2 entries, but 1 names"):
        solve_problem(problem)


def test_a_matrix_that_rounding_left_indefinite_needs_a_proof_from_its_bounds():
    x, rounded = cp.Variable(2), np.array([[1, 1.000001], [1.000001, 1]])
    form = cp.quad_form(x, rounded, assume_PSD=True)
    with warnings.catch_warnings(action="error"):
        answer = solve_problem(cp.Problem(cp.Minimize(form - 2 * x[0]), [x >= 0, x <= 5]), "ECOS")
    assert answer.value(x) == pytest.approx([1, 0])
    assert "nearly semidefinite" in answer.certificate.notes[0]
    for limits in ([x >= 0], [x >= -1, x <= 1, x[0] + x[1] == 0, x[0] <= x[1], x[0] >= x[1]]):
        with pytest.raises(pz.InputError, match="not semidefinite"):
            solve_problem(cp.Problem(cp.Minimize(form), limits))


def test_an_answer_outlives_its_parameters_and_crosses_threads():
    x, target = cp.Variable(2), cp.Parameter(2, value=np.array([1.0, 2]))
    cap = cp.sum(x) <= cp.CallbackParam(lambda: target.value[0])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cap])
    answer = solve_problem(problem)
    target.value = np.array([7.0, 7])
    for same in (answer, pickle.loads(pickle.dumps(answer))):
        with ThreadPoolExecutor(4) as pool:
            tables = list(pool.map(lambda a: (a.ranges().lower.iloc[0], a.unique), [same] * 4))
        assert tables == [(pytest.approx(-INF), True)] * 4
        assert (same.value(problem.objective), same.dual(cap)) == (
            pytest.approx(2),
            pytest.approx(2),
        )


def test_verify_accepts_any_optimum_and_other_solvers_points():
    x = cp.Variable(2, "x")
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x >= 0, cp.sum(x) >= 1])
    assert all(verify_problem(problem, {x: [a, 1 - a]}).ok for a in (0, 0.3, 1))
    assert verify_problem(problem, {"x[0]": 0.5, "x[1]": 0.5})
    problem.solve(cp.CLARABEL)
    assert verify_problem(problem)


def test_verify_names_the_broken_constraint_or_gives_the_gap():
    problem, x, _ = workshop()
    broken = verify_problem(problem, {x: [-1, 7]})
    assert {f.variable for f in broken.failures} == {"plant[1]", "lower bound of doors", None}
    assert "plant[1] is broken by 2" in repr(broken)
    (gap,) = verify_problem(problem, {x: [4, 3]}).failures
    assert "27, a gap of 9 from the optimum of 36" in str(gap)
    assert gap.size == pytest.approx(9 / 36, rel=0.01)
    assert not verify_problem(problem, {x: [2, 6 - 1e-4]})
    assert verify_problem(problem, {x: [2, 6 - 1e-4]}, tolerance=1e-3)
    assert "windows is not a finite" in verify_problem(problem, {x: [2, np.nan]}).reason
    assert "unbounded" in verify_problem(cp.Problem(problem.objective), {x: [2, 6]}).reason


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_neither_units_nor_a_constant_nor_a_huge_limit_excuses_a_point(unit):
    x = cp.Variable(2)
    problem = cp.Problem(
        cp.Minimize(x[0] + 1e6 * unit), [x >= unit * np.array([1, 0]), x <= 1e12 * unit]
    )
    assert verify_problem(problem, {x: [unit, 0]})
    assert not verify_problem(problem, {x: [1.001 * unit, 0]})
    assert not verify_problem(problem, {x: [unit, -0.001 * unit]})


def test_verify_holds_a_variable_to_its_structure():
    S, D = cp.Variable((2, 2), "S", symmetric=True), cp.Variable((2, 2), "D", diag=True)
    problem = cp.Problem(cp.Minimize(cp.trace(S + D)), [cp.diag(S) >= 1, cp.diag(D) >= 1])
    skew = np.array([[1.0, 1], [0, 1]])
    assert verify_problem(problem, {S: np.ones((2, 2)), D: sparse.eye_array(2)})
    report = verify_problem(problem, {S: skew, D: skew})
    assert [f.condition for f in report.failures] == ["S is not symmetric", "D is not diagonal"]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "no value is given for doors"),
        (None, "no value is given for doors"),
        ({"x": [1, 2, 3]}, r"shape \(2,\)"),
        ({"x": [1, 2], "doors": 1}, "given twice"),
        ({"x": ["a", "b"]}, "must be numbers"),
        ({"y": 1}, "not a variable"),
        ([1, 2], "must map"),
    ],
)
def test_verify_refuses_what_is_no_point(values, message):
    with pytest.raises(pz.InputError, match=message):
        verify_problem(workshop()[0], values)


def test_a_problem_too_large_for_memory_is_refused_before_it_is_canonicalised():
    huge, t = cp.Variable((10**6, 10**6)), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum(huge)), [huge[0, 0] >= t])
    t.value = 0.0
    for call in (solve_problem, verify_problem, lambda problem: pz.trace(problem, t, 0, 1)):
        with pytest.raises(pz.InputError, match=r"1,000,000,000,000 entries would take"):
            call(problem)
