"""What the hints share: grading a path again under some change, and reading its intercepts."""

from contextlib import suppress

import numpy as np

from penalized_solvers import deadlines
from penalized_solvers.tolerances import LOOSE

from ...arrays import Array
from ...errors import InputError, SolveError
from ..foreign import Trial
from ..grades import Grades, is_better

#: A change explains a near path if it cuts the largest violation to this fraction.
_MUCH_SMALLER = 0.05


def regraded(trial: Trial, near: float) -> Grades | None:
    """Check and grade another trial. Returns None if that raises an error."""
    deadlines.check()
    with suppress(InputError, SolveError):
        return Grades(trial, trial.run(), near)
    return None


def better(trial: Trial, than: Grades) -> Grades | None:
    """Return the trial's grades if its verdict is better than the present one, and else None."""
    grades = regraded(trial, than.near)
    if grades is None or (than.verdict == "near" and not grades.report.ok):
        return None
    return grades if is_better(grades.verdict, than.verdict) else None


def improved(trial: Trial, than: Grades) -> Grades | None:
    """Return the trial's grades if it is not wrong and has far smaller violations, or None."""
    grades = regraded(trial, than.near)
    if grades is None or grades.report.max_violation > _MUCH_SMALLER * than.report.max_violation:
        return None
    return None if grades.verdict == "wrong" else grades


def optima(grades: Grades) -> Array:
    """Return a certified solution at each knot, or the row itself where none was worked out."""
    pairs = zip(grades.trial.rows.betas, grades.at_knots, strict=True)
    return np.array([grade.best[0] if grade.best else beta for beta, grade in pairs])


def outcome(grades: Grades) -> str:
    """Return the start of a sentence that says how a corrected path would do."""
    if grades.report.ok:
        return "It would pass"
    return f"It would be near ({grades.measure.name} {grades.summary.gap:.2g})"


def intercept_fault(grades: Grades) -> str:
    """Return a sentence on what the wrong intercepts have in common, or "" if nothing is found."""
    trial = grades.trial
    data = grades.trial.problem.data
    intercepts = trial.candidate.intercepts
    fails = any("intercept" in failure.condition for failure in grades.report.failures)
    if not fails or intercepts is None or intercepts.ndim > 1 or not data.intercept or data.summary:
        return ""
    if len(intercepts) > 2 and intercepts[0] and not np.ptp(intercepts):
        return (
            f"The intercept is {intercepts[0]:.6g} in every row, but must change with the "
            "coefficients, as when it is set once although the columns of X are not centred."
        )
    # At an unpenalised intercept the residuals sum to zero. At a penalised one, they sum to the
    # derivative of its penalty.
    knots, betas, centred = trial.rows
    rows = np.flatnonzero((intercepts != 0) & (knots > 0))
    if len(rows) < 3 or centred is None:
        return ""
    sums = data.residuals(betas[rows], centred[rows]).sum(axis=1)
    slopes = knots[rows] * np.sign(intercepts[rows]), knots[rows] * intercepts[rows]
    for slope, penalty in zip(slopes, ("an l1", "a ridge"), strict=True):
        ratios = sums / slope
        if ratios.min() > 0 and np.ptp(ratios) <= LOOSE * ratios.min():
            return (
                f"The intercept is shrunk: the residuals sum to the slope of {penalty} penalty on "
                "it, and not to zero. Leave the intercept out of the penalty."
            )
    return ""
