"""The engines for one cone program: outside solvers, polishing, and the search for rays."""

import dataclasses
import multiprocessing
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeMatrixStuffing

import penalized as pz
from penalized.check.cone import auxiliary_report, kkt_violation, no_optimum_report, program_report
from penalized.cone import CanonicalForm, Certificate, PrimalDual
from penalized.solving.conic import (
    CONE_ENGINES,
    SOLVERS,
    ConeRequest,
    engines,
    newton,
    run_solver,
    solve_cone_program,
)


def program_of(objective, *constraints):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    return CanonicalForm(problem, (), problem.variables()).at(())


def curved_terms(x):
    """A term of the objective for each kind of cone."""
    weights = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 1]])
    return {
        "second-order": cp.norm2(x - [1, 2, 3]),
        "exponential": cp.log_sum_exp(weights @ x),
        "power": cp.sum(cp.power(x + 2, 1.7, approx=False)),
        "semidefinite": cp.lambda_max(cp.diag(x) + weights),
    }


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_gets_every_cone_that_it_takes_in_its_own_layout(solver):
    x = cp.Variable(3)
    terms = [term for kind, term in curved_terms(x).items() if kind in SOLVERS[solver].cones]
    objective = sum(terms) + cp.quad_form(x, np.eye(3) + 0.5) + x[0]
    constraints = [cp.sum(x) == 1, x[2] <= -0.5]
    problem = cp.Problem(cp.Minimize(objective), constraints)
    form = CanonicalForm(problem, (), [x])
    point = run_solver(program := form.at(()), solver, 1e-9)
    problem.solve("CLARABEL")
    assert form.values(point.x) == pytest.approx(x.value, abs=1e-3)
    assert kkt_violation(program, point, scale_floor=1.0) < 1e-4


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_takes_a_program_without_constraints(solver):
    x = cp.Variable(2)
    form = CanonicalForm(cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 - [3, -1] @ x)), (), [x])
    point = run_solver(form.at(()), solver, 1e-9)
    assert form.values(point.x) == pytest.approx([3, -1], abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_problem_is_canonicalised_once(solver, monkeypatch):
    calls, apply = [], ConeMatrixStuffing.apply
    monkeypatch.setattr(ConeMatrixStuffing, "apply", lambda *a: calls.append(1) or apply(*a))
    x = cp.Variable(2, nonneg=True)
    assert pz.solve_problem(cp.Problem(cp.Minimize(cp.norm1(x - [1, -2]))), solver).objective == 2
    assert len(calls) == 1
    conflict = [cp.sum(x) <= 1, x[0] >= 2, x[1] <= 5]
    assert len(pz.solve_problem(cp.Problem(cp.Minimize(0), conflict), solver).conflict) == 2
    assert len(calls) == 2
    fit = pz.solve(pz.Lasso(), np.eye(2), [3, 1], 2.0, intercept=False, solver=solver)
    assert fit.coef.tolist() == pytest.approx([1, 0])
    assert len(calls) == 3


@pytest.mark.parametrize("kind", ["second-order", "exponential", "power", "semidefinite"])
def test_rays_are_found_and_checked_on_every_cone(kind):
    x, free = cp.Variable(3), cp.Variable()
    term = curved_terms(x)[kind]
    cases = [
        ("infeasible", program_of(term, x[0] >= 1, cp.sum(x) <= 0, x[1:] >= 0)),
        ("infeasible", program_of(x[0], term <= 0.5, x >= 4)),
        ("unbounded", program_of(term - free, free >= x[0], x >= 0)),
    ]
    solvable = program_of(term, x >= 0)
    assert not no_optimum_report(solvable, ConeRequest(solvable).best_ray()).ok
    for status, program in cases:
        _, certificate, report = solve_cone_program(ConeRequest(program))
        assert (certificate.status, report.ok) == (status, True)
        assert not no_optimum_report(program, certificate._replace(ray=-certificate.ray)).ok


def request_for(engine):
    """A request to which this row of the table applies. Only "phase I" gets an infeasible one."""
    x = cp.Variable(2)
    limits = [x >= 0, x[0] + 2 * x[1] <= (-1 if engine.name == "phase I" else 4)]
    program = program_of(-x[0] - 3 * x[1], *limits)
    near = PrimalDual(np.zeros(2), np.zeros(3), np.zeros(3))
    if engine.name == "warm start":
        near = run_solver(program, "CLARABEL", 1e-6)
    options = [{"simplex_first": True}, {"vertex": False, "start": near}]
    return next(filter(engine.applies, (ConeRequest(program, **one) for one in options)))


def slightly_wrong(certificate, part):
    """The certificate with an error of 1e-5 in its ray, or else in this part of its point."""
    if certificate.ray is not None:
        return certificate._replace(ray=certificate.ray * [1, 1, 1 + 1e-5])
    point = certificate.point
    return certificate._replace(point=point._replace(**{part: getattr(point, part) * (1 + 1e-5)}))


@pytest.mark.parametrize("part", ["x", "z"])
@pytest.mark.parametrize("engine", CONE_ENGINES, ids=lambda engine: engine.name)
def test_each_engine_answers_alone_and_is_rejected_if_slightly_wrong(engine, part, monkeypatch):
    request = request_for(engine)
    is_feasible = engine.name != "phase I"
    if not is_feasible:
        request.best_ray()  # Its auxiliary program needs the other engines.
    monkeypatch.setattr(engines, "CONE_ENGINES", (engine,))
    # Newton's method gives no exact zeros, so its callers ask for the check of `Polisher`.
    check = (
        program_report if request.vertex else lambda given, one: auxiliary_report(given, one.point)
    )
    status, point, _ = solve_cone_program(request, check).candidate
    assert status == ("optimal" if is_feasible else "infeasible")
    assert not is_feasible or request.program.c @ point.x == pytest.approx(-6)

    def propose(request):
        return (slightly_wrong(one, part) for one in engine.propose(request))

    monkeypatch.setattr(engines, "CONE_ENGINES", (dataclasses.replace(engine, propose=propose),))
    with pytest.raises(pz.SolveError) as caught:
        solve_cone_program(request, check)
    assert "fails the certificate" in str(caught.value) or not is_feasible
    assert [one.engine for one in caught.value.attempts] == [engine.name]


def test_polishing_ends_when_its_budget_of_factorisations_is_spent(monkeypatch):
    x, calls, splu = cp.Variable(), [], newton.splu
    infeasible = program_of(x, x >= 1, x <= 0)
    monkeypatch.setattr(newton, "splu", lambda matrix: calls.append(1) or splu(matrix))
    monkeypatch.setattr(newton, "_MOST_FACTORISATIONS", 4)
    monkeypatch.setattr(newton, "_MOST_FACTOR_ENTRIES", 1)
    newton.polish(infeasible, PrimalDual(np.zeros(1), np.zeros(2), np.zeros(2)))
    assert len(calls) == 4


def test_what_is_wrong_with_a_ray_is_seen():
    x = cp.Variable(2)
    program = program_of(x[0], x[0] <= 0, x[0] >= 1, x[1] <= 0)
    farkas = ConeRequest(program).best_ray()
    assert no_optimum_report(program, farkas).ok
    for wrong in ([1e-6, 0, 0], [0, 0, 1e-6], [0, 0, np.nan], -farkas.ray):
        assert not no_optimum_report(program, farkas._replace(ray=farkas.ray + wrong)).ok
    program = program_of(x[0] + x[1] ** 2, x[0] <= -1)
    _, point, ray = descent = ConeRequest(program).best_ray()
    assert no_optimum_report(program, descent).ok
    for wrong in [
        Certificate("unbounded", point._replace(x=0 * point.x), ray),
        Certificate("unbounded", None, ray),
        Certificate("unbounded", point, ray + 1e-6),
        Certificate("infeasible", point, np.ones(len(program.b))),
    ]:
        assert not no_optimum_report(program, wrong).ok


def dense_least_deviations():
    """Large enough for Clarabel to factorise with its pool of threads."""
    random, x = np.random.default_rng(0), cp.Variable(200)
    program = program_of(cp.norm1(random.normal(size=(400, 200)) @ x - random.normal(size=400)))
    return float(program.c @ run_solver(program, "CLARABEL", 1e-8).x)


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_can_run_clarabel_after_its_parent_has():
    here = dense_least_deviations()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(dense_least_deviations).get(60) == pytest.approx(here)


def test_a_trace_and_a_verification_canonicalise_once(monkeypatch):
    calls, apply = [], ConeMatrixStuffing.apply
    monkeypatch.setattr(ConeMatrixStuffing, "apply", lambda *a: calls.append(1) or apply(*a))
    x, t = cp.Variable(), cp.Parameter(nonneg=True, value=1.0)
    problem = cp.Problem(cp.Minimize((x - 3) ** 2 / 2 + t * cp.abs(x)), [x <= 2])
    path = pz.trace(problem, t, 5, 0)
    assert (path.knots.tolist(), len(path.events), len(path.to_frame())) == ([5, 3, 1, 0], 2, 4)
    assert len(calls) == 1
    assert pz.verify_problem(problem, {x: 2}).ok
    assert len(calls) == 2


def test_semidefinite_blocks_too_large_for_memory_are_left_to_a_first_order_solver(monkeypatch):
    x = cp.Variable(3)
    program = program_of(curved_terms(x)["semidefinite"], x >= 0)
    monkeypatch.setattr("penalized.limits.memory", lambda: 100.0)
    assert "memory" in run_solver(program, "CLARABEL", 1e-8)
    assert solve_cone_program(ConeRequest(program)).engine == "SCS"
