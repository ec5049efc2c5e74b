"""The change of variables between the user's columns and the centred, standardised ones.

    coef = beta * inflation / scales,    the user's intercept = y_centre + b0 - coef @ centres,

where b0 is the intercept of the centred problem. `inflation` is 1 for every method but the
rescaled elastic net.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from penalized_problems.core.losses import Family

from ..arrays import Array, Intercepts, Matrix
from .coefficients import scale_entries
from .features import Features

#: A float for one solution with one response, and an array for several of either. Which it is
#: depends on the data, so no static type is enforced.
AnyIntercept: TypeAlias = Any


@dataclass(frozen=True, kw_only=True)
class Scale:
    """The centres and scales of the columns. A saved result keeps this much of its data.

    A solution on the penalty's scale is `beta` with the intercept of the centred problem, which is
    zero for least squares. For a matrix of coefficients, beta is flattened row after row, and the
    intercept has an entry for each column of the matrix or is one number for all.
    """

    features: Features
    family: Family
    intercept: bool
    standardized: bool
    centres: Array
    scales: Array
    y_centre: AnyIntercept
    #: The `column_sds` of a result that was loaded from a file, if the file has them.
    saved_column_sds: Array | None = None

    @property
    def p(self) -> int:
        """The number of coefficients."""
        return len(self.scales)

    @property
    def column_sds(self) -> Array:
        """Each column's root mean square on the user's scale, about its mean if that is fitted."""
        return self.scales if self.saved_column_sds is None else self.saved_column_sds

    def to_user(
        self, betas: Matrix, intercepts: Intercepts, inflation: float = 1.0
    ) -> tuple[Matrix, AnyIntercept]:
        """Return coefficients and intercepts on the original scale, for one solution or many."""
        coefs = scale_entries(betas, inflation / self.scales)
        original = self.y_centre + self.by_response(intercepts, betas) - self.at_centres(coefs)
        if self.features.responses and self.features.classes:
            # Adding one number to every class's intercept changes nothing, so they are centred.
            original = original - original.mean(axis=-1, keepdims=True)
        return coefs, original

    def by_response(self, intercepts: Intercepts, betas: Matrix) -> AnyIntercept:
        """Return the intercepts, with a last axis for the responses if there are several."""
        if self.features.responses is None:
            return intercepts
        intercepts = np.asarray(intercepts)
        return intercepts if intercepts.ndim == betas.ndim else intercepts[..., None]

    def at_centres(self, coefs: Matrix, centres: Array | None = None) -> AnyIntercept:
        """Return  coefs @ centres,  for each response if there are several."""
        centres = self.centres if centres is None else centres
        if self.features.responses is None:
            return coefs @ centres
        places = np.arange(self.p)
        count = len(self.features.responses)
        sums = coefs @ sparse.csr_array((centres, (places, places % count)))
        return sums.toarray() if sparse.issparse(sums) else sums

    def from_user(self, coefs: Array, inflation: float = 1.0) -> Array:
        """Return beta for coefficients on the original scale."""
        return coefs * (self.scales / inflation)


def unit_norm_scales(norms: Array) -> Array:
    """Return the divisor that standardises each column, given the columns' norms.

    A constant column has no norm, but a penalty may tie its beta to those of others. It gets the
    largest divisor, so that its coefficient is then no larger than theirs, whatever the units of X.
    """
    return np.where(norms > 0, norms, norms.max(initial=0.0) or 1.0)
