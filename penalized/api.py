"""The public functions `declare`, `solve`, `path` and `verify`.

Each checks its arguments, prepares the data, and hands the work to the method's driver in
`penalized.solving.drivers`. What the driver returns is certified, and is put on the user's scale by
`penalized.results`.
"""

from collections.abc import Sequence
from typing import Unpack, cast, overload

import numpy as np

from penalized_problems import LeastSquares
from penalized_problems.core import Method, Penalized, checks
from penalized_solvers import deadlines
from penalized_solvers.common import Budget, deadline_in
from penalized_solvers.tolerances import CERTIFICATE, NEAR

from .arguments import Design, Numbers, Response, documented
from .arrays import Array
from .attempts import recording
from .calls import checked_time_limit, public_call
from .data import Data, Options, numbers, prepare, read
from .declarations import stated
from .errors import InputError
from .grading import GradedReport, Question, by_name, graded
from .grading.conventions import convert
from .grading.foreign import Candidate, Trial
from .grading.knots import at_multipliers, with_last_of_lars
from .restating import restated
from .results import Fit, Path
from .results.convention import Convention
from .results.fit import bound_fit, solved_fit
from .solving.drivers import Driver, Span, TwoStageDriver, check_point, driver_for
from .solving.drivers.base import GRACE_SECONDS
from .solving.points import Declaration, declaration
from .solving.preparation import suited
from .tuning.search import learned_driver

#: How the error of a path whose time ran out ends: "time_limit passed before ...".
PATH_GOAL = "any of the path was certified"


def setup(
    method: Method,
    X: Design,
    y: Response,
    options: Options,
    solver: str | None = None,
    takes_chunks: bool = False,
) -> Driver:
    """Check and prepare the user's data, and return the driver that solves the method on them."""
    method, data = read(method, X, y, options, takes_chunks)
    deadlines.check()
    return learned_driver(method, data, solver)


def _is_bound_form(method: Method, lam: Numbers, s: Numbers, bound: Numbers) -> bool:
    """Return whether `bound` was given in place of lam. Raises InputError for both or neither."""
    if bound is not None and (lam is not None or np.any(s)):
        raise InputError("give lam, or for the bound form give bound, but not both")
    if lam is None and bound is None and not isinstance(method, LeastSquares):
        raise InputError("give lam, or for the bound form give bound")
    return bound is not None


@documented
@public_call("Declaring")
def declare(
    method: Method,
    X: Design,
    y: Response,
    lam: float | None = None,
    s: float = 0.0,
    *,
    bound: float | None = None,
    **options: Unpack[Options],
) -> Declaration:
    """Return the cvxpy problem that `solve` would solve, for you to read or to extend.

    Some methods are not one convex problem: two-stage methods, concave penalties, and the Dantzig
    selector in a GLM. These are solved first, and the last convex problem on the way is returned.

    Parameters
    ----------
    {method}
    {X}
    {y}
    lam : float, optional
        The weight of the penalty. Give either this or `bound`.
    s : float, default 0
        The second parameter of a two-stage method, as in `solve`.
    bound : float, optional
        State the problem as ``minimise loss subject to penalty <= bound`` instead. The penalty must
        be convex.
    {options}

    Returns
    -------
    Declaration
        The cvxpy `problem`, its Variable `beta`, its `parameter`, and the expressions `coef` and
        `intercept` on the original scale. What you solve yourself is not certified.

    Raises
    ------
    {raises}

    Examples
    --------
    >>> import penalized as pz
    >>> lasso = pz.declare(pz.Lasso(), None, [6, 7], lam=2)
    >>> _ = lasso.problem.solve(solver="CLARABEL")
    >>> lasso.coef.value.round(3)
    array([4., 5.])
    """
    driver = setup(method, X, y, options)
    if _is_bound_form(method, lam, s, bound):
        if not isinstance(driver.method, Penalized):
            raise InputError(f"bound needs a convex penalty, not {method}")
        return declaration(
            driver.method, driver.data, checks.number("bound", bound), bound_form=True
        )
    convex, data, value = driver.convex_problem(*check_point(method, lam or 0.0, s))
    return declaration(convex, data, value, origin=None if data is driver.data else driver.data)


