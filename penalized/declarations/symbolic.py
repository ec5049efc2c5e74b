"""Call a user's function on the real rows, with a symbol for each quantity that the model offers.

The result is a `Statement`: the user's own cvxpy expressions, in which the fit, the residual, the
family's loss and the correlations X'r are leaves. Whatever the function computed from y or from the
number of rows is in its constants. Everything later rewrites these expressions by exact
identities, and the function is not called again on data that were derived from the rows.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, cast

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression

from penalized_problems.core import Convex, Model, Penalized, terms, trees
from penalized_problems.core.functions import Fill, Request, without_data
from penalized_problems.core.kinds import call_hook, loss_term, penalty_term
from penalized_problems.core.losses import Family
from penalized_problems.core.trees import Node

from .. import limits
from ..arrays import Array, Indices, Matrix
from ..data import design
from ..errors import InputError
from .by_name import NO_ROWS, Observed, require_rows
from .methods import lam_parameter

#: The hook of a method that a statement comes from.
Hook = Literal["misfit", "declare", "declare_bound"]
#: The symbols that have an entry for each row. "product" is X @ beta plus the offset.
ROW_SYMBOLS = frozenset({"fitted", "residual", "product"})
#: The attributes of a model that show the rows, or how many there are.
_SHOWING_ROWS = frozenset(
    {"X", "y", "fitted", "residual", "ones", "intercept", "weights", "glm", "known"}
)
#: What a function has read if it asked for any data by name.
BY_NAME = "data by name"
#: A statement whose function read any of these holds only for the rows that it was made on.
ROW_ATTRIBUTES = _SHOWING_ROWS | {BY_NAME}


@dataclass(frozen=True)
class Rows:
    """The observations that a user's function is shown. X and y are None for Dask input."""

    shape: tuple[int, int]
    X: Matrix | None = None
    y: Array | None = None
    has_intercept: bool = False
    weights: Array | None = None
    #: The known term of the linear predictor.
    offset: Array | float = 0.0
    #: None for least squares.
    family: Family | None = None
    #: If rows are repeated, the row of X and y that each one is a copy of.
    copies: Indices | None = None
    #: What a function may ask for by name. It is never centred or scaled as X and y above may be.
    observed: Observed | None = None

    @property
    def count(self) -> int:
        return self.shape[0] if self.copies is None else len(self.copies)

    @property
    def per_response(self) -> tuple[int, ...]:
        """The shape of one row of y: (K,) for several responses or classes, and otherwise ()."""
        return () if self.y is None else self.y.shape[1:]

    def repeated(self, counts: Indices) -> "Rows":
        """Return unweighted rows, in which row i occurs `counts[i]` times."""
        copies = np.repeat(np.arange(self.shape[0]), counts)
        return dataclasses.replace(self, weights=None, copies=copies)

    def per_row(self, values: Array | float | None) -> Array:
        """Return a new array with the value of each row, or of each copy of a row."""
        assert values is not None
        values = np.broadcast_to(values, (self.shape[0], *self.per_response))
        return values.copy() if self.copies is None else values[self.copies]


