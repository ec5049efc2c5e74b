"""A solution as a function of lam or of s."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from penalized_problems.core import Convex, Method, Selection, Staged, checks
from penalized_solvers.tolerances import TIE
from scipy import sparse

from ..arrays import Array
from ..data import Data
from ..errors import InputError
from ..paths import Track
from ..points import PointSolver, Solution
from ..verification import Report, select
from .events import Event, find_events
from .fit import Fit, as_fit, read_only

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """A certified path: in lam, descending, or in s, ascending, at the fixed `lam`.

    Attributes
    ----------
    knots : (k,). A jump is a repeated knot.
    coefs, intercepts : (k, p) and (k,), on the original scale. `sparse_coefs` is never dense.
    exact : whether the path is linear between its knots. If not, they are a grid.
    events : list of Event
    certificate : Report
    """

    method: Method
    lam: float | None
    _data: Data
    _track: Track

    @property
    def parameter(self) -> str:
        """What the knots are values of: "lam" or "s"."""
        return "lam" if self.lam is None else "s"

    @property
    def names(self) -> list[Hashable]:
        return list(self._data.features.names)

    @property
    def knots(self) -> Array:
        return read_only(self._track.knots)

    @property
    def exact(self) -> bool:
        return self._track.exact

    @property
    def certificate(self) -> Report:
        return self._track.report

    @property
    def sparse_coefs(self) -> sparse.csr_array:
        return self._data.to_user(self._track.betas, 0.0, self.method)[0].tocsr()

    @cached_property
    def coefs(self) -> Array:
        return read_only(self._data.to_user(self._track.betas.toarray(), 0.0, self.method)[0])

    @cached_property
    def intercepts(self) -> Array:
        return read_only(self._data.to_user(self._track.betas, self._track.levels, self.method)[1])

    @cached_property
    def norms(self) -> Array:
        """The l1 norm at each knot, on the scale of the penalty."""
        return read_only(abs(self._track.betas).sum(axis=1) * self.method.inflation)

    @cached_property
    def events(self) -> list[Event]:
        return list(find_events(self._track, self._data, self._problem_at))

    def __len__(self) -> int:
        return len(self.knots)

    def at(
        self,
        value: float | None = None,
        *,
        norm: float | None = None,
        fraction: float | None = None,
    ) -> Fit:
        """The solution at a lam (or s), at an l1 norm, or at a fraction of the final l1 norm.

        A norm is taken where the path first reaches it. At a jump, a value gives the side that the
        path comes from. Off the points of a grid, the problem is solved anew.
        """
        if [value, norm, fraction].count(None) != 2:
            raise InputError(f"give exactly one of {self.parameter}, norm and fraction")
        track = self._track
        if value is None:
            if fraction is not None:
                norm = checks.number("fraction", fraction, 0, 1) * self.norms[-1]
            k, share = self._locate_norm(checks.number("norm", norm))
            value = track.knots[k] + share * (track.knots[k + (share > 0)] - track.knots[k])
        else:
            value = self._in_range(value)
            k, share = track.locate(value)
        where = (float(value), 0.0) if self.lam is None else (self.lam, float(value))
        if track.exact or value == track.knots[k]:
            solution = Solution(
                *self._problem_at(value), *track.point(k, share), track.report, "path"
            )
        else:
            solution = PointSolver(self._data).solve(self.method, *where)
        return as_fit(self.method, self._data, where, solution)

    def predict(self, X: Any = None) -> Array:
        """Fitted values for new rows: one column for each knot."""
        values = self._data.features.match(X) @ self.sparse_coefs.T
        return (values.toarray() if sparse.issparse(values) else values) + self.intercepts

    def to_frame(self) -> "pd.DataFrame":
        """One row for each knot, and one column for each variable."""
        import pandas as pd

        index = pd.Index(self.knots, name=self.parameter)
        return pd.DataFrame(self.coefs, index=index, columns=self.names, copy=True)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the coefficients along the path. See `penalized.plots.plot_path`."""
        from ..plots import plot_path

        return plot_path(self, ax, **options)

    def __repr__(self) -> str:
        kind = f"exact, {len(self)} knots" if self.exact else f"a grid of {len(self)} values"
        fixed = "" if self.lam is None else f" at lam = {self.lam:.6g}"
        span = f"{self.parameter} from {self.knots[0]:.6g} to {self.knots[-1]:.6g}"
        return f"{self.method} path{fixed}: {kind}, {span}\n{self.certificate!r}"

    def _in_range(self, value: float) -> float:
        value, knots = checks.number(self.parameter, value), self.knots
        low, high = knots.min(), np.inf if self._track.flat_before else knots.max()
        if not self.exact and self.lam is None:
            return value
        if not low * (1 - TIE) <= value <= high * (1 + TIE):
            raise InputError(
                f"{self.parameter} = {value:g} is outside this path, {low:g} to {high:g}"
            )
        return float(np.clip(value, low, high))

    def _locate_norm(self, norm: float) -> tuple[int, float]:
        """The norm is linear between knots, except where a coefficient crosses zero."""
        norms, track = self.norms, self._track
        for k in range(len(self) - 1):
            if norm > max(norms[k], norms[k + 1]):
                continue
            start, end = track.row(k), track.row(k + 1)
            crossing = start * end < 0
            shares = np.unique([0.0, 1.0, *(start[crossing] / (start - end)[crossing])])
            sizes = (
                np.abs(start + np.outer(shares, end - start)).sum(axis=1) * self.method.inflation
            )
            sizes[[0, -1]] = norms[k : k + 2]
            gaps = sizes - norm
            for i in np.flatnonzero(gaps[:-1] * gaps[1:] <= 0)[:1]:
                part = gaps[i] / (gaps[i] - gaps[i + 1]) if gaps[i] else 0.0
                return k, float(shares[i] + part * (shares[i + 1] - shares[i]))
        if norm == norms[-1] or (norm > norms[-1] and self.lam is None and self.knots[-1] == 0):
            return len(self) - 1, 0.0  # a bound that large does not bind
        raise InputError(
            f"norm = {norm:g} is not reached: the path runs {norms[0]:g} to {norms[-1]:g}"
        )

    @cached_property
    def _selections(self) -> list[Selection]:
        assert isinstance(self.method, Staged)
        lam, track = self.lam or 0.0, self._track
        starts = [i * lam for i in range(self.method.stages) if i * lam <= track.knots[-1]]
        return [select(self._data, track.point(*track.locate(s))[0], lam) for s in starts]

    def _problem_at(self, value: float) -> tuple[Convex, float]:
        if isinstance(self.method, Convex):
            return self.method, value
        assert isinstance(self.method, Staged)
        lam = self.lam or 0.0
        if not self.exact:
            return PointSolver(self._data).stage_at(self.method, lam, value)[:2]
        if value == 0:
            return self.method.selector(self._data.p), lam
        count = min(int(np.ceil(value / lam)), self.method.stages)
        return self.method.stage(lam, self._selections[:count]), max(count * lam - value, 0.0)
