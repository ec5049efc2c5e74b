"""Candidates: a method's certified solutions at many (lam, s), read from whole paths."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from penalized_problems.core import Staged
from penalized_solvers import deadlines
from penalized_solvers.common import sparse_rows
from penalized_solvers.tolerances import TIE

from ..arrays import Array, Indices, Mask
from ..attempts import Attempt, recording
from ..data import Data
from ..results import Fit, Path
from ..solving.drivers import Driver, TwoStageDriver
from ..solving.drivers.two_stage import places_on
from ..solving.paths import ScaledPath, join
from ..solving.paths.surfaces import steered_surface
from .scorers import Holdout, Scoring
from .scoring import mean_losses

#: A longer path is scored on the grid alone.
_MOST_KNOTS = 1000


@dataclass(frozen=True)
class Surface:
    """One candidate for each lam and each share s / lam, with the shares running fastest.

    A candidate that does not exist, as under separation, is not `valid`.
    """

    route: Driver
    lams: Array
    #: Its knots are the values of s.
    points: ScaledPath
    valid: Mask
    fit: Callable[[int], Fit]
    #: The attempts that tracing it took.
    attempts: tuple[Attempt, ...] = ()

    def coefficients(self) -> tuple[sparse.csr_array, Array]:
        """On the scale of the data that the route's data came from."""
        betas, levels = self.points.betas, self.points.levels
        coefs, intercepts = self.route.data.to_user(betas, levels, self.route.method.inflation)
        return coefs.tocsr(), intercepts

    def losses(self, loss: str | Scoring | None, data: Data, rows: Holdout) -> Array:
        """Each candidate's mean loss on rows that are on the scale of those data."""
        return mean_losses(loss, self.route.method, data, rows, *self.coefficients())


def first_stage(route: Driver) -> Driver:
    """The route whose path in lam the surface is built on."""
    return route.selector if isinstance(route, TwoStageDriver) and route.method.stages else route


def surface_on_grid(route: Driver, lams: Array, shares: Array) -> Surface:
    track = first_stage(route).sweep(lams, strict=False)
    rows = np.searchsorted(-track.knots, -lams * (1 + TIE)).clip(max=len(track.knots) - 1)
    found = np.isclose(track.knots[rows], lams, rtol=TIE, atol=0)
    track = track if np.array_equal(track.knots, lams) else track.take(rows)
    surface = surface_from(route, dataclasses.replace(track, knots=lams), shares)
    return dataclasses.replace(surface, valid=surface.valid & np.repeat(found, len(shares)))


def surface_with_knots(route: Driver, lams: Array, shares: Array, below: float) -> Surface:
    """Where one data set is scored, the knots are candidates too: optima tend to lie there."""
    data, staged, track = route.data, route.method.stages > 0, None
    if min(data.X.shape) <= _MOST_KNOTS:
        stop = 0.0 if data.n > data.p + 1 and not staged else lams[-1]
        track = first_stage(route).exact_path(stop)
    if track is None or not 0 < np.count_nonzero(track.knots < below) <= _MOST_KNOTS:
        return surface_on_grid(route, lams, shares)
    if track.exact and not staged:
        others = np.setdiff1d(lams, track.knots)
        track = join([track, track.sampled(others)], track.report) if len(others) else track
        track = track.take(np.argsort(-track.knots, kind="stable"))
        # The far side of a jump is not what `solve` gives there, so a later twin stands in.
        is_still = abs(track.betas[1:] - track.betas[:-1]).sum(axis=1) == 0
        repeats = (np.diff(track.knots, prepend=np.inf)[:-1] == 0) & is_still
        track = track.take(np.flatnonzero(~np.append(repeats, False)))
    return surface_from(route, track.take(np.flatnonzero(track.knots < below)), shares)


