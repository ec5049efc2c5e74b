"""Assertions for testing another solver, and a search for small inputs on which it fails.

The search is property-based testing (Claessen and Hughes 2000): it tries generated designs, and
shrinks the first failure.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from penalized_problems.core import Method, Staged

from ..api import verify
from ..arguments import Design, Estimator, Numbers, Response, documented
from ..arrays import Array
from ..calls import public_call
from ..check import Report
from ..errors import InputError
from ..grading import GradedReport
from ..models import verify_model
from .designs import KINDS, hard_design

#: A function that takes X and y, and returns (knots, coefs) or (knots, coefs, intercepts).
PathFunction = Callable[[Array, Array], Sequence[Numbers]]


@documented
def assert_near(
    method: Method,
    X: Design,
    y: Response,
    knots: Numbers,
    coefs: Numbers,
    intercepts: Numbers = None,
    **options: Any,
) -> GradedReport:
    """Assert that every point of a solver's output is optimal or nearly so.

    Parameters
    ----------
    {method}
    {X}
    {y}
    knots : array-like of shape (k,)
        The values of lam, or of s for a two-stage method.
    coefs : array-like of shape (k, p)
        The coefficients at each knot, on the original scale of X.
    intercepts : array-like of shape (k,), optional
        The intercept at each knot, as for `verify`.
    **options
        The options of `verify`, such as `near` for the largest gap that passes. The points are
        taken as a grid, unless between=True is given.

    Returns
    -------
    GradedReport
        The report of `verify`.

    Raises
    ------
    AssertionError
        If the verdict is "wrong". Its message is the report.
    {raises}

    Examples
    --------
    >>> import penalized as pz
    >>> assert_near(pz.Lasso(), None, [5, 1], [2], [[3, 0]]).ok
    True
    """
    __tracebackhide__ = True
    options = {"between": False, **options}
    return _accepted(verify(method, X, y, knots, coefs, intercepts, **options))


@documented
def assert_model_near(fitted: Estimator, X: Design, y: Response, **options: Any) -> GradedReport:
    """Assert that a fitted estimator of another package is optimal or nearly so.

    Parameters
    ----------
    fitted : estimator
        An estimator that `verify_model` supports, after its `fit`.
    {X}
    {y}
    **options
        The options of `verify_model`.

    Returns
    -------
    GradedReport
        The report of `verify_model`.

    Raises
    ------
    AssertionError
        If the verdict is "wrong". Its message is the report.
    {raises}

    Examples
    --------
    >>> from sklearn.linear_model import Lasso
    >>> X, y = [[0], [1], [2], [3], [4], [5]], [0, 3, 4, 5, 9, 10]
    >>> assert_model_near(Lasso(alpha=0.1).fit(X, y), X, y).ok
    True
    """
    __tracebackhide__ = True
    return _accepted(verify_model(fitted, X, y, **options))


def _accepted(report: GradedReport) -> GradedReport:
    __tracebackhide__ = True
    if report.verdict == "wrong":
        raise AssertionError(repr(report))
    return report


@documented
def assert_path(
    method: Method,
    X: Design,
    y: Response,
    knots: Numbers,
    coefs: Numbers,
    *,
    accept_near: bool = False,
    **options: Any,
) -> Report:
    """Assert that a piecewise linear path is right, at its knots and between them, and complete.

    Parameters
    ----------
    {method}
    {X}
    {y}
    knots : array-like of shape (k,)
        The values of lam, or of s for a two-stage method.
    coefs : array-like of shape (k, p)
        The coefficients at each knot, on the original scale of X.
    accept_near : bool, default False
        Let the verdict "near" pass too.
    **options
        The options of `verify`. Give `end` for a path that is meant to stop early.

    Returns
    -------
    Report
        The report of `verify`.

    Raises
    ------
    AssertionError
        If the path is wrong, or stops short. Its message says where.
    {raises}

    Examples
    --------
    >>> import penalized as pz
    >>> assert_path(pz.Lasso(), None, [5, 1], [5, 1, 0], [[0, 0], [4, 0], [5, 1]]).ok
    True
    """
    __tracebackhide__ = True
    report = verify(method, X, y, knots, coefs, **options)
    if not (report.ok or (accept_near and report.verdict == "near")):
        raise AssertionError(repr(report))
    if not report.complete:
        raise AssertionError("\n".join(report.notes))
    return report


@dataclass(frozen=True, repr=False)
class Counterexample:
    """An input on which a path function fails. It prints as code that rebuilds the input.

    Attributes
    ----------
    kind : str
        The one of `KINDS` from which it was shrunk.
    X : ndarray of shape (n, p)
        The design.
    y : ndarray of shape (n,)
        The response.
    reason : str
        The verifier's report, or the exception that the function raised.

    Examples
    --------
    >>> import penalized as pz
    >>> found = find_counterexample(lambda X, y: 1 / 0, pz.Lasso(), designs=1)
    >>> found.reason
    'It raises ZeroDivisionError: division by zero'
    """

    kind: str
    X: Array
    y: Array
    reason: str

    def __repr__(self) -> str:
        n, p = self.X.shape
        data = f"X = np.array({self.X.tolist()})\ny = np.array({self.y.tolist()})"
        return f"Fails on a {n} x {p} design ({self.kind}):\n{data}\n{self.reason}"


@documented
@public_call("Searching")
def find_counterexample(
    path_function: PathFunction,
    method: Method,
    *,
    designs: int = 200,
    kinds: Sequence[str] = KINDS,
    columns: int | None = None,
    random_state: int = 0,
    **options: Any,
) -> Counterexample | None:
    """Search hard designs for a small one on which a path function is wrong, stops short or raises.

    The designs are tried from the smallest up. Rows and columns are then removed from the first
    that fails, for as long as it still fails.

    Parameters
    ----------
    path_function : callable
        It takes X and y, and returns (knots, coefs) or (knots, coefs, intercepts).
    {method}
    designs : int, default 200
        The number of designs to generate.
    kinds : list of str, default KINDS
        The kinds of design, which are used in turn. See `hard_design`.
    columns : int, optional
        A fixed number of columns, for a method that depends on it.
    random_state : int, default 0
        The seed of the designs.
    **options
        The options of `assert_path`, such as `convention`, `standardize` and `accept_near`.

    Returns
    -------
    Counterexample or None
        The smallest failing input that was found, or None if the function passed on every design.

    Raises
    ------
    InputError
        If the options are not valid, or a two-stage method is given without `lam`.

    Examples
    --------
    >>> import penalized as pz
    >>> def path_function(X, y):
    ...     path = pz.path(pz.Lasso(), X, y)
    ...     return path.knots, path.coefs
    >>> print(find_counterexample(path_function, pz.Lasso(), designs=2))
    None
    """
    if isinstance(method, Staged) and options.get("lam") is None:
        raise InputError(f"the path of {method} runs in s at a fixed lam: give lam")
    seeded = [(kinds[i % len(kinds)], random_state * designs + i) for i in range(designs)]
    cases = [(kind, *hard_design(kind, seed, columns)) for kind, seed in seeded]

    reason = partial(_reason, path_function, method, options)

    for kind, X, y in sorted(cases, key=lambda case: case[1].size):
        if found := reason(X, y):
            return _shrink(Counterexample(kind, X, y, found), reason, columns is None)
    return None


def _reason(
    path_function: PathFunction, method: Method, options: dict[str, Any], X: Array, y: Array
) -> str | None:
    """Return why the path function fails on this input, or None if it passes."""
    # A fault in the settings is the caller's, and must not be blamed on the path function.
    settings = {name: value for name, value in options.items() if name != "accept_near"}
    settings["between"] = False
    verify(method, X, y, [0.0], np.zeros((1, X.shape[1])), **settings)
    try:
        knots, coefs, *rest = path_function(X.copy(), y.copy())
    except Exception as error:
        return f"It raises {type(error).__name__}: {error}"
    try:
        assert_path(method, X, y, knots, coefs, intercepts=rest[0] if rest else None, **options)
    except (AssertionError, InputError) as error:
        return str(error)
    return None


def _shrink(
    example: Counterexample, reason: Callable[[Array, Array], str | None], drop_columns: bool
) -> Counterexample:
    """Remove one column or row at a time from a counterexample, for as long as it still fails."""
    for X, y in _smaller(example.X, example.y, drop_columns):
        try:
            found = reason(X, y)
        except InputError:
            continue  # This design is too small for the method.
        if found:
            return _shrink(Counterexample(example.kind, X, y, found), reason, drop_columns)
    return example


def _smaller(X: Array, y: Array, drop_columns: bool) -> Iterator[tuple[Array, Array]]:
    n, p = X.shape
    yield from ((np.delete(X, j, axis=1), y) for j in range(p) if drop_columns and p > 1)
    yield from ((np.delete(X, i, axis=0), np.delete(y, i)) for i in range(n) if n > 2)
