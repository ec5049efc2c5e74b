"""Rounding, prices, conflicts, repairs, exact proofs and traces by name, worked out by hand."""

import pickle
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import penalized as pz
from penalized.check.cone import program_report
from penalized.check.exact import exact_report
from penalized.check.parametric import ParametricCheck, Violated
from penalized.cone import Certificate, ParametricProgram, PrimalDual
from penalized.programs import sensitivity
from penalized.programs.reuse import single_statement
from penalized.solving.conic import engines
from penalized_solvers.simplex.extents import Extents
from penalized_solvers.simplex.rational import RationalLP, solve_exactly

INF, DUST = np.inf, 0.3 - 0.1 - 0.2


def workshop(metal=4.0):
    x = cp.Variable(2, "x", bounds=[0, np.array([9, INF])])
    hours = np.array([[1, 0], [0, 2], [3, 2]]) @ x <= [metal, 12, 18]
    x.names, hours.names = ["doors", "windows"], ["metal", "glass", "assembly"]
    return cp.Problem(cp.Maximize([3, 5] @ x), [hours]), x, hours


@pytest.mark.parametrize("limits", [[DUST], [DUST, 100], [1e6 * 0.3 - 3e5 - 2.0**-34, 1e6]])
def test_a_limit_that_is_rounding_error_is_named_and_is_no_conflict(limits):
    x, t = cp.Variable(len(limits), nonneg=True), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Maximize(t * cp.sum(x)), [(x <= limits).set_label("left")])
    answer, best = pz.solve_problem(problem), np.clip(limits, 0, None)
    assert (answer.value(x) == best).all()
    assert "left[0]" in answer.certificate.notes[0]
    assert pz.verify_problem(problem, {x: best}).ok
    assert "left[0]" in pz.trace(problem, t, 1, 2).certificate.notes[0]
    assert answer.exact().status == "infeasible"


@pytest.mark.parametrize("unit", [1e-9, 1e-20, 2.0**-55, np.pi * 1e-17])
def test_a_conflict_in_tiny_units_is_a_conflict(unit):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(0), [x[0] >= 2 * unit, x[0] <= unit, x[1] <= 100 * unit])
    assert pz.solve_problem(problem).status == "infeasible"
    beside_large = cp.Problem(cp.Minimize(0), [x >= 0, x <= [-1e-20, 1e12]])
    assert pz.solve_problem(beside_large).status == "infeasible"


def test_a_point_that_cannot_be_polished_is_certified_in_value(monkeypatch):
    monkeypatch.setattr(engines, "_POLISHING_FRACTION", 0.0)
    answer = pz.solve_problem(workshop()[0], "CLARABEL")
    assert answer.objective == pytest.approx(36, rel=1e-8)
    assert answer.certificate.claim.startswith("optimal in value")
    assert "not a vertex" in answer.certificate.notes[0]
    assert answer.constraints.price_up.isna().all()
    with pytest.raises(pz.SolveError, match="could not be polished"):
        answer.ranges()


def test_huge_multipliers_that_cancel_prove_nothing():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(x[0]), [cp.sum(x) <= 1, cp.sum(x) >= 1, x >= 0])
    statement = single_statement(problem)
    program, scales = statement.program, statement.canonical.row_scales
    point = 0.5 / statement.canonical.column_scales  # feasible, but the optimum is (0, 1)
    z, s = np.array([1e10, 1e10, 0, 0]) / scales, program.b - program.A @ point
    assert not program_report(program, Certificate("optimal", PrimalDual(point, z, s))).ok
    check = ParametricCheck(ParametricProgram(program, 0 * point, 0 * z))
    with pytest.raises(Violated):
        check.check([np.zeros(1), point[None], z[None], s[None]])


