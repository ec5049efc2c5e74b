"""Continuation in lam: cut a grid into batches, and give each a working set and a Hessian.

Both are predicted from the last two solutions, as the sequential strong rule predicts a working set
(Tibshirani et al. 2012). A batch's span is the fall of log(lam) over it. It is controlled as a step
length is: it grows while batches converge quickly, and a batch that fails is tried again with a
shorter span. `batch` states the problem, and the quasi-Newton iteration that solves one batch.
"""

import bisect
import math

import numpy as np

from ... import deadlines
from ...common import Array, Mask, Stalled
from ..elastic_net import ElasticNetPenalty
from ..secant import extrapolate
from .batch import LIKELY, SPARE_CHANGES, GridPoint, LamBatch, largest_above
from .losses import BatchLoss
from .model import SharedModel

#: A batch has at most this many lams, and this span. Larger ones save nothing on a product with X.
_MOST_LAMS = 16
_WIDEST_SPAN = 1.4
#: The solve fails if a batch fails on less than this span.
_SHORTEST_SPAN = 0.02
#: Below this span, single precision is suspected and is given up.
_SHORTEST_SINGLE_SPAN = 0.2
#: The span is adjusted so that a batch takes about this many iterations.
_USUAL_ITERATIONS = 12
#: A Hessian serves the next batch too, if this one took no more iterations than these.
_QUICK_ITERATIONS = 6
#: With this many variables for each lam, a new Hessian costs as much as a whole batch does.
_COSTLY_HESSIAN = 60
#: Even then it is replaced, if a correction would leave more than this fraction of an error.
_SLOWEST_RATE = 0.33
#: An iteration on fewer lams than this takes no less time.
_FEWEST_LAMS = 6
#: A variable stays in the working set while its correlation is above this fraction of its bound.
_POSSIBLE = 0.8
#: A variable is expected to enter if its predicted correlation exceeds this multiple of its bound.
#: That is more than 1, since a variable that depends on the active ones may stay on its bound.
_ENTERING = 1.001
#: In one batch, this many variables may enter or leave, and also this fraction of the active ones.
_CHANGES = 96
_CHANGES_PER_ACTIVE = 0.1
#: Each lam keeps a square matrix over its changes. Together those may have this many entries, or
#: this fraction of the tableau's if that is more.
_SQUARE_ENTRIES = 170_000
_SQUARES_PER_TABLEAU = 0.1


