"""Subset selection for least squares: forward, stepwise, backward and best subset.

The objective is  RSS / 2 + lam * (the number of columns chosen),  which only `best` minimises
exactly. Each search yields pairs (lam, subset). A subset takes over from the one before when lam
falls to its value. Gains and costs are changes in RSS / 2.

See Miller, Subset Selection in Regression (2002). The exact search is the branch and bound of Gatu
and Kontoghiorghes (2006).
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from . import deadlines
from .common import Array, Indices
from .jit.compiling import kernel
from .linalg import blocked
from .linalg.blas import axpy, dot
from .tolerances import RANK_TOL, RESPONSE_NOISE, TIE_TOL

#: Pairs (lam, subset), with lam falling.
Steps = Iterator[tuple[float, list[int]]]
#: Nodes of the search tree in one compiled call. With 30 columns that is under a second.
_NODES_PER_CALL = 20_000


class Regression:
    """Least squares on subsets of the columns of X, by QR at unit column norm."""

    def __init__(self, X: Array, y: Array) -> None:
        self.norms = np.linalg.norm(X, axis=0)
        self.scales = np.where(self.norms > 0, self.norms, 1.0)
        self.X = X / self.scales
        self.y = y
        #: A correlation below this, at unit norm, may be rounding error. The factor is a margin.
        self.noise = 10 * RESPONSE_NOISE * float(np.linalg.norm(y))

    def fit(self, subset: list[int]) -> Array:
        """Return the least-squares coefficients on a subset, with zeros for other columns."""
        beta = np.zeros(len(self.norms))
        if subset:
            Q, R = linalg.qr(self.X[:, subset], mode="economic")
            beta[subset] = linalg.solve_triangular(R, self.y @ Q)
        return beta / self.scales

    def gains(self, subset: list[int]) -> tuple[Array, Array]:
        """Return how much adding each column would lower RSS / 2, and each column's |x_j'r|.

        Both are zero for a column that the subset spans, or whose correlation is only rounding
        error.
        """
        Q = linalg.qr(self.X[:, subset], mode="economic")[0]
        orthogonal = self.X - Q @ (Q.T @ self.X)
        residual = self.y - Q @ (self.y @ Q)
        lengths = np.linalg.norm(orthogonal, axis=0)
        correlations = residual @ orthogonal
        is_useful = (lengths > RANK_TOL) & (np.abs(correlations) > self.noise * lengths)
        gains = (correlations / np.where(is_useful, lengths, np.inf)) ** 2 / 2
        return gains, np.abs(correlations) * self.norms * is_useful

    def costs(self, subset: list[int]) -> Array:
        """Return how much dropping each member would raise RSS / 2:  b_j^2 / (2 inv(X'X)_jj)."""
        Q, R = linalg.qr(self.X[:, subset], mode="economic")
        inverse = linalg.solve_triangular(R, np.eye(len(subset)))
        return (inverse @ (self.y @ Q)) ** 2 / (inverse**2).sum(axis=1) / 2

    def independent(self) -> list[int]:
        """Return a maximal set of linearly independent columns, by QR with column pivoting."""
        return sorted(blocked.independent_columns(self.X, RANK_TOL).tolist())


def forward(regression: Regression, by_correlation: bool = False, drops: bool = False) -> Steps:
    """Forward selection: add the column that lowers RSS most, until none does.

    With `by_correlation`, add the column with the largest |x_j'r| instead. With `drops` it is
    stepwise selection: after each addition, columns that cost less than lam to drop are dropped.
    """
    subset: list[int] = []
    lam = np.inf
    while True:
        deadlines.check()
        gains, correlations = regression.gains(subset)
        j = int(np.argmax(correlations if by_correlation else gains))
        if gains[j] == 0:
            return
        lam = min(lam, float(gains[j]))
        subset = [*subset, j]
        yield lam, subset
        while drops and (costs := regression.costs(subset)).min() < lam * (1 - np.sqrt(TIE_TOL)):
            deadlines.check()
            subset = np.delete(subset, costs.argmin()).tolist()
            yield lam, subset


def backward(regression: Regression) -> Steps:
    """Backward elimination: from the full model, drop the column that raises RSS least.

    The steps are returned in reverse, so that lam falls as in the other searches.
    """
    subset = regression.independent()
    lam = 0.0
    steps = []
    while subset:
        deadlines.check()
        costs = regression.costs(subset)
        lam = max(lam, float(costs.min()))
        if lam > regression.noise**2 / 2:
            steps.append((lam, subset))
        subset = np.delete(subset, costs.argmin()).tolist()
    return reversed(steps)


def best(regression: Regression) -> Steps:
    """Yield the best subset of each size.

    Its lam is a slope of the lower convex hull of RSS / 2.
    """
    order = [subset[-1] for _, subset in forward(regression)]
    order += [j for j in np.flatnonzero(regression.norms).tolist() if j not in order]
    R = linalg.qr(np.column_stack([regression.X[:, order], regression.y]), mode="r")[0]
    # `_branch_and_bound` explains these arrays. The first node is the set of all the columns.
    p = len(order)
    losses = np.full(p + 1, np.inf)
    members = np.zeros(p + 1, np.int64)
    stack = np.zeros((p * p + 2, 2), np.int64)
    height = 1
    stack[0, 0] = 2**p - 1
    columns = np.ascontiguousarray(R[: p + 1].T)
    while height:
        deadlines.check()
        height = _branch_and_bound(columns, losses, members, stack, height)
    # Sizes beyond the first that reaches the least loss, to within rounding, are left out.
    cutoff = losses.min() + TIE_TOL * losses.min() + regression.noise**2 / 2
    losses = losses[: int(np.argmax(losses <= cutoff)) + 1]
    for k in range(1, len(losses)):
        before = np.arange(k)[:, None]
        after = np.arange(k, len(losses))
        lam = ((losses[before] - losses[after]) / (after - before)).max(axis=1).min()
        yield float(lam), [j for i, j in enumerate(order) if members[k] >> i & 1]


@kernel
def _branch_and_bound(
    columns: Array, losses: Array, members: Indices, stack: Indices, height: int
) -> int:
    """Visit some nodes of the tree of dropped columns. Return the new height of the stack.

    A node is a set of columns, as a bit mask, and the number of its leading members that must stay.
    One orthogonalisation gives the loss of all its leading subsets, and its own loss is a lower
    bound for every set below it. `losses[k]` and `members[k]` hold the best subset of size k so
    far.
    """
    p = len(columns) - 1
    work = np.empty_like(columns)
    chosen = np.empty(p + 1, np.int64)
    for _ in range(_NODES_PER_CALL):
        if height == 0:
            break
        height -= 1
        bits = stack[height, 0]
        n_fixed = stack[height, 1]
        size = 0
        for j in range(p + 1):
            if j == p or bits >> j & 1:
                chosen[size] = j
                for i in range(work.shape[1]):
                    work[size, i] = columns[j, i]
                size += 1
        loss = _evaluate_leading_subsets(work, size - 1, chosen, losses, members)
        for position in range(n_fixed, size - 2):
            if loss < losses[position + 1]:
                stack[height, 0] = bits & ~(1 << chosen[position])
                stack[height, 1] = position
                height += 1
    return height


@kernel
def _evaluate_leading_subsets(
    work: Array, size: int, chosen: Indices, losses: Array, members: Indices
) -> float:
    """Run Gram-Schmidt on the rows of `work`, whose last is y, and record new best subsets.

    Returns RSS / 2 for the whole set.
    """
    bits = 0
    rank = 0
    loss = dot(work[size], work[size]) / 2
    losses[0] = loss
    for a in range(size):
        square = dot(work[a], work[a])
        if square > RANK_TOL * RANK_TOL:
            for b in range(a + 1, size + 1):
                axpy(work[b], -dot(work[a], work[b]) / square, work[a])
            bits |= 1 << chosen[a]
            rank += 1
            loss = dot(work[size], work[size]) / 2
            if loss < losses[rank]:
                losses[rank], members[rank] = loss, bits
    return loss
