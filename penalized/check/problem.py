"""The verdicts on a user's own problem: on our answer, on anyone's point, and on a trace.

The cone program is only derived from the user's problem. So after `cone` has accepted a solution of
it, the user's own constraints and objective are evaluated at that solution, and must agree.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import cvxpy as cp
import numpy as np
from scipy import sparse

from penalized_problems.core.vetting import is_semidefinite
from penalized_solvers import tolerances as tol

from ..arrays import TINY, Array
from ..cone import CanonicalForm, Certificate, ConeProgram, ParametricProgram, Unpolished
from ..cone.packing import packing_of
from ..errors import InputError
from .claims import Claim, Extent, Shown
from .cone import (
    ProgramFailure,
    conic_report,
    dwarfs_data,
    in_units_of,
    no_optimum_report,
    objective_unit,
    program_report,
)
from .report import Report, combine

#: The quantile of |x| that counts as typical. It is low, so that a few huge entries excuse nothing.
_LOW_QUANTILE = 0.25
_NOT_SEMIDEFINITE = "the matrix of a quad_form is not semidefinite, though it nearly is"
_ADVICE = "If it is F'F, write cp.sum_squares(F @ x); or give its entries to more digits"
_OUTWEIGHED = "A quad_form is only nearly semidefinite, but the prices of the bounds outweigh that."
_NOT_OUTWEIGHED = "A quad_form is only nearly semidefinite, so other points may be slightly better."
_WIDE_CONFLICT = (
    "The conflict may have constraints to spare: its narrowing was cut short, by time_limit or "
    "because a smaller problem could not be solved."
)


class UserProblem(Protocol):
    """What the checker reads of a user's problem. `programs.statement` documents it."""

    canonical: CanonicalForm
    variables: list[cp.Variable]
    sense: float
    nearly_convex: bool

    @property
    def program(self) -> ConeProgram: ...
    @property
    def offset(self) -> float: ...
    @property
    def log_dets(self) -> Array: ...
    def domains(self, values: Array) -> Iterator[tuple[str, float, float]]: ...
    def objective_at(self, values: Array) -> float: ...
    def violations(self, values: Array) -> Array: ...
    def by_constraint(self, of_rows: Array) -> Array: ...


def answer_report(
    problem: UserProblem, certificate: Certificate, best_ray: Callable[[], Certificate]
) -> Report:
    """Return the verdict on a claimed status. Raises InputError if nonconvexity leaves it open.

    An optimum so large that the data vanish beside it passes only if the `best_ray` fails.
    """
    program = problem.program
    status, point, _ = certificate
    is_optimum = status == "optimal"
    if is_optimum and point is not None and not program.cones.polyhedral:
        report = conic_report(program, point, problem.log_dets)
    else:
        report = program_report(program, certificate)
    if report.ok and not is_optimum and _gains_too_little(program, certificate, report):
        words = "the ray gains no more than its distance from the cones could explain"
        return _with_failure(report, _failure(None, words, np.inf))
    if not report.ok or status == "infeasible" or point is None:
        return report
    error = _disagreement(problem, point.x, status, isinstance(certificate, Unpolished))
    if not error <= tol.CERTIFICATE:
        words = "the problem's own expressions differ from cvxpy's standard form of it"
        return _with_failure(report, _failure(None, words, error))
    is_suspect = is_optimum and not problem.log_dets.any() and dwarfs_data(program, point)
    if is_suspect and no_optimum_report(program, best_ray()).ok:
        return _with_failure(report, _failure(None, "a ray shows that there is no optimum", np.inf))
    report = dataclasses.replace(report, max_violation=max(report.max_violation, error))
    if not (problem.nearly_convex and is_optimum):
        return report
    if not _bounds_outweigh_curvature(program, program.b[None], point.z[None]):
        raise InputError(f"{_NOT_SEMIDEFINITE}, and no minimum can be proved. {_ADVICE}")
    return report.noting(_OUTWEIGHED)


