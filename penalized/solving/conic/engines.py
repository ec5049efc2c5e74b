"""The engines for a cone program, in the order in which the solve loop tries them.

An outside solver stops at an accuracy of about 1e-8 by its own measures, which is too little for
the checker. So each engine polishes what its solver returns, by crossover for an LP or QP and by
Newton's method otherwise. If the solver claims that there is no optimum, the engine looks for a
ray that proves it.
"""

import dataclasses
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import numpy as np

from penalized_solvers import deadlines
from penalized_solvers import tolerances as tol
from penalized_solvers.common import Stalled
from penalized_solvers.simplex.parametric import Effort, NoOptimum

from ... import attempts
from ...check import Report
from ...check.cone import kkt_violation, no_optimum_report, program_report
from ...cone import Certificate, ConeProgram, PrimalDual, Unpolished
from ...errors import SolveError
from ..run import Certified, Engine, budget_for, first_certified
from .active_set import active_set_solutions
from .backends import SOLVERS, Infeasible, can_solve, run_solver, solver_order
from .newton import can_polish, polish
from .pivoting import can_pivot, crossover
from .rays import find_ray, with_tiny_entries_zeroed

#: If an entry of b is this many times the typical one, the others fall below a solver's tolerance.
_OUTLIER_RATIO = 1e5
#: So the solver is first given a program in which such entries are clipped to this multiple.
_CLIPPED_RATIO = 1e3
#: If any optimum will do, this fraction of an attempt's budget may go to the costlier polishing.
_POLISHING_FRACTION = 0.4


@dataclass(frozen=True)
class ConeRequest:
    """A cone program, and what the caller knows or wants of its solution.

    Attributes
    ----------
    solver : the only outside solver that may be used, or None for all.
    start : the solution of a similar program.
    vertex : whether an LP or QP is to get a basic solution, where it is small enough for that.
    simplex_first : whether HiGHS's simplex method is to go first on an LP. That pays if the LP is
        sparse, and not if it holds a dense design matrix.
    tight : whether the solvers are asked for their highest accuracy at once.
    has_optimum : True if the program is known to be feasible and bounded.
    any_optimum : whether any point of the optimal face of an LP or QP will do. Pivoting then has a
        small budget, after which the solver's own point is offered as `Unpolished`.
    """

    program: ConeProgram
    solver: str | None = None
    start: PrimalDual | None = None
    vertex: bool = True
    simplex_first: bool = False
    tight: bool = False
    has_optimum: bool = False
    any_optimum: bool = False

    def __post_init__(self) -> None:
        if self.solver is not None:
            # This raises InputError for an unsuitable solver.
            solver_order(self.solver, self.program.cones)

    @property
    def pivots(self) -> bool:
        """Whether answers are polished by crossover."""
        return self.vertex and can_pivot(self.program.cones, self.program.A.shape)

    def solve_auxiliary(self, program: ConeProgram) -> PrimalDual:
        """Solve a program that is known to have an optimum, with this request's options."""
        auxiliary = dataclasses.replace(self, program=program, start=None, has_optimum=True)
        with attempts.inner():
            point = solve_cone_program(auxiliary).candidate.point
        assert point is not None  # No engine offers a ray for a request that `has_optimum`.
        return point

    def best_ray(self) -> Certificate:
        """Return the best evidence that there is no optimum. Raises SolveError if the search fails.

        However many engines ask for it, it is searched for only once.
        """
        if isinstance(outcome := self._ray_search, SolveError):
            raise outcome
        return outcome

    def pivot(self, approximate_solution: PrimalDual | None, effort: Effort) -> PrimalDual:
        """Run `crossover`. In high precision it is slow and ignores its start, so it runs once."""
        if effort is not Effort.PRECISE:
            return crossover(self.program, approximate_solution, effort)
        if isinstance(outcome := self._precise_vertex, Exception):
            raise outcome
        return outcome

    @cached_property
    def _precise_vertex(self) -> PrimalDual | Stalled | NoOptimum:
        try:
            return crossover(self.program, None, Effort.PRECISE)
        except (Stalled, NoOptimum) as error:
            return error

    @cached_property
    def _ray_search(self) -> Certificate | SolveError:
        try:
            return find_ray(self.program, self.solve_auxiliary)
        except SolveError as error:
            return SolveError(f"the search for a ray fails, as {error}")


def solve_cone_program(
    request: ConeRequest, check: Callable[[ConeProgram, Certificate], Report] = program_report
) -> Certified[Certificate]:
    """Return the first certificate that `check` accepts. Raises SolveError if there is none."""
    advice = (
        "Leave solver=None to try them all" if request.solver else "Try units that suit the data"
    )
    return first_certified(
        CONE_ENGINES,
        request,
        lambda request, certificate: check(request.program, certificate),
        seconds=budget_for(request.program.entries),
        explain=lambda reasons: f"no answer to the problem can be certified. {reasons}. {advice}.",
    )


