"""A user's own loss with the interface of a family, so that it can score held-out rows."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import compress

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression
from scipy import sparse

from penalized_problems.core import Convex, Method, Model, trees
from penalized_problems.core.losses import Loss
from penalized_problems.core.trees import Node

from ...arrays import Array
from ...data import Data
from ...declarations.building import Instance, without_definitions
from ...declarations.methods import is_built_in, splits
from ...declarations.symbolic import ROW_SYMBOLS, Hook, Rows, call
from ...declarations.traits import statement_of, traits_of
from ...declarations.weighting import weighted
from ...errors import InputError
from .minimiser import Minimiser
from .values import loss_part

#: A coefficient so small that no term in beta alone shows beside the loss.
_FAINT = 2.0**-200


def loss_of(method: Method, data: Data) -> Loss:
    """What the method minimises over the rows: the family's loss, unless it has its own."""
    own = own_loss(method, data)
    return own if own is not None and _is_in_the_objective(own.method, data) else data.family


def own_loss(method: Method, data: Data) -> "DeclaredLoss | None":
    """What is left of the objective at lam = 0, if the method makes that from the rows itself."""
    if is_built_in(method) or not isinstance(method, Convex):
        return None
    traits = traits_of(method, data)
    by_family = traits.through_family and "covariances" in traits.reads
    if "loss" in traits.reads or by_family or not traits.reads_rows:
        return None
    return DeclaredLoss(method, data.p, "X" in traits.reads)


def _is_in_the_objective(method: Convex, data: Data) -> bool:
    """Whether the objective depends on the data. That of a selector does not."""
    statement = statement_of(method, data)
    symbols, roots = statement.symbols, statement.roots
    if "lam" in symbols:
        roots = list(
            map(trees.substituter({id(symbols["lam"]): np.zeros(symbols["lam"].shape)}), roots)
        )
    roots = _without_penalty(roots, trees.variables(*symbols.values()), ())
    fits = {
        id(symbols[name]) for name in symbols.keys() & {*ROW_SYMBOLS, "loss", "scaled_residual"}
    }
    if fits.intersection(map(id, trees.nodes(*roots))):
        return True
    # A function that takes X apart itself leaves no symbol, but its objective has a term for a row.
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

    def mean(self, eta: Array) -> Array:
        return eta

    def total(self, y: Array, etas: Array, weights: Array) -> Array:
        return np.array(list(map(self.function(y, weights), etas)))

    def function(self, y: Array, weights: Array) -> Callable[[Array], float]:
        """The loss on these rows, as a function of the linear predictor."""
        if self.reads_design:
            return lambda eta: self._through_columns(y, eta, weights)
        eta = cp.Variable(len(y))
        value = self._function(
            Model(sparse.csr_array((len(y), self.p)), y, known=eta), weights, eta
        )
        return partial(value, np.zeros(self.p), np.zeros(1))

    def score(self, y: Array, etas: Array, weights: Array) -> Array:
        """The loss for one row: a sum is divided by their number, and a norm by its root."""
        return self.total(y, etas, weights) / weights.sum() ** self.growth(y, etas[0])

    def growth(self, y: Array, eta: Array) -> float:
        """The power of the number of rows by which the loss grows."""
        rows = np.linspace(0, len(y) - 1, min(len(y), 50)).round().astype(int)
        with suppress(InputError):  # The loss may be written for one number of rows only.
            for side in (0, 1, -1):
                guess = eta[rows] + side * (1 + np.abs(y[rows]))
                copies = (np.tile(np.arange(len(rows)), k) for k in (1, 2))
                once, twice = (self.function(y[rows][c], np.ones(len(c)))(guess[c]) for c in copies)
                if 0 < once * twice < np.inf:
                    return round(float(np.log2(twice / once)), 6)
        return 1.0

    def _through_columns(self, y: Array, eta: Array, weights: Array) -> float:
        """For a loss that multiplies X and beta itself, the fit is put into the first column."""
        X = np.pad(eta[:, None] / _FAINT, ((0, 0), (0, self.p - 1)))
        value = self._function(Model(X, y, ones=np.ones(len(y))), weights)
        return value(np.pad([_FAINT], (0, self.p - 1)), np.zeros(1))

    def _function(self, model: Model, weights: Array, *more: Node) -> Callable[..., float]:
        """The loss as a function of beta, the intercept and `more`."""
        method, has_intercept = self.method, model.ones is not None
        hook: Hook = "misfit" if splits(method) else "declare"
        rows = Rows(model.X.shape, model.X, model.y, has_intercept, weights)
        statement = weighted(method, hook, call(method, hook, rows))
        roots = without_definitions(model, loss_part(method)(Instance(method, model, statement)))
        unknowns = [model.beta, model.intercept]
        return Minimiser(_without_penalty(roots, unknowns, more), [*unknowns, *more]).value


def _without_penalty(roots: list[Node], unknowns: list[Node], fits: tuple[Node, ...]) -> list[Node]:
    """The objective without its terms that are multiplied by zero, and the constraints that it
    needs.

    A constraint is needed if it is tied to the objective or to `fits` through Variables other than
    the `unknowns`.
    """
    nothing = {id(n): np.zeros(n.shape) for n in trees.nodes(roots[0]) if _is_times_zero(n)}
    kept, waiting = [trees.substituter(nothing)(roots[0])], roots[1:]
    while True:
        used = set(map(id, trees.variables(*kept, *fits))) - set(map(id, unknowns))
        is_tied = [not used.isdisjoint(map(id, trees.variables(c))) for c in waiting]
        if not any(is_tied):
            return kept
        kept += compress(waiting, is_tied)
        waiting = [c for c, tied in zip(waiting, is_tied, strict=True) if not tied]


def _is_times_zero(node: Node) -> bool:
    numbers = (arg.value for arg in node.args if isinstance(arg, cp.Constant) and not arg.shape)
    return isinstance(node, cp.multiply | MulExpression) and 0 in numbers
