"""The path of FLASH, before any relaxation.

FLASH lies between the lasso and forward selection. Each step admits the column that is most
correlated with the residual, and then shrinks the correlations of all admitted columns in
proportion, past the point at which the lasso would stop by a fraction delta of the rest of the way.
So each point solves a weighted lasso, whose weights are the bounds on those correlations. See
Radchenko and James (2011), Improved variable selection with forward-lasso adaptive shrinkage.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from penalized_problems import Lasso
from penalized_problems.core import FlashMethod
from penalized_solvers.common import Budget
from penalized_solvers.deadlines import OutOfTime
from penalized_solvers.homotopy.flash import (
    CurvedFollower,
    FlashPoint,
    Follower,
    LinearFollower,
    flash_knots,
    shrunk,
)
from penalized_solvers.homotopy.lars import LassoProblem
from penalized_solvers.tolerances import CERTIFICATE, RESPONSE_NOISE

from ...arrays import Array
from ...check import Report, combine
from ...check.claims import Claim, Shown
from ...check.derived import down_to, with_lams
from ...check.extent import OUT_OF_TIME
from ...check.flash import certify_flash
from ...data import Data
from ..certifying import certify_point
from ..points.candidates import Iterate
from ..points.proximal_newton import VectorNewtonAdapter
from ..points.separation import Separated

SOLVES_ITS_STEP = Claim(Shown.STEP)


class FlashProblem(NamedTuple):
    """The path in whole steps, down to lam = `stop` or just beyond."""

    method: FlashMethod
    data: Data
    stop: float
    budget: Budget


class Knot(NamedTuple):
    """A point of the path, at which the bounds are t times those at the start of its step."""

    lam: float
    point: Iterate
    bounds: Array
    t: float


class FlashSteps(NamedTuple):
    """The knots of a path of FLASH, which the engine proposes."""

    knots: list[Knot]
    #: Why the path ends early, if it does.
    end: str = ""

    def lasso_at(self, k: int, fraction: float) -> Lasso:
        """Return the weighted lasso of the point `fraction` of the way from knot k to k + 1.

        The bounds on the correlations are its weights, so it is to be solved at lam = 1.
        """
        knot = self.knots[k]
        if fraction == 0:
            return Lasso(shrunk(knot.bounds, knot.t))
        next_knot = self.knots[k + 1]
        t = knot.t if knot.bounds is next_knot.bounds else 1.0
        return Lasso(shrunk(next_knot.bounds, t + fraction * (next_knot.t - t)))


def take_steps(problem: FlashProblem) -> Iterator[FlashSteps]:
    """Yield the knots. A knot's lam is the running minimum of the largest absolute correlation."""
    data = problem.data
    budget = problem.budget
    adapter = VectorNewtonAdapter(problem.data)
    origin = np.zeros(data.p), data.null_intercept
    start = FlashPoint(1.0, *origin, data.squares.y @ data.squares.X)
    knots = [Knot(float(np.abs(start.correlations).max()), origin, np.full(data.p, np.inf), 1.0)]
    points = flash_knots(_follower(adapter, origin), start, problem.method.overshoot)
    end_reason = ""
    try:
        while knots[-1].lam > problem.stop and len(knots) < budget.knots:
            if budget.timed_out:
                raise OutOfTime
            point, bounds = next(points)
            lam = min(knots[-1].lam, float(np.abs(point.correlations).max()))
            knots.append(Knot(lam, adapter.read(point.beta, point.intercept), bounds, point.t))
    except StopIteration:
        knots[-1] = knots[-1]._replace(lam=0.0)
    except Separated as error:
        end_reason = str(error)
    except OutOfTime:
        if not budget.timed_out:
            raise
        end_reason = OUT_OF_TIME
    yield FlashSteps(knots, end_reason)


def _follower(adapter: VectorNewtonAdapter, origin: Iterate) -> Follower:
    """Return the algorithm for one step: a homotopy for least squares, else proximal Newton."""
    data = adapter.data
    squares = adapter.data.squares
    if data.gaussian:
        problem = LassoProblem(squares.X, squares.y, squares.norms, np.full(data.p, np.inf))
        # A correlation below this bound on its rounding error counts as zero.
        noise = 30 * RESPONSE_NOISE * squares.y_norm * squares.norms
        return LinearFollower(problem, noise)
    return CurvedFollower(
        adapter.start(*origin), lambda penalty: partial(adapter.watch, Lasso(penalty.weights), 1.0)
    )


def check_steps(problem: FlashProblem, steps: FlashSteps) -> Report:
    """For least squares, replay FLASH's rules. Otherwise check each knot against its own lasso."""
    data = problem.data
    knots = steps.knots
    budget = problem.budget
    lams = np.array([k.lam for k in knots])
    betas = np.array([k.point[0] for k in knots])
    if data.gaussian:
        report = certify_flash(problem.method, data, lams, betas, CERTIFICATE)
    else:
        lassos = (steps.lasso_at(k, 0.0) for k in range(len(knots)))
        pairs = zip(lassos, knots, strict=True)
        reports = (certify_point(lasso, data, 1.0, *knot.point) for lasso, knot in pairs)
        intercepts = np.array([knot.point[1] for knot in knots])
        report = with_lams(combine(reports, SOLVES_ITS_STEP), data, lams, betas, intercepts)
    is_cut = steps.end or len(knots) >= budget.knots
    return report if is_cut else down_to(report, lams[-1], problem.stop)
