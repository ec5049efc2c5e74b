"""The verbs: declare, solve, path and verify. They check arguments and hand over."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import Any, TypedDict, Unpack, cast, overload

import numpy as np
from penalized_problems.core import Convex, Method, Penalized, Staged, checks
from penalized_solvers.tolerances import CERTIFICATE, TIE

from .arrays import Array
from .data import Data, bind, numbers, prepare
from .errors import InputError
from .paths import ExactTracer, NotPiecewiseLinear, Track, grid_track
from .paths.grid import DEFAULT_POINTS, default_grid, largest_lam, sampled
from .points import Declaration, PointSolver, declaration
from .results import Fit, Path
from .results.fit import as_fit
from .verification import Report
from .verification.foreign import Candidate, Trial, other_readings, with_extent


class Options(TypedDict, total=False):
    """What every verb takes, as keywords.

    family : "gaussian".
    intercept : fit a free intercept (default True). X=None has none.
    standardize : scale columns to unit norm before the penalty applies. The default is True,
        except for fused, generalized and trend penalties.
    sample_weight : nonnegative; a whole number acts as that many copies of the row.
    offset : a known term of the linear predictor.
    """

    family: str
    intercept: bool
    standardize: bool | None
    sample_weight: Any
    offset: Any


def setup(method: Method, X: Any, y: Any, options: Options) -> tuple[Method, Data]:
    unknown = set(options) - set(Options.__annotations__)
    if unknown:
        raise TypeError(f"unexpected keyword argument {sorted(unknown)[0]!r}")
    data = prepare(method, X, y, **options)
    return bind(method, data.features), data


def check_point(method: Method, lam: Any, s: Any) -> tuple[float, float]:
    lam, s = checks.number("lam", lam), checks.number("s", 0.0 if s is None else s)
    stages = method.stages if isinstance(method, Staged) else 0
    if s > stages * lam * (1 + TIE):
        if not stages:
            raise InputError(f"{method} has no second stage, so s must be 0, not {s:g}")
        limit = "lam" if stages == 1 else f"{stages} * lam"
        raise InputError(f"s must be between 0 and {limit} = {stages * lam:g}, not {s:g}")
    return lam, min(s, stages * lam)


def _bound_form(method: Method, lam: Any, s: Any, bound: Any) -> Penalized | None:
    if (lam is None) == (bound is None):
        raise InputError("give lam, or for the bound form give bound, but not both")
    if bound is None:
        return None
    if not isinstance(method, Penalized) or np.any(s):
        raise InputError(f"bound needs a method of the form loss + lam * penalty, not {method}")
    return method


def declare(
    method: Method,
    X: Any,
    y: Any,
    lam: float | None = None,
    s: float = 0.0,
    *,
    bound: float | None = None,
    **options: Unpack[Options],
) -> Declaration:
    """The cvxpy problem that `solve` would solve, to read or to extend.

    For s > 0 the earlier stages are solved first, since they define the problem.
    """
    method, data = setup(method, X, y, options)
    if penalized := _bound_form(method, lam, s, bound):
        return declaration(penalized, data, checks.number("bound", bound), bound_form=True)
    lam, s = check_point(method, lam, s)
    if isinstance(method, Staged):
        method, lam, _ = PointSolver(data).stage_at(method, lam, s)
    assert isinstance(method, Convex)
    return declaration(method, data, lam)


@overload
def solve(
    method: Method, X: Any, y: Any, lam: float | None = None, s: float = 0.0, *,
    bound: float | None = None, solver: str | None = None, **options: Unpack[Options],
) -> Fit: ...  # fmt: skip
@overload
def solve(
    method: Method, X: Any, y: Any, lam: Any = None, s: Any = 0.0, *,
    bound: Any = None, solver: str | None = None, **options: Unpack[Options],
) -> Any: ...  # fmt: skip
def solve(
    method: Method,
    X: Any,
    y: Any,
    lam: Any = None,
    s: Any = 0.0,
    *,
    bound: Any = None,
    solver: str | None = None,
    **options: Unpack[Options],
) -> Fit | list[Fit]:
    """Solve a method's cvxpy problem at (lam, s), and certify the answer.

    Parameters
    ----------
    X : array, frame, sparse matrix, or None for the identity
    lam, s : numbers, or sequences
        Sequences are broadcast together and give a list of fits, from one compilation.
    bound : solve  min loss  subject to  penalty <= bound,  instead of giving lam.
    solver : "CLARABEL", "ECOS", "HIGHS", "SCS" or "OSQP"
        By default they are tried in that order, until one's answer is certified.
    **options : family, intercept, standardize, sample_weight, offset.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.Lasso(), None, [6, 7], bound=4).coef
    array([1.5, 2.5])
    """
    method, data = setup(method, X, y, options)
    points = PointSolver(data, solver)
    if penalized := _bound_form(method, lam, s, bound):
        bounds = [checks.number("bound", value) for (value,) in _broadcast(bound=bound)]
        solutions = [points.solve_bound(penalized, value) for value in bounds]
        fits = [as_fit(method, data, (one.lam, 0.0), one._replace(lam=0.0)) for one in solutions]
    else:
        places = [check_point(method, *place) for place in _broadcast(lam=lam, s=s)]
        fits = [as_fit(method, data, place, points.solve(method, *place)) for place in places]
    return fits if any(np.ndim(value) for value in (lam, s, bound)) else fits[0]


def _broadcast(**arguments: Any) -> list[tuple[Any, ...]]:
    try:
        arrays = np.broadcast_arrays(*(np.array(a, dtype=object) for a in arguments.values()))
    except ValueError as error:
        raise InputError(f"{' and '.join(arguments)} must have matching lengths") from error
    return list(zip(*(array.ravel() for array in arrays), strict=True))


def path(
    method: Method,
    X: Any,
    y: Any,
    lam: float | None = None,
    *,
    lam_min: float = 0.0,
    grid: int | Sequence[float] | Array | None = None,
    max_knots: int | None = None,
    **options: Unpack[Options],
) -> Path:
    """The certified path in lam, or for a two-parameter method the path in s at the given lam.

    It is exact wherever it is piecewise linear, and a grid of 100 values elsewhere.

    Parameters
    ----------
    lam_min : where a path in lam stops.
    grid : the values at which to solve, or how many. An exact path is then sampled there.
    max_knots : stop an exact path after this many knots.
    **options : family, intercept, standardize, sample_weight, offset.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.path(pz.Lasso(), None, [6, 7]).knots
    array([7., 6., 0.])
    """
    method, data = setup(method, X, y, options)
    return trace_path(method, data, lam, lam_min, grid, max_knots)


def trace_path(
    method: Method,
    data: Data,
    lam: float | None = None,
    lam_min: float = 0.0,
    grid: Any = None,
    max_knots: int | None = None,
) -> Path:
    lam, lam_min = _fixed_lam(method, lam), checks.number("lam_min", lam_min)
    limit = np.inf if max_knots is None else checks.whole_number("max_knots", max_knots, 1)
    tracer = ExactTracer(data, limit if grid is None else np.inf)
    if isinstance(method, Staged):
        if lam_min:
            raise InputError(f"the path of {method} runs in s, so it takes no lam_min")
        track = tracer.trace_staged(method, lam or 0.0)
        if grid is not None:
            track = sampled(track, _s_grid(method, lam or 0.0, grid))
        return Path(method, lam, data, track)
    assert isinstance(method, Convex)
    return Path(method, None, data, _track_in_lam(method, tracer, lam_min, grid))


def _fixed_lam(method: Method, lam: float | None) -> float | None:
    if isinstance(method, Staged):
        if lam is None:
            raise InputError(f"the path of {method} runs in s at a fixed lam: give lam")
        return checks.number("lam", lam)
    if lam is not None:
        raise InputError(f"the path of {method} runs in lam: leave lam out, or give lam_min")
    return None


def _grid_values(grid: Any) -> Array:
    values = np.unique(numbers.vector(grid, "grid"))
    if len(values) == 0 or values[0] < 0:
        raise InputError("grid must hold at least one value, and none that is negative")
    return values


def _s_grid(method: Staged, lam: float, grid: Any) -> Array:
    if np.ndim(grid) == 0:
        return np.linspace(0, method.stages * lam, checks.whole_number("grid", grid, 1))
    return np.array([check_point(method, lam, s)[1] for s in _grid_values(grid)])


def _track_in_lam(method: Convex, tracer: ExactTracer, lam_min: float, grid: Any) -> Track:
    data = tracer.data
    lams = _grid_values(grid)[::-1] if np.ndim(grid) else None
    if lams is not None and lams[-1] < lam_min:
        raise InputError(f"grid goes below lam_min = {lam_min:g}")
    count = (
        DEFAULT_POINTS if np.ndim(grid) or grid is None else checks.whole_number("grid", grid, 1)
    )
    try:
        track = tracer.trace(method, stop=lam_min if lams is None else lams[-1])
    except NotPiecewiseLinear:
        if lams is None:
            lams = default_grid(largest_lam(method, data), data, count, lam_min)
        return grid_track(method, data, lams)
    if grid is None:
        return track
    return sampled(
        track, default_grid(track.knots[0], data, count, lam_min) if lams is None else lams
    )


def verify(
    method: Method,
    X: Any,
    y: Any,
    knots: Any,
    coefs: Any,
    intercepts: Any = None,
    *,
    lam: float | None = None,
    convention: str | None = None,
    between: bool = True,
    end: float | None = None,
    tolerance: float = CERTIFICATE,
    **options: Unpack[Options],
) -> Report:
    """Judge a path from any source, by optimality conditions. Any of several optima passes.

    Parameters
    ----------
    knots : (k,), in either order. Values of lam, or of s if `lam` is given.
    coefs : (k, p), on the original scale.
    intercepts : (k,), optional. They are checked if given, and assumed best if not.
    convention : the package whose scale of lam the knots are on:
        "sklearn", "glmnet", "lars", "genlasso" or "elasticnet".
    between : also judge the straight lines between knots. Pass False for a grid.
    end : the value that the path must reach. Without it, stopping short is only noted.
    tolerance : the largest relative violation to accept. Raise it for rounded output.
    **options : family, intercept, standardize, sample_weight, offset.

    Examples
    --------
    >>> import penalized as pz
    >>> report = pz.verify(pz.Lasso(), None, [6, 7], [7, 0], [[0, 0], [6, 7]])
    >>> report.ok, report.failures[0].between
    (False, (7.0, 0.0))
    """
    method, data = setup(method, X, y, options)
    lam = _fixed_lam(method, lam)
    trial = Trial(
        method,
        data,
        Candidate.read(knots, coefs, intercepts, data, "lam" if lam is None else "s"),
        convention,
        lam,
        checks.flag("between", between),
        checks.number("tolerance", tolerance, 0, 1, strict=True),
        lambda staged, data, lam, s: PointSolver(data).solve(staged, lam, s).beta,
    )
    report = trial.run()
    if not report.ok:
        scaling, centring = (
            {"standardize": not data.standardized},
            {"intercept": not data.intercept},
        )
        other_data: dict[str, Callable[[], Data]] = {
            ", ".join(f"{name}={value}" for name, value in change.items()): partial(
                prepare, method, X, y, **cast(Options, {**options, **change})
            )
            for change in (scaling, centring, scaling | centring)
        }
        report = report.noting(*islice(other_readings(trial, other_data), 1))
    return with_extent(trial, report, None if end is None else checks.number("end", end))
