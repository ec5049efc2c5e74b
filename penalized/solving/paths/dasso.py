"""The exact path of the Dantzig selector and its relatives, by DASSO.

The problem is  minimise |b|_1  subject to  |X'(y - X b)| <= base + lam * slope.  DASSO is the
parametric simplex method for it: see James, Radchenko and Lv (2009), DASSO: connections between the
Dantzig selector and lasso. This file keeps the simplex basis from one stage of VISA to the next.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from penalized_problems.core import Selector
from penalized_solvers.simplex.dasso import DantzigTracer

from ...arrays import Array
from ...data import Squares
from .problem import PathCandidate, PathProblem


class _Basis(NamedTuple):
    """A simplex basis, with the bounds at which it is optimal."""

    tracer: DantzigTracer
    bounds: Array


def is_selector(problem: PathProblem) -> bool:
    """Whether the problem is the Dantzig selector, or a stage of VISA_D."""
    return isinstance(problem.form, Selector)


def dasso(problem: PathProblem) -> Iterator[PathCandidate]:
    """Yield the path. From a finite start, it goes on from the last path's basis if it can."""
    problem.require_affordable(min(problem.data.X.shape), "dantzig")
    form, start = cast(Selector, problem.form), problem.start
    squares = problem.data.squares.only(form.allowed)
    # A basis serves only a problem on the same columns, so none is kept for a subset of them.
    bases = cast(dict[str, _Basis], problem.memory if form.allowed is None else {})
    last = cast(_Basis | None, problem.memory.pop("last", None))
    if np.isinf(start):
        tracer = DantzigTracer(squares.X, squares.y, squares.norms)
    elif form.allowed is None and last and np.array_equal(last.bounds, form.bounds(start)):
        tracer = last.tracer
    else:
        tracer = _optimal_basis(squares, form.bounds(start), bases)
    found = tracer.trace(form.base, form.slope, start, problem.stop, problem.stored)
    bases["last"] = _Basis(tracer, form.bounds(found.knots[-1]))
    yield PathCandidate.of(found, problem)


def _optimal_basis(squares: Squares, bounds: Array, bases: dict[str, _Basis]) -> DantzigTracer:
    """Pivot to a basis that is optimal at these bounds.

    Equal bounds lie on the plain selector's path, which is resumed from where it was last left.
    """
    ones = np.ones(len(bounds))
    if np.ptp(bounds) > 0:
        tracer = DantzigTracer(squares.X, squares.y, squares.norms)
        tracer.move(bounds, ones, np.inf, 0.0)
        return tracer
    plain = bases.pop("plain", None)
    if plain is None or plain.bounds[0] <= bounds[0]:
        tracer, start = DantzigTracer(squares.X, squares.y, squares.norms), np.inf
    else:
        tracer, start = plain.tracer, plain.bounds[0]
    tracer.move(0 * ones, ones, start, bounds[0])
    bases["plain"] = _Basis(tracer, bounds)
    return tracer.copy()
