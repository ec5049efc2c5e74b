"""The gradient of a loss at several points at once, and its Hessian at one.

The variables are the coefficients of X's columns, and then the intercept. Points are given on a
working set of variables, with the others at zero. "Correlations" are minus the gradient.

Products with X take most of the time, and single precision halves it. As in iterative refinement,
that loses no accuracy if it is used only for the small change from an `ExactEvaluation`.

These losses serve the proximal quasi-Newton method that `batch` states and cites.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ... import threads
from ...common import Array, Indices, Mask
from .chunks import Kept, RowChunk


class ExactEvaluation(NamedTuple):
    """The correlations at some points, in double precision. Each array has a row for each point."""

    betas: Array
    correlations: Array
    #: What each chunk of rows keeps for later estimates.
    kept: Sequence[Kept] = ()
    #: The points that are still of interest. The arrays are too large to copy when one drops out.
    points: Indices | slice = slice(None)

    def take(self, is_wanted: Mask) -> "ExactEvaluation":
        if is_wanted.all():
            return self
        return self._replace(points=np.arange(len(self.betas))[self.points][is_wanted])


class BatchLoss(Protocol):
    """What `LassoGrid` needs of a smooth convex loss. `betas` has a row for each point."""

    #: Whether the Hessian is the same everywhere.
    is_quadratic: bool
    #: Whether estimates, prices and Hessians are computed in single precision.
    is_single_precision: bool

    def leave_single_precision(self) -> None:
        """Compute everything in double precision from now on."""

    def evaluate(self, variables: Indices, betas: Array) -> ExactEvaluation:
        """Compute the correlations of these variables in double precision."""

    def estimate(self, variables: Indices, betas: Array, near: ExactEvaluation | None) -> Array:
        """Return the same correlations, by their change from those of `near` if that is given."""

    def price(self, variables: Indices, betas: Array) -> Array:
        """Return estimates of the correlations of all variables."""

    def fix_hessian(self, variables: Indices, beta: Array) -> None:
        """Choose the point at which `hessian_rows` takes the Hessian."""

    def hessian_rows(self, new: Indices, variables: Indices) -> Array:
        """Return the Hessian's rows for the `new` variables, and its columns for `variables`."""


class GramLoss:
    """|y - X b|^2 / 2,  given only X'X and X'y."""

    is_quadratic = True
    is_single_precision = False

    def __init__(self, gram: Array, products: Array) -> None:
        self._gram = gram
        self._products = products

    def leave_single_precision(self) -> None:
        """This loss never uses it."""

    def evaluate(self, variables: Indices, betas: Array) -> ExactEvaluation:
        return ExactEvaluation(betas, self.estimate(variables, betas, None))

    def estimate(self, variables: Indices, betas: Array, near: ExactEvaluation | None) -> Array:
        return self.price(variables, betas)[:, variables]

    def price(self, variables: Indices, betas: Array) -> Array:
        return self._products - betas @ self._gram[variables]

    def fix_hessian(self, variables: Indices, beta: Array) -> None:
        """The Hessian is the same everywhere."""

    def hessian_rows(self, new: Indices, variables: Indices) -> Array:
        return self._gram[new].take(variables, axis=1)


class GlmLoss:
    """A family's loss of  X b + intercept + offset,  summed over chunks of rows."""

    def __init__(self, chunks: Sequence[RowChunk], is_single_precision: bool) -> None:
        self.is_quadratic = chunks[0].is_quadratic
        self._chunks = chunks
        self._use_precision(is_single_precision)

    def leave_single_precision(self) -> None:
        if self.is_single_precision:
            self._use_precision(False)

    def _use_precision(self, is_single_precision: bool) -> None:
        self.is_single_precision = is_single_precision
        threads.each(lambda chunk: chunk.design.use_precision(is_single_precision), self._chunks)

    def evaluate(self, variables: Indices, betas: Array) -> ExactEvaluation:
        parts = threads.each(lambda chunk: chunk.exact_correlations(variables, betas), self._chunks)
        correlations, kept = zip(*parts, strict=True)
        return ExactEvaluation(betas, sum(correlations[1:], correlations[0]), kept)

    def estimate(self, variables: Indices, betas: Array, near: ExactEvaluation | None) -> Array:
        if near is None:
            return self._correlations(variables, betas, variables)
        steps = betas - near.betas[near.points]

        def changes(k: int) -> Array:
            kept = tuple(array[..., near.points, :] for array in near.kept[k])
            return self._chunks[k].changes(variables, steps, kept)

        return near.correlations[near.points] + threads.total(changes, range(len(self._chunks)))

    def price(self, variables: Indices, betas: Array) -> Array:
        return self._correlations(variables, betas, np.arange(self._chunks[0].variable_count))

    def fix_hessian(self, variables: Indices, beta: Array) -> None:
        threads.each(lambda chunk: chunk.fix_hessian(variables, beta), self._chunks)

    def hessian_rows(self, new: Indices, variables: Indices) -> Array:
        return threads.total(lambda chunk: chunk.hessian_rows(new, variables), self._chunks)

    def _correlations(self, variables: Indices, betas: Array, wanted: Indices) -> Array:
        return threads.total(
            lambda chunk: chunk.correlations(variables, betas, wanted), self._chunks
        )
