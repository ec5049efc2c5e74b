"""Which form the pieces of a declaration make up, if any."""

from dataclasses import dataclass
from typing import cast

import cvxpy as cp
import numpy as np
from scipy import sparse

from penalized_problems.core import Convex, Model, Penalized
from penalized_problems.core.forms import L1, Analysis, Boxed, Form, Groups, SortedL1
from penalized_problems.core.kinds import loss_term, penalty_term
from penalized_problems.core.trees import Node
from penalized_solvers.tolerances import SUM_NOISE

from ...arrays import Array
from ...declarations.affine import Affine, Reader, Unknown
from ...declarations.building import whole
from ...declarations.pieces import Pieces
from ...declarations.probes import Sample, is_comparison, lam_parameter, splits
from ...declarations.traits import overrides, traits_of
from ...errors import InputError

#: What a declaration may read of its model. Anything else could put the data into its penalty.
_HARMLESS = frozenset({"beta", "loss", "residual", "fitted", "minimize", "names"})
#: A lam so large that what it multiplies is read without cancellation.
_HUGE = 2.0**200


def recognised(method: Convex, p: int) -> Form | None:
    traits = traits_of(method, p)
    allowed = _HARMLESS | ({"y"} if splits(method) else set())
    if overrides(method, "parameter") or traits.counts_rows or not traits.reads <= allowed:
        return None
    try:
        with np.errstate(all="ignore"):
            found = _read(method, p)
            form = None if found.ridge and "y" in traits.reads else found.form()
            return form and form.checked(p)
    except (Unknown, InputError):  # on the real data, an error will name its cause
        return None


def _read(method: Convex, p: int) -> "_Penalty":
    sample, lam = Sample.of(p), lam_parameter(method)
    model = Model(sample.X, sample.y)
    if splits(method):
        loss, penalty = (
            loss_term(cast(Penalized, method), model),
            penalty_term(cast(Penalized, method), model.beta),
        )
        objective = loss.expression + lam * penalty.expression
        constraints = loss.constraints + penalty.constraints
    else:
        objective, *constraints = whole(method, lam)(model)
    residuals, width = p + 1 + np.arange(len(sample.y)), p + 1 + len(sample.y)
    leaves = {
        id(model.beta): Affine.picking(np.arange(p)),
        id(model.loss): Affine.picking([p]),
        id(model.residual): Affine.picking(residuals),
        id(model.fitted): Affine.picking(residuals, -1.0)._replace(constant=sample.y),
    }
    reader = Reader(leaves)
    fixed, far = (Pieces(objective, reader, p, width, {id(lam): at}) for at in (0.0, _HUGE))
    return _Penalty.of(fixed, far, *_limits(constraints, reader, p))


def _limits(constraints: list[Node], reader: Reader, p: int) -> tuple[Array, Array]:
    lower, upper = np.full(p, -np.inf), np.full(p, np.inf)
    for constraint in constraints:
        if not is_comparison(constraint):
            raise Unknown
        excess = reader.affine(constraint.expr)
        matrix = excess.matrix(excess.columns.max(initial=0) + 1)
        if (np.diff(matrix.indptr) != 1).any() or matrix.shape[1] > p:
            raise Unknown
        walls, both = (
            -excess.constant / matrix.data,
            isinstance(constraint, cp.constraints.Equality),
        )
        np.maximum.at(lower, matrix.indices, np.where(both | (matrix.data < 0), walls, -np.inf))
        np.minimum.at(upper, matrix.indices, np.where(both | (matrix.data > 0), walls, np.inf))
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise Unknown
    return lower + 0.0, upper + 0.0


def _even(values: Array) -> float:
    """The one value of them all."""
    if not np.ptp(values) <= SUM_NOISE * np.abs(values).max():
        raise Unknown
    return float(values[0])


def _ridge_beside_the_loss(fixed: Pieces) -> float:
    """What lam does not multiply must be the family's loss, or the squared error, and a ridge."""
    p, others = fixed.p, fixed.sizes or fixed.groups or fixed.ranks.any() or fixed.constant
    shares = fixed.linear[p], 2 * _even(fixed.squares[p + 1 :])
    if others or np.delete(fixed.linear, p).any() or shares not in ((1, 0), (0, 1)):
        raise Unknown
    return 2 * _even(fixed.squares[:p])


