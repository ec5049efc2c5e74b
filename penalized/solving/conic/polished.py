"""Solve a sequence of similar auxiliary cone programs to rounding accuracy."""

from penalized_solvers import tolerances as tol

from ... import attempts
from ...check import Report
from ...check.cone import no_optimum_report, optimum_report
from ...cone import Certificate, ConeProgram, PrimalDual
from ...errors import SolveError
from .backends import Backend
from .engines import ConeRequest, _with_outliers_clipped, solve_cone_program


def tamed_answer(
    backend: Backend, conic: ConeProgram, solver: str, accuracy: float
) -> PrimalDual | None:
    clipped = _with_outliers_clipped(conic)
    answer = "" if clipped is None else backend.solve(clipped, solver, accuracy)
    return None if isinstance(answer, str) else answer


class Polisher:
    """Solves each program by the engines of `CONE_ENGINES`, starting from the `last` solution."""

    def __init__(self) -> None:
        self.last: PrimalDual | None = None

    def solve(self, program: ConeProgram) -> PrimalDual | str:
        """Return a checked solution; or "infeasible" or "unbounded", if proved; or "inaccurate"."""
        cones = program.cones
        tolerance = tol.RANK if cones.polishable else tol.CERTIFICATE
        rejected: list[tuple[float, PrimalDual]] = []

        def check(program: ConeProgram, certificate: Certificate) -> Report:
            if certificate.status != "optimal" or certificate.point is None:
                return no_optimum_report(program, certificate)
            report = optimum_report(program, certificate.point, tolerance)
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
            point = min(rejected, key=lambda pair: pair[0])[1]
            status = "optimal" if optimum_report(program, point).ok else "inaccurate"
        if status != "optimal" or point is None:
            return status
        self.last = point
        return point
