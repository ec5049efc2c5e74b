"""The engine for least squares with a nuclear norm.

The problem is a semidefinite program, so each step of an interior-point method would factorise a
dense matrix with a row for each entry of the cone. Douglas-Rachford splitting, which is in
`penalized_solvers.newton.nuclear`, needs only small SVDs.
"""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy import sparse

from penalized_problems.core.forms import Nuclear
from penalized_solvers.newton.nuclear import NuclearLeastSquares

from ... import limits
from ...data import Data, MatrixData, design
from .candidates import PointCandidate
from .solver import PointProblem

NAME = "Douglas-Rachford splitting"
#: A dense X, its copy and its singular vectors take this many bytes for each entry.
_BYTES_PER_ENTRY = 32.0


def applies(problem: PointProblem) -> bool:
    """Return whether this is least squares with a nuclear norm, and no solver was named."""
    is_free = problem.point_solver.solver is None and not problem.bound_form
    return is_free and isinstance(problem.form, Nuclear) and problem.data.gaussian


def splitter(form: Nuclear, data: Data) -> NuclearLeastSquares:
    """Return the solver for these data. Several responses share one X."""
    if isinstance(data, MatrixData):
        X, Y = data.squares.design, data.squares.Y
    else:
        X, Y = data.squares.X, data.squares.y
    if not (sparse.issparse(X) and (X != 0).sum(axis=1).max() <= 1):
        size = _BYTES_PER_ENTRY * math.prod(X.shape)
        limits.require_memory(size, "the singular values of X", "Use fewer rows or columns")
        X = design.dense(X)
    return NuclearLeastSquares(X, Y, form.rows)


def splitting(problem: PointProblem) -> Iterator[PointCandidate]:
    """Yield the solution at one lam."""
    form = cast(Nuclear, problem.form)
    data = problem.data
    start = np.zeros(data.p) if problem.start is None else problem.start[0]
    beta = splitter(form, data).solve(problem.value * form.weight, start)
    yield PointCandidate(problem.value, beta, 0.0, NAME)
