"""The verdict on the answer to an LP or QP with two parameters t.

The program is  minimise x'Px / 2 + c(t)'x  subject to  Ax + s = b(t),  with s zero in the equality
rows and nonnegative in the rest. On a polygon, x and z are affine in t. Call a row active if it is
an equality, or its multiplier is not zero throughout. With that one active set, the KKT conditions
are linear in t, so they hold on the polygon if they hold at its vertices:

    P x + c + A'z = 0,    z >= 0,    s >= 0,    s = 0 in the active rows.

A ray proves that there is no optimum wherever b(t)'z, or c(t)'d, is negative. That is affine in t
too. `tiling` then checks that the polygons cover the domain.

A "law" is an affine function of t on one polygon, as in an explicit control law. It is stored as
its value at the polygon's centre and its two derivatives.
"""

import math
from collections.abc import Iterator

import numpy as np

from penalized_solvers import tolerances as tol

from ..arrays import TINY, Array, Indices
from ..cone.planar import STATUSES, PlanarProgram, Tiles, units_of
from ..cone.program import Certificate, PrimalDual
from .cone import ProgramFailure, program_report, ray_violation
from .report import Report
from .tiling import worst_gap

CLAIM = "optimal on every polygon that has an optimum"
#: Polygons are checked in batches that have about this many numbers at each of their vertices.
_BATCH = 20_000


def tiles_report(program: PlanarProgram, domain: Array, tiles: Tiles) -> Report:
    """Return the verdict on polygons that claim to solve a program all over a convex domain."""
    if not _is_well_formed(program, tiles):
        failure = ProgramFailure(math.nan, None, "the polygons are not well formed", np.inf)
        return Report(np.inf, tol.CERTIFICATE, CLAIM, (failure,))
    sizes = np.zeros(len(tiles))
    has_point = (tiles.statuses == "optimal") | (tiles.statuses == "unbounded")
    for batch in _batches(tiles, np.flatnonzero(has_point)):
        part = tiles if len(batch) == len(tiles) else tiles.take(batch)
        sizes[batch] = _kkt_violations(program, part, units_of(domain))
    for k in _with_rays(tiles):
        sizes[k] = np.maximum(sizes[k], _ray_violation(program, domain, tiles, k))
    sizes[np.isnan(sizes)] = np.inf
    found = [
        (f"polygon {k} is not shown to be {tiles.statuses[k]}", tiles.centres[k], sizes[k])
        for k in np.flatnonzero(sizes > tol.CERTIFICATE)
    ]
    gap = worst_gap(tiles, domain)
    if not gap.size <= tol.CERTIFICATE:
        found.append(("the polygons leave a gap or overlap", gap.point, gap.size))
    failures = tuple(
        ProgramFailure(math.nan, None, f"{words}, near ({t[0]:.8g}, {t[1]:.8g})", float(size))
        for words, t, size in found
    )
    complete = not (tiles.statuses == "unexplored").any()
    return Report(max(float(sizes.max()), gap.size), tol.CERTIFICATE, CLAIM, failures, complete)


def point_report(program: PlanarProgram, tiles: Tiles, k: int, point: Array) -> Report:
    """Return the verdict on polygon k's claim at one point, whatever the size of the domain."""
    at_point = program.at(point)
    status = tiles.statuses[k]
    m, n = at_point.A.shape
    x, z, d = np.split(tiles.value_with_zeros(k, point), [n, n + m])
    is_active = (z != 0) | (np.arange(m) < at_point.cones.zero)
    slacks = np.where(is_active, 0.0, (at_point.b - at_point.A @ x).clip(0))
    if status == "infeasible":
        return program_report(at_point, Certificate(status, ray=z))
    ray = d if status == "unbounded" else None
    return program_report(at_point, Certificate(status, PrimalDual(x, z, slacks), ray))


def margins(program: PlanarProgram, domain: Array, tiles: Tiles) -> Array:
    """Return a law for each polygon that is positive where its ray proves its status, or zeros.

    On a polygon's edge the ray may prove nothing, since the problem may have an optimum there.
    """
    laws = np.zeros((len(tiles), 3))
    for k in _with_rays(tiles):
        laws[k], violation = _margin(program, domain, tiles, k)
        laws[k, 0] -= _least_margin(violation)
    return laws.ravel()


def _is_well_formed(program: PlanarProgram, tiles: Tiles) -> bool:
    """Return whether the arrays have matching shapes and finite entries, as the checks assume."""
    m, n = program.origin.A.shape
    return bool(
        program.origin.cones.polyhedral
        and tiles.laws.shape == (3 * len(tiles), 2 * n + m)
        and len(tiles.starts) == len(tiles) + 1 > 1
        and (tiles.starts[0], tiles.starts[-1]) == (0, len(tiles.vertices))
        and np.diff(tiles.starts).min() >= 3
        and set(tiles.statuses) <= set(STATUSES)
        and np.isfinite(tiles.vertices).all()
        and np.isfinite(tiles.laws.data).all()
    )


