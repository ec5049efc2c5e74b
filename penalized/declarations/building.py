"""Turn a method's declaration into a cvxpy problem on given data.

A built-in method is simply called on a model of the data. A user's method has been called once,
on symbols (see `symbolic`), and here each symbol is replaced by the model's expression for it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import cvxpy as cp
import numpy as np

from penalized_problems.core import Convex, Model, Penalized, trees
from penalized_problems.core.kinds import loss_term
from penalized_problems.core.losses.epigraph import with_epigraphs
from penalized_problems.core.matrix_model import MatrixModel
from penalized_problems.core.trees import Node

from ..arrays import Array, Indices
from ..data import Data, MatrixData, design
from ..errors import InputError
from .conditioning import balanced, powers_in_cones, shrinkage, with_fresh_variables
from .methods import is_built_in, lam_parameter
from .symbolic import Statement
from .traits import (
    DataLayout,
    Traits,
    data_layout,
    fits_intercept,
    layout_for,
    penalty_statement,
    statement_of,
    statement_traits,
    traits_of,
)

#: The scaling that is chosen at one lam is reused up to this factor above and below it.
_SCALING_RANGE = 8.0


@dataclass(frozen=True)
class Instance:
    """A method and a model of some data. Its functions return [objective, *constraints]."""

    method: Convex
    model: Model
    #: None for a built-in method.
    statement: Statement | None = None
    #: The user's y is the model's y, plus the offset, plus this number.
    centre: float = 0.0
    #: The data that the penalty may ask about. They are not needed for `misfit`.
    data: Data | None = None

    def misfit(self) -> list[Node]:
        """Return the part that lam does not multiply, if the objective is loss + lam * penalty."""
        if self.statement is not None:
            return self._placed(self.statement)
        loss, constraints = loss_term(cast(Penalized, self.method), self.model)
        return [loss, *constraints]

    def problem(self, parameter: cp.Parameter, bound_form: bool = False) -> list[Node]:
        """Return the whole problem. `parameter` is lam, or the bound on the penalty."""
        method, model = self.method, self.model
        if self.statement is None:
            declare = cast(Penalized, method).declare_bound if bound_form else method.declare
            problem = declare(model, parameter)
            return [problem.objective.expr, *problem.constraints]
        if "lam" in self.statement.symbols:
            return [*self._placed(self.statement, parameter), *model._definitions]
        loss, *constraints = self.misfit()
        assert self.data is not None
        penalty, *penalty_constraints = self._placed(
            penalty_statement(cast(Penalized, method), self.data)
        )
        constraints += [*penalty_constraints, *model._definitions]
        if bound_form:
            return [loss, penalty <= parameter, *constraints]
        return [loss + parameter * penalty, *constraints]

    def _placed(self, statement: Statement, lam: cp.Parameter | None = None) -> list[Node]:
        """Return the statement with the model's expressions in place of its symbols."""
        expressions = {
            id(statement.symbols[name]): lam if name == "lam" else self._expression(name, statement)
            for name in statement.uses
        }
        roots = list(map(trees.substituter(expressions), statement.roots))
        # The symbol for the loss is nonnegative, but the loss of some families is not.
        is_nested = not statement_traits(statement).adds_loss
        if is_nested and not (roots[0].is_convex() and all(c.is_dcp() for c in roots[1:])):
            raise InputError(
                f"cvxpy cannot show that {self.method} is convex in this family's loss"
            )
        return roots

    def _expression(self, symbol: str, statement: Statement) -> cp.Expression:
        """Return the model's expression for the symbol of this name."""
        model = self.model
        rows = statement.rows
        # For a GLM the offset is inside the family's loss, and for other losses it is in the fit.
        offset = rows.offset if rows.family is None or rows.family.of_residuals else 0.0
        match symbol:
            case "scaled_residual":
                if model.weights is None:
                    return model.residual
                return cp.multiply(np.sqrt(model.weights), model.residual)
            case "intercept":
                return _plus(model.intercept, self.centre)
            case "fitted":
                each_row = _plus(model.fitted, offset + self.centre)
            case "product":
                each_row = _plus(model.X @ model.beta, offset)
            case "residual":
                each_row = model.residual
            case _:
                return getattr(model, symbol)
        return each_row if rows.copies is None else each_row[rows.copies]


def _plus(expression: Node, constant: Array | float) -> cp.Expression:
    """Return the expression plus a constant, or the same node if that constant is zero."""
    if not np.any(constant):
        return expression
    if np.ndim(constant):  # cvxpy would compile its own broadcasting more slowly.
        constant = np.broadcast_to(constant, expression.shape)
    return expression + constant


#: Picks or assembles an objective and constraints from an instance.
Build = Callable[[Instance], list[Node]]


class Built(NamedTuple):
    """A model of the data, and the objective and constraints that were built on it."""

    model: Model
    roots: list[Node]
    #: If rows were repeated for their weights, the position of the first copy of each.
    rows: Indices | None = None


def whole(method: Convex, parameter: cp.Parameter, bound_form: bool = False) -> Build:
    """Return a function that builds the method's whole problem."""
    is_bound = bound_form and isinstance(method, Penalized)
    return lambda instance: instance.problem(parameter, is_bound)


def built(
    build: Build, method: Convex, data: Data, compress: bool = False, bound_form: bool = False
) -> Built:
    """Call `build` on the data, as centred least squares if the declaration allows, or else raw."""
    layout = data_layout(method, data)
    traits = traits_of(method, data)
    statement = None
    if not is_built_in(method):
        statement = statement_of(method, data, bound_form and isinstance(method, Penalized))
        traits = statement_traits(statement)
        _require_same_layout(method, data, traits)
    if layout is DataLayout.SQUARES:
        model = _squares_model(data, traits, compress)
    else:
        model = _rows_model(data, traits, fits_intercept(method, data))
    roots = build(Instance(method, model, statement, data.y_centre, data))
    copies = None if statement is None else statement.rows.copies
    if copies is None:
        return Built(model, roots)
    _, first_copies = np.unique(copies, return_index=True)
    return Built(model, roots, first_copies)


