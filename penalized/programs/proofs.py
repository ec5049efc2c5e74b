"""Settle a scaled LP or QP: an optimum, a ray of multipliers, or a direction of descent.

Solvers and pivoting only propose. Whatever is returned has been checked here.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from penalized_solvers import tolerances as tol
from penalized_solvers.common import Stalled
from penalized_solvers.simplex.parametric import Boundary

from ..arrays import TINY, Array, Mask
from ..check.cone import kkt_violation
from ..cone import Cones, Conic, Optimum
from ..errors import SolveError
from ..solving.conic import Backend, polish, solver_order
from ..solving.points.pivoting import can_pivot, crossover


@dataclass(frozen=True)
class Outcome:
    """`point` is optimal, or feasible if the problem is unbounded, or None if it is infeasible.

    `ray` holds Farkas's multipliers of the rows, or a direction along which the objective falls.
    """

    status: str
    point: Optimum | None
    ray: Array | None
    violation: float
    solver: str


class _NoOptimum(Exception):
    """A solver, or pivoting, believes that there is none."""


def settle(conic: Conic, solver: str | None) -> Outcome:
    """Raises SolveError if no status can be certified."""
    reasons: dict[str, str] = {}
    found, doubted = None, False
    try:
        found = _optimum(conic, solver, reasons, doubting=False)
    except _NoOptimum:
        doubted = True
    except SolveError:
        pass
    if found is not None and not _hides_its_data(conic, found.point):
        return found
    feasibility = feasible_or_not(conic, solver)
    if feasibility.status == "infeasible":
        return feasibility
    outcome = _unbounded(conic, feasibility, solver) or found
    if outcome is None and not doubted:
        raise _undecided(reasons, solver)
    return outcome or _optimum(conic, solver, reasons)


def _hides_its_data(conic: Conic, point: Optimum | None) -> bool:
    """Far enough along a ray, any point meets the conditions to within the size of their terms."""
    assert point is not None
    (x, z, _), (abs_P, abs_A) = map(np.abs, point), conic.magnitudes
    pairs = (conic.c, abs_P @ x + abs_A.T @ z), (conic.b, abs_A @ x)
    return any(0 < _largest(data) < tol.SWAMPED * _largest(terms) for data, terms in pairs)


def _optimum(
    conic: Conic, solver: str | None, reasons: dict[str, str], doubting: bool = True
) -> Outcome:
    """Unless `doubting`, a claim that there is no optimum raises _NoOptimum."""
    for name, near in _proposals(conic, solver):
        if isinstance(near, str):
            reasons.setdefault(name, near)
        for point in () if isinstance(near, str) else _polished(conic, near, name, reasons):
            violation = _optimality_violation(conic, point)
            if violation <= tol.CERTIFICATE:
                return Outcome("optimal", point, None, violation, name)
            reasons[name] = f"its answer misses the optimality conditions by {violation:.2g}"
        if not doubting and reasons.get(name, "").startswith(("infeasible", "unbounded")):
            raise _NoOptimum
    raise _undecided(reasons, solver)


def _optimality_violation(conic: Conic, point: Optimum) -> float:
    """Where residuals have huge terms to hide behind, the duality gap has none."""
    violation = kkt_violation(conic, point, share=0.0)
    if violation > tol.CERTIFICATE or not _hides_its_data(conic, point):
        return violation
    terms = np.hstack([point.x @ (conic.P @ point.x), conic.c * point.x, conic.b * point.z])
    gap = float(abs(terms.sum()) / (np.abs(terms).sum() + TINY))
    return violation if gap <= tol.SWAMPED else gap


def _undecided(reasons: dict[str, str], solver: str | None) -> SolveError:
    listed = "; ".join(f"{name}: {reason}" for name, reason in reasons.items())
    advice = "Leave solver=None to try them all" if solver else "Try units that suit the data"
    return SolveError(f"no answer to the problem can be certified. {listed}. {advice}.")


def _proposals(conic: Conic, solver: str | None) -> Iterator[tuple[str, Optimum | str | None]]:
    """Each solver's answer or status; and last no answer, for pivoting to start from nothing."""
    names, backend = solver_order(solver, conic.cones), Backend()
    if not conic.P.nnz:
        names.sort(key=lambda name: name != "HIGHS")  # its simplex method ends at a vertex
    for name in names:
        for accuracy in tol.SOLVER_ACCURACIES:
            answer = backend.solve(conic, name, accuracy)
            yield name, answer
            if isinstance(answer, str):
                break
    if can_pivot(conic.cones, conic.A.shape):
        yield "pivoting", None


def _polished(
    conic: Conic, near: Optimum | None, name: str, reasons: dict[str, str]
) -> Iterator[Optimum]:
    pivots = can_pivot(conic.cones, conic.A.shape)
    for precise in (False, True):
        try:
            if pivots:
                yield crossover(conic, near, precise)
        except Stalled as error:
            reasons[name] = f"its answer cannot be polished, as {error}"
        except Boundary as boundary:
            reasons[name] = boundary.status
            return
        if near is not None and not precise:
            yield _complementary(conic, near)
            yield _complementary(conic, polish(conic, near))


