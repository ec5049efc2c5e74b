"""Read a declaration into a normal form, so that two declarations can be proved the same.

The reading uses algebraic identities only, such as  max(|a|, |b|) = (|a + b| + |a - b|) / 2.  Two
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

#: An objective is affine in lam. It is read at 0, and at this lam, where the penalty dominates the
#: other terms. It is a power of two, so that dividing by it is exact.
_HUGE = 2.0**200


@dataclass(frozen=True, eq=False)
class NormalForm:
    """With P the penalty below, the problem is one of

        minimise  loss + sum(ridge * b^2) / 2 + lam * P(b)
        minimise  P(b)  subject to  limits on each entry of X'r that are affine in lam,

    and in both, lower <= b <= upper. The penalty is

        sum(weights * |b|) + |D b|_1 + sum(ranks * sorted |b|) + sum(ridge_slope * b^2) / 2
        + the sum over disjoint groups of their weight times their 2-norm
        + a multiple of the nuclear norm of b as a matrix.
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
    #: The rows of that matrix and the weight of its nuclear norm, or two zeros.
    nuclear: Array
    lower: Array
    upper: Array
    #: For the second kind of problem, the limits on X'r and on -X'r. Each is (base, slope) by p.
    correlation_limits: Array | None

    def equals(self, other: "NormalForm") -> bool:
        """Return whether the two agree in every number, up to rounding."""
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
            # Rows that start in one column are ordered by a sum with irrational weights.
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
    """Read an objective and constraints in the named symbols, or raise NotRecognised.

    Expressions are read in terms of the unknowns (beta, loss, X'r, lam).
    """
    columns = {"beta": np.arange(p), "loss": [p], "covariances": p + 1 + np.arange(p)}
    leaves = {id(node): Affine.picking(columns[name]) for name, node in symbols if name in columns}
    with np.errstate(all="ignore"):
        lower, upper, correlation_limits = _limits(roots[1:], leaves, lam, p)
        reader = Reader(leaves)
        width = 2 * p + 1
        unpenalised = ObjectiveTerms(roots[0], reader, p, width, {id(lam): 0.0})
        if correlation_limits is None:
            penalty = ObjectiveTerms(roots[0], reader, p, width, {id(lam): _HUGE})
            ridge = _ridge_beside_the_loss(unpenalised)
            penalty.linear = penalty.linear - unpenalised.linear
            penalty.squares = penalty.squares - unpenalised.squares
            terms = _penalty_terms(penalty, _HUGE, lower, upper)
        elif roots[0].parameters():
            raise NotRecognised
        else:
            ridge = np.zeros(p)
            terms = _penalty_terms(unpenalised, 1.0, lower, upper)
    return NormalForm(
        **terms, ridge=ridge, lower=lower, upper=upper, correlation_limits=correlation_limits
    )


def _ridge_beside_the_loss(unpenalised: ObjectiveTerms) -> Array:
    """Return the ridge weights. The terms without lam may hold only those and the loss."""
    p = unpenalised.p
    has_other_terms = (
        unpenalised.l1_terms
        or unpenalised.groups
        or unpenalised.ranks.any()
        or unpenalised.nuclear.any()
        or unpenalised.constant
    )
    if has_other_terms or np.delete(unpenalised.linear, p).any() or unpenalised.squares[p:].any():
        raise NotRecognised
    if abs(unpenalised.linear[p] - 1) > SUM_NOISE:
        raise NotRecognised
    return 2 * unpenalised.squares[:p]


def _penalty_terms(terms: ObjectiveTerms, scale: float, lower: Array, upper: Array) -> dict:
    """Return the penalty's fields of `NormalForm`, from terms that are `scale` times it."""
    p = terms.p
    D = sparse.vstack([sparse.csr_array((0, terms.width)), *terms.l1_terms], format="csr") / scale
    reaches_data = D.indices.max(initial=0) >= p or any(g.max() >= p for g, _ in terms.groups)
    if reaches_data or terms.constant or terms.linear[p:].any() or terms.squares[p:].any():
        raise NotRecognised
    # Where a coefficient can have only one sign, a linear term is a multiple of its magnitude.
    signs, is_zero = 1.0 * (lower >= 0) - (upper <= 0), (lower == 0) & (upper == 0)
    if terms.linear[:p][(signs == 0) & ~is_zero].any():
        raise NotRecognised
    counts = np.diff(D.indptr)
    is_single_entry = np.repeat(counts == 1, counts)
    weights = added(D.indices[is_single_entry], np.abs(D.data[is_single_entry]), p)
    weights = weights + signs * terms.linear[:p] / scale
    D = D[np.flatnonzero(counts > 1)][:, :p]
    ranks = terms.ranks / scale
    groups, group_weights, singles = _groups(terms.groups, p)
    weights += singles / scale
    if (pair_weight := _weight_of_all_pairs(D)) is not None and not np.ptp(weights):
        D = sparse.csr_array((0, p))
        ranks = ranks + 2 * pair_weight * np.arange(p)[::-1]
    # Equal weights on all columns are also equal weights on all ranks, and are kept as just one.
    if not np.ptp(ranks):
        weights = weights + ranks
        ranks = np.zeros(p)
    elif np.ptp(weights) <= SUM_NOISE * np.abs(weights).max():
        weights, ranks = np.zeros(p), ranks + weights[0]
    return {
        "weights": weights * ~is_zero,
        "D": D,
        "ranks": ranks,
        "ridge_slope": 2 * terms.squares[:p] / scale,
        "groups": groups,
        "group_weights": group_weights / scale,
        "nuclear": terms.nuclear / [1, scale],
    }


