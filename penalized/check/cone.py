"""Check a claim about a cone program: that a point is optimal, or that there is no optimum.

`cone.program` states the program, its KKT conditions, and the rays that prove it infeasible or
unbounded (Farkas's lemma). Every equation is measured against the sum of its own absolute terms.
That is the componentwise backward error of Oettli and Prager, which does not depend on how the rows
and columns are scaled.

An equation whose terms should all be zero has no scale of its own. So a floor is added to its sum
of terms: a fraction of the typical slack for a primal equation (`s_floor`), and of the typical
multiplier for a dual one (`z_floor`). The fraction depends on how exact the point can be.

| The point | Fraction | A pass shows |
|---|---|---|
| a vertex of an LP or QP, whose zeros are exact | 0 | that it is optimal |
| a polished point | `SCALE_FLOOR` | that it is optimal |
| a solver's own point, as on exponential, power or semidefinite cones | 1 | that its value is |
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from penalized_solvers import tolerances as tol

from ..arrays import TINY, Array
from ..cone.packing import eigendecomposition, packing_of
from ..cone.program import Certificate, ConeProgram, Cones, PrimalDual, Unpolished
from ..cone.scaling import typical_size
from .claims import OPTIMAL, Claim, Shown
from .report import Failure, Report

_NO_OPTIMUM_CLAIMS = {
    "infeasible": "infeasible, by a sum of constraints that no point satisfies",
    "unbounded": "unbounded, by a feasible point and a direction that improves it without end",
}
NOT_A_VERTEX = (
    "The point is not a vertex: it could not be polished within the budget, so it is the solver's "
    "own, and its zeros are not exact."
)
#: A cost counts as typical only up to this multiple of the least one.
_COST_SPREAD = 100.0


@dataclass(frozen=True)
class ProgramFailure(Failure):
    """A broken condition of a single program, which has no `lam`. `variable` names what broke."""

    def __str__(self) -> str:
        return f"{self.condition} (relative size {self.size:.2g})"


def declaration_report(
    program: ConeProgram,
    point: PrimalDual,
    lam: float,
    small_floor: bool = False,
    exact_zeros: bool = False,
) -> Report:
    """Return the verdict on a solution, with its multipliers, of a declaration's cone program.

    `small_floor` is as in `kkt_violation`. `exact_zeros` says that the point is a vertex, whose
    zeros are exact, so that no `scale_floor` is needed.
    """
    scale_floor = 0.0 if exact_zeros else tol.SCALE_FLOOR
    violation = kkt_violation(program, point, scale_floor, small_floor)
    violation = max(violation, _hidden_by_multipliers(program, point))
    # On other cones a small residual bounds the error in the value, but not that in the point.
    certifies_point = small_floor or program.cones.is_linear_or_soc or violation <= tol.POLISH_TOL
    claim = Claim(Shown.OPTIMAL if certifies_point else Shown.OPTIMAL_VALUE)
    report = Report(violation, tol.CERTIFICATE, claim)
    failure = Failure(lam, None, "the optimality conditions do not hold", violation)
    return report if report.ok else dataclasses.replace(report, failures=(failure,))


def _hidden_by_multipliers(program: ConeProgram, point: PrimalDual) -> float:
    """Return the stationarity residual relative to the objective's gradient, or 0.

    It is 0 unless the multipliers are huge and that residual is large. The multipliers of dependent
    constraints can be huge and cancel, and measured against their terms any feasible point would
    pass.
    """
    x, z, _ = point
    largest_multiplier = np.abs(z).max(initial=0.0)
    if not largest_multiplier > tol.CANCELLATION_CAP * program.typical.dual:
        return 0.0  # The scale below is at least this large.
    gradient = np.abs(program.P @ x) + np.abs(program.c)
    scale = tol.CANCELLATION_CAP * gradient.max(initial=program.typical.dual)
    if not largest_multiplier > scale:
        return 0.0
    size = _largest(stationarity_errors(program, point)) / scale
    return size if size > tol.NEGLIGIBLE_DATA else 0.0


def stationarity_errors(program: ConeProgram, point: PrimalDual) -> Array:
    """Return |P x + c + A'z|, plus a bound on the rounding error in A'z."""
    x, z, _ = point
    A_T, abs_A_T = program.transposes
    dual = program.P @ x + program.c + A_T @ z
    if program.dense_block is not None:
        program.dense_block.add_products(x, z, dual, np.zeros(len(z)))
    return np.abs(dual) + tol.EPS * (abs_A_T @ np.abs(z))


def auxiliary_report(
    program: ConeProgram, point: PrimalDual, tolerance: float = tol.CERTIFICATE
) -> Report:
    """Return the verdict on a solution, with its multipliers, of an auxiliary program."""
    return _report(kkt_violation(program, point), OPTIMAL, tolerance)


def program_report(program: ConeProgram, certificate: Certificate) -> Report:
    """Return the verdict on any status. The optimum of an LP or QP must have exact zeros."""
    if certificate.status != "optimal" or (point := certificate.point) is None:
        return no_optimum_report(program, certificate)
    if not program.cones.polyhedral:
        return auxiliary_report(program, point)
    if isinstance(certificate, Unpolished):
        return _unpolished_report(program, point)
    violation = kkt_violation(program, point, scale_floor=0.0)
    if violation <= tol.CERTIFICATE and dwarfs_data(program, point):
        # Huge terms can hide a residual, but not a duality gap.
        x, z, _ = point
        terms = np.hstack([x @ (program.P @ x), program.c * x, program.b * z])
        gap = float(abs(terms.sum()) / (np.abs(terms).sum() + TINY))
        violation = violation if gap <= tol.NEGLIGIBLE_DATA else gap
    return _report(max(violation, _hidden_by_multipliers(program, point)), OPTIMAL)


def _unpolished_report(program: ConeProgram, point: PrimalDual) -> Report:
    """Return the verdict on an interior point of an LP or QP, by its residuals and duality gap."""
    _, z, s = point
    zero = program.cones.zero
    violation = np.inf
    if np.isfinite(np.concatenate(point)).all() and not s[:zero].any():
        s_floor, z_floor = program.typical
        terms = np.abs(program.c) + z_floor, np.abs(program.b) + s_floor
        equations = kkt_residual(program, point, (program.c, program.b), terms)
        has_wrong_sign = (np.append(z[zero:], s) < 0).any()
        others = [_gap(program, point), _hidden_by_multipliers(program, point)]
        violation = _largest([equations, 1.0 * has_wrong_sign, *others])
    return _report(violation, Claim(Shown.OPTIMAL_VALUE)).noting(NOT_A_VERTEX)


def _gap(program: ConeProgram, point: PrimalDual, central_gap: float = 0.0) -> float:
    """Return the duality gap, relative to the objective's terms.

    The gap is the sum of z's and of the residuals weighted by x and z. None of their terms may
    cancel. `central_gap` is what z's should be, which is 0 unless the objective has a log det.
    """
    x, z, s = point
    P_x = program.P @ x
    dual = P_x + program.c + program.transposes.A_T @ z
    primal = program.A @ x + s - program.b
    gap = abs(z @ s - central_gap) + np.abs(x * dual).sum() + np.abs(z * primal).sum()
    terms = x @ P_x + abs(program.c @ x) + central_gap
    return float(gap / (terms + objective_unit(program)))


def objective_unit(program: ConeProgram) -> float:
    """Return the size of one typical term of the objective, which an optimum of 0 is judged by.

    Huge costs, as of penalties that are not incurred, must not hide the terms of the small ones.
    So every nonzero cost counts, however small it is beside the largest.
    """
    primal, dual = program.typical
    costs = np.abs(program.c)
    least = costs[costs > 0].min(initial=np.inf)
    return primal * min(dual, typical_size(program.c) or dual, _COST_SPREAD * float(least))


def in_units_of(program: ConeProgram, x: Array, log_dets: Array) -> ConeProgram:
    """Return the program with typical sizes that suit its solution x, and not only its data.

    A huge limit that does not bind must excuse nothing. A term  -w log det S  has no limit at all,
    and its own units: those of S, and of its multiplier  w inv(S).
    """
    primal, dual = program.typical
    largest = float(np.abs(x).max(initial=0.0))
    if log_dets.any() and 0 < largest < np.inf:
        return program.in_units(largest, min(dual, np.abs(log_dets).max() / largest))
    is_zero = largest <= tol.NEGLIGIBLE * primal
    return program.in_units(largest, dual) if largest < primal and not is_zero else program


def conic_report(program: ConeProgram, point: PrimalDual, log_dets: Array) -> Report:
    """Return the verdict on an optimum of a user's program that is not an LP or a QP.

    The objective may have a term  -w log det S  for the slack S of each semidefinite cone, with w
    in `log_dets`. Where w > 0, S must be positive definite, and its multiplier is  w inv(S),  the
    negative of that term's gradient. It is computed here, from x.
    """
    x, z, s = (part.copy() for part in point)
    if not all(np.isfinite(part).all() for part in point) or (log_dets < 0).any():
        return _report(np.inf, OPTIMAL)
    program = in_units_of(program, x, log_dets)
    cones = program.cones
    slacks = program.b - program.A @ x
    is_smooth = np.zeros(len(z), dtype=bool)
    central_gap = 0.0
    for k in np.flatnonzero(log_dets):
        rows = cones.matrix_rows[k]
        packing = packing_of(cones.psd[k])
        values, vectors = eigendecomposition(packing.unpack(slacks[rows]))
        if not values[0] > 0:
            return _report(np.inf, OPTIMAL, condition="a log_det's matrix is not positive definite")
        s[rows], z[rows] = slacks[rows], log_dets[k] * packing.pack(vectors / values @ vectors.T)
        is_smooth[rows] = True
        central_gap += log_dets[k] * cones.psd[k]
    point = PrimalDual(x, z, s)

    def violation_at(floor: float) -> float:
        """Return the KKT violation, with this fraction of the typical sizes as the floors."""
        s_floor, z_floor = (floor * size + TINY for size in program.typical)
        terms = np.abs(program.c) + z_floor, np.abs(program.b) + s_floor
        equations = kkt_residual(program, point, (program.c, program.b), terms)
        return _largest([equations, _cone_violation(cones, z * ~is_smooth, s, z_floor, s_floor)])

    # As in `kkt_violation`, the larger floor bounds the error in the value but not in the point.
    violation = violation_at(tol.SCALE_FLOOR)
    shown = Shown.OPTIMAL
    if violation > tol.CERTIFICATE and not cones.is_linear_or_soc:
        violation = violation_at(1.0)
        shown = Shown.OPTIMAL_VALUE
    # Far out on an objective such as log x, the gradient is tiny but the gap is not.
    gap = _gap(program, point, central_gap)
    hidden = [0.0 if gap <= tol.NEGLIGIBLE_DATA else gap, _hidden_by_multipliers(program, point)]
    return _report(_largest([violation, *hidden]), Claim(shown))


def no_optimum_report(program: ConeProgram, certificate: Certificate) -> Report:
    """Return the verdict on a claim that the program is infeasible, or is unbounded."""
    status, point, ray = certificate
    violation = np.inf
    if status == "infeasible" and ray is not None:
        violation = farkas_violation(program, ray)
    elif status == "unbounded" and ray is not None and point is not None:
        violation = _largest([_descent_violation(program, ray), infeasibility(program, point.x)])
    claim = _NO_OPTIMUM_CLAIMS.get(status, status)
    return _report(violation, claim, condition=f"it does not prove the problem {status}")


def _report(
    violation: float,
    claim: str,
    tolerance: float = tol.CERTIFICATE,
    condition: str = "it violates the optimality conditions",
) -> Report:
    """Return the verdict on one violation. If it is too large, `condition` says what failed."""
    failure = ProgramFailure(math.nan, None, condition, violation)
    return Report(violation, tolerance, claim, () if violation <= tolerance else (failure,))


def kkt_violation(
    program: ConeProgram,
    point: PrimalDual,
    scale_floor: float = tol.SCALE_FLOOR,
    small_floor: bool = False,
) -> float:
    """Return the largest relative violation of the KKT conditions. It is inf if one is NaN.

    An equation whose terms should all be zero has no scale of its own. So `scale_floor` times the
    data's typical magnitude is added to each sum of terms; it may be 0 if zeros are exact.
    Solutions on exponential, power or semidefinite cones are less accurate, so there the floor is
    raised to 1, unless `small_floor` is set.
    """
    if not np.isfinite(np.concatenate(point)).all():
        return np.inf
    scale_floor = scale_floor if small_floor or program.cones.is_linear_or_soc else 1.0
    primal_scale, dual_scale = program.typical if scale_floor else (0.0, 0.0)
    s_floor = scale_floor * primal_scale + TINY
    z_floor = scale_floor * dual_scale + TINY
    c = program.c
    b = program.b
    _, z, s = point
    equations = kkt_residual(program, point, (c, b), (np.abs(c) + z_floor, np.abs(b) + s_floor))
    return _largest([equations, _cone_violation(program.cones, z, s, z_floor, s_floor)])


def kkt_residual(
    program: ConeProgram,
    point: PrimalDual,
    vectors: tuple[Array | float, Array | float],
    vector_terms: tuple[Array | float, Array | float],
) -> Array:
    """Return the largest relative residual of  P x + c + A'z = 0  and  A x + s = b.

    `vectors` replace the program's c and b, and `vector_terms` replace |c| and |b| in the
    denominators. Given matrices with a column for each point, it returns a value for each.
    """
    x, z, s = point
    c, b = vectors
    c_terms, b_terms = vector_terms
    abs_P, abs_A = program.magnitudes
    A_T, abs_A_T = program.transposes
    abs_x, abs_z = np.abs(x), np.abs(z)
    dual, dual_terms = A_T @ z + c, abs_A_T @ abs_z + c_terms
    primal = program.A @ x + s - b
    primal_terms = abs_A @ abs_x + np.abs(s) + b_terms
    if program.P.nnz:
        dual += program.P @ x
        dual_terms += abs_P @ abs_x
    if program.dense_block is not None:
        program.dense_block.add_products(x, z, dual, primal)
        program.dense_block.add_sizes(abs_x, abs_z, dual_terms, primal_terms)
    return _worst_ratio(np.concatenate([dual, primal]), np.concatenate([dual_terms, primal_terms]))


def _worst_ratio(residuals: Array, terms: Array) -> Array:
    """Return the largest |residual| / terms in each column, or inf where the terms overflow."""
    is_finite = terms.max(axis=0, initial=0.0) < np.inf
    with np.errstate(invalid="ignore"):
        return np.where(is_finite, (np.abs(residuals) / terms).max(axis=0, initial=0.0), np.inf)


def dwarfs_data(program: ConeProgram, point: PrimalDual) -> bool:
    """Return whether c or b is negligible beside the other terms of its equations.

    Far enough along a ray, any point meets the KKT conditions to within the size of their terms.
    """
    x, z, _ = map(np.abs, point)
    abs_P, abs_A = program.magnitudes
    pairs = [(program.c, abs_P @ x + abs_A.T @ z), (program.b, abs_A @ x)]
    return any(
        0 < _largest(np.abs(data)) < tol.NEGLIGIBLE_DATA * _largest(terms) for data, terms in pairs
    )


def ray_violation(program: ConeProgram, status: str, ray: Array) -> float:
    """Return how far a ray is from its homogeneous conditions, which involve neither b nor c.

    For "infeasible" they are  A'z = 0  and  z in K*.  Otherwise they are  P d = 0  and  -A d in K.
    """
    cones = program.cones
    m, n = program.A.shape
    if not np.isfinite(ray).all():
        return np.inf
    if status != "infeasible":
        homogeneous = program.with_vectors(program.c, np.zeros(m), program.dense_block)
        return max(_curvature(program, ray), infeasibility(homogeneous, ray))
    if (ray[cones.zero : cones.zero + cones.nonneg] < 0).any():
        return np.inf
    point = PrimalDual(np.zeros(n), ray, np.zeros(m))
    outside = _outside(cones, ray, dual=True) / (_norms(cones, ray) + TINY)
    return _largest(np.append(outside, kkt_residual(program, point, (0.0, 0.0), (TINY, TINY))))


def farkas_violation(program: ConeProgram, z: Array) -> float:
    """Return the violation of a proof of infeasibility. It is inf unless clearly b'z < 0."""
    violation = ray_violation(program, "infeasible", z)
    return violation if _is_clearly_negative(program.b * z, violation) else np.inf


