"""The candidates of tuning: a method's certified solutions at many (lam, s), read off paths.

The solutions on a grid of lam and s form a *solution surface*. A method without s has only s = 0.
For a two-stage method, the first stage is traced in lam, and then a path in s starts at each lam.
Nothing is certified here: each candidate keeps the checker's report on the path that it lies on.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from penalized_problems.core import Convex, Staged
from penalized_solvers import deadlines
from penalized_solvers.common import sparse_rows
from penalized_solvers.tolerances import TIE_TOL

from ..arrays import Array, Indices, Mask
from ..attempts import Attempt, recording
from ..data import Data
from ..errors import InputError, SolveError
from ..results import Fit, Path
from ..solving.drivers import Driver, TwoStageDriver
from ..solving.drivers.surfaces import least_angle_surface
from ..solving.drivers.two_stage import places_on
from ..solving.paths import ScaledPath, join
from .losses import mean_losses
from .scorers import Holdout, Scoring

#: A path with more knots than this is scored on the grid alone, which costs less.
_MOST_KNOTS = 1000


@dataclass(frozen=True)
class Surface:
    """The solutions on a grid of lam and s / lam, listed with s / lam varying fastest.

    A candidate that does not exist, as under separation, is not `valid`.
    """

    driver: Driver
    lams: Array
    #: The candidates' solutions. Its `knots` hold their values of s.
    points: ScaledPath
    valid: Mask
    #: A function from a candidate's position to its Fit.
    fit: Callable[[int], Fit]
    #: The attempts that tracing it took.
    attempts: tuple[Attempt, ...] = ()

    def coefficients(self) -> tuple[sparse.csr_array, Array]:
        """Return the coefficients and intercepts, with the driver's standardisation undone."""
        betas, intercepts = self.points.betas, self.points.intercepts
        coefs, intercepts = self.driver.data.to_user(
            betas, intercepts, self.driver.method.inflation
        )
        return coefs.tocsr(), intercepts

    def losses(self, loss: str | Scoring | None, data: Data, rows: Holdout) -> Array:
        """Return each candidate's mean loss on `rows`, which are on the scale of `data`."""
        return mean_losses(loss, self.driver.method, data, rows, *self.coefficients())


def first_stage(driver: Driver) -> Driver:
    """Return the driver of the path in lam: for a two-stage method, that of its selector."""
    return (
        driver.selector if isinstance(driver, TwoStageDriver) and driver.method.stages else driver
    )


def surface_on_grid(driver: Driver, lams: Array, s_ratios: Array) -> Surface:
    """Return the candidates at the given lams, which must be falling."""
    scaled = first_stage(driver).solve_grid_fastest(lams, require_every_point=False)
    rows = np.searchsorted(-scaled.knots, -lams * (1 + TIE_TOL)).clip(max=len(scaled.knots) - 1)
    is_solved = np.isclose(scaled.knots[rows], lams, rtol=TIE_TOL, atol=0)
    scaled = scaled if np.array_equal(scaled.knots, lams) else scaled.take(rows)
    surface = surface_from(driver, dataclasses.replace(scaled, knots=lams), s_ratios)
    return dataclasses.replace(surface, valid=surface.valid & np.repeat(is_solved, len(s_ratios)))


def whole_path_of_series(driver: Driver) -> ScaledPath | None:
    """Return the exact path down to lam = 0, if this is a short series that has one.

    A series can be interpolated, so its grid is extended until it covers most of the path. Tracing
    the whole once then costs less than tracing again for each extension.
    """
    data = driver.data
    if not (data.features.identity and data.p <= _MOST_KNOTS and isinstance(driver.method, Convex)):
        return None
    try:
        return driver.exact_path(0.0)
    except (InputError, SolveError):  # The part of the path that is needed may still be found.
        return None


def surface_with_knots(
    driver: Driver, lams: Array, s_ratios: Array, below: float, whole: ScaledPath | None
) -> Surface:
    """Return the candidates at the lams, and at the knots of the exact path under `below`.

    When a single data set is scored, as by an information criterion, the best lam is often a knot.
    `whole` is the whole path, if that is known already.
    """
    data = driver.data
    staged = driver.method.stages > 0
    scaled = whole
    stop = 0.0 if data.n > data.p + 1 and not staged else lams[-1]
    if scaled is None and min(data.X.shape) <= _MOST_KNOTS:
        scaled = first_stage(driver).exact_path(stop)
    if scaled is None or scaled.knots[-1] >= below:
        return surface_on_grid(driver, lams, s_ratios)
    rows = np.flatnonzero((scaled.knots < below) & (scaled.knots >= (stop if whole else 0.0)))
    if len(rows) > _MOST_KNOTS:
        return surface_on_grid(driver, lams, s_ratios)
    at_knots = scaled.take(rows)
    if not scaled.exact or staged:
        return surface_from(driver, at_knots, s_ratios)
    others = np.setdiff1d(lams[_is_on_path(scaled, lams) & (lams < below)], scaled.knots)
    both = join([at_knots, scaled.sampled(others)], scaled.report) if len(others) else at_knots
    order = np.argsort(-both.knots, kind="stable")
    return surface_from(driver, both.take(_without_repeats(both, order)), s_ratios)


