"""A method's declaration, compiled to a cone program once for all values of its parameter."""

from penalized_problems.core import Analysis, Convex
from penalized_solvers import tolerances as tol

from ... import limits
from ...arrays import Array
from ...cone import CanonicalForm, ConeProgram, PrimalDual
from ...data import Data
from ...data.coefficients import equalise
from ...data.scale import AnyIntercept
from ...declarations import DataLayout, Declared, data_layout, is_built_in
from ..conic.pivoting import can_pivot
from ..preparation import form_of

#: The bytes that cvxpy and a solver need for each stored entry of X or of the penalty's matrix.
_BYTES_PER_ENTRY = 400
#: The bytes for each entry of X where it stays outside the program as a dense block.
_BYTES_IN_A_BLOCK = 40


class CompiledDeclaration:
    """A declaration's canonical form, and how to read coefficients from its solutions."""

    canonical: CanonicalForm
    #: Whether the solutions come from pivoting, so that their zeros are exact.
    pivots = False
    #: Whether cvxpy's second-order cones for a power were replaced by power cones.
    has_power_cones = False

    def __init__(self, method: Convex, data: Data, declared: Declared, bound_form: bool) -> None:
        self.method, self.data, self.bound_form = method, data, bound_form
        self.lams = declared.lams

    def suits(self, value: float) -> bool:
        """Return whether the program is well scaled at this lam or bound."""
        lowest, highest = self.lams
        return lowest <= value <= highest

    def at(self, method: Convex, value: float) -> ConeProgram:
        """Return the program at a lam or bound, for any method of the form that was compiled."""
        return self.canonical.at(value if self.bound_form else method.parameter(value))

    def tangent(self, program: ConeProgram, point: PrimalDual) -> ConeProgram:
        """Return the program whose KKT conditions at this point are those of the problem.

        For a likelihood, that is the quadratic program with the same gradient there.
        """
        return program

    def lam_at(self, value: float, point: PrimalDual) -> float:
        """Return lam: the value itself, or in a constrained problem the bound's multiplier."""
        if not self.bound_form:
            return value
        # b is affine in the bound, so any difference quotient gives its derivative.
        rates = (self.canonical.at(2 * value + 1).b - self.canonical.at(value).b) / (value + 1)
        return max(float(rates @ point.z), 0.0)

    def read(self, point: PrimalDual) -> tuple[Array, AnyIntercept]:
        """Return the coefficients and the intercept in a solution."""
        beta, intercept = self.unscaled(point.x[self.canonical.positions])
        return beta, intercept if intercept.ndim else float(intercept)

    def unscaled(self, x: Array) -> tuple[Array, Array]:
        """Return the coefficients and the intercept from their entries of x, in one row or many."""
        values = x * self.canonical.variable_scales
        p = self.data.p
        betas, intercepts = values[..., :p], values[..., p:]
        # Several responses have an intercept each. Otherwise there is one, or none, which is zero.
        return betas, intercepts if intercepts.shape[-1] > 1 else intercepts.sum(axis=-1)

    def rounded(self, beta: Array) -> Array:
        """Round to exact zeros and exact ties wherever the difference is the solver's error."""
        if not self.pivots:
            error = tol.RANK_TOL if self.canonical.cones.is_linear_or_soc else tol.CERTIFICATE
            beta = beta * self.data.squares.significant(beta, error)
        return equalise(beta, tol.RESPONSE_NOISE)


class CompiledWithDesign(CompiledDeclaration):
    """The program with X in it, for the outside solvers and for pivoting."""

    def __init__(self, method: Convex, data: Data, declared: Declared, bound_form: bool) -> None:
        super().__init__(method, data, declared, bound_form)
        require_declarable(method, data)
        self.canonical = CanonicalForm(
            declared.problem, declared.parameter, declared.unknowns, declared.parameter.value
        )
        self.pivots = can_pivot(self.canonical.cones, self.canonical.shape)
        #: The last certified solution, which is the warm start for the next.
        self.last: PrimalDual | None = None


def require_declarable(method: Convex, data: Data, with_design: bool = True) -> None:
    """Raise InputError if the cvxpy problem would not fit in memory.

    If `with_design` is False, X is kept outside the problem as a dense block, which takes far less.
    """
    n, p = data.X.shape
    rows = min(n, p) if data_layout(method, data) is DataLayout.SQUARES else n
    uncentred = getattr(data.X, "raw", data.X)
    design_entries = getattr(uncentred, "nnz", rows * p)  # Only a sparse matrix has `nnz`.
    design_entries *= data.p // p  # The problem has a copy of X for each response.
    advice = "Use path(..., grid=[lam]) with a built-in penalty, or fewer columns"
    bytes_per_entry = _BYTES_PER_ENTRY if with_design else _BYTES_IN_A_BLOCK
    form = form_of(method, data) if is_built_in(method) else None
    penalty_entries = form.D.nnz if isinstance(form, Analysis) else 0
    n_bytes = bytes_per_entry * design_entries + _BYTES_PER_ENTRY * penalty_entries
    limits.require_memory(n_bytes, "the cvxpy problem", advice)
    if form is not None and form.pairwise:
        limits.require_at_most(p, limits.PAIRWISE, "a declaration over pairs of columns", advice)
