"""Single points: put a problem to the engines in turn, and check each candidate.

`PointSolver` also keeps the programs that the engines compile, so that a run of lams on the same
data compiles each declaration once.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import cast

import numpy as np

from penalized_problems.core import Concave, Convex, Penalized
from penalized_problems.core.forms import Form, Nuclear

from ...arrays import Array
from ...check import Report, combine, derived
from ...check.claims import Claim, Shown
from ...check.cone import declaration_report
from ...check.derived import NOT_CHECKED
from ...cone import ConeProgram
from ...data import Data, MatrixData
from ...declarations import (
    DataLayout,
    Declared,
    data_layout,
    declared,
    detaching,
    is_built_in,
    is_selector,
    require_true_derivatives,
)
from ...errors import NoSolution
from ..certifying import certify_point
from ..conic import ConeRequest
from ..conic.pivoting import can_pivot
from ..preparation import form_on
from ..preparation.values import penalty_value
from ..run import Engine, budget_for, first_certified
from .candidates import (
    ConeEvidence,
    Iterate,
    LeastSquaresEvidence,
    PointCandidate,
    Solution,
    stored_entries,
)
from .compiled import CompiledDeclaration, CompiledWithDesign, require_declarable
from .interior import InteriorProgram
from .optima import Optimum, keep, kept_optimum
from .separation import Separated

#: Returns an estimate of a wide problem's solution at a lam, to choose the first working set.
Guess = Callable[[Form, Data, float], Array]
#: How many earlier compilations of one method are kept, for other data or other ranges of lam.
_PROGRAMS_KEPT = 4
#: A grid's lams fall, so its program is scaled to suit this fraction of the present lam.
_SCALING_FRACTION = 0.25


@dataclass
class PointProblem:
    """A method's problem on the solver's data, at one value of lam or of the bound."""

    point_solver: "PointSolver"
    method: Convex | Concave
    value: float
    #: The solution of a neighbouring problem, if one is known.
    start: Iterate | None = None
    #: Whether the problem is  minimise loss  subject to  penalty <= value.
    bound_form: bool = False
    #: Whether the data are already cut down to a working set of columns.
    is_restricted: bool = False

    def __post_init__(self) -> None:
        self.data = self.point_solver.data
        self.is_convex = is_convex = isinstance(self.method, Convex)
        #: The known form of the penalty, if it has one and the loss is smooth.
        self.form = form_on(self.method, self.data) if is_convex else None
        #: Whether the loss is a likelihood, which cvxpy sees only through quadratic models.
        self.is_likelihood = (
            is_convex and data_layout(self.method, self.data) is DataLayout.REWEIGHTED
        )

    @property
    def needs_evidence(self) -> bool:
        """Whether a cone solver's answer is checked by its multipliers, and not in closed form.

        On a large semidefinite cone it is not polished, so only its objective value is accurate.
        """
        return self.form is None or isinstance(self.form, Nuclear)

    @property
    def convex(self) -> Convex:
        """The method, for an engine that applies only to convex ones."""
        assert isinstance(self.method, Convex)
        return self.method

    @cached_property
    def compiled(self) -> CompiledWithDesign:
        return self.point_solver.compiled(self.convex, self.value, self.bound_form)

    @cached_property
    def cone_request(self) -> ConeRequest:
        """The cone program, for all the engines that solve one."""
        start = None if self.start is None else self.compiled.last
        return ConeRequest(
            self.compiled.at(self.convex, self.value), self.point_solver.solver, start
        )

    @cached_property
    def interior_program(self) -> InteriorProgram:
        scaling_fraction = 1.0 if self.start is None or self.bound_form else _SCALING_FRACTION
        return self.point_solver.interior_program(
            self.convex, self.value, self.bound_form, scaling_fraction
        )

    @cached_property
    def detached_program(self) -> ConeProgram:
        """The cone program that keeps X outside as a dense block, for our own solver."""
        return self.interior_program.on(self.convex, self.data, self.value)

    def solve_auxiliary(
        self, data: Data, method: Convex, value: float, start: Iterate | None, **options: bool
    ) -> Solution:
        """Solve a simpler problem on the way to this one. `options` are fields of that problem.

        A proof that the simpler problem has no solution proves nothing about this one, so it is
        passed on as an unproved NoSolution.
        """
        point_solver = (
            self.point_solver.for_reweighted(data)
            if method is self.method
            else self.point_solver.on(data)
        )
        try:
            return point_solver.run(PointProblem(point_solver, method, value, start, **options))
        except Separated:
            raise
        except NoSolution as error:
            raise NoSolution(str(error)) from error


class PointSolver:
    """Solves problems on one data set, with the engines of `plan.POINT`.

    If a `solver` is named, it is the only one that is used for cone programs.
    """

    def __init__(
        self,
        engines: Sequence[Engine[PointProblem, PointCandidate]],
        data: Data,
        solver: str | None,
        guess: Guess,
    ) -> None:
        self.engines = engines
        self.data = data
        self.solver = solver
        self.guess = guess
        self._compiled: dict[Hashable, list[CompiledWithDesign]] = {}
        self._interior: dict[Hashable, list[InteriorProgram]] = {}
        self._declared: tuple[Convex, bool, Declared] | None = None

    def on(self, data: Data) -> "PointSolver":
        """Return a solver with the same settings for other data. It has compiled nothing yet."""
        return PointSolver(self.engines, data, self.solver, self.guess)

    def for_reweighted(self, data: Data) -> "PointSolver":
        """Return a solver for reweighted data. It shares the compiled programs that leave X out."""
        point_solver = self.on(data)
        point_solver._interior = self._interior
        return point_solver

    @cached_property
    def _stacked(self) -> "PointSolver":
        return self.for_reweighted(cast(MatrixData, self.data).flat)

    def flat(self, method: Convex) -> "PointSolver":
        """Return the solver whose data go into the method's declaration."""
        return self._stacked if is_stacked(method, self.data) else self

    def start_afresh(self) -> None:
        """Forget all warm starts, so that the next answer does not depend on earlier ones."""
        for program in chain(*self._interior.values()):
            program.start_afresh()

    def solve(self, method: Convex | Concave, lam: float, start: Iterate | None = None) -> Solution:
        """Return the certified solution at lam. `start` is that of a neighbouring problem."""
        return self.run(PointProblem(self, method, lam, start))

    def solve_bound(self, method: Penalized, bound: float) -> Solution:
        """Solve  minimise loss  subject to  penalty <= bound.

        The solution's `lam` is the multiplier of the bound. At that lam, it solves the penalised
        problem too.
        """
        return self.run(PointProblem(self, method, bound, bound_form=True))

    def run(self, problem: PointProblem) -> Solution:
        """Run the solve loop on a problem."""

        def explain(reasons: str) -> str:
            advice = "Leave solver=None to try them all" if self.solver else "Try standardize=True"
            message = f"no certified solution for {problem.method}. {reasons}"
            return f"{message}." if advice in reasons else f"{message}. {advice}."

        seconds = budget_for(stored_entries(self.data))
        _, candidate, report = first_certified(
            self.engines, problem, check_point, seconds=seconds, explain=explain
        )
        lam = candidate.lam if problem.bound_form else problem.value
        if not problem.bound_form and problem.form is None:
            _keep_optimum(problem, candidate)
        return Solution(
            problem.method, lam, candidate.beta, candidate.intercept, report, candidate.solver
        )

    def compiled(
        self, method: Convex, value: float, bound_form: bool = False
    ) -> CompiledWithDesign:
        """Return the method's cone program with X in it, scaled to suit this value."""
        programs = self._compiled.setdefault(_key(method, bound_form), [])
        for program in programs:
            if program.suits(value):
                return program
        declaration = self.declared(method, value, bound_form)
        programs.append(CompiledWithDesign(method, self.data, declaration, bound_form))
        return programs[-1]

    def interior_program(
        self, method: Convex, value: float, bound_form: bool = False, scaling_fraction: float = 1.0
    ) -> InteriorProgram:
        """Return the method's cone program without X.

        A new one is scaled to suit `scaling_fraction` times the value.
        """
        programs = self._interior.setdefault(_key(method, bound_form), [])
        for program in programs:
            if program.serves(self.data, value):
                return program
        declaration = self.declared(method, value, bound_form, scaling_fraction)
        program = InteriorProgram(method, self.data, declaration, bound_form)
        programs[:] = [*programs[-_PROGRAMS_KEPT:], program]
        return programs[-1]

    def declared(
        self, method: Convex, value: float, bound_form: bool = False, scaling_fraction: float = 1.0
    ) -> Declared:
        """Return the method's cvxpy problem.

        A new one is scaled to suit `scaling_fraction` times the value. The last one is kept, since
        it may be compiled both with X and without.
        """

        if self._declared is not None:
            last_method, last_bound_form, declaration = self._declared
            if last_method is method and last_bound_form == bound_form and declaration.suits(value):
                return declaration
        require_declarable(method, self.data, with_design=False)
        declaration = declared(method, self.data, scaling_fraction * value, bound_form)
        self._declared = method, bound_form, declaration
        return declaration