def test_a_problem_is_canonicalised_once_but_sees_every_change():
    x, limit, costs = cp.Variable(2, nonneg=True), cp.Parameter(2), np.array([1.0, 2.0])
    problem, answers = cp.Problem(cp.Maximize(costs @ x), [x <= limit, x <= 9]), []
    for limit.value in np.array([[1.0, 1], [2, 3], [INF, 1]]):
        answers.append(pz.solve_problem(problem))
    assert [answer.value(problem.objective) for answer in answers] == [3, 8, 11]
    assert answers[0]._statement.canonical is answers[1]._statement.canonical
    limit.value, x.names = np.ones(2), ["a", "b"]
    problem.objective.expr.args[0].value[0] = -1
    assert pz.solve_problem(problem).value("a") == 0


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_prices_are_the_slopes_of_the_optimal_value(seed):
    random = np.random.default_rng(seed)
    A, sense = random.integers(-2, 3, (5, 3)), random.choice([-1, 1])
    slacks, c = np.append(0, random.random(4) < 0.2), random.integers(-3, 4, 3)
    b = A @ random.integers(0, 2, 3) + slacks
    b, x = b.astype(float), cp.Variable(3, bounds=[-4, 4])
    rows = [A[:1] @ x == b[:1], A[1:3] @ x <= b[1:3], -A[3:] @ x >= -b[3:]]
    answer = pz.solve_problem(
        cp.Problem(cp.Minimize(c @ x) if sense > 0 else cp.Maximize(-c @ x), rows)
    )

    def value(limits):
        found = linprog(c, A[1:], limits[1:], A[:1], limits[:1], (-4, 4))
        return sense * (found.fun if found.status == 0 else INF)

    best, table = value(b), answer.constraints
    for column, step in (("price_up", 1e-4), ("price_down", -1e-4)):
        slopes = [(value(b + step * unit) - best) / step for unit in np.diag([1, 1, 1, -1, -1])]
        assert table[column].to_numpy() == pytest.approx(slopes, abs=1e-5)
    assert answer.degenerate or table.price_up.equals(table.price_down)


def test_a_degenerate_optimum_is_flagged():
    assert [pz.solve_problem(workshop(metal)[0]).degenerate for metal in (4, 2)] == [False, True]


@pytest.mark.parametrize("fault", ["short", "long", "endless"])
def test_a_wrong_range_is_replaced_or_left_out(fault, monkeypatch):
    answer, maximise = pz.solve_problem(workshop()[0]), Extents.maximise
    right = answer.ranges()

    def wrong(*arguments):
        extent = maximise(*arguments)
        if fault == "endless":
            return extent._replace(is_ray=not extent.is_ray)
        factor = 1.001 if fault == "long" else 0.999
        return extent._replace(point=extent.point._replace(values=factor * extent.point.values))

    monkeypatch.setattr(Extents, "maximise", wrong)
    ends = ["lower", "upper"]
    assert answer.ranges()[ends].to_numpy() == pytest.approx(right[ends].to_numpy())
    monkeypatch.setattr(sensitivity, "_by_engines", lambda *_, **__: None)
    with pytest.warns(UserWarning, match="could not be proved"):
        assert answer.ranges().lower.isna()["glass"]
    with pytest.raises(pz.SolveError, match="could not be decided"):
        assert answer.unique


def test_independent_conflicts_come_smallest_first():
    x = cp.Variable(4, "x")
    total, floors = (cp.sum(x[:3]) <= 1).set_label("total"), (x >= 1).set_label("floor")
    problem = cp.Problem(cp.Minimize(0), [total, floors, (x[3] <= 0).set_label("cap")])
    answer = pz.solve_problem(problem)
    assert "_narrowed" not in vars(answer)
    assert [list(table.index) for table in answer.conflicts()] == [
        ["floor[3]", "cap"],
        ["total", "floor[0]", "floor[1]", "floor[2]"],
    ]
    assert len(answer.conflicts(1)) == 1