def _require_same_layout(method: Convex, data: Data, traits: Traits) -> None:
    """Raise InputError if a user's `declare_bound` needs another layout than `declare`."""
    origin = data.origin or data
    needs_rows = layout_for(method, traits, origin.family) is DataLayout.RAW_ROWS
    if needs_rows and data_layout(method, origin) is not DataLayout.RAW_ROWS:
        raise InputError(f"declare_bound of {method} must use the same loss as its declare does")


def _squares_model(data: Data, traits: Traits, compress: bool) -> Model:
    """Return the model of the centred, weighted least-squares problem."""
    squares = data.squares
    if compress:
        squares = squares.exactly_compressed(
            up_to_a_constant=traits.through_family and traits.adds_loss
        )
    if isinstance(squares.X, design.CentredSparse):
        return Model(squares.X.raw, squares.y, ones=squares.X.ones)
    return Model(squares.X, squares.y)


def _rows_model(data: Data, traits: Traits, with_intercept: bool) -> Model:
    """Return the model of the raw rows, with their weights, family and offset."""
    ones = np.ones(len(data.y)) if with_intercept else None
    if isinstance(data, MatrixData):
        glm = data.family, data.offset
        return MatrixModel(design.dense(data.X), data.y, data.weights, ones, glm)
    X = design.dense(data.X) if data.intercept or "X" in traits.reads else data.X
    # Without an intercept, X is centred only if centring leaves the family's loss unchanged.
    X = getattr(X, "raw", X)
    if data.gaussian:
        return Model(X, data.y, data.weights, ones)
    y = data.y
    offset = data.offset + np.zeros(len(data.y))
    if data.family.of_residuals and not data.family.is_built_in() and data.given is not None:
        # Nothing proves that a user's loss reads only y - eta, so it gets y as that was given.
        y = data.given.y
        offset = data.given.offset + data.y_centre
    return Model(X, y, data.weights, ones, (data.family, offset))


def without_definitions(model: Model, roots: list[Node]) -> list[Node]:
    """Return the roots with the residual in place of the Variable that stands for it."""
    if not model._definitions:
        return roots
    inline = trees.substituter({id(model._residual): model.residual})
    defining = {constraint.id for constraint in model._definitions}
    return [inline(roots[0]), *(inline(c) for c in roots[1:] if c.id not in defining)]


def typical_beta(data: Data) -> Array:
    """Return magnitudes at which the coefficients would together explain about all of y."""
    return (data.squares.y_norm or 1.0) / data.squares.safe_norms / np.sqrt(data.p)


@dataclass(frozen=True)
class Declared:
    """A cvxpy problem. `unknowns` are beta, and then the intercept if that is an unknown."""

    problem: cp.Problem
    model: Model
    parameter: cp.Parameter
    unknowns: list[cp.Variable]
    #: The range of lam, or of the bound, for which its cones are well scaled.
    lams: tuple[float, float]
    #: An estimate of the factor by which a heavy penalty shrinks the coefficients.
    shrinkage: float = 1.0

    def suits(self, lam: float) -> bool:
        """Return whether the problem is well scaled at this lam."""
        return self.lams[0] <= lam <= self.lams[1]


def declared(
    method: Convex, data: Data, lam: float, bound_form: bool = False, private: bool = True
) -> Declared:
    """Return the method's problem on the data, scaled to suit this lam or bound.

    A `private` problem is for the solvers. Its rows may be compressed, and it has its own copies
    of a user's Variables.
    """
    parameter_value = lam if bound_form else method.parameter(lam)
    parameter = lam_parameter(method, "bound" if bound_form or np.ndim(parameter_value) else "lam")
    parameter.value = parameter_value
    model, roots, _ = built(whole(method, parameter, bound_form), method, data, private, bound_form)
    if private:
        model_leaves = {id(leaf) for leaf in (model.beta, model.intercept, model._residual)}
        user_variables = [v for v in trees.variables(*roots) if id(v) not in model_leaves]
        roots, _ = with_fresh_variables(roots, user_variables)
    beta_magnitudes = typical_beta(data)
    spread = (data.squares.y_norm or 1.0) / np.sqrt(data.total_weight)
    typical = {id(model.beta): beta_magnitudes, id(parameter): np.asarray(parameter_value)}
    typical |= {id(model.intercept): np.array(spread), id(model._residual): np.array(spread)}
    magnitude = float(np.median(beta_magnitudes))
    # Powers that become cones are scaled to suit the size of the solution, which a heavy penalty
    # makes smaller. Only then does the scaling depend on lam.
    powers = powers_in_cones(roots)
    fraction = shrinkage(roots[0], parameter, typical, magnitude) if powers[0] else 1.0
    magnitude *= fraction
    typical[id(model.beta)] = fraction * beta_magnitudes
    objective, *constraints = with_epigraphs(balanced(roots, typical, magnitude))
    problem = cp.Problem(cp.Minimize(objective), constraints)
    unknowns = [model.beta, model.intercept] if fits_intercept(method, data) else [model.beta]
    lams = (lam / _SCALING_RANGE, lam * _SCALING_RANGE) if any(powers) else (0.0, np.inf)
    return Declared(problem, model, parameter, unknowns, lams, fraction)