def _keep_optimum(problem: PointProblem, candidate: PointCandidate) -> None:
    """Keep the multipliers of a certified candidate, if the program that has them leaves X out."""
    method = problem.method
    lam = problem.value
    evidence = candidate.evidence
    if evidence is None or not isinstance(method, Convex):
        return
    is_by_loss = detaching.is_by_loss(method, problem.data)
    optimum = None
    if isinstance(evidence, LeastSquaresEvidence):
        optimum = kept_optimum(method, evidence.model, lam, candidate.beta) if is_by_loss else None
    elif evidence.is_detached and (block := problem.detached_program.dense_block) is not None:
        program = problem.detached_program
        program = program.with_vectors(program.c, program.b, None if is_by_loss else block)
        optimum = Optimum(problem.interior_program.canonical, program, evidence.point, block.rows)
    if optimum is not None:
        keep(method, problem.data, lam, candidate.beta, optimum)


def is_stacked(method: Convex, data: Data) -> bool:
    """Return whether a matrix problem is solved as least squares in one long vector.

    That is so unless the loss is the user's own, which needs the rows as they are.
    """
    return isinstance(data, MatrixData) and data_layout(method, data) is not DataLayout.RAW_ROWS


def _key(method: Convex, bound_form: bool) -> Hashable:
    """Return what identifies a compiled program. Built-in methods of one form share theirs."""
    return method.form if is_built_in(method) else id(method), bound_form


