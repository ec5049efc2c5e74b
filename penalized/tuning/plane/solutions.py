"""`SolutionSurface`: what `surface` returns."""

import math
import warnings
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from penalized_problems.core import Method, Staged, checks
from penalized_solvers import deadlines
from penalized_solvers import tolerances as tol

from ...arguments import Column, Design, File
from ...arrays import Array, Indices
from ...attempts import Attempt
from ...check import Report
from ...cone.planar import Tiles, is_near_axis
from ...data import Data, Scale
from ...data.coefficients import equalise
from ...errors import InputError, SolveError
from ...files import saving
from ...files.documents import (
    Document,
    Heading,
    RecordedMethod,
    read_attempts,
    read_scale,
    write_attempts,
    write_scale,
)
from ...files.tiles import read_tiles, write_tiles
from ...results import Fit, Path
from ...results.fit import as_fit, shaped, solved_fit
from ...results.locating import Locator
from ...results.polygons import Polygon
from ...solving.certifying import certify_point, select
from ...solving.drivers import TwoStageDriver, check_point, driver_for
from ...solving.planes.methods import ScaledPlane, SecondAxis
from ...solving.points import Solution
from ..scorers import Holdout
from ..surface import are_best
from ..validation import read_holdout
from .squared_error import SquaredError, errors_at, least_between, least_on_polygons

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENGINE = "surface"
#: The least error may be an infimum that is not attained, since the solution can jump at an edge.
#: The point then moves toward its polygon's centre, by the first of these fractions that clears it.
_STEPS_INWARD = (0.0, *np.logspace(-8, 0, 9))
#: The colour scale of the validation error ends at this quantile, so that small errors differ.
_RESOLVED = 0.75


class LeastErrors(NamedTuple):
    """The least validation error on each polygon, with its place and its number of variables."""

    lams: Array
    values: Array
    errors: Array
    counts: Indices


class ScoredPoint(NamedTuple):
    """A solution, with its validation error, its lam and the value of its second parameter."""

    fit: Fit
    error: float
    lam: float
    value: float