def surface_from(route: Driver, first: ScaledPath, shares: Array) -> Surface:
    """`first` holds the first stage's solutions, one for each lam."""
    method, data, report, count = route.method, route.data, first.report, len(shares)
    lams, s = np.repeat(first.knots, count), np.outer(first.knots, shares).ravel()
    if not (isinstance(route, TwoStageDriver) and method.stages):
        path, points = (
            Path(method, None, data, first),
            ScaledPath(s, first.betas, first.levels, report),
        )
        return Surface(route, lams, points, np.ones(len(s), bool), lambda k: path.at(knot=k))

    def in_s(i: int) -> ScaledPath:
        return route.from_selection(first.knots[i], first.point(i, 0.0), report, shares, False)

    def fit(k: int) -> Fit:
        track = in_s(k // count)
        path, (place,) = Path(method, float(lams[k]), data, track), places_on(track, s[k : k + 1])
        return path.at(s[k]) if track.exact or place is None else path.at(knot=place[0])

    if isinstance(method, Staged) and not method.generalizes:
        found = steered_surface(method, data, first.knots, first.betas.toarray(), shares)
        if found is not None:
            betas = sparse_rows(found[0].reshape(len(s), -1), np.arange(data.p), data.p)
            return Surface(route, lams, ScaledPath(s, betas, 0 * s, report), found[1].ravel(), fit)
    rows, valid = [], []
    for i, lam in enumerate(first.knots):
        deadlines.check()
        track = in_s(i)
        places = places_on(track, lam * shares)
        rows += [track.point(*(place or (0, 0.0))) for place in places]
        valid += [place is not None for place in places]
    return Surface(route, lams, ScaledPath.of(s, rows, report), np.array(valid), fit)


def fastest_fit(route: Driver, lam: float, s: float) -> Fit:
    """One certified point, by whichever engine is quickest."""
    with recording() as made:
        first = first_stage(route).sweep(np.array([lam]))
        surface = surface_from(route, first, np.array([s / lam if s else 0.0]))
        if not surface.valid[0]:
            assert isinstance(route, TwoStageDriver)
            route.in_s(lam, np.array([s / lam]))  # raises, with the reason
        fit = surface.fit(0)
    return dataclasses.replace(fit, attempts=tuple(made))


def are_best(scores: Array) -> Mask:
    """Rounding must not decide between candidates that are one fit."""
    return scores <= scores.min() + TIE * abs(scores.min())


def first_best(scores: Array) -> int:
    return int(are_best(scores).argmax())


@dataclass(frozen=True)
class Candidates:
    """In order of falling lam. The last axis of each of the `measures` runs over them."""

    #: For each, a surface and its row there.
    places: list[tuple[Surface, int]]
    measures: dict[str, Array]

    @classmethod
    def of(cls, surface: Surface, measures: dict[str, Array]) -> "Candidates":
        plain: dict[str, Any] = {"lam": surface.lams, "s": surface.points.knots}
        plain |= {"valid": surface.valid, "nonzero": np.diff(surface.points.betas.indptr)}
        return cls([(surface, k) for k in range(len(surface.lams))], plain | measures)

    def __getitem__(self, name: str) -> Array:
        return self.measures[name]

    def __add__(self, below: "Candidates") -> "Candidates":
        joined = {name: np.concatenate([self[name], below[name]], -1) for name in self.measures}
        return Candidates(self.places + below.places, joined)

    def take(self, rows: Indices) -> "Candidates":
        measures = {name: values[..., rows] for name, values in self.measures.items()}
        return Candidates([self.places[k] for k in rows], measures)

    @property
    def route(self) -> Driver:
        return self.places[0][0].route

    def point(self, k: int) -> tuple[Array, float]:
        surface, row = self.places[k]
        return surface.points.point(row, 0.0)

    def fit(self, k: int) -> Fit:
        surface, row = self.places[k]
        with recording() as made:
            fit = surface.fit(row)
        return dataclasses.replace(fit, attempts=(*surface.attempts, *made))