def _gains_too_little(program: ConeProgram, certificate: Certificate, report: Report) -> bool:
    """Return whether a ray on curved cones might owe its gain to being slightly outside them.

    A cone is measured as a whole, so a tiny entry in it may be pure error. That is how a bounded
    objective such as -1 / x would seem to grow without end.
    """
    if program.cones.polyhedral or (ray := certificate.ray) is None:
        return False
    data = program.b if certificate.status == "infeasible" else program.c
    error = tol.RAY_MARGIN * max(report.max_violation, tol.SUM_NOISE)
    return bool(-data @ ray <= error * np.abs(data[ray != 0]).max() * np.abs(ray).max())


def conflict_report(program: ConeProgram, ray: Array, is_irreducible: bool) -> Report:
    """Return the verdict on a Farkas certificate that was narrowed to fewer constraints."""
    report = no_optimum_report(program, Certificate("infeasible", ray=ray))
    if is_irreducible:
        return report
    return dataclasses.replace(report, complete=False).noting(_WIDE_CONFLICT)


def trace_report(
    checked: Report, program: ParametricProgram, t: Array, z: Array, nearly_convex: bool, end: str
) -> Report:
    """Return the verdict on a trace, whose vertices at t, with multipliers z, were `checked`.

    `end` is "complete", "endless" if it is complete and runs to infinity, or why it stops short.
    """
    shown = Shown.OPTIMAL
    notes = []
    if nearly_convex:
        limits = program.origin.b + t[:, None] * program.db
        proved = _bounds_outweigh_curvature(program.origin, limits, z) and end != "endless"
        shown = Shown.OPTIMAL if proved else Shown.STATIONARY
        notes.append(_OUTWEIGHED if proved else _NOT_OUTWEIGHED)
    claim = Claim(shown, Extent.PATH)
    complete = end in ("complete", "endless")
    return dataclasses.replace(checked, claim=claim, complete=complete).noting(*notes)


def grid_report(points: Sequence[Report], is_complete: bool) -> Report:
    """Return the verdict on a trace that was solved at some values only, given that at each."""
    report = combine(points, Claim(Shown.OPTIMAL, Extent.VALUES))
    return dataclasses.replace(report, complete=is_complete)


def point_report(
    problem: UserProblem,
    values: Array,
    optimum: Certificate,
    names: tuple[Sequence[str], Sequence[str]],
    tolerance: float,
) -> Report:
    """Return the verdict on anyone's point: is it feasible, and as good as the `optimum`?

    `values` are the entries of the variables, and `optimum` must have passed `answer_report`.
    `names` are those of the entries of the variables, and of the constraints.
    """
    entry_names, constraint_names = names
    if np.isfinite(values).all():
        x = np.zeros(len(problem.program.c)) if optimum.point is None else optimum.point.x
        amounts, violations = _violations(problem, values, x, isinstance(optimum, Unpolished))
        checks = [
            _failure(
                constraint_names[k],
                f"{constraint_names[k]} is broken by {amounts[k]:.3g}",
                violations[k],
            )
            for k in np.flatnonzero(violations).tolist()
        ]
        checks += [*_broken_structure(problem, values), *_broken_domains(problem, values, x)]
        checks.sort(key=lambda one: -one.size)
        checks.append(_gap(problem, values, optimum.status, x))
    else:
        name = entry_names[int(np.argmin(np.isfinite(values)))]
        checks = [_failure(name, f"{name} is not a finite number", np.inf)]
    failures = tuple(one for one in checks if not one.size <= tolerance)
    largest = max(one.size for one in checks)
    return Report(largest, tolerance, "feasible, and optimal in value", failures)


def _failure(name: str | None, condition: str, size: float) -> ProgramFailure:
    return ProgramFailure(math.nan, name, condition, math.inf if math.isnan(size) else float(size))


def _with_failure(report: Report, failure: ProgramFailure) -> Report:
    return dataclasses.replace(report, max_violation=failure.size, failures=(failure,))


