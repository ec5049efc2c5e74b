"""Pose the programs of a regression method over two parameters, and join their certified answers.

Over lam and a setting there is one program. A two-stage method has one for each stage in each strip
of lam on which its sets of columns stay the same. Stage k covers  (k - 1) lam <= s <= k lam,  and
its own lam is  k lam - s.  The selection counts as stage 0, with laws that do not depend on s.

A "law" is the solution on one polygon, which is an affine function of the two parameters.
"""

import contextlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from penalized_problems import VisaL
from penalized_problems.core import Convex, Method, Refit, Selection, Staged
from penalized_solvers import deadlines
from penalized_solvers.tolerances import NARROWEST_RANGE

from ... import attempts, progress
from ...arrays import Array
from ...check import Report, combine
from ...check.extent import incomplete
from ...check.strips import Readings, StripSelection, distinct, readings_at_end
from ...cone import CanonicalForm
from ...cone.planar import Tiles
from ...data import Data, MatrixData
from ...declarations import is_built_in
from ...declarations.planar import NotPlanar, PlanarDeclaration, of_stage, over_setting, refusing
from ...declarations.varying import Varying
from ...errors import InputError, NoSolution, SolveError
from ..certifying import certify_point
from ..drivers import Driver, Span, TwoStageDriver
from ..paths import ScaledPath
from ..points.compiled import require_declarable
from .tiling import certified_tiles, why_incomplete

_LAM_AND_S = "(lam, s)"
#: The number of polygons among which `_require_same_problem` looks for one with an optimum.
_TESTED = 3


class SecondAxis(NamedTuple):
    """The second parameter, which runs from `low` to `high`.

    If `times_lam`, the plane's second coordinate runs from lam * low to lam * high. That coordinate
    is then either s, or the product of lam and a setting.
    """

    name: str
    low: float
    high: float
    times_lam: bool


@dataclass(frozen=True)
class ScaledPlane:
    """A method's certified solutions on the scale of the penalty. A law has beta and the intercept.

    Attributes
    ----------
    stages : the polygons of each stage, from the selection on. Over a setting there is one entry.
    lams : the least and the greatest lam.
    changes : the lams at which a two-stage method's sets may change, in rising order.
    """

    stages: tuple[Tiles, ...]
    lams: tuple[float, float]
    axis: SecondAxis
    changes: Array
    report: Report


class PlaneLimits(NamedTuple):
    """How much of the plane is wanted. By default, `lam_max` is the first knot."""

    lam_min: float
    lam_max: float | None
    most_regions: float

    def lams(self, first_knot: float) -> tuple[float, float]:
        """Return the range of lam. Raises InputError if it is empty."""
        if self.lam_max is None and not first_knot:
            raise InputError("the solution does not change with lam, so give lam_max")
        high = first_knot if self.lam_max is None else self.lam_max
        if not self.lam_min < high * (1 - NARROWEST_RANGE):
            source = ", above which the solution does not change" if self.lam_max is None else ""
            raise InputError(f"lam_min = {self.lam_min:g} must be below lam_max = {high:g}{source}")
        return self.lam_min, float(high)


def plane_over_setting(driver: Driver, name: str, ends: Array, limits: PlaneLimits) -> ScaledPlane:
    """Return the solutions over lam and a setting, which runs between the two `ends`."""
    method, data = driver.method, driver.data
    at_ends = [method._with(**{name: end}) for end in ends.tolist()]
    if isinstance(method, Convex):
        require_declarable(at_ends[1], data)
    with refusing(method, f"lam and {name}"):
        if not isinstance(method, Convex):
            two_stages = "it has s too, which makes three parameters"
            raise NotPlanar(two_stages if method.stages else "it is not a convex LP or QP")
        _require_linear_or_quadratic(data, data.family.of_residuals)
        declaration = over_setting(method, data, name, ends)
    lams = limits.lams(_first_knot(driver, at_ends) if limits.lam_max is None else 0.0)
    axis = SecondAxis(name, float(ends[0]), float(ends[1]), declaration.is_product)
    domain = _between(lams, axis)
    if not is_built_in(method):
        with attempts.inner():
            first_tiles, _ = _solved(declaration, domain, data, _TESTED)
            _require_same_problem(method, data, axis, first_tiles)
    tiles, report = _solved(declaration, domain, data, limits.most_regions)
    if not report.complete:
        report = report.noting(why_incomplete(tiles.explored, limits.most_regions))
    return ScaledPlane((tiles,), lams, axis, np.empty(0), report)


def _first_knot(driver: Driver, methods: list[Method]) -> float:
    """Return the largest lam_max of those methods that have solutions."""
    knots = []
    for method in methods:
        with contextlib.suppress(NoSolution):
            knots.append(driver.driver_of(method).lam_max())
    if not knots:
        raise InputError(
            f"{driver.method} has no solution at either end of the range: give lam_max"
        )
    return max(knots)


