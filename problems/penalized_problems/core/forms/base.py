"""`Form`, the interface of a penalty form, and the types that its methods use.

Throughout, `correlations` are X'r, the products of the columns with the residual. They are minus
the gradient of the loss with respect to beta.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import cvxpy as cp
import numpy as np

from ..arrays import Array, Indices, Mask
from ..model import Model

#: An event between two solutions on a path: its kind, such as "fuse", and the columns involved.
Change = tuple[str, tuple[int, ...]]


class Resolution(NamedTuple):
    """Two coefficients are equal if they differ by less than tolerance * (their size + floor)."""

    floor: float
    tolerance: float

    def magnitudes(self, beta: Array) -> Indices:
        """Rank the coefficients by magnitude, from 0 for the largest. Equal ones share a rank.

        The result has one more entry, at the end, which is the rank that a zero has.
        """
        order = np.argsort(-np.abs(beta), kind="stable")
        descending = np.append(np.abs(beta[order]), 0.0)
        differs_from_next = -np.diff(descending) > self.tolerance * (descending[:-1] + self.floor)
        ranks = np.empty(len(beta) + 1, np.int64)
        ranks[np.append(order, len(beta))] = np.append(0, np.cumsum(differs_from_next))
        return ranks


class Face(NamedTuple):
    """The active manifold of a solution: the directions in which the penalty is smooth.

    Only the coefficients in `active` move, along the columns of `basis` (None for all directions).
    `curvature` is the Hessian of the penalty in those directions: a matrix, a vector if it is
    diagonal, or None for zero. The degrees of freedom of a fit are computed from it: see Vaiter,
    Deledalle, Fadili, Peyre and Dossal (2017), The degrees of freedom of partly smooth
    regularizers.
    """

    active: Indices
    basis: Array | None = None
    curvature: Array | None = None

    def without(self, is_held: Mask) -> "Face":
        """Return a face that has no `basis`, with these of the p coefficients held fixed."""
        moves = ~is_held[self.active]
        curvature = self.curvature
        if curvature is not None:
            curvature = curvature[np.ix_(*[moves] * curvature.ndim)]
        return Face(self.active[moves], curvature=curvature)


@dataclass(frozen=True)
class Sizes:
    """The magnitudes to which a concave penalty is applied.

    The columns are split into blocks, and the blocks into pools. The size of a pool is the sum of
    the l2 norms of its blocks. So blocks of one column give the l1 norm of each pool, and pools of
    one block give the l2 norm of each block.

    Parameters
    ----------
    blocks : ndarray of int, of shape (p,)
        The block of each column, numbered from 0.
    pools : ndarray of int
        The pool of each block, numbered from 0.
    weights : ndarray
        For each pool, the factor by which lam is multiplied.

    Examples
    --------
    >>> two_groups = Sizes(np.array([0, 0, 1]), np.arange(2), np.ones(2))
    >>> two_groups.of(np.array([3.0, 4.0, -1.0]))
    array([5., 1.])
    """

    blocks: Indices
    pools: Indices
    weights: Array

    def of(self, beta: Array) -> Array:
        """Return the size of each pool at beta."""
        return np.bincount(self.pools, np.sqrt(np.bincount(self.blocks, beta**2))).astype(float)

    def hessian(self, slopes: Array, curvatures: Array, beta: Array) -> Array:
        """Return the Hessian of  sum_k P(size_k)  with respect to the nonzero coefficients.

        `slopes` and `curvatures` are the first and second derivatives of P at each size.
        """
        active = np.flatnonzero(beta)
        blocks = self.blocks[active]
        pools = self.pools[blocks]
        block_norms = np.sqrt(np.bincount(self.blocks, beta**2))[blocks]
        # The Hessian of a block's norm is (I - uu') / norm, for the unit vector u along the block.
        radial = np.outer(beta[active] / block_norms, beta[active] / block_norms)
        tangential = (np.eye(len(active)) - radial) * (blocks[:, None] == blocks)
        same_pool = pools[:, None] == pools
        return slopes[pools] / block_norms * tangential + curvatures[pools] * radial * same_pool


class Form(ABC):
    """A standard problem in closed form. By default it is to minimise  loss + value(beta, lam).

    A method's `structure` returns one. The subclasses are `L1`, `Boxed`, `Groups`, `SortedL1`,
    `Analysis`, `Nuclear` and `Selector`. It is exported as `Structure`.

    Examples
    --------
    >>> import penalized as pz
    >>> isinstance(pz.Lasso().structure(3), Form)
    True
    """

    #: Whether its declaration has a term for each pair of columns.
    pairwise: ClassVar[bool] = False

    @abstractmethod
    def value(self, beta: Array, lam: float) -> float:
        """Return what the form adds to the objective at beta."""

    @abstractmethod
    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        """Return the form's whole problem in cvxpy."""

    @abstractmethod
    def checked(self, p: int) -> "Form | None":
        """Return a validated copy for p columns, or None if no engine can take it.

        Raises InputError if a field has the wrong shape or is out of range.
        """

    def objective(self, loss: float, beta: Array, lam: float) -> float:
        """Return the whole objective, given the value of the loss."""
        return loss + self.value(beta, lam)

    def penalty(self, beta: Array) -> float:
        """Return the part of the objective that lam multiplies."""
        return self.value(beta, 1.0)

    def project(self, beta: Array) -> Array:
        """Project beta onto the constraints that do not depend on the data, such as signs."""
        return beta

    def is_feasible(self, beta: Array, correlations: Array, lam: float) -> bool:
        """Return whether beta, which has these correlations, is feasible."""
        return np.array_equal(self.project(beta), beta)

    def bounds(self, lam: float) -> Array | None:
        """Return the bounds on |X'r|, if the data enter through those and not through a loss."""
        return None

    @property
    def candidates(self) -> Mask | None:
        """The columns whose correlations are constrained, or None for all."""
        return None

    def is_recession_direction(self, direction: Array, lam: float) -> bool | None:
        """Return whether beta can go to infinity in this direction at no cost in penalty.

        None means that the caller must find out from the penalty's values.
        """
        return True if lam == 0 else None

    # --- Where a path starts ---

    @property
    def smallest_weight(self) -> float:
        """The smallest positive weight, if some coefficients are unpenalised; otherwise 0."""
        return 0.0

    def largest_lam(self, correlations: Array, largest_norm: float) -> float | None:
        """Return lam_max, at which the path starts, or None if it has no closed form.

        `correlations` are those at an infinite lam, and `largest_norm` is that of the columns of X.
        """
        return None

    # --- Working sets ---

    @property
    def is_sparse(self) -> bool:
        """Whether most coefficients are zero, so that solving on a working set pays."""
        return False

    def restricted(self, columns: Indices) -> Self:
        """Return the form for these columns alone, with the other coefficients at zero."""
        raise NotImplementedError

    def dual_ratios(self, beta: Array, correlations: Array, lam: float, noise: Array) -> Array:
        """Return each column's dual ratio: its correlation over the threshold at which it enters.

        An inactive column whose ratio exceeds 1 violates the optimality conditions. `noise` is the
        rounding error of each correlation, and is added to the threshold.
        """
        raise NotImplementedError

    def closure(self, columns: Mask) -> Mask:
        """Return these columns and all that must enter with them, such as their groups."""
        return columns

    # --- Reading a solution ---

    def ties(self, beta: Array, resolution: Resolution) -> Indices:
        """Return a rank for each column, shared by tied ones and lower for larger coefficients."""
        return resolution.magnitudes(beta)[:-1]

    def changes(self, before: Array, after: Array, resolution: Resolution) -> list[Change]:
        """Return the events between two solutions, other than columns entering or leaving."""
        return []

    def face(self, beta: Array, lam: float, resolution: Resolution) -> Face:
        """Return the active manifold at beta."""
        return Face(np.flatnonzero(beta))

    def dimension(self, beta: Array, resolution: Resolution) -> int | None:
        """Return the dimension of a flat `face`, if that is cheaper than a basis; else None."""
        return None

    def penalty_factors(self) -> tuple[Array, float] | None:
        """Return (w, a) if lam multiplies  sum(w * |b|) + a / 2 * |b|^2,  as in glmnet."""
        return None


def by_size(labels: Indices, beta: Array) -> Indices:
    """Renumber sets of columns from 0, in descending order of their largest coefficient."""
    largest = np.zeros(labels.max() + 1)
    np.maximum.at(largest, labels, np.abs(beta))
    return np.argsort(np.argsort(-largest, kind="stable"))[labels]


def times(weights: Array, lam: float | Array) -> Array:
    """Return lam * weights, where an infinite weight stays infinite even at lam = 0."""
    if isinstance(lam, float) and lam > 0:
        return weights * lam
    return np.multiply(weights, lam, out=np.array(weights, float), where=np.isfinite(weights))


def smallest_weight(weights: Array) -> float:
    """Return the smallest positive, finite weight if some weight is zero; otherwise 0."""
    positive = weights[(weights > 0) & np.isfinite(weights)]
    return 0.0 if weights.all() or not len(positive) else float(positive.min())


def excluded(beta: cp.Expression, weights: Array) -> list[cp.Constraint]:
    """Return the constraint that each coefficient with an infinite weight is zero."""
    columns = np.flatnonzero(np.isinf(weights))
    return [beta[columns] == 0] if len(columns) else []
