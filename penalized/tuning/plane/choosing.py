"""`tune(by="validation", exact=True)`: the least validation error over a whole plane."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from penalized_problems.core import Method
from penalized_solvers import deadlines

from ...arguments import Setting
from ...data import Data
from ...errors import InputError, SolveError
from ...results import Fit
from ...solving.planes.methods import PlaneLimits
from ...solving.preparation.losses import loss_of
from ..rules import Settings
from .building import surface_on

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class ExactChoice(NamedTuple):
    """The fields of a `Tuning`. The table has the choice, and then a row for each polygon."""

    params: dict[str, Setting]
    fit: Fit
    table: "pd.DataFrame"
    draw: Callable[["Axes | None"], "Axes"]


def least_over_plane(method: Method, data: Data, settings: Settings) -> ExactChoice:
    """Return the best solution over lam and s, or over lam and the one setting in `params`."""
    import pandas as pd

    _require_squared_error(method, data, settings)
    assert settings.validation is not None
    over = {name: _ends(f"params[{name!r}]", v) for name, v in (settings.params or {}).items()}
    if len(over) != (0 if method.stages else 1):
        raise InputError(
            "exact=True needs two parameters: a two-stage method and no params, or another method "
            "with the range of one setting in params, such as {'psi': (0, 2)}"
        )
    lam_min, lam_max = (0.0, None) if settings.lams is None else _ends("lams", settings.lams)
    surface = surface_on(method, data, over or None, PlaneLimits(lam_min, lam_max, math.inf))
    deadlines.check()
    if not surface.certificate.complete:
        raise SolveError(
            "no choice is made from a part of the plane, so give a smaller range in lams. "
            + surface.certificate.notes[-1]
        )
    best, polygons = surface._best(settings.validation)
    if best.lam == lam_min > 0:
        warnings.warn(
            "the best score is at the smallest lam: widen lams, or leave it out", stacklevel=3
        )
    columns = {
        "lam": np.append(best.lam, polygons.lams),
        "s": 0.0,
        surface.parameter: np.append(best.value, polygons.values),
        "score": np.append(best.error, polygons.errors),
        "nonzero": np.append(len(best.fit.support), polygons.counts),
    }
    draw = partial(surface._draw, settings.validation, best, straight=False)
    return ExactChoice(dict.fromkeys(over, best.value), best.fit, pd.DataFrame(columns), draw)


def _require_squared_error(method: Method, data: Data, settings: Settings) -> None:
    """Raise InputError for any argument of `tune` that has no meaning on a whole plane."""
    if settings.rule != "validation":
        raise InputError(f"exact=True needs by='validation', not {settings.rule!r}")
    for name in ("s_fractions", "fractions", "convention", "groups"):
        if getattr(settings, name) is not None:
            raise InputError(f"exact=True takes no {name}")
    is_own = (
        settings.loss is None and not method.stages and loss_of(method, data) is not data.family
    )
    if not data.gaussian or settings.loss not in (None, "deviance") or is_own:
        raise InputError(
            "exact=True minimises the squared error, so it needs the Gaussian family, no "
            "scoring, and for a method with a loss of its own, loss='deviance'"
        )


def _ends(name: str, values: Sequence[Setting] | np.ndarray | int) -> tuple[float, float]:
    """Return the least and the greatest of the values that were given for a grid."""
    numbers = np.asarray(values)
    if numbers.ndim != 1 or len(numbers) < 2 or numbers.dtype.kind not in "iuf":
        raise InputError(f"with exact=True, {name} must be a range (low, high), not {values!r}")
    return float(numbers.min()), float(numbers.max())
