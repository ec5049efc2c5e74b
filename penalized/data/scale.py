"""How the user's columns became those on which the penalty applies, and the way back."""

from dataclasses import dataclass
from typing import Any

from penalized_problems.core.losses import Family

from ..arrays import Array
from .coefficients import scale_entries
from .features import Features


@dataclass(frozen=True, kw_only=True)
class Scale:
    """All that a saved result keeps of the data.

    A solution on this scale is `beta` with a `level`, which is the intercept of the centred
    problem and is zero for least squares.
    """

    features: Features
    family: Family
    intercept: bool
    standardized: bool
    centres: Array
    scales: Array
    y_centre: float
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
        return coefs, self.y_centre + levels - coefs @ self.centres

    def from_user(self, coefs: Array, inflation: float = 1.0) -> Array:
        return coefs * (self.scales / inflation)
