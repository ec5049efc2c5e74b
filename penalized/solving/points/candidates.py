"""Answers of cvxpy's solvers to a cone program, polished; and the check of any answer."""

from collections.abc import Iterator

from penalized_solvers import tolerances as tol
from penalized_solvers.common import Stalled
from penalized_solvers.simplex.parametric import Boundary

from ...check.cone import kkt_violation
from ...cone import Conic, Optimum
from ...errors import NoSolution
from ..conic import polish, solver_order
from ..conic.newton import can_polish
from ..conic.polished import tamed_answer
from .compiled import Compiled
from .pivoting import can_pivot, crossover

MEANINGS = {
    "infeasible": "no coefficients satisfy the constraints",
    "unbounded": "the objective can be made as low as one likes",
}


def candidates(
    compiled: Compiled, conic: Conic, asked: str | None, warm: bool, reasons: dict[str, str]
) -> Iterator[tuple[str, Optimum]]:
    """Polished answers, cheapest first. `reasons` collects why there was none."""
    solvers = solver_order(asked, conic.cones)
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
    if can_pivot(conic.cones, conic.A.shape) and asked is None:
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
                raise NoSolution(f"the problem is {status}: {MEANINGS[status]}") from None
            reasons[solver] = boundary.status
