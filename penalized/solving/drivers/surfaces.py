"""The stages of VISA_L at many lams at once, for tuning over both lam and s.

Each stage is a short path of least angle regression. Tracing them in one batch shares the Gram
matrix, and saves the cost of a call for each.
"""

import numpy as np

from penalized_problems.core import LeastAngleEquations, LeastAngleMethod, Selection, Staged
from penalized_solvers.homotopy.lars.batch import StackedPaths
from penalized_solvers.tolerances import TIE_TOL

from ...arrays import Array, Mask
from ...data import Data
from ...errors import SolveError
from .. import plan
from ..certifying import select_all
from ..paths.least_angle import Batch, batch_tracer, check_batch
from ..run import first_certified

#: The whole Gram matrix is formed, so with more columns the paths are traced one at a time.
_MOST_COLUMNS = 1500


def least_angle_surface(
    method: Staged, data: Data, lams: Array, starts: Array, ratios: Array
) -> tuple[Array, Mask] | None:
    """Return the certified coefficients at s = ratios * lam, and which of them exist.

    `starts` are the solutions at s = 0. The result has the shape (lams, ratios, p). It is None if
    the stages are not least angle paths or the batch fails; the caller then traces them one by one.
    """
    if data.p > _MOST_COLUMNS or not lams.all() or not data.squares.norms.any():
        return None
    tracer, betas = batch_tracer(data), np.repeat(starts[:, None], len(ratios), axis=1)
    valid, alive = np.tile(ratios == 0, (len(lams), 1)), np.ones(len(lams), dtype=bool)
    selections: list[Selection] = []
    for number in range(int(np.ceil(ratios[-1]))):
        selections.append(select_all(data, starts, 0 * lams, lams, departures=number == 0))
        stage = method.stage(lams[:, None], selections)  # type: ignore[arg-type]
        if not isinstance(stage, LeastAngleMethod):
            return None
        batch = Batch(data, tracer, lams, starts, _rules(stage, data, starts, alive))
        try:
            paths = first_certified(plan.LEAST_ANGLE_BATCH, batch, check_batch).candidate
        except SolveError:
            return None
        inside = np.flatnonzero((ratios > number) & (ratios <= number + 1))
        betas[:, inside], reached = _sample(paths, lams, ratios[inside] - number)
        valid[:, inside] = reached & alive[:, None]
        last = np.searchsorted(paths.owners, np.arange(len(lams)), side="right") - 1
        starts, alive = paths.coefs[last], alive & (paths.knots[last] == 0)
    return betas, valid


def _rules(stage: LeastAngleMethod, data: Data, starts: Array, alive: Mask) -> LeastAngleEquations:
    """Return the stage's rules, a row for each path. A path that has ended does not move."""
    rules, alive = stage.steering(data.p), alive[:, None]
    base = np.where(alive, rules.base, np.abs(data.squares.correlations(starts)))
    return LeastAngleEquations(base, rules.slope * alive, rules.held * alive, rules.monotone)


def _sample(paths: StackedPaths, lams: Array, progress: Array) -> tuple[Array, Mask]:
    """Return each path's points at these fractions of its stage, and which of them it reaches."""
    owners, knots, everyone = paths.owners, paths.knots, np.arange(len(lams))
    # One sorted key finds both the path and the place on it: 2 * path + the fraction done.
    keys, wanted = 2.0 * owners + (1 - knots / lams[owners]), 2.0 * everyone[:, None] + progress
    last = np.searchsorted(owners, everyone, side="right")[:, None] - 1
    after = np.minimum(np.searchsorted(keys, wanted), last)
    before = np.where(owners[after - 1] == owners[after], after - 1, after).clip(0)
    values, length = lams[:, None] * (1 - progress), knots[before] - knots[after]
    back = np.divide(values - knots[after], length, out=np.zeros(length.shape), where=length > 0)
    ends, reached = paths.coefs[after], knots[last] <= values + TIE_TOL * lams[:, None]
    return ends + back.clip(0, 1)[..., None] * (paths.coefs[before] - ends), reached