def _warm_start(request: ConeRequest) -> Iterator[Certificate]:
    """Run Newton's method from the solution of a similar program."""
    program = request.program
    assert request.start is not None
    if request.any_optimum and program.cones.polyhedral:
        yield from _face_answers(program, request.start)
        raise Stalled("the last solution is too far away")
    point = polish(program, request.start, brief=not program.cones.is_linear_or_soc)
    if not kkt_violation(program, point) <= tol.RANK_TOL:
        raise Stalled("the last solution is too far away")
    yield Certificate("optimal", point)


def _outside_solver(name: str, request: ConeRequest) -> Iterator[Certificate]:
    """Run a solver and polish its answer, and then do so again at a higher accuracy."""
    program = request.program
    skips_lowest_accuracy = request.tight or not program.cones.is_linear_or_soc
    accuracies = tol.SOLVER_ACCURACIES[1:] if skips_lowest_accuracy else tol.SOLVER_ACCURACIES
    programs = [(program, accuracy) for accuracy in accuracies]
    if not _is_simplex(name, program) and (clipped := _with_outliers_clipped(program)):
        programs.insert(0, (clipped, accuracies[0]))
    reason = None
    # If any optimum of an LP or QP will do, pivoting is put off until all cheaper ways have failed.
    defers_pivoting = request.any_optimum and program.cones.polyhedral
    answers = []
    if defers_pivoting and len(accuracies) > 1 and not _is_simplex(name, program):
        # Where most limits are tiny, the typical one is far below the size of the solution.
        programs.insert(-1, (program.in_largest_units(), accuracies[-1]))
    if defers_pivoting and name == "CLARABEL" and program.P.nnz:
        # A degenerate QP shows its active set only in an interior-point method's last steps.
        programs.append((program, tol.SUM_NOISE))
    for posed_program, accuracy in programs:
        answer = run_solver(posed_program, name, accuracy)
        if isinstance(answer, str):
            if posed_program is program:
                reason = yield from _proofs(request, answer)
        elif not defers_pivoting:
            reason = yield from _polished_answers(request, answer)
        else:
            answers.append(answer)
            # On an LP, other solvers end inside the optimal face, and only pivoting finds a vertex.
            if program.P.nnz or name == "HIGHS" or not request.pivots:
                yield from _face_answers(program, answer)
        if _is_simplex(name, program):  # The simplex method has no use for a higher accuracy.
            break
    if answers:
        yield from _last_resorts(request, answers)
    if reason:
        raise Stalled(reason)


def _proofs(request: ConeRequest, status: str) -> Generator[Certificate, None, str]:
    """Yield the proofs that can be found for a solver's status. Return what to say if none pass."""
    if not status.startswith(("infeasible", "unbounded")):
        return status
    has_ray = isinstance(status, Infeasible) and not request.has_optimum
    if has_ray and (ray := cast(Infeasible, status).ray()) is not None:
        proof = Certificate("infeasible", ray=ray)
        if no_optimum_report(request.program, proof).ok:
            yield proof
    yield from _rays(request)
    return f"it finds the problem {status}, but no ray proves that"


def _face_answers(program: ConeProgram, start: PrimalDual) -> Iterator[Certificate]:
    """Yield the solutions of an LP or QP on the active sets that `start` leads to."""
    return (Certificate("optimal", point) for point in active_set_solutions(program, start))


def _last_resorts(request: ConeRequest, answers: list[PrimalDual]) -> Iterator[Certificate]:
    """Polish the last of a solver's answers within a budget, and then offer them as they are."""
    program = request.program
    seconds = _POLISHING_FRACTION * budget_for(program.entries)
    polished = _polished_answers(request, answers[-1])
    while seconds > 0:
        try:
            with deadlines.TimeBudget(seconds) as budget:
                certificate = next(polished)
                seconds = budget.seconds_left()
        except (StopIteration, deadlines.OutOfBudget):
            break
        yield certificate
    zero = program.cones.zero
    for x, z, s in reversed(answers):
        yield Unpolished("optimal", PrimalDual(x, np.append(z[:zero], z[zero:].clip(0)), s.clip(0)))


def _is_simplex(name: str, program: ConeProgram) -> bool:
    return name == "HIGHS" and not program.P.nnz


def _with_outliers_clipped(program: ConeProgram) -> ConeProgram | None:
    """Return the program with the outliers of b cut down, or None if b has none.

    Its solution mostly has the same active constraints, so it is a good start for polishing.
    """
    typical_slack = program.typical.primal
    if not np.abs(program.b).max(initial=0.0) > _OUTLIER_RATIO * typical_slack:
        return None
    return program.with_vectors(
        program.c, program.b.clip(-_CLIPPED_RATIO * typical_slack, _CLIPPED_RATIO * typical_slack)
    )


