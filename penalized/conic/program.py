"""A cone program in standard form, and its optimality conditions."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_solvers import tolerances as tol

from ..arrays import TINY, Array, Indices
from .packing import decomposed, packing_of
from .scaling import power_of_two, typical_size

#: Entries of a dense block that are worked on at a time.
_CHUNK = 50_000


def with_values(matrix: sparse.csc_array, values: Array) -> sparse.csc_array:
    """The matrix with other stored values, less any zeros. scipy would check the pattern anew."""
    other = copy.copy(matrix)
    other.data, other.indices, other.indptr = values, matrix.indices.copy(), matrix.indptr.copy()
    if not values.all():
        other.eliminate_zeros()
    return other


@dataclass(frozen=True)
class Cones:
    """The blocks of the slack vector, in this order."""

    zero: int
    nonneg: int
    soc: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()
    exp: int = 0
    power: tuple[float, ...] = ()

    @property
    def polyhedral(self) -> bool:
        return self.polishable and not self.soc

    @property
    def polishable(self) -> bool:
        return not (self.psd or self.exp or self.power)

    @property
    def names(self) -> list[str]:
        """The kinds of curved cone that are present."""
        kinds = {"second-order": self.soc, "semidefinite": self.psd, "exponential": self.exp}
        return [name for name, present in {**kinds, "power": self.power}.items() if present]

    @cached_property
    def heads(self) -> Indices:
        """The first row of each second-order cone, counted from the first of them."""
        return np.cumsum((0, *self.soc))[:-1]

    @cached_property
    def blocks(self) -> Indices:
        """The cone of each row. Linear rows are cones of their own."""
        linear, triples = [1] * (self.zero + self.nonneg), [3] * (self.exp + len(self.power))
        sizes = [*linear, *self.soc, *(k * (k + 1) // 2 for k in self.psd), *triples]
        return np.repeat(np.arange(len(sizes)), sizes)


@dataclass(frozen=True)
class Block:
    """A dense part of A, in some of its equations."""

    rows: Indices
    columns: Indices
    transposed: Array

    def add_products(self, x: Array, z: Array, dual: Array, primal: Array) -> None:
        dual[self.columns] += self.transposed @ z[self.rows]
        primal[self.rows] += x[self.columns] @ self.transposed

    def add_sizes(self, x: Array, z: Array, dual: Array, primal: Array) -> None:
        """The same with the block's magnitudes, which are never held whole."""
        step = max(_CHUNK // len(self.rows), 1)
        for start in range(0, len(self.columns), step):
            part = slice(start, start + step)
            chunk = Block(self.rows, self.columns[part], np.abs(self.transposed[part]))
            chunk.add_products(x, z, dual, primal)


@dataclass(frozen=True)
class Conic:
    """Minimise x'Px / 2 + c'x subject to A x + s = b, with s in the cones.

    A `block` is to be added to A. Only `kkt_violation` and our own solver take one.
    """

    P: sparse.csc_array
    A: sparse.csc_array
    c: Array
    b: Array
    cones: Cones
    block: Block | None = None

    @cached_property
    def magnitudes(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        return abs(self.P), abs(self.A)

    @cached_property
    def transposes(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Of A and of its magnitudes."""
        return self.A.T, self.magnitudes[1].T

    def with_vectors(self, c: Array, b: Array, block: Block | None = None) -> "Conic":
        """A program that shares the sparse matrices, and what is derived from them."""
        other = Conic(self.P, self.A, c, b, self.cones, block)
        vars(other).update(magnitudes=self.magnitudes, transposes=self.transposes)
        return other

    def with_hessian(self, P: sparse.csc_array, c: Array, b: Array) -> "Conic":
        """One that shares only A."""
        other, magnitudes = Conic(P, self.A, c, b, self.cones), with_values(P, np.abs(P.data))
        vars(other).update(magnitudes=(magnitudes, self.magnitudes[1]), transposes=self.transposes)
        return other

    def moved(self, dc: Array, db: Array) -> "Conic":
        return self.with_vectors(self.c + dc, self.b + db, self.block)

    @cached_property
    def units(self) -> tuple[float, float]:
        """The sizes to expect of slacks and of multipliers, which P ties together."""
        primal = typical_size(self.b) or typical_size(self.c) or 1.0
        if not self.P.nnz:
            return primal, typical_size(self.c) or 1.0
        # A Parameter may have shrunk P since it was scaled.
        tied = primal * float(power_of_two(np.abs(self.P.data).max()))
        return primal, min(primal, max(tied, typical_size(self.c)))


class Optimum(NamedTuple):
    """A solution, its multipliers and its slacks."""

    x: Array
    z: Array
    s: Array


def kkt_violation(
    conic: Conic, point: Optimum, share: float = tol.RESPONSE_SHARE, strict: bool = False
) -> float:
    """The largest relative residual of the optimality conditions.

    Each equation is measured against the sum of its own absolute terms, so no scaling can hide an
    error. A `share` of the size of the data is added to that; it may be 0 if zeros are exact. With
    cones that are not polished it is 1, unless `strict`.
    """
    x, z, s = point
    if not (np.isfinite(x).all() and np.isfinite(z).all()):
        return np.inf
    P, A, c, b = conic.P, conic.A, conic.c, conic.b
    (abs_P, abs_A), (A_T, abs_A_T) = conic.magnitudes, conic.transposes
    share = share if strict or conic.cones.polishable else 1.0
    primal_unit, dual_unit = conic.units if share else (0.0, 0.0)
    s_floor, z_floor = share * primal_unit + TINY, share * dual_unit + TINY
    dual, primal, abs_x, abs_z = P @ x + c + A_T @ z, A @ x + s - b, np.abs(x), np.abs(z)
    dual_terms = abs_P @ abs_x + np.abs(c) + abs_A_T @ abs_z + z_floor
    primal_terms = abs_A @ abs_x + np.abs(s) + np.abs(b) + s_floor
    if conic.block is not None:
        conic.block.add_products(x, z, dual, primal)
        conic.block.add_sizes(abs_x, abs_z, dual_terms, primal_terms)
    residuals = np.concatenate([dual / dual_terms, primal / primal_terms])
    return float(max(np.abs(residuals).max(), _cone_violation(conic.cones, z, s, z_floor, s_floor)))


def _cone_violation(cones: Cones, z: Array, s: Array, z_floor: float, s_floor: float) -> float:
    """How far s is from its cones, z from their duals, and the two from orthogonal."""
    if len(s) == 0:
        return 0.0
    blocks = cones.blocks
    z_size = np.sqrt(np.bincount(blocks, z * z)) + z_floor
    s_size = np.sqrt(np.bincount(blocks, s * s)) + s_floor
    cosines = np.bincount(blocks, (z / z_size[blocks]) * (s / s_size[blocks]))
    z_out, s_out = _outside(cones, z, dual=True), _outside(cones, s, dual=False)
    return float(np.maximum(np.maximum(z_out / z_size, s_out / s_size), np.abs(cosines)).max())


def _outside(cones: Cones, v: Array, dual: bool) -> Array:
    """For each block, a bound on the distance to the cone or to its dual, unless it is negative."""
    linear = cones.zero + cones.nonneg
    parts = [np.zeros(cones.zero) if dual else np.abs(v[: cones.zero]), -v[cones.zero : linear]]
    start = linear + sum(cones.soc)
    if cones.soc:
        heads, squares = cones.heads, v[linear:start] ** 2
        squares[heads] = 0.0
        parts.append(np.sqrt(np.add.reduceat(squares, heads)) - v[linear + heads])
    for k in cones.psd:
        end = start + k * (k + 1) // 2
        parts.append(-decomposed(packing_of(k).square(v[start:end]), False)[0][:1])
        start = end
    triples = v[start:].reshape(-1, 3).T
    if cones.exp:
        parts.append(_outside_exponential(triples[:, : cones.exp], dual))
    if cones.power:
        parts.append(_outside_power(triples[:, cones.exp :], np.array(cones.power), dual))
    return np.concatenate(parts)


def _outside_exponential(triples: Array, dual: bool) -> Array:
    """The cone is y exp(x / y) <= z; a linear map takes its dual to it."""
    x, y, z = triples
    if dual:
        x, y, z = -y, -x, np.e * z
    safe_y, safe_z = np.maximum(y, TINY), np.maximum(z, TINY)
    by_lowering_x = x - safe_y * (np.log(safe_z) - np.log(safe_y))
    by_flattening = np.maximum(np.abs(y), x)
    return np.maximum(-np.minimum(y, z), np.minimum(by_lowering_x, by_flattening))


def _outside_power(triples: Array, alpha: Array, dual: bool) -> Array:
    """The cone is x^alpha y^(1 - alpha) >= |z|."""
    x, y, z = triples
    u, v = (x / alpha, y / (1 - alpha)) if dual else (x, y)
    mean = np.maximum(u, 0.0) ** alpha * np.maximum(v, 0.0) ** (1 - alpha)
    return np.maximum(-np.minimum(x, y), np.abs(z) - mean)
