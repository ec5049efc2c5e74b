"""The KKT conditions along the path of a parametric LP or QP, checked as the path is traced.

The program is  minimise x'Px / 2 + (c + t dc)'x  subject to  Ax + s = b + t db,  with s zero in
the equality rows and nonnegative in the rest. Its conditions are linear in (t, x, z, s), apart from
z's = 0. So an edge is optimal if both of its vertices are, and no row has a nonzero multiplier at
one end and a nonzero slack at either.

A whole path's multipliers are too many to store, so the vertices are checked a batch at a time.
Their residuals are those of `cone.kkt_residual`, computed by compiled loops that take a half to a
third of its time. A test holds the two to the same values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_solvers import tolerances as tol
from penalized_solvers.jit.compiling import kernel

from ..arrays import TINY, Array, Indices
from ..cone import ParametricProgram
from .claims import OPTIMAL_PATH
from .cone import ray_violation
from .report import Report

#: The rows and columns that have at least `_LONG_LINE` entries form a block. It is multiplied as a
#: dense matrix if it has `_LARGE_BLOCK` entries, and they fill the fraction `_FULL_BLOCK` of it.
_LONG_LINE, _LARGE_BLOCK, _FULL_BLOCK = 16, 4000, 0.3


class Violated(Exception):
    """A part of a path fails its check. The message says where, and by how much."""


class ParametricCheck:
    """Checks the vertices of one path, in order of travel, and raises Violated if one fails.

    Each equation is measured against the sum of its own absolute terms, such as c and t dc.
    Signs and complementarity must hold exactly.
    """

    def __init__(self, program: ParametricProgram) -> None:
        self.program = program
        self.violation = 0.0
        origin = program.origin
        self._P, self._A = _Operator(origin.P.tocsr()), _Operator(origin.A.tocsr())
        self._transposed = _Operator(origin.A.T)
        #: t, z and s of the last two vertices.
        self._recent: list[tuple[float, Array, Array]] = []

    @property
    def report(self) -> Report:
        """The verdict on the vertices that have passed so far. Before the first, it is not ok."""
        return Report(self.violation if self._recent else np.inf, tol.CERTIFICATE, OPTIMAL_PATH)

    def check(self, vertices: Sequence[Array]) -> None:
        """Check the next vertices (t, x, z, s), a row for each, and the edges that lead to them."""
        t, _, z, s = vertices
        self._check_equations(vertices)
        _, last_z, last_s = self._recent[-1] if self._recent else (t[0], z[0], s[0])
        active = np.vstack([last_z != 0, z != 0])
        slack = np.vstack([last_s != 0, s != 0])
        overlaps = (active[:-1] | active[1:]) & (slack[:-1] | slack[1:])
        self._require(1.0 * overlaps.any(axis=1), t)
        self._recent = [*self._recent, *zip(t[-2:], z[-2:], s[-2:], strict=True)][-2:]

    def check_endless(self) -> None:
        """Check that the last edge can be followed for ever: no multiplier or slack falls on it."""
        zero = self.program.origin.cones.zero
        ends = (self._recent[0], self._recent[-1])
        start, end = (np.append(z[zero:], s) for _, z, s in ends)
        falls = (end < start * (1 - tol.CERTIFICATE)).any()
        last_t, _, _ = self._recent[-1]
        self._require(np.array([float(falls)]), np.array([last_t]))

    def check_ray(self, status: str, t: float, sense: float, ray: Sequence[Array]) -> None:
        """Check a proof that the program is "infeasible" or "unbounded" just beyond t.

        `sense` is the sign of that direction, or 0 for a proof at t itself. The `ray` (x, z, s)
        must satisfy the homogeneous equations, with b'z < 0 (Farkas's lemma) or c'x < 0 there.
        """
        origin, dc, db = self.program
        x, z, _ = ray
        violation = ray_violation(origin, status, z if status == "infeasible" else x)
        is_at_the_end = not self._recent or t == self._recent[-1][0]
        self._require(np.array([violation if is_at_the_end else np.inf]), np.array([t]))
        base, rate = (origin.b * z, db * z) if status == "infeasible" else (origin.c * x, dc * x)
        value_at_t = base.sum() + t * rate.sum()
        terms = np.abs(base).sum() + np.abs(t * rate).sum()
        gains = sense * rate.sum() < 0 if sense else value_at_t < 0
        self._require(np.array([value_at_t / (terms + TINY) if gains else np.inf]), np.array([t]))

    def _check_equations(self, vertices: Sequence[Array]) -> None:
        """Check stationarity, feasibility and signs."""
        origin, dc, db = self.program
        t = vertices[0]
        x, z, s = (np.ascontiguousarray(part.T) for part in vertices[1:])
        dual, primal = _Sums(*np.zeros((2, *x.shape))), _Sums(s.copy(), np.abs(s))
        self._P.add_product(x, dual)
        self._transposed.add_product(z, dual)
        self._A.add_product(x, primal)
        t, worst = np.array(t, dtype=float), np.zeros(len(t))
        _update_worst(dual, origin.c, dc, t, worst)
        _update_worst(primal, -origin.b, -db, t, worst)
        worst = np.maximum(worst, self._hidden_by_multipliers(t, x, z, dual))
        zero = origin.cones.zero
        outside = (z[zero:] < 0).any(axis=0) | (s < 0).any(axis=0) | s[:zero].any(axis=0)
        finite = np.isfinite(x.sum(axis=0) + z.sum(axis=0))
        self._require(np.where(finite, np.maximum(worst, outside), np.inf), t)

    def _hidden_by_multipliers(self, t: Array, x: Array, z: Array, dual: "_Sums") -> Array | float:
        """Do as `cone._hidden_by_multipliers` for each point, given the sums of P x + A'z."""
        origin, dc, _ = self.program
        largest = np.abs(z).max(axis=0, initial=0.0)
        if not (largest > tol.CANCELLATION_CAP * origin.typical.dual).any():
            return 0.0
        c = origin.c[:, None] + dc[:, None] * t
        gradients = (np.abs(origin.P @ x) + np.abs(c)).max(axis=0, initial=origin.typical.dual)
        scales = tol.CANCELLATION_CAP * gradients
        sizes = (np.abs(dual.values + c) + tol.EPS * dual.terms).max(axis=0) / scales
        return np.where((largest > scales) & (sizes > tol.NEGLIGIBLE_DATA), sizes, 0.0)

    def _require(self, violations: Array, t: Array) -> None:
        """Raise Violated at the first t whose violation is too large, or is NaN."""
        failed = np.flatnonzero(~(violations <= tol.CERTIFICATE))
        if len(failed):
            k = failed[0]
            raise Violated(f"the optimality conditions fail by {violations[k]:.2g} at {t[k]:.6g}")
        self.violation = max(self.violation, float(violations.max()))


