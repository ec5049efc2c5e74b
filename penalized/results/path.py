"""`Path`: the certified solutions as a function of lam or of s, on the scale of the user's data.

A position on a path is a pair (k, t): the fraction t of the way from knot k to knot k + 1.
"""

import dataclasses
import threading
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy import sparse

from penalized_problems.core import Method, checks
from penalized_problems.core.losses import Cox
from penalized_solvers.tolerances import TIE_TOL

from .. import limits, markup
from ..arguments import Column, Design, File
from ..arrays import Array, read_only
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
from .convention import OUR_SCALE, Convention, scale_words
from .degrees import Degrees, derivative_of, uncounted
from .details import PathDetails, ties_of
from .events import Event, find_events
from .fit import Fit, as_fit, engine_line, form_name, solved_fit
from .survival import FAR_PREDICTOR, Baseline

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from ..drawing.paths import Curves

#: Jupyter shows a larger path without its table of knots, which would take seconds to make.
_ENTRIES_SHOWN = 25_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """A certified solution path, as `path` returns it.

    It runs down in lam, or up in s at a fixed lam. ``len(path)`` is the number of knots, k. Two
    paths are equal if their method, family, columns, knots, coefficients and certificate are.

    Attributes
    ----------
    method : Method
        The method that was traced, with any settings that were learned from the data.
    lam : float or None
        The fixed lam of a path in s. It is None for a path in lam.
    knots : ndarray of shape (k,)
        The values of lam or s. A jump is a repeated knot.
    convention : str or None
        The package on whose scale `lam`, `knots` and the argument of `at` are, or None for ours.
    coefs : ndarray of shape (k, p) or (k, p, K)
        The coefficients at each knot, on the original scale, for K responses or classes.
    intercepts : ndarray of shape (k,) or (k, K)
        The intercept at each knot.
    exact : bool
        Whether the path is linear between its knots. If it is not, the knots are a grid.
    events : list of Event
        What happens at each knot.
    certificate : Report
        What the checker showed. Its `complete` is False if the path stops short.
    attempts : tuple of Attempt
        The engines that were tried, in order, each with its `engine`, `outcome`, `seconds` and
        `reason`.

    Examples
    --------
    >>> import penalized as pz
    >>> path = pz.path(pz.Lasso(), None, [6, 7])
    >>> path.coefs
    array([[0., 0.],
           [0., 1.],
           [6., 7.]])
    >>> [str(event) for event in path.events]
    ['7: enter x1', '6: enter x0']
    """

    method: Method
    lam: float | None
    #: The data, or for a loaded path only their centres and scales.
    _scale: Scale
    #: The path in standardised coefficients, as the driver traced it.
    _scaled: ScaledPath
    attempts: tuple[Attempt, ...] = field(default=(), kw_only=True)
    #: `lam` and `knots` are on this convention's scale, while `_scaled` is on ours.
    _convention: Convention = field(default=OUR_SCALE, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", stated(self.method))

    @property
    def engine(self) -> str:
        """The name of the algorithm that traced the path."""
        return self._scaled.engine or "path"

    @cached_property
    def form(self) -> str | None:
        """The known form that the penalty was recognised to have, such as "L1", or None."""
        return form_name(self._solved_method, self._data)

    @property
    def convention(self) -> str | None:
        """The package on whose scale lam and s are, or None for this one's."""
        return self._convention.name

    @property
    def _solved_method(self) -> Method:
        """The flat method that was traced. Under a convention it may differ from the user's."""
        return self._convention.solved or self._flat_method

    @property
    def _our_lam(self) -> float | None:
        """The fixed lam of a path in s, on our scale."""
        return None if self.lam is None else self._convention.to_ours(self.lam)

    @property
    def _flat_method(self) -> Method:
        """The method as drivers take it, with a matrix of coefficients flattened to a vector."""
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
        """The names of the variables: a frame's column names, or else x0, x1 and so on."""
        return list(self._scale.features.names)

    @property
    def classes(self) -> tuple[Hashable, ...] | None:
        """The labels of the classes, or None. A binomial path predicts the second's probability."""
        return self._scale.features.classes

    @cached_property
    def knots(self) -> Array:
        """The k values of lam, falling, or of s, rising. A jump is a repeated knot."""
        return read_only(self._convention.from_ours(self._scaled.knots))

    @property
    def exact(self) -> bool:
        """Whether the path is linear between its knots. If it is not, the knots are a grid."""
        return self._scaled.exact

    @property
    def certificate(self) -> Report:
        """The checker's report on the whole path."""
        report = self._scaled.report if self.exact else self._scaled.report.on_grid()
        return self._convention.annotated(report)

    @property
    def sparse_coefs(self) -> sparse.csr_array:
        """`coefs` as a sparse (k, p) array, or (k, p * K) with each matrix laid out row by row."""
        coefs = self._scale.to_user(self._scaled.betas, 0.0, self.method.inflation)[0]
        return self._flat_method._snapped(coefs.tocsr())

    @cached_property
    def coefs(self) -> Array:
        """The coefficients at each knot, on the original scale, of shape (k, p) or (k, p, K)."""
        way_out = "Use sparse_coefs, or at() for one solution"
        limits.require_memory(16.0 * self._entries, "the dense coefs", way_out)
        coefs = self._scale.to_user(self._scaled.betas.toarray(), 0.0, self.method.inflation)[0]
        return read_only(self._flat_method._snapped(coefs).reshape(-1, *self._scale.features.shape))

    @cached_property
    def intercepts(self) -> Array:
        """The intercept at each knot, of shape (k,) or (k, K)."""
        if not self._scale.intercept:
            return read_only(np.zeros((len(self), *self._scale.features.shape[1:])))
        scaled = self._scaled
        _, intercepts = self._scale.to_user(scaled.betas, scaled.intercepts, self.method.inflation)
        return read_only(intercepts)

    @cached_property
    def norms(self) -> Array:
        """The l1 norm at each knot, on the scale of the penalty."""
        return read_only(abs(self._scaled.betas).sum(axis=1) * self.method.inflation)

    @property
    def df(self) -> Array:
        """The degrees of freedom at each knot, with the intercept: see `Fit.df`.

        They jump at the knots of an exact path. A column that enters or leaves there is not
        counted. `at` gives the value between two knots.
        """
        return self._degrees.read()

    @cached_property
    def _degrees(self) -> Degrees:
        return self._degrees_of(self._scaled)

    def _degrees_of(self, rows: ScaledPath) -> Degrees:
        """Return the degrees of freedom of some solutions on this path."""
        method = self._solved_method
        data = self._data
        is_in_s = self.lam is not None
        # The function below does not refer to the path, so that the path is freed promptly.
        scaled, our_lam = self._scaled, self._our_lam

        def compute() -> Array:
            driver = driver_for(method, data)
            problems = [driver.problem_at(scaled, our_lam, value) for value in rows.knots.tolist()]
            lams = np.array([lam for _, lam in problems])
            parts = []
            start = 0
            for problem, run in groupby(problem for problem, _ in problems):
                places = np.arange(start, start + len(list(run)))
                start += len(places)
                is_relaxed = is_in_s and rows.knots[places[-1]] > 0
                derivative = derivative_of(driver.method, problem, data, is_relaxed)
                part = rows if len(places) == len(lams) else rows.take(places)
                parts.append(derivative.along(lams[places], part))
            return np.concatenate([np.empty(0), *parts])

        return Degrees(compute, uncounted(method, data, is_in_s))

    @cached_property
    def events(self) -> list[Event]:
        """What happens along the path, in order: which variables enter, leave, fuse and so on."""
        what = "knots times columns, for naming events,"
        way_out = "Trace less with max_knots="
        limits.require_at_most(self._entries, limits.EVENT_ENTRIES, what, way_out)
        events = list(find_events(self._scaled, self._data, self._problem_at))
        if self.convention is None:
            return events
        places = self._convention.from_ours(np.array([event.at for event in events])).tolist()
        return [dataclasses.replace(e, at=at) for e, at in zip(events, places, strict=True)]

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
        """Return the solution at one place on the path. Give exactly one of the arguments.

        Between the knots of an exact path it is interpolated. Off the points of a grid, the problem
        is solved anew.

        Parameters
        ----------
        value : float, optional
            A value of lam, or of s for a path in s. At a jump, the solution is that on the side
            from which the path comes.
        norm : float, optional
            An l1 norm, as in `norms`. It is taken where the path first reaches it.
        fraction : float, optional
            A fraction, from 0 to 1, of the l1 norm at the end of the path.
        knot : int, optional
            A position in `knots`. Negative ones count from the end.

        Returns
        -------
        Fit
            The certified solution there.

        Raises
        ------
        InputError
            If the place is not on the path, or is off the grid of a loaded path.
        SolveError
            If the problem is solved anew, and no answer can be certified.

        Examples
        --------
        >>> import penalized as pz
        >>> path = pz.path(pz.Lasso(), None, [6, 7])
        >>> path.at(4.5).coef
        array([1.5, 2.5])
        >>> path.at(norm=4).lam
        4.5
        """
        if [value, norm, fraction, knot].count(None) != 3:
            raise InputError(f"give exactly one of {self.parameter}, norm, fraction and knot")
        scaled, convention = self._scaled, self._convention
        if knot is not None:
            if not -len(self) <= checks.whole_number("knot", knot, -len(self)) < len(self):
                raise InputError(f"knot must be below {len(self)}, not {knot}")
            k = knot % len(self)
            t = 0.0
            value = scaled.knots[knot]
        elif value is None:
            if fraction is not None:
                norm = checks.number("fraction", fraction, 0, 1) * self.norms[-1]
            k, t = self._locate_norm(checks.number("norm", norm))
            value = scaled.knots[k] + t * (scaled.knots[k + (t > 0)] - scaled.knots[k])
        else:
            given = self._in_range(value)
            convention = convention.knowing(given)
            # A knot must be found again exactly, though its conversion was rounded.
            same = np.flatnonzero(self.knots == given)
            value = scaled.knots[same[0]] if len(same) else convention.to_ours(given)
            k, t = scaled.locate(value)
        with convention.explaining_errors():
            return self._fit_at(k, t, float(value))._on_scale_of(convention)

    def _place(self, value: float) -> tuple[float, float]:
        """Return a value of the path's parameter as (lam, s), all on our scale."""
        return (value, 0.0) if self._our_lam is None else (self._our_lam, value)

    def _fit_at(self, k: int, t: float, value: float) -> Fit:
        """Return the solution at `value`, on our scale, whose position on the path is (k, t)."""
        scaled = self._scaled
        where = self._place(value)
        if not scaled.exact and value != scaled.knots[k]:
            with public_call("Solving"):
                self._driver.point_solver.start_afresh()
                return solved_fit(self._driver, *where)
        solution = Solution(*self._problem_at(value), *scaled.point(k, t), scaled.report, "path")
        return as_fit(self._driver.method, self._data, where, solution, self.engine, self.attempts)

    def predict(self, X: Design = None, offset: Column = None, *, exposure: Column = None) -> Array:
        """Predict the mean response of new rows, at every knot.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (m, p), optional
            The new rows. A frame's columns are matched by name. Leave it out if the path had
            X=None.
        offset : array-like of shape (m,) or (m, K), optional
            The offset of the new rows. It is needed if the path had one.
        exposure : array-like of shape (m,), optional
            The exposure of the new rows. It is needed if the path had one.

        Returns
        -------
        ndarray of shape (m, k) or (m, K, k)
            The last axis runs over the knots.

        Raises
        ------
        InputError
            If X does not match the fitted columns.

        Examples
        --------
        >>> import penalized as pz
        >>> pz.path(pz.Lasso(), [[1], [2], [3]], [2, 4, 6]).predict([[10]]).round(6)
        array([[ 4., 20.]])
        """
        features = self._scale.features
        coefs = self.sparse_coefs
        rows = features.match(X)
        count = features.size // features.count
        parts = (rows @ coefs[:, k::count].T for k in range(count))
        eta = np.stack([part.toarray() if sparse.issparse(part) else part for part in parts], -1)
        eta = eta.reshape(len(eta), *self.intercepts.shape) + self.intercepts
        family = self._scale.family
        eta += features.offset_for(X, offset, len(eta), exposure, family)[:, None]
        if isinstance(family, Cox):
            # A baseline costs a pass over the data, so it is found only where it may matter.
            for k in np.flatnonzero((np.abs(eta) > FAR_PREDICTOR / 2).any(axis=0)).tolist():
                eta[:, k] -= cast(Baseline, self.at(knot=k)._baseline).reference
        return np.moveaxis(family.mean(eta), 1, -1)

    def to_frame(self) -> "pd.DataFrame":
        """Return the coefficients as a labelled table.

        Returns
        -------
        DataFrame of shape (k, p) or (k, p * K)
            A row for each knot, and a column for each variable or each (variable, response).

        Examples
        --------
        >>> import penalized as pz
        >>> pz.path(pz.Lasso(), None, [6, 7]).to_frame()["x1"].to_dict()
        {7.0: 0.0, 6.0: 1.0, 0.0: 7.0}
        """
        import pandas as pd

        index = pd.Index(self.knots, name=self.parameter)
        features = self._scale.features
        columns = self.names if features.responses is None else features.entry_index()
        return pd.DataFrame(
            self.coefs.reshape(len(self), -1), index=index, columns=columns, copy=True
        )

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the coefficients along the path.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.
        **options
            `against`, `standardized` and `labels`, as for `penalized.plots.plot_path`.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import penalized as pz
        >>> ax = pz.path(pz.Lasso(), None, [6, 7]).plot(against="norm")
        """
        from ..drawing.paths import draw_path

        return draw_path(self._curves(), ax, **options)

    def _curves(self) -> "Curves":
        """Return what the drawing code needs to know of this path."""
        from ..drawing.paths import Curves

        rows = (self.knots, self.norms, self.sparse_coefs)
        scale = self._scale
        return Curves(
            str(self.method),
            self.lam,
            scale.features.entries,
            *rows,
            scale.column_sds,
            scale.standardized,
            self.exact,
            self.convention,
        )

    def save(self, file: File) -> None:
        """Write the path, without the training data, as a JSON file that `penalized.load` reads.

        Parameters
        ----------
        file : str or path
            Where to write. The file is written whole or not at all.

        Raises
        ------
        InputError
            If the path has too many knots and columns for its events to be named.
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> import tempfile
        >>> import penalized as pz
        >>> path = pz.path(pz.Lasso(), None, [6, 7])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path.save(f"{folder}/path.json")
        ...     pz.load(f"{folder}/path.json") == path
        True
        """
        scale = self._scale
        scaled = self._scaled
        details = self._details()
        heading = Heading(self.method, scale.family, scale.features, self.certificate)
        rows = {
            "lam": encode(self.lam),
            "exact": bool(scaled.exact),
            "engine": self.engine,
            "form": self.form,
            "flat_before": bool(scaled.flat_before),
            "knots": encode(self.knots.tolist()),
            "betas": encode(scaled.betas),
            "levels": encode(scaled.intercepts.tolist()),
        }
        rows |= {"convention": self.convention} if self.convention else {}
        rows |= write_scale(scale) | details.write() | write_attempts(self.attempts)
        saving.save("path", heading.write() | rows, file)

    def _details(self) -> PathDetails:
        """Compute the details that need the data, and that a saved path must therefore hold."""
        events = self.events  # This comes first, since it refuses a path that is too long.
        knots = self._scaled.knots
        middles = (knots[:-1] + knots[1:]) / 2 if self.exact else ()
        between = [ties_of(self._fit_at(k, 0.5, value)) for k, value in enumerate(middles)]
        fits = (self.at(knot=k) for k in range(len(self)))
        parts = ((fit.objective, ties_of(fit), fit._own, fit._baseline) for fit in fits)
        objectives, ties, variables, baselines = zip(*parts, strict=True)
        segments = (
            self._degrees_of(self._scaled.midpoints()) if len(middles) else Degrees(np.empty(0))
        )
        at_knots = np.array(objectives), list(ties), list(variables), list(baselines)
        return PathDetails(events, between, *at_knots, self._degrees, segments)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Path):
            return NotImplemented
        return (
            (self.lam, self.exact, self.certificate) == (other.lam, other.exact, other.certificate)
            and (self.method, self.convention) == (other.method, other.convention)
            and self._scale.features == other._scale.features
            and self._scale.family == other._scale.family
            and np.array_equal(self.knots, other.knots)
            and np.array_equal(self.intercepts, other.intercepts)
            and (self.sparse_coefs != other.sparse_coefs).nnz == 0
        )

    def __hash__(self) -> int:
        return hash((self.lam, len(self)))

    def _knot_rows(self) -> list[tuple[float, int, float, str]]:
        """Return for each knot its value, its count of nonzeros, its l1 norm and its events."""
        happenings: list[list[str]] = [[] for _ in self.knots]
        for event in self.events:
            happenings[event.knot].append(event.summary)
        counts = (self._scaled.betas != 0).sum(axis=1).tolist()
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
        return f"{self.method} path{fixed}: {kind}, {span}{scale_words(self.convention)}"

    def _in_range(self, value: float) -> float:
        """Return the checked value, clipped if rounding put it just outside an exact path."""
        value = checks.number(self.parameter, value)
        knots = self.knots
        low = knots.min()
        high = np.inf if self._scaled.flat_before else knots.max()
        if not self.exact:
            within = self.lam is None or low <= value <= high
            return value if within else check_point(self.method, self.lam, value)[1]
        if not low * (1 - TIE_TOL) <= value <= high * (1 + TIE_TOL):
            raise InputError(
                f"{self.parameter} = {value:g} is outside this path, {low:g} to {high:g}"
            )
        return float(np.clip(value, low, high))

    def _locate_norm(self, norm: float) -> tuple[int, float]:
        """Return the position (k, t) at which the l1 norm first equals `norm`.

        The norm is linear along a segment, except where a coefficient crosses zero. So each segment
        is split at its crossings, and the norm is interpolated within a piece.
        """
        norms, scaled = self.norms, self._scaled
        for k in range(len(self) - 1):
            if norm > max(norms[k], norms[k + 1]):
                continue
            start, end = scaled.row(k), scaled.row(k + 1)
            crossing = start * end < 0
            ts = np.unique([0.0, 1.0, *(start[crossing] / (start - end)[crossing])])
            sizes = np.abs(start + np.outer(ts, end - start)).sum(axis=1) * self.method.inflation
            sizes[[0, -1]] = norms[k : k + 2]
            gaps = sizes - norm
            for i in np.flatnonzero(gaps[:-1] * gaps[1:] <= 0)[:1]:
                part = gaps[i] / (gaps[i] - gaps[i + 1]) if gaps[i] else 0.0
                return k, float(ts[i] + part * (ts[i + 1] - ts[i]))
        if norm == norms[-1] or (norm > norms[-1] and self.lam is None and self.knots[-1] == 0):
            return len(self) - 1, 0.0  # A bound this large is not active.
        raise InputError(
            f"norm = {norm:g} is not reached: the path runs {norms[0]:g} to {norms[-1]:g}"
        )

    @cached_property
    def _per_thread(self) -> threading.local:
        return threading.local()

    @property
    def _driver(self) -> Driver:
        """This thread's driver. Threads cannot share its compiled problems and warm starts."""
        if not hasattr(self._per_thread, "driver"):
            self._per_thread.driver = driver_for(self._solved_method, self._data)
        return self._per_thread.driver

    def __getstate__(self) -> dict[str, Any]:
        left_out = "_per_thread", "_degrees"
        return {name: value for name, value in vars(self).copy().items() if name not in left_out}

    def _problem_at(self, value: float) -> tuple[Method, float]:
        """Return the problem whose objective is reported at this value, and that problem's lam."""
        return self._driver.problem_at(self._scaled, self._our_lam, value)
