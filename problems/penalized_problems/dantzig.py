from collections.abc import Hashable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .core import Array, Convex, Mask, Model, Selector


@dataclass(frozen=True, eq=False, repr=False)
class Dantzig(Convex):
    """minimise  |b|_1  subject to  |X'(y - X b)|_inf <= lam

    Candes and Tao (2007), The Dantzig selector. The path is DASSO's: James, Radchenko and Lv
    (2009). For other families the residual is y - mu: James and Radchenko (2009), A generalized
    Dantzig selector with shrinkage tuning. That problem is not convex.
    """

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        c = model.covariances
        return model.minimize(cp.norm1(model.beta), [-lam <= c, c <= lam])

    def structure(self, p: int) -> Selector:
        return Selector(np.zeros(p), np.ones(p))


@dataclass(frozen=True, eq=False, repr=False)
class BoundedDantzig(Dantzig):
    """The Dantzig selector with a bound of its own, base + lam * slope, for each covariance."""

    base: Array
    slope: Array

    def parameter(self, lam: float) -> Array:
        return self.base + lam * self.slope

    @property
    def form(self) -> Hashable:
        return BoundedDantzig

    def structure(self, p: int) -> Selector:
        return Selector(self.base, self.slope)


@dataclass(frozen=True, eq=False, repr=False)
class RestrictedDantzig(Dantzig):
    """The Dantzig selector on some of the columns."""

    allowed: Mask

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        return self.structure(model.beta.size).declare(model, lam)

    def structure(self, p: int) -> Selector:
        return Selector(np.zeros(p), np.ones(p), self.allowed)
