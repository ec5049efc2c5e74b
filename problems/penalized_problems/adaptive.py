from dataclasses import dataclass
from typing import Literal

import numpy as np

from .core import Array, InputError, checks

PILOTS = ("ols", "ridge", "lasso")


@dataclass(frozen=True)
class Adaptive:
    """Weights  w_j = 1 / |a_j|^power  from a first estimate a, for `Lasso` and `ElasticNet`.

    They are learned from whatever data the method is fitted to, so cross-validation learns them
    inside each fold.

    Zou (2006), The adaptive lasso and its oracle properties; Zou and Zhang (2009) for the elastic
    net; Qian and Yang (2013) for standard errors; Buhlmann and van de Geer (2011) for stages.

    Parameters
    ----------
    initial : "ols", "ridge" or "lasso"
        For an elastic net, "lasso" is that elastic net without weights.
    power : float
    standard_errors : multiply each weight by the standard error of its least-squares estimate.
    stages : with more than one, each adaptive fit gives the weights of the next.
    lam : for the estimates behind the weights. By default 5-fold cross-validation chooses it.

    Examples
    --------
    >>> import penalized as pz
    >>> adaptive_lasso = pz.Lasso(weights=pz.Adaptive("ridge"))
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
        with np.errstate(divide="ignore", over="ignore"):
            return np.abs(estimate) ** -float(self.power)
