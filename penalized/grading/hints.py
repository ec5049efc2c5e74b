"""Explain why a path fails.

Each explanation is a generator that yields a sentence if it applies. One that proposes another
interpretation of the path is first confirmed, by checking and grading the path under it.
"""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from penalized_problems.core import Concave
from penalized_solvers import deadlines
from penalized_solvers.tolerances import LOOSE

from ..arrays import Array, Indices
from ..errors import InputError, SolveError
from .foreign import Trial
from .grades import Grades
from .interpretations import Interpretation, Interpretations, Question, sample_of

_RANKS = {"wrong": 0, "near": 1, "optimal": 2}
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
#: Numbers with more significant digits than this are not called rounded.
_FEW_DIGITS = 10
#: No solver stops with a larger gap than this and calls it converged.
_UNFINISHED = 0.05


def hints(grades: Grades, question: Question) -> list[str]:
    """Return the first explanation that applies, and a note on the gap if it needs one."""
    explanations = (
        _grid(grades),
        _intercepts(grades),
        _rounded_knots(grades),
        _rounded_coefs(grades),
        _other_interpretation(grades, question),
        _stopped_early(grades),
        _repeated_rows(grades),
        _misplaced_rows(grades),
        _unconverged(grades),
    )
    found = next((hint for explanation in explanations for hint in explanation), "")
    meaning = grades.measure.meaning
    if np.isnan(grades.summary.gap):
        meaning = f"No optimum could be certified to measure against: {grades.measure.obstacle}"
    return list(filter(None, [found, meaning]))


def _regraded(trial: Trial, near: float) -> Grades | None:
    """Check and grade another trial. Returns None if that raises an error."""
    deadlines.check()
    with suppress(InputError, SolveError):
        return Grades(trial, trial.run(), near)
    return None


def _better(trial: Trial, than: Grades) -> Grades | None:
    """Return the trial's grades if its verdict is better than the present one, and else None."""
    grades = _regraded(trial, than.near)
    if grades is None or (than.verdict == "near" and not grades.report.ok):
        return None
    return grades if _RANKS[grades.verdict] > _RANKS[than.verdict] else None


def _outcome(grades: Grades) -> str:
    """Return the start of a sentence that says how a corrected path would do."""
    if grades.report.ok:
        return "It would pass"
    return f"It would be near ({grades.measure.name} {grades.summary.gap:.2g})"


def _grid(grades: Grades) -> Iterator[str]:
    """Yield a hint if the knots are right, and only the lines between them are wrong."""
    trial, advice = grades.trial, "If this is a grid, not a path, pass between=False."
    if not trial.has_lines or len(grades.knots) < 2:
        return
    if all(failure.between for failure in grades.report.failures) or trial.misplaced:
        points = _regraded(dataclasses.replace(trial, between=False), grades.near)
        if points and points.report.ok:
            yield f"Every listed point is optimal. {advice}"
    if grades.verdict == "wrong" and all(
        grade.gap <= grades.near and grade.infeasibility <= grades.near for grade in grades.at_knots
    ):
        yield f"Every listed point is near. {advice}"


def _intercepts(grades: Grades) -> Iterator[str]:
    """Yield a hint if the path would do better without its intercepts."""
    trial = grades.trial
    if any("intercept" in failure.condition for failure in grades.report.failures):
        is_given = trial.problem.data.intercept and trial.candidate.intercepts is not None
        bare = trial.of(trial.candidate._replace(intercepts=None))
        if is_given and (found := _better(bare, grades)):
            yield f"{_outcome(found)} without its intercepts, so they are at fault."


def _typical_violation(trial: Trial) -> float:
    """Return the median violation on a sample of rows, or on all of a path in s."""
    sampled = trial if trial.problem.method.stages else trial.on(sample_of(trial))
    grades = _regraded(sampled, 0.0)
    return np.inf if grades is None else float(np.median(grades.violations))


