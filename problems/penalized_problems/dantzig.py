from collections.abc import Hashable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .core import Array, Convex, Model, Selector


@dataclass(frozen=True, eq=False, repr=False)
class Dantzig(Convex):
    """minimise  |b|_1  subject to  |X'(y - X b)|_inf <= lam

    Candes and Tao (2007), The Dantzig selector. The path is DASSO's: James, Radchenko and Lv
    (2009).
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
