"""A method's declaration, compiled once for every value of its parameter."""

import numpy as np

from penalized_problems.core import Convex
from penalized_solvers import tolerances as tol

from .. import limits
from ..arrays import Array
from ..conic import Backend, Canonical, Optimum
from ..data import Data
from ..declarations import Treatment, declared, form_of, treatment
from .pivoting import can_pivot

#: What cvxpy and a solver need for each stored entry of X.
_BYTES_PER_ENTRY = 400
#: The same where X stays a dense block.
_BYTES_IN_A_BLOCK = 40


class Compiled:
    def __init__(self, method: Convex, data: Data, value: float, bound_form: bool = False) -> None:
        """`value` is a typical lam, or bound."""
        self.method, self.data = method, data
        require_declarable(method, data)
        made = declared(method, data, value, bound_form)
        self.suits = made.suits
        self.canonical = Canonical(
            made.problem, made.parameter, made.unknowns, made.parameter.value
        )
        self.pivots = can_pivot(self.canonical.cones, self.canonical.shape)
        self.backend = Backend()
        self.last: Optimum | None = None

    def read(self, x: Array) -> tuple[Array, float]:
        """beta, with exact zeros and ties, and the level, from the unknowns' scaled entries."""
        betas, levels = self.read_rows(x[None])
        return betas[0], float(levels[0])

    def read_rows(self, x: Array) -> tuple[Array, Array]:
        """The same for many rows."""
        return read_coefficients(self.canonical, self.data, x, is_exact=self.pivots)


def read_coefficients(
    canonical: Canonical, data: Data, x: Array, is_exact: bool
) -> tuple[Array, Array]:
    values = x * canonical.units
    beta, level = values[..., : data.p], values[..., data.p :].sum(axis=-1)
    if not is_exact:
        dust = tol.RANK if canonical.cones.polishable else tol.CERTIFICATE
        beta = beta * data.squares.significant(beta, dust)
    return equalise(beta), level


def require_declarable(method: Convex, data: Data, with_design: bool = True) -> None:
    n, p = data.X.shape
    rows = min(n, p) if treatment(method, data) is Treatment.SQUARES else n
    stored = getattr(getattr(data.X, "raw", data.X), "nnz", rows * p)
    way_out = "Use path(..., grid=[lam]) with a built-in penalty, or fewer columns"
    each = _BYTES_PER_ENTRY if with_design else _BYTES_IN_A_BLOCK
    limits.require_memory(each * stored, "the cvxpy problem", way_out)
    if (form := form_of(method, p)) is not None and form.pairwise:
        limits.require_at_most(p, limits.PAIRWISE, "a declaration over pairs of columns", way_out)


def equalise(beta: Array) -> Array:
    """Make magnitudes that differ only by rounding exactly equal, in one row or in each."""
    order = np.argsort(np.abs(beta))
    sizes = np.abs(np.take_along_axis(beta, order, -1))
    sizes[..., 1:] *= np.diff(sizes) > tol.RESPONSE_NOISE * sizes[..., 1:]
    out = np.empty_like(beta)
    np.put_along_axis(out, order, np.maximum.accumulate(sizes, -1), -1)
    return np.sign(beta) * out + 0.0
