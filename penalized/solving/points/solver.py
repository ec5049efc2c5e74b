"""Solve, polish, certify; and on failure tighten, or move to the next solver."""

import dataclasses
from collections.abc import Callable, Hashable
from itertools import chain
from typing import NamedTuple

import numpy as np

from penalized_problems.core import Convex, Method, Penalized
from penalized_problems.core.forms import Form
from penalized_solvers import tolerances as tol

from ...arrays import Array
from ...check import Report
from ...check.claims import Claim, Shown
from ...check.cone import multiplier_report
from ...data import Data
from ...declarations import Declared, Treatment, declared, is_built_in, treatment
from ...errors import NoSolution, SolveError
from ..certifying import certify_point
from ..preparation import form_of, form_on, is_selector
from ..preparation.values import penalty_value
from .candidates import MEANINGS, candidates
from .compiled import Compiled, require_declarable
from .continued import Continued, takes_likelihood
from .generation import WIDE, generate
from .reweighting import Trend, settle
from .separation import Iterate

#: Guesses a wide problem's solution at a lam, from which its columns are generated.
Guide = Callable[[Form, Data, float], Array]
#: How many earlier compilations of one method are kept, for other data or other sizes of lam.
_KEPT = 4
#: Grids fall, so their programs are put in units that suit this share of the present lam.
_AHEAD = 0.25


class Solution(NamedTuple):
    """A certified point on the penalty's scale. Its objective is that of `problem` at `lam`."""

    problem: Method
    lam: float
    beta: Array
    level: float
    report: Report
    solver: str


def _key(method: Convex, bound_form: bool) -> Hashable:
    return method.form if is_built_in(method) else id(method), bound_form


