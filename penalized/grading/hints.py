"""Why a path fails. Each hint is checked, by judging and grading the path as the hint reads it."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..arrays import Array
from ..errors import InputError, SolveError
from ..verification.foreign import Trial
from .grades import Grades
from .readings import LOOSE, Question, Reading, Readings, sample_of

_RANKS = {"wrong": 0, "near": 1, "optimal": 2}
#: A reading is graded only if it leaves no more than this share of the typical violation.
_WORTH_GRADING = {"wrong": 0.5, "near": 0.1}
#: A near path whose typical violation is below this has no slip, except perhaps a factor in lam.
_SLIGHT = 1e-3
_MOST_GRADED = 8
#: Numbers with more significant digits than this are not called rounded.
_FEW_DIGITS = 10
#: No solver stops with a larger gap than this and calls it converged.
_UNFINISHED = 0.05


def hints(grades: Grades, question: Question) -> list[str]:
    """The first explanation that holds, and what the gap means if it is not the objective's."""
    explanations = (
        _grid(grades),
        _intercepts(grades),
        _rounded_knots(grades),
        _rounded_coefs(grades),
        _other_reading(grades, question),
        _stalled(grades),
        _misplaced_rows(grades),
        _unconverged(grades),
    )
    found = next((hint for explanation in explanations for hint in explanation), "")
    meaning = grades.measure.meaning
    if np.isnan(grades.summary.gap):
        meaning = f"No optimum could be certified to measure against: {grades.measure.obstacle}"
    return list(filter(None, [found, meaning]))


def _regraded(trial: Trial, near: float) -> Grades | None:
    with suppress(InputError, SolveError):
        return Grades(trial, trial.run(), near)
    return None


def _better(trial: Trial, than: Grades) -> Grades | None:
    """The trial's grades, if its verdict is the better one."""
    grades = _regraded(trial, than.near)
    if grades is None or (than.verdict == "near" and not grades.report.ok):
        return None
    return grades if _RANKS[grades.verdict] > _RANKS[than.verdict] else None


def _outcome(grades: Grades) -> str:
    if grades.report.ok:
        return "It would pass"
    return f"It would be near ({grades.measure.name} {grades.summary.gap:.2g})"


def _grid(grades: Grades) -> Iterator[str]:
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
    trial = grades.trial
    if any("intercept" in failure.condition for failure in grades.report.failures):
        bare = dataclasses.replace(trial.candidate, intercepts=None)
        if trial.problem.data.intercept and trial.candidate.intercepts is not None:
            found = _better(dataclasses.replace(trial, candidate=bare), grades)
            if found:
                yield f"{_outcome(found)} without its intercepts, so they are at fault."


def _typical_violation(trial: Trial) -> float:
    """The median over a sample of rows. A path in s, or of steps, is only defined as a whole."""
    sampled = trial if trial.problem.method.stages else trial.on(sample_of(trial))
    grades = _regraded(sampled, 0.0)
    return np.inf if grades is None else float(np.median(grades.violations))


def _other_reading(grades: Grades, question: Question) -> Iterator[str]:
    trial, readings = grades.trial, Readings(grades.trial, question)
    now = float(np.median(grades.violations[sample_of(trial)]))
    if now == 0:
        return
    slight = grades.verdict == "near" and now < _SLIGHT
    rivals = [
        (violation, reading)
        for reading in (readings.rescaled() if slight else readings.every())
        if reading.slips.cost
        and (violation := _typical_violation(reading.trial)) <= _WORTH_GRADING[grades.verdict] * now
    ]
    rivals.sort(key=lambda rival: (rival[0] > 0, rival[1].slips.cost, rival[0]))
    for _, reading in rivals[:_MOST_GRADED]:
        yield from _checked(reading, grades)


