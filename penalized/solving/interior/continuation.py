"""Numerical continuation: solve similar cone programs, each from the solution of the one before.

The cheapest way is semismooth Newton from the last solution (`conic.semismooth`), which works if
the active face has changed little. Otherwise the interior-point method runs, first from a point
near the last solution and then from a cold start. Once it is near the optimum, Newton's method
takes over again, and gives a solution whose zeros are exact.

The start at a new t is predicted by the secant through the last two solutions, and Newton's method
is the corrector (Allgower and Georg, "Numerical continuation methods", 1990). The system of one
step is written out in `conic.semismooth` and in `predictor_corrector`.
"""

from collections.abc import Generator, Iterator
from contextlib import suppress

import numpy as np

from penalized_solvers import tolerances as tol
from penalized_solvers.newton.secant import extrapolate, secant_ratio

from ...arrays import Array
from ...cone import ConeProgram, PrimalDual
from ..conic.semismooth import NewtonResult, semismooth_newton
from .predictor_corrector import cold_start, deeper, follow_central_path
from .products import largest
from .smooth import Smooth
from .system import FaceEquations, KKTSystem, ScaledPoint

#: The names of the two engines.
ACTIVE_FACE_NEWTON, INTERIOR_POINT = "Newton on the active face", "interior point"
#: The regularisation of the KKT matrix. The first keeps LDL' stable without pivoting. The second is
#: tried if that fails: it resolves cones whose slacks are tiny but not zero.
_DAMPINGS = (1e-7, 1e-11)
#: This many Newton steps, if each halves the error, take an error of 1 to about 1e-7.
_NEWTON_STEPS = 23
#: This many Newton steps may fail to halve the error, when the start is the last solution.
_WARM_PATIENCE = 4
#: The same number when the start is an interior point.
_INNER_PATIENCE = 3
#: The same number in the final try.
_LAST_PATIENCE = 40
#: Newton's method is first tried once the interior-point method is within this distance of the
#: optimum. `follow_central_path` defines the distance.
_FIRST_TRY = 1e-4
#: It is tried again each time that the distance falls by this factor.
_NEXT_TRY = 3e-2
#: The tries end once the next would be below this distance.
_LAST_TRY = 1e-15
#: If Newton's method keeps failing from the last solution, it is skipped for the next 0, 1, 3, ...
#: programs, and at most for this many.
_LONGEST_PAUSE = 7
#: A warm start is moved to the central path at mu = this times its largest residual squared.
_WARM_CENTRING = 3.0
#: An infeasible interior-point method crawls if its start is much smaller than the solution
#: (Wright, "Primal-dual interior-point methods", 1997). It then starts again, further into the
#: cones by each of these margins.
_MARGINS = (0.0, 1e2, 1e4)

#: A search yields points, each with the name of the engine that found it.
_Search = Iterator[tuple[str, ScaledPoint]]


