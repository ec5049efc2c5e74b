"""A cone program in standard form, and what can be offered as an answer to it.

    minimise x'Px / 2 + c'x  subject to  A x + s = b,  s in K

K is a product of cones. With multipliers z, the KKT conditions are

    P x + c + A'z = 0,   A x + s = b,   s in K,   z in the dual cone K*,   z's = 0.

This is the form that Clarabel and SCS take, and the order of the cones is theirs.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import TINY, Array, Indices
from .scaling import power_of_two, typical_size

#: The absolute values of a dense block are taken this many at a time, to fit in the cache.
_CHUNK = 50_000
#: Up to this many, they are kept for the next point instead.
_KEPT = 250_000


@dataclass(frozen=True)
class Cones:
    """The cones whose product is K, in the order of their rows.

    Attributes
    ----------
    zero, nonneg : the numbers of equations and of linear inequalities.
    soc : the size of each second-order cone, |tail| <= head. The head is its first row.
    psd : the order of each semidefinite matrix, whose rows are laid out as `packing` says.
    exp : the number of exponential cones, y exp(x / y) <= z.
    power : the exponent alpha of each power cone, x^alpha y^(1 - alpha) >= |z|.
    """

    zero: int
    nonneg: int
    soc: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()
    exp: int = 0
    power: tuple[float, ...] = ()

    @property
    def polyhedral(self) -> bool:
        """Whether all constraints are linear, so that the program is an LP or a QP."""
        return self.is_linear_or_soc and not self.soc

    @property
    def is_linear_or_soc(self) -> bool:
        """Whether all cones are linear or second-order.

        Newton's method reliably refines a solution on those to rounding accuracy.
        """
        return not (self.psd or self.exp or self.power)

    @property
    def names(self) -> list[str]:
        """The kinds of nonlinear cone that are present."""
        kinds = {"second-order": self.soc, "semidefinite": self.psd, "exponential": self.exp}
        return [name for name, present in {**kinds, "power": self.power}.items() if present]

    @cached_property
    def heads(self) -> Indices:
        """The first row of each second-order cone, counted from the first such row."""
        return np.cumsum((0, *self.soc))[:-1]

    @cached_property
    def matrix_rows(self) -> list[slice]:
        """The rows of each semidefinite cone."""
        sizes = [self.zero + self.nonneg + sum(self.soc), *(k * (k + 1) // 2 for k in self.psd)]
        return [slice(start, end) for start, end in pairwise(accumulate(sizes))]

    @cached_property
    def cone_of_row(self) -> Indices:
        """The number of the cone that each row belongs to. Each linear row is a cone of its own."""
        linear = [1] * (self.zero + self.nonneg)
        triples = [3] * (self.exp + len(self.power))
        sizes = [*linear, *self.soc, *(k * (k + 1) // 2 for k in self.psd), *triples]
        return np.repeat(np.arange(len(sizes)), sizes)


@dataclass(frozen=True)
class DenseBlock:
    """A dense part of A at these rows and columns, such as a design matrix. It is held transposed.

    Its methods take one point, or matrices with a column for each of several points.
    """

    rows: Indices
    columns: Indices
    transposed: Array

    def add_products(self, x: Array, z: Array, dual: Array, primal: Array) -> None:
        """Add the block's part of A'z to `dual`, and its part of A x to `primal`."""
        dual[self.columns] += self.transposed @ z[self.rows]
        primal[self.rows] += self.transposed.T @ x[self.columns]

    def add_sizes(self, x: Array, z: Array, dual: Array, primal: Array) -> None:
        """Do as `add_products` with the block's absolute values, without copying all of it."""
        if self.transposed.size <= _KEPT:
            self._magnitudes.add_products(x, z, dual, primal)
            return
        step = max(_CHUNK // len(self.rows), 1)
        for start in range(0, len(self.columns), step):
            part = slice(start, start + step)
            chunk = DenseBlock(self.rows, self.columns[part], np.abs(self.transposed[part]))
            chunk.add_products(x, z, dual, primal)

    @cached_property
    def _magnitudes(self) -> "DenseBlock":
        return DenseBlock(self.rows, self.columns, np.abs(self.transposed))


class Link(NamedTuple):
    """The data of a dense equation that is kept out of cvxpy (see `sketch` in `CanonicalForm`).

    The equation is  X u - product = y,  for the variables u and an auxiliary vector `product`.
    `block` is X, and `targets` is the vector that y adds to the program's b.
    """

    block: DenseBlock
    targets: Array

    def put_in(self, program: "ConeProgram") -> "ConeProgram":
        """Return the program with these data in the equation."""
        return program.with_vectors(program.c, program.b + self.targets, self.block)


class Magnitudes(NamedTuple):
    """The absolute values of a program's matrices, entry by entry."""

    P: sparse.csc_array
    A: sparse.csc_array


class Transposes(NamedTuple):
    """The transposes of A and of |A|."""

    A_T: sparse.csr_array
    abs_A_T: sparse.csr_array


class TypicalSizes(NamedTuple):
    """The typical magnitude of a slack (primal) and of a multiplier (dual)."""

    primal: float
    dual: float


@dataclass(frozen=True)
class ConeProgram:
    """Minimise x'Px / 2 + c'x subject to A x + s = b, with s in the cones.

    If there is a `dense_block`, the constraints' matrix is the sum of A and the block. Only the
    checker and `solving.interior` take such a program.
    """

    P: sparse.csc_array
    A: sparse.csc_array
    c: Array
    b: Array
    cones: Cones
    dense_block: DenseBlock | None = None

    @property
    def entries(self) -> int:
        """How many numbers its matrices store."""
        in_block = 0 if self.dense_block is None else self.dense_block.transposed.size
        return self.P.nnz + self.A.nnz + in_block

    @cached_property
    def magnitudes(self) -> Magnitudes:
        """|P| and |A|, entry by entry."""
        return Magnitudes(_absolute(self.P), _absolute(self.A))

    @cached_property
    def transposes(self) -> Transposes:
        """A' and |A|'."""
        return Transposes(self.A.T, self.magnitudes.A.T)

    def with_vectors(self, c: Array, b: Array, block: DenseBlock | None = None) -> "ConeProgram":
        """Return a program that shares P and A with this one, and what is cached of them."""
        other = ConeProgram(self.P, self.A, c, b, self.cones, block)
        vars(other).update(magnitudes=self.magnitudes, transposes=self.transposes)
        return other

    def with_block_in_A(self) -> "ConeProgram":
        """Return the same program with no `dense_block`, as the outside solvers need it."""
        if (block := self.dense_block) is None:
            return self
        places = np.tile(block.rows, len(block.columns)), np.repeat(block.columns, len(block.rows))
        A = self.A + sparse.csc_array((block.transposed.ravel(), places), shape=self.A.shape)
        return ConeProgram(self.P, sparse.csc_array(A), self.c, self.b, self.cones)

    def with_hessian(self, P: sparse.csc_array, c: Array, b: Array) -> "ConeProgram":
        """Return a program that shares only A with this one, and what is cached of it."""
        other = ConeProgram(P, self.A, c, b, self.cones)
        magnitudes = Magnitudes(_absolute(P), self.magnitudes.A)
        vars(other).update(magnitudes=magnitudes, transposes=self.transposes)
        return other

    def in_largest_units(self) -> "ConeProgram":
        """Return the same program, with its largest limit and gradient as its `typical` sizes."""
        primal = np.abs(self.b).max(initial=self.typical.primal)
        dual = max(np.abs(self.c).max(initial=TINY), primal * self.magnitudes.P.data.max(initial=0))
        return self.in_units(primal, dual)

    def in_units(self, primal: float, dual: float) -> "ConeProgram":
        """Return the same program, with other `typical` sizes."""
        other = self.with_vectors(self.c, self.b, self.dense_block)
        vars(other)["typical"] = TypicalSizes(*power_of_two(np.array([primal, dual])).tolist())
        return other

    def moved(self, dc: Array, db: Array) -> "ConeProgram":
        """Return the program with c + dc and b + db."""
        return self.with_vectors(self.c + dc, self.b + db, self.dense_block)

    @cached_property
    def typical(self) -> TypicalSizes:
        """The typical sizes of a slack and of a multiplier, as powers of two.

        They are those of b and c in an LP. In a QP the multipliers also balance P x.
        """
        primal = typical_size(self.b) or typical_size(self.c) or 1.0
        if not self.P.nnz:
            return TypicalSizes(primal, typical_size(self.c) or 1.0)
        # A Parameter may have shrunk P since it was scaled.
        quadratic = primal * float(power_of_two(np.abs(self.P.data).max()))
        return TypicalSizes(primal, min(primal, max(quadratic, typical_size(self.c))))


def _absolute(matrix: sparse.csc_array) -> sparse.csc_array:
    """Return |matrix|. One with no negative entry, such as a diagonal P, is not copied."""
    return abs(matrix) if (matrix.data < 0).any() else matrix


class ParametricProgram(NamedTuple):
    """The cone programs whose vectors are  origin.c + t dc  and  origin.b + t db,  for all t."""

    origin: ConeProgram
    dc: Array
    db: Array


class PrimalDual(NamedTuple):
    """A point x of a cone program, with its multipliers z and its slacks s."""

    x: Array
    z: Array
    s: Array


class Certificate(NamedTuple):
    """A status that is claimed for a cone program, with the evidence that the checker needs.

    - "optimal": `point` meets the KKT conditions.
    - "infeasible": `ray` is a Farkas certificate, that is a z in K* with A'z = 0 and b'z < 0.
    - "unbounded": `point` is feasible, and `ray` is a d with P d = 0, -A d in K and c'd < 0.
    """

    status: str
    point: PrimalDual | None = None
    ray: Array | None = None


class Unpolished(Certificate):
    """An optimum of an LP or QP as a solver left it, near the optimal face but not exactly on it.

    Its zeros are not exact, so only its objective value can be certified.
    """
