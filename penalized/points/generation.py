"""Wide problems: declare them on a few columns, and add those that turn out to matter."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from penalized_problems import ElasticNet, GroupLasso, Slope
from penalized_problems.core import L1, Convex, Groups, Selector, SortedL1, Structure
from penalized_problems.dantzig import BoundedDantzig
from penalized_solvers.common import Stalled
from penalized_solvers.dasso import dantzig_point
from penalized_solvers.flash import shrunk
from penalized_solvers.sorted_newton import sorted_l1_point
from penalized_solvers.tolerances import BOUNDARY

from ..arrays import Array, Mask
from ..data import Data, design
from ..verification.selector import proving_direction
from .descent import DataDescent, convex_penalty

#: Columns from which generating them pays, and how many idle ones join in each round.
WIDE = 300
_SPARES = 20
#: A column this near its bound at the guess is there, or is tied with one that is.
_TIGHT = 1e-6


def is_wide(form: Structure | None, data: Data) -> bool:
    if isinstance(form, L1) and not form.weights[np.isfinite(form.weights)].any():
        return data.p > WIDE and bool(np.isinf(form.weights).any())
    return data.p > WIDE and isinstance(form, L1 | Groups | SortedL1 | Selector)


def generate(
    form: Structure, data: Data, lam: float, solve: Callable[[Convex, Data, float], Array]
) -> Array:
    """The solution on all columns. `solve` sees only the working ones."""
    beta = _guess(form, data, lam)
    pressure = _pressure(form, data, lam, beta, beta != 0, priced=False)
    working = _widened(form, (beta != 0) | (pressure > 1 - _TIGHT), pressure, _SPARES)
    while True:
        beta = np.zeros(data.p)
        beta[working] = solve(*_restricted(form, data, lam, working))
        pressure = _pressure(form, data, lam, beta, working, priced=True)
        violators = ~working & (pressure > 1 + BOUNDARY)
        if not violators.any():
            return beta
        count = min(int(violators.sum()), max(int(working.sum()), 50)) + _SPARES
        working = _widened(form, working, pressure, count)


def _widened(form: Structure, working: Mask, pressure: Array, count: int) -> Mask:
    working = working.copy()
    best = np.argsort(-np.where(working, -1.0, pressure), kind="stable")[:count]
    working[best[(pressure[best] > 0) | (best == best[0])]] = True
    return np.isin(form.labels, form.labels[working]) if isinstance(form, Groups) else working


def _guess(form: Structure, data: Data, lam: float) -> Array:
    """Where to start looking. A poor guess costs rounds, never correctness."""
    squares, zeros = data.squares, np.zeros(data.p)
    with suppress(Stalled):
        if isinstance(form, SortedL1):
            return sorted_l1_point(design.dense(squares.X), squares.y, lam * form.weights, zeros)
        if isinstance(form, Selector):
            kept = squares.only(form.allowed)
            return dantzig_point(kept.X, kept.y, kept.norms, form.base + lam * form.slope)
    descent = DataDescent(data).start(zeros, 0.0)
    if isinstance(form, L1 | Groups):
        with suppress(Stalled):
            descent.solve(convex_penalty(form, lam))
    return descent.beta


def _restricted(
    form: Structure, data: Data, lam: float, working: Mask
) -> tuple[Convex, Data, float]:
    columns = np.flatnonzero(working)
    part = data.columns(columns)
    if isinstance(form, L1):
        ridge = form.ridge + lam * form.ridge_slope
        return (
            ElasticNet(l2=ridge, weights=form.weights[columns], positive=form.positive),
            part,
            lam,
        )
    if isinstance(form, Groups):
        return (
            GroupLasso(form.labels[columns], form.weights[np.unique(form.labels[columns])]),
            part,
            lam,
        )
    if isinstance(form, SortedL1):
        return Slope(form.weights[: len(columns)]), part, lam
    assert isinstance(form, Selector)
    return BoundedDantzig(form.base[columns], form.slope[columns]), part, lam


def _pressure(
    form: Structure, data: Data, lam: float, beta: Array, working: Mask, priced: bool
) -> Array:
    """For each column, its pull as a share of what would bring it in."""
    squares = data.squares
    scores = squares.covariances(beta[None])[0]
    noise = BOUNDARY * squares.rounding_floor(beta) * squares.units
    if isinstance(form, Groups):
        return (form.norms(scores) / (shrunk(form.weights, lam) + form.norms(noise)))[form.labels]
    if isinstance(form, L1):
        return (scores.clip(0) if form.positive else np.abs(scores)) / (
            shrunk(form.weights, lam) + noise
        )
    if isinstance(form, SortedL1):
        idle = np.flatnonzero(beta == 0)
        order, pressure = idle[np.argsort(-np.abs(scores[idle]))], np.zeros(data.p)
        ratios = np.cumsum(np.abs(scores[order])) / np.cumsum(
            lam * form.weights[data.p - len(idle) :] + noise[order]
        )
        pressure[order] = np.maximum.accumulate(ratios[::-1])[::-1]
        return pressure
    assert isinstance(form, Selector)
    pressure = np.abs(scores) / (form.base + lam * form.slope + noise)
    if priced:
        inner, part = (
            Selector(form.base[working], form.slope[working]),
            data.columns(np.flatnonzero(working)),
        )
        v = proving_direction(inner, part.squares, lam, beta[working])
        pressure = np.maximum(pressure, np.abs(v @ squares.X))
    return pressure if form.allowed is None else pressure * form.allowed
