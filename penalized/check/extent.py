"""Say where along a path a verdict holds. Nothing here can turn a failure into a pass."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from penalized_solvers.tolerances import CERTIFICATE

from .claims import OPTIMAL_PATH, Claim, Shown
from .report import Report, combine

#: The report of a candidate that the checker has not seen. It is not `ok`.
UNCHECKED = Report(np.inf, CERTIFICATE, OPTIMAL_PATH)
#: The reason that a path gives for stopping at the caller's time limit.
OUT_OF_TIME = "time_limit has passed."


def incomplete(report: Report, *notes: str) -> Report:
    """Return the verdict on a path that lacks the parts which the notes name, if there are any."""
    return dataclasses.replace(report, complete=False).noting(*notes) if notes else report


def stopped(report: Report, why: str) -> Report:
    """Return the verdict on a path that ends early for the given reason."""
    return incomplete(report, f"The path stops: {why}")


def over_grid(reports: Sequence[Report], count: int) -> Report:
    """Return the verdict on a grid of `count` points that were checked in parts.

    If some part is optimal only in value, no more than that is claimed for the whole.
    """
    shown = [report.claim.shown for report in reports if isinstance(report.claim, Claim)]
    weakest = Shown.OPTIMAL_VALUE if Shown.OPTIMAL_VALUE in shown else shown[0]
    return combine(reports, Claim.over(weakest, count, between=False))


def placed(
    report: Report, lam: float, between: tuple[float, float] | None = None, first_only: bool = False
) -> Report:
    """Return the verdict on an auxiliary problem, with its failures moved to a place on the path.

    With `first_only`, the failures after the first are not listed.
    """
    failures = report.failures[:1] if first_only else report.failures
    moved = (dataclasses.replace(one, lam=float(lam), between=between) for one in failures)
    return dataclasses.replace(report, failures=tuple(moved))


def best_of(reports: Iterable[Report]) -> Report:
    """Return the verdict on a point that may solve any one of several problems, as at a tie."""
    return min(reports, key=lambda report: (not report.ok, report.max_violation))