class SymbolicModel(Model):
    """A model that makes each attribute when it is first read, and so knows which were read."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._definitions = []
        self._asked: set[str] = set()
        self.beta = cp.Variable(rows.shape[1], name="beta")

    def __getattr__(self, name: str) -> Any:
        if name not in _SHOWING_ROWS:
            raise AttributeError(f"the model has no attribute {name!r}")
        return vars(self).setdefault(name, self._attribute(name))

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *_SHOWING_ROWS})

    def _for_loss(self, request: Request) -> dict[str, Any]:
        """Return the arrays that a loss asks for, on the rows or on their copies."""
        self._asked.update(request.names)
        observed = require_rows(self._rows.observed)
        copies = self._rows.copies
        observed = observed if copies is None else observed.take(copies)
        # Reading `weights` records that the function places them itself.
        weights = self.weights if "sample_weight" in request.names else None
        return observed.weighted(weights).values(request)

    def _for_penalty(self, request: Request) -> dict[str, Any]:
        self._asked.update(request.names)
        return require_rows(self._rows.observed).for_penalty(request)

    def _attribute(self, name: str) -> Any:
        """Make one of the attributes that show the rows. The last case is `glm`."""
        rows = self._rows
        match name:
            case "X":
                return self._design()
            case "y":
                return cp.Variable(rows.count, name="y") if rows.y is None else rows.per_row(rows.y)
            case "intercept":
                return cp.Variable(1, name="intercept") if rows.has_intercept else None
            case "ones":
                return np.ones(rows.count) if rows.has_intercept else None
            case "weights":
                return rows.weights
            case "known":
                return rows.per_row(rows.offset)
        if rows.family is None:
            return None
        family = rows.family if rows.copies is None else rows.family.take(rows.copies)
        return family, rows.per_row(rows.offset)

    def _design(self) -> Array:
        rows = self._rows
        if rows.X is None:
            raise InputError(NO_ROWS)
        if rows.copies is None:
            return design.dense(rows.X)
        advice = "Use model.fitted in place of model.X"
        limits.require_memory(8.0 * rows.count * rows.shape[1], "repeating the rows", advice)
        return design.dense(rows.X)[rows.copies]

    @cached_property
    def fitted(self) -> cp.Expression:
        return cp.Variable((self._rows.count, *self._rows.per_response), name="fitted")

    @cached_property
    def residual(self) -> cp.Expression:
        return cp.Variable((self._rows.count, *self._rows.per_response), name="residual")

    @cached_property
    def loss(self) -> cp.Expression:
        return loss_symbol()

    @cached_property
    def covariances(self) -> cp.Expression:
        return cp.Variable(self._rows.shape[1], name="covariances")


class _MatrixView:
    """A model of several responses as a user's loss sees it, with `beta` as the matrix."""

    def __init__(self, model: Model, responses: int) -> None:
        self._model = model
        self.beta = cp.reshape(model.beta, (model.beta.size // responses, responses), order="C")

    def __getattr__(self, name: str) -> Any:
        if name in ("X", "covariances", "intercept", "ones", "known"):
            raise InputError(
                f"model.{name} is for one response. Use model.residual or model.fitted, and ask "
                "for X by name"
            )
        return getattr(self._model, name)


def loss_symbol() -> cp.Expression:
    """Return a convex scalar, which cvxpy's composition rules treat as they would the loss."""
    return cp.abs(cp.Variable(name="loss"))


@dataclass(frozen=True, eq=False)
class Statement:
    """An objective, or one term of it, and then constraints, written in symbols."""

    roots: list[Node]
    #: The symbols by name. Besides the model's attributes, there may be "lam" and "product".
    symbols: Mapping[str, Node]
    #: The attributes of the model that the user's function read.
    reads: frozenset[str]
    rows: Rows
    #: What has been derived from the statement, so that it is derived once.
    facts: dict = field(default_factory=dict, init=False)

    @cached_property
    def uses(self) -> frozenset[str]:
        """The names of the symbols that occur in the expressions."""
        present = set(map(id, trees.nodes(*self.roots)))
        return frozenset(name for name, node in self.symbols.items() if id(node) in present)


def call(method: Convex, hook: Hook, rows: Rows) -> Statement:
    """Run one hook of a user's method. Raises InputError unless the result is convex."""
    model = SymbolicModel(rows)
    symbols = {}
    try:
        if hook == "misfit":
            seen = _MatrixView(model, *rows.per_response) if rows.per_response else model
            loss, constraints = loss_term(cast(Penalized, method), cast(Model, seen))
            roots = _with_parameters_fixed([loss, *constraints])
        else:
            is_bound = hook == "declare_bound"
            lam = cp.Parameter(name="bound", nonneg=True) if is_bound else lam_parameter(method)
            symbols["lam"] = lam
            roots = _checked(call_hook(method, hook, model._for_loss, model, lam), model, lam)
    except InputError as error:
        if rows.y is None and "y" in vars(model):
            raise InputError(NO_ROWS) from error
        raise
    attributes = {name: value for name, value in vars(model).items() if not name.startswith("_")}
    symbols |= {
        name: value for name, value in attributes.items() if isinstance(value, cp.Expression)
    }
    if "X" in attributes:
        if "X" in model._asked and np.any(rows.offset):
            # The offset is added to each product with model.X, and the two cannot be told apart.
            raise InputError(f"with an offset, {method} may use model.X or an argument X, not both")
        symbols["product"] = product = cp.Variable(rows.count, name="product")
        products = (node for node in trees.nodes(*roots) if is_product(node, model.X, model.beta))
        roots = list(map(trees.substituter({id(node): product for node in products}), roots))
    # A statement that read no rows holds for any data, and must not keep these alive.
    reads = frozenset(attributes) | ({BY_NAME} if model._asked else set())
    return Statement(roots, symbols, reads, rows if reads & ROW_ATTRIBUTES else Rows(rows.shape))


def call_penalty(method: Penalized, p: int, fill: Fill = without_data) -> Statement:
    """Return the penalty and its constraints. Their only symbol is beta."""
    penalty, constraints = penalty_term(method, beta := cp.Variable(p, name="beta"), fill)
    roots = _with_parameters_fixed([penalty, *constraints])
    return Statement(roots, {"beta": beta}, frozenset({"beta"}), Rows((0, p)))


def is_product(node: Node, X: Matrix, beta: cp.Variable) -> bool:
    """Return whether the node is X @ beta, for a constant that equals X entry by entry."""
    if type(node) is not MulExpression or node.args[1] is not beta:
        return False
    if not isinstance(node.args[0], cp.Constant) or node.args[0].shape != X.shape:
        return False
    matrix = node.args[0].value
    if isinstance(matrix, np.ndarray) != isinstance(X, np.ndarray):
        return False
    return not (matrix != X).sum()


def _with_parameters_fixed(roots: list[Node], lam: cp.Parameter | None = None) -> list[Node]:
    """Return the roots with each Parameter other than lam replaced by its value."""
    others = [n for n in trees.nodes(*roots) if isinstance(n, cp.Parameter) and n is not lam]
    if any(parameter.value is None for parameter in others):
        raise InputError("declare uses a cvxpy Parameter of its own that has no value")
    if not others:
        return roots
    return list(map(trees.substituter({id(p): cp.Constant(p.value) for p in others}), roots))


def _checked(problem: object, model: Model, lam: cp.Parameter) -> list[Node]:
    """Return the objective to minimise and the constraints of what `declare` returned."""
    if not isinstance(problem, cp.Problem):
        raise InputError(f"declare must return model.minimize(...), not {type(problem).__name__}")
    names = model.names()
    stated = problem.objective.expr
    objective = stated if isinstance(problem.objective, cp.Minimize) else -stated
    objective, *constraints = _with_parameters_fixed([objective, *problem.constraints], lam)
    objective, domain_constraints = terms.term("the objective of declare", objective, names)
    roots = [objective, *terms.constraints("declare", constraints, names), *domain_constraints]
    terms.require_linear_in_lam(roots, names)
    return roots
