"""The homotopies that follow a least-squares path from knot to knot, as engines of the solve loop.

Each function here only hands the data to an algorithm in `penalized_solvers.homotopy`:

- the lasso, least angle regression and forward stagewise, as in Efron, Hastie, Johnstone and
  Tibshirani (2004), Least angle regression;
- the sorted l1 penalties OSCAR and SLOPE, whose active set is an ordered list of clusters.
"""

from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy import sparse

from penalized_problems.core import L1, LeastAngleEquations, LeastAngleMethod, SortedL1
from penalized_solvers.common import CandidatePath
from penalized_solvers.homotopy import lars
from penalized_solvers.homotopy.sorted_l1 import sorted_l1_path

from ...arrays import Array
from ...data import MatrixData, Squares, design
from .problem import PathCandidate, PathProblem
from .scaled_path import ScaledPath


def is_lasso(problem: PathProblem) -> bool:
    """Return whether the penalty is a weighted l1 norm, with no ridge term that grows with lam."""
    return isinstance(problem.form, L1) and not problem.form.ridge_slope


def lasso(problem: PathProblem, quick: bool = True) -> Iterator[PathCandidate]:
    """Yield the lasso's path. Several responses are traced one at a time, and then merged."""
    form = cast(L1, problem.form)
    data = problem.data
    if isinstance(data, MatrixData):
        forms = (
            form.restricted(np.arange(k, data.p, data.n_responses)) for k in range(data.n_responses)
        )
        paths = [
            _lasso(problem, response_form, data.squares.response(k).squares, quick)
            for k, response_form in enumerate(forms)
        ]
        yield PathCandidate.of(_side_by_side(paths), problem)
    else:
        yield PathCandidate.of(_lasso(problem, form, data.squares, quick), problem)


def _lasso(problem: PathProblem, form: L1, squares: Squares, quick: bool) -> CandidatePath:
    """Return the lasso's path for one response."""
    n_allowed = int(np.isfinite(form.weights).sum())
    problem.require_affordable(n_allowed if form.ridge else min(len(squares.y), n_allowed), "lasso")
    arrays = lars.LassoProblem(
        squares.X, squares.y, squares.norms, form.weights, form.ridge, form.positive
    )
    return lars.lasso_path(arrays, problem.stop, problem.stored, quick=quick)


def _side_by_side(paths: list[CandidatePath]) -> CandidatePath:
    """Merge the responses' paths into that of the coefficient matrix, read row after row.

    It has the knots of them all, and ends where the shortest does.
    """
    knots = np.unique(np.concatenate([path.knots for path in paths]))[::-1]
    knots = knots[knots >= max(path.knots[-1] for path in paths)]
    parts = [
        ScaledPath(path.knots, path.coefs, 0 * path.knots).sampled(knots).betas for path in paths
    ]
    order = np.arange(len(paths) * parts[0].shape[1]).reshape(len(paths), -1).T.ravel()
    return CandidatePath(knots, sparse.csr_array(sparse.hstack(parts, format="csr")[:, order]))


def is_sorted_l1(problem: PathProblem) -> bool:
    """Return whether the penalty is a sorted l1 norm, as in OSCAR and SLOPE."""
    return isinstance(problem.form, SortedL1)


def sorted_l1(problem: PathProblem, careful: bool = False) -> Iterator[PathCandidate]:
    """Yield the path of OSCAR or SLOPE."""
    problem.require_affordable(min(problem.data.X.shape), "sorted")
    compressed = problem.data.squares.compressed
    weights = cast(SortedL1, problem.form).weights
    X = design.dense(compressed.X)
    path = sorted_l1_path(X, compressed.y, weights, problem.stop, problem.stored, careful)
    yield PathCandidate.of(path, problem)


def _rules(problem: PathProblem) -> LeastAngleEquations | None:
    """Return the bounds on the correlations that define a method of the least angle kind."""
    if not (isinstance(problem.method, LeastAngleMethod) and problem.data.family.of_residuals):
        return None
    return problem.method.steering(problem.data.p)


def is_stagewise(problem: PathProblem) -> bool:
    """Return whether the method is infinitesimal forward stagewise regression."""
    return (rules := _rules(problem)) is not None and rules.monotone


def is_least_angle(problem: PathProblem) -> bool:
    """Return whether the method is least angle regression, or a stage of VISA_L."""
    return (rules := _rules(problem)) is not None and not rules.monotone


def stagewise(problem: PathProblem) -> Iterator[PathCandidate]:
    """Yield the path of infinitesimal forward stagewise regression."""
    squares = problem.data.squares
    path = lars.stagewise_path(squares.X, squares.y, squares.norms, problem.stop, problem.stored)
    yield PathCandidate.of(path, problem)


def least_angle(problem: PathProblem) -> Iterator[PathCandidate]:
    """Yield the path of least angle regression, by updating a Cholesky factor."""
    arrays, start = _least_angle_problem(problem)
    yield PathCandidate.of(lars.lasso_path(arrays, problem.stop, problem.stored, start), problem)


def least_angle_by_qr(problem: PathProblem, distance: float = 0.0) -> Iterator[PathCandidate]:
    """Yield the same path by updating a QR factorisation, which suits nearly dependent columns.

    Columns within `distance` of the span of the active ones are kept out. They are still checked
    with the rest, on the data as given.
    """
    arrays, start = _least_angle_problem(problem)
    path = lars.least_angle_path(arrays, problem.stop, problem.stored, start, distance)
    note = (
        f"Columns within {distance:g} of the span of earlier ones do not enter, since double "
        "precision cannot hold the coefficients that would follow. Their covariances keep to "
        "the bound within the tolerance, but exact arithmetic may give another fit."
    )
    yield PathCandidate.of(path, problem, note if distance else "")


def _least_angle_problem(
    problem: PathProblem,
) -> tuple[lars.LassoProblem, tuple[float, Array] | None]:
    """Return the lasso problem in which no column may leave, and where its path starts."""
    squares = problem.data.squares
    rules = cast(LeastAngleEquations, _rules(problem))
    data = squares.X, squares.y, squares.norms
    arrays = lars.LassoProblem(*data, rules.slope, drops=False, base=rules.base, held=rules.held)
    return arrays, None if problem.origin is None else (problem.start, problem.origin)
