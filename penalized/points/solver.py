"""Solve, polish, certify; and on failure tighten, or move to the next solver."""

import dataclasses
from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from penalized_problems.core import Convex, Method, Penalized
from penalized_problems.core.forms import Form
from penalized_solvers import tolerances as tol

from ..arrays import Array
from ..conic import Conic, Optimum
from ..data import Data
from ..declarations import Treatment, form_of, form_on, is_built_in, is_selector, treatment
from ..declarations.values import penalty_value
from ..errors import NoSolution, SolveError
from ..verification import Report, certify_point
from ..verification.claims import Claim, Shown
from .candidates import MEANINGS, candidates, multiplier_report
from .compiled import Compiled
from .continued import Continued
from .generation import WIDE, generate
from .reweighting import settle
from .separation import Iterate

#: Guesses a wide problem's solution at a lam, from which its columns are generated.
Guide = Callable[[Form, Data, float], Array]
#: How many earlier compilations of one method are kept, for other data or other sizes of lam.
_KEPT = 4
_ONLY_IN_VALUE = Claim(Shown.OPTIMAL_VALUE)


class Solution(NamedTuple):
    """A certified point on the penalty's scale. Its objective is that of `problem` at `lam`."""

    problem: Method
    lam: float
    beta: Array
    level: float
    report: Report
    solver: str


def _key(method: Convex) -> Hashable:
    return method.form if is_built_in(method) else id(method)


class PointSolver:
    """Solves convex problems on one data set, compiling each form of problem once."""

    def __init__(self, data: Data, solver: str | None = None, guide: Guide | None = None) -> None:
        self.data, self.solver, self.guide = data, solver, guide
        self._compiled: dict[Hashable, list[Compiled]] = {}
        self._continued: dict[Hashable, list[Continued]] = {}

    def on(self, data: Data) -> "PointSolver":
        """One like this, that has compiled nothing yet."""
        return PointSolver(data, self.solver, self.guide)

    def solve(self, method: Convex, lam: float, start: Iterate | None = None) -> Solution:
        """Given the `start` of a neighbouring problem, it first tries to go on from there."""
        if treatment(method, self.data) is Treatment.REWEIGHTED:
            solve = partial(PointSolver.solve, method=method, lam=lam, start=start)
            return self._reweighted(method, lam, start, solve)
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
        if self._tries_own_solver(method, start) and (found := self._continue(method, lam)):
            return found
        compiled = self.compiled(method, lam)
        conic = compiled.canonical.at(method.parameter(lam))
        return self._first_certified(method, compiled, conic, lambda point: lam, start is not None)

    def _tries_own_solver(self, method: Convex, start: Iterate | None) -> bool:
        """A lone point of a built-in form is left to cvxpy, as a check on the form's engines."""
        if self.solver is not None:
            return False
        form = form_on(method, self.data)
        if form is None or not is_built_in(method):
            return True
        return start is not None and not form.is_sparse

    def _continue(self, method: Convex, lam: float) -> Solution | None:
        data, known = self.data, self._continued.setdefault(_key(method), [])
        if (program := next((one for one in known if one.serves(data, lam)), None)) is None:
            known[:] = [*known[-_KEPT:], program := Continued(method, data, lam)]
        conic = program.at(data, method.parameter(lam))
        for solver, point in program.candidates(conic, lam):
            beta, level = program.read(point)
            report = self._report(method, conic, point, lam, (beta, level))
            # As it was written, the problem's certificate would show more than an optimal value.
            if report.ok and not (program.has_new_cones and report.claim == _ONLY_IN_VALUE):
                program.accept(lam, point)
                return Solution(method, lam, beta, level, report, solver)
        return None

    def _report(
        self, method: Convex, conic: Conic, point: Optimum, lam: float, answer: Iterate
    ) -> Report:
        if form_on(method, self.data) is None:
            return multiplier_report(conic, point, lam)
        return certify_point(method, self.data, lam, *answer)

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
        known = self._compiled.setdefault((_key(method), bound_form), [])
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
            points = self.on(local)
            points._continued = self._continued
            solutions.append(solve(points))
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
        for solver, point in candidates(compiled, conic, self.solver, warm, reasons):
            lam, (beta, level) = lam_of(point), compiled.read(point.x[compiled.canonical.positions])
            if (report := self._report(method, conic, point, lam, (beta, level))).ok:
                compiled.last = point
                return Solution(method, lam, beta, level, report, solver)
            reasons[solver] = f"its answer fails the certificate {report.reason}"
        for status, meaning in MEANINGS.items():
            if reasons and all(reason.startswith(status) for reason in reasons.values()):
                raise NoSolution(f"{' and '.join(reasons)} found the problem {status}: {meaning}")
        advice = "Leave solver=None to try them all" if self.solver else "Try standardize=True"
        listed = "; ".join(f"{solver}: {reason}" for solver, reason in reasons.items())
        raise SolveError(f"no certified solution for {method}. {listed}. {advice}.")
