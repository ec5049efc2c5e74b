"""The data on the scale on which the penalty applies."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from penalized_problems.core.losses import GAUSSIAN, Curvature
from penalized_solvers.tolerances import EPS, SMALLEST_VARIANCE

from ..arrays import Array, Indices, Mask, Matrix
from ..errors import InputError
from . import design
from .coefficients import times
from .features import Features
from .scale import Scale
from .squares import Squares
from .unnoticed import Unnoticed, without_flat


class Given(NamedTuple):
    """The response as the user gave it, and the known part of its linear predictor."""

    y: Array
    offset: Array


@dataclass(frozen=True, kw_only=True)
class Data(Scale):
    """X is centred if there is an intercept, and so is a Gaussian y, from which the offset has
    also been taken. Rows of weight zero are gone.
    """

    X: Matrix
    y: Array
    weights: Array | None
    offset: Array | float
    #: None if the rows are not the user's, but make up a least-squares problem derived from them.
    given: Given | None = None
    #: Which of the user's rows these are, if some had no weight.
    kept: Mask | None = None
    #: For a loss of the user's own, the size of one row's fit. y is then centred to suit that loss.
    spread: float | None = None
    #: If X and y are only a triangular factor of the rows: their total weight, and their number.
    summary: tuple[float, float] | None = None
    #: What was taken from X for a family that does not notice, and has no intercept.
    unnoticed: Unnoticed | None = None
    #: If these are derived from other data, the `original_units` of those.
    outer_units: Array | float = 1.0
    #: For the weighted least-squares problem of one IRLS step, the data that it was derived from.
    origin: "Data | None" = None

    @classmethod
    def raw(cls, X: Matrix, y: Array, features: Features, **settings: Any) -> "Data":
        """Neither centred nor scaled yet. By default it is plain least squares."""
        plain: dict[str, Any] = {
            "weights": None,
            "offset": 0.0,
            "family": GAUSSIAN,
            "intercept": False,
        }
        zeros, ones = np.zeros(X.shape[1]), np.ones(X.shape[1])
        unit: dict[str, Any] = {
            "standardized": False,
            "centres": zeros,
            "scales": ones,
            "y_centre": 0.0,
        }
        return cls(X=X, y=y, features=features, **(plain | unit | settings))

    @property
    def original_units(self) -> Array:
        """For each column, the beta whose coefficient is 1 on the scale of the X first given."""
        return self.scales * self.outer_units

    @property
    def gaussian(self) -> bool:
        return self.family.is_squares

    @cached_property
    def row_weights(self) -> Array:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @property
    def total_weight(self) -> float:
        if self.summary:
            return self.summary[0]
        return float(len(self.y) if self.weights is None else self.weights.sum())

    @cached_property
    def n(self) -> float:
        """The number of observations. Whole-number weights count as repeated rows."""
        if self.summary:
            return self.summary[1]
        return self.total_weight if (self.row_weights % 1 == 0).all() else len(self.y)

    @property
    def observed(self) -> float:
        """The number of observed values, which is more than `n` for several responses."""
        return self.n

    @property
    def intercepts(self) -> int:
        """How many are free."""
        return int(self.intercept)

    @cached_property
    def squares(self) -> Squares:
        """The least-squares problem. For other families it sets scales, with the null residual."""
        y = (
            self.y
            if self.family.of_residuals
            else self.residuals(np.zeros(self.p), self.null_level) / self.row_weights
        )
        reach = self.spread and self.spread * np.sqrt(self.total_weight)
        if self.weights is None:
            return Squares(self.X, y, reach)
        roots = np.sqrt(self.weights)
        return Squares(design.scale_rows(self.X, roots), roots * y, reach)

    @property
    def spreads(self) -> Array:
        return self.squares.norms * self.scales / np.sqrt(self.total_weight)

    def eta(self, betas: Array, levels: Any) -> Array:
        """The linear predictor, for one row of coefficients or many."""
        return times(self.X, betas) + np.asarray(levels)[..., None] + self.offset

    def moves(self, beta: Array, level: float) -> Array:
        """What a step in the coefficients and the level does to the linear predictor."""
        return times(self.X, beta) + level

    def loss(self, beta: Array, level: float) -> float:
        return float(self.family.total(self.y, self.eta(beta, level), self.row_weights))

    def residuals(self, betas: Array, levels: Any) -> Array:
        """Minus the loss's gradient in eta. With a canonical link, the weighted y - mu."""
        return self.family.residuals(self.y, self.eta(betas, levels), self.row_weights)

    def curvature(self, eta: Array) -> Curvature:
        return self.family.curvature(self.y, eta, self.row_weights, SMALLEST_VARIANCE)

    def deviance(self, etas: Array) -> Array:
        """Twice the loss above the least that it can be, for one linear predictor or many."""
        return self.family.total_deviance(self.y, etas, self.row_weights)

    def scores(self, betas: Array, levels: Any) -> Array:
        """X'(y - mu), with the sample weights."""
        if self.gaussian:
            return self.squares.covariances(betas)
        return self.residuals(betas, levels) @ self.X

    @cached_property
    def null_level(self) -> float:
        return self.best_level(np.zeros(self.p))

    def best_level(self, beta: Array) -> float:
        if self.gaussian or not self.intercept:
            return 0.0
        eta = self.eta(beta, 0.0)

        def score(level: float) -> float:
            return float(self.family.residuals(self.y, eta + level, self.row_weights).sum())

        reach = unit = self.spread or 1.0
        while score(-reach) < 0 or score(reach) > 0:
            reach *= 4
        return optimize.brentq(score, -reach, reach, xtol=EPS * unit, rtol=4 * EPS, maxiter=500)

    def linearised(self, beta: Array, level: float) -> "Data":
        """The weighted least-squares problem whose gradient and Hessian match at this point."""
        eta = self.eta(beta, level)
        curvature = self.curvature(eta)
        X = curvature.contrasts(design.dense(self.X)) if curvature.couples else self.X
        weights = curvature.weights
        working = curvature.contrasts(eta - self.offset) + curvature.pulls / weights
        local = Data.raw(
            X, working, self.features, weights=weights, intercept=self.intercept, origin=self
        )
        return local.centred(standardize=False)

    def rows(self, rows: Indices, counts: Array | float = 1.0) -> "Data":
        """Some rows, centred and scaled anew. Its user's scale is this data's penalty scale."""
        if self.given is None:
            raise InputError("resampling needs the rows, but Dask input is kept only as a summary")
        weights = self.row_weights[rows] * counts
        part = self.raw(
            design.take_rows(self.X, rows),
            self.y[rows],
            self.features,
            weights=None if (weights == 1).all() else weights,
            offset=self.offset[rows] if isinstance(self.offset, np.ndarray) else 0.0,
            family=self.family.take(rows),
            outer_units=self.original_units,
            intercept=self.intercept,
            given=Given(self.given.y[rows], self.given.offset[rows] + self.y_centre),
        )
        return part.centred(self.standardized)

    def columns(self, columns: Indices) -> "Data":
        """The least-squares problem on some columns, as plain dense data."""
        X = design.dense(self.squares.X[:, columns])
        return Data.raw(X, self.squares.y, Features(len(columns)))

    def centred(self, standardize: bool) -> "Data":
        """Centre and scale raw X and y as they stand, and record how."""
        if self.family.has_intercept and not (self.intercept or standardize):
            return self
        X, y, p = self.X, self.y, self.p
        centres: Array = np.zeros(p)
        y_centre, scales = 0.0, np.ones(p)
        if self.intercept:
            X, centres = design.centre(X, self.weights)
            if self.family.of_residuals:
                column, (y_centre,) = design.centre(y[:, None], self.weights)
                y = column[:, 0]
        means = unnoticed = None
        if not (self.family.has_intercept or self.features.identity):
            X, means = design.centre(X, self.weights)
        if standardize:
            norms = design.column_norms(X, self.weights)
            scales = np.where(norms > 0, norms, 1.0)
            X = design.scale_columns(X, 1 / scales, in_place=self.intercept)
        if means is not None:
            X, unnoticed = without_flat(X, means, scales, self.curvature(np.zeros(len(y))))
        return dataclasses.replace(
            self,
            X=X,
            y=y,
            standardized=standardize,
            centres=centres,
            scales=scales,
            y_centre=y_centre,
            unnoticed=unnoticed,
        )