def _checked(reading: Reading, given: Grades) -> Iterator[str]:
    trial, words = reading.trial, list(reading.slips.words)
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
    """How the values were rounded, if they were, and the most that each can have moved."""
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
    knots, trial = grades.knots, grades.trial
    if trial.lam is not None or (rounding := _rounding(knots)) is None:
        return
    words, slack = rounding
    best = np.where(np.isnan(grades.best_knots), knots, grades.best_knots)
    restored = best.clip((knots - slack).clip(0), knots + slack)
    if np.mean(restored == best) < 0.5 or np.median(slack / (knots + slack)) > LOOSE:
        return
    candidate = dataclasses.replace(trial.candidate, knots=restored)
    if found := _better(dataclasses.replace(trial, candidate=candidate), grades):
        yield (
            f"The knots are rounded to {words}. {_outcome(found)} with values that round to them: "
            "write them in full."
        )


def _rounded_coefs(grades: Grades) -> Iterator[str]:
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


def _stalled(grades: Grades) -> Iterator[str]:
    """The last rows only repeat an earlier one, or were never filled in."""
    coefs, knots = grades.trial.candidate.coefs, grades.knots
    same = (coefs == coefs[-1]).all(axis=1)
    moved = len(knots) - int(np.argmin(same[::-1]))
    kept = moved + int(coefs[-1].any())
    if same.all() or kept >= len(knots) or not grades.violations[kept:].all():
        return
    head = dataclasses.replace(grades.trial, candidate=grades.trial.candidate.take(slice(kept)))
    if found := _better(head, grades):
        yield (
            f"The path stopped early: its rows after {knots[kept - 1]:.8g} "
            f"{'repeat that one' if coefs[-1].any() else 'are empty'}. {_outcome(found)} without them."
        )


def _misplaced_rows(grades: Grades) -> Iterator[str]:
    """The coefficients are right, but some knots are not theirs."""
    trial, knots = grades.trial, grades.knots
    gaps = np.array([grade.gap for grade in grades.at_knots])
    bad = gaps > grades.near if grades.verdict == "wrong" else grades.violations > 0
    rows = np.flatnonzero(bad)
    # A loose path that is near could only be moved to an optimal one, which one row rules out.
    if not len(rows) or not _is_best_elsewhere(grades, rows[len(rows) // 2]):
        return
    moved = np.where(bad & ~np.isnan(grades.best_knots), grades.best_knots, knots)
    candidate = dataclasses.replace(trial.candidate, knots=moved)
    if found := _better(dataclasses.replace(trial, candidate=candidate, between=False), grades):
        k = rows[0]
        others = f", and {len(rows) - 1} more rows likewise (see best_lam)" * (len(rows) > 1)
        early = " A path that stopped early ends so." * (
            k == len(knots) - 1 > 0 and moved[k] > knots[k]
        )
        yield (
            f"{_outcome(found)} at other knots: the row for lam = {knots[k]:.8g} belongs at "
            f"{moved[k]:.8g}{others}.{early}"
        )


def _is_best_elsewhere(grades: Grades, k: int) -> bool:
    row = _regraded(grades.trial.on([k]), grades.near)
    if row is None or np.isnan(row.best_knots[0]):
        return False
    candidate = dataclasses.replace(row.trial.candidate, knots=row.best_knots)
    moved = _regraded(dataclasses.replace(row.trial, candidate=candidate), grades.near)
    return moved is not None and moved.violations[0] <= _WORTH_GRADING["near"] * row.violations[0]


def _unconverged(grades: Grades) -> Iterator[str]:
    """Most rows are a little off, although each is shrunk as much as its knot asks."""
    sample = sample_of(grades.trial)
    gap, _, infeasibility = grades.summary
    if np.median(grades.violations[sample]) == 0 or not max(gap, infeasibility) <= _UNFINISHED:
        return
    rows = _regraded(grades.trial.on(sample), grades.near)
    if rows is None or _rounding(grades.trial.candidate.coefs) or not rows.knots.all():
        return
    if (misfit := float(np.median(np.abs(rows.best_knots / rows.knots - 1)))) <= LOOSE:
        yield (
            f"The scale of lam fits, typically to {misfit:.1g}, and the errors are small and "
            "widespread, as when a solver stops early: tighten its tolerance, or allow more steps."
        )