@dataclass
class _Penalty:
    """What lam multiplies, with the ridge that it does not, and the limits on beta."""

    weights: Array
    D: sparse.csr_array
    groups: list[tuple[np.ndarray, float]]
    ranks: Array
    ridge: float
    ridge_slope: float
    lower: Array
    upper: Array

    @classmethod
    def of(cls, fixed: Pieces, far: Pieces, lower: Array, upper: Array) -> "_Penalty":
        p, ridge = fixed.p, _ridge_beside_the_loss(fixed)
        linear, squares = (far.linear - fixed.linear) / _HUGE, (far.squares - fixed.squares) / _HUGE
        D = sparse.vstack([sparse.csr_array((0, far.width)), *far.sizes], format="csr") / _HUGE
        reaches_data = D.indices.max(initial=0) >= p or any(g.max() >= p for g, _ in far.groups)
        if reaches_data or far.constant or linear[p:].any() or squares[p:].any():
            raise Unknown
        # Where a coefficient has one sign, a linear term is a multiple of its size.
        signs = 1.0 * (lower >= 0) - (upper <= 0)
        if (linear[:p] * (signs == 0) * (lower != upper)).any():
            raise Unknown
        counts, D = np.diff(D.indptr), D[:, :p]
        weights = abs(D[np.flatnonzero(counts == 1)]).sum(axis=0) + signs * linear[:p]
        groups = [(columns, weight / _HUGE) for columns, weight in far.groups if weight]
        slope, rest = 2 * _even(squares[:p]), D[np.flatnonzero(counts > 1)]
        return cls(weights, rest, groups, far.ranks / _HUGE, ridge, slope, lower, upper)

    def form(self) -> Form:
        is_barred = (self.lower == 0) & (self.upper == 0)
        kinds = bool(self.D.shape[0]), bool(self.groups), bool(self.ranks.any())
        if not any(kinds):
            return self._l1(np.where(is_barred, np.inf, self.weights), ~is_barred)
        is_limited = np.isfinite([self.lower, self.upper]).any()
        if sum(kinds) > 1 or is_limited or self.ridge or self.ridge_slope:
            raise Unknown
        if self.groups:
            return self._groups()
        if not self.D.shape[0]:
            return SortedL1(self.ranks + _even(self.weights))
        if (pair_weight := self._weight_of_all_pairs()) is None:
            singles = sparse.diags_array(self.weights, format="csr")[np.flatnonzero(self.weights)]
            return Analysis(sparse.vstack([self.D, singles], format="csr"))
        return SortedL1(2 * pair_weight * np.arange(len(self.weights))[::-1] + self.weights)

    def _l1(self, weights: Array, free: np.ndarray) -> Form:
        lower, upper = self.lower[free], self.upper[free]
        is_positive = bool(free.any() and (lower == 0).all() and np.isinf(upper).all())
        inner = L1(weights, is_positive, self.ridge, self.ridge_slope)
        is_open = is_positive or np.isinf([lower, upper]).all()
        return inner if is_open else Boxed(inner, self.lower, self.upper)

    def _groups(self) -> Groups:
        """A column that is in no group is one by itself."""
        members, weights = zip(*self.groups, strict=True)
        grouped, labels = np.concatenate(members), np.full(len(self.weights), -1)
        labels[grouped] = np.repeat(np.arange(len(members)), list(map(len, members)))
        if (alone := labels < 0).sum() + len(grouped) > len(labels) or self.weights[grouped].any():
            raise Unknown
        labels[alone] = len(members) + np.arange(alone.sum())
        return Groups(labels, np.append(weights, self.weights[alone]))

    def _weight_of_all_pairs(self) -> float | None:
        """The w, if D is w (b_i + b_j) and w (b_i - b_j) for every pair, as in OSCAR."""
        D, p = self.D.sorted_indices(), len(self.weights)
        if D.shape[0] != p * (p - 1) or (np.diff(D.indptr) != 2).any():
            return None
        pairs, sizes = D.indices.reshape(-1, 2), np.abs(D.data)
        rows = np.column_stack([pairs, np.sign(D.data).reshape(-1, 2).prod(axis=1)])
        is_even = not (np.ptp(sizes) or np.ptp(self.weights))
        return float(sizes[0]) if is_even and len(np.unique(rows, axis=0)) == len(rows) else None
