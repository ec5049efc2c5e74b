"""A cone program in its own units, with the equations of a Newton step."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from penalized_solvers.linalg.symmetric import Border, Bordered

from ...arrays import Array, Indices
from ...cone import Cones, Conic, Optimum
from ...cone.scaling import entry_places
from .kind import Kind, Orthant
from .lorentz import Lorentz
from .products import Rows, add_block_products, add_products, largest, slack_steps, worst_share
from .semidefinite import Semidefinite
from .smooth import Smooth
from .triples import Triples

#: Damps each step, as a proximal term would. The residuals are those of the program as it is.
#: Rounding grows as the inverse of its square.
DAMPING = 1e-7
#: The least pivot of the unknowns that only keep a cone's block sparse.
_LEAST_TERM = 1e-15
#: The bound on a step's error assumes directions in general position. Where that fails, it is
#: divided by this, and then set to nothing.
_TIGHTER = 1000.0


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
        kinds.append(Triples(rows(3 * cones.exp), np.zeros(cones.exp)))
    if cones.power:
        kinds.append(Triples(rows(3 * len(cones.power)), np.array(cones.power)))
    return kinds


class System:
    """It serves all programs with the cones and the pattern of the first."""

    def __init__(self, conic: Conic) -> None:
        m, self.n = conic.A.shape
        self.size, self.start = self.n + m, self.n + conic.cones.zero
        self.kinds = _kinds(conic.cones, self.start)
        self.degree = max(sum(kind.degree for kind in self.kinds), 1)
        self.is_polyhedral = conic.cones.polyhedral
        signs = np.concatenate([np.ones(self.n), -np.ones(m), *(k.signs for k in self.kinds)])
        is_term, is_dense = np.arange(len(signs)) >= self.size, np.zeros(len(signs), bool)
        is_dense[self.n + (conic.block.rows if conic.block else np.empty(0, int))] = True
        self._first, self._loaded, self._leeway = conic, (None, None, 0.0), 1.0
        nodes = np.flatnonzero(~is_dense)
        self._diagonal = (signs * np.where(is_term, 1.0, DAMPING))[nodes]
        i, j = self._lay_out(conic)
        self._is_factored = (i >= j) & ~is_dense[i]
        self.load(conic)
        places = [(nodes, nodes), (i[self._is_factored], j[self._is_factored]), *self._places()]
        i, j = (np.concatenate(part) for part in zip(*places, strict=True))
        floors = signs * np.where(is_term, _LEAST_TERM, DAMPING)
        self._factors = Bordered(i, j, floors, (signs < 0) & ~is_term, self._border)

    def _lay_out(self, conic: Conic) -> tuple[Indices, Indices]:
        """Make [[P, A'], [A, 0]], and give the places of the stored entries of P, A and A'."""
        (P_rows, P_columns), (rows, columns) = entry_places(conic.P), entry_places(conic.A)
        i = np.concatenate([P_rows, self.n + rows, columns])
        j = np.concatenate([P_columns, columns, self.n + rows])
        self._sources = np.argsort(i, kind="stable")
        starts = np.searchsorted(i[self._sources], np.arange(self.size + 1))
        self._matrix = Rows(starts, j[self._sources], np.empty(len(i)))
        return i, j

    def _places(self) -> Iterator[tuple[Indices, Indices]]:
        terms = self.size
        for kind in self.kinds:
            count, first = len(kind.signs), kind.rows.start
            numbers = np.r_[first : first + kind.size, terms : terms + count]
            i, j = kind.places()
            yield numbers[i], numbers[j]
            terms += count

    def serves(self, conic: Conic) -> bool:
        pairs = (conic.P, self._first.P), (conic.A, self._first.A)
        return all(
            a is b
            or (a.indptr.tobytes(), a.indices.tobytes())
            == (b.indptr.tobytes(), b.indices.tobytes())
            for a, b in pairs
        )

    def load(self, conic: Conic, smooth: Smooth | None = None) -> None:
        self.units = primal, dual = conic.units
        self._constants = np.concatenate([conic.c / dual, conic.b / -primal])
        self._smooth, self._border, (P, A, ratio) = smooth, None, self._loaded
        matrix = self._matrix
        if not (conic.P is P and conic.A is A and primal / dual == ratio):
            self._loaded = conic.P, conic.A, primal / dual
            values = np.concatenate([primal / dual * conic.P.data, conic.A.data, conic.A.data])
            self._fixed, matrix.values[:] = values[self._is_factored], values[self._sources]
        if (block := conic.block) is not None:
            lone = matrix.starts[rows := self.n + block.rows]
            partners = matrix.columns[lone], matrix.values[lone]
            self._border = Border(rows, block.columns, block.transposed, *partners)

    def residual(self, point: Point, as_squares: bool = False) -> Array:
        """The next factors have the curvature of any smooth term here, unless that is left out."""
        residual = self._constants + point.s
        add_products(*self._matrix, point.w, residual)
        if (border := self._border) is not None:
            add_block_products(border.rows, border.columns, border.block, point.w, residual)
        self._curved = self._diagonal
        if (smooth := self._smooth) is not None and not as_squares:
            (primal, dual), self._curved = self.units, self._diagonal.copy()
            slopes, bends = smooth.excess(primal * point.w[smooth.columns])
            residual[smooth.columns] += slopes / dual
            self._curved[smooth.columns] += bends * (primal / dual)
        return residual

    def error(self, point: Point, residual: Array) -> float:
        """The largest residual, against about the size of what it is the sum of."""
        return worst_share(*self._matrix, point.w, self._constants, residual)

    def factorise(self, entries: list[Array], error: float) -> None:
        """With the entries of each kind of cone. Steps may be off by at most the share `error`."""
        values = np.concatenate([self._curved, self._fixed, *entries])
        self._factors.factorise(values, self._border, self._leeway * error)

    def tighten(self) -> bool:
        """From now on, leave fewer directions out of the factors. False if none are left out."""
        if not self._factors.leaves_out:
            return False
        self._leeway = self._leeway / _TIGHTER if self._leeway > 1 / _TIGHTER else 0.0
        return True

    def border_miss(self, residual: Array, step: Point) -> float:
        """What a step that should remove the residual leaves of it in the block's equations."""
        if (border := self._border) is None:
            return 0.0
        left = residual.copy()
        add_products(*self._matrix, step.w, left)
        add_block_products(border.rows, border.columns, border.block, step.w, left)
        return largest(left[border.rows])

    def room(self, step: Point) -> float:
        """The share of a step, at most 1, that a smooth term allows."""
        if (smooth := self._smooth) is None:
            return 1.0
        return smooth.function.room(self.units[0] * smooth.scales * step.w[smooth.columns])

    def step(self, residual: Array, q: Array | float) -> Point:
        """The step that removes the residual, with  ds + W dz = -q."""
        dw, ds = self._factors.solve(q - residual)[: self.size], np.zeros(self.size)
        slack_steps(*self._matrix, self.start, DAMPING, residual, dw, ds)
        return Point(dw, ds)

    def split(self, v: Array, mu: float = 0.0) -> Point:
        """The point for which v is w - s."""
        w, s = v.copy(), np.zeros(self.size)
        for kind in self.kinds:
            kind.split(v[kind.rows], mu, w[kind.rows], s[kind.rows])
        return Point(w, s)

    def joined(self, optimum: Optimum) -> Array:
        """The v of a point in the program's own units."""
        primal, dual = self.units
        return np.concatenate([optimum.x / primal, optimum.z / dual - optimum.s / primal])

    def optimum(self, point: Point) -> Optimum:
        (primal, dual), n = self.units, self.n
        return Optimum(primal * point.w[:n], dual * point.w[n:], primal * point.s[n:])
