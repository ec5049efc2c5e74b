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
    """Return whether the problem is the Dantzig selector, or a stage of VISA_D."""
    return isinstance(problem.form, Selector)


def dasso(problem: PathProblem) -> Iterator[PathCandidate]:
    """Yield the path. From a finite start, it goes on from the last path's basis if it can."""
    problem.require_affordable(min(problem.data.X.shape), "dantzig")
    form = cast(Selector, problem.form)
    start = problem.start
    squares = problem.data.squares.only(form.allowed)
    # A basis serves only a problem on the same columns, so none is kept for a subset of them.
    bases = cast(dict[str, _Basis], problem.memory if form.allowed is None else {})
    last_basis = cast(_Basis | None, problem.memory.pop("last", None))
    if np.isinf(start):
        tracer = DantzigTracer(squares.X, squares.y, squares.norms)
    elif (
        form.allowed is None
        and last_basis
        and np.array_equal(last_basis.bounds, form.bounds(start))
    ):
        tracer = last_basis.tracer
    else:
        tracer = _optimal_basis(squares, form.bounds(start), bases)
    path = tracer.trace(form.base, form.slope, start, problem.stop, problem.stored)
    bases["last"] = _Basis(tracer, form.bounds(path.knots[-1]))
    yield PathCandidate.of(path, problem)


def _optimal_basis(squares: Squares, bounds: Array, bases: dict[str, _Basis]) -> DantzigTracer:
    """Pivot to a basis that is optimal at these bounds.

    Equal bounds lie on the plain selector's path, which is resumed from where it was last left.
    """
    ones = np.ones(len(bounds))
    if np.ptp(bounds) > 0:
        tracer = DantzigTracer(squares.X, squares.y, squares.norms)
        tracer.move(bounds, ones, np.inf, 0.0)
        return tracer
    plain_basis = bases.pop("plain", None)
    if plain_basis is None or plain_basis.bounds[0] <= bounds[0]:
        tracer = DantzigTracer(squares.X, squares.y, squares.norms)
        start = np.inf
    else:
        tracer = plain_basis.tracer
        start = plain_basis.bounds[0]
    tracer.move(0 * ones, ones, start, bounds[0])
    bases["plain"] = _Basis(tracer, bounds)
    return tracer.copy()
