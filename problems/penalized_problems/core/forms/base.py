"""What every form of penalty answers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import cvxpy as cp
import numpy as np

from ..arrays import Array, Indices, Mask
from ..model import Model

#: Something that happens between two solutions: its kind, and the columns involved.
Change = tuple[str, tuple[int, ...]]


class Resolution(NamedTuple):
    """Two coefficients are equal if they differ by less than tolerance * (their size + floor)."""

    floor: float
    tolerance: float

    def magnitudes(self, beta: Array) -> Indices:
        """Number the distinct magnitudes from the largest down, and add the number of zero."""
        order = np.argsort(-np.abs(beta), kind="stable")
        sizes = np.append(np.abs(beta[order]), 0.0)
        apart = -np.diff(sizes) > self.tolerance * (sizes[:-1] + self.floor)
        numbers = np.empty(len(beta) + 1, np.int64)
        numbers[np.append(order, len(beta))] = np.append(0, np.cumsum(apart))
        return numbers


class Face(NamedTuple):
    """How a solution can move without meeting a corner of the penalty.

    It moves in the `used` columns, along the columns of `spans` (None for all directions), and the
    penalty has the Hessian `curvature` there (None for zero).
    """

    used: Indices
    spans: Array | None = None
    curvature: Array | None = None


@dataclass(frozen=True)
class Sizes:
    """Columns form blocks, measured by their l2 norms. A size is the sum over a pool of blocks."""

    blocks: Indices  #: for each column
    pools: Indices  #: for each block
    weights: Array  #: for each pool, the factor on lam

    def of(self, beta: Array) -> Array:
        return np.bincount(self.pools, np.sqrt(np.bincount(self.blocks, beta**2))).astype(float)

    def hessian(self, slopes: Array, bends: Array, beta: Array) -> Array:
        """On the support, of a function of the sizes with these first and second derivatives."""
        used = np.flatnonzero(beta)
        blocks = self.blocks[used]
        pools, lengths = self.pools[blocks], np.sqrt(np.bincount(self.blocks, beta**2))[blocks]
        along = np.outer(beta[used] / lengths, beta[used] / lengths)
        across = (np.eye(len(used)) - along) * (blocks[:, None] == blocks)
        return slopes[pools] / lengths * across + bends[pools] * along * (pools[:, None] == pools)


class Form(ABC):
    """A shortcut to a method's problem. By default, that is  loss + value(beta, lam)."""

    #: Whether its declaration has a term for each pair of columns.
    pairwise: ClassVar[bool] = False

    @abstractmethod
    def value(self, beta: Array, lam: float) -> float:
        """What the form adds to the objective."""

    @abstractmethod
    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem: ...

    @abstractmethod
    def checked(self, p: int) -> "Form | None":
        """The form that engines take, or None if there is none. Raises InputError if unsound."""

    def objective(self, loss: float, beta: Array, lam: float) -> float:
        return loss + self.value(beta, lam)

    def penalty(self, beta: Array) -> float:
        """What lam multiplies."""
        return self.value(beta, 1.0)

    def nearest(self, beta: Array) -> Array:
        """The nearest coefficients that are allowed for any data."""
        return beta

    def admits(self, beta: Array, scores: Array, lam: float) -> bool:
        """Whether beta, whose covariances are `scores`, is feasible."""
        return np.array_equal(self.nearest(beta), beta)

    def bounds(self, lam: float) -> Array | None:
        """If the data enter as limits on |X'r| and not as a loss, those limits."""
        return None

    @property
    def candidates(self) -> Mask | None:
        """The columns whose covariances count, if not all."""
        return None

    def is_free(self, direction: Array, lam: float) -> bool | None:
        """Whether a fit can run off in this direction, if the penalty's values do not tell."""
        return True if lam == 0 else None

    # --- Where a path starts ---

    @property
    def lightest(self) -> float:
        """If some coefficients are free at every lam, the least weight on the others. Else 0."""
        return 0.0

    def largest_lam(self, scores: Array, unit: float) -> float | None:
        """From the covariances at an infinite lam, and the largest norm of a column."""
        return None

    # --- Working on some of the columns ---

    @property
    def is_sparse(self) -> bool:
        """Whether most columns stay at zero, so that the next three are worth calling."""
        return False

    def restricted(self, columns: Indices) -> Self:
        raise NotImplementedError

    def pull(self, beta: Array, scores: Array, lam: float, noise: Array) -> Array:
        """For each column, its covariance as a share of what would bring it in."""
        raise NotImplementedError

    def closure(self, columns: Mask) -> Mask:
        """With the columns that must come in together with them."""
        return columns

    # --- Reading a solution ---

    def ties(self, beta: Array, resolution: Resolution) -> Indices:
        """A number for each column, shared by tied columns and lower for larger coefficients."""
        return resolution.magnitudes(beta)[:-1]

    def changes(self, before: Array, after: Array, resolution: Resolution) -> list[Change]:
        """The ties that "split" or "fuse"."""
        return []

    def face(self, beta: Array, lam: float, resolution: Resolution) -> Face:
        return Face(np.flatnonzero(beta))

    def dimension(self, beta: Array, resolution: Resolution) -> int | None:
        """That of a flat face, if it is cheaper to count than to span."""
        return None

    def penalty_factors(self) -> tuple[Array, float] | None:
        """If lam multiplies sum(factors * |b|) + share / 2 * |b|^2: the factors and that share."""
        return None

    def with_terms(self, terms: Any) -> "Form":
        """For such a form: another l1 form in its place, within any limits that it has."""
        return terms


def by_size(labels: Indices, beta: Array) -> Indices:
    """Renumber sets of columns by their largest coefficient, from the top."""
    largest = np.zeros(labels.max() + 1)
    np.maximum.at(largest, labels, np.abs(beta))
    return np.argsort(np.argsort(-largest, kind="stable"))[labels]


def times(weights: Array, lam: Any) -> Array:
    """lam * weights, where an infinite weight stays infinite at lam = 0."""
    if isinstance(lam, float) and lam > 0:
        return weights * lam
    return np.multiply(weights, lam, out=np.array(weights, float), where=np.isfinite(weights))


def lightest(weights: Array) -> float:
    used = weights[(weights > 0) & np.isfinite(weights)]
    return 0.0 if weights.all() or not len(used) else float(used.min())


def excluded(beta: cp.Expression, weights: Array) -> list[cp.Constraint]:
    """An infinite weight holds its coefficient at zero."""
    barred = np.flatnonzero(np.isinf(weights))
    return [beta[barred] == 0] if len(barred) else []
