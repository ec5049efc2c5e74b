"""A method's declaration, compiled once for every value of its parameter."""

from penalized_problems.core import Convex
from penalized_solvers import tolerances as tol

from ... import limits
from ...arrays import Array
from ...cone import Canonical, Conic, Optimum
from ...data import Data
from ...data.coefficients import equalise
from ...declarations import Declared, Treatment, is_built_in, treatment
from ..conic import Backend
from ..preparation import form_of
from .pivoting import can_pivot

#: What cvxpy and a solver need for each stored entry of X.
_BYTES_PER_ENTRY = 400
#: The same where X stays a dense block.
_BYTES_IN_A_BLOCK = 40


class Program:
    """A declaration's canonical form, and how to read its solutions."""

    canonical: Canonical
    #: Whether they come from pivoting, so that their zeros are exact.
    pivots = False

    def __init__(self, method: Convex, data: Data, made: Declared, bound_form: bool) -> None:
        self.method, self.data, self.bound_form = method, data, bound_form
        self.lams = made.lams

    def suits(self, value: float) -> bool:
        return self.lams[0] <= value <= self.lams[1]

    def at(self, method: Convex, value: float) -> Conic:
        """`method` may be another of the form that was compiled, with its own `parameter`."""
        return self.canonical.at(value if self.bound_form else method.parameter(value))

    def lam_at(self, value: float, point: Optimum) -> float:
        """For the bound form, the bound's multiplier."""
        if not self.bound_form:
            return value
        rates = (self.canonical.at(2 * value + 1).b - self.canonical.at(value).b) / (value + 1)
        return max(float(rates @ point.z), 0.0)

    def read(self, point: Optimum) -> tuple[Array, float]:
        """beta, with exact zeros and ties, and the level."""
        beta, level = self.read_rows(point.x[self.canonical.positions])
        return beta, float(level)

    def read_rows(self, x: Array) -> tuple[Array, Array]:
        """The same from the unknowns' scaled entries, in one row or many."""
        values, p = x * self.canonical.units, self.data.p
        beta, level = values[..., :p], values[..., p:].sum(axis=-1)
        if not self.pivots:
            dust = tol.RANK if self.canonical.cones.polishable else tol.CERTIFICATE
            beta = beta * self.data.squares.significant(beta, dust)
        return equalise(beta, tol.RESPONSE_NOISE), level


class Compiled(Program):
    """With X in it, for cvxpy's solvers and for pivoting."""

    def __init__(self, method: Convex, data: Data, made: Declared, bound_form: bool) -> None:
        super().__init__(method, data, made, bound_form)
        require_declarable(method, data)
        self.canonical = Canonical(
            made.problem, made.parameter, made.unknowns, made.parameter.value
        )
        self.pivots = can_pivot(self.canonical.cones, self.canonical.shape)
        self.backend = Backend()
        self.last: Optimum | None = None


def require_declarable(method: Convex, data: Data, with_design: bool = True) -> None:
    n, p = data.X.shape
    rows = min(n, p) if treatment(method, data) is Treatment.SQUARES else n
    stored = getattr(getattr(data.X, "raw", data.X), "nnz", rows * p)
    way_out = "Use path(..., grid=[lam]) with a built-in penalty, or fewer columns"
    each = _BYTES_PER_ENTRY if with_design else _BYTES_IN_A_BLOCK
    limits.require_memory(each * stored, "the cvxpy problem", way_out)
    if is_built_in(method) and (form := form_of(method, data)) is not None and form.pairwise:
        limits.require_at_most(p, limits.PAIRWISE, "a declaration over pairs of columns", way_out)