def _other_interpretation(grades: Grades, question: Question) -> Iterator[str]:
    """Yield hints for the interpretations that do much better, the likeliest first."""
    trial, others = grades.trial, Interpretations(grades.trial, question)
    quartile, now = np.quantile(grades.violations[sample_of(trial)], [0.25, 0.5])
    if now == 0:
        return
    # A concave penalty leaves large coefficients alone, so some rows hold for any scale of lam.
    slight = (now if isinstance(question.method, Concave) else quartile) < _SLIGHT
    rivals = [
        (violation, reading)
        for reading in (others.rescaled() if slight else others.every())
        if reading.mistakes.cost
        and (violation := _typical_violation(reading.trial)) <= _WORTH_GRADING[grades.verdict] * now
    ]
    rivals.sort(key=lambda rival: (rival[0] > 0, rival[1].mistakes.cost, rival[0]))
    for _, reading in rivals[:_MOST_GRADED]:
        yield from _confirmed(reading, grades)


def _confirmed(reading: Interpretation, given: Grades) -> Iterator[str]:
    """Yield the hint for an interpretation, if the whole path does better under it."""
    trial, words = reading.trial, list(reading.mistakes.words)
    found = _regraded(dataclasses.replace(trial, between=False), given.near)
    if found is None or found.verdict == "wrong":
        return
    if trial.has_lines and len(found.knots) > 1:
        whole = _regraded(trial, given.near)
        if whole is not None and whole.verdict == found.verdict:
            found = whole
        else:
            words.append("between=False")
    if found.report.ok or given.verdict == "wrong" or found.summary.gap < given.summary.gap / 2:
        yield f"{_outcome(found)} with {' and '.join(words)}."


