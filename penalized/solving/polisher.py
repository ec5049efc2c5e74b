"""Solve a sequence of similar auxiliary cone programs, such as proximal steps, accurately.

A large program goes first to our own interior-point method. A small one, or one on which that
method fails, goes to the engines of `CONE_ENGINES`, whose factorisations use pivoting and so are
slower but more stable.
"""

from operator import itemgetter

from penalized_solvers import tolerances as tol

from .. import attempts
from ..check import Report
from ..check.cone import auxiliary_report, no_optimum_report
from ..cone import Certificate, ConeProgram, PrimalDual
from ..errors import SolveError
from .conic import ConeRequest, solve_cone_program
from .interior import Continuation
from .run import budget_for, optional

#: A program is large from this many rows and columns, or if it has a dense block.
_LARGE = 200


class Polisher:
    """Solves each program, starting from the `last` solution."""

    def __init__(self) -> None:
        self.last: PrimalDual | None = None
        self._continuation = Continuation()

    def solve(self, program: ConeProgram, t: float = 0.0) -> PrimalDual | str:
        """Return a solution that the checker accepts, or else a status.

        The status is "infeasible" or "unbounded" if that is proved, and otherwise "inaccurate". If
        the programs depend smoothly on a number, giving it as `t` makes for a better start.
        """
        is_large = program.dense_block is not None or sum(program.A.shape) >= _LARGE
        point = self._by_interior_point(program, t) if is_large else None
        answer = point or self._by_cone_engines(program.with_block_in_A())
        if not isinstance(answer, str):
            self.last = answer
            self._continuation.accept(t, answer)
        return answer

    def _by_interior_point(self, program: ConeProgram, t: float) -> PrimalDual | None:
        tolerance = tol.NEGLIGIBLE if program.cones.is_linear_or_soc else tol.CERTIFICATE
        with optional(budget_for(program.entries)):
            for _, point in self._continuation.candidates(program, t):
                if auxiliary_report(program, point, tolerance).ok:
                    return point
        return None

    def _by_cone_engines(self, program: ConeProgram) -> PrimalDual | str:
        cones = program.cones
        tolerance = tol.RANK_TOL if cones.is_linear_or_soc else tol.CERTIFICATE
        # This holds a pair (violation, point) for each point that the checker rejects.
        rejected: list[tuple[float, PrimalDual]] = []

        def check(program: ConeProgram, certificate: Certificate) -> Report:
            if certificate.status != "optimal" or certificate.point is None:
                return no_optimum_report(program, certificate)
            report = auxiliary_report(program, certificate.point, tolerance)
            if not report.ok:
                rejected.append((report.max_violation, certificate.point))
            return report

        request = ConeRequest(program, start=self.last, vertex=False, tight=True)
        try:
            with attempts.inner():
                status, point, _ = solve_cone_program(request, check).candidate
        except SolveError:
            # Near the boundary of a second-order cone, rounding can keep Newton's method short of
            # the accuracy that was asked for. The best point may still pass the usual check.
            if cones.polyhedral or not rejected:
                return "inaccurate"
            _, point = min(rejected, key=itemgetter(0))
            status = "optimal" if auxiliary_report(program, point).ok else "inaccurate"
        return status if status != "optimal" or point is None else point
