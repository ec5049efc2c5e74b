"""Solve, polish, certify; and on failure tighten, or move to the next solver."""

import dataclasses
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np

from penalized_problems.core import Convex, Method, Penalized
from penalized_problems.core.forms import Form
from penalized_solvers import tolerances as tol
from penalized_solvers.common import Stalled
from penalized_solvers.parametric import Boundary

from ..arrays import Array
from ..conic import Conic, Optimum, kkt_violation, polish, solver_order
from ..conic.newton import can_polish
from ..conic.polished import tamed_answer
from ..data import Data
from ..declarations import Treatment, form_of, form_on, is_built_in, is_selector, treatment
from ..declarations.values import penalty_value
from ..errors import NoSolution, SolveError
from ..verification import Failure, Report, certify_point
from ..verification.claims import Claim, Shown
from .compiled import Compiled
from .generation import WIDE, generate
from .pivoting import can_pivot, crossover
from .reweighting import settle
from .separation import Iterate

#: Guesses a wide problem's solution at a lam, from which its columns are generated.
Guide = Callable[[Form, Data, float], Array]
_MEANINGS = {
    "infeasible": "no coefficients satisfy the constraints",
    "unbounded": "the objective can be made as low as one likes",
}


class Solution(NamedTuple):
    """A certified point on the penalty's scale. Its objective is that of `problem` at `lam`."""

    problem: Method
    lam: float
    beta: Array
    level: float
    report: Report
    solver: str


class PointSolver:
    """Solves convex problems on one data set, compiling each form of problem once."""

    def __init__(self, data: Data, solver: str | None = None, guide: Guide | None = None) -> None:
        self.data, self.solver, self.guide = data, solver, guide
        self._compiled: dict[Hashable, list[Compiled]] = {}

    def on(self, data: Data) -> "PointSolver":
        """One like this, that has compiled nothing yet."""
        return PointSolver(data, self.solver, self.guide)

    def solve(self, method: Convex, lam: float, start: Iterate | None = None) -> Solution:
        """Given the `start` of a neighbouring problem, it first tries to go on from there."""
        if treatment(method, self.data) is Treatment.REWEIGHTED:
            return self._reweighted(method, lam, start, lambda inner: inner.solve(method, lam))
        form = form_on(method, self.data)
        if form is not None and form.is_sparse and self.data.p > WIDE:
            return self._generated(method, form, lam)
        return self._solve_whole(method, lam, start)

    def _generated(self, method: Convex, form: Form, lam: float) -> Solution:
        solutions, data = [], self.data

        def solve(part: Convex, columns: Data) -> Array:
            solutions.append(self.on(columns)._solve_whole(part, lam, None))
            return solutions[-1].beta

        guess = self.guide(form, data, lam) if self.guide else np.zeros(data.p)
        beta = generate(form, data, lam, guess, solve)
        return self._certified(method, lam, (beta, 0.0), solutions[-1].solver)

    def _certified(self, method: Convex, lam: float, point: Iterate, solver: str) -> Solution:
        report = certify_point(method, self.data, lam, *point)
        if not report.ok:
            raise SolveError(f"no certified solution for {method}: it fails {report.reason}")
        return Solution(method, lam, *point, report, solver)

    def _solve_whole(self, method: Convex, lam: float, start: Iterate | None) -> Solution:
        compiled = self.compiled(method, lam)
        conic = compiled.canonical.at(method.parameter(lam))
        return self._first_certified(method, compiled, conic, lambda point: lam, start is not None)

    def solve_bound(self, method: Penalized, bound: float) -> Solution:
        """The bound form. Its multiplier is the lam at which the penalised form agrees."""
        if treatment(method, self.data) is Treatment.REWEIGHTED:
            return self._reweighted(
                method, None, None, lambda inner: inner.solve_bound(method, bound)
            )
        compiled = self.compiled(method, bound, bound_form=True)
        conic = compiled.canonical.at(bound)
        rates = (compiled.canonical.at(2 * bound + 1).b - conic.b) / (bound + 1)
        solution = self._first_certified(
            method, compiled, conic, lambda point: max(float(rates @ point.z), 0.0), False
        )
        used = penalty_value(method, solution.beta)
        gap = (used - bound) / (bound or 1.0)
        gap = abs(gap) if solution.lam * bound > tol.POLISH * self.data.squares.y_norm**2 else gap
        if not gap <= tol.CERTIFICATE:
            raise SolveError(f"the penalty is {used:.10g}, which does not meet bound={bound:.10g}")
        return solution

    def compiled(self, method: Convex, value: float, bound_form: bool = False) -> Compiled:
        key = method.form if is_built_in(method) else id(method), bound_form
        known = self._compiled.setdefault(key, [])
        if (found := next((one for one in known if one.suits(value)), None)) is None:
            known.append(found := Compiled(method, self.data, value, bound_form))
        return found

    def _reweighted(
        self,
        method: Convex,
        lam: float | None,
        start: Iterate | None,
        solve: Callable[["PointSolver"], Solution],
    ) -> Solution:
        """`lam` is None for the bound form."""
        data, solutions = self.data, []

        def inner(local: Data) -> Array:
            solutions.append(solve(self.on(local)))
            return solutions[-1].beta

        beta, level = settle(method, data, lam, start or (np.zeros(data.p), data.null_level), inner)
        last = solutions[-1]._replace(beta=beta, level=level)
        if (
            form_of(method, data.p) is None
        ):  # certified on a quadratic model that matches to rounding
            if is_selector(method, data.p):
                stationary = dataclasses.replace(last.report, claim=Claim(Shown.STATIONARY))
                return last._replace(report=stationary)
            return last
        return self._certified(method, last.lam, (beta, level), last.solver)

    def _first_certified(
        self,
        method: Convex,
        compiled: Compiled,
        conic: Conic,
        lam_of: Callable[[Optimum], float],
        warm: bool,
    ) -> Solution:
        reasons: dict[str, str] = {}
        for solver, point in self._candidates(compiled, conic, warm, reasons):
            lam, (beta, level) = lam_of(point), compiled.read(point.x[compiled.canonical.positions])
            if form_on(method, self.data) is None:
                report = _multiplier_report(conic, point, lam)
            else:
                report = certify_point(method, self.data, lam, beta, level)
            if report.ok:
                compiled.last = point
                return Solution(method, lam, beta, level, report, solver)
            reasons[solver] = f"its answer fails the certificate {report.reason}"
        for status, meaning in _MEANINGS.items():
            if reasons and all(reason.startswith(status) for reason in reasons.values()):
                raise NoSolution(f"{' and '.join(reasons)} found the problem {status}: {meaning}")
        advice = "Leave solver=None to try them all" if self.solver else "Try standardize=True"
        listed = "; ".join(f"{solver}: {reason}" for solver, reason in reasons.items())
        raise SolveError(f"no certified solution for {method}. {listed}. {advice}.")

    def _candidates(
        self, compiled: Compiled, conic: Conic, warm: bool, reasons: dict[str, str]
    ) -> Iterator[tuple[str, Optimum]]:
        """Polished answers, cheapest first. `reasons` collects why there was none."""
        solvers = solver_order(self.solver, conic.cones)
        if warm and compiled.last is not None and can_polish(conic.cones):
            point = polish(conic, compiled.last, brief=not conic.cones.polishable)
            if kkt_violation(conic, point) <= tol.RANK:
                yield "warm start", point
        accuracies = tol.SOLVER_ACCURACIES[not conic.cones.polishable :]
        start = tamed_answer(compiled.backend, conic, solvers[0], accuracies[0])
        if start is not None:
            yield from _polished(conic, start, solvers[0], reasons)
        for solver in solvers:
            for accuracy in accuracies:
                answer = compiled.backend.solve(conic, solver, accuracy)
                if isinstance(answer, str):
                    reasons.setdefault(solver, answer)
                    continue
                yield from _polished(conic, answer, solver, reasons)
        if can_pivot(conic.cones, conic.A.shape) and self.solver is None:
            yield from _polished(conic, None, "pivoting", reasons)


