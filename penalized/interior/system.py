"""A cone program in its own units, with the equations of a Newton step."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_solvers.symmetric import Border, Bordered

from ..arrays import Array
from ..conic import Cones, Conic, Optimum
from .kind import Kind, Orthant
from .lorentz import Lorentz
from .semidefinite import Semidefinite
from .triples import Exponential, Power

#: Damps each step, as a proximal term would. The residuals are those of the program as it is.
#: Rounding grows as the inverse of its square.
DAMPING = 1e-7
#: The least pivot of the unknowns that only keep a cone's block sparse.
_LEAST_TERM = 1e-15


class Point(NamedTuple):
    """`w` is x and then the multipliers. `s` has the same length, and is 0 before the cones."""

    w: Array
    s: Array


def _kinds(cones: Cones, start: int) -> list[Kind]:
    """Their rows count from `start`."""

    def rows(count: int) -> slice:
        nonlocal start
        return slice(start, start := start + count)

    kinds: list[Kind] = []
    if cones.nonneg:
        kinds.append(Orthant(rows(cones.nonneg), cones.nonneg))
    if cones.soc:
        kinds.append(Lorentz(rows(sum(cones.soc)), cones.soc))
    kinds += [Semidefinite(rows(order * (order + 1) // 2), order) for order in cones.psd]
    if cones.exp:
        kinds.append(Exponential(rows(3 * cones.exp)))
    if cones.power:
        kinds.append(Power(rows(3 * len(cones.power)), np.array(cones.power)))
    return kinds


class System:
    """It serves all programs with the cones and the pattern of the first."""

    def __init__(self, conic: Conic) -> None:
        m, self.n = conic.A.shape
        self.size, self.start = self.n + m, self.n + conic.cones.zero
        self.kinds = _kinds(conic.cones, self.start)
        self.degree = max(sum(kind.degree for kind in self.kinds), 1)
        self.is_polyhedral = conic.cones.polyhedral
        self._first, self._loaded = conic, (None, None, 0.0)
        signs = np.concatenate([np.ones(self.n), -np.ones(m), *(k.signs for k in self.kinds)])
        is_term = np.arange(len(signs)) >= self.size
        self._diagonal = signs * np.where(is_term, 1.0, DAMPING)
        self._padding = np.zeros(len(signs) - self.size)
        self.load(conic)
        i, j = (np.concatenate(part) for part in zip(*self._places(), strict=True))
        floors = signs * np.where(is_term, _LEAST_TERM, DAMPING)
        self._factors = Bordered(i, j, floors, (signs < 0) & ~is_term, self._border)

    def _places(self) -> list[tuple[np.ndarray, np.ndarray]]:
        places, terms = [self._fixed_places], self.size
        for kind in self.kinds:
            count, first = len(kind.signs), kind.rows.start
            numbers = np.r_[first : first + kind.size, terms : terms + count]
            i, j = kind.places()
            places.append((numbers[i], numbers[j]))
            terms += count
        return places

    def serves(self, conic: Conic) -> bool:
        pairs = (conic.P, self._first.P), (conic.A, self._first.A)
        return all(
            a is b or (np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices))
            for a, b in pairs
        )

    def load(self, conic: Conic) -> None:
        self.units = primal, dual = conic.units
        self._constants = np.append(conic.c / dual, -conic.b / primal)
        P, A, ratio = self._loaded
        if not (conic.P is P and conic.A is A and primal / dual == ratio):
            self._loaded = conic.P, conic.A, primal / dual
            self._load_matrices(conic, primal / dual)
        self._border = None
        if (block := conic.block) is not None:
            self._border = Border(
                self.n + block.rows, block.columns, block.transposed, *self._pairs
            )

    def _load_matrices(self, conic: Conic, ratio: float) -> None:
        P, A, n = conic.P.tocoo(), conic.A.tocoo(), self.n
        i, j = np.append(P.row, n + A.row).astype(np.int64), np.append(P.col, A.col)
        values, is_dense = np.append(ratio * P.data, A.data), np.zeros(len(self._diagonal), bool)
        both = np.append(values, A.data), (np.append(i, A.col), np.append(j, n + A.row))
        self._matrix = sparse.csr_array(both, shape=(self.size, self.size))
        self._slacks, self._magnitudes = self._matrix[self.start :], abs(self._matrix)
        if conic.block is not None:
            is_dense[n + conic.block.rows] = True
            lone = self._matrix[n + conic.block.rows]
            self._pairs = lone.indices.astype(np.int64), lone.data
        kept, nodes = (i >= j) & ~is_dense[i], np.flatnonzero(~is_dense)
        self._fixed_places = np.append(i[kept], nodes), np.append(j[kept], nodes)
        self._fixed = np.append(values[kept], self._diagonal[nodes])

    def residual(self, point: Point) -> Array:
        residual = self._matrix @ point.w
        residual += self._constants
        residual += point.s
        if (border := self._border) is not None:
            residual[border.rows] += point.w[border.columns] @ border.block
            residual[border.columns] += border.block @ point.w[border.rows]
        return residual

    def terms(self, point: Point) -> Array:
        """About the size of what each residual is the sum of."""
        return self._magnitudes @ np.abs(point.w) + np.abs(self._constants) + 1

    def factorise(self, entries: list[Array], error: float) -> None:
        """With the entries of each kind of cone. Steps may be off by at most the share `error`."""
        self._factors.factorise(np.concatenate([self._fixed, *entries]), self._border, error)

    def step(self, residual: Array, q: Array | float) -> Point:
        """The step that removes the residual, with  ds + W dz = -q."""
        rhs = np.concatenate([q - residual, self._padding])
        dw, ds, cones = self._factors.solve(rhs)[: self.size], np.zeros(self.size), self.start
        ds[cones:] = DAMPING * dw[cones:] - residual[cones:] - self._slacks @ dw
        return Point(dw, ds)

    def split(self, v: Array, mu: float = 0.0) -> Point:
        """The point for which v is w - s."""
        point = Point(v.copy(), np.zeros(self.size))
        for kind in self.kinds:
            point.w[kind.rows], point.s[kind.rows] = kind.split(v[kind.rows], mu)
        return point

    def joined(self, optimum: Optimum) -> Array:
        """The v of a point in the program's own units."""
        primal, dual = self.units
        return np.append(optimum.x / primal, optimum.z / dual - optimum.s / primal)

    def optimum(self, point: Point) -> Optimum:
        (primal, dual), n = self.units, self.n
        return Optimum(primal * point.w[:n], dual * point.w[n:], primal * point.s[n:])