@dataclass(frozen=True, eq=False, repr=False)
class SolutionSurface:
    """The certified solutions of a method for all values of lam and of a second parameter.

    `surface` returns one. The second parameter is s, or the setting that `over` named.

    Attributes
    ----------
    method : Method
        The method, with any settings that were learned from the data.
    attempts : tuple of Attempt
        The engines that were tried, with one entry for each engine and outcome.

    Examples
    --------
    >>> import penalized as pz
    >>> plane = pz.surface(pz.VisaD(), None, [5, 1])
    >>> plane.parameter, plane.lams, len(plane.polygons)
    ('s', (0.0, 5.0), 4)
    """

    method: Method
    attempts: tuple[Attempt, ...]
    #: The data, or for a loaded surface only their centres and scales.
    _scale: Scale
    _plane: ScaledPlane

    @property
    def certificate(self) -> Report:
        """The checker's verdict on every polygon, and on how they cover the plane."""
        return self._plane.report

    @property
    def parameter(self) -> str:
        """The name of the second parameter: "s", or a setting's."""
        return self._plane.axis.name

    @property
    def lams(self) -> tuple[float, float]:
        """The least and the greatest lam that the polygons cover."""
        return self._plane.lams

    @property
    def coordinates(self) -> tuple[str, str]:
        """The names of the coordinates of the `polygons`, such as ("lam", "lam * psi")."""
        is_product = self._plane.axis.times_lam and not self._is_staged
        return "lam", f"lam * {self.parameter}" if is_product else self.parameter

    @property
    def names(self) -> list[Hashable]:
        """The names of the variables: a frame's column names, or else x0, x1 and so on."""
        return list(self._scale.features.names)

    @property
    def polygons(self) -> list[Polygon]:
        """The certified polygons. On each, the coefficients are affine in the `coordinates`."""
        tiles = self._shown
        explored = np.flatnonzero(tiles.statuses != "unexplored").tolist()
        return [Polygon(tiles.polygon(k).copy(), tiles.statuses[k]) for k in explored]

    def at(self, lam: float, value: float | None = None, **named: float) -> Fit:
        """Return the solution at one point.

        Some points are solved directly: those above the greatest lam, those at a lam where a
        two-stage method's selected sets change, and those too near zero for the polygons to
        resolve. That needs the data, which a loaded surface lacks.

        Parameters
        ----------
        lam : float
            The weight of the penalty.
        value : float, optional
            The second parameter. For s, the default is 0.
        **named
            The second parameter by its name, as in ``s=3`` or ``psi=0.5``.

        Returns
        -------
        Fit
            Its `method` has the given value of the setting.

        Raises
        ------
        InputError
            If the point is outside the ranges that were asked for.
        SolveError
            If there is no solution at the point, or a limit left it unexplored.

        Examples
        --------
        >>> import penalized as pz
        >>> pz.surface(pz.RelaxedLasso(), None, [5, 1]).at(2, s=1.5).coef.round(9)
        array([4.5, 0. ])
        """
        lam, value = self._checked(lam, value, named)
        has_data = isinstance(self._scale, Data)
        if lam > self.lams[1]:
            return self._solved(lam, value)
        status, solution = self._read(lam, value)
        place = f"lam = {lam:g}, {self.parameter} = {value:g}"
        if status == "unexplored":
            raise SolveError(f"{place} is unexplored. {self.certificate.notes[-1]}")
        is_at_change = self._is_near_change(lam) and value > 0
        if has_data and (
            is_at_change or status != "optimal" or self._is_too_coarse(lam, value, solution)
        ):
            return self._solved(lam, value)
        if status != "optimal":
            raise SolveError(f"the problem for {self.method} is {status} at or beside {place}")
        if is_at_change:
            warnings.warn(
                f"the sets of {self.method} change at lam = {lam:g}. Without the data, this is the "
                "solution's limit from one side",
                stacklevel=2,
            )
        return (self._fit if has_data else self._loaded_fit)(lam, value, solution)

    def best(self, validation: Sequence[Design | Column]) -> Fit:
        """Return the solution with the least mean squared error on validation rows.

        The error is quadratic on each polygon, so its minimum over the plane is found exactly. If
        that is only a limit, at a jump, the point returned lies just inside the jump.

        Parameters
        ----------
        validation : tuple
            The held-out rows, as for `tune`: (X, y), optionally with sample_weight and offset.

        Returns
        -------
        Fit
            The best solution. If the surface is incomplete, a warning says so.

        Raises
        ------
        InputError
            If the rows do not match the fitted columns.
        SolveError
            If no polygon has a solution.

        Examples
        --------
        >>> import penalized as pz
        >>> plane = pz.surface(pz.RelaxedLasso(), None, [5, 1])
        >>> plane.best((None, [4.5, 0])).coef.round(9)
        array([4.5, 0. ])
        """
        if not self.certificate.complete:
            warnings.warn("the surface is incomplete, so this is the best of a part", stacklevel=2)
        return self._best(self._holdout(validation))[0].fit

    def plot(
        self,
        validation: Sequence[Design | Column] | None = None,
        ax: "Axes | None" = None,
        *,
        straight: bool = False,
    ) -> "Axes":
        """Draw the plane, shaded by the number of selected variables or by a validation error.

        Parameters
        ----------
        validation : tuple, optional
            Held-out rows, as for `best`. The plane is then shaded by their mean squared error, and
            a star marks the least.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.
        straight : bool, default False
            Whether to draw the `coordinates` themselves, in which the polygons' edges are straight.
            By default lam is on a log scale, unless it reaches 0, and the height is s / lam or the
            setting.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the rows do not match the fitted columns.

        Examples
        --------
        >>> import penalized as pz
        >>> ax = pz.surface(pz.VisaD(), None, [5, 1]).plot()
        """
        rows = None if validation is None else self._holdout(validation)
        best = None if rows is None else self._best(rows)[0]
        return self._draw(rows, best, ax, checks.flag("straight", straight))

    def save(self, file: File) -> None:
        """Write the surface, without the training data, as a JSON file that `penalized.load` reads.

        Parameters
        ----------
        file : str or path
            Where to write. The file is written whole or not at all.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> import tempfile
        >>> import penalized as pz
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     pz.surface(pz.VisaD(), None, [5, 1]).save(f"{folder}/surface.json")
        ...     pz.load(f"{folder}/surface.json").at(2, 1.5).coef.round(9)
        array([4.5, 0. ])
        """
        scale, plane = self._scale, self._plane
        content = {
            "lams": list(plane.lams),
            "axis": plane.axis._asdict(),
            "changes": plane.changes.tolist(),
            "stages": list(map(write_tiles, plane.stages)),
        }
        heading = Heading(self.method, scale.family, scale.features, self.certificate).write()
        saving.save(
            "surface", heading | write_scale(scale) | content | write_attempts(self.attempts), file
        )

    @property
    def _is_staged(self) -> bool:
        return len(self._plane.stages) > 1

    @cached_property
    def _shown(self) -> Tiles:
        """All the polygons, apart from those that stand for a two-stage method's selection."""
        stages = self._plane.stages
        return Tiles.joined(stages[1:]) if self._is_staged else stages[0]

    @cached_property
    def _locators(self) -> list[Locator]:
        return list(map(Locator, self._plane.stages))

    def _checked(
        self, lam: float, value: float | None, named: dict[str, float]
    ) -> tuple[float, float]:
        """Return a point as two numbers. Raises InputError if the surface cannot answer there."""
        name, low, high, _ = self._plane.axis
        if named.keys() - {name} or (named and value is not None):
            raise InputError(f"give lam, and one value for {name}")
        value = named.get(name, value)
        lam_min, lam_max = self.lams
        lam = checks.number(
            "lam", lam, lam_min, math.inf if isinstance(self._scale, Data) else lam_max
        )
        if not self._is_staged:
            return lam, checks.number(name, value, low, high)
        if isinstance(self.method, Staged):
            return check_point(self.method, lam, value)
        return lam, checks.number(name, value or 0.0, 0, high * lam)

    def _read(self, lam: float, value: float) -> tuple[str, Array]:
        """Return the status at a point, and beta and the intercept from the affine map there."""
        stage = 0
        point = np.array([lam, value])
        if self._is_staged and value > 0:
            stage = min(math.ceil(value / lam), len(self._plane.stages) - 1)
        elif self._plane.axis.times_lam:
            point[1] *= lam
        tiles = self._plane.stages[stage]
        k = self._locators[stage].find(point)
        return tiles.statuses[k], tiles.value_with_zeros(k, point)

    def _is_too_coarse(self, lam: float, value: float, solution: Array) -> bool:
        """Return whether a point is so near an axis that its polygon's solution may not hold."""
        data = self._scale
        assert isinstance(data, Data)
        if self._is_staged:  # Each strip was checked at its own scale, but the thinnest are merged.
            return 0 < lam < tol.CERTIFICATE * self.lams[1]
        point = np.array([lam, value * lam if self._plane.axis.times_lam else value])
        if not is_near_axis(point, self._locators[0].units):
            return False
        method = self._method_at(value)._on_scale(data.original_scales)
        return not certify_point(method, data, lam, solution[:-1], solution[-1]).ok

    def _is_near_change(self, lam: float) -> bool:
        """Return whether a two-stage method's selected sets change at this lam.

        If the surface has its data, the two ends of the range of lam count as changes too.
        """
        changes = self._plane.changes
        if not isinstance(self._scale, Data):
            changes = changes[1:-1]
        after = int(np.searchsorted(changes, lam * (1 - tol.NEAR_CHANGE_OF_SETS)))
        return after < len(changes) and changes[after] <= lam * (1 + tol.NEAR_CHANGE_OF_SETS)

    def _method_at(self, value: float) -> Method:
        if self._is_staged:
            return self.method
        if isinstance(self.method, RecordedMethod):
            return RecordedMethod(
                f"{self.method} with {self.parameter}={value:g}", self.method.factor
            )
        return self.method._with(**{self.parameter: value})

    def _fit(self, lam: float, value: float, solution: Array) -> Fit:
        """Return a polygon's solution as a Fit, with the objective of the stage that it is in."""
        data = self._scale
        assert isinstance(data, Data)
        method = problem = self._method_at(value)._on_scale(data.original_scales)
        own_lam = lam
        s = value * self._is_staged
        if isinstance(method, Staged):
            problem = method.selector(data.p)
            count = min(math.ceil(s / lam), method.stages) if s else 0
            if count:
                starts = (self._read(lam, number * lam)[1][:-1] for number in range(count))
                problem = method.stage(lam, [select(data, beta, 0.0, lam) for beta in starts])
                own_lam = max(count * lam - s, 0.0)
        beta = solution[:-1] * data.squares.significant(solution[:-1], tol.RANK_TOL)
        beta = equalise(beta, tol.RESPONSE_NOISE)
        found = Solution(problem, own_lam, beta, solution[-1], self.certificate, _ENGINE)
        return as_fit(method, data, (lam, s), found, attempts=self.attempts)

    def _loaded_fit(self, lam: float, value: float, solution: Array) -> Fit:
        """Return a polygon's solution as a Fit, without what only the data could give."""
        scale = self._scale
        method = self._method_at(value)
        beta = equalise(solution[:-1], tol.RESPONSE_NOISE)
        coef, intercept = scale.to_user(beta, solution[-1], method.inflation)
        return Fit(
            method,
            lam,
            value * self._is_staged,
            **shaped(method._snapped(coef), intercept, scale.features),
            objective=np.nan,
            certificate=self.certificate,
            solver=_ENGINE,
            family=scale.family.argument,
            _features=scale.features,
            _cluster_labels=np.unique(-np.abs(beta), return_inverse=True)[1],
            _own=None,
            _spreads=scale.saved_column_sds,
            engine=_ENGINE,
            attempts=self.attempts,
        )

    def _solved(self, lam: float, value: float) -> Fit:
        """Solve directly, at a point where the polygons do not give the solution."""
        assert isinstance(self._scale, Data)
        if self._is_staged and self._read(min(lam, self.lams[1]), value)[0] == "optimal":
            return self._path_in_s(lam).at(value)
        return solved_fit(
            driver_for(self._method_at(value), self._scale), lam, value * self._is_staged
        )

    def _path_in_s(self, lam: float) -> Path:
        assert isinstance(self._scale, Data)
        driver = driver_for(self.method, self._scale)
        assert isinstance(driver, TwoStageDriver)
        return Path(self.method, lam, self._scale, driver.path_in_s(lam, None).by(driver.engine))

    def _holdout(self, validation: Sequence[Design | Column]) -> Holdout:
        return read_holdout(self._scale, validation, {})

    def _values_at(self, points: Array) -> tuple[Array, Array]:
        """Return lam and the second parameter at some points of the plane, within range."""
        _, low, high, times_lam = self._plane.axis
        lams = points[:, 0].clip(*self.lams)
        seconds = points[:, 1]
        if self._is_staged:
            return lams, seconds.clip(0, high * lams)
        if times_lam:
            seconds = np.divide(seconds, lams, out=np.full(len(lams), low), where=lams > 0)
        return lams, seconds.clip(low, high)

    def _best(self, rows: Holdout) -> tuple[ScoredPoint, LeastErrors]:
        """Return the best solution, and the least error on each polygon."""
        tiles = Tiles.joined(self._plane.stages)
        if not len(solved := np.flatnonzero(tiles.statuses == "optimal")):
            raise SolveError(f"the problem for {self.method} has no solution on this surface")
        tiles = tiles.take(solved)
        error = SquaredError(rows, self._scale, self.method.inflation)
        factors = error.factors(tiles)
        points, errors = least_on_polygons(tiles, factors)
        least = LeastErrors(*self._values_at(points), errors, _counts(tiles, np.arange(len(tiles))))

        def scored(lam: float, value: float) -> ScoredPoint:
            with warnings.catch_warnings(action="ignore"):
                fit = self.at(lam, value)
            residuals = rows.y - rows.offset - rows.X @ fit.coef - fit.intercept
            return ScoredPoint(
                fit, float(np.average(residuals**2, weights=rows.weights)), lam, value
            )

        # Of equal errors, the one at the largest lam is taken, as `tune` does on a grid.
        k = np.array([max(np.flatnonzero(are_best(errors)), key=lambda k: points[k, 0])])
        rounding = tol.NEGLIGIBLE * errors[k] + tol.SUM_NOISE * errors.max()
        for fraction in _STEPS_INWARD:
            point = points[k] + fraction * (tiles.centres[k] - points[k])
            best = scored(*(float(part[0]) for part in self._values_at(point)))
            if best.error <= errors_at(tiles, factors, k, point) + rounding:
                break
        for lam, s, on_line in self._least_at_changes(error):
            if on_line < best.error - rounding:
                best = min(best, scored(lam, s), key=lambda found: found.error)
        return best, least

    def _least_at_changes(self, error: SquaredError) -> Iterator[tuple[float, float, float]]:
        """Yield lam, s and the least error along each lam at which the selected sets change.

        The sets there can differ from those on both sides, so these lines belong to no polygon.
        """
        for lam in self._plane.changes.tolist() if isinstance(self._scale, Data) else ():
            deadlines.check()
            if lam and self._read(lam, self._plane.axis.high * lam)[0] == "optimal":
                path = self._path_in_s(lam)._scaled
                residuals = error.residuals(
                    np.column_stack([path.betas.toarray(), path.intercepts])
                )
                fractions, errors = least_between(residuals[:-1], residuals[1:])
                k = errors.argmin()
                yield lam, float(path.knots[k] + fractions[k] * np.diff(path.knots)[k]), errors[k]

    def _draw(
        self, rows: Holdout | None, best: ScoredPoint | None, ax: "Axes | None", straight: bool
    ) -> "Axes":
        from ...drawing.planes import PlaneAxes, Shading, draw_plane
        from ...drawing.style import literal

        tiles = self._shown
        name, _, _, times_lam = self._plane.axis
        shading = Shading("selected variables", lambda ks, _: _counts(tiles, ks), is_count=True)
        if rows is not None:
            factors = SquaredError(rows, self._scale, self.method.inflation).factors(tiles)
            shading = Shading(
                "validation error", partial(errors_at, tiles, factors), resolved=_RESOLVED
            )
        frame = PlaneAxes("λ", "s / λ" if self._is_staged else name, times_lam, self.lams[0] > 0)
        if straight:
            frame = PlaneAxes("λ", self.coordinates[1].replace("lam * ", "λ · "))
        ax = draw_plane(tiles, shading, frame, ax)
        ax.xaxis.set_inverted(True)
        title = literal(self.method, 40)
        if best is not None:
            _, _, lam, value = best
            height = value / (lam or 1.0) if self._is_staged else value
            height *= lam if times_lam and straight else 1.0
            ax.plot(lam, height, "*", color="red", mec="white", ms=15, clip_on=False, zorder=3)
            title += f": λ = {lam:.3g}, {name} = {value:.3g}"
        ax.set_title(title)
        return ax

    def __repr__(self) -> str:
        name, low, high, _ = self._plane.axis
        lam_min, lam_max = self.lams
        second = f"{name} from {low:g} to {high:g}" + " lam" * self._is_staged
        ranges = f"lam from {lam_min:.6g} to {lam_max:.6g} and {second}"
        return f"{self.method}: {self._shown.explored} polygons, for {ranges}\n{self.certificate!r}"


def _counts(tiles: Tiles, numbers: Indices) -> Indices:
    """Return how many coefficients are not zero inside each of these polygons."""
    laws = abs(tiles.laws[:, :-1])
    return np.diff((laws[3 * numbers] + laws[3 * numbers + 1] + laws[3 * numbers + 2]).indptr)


def read_surface(document: Document) -> SolutionSurface:
    """Return the surface that `SolutionSurface.save` wrote."""
    heading = Heading.read(document)
    stages = tuple(read_tiles(part, heading.features.size + 1) for part in document["stages"])
    low, high = map(float, document["lams"])
    axis = SecondAxis(**document["axis"])
    changes = np.array(document["changes"], dtype=float)
    plane = ScaledPlane(stages, (low, high), axis, changes, heading.certificate)
    return SolutionSurface(
        heading.method, read_attempts(document), read_scale(document, heading), plane
    )
