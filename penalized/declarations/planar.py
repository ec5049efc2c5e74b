"""A method's declaration as an LP or QP with two parameters.

The method is built with `Varying` symbols in place of numbers, and each symbol then becomes a cvxpy
Parameter that is affine in the two parameters. A setting psi that multiplies lam, as in
lam * (f + psi * g), is not affine in (lam, psi). Multiplied out, it is  lam * f + (lam psi) * g,
so there the parameters are lam and the product lam psi.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple, cast

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from scipy import sparse

from penalized_problems import Custom
from penalized_problems.core import Convex, Method, trees
from penalized_problems.core.limited import Limited
from penalized_problems.core.losses.epigraph import with_epigraphs
from penalized_problems.core.trees import Node
from penalized_problems.generalized_lasso import AnalysisPenalty
from penalized_solvers.deadlines import OutOfTime

from ..arrays import Array
from ..cone import CanonicalForm
from ..cone.planar import PlanarProgram
from ..data import Data
from ..errors import InputError
from .affine import REARRANGING, STACKING
from .building import built, whole
from .methods import is_affine, is_built_in, lam_parameter
from .traits import fits_intercept
from .varying import Varying

#: The atoms that are linear in all their arguments together.
_LINEAR = (AddExpression, NegExpression, Sum, *REARRANGING, *STACKING)
#: Further constraints on the coefficients.
_Limits = Callable[[cp.Expression], list[cp.Constraint]]


class NotPlanar(Exception):
    """The problem is not an LP or a QP that is affine in two parameters. The message says why."""


class PlanarDeclaration(NamedTuple):
    """A declaration's programs. The `positions` of `canonical` are beta and any intercept."""

    canonical: CanonicalForm
    program: PlanarProgram
    #: Whether the second parameter is lam times a setting, and not the setting itself.
    is_product: bool


@contextlib.contextmanager
def refusing(method: Method, plane: str) -> Iterator[None]:
    """Turn any failure to state a method with symbols into an InputError that names the method."""
    try:
        yield
    except (OutOfTime, MemoryError):
        raise
    except Exception as error:
        reason = str(error)
        if not isinstance(error, NotPlanar):
            cause = error.__cause__ or error
            detail = str(cause).strip().split("\n")[0]
            reason = f"it cannot be stated as affine in them ({type(cause).__name__}: {detail})"
        raise InputError(f"{method} has no exact surface over {plane}: {reason}") from error


def over_setting(method: Convex, data: Data, name: str, ends: Array) -> PlanarDeclaration:
    """Return the programs over lam and one setting, which runs between two ends."""
    corners = np.column_stack([[0.0, 1, 1, 0], ends.repeat(2)])
    _, lam, setting = (
        Varying(label, row, corners, is_built_in(method))
        for label, row in zip(("1", "lam", name), np.eye(3), strict=True)
    )
    symbolic, limits = _with_symbol(method, data, name, setting)
    declaration = _declared(symbolic, data, lam, {}, limits, multiplies_out=True)
    if not (declaration.program.dc[1].any() or declaration.program.db[1].any()):
        raise NotPlanar(f"{name} does not change the problem")
    return declaration


def of_stage(
    stage: Convex, data: Data, lam: Varying, compiled: dict[Hashable, CanonicalForm]
) -> PlanarDeclaration:
    """Return the programs of a stage whose own lam is `lam`. Its settings may hold symbols too.

    `compiled` keeps the canonical forms that built-in stages share.
    """
    return _declared(stage._on_scale(data.original_scales), data, lam, compiled, lambda beta: [])