def _batches(tiles: Tiles, numbers: Indices) -> Iterator[Indices]:
    step = _BATCH // tiles.laws.shape[1] + 1
    return (numbers[start : start + step] for start in range(0, len(numbers), step))


def _with_rays(tiles: Tiles) -> list[int]:
    """Return the polygons that claim to have no optimum, each of which needs a ray."""
    has_ray = (tiles.statuses == "infeasible") | (tiles.statuses == "unbounded")
    return np.flatnonzero(has_ray).tolist()


def _kkt_violations(program: PlanarProgram, tiles: Tiles, units: Array) -> Array:
    """Return each polygon's largest relative violation. An unbounded one need only be feasible.

    Each condition is measured against the sum of its own absolute terms at the vertex. A floor is
    added, from the largest of those sums on the polygon and from the rounding error of the law.
    """
    origin, dc, db = program
    m, n = origin.A.shape
    owners = tiles.owners
    firsts = tiles.starts[:-1]
    laws = tiles.laws.toarray().reshape(len(tiles), 3, -1)[..., : n + m]
    offsets = tiles.vertices - tiles.centres[owners]
    t = tiles.vertices
    weights = np.column_stack([np.ones(len(t)), offsets])
    values = np.einsum("vk,vkj->vj", weights, laws[owners])
    sizes = np.abs(values)
    sizes += tol.SCALE_FLOOR * np.maximum.reduceat(sizes, firsts)[owners]
    sizes += tol.CANCELLATION_FRACTION * (units @ np.abs(laws[:, 1:]))[owners]
    t_sizes = np.abs(t) + tol.CANCELLATION_FRACTION * units
    (x, z), (x_sizes, z_sizes) = np.hsplit(values, [n]), np.hsplit(sizes, [n])
    (abs_P, abs_A), (A_T, abs_A_T) = origin.magnitudes, origin.transposes

    # The dual conditions are stationarity, and z >= 0 in the inequality rows.
    gradients = (origin.P @ x.T + A_T @ z.T).T + origin.c + t @ dc
    terms = (abs_P @ x_sizes.T + abs_A_T @ z_sizes.T).T + np.abs(origin.c) + t_sizes @ np.abs(dc)
    is_inequality = np.arange(m) >= origin.cones.zero
    z_slopes = (units @ np.abs(laws[:, 1:, n:]))[owners]
    negative = (-z - tol.VERTEX_ERROR * z_slopes) * is_inequality / (z_sizes + TINY)
    dual = np.hstack([np.abs(gradients) / (terms + TINY), negative]).max(axis=1)

    # The primal conditions are s = 0 in the active rows, and s >= 0 in the others.
    slacks = origin.b + t @ db - (origin.A @ x.T).T
    terms = (abs_A @ x_sizes.T).T + np.abs(origin.b) + t_sizes @ np.abs(db)
    x_slopes = laws[:, 1:, :n].reshape(-1, n)
    slack_slopes = units @ np.abs(db - (origin.A @ x_slopes.T).T.reshape(len(tiles), 2, m))
    is_active = (laws[..., n:].any(axis=1) | ~is_inequality)[owners]
    excess = np.where(is_active, np.abs(slacks), -slacks - tol.VERTEX_ERROR * slack_slopes[owners])
    primal = (excess / (terms + TINY)).max(axis=1, initial=0.0)
    is_optimal = (tiles.statuses == "optimal")[owners]
    return np.maximum.reduceat(np.maximum(primal, dual * is_optimal), firsts)


def _margin(program: PlanarProgram, domain: Array, tiles: Tiles, k: int) -> tuple[Array, float]:
    """Return the law of -b'z or -c'd relative to its terms, and the violation of the ray itself."""
    origin, dc, db = program
    m, n = origin.A.shape
    status = tiles.statuses[k]
    _, z, d = np.split(tiles.law(k)[0], [n, n + m])
    ray, base, rates = (z, origin.b, db) if status == "infeasible" else (d, origin.c, dc)
    terms = (np.abs(base) + units_of(domain) @ np.abs(rates)) @ np.abs(ray) + TINY
    law = -np.vstack([base + tiles.centres[k] @ rates, rates]) @ ray / terms
    return law, ray_violation(origin, status, ray)


def _least_margin(violation: float) -> float:
    """Return the margin that neither rounding nor a ray's own violation could explain."""
    return max(tol.TIE_TOL, tol.RAY_MARGIN * violation)


def _ray_violation(program: PlanarProgram, domain: Array, tiles: Tiles, k: int) -> float:
    """Return the violation of a ray. It is inf unless its half-plane holds the whole polygon."""
    law, violation = _margin(program, domain, tiles, k)
    at_vertices, at_corners = (
        law[0] + (points - tiles.centres[k]) @ law[1:] for points in (tiles.polygon(k), domain)
    )
    rounding = tol.VERTEX_ERROR * units_of(domain) @ np.abs(law[1:]) + tol.SUM_NOISE
    is_proved = at_vertices.min() >= -rounding and at_corners.max() > _least_margin(violation)
    return violation if is_proved else np.inf
