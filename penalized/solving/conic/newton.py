"""Polish an approximate solution of a cone program to rounding accuracy, with sparse LU.

Each round tries the Newton method of `semismooth`. If that does not converge, one step of the
proximal method of multipliers moves the start nearer (Rockafellar, "Augmented Lagrangians and
applications of the proximal point algorithm in convex programming", 1976). That step minimises

    x'Px / 2 + c'x + |proj(z + sigma (A x - b))|^2 / (2 sigma) + rho |x - start|^2 / 2

by Newton's method with a line search, where proj is the projection onto the dual cone. Then it sets
z to that projection. sigma grows tenfold in each round. Regularisation only damps the steps: the
equations that are solved are those of the program as it was given.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import SuperLU, splu

from penalized_solvers import deadlines
from penalized_solvers import tolerances as tol

from ...arrays import TINY, Array
from ...check.cone import kkt_violation
from ...cone import ConeProgram, Cones, PrimalDual
from ...cone.scaling import power_of_two
from ...errors import SolveError
from .projection import Projection
from .semismooth import NewtonResult, semismooth_newton
from .stoppable import RepeatedCall

#: The penalty sigma of each round, in the program's units. A larger one would cost too many digits.
_PENALTIES = np.minimum(10.0 ** np.arange(1, 15), 1e10)
#: rho falls as sigma grows. In the program's units it is this over sigma.
_PROXIMAL_WEIGHT = 0.01
#: A round takes at most this many semismooth Newton steps.
_NEWTON_STEPS = 11
#: This many of them may fail to halve the error.
_PATIENCE = 2
#: One augmented Lagrangian is minimised in at most this many steps.
_LAGRANGIAN_STEPS = 50
#: A brief search has this many rounds.
_BRIEF_ROUNDS = 5
#: It takes at most this many steps on each augmented Lagrangian.
_BRIEF_STEPS = 12
#: The budget of one call is spent once it has reached both of the next two limits. So a small
#: program gets every round, and a large one gives way to the next engine. This is about the number
#: of factorisations that three interior-point solves need.
_MOST_FACTORISATIONS = 80
#: Computing factors with this many entries in all takes a few seconds.
_MOST_FACTOR_ENTRIES = 2e7
#: If the first Newton run cuts the violation to this fraction, its point replaces the start.
_BETTER_START = 1e-3
#: A cone's slack and multiplier count as orthogonal if the cosine of their angle is below this.
_ORTHOGONAL = 0.05
#: Rescaling the cones is tried only if some cone would be scaled by more than this factor.
_UNBALANCED = 8.0
#: A step is long if it is more than this multiple of the typical slack.
_LONG_STEP = 1e5
#: A long step gets this many passes of iterative refinement.
_REFINEMENTS = 2
#: The largest order of a semidefinite cone that is polished. Its Jacobian is dense, and the number
#: of its entries grows as the fourth power of the order.
_LARGEST_MATRIX = 40
#: A full step is taken if the slope at its end is at most this fraction of that at its start.
_FLAT_ENOUGH = 1e-3


class _Factoriser:
    """Computes sparse LU factors, for as long as its budget lasts."""

    def __init__(self) -> None:
        self._count = 0
        self._entries = 0
        self._run = RepeatedCall()

    @property
    def is_spent(self) -> bool:
        return self._count >= _MOST_FACTORISATIONS and self._entries >= _MOST_FACTOR_ENTRIES

    def __call__(self, matrix: sparse.csc_array) -> SuperLU | None:
        """Return the factors, or None if the matrix is singular or the budget is spent."""
        deadlines.check()
        if self.is_spent:
            return None
        self._count += 1
        try:
            factors = self._run(lambda: splu(matrix), matrix.nnz)
        except RuntimeError:
            return None
        self._entries += factors.nnz
        return factors


class _LinearSystem:
    """Solves  [[P + rho I, A'J], [A, weight J - I / sigma]] (dx, dv) = rhs,  with J taken at v.

    Here v is z - sigma s. With weight = 1 / sigma this is the semismooth Newton step, and with
    weight = 0 it is the Newton step on the augmented Lagrangian.
    """

    def __init__(self, program: ConeProgram, factorise: _Factoriser) -> None:
        self.program = program
        self.factorise = factorise
        self.project = Projection(program.cones)
        self._P, self._A = program.P.tocoo(), program.A.tocoo()

    def solve(
        self,
        v: Array,
        rho: float,
        sigma: float,
        weight: float,
        rhs: Array,
        long_step: float = np.inf,
    ) -> Array | None:
        """Return the solution, or None if there is none.

        A solution with an entry of dx larger than `long_step` gets iterative refinement.
        """
        m, n = self._A.shape
        matrix = self._matrix(v, rho, sigma, weight)
        if (factors := self.factorise(matrix)) is None:
            return None
        size = matrix.shape[0]
        rhs = np.concatenate([rhs, np.zeros((size - n - m, *rhs.shape[1:]))])
        step = factors.solve(rhs)
        # The damping rho shortens each entry of the step in proportion. For a very long entry, that
        # error would swamp the short entries, so it is removed by iterative refinement.
        for _ in range(_REFINEMENTS if np.abs(step[:n]).max(initial=0.0) > long_step else 0):
            step = factors.solve(rhs + np.pad(rho * step[:n], (0, size - n)))
        step = step[: n + m]
        return step if np.isfinite(step).all() else None

    def _matrix(self, v: Array, rho: float, sigma: float, weight: float) -> sparse.csc_array:
        """Assemble the system's matrix from (row, column, value) triplets."""
        P, A, project = self._P, self._A, self.project
        m, n = A.shape
        all_indices = np.arange(n + m)
        slack_indices = np.arange(m)
        diagonal, terms = project.jacobian(v)
        # These are the entries of [A'; weight I], which J multiplies from the right.
        rows = np.append(A.col, n + slack_indices)
        columns = np.append(A.row, slack_indices)
        values = np.append(A.data, np.full(m, weight))
        entries = [
            (P.row, P.col, P.data),
            (n + A.row, A.col, A.data),
            (all_indices, all_indices, np.append(np.full(n, rho), np.full(m, -1 / sigma))),
            (rows, n + columns, values * diagonal[columns]),
        ]
        if (curved_blocks := project.curved_jacobian(v)) is not None:
            part = (sparse.coo_array((values, (rows, columns)), (n + m, m)) @ curved_blocks).tocoo()
            entries.append((part.row, n + part.col, part.data))
        # Each rank-one term of J gets an unknown of its own, which keeps large cones sparse.
        size = n + m
        in_soc = (columns >= project.linear) & (columns < project.soc.stop)
        soc_rows = columns[in_soc] - project.linear
        for u, weights in terms:
            extra_unknowns = size + np.arange(len(weights))
            entries += [
                (
                    rows[in_soc],
                    extra_unknowns[project.cone[soc_rows]],
                    values[in_soc] * u[soc_rows],
                ),
                (
                    extra_unknowns[project.cone],
                    n + slack_indices[project.soc],
                    weights[project.cone] * u,
                ),
                (extra_unknowns, extra_unknowns, -np.ones(len(extra_unknowns))),
            ]
            size += len(extra_unknowns)
        i, j, data = (np.concatenate(part) for part in zip(*entries, strict=True))
        is_nonzero = data != 0
        return sparse.csc_array(
            (data[is_nonzero], (i[is_nonzero], j[is_nonzero])), shape=(size, size)
        )


class _LUEquations:
    """A program's `KKTEquations`, solved by sparse LU. Their error is the checker's measure."""

    goal, enough = tol.POLISH_TOL, tol.RANK_TOL

    def __init__(self, system: _LinearSystem, sigma: float, scale_floor: float) -> None:
        self._system, self._sigma, self._scale_floor = system, sigma, scale_floor
        self._n = len(system.program.c)

    def evaluate(self, unknowns: Array) -> tuple[PrimalDual, float]:
        z, scaled_slack = self._system.project.decompose(unknowns[self._n :])
        point = PrimalDual(unknowns[: self._n], z, scaled_slack / self._sigma)
        return point, kkt_violation(self._system.program, point, self._scale_floor)

    def advance(self, unknowns: Array, point: PrimalDual) -> Array | None:
        program = self._system.program
        sigma = self._sigma
        x, z, s = point
        dual_residual = program.P @ x + program.c + program.transposes.A_T @ z
        rhs = -np.append(dual_residual, program.A @ x + s - program.b)
        damping = max(tol.CERTIFICATE * self._scale_floor, tol.SUM_NOISE)
        v = unknowns[self._n :]
        long_step = _LONG_STEP * program.typical.primal
        step = self._system.solve(v, damping * sigma, sigma, (1 - damping) / sigma, rhs, long_step)
        return None if step is None else unknowns + step


def can_polish(cones: Cones) -> bool:
    """Return whether the Newton systems on these cones are of a practical size."""
    return max(cones.psd, default=0) <= _LARGEST_MATRIX


def polish(
    program: ConeProgram,
    start: PrimalDual,
    scale_floor: float = tol.SCALE_FLOOR,
    brief: bool = False,
) -> PrimalDual:
    """Return the best point found from `start`, which may be the solution of a similar program.

    The best point is that with the least `kkt_violation`, to which `scale_floor` is passed on. A
    `brief` search has fewer rounds, and ends at the first point that can be certified.
    """
    system = _LinearSystem(program, _Factoriser())
    dual_to_primal = program.typical.dual / program.typical.primal
    best = NewtonResult(start, np.inf)
    point = start
    for penalty in _PENALTIES[: _BRIEF_ROUNDS if brief else None]:
        newton_result = _newton(system, point, dual_to_primal, scale_floor)
        results = [best, newton_result]
        if newton_result.error > tol.RANK_TOL:
            results += _newton_on_balanced_rows(system, point, dual_to_primal, scale_floor)
        best = min(results, key=lambda result: result.error)
        if best.error <= (tol.CERTIFICATE if brief else tol.RANK_TOL) or system.factorise.is_spent:
            break
        if point is start:
            start_error = kkt_violation(program, start, scale_floor)
            point = best.point if best.error < _BETTER_START * start_error else start
        sigma = dual_to_primal * penalty
        rho = _PROXIMAL_WEIGHT * dual_to_primal / penalty
        point = _proximal_step(
            system, point, sigma, rho, _BRIEF_STEPS if brief else _LAGRANGIAN_STEPS
        )
    return best.point


def _newton(
    system: _LinearSystem, start: PrimalDual, sigma: float, scale_floor: float
) -> NewtonResult[PrimalDual]:
    """Run the semismooth Newton method from `start`, in the unknowns x and v = z - sigma s."""
    unknowns = np.append(start.x, start.z - sigma * start.s)
    equations = _LUEquations(system, sigma, scale_floor)
    return semismooth_newton(equations, unknowns, _PATIENCE, _NEWTON_STEPS)


def _newton_on_balanced_rows(
    system: _LinearSystem, start: PrimalDual, sigma: float, scale_floor: float
) -> list[NewtonResult[PrimalDual]]:
    """Run Newton's method with each cone scaled so that its slack and multiplier have equal norms.

    If both are on the cone's boundary and one is far smaller, forming z - sigma s rounds away the
    digits of the smaller. The list holds the result, or is empty if no cone needs such scaling.
    """
    program = system.program
    x, z, s = start
    cone_of_row = system.program.cones.cone_of_row
    z_norms, s_norms = (np.sqrt(np.bincount(cone_of_row, part * part)) for part in (z, s))
    on_boundary = np.abs(np.bincount(cone_of_row, z * s)) < _ORTHOGONAL * z_norms * s_norms
    ratios = np.where(on_boundary, z_norms, 1) / np.where(on_boundary, sigma * s_norms, 1)
    scales = power_of_two(np.sqrt(ratios))[cone_of_row]
    if not (np.abs(np.log(scales)) > np.log(_UNBALANCED)).any():
        return []
    A = (sparse.diags_array(scales) @ program.A).tocsc()
    scaled = _LinearSystem(
        dataclasses.replace(program, A=A, b=scales * program.b), system.factorise
    )
    x, z, s = _newton(scaled, PrimalDual(x, z / scales, s * scales), sigma, scale_floor).point
    point = PrimalDual(x, z * scales, s / scales)
    return [NewtonResult(point, kkt_violation(program, point, scale_floor))]


def _proximal_step(
    system: _LinearSystem, start: PrimalDual, sigma: float, rho: float, most_steps: int
) -> PrimalDual:
    """Minimise the augmented Lagrangian plus rho |x - start|^2 / 2, and update the multipliers."""
    program = system.program
    project = system.project
    x = start.x
    P = program.P
    A = program.A
    first_slope = None
    # These two are updated and not recomputed, so that a large sigma costs no digits.
    v = start.z + sigma * (A @ x - program.b)
    smooth_gradient = P @ x + program.c
    for _ in range(most_steps):
        gradient = smooth_gradient + program.transposes.A_T @ project(v)
        solution = system.solve(v, rho, sigma, 0.0, np.pad(-gradient, (0, len(v))))
        if solution is None:
            break
        dx = solution[: len(x)]
        A_dx = A @ dx
        H_dx = P @ dx + rho * dx
        slope = dx @ gradient
        length = _line_search(project, v, sigma, A_dx, dx @ H_dx, slope)
        x = x + length * dx
        v = v + length * sigma * A_dx
        smooth_gradient = smooth_gradient + length * H_dx
        first_slope = slope if first_slope is None else first_slope
        if length == 0 or slope >= tol.SUM_NOISE * first_slope:
            break
    z, scaled_slack = project.decompose(v)
    return PrimalDual(x, z, scaled_slack / sigma)


def _line_search(
    project: Callable[[Array], Array],
    v: Array,
    sigma: float,
    A_dx: Array,
    curvature: float,
    slope: float,
) -> float:
    """Return the step length, at most 1, that minimises the augmented Lagrangian along dx.

    It finds a root of the derivative, because rounding flattens the function's own values.
    """
    z = project(v)
    dv = sigma * A_dx

    def derivative(length: float) -> float:
        return float(slope + length * curvature + A_dx @ (project(v + length * dv) - z))

    if not slope < 0:
        return 0.0
    if derivative(1.0) <= -_FLAT_ENOUGH * slope:
        return 1.0
    return optimize.brentq(derivative, 0.0, 1.0, xtol=TINY, rtol=1e-6, disp=False)


def face_of(program: ConeProgram, point: PrimalDual) -> Array:
    """Return a v = z - sigma s at which the projection's Jacobian is that of the solution's face.

    An active constraint counts as such even where its multiplier is zero.
    """
    primal_scale, dual_scale = program.typical
    cone_of_row = program.cones.cone_of_row
    abs_A = program.magnitudes.A
    terms = abs_A @ np.abs(point.x) + np.abs(program.b) + tol.SCALE_FLOOR * primal_scale
    slacks = np.bincount(cone_of_row, np.abs(point.s))
    active = slacks <= tol.NEGLIGIBLE * np.bincount(cone_of_row, terms)
    # An active linear or second-order cone gets a v inside its dual cone, where J is the identity.
    v = point.z - dual_scale / primal_scale * point.s
    end = program.cones.zero + program.cones.nonneg + sum(program.cones.soc)
    is_head = np.diff(cone_of_row, prepend=-1) > 0
    v[:end] = np.where(active[cone_of_row], dual_scale * is_head, v)[:end]
    return v


def sensitivity(program: ConeProgram, point: PrimalDual, dc: Array) -> tuple[Array, Array]:
    """Return the derivatives of x and of the equations' multipliers, along each column of dc.

    It differentiates the KKT conditions on the solution's face.
    """
    system = _LinearSystem(program, _Factoriser())
    sigma = program.typical.dual / program.typical.primal
    v = face_of(program, point)
    rhs = np.pad(-dc, ((0, len(v)), (0, 0)))
    step = system.solve(v, tol.RANK_TOL * sigma, sigma, (1 - tol.RANK_TOL) / sigma, rhs)
    if step is None:
        raise SolveError("the active face of the solution cannot be found in double precision")
    return step[: len(dc)], step[len(dc) : len(dc) + program.cones.zero]
