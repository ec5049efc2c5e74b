"""`verify_problem`: judge anyone's point, without their duals."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from penalized_problems.core import checks
from penalized_solvers.tolerances import FOREIGN_POINT

from .. import progress
from ..arrays import TINY, Array
from ..check import Failure, Report
from ..errors import InputError
from .expressions import dense
from .measures import excesses, objective_error_scale
from .proofs import Outcome, settle
from .solving import certificate, single_statement
from .statement import Statement


@dataclass(frozen=True)
class Breach(Failure):
    """A failure of a single point, which has no `lam`. `variable` is the name of what is broken."""

    def __str__(self) -> str:
        return f"{self.condition} (relative size {self.size:.2g})"


def verify_problem(
    problem: cp.Problem,
    values: Mapping[Any, Any] | None = None,
    *,
    tolerance: float = FOREIGN_POINT,
) -> Report:
    """Judge a point of an LP or QP: is it feasible, and as good as the certified optimum?

    Parameters
    ----------
    values : for each variable, or for each name of a variable or an entry, its value. By default,
        the values that the variables hold now, as after `problem.solve()`.
    tolerance : for a constraint's violation against its terms, and the gap against the optimum.

    Returns
    -------
    A Report whose failures name each broken constraint, worst first, or give the gap.

    Examples
    --------
    >>> x = cp.Variable(name="x")
    >>> problem = cp.Problem(cp.Minimize(x), [(x >= 2).set_label("floor")])
    >>> verify_problem(problem, {x: 2}).ok, verify_problem(problem, {x: 1}).failures[0].condition
    (True, 'floor is broken by 1')
    """
    tolerance = checks.number("tolerance", tolerance, 0, 1, strict=True)
    statement = single_statement(problem)
    entries = _entries(statement, _held(problem) if values is None else values)
    with progress.task("Finding the optimum"):
        outcome = settle(statement.conic, None)
    notes = certificate(statement, outcome).notes
    if np.isfinite(entries).all():
        found = [*_broken(statement, entries, outcome), _gap(statement, entries, outcome)]
    else:
        name = statement.variable_directory.names[int(np.argmin(np.isfinite(entries)))]
        found = [_breach(name, f"{name} is not a finite number", np.inf)]
    failures = [breach for breach in found if not breach.size <= tolerance]
    largest = max(breach.size for breach in found)
    claim = "feasible, and optimal in value"
    return Report(largest, tolerance, claim, tuple(failures), notes=notes)


def _held(problem: cp.Problem) -> dict[cp.Variable, Any]:
    held = {v: v.value if v.sparse_idx is None else v.value_sparse for v in problem.variables()}
    return {variable: value for variable, value in held.items() if value is not None}


def _entries(statement: Statement, values: Any) -> Array:
    if not hasattr(values, "items"):
        raise InputError("values must map each variable, or its name, to its value")
    directory = statement.variable_directory
    entries, given = np.zeros(len(directory.names)), np.zeros(len(directory.names), dtype=bool)
    for key, value in values.items():
        places = directory.find(key)
        try:
            numbers = dense(value)
        except (TypeError, ValueError):
            raise InputError(f"the value of {key} must be numbers") from None
        if np.squeeze(numbers).shape != np.squeeze(places).shape:
            raise InputError(f"{key} has shape {places.shape}, but its value has {numbers.shape}")
        if given[places].any():
            raise InputError(f"{key} is given twice")
        entries[places], given[places] = numbers.reshape(places.shape), True
    if not given.all():
        raise InputError(f"no value is given for {directory.names[int(np.argmin(given))]}")
    return entries


def _breach(name: str | None, condition: str, size: float) -> Breach:
    return Breach(math.nan, name, condition, math.inf if math.isnan(size) else float(size))


def _broken(statement: Statement, entries: Array, outcome: Outcome) -> list[Breach]:
    solution = np.zeros(len(statement.conic.c)) if outcome.point is None else outcome.point.x
    amounts, sizes = excesses(statement, entries, solution)
    names = statement.constraint_directory.names
    found = [
        _breach(names[k], f"{names[k]} is broken by {amounts[k]:.3g}", sizes[k])
        for k in np.flatnonzero(sizes)
    ]
    return sorted([*found, *_misshapen(statement, entries)], key=lambda breach: -breach.size)


def _misshapen(statement: Statement, entries: Array) -> Iterator[Breach]:
    """Symmetry and structural zeros, which have no rows."""
    for variable in statement.variables:
        value, name = entries[statement.variable_directory.find(variable)], variable.name()
        allowed = value
        if variable.attributes["symmetric"]:
            allowed, kind = np.swapaxes(value, -1, -2), "symmetric"
        elif variable.attributes["diag"]:
            allowed, kind = np.diag(np.diag(value)), "diagonal"
        elif variable.sparse_idx is not None:
            allowed, kind = np.zeros(value.shape), "zero outside its sparsity pattern"
            allowed[variable.sparse_idx] = value[variable.sparse_idx]
        if (allowed != value).any():
            size = np.abs(allowed - value).max() / (np.abs(value).max() + TINY)
            yield _breach(name, f"{name} is not {kind}", size)


def _gap(statement: Statement, entries: Array, outcome: Outcome) -> Breach:
    if outcome.status != "optimal" or outcome.point is None:
        return _breach(None, f"the problem is {outcome.status}, so no point is optimal", np.inf)
    best = statement.objective_at(statement.canonical.values(outcome.point.x))
    theirs = statement.objective_at(entries)
    gap = statement.sense * (theirs - best)
    words = f"the objective is {theirs:.10g}, "
    if gap < 0:
        words += f"better than the optimum of {best:.10g}, as no feasible point's is"
    else:
        words += f"a gap of {gap:.3g} from the optimum of {best:.10g}"
    return _breach(None, words, abs(gap) / objective_error_scale(statement, outcome.point.x))