def _polished(
    conic: Conic, answer: Optimum | None, solver: str, reasons: dict[str, str]
) -> Iterator[tuple[str, Optimum]]:
    if answer is not None and not can_pivot(conic.cones, conic.A.shape):
        if not conic.cones.polishable:  # these are certified in value even without the polish
            if can_polish(conic.cones):
                yield solver, polish(conic, answer, brief=True)
            yield solver, answer
        if can_polish(conic.cones):
            yield solver, polish(conic, answer)
        return
    for precise in (False, True):
        try:
            yield solver, crossover(conic, answer, precise)
        except Stalled as error:
            reasons[solver] = f"its answer cannot be polished, as {error}"
        except Boundary as boundary:
            if precise:
                status = boundary.status
                raise NoSolution(f"the problem is {status}: {_MEANINGS[status]}") from None
            reasons[solver] = boundary.status


def _multiplier_report(conic: Conic, point: Optimum, lam: float) -> Report:
    """The certificate of a declaration with no closed form: its multipliers are checked."""
    cones = conic.cones
    violation = kkt_violation(
        conic, point, 0.0 if can_pivot(conic.cones, conic.A.shape) else tol.RESPONSE_SHARE
    )
    claim = Claim(
        Shown.OPTIMAL if cones.polishable or violation <= tol.POLISH else Shown.OPTIMAL_VALUE
    )
    report = Report(violation, tol.CERTIFICATE, claim)
    failure = Failure(lam, None, "the optimality conditions do not hold", violation)
    return report if report.ok else dataclasses.replace(report, failures=(failure,))