def _descent_violation(program: ConeProgram, d: Array) -> float:
    """Return the violation of a ray of descent. It is inf unless P d = 0 and clearly c'd < 0."""
    violation = ray_violation(program, "unbounded", d)
    is_flat = _curvature(program, d) <= tol.RANK_TOL
    return violation if is_flat and _is_clearly_negative(program.c * d, violation) else np.inf


def _curvature(program: ConeProgram, d: Array) -> float:
    """Return the largest entry of P d, relative to its terms."""
    return _largest(np.abs(program.P @ d) / (program.magnitudes.P @ np.abs(d) + TINY))


def infeasibility(program: ConeProgram, x: Array) -> float:
    """Return the largest relative distance of b - A x from its cones."""
    if not np.isfinite(x).all():
        return np.inf
    products = program.A @ x
    terms = program.magnitudes.A @ np.abs(x) + np.abs(program.b)
    if (block := program.dense_block) is not None:
        no_z, unused = np.zeros(len(terms)), np.zeros(len(x))
        block.add_products(x, no_z, unused, products)
        block.add_sizes(np.abs(x), no_z, unused, terms)
    outside = _outside(program.cones, program.b - products, dual=False)
    return _largest(outside / (np.bincount(program.cones.cone_of_row, terms) + TINY))


