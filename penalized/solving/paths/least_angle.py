"""Single points of least angle regression and its relatives, and many of their paths at once.

These methods have no objective. They are defined by equations: each active column's correlation
with the residual is held at a bound that falls with lam. See Efron, Hastie, Johnstone and
Tibshirani (2004), Least angle regression. `homotopies.py` has the engines for one whole path.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from penalized_problems.core import LeastAngleEquations, LeastAngleMethod
from penalized_problems.surrogates import Targeted
from penalized_solvers.homotopy.lars import LassoProblem
from penalized_solvers.homotopy.lars.batch import LeastAngleBatch, StackedPaths

from ...arrays import Array
from ...check import Report, combine
from ...check.derived import with_same_fit
from ...check.least_angle import certify_least_angle_batch
from ...data import Data
from ..certifying import certify_point
from ..points import PointSolver
from ..points.candidates import PointCandidate
from .scaled_path import ScaledPath


class PathEnd(NamedTuple):
    """Asks for the point at lam, given the certified path that ends there."""

    method: LeastAngleMethod
    point_solver: PointSolver
    lam: float
    path: ScaledPath

    def equations(self) -> Targeted:
        """Return the convex problem whose optimality conditions are the equations at this point.

        The path says which columns move, and the sign of each one's correlation.
        """
        data = self.point_solver.data
        path = self.path
        rules = self.method.steering(data.p)
        last = len(path.knots) - 1
        previous_beta = path.row(max(last - 1, 0))
        beta = path.row(last)
        signs = np.sign(data.correlations(beta[None], 0.0)[0])
        is_moving = beta != previous_beta if rules.monotone else beta != 0
        return Targeted(
            signs * (rules.base + path.knots[-1] * rules.slope), is_moving, beta * ~is_moving
        )


def solve_equations(end: PathEnd) -> Iterator[PointCandidate]:
    """Yield the solution that a cone solver finds, which shares no arithmetic with the path."""
    solution = end.point_solver.on(end.point_solver.data).solve(end.equations(), 1.0)
    yield PointCandidate(end.lam, solution.beta, 0.0, solution.solver)


def is_any_solver_allowed(end: PathEnd) -> bool:
    """Return whether the caller named no solver. If one was named, only it may give the answer."""
    return end.point_solver.solver is None


def read_off_path(end: PathEnd) -> Iterator[PointCandidate]:
    """Yield the path's own end. It serves where nearly dependent columns defeat the solvers."""
    yield PointCandidate(end.lam, *end.path.at(end.lam), "path")


def check_end(end: PathEnd, candidate: PointCandidate) -> Report:
    """Check that a point meets the equations, and has the same fit as the path."""
    data = end.point_solver.data
    beta = candidate.beta
    report = combine([end.path.report, certify_point(end.method, data, end.lam, beta, 0.0)])
    return with_same_fit(report, data, end.lam, beta, end.path.at(end.lam)[0])


class Batch(NamedTuple):
    """Many paths on one data set. Path i leaves starts[i] at lams[i], under row i of `rules`."""

    data: Data
    tracer: LeastAngleBatch
    lams: Array
    starts: Array
    rules: LeastAngleEquations


def batch_tracer(data: Data) -> LeastAngleBatch:
    """Return the tracer for batches on these data. It forms their whole Gram matrix."""
    squares = data.squares
    problem = LassoProblem(squares.X, squares.y, squares.norms, np.ones(data.p), drops=False)
    return LeastAngleBatch(problem)


def trace_batch(batch: Batch) -> Iterator[StackedPaths]:
    """Yield all the paths of a batch, stacked in one array."""
    rules = batch.rules
    yield batch.tracer.trace(batch.lams, batch.starts, rules.base, rules.slope, rules.held)


def check_batch(batch: Batch, paths: StackedPaths) -> Report:
    """Check each path of a batch against the equations of least angle regression."""
    return certify_least_angle_batch(
        batch.rules, batch.data, paths.owners, paths.knots, paths.coefs
    )