def _with_symbol(method: Convex, data: Data, name: str, symbol: Varying) -> tuple[Convex, _Limits]:
    """Return the problem with a symbol for one setting, as a method and further constraints."""
    scales = data.original_scales
    if name not in method._field_values():
        return method._with(**{name: symbol})._on_scale(scales), lambda beta: []
    if is_built_in(method) and isinstance(method, Limited) and name in ("lower", "upper"):
        bound = symbol * (scales / method.inflation)
        sign = 1 if name == "upper" else -1
        without = method._with(**{name: None})._on_scale(scales)
        return without, lambda beta: [sign * beta <= sign * bound]
    if is_built_in(method) and isinstance(method, AnalysisPenalty):
        if name not in method._weights_of_rows:
            raise NotPlanar(f"the penalty is not affine in {name}")
        return _with_varying_weights(method, data.p, name, symbol), lambda beta: []
    symbolic = object.__new__(type(method))
    # The method's own check needs a number. The caller has run it at both ends of the range.
    vars(symbolic)["check"] = lambda: None
    fields = {one.name: getattr(method, one.name) for one in dataclasses.fields(method) if one.init}
    type(method).__init__(symbolic, **(fields | {name: symbol}))
    return symbolic._on_scale(scales), lambda beta: []


def _with_varying_weights(method: AnalysisPenalty, p: int, name: str, symbol: Varying) -> Custom:
    """Return the penalty |D b|_1 as a weighted sum, since a symbol cannot enter the matrix D."""
    # The rows' weights are known to be affine in the setting, so two values determine them. At 1/4
    # and 1/2 they are positive, and have no rounding error.
    quarter, half = (method._with(**{name: value}).matrix(p) for value in (0.25, 0.5))
    at_quarter, at_half = (abs(D).max(axis=1).toarray().ravel() for D in (quarter, half))
    rows = sparse.diags_array(1 / at_half) @ half
    weights = symbol * (4 * (at_half - at_quarter)) + (2 * at_quarter - at_half)
    return Custom(lambda beta: weights @ cp.abs(rows @ beta))


def _declared(
    method: Convex,
    data: Data,
    lam: Varying,
    compiled: dict[Hashable, CanonicalForm],
    limits: _Limits,
    multiplies_out: bool = False,
) -> PlanarDeclaration:
    """Canonicalise the method with its symbols. Raises NotPlanar unless that gives an LP or QP."""
    symbol = method.parameter(cast(float, lam)) if is_affine(method) else None
    if not (isinstance(symbol, Varying) and symbol.is_nonneg()):
        raise NotPlanar("its `parameter` is not affine in lam and nonnegative")
    values = symbol.coefficients.reshape(3, -1)
    is_product = False
    key = method.form if is_built_in(method) and method.form is not method else None
    if (canonical := compiled.get(key)) is None:
        parameter = lam_parameter(method)
        model, roots, _ = built(whole(method, parameter), method, data, compress=True)
        rewriter = _PlanarRewriter(parameter, multiplies_out and symbol is lam)
        objective, *constraints = with_epigraphs(rewriter.rewritten([*roots, *limits(model.beta)]))
        problem = cp.Problem(cp.Minimize(objective), constraints)
        unknowns = [model.beta, model.intercept] if fits_intercept(method, data) else [model.beta]
        try:
            canonical = CanonicalForm(problem, [parameter, *rewriter.parameters], unknowns)
        except cp.error.DPPError:
            raise NotPlanar("the problem is not affine in them") from None
        values = np.hstack([values, *rewriter.values])
        is_product = rewriter.has_products
        if key is not None and not rewriter.parameters:
            compiled[key] = canonical
    if not canonical.cones.polyhedral:
        raise NotPlanar(
            f"it is not an LP or QP, but needs {' and '.join(canonical.cones.names)} cones"
        )
    if (program := PlanarProgram.of(canonical, values)) is None:
        raise NotPlanar("one of them multiplies a quadratic term or a constraint's coefficients")
    return PlanarDeclaration(canonical, program, is_product)