def _complementary(conic: Conic, point: Optimum) -> Optimum:
    """With exact zeros. That is all that a simplex method's answer lacks."""
    x, z = _without_dust(point.x), _without_dust(point.z)
    z[conic.cones.zero :] = z[conic.cones.zero :].clip(0)
    s = np.where(z == 0, (conic.b - conic.A @ x).clip(0), 0.0)
    s[: conic.cones.zero] = 0.0
    return Optimum(x, z, s)


def _without_dust(values: Array) -> Array:
    """Zeros in place of what rounding has left of them."""
    return values * (np.abs(values) > tol.TIE * _largest(values))


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))


def feasible_or_not(conic: Conic, solver: str | None, rows: Mask | None = None) -> Outcome:
    """Whether these rows can hold together: "feasible" with a point, or "infeasible" with a ray.

    The largest violation is minimised. Where that is positive its multipliers are the ray, and if
    they are basic, no smaller set of rows conflicts (Gleeson and Ryan).
    """
    m, n = conic.A.shape
    kept = np.arange(m) if rows is None else np.flatnonzero(rows)
    equalities = kept[kept < conic.cones.zero]
    # Each equality is two inequalities, and the last row keeps the violation nonnegative.
    places = np.append(kept, equalities)
    signs = np.repeat([1.0, -1.0], [len(kept), len(equalities)])
    both_ways = sparse.csr_array((signs, (np.arange(len(signs)), places)), (len(signs) + 1, m))
    A = sparse.csc_array(both_ways @ conic.A)
    used = np.flatnonzero(np.diff(A.indptr))
    A = sparse.hstack([A[:, used], np.full((A.shape[0], 1), -1.0)], format="csc")
    least = _linear(A, np.append(np.zeros(len(used)), 1.0), both_ways @ conic.b, 0, solver)
    assert least.point is not None
    ray = both_ways.T @ least.point.z
    if farkas_violation(conic, _without_dust(ray)) <= tol.TIE:
        ray = _without_dust(ray)
    if (violation := farkas_violation(conic, ray)) <= tol.CERTIFICATE:
        return Outcome("infeasible", None, ray, violation, least.solver)
    x = np.zeros(n)
    x[used] = least.point.x[:-1]
    point = Optimum(x, np.zeros(m), conic.b - conic.A @ x)
    return Outcome("feasible", point, None, _infeasibility(conic, x, conic.b, kept), least.solver)


def _linear(
    A: sparse.csc_array, c: Array, b: Array, equalities: int, solver: str | None
) -> Outcome:
    """An LP that is known to have an optimum."""
    cones = Cones(equalities, len(b) - equalities)
    return _optimum(Conic(sparse.csc_array((len(c), len(c))), A, c, b, cones), solver, {})


def _unbounded(conic: Conic, feasibility: Outcome, solver: str | None) -> Outcome | None:
    curved = conic.P.tocsr()[np.unique(conic.P.indices)]
    A = sparse.vstack([curved, conic.A, -conic.c[None, :] / conic.units[1]], format="csc")
    b = np.append(np.zeros(A.shape[0] - 1), 1.0)
    steepest = _linear(A, conic.c, b, curved.shape[0] + conic.cones.zero, solver)
    assert steepest.point is not None
    violation = max(descent_violation(conic, steepest.point.x), feasibility.violation)
    if not violation <= tol.CERTIFICATE:
        return None
    return Outcome("unbounded", feasibility.point, steepest.point.x, violation, steepest.solver)


def farkas_violation(conic: Conic, z: Array) -> float:
    """How far A'z is from zero, or inf unless z >= 0 on inequalities and b'z is clearly below 0."""
    residual = _largest(conic.A.T @ z / (conic.magnitudes[1].T @ np.abs(z) + TINY))
    signed = (z[conic.cones.zero :] >= 0).all()
    return residual if signed and _clearly_negative(conic.b * z, residual) else np.inf


def descent_violation(conic: Conic, d: Array) -> float:
    """How far d is from a direction that keeps the constraints, or inf unless it falls for ever."""
    bend = _largest(conic.P @ d / (conic.magnitudes[0] @ np.abs(d) + TINY))
    residual = max(bend, _infeasibility(conic, d, 0 * conic.b, np.arange(len(conic.b))))
    return residual if bend <= tol.RANK and _clearly_negative(conic.c * d, residual) else np.inf


def _clearly_negative(terms: Array, residual: float) -> bool:
    return bool(-terms.sum() > max(tol.TIE, tol.RAY_MARGIN * residual) * np.abs(terms).sum())


def _infeasibility(conic: Conic, x: Array, b: Array, rows: np.ndarray) -> float:
    excess = (conic.A @ x - b) / (conic.magnitudes[1] @ np.abs(x) + np.abs(b) + TINY)
    excess[: conic.cones.zero] = np.abs(excess[: conic.cones.zero])
    return float(excess[rows].max(initial=0.0))
