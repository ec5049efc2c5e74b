"""The data on the scale on which the penalty applies, and the way back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from penalized_problems.core import Method, Model, checks
from scipy import sparse

from ..arrays import Array, Matrix
from ..errors import InputError
from . import design, numbers
from .features import Features
from .squares import Squares


@dataclass(frozen=True)
class Data:
    """X and y are centred if there is an intercept. Rows of weight zero are gone.

    A solution on this scale is `beta` with a `level`, which is the intercept of the centred
    problem and is zero for least squares.
    """

    X: Matrix
    y: Array
    weights: Array | None
    intercept: bool
    standardized: bool
    centres: Array
    scales: Array
    y_centre: float
    features: Features

    @property
    def p(self) -> int:
        return self.X.shape[1]

    @property
    def total_weight(self) -> float:
        return len(self.y) if self.weights is None else float(self.weights.sum())

    @cached_property
    def squares(self) -> Squares:
        if self.weights is None:
            return Squares(self.X, self.y)
        roots = np.sqrt(self.weights)
        return Squares(design.scale_rows(self.X, roots), roots * self.y)

    def model(self, method: Method, compress: bool = False) -> Model:
        """The data as cvxpy expressions, in the form that the method's loss needs."""
        if not method.uses_squares:
            ones = np.ones(len(self.y)) if self.intercept else None
            return Model(
                design.dense(self.X) if self.intercept else self.X, self.y, self.weights, ones
            )
        squares = self.squares.compressed if compress else self.squares
        if isinstance(squares.X, design.CentredSparse):
            return Model(squares.X.raw, squares.y, ones=squares.X.ones)
        return Model(squares.X, squares.y)

    def to_user(self, betas: Any, levels: Any, method: Method) -> tuple[Any, Any]:
        """Coefficients and intercepts on the original scale, for one row or many."""
        coefs = betas * (method.inflation / self.scales)
        return coefs, self.y_centre + levels - coefs @ self.centres

    def from_user(self, coefs: Array, method: Method) -> Array:
        return coefs * (self.scales / method.inflation)


def prepare(
    method: Method,
    X: Any,
    y: Any,
    *,
    family: str = "gaussian",
    intercept: bool = True,
    standardize: bool | None = None,
    sample_weight: Any = None,
    offset: Any = None,
) -> Data:
    """Check everything, and never write to the caller's arrays."""
    _require_method(method)
    if family != "gaussian":
        raise InputError(f"family must be 'gaussian', not {family!r}")
    numbers.require_aligned(X, y=y, sample_weight=sample_weight, offset=offset)
    features, Z, response = _read(X, y)
    if offset is not None:
        response = response - numbers.vector(offset, "offset", len(response))
    weights = _sample_weights(sample_weight, len(response))
    if weights is not None and not weights.all():
        kept = np.flatnonzero(weights)
        Z, response, weights = Z[kept], response[kept], weights[kept]
    intercept = checks.flag("intercept", intercept) and not features.identity
    if standardize is None:
        standardize = method.standardizes and not features.identity
    centres: Array = np.zeros(features.count)
    y_centre, scales = 0.0, np.ones(features.count)
    if intercept:
        Z, centres = design.centre(Z, weights)
        centred, (y_centre,) = design.centre(response[:, None], weights)
        response = centred[:, 0]
    norms = _usable_norms(Z, response, weights, features)
    if checks.flag("standardize", standardize):
        scales = np.where(norms > 0, norms, 1.0)
        Z = design.scale_columns(Z, 1 / scales)
    elif not intercept:
        Z = Z.copy()
    return Data(
        Z, response.copy(), weights, intercept, standardize, centres, scales, y_centre, features
    )


def _require_method(method: Any) -> None:
    if isinstance(method, type) and issubclass(method, Method):
        raise InputError(f"method must be an instance: write {method.__name__}(...)")
    if not isinstance(method, Method):
        raise InputError(
            f"method must come first and be one such as Lasso(), not {type(method).__name__}"
        )


def _read(X: Any, y: Any) -> tuple[Features, Matrix, Array]:
    if X is None:
        response = numbers.vector(y, "y")
        n = len(response)
        features, Z = Features(n, identity=True), sparse.eye_array(max(n, 1), format="csc")[:n]
    else:
        features, Z = Features.learn(X)
        response = numbers.vector(y, "y", Z.shape[0])
    if 0 in Z.shape:
        empty = "y" if X is None else "X"
        raise InputError(f"{empty} has no {'rows' if Z.shape[0] == 0 else 'columns'}")
    return features, Z, response


def _sample_weights(values: Any, n: int) -> Array | None:
    if values is None:
        return None
    weights = numbers.vector(values, "sample_weight", n).copy()
    if (weights < 0).any():
        row = int(np.argmax(weights < 0))
        raise InputError(f"sample_weight must not be negative, but row {row} has {weights[row]:g}")
    if not weights.any():
        raise InputError("sample_weight is zero for every row")
    return weights


def _usable_norms(Z: Matrix, y: Array, weights: Array | None, features: Features) -> Array:
    """Column norms. A column whose squares would underflow must not pass for an empty one."""
    norms = design.column_norms(Z, weights)
    for j in np.flatnonzero(norms < numbers.SMALLEST):
        column = Z[:, [j]]
        if abs(column).max() > 0:
            raise InputError(f"column {features.name(j)!r} of X is too small to square; rescale it")
    if 0 < np.abs(y).max() < numbers.SMALLEST:
        raise InputError("y is too small to square; rescale it")
    return norms
