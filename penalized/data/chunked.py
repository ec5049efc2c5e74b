"""`ChunkedData`: the data of a GLM whose rows stay in the chunks of a Dask collection.

The loss, its gradient and its Hessian are sums over the rows, so one pass gives them at any number
of points. Nothing that needs the rows themselves is available.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, NoReturn

import numpy as np

from penalized_problems.core.losses import Family
from penalized_solvers.tolerances import SMALLEST_VARIANCE, SUM_NOISE

from ..arrays import Array, Indices, Intercepts, Matrix
from ..errors import InputError, SolveError
from . import design
from .chunks import PANEL, Chunks, Panel
from .dataset import Data
from .squares import Squares

_NO_ANCHORS = np.empty(0, np.int64)
#: Newton's method for an intercept takes at most this many steps, of at most this length at first.
_MOST_STEPS, _LONGEST_STEP = 100, 4.0


class RowSums(NamedTuple):
    """Sums over some rows. A point is beta followed by the intercept."""

    weight: float
    #: The loss of the saturated model.
    saturated: float
    #: The loss, and minus its gradient, at each point.
    losses: Array
    correlations: Array
    #: The Hessian at each of the "anchors", which are the points at which it was asked for.
    hessians: Array


@dataclass(frozen=True, kw_only=True)
class ChunkedData(Data):
    """The data of a GLM, with every sum over the rows computed by a pass over the chunks.

    X is only the triangular factor of the rows, from which the columns' norms are read. y is NaN,
    so that code which wrongly uses it as the response gives NaN.
    """

    chunks: Chunks
    #: The y that goes with that factor, for the residuals of the model with only an intercept.
    null_residuals: Array
    start_intercept: float
    #: The weighted sum of y, which is not negative.
    y_total: float

    @cached_property
    def squares(self) -> Squares:
        return Squares(self.X, self.null_residuals)

    @cached_property
    def null_intercept(self) -> float:
        return self.start_intercept

    @cached_property
    def _known(self) -> dict[bytes, tuple[float, float, Array]]:
        """The loss, the deviance and the correlations at each point of an earlier pass.

        So the checker needs no pass of its own, and yet takes no number from an engine.
        """
        return {}

    def sums(self, points: Array, anchors: Indices = _NO_ANCHORS, stride: int = 1) -> RowSums:
        """Make a pass over one chunk in every `stride`. Each point ends with its intercept."""
        # A constant column is exactly zero once it is centred, whatever rounding leaves of it.
        factors = np.append((self.squares.norms > 0) / self.scales, 1.0)
        chunks = self.chunks.every(stride)
        sums = _sums(chunks, self.family, self.centres, points * factors, anchors)
        correlations = sums.correlations * factors
        hessians = sums.hessians * factors
        for point, loss, row in zip(points, sums.losses, correlations, strict=True):
            if stride == 1:
                self._known[_key(point)] = loss, 2 * (loss - sums.saturated), row.copy()
        return sums._replace(correlations=correlations, hessians=hessians * factors[:, None])

    def _at(self, betas: Matrix, intercepts: Intercepts) -> tuple[Array, ...]:
        """Return the losses, the deviances and the correlations, from a pass if any is new."""
        points = np.column_stack([np.atleast_2d(design.dense(betas)), np.ravel(intercepts)])
        if new := [point for point in points if _key(point) not in self._known]:
            self.sums(np.array(new))
        return tuple(map(np.array, zip(*(self._known[_key(x)] for x in points), strict=True)))

    def loss(self, beta: Array, intercept: float) -> float:
        return float(self._at(beta, intercept)[0][0])

    def mean_deviances(self, betas: Array, intercepts: Array) -> Array:
        return self._at(betas, intercepts)[1] / self.total_weight

    def negative_gradient(self, betas: Array, intercepts: Intercepts) -> tuple[Array, Array]:
        gradient = self._at(betas, intercepts)[2]
        return gradient[:, :-1].reshape(betas.shape), gradient[:, -1]

    @property
    def gradient_scale(self) -> float:
        return self.y_total

    def best_intercept(self, beta: Array) -> float:
        if not (self.intercept and beta.any()):
            return self.null_intercept
        coefs = beta / self.scales
        return best_intercept(self.chunks, self.family, self.centres, coefs, self.null_intercept)

    def eta(self, *_: object, **__: object) -> NoReturn:
        raise InputError("this needs the rows, not Dask input. Call .compute() on X and y first")

    eta_step = curvature = deviance = eta


def best_intercept(
    chunks: Chunks, family: Family, centres: Array, coefs: Array, start: float
) -> float:
    """Return the intercept that minimises the loss, by Newton's method within a bracket."""
    intercept = start
    low = -np.inf
    high = np.inf
    longest = _LONGEST_STEP
    for _ in range(_MOST_STEPS):
        sums = _sums(chunks, family, centres, np.append(coefs, intercept)[None], np.arange(1))
        step = float(sums.correlations[0, -1] / sums.hessians[0, -1, -1])
        if step**2 <= SUM_NOISE:  # The next step would be about the square of this one.
            return intercept + step
        low, high = (intercept, high) if step > 0 else (low, intercept)
        if not abs(step) <= longest:
            step = np.copysign(longest, step)
            longest *= 2
        intercept = intercept + step if low < intercept + step < high else (low + high) / 2
    raise SolveError("Newton's method for the intercept does not converge")


def _key(point: Array) -> bytes:
    return (point + 0.0).tobytes()  # The sum turns -0.0 into 0.0.


def _sums(
    chunks: Chunks, family: Family, centres: Array, points: Array, anchors: Indices
) -> RowSums:
    """Return the sums for columns that are centred but not scaled."""
    return chunks.reduce(partial(_sums_of_chunk, family, centres, points, anchors), _add)


def _sums_of_chunk(
    family: Family, centres: Array, points: Array, anchors: Indices, panels: Iterator[Panel]
) -> RowSums:
    """Return the sums over the rows of one chunk. This runs on a Dask worker."""
    count, size = points.shape
    weight = saturated = 0.0
    losses, correlations = np.zeros(count), np.zeros((count, size))
    hessians = np.zeros((len(anchors), size, size))
    # Dask's workers hand all freed memory back to the system, so a new array costs more than the
    # arithmetic on it. Hence these buffers, and the loop over points, whose arrays are small.
    design_rows, root_rows = np.ones((2, PANEL, size))
    eta_columns = np.empty((count, PANEL))
    for X, y, weights, offset in panels:
        Z = design_rows[: len(X)]
        root = root_rows[: len(X)]
        etas = eta_columns[:, : len(X)]
        np.subtract(X, centres, out=Z[:, :-1])
        weight += weights.sum()
        saturated += family.saturated_total(y, weights)
        with np.errstate(all="ignore"):  # A point at which the loss overflows is rejected.
            np.matmul(points, Z.T, out=etas)
            etas += offset
            for hessian, k in zip(hessians, anchors, strict=True):
                variances = family.curvature(y, etas[k], weights, SMALLEST_VARIANCE).weights
                np.multiply(Z, np.sqrt(variances)[:, None], out=root)
                hessian += root.T @ root
            for k, eta in enumerate(etas):
                losses[k] += family.total(y, eta, weights)
                eta[:] = family.residuals(y, eta, weights)
            correlations += etas @ Z
    return RowSums(weight, saturated, losses, correlations, hessians)


def _add(*parts: RowSums) -> RowSums:
    with np.errstate(all="ignore"):
        return RowSums._make(map(sum, zip(*parts, strict=True)))
