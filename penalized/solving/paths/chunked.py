"""Hand a grid on Dask input to the Newton method that solves all its lams in a few passes."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from penalized_problems.core.forms import L1
from penalized_solvers.newton.lasso_grid.few_passes import FewPassesGrid, LossSums

from ...arrays import Array, Indices
from ...data.chunked import ChunkedData
from ..run import optional
from .grid import GridProblem, Run
from .lasso_grid import penalty_and_floors
from .scaled_path import Row

NAME = "Newton's method over chunks"
#: With at least `_MANY_CHUNKS`, the grid is first solved on one chunk in every `_STRIDE`. That
#: costs less than one whole pass, and its solutions are warm starts that save several passes.
_MANY_CHUNKS, _STRIDE = 16, 32


def newton_over_chunks(grid: GridProblem) -> Iterator[Run]:
    """Yield the solutions at all the lams that are left."""
    data = grid.data
    form = grid.form
    lams = grid.lams[grid.next :]
    assert isinstance(data, ChunkedData)
    assert isinstance(form, L1)
    problem = FewPassesGrid(*penalty_and_floors(form, data, 1), lams)
    start = np.append(np.zeros(data.p), data.null_intercept)
    guesses = None
    if len(data.chunks.blocks) >= _MANY_CHUNKS:
        with optional():  # These rows may have no solution, as when they are all of one class.
            guesses = problem.solve(partial(_one_pass, data, _STRIDE), start)
    points = problem.solve(partial(_one_pass, data, 1), start, guesses)
    solutions = [(point[:-1], float(point[-1])) for point in points]
    history = list(zip(lams.tolist(), solutions, strict=True))[-3:]
    yield Run([Row.of(*solution) for solution in solutions], history, NAME)


def _one_pass(data: ChunkedData, stride: int, points: Array, anchors: Indices) -> LossSums:
    """Return the sums over some of the chunks, as estimates of those over all."""
    sums = data.sums(points, anchors, stride)
    factor = data.total_weight / float(sums.weight)
    return LossSums(factor * sums.losses, factor * sums.correlations, factor * sums.hessians)
