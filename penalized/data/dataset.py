"""`Data`: the design, the response and the loss, on the scale on which the penalty applies."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from penalized_problems.core.losses import GAUSSIAN, Cox, Curvature, Family
from penalized_solvers import threads
from penalized_solvers.tolerances import EPS, SMALLEST_VARIANCE

from ..arrays import Array, Indices, Intercepts, Mask, Matrix
from ..errors import InputError
from . import design
from .centring import moments_of, write_centred
from .chunks import Chunks
from .coefficients import times
from .features import Features
from .invariant import InvariantPart, remove_invariant_columns
from .row_data import RowData, take
from .scale import Scale, unit_norm_scales
from .squares import Squares

#: A block of rows has about this many residuals, so that a few copies of them fit in the cache.
_BLOCK_RESIDUALS = 64_000
#: It has at least this many rows, or adding up the blocks would cost as much as their products.
_LEAST_BLOCK_ROWS = 256


class Given(NamedTuple):
    """The response as the user gave it, and the offset, before either was centred."""

    y: Array
    offset: Array


@dataclass(frozen=True, kw_only=True)
class Data(Scale):
    """A regression problem's data, after centring and scaling. Its arrays are never changed.

    X is centred if there is an intercept. If the loss depends only on the residual, as the Gaussian
    does, the offset has been subtracted from y, and y is centred with X. Rows of weight zero have
    been removed.

    Methods that take `betas` and `intercepts` accept one solution, or a solution in each row.
    """

    X: Matrix
    y: Array
    weights: Array | None
    offset: Array | float
    #: The original y and offset. It is None for a least-squares problem that was derived from the
    #: user's rows, such as one step of IRLS.
    given: Given | None = None
    #: The arrays that a user's function may ask for, on the same rows as `given`.
    row_data: RowData | None = None
    #: Which of the user's rows were kept, or None if none had weight zero.
    kept: Mask | None = None
    #: The typical magnitude of one row's fitted value, under a loss other than least squares for
    #: which the norm of y would be a poor scale.
    fit_scale: float | None = None
    #: If X and y are only a triangular factor of the rows: their total weight, and their number.
    summary: tuple[float, float] | None = None
    #: The rows themselves, if they are in a Dask collection.
    chunks: Chunks | None = None
    #: The part that was removed from X because the loss does not depend on it (Cox's model).
    invariant_part: InvariantPart | None = None
    #: A resample is drawn from columns that were already divided by these scales. They are kept so
    #: that a setting in the user's own units, such as a limit on a coefficient, can be converted.
    parent_scales: Array | float = 1.0
    #: For the least-squares problem of an IRLS step or of stacked responses, the data that it was
    #: derived from. A user's functions are called on those.
    origin: "Data | None" = None
    #: Whether the method's weights come from a first fit to these data, and so depend on y.
    gave_pilot: bool = False
    #: Whether the family is Cox's, and the user left its rule for ties to our default.
    ties_by_default: bool = False

    @classmethod
    def raw(cls, X: Matrix, y: Array, features: Features, **settings: Any) -> "Data":
        """Return data that are neither centred nor scaled, by default for plain least squares."""
        loss_defaults: dict[str, Any] = {
            "weights": None,
            "offset": 0.0,
            "family": GAUSSIAN,
            "intercept": False,
        }
        zeros, ones = np.zeros(X.shape[1]), np.ones(X.shape[1])
        scale_defaults: dict[str, Any] = {
            "standardized": False,
            "centres": zeros,
            "scales": ones,
            "y_centre": 0.0,
        }
        return cls(X=X, y=y, features=features, **(loss_defaults | scale_defaults | settings))

    @property
    def original_scales(self) -> Array:
        """For each column, the beta that equals a coefficient of 1 on the user's original X."""
        return self.scales * self.parent_scales

    @property
    def gaussian(self) -> bool:
        """Whether the loss is least squares."""
        return self.family.is_squares

    @cached_property
    def row_weights(self) -> Array:
        """The weight of each row, with ones if none were given."""
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @cached_property
    def total_weight(self) -> float:
        """The sum of the rows' weights."""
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
    def n_observed_values(self) -> float:
        """The number of observed values, which is more than `n` for several responses."""
        return self.n

    @property
    def intercept_count(self) -> int:
        """The number of free intercept parameters."""
        return int(self.intercept)

    @cached_property
    def squares(self) -> Squares:
        """The least-squares problem, with the square roots of the weights folded into its rows.

        For another family it only supplies scales. Its y is then the residual of the model that has
        only an intercept.
        """
        y = (
            self.y
            if self.family.of_residuals
            else self.residuals(np.zeros(self.p), self.null_intercept) / self.row_weights
        )
        fit_norm = self.fit_scale and self.fit_scale * np.sqrt(self.total_weight)
        if self.weights is None:
            return Squares(self.X, y, fit_norm)
        roots = np.sqrt(self.weights)
        return Squares(design.scale_rows(self.X, roots), roots * y, fit_norm)

    @property
    def column_sds(self) -> Array:
        return self.squares.norms * self.scales / np.sqrt(self.total_weight)

    def eta(self, betas: Array, intercepts: Intercepts) -> Array:
        """Return the linear predictor, X beta + intercept + offset."""
        eta = times(self.X, betas) + np.asarray(intercepts)[..., None]
        eta += self.offset
        return eta

    def eta_step(self, beta: Array, intercept: float) -> Array:
        """Return the change in the linear predictor for a step in beta and in the intercept."""
        return times(self.X, beta) + intercept

    def loss(self, beta: Array, intercept: float) -> float:
        """Return the family's weighted loss at one solution."""
        return float(self.family.total(self.y, self.eta(beta, intercept), self.row_weights))

    def residuals(self, betas: Array, intercepts: Intercepts) -> Array:
        """Return minus the loss's gradient in eta: the weighted y - mu, for a canonical link."""
        return self.family.residuals(self.y, self.eta(betas, intercepts), self.row_weights)

    @property
    def gradient_scale(self) -> float:
        """The magnitude of the terms that cancel in the sum of the residuals."""
        return float(np.max(self.row_weights @ self.family.gradient_scale(self.y)))

    def curvature(self, eta: Array) -> Curvature:
        """Return the loss's gradient and Hessian in eta, with the Hessian kept positive."""
        return self.family.curvature(self.y, eta, self.row_weights, SMALLEST_VARIANCE)

    def deviance(self, etas: Array) -> Array:
        """Return twice the loss above that of the saturated model, for each linear predictor."""
        return self.family.total_deviance(self.y, etas, self.row_weights)

    def correlations(self, betas: Array, intercepts: Intercepts) -> Array:
        """Return minus the loss's gradient in beta: the correlations X'(y - mu), with weights."""
        if self.gaussian:
            return self.squares.correlations(betas)
        return self.negative_gradient(betas, intercepts)[0]

    def negative_gradient(self, betas: Array, intercepts: Intercepts) -> tuple[Array, Array]:
        """Return minus the gradient in beta and in the intercept: X'r, and the sum of r.

        For a tall X, threads share out blocks of rows. Each block is used for both of its products
        while it is in the processor's cache, and the residuals r are never held for all rows.
        """
        if not self.is_summed_in_blocks:
            return self._products(self.residuals(betas, intercepts))
        betas = design.dense(betas)

        def of_block(rows: slice) -> Array:
            block = self._block(rows)
            correlations, totals = block._products(block.residuals(betas, intercepts))
            return np.append(correlations, totals)

        residuals_per_row = betas.size // self.X.shape[1]
        size = max(_BLOCK_RESIDUALS // residuals_per_row, _LEAST_BLOCK_ROWS)
        blocks = threads.slices(len(self.y), size)
        correlations, totals = np.split(threads.total(of_block, blocks), [betas.size])
        return correlations.reshape(betas.shape), totals.reshape(betas.shape[:-1] + self.y[0].shape)

    def _products(self, residuals: Array) -> tuple[Array, Array]:
        """Return the products of the residuals with the columns of X, and with a column of ones."""
        return residuals @ self.X, residuals.sum(axis=-1)

    def _block(self, rows: slice) -> "Data":
        """Return a view of some rows, on which only the loss may be evaluated."""
        offset = self.offset[rows] if isinstance(self.offset, np.ndarray) else self.offset
        return dataclasses.replace(
            self, X=self.X[rows], y=self.y[rows], weights=self.row_weights[rows], offset=offset
        )

    @property
    def is_summed_in_blocks(self) -> bool:
        """Whether `correlations` and `negative_gradient` take a block of rows at a time."""
        is_tall = len(design.row_blocks(self.X)) > 1
        return is_tall and self.has_independent_rows and not self.gaussian

    @property
    def has_independent_rows(self) -> bool:
        """Whether the loss is known to be a sum of a term for each row."""
        return self.family.is_built_in() and not isinstance(self.family, Cox)

    @cached_property
    def null_intercept(self) -> float:
        """The optimal intercept when all coefficients are zero."""
        return self.best_intercept(np.zeros(self.p))

    def best_intercept(self, beta: Array) -> float:
        """Return the intercept that minimises the loss at beta, by Brent's method."""
        if self.gaussian or not self.intercept:
            return 0.0
        arguments = self.family, self.y, self.eta(beta, 0.0), self.row_weights
        radius = scale = self.fit_scale or 1.0
        while _residual_total(-radius, *arguments) < 0 or _residual_total(radius, *arguments) > 0:
            radius *= 4
        # scipy would keep a closure, and its arrays, in a reference cycle. It frees `args` at once.
        return optimize.brentq(
            _residual_total, -radius, radius, arguments, xtol=EPS * scale, rtol=4 * EPS, maxiter=500
        )

    def irls_model(self, beta: Array, intercept: float) -> "Data":
        """Return the weighted least-squares problem of one IRLS step from this point.

        Its gradient and Hessian equal those of the loss there, and its y is the working response.
        """
        eta = self.eta(beta, intercept)
        curvature = self.curvature(eta)
        X = curvature.contrasts(design.dense(self.X)) if curvature.couples else self.X
        weights = curvature.weights
        working = curvature.contrasts(eta - self.offset) + curvature.contrast_residuals / weights
        local = Data.raw(
            X, working, self.features, weights=weights, intercept=self.intercept, origin=self
        )
        return local.centred(standardize=False)

    def rows(self, rows: Indices, counts: Array | float = 1.0) -> "Data":
        """Return a resample of these rows, each taken `counts` times, centred and scaled anew.

        What the result calls the user's scale is the penalty's scale of this data.
        """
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
            parent_scales=self.original_scales,
            intercept=self.intercept,
            given=Given(self.given.y[rows], self.given.offset[rows] + self.y_centre),
            row_data=take(self.row_data, rows),
        )
        return part.centred(self.standardized, overwrite=True)

    def columns(self, columns: Indices) -> "Data":
        """Return the least-squares problem on some columns, as dense, unweighted data."""
        X = design.dense(self.squares.X[:, columns])
        return Data.raw(X, self.squares.y, Features(len(columns)))

    def centred(self, standardize: bool, overwrite: bool = False) -> "Data":
        """Return raw data centred and, if asked, scaled to unit column norms.

        With `overwrite`, X is a copy that nothing else reads, so its memory may be used again.
        """
        ignores_means = self.family.ignores_shifts and not self.features.identity
        if not (ignores_means or self.intercept or standardize):
            return self
        X, means, scales = _standardised(
            self.X, self.weights, self.intercept or ignores_means, standardize, overwrite
        )
        centres = means if self.intercept else np.zeros(self.p)
        y, y_centre = self.y, 0.0
        if self.intercept and self.family.of_residuals:
            column, (y_centre,) = design.centre(y[:, None], self.weights)
            y = column[:, 0]
        invariant_part = None
        if ignores_means:
            curvature = self.curvature(np.zeros(len(y)))
            X, invariant_part = remove_invariant_columns(X, means - centres, scales, curvature)
        return dataclasses.replace(
            self,
            X=X,
            y=y,
            standardized=standardize,
            centres=centres,
            scales=scales,
            y_centre=y_centre,
            invariant_part=invariant_part,
        )


def _residual_total(
    intercept: float, family: Family, y: Array, eta: Array, weights: Array
) -> float:
    """Return minus the derivative of the loss in an intercept that is added to eta."""
    return float(family.residuals(y, eta + intercept, weights).sum())


def _standardised(
    X: Matrix, weights: Array | None, centre: bool, scale: bool, overwrite: bool
) -> tuple[Matrix, Array, Array]:
    """Return (X - means) / scales, the means and the scales. Those not asked for are 0 or 1."""
    means, scales = np.zeros(X.shape[1]), np.ones(X.shape[1])
    if centre and isinstance(X, np.ndarray):
        moments = moments_of(X, weights)
        if scale:
            scales = unit_norm_scales(moments.norms)
        out = X if overwrite else design.empty_like(X)
        return write_centred(X, moments, 1 / scales, out), moments.means, scales
    if centre:
        X, means = design.centre(X, weights)
    if scale:
        scales = unit_norm_scales(design.column_norms(X, weights))
        X = design.scale_columns(X, 1 / scales)
    return X, means, scales
