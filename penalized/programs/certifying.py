"""Run the engines on a statement until the checker accepts a status of the user's problem."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from penalized_solvers import tolerances as tol

from ..arrays import Mask
from ..check import Report
from ..check.cone import no_optimum_report
from ..check.problem import answer_report
from ..check.rounding import rounding_errors
from ..cone import Certificate, ConeProgram, PrimalDual
from ..errors import SolveError
from ..solving.conic import ConeRequest, solve_cone_program
from ..solving.conic.active_set import active_set_solutions
from ..solving.conic.admm import admm
from ..solving.conic.newton import can_polish
from ..solving.run import Engine, always, first_certified
from .statement import ProblemStatement

#: A note names this many rows, and counts the rest.
_ROWS_NAMED = 5


class Verified(NamedTuple):
    """A certified status. `evidence` belongs to the program of this `statement`."""

    statement: ProblemStatement
    engine: str
    evidence: Certificate
    report: Report


def request_for(
    statement: ProblemStatement, solver: str | None = None, start: PrimalDual | None = None
) -> ConeRequest:
    """Return what the engines are asked for."""
    return ConeRequest(statement.program, solver, start, simplex_first=True, any_optimum=True)


def certified(
    statement: ProblemStatement, solver: str | None = None, last: Verified | None = None
) -> Verified:
    """Return the problem's status. `last` is the solution at other values of its Parameters.

    Limits that are only rounding error are first taken as 0, so that they cannot make the problem
    infeasible. What is found is then tried on the limits as they were given.
    """
    program = statement.program
    is_rounding = rounding_errors(program, statement.canonical)
    if not is_rounding.any() or (statement.with_log_dets() is not None and solver is None):
        return _certified_as_given(statement, solver, last)
    solution = _certified_as_given(statement.with_limits(program.b * ~is_rounding), solver, last)
    status, point, _ = evidence = solution.evidence
    if status == "infeasible":
        holds_as_given = no_optimum_report(program, evidence).ok
        return solution if holds_as_given else _certified_as_given(statement, solver, last)
    if status == "optimal" and point is not None and program.cones.polyhedral:
        best_ray = request_for(statement, solver).best_ray
        # The limits differ only by rounding, so the same active set usually solves both.
        for nearby in islice(active_set_solutions(program, point), 2):
            candidate = Certificate(status, nearby)
            if (report := answer_report(statement, candidate, best_ray)).ok:
                return Verified(statement, solution.engine, candidate, report)
    assert point is not None
    if status == "optimal" and _affects_objective(program, point, is_rounding):
        with suppress(SolveError):
            as_given = _certified_as_given(statement, solver, last)
            if as_given.evidence.status == status:
                return as_given
    is_tight = point.s <= np.abs(program.b)
    note = rounding_note(statement, is_rounding & is_tight)
    return solution._replace(report=solution.report.noting(*note))


def _affects_objective(program: ConeProgram, point: PrimalDual, rows: Mask) -> bool:
    """Return whether, at their prices, the limits of these rows count beside the objective's terms.

    A limit can be tiny and still be meant, as in a model whose costs are huge.
    """
    x = np.abs(point.x)
    terms = np.abs(program.c) @ x + x @ (program.magnitudes.P @ x)
    return bool(np.abs(program.b * point.z)[rows].sum() > tol.CERTIFICATE * terms)


def rounding_note(statement: ProblemStatement, rows: Mask) -> list[str]:
    """Return a note that the limits of these rows were taken as 0, unless there are no rows."""
    if not rows.any():
        return []
    limits = np.abs(statement.program.b / statement.canonical.row_scales)[rows]
    entries = np.flatnonzero(statement.table.pick(1.0 * rows))
    names = [statement.constraint_directory.names[k] for k in entries[:_ROWS_NAMED]]
    rest = len(limits) - len(names)
    listed = ", ".join(names) + (f" and {rest} more" if names and rest > 0 else "")
    return [
        f"A limit that is zero but for rounding error (at most {limits.max():.2g}) was taken as 0"
        f"{', in ' if listed else ''}{listed}."
    ]


def _certified_as_given(
    statement: ProblemStatement, solver: str | None, last: Verified | None
) -> Verified:
    """Try ADMM where it suits, and then the engines for any cone program."""
    if solver is None and not statement.canonical.cones.is_linear_or_soc:
        smooth = statement.with_log_dets()
        is_large = not can_polish(statement.canonical.cones)
        # Along a grid, ADMM is not tried again once it has failed on a small problem.
        has_not_failed = last is None or last.engine == "ADMM"
        if (smooth is not None and has_not_failed) or (is_large and last):
            with suppress(SolveError):
                return _by_admm(smooth or statement, last)
    request = request_for(statement, solver, None if solver else _start(statement, last))
    found = solve_cone_program(
        request, lambda _, certificate: answer_report(statement, certificate, request.best_ray)
    )
    return Verified(statement, *found)


def _by_admm(statement: ProblemStatement, last: Verified | None) -> Verified:
    request = request_for(statement, start=_start(statement, last))

    def propose(request: ConeRequest) -> Iterator[Certificate]:
        points = admm(request.program, statement.log_dets, request.start)
        return (Certificate("optimal", point) for point in points)

    found = first_certified(
        [Engine("ADMM", always, propose)],
        request,
        lambda _, certificate: answer_report(statement, certificate, request.best_ray),
    )
    return Verified(statement, *found)


def _start(statement: ProblemStatement, last: Verified | None) -> PrimalDual | None:
    """Return the last optimum in the units of this statement's program, if the two match."""
    if last is None or last.evidence.status != "optimal" or last.evidence.point is None:
        return None
    old = last.statement.canonical
    new = statement.canonical
    if (old.shape, old.cones) != (new.shape, new.cones):
        return None
    x, z, s = last.evidence.point
    row_ratios = old.row_scales / new.row_scales
    return PrimalDual(x * old.column_scales / new.column_scales, z * row_ratios, s / row_ratios)
