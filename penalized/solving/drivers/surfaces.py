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
    tracer = batch_tracer(data)
    betas = np.repeat(starts[:, None], len(ratios), axis=1)
    valid = np.tile(ratios == 0, (len(lams), 1))
    is_running = np.ones(len(lams), dtype=bool)
    selections: list[Selection] = []
    for stage_number in range(int(np.ceil(ratios[-1]))):
        selections.append(select_all(data, starts, 0 * lams, lams, departures=stage_number == 0))
        stage = method.stage(lams[:, None], selections)  # type: ignore[arg-type]
        if not isinstance(stage, LeastAngleMethod):
            return None
        batch = Batch(data, tracer, lams, starts, _rules(stage, data, starts, is_running))
        try:
            paths = first_certified(plan.LEAST_ANGLE_BATCH, batch, check_batch).candidate
        except SolveError:
            return None
        in_stage = np.flatnonzero((ratios > stage_number) & (ratios <= stage_number + 1))
        betas[:, in_stage], reached = _sample(paths, lams, ratios[in_stage] - stage_number)
        valid[:, in_stage] = reached & is_running[:, None]
        last_rows = np.searchsorted(paths.owners, np.arange(len(lams)), side="right") - 1
        starts = paths.coefs[last_rows]
        is_running = is_running & (paths.knots[last_rows] == 0)
    return betas, valid


def _rules(
    stage: LeastAngleMethod, data: Data, starts: Array, is_running: Mask
) -> LeastAngleEquations:
    """Return the stage's rules, a row for each path. A path that has ended does not move."""
    rules = stage.steering(data.p)
    is_running = is_running[:, None]
    base = np.where(is_running, rules.base, np.abs(data.squares.correlations(starts)))
    return LeastAngleEquations(
        base, rules.slope * is_running, rules.held * is_running, rules.monotone
    )


def _sample(paths: StackedPaths, lams: Array, progress: Array) -> tuple[Array, Mask]:
    """Return each path's points at these fractions of its stage, and which of them it reaches."""
    owners = paths.owners
    knots = paths.knots
    path_numbers = np.arange(len(lams))
    # One sorted key finds both the path and the place on it: 2 * path + the fraction done.
    keys = 2.0 * owners + (1 - knots / lams[owners])
    wanted_keys = 2.0 * path_numbers[:, None] + progress
    last_rows = np.searchsorted(owners, path_numbers, side="right")[:, None] - 1
    row_after = np.minimum(np.searchsorted(keys, wanted_keys), last_rows)
    row_before = np.where(
        owners[row_after - 1] == owners[row_after], row_after - 1, row_after
    ).clip(0)
    wanted_lams = lams[:, None] * (1 - progress)
    length = knots[row_before] - knots[row_after]
    fraction_back = np.divide(
        wanted_lams - knots[row_after], length, out=np.zeros(length.shape), where=length > 0
    )
    ends = paths.coefs[row_after]
    reached = knots[last_rows] <= wanted_lams + TIE_TOL * lams[:, None]
    return ends + fraction_back.clip(0, 1)[..., None] * (paths.coefs[row_before] - ends), reached