def _disagreement(problem: UserProblem, x: Array, status: str, is_unpolished: bool) -> float:
    """Return how far the user's own expressions are from confirming the cone program's point x."""
    values = problem.canonical.values(x)
    broken = float(_violations(problem, values, x, is_unpolished)[1].max(initial=0.0))
    if status != "optimal":
        return broken
    value, terms = _objective_and_terms(problem.program, x)
    smooth_terms = _log_det_terms(problem, x)
    value, terms = value + smooth_terms.sum(), terms + np.abs(smooth_terms).sum()
    error = problem.sense * problem.objective_at(values) - value - problem.offset
    scale = terms + abs(problem.offset) + _typical_terms(problem.program, x) + TINY
    return float(np.maximum(broken, abs(error) / scale))


def _log_det_terms(problem: UserProblem, x: Array) -> Array:
    """Return each term  -w log det S  that the objective has beside those of the program."""
    program, terms = problem.program, problem.log_dets
    for k in np.flatnonzero(terms):
        rows = program.cones.matrix_rows[k]
        slacks = ((program.b - program.A @ x) / problem.canonical.row_scales)[rows]
        terms[k] *= -np.linalg.slogdet(packing_of(program.cones.psd[k]).unpack(slacks))[1]
    return terms


def _violations(
    problem: UserProblem, values: Array, x: Array, is_unpolished: bool
) -> tuple[Array, Array]:
    """Return by how much the values break each constraint, and that relative to its terms.

    The terms are taken at the values, with the auxiliary unknowns of the program's solution x. An
    entry that should be zero has no size of its own, so a typical size is added to each.
    """
    canonical = problem.canonical
    program = problem.program
    magnitudes = np.abs(x)
    magnitudes[canonical.positions] = np.abs(values / canonical.variable_scales)
    terms = program.magnitudes.A @ (magnitudes + _typical(program, x, is_unpolished))
    terms += np.abs(program.b)
    amounts = problem.violations(values)
    return amounts, amounts / (problem.by_constraint(terms / canonical.row_scales) + TINY)


def _broken_structure(problem: UserProblem, values: Array) -> Iterator[ProgramFailure]:
    """Yield the failures of symmetry and of structural zeros, which have no rows in the program."""
    parts = np.split(values, np.cumsum([variable.size for variable in problem.variables])[:-1])
    for variable, part in zip(problem.variables, parts, strict=True):
        allowed = value = part.reshape(variable.shape)
        if any(variable.attributes[name] for name in ("symmetric", "PSD", "NSD")):
            allowed = np.swapaxes(value, -1, -2)
            kind = "symmetric"
        elif variable.attributes["diag"]:
            allowed = np.diag(np.diag(value))
            kind = "diagonal"
        elif variable.sparse_idx is not None:
            allowed = np.zeros(value.shape)
            kind = "zero outside its sparsity pattern"
            allowed[variable.sparse_idx] = value[variable.sparse_idx]
        if (allowed != value).any():
            size = np.abs(allowed - value).max() / (np.abs(value).max() + TINY)
            yield _failure(variable.name(), f"{variable.name()} is not {kind}", size)


def _broken_domains(problem: UserProblem, values: Array, x: Array) -> Iterator[ProgramFailure]:
    """Yield the functions that are evaluated outside their domains, as 1 / x is at x < 0."""
    if problem.program.cones.polyhedral:
        return
    typical = _typical(problem.program, x) * float(np.median(problem.canonical.variable_scales))
    for text, distance, size in problem.domains(values):
        if not distance <= 0:
            words = f"the point is outside the domain of {text} by {distance:.3g}"
            yield _failure(None, words, distance / (size + typical))