def _groups(norms: list[tuple[Indices, float]], p: int) -> tuple[Indices, Array, Array]:
    """Return each column's group, that group's weight, and its weight as a group of one."""
    groups = np.full(p, -1)
    weights = np.zeros(p)
    singles = np.zeros(p)
    norms = [(columns, weight) for columns, weight in norms if weight]
    for columns, weight in norms:
        if len(columns) == 1:
            singles[columns] += weight
        else:
            groups[columns] = columns.min()
            weights[columns] = weight
    if sum(len(columns) for columns, _ in norms if len(columns) > 1) != (groups >= 0).sum():
        raise NotRecognised  # Some groups overlap.
    return groups, weights, singles


def _weight_of_all_pairs(D: sparse.csr_array) -> float | None:
    """Return w if D has the rows w (b_i + b_j) and w (b_i - b_j) for all pairs, as in OSCAR."""
    p = D.shape[1]
    if not D.nnz or D.shape[0] != p * (p - 1) or (np.diff(D.indptr) != 2).any():
        return None
    D = D.sorted_indices()
    pairs = D.indices.reshape(-1, 2)
    magnitudes = np.abs(D.data)
    rows = np.column_stack([pairs, np.sign(D.data).reshape(-1, 2).prod(axis=1)])
    are_distinct = len(np.unique(rows, axis=0)) == len(rows)
    return float(magnitudes[0]) if are_distinct and not np.ptp(magnitudes) else None


def _limits(
    constraints: list[Node], leaves: dict[int, Affine], lam: cp.Parameter, p: int
) -> tuple[Array, Array, Array | None]:
    """Return the lower and upper limits on beta, and those on X'r. No others can be read."""
    bounds = np.full((2, p), np.inf)  # These are on beta and on -beta.
    if not constraints:
        return -bounds[1], bounds[0], None
    lam_variable = cp.Variable()
    reader = Reader(leaves | {id(lam_variable): Affine.picking([2 * p + 1])})
    with_lam_variable = trees.substituter({id(lam): lam_variable})
    # The axes of `limits` are the side (X'r or -X'r), the part (base or slope) and the column.
    limits = np.full((2, 2, p), np.inf)
    times_limited = np.zeros((2, p), int)
    for excess in (e for c in constraints for e in _excesses(with_lam_variable(c), reader)):
        matrix = excess.matrix(2 * p + 2)
        slopes, matrix = matrix[:, [-1]].toarray()[:, 0], matrix[:, :-1]
        if (np.diff(matrix.indptr) != 1).any() or (matrix.indices == p).any():
            raise NotRecognised
        sides = 1 * (matrix.data < 0)
        magnitudes = np.abs(matrix.data)
        on_beta = matrix.indices < p
        if slopes[on_beta].any():
            raise NotRecognised
        constants = -excess.constant / magnitudes
        np.minimum.at(bounds, (sides[on_beta], matrix.indices[on_beta]), constants[on_beta])
        side = sides[~on_beta]
        column = matrix.indices[~on_beta] - p - 1
        limits[side, 0, column] = constants[~on_beta]
        limits[side, 1, column] = (-slopes / magnitudes)[~on_beta]
        np.add.at(times_limited, (side, column), 1)
    # Adding 0.0 turns -0.0 into 0.0.
    lower, upper = -bounds[1] + 0.0, bounds[0] + 0.0
    if (
        times_limited.max() > 1
        or not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all()
    ):
        raise NotRecognised
    return lower, upper, limits if times_limited.any() else None


def _excesses(constraint: Node, reader: Reader) -> list[Affine]:
    """Return affine expressions that are all at most zero exactly when the constraint holds."""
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
    limit = limit.after(reader.affine(right))
    value = reader.affine(inner)
    return [value.plus(limit, -1.0), value.negated().plus(limit, -1.0)]


def _inside_magnitude(node: Node) -> Node:
    """Return the x of |x|, of max |x| or of the infinity norm of x."""
    if isinstance(node, cp.max) and node.axis is None and isinstance(node.args[0], cp.abs):
        return node.args[0].args[0]
    if isinstance(node, cp.abs) or (isinstance(node, cp.norm_inf) and node.axis is None):
        return node.args[0]
    raise NotRecognised
