"""A path read from a file, which answers from what was recorded instead of from the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..files.documents import Document, Heading, read_attempts, read_numbers, read_scale
from ..files.values import decode
from ..solving.paths import ScaledPath
from .events import Event
from .fit import Fit, shaped
from .path import Path
from .record import Record, labels_of


@dataclass(frozen=True, eq=False, repr=False)
class LoadedPath(Path):
    """It cannot solve off a grid, and between knots its fits have NaN for an objective."""

    _saved: Record
    _form: str | None = None

    @cached_property
    def form(self) -> str | None:
        return self._form

    def _record(self) -> Record:
        return self._saved

    @cached_property
    def events(self) -> list[Event]:
        return list(self._saved.events)

    def _fit_at(self, k: int, share: float, value: float) -> Fit:
        if not self.exact and value != self.knots[k]:
            raise InputError(
                f"{self.parameter} = {value:g} is not on this path's grid, and a saved path does "
                f"not hold the data to solve there: use at(knot={k}), or solve with the data"
            )
        k, share = (k + 1, 0.0) if share == 1 else (k, share)
        beta, level = self._track.point(k, share)
        coef, intercept = self._scale.to_user(beta, level, self.method.inflation)
        record = self._saved
        return Fit(
            self.method,
            *self._place(value),
            **shaped(self._flat_method._snapped(coef), intercept, self._scale.features),
            objective=np.nan if share else float(record.objectives[k]),
            certificate=self.certificate,
            solver="path",
            family=self._scale.family.argument,
            _features=self._scale.features,
            _cluster_labels=labels_of((record.ties_between if share else record.ties)[k], beta),
            _own=None if share and record.has_variables else record.own[k],
            _spreads=self._scale.saved_spreads,
            _baseline=record.baselines[k],
            engine=self.engine,
            form=self.form,
            attempts=self.attempts,
        )


def read_path(document: Document) -> Path:
    heading, k = Heading.read(document), len(document["knots"])
    features = heading.features
    each = features.shape[1:] if features.classes else ()
    track = ScaledPath(
        read_numbers(document["knots"], k),
        decode(document["betas"]),
        read_numbers(document["levels"], k * int(np.prod(each))).reshape(k, *each),
        heading.certificate,
        exact=document["exact"],
        flat_before=document["flat_before"],
        engine=document.get("engine", ""),
    )
    if track.betas.shape != (k, features.size):
        raise ValueError(f"betas must be {k} by {features.size}")
    scale, record = read_scale(document, heading), Record.read(document, heading.features)
    form, attempts = document.get("form"), read_attempts(document)
    return LoadedPath(
        heading.method, document["lam"], scale, track, record, form, attempts=attempts
    )
