"""Candidates for one choice of a method's own settings, gathered from one or more surfaces."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from penalized_solvers.tolerances import TIE

from ..arrays import Array, Indices, Mask
from ..results import Fit
from ..routes import Route
from .surface import Surface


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
    def route(self) -> Route:
        return self.places[0][0].route

    def point(self, k: int) -> tuple[Array, float]:
        surface, row = self.places[k]
        return surface.points.point(row, 0.0)

    def fit(self, k: int) -> Fit:
        surface, row = self.places[k]
        return surface.fit(row)
