"""Hints that the numbers were rounded, or that the solver stopped before it had converged."""

from collections.abc import Iterator

import numpy as np

from penalized_solvers.tolerances import LOOSE

from ..grades import Grades
from ..interpretations import sample_of
from ..rounding import rounding_of
from .regrading import better, optima, outcome, regraded

#: No solver stops with a larger gap than this and calls it converged.
_UNFINISHED = 0.05
#: Arithmetic in single precision explains errors up to this fraction of the largest coefficient.
_SINGLE_PRECISION = 100 * np.finfo(np.float32).eps


def rounded_knots(grades: Grades) -> Iterator[str]:
    """Yield a hint if the path does better with knots that round to the given ones."""
    knots, trial = grades.knots, grades.trial
    if trial.lam is not None or (rounding := rounding_of(knots)) is None:
        return
    words, slack = rounding
    best = np.where(np.isnan(grades.best_knots), knots, grades.best_knots)
    restored = best.clip((knots - slack).clip(0), knots + slack)
    if np.mean(restored == best) < 0.5 or np.median(slack / (knots + slack)) > LOOSE:
        return
    if found := better(trial.of(trial.candidate._replace(knots=restored)), grades):
        yield (
            f"The knots are rounded to {words}. {outcome(found)} with values that round to them: "
            "write them in full."
        )


def rounded_coefs(grades: Grades) -> Iterator[str]:
    """Yield a hint if the coefficients are the optimal ones, rounded."""
    coefs = grades.trial.candidate.coefs
    problem = grades.trial.problem
    rows = [(k, grade.best) for k, grade in enumerate(grades.at_knots) if grade.best]
    if not rows or (rounding := rounding_of(coefs)) is None:
        return
    words, slack = rounding
    for k, best in rows:
        optimum = problem.data.to_user(*best, problem.method.inflation)[0]
        if (np.abs(optimum - coefs[k]) > slack[k] * (1 + LOOSE)).any():
            return
    yield f"The coefficients are the optimal ones, rounded to {words}: write them in full."


def single_precision(grades: Grades) -> Iterator[str]:
    """Yield a hint if the coefficients are 32-bit floats, and as accurate as those allow."""
    coefs = grades.trial.candidate.coefs
    betas = grades.trial.rows.betas
    errors = np.abs(betas - optima(grades))
    with np.errstate(over="ignore"):
        are_single = (coefs.astype(np.float32) == coefs).all()
    if are_single and 0 < errors.max() <= _SINGLE_PRECISION * np.abs(betas).max():
        yield "The coefficients are the optimal ones in single precision: use double precision."


def repeated_rows(grades: Grades) -> Iterator[str]:
    """Yield a hint if failing rows repeat the one before.

    A solver does that when its warm start already meets its tolerance.
    """
    coefs = grades.trial.candidate.coefs
    failing = grades.violations > 0
    repeats = np.append(False, (coefs[1:] == coefs[:-1]).all(axis=1) & coefs[1:].any(axis=1))
    if (count := np.count_nonzero(repeats & failing)) > 1 and _best_lams_fit(grades):
        yield (
            f"{count} failing rows repeat the row before, as when a solver stops early, before it "
            "has moved: tighten its tolerance."
        )


def _best_lams_fit(grades: Grades) -> bool:
    """Return whether the best lams of typical rows are close to their knots."""
    rows = regraded(grades.trial.on(sample_of(grades.trial)), grades.near)
    if rows is None or not rows.knots.all():
        return False
    return bool(np.median(np.abs(rows.best_knots / rows.knots - 1)) <= LOOSE)


def unconverged(grades: Grades) -> Iterator[str]:
    """Yield a hint if the errors look like those of a solver that stopped too soon.

    This is tried last, since a bias in the problem or in the algorithm also gives small errors.
    """
    gap, _, infeasibility = grades.summary
    widespread = np.median(grades.violations[sample_of(grades.trial)]) > 0
    small = gap <= _UNFINISHED and infeasibility <= _UNFINISHED
    rounded = rounding_of(grades.trial.candidate.coefs)
    if widespread and small and not rounded and _best_lams_fit(grades):
        yield (
            "The scale of lam fits, and the errors are small and widespread, as when a solver "
            "stops early: tighten its tolerance, or allow more steps. If that changes nothing, "
            "check that X and y are the data that it had."
        )
