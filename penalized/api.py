"""The verbs: declare, solve, path and verify. They check arguments and hand over."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack, cast, overload

import numpy as np

from penalized_problems import LeastSquares
from penalized_problems.core import Method, Penalized, checks
from penalized_solvers.common import Budget, deadline_in
from penalized_solvers.tolerances import CERTIFICATE, NEAR

from . import progress
from .arrays import Array
from .data import Data, Options, numbers, prepare, read
from .declarations import stated
from .errors import InputError
from .grading import GradedReport, Question, by_name, graded
from .grading.conventions import convert
from .grading.foreign import Candidate, Trial
from .results import Fit, Path
from .results.fit import as_fit
from .solving.drivers import Driver, Span, TwoStageDriver, check_point, driver_for
from .solving.points import Declaration, declaration
from .solving.preparation import suited
from .tuning.search import learned_driver


def setup(method: Method, X: Any, y: Any, options: Options, solver: str | None = None) -> Driver:
    return learned_driver(*read(method, X, y, options), solver)


def _is_bound_form(method: Method, lam: Any, s: Any, bound: Any) -> bool:
    if bound is not None and (lam is not None or np.any(s)):
        raise InputError("give lam, or for the bound form give bound, but not both")
    if lam is None and bound is None and not isinstance(method, LeastSquares):
        raise InputError("give lam, or for the bound form give bound")
    return bound is not None


@progress.task("Declaring")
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

    A method that is not one convex problem (a later stage, a concave penalty, the Dantzig selector
    in a GLM) is solved first, and the last convex problem on the way is returned.
    """
    route = setup(method, X, y, options)
    if _is_bound_form(method, lam, s, bound):
        if not isinstance(route.method, Penalized):
            raise InputError(f"bound needs a convex penalty, not {method}")
        return declaration(route.method, route.data, checks.number("bound", bound), bound_form=True)
    convex, data, value = route.posed(*check_point(method, lam or 0.0, s))
    return declaration(convex, data, value, origin=None if data is route.data else route.data)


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
@progress.task("Solving")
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
    y : one response; or for the Gaussian family several, as columns, which makes `coef` a matrix.
    lam, s : numbers, or sequences
        Sequences are broadcast together and give a list of fits, from one compilation.
    bound : solve  min loss  subject to  penalty <= bound,  instead of giving lam.
        For subset selection, it is the number of columns.
    solver : "CLARABEL", "ECOS", "HIGHS", "SCS" or "OSQP"
        By default they are tried in that order, until one's answer is certified. Our own solver
        goes before them, except for a built-in method that has an engine.
    **options : family, intercept, standardize, sample_weight, offset.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.Lasso(), None, [6, 7], bound=4).coef
    array([1.5, 2.5])
    """
    route = setup(method, X, y, options, solver)
    fit = partial(as_fit, route.method, route.data)
    if _is_bound_form(method, lam, s, bound):
        bounds = [checks.number("bound", value) for (value,) in _broadcast(bound=bound)]
        fits = [
            fit((one.lam, 0.0), one._replace(lam=0.0)) for one in map(route.bound_point, bounds)
        ]
    else:
        pairs = _broadcast(lam=0.0 if lam is None else lam, s=s)
        places = [check_point(method, *pair) for pair in pairs]
        fits = [fit(place, route.point(*place)) for place in places]
    return fits if any(np.ndim(value) for value in (lam, s, bound)) else fits[0]


def _broadcast(**arguments: Any) -> list[tuple[Any, ...]]:
    try:
        arrays = np.broadcast_arrays(*(np.array(a, dtype=object) for a in arguments.values()))
    except ValueError as error:
        raise InputError(f"{' and '.join(arguments)} must have matching lengths") from error
    return list(zip(*(array.ravel() for array in arrays), strict=True))


@progress.task("Tracing")
def path(
    method: Method,
    X: Any,
    y: Any,
    lam: float | None = None,
    *,
    lam_min: float = 0.0,
    grid: int | Sequence[float] | Array | None = None,
    max_knots: int | None = None,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> Path:
    """The certified path in lam, or for a two-parameter method the path in s at the given lam.

    It is exact wherever it is piecewise linear, and a grid of 100 values elsewhere.

    Parameters
    ----------
    lam_min : where a path in lam stops.
    grid : the values at which to solve, or how many. The result is then not `exact`.
    max_knots : stop an exact path after this many knots.
    time_limit : seconds, after which the path keeps what it has. Its certificate says so.
    **options : family, intercept, standardize, sample_weight, offset.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.path(pz.Lasso(), None, [6, 7]).knots
    array([7., 6., 0.])
    """
    deadline = np.inf
    if time_limit is not None:
        deadline = deadline_in(checks.number("time_limit", time_limit, strict=True))
    return trace_path(setup(method, X, y, options), lam, lam_min, grid, max_knots, deadline)


def trace_path(
    route: Driver,
    lam: float | None = None,
    lam_min: float = 0.0,
    grid: Any = None,
    max_knots: int | None = None,
    deadline: float = np.inf,
) -> Path:
    method, lam, lam_min = route.method, _fixed_lam(route, lam), checks.number("lam_min", lam_min)
    limit = np.inf if max_knots is None else checks.whole_number("max_knots", max_knots, 1)
    if grid is not None:
        grid = numbers.grid(grid, "grid") if np.ndim(grid) else checks.whole_number("grid", grid, 1)
    if lam is None:
        if np.ndim(grid) and grid[0] < lam_min:
            raise InputError(f"grid goes below lam_min = {lam_min:g}")
        span = Span(lam_min, grid[::-1] if np.ndim(grid) else grid, limit, deadline=deadline)
        return Path(method, None, route.data, route.in_lam(span).by(route.engine))
    if lam_min:
        raise InputError(f"with lam given, the path of {method} runs in s, so it takes no lam_min")
    shares = np.linspace(0, method.stages, grid) if isinstance(grid, int) else None
    if np.ndim(grid):
        shares = np.array([check_point(method, lam, s)[1] for s in grid]) / (lam or 1.0)
    assert isinstance(route, TwoStageDriver)
    track = route.in_s(lam, shares, Budget(deadline=deadline))
    if track.exact and len(track.knots) > limit:
        track = track.take(np.arange(int(limit)))
    return Path(method, lam, route.data, track.by(route.engine))


def _fixed_lam(route: Driver, lam: float | None) -> float | None:
    if lam is None and not route.runs_in_lam:
        raise InputError(f"the path of {route.method} runs in s at a fixed lam: give lam")
    if lam is not None and not route.method.stages:
        raise InputError(f"the path of {route.method} runs in lam: leave lam out, or give lam_min")
    return None if lam is None else checks.number("lam", lam)


def _data_for(method: Method, X: Any, y: Any, options: Options) -> Data:
    return suited(method, prepare(stated(method), X, y, **options))


@progress.task("Verifying")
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
    near: float = NEAR,
    **options: Unpack[Options],
) -> GradedReport:
    """Judge a path from any source, by optimality conditions. Any of several optima passes.

    The report's `verdict` is "optimal", "near" or "wrong". Its `objective_gap`, `table` and `plot`
    say how far off the path is, and its `notes` under which other reading it would do better.

    Parameters
    ----------
    knots : (k,), in either order. Values of lam, or of s if `lam` is given.
    coefs : (k, p), on the original scale. A frame is matched by name, and may be laid out as R's
        coef(fit), with a column for each knot and a row "(Intercept)". For K responses or classes
        it is (k, p, K), or a mapping from each of them to such a table, as glmnet gives.
    intercepts : (k,) or (k, K), optional. They are checked if given, and assumed best if not.
    convention : the package whose objective and scale of lam are meant: "sklearn", "celer",
        "skglm", "adelie", "glmnet", "ncvreg", "lars", "genlasso" or "elasticnet".
    between : also judge the straight lines between knots. Pass False for a grid.
    end : the value that the path must reach. Without it, stopping short is only noted.
    tolerance : the largest relative violation that is "optimal".
    near : the largest relative objective gap, and infeasibility, that is "near".
    **options : family, intercept, standardize, sample_weight, offset.

    Examples
    --------
    >>> import penalized as pz
    >>> report = pz.verify(pz.Lasso(), None, [6, 7], [7, 0], [[0, 0], [6, 7]])
    >>> report.ok, report.failures[0].between
    (False, (7.0, 0.0))
    """
    route = setup(method, X, y, options)
    method, data, lam = route.method, route.data, _fixed_lam(route, lam)
    coefs = numbers.as_pandas(coefs)
    numbers.require_aligned(None, knots=knots, coefs=coefs, intercepts=intercepts)
    coefs, intercepts = by_name(coefs, intercepts, data.features)
    trial = Trial(
        convert(convention, method, data),
        Candidate.read(knots, coefs, intercepts, data, "lam" if lam is None else "s"),
        lam,
        checks.flag("between", between),
        checks.number("tolerance", tolerance, 0, 1, strict=True),
        lambda method, data, *rest: driver_for(method, data).judge(*rest),
    )
    question = Question(
        method, data, lambda changes: _data_for(method, X, y, cast(Options, options | changes))
    )
    end = None if end is None else checks.number("end", end)
    return graded(trial, question, checks.number("near", near), end)
