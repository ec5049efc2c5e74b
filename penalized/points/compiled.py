"""A method's declaration, compiled once for every value of its parameter."""

import cvxpy as cp
import numpy as np

from penalized_problems.core import Convex, Penalized, SortedL1
from penalized_solvers import tolerances as tol

from .. import limits
from ..arrays import Array
from ..conic import Backend, Canonical, Optimum
from ..data import Data
from .pivoting import can_pivot

#: What cvxpy and a solver need for each stored entry of X.
_BYTES_PER_ENTRY = 400


class Compiled:
    def __init__(self, method: Convex, data: Data, bound_form: bool = False) -> None:
        self.data = data
        require_declarable(method, data)
        model = data.model(method, compress=True)
        parameter = cp.Parameter(np.shape(method.parameter(1.0)), nonneg=True)
        if bound_form and isinstance(method, Penalized):
            problem = method.declare_bound(model, parameter)
        else:
            problem = method.declare(model, parameter)
        self._has_level = data.has_level(method)
        variables = [model.beta, model.intercept] if self._has_level else [model.beta]
        self.canonical = Canonical(problem, parameter, variables)
        self.pivots = can_pivot(self.canonical.cones, self.canonical.shape)
        self.backend = Backend()
        self.last: Optimum | None = None

    def read(self, x: Array) -> tuple[Array, float]:
        """beta, with exact zeros and exact ties, and the level."""
        values = self.canonical.values(x)
        beta, level = values[: self.data.p], float(values[-1]) if self._has_level else 0.0
        cones = self.canonical.cones
        if not self.pivots:
            dust = tol.RANK if cones.polishable else tol.CERTIFICATE
            beta = beta * self.data.squares.significant(beta, dust)
        return equalise(beta), level


def require_declarable(method: Convex, data: Data) -> None:
    n, p = data.X.shape
    stored = getattr(
        getattr(data.X, "raw", data.X), "nnz", min(n, p) * p if method.uses_squares else n * p
    )
    way_out = "Use path(..., grid=[lam]) with a built-in penalty, or fewer columns"
    limits.require_memory(_BYTES_PER_ENTRY * stored, "the cvxpy problem", way_out)
    if isinstance(method.structure(p), SortedL1):
        limits.require_at_most(p, limits.PAIRWISE, "a declaration over pairs of columns", way_out)


def equalise(beta: Array) -> Array:
    """Make magnitudes that differ only by rounding exactly equal."""
    order = np.argsort(np.abs(beta))
    sizes = np.abs(beta[order])
    is_first = np.append(True, np.diff(sizes) > tol.RESPONSE_NOISE * sizes[1:])
    out = np.empty_like(beta)
    out[order] = sizes[is_first][np.cumsum(is_first) - 1]
    return np.sign(beta) * out + 0.0
