"""Assert that a solver's results pass; or run it on hard designs, and shrink the first failure."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from penalized_problems.core import Method, Staged

from ..api import verify
from ..arrays import Array
from ..check import Report
from ..errors import InputError
from ..grading import GradedReport
from ..models import verify_model
from .designs import KINDS, hard_design

#: Takes X and y, and returns (knots, coefs) or (knots, coefs, intercepts).
PathFunction = Callable[[Array, Array], Sequence[Any]]


def assert_near(
    method: Method, X: Any, y: Any, knots: Any, coefs: Any, intercepts: Any = None, **options: Any
) -> GradedReport:
    """Raise AssertionError, in the verifier's words, unless every point is optimal or near.

    The options are those of `verify`, such as `near` for the largest gap. The points are taken as a
    grid, unless between=True.
    """
    __tracebackhide__ = True
    options = {"between": False, **options}
    return _accepted(verify(method, X, y, knots, coefs, intercepts, **options))


def assert_model_near(fitted: Any, X: Any, y: Any, **options: Any) -> GradedReport:
    """The same for a fitted estimator. The options are those of `verify_model`."""
    __tracebackhide__ = True
    return _accepted(verify_model(fitted, X, y, **options))


def _accepted(report: GradedReport) -> GradedReport:
    __tracebackhide__ = True
    if report.verdict == "wrong":
        raise AssertionError(repr(report))
    return report


def assert_path(
    method: Method,
    X: Any,
    y: Any,
    knots: Any,
    coefs: Any,
    *,
    accept_near: bool = False,
    **options: Any,
) -> Report:
    """Raise AssertionError, in the verifier's words, unless the path is right and complete.

    The options are those of `verify`. Pass `end=` for a path that is meant to stop early, and
    `accept_near=True` to let a verdict of "near" pass.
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
    """A design on which a path function fails, and the `reason`."""

    kind: str
    X: Array
    y: Array
    reason: str

    def __repr__(self) -> str:
        n, p = self.X.shape
        data = f"X = np.array({self.X.tolist()})\ny = np.array({self.y.tolist()})"
        return f"Fails on a {n} x {p} design ({self.kind}):\n{data}\n{self.reason}"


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
    """The smallest design found on which `path_function` is wrong, stops short or raises.

    Parameters
    ----------
    path_function : takes X and y, and returns (knots, coefs) or (knots, coefs, intercepts).
    designs : how many to generate, spread over the `kinds`. They are tried smallest first, and
        the first that fails loses rows and columns for as long as it still fails.
    columns : fix the number of columns, for a method that depends on it.
    **options : those of `assert_path`, such as convention, standardize and accept_near.
    """
    if isinstance(method, Staged) and options.get("lam") is None:
        raise InputError(f"the path of {method} runs in s at a fixed lam: give lam")
    turns = [(kinds[i % len(kinds)], random_state * designs + i) for i in range(designs)]
    cases = [(kind, *hard_design(kind, seed, columns)) for kind, seed in turns]

    reason = partial(_reason, path_function, method, options)

    for kind, X, y in sorted(cases, key=lambda case: case[1].size):
        if found := reason(X, y):
            return _shrink(Counterexample(kind, X, y, found), reason, columns is None)
    return None


def _reason(
    path_function: PathFunction, method: Method, options: dict[str, Any], X: Array, y: Array
) -> str | None:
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
    for X, y in _smaller(example.X, example.y, drop_columns):
        try:
            found = reason(X, y)
        except InputError:
            continue  # too small for the method
        if found:
            return _shrink(Counterexample(example.kind, X, y, found), reason, drop_columns)
    return example


def _smaller(X: Array, y: Array, drop_columns: bool) -> Iterator[tuple[Array, Array]]:
    n, p = X.shape
    yield from ((np.delete(X, j, axis=1), y) for j in range(p) if drop_columns and p > 1)
    yield from ((np.delete(X, i, axis=0), np.delete(y, i)) for i in range(n) if n > 2)