@overload
def solve(
    method: Method, X: Design, y: Response, lam: float | None = None, s: float = 0.0, *,
    bound: float | None = None, convention: str | None = None, solver: str | None = None,
    time_limit: float | None = None, **options: Unpack[Options],
) -> Fit: ...  # fmt: skip
@overload
def solve(
    method: Method, X: Design, y: Response, lam: Numbers = None, s: Numbers = 0.0, *,
    bound: Numbers = None, convention: str | None = None, solver: str | None = None,
    time_limit: float | None = None, **options: Unpack[Options],
) -> Fit | list[Fit]: ...  # fmt: skip
@documented
def solve(
    method: Method,
    X: Design,
    y: Response,
    lam: Numbers = None,
    s: Numbers = 0.0,
    *,
    bound: Numbers = None,
    convention: str | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> Fit | list[Fit]:
    """Solve a method's problem at one value of lam, and certify the answer.

    For a penalty, the problem is ``minimise sum_i w_i * loss_i + lam * penalty(beta)``, where w
    holds the sample weights. The Gaussian loss is half the squared residual. The sum is not divided
    by n, as it is in scikit-learn and glmnet. For their scales, give `convention`.

    Parameters
    ----------
    {method}
    {X}
    {y}
    lam : float or sequence of float, optional
        The weight of the penalty. Give either this or `bound`. Sequences of lam and s are broadcast
        together, and give one fit for each pair.
    s : float or sequence of float, default 0
        For a two-stage method such as ``VisaD()``, how much less to shrink the variables once they
        have been selected. It runs from 0 to ``method.stages * lam``.
    bound : float or sequence of float, optional
        Solve ``minimise loss subject to penalty <= bound`` instead. For subset selection, the bound
        is the number of columns.
    {convention}
    {solver}
    {time_limit}
    {options}

    Returns
    -------
    Fit or list of Fit
        The solution, with its `coef`, `intercept`, `certificate` and `attempts`. It is a list if
        lam, s or bound is a sequence.

    Raises
    ------
    {raises}

    See Also
    --------
    path : The solutions at all values of lam.
    tune : Choose lam from the data.

    Examples
    --------
    With X=None, the lasso is soft thresholding.

    >>> import penalized as pz
    >>> pz.solve(pz.Lasso(), None, [6, 7], lam=2).coef
    array([4., 5.])
    >>> pz.solve(pz.Lasso(), None, [6, 7], bound=4).coef
    array([1.5, 2.5])
    """
    with public_call("Solving", time_limit):
        driver = setup(method, X, y, options, solver, takes_chunks=True)
        if _is_bound_form(method, lam, s, bound):
            if convention is not None:
                raise InputError("convention is the scale of lam, so it does not go with bound")
            bounds = [checks.number("bound", value) for (value,) in _broadcast(bound=bound)]
            fits = [bound_fit(driver, value) for value in bounds]
        else:
            pairs = _broadcast(lam=0.0 if lam is None else lam, s=s)
            places = [check_point(method, *pair) for pair in pairs]
            driver, scale = restated(driver, convention, solver)
            fits = [
                _solved_at(driver, scale, *place)._on_scale_of(scale.knowing(*place))
                for place in places
            ]
    return fits if any(np.ndim(value) for value in (lam, s, bound)) else fits[0]


def _solved_at(driver: Driver, convention: Convention, lam: float, s: float) -> Fit:
    """Return the driver's fit at a lam and s that are on the scale of the convention."""
    with convention.explaining_errors():
        return solved_fit(driver, convention.to_ours(lam), convention.to_ours(s))


def solve_in_our_terms(
    driver: Driver, lam: float, s: float, convention: str | None, solver: str | None
) -> Fit:
    """Solve at a lam and s on a convention's scale, and restate the fit as `Tuning.fit` is."""
    lam, s = check_point(driver.method, lam, s)
    driver, scale = restated(driver, convention, solver)
    return _solved_at(driver, scale, lam, s)._on_our_scale(scale.knowing(lam, s))


def _broadcast(**arguments: Numbers) -> list[tuple[object, ...]]:
    """Broadcast numbers and sequences together, and return a tuple for each combination."""
    try:
        arrays = np.broadcast_arrays(*(np.array(a, dtype=object) for a in arguments.values()))
    except ValueError as error:
        raise InputError(f"{' and '.join(arguments)} must have matching lengths") from error
    return list(zip(*(array.ravel() for array in arrays), strict=True))


@documented
def path(
    method: Method,
    X: Design,
    y: Response,
    lam: float | None = None,
    *,
    lam_min: float = 0.0,
    grid: int | Sequence[float] | Array | None = None,
    max_knots: int | None = None,
    convention: str | None = None,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> Path:
    """Trace the certified solution path in lam, or in s at a fixed lam.

    A path that is piecewise linear is traced exactly, knot by knot. Any other is solved on a grid,
    which has 100 values by default.

    Parameters
    ----------
    {method}
    {X}
    {y}
    lam : float, optional
        For a two-stage method, the fixed lam at which the path in s is traced. Leave it out for a
        path in lam.
    lam_min : float, default 0
        The value at which a path in lam stops.
    grid : int or sequence of float, optional
        The values at which to solve, or how many of them. The path is then not `exact`.
    max_knots : int, optional
        Stop an exact path after this many knots.
    {convention}
    time_limit : float, optional
        The seconds after which to stop. The path keeps the part that has been certified, and its
        ``certificate.complete`` is False. If there is no such part, `SolveError` is raised.
    {options}

    Returns
    -------
    Path
        The k `knots`, the (k, p) `coefs`, the `certificate` and the `attempts`. Its method `at`
        gives the solution at any value.

    Raises
    ------
    {raises}

    Examples
    --------
    >>> import penalized as pz
    >>> lasso = pz.path(pz.Lasso(), None, [6, 7])
    >>> lasso.knots
    array([7., 6., 0.])
    >>> lasso.at(4.5).coef
    array([1.5, 2.5])
    """
    seconds = checked_time_limit(time_limit)
    with public_call("Tracing", seconds, PATH_GOAL, is_enforced=False):
        driver, deadline = setup_for_path(method, X, y, options, seconds)
        return trace_path(driver, lam, lam_min, grid, max_knots, deadline, convention)


def setup_for_path(
    method: Method, X: Design, y: Response, options: Options, seconds: float | None
) -> tuple[Driver, float]:
    """Do `setup` as the first part of a path's time limit. Return the driver and the deadline.

    A path keeps what it has when the time is up, so the drivers watch the deadline themselves.
    Preparing the data or fitting a pilot estimate leaves nothing to keep, and raises OutOfTime.
    """
    deadline = np.inf if seconds is None else deadline_in(seconds)
    with deadlines.hard_stop((seconds or np.inf) + GRACE_SECONDS):
        return setup(method, X, y, options, takes_chunks=True), deadline


def trace_path(
    driver: Driver,
    lam: float | None = None,
    lam_min: float = 0.0,
    grid: Numbers = None,
    max_knots: int | None = None,
    deadline: float = np.inf,
    convention: str | None = None,
) -> Path:
    """Do the work of `path` with a driver. The `deadline` is a time of `time.monotonic`."""
    method = driver.method
    lam = _fixed_lam(driver, lam)
    lam_min = checks.number("lam_min", lam_min)
    limit = np.inf if max_knots is None else checks.whole_number("max_knots", max_knots, 1)
    if grid is not None:
        grid = numbers.grid(grid, "grid") if np.ndim(grid) else checks.whole_number("grid", grid, 1)
    values = grid if np.ndim(grid) else None
    if lam is None and values is not None and values[0] < lam_min:
        raise InputError(f"grid goes below lam_min = {lam_min:g}")
    if lam is not None and lam_min:
        raise InputError(f"with lam given, the path of {method} runs in s, so it takes no lam_min")
    driver, scale = restated(driver, convention)
    with recording() as attempts_made, scale.explaining_errors():
        if lam is None:
            lams = grid if values is None else scale.to_ours(values[::-1])
            span = Span(scale.to_ours(lam_min), lams, limit, deadline=deadline)
            scaled = driver.path_in_lam(span)
        else:
            assert isinstance(driver, TwoStageDriver)
            s_ratios = _s_ratios(method, lam, grid)
            scaled = driver.path_in_s(scale.to_ours(lam), s_ratios, Budget(deadline=deadline))
            if scaled.exact and len(scaled.knots) > limit:
                scaled = scaled.take(np.arange(int(limit)))
    return Path(
        method,
        lam,
        driver.data,
        scaled.by(driver.engine),
        attempts=tuple(attempts_made),
        _convention=scale.knowing(lam, lam_min, values),
    )


def _s_ratios(method: Method, lam: float, grid: int | Array | None) -> Array | None:
    """Return the values of s / lam for a grid in s, or None for the exact path."""
    if isinstance(grid, np.ndarray):
        return np.array([check_point(method, lam, s)[1] for s in grid]) / (lam or 1.0)
    return None if grid is None else np.linspace(0, method.stages, grid)


def _fixed_lam(driver: Driver, lam: float | None) -> float | None:
    """Return the checked lam of a path in s, or None for a path in lam."""
    if lam is None and not driver.runs_in_lam:
        raise InputError(f"the path of {driver.method} runs in s at a fixed lam: give lam")
    if lam is not None and not driver.method.stages:
        raise InputError(f"the path of {driver.method} runs in lam: leave lam out, or give lam_min")
    return None if lam is None else checks.number("lam", lam)


def _data_for(method: Method, X: Design, y: Response, options: Options) -> Data:
    """Prepare the data again under other options, to see whether those explain a failure."""
    return suited(method, prepare(stated(method), X, y, **options))


@documented
def verify(
    method: Method,
    X: Design,
    y: Response,
    knots: Numbers,
    coefs: Numbers,
    intercepts: Numbers = None,
    *,
    lam: float | None = None,
    convention: str | None = None,
    between: bool = True,
    bounds: bool = False,
    end: float | None = None,
    tolerance: float = CERTIFICATE,
    near: float = NEAR,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> GradedReport:
    """Judge a path from any source by its optimality (KKT) conditions.

    The path is not compared with one of ours, so where there are several optima any of them passes.

    Parameters
    ----------
    {method}
    {X}
    {y}
    knots : array-like of shape (k,)
        The values of lam, or of s if `lam` is given, in rising or falling order.
    coefs : array-like or DataFrame of shape (k, p) or (k, p, K), or mapping
        The coefficients at each knot, on the original scale. A frame is matched by name, and may be
        laid out as R's ``coef(fit)`` is, with a column for each knot and a row "(Intercept)". A
        mapping takes each of K responses or classes to such a table, as glmnet gives them.
    intercepts : array-like of shape (k,) or (k, K), optional
        They are checked if they are given. Otherwise the best intercepts are assumed.
    lam : float, optional
        For a path in s, its fixed lam.
    convention : str, optional
        The package whose objective and scale of lam are meant: "sklearn", "celer", "skglm",
        "adelie", "glum", "glmnet", "glmnet_family" (glmnet with a family object), "ncvreg", "lars",
        "genlasso", "elasticnet", "grpreg", "gglasso" or "quantreg".
    between : bool, default True
        Whether to judge the straight lines between the knots too. Pass False for a grid.
    bounds : bool, default False
        Whether the knots are bounds on the penalty, like the `bound` of `solve`, and not values of
        lam. The report then places each row at its Lagrange multiplier.
    end : float, optional
        The value that the path must reach. Without it, stopping short is only noted.
    tolerance : float, default 1e-8
        The largest relative violation of the conditions that counts as "optimal".
    near : float, default 0.0001
        The largest relative objective gap, and infeasibility, that counts as "near".
    time_limit : float, optional
        The seconds that the whole call may take. When they have passed, `SolveError` is raised and
        no verdict is given. The report's `table` is computed later, on first use.
    {options}

    Returns
    -------
    GradedReport
        Its `verdict` is "optimal", "near" or "wrong". Its `failures`, `objective_gap`, `table` and
        `plot` say where the path is off and by how much. Its `first_missed` is the first event that
        the path lacks, and its `notes` name the likely cause.

    Raises
    ------
    InputError
        If an argument is not valid, or the work would not fit in memory.
    SolveError
        If no verdict can be reached, as when the time limit passes.

    Examples
    --------
    This path lacks the knot at lam = 6.

    >>> import penalized as pz
    >>> report = pz.verify(pz.Lasso(), None, [6, 7], [7, 0], [[0, 0], [6, 7]])
    >>> report.ok, report.failures[0].between
    (False, (7.0, 0.0))
    """
    with public_call("Verifying", time_limit, goal="a verdict was reached"):
        driver = setup(method, X, y, options)
        method = driver.method
        data = driver.data
        lam = _fixed_lam(driver, lam)
        coefs = numbers.as_pandas(coefs)
        numbers.require_aligned(None, knots=knots, coefs=coefs, intercepts=intercepts)
        coefs, intercepts = by_name(coefs, intercepts, data.features)
        problem = convert(convention, method, data, to_judge=True)
        between = checks.flag("between", between)
        if not checks.flag("bounds", bounds):
            knots = with_last_of_lars(problem, knots, coefs)
            candidate = Candidate.read(
                knots, coefs, intercepts, data, "lam" if lam is None else "s"
            )
        elif any(given is not None for given in (lam, convention, end)):
            raise InputError("lam, convention and end are about lam, so they do not go with bounds")
        else:
            by_bound = Candidate.read(knots, coefs, intercepts, data, "bound")
            candidate = at_multipliers(driver, by_bound, between)
        trial = Trial(
            problem,
            candidate,
            lam,
            between,
            checks.number("tolerance", tolerance, 0, 1, strict=True),
            lambda method, data, *rest: driver_for(method, data).judge(*rest),
        )
        question = Question(
            method, data, lambda changes: _data_for(method, X, y, cast(Options, options | changes))
        )
        end = None if end is None else checks.number("end", end)
        report = graded(trial, question, checks.number("near", near), end)
        if not report.ok:
            if deadlines.seconds_left() < np.inf:
                # "near" or "wrong" is decided on first use, by solving. That must be done in time.
                _ = report.verdict, report.first_missed
            # A search for multipliers that the clock cut short would make a right path look wrong.
            deadlines.check()
    return report
