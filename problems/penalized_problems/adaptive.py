"""Adaptive weights for the lasso and the elastic net (Zou 2006)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .core import Array, InputError, checks

#: The first (pilot) estimates that can be asked for by name.
PILOTS = ("ols", "ridge", "lasso")


@dataclass(frozen=True)
class Adaptive:
    """Weights  w_j = 1 / |a_j|^power  from a first estimate a, for `Lasso` and `ElasticNet`.

    Zou (2006), The adaptive lasso and its oracle properties; Zou and Zhang (2009) for the elastic
    net; Qian and Yang (2013) for standard errors; Buhlmann and van de Geer (2011) for stages.

    The weights are learned from whatever data the method is fitted to, so cross-validation learns
    them inside each fold.

    Parameters
    ----------
    initial : {"ols", "ridge", "lasso"}, default "ols"
        The method of the first estimate. For an elastic net, "lasso" is that elastic net without
        weights.
    power : float, default 1
        The exponent, which must be positive.
    standard_errors : bool, default False
        Multiply each weight by the standard error of its least-squares estimate. It needs
        initial="ols".
    stages : int, default 1
        The number of adaptive fits. Each gives the weights of the next.
    lam : float, optional
        The lam of the estimates from which the weights come. By default, 5-fold cross-validation
        chooses it.

    Raises
    ------
    InputError
        If a setting has the wrong type or is outside its range, or standard_errors=True is given
        without initial="ols".

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.Lasso(weights=pz.Adaptive("ols")), None, [4, 1], lam=2).coef.round(3)
    array([3.5, 0. ])
    """

    initial: Literal["ols", "ridge", "lasso"] = "ols"
    power: float = 1.0
    standard_errors: bool = False
    stages: int = 1
    lam: float | None = None

    def __post_init__(self) -> None:
        checks.one_of("initial", self.initial, PILOTS)
        checks.number("power", self.power, strict=True)
        checks.whole_number("stages", self.stages, 1)
        if self.lam is not None:
            checks.number("lam", self.lam)
        if checks.flag("standard_errors", self.standard_errors) and self.initial != "ols":
            raise InputError("standard_errors=True needs initial='ols'")

    def weights(self, estimate: Array) -> Array:
        """Return the weights for a first estimate. A coefficient of zero gets the weight inf."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.abs(estimate) ** -float(self.power)
