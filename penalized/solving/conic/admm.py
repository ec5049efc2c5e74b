"""The alternating direction method of multipliers (ADMM), for large semidefinite cones.

    minimise x'Px / 2 + c'x - sum_k w_k log det S_k   subject to   A x + s = b,  s in K,

where S_k is the slack of the k-th semidefinite cone, and w_k may be 0. With a diagonal penalty R,
the only unknown of the iteration is v = s - inv(R) z. One step is

    s = prox(v),   z = R (s - v),   (P + A'R A) x = -c - A'(z + R (s - b)),   v += b - A x - s.

prox is the projection onto K, except that on S_k it takes each eigenvalue e to the positive root of
s (s - e) = w_k / rho. So a step needs one eigendecomposition of each matrix, and no Jacobian. The
steps are extrapolated by Anderson's method, with a safeguard. See Garstka, Cannon and Goulart
("COSMO: a conic operator splitting method for convex conic problems", 2021), and for log det, Boyd
et al. ("Distributed optimization and statistical learning via ADMM", 2011, section 6.5).
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from penalized_solvers import deadlines
from penalized_solvers.common import Stalled
from penalized_solvers.newton.anderson import Anderson

from ...arrays import TINY, Array
from ...cone import ConeProgram, PrimalDual
from ...cone.packing import eigendecomposition, packing_of
from .projection import Projection
from .stoppable import run_stoppably

#: A problem that needs more steps than this is left to the other engines.
_MOST_STEPS = 3000
#: A point is offered when the relative residual first falls below each of these.
_ACCURACIES = (1e-12, 1e-13, 1e-14)
#: Anderson's method remembers this many steps.
_MEMORY = 15
#: The penalty is reviewed after this many steps, and is changed if it is off by this factor.
_REVIEW_STEPS, _PENALTY_MISMATCH = 25, 2.5
#: An equation's penalty is this many times an inequality's, since it is known to be active.
_EQUATION_PENALTY = 1e3
#: The proximal term on x, relative to the penalty. It keeps the system nonsingular.
_DAMPING = 1e-9
#: A row with more entries than this stays out of A'R A, which it would fill.
_LONG_ROW = 40


class _Splitting:
    """The steps of ADMM on one program, at the penalty rho."""

    def __init__(self, program: ConeProgram, log_dets: Array, rho: float) -> None:
        cones = program.cones
        n = len(program.c)
        self._program, self._log_dets, self.rho = program, log_dets, rho
        self.penalties = np.full(len(program.b), rho)
        self.penalties[: cones.zero] *= _EQUATION_PENALTY
        self._project = Projection(dataclasses.replace(cones, psd=()))
        self._is_plain = np.ones(len(program.b), dtype=bool)
        for rows in cones.matrix_rows:
            self._is_plain[rows] = False
        A = program.A.tocsr()
        is_long = np.diff(A.indptr) > _LONG_ROW
        short, long = A[np.flatnonzero(~is_long)], A[np.flatnonzero(is_long)]
        normal = short.T @ sparse.diags_array(self.penalties[~is_long]) @ short
        normal += program.P + _DAMPING * rho * sparse.eye_array(n)
        corner = sparse.diags_array(-1 / self.penalties[is_long], shape=(long.shape[0],) * 2)
        matrix = sparse.block_array([[normal, long.T], [long, corner]], format="csc")
        self._factors = run_stoppably(lambda: splu(matrix, "MMD_AT_PLUS_A", 0.01), matrix.nnz)
        self._padding = np.zeros(long.shape[0])

    def step(self, v: Array, last_x: Array) -> tuple[PrimalDual, Array]:
        """Return the point that belongs to v, and the change of v."""
        program = self._program
        s = self._prox(v)
        z = self.penalties * (s - v)
        rhs = -program.c - program.transposes.A_T @ (z + self.penalties * (s - program.b))
        rhs += _DAMPING * self.rho * last_x
        x = self._factors.solve(np.append(rhs, self._padding))[: len(rhs)]
        return PrimalDual(x, z, s), program.b - program.A @ x - s

    def _prox(self, v: Array) -> Array:
        """Return the slack s that belongs to v, as the module's docstring defines prox."""
        cones = self._program.cones
        s = np.empty(len(v))
        s[self._is_plain] = self._project.decompose(-v[self._is_plain])[1]
        for rows, order, weight in zip(cones.matrix_rows, cones.psd, self._log_dets, strict=True):
            packing = packing_of(order)
            values, vectors = eigendecomposition(packing.unpack(v[rows]))
            # The smaller root is found from the larger, since its own formula would cancel.
            larger = (np.abs(values) + np.sqrt(values**2 + 4 * weight / self.rho)) / 2
            roots = np.where(values > 0, larger, weight / self.rho / (larger + TINY))
            s[rows] = packing.pack(vectors * roots @ vectors.T)
        return s


