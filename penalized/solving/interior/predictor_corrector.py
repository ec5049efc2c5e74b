"""An infeasible primal-dual interior-point method, with Mehrotra's predictor and corrector.

It solves the cone program of `cone.program` by following the central path, on which the KKT
equations hold and each cone's z and s have the product mu. A step solves

    [ P   A' ] [dx]      [ P x + c + A'z     ]
    [ A  -W  ] [dz]  = - [ A x + s - b  -  q ],    and then  ds = -q - W dz,

where W is the cones' scaling matrix, for which W z = s. The predictor has q = s, and aims at
mu = 0. How far it gets sets the corrector's target, and the corrector adds a second-order term to
q. Both use the same factors (Mehrotra, "On the implementation of a primal-dual interior point
method", 1992; Nocedal and Wright, chapter 14).

There is no homogeneous embedding, so on a program without an optimum the method merely gives up.
"""

from collections.abc import Iterator

import numpy as np

from penalized_solvers import deadlines

from ...arrays import Array
from .products import largest
from .system import KKTSystem, ScaledPoint

#: Ten to twenty-five steps are usual.
_MOST_STEPS = 80
#: The factors may leave out columns of X while the bound on a step's relative error stays below
#: this. The true error is typically a hundredth of the bound.
_STEP_ERROR = 0.5
#: A step goes this fraction of the way to the boundary of the cones.
_FRACTION_TO_BOUNDARY = 0.99
#: A step length below this is tiny.
_TINY_STEP = 1e-2
#: The method gives up after more than this many tiny steps.
_MOST_TINY_STEPS = 4
#: A step that is shorter than this is replaced by a centring step.
_SHORT_STEP = 0.1
#: A centring step aims to cut mu and the residual by only this fraction.
_CENTRING_GAIN = 0.3
#: If mu is below this fraction of the squared residual, the duality gap has closed at an infeasible
#: point, and the method gives up.
_INFEASIBLE_GAP = 1e-12
#: Below this distance from the optimum, the damping can keep the residual from falling.
_STALL_DISTANCE = 1e-10
#: There the method stops if this many steps have not halved the distance.
_STALLED_STEPS = 8


def cold_start(system: KKTSystem) -> ScaledPoint:
    """Return least-squares solutions of the primal and dual equations, moved into the cones."""
    origin = system.split(np.zeros(system.size), 1.0)
    n = system.n
    cone_rows = slice(system.start, None)
    residual = system.residual(ScaledPoint(0 * origin.w, 0 * origin.s), as_squares=True)
    _factorise(system, origin)
    is_dual_equation = np.arange(system.size) < n
    primal_step, dual_step = (
        system.step(residual * part, 0.0) for part in (~is_dual_equation, is_dual_equation)
    )
    z_scale, s_scale = (
        float(np.sqrt(1 + part @ part / system.degree))
        for part in (dual_step.w[cone_rows], primal_step.s[cone_rows])
    )
    v = np.where(is_dual_equation, primal_step.w, dual_step.w) - primal_step.s * (z_scale / s_scale)
    point = system.split(v, z_scale**2)
    return ScaledPoint(point.w, point.s * (s_scale / z_scale))


def deeper(system: KKTSystem, point: ScaledPoint, margin: float) -> ScaledPoint:
    """Return the point moved `margin` further into the cones, along their central rays."""
    centre = system.split(np.zeros(system.size), 1.0)
    return ScaledPoint(point.w + margin * centre.w, point.s + margin * centre.s)


def follow_central_path(
    system: KKTSystem, point: ScaledPoint, far: float = np.inf
) -> Iterator[tuple[ScaledPoint, float]]:
    """Yield each iterate with its distance: the larger of mu and the squared residual.

    The method gives up if it makes little progress at a distance above `far`.
    """
    tiny_steps = 0
    distances = [np.inf] * _STALLED_STEPS
    for _ in range(_MOST_STEPS):
        deadlines.check()
        residual = system.residual(point)
        mu = float(point.w @ point.s) / system.degree
        residual_norm = largest(residual)
        distance = max(residual_norm * residual_norm, mu)
        if not distance + mu < np.inf:  # The iterates have overflowed, or hold a NaN.
            return
        yield point, distance
        is_slow = distances[-_STALLED_STEPS] / 2 < distance
        if is_slow and not _STALL_DISTANCE <= distance <= far:
            return
        distances.append(distance)
        length, step = _step(system, point, residual, mu)
        tiny_steps += length < _TINY_STEP
        if not length > 0 or tiny_steps > _MOST_TINY_STEPS or 0 < mu < _INFEASIBLE_GAP * distance:
            return
        point = ScaledPoint(point.w + length * step.w, point.s + length * step.s)


def _step(
    system: KKTSystem, point: ScaledPoint, residual: Array, mu: float
) -> tuple[float, ScaledPoint]:
    """Return the length and the direction of one predictor-corrector step."""

    def corrected(predictor: ScaledPoint, target: float, gain: float) -> tuple[float, ScaledPoint]:
        """Aim at mu = target, and at removing the fraction `gain` of the residual."""
        q = np.zeros(system.size)
        z, s = point
        dz, ds = predictor
        for group in system.groups:
            rows = group.rows
            group.corrector(z[rows], s[rows], dz[rows], ds[rows], target, q[rows])
        step = system.step(gain * residual, q)
        feasible_length = _FRACTION_TO_BOUNDARY * _max_step(system, point, step)
        return min(system.trusted_length(step), feasible_length), step

    _factorise(system, point)
    predictor = system.step(residual, point.s)
    length = min(1.0, _max_step(system, point, predictor))
    if length < _SHORT_STEP:
        is_inexact = system.block_residual(residual, predictor) > max(largest(residual), mu)
        if is_inexact and system.tighten():
            return _step(system, point, residual, mu)
        # The second-order term that so short a step suggests would be far too large.
        predictor = ScaledPoint(length * predictor.w, predictor.s)
    # The cube is Mehrotra's rule for the centring parameter.
    corrected_length, step = corrected(predictor, mu * (1 - length) ** 3, 1.0)
    if corrected_length > _SHORT_STEP:
        return corrected_length, step
    return corrected(
        ScaledPoint(0 * point.w, 0 * point.s), mu * (1 - _CENTRING_GAIN), _CENTRING_GAIN
    )


def _factorise(system: KKTSystem, point: ScaledPoint) -> None:
    """Factorise the KKT matrix with the cones' scaling at this point."""
    z, s = point
    entries = [group.scaling_entries(z[group.rows], s[group.rows]) for group in system.groups]
    system.factorise(entries, _STEP_ERROR)


def _max_step(system: KKTSystem, point: ScaledPoint, step: ScaledPoint) -> float:
    """Return the longest step, up to 2, that keeps z and s in their cones."""
    z, s = point
    dz, ds = step
    longest = 2.0
    for group in system.groups:
        rows = group.rows
        longest = min(group.max_step(z[rows], s[rows], dz[rows], ds[rows]), longest)
    return longest