def _is_clearly_negative(terms: Array, violation: float) -> bool:
    """Return whether the sum is further below 0 than rounding or the violation could explain."""
    return bool(-terms.sum() > max(tol.TIE_TOL, tol.RAY_MARGIN * violation) * np.abs(terms).sum())


def _largest(values: Array | list[Array | float]) -> float:
    """Return the largest value, but at least 0, and inf if any is NaN."""
    largest = float(np.asarray(values).max(initial=0.0))
    return np.inf if math.isnan(largest) else largest


def _norms(cones: Cones, v: Array) -> Array:
    """Return the norm of the part of v in each cone."""
    return np.sqrt(np.bincount(cones.cone_of_row, v * v))


def _cone_violation(cones: Cones, z: Array, s: Array, z_floor: float, s_floor: float) -> float:
    """Return how far s is from its cones, z from their duals, and the two from orthogonal."""
    if len(s) == 0:
        return 0.0
    if cones.polyhedral:
        # Each row is a cone of its own, so the norms below are absolute values.
        z, s = z / (np.abs(z) + z_floor), s / (np.abs(s) + s_floor)
        outside = np.concatenate([-z[cones.zero :], s[: cones.zero], -s, np.abs(z * s)])
        return float(outside.max())
    cone_of_row = cones.cone_of_row
    z_norms = _norms(cones, z) + z_floor
    s_norms = _norms(cones, s) + s_floor
    cosines = np.bincount(cone_of_row, (z / z_norms[cone_of_row]) * (s / s_norms[cone_of_row]))
    z_out, s_out = _outside(cones, z, dual=True), _outside(cones, s, dual=False)
    return float(np.maximum(np.maximum(z_out / z_norms, s_out / s_norms), np.abs(cosines)).max())


