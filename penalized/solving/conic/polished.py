"""Solve a run of similar cone programs to rounding accuracy."""

import dataclasses
from collections import Counter
from collections.abc import Iterator

import numpy as np

from penalized_solvers import tolerances as tol

from ...check.cone import kkt_violation
from ...cone.program import Conic, Optimum
from .backends import Backend, solver_order
from .newton import can_polish, polish

#: An entry of b this many times the typical one hides the others from a solver. It is cut to less.
_WILD, _TAME = 1e5, 1e3


def tamed_answer(backend: Backend, conic: Conic, solver: str, accuracy: float) -> Optimum | None:
    """If b has outliers, a start for the polish from the program with those cut down.

    That mostly has the same constraints active, and the polish solves the program as it is.
    """
    typical = conic.units[0]
    if not np.abs(conic.b).max(initial=0.0) > _WILD * typical:
        return None
    b = conic.b.clip(-_TAME * typical, _TAME * typical)
    answer = backend.solve(dataclasses.replace(conic, b=b), solver, accuracy)
    return None if isinstance(answer, str) else answer


class Polisher:
    """Newton's method starts from the last answer, and then from each solver's in turn."""

    def __init__(self) -> None:
        self.backend = Backend()
        self.last: Optimum | None = None

    def solve(self, conic: Conic) -> Optimum | str:
        """A certified point, or else "infeasible", "unbounded" or "inaccurate"."""
        statuses: list[str] = []
        best, least, rough = None, tol.CERTIFICATE, not conic.cones.polishable
        for start in self._starts(conic, statuses):
            point = polish(conic, start, brief=rough) if can_polish(conic.cones) else start
            if rough and kkt_violation(conic, point) > tol.CERTIFICATE:
                point = start
            if (violation := kkt_violation(conic, point)) <= least:
                best, least = point, violation
            if least < (tol.CERTIFICATE if rough else tol.RANK):
                break
        # Near the edge of a curved cone, rounding stalls the polish. Its point is still certified.
        if best is None or (conic.cones.polyhedral and least > tol.RANK):
            return _agreed(statuses) or "inaccurate"
        self.last = best
        return best

    def _starts(self, conic: Conic, statuses: list[str]) -> Iterator[Optimum]:
        if self.last is not None and can_polish(conic.cones):
            yield self.last
        solvers, accuracy = solver_order(None, conic.cones), tol.SOLVER_ACCURACIES[-1]
        if (start := tamed_answer(self.backend, conic, solvers[0], accuracy)) is not None:
            yield start
        for solver in solvers:
            answer = self.backend.solve(conic, solver, accuracy)
            if isinstance(answer, str):
                statuses.append(answer)
                if _agreed(statuses):
                    return
            else:
                yield answer
        if conic.cones.polishable:
            yield Optimum(0 * conic.c, 0 * conic.b, 0 * conic.b)


def _agreed(statuses: list[str]) -> str | None:
    """That there is no solution, if two solvers say so."""
    counts = Counter(status.removesuffix("_inaccurate") for status in statuses)
    return next((status for status in ("infeasible", "unbounded") if counts[status] > 1), None)