class Continuation:
    """Proposes solutions for a sequence of programs, and remembers those that were accepted."""

    def __init__(self) -> None:
        self._systems: dict[float, KKTSystem] = {}
        #: The damping that gave the last accepted solution is tried first.
        self._dampings = list(_DAMPINGS)
        self._damping_in_use = _DAMPINGS[0]
        #: The last two solutions, each with its t.
        self._solved: list[tuple[float, PrimalDual]] = []
        self._failures = 0
        self._pause = 0
        self._first_try = _FIRST_TRY

    def candidates(
        self, program: ConeProgram, t: float, smooth: Smooth | None = None
    ) -> Iterator[tuple[str, PrimalDual]]:
        """Yield candidates, the cheapest first, each with its engine's name.

        `t` is the value of the parameter, such as lam, from which the start is extrapolated.
        """
        for damping_number, damping in enumerate(self._dampings):
            system = self._system(program, damping)
            self._damping_in_use = damping
            system.load(program, smooth)
            warm_searches = (
                [self._warm_search(system, t)] if self._solved and damping_number == 0 else []
            )
            for search in (*warm_searches, self._cold_search(system)):
                offers = (
                    (name, rounded)
                    for name, point in search
                    for rounded in _rounded_versions(system, point)
                )
                while (offer := _next_quietly(offers)) is not None:
                    name, point = offer
                    yield name, system.unscaled(point)

    def accept(self, t: float, solution: PrimalDual) -> None:
        """Start the next searches from this solution, which has been certified."""
        earlier = [(other_t, point) for other_t, point in self._solved if other_t != t]
        self._solved = [*earlier[-1:], (t, solution)]
        if self._dampings[0] != self._damping_in_use:
            self._dampings = self._dampings[::-1]

    def _system(self, program: ConeProgram, damping: float) -> KKTSystem:
        """Return the KKT system, which is kept while the sparsity pattern stays the same."""
        if damping not in self._systems or not self._systems[damping].can_load(program):
            self._systems[damping] = KKTSystem(program, damping)
        return self._systems[damping]

    def _warm_search(self, system: KKTSystem, t: float) -> _Search:
        """Search from the last solution, or from the secant through the last two."""
        older_t, older_solution = self._solved[0]
        last_t, last_solution = self._solved[-1]
        v = system.unknowns_of(last_solution)
        ratio = secant_ratio(older_t, last_t, t)
        guesses = [v, extrapolate(system.unknowns_of(older_solution), v, ratio)] if ratio else [v]
        if (point := self._newton_from_last_solution(system, guesses[-1], t == last_t)) is not None:
            yield ACTIVE_FACE_NEWTON, point
        residuals = [largest(system.residual(system.split(guess))) for guess in guesses]
        least_residual = min(residuals)
        mu = min(max(_WARM_CENTRING * least_residual * least_residual, _FIRST_TRY), 1.0)
        yield from self._interior_point(
            system, system.split(guesses[residuals.index(least_residual)], mu)
        )

    def _newton_from_last_solution(
        self, system: KKTSystem, v: Array, is_repeat: bool
    ) -> ScaledPoint | None:
        """Return the solution that Newton's method finds, or None if it fails or is paused."""
        if self._pause and not is_repeat:
            self._pause -= 1
            return None
        point, error = _newton(system, v, _WARM_PATIENCE)
        if not is_repeat:
            self._failures = 0 if error <= tol.RANK_TOL else self._failures + 1
            self._pause = min(2 ** max(self._failures - 1, 0) - 1, _LONGEST_PAUSE)
        return point if error <= tol.RANK_TOL else None

    def _cold_search(self, system: KKTSystem) -> _Search:
        """Search from cold starts. If the factors left out columns of X, try again with more."""
        start = cold_start(system)
        for margin in _MARGINS:
            point = deeper(system, start, margin) if margin else start
            if (yield from self._interior_point(system, point, margin == _MARGINS[-1])):
                break
        if system.tighten():
            yield from self._cold_search(system)

    def _interior_point(
        self, system: KKTSystem, start: ScaledPoint, is_patient: bool = False
    ) -> Generator[tuple[str, ScaledPoint], None, bool]:
        """Follow the central path, and try Newton's method at ever smaller distances.

        The next search makes its first try at about the distance at which this one succeeds.
        Returns whether it came near the optimum. Unless it `is_patient`, it stops if it crawls.
        """
        threshold = self._first_try
        newton_results = []
        untried_point = None
        for point, distance in follow_central_path(
            system, start, np.inf if is_patient else _FIRST_TRY
        ):
            if distance > threshold:
                untried_point = point if distance <= _FIRST_TRY else untried_point
                continue
            result = _newton(system, point.w - point.s, _INNER_PATIENCE)
            newton_results.append(result)
            if result.error <= tol.RANK_TOL:
                self._first_try = min(2 * np.sqrt(threshold * self._first_try), _FIRST_TRY)
                yield INTERIOR_POINT, result.point
            if (threshold := _NEXT_TRY * distance) < _LAST_TRY:
                break
        if untried_point is not None:  # The method may have stalled before it was as near as usual.
            newton_results.append(
                _newton(system, untried_point.w - untried_point.s, _INNER_PATIENCE)
            )
        # At a knot, many active constraints have a zero multiplier, and Newton's method needs many
        # steps to find the face. So the best point gets a final, more patient try.
        if newton_results:
            point = min(newton_results, key=lambda result: result.error).point
            result = _newton(system, point.w - point.s, _LAST_PATIENCE)
            if result.error <= tol.CERTIFICATE:
                yield INTERIOR_POINT, result.point
        return bool(newton_results)


def _newton(system: KKTSystem, v: Array, patience: int) -> NewtonResult[ScaledPoint]:
    """Run the semismooth Newton method from v = w - s."""
    return semismooth_newton(FaceEquations(system, v), v, patience, _NEWTON_STEPS + patience)


def _rounded_versions(system: KKTSystem, point: ScaledPoint) -> Iterator[ScaledPoint]:
    """Yield a point at which Newton's method has converged, rounded in one or more ways.

    For an LP or QP, the checker allows no rounding error in entries that should be zero. So tiny
    entries are set to zero. If that is rejected, one more step is taken with exact factors.
    """
    if not system.is_polyhedral:
        yield point
        return
    for threshold in (tol.POLISH_TOL, tol.POLISH_TOL, tol.NEGLIGIBLE):
        w, s = point
        point = ScaledPoint(w * (np.abs(w) > threshold), s * (np.abs(s) > threshold))
        yield point
        v = point.w - point.s
        residual = system.residual(point)
        system.factorise_on_face(v, 0.0)
        step = system.step(residual, 0.0)
        point = system.split(v + step.w - step.s)


def _next_quietly(search: _Search) -> tuple[str, ScaledPoint] | None:
    """Return the next point, or None. Overflow in a diverging search ends it silently."""
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        return next(search, None)
    return None
