"""Continuation along a grid of lams, in batches that overlap in time.

A batch starts on the secant through two solutions of the batch before. Rough solutions are as good
for that as exact ones. So each batch is first solved roughly, and is finished while the next one is
begun. Those two tasks are independent, and run on two threads if there are two. `batch` has the
proximal Newton method that solves one batch, and its citation.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import threads
from ...common import Array, Stalled
from ...jit.lanes import WIDTH
from .batch import SparseBatch
from .derivatives import Points, SparseLasso

#: A batch's lams are within this factor of its first. A start from further away would be too poor.
_WIDEST_BATCH = 4.0
#: The error to which a batch is solved before the next one is begun.
_ROUGH_ERROR = 3e-4
#: The secant joins solutions that are this many lams apart, so as not to magnify their errors much.
_SECANT_SPAN = 2
#: It is followed for at most this many times the distance between them.
_LONGEST_RATIO = WIDTH
#: With fewer nonzeros in the working columns, two threads would mostly wait for the GIL.
_LEAST_SHARED_NONZEROS = 30_000


class _SolvedPoint(NamedTuple):
    lam: float
    beta: Array
    intercept: float


def solve_sparse_grid(
    problem: SparseLasso, lams: Array, beta: Array, intercept: float
) -> Iterator[tuple[Array, float]]:
    """Yield the coefficients and the intercept at each of the positive, falling lams.

    `beta` and `intercept` are the warm start for the first. Raises Stalled if a batch is too hard.
    """
    parts = list(_split(lams))
    p = len(beta)
    counts = np.diff(problem.loss.packed.starts)
    last = _SolvedPoint(lams[0], beta, intercept)
    ahead = SparseBatch(problem, _predict(problem, parts[0], last, last))
    _solve_roughly(ahead)
    for number, part in enumerate(parts, 1):
        batch = ahead
        tasks: list[Callable[[], None]] = [batch.solve]
        if number < len(parts):
            older_lane = len(part) - 1 - _SECANT_SPAN
            older = _solution(batch.points, older_lane, p) if older_lane >= 0 else last
            last = _solution(batch.points, len(part) - 1, p)
            ahead = SparseBatch(problem, _predict(problem, parts[number], older, last))
            tasks.append(partial(_solve_roughly, ahead))
        _run(tasks, on_threads=counts[batch.points.columns].sum() >= _LEAST_SHARED_NONZEROS)
        for lane in range(len(part)):
            solution = _solution(batch.points, lane, p)
            yield solution.beta, solution.intercept


def _split(lams: Array) -> Iterator[Array]:
    """Yield the lams of each batch."""
    while len(lams):
        count = np.count_nonzero(lams[:WIDTH] >= lams[0] / _WIDEST_BATCH)
        yield lams[:count]
        lams = lams[count:]


def _run(tasks: list[Callable[[], None]], on_threads: bool) -> None:
    if on_threads:
        threads.each(lambda task: task(), tasks)
    else:
        for task in tasks:
            task()


def _solve_roughly(batch: SparseBatch) -> None:
    """Begin a batch. If it stalls, it does so again when its turn comes, and no sooner."""
    with suppress(Stalled):
        batch.solve(_ROUGH_ERROR)


def _solution(points: Points, lane: int, p: int) -> _SolvedPoint:
    beta = np.zeros(p)
    beta[points.columns] = points.betas[:, lane]
    return _SolvedPoint(points.lams[lane], beta, float(points.intercepts[lane]))


def _predict(problem: SparseLasso, lams: Array, older: _SolvedPoint, last: _SolvedPoint) -> Points:
    """Return the secant's prediction, in which no coefficient changes its sign."""
    lams = np.pad(lams, (0, WIDTH - len(lams)), mode="edge")  # Spare lanes repeat the last lam.
    # Least squares has a path that is linear in lam. A GLM's is nearer to linear in log(lam).
    scale = np.positive if problem.is_quadratic else np.log
    distances = scale(last.lam) - scale(lams)
    span = scale(older.lam) - scale(last.lam)
    ratios = np.minimum(distances / span, _LONGEST_RATIO) if span > 0 else np.zeros(WIDTH)
    columns = np.flatnonzero(last.beta)
    betas = last.beta[columns, None] + np.outer((last.beta - older.beta)[columns], ratios)
    betas *= betas * last.beta[columns, None] > 0
    intercepts = last.intercept + ratios * (last.intercept - older.intercept)
    return Points(lams, columns, betas, intercepts)