def _require_same_problem(method: Method, data: Data, axis: SecondAxis, tiles: Tiles) -> None:
    """Refuse a method that treats a symbol and a number differently, as by testing for its type.

    The solution at one polygon's centre is checked against the method with the setting as a number.
    """
    for k in np.flatnonzero(tiles.statuses == "optimal")[:1]:
        lam, second = tiles.centres[k].tolist()
        *beta, intercept = tiles.law(k)[0]
        value = second / lam if axis.times_lam else second
        with_number = method._with(**{axis.name: value})._on_scale(data.original_scales)
        with refusing(method, f"lam and {axis.name}"):
            if not certify_point(with_number, data, lam, np.array(beta), intercept).ok:
                raise NotPlanar(
                    f"it states another problem for a symbol than for {axis.name} = {value:g}"
                )


def plane_in_stages(driver: Driver, limits: PlaneLimits) -> ScaledPlane:
    """Return the solutions of a two-stage method over (lam, s)."""
    method, data = driver.method, driver.data
    if not method.stages:
        settings = [name for name, value in method.settings().items() if isinstance(value, float)]
        example = f", as in over={{{settings[0]!r}: (low, high)}}" if settings else ""
        raise InputError(f"{method} has no s, so name a setting to vary beside lam{example}")
    with refusing(method, _LAM_AND_S):
        if isinstance(method, Refit):
            raise NotPlanar("it interpolates by s / lam, so its solution is not affine on polygons")
        if isinstance(method, VisaL):
            raise NotPlanar("its stages follow least angle equations, and are not LPs or QPs")
        _require_linear_or_quadratic(data, data.gaussian)
    assert isinstance(driver, TwoStageDriver)
    path = driver.selector.path_in_lam(Span(limits.lam_min))
    with refusing(method, _LAM_AND_S):
        if not path.exact:
            raise NotPlanar("the path of its selector is not piecewise linear")
    # The selector's problem may have no solution below some lam, and its report then says so.
    lams = limits._replace(lam_min=max(limits.lam_min, path.knots[-1])).lams(path.knots[0])
    if lams[1] > path.knots[0] and not path.flat_before:
        raise InputError(f"lam_max must be at most {path.knots[0]:g}, where {method} has a path")
    if 0 < path.knots[0] < NARROWEST_RANGE * lams[1]:
        raise InputError(
            f"lam_max = {lams[1]:g} is too large to resolve the polygons. Leave it out: the "
            f"solution does not change above {path.knots[0]:g}"
        )
    with attempts.merged(), progress.task("Exploring", lams[1] - lams[0]) as task:
        return _Stages(cast(Staged, method), data, limits.most_regions, task).run(path, lams)


def _require_linear_or_quadratic(data: Data, is_so: bool) -> None:
    """Raise NotPlanar for a matrix of coefficients, or unless the loss `is_so`."""
    if isinstance(data, MatrixData):
        raise NotPlanar("several responses or classes are not covered")
    if not is_so:
        raise NotPlanar(f"with the {data.family.name} family it is not an LP or QP")


def _between(lams: tuple[float, float], axis: SecondAxis) -> Array:
    """Return the corners of the part of the plane that lies between two lams."""
    corners = np.array(
        [[lams[0], axis.low], [lams[1], axis.low], [lams[1], axis.high], [lams[0], axis.high]]
    )
    if axis.times_lam:
        corners[:, 1] *= corners[:, 0]
    return corners[:3] if axis.times_lam and lams[0] == 0 else corners


def _strip(lams: tuple[float, float], stage: int) -> Array:
    """Return the corners of one stage's part of the plane between two lams."""
    return _between(lams, SecondAxis("s", stage - 1, stage, True))


def _solved(
    declaration: PlanarDeclaration, domain: Array, data: Data, most_regions: float
) -> tuple[Tiles, Report]:
    """Return the certified polygons of a declaration, with laws for beta and the intercept only."""
    canonical, program, _ = declaration
    tiles, report = certified_tiles(program, domain, most_regions)
    tiles = tiles.reading(canonical.positions, canonical.variable_scales)
    tiles.laws.resize(3 * len(tiles), data.p + 1)
    return tiles, report


def _selection_tiles(path: ScaledPath, lams: tuple[float, float]) -> Tiles:
    """Return the selector's path as the polygons of stage 0."""
    cuts = distinct(path.knots, *lams)
    polygons = []
    laws = []
    for low, high in zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True):
        polygons.append(corners := _strip((low, high), 0))
        law = np.zeros((3, path.betas.shape[1] + 1))
        law[0, :-1] = path.at(min(corners[:, 0].mean(), path.knots[0]))[0]
        if after := int(np.searchsorted(-path.knots, -corners[:, 0].mean())):
            change = path.row(after) - path.row(after - 1)
            law[1, :-1] = change / (path.knots[after] - path.knots[after - 1])
        laws.append(sparse.csr_array(law))
    return Tiles.of(polygons, ["optimal"] * len(polygons), sparse.vstack(laws, format="csr"))