class PointSolver:
    """Solves convex problems on one data set, compiling each form of problem once."""

    def __init__(self, data: Data, solver: str | None = None, guide: Guide | None = None) -> None:
        self.data, self.solver, self.guide = data, solver, guide
        self._compiled: dict[Hashable, list[Compiled]] = {}
        self._continued: dict[Hashable, list[Continued]] = {}
        self._declared: tuple[Convex, bool, Declared] | None = None
        self._trend = Trend()

    def on(self, data: Data) -> "PointSolver":
        """One like this, that has compiled nothing yet."""
        return PointSolver(data, self.solver, self.guide)

    @property
    def plain(self) -> "PointSolver":
        """The one whose data a declaration is put to."""
        return self

    def start_afresh(self) -> None:
        """So that the next answer does not depend on those before it, even in its last digits."""
        self._trend = Trend()
        for program in chain(*self._continued.values()):
            program.start_afresh()

    def beside(self, data: Data) -> "PointSolver":
        """One for another form of the same data, which shares the programs that hold none."""
        points = self.on(data)
        points._continued = self._continued
        return points

    def solve(self, method: Convex, lam: float, start: Iterate | None = None) -> Solution:
        """Given the `start` of a neighbouring problem, it first tries to go on from there."""
        form = self._generating_form(method)
        if treatment(method, self.data) is Treatment.REWEIGHTED:
            is_direct = form is None and takes_likelihood(method, self.data)
            return (is_direct and self._continue(method, lam, start)) or self._reweighted(
                method, lam, start, lambda inner: inner.solve(method, lam, start)
            )
        if form is not None:
            return self._generated(method, form, lam)
        return self._solve_whole(method, lam, start)

    def _generating_form(self, method: Convex) -> Form | None:
        """That of a problem so wide that it is solved on a few columns at a time."""
        form = form_on(method, self.data)
        if form is None or not form.is_sparse or self.data.p <= WIDE:
            return None
        # A user's declaration of a sorted norm may be far smaller than the form's own.
        return None if form.pairwise and not is_built_in(method) else form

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

    def _solve_whole(
        self, method: Convex, value: float, start: Iterate | None, bound_form: bool = False
    ) -> Solution:
        """`value` is lam, or the bound."""
        if solution := self._continue(method, value, start, bound_form):
            return solution
        compiled = self.compiled(method, value, bound_form)
        return self._first_certified(method, compiled, value, start is not None)

    def _tries_own_solver(self, method: Convex, start: Iterate | None) -> bool:
        """A lone point of a built-in form is left to cvxpy, as a check on the form's engines."""
        if self.solver is not None:
            return False
        form = form_on(method, self.data)
        if form is None or not is_built_in(method):
            return True
        return start is not None and not form.is_sparse

    def _continue(
        self, method: Convex, value: float, start: Iterate | None, bound_form: bool = False
    ) -> Solution | None:
        if not self._tries_own_solver(method, start):
            return None
        ahead = 1.0 if start is None or bound_form else _AHEAD
        found = self.continued(method, value, bound_form, ahead).solve(method, self.data, value)
        return found and Solution(method, *found)

    def solve_bound(self, method: Penalized, bound: float) -> Solution:
        """The bound form. Its multiplier is the lam at which the penalised form agrees."""
        if treatment(method, self.data) is Treatment.REWEIGHTED:
            return self._reweighted(
                method, None, None, lambda inner: inner.solve_bound(method, bound)
            )
        solution = self._solve_whole(method, bound, None, bound_form=True)
        used = penalty_value(method, solution.beta)
        gap = (used - bound) / (bound or 1.0)
        gap = abs(gap) if solution.lam * bound > tol.POLISH * self.data.squares.y_norm**2 else gap
        if not gap <= tol.CERTIFICATE:
            raise SolveError(f"the penalty is {used:.10g}, which does not meet bound={bound:.10g}")
        return solution

    def compiled(self, method: Convex, value: float, bound_form: bool = False) -> Compiled:
        known = self._compiled.setdefault(_key(method, bound_form), [])
        if (found := next((one for one in known if one.suits(value)), None)) is None:
            made = self.declared(method, value, bound_form)
            known.append(found := Compiled(method, self.data, made, bound_form))
        return found

    def continued(
        self, method: Convex, value: float, bound_form: bool = False, ahead: float = 1.0
    ) -> Continued:
        known = self._continued.setdefault(_key(method, bound_form), [])
        if (found := next((one for one in known if one.serves(self.data, value)), None)) is None:
            made = self.declared(method, value, bound_form, ahead)
            known[:] = [*known[-_KEPT:], found := Continued(method, self.data, made, bound_form)]
        return found

    def declared(
        self, method: Convex, value: float, bound_form: bool = False, ahead: float = 1.0
    ) -> Declared:
        """A new one is in units that suit `ahead` times the value.

        The last is kept, since it may be compiled both with X and without.
        """
        last = self._declared
        if last and last[0] is method and last[1] == bound_form and last[2].suits(value):
            return last[2]
        require_declarable(method, self.data, with_design=False)
        made = declared(method, self.data, ahead * value, bound_form)
        self._declared = method, bound_form, made
        return made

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
            solutions.append(solve(self.beside(local)))
            return solutions[-1].beta

        if start is None or lam is None or is_selector(method, data):
            near = start or (np.zeros(data.p), data.null_level)
            beta, level = settle(method, data, lam, near, inner)
        else:
            beta, level = settle(method, data, lam, self._trend.ahead(data, lam, start), inner)
            self._trend.add(lam, (beta, level))
        last = solutions[-1]._replace(beta=beta, level=level)
        if form_of(method, data) is None:  # its quadratic model matches to rounding
            if is_selector(method, data):
                stationary = dataclasses.replace(last.report, claim=Claim(Shown.STATIONARY))
                return last._replace(report=stationary)
            return last
        return self._certified(method, last.lam, (beta, level), last.solver)

    def _without_dust(
        self, method: Convex, lam: float, beta: Array, level: float
    ) -> tuple[Array, Report]:
        """A degenerate vertex may hold the rounding of a zero, which goes if the rest passes."""
        clean = beta * self.data.squares.significant(beta, tol.SUM_NOISE) + 0.0
        report = certify_point(method, self.data, lam, clean, level)
        if report.ok or np.array_equal(clean, beta):
            return clean, report
        return beta, certify_point(method, self.data, lam, beta, level)

    def _first_certified(
        self, method: Convex, compiled: Compiled, value: float, warm: bool
    ) -> Solution:
        conic = compiled.at(method, value)
        reasons: dict[str, str] = {}
        for solver, point in candidates(compiled, conic, self.solver, warm, reasons):
            lam, (beta, level) = compiled.lam_at(value, point), compiled.read(point)
            if form_on(method, self.data) is None:
                report = multiplier_report(conic, point, lam, exact_zeros=compiled.pivots)
            else:
                beta, report = self._without_dust(method, lam, beta, level)
            if report.ok:
                compiled.last = point
                return Solution(method, lam, beta, level, report, solver)
            reasons[solver] = f"its answer fails the certificate {report.reason}"
        for status, meaning in MEANINGS.items():
            if reasons and all(reason.startswith(status) for reason in reasons.values()):
                raise NoSolution(f"{' and '.join(reasons)} found the problem {status}: {meaning}")
        advice = "Leave solver=None to try them all" if self.solver else "Try standardize=True"
        listed = "; ".join(f"{solver}: {reason}" for solver, reason in reasons.items())
        raise SolveError(f"no certified solution for {method}. {listed}. {advice}.")
