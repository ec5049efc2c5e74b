"""Data with K responses or classes, whose coefficients are a p by K matrix B.

Other code sees B flattened row after row into one vector beta, whose design is the Kronecker
product of X and the identity. That design is formed only if cvxpy or an exact path asks for it.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from penalized_solvers.tolerances import IRLS_STEP_TOL, RANK_TOL, SMALLEST_VARIANCE, SUM_NOISE

from ..arrays import Array, Indices, Intercepts, Matrix
from ..errors import SolveError
from ..limits import require_memory
from . import design
from .coefficients import times
from .dataset import Data
from .features import Features
from .scale import AnyIntercept
from .squares import Squares

#: Newton's method for the intercepts needs a few steps. This many mean that it has failed.
_NEWTON_STEPS = 200
#: A Newton step that moves no intercept by more than this needs no line search, since the Hessian
#: changes little over it.
_SAFE_STEP = 0.25
_ADVICE = "Use path(..., grid=) with a lasso, elastic net, group or concave penalty"


def linear_predictors(X: Matrix, betas: Matrix, count: int) -> Array:
    """Return X B for each flattened B in `betas`. The last two axes have the shape (n, count)."""
    if sparse.issparse(betas):
        return np.stack([times(X, betas[:, k::count]) for k in range(count)], axis=1).mT
    columns = np.swapaxes(betas.reshape(*betas.shape[:-1], -1, count), -1, -2)
    fitted = times(X, columns.reshape(-1, X.shape[1]))
    return np.swapaxes(fitted.reshape(*columns.shape[:-1], -1), -1, -2)


def flat_correlations(X: Matrix, residuals: Array) -> Array:
    """Return X'R, flattened, for one matrix of residuals R or for each of several."""
    columns = np.swapaxes(residuals, -1, -2)
    correlations = (columns.reshape(-1, X.shape[0]) @ X).reshape(*columns.shape[:-1], -1)
    return np.swapaxes(correlations, -1, -2).reshape(*columns.shape[:-2], -1)


class MatrixSquares(Squares):
    """|Y - design B|^2 / 2, as a least-squares problem in the flattened B."""

    design: Matrix
    Y: Array

    def __init__(self, design: Matrix, Y: Array) -> None:
        # The base class is frozen, and X is formed only when it is read.
        vars(self).update(design=design, Y=Y, y=Y.ravel(), fit_norm=None)

    @cached_property
    def X(self) -> Matrix:
        return _kron(self.design, self.Y.shape[1])

    @cached_property
    def norms(self) -> Array:
        return np.repeat(design.column_norms(self.design), self.Y.shape[1])

    def _factorise(self) -> "MatrixSquares":
        """Return the same objective on p + K rows, by QR, if X is tall and dense."""
        n, p = self.design.shape
        count = self.Y.shape[1]
        if not isinstance(self.design, np.ndarray) or n <= 2 * (p + count):
            return self
        (R,) = linalg.qr(np.hstack([self.design, self.Y]), mode="r", overwrite_a=True)
        return MatrixSquares(R[: p + count, :p].copy(), R[: p + count, p:].copy())

    @cached_property
    def compressed(self) -> "MatrixSquares":
        """`factor` without its last K rows, which only add a constant to the objective."""
        factor, p = self.factor, self.design.shape[1]
        return self if factor is self else MatrixSquares(factor.design[:p], factor.Y[:p])

    def _design_and_responses(self) -> tuple[Array, Array]:
        return design.dense(self.design), self.Y

    def correlations(self, betas: Array) -> Array:
        return flat_correlations(
            self.design, self.Y - linear_predictors(self.design, betas, self.Y.shape[1])
        )

    def response(self, k: int) -> Data:
        """Return the least-squares problem of column k of Y alone."""
        return Data.raw(self.design, self.Y[:, k].copy(), Features(self.design.shape[1]))


def _kron(X: Matrix, count: int) -> Matrix:
    """Return the sparse Kronecker product of X and the identity of order `count`."""
    X = X if sparse.issparse(X) else sparse.csc_array(design.dense(X))
    require_memory(32.0 * X.nnz * count, "a copy of X for each response", _ADVICE)
    return sparse.csc_array(sparse.kron(X, sparse.eye_array(count), format="csc"))