class _Stages:
    """Solves the strips from the largest lam down, each with all the later stages above it."""

    def __init__(
        self, method: Staged, data: Data, most_regions: float, task: progress.Task
    ) -> None:
        self._method = method
        self._data = data
        self._most_regions = most_regions
        self._task = task
        self._compiled: dict[Hashable, CanonicalForm] = {}
        self._tiles: list[list[Tiles]] = [[] for _ in range(method.stages + 1)]
        self._reports: list[Report] = []
        self._changes: list[Array] = []
        self._count = 0
        self._is_stopped = False
        #: Why a strip could not be certified, if one could not.
        self._failure = ""

    def run(self, path: ScaledPath, lams: tuple[float, float]) -> ScaledPlane:
        self._add(0, _selection_tiles(path, lams), [])
        if not self._count:
            deadlines.check()
        stages = tuple(map(Tiles.joined, self._tiles))
        report = combine([path.report, *self._reports])
        if any(tiles.explored < len(tiles) for tiles in stages):
            note = why_incomplete(self._count, self._most_regions, self._failure)
            report = incomplete(report, note)
        axis = SecondAxis("s", 0.0, float(self._method.stages), True)
        return ScaledPlane(
            stages, lams, axis, distinct(np.concatenate(self._changes), *lams), report
        )

    def _add(self, stage: int, tiles: Tiles, earlier: list[Readings]) -> None:
        """Keep the polygons of one strip of a stage, and solve the strips that start from them."""
        self._tiles[stage].append(tiles)
        if stage == self._method.stages:
            self._task.advance(float(np.ptp(tiles.vertices[:, 0])))
            return
        last = readings_at_end(tiles, stage, self._data)
        cuts = distinct(np.concatenate([one.cuts for one in (*earlier, last)]), *last.cuts[[0, -1]])
        readings = [one.on(cuts) for one in (*earlier, last)]
        stop = len(cuts) - 1
        self._changes.append(cuts)
        while stop:
            stop = self._solve_strip(stage + 1, readings, stop)

    def _solve_strip(self, stage: int, readings: list[Readings], stop: int) -> int:
        """Solve the strip that ends at the cut number `stop`. Return the cut at which it starts."""
        cuts = readings[-1].cuts
        statuses = readings[-1].statuses
        start = stop - 1
        if self._is_stopped or self._count >= self._most_regions:
            self._leave(stage, (cuts[0], cuts[stop]), "unexplored")
            return 0
        if statuses[start] != "optimal":
            self._leave(stage, (cuts[start], cuts[stop]), statuses[start])
            return start
        selections = [StripSelection(one, start) for one in readings]

        def is_same_at(row: int) -> bool:
            return statuses[row] == "optimal" and all(one.holds_at(row) for one in selections)

        try:
            declaration = self._declaration(stage, (cuts[0], cuts[stop]), selections)
            while start and is_same_at(start - 1):
                start -= 1
            domain = _strip((cuts[start], cuts[stop]), stage)
            regions_left = self._most_regions - self._count
            tiles, report = _solved(declaration, domain, self._data, regions_left)
        except deadlines.OutOfTime:
            self._is_stopped = True
            return stop
        except SolveError as error:
            if not self._count:
                raise
            # At smaller lams the rounding errors are worse, so those strips are not tried.
            self._is_stopped = True
            self._failure = f"below lam = {cuts[stop]:.6g}, {error}"
            return stop
        self._count += tiles.explored
        self._reports.append(report)
        self._add(stage, tiles, readings)
        return start

    def _declaration(
        self, stage: int, lams: tuple[float, float], selections: list[StripSelection]
    ) -> PlanarDeclaration:
        """Return a stage's programs, for any strip within `lams` that has these selections."""
        method = self._method
        corners = _strip(lams, stage)
        # Each row holds a constant and the multiples of lam and s. The own lam is stage * lam - s.
        lam, own_lam = (
            Varying("lam", np.array(row, float), corners, is_built_in(method))
            for row in ([0, 1, 0], [0, stage, -1])
        )
        with refusing(method, _LAM_AND_S):
            problem = method.stage(cast(float, lam), cast(list[Selection], selections))
            if not isinstance(problem, Convex):
                raise NotPlanar("its stages are not LPs or QPs")
            return of_stage(problem, self._data, own_lam, self._compiled)

    def _leave(self, first_stage: int, lams: tuple[float, float], status: str) -> None:
        """Give a strip one status without solving it, in this stage and the later ones."""
        for stage in range(first_stage, len(self._tiles)):
            no_laws = sparse.csr_array((3, self._data.p + 1))
            self._tiles[stage].append(Tiles.of([_strip(lams, stage)], [status], no_laws))
