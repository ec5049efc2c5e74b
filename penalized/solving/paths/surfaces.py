"""A steered method's stages at many lams at once, for tuning."""

from collections.abc import Sequence

import numpy as np

from penalized_problems.core import Selection, Staged, Steered, Steering
from penalized_solvers.common import Stalled
from penalized_solvers.homotopy.lars import LassoProblem
from penalized_solvers.homotopy.lars.batch import Bundle, LeastAngleBatch
from penalized_solvers.tolerances import CERTIFICATE, TIE

from ...arrays import Array, Mask
from ...check.steering import judge_steering
from ...data import Data, Squares
from ..certifying import select_all

#: The whole Gram matrix is formed, so wider data go one path at a time.
_MOST_COLUMNS = 1500


def steered_surface(
    method: Staged, data: Data, lams: Array, starts: Array, shares: Array
) -> tuple[Array, Mask] | None:
    """Certified betas at s = shares * lam, shaped (lams, shares, p), and which of them exist.

    None if the stages are not steered, or if anything is amiss: the caller then goes the slow way.
    """
    if data.p > _MOST_COLUMNS or not lams.all() or not data.squares.norms.any():
        return None
    squares, everyone = data.squares, np.arange(len(lams))
    problem = LassoProblem(squares.X, squares.y, squares.norms, np.ones(data.p), drops=False)
    batch, betas = LeastAngleBatch(problem), np.repeat(starts[:, None], len(shares), axis=1)
    valid = np.tile(shares == 0, (len(lams), 1))
    selections: list[Selection] = []
    alive = np.ones(len(lams), dtype=bool)
    for number in range(int(np.ceil(shares[-1]))):
        selections.append(select_all(data, starts, 0 * lams, lams, departures=number == 0))
        stage = method.stage(lams[:, None], selections)  # type: ignore[arg-type]
        if not isinstance(stage, Steered):
            return None
        form = stage.steering(data.p)
        # A path that has ended stands still from here on, and is not valid.
        base = np.where(alive[:, None], form.base, np.abs(squares.covariances(starts)))
        rules = base, form.slope * alive[:, None], form.held * alive[:, None]
        try:
            bundle = batch.trace(lams, starts, *rules)
        except Stalled:
            return None
        if not _is_certified(bundle, rules, form.monotone, squares):
            return None
        inside = np.flatnonzero((shares > number) & (shares <= number + 1))
        betas[:, inside], reached = _sample(bundle, lams, shares[inside] - number)
        valid[:, inside] = reached & alive[:, None]
        last = np.searchsorted(bundle.owners, everyone, side="right") - 1
        starts, alive = bundle.coefs[last], alive & (bundle.knots[last] == 0)
    return betas, valid


def _is_certified(bundle: Bundle, rules: Sequence[Array], monotone: bool, squares: Squares) -> bool:
    """`rules` are the base, slope and held of a `Steering`, with a row for each path."""
    base, slope, held = (rule[bundle.owners] for rule in rules)
    scores, joined = squares.covariances(bundle.coefs), bundle.owners[1:] == bundle.owners[:-1]
    form = Steering(base, slope, held, monotone)
    found = judge_steering(form, squares, bundle.knots, bundle.coefs, scores, joined, CERTIFICATE)
    return not found.largest > CERTIFICATE


def _sample(bundle: Bundle, lams: Array, progress: Array) -> tuple[Array, Mask]:
    """Each path at the given shares of its stage, and whether it gets that far."""
    keys = 2.0 * bundle.owners + (1 - bundle.knots / lams[bundle.owners])
    wanted = 2.0 * np.arange(len(lams))[:, None] + progress
    last = np.searchsorted(bundle.owners, np.arange(len(lams)), side="right")[:, None] - 1
    after = np.minimum(np.searchsorted(keys, wanted), last)
    before = np.where(bundle.owners[after - 1] == bundle.owners[after], after - 1, after).clip(0)
    levels, span = lams[:, None] * (1 - progress), bundle.knots[before] - bundle.knots[after]
    share = np.divide(levels - bundle.knots[after], span, out=np.zeros(span.shape), where=span > 0)
    ends, reached = bundle.coefs[after], bundle.knots[last] <= levels + TIE * lams[:, None]
    return ends + share.clip(0, 1)[..., None] * (bundle.coefs[before] - ends), reached
