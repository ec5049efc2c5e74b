"""The Dantzig selector, and the variants of it that are stages of other methods."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

from .core import Array, Convex, Mask, Method, Model, Selector, checks


@dataclass(frozen=True, eq=False, repr=False)
class DantzigBased(Method):
    """Holds `penalize_intercept`, for the Dantzig selector and the methods that start from it."""

    penalize_intercept: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        checks.flag("penalize_intercept", self.penalize_intercept)
        super().__post_init__()


@dataclass(frozen=True, eq=False, repr=False)
class Dantzig(DantzigBased, Convex):
    """minimise  |b|_1  subject to  |X'(y - X b)|_inf <= lam

    Candes and Tao (2007), The Dantzig selector. The path is that of DASSO: James, Radchenko and Lv
    (2009).

    For other families the residual is y - mu, as in James and Radchenko (2009), A generalized
    Dantzig selector with shrinkage tuning. That problem is not convex, so its fit is certified as
    stationary.

    Parameters
    ----------
    penalize_intercept : bool, default False
        Treat the intercept as James and Radchenko do: no column is centred, and a column of ones is
        constrained and penalised like the rest. Its coefficient, "(constant)", comes last, and
        `intercept` is 0.

    Raises
    ------
    InputError
        If penalize_intercept is not True or False.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.Dantzig(), None, [5, 1], lam=2).coef.round(3)
    array([3., 0.])
    """

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        correlations = model.covariances
        return model.minimize(cp.norm1(model.beta), [-lam <= correlations, correlations <= lam])

    def structure(self, p: int) -> Selector:
        """Return the same problem as a form, which gives it the DASSO path and a quick check."""
        return Selector(np.zeros(p), np.ones(p))


@dataclass(frozen=True, eq=False, repr=False)
class BoundedDantzig(Dantzig):
    """minimise  |b|_1  subject to  |x_j'(y - X b)| <= base_j + lam * slope_j  for each j"""

    base: Array
    slope: Array

    def parameter(self, lam: float) -> Array:
        """Return the vector of bounds, which takes the place of lam in `declare`."""
        return self.base + lam * self.slope

    @property
    def form(self) -> Hashable:
        """The key of the compiled problem, which all instances share as only bounds differ."""
        return BoundedDantzig

    def structure(self, p: int) -> Selector:
        return Selector(self.base, self.slope)


@dataclass(frozen=True, eq=False, repr=False)
class RestrictedDantzig(Dantzig):
    """The Dantzig selector on the `allowed` columns. The others' coefficients are zero."""

    allowed: Mask

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        return self.structure(model.beta.size).declare(model, lam)

    def structure(self, p: int) -> Selector:
        return Selector(np.zeros(p), np.ones(p), self.allowed)
