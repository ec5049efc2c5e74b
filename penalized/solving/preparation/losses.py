"""A user's own loss with the interface of a family, so that it can score held-out rows."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression
from scipy import sparse

from penalized_problems.core import Convex, Method, Model, trees
from penalized_problems.core.losses import Loss, SeveralGaussian
from penalized_problems.core.matrix_model import MatrixModel
from penalized_problems.core.trees import Node

from ...arrays import Array, Indices
from ...data import Data
from ...declarations.building import Instance, without_definitions
from ...declarations.by_name import Observed
from ...declarations.methods import is_built_in, splits
from ...declarations.symbolic import BY_NAME, ROW_SYMBOLS, Hook, Rows, call
from ...declarations.traits import statement_of, traits_of
from ...declarations.weighting import weighted
from ...errors import InputError
from .minimiser import Minimiser
from .values import loss_part

#: A coefficient so small that no term in beta alone shows beside the loss.
_TINY_COEFFICIENT = 2.0**-200


def loss_of(method: Method, data: Data) -> Loss:
    """Return what the method minimises over the rows: the family's loss, unless it has its own."""
    user_loss = own_loss(method, data)
    return (
        user_loss
        if user_loss is not None and _is_in_the_objective(user_loss.method, data)
        else data.family
    )


def own_loss(method: Method, data: Data) -> "DeclaredLoss | None":
    """Return the user's own loss, which is the objective at lam = 0.

    It is None unless the method builds its loss from the rows itself.
    """
    if is_built_in(method) or not isinstance(method, Convex):
        return None
    traits = traits_of(method, data)
    by_family = traits.through_family and "covariances" in traits.reads
    if "loss" in traits.reads or by_family or not traits.reads_rows:
        return None
    observed = Observed.of(data) if BY_NAME in traits.reads else None
    return DeclaredLoss(method, data.p, "X" in traits.reads, observed)


def _is_in_the_objective(method: Convex, data: Data) -> bool:
    """Return whether the objective depends on the data. That of a selector does not."""
    statement = statement_of(method, data)
    symbols, roots = statement.symbols, statement.roots
    if "lam" in symbols:
        roots = list(
            map(trees.substituter({id(symbols["lam"]): np.zeros(symbols["lam"].shape)}), roots)
        )
    roots = _without_penalty(roots, trees.variables(*symbols.values()), ())
    fit_ids = {
        id(symbols[name]) for name in symbols.keys() & {*ROW_SYMBOLS, "loss", "scaled_residual"}
    }
    if fit_ids.intersection(map(id, trees.nodes(*roots))):
        return True
    # A function that computes with X itself uses none of those symbols. It is recognised by an
    # expression in its objective that has an entry for each row.
    return "y" in statement.reads and any(
        statement.rows.count in n.shape for n in trees.nodes(roots[0])
    )


