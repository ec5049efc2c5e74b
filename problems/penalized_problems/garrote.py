"""The nonnegative garrote, which shrinks a first estimate by nonnegative factors."""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

from .adaptive import PILOTS
from .core import Array, Penalized, checks
from .core.arrays import Pilot
from .core.forms.base import excluded


@dataclass(frozen=True, eq=False, repr=False)
class Garrote(Penalized):
    """minimise  loss + lam * sum_j c_j  where  b_j = c_j a_j,  c >= 0,  and a is a first estimate

    Breiman (1995), Better subset regression using the nonnegative garrote.

    Parameters
    ----------
    initial : {"ols", "ridge", "lasso"} or array-like, default "ols"
        The method of the first estimate, as for `Adaptive`; or a itself, on the scale of the
        penalty (the standardised scale, unless standardize=False).

    Raises
    ------
    InputError
        If `initial` is an unknown name.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.Garrote([4, 1]), None, [4, 1], lam=2).coef.round(3)
    array([3.5, 0. ])
    """

    initial: Pilot = field(default="ols", metadata={"pilot": True})

    degree = 0.0

    def check(self) -> None:
        if isinstance(self.initial, str):
            checks.one_of("initial", self.initial, PILOTS)

    def _factors(self, p: int) -> Array:
        """Return 1 / a_j, so that c_j is this times b_j. Where a_j is 0 it is 0, and so is b_j."""
        a = checks.estimate("initial", self.initial, p)
        return np.divide(1, a, out=np.zeros(p), where=a != 0)

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return self._factors(beta.size) @ beta

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        signs = np.sign(self._factors(beta.size))
        return [cp.multiply(signs, beta) >= 0, *excluded(beta, np.where(signs == 0, np.inf, 1.0))]
