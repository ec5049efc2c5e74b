"""The KKT matrix that interior-point steps and Newton steps on a face both factorise.

    [ P + delta I    A'            ]
    [ A              -W - delta I  ]

W comes from the cones. The damping delta makes the matrix quasi-definite, so that LDL' factors
exist in any order and need no pivoting (Vanderbei, "Symmetric quasidefinite matrices", 1995). It
acts as a proximal term does: it shortens the steps, but the residuals are those of the program as
it is. A dense block of A, such as X, is eliminated through a Schur complement by `Bordered`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_solvers import tolerances as tol
from penalized_solvers.common import Stalled
from penalized_solvers.linalg.symmetric import Border, Bordered

from ...arrays import Array, Indices
from ...cone import ConeProgram, Cones, PrimalDual
from ...cone.scaling import entry_places
from ..conic.backends import dense_blocks_fit
from ..conic.stoppable import RepeatedCall
from .cones import ConeGroup, Orthant
from .nonsymmetric import NonsymmetricCones
from .products import (
    CompressedRows,
    add_block_products,
    add_products,
    largest,
    relative_residual,
    slack_steps,
)
from .second_order import SecondOrderCones
from .semidefinite import SemidefiniteCone
from .smooth import Smooth

#: A semidefinite cone of higher order than this makes a dense block so large that the outside
#: solvers, which factorise it with BLAS, are quicker even with no warm start.
_LARGEST_MATRIX = 32
#: The least pivot of the extra unknowns, which only keep the W of a second-order cone sparse.
_LEAST_EXTRA_PIVOT = 1e-15
#: To save work, the factors leave out columns of X that change a step by less than an error bound.
#: That bound assumes that the columns are in general position. If the steps turn out poor, the
#: allowed error is divided by this number, and the next time it is set to zero.
_TIGHTER = 1000.0
#: The bound on the relative error of a Newton step on a face.
_FACE_STEP_ERROR = 2e-3
#: The factors are reused only on the same face, and only if the error is below this.
_NEARLY_SOLVED = 1e-6
#: The last step must also have divided the error by at least this.
_GOOD_GAIN = 100.0
#: If the unknowns grow by this factor, the program is unbounded on their face, so Newton's method
#: stops.
_DIVERGED = 1e3


class ScaledPoint(NamedTuple):
    """A primal-dual point, or a step, scaled so that b and c are of magnitude 1.

    `w` is x followed by z. `s` has the same length: zeros, and then the slacks of the cones.
    """

    w: Array
    s: Array


def _cone_groups(cones: Cones, start: int) -> list[ConeGroup]:
    """Return the groups of cones other than equations, with their rows counted from `start`."""

    def rows(count: int) -> slice:
        nonlocal start
        return slice(start, start := start + count)

    groups: list[ConeGroup] = []
    if cones.nonneg:
        groups.append(Orthant(rows(cones.nonneg), cones.nonneg))
    if cones.soc:
        groups.append(SecondOrderCones(rows(sum(cones.soc)), cones.soc))
    groups += [SemidefiniteCone(rows(order * (order + 1) // 2), order) for order in cones.psd]
    if cones.exp:
        groups.append(NonsymmetricCones(rows(3 * cones.exp), np.zeros(cones.exp)))
    if cones.power:
        groups.append(NonsymmetricCones(rows(3 * len(cones.power)), np.array(cones.power)))
    return groups


def _has_same_pattern(a: sparse.csc_array, b: sparse.csc_array) -> bool:
    """Return whether two sparse matrices store their entries in the same places."""
    return a is b or (
        a.indptr.tobytes() == b.indptr.tobytes() and a.indices.tobytes() == b.indices.tobytes()
    )


class KKTSystem:
    """The KKT matrix and its factors, for any programs with the cones and pattern of the first.

    Attributes
    ----------
    n, size, start : the number of unknowns x, the length of `w`, and where its first cone starts.
    groups : the cones, by kind.
    degree : the sum of the degrees of the cones' barriers, so that mu is z's / degree.
    """

    def __init__(self, program: ConeProgram, damping: float) -> None:
        if not dense_blocks_fit(program.cones):
            raise Stalled("the dense blocks of the semidefinite cones would not fit in memory")
        if max(program.cones.psd, default=0) > _LARGEST_MATRIX:
            raise Stalled("a semidefinite cone is too large for its sparse factors")
        self._damping = damping
        self._run = RepeatedCall()
        self._is_busy = False
        m, self.n = program.A.shape
        self.size = self.n + m
        self.start = self.n + program.cones.zero
        self.groups = _cone_groups(program.cones, self.start)
        self.degree = max(sum(group.degree for group in self.groups), 1)
        self.is_polyhedral = program.cones.polyhedral
        self._entries = program.entries
        signs = np.concatenate([np.ones(self.n), -np.ones(m), *(k.signs for k in self.groups)])
        is_extra = np.arange(len(signs)) >= self.size
        is_dense = np.zeros(len(signs), bool)
        if program.dense_block is not None:
            is_dense[self.n + program.dense_block.rows] = True
        self._first_program = program
        #: These are the P, A and ratio of scales whose entries are stored, to skip loading them
        #: again.
        self._loaded = (None, None, 0.0)
        self._error_factor = 1.0
        # The rows of the dense block stay out of the sparse factors. `Bordered` eliminates them.
        nodes = np.flatnonzero(~is_dense)
        self._diagonal = (signs * np.where(is_extra, 1.0, damping))[nodes]
        i, j = self._lay_out(program)
        self._is_factored = (i >= j) & ~is_dense[i]
        self.load(program)
        places = [
            (nodes, nodes),
            (i[self._is_factored], j[self._is_factored]),
            *self._cone_places(),
        ]
        i, j = (np.concatenate(part) for part in zip(*places, strict=True))
        floors = signs * np.where(is_extra, _LEAST_EXTRA_PIVOT, damping)
        is_multiplier = (signs < 0) & ~is_extra
        self._factors = self._run(
            lambda: Bordered(i, j, floors, is_multiplier, self._border), len(i)
        )

    def _lay_out(self, program: ConeProgram) -> tuple[Indices, Indices]:
        """Store [[P, A'], [A, 0]] by rows. Return the places of the entries of P, A and A'."""
        P_rows, P_columns = entry_places(program.P)
        rows, columns = entry_places(program.A)
        i = np.concatenate([P_rows, self.n + rows, columns])
        j = np.concatenate([P_columns, columns, self.n + rows])
        self._sources = np.argsort(i, kind="stable")
        starts = np.searchsorted(i[self._sources], np.arange(self.size + 1))
        self._matrix = CompressedRows(starts, j[self._sources], np.empty(len(i)))
        return i, j

    def _cone_places(self) -> Iterator[tuple[Indices, Indices]]:
        """Yield the places of the entries of W for each group. Extra unknowns come last."""
        extra = self.size
        for group in self.groups:
            count = len(group.signs)
            first = group.rows.start
            numbers = np.r_[first : first + group.size, extra : extra + count]
            i, j = group.places()
            yield numbers[i], numbers[j]
            extra += count

    def can_load(self, program: ConeProgram) -> bool:
        """Return whether this system can `load` the program."""
        pairs = (program.P, self._first_program.P), (program.A, self._first_program.A)
        return not self._is_busy and all(_has_same_pattern(a, b) for a, b in pairs)

    def load(self, program: ConeProgram, smooth: Smooth | None = None) -> None:
        """Take the numbers of this program, in which `smooth` may replace some squares."""
        self.typical = primal_scale, dual_scale = program.typical
        self._constants = np.concatenate([program.c / dual_scale, program.b / -primal_scale])
        self._smooth = smooth
        self._border = None
        P, A, ratio = self._loaded
        matrix = self._matrix
        if not (program.P is P and program.A is A and primal_scale / dual_scale == ratio):
            self._loaded = program.P, program.A, primal_scale / dual_scale
            values = np.concatenate(
                [primal_scale / dual_scale * program.P.data, program.A.data, program.A.data]
            )
            self._fixed_values, matrix.values[:] = values[self._is_factored], values[self._sources]
        if (block := program.dense_block) is not None:
            # Each row of the dense block also has one sparse entry, on the unknown that it defines.
            # `Border` calls that unknown the row's partner.
            row_starts = matrix.starts[rows := self.n + block.rows]
            partners = matrix.columns[row_starts], matrix.values[row_starts]
            self._border = Border(rows, block.columns, block.transposed, *partners)

    def residual(self, point: ScaledPoint, as_squares: bool = False) -> Array:
        """Return the residuals of  P x + c + A'z = 0  and  A x + s = b.

        It also keeps the smooth term's curvature at this point for the next factorisation. With
        `as_squares`, the smooth term is left out, and the squares that it replaces count instead.
        """
        residual = self._constants + point.s
        add_products(*self._matrix, point.w, residual)
        if (border := self._border) is not None:
            add_block_products(border.rows, border.columns, border.block, point.w, residual)
        self._current_diagonal = self._diagonal
        if (smooth := self._smooth) is not None and not as_squares:
            primal_scale, dual_scale = self.typical
            self._current_diagonal = self._diagonal.copy()
            slopes, curvatures = smooth.corrections(primal_scale * point.w[smooth.columns])
            residual[smooth.columns] += slopes / dual_scale
            self._current_diagonal[smooth.columns] += curvatures * (primal_scale / dual_scale)
        return residual

    def error(self, point: ScaledPoint, residual: Array) -> float:
        """Return the largest residual, relative to the sizes of its terms in the sparse part."""
        return relative_residual(*self._matrix, point.w, self._constants, residual)

    def factorise(self, entries: list[Array], error: float) -> None:
        """Factorise, given the entries of -W for each group of cones.

        Columns of the dense block may be left out while a step's relative error is below `error`.
        """
        values = np.concatenate([self._current_diagonal, self._fixed_values, *entries])
        self._is_busy = True  # If a deadline ends the call, its thread still writes to the factors.
        self._run(
            lambda: self._factors.factorise(values, self._border, self._error_factor * error),
            self._entries,
        )
        self._is_busy = False

    def factorise_on_face(self, v: Array, error: float) -> None:
        """Factorise for a Newton step on the face of v, which must be the last that was `split`."""
        self.factorise([group.face_entries(v[group.rows]) for group in self.groups], error)

    def tighten(self) -> bool:
        """Leave fewer columns out of the factors from now on. Return False if none are left out."""
        if not self._factors.drops_terms:
            return False
        self._error_factor = (
            self._error_factor / _TIGHTER if self._error_factor > 1 / _TIGHTER else 0.0
        )
        return True

    def block_residual(self, residual: Array, step: ScaledPoint) -> float:
        """Return the largest residual that a full step leaves in the dense block's equations."""
        if (border := self._border) is None:
            return 0.0
        remaining = residual.copy()
        add_products(*self._matrix, step.w, remaining)
        add_block_products(border.rows, border.columns, border.block, step.w, remaining)
        return largest(remaining[border.rows])

    def trusted_length(self, step: ScaledPoint) -> float:
        """Return the step length, at most 1, over which the smooth term's model can be trusted."""
        if (smooth := self._smooth) is None:
            return 1.0
        return smooth.function.trusted_length(
            self.typical.primal * smooth.scales * step.w[smooth.columns]
        )

    def step(self, residual: Array, q: Array | float) -> ScaledPoint:
        """Return the step that removes the residual, with  ds + W dz = -q."""
        dw = self._factors.solve(q - residual)[: self.size]
        ds = np.zeros(self.size)
        slack_steps(*self._matrix, self.start, self._damping, residual, dw, ds)
        return ScaledPoint(dw, ds)

    def split(self, v: Array, mu: float = 0.0) -> ScaledPoint:
        """Return the point with w - s = v whose cones are on the central path at mu."""
        w = v.copy()
        s = np.zeros(self.size)
        for group in self.groups:
            group.split(v[group.rows], mu, w[group.rows], s[group.rows])
        return ScaledPoint(w, s)

    def unknowns_of(self, point: PrimalDual) -> Array:
        """Return the unknowns v = w - s of Newton's method, for a point in the program's units."""
        primal_scale, dual_scale = self.typical
        return np.concatenate(
            [point.x / primal_scale, point.z / dual_scale - point.s / primal_scale]
        )

    def unscaled(self, point: ScaledPoint) -> PrimalDual:
        """Return the point in the program's own units."""
        primal_scale, dual_scale = self.typical
        n = self.n
        return PrimalDual(
            primal_scale * point.w[:n], dual_scale * point.w[n:], primal_scale * point.s[n:]
        )


class FaceEquations:
    """The `KKTEquations` of `conic.semismooth`, in the symmetric form that a `KKTSystem` solves.

    With J the Jacobian of the projection onto the dual cone, that form has W = (I - J) / J.
    """

    enough = tol.POLISH_TOL

    def __init__(self, system: KKTSystem, start: Array) -> None:
        self._system = system
        # On a curved cone, a small slack magnifies the checker's measure of the same residual.
        self.goal = tol.POLISH_TOL if system.is_polyhedral else tol.SUM_NOISE
        self._ceiling = _DIVERGED * (1 + largest(start))
        self._error = np.inf
        self._factorised_face = b""

    def evaluate(self, unknowns: Array) -> tuple[ScaledPoint, float]:
        point = self._system.split(unknowns)
        self._residual = self._system.residual(point)
        self._last_error = self._error
        self._error = self._system.error(point, self._residual)
        return point, self._error

    def advance(self, unknowns: Array, point: ScaledPoint) -> Array | None:
        system = self._system
        face = (point.s != 0).tobytes()
        is_converging = self._error <= min(_NEARLY_SOLVED, self._last_error / _GOOD_GAIN)
        if not is_converging or face != self._factorised_face:
            self._factorised_face = face
            system.factorise_on_face(unknowns, _FACE_STEP_ERROR)
        step = system.step(self._residual, 0.0)
        next_unknowns = unknowns + system.trusted_length(step) * (step.w - step.s)
        return next_unknowns if largest(next_unknowns) < self._ceiling else None
