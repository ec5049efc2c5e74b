"""The thresholded lasso, which refits the lasso's large coefficients without a penalty."""

from dataclasses import dataclass

from .core import Refit, checks
from .lasso import Lasso


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdedLasso(Refit):
    """The unpenalised fit on {j : |b_j| > threshold}, where b is the lasso at lam.

    Buhlmann and van de Geer (2011), Statistics for high-dimensional data, chapter 2.

    Parameters
    ----------
    threshold : float, default 0
        It is on the scale of the penalty (the standardised scale, unless standardize=False). With 0
        this is the LAR-OLS hybrid.

    Raises
    ------
    InputError
        If the threshold is negative or is not a finite number.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.ThresholdedLasso(1.0), None, [5, 2.5], lam=2).coef.round(3)
    array([5., 0.])
    """

    threshold: float = 0.0

    def check(self) -> None:
        checks.number("threshold", self.threshold)

    def selector(self, p: int) -> Lasso:
        return Lasso()

    @property
    def cutoff(self) -> float:
        return float(self.threshold)
