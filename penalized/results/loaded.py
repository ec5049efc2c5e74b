"""A path read from a file, which answers from what was recorded instead of from the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Indices
from ..errors import InputError
from .events import Event
from .fit import Fit, read_only
from .path import Path

#: The sets of two or more nonzero coefficients that the penalty has tied together.
Ties = list[list[int]]


@dataclass(frozen=True)
class Record:
    """What only the data can tell about a path.

    `objectives` and `ties` have an entry for each knot, and `ties_between` one for each segment
    of an exact path.
    """

    events: list[Event]
    objectives: Array
    ties: list[Ties]
    ties_between: list[Ties]

    @classmethod
    def of(cls, path: Path) -> "Record":
        if isinstance(path, LoadedPath):
            return path._record
        events = path.events  # first, since it refuses a path that is too long to go through
        knots, objectives, ties = path.knots, [], []
        for k in range(len(knots)):
            fit = path.at(knot=k)
            objectives.append(fit.objective)
            ties.append(_ties(fit))
        middles = (knots[:-1] + knots[1:]) / 2 if path.exact else ()
        between = [_ties(path._fit_at(k, 0.5, value)) for k, value in enumerate(middles)]
        return cls(events, np.array(objectives), ties, between)


def _ties(fit: Fit) -> Ties:
    groups: dict[int, list[int]] = {}
    for j in fit.support.tolist():
        groups.setdefault(fit._cluster_labels[j], []).append(j)
    return [group for group in groups.values() if len(group) > 1]


def _labels(ties: Ties, beta: Array) -> Indices:
    """A number for each column, shared by tied columns and lower for larger coefficients."""
    sizes, labels = np.abs(beta), np.arange(len(beta))
    for group in ties:
        sizes[group], labels[group] = sizes[group].max(), group[0]
    return np.argsort(np.argsort(-sizes, kind="stable"))[labels]


@dataclass(frozen=True, eq=False, repr=False)
class LoadedPath(Path):
    """It cannot solve off a grid, and between knots its fits have NaN for an objective."""

    _record: Record

    @cached_property
    def events(self) -> list[Event]:
        return list(self._record.events)

    def _fit_at(self, k: int, share: float, value: float) -> Fit:
        if not self.exact and value != self.knots[k]:
            raise InputError(
                f"{self.parameter} = {value:g} is not on this path's grid, and a saved path does "
                f"not hold the data to solve there: use at(knot={k}), or solve with the data"
            )
        k, share = (k + 1, 0.0) if share == 1 else (k, share)
        beta, level = self._track.point(k, share)
        coef, intercept = self._data.to_user(beta, level, self.method.inflation)
        record = self._record
        return Fit(
            self.method,
            *self._place(value),
            coef=read_only(coef),
            intercept=float(intercept),
            objective=np.nan if share else float(record.objectives[k]),
            certificate=self.certificate,
            solver="path",
            family=self._data.family.name,
            _features=self._data.features,
            _cluster_labels=_labels((record.ties_between if share else record.ties)[k], beta),
        )
