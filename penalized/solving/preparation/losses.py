"""A user's loss, as a `Loss` like the families."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import compress

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression
from scipy import sparse

from penalized_problems.core import Convex, Method, trees
from penalized_problems.core.losses import Loss
from penalized_problems.core.trees import Node

from ...arrays import Array
from ...data import Data
from ...declarations.probes import Sample, without_definitions
from ...declarations.traits import traits_of
from ...declarations.weighting import Built, Rows, weighted
from ...errors import InputError
from .minimiser import Minimiser
from .values import loss_part

#: A coefficient so small that no term in beta alone shows beside the loss.
_FAINT = 2.0**-200


def loss_of(method: Method, data: Data) -> Loss:
    """What the method minimises over the rows: the family's loss, unless it has its own."""
    own = own_loss(method, data.p)
    return own if own is not None and own.is_in_the_objective() else data.family


def own_loss(method: Method, p: int) -> "DeclaredLoss | None":
    """What is left of the objective at lam = 0, unless that holds the family's loss."""
    traits = traits_of(method, p)
    if not isinstance(method, Convex) or "loss" in traits.reads or traits.through_family:
        return None
    return DeclaredLoss(method, p)


@dataclass(frozen=True)
class DeclaredLoss(Loss):
    method: Convex
    p: int

    def mean(self, eta: Array) -> Array:
        return eta

    def total(self, y: Array, etas: Array, weights: Array) -> Array:
        return np.array(list(map(self.function(y, weights), etas)))

    def function(self, y: Array, weights: Array) -> Callable[[Array], float]:
        """The total, for any fit."""
        if "X" in traits_of(self.method, self.p).reads:
            return lambda eta: self._through_columns(y, eta, weights)
        eta = cp.Variable(len(y))
        value = self._function(
            Rows(sparse.csr_array((len(y), self.p)), y, eta, False), weights, eta
        )
        return partial(value, np.zeros(self.p), np.zeros(1))

    def score(self, y: Array, etas: Array, weights: Array) -> Array:
        """For one observation: a sum is divided by their number, and a norm by its root."""
        return self.total(y, etas, weights) / weights.sum() ** self.growth(y, etas[0])

    def growth(self, y: Array, eta: Array) -> float:
        """The power of the number of rows by which the loss grows."""
        rows = np.linspace(0, len(y) - 1, min(len(y), 50)).round().astype(int)
        with suppress(InputError):  # it may be written for the given number of rows only
            for side in (0, 1, -1):
                guess = eta[rows] + side * (1 + np.abs(y[rows]))
                once, twice = (
                    self.total(np.tile(y[rows], k), np.tile(guess, (1, k)), np.ones(k * len(rows)))[
                        0
                    ]
                    for k in (1, 2)
                )
                if 0 < once * twice < np.inf:
                    return round(float(np.log2(twice / once)), 6)
        return 1.0

    def is_in_the_objective(self) -> bool:
        """Whether the objective moves with y. That of a selector does not."""
        samples = (Sample.of(self.p, scale) for scale in (1.0, 3.0))
        try:
            first, second = (self.total(s.y, -s.y[None], np.ones(len(s.y)))[0] for s in samples)
        except InputError:  # it is not defined for such rows, so it reads them
            return True
        return bool(first != second)

    def _through_columns(self, y: Array, eta: Array, weights: Array) -> float:
        """For a loss that multiplies X and beta itself, the fit is put into the first column."""
        X = np.pad(eta[:, None] / _FAINT, ((0, 0), (0, self.p - 1)))
        value = self._function(Rows(X, y, np.zeros(len(y)), True), weights)
        return value(np.pad([_FAINT], (0, self.p - 1)), np.zeros(1))

    def _function(self, rows: Rows, weights: Array, *more: Node) -> Callable[..., float]:
        build, handles = loss_part(self.method), "weights" in traits_of(self.method, self.p).reads
        if handles or (weights == 1).all():
            made = Built(model := rows.model(weights if handles else None), build(model))
        else:
            made = weighted(build, rows, weights)
        roots = without_definitions(made.model, made.roots)
        unknowns = [made.model.beta, made.model.intercept]
        return Minimiser(_without_penalty(roots, unknowns, more), [*unknowns, *more]).value


def _without_penalty(roots: list[Node], unknowns: list[Node], fits: tuple[Node, ...]) -> list[Node]:
    """Without what is multiplied by 0, and the constraints that serve only its Variables."""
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