def require_range(t: Array, start: float, stop: float, is_complete: bool) -> None:
    """Raise Violated unless the vertices at t lead from `start` toward `stop` without turning back.

    A complete path must reach `stop`. If that is infinite, t must move along the last edge.
    """
    steps = np.diff(t) * (1 if stop >= start else -1)
    reaches = t[-1] == stop if np.isfinite(stop) else steps[-1:].sum() > 0
    if t[0] != start or (steps < 0).any() or (is_complete and not reaches):
        raise Violated(f"the path does not lead from {start:g} to {stop:g}")


class _Sums(NamedTuple):
    """The residuals of equations and the sums of their absolute terms, a column for each point."""

    values: Array
    terms: Array


class _Operator:
    """A sparse matrix whose dense block, such as a design matrix makes, is multiplied by BLAS."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        lengths = np.diff(matrix.indptr)
        counts = np.bincount(matrix.indices, None, matrix.shape[1])
        is_row, is_column = lengths >= _LONG_LINE, counts >= _LONG_LINE
        self._rows = np.flatnonzero(is_row)
        self._columns = np.flatnonzero(is_column)
        inside = np.repeat(is_row, lengths) & is_column[matrix.indices]
        self._block = None
        if inside.sum() >= max(_LARGE_BLOCK, _FULL_BLOCK * len(self._rows) * len(self._columns)):
            self._block = matrix[self._rows][:, self._columns].toarray(order="F").T
            matrix = matrix.copy()
            matrix.data[inside] = 0.0
            matrix.eliminate_zeros()
        self._rest = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint64), matrix.data

    def add_product(self, V: Array, sums: _Sums) -> None:
        """Add M V to the values, and |M| |V| to the terms."""
        _add_product(*self._rest, V, *sums)
        if self._block is None:
            return
        # Along a path most entries are zero, and in an LP every other point repeats its neighbour.
        part = V[self._columns]
        is_used = part.any(axis=1)
        is_new = np.append(True, np.diff(part).any(axis=0))
        block = self._block[is_used].T
        part = part[is_used][:, is_new]
        copies = is_new.cumsum() - 1
        sums.values[self._rows] += (block @ part)[:, copies]
        sums.terms[self._rows] += (np.abs(block, out=block) @ np.abs(part))[:, copies]


@kernel
def _add_product(
    starts: Indices, indices: Indices, entries: Array, V: Array, values: Array, terms: Array
) -> None:
    """Do the work of `_Operator.add_product` for a matrix that is given as CSR arrays."""
    for i in range(len(values)):
        for q in range(starts[i], starts[i + 1]):
            entry, j = entries[q], indices[q]
            for k in range(V.shape[1]):
                values[i, k] += entry * V[j, k]
                terms[i, k] += abs(entry * V[j, k])


@kernel
def _update_worst(sums: _Sums, base: Array, rate: Array, t: Array, worst: Array) -> None:
    """Raise `worst` to each point's largest relative residual, or to inf if one is not finite.

    The residuals are `sums` plus  base + t rate.
    """
    for i in range(len(base)):
        for k in range(len(worst)):
            constant = base[i]
            moved = rate[i] * t[k]
            terms = sums.terms[i, k] + abs(constant) + abs(moved) + TINY
            ratio = abs(sums.values[i, k] + constant + moved) / terms
            worst[k] = max(worst[k], ratio if terms < np.inf else np.inf)