def admm(program: ConeProgram, log_dets: Array, start: PrimalDual | None) -> Iterator[PrimalDual]:
    """Yield ever more accurate solutions. `log_dets` has the weights w, or is empty if all are 0.

    Raises Stalled if the steps run out, as they do if the program has no optimum.
    """
    m, n = program.A.shape
    log_dets = log_dets if len(log_dets) else np.zeros(len(program.cones.psd))
    point = start or PrimalDual(np.zeros(n), np.zeros(m), np.zeros(m))
    rho = _balanced_penalty(program, point) or program.typical.dual / program.typical.primal
    accuracies = list(_ACCURACIES)
    steps = 0
    review = _REVIEW_STEPS
    while steps < _MOST_STEPS:
        splitting = _Splitting(program, log_dets, rho)
        for point, error in _iterates(splitting, point):  # noqa: B020
            steps += 1
            if error <= accuracies[0]:
                yield point._replace(x=_without_residue(point.x, accuracies.pop(0)))
                yield point
            if not accuracies or steps >= _MOST_STEPS:
                raise Stalled(f"no point passes after {steps} steps")
            if steps >= review:
                review = steps + max(_REVIEW_STEPS, steps // 4)
                rho = _balanced_penalty(program, point) or splitting.rho
                if abs(np.log(rho / splitting.rho)) > np.log(_PENALTY_MISMATCH):
                    break


def _iterates(splitting: _Splitting, point: PrimalDual) -> Iterator[tuple[PrimalDual, float]]:
    """Yield the point of each step without end, with its relative residual."""
    v = point.s - point.z / splitting.penalties
    # In this norm a plain step never makes the residual larger.
    weights = np.sqrt(splitting.penalties / splitting.rho)
    anderson = Anderson(len(v), _MEMORY)
    last_size = np.inf
    fallback = None
    while True:
        deadlines.check()
        point, residual = splitting.step(v, point.x)
        size = float(np.linalg.norm(weights * residual))
        yield point, size / (float(np.linalg.norm(weights * v)) + TINY)
        # If the extrapolation has doubled the residual, the plain step is taken in its place.
        if fallback is not None and not size <= 2 * last_size:
            v, anderson, fallback = fallback, Anderson(len(v), _MEMORY), None
        else:
            last_size = size
            fallback = v + residual
            v = anderson.next(weights * v, weights * residual) / weights


def _balanced_penalty(program: ConeProgram, point: PrimalDual) -> float:
    """Return the penalty at which the semidefinite multipliers and slacks weigh the same, or 0."""
    rows = slice(program.cones.matrix_rows[0].start, program.cones.matrix_rows[-1].stop)
    z_size, s_size = np.linalg.norm(point.z[rows]), np.linalg.norm(point.s[rows])
    return float(z_size / s_size) if z_size > 0 and s_size > 0 else 0.0


def _without_residue(x: Array, accuracy: float) -> Array:
    """Return x with exact zeros in place of the entries that are zero to about this accuracy."""
    return x * (np.abs(x) > 10 * accuracy * np.linalg.norm(x))
