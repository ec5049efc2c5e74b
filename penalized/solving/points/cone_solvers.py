"""The engines that solve a method's declaration as one cone program.

Our own interior-point method keeps X as a dense block outside the program, and warm-starts from the
last lam. The other engines, which `solving.conic` defines, take the program with X in it.
"""

from collections.abc import Iterator

import numpy as np

from penalized_problems.core import Convex
from penalized_solvers.common import Stalled
from penalized_solvers.tolerances import SUM_NOISE

from ...check.cone import no_optimum_report
from ...cone import Certificate
from ...data import MatrixData
from ...declarations import detaching, is_built_in
from ...errors import NoSolution
from ..conic import ConeRequest
from ..run import Engine, extend_budget
from .candidates import ConeEvidence, PointCandidate
from .column_generation import suits_column_generation
from .solver import PointProblem

_MEANINGS = {
    "infeasible": "no coefficients satisfy the constraints",
    "unbounded": "the objective can be made as low as one likes",
}


def _is_cone_program(problem: PointProblem) -> bool:
    """Whether the declaration can be compiled on the data as they are."""
    is_plain = not (problem.is_likelihood or isinstance(problem.data, MatrixData))
    return is_plain and isinstance(problem.method, Convex)


def suits_interior_point(problem: PointProblem) -> bool:
    """Whether our own solver applies.

    A single point of a built-in form is left to the other solvers, so that `solve` and `path` share
    no algorithm and can be checked against each other.
    """
    method, data, form = problem.method, problem.data, problem.form
    if problem.point_solver.solver is not None:
        return False
    if form is not None and is_built_in(method) and (problem.start is None or form.is_sparse):
        return False
    if not problem.is_likelihood:
        return _is_cone_program(problem)
    # Our solver needs no IRLS around it if the likelihood is a sum over the rows.
    if (
        problem.bound_form
        or suits_column_generation(problem)
        or data.features.responses is not None
    ):
        return False
    is_by_rows = data.family.has_intercept and detaching.is_by_loss(problem.convex, data)
    return is_by_rows and detaching.is_dense_enough(data)


def interior_point(problem: PointProblem) -> Iterator[PointCandidate]:
    """Yield the answers of Newton's method on the last active face, then of the barrier method."""
    compiled, program = problem.interior_program, problem.detached_program
    extend_budget(program.entries)
    return compiled.candidates(program, problem.value)


def on_cone_program(
    engine: Engine[ConeRequest, Certificate],
) -> Engine[PointProblem, PointCandidate]:
    """Return the engine that runs a cone solver on a point's program, and reads its answers."""

    def applies(problem: PointProblem) -> bool:
        return _is_cone_program(problem) and engine.applies(problem.cone_request)

    def propose(problem: PointProblem) -> Iterator[PointCandidate]:
        request = problem.cone_request
        extend_budget(request.program.entries)
        # A ray proves infeasibility or unboundedness only to a tolerance, and nearly dependent
        # columns can fake one. A penalty of a known form nearly always has a solution, so for such
        # a penalty the other engines are still tried.
        is_ray_final, no_solution = problem.form is None, ""
        try:
            for certificate in engine.propose(request):
                if (status := certificate.status) == "optimal":
                    yield from _read(problem, certificate, engine.name)
                elif no_optimum_report(request.program, certificate).ok:
                    no_solution = f"the problem is {status}: {_MEANINGS[status]}"
                    if is_ray_final:
                        break
        except Stalled:
            if not no_solution:
                raise
        if no_solution:
            raise NoSolution(no_solution, proved=is_ray_final)

    return Engine(engine.name, applies, propose)


def _read(problem: PointProblem, certificate: Certificate, name: str) -> Iterator[PointCandidate]:
    """Yield the coefficients in a solution of the cone program."""
    compiled, point = problem.compiled, certificate.point
    if point is None:
        raise Stalled("it gave no solution")
    lam, (unrounded, intercept) = compiled.lam_at(problem.value, point), compiled.read(point)
    beta, earlier = compiled.rounded(unrounded), compiled.last
    compiled.last = point
    if problem.form is None:
        yield PointCandidate(lam, beta, intercept, name, ConeEvidence(point))
    else:
        # A degenerate vertex may hold rounding error in place of a zero.
        clean = beta * problem.data.squares.significant(beta, SUM_NOISE) + 0.0
        yield PointCandidate(lam, clean, intercept, name)
        if not np.array_equal(clean, beta):
            yield PointCandidate(lam, beta, intercept, name)
    compiled.last = earlier  # This is reached only if the point is rejected.