def test_a_repair_is_the_cheapest_and_then_the_best():
    problem, x, hours = workshop()
    orders = (x >= [3, 5]).set_label("orders")  # They need 19 hours of assembly, and there are 18.
    problem = cp.Problem(problem.objective, [hours, orders])
    fixed = pickle.loads(pickle.dumps(pz.repair(problem, relax=[orders])))
    assert fixed.relaxation(orders) == pytest.approx([1 / 3, 0])
    assert (fixed.total, fixed.objective) == pytest.approx((1 / 3, 33))
    tied = pz.repair(problem, [orders, "assembly"], {orders: [3, 2]})
    assert tied.changes.to_dict("index") == {
        "assembly": {"sense": "<=", "limit": 18, "new_limit": 19}
    }
    assert (tied.objective, tied.relaxation(hours).tolist()) == (34, [0, 0, 1])
    assert pz.repair(workshop()[0]).total == 0
    with pytest.raises(pz.SolveError, match=r"no repair exists.*assembly"):
        pz.repair(problem, ["metal"])
    for arguments, message in [
        (([x],), "not a constraint"),
        ((["lower bound of doors"],), "cannot be relaxed"),
        (([orders], {hours: 1}), "not in relax"),
        (([orders], [0]), "positive"),
        (([orders], [[1, 2, 3]]), "shape"),
    ]:
        with pytest.raises(pz.InputError, match=message):
            pz.repair(problem, *arguments)


def test_a_repair_of_an_equation_and_of_a_cone():
    x = cp.Variable(2)
    line, ball = cp.sum(x) == 3, cp.norm2(x) <= 1
    assert pz.repair(cp.Problem(cp.Minimize(x[0]), [line, x <= 1]), line).relaxation(line) == -1
    fixed = pz.repair(cp.Problem(cp.Minimize(x[0]), [line, ball]), ball)
    assert fixed.relaxation(ball) == pytest.approx(3 / 2**0.5 - 1, rel=1e-5)


def test_exact_answers_read_decimals_and_atoms():
    x, M, price = cp.Variable(2, "x"), cp.Variable((2, 2)), cp.Parameter(value=0.7)
    cap = 3 * (0.1 * x) + 0.1 <= [0.3, INF]
    rest = [cp.abs(x[1] / 3) <= 0.1, M @ np.array([1, 0.2]) == x, M[:, 1] == 1]
    exact = pz.solve_problem(cp.Problem(cp.Maximize(price * cp.sum(x)), [cap, *rest])).exact()
    assert exact.value(x).tolist() == [Fraction(2, 3), Fraction(3, 10)]
    assert exact.objective == Fraction(7, 10) * Fraction(29, 30) == exact.value(price * cp.sum(x))
    assert exact.dual(cap).tolist() == [Fraction(7, 3), 0]
    assert exact.value(M)[1, 0] == Fraction(1, 10)
    assert (exact.certificate.ok, exact.certificate.tolerance) == (True, 0)
    endless = pz.solve_problem(cp.Problem(cp.Maximize(x[0]), [x[0] == 0.3 * x[1]])).exact()
    assert endless.ray("x[0]") / endless.ray("x[1]") == Fraction(3, 10)
    with pytest.raises(pz.InputError, match="for an LP"):
        pz.solve_problem(cp.Problem(cp.Minimize(cp.sum_squares(x)))).exact()


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_the_rational_simplex_method_from_any_basis(seed):
    random = np.random.default_rng(seed)
    A, b, c = (random.integers(-2, 3, shape) for shape in ((5, 3), 5, 3))
    rows = [{j: fmpq(v) for j, v in enumerate(row) if v} for row in A.tolist()]
    lp = RationalLP(list(map(fmpq, c.tolist())), rows, list(map(fmpq, b.tolist())), 1)
    outcome = solve_exactly(lp, random.permutation(8)[:3].tolist())
    assert exact_report(lp, outcome).ok
    found = linprog(c, A[1:], b[1:], A[:1], b[:1], (None, None), options={"presolve": False})
    assert (outcome.status == "optimal") == (found.status == 0)
    for status in {"optimal", "infeasible", "unbounded"} - {outcome.status}:
        assert not exact_report(lp, outcome._replace(status=status)).ok
    if outcome.status == "optimal" and outcome.z:
        nudged = {i: z + fmpq(1, 10**40) * z for i, z in outcome.z.items()}
        assert not exact_report(lp, outcome._replace(z=nudged)).ok or not c.any()


