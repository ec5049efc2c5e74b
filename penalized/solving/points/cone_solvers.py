"""The engines that solve a method's declaration as one cone program.

Our own interior-point method keeps X as a dense block outside the program, and warm-starts from the
last lam. The other engines, which `solving.conic` defines, take the program with X in it.
"""

from collections.abc import Iterator

import numpy as np

from penalized_solvers.common import Stalled
from penalized_solvers.tolerances import SUM_NOISE

from ...arrays import without_negative_zero
from ...check.cone import no_optimum_report
from ...cone import Certificate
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
    """Return whether the declaration can be compiled on the data as they are."""
    return problem.is_convex and not problem.is_likelihood


def suits_interior_point(problem: PointProblem) -> bool:
    """Return whether our own interior-point solver applies.

    It leaves two cases of a built-in form to the other solvers. One is a point with no warm start,
    so that `solve` and `path` share no algorithm and can be checked against each other. The other
    is any point of a form whose solutions are sparse.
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
    # Cox's likelihood couples the rows, and is the one family that has no intercept.
    loss_is_separable = data.family.has_intercept
    return (
        loss_is_separable
        and detaching.is_by_loss(problem.convex, data)
        and detaching.is_dense_enough(data)
    )


def interior_point(problem: PointProblem) -> Iterator[PointCandidate]:
    """Yield answers by semismooth Newton from the last solution, then by interior points."""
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
        is_ray_final = problem.form is None
        no_solution_reason = ""
        try:
            for certificate in engine.propose(request):
                if (status := certificate.status) == "optimal":
                    yield from _read(problem, certificate, engine.name)
                elif no_optimum_report(request.program, certificate).ok:
                    no_solution_reason = f"the problem is {status}: {_MEANINGS[status]}"
                    if is_ray_final:
                        break
        except Stalled:
            if not no_solution_reason:
                raise
        if no_solution_reason:
            raise NoSolution(no_solution_reason, proved=is_ray_final)

    return Engine(engine.name, applies, propose)


def _read(problem: PointProblem, certificate: Certificate, name: str) -> Iterator[PointCandidate]:
    """Yield the coefficients in a solution of the cone program."""
    compiled = problem.compiled
    point = certificate.point
    if point is None:
        raise Stalled("it gave no solution")
    lam = compiled.lam_at(problem.value, point)
    unrounded, intercept = compiled.read(point)
    beta = compiled.rounded(unrounded)
    previous_solution = compiled.last
    compiled.last = point
    if problem.needs_evidence:
        yield PointCandidate(lam, beta, intercept, name, ConeEvidence(point))
    else:
        # A degenerate vertex may hold rounding error in place of a zero.
        is_significant = problem.data.squares.significant(beta, SUM_NOISE)
        cleaned_beta = without_negative_zero(beta * is_significant)
        yield PointCandidate(lam, cleaned_beta, intercept, name)
        if not np.array_equal(cleaned_beta, beta):
            yield PointCandidate(lam, beta, intercept, name)
    compiled.last = previous_solution  # This is reached only if the point is rejected.
