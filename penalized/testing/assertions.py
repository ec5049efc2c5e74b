"""The graded check, for the tests of a solver that stops at a tolerance."""

from typing import Any

from penalized_problems.core import Method

from ..api import verify
from ..grading import GradedReport
from ..models import verify_model


def assert_near(
    method: Method, X: Any, y: Any, knots: Any, coefs: Any, intercepts: Any = None, **options: Any
) -> GradedReport:
    """Raise AssertionError, in the verifier's words, unless every point is optimal or near.

    The options are those of `verify`, such as `near` for the largest gap. The points are taken as a
    grid, unless between=True.
    """
    __tracebackhide__ = True
    return _accepted(
        verify(method, X, y, knots, coefs, intercepts, **{"between": False, **options})
    )


def assert_model_near(fitted: Any, X: Any, y: Any, **options: Any) -> GradedReport:
    """The same for a fitted estimator. The options are those of `verify_model`."""
    __tracebackhide__ = True
    return _accepted(verify_model(fitted, X, y, **options))


def _accepted(report: GradedReport) -> GradedReport:
    __tracebackhide__ = True
    if report.verdict == "wrong":
        raise AssertionError(repr(report))
    return report
