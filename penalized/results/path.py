"""A solution as a function of lam or of s."""

import threading
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from penalized_problems.core import Method, checks
from penalized_solvers.tolerances import TIE

from .. import limits, markup
from ..arrays import Array
from ..attempts import Attempt
from ..calls import public_call
from ..check import Report
from ..data import Data, Scale
from ..declarations import flattened, stated
from ..errors import InputError
from ..files import saving
from ..files.documents import Heading, write_attempts, write_scale
from ..files.values import encode
from ..solving.drivers import Driver, check_point, driver_for
from ..solving.paths import ScaledPath
from ..solving.points import Solution
from .events import Event, find_events
from .fit import Fit, as_fit, read_only, solved_fit
from .origin import engine_line, form_name
from .record import Record, ties_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from ..drawing.paths import Curves

#: Jupyter shows a larger path without its table of knots, which would take seconds to make.
_ENTRIES_SHOWN = 25_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """A certified path: in lam, descending, or in s, ascending, at the fixed `lam`.

    Two paths are equal if their method, family, columns, knots, coefficients and certificate are.

    Attributes
    ----------
    knots : (k,). A jump is a repeated knot.
    coefs, intercepts : (k, p) and (k,), on the original scale. `sparse_coefs` is never dense.
        For K responses or classes they are (k, p, K) and (k, K), and a row of `sparse_coefs` runs
        through a matrix row after row.
    exact : whether the path is linear between its knots. If not, they are a grid.
    events : list of Event
    certificate : Report
    engine, form : what found it; and the form that its penalty was seen to have, or None.
    """

    method: Method
    lam: float | None
    _scale: Scale
    _track: ScaledPath
    attempts: tuple[Attempt, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", stated(self.method))

    @property
    def engine(self) -> str:
        return self._track.engine or "path"

    @cached_property
    def form(self) -> str | None:
        return form_name(self._flat_method, self._data)

    @property
    def _flat_method(self) -> Method:
        """As routes take it."""
        return flattened(self.method, self._scale.features)

    @property
    def _data(self) -> Data:
        if not isinstance(self._scale, Data):
            raise InputError(
                "this needs the data, which a saved path does not hold: trace it again"
            )
        return self._scale

    @property
    def parameter(self) -> str:
        """What the knots are values of: "lam" or "s"."""
        return "lam" if self.lam is None else "s"

    @property
    def names(self) -> list[Hashable]:
        return list(self._scale.features.names)

    @property
    def classes(self) -> tuple[Any, ...] | None:
        """As for a `Fit`."""
        return self._scale.features.classes

    @property
    def knots(self) -> Array:
        return read_only(self._track.knots)

    @property
    def exact(self) -> bool:
        return self._track.exact

    @property
    def certificate(self) -> Report:
        return self._track.report if self.exact else self._track.report.on_grid()

    @property
    def sparse_coefs(self) -> sparse.csr_array:
        coefs = self._scale.to_user(self._track.betas, 0.0, self.method.inflation)[0]
        return self._flat_method._snapped(coefs.tocsr())

    @cached_property
    def coefs(self) -> Array:
        way_out = "Use sparse_coefs, or at() for one solution"
        limits.require_memory(16.0 * self._entries, "the dense coefs", way_out)
        coefs = self._scale.to_user(self._track.betas.toarray(), 0.0, self.method.inflation)[0]
        return read_only(self._flat_method._snapped(coefs).reshape(-1, *self._scale.features.shape))

    @cached_property
    def intercepts(self) -> Array:
        if not self._scale.intercept:
            return read_only(np.zeros((len(self), *self._scale.features.shape[1:])))
        return read_only(
            self._scale.to_user(self._track.betas, self._track.levels, self.method.inflation)[1]
        )

    @cached_property
    def norms(self) -> Array:
        """The l1 norm at each knot, on the scale of the penalty."""
        return read_only(abs(self._track.betas).sum(axis=1) * self.method.inflation)

    @cached_property
    def events(self) -> list[Event]:
        what, way_out = "knots times columns, for naming events,", "Trace less with max_knots="
        limits.require_at_most(self._entries, limits.EVENT_ENTRIES, what, way_out)
        return list(find_events(self._track, self._data, self._problem_at))

    @property
    def _entries(self) -> int:
        return len(self) * self._scale.p

    def __len__(self) -> int:
        return len(self.knots)

    def at(
        self,
        value: float | None = None,
        *,
        norm: float | None = None,
        fraction: float | None = None,
        knot: int | None = None,
    ) -> Fit:
        """The solution at a lam (or s), at an l1 norm, at a fraction of the final one, or at
        the `knot` in a given position.

        A norm is taken where the path first reaches it. At a jump, a value gives the side that the
        path comes from. Off the points of a grid, the problem is solved anew.
        """
        if [value, norm, fraction, knot].count(None) != 3:
            raise InputError(f"give exactly one of {self.parameter}, norm, fraction and knot")
        track = self._track
        if knot is not None:
            if not -len(self) <= checks.whole_number("knot", knot, -len(self)) < len(self):
                raise InputError(f"knot must be below {len(self)}, not {knot}")
            k, share, value = knot % len(self), 0.0, track.knots[knot]
        elif value is None:
            if fraction is not None:
                norm = checks.number("fraction", fraction, 0, 1) * self.norms[-1]
            k, share = self._locate_norm(checks.number("norm", norm))
            value = track.knots[k] + share * (track.knots[k + (share > 0)] - track.knots[k])
        else:
            value = self._in_range(value)
            k, share = track.locate(value)
        return self._fit_at(k, share, float(value))

    def _place(self, value: float) -> tuple[float, float]:
        """A value of the path's parameter as (lam, s)."""
        return (value, 0.0) if self.lam is None else (self.lam, value)

    def _fit_at(self, k: int, share: float, value: float) -> Fit:
        """The solution at `value`, which is `share` of the way from knot k to the next."""
        track, where = self._track, self._place(value)
        if not track.exact and value != track.knots[k]:
            with public_call("Solving"):
                self._route.points.start_afresh()
                return solved_fit(self._route, *where)
        solution = Solution(*self._problem_at(value), *track.point(k, share), track.report, "path")
        return as_fit(self._route.method, self._data, where, solution, self.engine, self.attempts)

    def predict(self, X: Any = None, offset: Any = None) -> Array:
        """Fitted means for new rows, with a last axis for the knots: (n, k), or (n, K, k)."""
        features, coefs = self._scale.features, self.sparse_coefs
        rows, count = features.match(X), features.size // features.count
        parts = (rows @ coefs[:, k::count].T for k in range(count))
        eta = np.stack([part.toarray() if sparse.issparse(part) else part for part in parts], -1)
        eta = eta.reshape(len(eta), *self.intercepts.shape) + self.intercepts
        eta += features.offset_for(X, offset, len(eta))[:, None]
        return np.moveaxis(self._scale.family.mean(eta), 1, -1)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each knot, and one column for each variable, or (variable, response)."""
        import pandas as pd

        index = pd.Index(self.knots, name=self.parameter)
        features = self._scale.features
        columns = self.names if features.responses is None else features.entry_index()
        return pd.DataFrame(
            self.coefs.reshape(len(self), -1), index=index, columns=columns, copy=True
        )

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the coefficients along the path. See `penalized.plots.plot_path`."""
        from ..drawing.paths import draw_path

        return draw_path(self._curves(), ax, **options)

    def _curves(self) -> "Curves":
        from ..drawing.paths import Curves

        rows, scale = (self.knots, self.norms, self.sparse_coefs), self._scale
        return Curves(
            str(self.method),
            self.lam,
            scale.features.entries,
            *rows,
            scale.scales,
            scale.spreads,
            scale.standardized,
            self.exact,
        )

    def save(self, file: str | PathLike[str]) -> None:
        """Write a JSON file, without the data, for `penalized.load` to read."""
        scale, track, record = self._scale, self._track, self._record()
        heading = Heading(self.method, scale.family, scale.features, self.certificate)
        rows = {
            "lam": encode(self.lam),
            "exact": bool(track.exact),
            "engine": self.engine,
            "form": self.form,
            "flat_before": bool(track.flat_before),
            "knots": encode(track.knots.tolist()),
            "betas": encode(track.betas),
            "levels": encode(track.levels.tolist()),
        }
        rows |= write_scale(scale) | record.write() | write_attempts(self.attempts)
        saving.save("path", heading.write() | rows, file)

    def _record(self) -> Record:
        events = self.events  # first, since it refuses a path that is too long to go through
        middles = (self.knots[:-1] + self.knots[1:]) / 2 if self.exact else ()
        between = [ties_of(self._fit_at(k, 0.5, value)) for k, value in enumerate(middles)]
        fits = (self.at(knot=k) for k in range(len(self)))
        parts = ((fit.objective, ties_of(fit), fit._own, fit._baseline) for fit in fits)
        objectives, ties, own, baselines = zip(*parts, strict=True)
        return Record(events, between, np.array(objectives), list(ties), list(own), list(baselines))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Path):
            return NotImplemented
        return (
            (self.lam, self.exact, self.certificate) == (other.lam, other.exact, other.certificate)
            and self.method == other.method
            and self._scale.features == other._scale.features
            and self._scale.family == other._scale.family
            and np.array_equal(self.knots, other.knots)
            and np.array_equal(self.intercepts, other.intercepts)
            and (self.sparse_coefs != other.sparse_coefs).nnz == 0
        )

    def __hash__(self) -> int:
        return hash((self.lam, len(self)))

    def _knot_rows(self) -> list[tuple[float, int, float, str]]:
        """For each knot: its value, the count of nonzeros, the l1 norm and what happens."""
        happenings: list[list[str]] = [[] for _ in self.knots]
        for event in self.events:
            happenings[event.knot].append(event.summary)
        counts = (self._track.betas != 0).sum(axis=1).tolist()
        return list(zip(self.knots, counts, self.norms, map("; ".join, happenings), strict=True))

    def _repr_html_(self) -> str:
        rows = self._knot_rows() if self._entries <= _ENTRIES_SHOWN else []
        return markup.block(
            markup.paragraph(self._heading, bold=True),
            *map(markup.paragraph, self._scale.features.event_line),
            markup.table((self.parameter, "nonzero", "l1 norm", "events"), rows),
            self.certificate._repr_html_(),
        )

    def __repr__(self) -> str:
        lines = *self._scale.features.event_line, *engine_line(self.method, self.engine, self.form)
        return "\n".join([self._heading, *lines, repr(self.certificate)])

    @property
    def _heading(self) -> str:
        kind = f"exact, {len(self)} knots" if self.exact else f"a grid of {len(self)} values"
        fixed = "" if self.lam is None else f" at lam = {self.lam:.6g}"
        span = f"{self.parameter} from {self.knots[0]:.6g} to {self.knots[-1]:.6g}"
        return f"{self.method} path{fixed}: {kind}, {span}"

    def _in_range(self, value: float) -> float:
        value, knots = checks.number(self.parameter, value), self.knots
        low, high = knots.min(), np.inf if self._track.flat_before else knots.max()
        if not self.exact:
            within = self.lam is None or low <= value <= high
            return value if within else check_point(self.method, self.lam, value)[1]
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
    def _per_thread(self) -> threading.local:
        return threading.local()

    @property
    def _route(self) -> Driver:
        """A route keeps compiled problems and warm starts, which two threads cannot share."""
        if not hasattr(self._per_thread, "route"):
            self._per_thread.route = driver_for(self._flat_method, self._data)
        return self._per_thread.route

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).copy().items() if name != "_per_thread"}

    def _problem_at(self, value: float) -> tuple[Method, float]:
        return self._route.problem_at(self._track, self.lam, value)