def _without_repeats(path: ScaledPath, order: Indices) -> Indices:
    """Return the rows in `order`, less the second row of each jump that the next row repeats.

    A jump has two rows at one lam, of which `solve` gives the first.
    """
    seconds = np.flatnonzero(np.diff(path.knots[order])[:-1] == 0) + 1
    repeats = [k for k in seconds if np.array_equal(path.row(order[k]), path.row(order[k + 1]))]
    return np.delete(order, repeats)


def _is_on_path(path: ScaledPath, lams: Array) -> Mask:
    """Return which lams an exact path covers. It ends early if the problem turns infeasible."""
    return (lams >= path.knots[-1]) & ((lams <= path.knots[0]) | path.flat_before)


def surface_from(driver: Driver, first: ScaledPath, s_ratios: Array) -> Surface:
    """Return the candidates that follow from `first`, the first stage's solution at each lam."""
    method = driver.method
    data = driver.data
    report = first.report
    count = len(s_ratios)
    lams = np.repeat(first.knots, count)
    s = np.outer(first.knots, s_ratios).ravel()
    if not (isinstance(driver, TwoStageDriver) and method.stages):
        path = Path(method, None, data, first)
        points = ScaledPath(s, first.betas, first.intercepts, report)
        return Surface(driver, lams, points, np.ones(len(s), bool), lambda k: path.at(knot=k))

    def in_s(i: int) -> ScaledPath:
        return driver.from_selection(first.knots[i], first.point(i, 0.0), report, s_ratios, False)

    def fit(k: int) -> Fit:
        scaled = in_s(k // count)
        path = Path(method, float(lams[k]), data, scaled)
        (place,) = places_on(scaled, s[k : k + 1])
        return path.at(s[k]) if scaled.exact or place is None else path.at(knot=place[0])

    if isinstance(method, Staged) and not method.generalizes:
        found = least_angle_surface(method, data, first.knots, first.betas.toarray(), s_ratios)
        if found is not None:
            solutions, is_valid = found
            betas = sparse_rows(solutions.reshape(len(s), -1), np.arange(data.p), data.p)
            return Surface(driver, lams, ScaledPath(s, betas, 0 * s, report), is_valid.ravel(), fit)
    rows, valid = [], []
    for i, lam in enumerate(first.knots):
        deadlines.check()
        scaled = in_s(i)
        places = places_on(scaled, lam * s_ratios)
        rows += [scaled.point(*(place or (0, 0.0))) for place in places]
        valid += [place is not None for place in places]
    return Surface(driver, lams, ScaledPath.of(s, rows, report), np.array(valid), fit)


def fastest_fit(driver: Driver, lam: float, s: float) -> Fit:
    """Return the certified fit at (lam, s) from the path engines, which are the quickest."""
    with recording() as attempts_made:
        first = first_stage(driver).solve_grid_fastest(np.array([lam]))
        surface = surface_from(driver, first, np.array([s / lam if s else 0.0]))
        if not surface.valid[0]:
            assert isinstance(driver, TwoStageDriver)
            # This call raises the error that gives the reason.
            driver.path_in_s(lam, np.array([s / lam]))
        fit = surface.fit(0)
    return dataclasses.replace(fit, attempts=tuple(attempts_made))


def are_best(scores: Array) -> Mask:
    """Return which scores are lowest up to rounding, which must not decide between equal fits."""
    return scores <= scores.min() + TIE_TOL * abs(scores.min())


def first_best(scores: Array) -> int:
    """Return the position of the first score that is lowest up to rounding."""
    return int(are_best(scores).argmax())


@dataclass(frozen=True)
class Candidates:
    """Measured candidates from one or more surfaces, in order of falling lam.

    The last axis of each of the `measures` runs over the candidates.
    """

    #: For each candidate, its surface and its row in that surface.
    sources: list[tuple[Surface, int]]
    measures: dict[str, Array]

    @classmethod
    def of(cls, surface: Surface, measures: dict[str, Array]) -> "Candidates":
        basics: dict[str, np.ndarray] = {"lam": surface.lams, "s": surface.points.knots}
        basics |= {"valid": surface.valid, "nonzero": np.diff(surface.points.betas.indptr)}
        return cls([(surface, k) for k in range(len(surface.lams))], basics | measures)

    def __getitem__(self, name: str) -> Array:
        return self.measures[name]

    def __add__(self, below: "Candidates") -> "Candidates":
        joined = {name: np.concatenate([self[name], below[name]], -1) for name in self.measures}
        return Candidates(self.sources + below.sources, joined)

    def take(self, rows: Indices) -> "Candidates":
        measures = {name: values[..., rows] for name, values in self.measures.items()}
        return Candidates([self.sources[k] for k in rows], measures)

    @property
    def driver(self) -> Driver:
        return self.sources[0][0].driver

    def point(self, k: int) -> tuple[Array, float]:
        """Return the standardised coefficients and the intercept of candidate k."""
        surface, row = self.sources[k]
        return surface.points.point(row, 0.0)

    def fit(self, k: int) -> Fit:
        """Return the Fit of candidate k, with the attempts that led to it."""
        surface, row = self.sources[k]
        with recording() as attempts_made:
            fit = surface.fit(row)
        return dataclasses.replace(fit, attempts=(*surface.attempts, *attempts_made))
