"""The problems of a smooth family, as sequences of weighted least-squares problems."""

import dataclasses
from collections.abc import Callable
from functools import cache

import numpy as np

from penalized_problems.core import Convex
from penalized_problems.core.forms import Form
from penalized_solvers.common import Stalled
from penalized_solvers.simplex.glm_dantzig import DantzigActiveSet
from penalized_solvers.tolerances import REWEIGHTING

from ...arrays import Array
from ...data import Data
from ...errors import SolveError
from ..certifying import certify_point
from ..preparation import form_of, is_selector
from ..preparation.values import objective_function
from .descent import DataDescent
from .separation import Iterate, refuse_if_separating

_ROUNDS = 80
#: Newton's method has converged long before this, unless it is cycling or running off.
_ROUNDS_BEFORE_DOUBT = 7
#: A step that moves no row's eta by more is safe, since no weight then changes by much.
_SAFE_MOVE = 0.5


class Cycling(SolveError):
    """The reweighted problems do not settle."""


class Trend:
    """The last two solutions on a grid. The line through them saves the next one a round."""

    def __init__(self) -> None:
        self._solved: list[tuple[float, Iterate]] = []

    def add(self, lam: float, point: Iterate) -> None:
        self._solved = [*self._solved[-1:], (lam, point)]

    def ahead(self, data: Data, lam: float, start: Iterate) -> Iterate:
        """Where the line is at lam, if it ends at `start` and that is not far. Or else `start`."""
        if len(self._solved) < 2 or self._solved[1][1][0] is not start[0]:
            return start
        (before, older), (now, _) = self._solved
        if not 0 < lam < now < before or (share := np.log(lam / now) / np.log(now / before)) > 2:
            return start
        guess = mix(older, start, 1 + share)
        return guess if np.abs(data.eta(*guess) - data.eta(*start)).max() <= _SAFE_MOVE else start


def settle(
    method: Convex, data: Data, lam: float | None, start: Iterate, solve: Callable[[Data], Array]
) -> Iterate:
    """A point that solves the least-squares problem which matches the likelihood there.

    `lam` is None for the bound form, whose objective is the loss and which cannot run off.
    """
    form, point, bounded, lam = form_of(method, data), start, lam is None, lam or 0.0
    last_move, slow_rounds = np.inf, 0
    objective = cache(lambda: objective_function(method, data))
    for round_ in range(_ROUNDS):
        local = data.linearised(*point)
        beta = solve(local)
        target = beta, local.to_user(beta, 0.0)[1]
        move = np.abs(data.eta(*target) - data.eta(*point)).max()
        if move <= REWEIGHTING and (
            form is None or bounded or certify_point(method, data, lam, *target).ok
        ):
            return target
        if round_ >= _ROUNDS_BEFORE_DOUBT and not bounded:
            refuse_if_separating(method, data, lam, point, target)
        if not is_selector(method, data):
            point = _descend(
                lambda trial: objective()(trial[0], trial[1], lam), point, target, move
            )
            continue
        slow = round_ >= _ROUNDS_BEFORE_DOUBT or (round_ >= 2 and move > 0.7 * last_move)
        # A search that has failed is tried again ever more rarely.
        if form is not None and slow and (slow_rounds := slow_rounds + 1).bit_count() == 1:
            inner = _off_the_vertices(form, data, local, lam, target)
            if inner is not None and certify_point(method, data, lam, *inner).ok:
                return inner
        last_move, point = move, _damped(data, point, target, move, round_)
    raise Cycling(
        f"the reweighted problems at lam = {lam:.6g} cycle or diverge, even when damped: after "
        f"{_ROUNDS} rounds the linear predictor still moves by {move:.2g}"
    )


def mix(start: Iterate, end: Iterate, share: float) -> Iterate:
    return start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])


def _descend(merit: Callable[..., float], start: Iterate, end: Iterate, move: float) -> Iterate:
    """Halve a step until it helps, or is safe regardless."""
    share, current = 1.0, merit(start) if move > _SAFE_MOVE else 0.0
    while share * move > _SAFE_MOVE and not merit(mix(start, end, share)) <= current:
        share /= 2
    return end if share == 1 else mix(start, end, share)


def _damped(data: Data, start: Iterate, end: Iterate, move: float, round_: int) -> Iterate:
    """A selector has no objective to descend, so its loss is only kept from growing wild."""
    ceiling = max(data.loss(*start), data.loss(0 * end[0], data.null_level))
    share = 1.0 if round_ < 2 * _ROUNDS_BEFORE_DOUBT else 0.5 ** (1 + round_ // 30)
    return _descend(
        lambda trial: max(data.loss(*trial), ceiling), start, mix(start, end, share), move
    )


def _tight_sides(form: Form, local: Data, beta: Array, bounds: Array) -> Array:
    squares = local.squares.only(form.candidates)
    scores = squares.covariances(beta[None])[0]
    sides = np.where((scores < 0) & (bounds > 0), -1.0, 1.0)
    return sides * squares.on_boundary(beta, scores, bounds)


def _off_the_vertices(
    form: Form, data: Data, local: Data, lam: float, vertex: Iterate
) -> Iterate | None:
    """Linear programs cycle when the curved problem's optimum is no vertex."""
    bounds = np.asarray(form.bounds(lam))
    norms = data.squares.norms * (1 if form.candidates is None else form.candidates)
    if not bounds[norms > 0].any():  # plain maximum likelihood is slow only when it runs off
        return None
    loss = dataclasses.replace(DataDescent(data).loss, X=data.X)
    sides = _tight_sides(form, local, vertex[0], bounds)
    try:
        return DantzigActiveSet(loss, norms, bounds, vertex, sides).solve()
    except Stalled:
        return None