def _gap(problem: UserProblem, values: Array, status: str, x: Array) -> ProgramFailure:
    """Compare the objective with that at the optimum x. A constant in it does not hide a gap."""
    if status != "optimal":
        return _failure(None, f"the problem is {status}, so no point is optimal", np.inf)
    best_value = problem.objective_at(problem.canonical.values(x))
    point_value = problem.objective_at(values)
    gap = problem.sense * (point_value - best_value)
    words = f"the objective is {point_value:.10g}, "
    if gap < 0:
        words += f"better than the optimum of {best_value:.10g}, as no feasible point's is"
    else:
        words += f"a gap of {gap:.3g} from the optimum of {best_value:.10g}"
    value, terms = _objective_and_terms(problem.program, x)
    scale = abs(value) + tol.SCALE_FLOOR * terms or _typical_terms(problem.program, x)
    if not problem.program.cones.polyhedral:
        # Such an optimum has no exact zeros, so a value of 0 comes as rounding error of any size.
        unit = objective_unit(in_units_of(problem.program, x, problem.log_dets))
        scale += np.abs(_log_det_terms(problem, x)).sum() + unit
    rounding = tol.CANCELLATION_FRACTION * abs(problem.offset)
    return _failure(None, words, abs(gap) / (scale + rounding + TINY))


def _objective_and_terms(program: ConeProgram, x: Array) -> tuple[float, float]:
    """Return x'Px / 2 + c'x, and the sum of its absolute terms."""
    abs_x = np.abs(x)
    terms = abs_x @ (program.magnitudes.P @ abs_x) / 2 + np.abs(program.c) @ abs_x
    return float(x @ (program.P @ x) / 2 + program.c @ x), float(terms)


def _typical_terms(program: ConeProgram, x: Array) -> float:
    """Return the sum of the objective's absolute terms if every unknown had the typical size."""
    return _objective_and_terms(program, np.full(len(x), _typical(program, x)))[1]


def _typical(program: ConeProgram, x: Array, is_unpolished: bool = False) -> float:
    """Return the size of a typical nonzero entry of x, or of b if x is zero."""
    for values in (x, program.b):
        if values.any():
            sizes = np.sort(np.abs(values[values != 0]))
            if is_unpolished or not program.cones.polyhedral:  # Its zeros come as tiny entries.
                return max(float(sizes[len(sizes) // 2]), _least_size(program, x))
            return float(sizes[int(_LOW_QUANTILE * (len(sizes) - 1))])
    return 1.0


def _least_size(program: ConeProgram, x: Array) -> float:
    """Return the program's typical slack, or the largest entry of x if that is less or b is 0."""
    if x.any() and not program.b.any() and program.cones.psd:
        return float(np.abs(x).max())
    return in_units_of(program, x, np.empty(0)).typical.primal


def _bounds_outweigh_curvature(program: ConeProgram, limits: Array, multipliers: Array) -> bool:
    """Return whether some KKT points of a nearly convex QP, and those between them, are minima.

    Moving a variable by d from a bound with multiplier z raises the objective by z d to first
    order. That is at least z d^2 / width, where width is the distance between its two bounds. So
    the points are minima if P + diag(2 z / width) is semidefinite. `limits` and `multipliers` have
    b and z for each point. Raises InputError if a variable of the quadratic form lacks a bound,
    since the problem may then be unbounded.
    """
    A = program.A.tocsr()
    n = len(program.c)
    rows = np.flatnonzero((np.diff(A.indptr) == 1) & (np.arange(A.shape[0]) >= program.cones.zero))
    columns, entries = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
    bounds = np.full((2, n), np.inf)  # The rows hold the upper bounds on -x and on x.
    np.minimum.at(bounds, (1 * (entries > 0), columns), limits[:, rows].max(axis=0) / abs(entries))
    widths = bounds.sum(axis=0)
    if np.isinf(widths[program.P.indices]).any():
        raise InputError(f"{_NOT_SEMIDEFINITE}, and without bounds that matters. {_ADVICE}")
    # A width may be overstated, so a fixed variable is given a tiny one in place of zero.
    widths = np.maximum(widths, tol.PRINTED_ROUNDING * program.typical.primal)
    prices = (np.bincount(columns, z[rows] * abs(entries), n) for z in multipliers)
    return all(is_semidefinite(program.P + sparse.diags_array(2 * one / widths)) for one in prices)
