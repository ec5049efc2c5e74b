"""How the user's columns became those on which the penalty applies, and the way back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from penalized_problems.core.losses import Family

from ..arrays import Array
from .coefficients import scale_entries
from .features import Features


@dataclass(frozen=True, kw_only=True)
class Scale:
    """All that a saved result keeps of the data.

    A solution on this scale is `beta` with a `level`, which is the intercept of the centred
    problem and is zero for least squares. For a matrix of coefficients, beta runs row after row,
    and a level has an entry for each column of the matrix, or is one number for all.
    """

    features: Features
    family: Family
    intercept: bool
    standardized: bool
    centres: Array
    scales: Array
    y_centre: Any
    #: What a file holds of `spreads`, if it has them.
    saved_spreads: Array | None = None

    @property
    def p(self) -> int:
        return len(self.scales)

    @property
    def spreads(self) -> Array:
        """Each column's root mean square on the user's scale, about its mean if that is fitted."""
        return self.scales if self.saved_spreads is None else self.saved_spreads

    def to_user(self, betas: Any, levels: Any, inflation: float = 1.0) -> tuple[Any, Any]:
        """Coefficients and intercepts on the original scale, for one row or many."""
        coefs = scale_entries(betas, inflation / self.scales)
        intercepts = self.y_centre + self.each_level(levels, betas) - self.at_centres(coefs)
        if self.features.responses and self.features.classes:  # only their differences count
            intercepts = intercepts - intercepts.mean(axis=-1, keepdims=True)
        return coefs, intercepts

    def each_level(self, levels: Any, betas: Any) -> Any:
        """For a matrix, with a last axis for its columns."""
        if self.features.responses is None:
            return levels
        levels = np.asarray(levels)
        return levels if levels.ndim == betas.ndim else levels[..., None]

    def at_centres(self, coefs: Any, centres: Array | None = None) -> Any:
        """What the coefficients add to the fit at the columns' centres, or at others."""
        centres = self.centres if centres is None else centres
        if self.features.responses is None:
            return coefs @ centres
        places, count = np.arange(self.p), len(self.features.responses)
        sums = coefs @ sparse.csr_array((centres, (places, places % count)))
        return sums.toarray() if sparse.issparse(sums) else sums

    def from_user(self, coefs: Array, inflation: float = 1.0) -> Array:
        return coefs * (self.scales / inflation)