def _rounding(values: Array) -> tuple[str, Array] | None:
    """Return how the values were rounded, and the most that each can have moved, or None."""
    nonzero = np.abs(values[values != 0])
    if not len(nonzero):
        return None
    shown = [f"{value:.13e}".split("e") for value in nonzero[:: 1 + len(nonzero) // 500]]
    digits = np.array([len(mantissa.rstrip("0")) - 1 for mantissa, _ in shown])
    decimals = digits - 1 - np.array([int(exponent) for _, exponent in shown])
    if digits.max() > _FEW_DIGITS:
        return None
    if (decimals == decimals.max()).sum() > (digits == digits.max()).sum() and decimals.max() >= 0:
        return f"{decimals.max()} decimals", np.full(values.shape, 0.5 * 10.0 ** -decimals.max())
    exponents = np.floor(np.log10(np.where(values == 0, nonzero.min(), np.abs(values))))
    return f"{digits.max()} significant digits", 0.5 * 10.0 ** (exponents + 1 - digits.max())


def _rounded_knots(grades: Grades) -> Iterator[str]:
    """Yield a hint if the path does better with knots that round to the given ones."""
    knots, trial = grades.knots, grades.trial
    if trial.lam is not None or (rounding := _rounding(knots)) is None:
        return
    words, slack = rounding
    best = np.where(np.isnan(grades.best_knots), knots, grades.best_knots)
    restored = best.clip((knots - slack).clip(0), knots + slack)
    if np.mean(restored == best) < 0.5 or np.median(slack / (knots + slack)) > LOOSE:
        return
    if found := _better(trial.of(trial.candidate._replace(knots=restored)), grades):
        yield (
            f"The knots are rounded to {words}. {_outcome(found)} with values that round to them: "
            "write them in full."
        )


def _rounded_coefs(grades: Grades) -> Iterator[str]:
    """Yield a hint if the coefficients are the optimal ones, rounded."""
    coefs, problem = grades.trial.candidate.coefs, grades.trial.problem
    rows = [(k, grade.best) for k, grade in enumerate(grades.at_knots) if grade.best]
    if not rows or (rounding := _rounding(coefs)) is None:
        return
    words, slack = rounding
    for k, best in rows:
        optimum = problem.data.to_user(*best, problem.method.inflation)[0]
        if (np.abs(optimum - coefs[k]) > slack[k] * (1 + LOOSE)).any():
            return
    yield f"The coefficients are the optimal ones, rounded to {words}: write them in full."


def _stopped_early(grades: Grades) -> Iterator[str]:
    """Yield a hint if the last rows only repeat an earlier one, or were never filled in."""
    coefs, knots = grades.trial.candidate.coefs, grades.knots
    same = (coefs == coefs[-1]).all(axis=1)
    moved = len(knots) - int(np.argmin(same[::-1]))
    kept = moved + int(coefs[-1].any())
    if same.all() or kept >= len(knots) or not grades.violations[kept:].all():
        return
    if found := _better(grades.trial.of(grades.trial.candidate.take(slice(kept))), grades):
        rest = "repeat that one" if coefs[-1].any() else "are empty"
        yield (
            f"The path stopped early: its rows after {knots[kept - 1]:.8g} {rest}. "
            f"{_outcome(found)} without them."
        )


def _repeated_rows(grades: Grades) -> Iterator[str]:
    """Yield a hint if failing rows repeat the one before.

    A solver does that when its warm start already meets its tolerance.
    """
    coefs, failing = grades.trial.candidate.coefs, grades.violations > 0
    repeats = np.append(False, (coefs[1:] == coefs[:-1]).all(axis=1) & coefs[1:].any(axis=1))
    if (count := np.count_nonzero(repeats & failing)) > 1 and _best_lams_fit(grades):
        yield (
            f"{count} failing rows repeat the row before, as when a solver stops early, before it "
            "has moved: tighten its tolerance."
        )


def _misplaced_rows(grades: Grades) -> Iterator[str]:
    """Yield a hint if the coefficients are right, but some are listed at the wrong knots."""
    knots, gaps = grades.knots, np.array([grade.gap for grade in grades.at_knots])
    rows = np.flatnonzero(gaps > grades.near if grades.verdict == "wrong" else grades.violations)
    if not len(rows) or _at_best_knots(grades, rows[[len(rows) // 2]]) is None:
        return
    found, are_few = _at_best_knots(grades, rows), len(rows) <= _FEW_ROWS
    if found is None or not (found.report.ok or (are_few and found.verdict == "near")):
        return
    k, moved = rows[0], found.knots[0]
    others = f", and {len(rows) - 1} more rows likewise (see best_lam)" if len(rows) > 1 else ""
    is_cut_short = 0 < k == len(knots) - 1 and moved > knots[k]
    early = " A path that stopped early ends so." if is_cut_short else ""
    yield f"The row for lam = {knots[k]:.8g} is {found.verdict} at {moved:.8g}{others}.{early}"


def _at_best_knots(grades: Grades, rows: Indices) -> Grades | None:
    """Grade these rows at their best knots. Returns None unless most of each violation goes."""
    given = _regraded(grades.trial.on(rows), grades.near)
    if given is None or np.isnan(given.best_knots).any():
        return None
    candidate = given.trial.candidate._replace(knots=given.best_knots)
    moved = _regraded(given.trial.of(candidate), grades.near)
    most = _WORTH_GRADING["near"] * given.violations
    return moved if moved and most.all() and (moved.violations <= most).all() else None


def _best_lams_fit(grades: Grades) -> bool:
    """Return whether the best lams of typical rows are close to their knots."""
    rows = _regraded(grades.trial.on(sample_of(grades.trial)), grades.near)
    if rows is None or not rows.knots.all():
        return False
    return bool(np.median(np.abs(rows.best_knots / rows.knots - 1)) <= LOOSE)


def _unconverged(grades: Grades) -> Iterator[str]:
    """Yield a hint if the errors look like those of a solver that stopped too soon."""
    gap, _, infeasibility = grades.summary
    widespread = np.median(grades.violations[sample_of(grades.trial)]) > 0
    small = gap <= _UNFINISHED and infeasibility <= _UNFINISHED
    rounded = _rounding(grades.trial.candidate.coefs)
    if widespread and small and not rounded and _best_lams_fit(grades):
        yield (
            "The scale of lam fits, and the errors are small and widespread, as when a solver "
            "stops early: tighten its tolerance, or allow more steps."
        )
