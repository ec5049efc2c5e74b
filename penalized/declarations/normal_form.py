"""Read a declaration into a normal form, so that two declarations can be proved the same.

The reading uses exact identities only, such as  max(|a|, |b|) = (|a + b| + |a - b|) / 2.  Two
declarations with the same normal form are the same problem. The converse need not hold: one that
cannot be read, or is read differently, is merely solved and checked without a closed form.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from scipy import sparse

from penalized_problems.core import trees
from penalized_problems.core.trees import Node
from penalized_solvers.tolerances import SUM_NOISE, TIE_TOL

from ..arrays import Array, Indices
from .affine import Affine, NotRecognised, Reader, added, numbers
from .objective_terms import ObjectiveTerms

#: An objective is affine in lam. It is read at 0, and at a lam so large that what lam multiplies
#: stands alone. This is a power of two, so that dividing by it is exact.
_HUGE = 2.0**200


@dataclass(frozen=True, eq=False)
class NormalForm:
    """With P the penalty below, the problem is one of

        minimise  loss + sum(ridge * b^2) / 2 + lam * P(b)
        minimise  P(b)  subject to  limits on each entry of X'r that are affine in lam,

    and in both, lower <= b <= upper. The penalty is

        sum(weights * |b|) + |D b|_1 + sum(ranks * sorted |b|) + sum(ridge_slope * b^2) / 2
        + the sum over disjoint groups of their weight times their 2-norm.
    """

    weights: Array
    #: Each of its rows has at least two entries.
    D: sparse.csr_array
    ranks: Array
    ridge: Array
    ridge_slope: Array
    #: For each column, the first column of its group, or -1. A group has at least two.
    groups: Indices
    #: For each column, the weight of its group.
    group_weights: Array
    lower: Array
    upper: Array
    #: For the second kind of problem, the limits on X'r and on -X'r. Each is (base, slope) by p.
    correlation_limits: Array | None

    def equals(self, other: "NormalForm") -> bool:
        """Whether the two agree in every number, up to rounding."""
        if (self.correlation_limits is None) != (other.correlation_limits is None):
            return False
        return all(map(_close, self._arrays, other._arrays))

    @cached_property
    def _arrays(self) -> list[Array]:
        """All its numbers. The order and the signs of the rows of D are made standard."""
        D = self.D.sorted_indices()
        if D.nnz:
            D = sparse.diags_array(np.sign(D.data[D.indptr[:-1]])) @ D
            first_columns = np.minimum.reduceat(D.indices, D.indptr[:-1])
            mixtures = D @ np.sqrt(2.0 + np.arange(D.shape[1]))
            D = D[np.lexsort((mixtures, first_columns))].sorted_indices()
        values = (getattr(self, field.name) for field in dataclasses.fields(self))
        return [D.indptr, D.indices, D.data, *(v for v in values if isinstance(v, np.ndarray))]


def _close(first: Array, second: Array) -> bool:
    if first.shape != second.shape:
        return False
    return np.array_equal(first, second) or np.allclose(first, second, rtol=TIE_TOL, atol=0)


def normal_form(
    roots: list[Node], symbols: list[tuple[str, Node]], lam: cp.Parameter, p: int
) -> NormalForm:
    """Read an objective and constraints that hold the named symbols. Raises NotRecognised if it cannot.

    Expressions are read in terms of the unknowns (beta, loss, X'r, lam).
    """
    columns = {"beta": np.arange(p), "loss": [p], "covariances": p + 1 + np.arange(p)}
    leaves = {id(node): Affine.picking(columns[name]) for name, node in symbols if name in columns}
    with np.errstate(all="ignore"):
        lower, upper, correlation_limits = _limits(roots[1:], leaves, lam, p)
        reader, width = Reader(leaves), 2 * p + 1
        fixed = ObjectiveTerms(roots[0], reader, p, width, {id(lam): 0.0})
        if correlation_limits is None:
            penalty = ObjectiveTerms(roots[0], reader, p, width, {id(lam): _HUGE})
            ridge = _ridge_beside_the_loss(fixed)
            penalty.linear, penalty.squares = (
                penalty.linear - fixed.linear,
                penalty.squares - fixed.squares,
            )
            terms = _penalty_terms(penalty, _HUGE, lower, upper)
        elif roots[0].parameters():
            raise NotRecognised
        else:
            ridge, terms = np.zeros(p), _penalty_terms(fixed, 1.0, lower, upper)
    return NormalForm(
        **terms, ridge=ridge, lower=lower, upper=upper, correlation_limits=correlation_limits
    )


def _ridge_beside_the_loss(fixed: ObjectiveTerms) -> Array:
    """What lam does not multiply must be the family's loss itself, and perhaps a ridge term."""
    p, others = fixed.p, fixed.sizes or fixed.groups or fixed.ranks.any() or fixed.constant
    if others or np.delete(fixed.linear, p).any() or fixed.squares[p:].any():
        raise NotRecognised
    if abs(fixed.linear[p] - 1) > SUM_NOISE:
        raise NotRecognised
    return 2 * fixed.squares[:p]


def _penalty_terms(pieces: ObjectiveTerms, scale: float, lower: Array, upper: Array) -> dict:
    """The fields of the penalty, from pieces that are `scale` times it."""
    p = pieces.p
    D = sparse.vstack([sparse.csr_array((0, pieces.width)), *pieces.sizes], format="csr") / scale
    reaches_data = D.indices.max(initial=0) >= p or any(g.max() >= p for g, _ in pieces.groups)
    if reaches_data or pieces.constant or pieces.linear[p:].any() or pieces.squares[p:].any():
        raise NotRecognised
    # Where a coefficient can have only one sign, a linear term is a multiple of its magnitude.
    signs, is_zero = 1.0 * (lower >= 0) - (upper <= 0), (lower == 0) & (upper == 0)
    if pieces.linear[:p][(signs == 0) & ~is_zero].any():
        raise NotRecognised
    counts = np.diff(D.indptr)
    alone = np.repeat(counts == 1, counts)
    weights = added(D.indices[alone], np.abs(D.data[alone]), p)
    weights = weights + signs * pieces.linear[:p] / scale
    D, ranks = D[np.flatnonzero(counts > 1)][:, :p], pieces.ranks / scale
    groups, group_weights, singles = _groups(pieces.groups, p)
    weights += singles / scale
    if (pair_weight := _weight_of_all_pairs(D)) is not None and not np.ptp(weights):
        D, ranks = sparse.csr_array((0, p)), ranks + 2 * pair_weight * np.arange(p)[::-1]
    # Equal weights on all columns are also equal weights on all ranks, and are kept as just one.
    if not np.ptp(ranks):
        weights, ranks = weights + ranks, np.zeros(p)
    elif np.ptp(weights) <= SUM_NOISE * np.abs(weights).max():
        weights, ranks = np.zeros(p), ranks + weights[0]
    return {
        "weights": weights * ~is_zero,
        "D": D,
        "ranks": ranks,
        "ridge_slope": 2 * pieces.squares[:p] / scale,
        "groups": groups,
        "group_weights": group_weights / scale,
    }


def _groups(norms: list[tuple[Indices, float]], p: int) -> tuple[Indices, Array, Array]:
    """For each column: its group, the group's weight, and the weight of groups of it alone."""
    groups, weights, singles = np.full(p, -1), np.zeros(p), np.zeros(p)
    norms = [(columns, weight) for columns, weight in norms if weight]
    for columns, weight in norms:
        if len(columns) == 1:
            singles[columns] += weight
        else:
            groups[columns], weights[columns] = columns.min(), weight
    if sum(len(columns) for columns, _ in norms if len(columns) > 1) != (groups >= 0).sum():
        raise NotRecognised  # Some groups overlap.
    return groups, weights, singles


def _weight_of_all_pairs(D: sparse.csr_array) -> float | None:
    """The w, if the rows of D are w (b_i + b_j) and w (b_i - b_j) for every pair, as in OSCAR."""
    p = D.shape[1]
    if not D.nnz or D.shape[0] != p * (p - 1) or (np.diff(D.indptr) != 2).any():
        return None
    D = D.sorted_indices()
    pairs, sizes = D.indices.reshape(-1, 2), np.abs(D.data)
    rows = np.column_stack([pairs, np.sign(D.data).reshape(-1, 2).prod(axis=1)])
    are_distinct = len(np.unique(rows, axis=0)) == len(rows)
    return float(sizes[0]) if are_distinct and not np.ptp(sizes) else None


def _limits(
    constraints: list[Node], leaves: dict[int, Affine], lam: cp.Parameter, p: int
) -> tuple[Array, Array, Array | None]:
    """The lower and upper limits on beta, and those on X'r. No other constraint can be read."""
    bounds = np.full((2, p), np.inf)  # These are on beta and on -beta.
    if not constraints:
        return -bounds[1], bounds[0], None
    unknown = cp.Variable()
    reader = Reader(leaves | {id(unknown): Affine.picking([2 * p + 1])})
    with_unknown = trees.substituter({id(lam): unknown})
    limits, seen = np.full((2, 2, p), np.inf), np.zeros((2, p), int)
    for excess in (e for c in constraints for e in _excesses(with_unknown(c), reader)):
        matrix = excess.matrix(2 * p + 2)
        slopes, matrix = matrix[:, [-1]].toarray()[:, 0], matrix[:, :-1]
        if (np.diff(matrix.indptr) != 1).any() or (matrix.indices == p).any():
            raise NotRecognised
        sides, sizes, on_beta = 1 * (matrix.data < 0), np.abs(matrix.data), matrix.indices < p
        if slopes[on_beta].any():
            raise NotRecognised
        walls = -excess.constant / sizes
        np.minimum.at(bounds, (sides[on_beta], matrix.indices[on_beta]), walls[on_beta])
        side, column = sides[~on_beta], matrix.indices[~on_beta] - p - 1
        limits[side, 0, column], limits[side, 1, column] = (
            walls[~on_beta],
            (-slopes / sizes)[~on_beta],
        )
        np.add.at(seen, (side, column), 1)
    lower, upper = -bounds[1] + 0.0, bounds[0] + 0.0
    if seen.max() > 1 or not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise NotRecognised
    return lower, upper, limits if seen.any() else None


def _excesses(constraint: Node, reader: Reader) -> list[Affine]:
    """Affine expressions that are all at most zero exactly when the constraint holds."""
    if not isinstance(constraint, Inequality | Equality):
        raise NotRecognised
    left, right = constraint.args
    if constraint.expr.is_affine():
        excess = reader.affine(constraint.expr)
        return [excess, excess.negated()] if isinstance(constraint, Equality) else [excess]
    inner = _inside_magnitude(left)
    if not (inner.is_affine() and right.is_affine()) or right.shape not in ((), left.shape):
        raise NotRecognised
    limit = Affine.picking(np.broadcast_to(numbers(right.shape), inner.shape))
    limit, value = limit.after(reader.affine(right)), reader.affine(inner)
    return [value.plus(limit, -1.0), value.negated().plus(limit, -1.0)]


def _inside_magnitude(node: Node) -> Node:
    """The x of |x|, of max |x| or of the infinity norm of x."""
    if isinstance(node, cp.max) and node.axis is None and isinstance(node.args[0], cp.abs):
        return node.args[0].args[0]
    if isinstance(node, cp.abs) or (isinstance(node, cp.norm_inf) and node.axis is None):
        return node.args[0]
    raise NotRecognised
