"""`crosscheck`, which compares `solve` with `path`. The two find their answers independently."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from penalized_problems.core import Method, Staged, checks
from penalized_solvers.tolerances import AGREEMENT

from .api import Options, setup, trace_path
from .arguments import Design, Response, documented
from .arrays import TINY, Array
from .calls import public_call
from .results import Fit, Path
from .results.fit import solved_fit


@dataclass(frozen=True, repr=False)
class Crosscheck:
    """The gaps between a path and the solutions of the declared problem. It is true if `ok`.

    Attributes
    ----------
    table : DataFrame
        A row for each value compared. `on_knot` says whether it is a knot, and `objective_gap` is
        the relative gap in the objective. `coef_gap` is the largest gap in a standardised
        coefficient, relative to the largest such coefficient on the path.
    path : Path
        The traced path.
    fits : list of Fit
        The solutions, one for each row of `table`.
    tolerance : float
        The largest gap in the objective that counts as agreement.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.crosscheck(pz.Lasso(), None, [6, 7]).table["on_knot"].to_dict()
    {7.0: True, 6.5: False, 6.0: True, 3.0: False, 0.0: True}
    """

    table: pd.DataFrame
    path: Path
    fits: list[Fit]
    tolerance: float

    @property
    def max_objective_gap(self) -> float:
        """The largest relative gap in the objective."""
        return float(self.table["objective_gap"].max())

    @property
    def max_coef_gap(self) -> float:
        """The largest relative gap in a coefficient."""
        return float(self.table["coef_gap"].max())

    @property
    def ok(self) -> bool:
        """Whether the objectives agree everywhere.

        Both sides are certified, so coefficients can then differ only where the optimum is not
        unique.
        """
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
            return f"{text}\nThe optimum is not unique: solve and path chose different ones."
        if not self.ok and isinstance(self.path.method, Staged):
            return (
                f"{text}\nA stage with several optima can select other sets in solve than in path."
            )
        return text


@documented
@public_call("Cross-checking")
def crosscheck(
    method: Method,
    X: Design,
    y: Response,
    lam: float | None = None,
    *,
    lam_min: float = 0.0,
    solver: str | None = None,
    max_points: int = 200,
    **options: Unpack[Options],
) -> Crosscheck:
    """Trace a path, solve the declared problem at its knots and between them, and compare.

    Jumps are left out, since there is no one answer at a jump.

    Parameters
    ----------
    {method}
    {X}
    {y}
    lam : float, optional
        For a two-stage method, the fixed lam of the path in s.
    lam_min : float, default 0
        The value at which a path in lam stops.
    {solver}
    max_points : int, default 200
        The most values to compare. If there are more, they are thinned evenly.
    {options}

    Returns
    -------
    Crosscheck
        The gaps at each value, and both sets of solutions. It is true if the objectives agree.

    Raises
    ------
    {raises}

    Examples
    --------
    >>> import penalized as pz
    >>> pz.crosscheck(pz.Lasso(), None, [6, 7]).ok
    True
    """
    driver = setup(method, X, y, options, solver)
    data = driver.data
    path = trace_path(driver, lam, lam_min)
    values = _values_to_compare(path, checks.whole_number("max_points", max_points, 1))
    places = [(value, 0.0) if path.lam is None else (path.lam, value) for value in values]
    fits = [solved_fit(driver, *place) for place in places]
    on_path = [path.at(value) for value in values]
    norms = (data.scales * data.squares.safe_norms).reshape(data.features.shape)
    coef_gaps = [
        np.abs((a.coef - b.coef) * norms).max() for a, b in zip(fits, on_path, strict=True)
    ]
    solved, traced = (np.array([fit.objective for fit in side]) for side in (fits, on_path))
    sizes = np.maximum(np.abs(traced), AGREEMENT * np.abs(traced).max()) + TINY
    columns = {
        "on_knot": np.isin(values, path.knots),
        "objective_gap": np.abs(solved - traced) / sizes,
        "coef_gap": np.array(coef_gaps) / (np.abs(path.coefs * norms).max() or 1.0),
    }
    table = pd.DataFrame(columns, index=pd.Index(values, name=path.parameter))
    return Crosscheck(table, path, fits, AGREEMENT)


def _values_to_compare(path: Path, limit: int) -> Array:
    """Return at most `limit` of the knots and their midpoints, in the path's order."""
    knots = path.knots
    values = np.unique(np.append(knots, (knots[1:] + knots[:-1]) / 2 if path.exact else []))
    jumps = knots[1:][knots[1:] == knots[:-1]]
    values = np.setdiff1d(values, jumps) if len(values) > len(set(jumps)) else values
    kept = np.linspace(0, len(values) - 1, min(limit, len(values)))
    values = values[np.unique(kept.round().astype(int))]
    return values[::-1] if path.lam is None else values