class _PlanarRewriter:
    """Replaces the symbols in a declaration by `parameters`, whose coefficients are `values`."""

    def __init__(self, lam: cp.Parameter, multiplies_out: bool) -> None:
        self._lam, self._multiplies_out = lam, multiplies_out
        self._epigraphs: list[cp.Constraint] = []
        self.parameters: list[cp.Parameter] = []
        self.values: list[Array] = []
        self.has_products = False

    def rewritten(self, roots: list[Node]) -> list[Node]:
        """Return the objective and the constraints with Parameters in place of their symbols."""
        if self._multiplies_out:
            roots = [*map(trees.rebuilder(self._multiplied_out), roots), *self._epigraphs]
        if self.has_products and any(map(_varies, roots)):
            raise NotPlanar(
                "the setting enters both alone and times lam, which makes three parameters"
            )
        return list(map(trees.rebuilder(self._without_symbol), roots))

    def _parameter(self, symbol: Varying, coefficients: Array) -> cp.Parameter:
        """Return a new Parameter with the symbol's shape and sign, and record its coefficients."""
        sign = {"nonneg": True} if symbol.is_nonneg() else {"nonpos": symbol.is_nonpos()}
        self.parameters.append(cp.Parameter(symbol.shape, symbol.name(), **sign))
        self.values.append(coefficients.reshape(3, -1))
        return self.parameters[-1]

    def _without_symbol(self, _: Node, node: Node) -> Node:
        if isinstance(node, cp.huber) and isinstance(node.M, Varying):
            return cp.huber(node.args[0], self._parameter(node.M, node.M.coefficients))
        return self._parameter(node, node.coefficients) if isinstance(node, Varying) else node

    def _multiplied_out(self, _: Node, node: Node) -> Node:
        """Return a product of lam and a term in the setting as a sum of terms in one Parameter."""
        if not (isinstance(node, MulExpression) and _varies(node) and self._is_multiple(node)):
            return node
        return self._times_lam(trees.substituter({id(self._lam): 1.0})(node))

    def _is_multiple(self, node: Node) -> bool:
        """Return whether a node is lam times something that is free of lam."""
        holding = [arg for arg in node.args if any(one is self._lam for one in trees.nodes(arg))]
        is_linear = isinstance(node, (MulExpression, NegExpression, Sum, *REARRANGING)) or (
            isinstance(node, DivExpression) and any(arg is node.args[0] for arg in holding)
        )
        return node is self._lam or (
            is_linear and len(holding) == 1 and self._is_multiple(holding[0])
        )

    def _times_lam(self, node: Node) -> Node:
        """Return lam times a node, with lam distributed over its sums and into its symbols."""
        if not _varies(node):
            return self._lam * node
        if isinstance(node, Varying):
            self.has_products = True
            constant, _, slope = node.coefficients
            return self._parameter(node, np.array([0 * constant, constant, slope]))
        if isinstance(node, _LINEAR):
            return node.copy(list(map(self._times_lam, node.args)))
        if isinstance(node, MulExpression | DivExpression):
            factors = node.args[:1] if isinstance(node, DivExpression) else node.args
            # lam goes into the factor that holds the setting, and into a constant one if both do.
            chosen = max(
                range(len(factors)), key=lambda k: (_varies(factors[k]), factors[k].is_constant())
            )
            return node.copy(
                [self._times_lam(a) if k == chosen else a for k, a in enumerate(node.args)]
            )
        if node.is_constant():
            raise NotPlanar(f"`{trees.brief(node)}` is not affine in the setting")
        # The setting is inside a function, as in  lam * pos(|b| - psi).  In the epigraph form, lam
        # is in the cost and the setting is in a constraint.
        bound = cp.Variable(node.shape)
        is_convex = node.is_convex()
        self._epigraphs.append(
            bound == node if node.is_affine() else node <= bound if is_convex else bound <= node
        )
        return self._lam * bound


def _varies(node: Node) -> bool:
    """Return whether a tree holds a symbol. Huber's function keeps its M beside its arguments."""
    return any(
        isinstance(one.M if isinstance(one, cp.huber) else one, Varying)
        for one in trees.nodes(node)
    )
