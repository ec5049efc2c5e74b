"""Hand prepared data to the proximal Newton solvers, and read their results.

The solvers are in `penalized_solvers.newton`. They minimise a smooth loss plus a sum of norms over
blocks of coefficients, and results name their engine "descent". The two adapters here offer the
same methods, for a vector of coefficients and for a matrix of them.
"""

from typing import Any

import numpy as np

from penalized_problems.core import Method
from penalized_solvers.newton.descent import ProximalNewton, SmoothLoss
from penalized_solvers.newton.descent.boxed import BoxedProximalNewton
from penalized_solvers.newton.descent.projected import ProjectedNewton
from penalized_solvers.newton.matrix import MatrixLoss, MatrixProximalNewton
from penalized_solvers.tolerances import RESPONSE_NOISE

from ...arrays import Array
from ...data import Data, MatrixData, design
from .candidates import Iterate
from .separation import refuse_if_separating


class VectorNewtonAdapter:
    """The adapter for a vector of coefficients.

    A sparse X is passed uncentred, so the intercept is shifted on the way in and out.
    """

    def __init__(self, data: Data) -> None:
        X = data.X
        self.means = np.zeros(data.p)
        if isinstance(X, design.CentredSparse):
            X, self.means = X.raw, X.means
        squares = data.squares
        noise = 10 * RESPONSE_NOISE * squares.y_norm * squares.norms
        fits_intercept = data.intercept and (not data.gaussian or self.means.any())
        self.loss = SmoothLoss(
            X,
            data.y,
            data.row_weights,
            data.offset + 0 * data.y,
            data.family,
            bool(fits_intercept),
            noise,
        )
        self.data = data

    def start(self, beta: Array, intercept: float) -> ProximalNewton:
        """Return the algorithm's state at a point."""
        return ProximalNewton(self.loss, beta, float(intercept - self.means @ beta))

    def start_within(
        self, limits: tuple[Array, Array], beta: Array, intercept: float, is_l1: bool = True
    ) -> BoxedProximalNewton | ProjectedNewton:
        """Return the algorithm's state at a point, for coefficients with lower and upper limits."""
        algorithm = BoxedProximalNewton if is_l1 else ProjectedNewton
        return algorithm(self.loss, *limits, beta, float(intercept - self.means @ beta))

    def read(self, beta: Array, intercept: float) -> Iterate:
        """Return the algorithm's point, with the intercept that goes with centred columns."""
        is_zero = self.data.gaussian or not self.data.family.has_intercept
        return beta, 0.0 if is_zero else float(intercept + self.means @ beta)

    def watch(self, method: Method, lam: float, before: Iterate, after: Iterate) -> None:
        """Raise Separated if a step shows separation. The algorithm calls this as it goes."""
        if not self.data.gaussian:
            refuse_if_separating(method, self.data, lam, self.read(*before), self.read(*after))


class MatrixNewtonAdapter:
    """The adapter for a matrix of coefficients, whose intercept has an entry for each column."""

    def __init__(self, data: MatrixData) -> None:
        self.data = data
        squares = data.squares
        X = data.X
        row_data = (data.y, data.row_weights, data.offset + 0 * data.y)
        if data.gaussian:
            X, Y = squares.compressed.design, squares.compressed.Y
            row_data = Y, np.ones(len(Y)), 0 * Y
        design_parts = (
            (X.raw, X.ones, X.means) if isinstance(X, design.CentredSparse) else (X, None, None)
        )
        fits_intercept = data.intercept and not data.gaussian
        noise = 10 * RESPONSE_NOISE * squares.y_norm
        norms = squares.norms[:: data.n_responses]
        self.loss = MatrixLoss.of(design_parts, row_data, data.family, fits_intercept, norms, noise)

    def start(self, beta: Array, intercept: Any) -> MatrixProximalNewton:
        return MatrixProximalNewton(self.loss, beta, intercept)

    def start_within(
        self, limits: tuple[Array, Array], beta: Array, intercept: Any, is_l1: bool = True
    ) -> MatrixProximalNewton:
        return MatrixProximalNewton(self.loss, beta, intercept, limits)

    def read(self, beta: Array, intercept: Any) -> Iterate:
        return beta, 0.0 if self.data.gaussian else intercept

    def watch(self, method: Method, lam: float, before: Any, after: Any) -> None:
        if not self.data.gaussian:
            refuse_if_separating(method, self.data, lam, before, after)


def newton_adapter(data: Data) -> Any:
    """Return the `VectorNewtonAdapter` or the `MatrixNewtonAdapter`, whichever suits the data."""
    return MatrixNewtonAdapter(data) if isinstance(data, MatrixData) else VectorNewtonAdapter(data)