def check_point(problem: PointProblem, candidate: PointCandidate) -> Report:
    """Put a candidate to the checker, with the evidence that it carries."""
    method = problem.method
    data = problem.data
    lam, beta, intercept, _, evidence = candidate
    lam = lam if problem.bound_form else problem.value
    if evidence is None:
        report = certify_point(method, data, lam, beta, intercept)
    elif isinstance(evidence, ConeEvidence):
        report = _check_multipliers(problem, lam, (beta, intercept), evidence)
    else:
        report = _check_model(problem, lam, (beta, intercept), evidence)
    if evidence is not None and problem.is_likelihood and report.ok:
        require_true_derivatives(method, data, np.array([lam]), beta[None], np.array([intercept]))
    if problem.bound_form and report.ok:
        assert isinstance(method, Penalized)
        report = derived.within_bound(
            report, data, lam, penalty_value(method, data, beta), problem.value
        )
    return report


def _check_multipliers(
    problem: PointProblem, lam: float, answer: Iterate, evidence: ConeEvidence
) -> Report:
    """Check the KKT conditions of the problem's own cone program, and that they give the answer."""
    compiled: CompiledDeclaration
    if evidence.is_detached:
        compiled, program = problem.interior_program, problem.detached_program
    else:
        compiled = problem.compiled
        program = problem.cone_request.program
    point = evidence.point
    program = compiled.tangent(program, point)
    exact_zeros = can_pivot(program.cones, program.A.shape)
    report = declaration_report(program, point, lam, compiled.has_power_cones, exact_zeros)
    is_multiplier = lam == compiled.lam_at(problem.value, point)
    report = derived.only_if(report, is_multiplier, lam, "lam is not the bound's multiplier")
    return derived.after_rounding(report, problem.data, lam, compiled.read(point), answer)


def _check_model(
    problem: PointProblem, lam: float, answer: Iterate, evidence: LeastSquaresEvidence
) -> Report:
    """Check that the answer solves a least-squares problem with the same gradient as the loss."""
    method = problem.method
    data = problem.data
    model, solution = evidence
    beta, _ = answer
    is_same_point = solution.certifies(method, lam, beta)
    report = derived.only_if(solution.report, is_same_point, lam, NOT_CHECKED)
    is_stationary_only = not data.gaussian and is_selector(method, data)
    report = derived.after_quadratic_model(report, data, model, lam, answer, is_stationary_only)
    return combine([report], Claim(Shown.STATIONARY)) if is_stationary_only else report