def _outside(cones: Cones, v: Array, dual: bool) -> Array:
    """Estimate how far v is outside each cone, or its dual cone. The result is <= 0 inside."""
    n_linear = cones.zero + cones.nonneg
    parts = [np.zeros(cones.zero) if dual else np.abs(v[: cones.zero]), -v[cones.zero : n_linear]]
    start = n_linear + sum(cones.soc)
    if cones.soc:
        heads = cones.heads
        squares = v[n_linear:start] ** 2
        squares[heads] = 0.0
        parts.append(np.sqrt(np.add.reduceat(squares, heads)) - v[n_linear + heads])
    for k in cones.psd:
        end = start + k * (k + 1) // 2
        matrix = packing_of(k).unpack(v[start:end])
        eigenvalues, _ = eigendecomposition(matrix, with_vectors=False)
        parts.append(-eigenvalues[:1])
        start = end
    triples = v[start:].reshape(-1, 3).T
    if cones.exp:
        parts.append(outside_exponential(triples[:, : cones.exp], dual))
    if cones.power:
        parts.append(outside_power(triples[:, cones.exp :], np.array(cones.power), dual))
    return np.concatenate(parts)


def outside_exponential(triples: Array, dual: bool) -> Array:
    """Estimate the distance from the cone y exp(x / y) <= z. Its dual is a linear image of it."""
    x, y, z = triples
    if dual:
        x, y, z = -y, -x, np.e * z
    safe_y, safe_z = np.maximum(y, TINY), np.maximum(z, TINY)
    by_lowering_x = x - safe_y * (np.log(safe_z) - np.log(safe_y))
    distance_to_face_y0 = np.maximum(np.abs(y), x)
    return np.maximum(-np.minimum(y, z), np.minimum(by_lowering_x, distance_to_face_y0))


def outside_power(triples: Array, alpha: Array, dual: bool) -> Array:
    """Estimate the distance from the cone x^alpha y^(1 - alpha) >= |z|, or from its dual."""
    x, y, z = triples
    u, v = (x / alpha, y / (1 - alpha)) if dual else (x, y)
    mean = np.maximum(u, 0.0) ** alpha * np.maximum(v, 0.0) ** (1 - alpha)
    return np.maximum(-np.minimum(x, y), np.abs(z) - mean)