def _polished_answers(
    request: ConeRequest, approximate_solution: PrimalDual | None
) -> Generator[Certificate, None, str | None]:
    """Yield ever costlier refinements of an approximate solution. Return why the last failed."""
    reason = None
    for effort in (Effort.QUICK, Effort.CAREFUL) if request.pivots else ():
        reason = yield from _crossover_answers(request, approximate_solution, effort)
    if approximate_solution is not None:
        for point in _refinements(request, approximate_solution):
            yield Certificate("optimal", point)
            if request.any_optimum and not request.program.cones.polyhedral:
                # A function such as x**1.5 has no value where rounding leaves x just below 0.
                yield Certificate("optimal", point._replace(x=with_tiny_entries_zeroed(point.x)))
    if request.pivots:
        reason = yield from _crossover_answers(request, approximate_solution, Effort.PRECISE)
    return reason


def _crossover_answers(
    request: ConeRequest, approximate_solution: PrimalDual | None, effort: Effort
) -> Generator[Certificate, None, str | None]:
    """Yield what crossover finds. Return the reason if that is not an optimum."""
    try:
        vertex = request.pivot(approximate_solution, effort)
    except Stalled as error:
        return f"its answer cannot be polished, as {error}"
    except NoOptimum as boundary:
        status = boundary.status
        ray = boundary.ray.z
    else:
        yield Certificate("optimal", vertex)
        return None
    yield from _rays(request)
    if status == "infeasible" and not request.has_optimum:
        yield Certificate(status, ray=ray)
    return f"pivoting finds the problem {status}, but no ray proves that"


def _refinements(request: ConeRequest, approximate_solution: PrimalDual) -> Iterator[PrimalDual]:
    """Yield the refinements of an approximate solution that need no pivoting."""
    program = request.program
    cones = request.program.cones
    exact_zeros = cones.polyhedral and request.vertex
    if exact_zeros:
        yield _with_exact_zeros(program, approximate_solution)
    # On semidefinite, exponential and power cones, the checker can certify the objective value of
    # a point that is not polished. So the solver's own point is offered before a long search.
    if not cones.is_linear_or_soc:
        if can_polish(cones):
            yield polish(program, approximate_solution, brief=True)
        yield approximate_solution
    if can_polish(cones):
        point = polish(program, approximate_solution)
        if exact_zeros:
            yield _with_exact_zeros(program, point)
        yield point


def _with_exact_zeros(program: ConeProgram, point: PrimalDual) -> PrimalDual:
    """Make the point of an LP or QP exactly complementary.

    For a solution from a simplex method, that is all the polishing that is needed.
    """
    x, z = with_tiny_entries_zeroed(point.x), with_tiny_entries_zeroed(point.z)
    equations = program.cones.zero
    z[equations:] = z[equations:].clip(0)
    s = np.where(z == 0, (program.b - program.A @ x).clip(0), 0.0)
    s[:equations] = 0.0
    return PrimalDual(x, z, s)


def _pivoting(request: ConeRequest) -> Iterator[Certificate]:
    """Run our own simplex method, with no start."""
    if reason := (yield from _polished_answers(request, None)):
        raise Stalled(reason)


def _method_of_multipliers(request: ConeRequest) -> Iterator[Certificate]:
    """Run the proximal method of multipliers from zero."""
    m, n = request.program.A.shape
    origin = PrimalDual(np.zeros(n), np.zeros(m), np.zeros(m))
    yield Certificate("optimal", polish(request.program, origin))


def _rays(request: ConeRequest) -> Iterator[Certificate]:
    """Yield a proof that there is no optimum, if one can be found."""
    with suppress(SolveError):
        if not request.has_optimum and no_optimum_report(request.program, request.best_ray()).ok:
            yield request.best_ray()


def _phase_one(request: ConeRequest) -> Iterator[Certificate]:
    """Look for a proof that there is no optimum, although no solver may have claimed that."""
    yield from _rays(request)
    raise Stalled("no ray proves the problem infeasible or unbounded")


def _solver_engine(name: str, goes_first: bool = False) -> Engine[ConeRequest, Certificate]:
    """Return the row of the table for an outside solver.

    HiGHS has two rows, and only one of them applies to a request. The row with `goes_first` applies
    if the request asks for the simplex method first. Otherwise the later row does.
    """

    def applies(request: ConeRequest) -> bool:
        is_first = request.simplex_first and _is_simplex(name, request.program)
        is_allowed = request.solver is None or request.solver.upper() == name
        return is_first == goes_first and is_allowed and can_solve(name, request.program.cones)

    return Engine(name, applies, partial(_outside_solver, name))


#: The one ordering of the engines for a cone program. `solving.plan` lists these rows too.
CONE_ENGINES: tuple[Engine[ConeRequest, Certificate], ...] = (
    Engine(
        "warm start", lambda r: r.start is not None and can_polish(r.program.cones), _warm_start
    ),
    _solver_engine("HIGHS", goes_first=True),
    *map(_solver_engine, SOLVERS),
    Engine("pivoting", lambda r: r.pivots and (r.solver is None or r.simplex_first), _pivoting),
    Engine(
        "method of multipliers",
        lambda r: not r.vertex and r.solver is None and r.program.cones.is_linear_or_soc,
        _method_of_multipliers,
    ),
    Engine("phase I", lambda r: not r.has_optimum, _phase_one),
)