@dataclass(frozen=True, kw_only=True)
class MatrixData(Data):
    """Data whose X is (n, p) and whose y is (n, K).

    The attributes `p`, `centres` and `scales` refer to the flattened coefficients. An intercept has
    K entries, or is one number that stands for all K.
    """

    @classmethod
    def raw(cls, X: Matrix, y: Array, features: Features, **settings: Any) -> Data:
        defaults = {"centres": np.zeros(features.size), "scales": np.ones(features.size)}
        return super().raw(X, y, features, **(defaults | settings))

    @property
    def n_responses(self) -> int:
        """K, the number of responses or classes."""
        return self.y.shape[1]

    @property
    def n_observed_values(self) -> float:
        return self.n * self.n_responses if self.gaussian else self.n

    @property
    def intercept_count(self) -> int:
        if not self.intercept:
            return 0
        # With classes only differences matter, so one intercept is redundant.
        return self.n_responses if self.gaussian else self.n_responses - 1

    @cached_property
    def squares(self) -> MatrixSquares:
        Y = self.y
        if not self.gaussian:
            Y = self.family.negative_gradient(Y, self.eta(np.zeros(self.p), self.null_intercept))
        if self.weights is None:
            return MatrixSquares(self.X, Y)
        roots = np.sqrt(self.weights)
        return MatrixSquares(design.scale_rows(self.X, roots), roots[:, None] * Y)

    def eta(self, betas: Array, intercepts: Intercepts) -> Array:
        """Return the linear predictor. For classes, it is shifted so that each row sums to zero."""
        intercepts = self.by_response(intercepts, betas)[..., None, :]
        # The predictors are stored class by class. numpy is slow if the other terms are not.
        eta = linear_predictors(self.X, betas, self.n_responses) + intercepts
        eta += np.asfortranarray(self.offset)
        if not self.gaussian:
            eta -= eta.mean(axis=-1, keepdims=True)
        return eta

    def eta_step(self, beta: Array, intercept: Intercepts) -> Array:
        return self.eta(beta, intercept) - self.eta(0 * beta, 0.0)

    def residuals(self, betas: Array, intercepts: Intercepts) -> Array:
        etas = self.eta(betas, intercepts)
        return self.family.residuals(np.asfortranarray(self.y), etas, self.row_weights)

    def _products(self, residuals: Array) -> tuple[Array, Array]:
        return flat_correlations(self.X, residuals), residuals.sum(axis=-2)

    def best_intercept(self, beta: Array) -> AnyIntercept:
        """Return the intercepts that minimise the loss at beta, by damped Newton steps."""
        if self.gaussian or not self.intercept:
            return 0.0 if self.gaussian else np.zeros(self.n_responses)
        eta, weights = self.eta(beta, 0.0), self.row_weights
        totals = weights @ self.y
        # The start makes each class's fitted total about equal to its observed one.
        log_fitted = special.logsumexp(special.log_softmax(eta, 1), 0, weights[:, None])
        intercept = np.log(totals) - log_fitted
        for _ in range(_NEWTON_STEPS):
            mean = self.family.mean(eta + intercept)
            residual = weights @ (self.y - mean)
            if np.abs(residual).max() <= SUM_NOISE * (1 + np.abs(eta).max()) * totals.sum():
                break
            step = self._newton_step(eta + intercept, mean, residual)
            intercept = intercept + step
            if np.abs(step).max() <= IRLS_STEP_TOL:  # A further step would be lost in rounding.
                break
        else:
            raise SolveError("the best intercepts for these coefficients cannot be found")
        return intercept - intercept.mean()

    def _newton_step(self, eta: Array, mean: Array, residual: Array) -> Array:
        """Return a damped Newton step for the intercepts.

        It is halved until the directional derivative at the new point is not positive. Rounding
        affects that test less than it would a comparison of losses.
        """
        weights = self.row_weights
        hessian = np.diag(weights @ mean + RANK_TOL * self.total_weight) - (weights * mean.T) @ mean
        step = np.linalg.solve(hessian, residual)
        step -= step.mean()
        while np.abs(step).max() > _SAFE_STEP:
            if weights @ self.family.negative_gradient(self.y, eta + step) @ step >= 0:
                break
            step /= 2
        return step

    def irls_model(self, beta: Array, intercept: Intercepts) -> Data:
        """Return the least-squares problem of one IRLS step, with K rows for each observation."""
        if self.gaussian:
            return self.flat
        n, _ = self.X.shape
        count = self.n_responses
        eta = self.eta(beta, intercept)
        require_memory(24.0 * n * count * self.p, "the classes' quadratic model", _ADVICE)
        mean = self.family.mean(eta)
        roots = np.sqrt(self.row_weights[:, None] * np.maximum(mean, SMALLEST_VARIANCE))
        # Each row's Hessian, diag(mean) - outer(mean, mean), equals F'F for this factor F.
        factors = roots[:, :, None] * (np.eye(count) - mean[:, None, :])
        X = (design.dense(self.X)[:, None, :, None] * factors[:, :, None, :]).reshape(n * count, -1)
        y = np.einsum("ikl,il->ik", factors, eta - self.offset)
        y = (y + self.residuals(beta, intercept) / roots).ravel()
        return _Profiled.of(X, y, factors.reshape(n * count, count), self)

    @cached_property
    def flat(self) -> Data:
        """The least-squares problem on the Kronecker design, for code that needs a vector y."""
        squares = self.squares.exactly_compressed(up_to_a_constant=False)
        return Data.raw(squares.X, squares.y, self.features.flattened(), origin=self)

    def restricted_to_columns(self, columns: Indices) -> "MatrixData":
        """Return the data on some columns of X, and so for some rows of B."""
        features = Features(
            len(columns),
            tuple(self.features.names[j] for j in columns),
            classes=self.features.classes,
            responses=self.features.responses,
        )
        X, ones = design.dense(self.X[:, columns]), np.ones(features.size)
        return dataclasses.replace(
            self, X=X, features=features, centres=0 * ones, scales=ones, parent_scales=1.0
        )

    def centred(self, standardize: bool, overwrite: bool = False) -> Data:
        settings = {"weights": self.weights, "intercept": self.intercept}
        raw = Data.raw(self.X, self.y[:, 0], self.features, **settings)
        one_response = raw.centred(standardize, overwrite)
        y = self.y
        y_centre: Array = np.zeros(self.n_responses)
        if self.intercept and self.gaussian:
            y, y_centre = design.centre(y, self.weights)
        return dataclasses.replace(
            self,
            X=one_response.X,
            y=y,
            standardized=standardize,
            centres=np.repeat(one_response.centres, self.n_responses),
            scales=np.repeat(one_response.scales, self.n_responses),
            y_centre=y_centre,
        )


