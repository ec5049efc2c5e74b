"""Hints that the path is right, but was passed with other options or laid out in another way."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import distance

from penalized_problems.core import Concave

from ...arrays import Indices
from ..foreign import Trial
from ..grades import Grades
from ..interpretations import Interpretation, Interpretations, Question, sample_of
from .regrading import better, improved, intercept_fault, optima, outcome, regraded

#: An interpretation is graded in full only if it cuts the typical violation to this fraction, which
#: depends on the path's present verdict.
_WORTH_GRADING = {"wrong": 0.5, "near": 0.1}
#: A mistake in the layout or the options spoils every row. So if a quarter of the rows have a
#: violation below this, only a factor in lam is tried.
_SLIGHT = 1e-3
#: Grading solves the problem anew, so only this many interpretations are graded.
_MOST_GRADED = 8
#: Moving any inexact row to its own best lam improves it. So if that makes the rows only near, and
#: not optimal, the knots are blamed only when at most this many rows are moved.
_FEW_ROWS = 3
#: Matching columns takes cubic time, so it is tried for at most this many active variables.
_MOST_MATCHED = 1000


def grid(grades: Grades) -> Iterator[str]:
    """Yield a hint if the knots are right, and only the lines between them are wrong."""
    trial = grades.trial
    advice = "If this is a grid, not a path, pass between=False."
    if not trial.has_lines or len(grades.knots) < 2:
        return
    if all(failure.between for failure in grades.report.failures) or trial.misplaced:
        points = regraded(dataclasses.replace(trial, between=False), grades.near)
        if points and points.report.ok:
            yield f"Every listed point is optimal. {advice}"
    if grades.verdict == "wrong" and all(
        grade.gap <= grades.near and grade.infeasibility <= grades.near for grade in grades.at_knots
    ):
        yield f"Every listed point is near. {advice}"


def intercepts(grades: Grades) -> Iterator[str]:
    """Yield a hint if the path would do better without its intercepts."""
    trial = grades.trial
    if any("intercept" in failure.condition for failure in grades.report.failures):
        is_given = trial.problem.data.intercept and trial.candidate.intercepts is not None
        bare = trial.of(trial.candidate._replace(intercepts=None))
        if is_given and (found := better(bare, grades)):
            fault = intercept_fault(grades)
            yield f"{outcome(found)} without its intercepts, so they are at fault. {fault}".strip()


def _typical_violation(trial: Trial) -> float:
    """Return the median violation on a sample of rows, or on all of a path in s."""
    sampled = trial if trial.problem.method.stages else trial.on(sample_of(trial))
    grades = regraded(sampled, 0.0)
    return np.inf if grades is None else float(np.median(grades.violations))


def other_interpretation(grades: Grades, question: Question) -> Iterator[str]:
    """Yield hints for the interpretations that do much better, the likeliest first."""
    trial = grades.trial
    others = Interpretations(grades.trial, question)
    quartile, median = np.quantile(grades.violations[sample_of(trial)], [0.25, 0.5])
    if median == 0:
        return
    # A concave penalty leaves large coefficients alone, so some rows hold for any scale of lam.
    is_slight = (median if isinstance(question.method, Concave) else quartile) < _SLIGHT
    rivals = [
        (violation, reading)
        for reading in (others.rescaled() if is_slight else others.every())
        if reading.mistakes.cost
        and (violation := _typical_violation(reading.trial))
        <= _WORTH_GRADING[grades.verdict] * median
    ]
    rivals.sort(key=lambda rival: (rival[0] > 0, rival[1].mistakes.cost, rival[0]))
    for _, reading in rivals[:_MOST_GRADED]:
        yield from _confirmed(reading, grades)


def _confirmed(reading: Interpretation, given: Grades) -> Iterator[str]:
    """Yield the hint for an interpretation, if the whole path does better under it."""
    trial = reading.trial
    words = list(reading.mistakes.words)
    found = regraded(dataclasses.replace(trial, between=False), given.near)
    if found is None or found.verdict == "wrong":
        return
    if trial.has_lines and len(found.knots) > 1:
        whole = regraded(trial, given.near)
        if whole is not None and whole.verdict == found.verdict:
            found = whole
        else:
            words.append("between=False")
    if found.report.ok or given.verdict == "wrong" or found.summary.gap < given.summary.gap / 2:
        yield f"{outcome(found)} with {' and '.join(words)}."


def permuted_columns(grades: Grades) -> Iterator[str]:
    """Yield a hint if the coefficients are right, but are listed under the wrong variables."""
    trial = grades.trial
    data = grades.trial.problem.data
    given = trial.candidate.coefs
    best = data.to_user(optima(grades), np.zeros(len(given)), trial.problem.method.inflation)[0]
    used = np.flatnonzero(given.any(axis=0) | best.any(axis=0))
    if len(used) > _MOST_MATCHED or not np.isfinite(best).all():
        return
    # Each variable is assigned the given column that is closest to its optimal coefficients.
    ours, theirs = best[:, used], given[:, used]
    distances = np.add.outer((ours**2).sum(axis=0), (theirs**2).sum(axis=0)) - 2 * ours.T @ theirs
    # Unless some order could bring the path much nearer, checking it again would waste time.
    if not distances.min(axis=1, initial=np.inf).sum() < distances.trace() / 2:
        return
    # The product above is fast but cancels, so the assignment itself uses exact distances.
    rows, columns = linear_sum_assignment(distance.cdist(ours.T, theirs.T, "sqeuclidean"))
    if not distances[rows, columns].sum() < distances.trace() / 2:
        return
    order = np.arange(given.shape[1])
    order[used] = used[columns]
    moved = np.flatnonzero((given[:, order] != given).any(axis=0))
    reordered = trial.candidate._replace(coefs=given[:, order])
    if len(moved) and (found := improved(trial.of(reordered), grades)):
        right, wrong = (data.features.name(j) for j in (moved[0], order[moved[0]]))
        yield (
            f"{outcome(found)} with its variables in another order: the coefficients listed for "
            f"{wrong} are those of {right}."
        )


def stopped_early(grades: Grades) -> Iterator[str]:
    """Yield a hint if the last rows only repeat an earlier one, or were never filled in."""
    coefs = grades.trial.candidate.coefs
    knots = grades.knots
    same = (coefs == coefs[-1]).all(axis=1)
    first_repeat = len(knots) - int(np.argmin(same[::-1]))
    kept = first_repeat + int(coefs[-1].any())
    if same.all() or kept >= len(knots) or not grades.violations[kept:].all():
        return
    if found := better(grades.trial.of(grades.trial.candidate.take(slice(kept))), grades):
        rest = "repeat that one" if coefs[-1].any() else "are empty"
        yield (
            f"The path stopped early: its rows after {knots[kept - 1]:.8g} {rest}. "
            f"{outcome(found)} without them."
        )


def misplaced_rows(grades: Grades) -> Iterator[str]:
    """Yield a hint if the coefficients are right, but some are listed at the wrong knots."""
    knots = grades.knots
    gaps = np.array([grade.gap for grade in grades.at_knots])
    rows = np.flatnonzero(gaps > grades.near if grades.verdict == "wrong" else grades.violations)
    if not len(rows) or _at_best_knots(grades, rows[[len(rows) // 2]]) is None:
        return
    found = _at_best_knots(grades, rows)
    are_few = len(rows) <= _FEW_ROWS
    if found is None or not (found.report.ok or (are_few and found.verdict == "near")):
        return
    k, moved = rows[0], found.knots[0]
    others = f", and {len(rows) - 1} more rows likewise (see best_lam)" if len(rows) > 1 else ""
    is_cut_short = 0 < k == len(knots) - 1 and moved > knots[k]
    early = " A path that stopped early ends so." if is_cut_short else ""
    yield f"The row for lam = {knots[k]:.8g} is {found.verdict} at {moved:.8g}{others}.{early}"


def _at_best_knots(grades: Grades, rows: Indices) -> Grades | None:
    """Grade these rows at their best lams. Returns None unless each violation falls tenfold."""
    given = regraded(grades.trial.on(rows), grades.near)
    if given is None or np.isnan(given.best_knots).any():
        return None
    candidate = given.trial.candidate._replace(knots=given.best_knots)
    moved = regraded(given.trial.of(candidate), grades.near)
    most = _WORTH_GRADING["near"] * given.violations
    return moved if moved and most.all() and (moved.violations <= most).all() else None


def scaled_bounds(grades: Grades) -> Iterator[str]:
    """Yield a hint if the rows are right, but the bounds measure their penalties in another way."""
    trial = grades.trial
    bounds = trial.candidate.bounds
    penalties = trial.penalties(trial.rows.betas)
    if bounds is None or not trial.misplaced or not bounds.all(where=penalties > 0):
        return
    if not (found := better(trial.of(trial.candidate._replace(bounds=penalties)), grades)):
        return
    ratios = penalties[penalties > 0] / bounds[penalties > 0]
    if len(ratios) > 1 and np.ptp(ratios) <= grades.near * ratios.min():
        yield f"{outcome(found)} with the bounds multiplied by {np.median(ratios):.6g}."
    scale = " They apply to the standardised coefficients." * trial.problem.data.standardized
    yield f"{outcome(found)} with each row's penalty as its bound, so those are at fault.{scale}"