class LassoGrid:
    """Holds the last two solutions on a falling grid of lams, and finds the next ones."""

    def __init__(
        self, loss: BatchLoss, penalty: ElasticNetPenalty, floors: Array, beta: Array, lam: float
    ) -> None:
        """Start from `beta`, which should solve the problem at `lam` or at some larger value.

        An error in a variable's correlation is measured against its bound plus its floor.
        """
        self._loss = loss
        self._penalty = penalty
        self._floors = floors
        #: Whether the Hessian is the same at every point and every lam.
        self._is_exact = loss.is_quadratic and not penalty.ridge_slopes.any()
        self._model: SharedModel | None = None
        self._span = _WIDEST_SPAN if self._is_exact else _WIDEST_SPAN / 2
        nonzero = np.flatnonzero(beta)
        correlations = loss.price(nonzero, beta[None, nonzero])[0].astype(float)
        smooth = correlations - penalty.ridges * beta
        lam = float((penalty.dual_ratios(smooth) * (beta == 0)).max(initial=lam))
        self._last = self._older = GridPoint(lam, beta, correlations)

    def advance(self, lams: Array) -> list[Array]:
        """Return the solutions at the first few of the falling, positive `lams`.

        There may be none, if the work went into a solution on the way to the first of them.
        """
        while True:
            deadlines.check()
            try:
                with np.errstate(all="ignore"):  # An iterate that overflows fails its batch.
                    points = self._solve_batch(lams)
                return [point.beta for point in points] if points[0].lam == lams[0] else []
            except Stalled:
                self._model = None
                self._span /= 3
                if self._span <= _SHORTEST_SINGLE_SPAN:
                    self._loss.leave_single_precision()
                if self._span < _SHORTEST_SPAN:
                    raise

    def _solve_batch(self, lams: Array) -> list[GridPoint]:
        """Return the solutions at the first few lams, or else at one value above them."""
        last = self._last
        is_active = self._penalty.is_active(last.beta)
        lowest = last.lam * np.exp(-self._span)
        lams = lams[lams >= lowest][:_MOST_LAMS] if lams[0] >= lowest else np.array([lowest])
        lams, is_working = self._working_set(lams, is_active)
        is_fresh = self._model is None
        if self._model is None:
            self._model = self._new_model(is_working, is_active, float(lams[-1]))
        else:
            self._model.move_to(is_working, is_active)
        batch = LamBatch(self._model, last, lams, _most_changes(is_active, len(lams)))
        points = batch.solve(self._is_exact)
        # The points are copied, since each is a view that would keep its whole batch in memory.
        self._older, self._last = (
            GridPoint(point.lam, point.beta.copy(), point.correlations.astype(float))
            for point in [last, *points][-2:]
        )
        self._adapt(batch, is_fresh)
        return points

    def _working_set(self, lams: Array, is_active: Mask) -> tuple[Array, Mask]:
        """Return the first lams, over which not too many variables enter, and their working set.

        Both are predicted from the secant through the last two solutions' correlations.
        """
        last, older, penalty = self._last, self._older, self._penalty
        rates = (last.correlations - older.correlations) / ((last.lam - older.lam) or np.inf)
        present = penalty.dual_ratios(last.correlations) / last.lam

        def ratios_at(lam: float) -> Array:
            predicted = penalty.dual_ratios(last.correlations + (lam - last.lam) * rates) / lam
            return np.maximum(present, predicted) * ~is_active

        def is_too_far(place: int) -> bool:
            entering = int(np.count_nonzero(ratios_at(lams[place]) > _ENTERING))
            return entering > _most_changes(is_active, place + 1)

        lams = lams[: max(bisect.bisect(range(len(lams)), False, key=is_too_far), 1)]
        changes = _most_changes(is_active, len(lams))
        ratios = ratios_at(lams[-1])
        is_working = is_active.copy()
        if self._model is not None:
            is_working[self._model.variables] |= ratios[self._model.variables] > _POSSIBLE
        is_working[largest_above(ratios, LIKELY, 2 * changes)] = True
        # If few variables are left, it costs less to take them too than to price them.
        is_allowed = np.isfinite(penalty.weights)
        left_out = np.count_nonzero(is_allowed & ~is_working)
        if left_out <= np.count_nonzero(is_working) and left_out <= 2 * changes:
            is_working = is_allowed
        return lams, is_working

    def _new_model(self, is_working: Mask, is_active: Mask, lowest: float) -> SharedModel:
        """Return the model at the secant prediction of the solution in the middle of the batch."""
        last, older = self._last, self._older
        middle = np.sqrt(lowest * last.lam)
        ratio = np.log(middle / last.lam) / (np.log(last.lam / older.lam) or np.inf)
        beta = extrapolate(older.beta, last.beta, ratio)
        return SharedModel(
            self._loss, self._penalty, self._floors, is_working, is_active, beta, middle
        )

    def _adapt(self, batch: LamBatch, was_fresh: bool) -> None:
        """Choose the next span, and drop a Hessian that has become a poor one."""
        iterations = len(batch.errors)
        if was_fresh or self._is_exact:
            factor = min(max(_USUAL_ITERATIONS / iterations, 0.5), 1.5)
            self._span = min(max(self._span * factor, _SHORTEST_SPAN), _WIDEST_SPAN)
        if iterations <= _QUICK_ITERATIONS:
            return
        if self._is_exact:  # Only the rounding of single precision can make that this slow.
            self._loss.leave_single_precision()
        if self._is_exact or not _is_worth_keeping(batch):
            self._model = None


def _most_changes(is_active: Mask, count: int) -> int:
    """Return how many variables may enter or leave the active set, in a batch of `count` lams."""
    active = int(np.count_nonzero(is_active))
    entries = max(_SQUARE_ENTRIES, int(_SQUARES_PER_TABLEAU * active**2))
    fitting = math.isqrt(entries // count) - SPARE_CHANGES
    return min(_CHANGES + int(_CHANGES_PER_ACTIVE * active), fitting)


def _is_worth_keeping(batch: LamBatch) -> bool:
    """Return whether a batch's Hessian should serve the next one too.

    The first correction multiplies the error by a rate that is about proportional to the distance
    from the Hessian's point. A slower rate is worth bearing where a new Hessian would be costly.
    """
    if len(batch.errors) > _USUAL_ITERATIONS:
        return False
    # The distances are in log(lam). The next batch is taken to have the same span as this one.
    distance = math.log(batch.model.lam / batch.lams[-1])
    span = math.log(batch.start_lam / batch.lams[-1])
    variables_per_lam = len(batch.model.variables) / max(len(batch.lams), _FEWEST_LAMS)
    bearable_rate = _SLOWEST_RATE * min(variables_per_lam / _COSTLY_HESSIAN, 1.0)
    return (distance + span) * batch.errors[1] < bearable_rate * distance * batch.errors[0]
