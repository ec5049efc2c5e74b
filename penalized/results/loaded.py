"""A path that was read from a file. It answers from what was saved, since it has no data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..files.documents import Document, Heading, read_attempts, read_numbers, read_scale
from ..files.values import decode
from ..solving.paths import ScaledPath
from .convention import Convention
from .degrees import Degrees
from .details import PathDetails, labels_of
from .events import Event
from .fit import Fit, shaped
from .path import Path


@dataclass(frozen=True, eq=False, repr=False)
class LoadedPath(Path):
    """A saved `Path`. It cannot solve off its grid, and between knots its objective is NaN."""

    _saved: PathDetails
    _form: str | None = None

    @cached_property
    def form(self) -> str | None:
        return self._form

    @cached_property
    def _degrees(self) -> Degrees:
        return self._saved.df

    def _details(self) -> PathDetails:
        return self._saved

    @cached_property
    def events(self) -> list[Event]:
        return list(self._saved.events)

    def _fit_at(self, k: int, t: float, value: float) -> Fit:
        if not self.exact and value != self.knots[k]:
            raise InputError(
                f"{self.parameter} = {value:g} is not on this path's grid, and a saved path does "
                f"not hold the data to solve there: use at(knot={k}), or solve with the data"
            )
        k, t = (k + 1, 0.0) if t == 1 else (k, t)
        beta, centred_intercept = self._scaled.point(k, t)
        coef, intercept = self._scale.to_user(beta, centred_intercept, self.method.inflation)
        details = self._saved
        return Fit(
            self.method,
            *self._place(value),
            **shaped(self._flat_method._snapped(coef), intercept, self._scale.features),
            objective=np.nan if t else float(details.objectives[k]),
            certificate=self.certificate,
            solver="path",
            family=self._scale.family.argument,
            _features=self._scale.features,
            _cluster_labels=labels_of((details.ties_between if t else details.ties)[k], beta),
            _own=None if t and details.has_variables else details.user_variables[k],
            _spreads=self._scale.saved_column_sds,
            _baseline=details.baselines[k],
            engine=self.engine,
            form=self.form,
            attempts=self.attempts,
            _degrees=(details.df_between if t else details.df).entry(k),
        )


def read_path(document: Document) -> Path:
    """Return the path that `Path.save` wrote."""
    heading = Heading.read(document)
    k = len(document["knots"])
    features = heading.features
    intercept_shape = features.shape[1:] if np.ndim(document["levels"]) == 2 else ()
    scaled = ScaledPath(
        read_numbers(document["knots"], k),
        decode(document["betas"]),
        read_numbers(document["levels"], k * int(np.prod(intercept_shape))).reshape(
            k, *intercept_shape
        ),
        heading.certificate,
        exact=document["exact"],
        flat_before=document["flat_before"],
        engine=document.get("engine", ""),
    )
    if scaled.betas.shape != (k, features.size):
        raise ValueError(f"betas must be {k} by {features.size}")
    scale = read_scale(document, heading)
    details = PathDetails.read(document, heading.features)
    form = document.get("form")
    attempts = read_attempts(document)
    # The knots were saved on the user's scale, so only the name of the convention is needed.
    convention = Convention(document.get("convention"))
    return LoadedPath(
        heading.method,
        document["lam"],
        scale,
        scaled,
        details,
        form,
        attempts=attempts,
        _convention=convention,
    )