def test_a_limit_a_cost_and_a_bound_are_traced_by_name(tmp_path):
    problem, x, hours = workshop()
    by_limit = pz.trace(problem, "glass", 0, 24)
    assert by_limit.knots.tolist() == [0, 6, 18, 24]
    assert by_limit.dual(hours, [3, 12]).tolist() == [[3, 2.5, 0], [0, 1.5, 1]]
    pz.trace(problem, "doors", 3, 10).save(tmp_path / "cost.json")
    by_cost = pz.load(tmp_path / "cost.json")
    assert by_cost.value(problem.objective, [5, 10]).tolist() == [40, 55]
    assert pz.trace(problem, "upper bound of doors", 0, 3).value(x, 1).tolist() == [1, 6]
    assert pz.trace(problem, "doors", grid=[5, 10]).values(problem.objective).tolist() == [40, 55]
    hours.names = ["doors", "glass", "assembly"]
    with pytest.raises(pz.InputError, match="'cost of doors' or 'limit of doors'"):
        pz.trace(problem, "doors", 0, 1)
    with pytest.raises(pz.SolveError, match="solutions from 0 on"):
        pz.trace(problem, "limit of doors", -5, INF)
    with pytest.raises(pz.SolveError, match="no solution from there to -1"):
        pz.trace(problem, "glass", -5, -1)


def test_a_vector_parameter_is_traced_along_a_direction():
    x, target = cp.Variable(2), cp.Parameter(2, nonneg=True, value=np.array([0.0, 4]))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x <= 3])
    path = pz.trace(problem, target, 0, 4, direction=[1, -1])
    assert path.knots.tolist() == [0, 1, 3, 4]
    assert path.value(x - target, np.array([0, 4])).tolist() == [[0, -1], [-1, 0]]
    with pytest.raises(pz.InputError, match="lose the sign"):
        pz.trace(problem, target, 0, 5, direction=[1, -1])


def test_a_weight_on_the_risk_is_told_how_to_be_traced():
    x, gamma = cp.Variable(2), cp.Parameter(nonneg=True)
    with pytest.raises(pz.InputError, match=r"t = 1 / gamma.*grid="):
        pz.trace(cp.Problem(cp.Maximize(x[0] - gamma * cp.quad_form(x, np.eye(2)))), gamma, 1, 2)


def test_a_problem_that_cvxpy_has_solved_keeps_its_values():
    w = cp.Variable(3, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_largest(w, 1.5)), [cp.sum(w) == 3])
    problem.solve(cp.CLARABEL)
    assert pz.solve_problem(problem).objective == pytest.approx(1.5)
    assert pz.verify_problem(problem).ok


@pytest.mark.parametrize(
    "atom",
    [
        lambda M: M[[1, 0], [0, 1]],
        lambda M: cp.reshape(M, 4, order="C")[M.value.ravel() > 0.1],
        lambda M: cp.hstack([M.T[0], cp.diag(M), 0.3]),
        lambda M: cp.cumsum(M, axis=1) + cp.trace(M) - cp.sum(M, axis=0, keepdims=True),
        lambda M: cp.kron(np.array([[0.1, 0.7]]), M) / np.arange(1.0, 9).reshape(2, 4),
        lambda M: cp.multiply(np.eye(2) / 10, M) @ np.array([0.3, 0.6]) + cp.upper_tri(M)[0],
        lambda M: cp.convolve([0.1, 0.2], M[0]),
        lambda M: cp.sum_largest(M, 2) + cp.norm1(M) + cp.max(M),
    ],
)
def test_atoms_are_read_exactly(atom):
    values = np.array([[0.1, 0.2], [0.3, 0.7]])
    M = cp.Variable((2, 2), value=values)
    objective = cp.sum(atom(M))
    expected = Fraction(objective.value).limit_denominator(10**6)
    problem = cp.Problem(cp.Minimize(objective), [values == M])
    assert pz.solve_problem(problem).exact().objective == expected


def test_a_tiny_limit_with_a_huge_price_is_taken_as_written():
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Maximize(1e13 * x[0] + x[1]), [x <= [1e-13 / 3, 1]])
    assert pz.solve_problem(problem).objective == pytest.approx(4 / 3)
