"""The KKT conditions of a cone program."""

import dataclasses

import numpy as np

from penalized_solvers import tolerances as tol

from ..arrays import TINY, Array
from ..cone.packing import decomposed, packing_of
from ..cone.program import Cones, Conic, Optimum
from .claims import Claim, Shown
from .report import Failure, Report


def multiplier_report(
    conic: Conic, point: Optimum, lam: float, strict: bool = False, exact_zeros: bool = False
) -> Report:
    """The certificate of a declaration with no closed form: its multipliers are checked.

    If `strict`, all cones are held to the standard of second-order ones. With `exact_zeros`, as a
    vertex has them, nothing is allowed for the size of the data.
    """
    share = 0.0 if exact_zeros else tol.RESPONSE_FRACTION
    violation = kkt_violation(conic, point, share, strict)
    is_sharp = strict or conic.cones.polishable or violation <= tol.POLISH
    claim = Claim(Shown.OPTIMAL if is_sharp else Shown.OPTIMAL_VALUE)
    report = Report(violation, tol.CERTIFICATE, claim)
    failure = Failure(lam, None, "the optimality conditions do not hold", violation)
    return report if report.ok else dataclasses.replace(report, failures=(failure,))


def kkt_violation(
    conic: Conic, point: Optimum, share: float = tol.RESPONSE_FRACTION, strict: bool = False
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
