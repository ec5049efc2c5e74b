"""Check the vertices of a parametric program as they are traced, many at a time."""

from collections.abc import Iterable, Iterator

import numpy as np

from penalized_solvers import tolerances as tol
from penalized_solvers.common import Stalled
from penalized_solvers.compiling import kernel
from penalized_solvers.parametric import Boundary, Stretch, Vertex

from ..arrays import TINY, Array, Indices
from ..conic.canonical import Line


class Witness:
    """The conditions are linear along an edge, apart from z's = 0. So two optimal vertices with
    complementary multipliers and slacks across the two prove the whole edge.

    Each equation is measured against the sum of its own absolute terms, such as c and t dc.
    Signs and complementarity must hold exactly. What fails raises Stalled.
    """

    def __init__(self, line: Line) -> None:
        self.line, self.violation = line, 0.0
        origin = line.origin
        self._matrices = [
            (matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)
            for matrix in (origin.P.tocsr(), origin.A, origin.A.tocsr())
        ]
        #: The multipliers and slacks of the inequalities, at the last two vertices.
        self._recent: Array = np.empty((0, 2, origin.cones.nonneg))
        self._t = np.nan

    def check(self, stretch: Stretch) -> None:
        """The next vertices of a path, and the edges that lead to them."""
        zero = self.line.origin.cones.zero
        self._check_equations(stretch, np.ones(len(stretch.t)))
        signed = np.stack([stretch.z[:, zero:], stretch.w[:, zero:]], axis=1)
        positive = np.concatenate([self._recent[-1:] > 0, signed > 0])
        on_edges = positive[:-1] | positive[1:] if len(positive) > 1 else positive
        overlaps = np.asarray((on_edges[:, 0] & on_edges[:, 1]).any(axis=1))
        self._require(overlaps.astype(float), stretch.t[-len(overlaps) :])
        self._recent, self._t = np.concatenate([self._recent, signed[-2:]])[-2:], stretch.t[-1]

    def checked(self, vertices: Iterable[Vertex], endless: bool = False) -> Iterator[Vertex]:
        """Pass on the single vertices of a new path, or raise Stalled."""
        self._recent = self._recent[:0]
        for vertex in vertices:
            self.check(vertex.alone())
            yield vertex
        if endless:
            self.check_endless()

    def check_endless(self) -> None:
        """The last edge must go on for ever."""
        start, end = self._recent[0], self._recent[-1]
        falls = (end < start * (1 - tol.CERTIFICATE)).any()
        self._require(np.array([float(falls)]), np.array([self._t]))

    def check_ray(self, boundary: Boundary) -> None:
        """A ray must satisfy the homogeneous equations, and gain on the data where it claims to."""
        (origin, dc, db), (_, x, z, _), t = self.line, boundary.ray, boundary.t
        self._check_equations(boundary.ray._replace(t=t).alone(), np.zeros(1))
        base, rate = (
            (origin.b * z, db * z) if boundary.status == "infeasible" else (origin.c * x, dc * x)
        )
        here, terms = base.sum() + t * rate.sum(), np.abs(base).sum() + np.abs(t * rate).sum()
        gains = boundary.sense * rate.sum() < 0 if boundary.sense else here < 0
        self._require(np.array([here / (terms + TINY) if gains else np.inf]), np.array([t]))

    def _check_equations(self, stretch: Stretch, weights: Array) -> None:
        """The data count with these weights."""
        (origin, dc, db), (P, by_column, by_row) = self.line, self._matrices
        x, z, s = (np.ascontiguousarray(part.T) for part in stretch[1:])
        times, worst = np.stack([weights, weights * stretch.t]), np.zeros(len(weights))
        curvature = np.zeros((2, *x.shape))
        if origin.P.nnz:
            _multiply(*P, x, curvature)
        _measure(*by_column, z, curvature[0], curvature[1], origin.c, dc, times, worst)
        _measure(*by_row, x, s, s, -origin.b, -db, times, worst)
        zero = origin.cones.zero
        outside = (z[zero:] < 0).any(axis=0) | (s < 0).any(axis=0) | s[:zero].any(axis=0)
        finite = np.isfinite(x.sum(axis=0) + z.sum(axis=0))
        self._require(np.where(finite, np.maximum(worst, outside), np.inf), stretch.t)

    def _require(self, violations: Array, t: Array) -> None:
        failed = np.flatnonzero(~(violations <= tol.CERTIFICATE))
        if len(failed):
            k = failed[0]
            raise Stalled(f"the optimality conditions fail by {violations[k]:.2g} at {t[k]:.6g}")
        self.violation = max(self.violation, float(violations.max()))


@kernel
def _multiply(starts: Indices, indices: Indices, values: Array, V: Array, out: Array) -> None:
    """Add M V to out[0] and |M| |V| to out[1], for M by rows."""
    for i in range(len(starts) - 1):
        _add_row(indices, values, starts[i], starts[i + 1], V, out[0, i], out[1, i])


@kernel
def _add_row(
    indices: Indices, values: Array, start: int, end: int, V: Array, sums: Array, terms: Array
) -> None:
    """Four entries at a time, which saves most of the traffic to the sums."""
    for q in range(start, end - 3, 4):
        a, b, c, d = values[q], values[q + 1], values[q + 2], values[q + 3]
        i, j = np.uint64(indices[q]), np.uint64(indices[q + 1])
        k, m = np.uint64(indices[q + 2]), np.uint64(indices[q + 3])
        for v in range(len(sums)):
            e, f, g, h = a * V[i, v], b * V[j, v], c * V[k, v], d * V[m, v]
            sums[v] += e + f + g + h
            terms[v] += abs(e) + abs(f) + abs(g) + abs(h)
    for q in range(end - (end - start) % 4, end):
        a, i = values[q], np.uint64(indices[q])
        for v in range(len(sums)):
            sums[v] += a * V[i, v]
            terms[v] += abs(a * V[i, v])


@kernel
def _measure(
    starts: Indices, indices: Indices, values: Array, V: Array, extra: Array, extra_terms: Array,
    base: Array, rate: Array, times: Array, worst: Array,
) -> None:  # fmt: skip
    """Raise `worst` to the relative residuals of M V + extra + base + t rate, for M by rows."""
    sums, terms = np.empty(len(worst)), np.empty(len(worst))
    for i in range(len(base)):
        for v in range(len(worst)):
            constant, moved = base[i] * times[0, v], rate[i] * times[1, v]
            sums[v] = extra[i, v] + constant + moved
            terms[v] = abs(extra_terms[i, v]) + abs(constant) + abs(moved) + TINY
        _add_row(indices, values, starts[i], starts[i + 1], V, sums, terms)
        for v in range(len(worst)):
            share = abs(sums[v]) / terms[v]
            worst[v] = max(worst[v], share if share <= 2 else np.inf)
