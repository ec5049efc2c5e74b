"""`crosscheck`: the cvxpy route against the path route."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from penalized_problems.core import Method, Staged, checks
from penalized_solvers.tolerances import AGREEMENT

from .api import Options, setup, trace_path
from .arrays import TINY, Array
from .calls import public_call
from .results import Fit, Path
from .results.fit import solved_fit


@dataclass(frozen=True, repr=False)
class Crosscheck:
    """The gaps between cvxpy's solutions and a path.

    Attributes
    ----------
    table : a row for each point: whether it is on a knot, the gap in the objective, and the
        largest gap in a standardised coefficient, against the largest on the path.
    path, fits : the two sides.
    ok : whether the objectives agree everywhere. Both sides are certified, so coefficients can
        then differ only where the optimum is not unique.
    """

    table: pd.DataFrame
    path: Path
    fits: list[Fit]
    tolerance: float

    @property
    def max_objective_gap(self) -> float:
        return float(self.table["objective_gap"].max())

    @property
    def max_coef_gap(self) -> float:
        return float(self.table["coef_gap"].max())

    @property
    def ok(self) -> bool:
        return self.max_objective_gap <= self.tolerance

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        text = (
            f"{'AGREE' if self.ok else 'DISAGREE'}: {self.path.method} at {len(self.table)} points "
            f"on a path of {len(self.path)} knots; largest gaps {self.max_objective_gap:.2g} in "
            f"the objective and {self.max_coef_gap:.2g} in a coefficient."
        )
        if self.ok and self.max_coef_gap > self.tolerance:
            return f"{text}\nThe optimum is not unique: the two routes chose different ones."
        if not self.ok and isinstance(self.path.method, Staged):
            return f"{text}\nA stage with several optima can select other sets on the two routes."
        return text


@public_call("Cross-checking")
def crosscheck(
    method: Method,
    X: Any,
    y: Any,
    lam: float | None = None,
    *,
    lam_min: float = 0.0,
    solver: str | None = None,
    max_points: int = 200,
    **options: Unpack[Options],
) -> Crosscheck:
    """Trace the path, solve the declared problem at its knots and between them, and compare.

    If there are more than `max_points` such places, they are thinned evenly. Jumps, where
    there is no one answer, are left out. `lam` is for a path in s, as in `path`.
    """
    route = setup(method, X, y, options, solver)
    data, path = route.data, trace_path(route, lam, lam_min)
    values = _places(path, checks.whole_number("max_points", max_points, 1))
    places = [(value, 0.0) if path.lam is None else (path.lam, value) for value in values]
    fits = [solved_fit(route, *place) for place in places]
    read = [path.at(value) for value in values]
    units = (data.scales * data.squares.units).reshape(data.features.shape)
    coef_gaps = [np.abs((a.coef - b.coef) * units).max() for a, b in zip(fits, read, strict=True)]
    solved, traced = (np.array([fit.objective for fit in side]) for side in (fits, read))
    sizes = np.maximum(np.abs(traced), AGREEMENT * np.abs(traced).max()) + TINY
    columns = {
        "on_knot": np.isin(values, path.knots),
        "objective_gap": np.abs(solved - traced) / sizes,
        "coef_gap": np.array(coef_gaps) / (np.abs(path.coefs * units).max() or 1.0),
    }
    table = pd.DataFrame(columns, index=pd.Index(values, name=path.parameter))
    return Crosscheck(table, path, fits, AGREEMENT)


def _places(path: Path, limit: int) -> Array:
    knots = path.knots
    values = np.unique(np.append(knots, (knots[1:] + knots[:-1]) / 2 if path.exact else []))
    jumps = knots[1:][knots[1:] == knots[:-1]]
    values = np.setdiff1d(values, jumps) if len(values) > len(set(jumps)) else values
    kept = np.linspace(0, len(values) - 1, min(limit, len(values)))
    values = values[np.unique(kept.round().astype(int))]
    return values[::-1] if path.lam is None else values
