from dataclasses import dataclass

from .core import Refit, checks
from .lasso import Lasso


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdedLasso(Refit):
    """The unpenalised fit on {j : |b_j| > threshold}, where b is the lasso at lam.

    `threshold` is on the scale of the penalty. 0 gives the LAR-OLS hybrid.

    Buhlmann and van de Geer (2011), Statistics for high-dimensional data, chapter 2.
    """

    threshold: float = 0.0

    def check(self) -> None:
        checks.number("threshold", self.threshold)

    def selector(self, p: int) -> Lasso:
        return Lasso()

    @property
    def cutoff(self) -> float:
        return float(self.threshold)