@dataclass(frozen=True, kw_only=True)
class _Profiled(Data):
    """A least-squares problem from which K intercepts have been profiled (minimised) out.

    At a given beta, the optimal intercepts are  M[:, -1] - M[:, :-1] @ beta,  where M is the
    `intercept_map`.
    """

    intercept_map: Array

    @classmethod
    def of(cls, X: Array, y: Array, intercept_columns: Array, data: MatrixData) -> Data:
        """Project X and y onto the orthogonal complement of the intercepts' columns."""
        intercept_map = np.zeros((data.n_responses, data.p + 1))
        if data.intercept:
            # Only differences between intercepts matter, so the first is fixed at zero.
            Q, R = np.linalg.qr(intercept_columns[:, 1:])
            parts = np.column_stack([Q.T @ X, Q.T @ y])
            X, y = X - Q @ parts[:, :-1], y - Q @ parts[:, -1]
            intercept_map[1:] = np.linalg.solve(R, parts)
        return cls.raw(
            X,
            y,
            data.features.flattened(),
            intercept_map=intercept_map - intercept_map.mean(axis=0),
            origin=data,
        )

    def to_user(
        self, betas: Matrix, intercepts: Intercepts, inflation: float = 1.0
    ) -> tuple[Matrix, AnyIntercept]:
        return betas, self.intercept_map[:, -1] - betas @ self.intercept_map[:, :-1].T