@dataclass(frozen=True)
class DeclaredLoss(Loss):
    """A user's loss on any rows, such as those that a fold holds out."""

    method: Convex
    p: int
    #: Whether the user's function multiplies X and beta itself.
    reads_design: bool = False
    #: The rows that are to be scored, if the function asks for data by name.
    observed: Observed | None = None

    def mean(self, eta: Array) -> Array:
        return eta

    def total(self, y: Array, etas: Array, weights: Array) -> Array:
        return np.array(list(map(self.function(y, weights), etas)))

    def function(self, y: Array, weights: Array) -> Callable[[Array], float]:
        """Return the loss on these rows, as a function of the linear predictor."""
        if self.reads_design:
            return lambda eta: self._through_columns(y, eta, weights)
        eta = cp.Variable(y.shape)
        if y.ndim == 1:
            model = Model(sparse.csr_array((len(y), self.p)), y, known=eta)
        else:
            X = sparse.csr_array((len(y), self.p // y.shape[1]))
            model = MatrixModel(X, y, None, None, (SeveralGaussian(), 0.0), eta)
        return partial(self._function(model, weights, eta), np.zeros(self.p), np.zeros(1))

    def score(self, y: Array, etas: Array, weights: Array) -> Array:
        """Return the loss for one row: a sum is divided by the row count, a norm by its root."""
        return self.total(y, etas, weights) / weights.sum() ** self.growth(y, etas[0])

    def growth(self, y: Array, eta: Array) -> float:
        """Return the power of the number of rows by which the loss grows."""
        rows = np.linspace(0, len(y) - 1, min(len(y), 50)).round().astype(int)
        with suppress(InputError):  # The loss may be written for one number of rows only.
            # The loss is compared on some rows and on two copies of them. If it is zero at eta, a
            # prediction well above y is tried, and then one well below.
            for side in (0, 1, -1):
                guess = eta[rows] + side * (1 + np.abs(y[rows]))
                copies = (np.tile(np.arange(len(rows)), k) for k in (1, 2))
                value, doubled_value = (
                    self._on(rows[c]).function(y[rows][c], np.ones(len(c)))(guess[c])
                    for c in copies
                )
                if 0 < value * doubled_value < np.inf:
                    return round(float(np.log2(doubled_value / value)), 6)
        return 1.0

    def _on(self, rows: Indices) -> "DeclaredLoss":
        """Return the same loss, with the data that it asks for taken from these rows."""
        return replace(self, observed=self.observed and self.observed.take(rows))

    def _through_columns(self, y: Array, eta: Array, weights: Array) -> float:
        """Return the value of a loss that multiplies X and beta itself.

        The linear predictor is put into the first column of X, with a tiny coefficient.
        """
        X = np.pad(eta[:, None] / _TINY_COEFFICIENT, ((0, 0), (0, self.p - 1)))
        value = self._function(Model(X, y, ones=np.ones(len(y))), weights)
        return value(np.pad([_TINY_COEFFICIENT], (0, self.p - 1)), np.zeros(1))

    def _function(self, model: Model, weights: Array, *extra_inputs: Node) -> Callable[..., float]:
        """Return the loss as a function of beta, the intercept and `extra_inputs`."""
        method = self.method
        has_intercept = model.ones is not None
        hook: Hook = "misfit" if splits(method) else "declare"
        observed = self.observed and self.observed.weighted(weights)
        rows = Rows(
            (len(model.y), self.p), model.X, model.y, has_intercept, weights, observed=observed
        )
        statement = weighted(method, hook, call(method, hook, rows))
        roots = without_definitions(model, loss_part(method)(Instance(method, model, statement)))
        unknowns = [model.beta, model.intercept]
        return Minimiser(
            _without_penalty(roots, unknowns, extra_inputs), [*unknowns, *extra_inputs]
        ).value


def _without_penalty(roots: list[Node], unknowns: list[Node], fits: tuple[Node, ...]) -> list[Node]:
    """Return the objective without its terms that are multiplied by zero, and its constraints.

    Only those constraints are kept that are tied to the objective or to `fits`, through Variables
    other than the `unknowns`.
    """
    zero_terms = {id(n): np.zeros(n.shape) for n in trees.nodes(roots[0]) if _is_times_zero(n)}
    kept_roots = [trees.substituter(zero_terms)(roots[0])]
    other_constraints = roots[1:]
    while True:
        used_ids = set(map(id, trees.variables(*kept_roots, *fits))) - set(map(id, unknowns))
        is_tied = [not used_ids.isdisjoint(map(id, trees.variables(c))) for c in other_constraints]
        if not any(is_tied):
            return kept_roots
        kept_roots += compress(other_constraints, is_tied)
        other_constraints = [
            c for c, tied in zip(other_constraints, is_tied, strict=True) if not tied
        ]


def _is_times_zero(node: Node) -> bool:
    numbers = (arg.value for arg in node.args if isinstance(arg, cp.Constant) and not arg.shape)
    return isinstance(node, cp.multiply | MulExpression) and 0 in numbers
