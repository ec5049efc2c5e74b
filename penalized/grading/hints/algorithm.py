"""Hints at the step of a homotopy or of coordinate descent that went wrong."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from penalized_problems.core import L1
from penalized_problems.surrogates import OfForm

from ...arrays import Indices, Mask
from ...files.table import listing
from ...solving.preparation.forms import form_on
from ..conventions.restated import rescaled
from ..grades import Grades
from ..interpretations import sample_of
from .regrading import better, improved, intercept_fault, outcome, regraded

#: A cause is named if the largest violation would fall to this fraction without it. A solver that
#: merely stops early leaves errors of a like size in its zero and its nonzero coefficients.
_EXPLAINED = 0.03
#: Besides a sample from along the path, this many of the worst rows are looked at.
_WORST_ROWS = 3


def homotopy_step(grades: Grades) -> Iterator[str]:
    """Yield a hint if the first missed event shows which rule of a homotopy is lacking."""
    if (missed := grades.missed) is None:
        return
    event = missed.comparison.event
    given_there, true_there = (
        {(e.kind, e.indices): e for e in events if abs(e.at - event.at) <= missed.slack}
        for events in (missed.given_events, missed.true_events)
    )
    own_events = [e for e in missed.given_events if e.indices == event.indices]
    if event.kind == "leave" and ("cross", event.indices) in given_there:
        yield (
            f"{event.name} passes through zero where it should leave, as in least angle "
            "regression: the drop step is missing. End a step when a coefficient reaches zero."
        )
    tied = [e for key, e in true_there.items() if key in given_there and e.knot == event.knot]
    if tied and event.kind in ("enter", "leave"):
        yield (
            f"Events tie at {event.parameter} = {event.at:.6g}. The path has '{tied[0].summary}' "
            f"there but not '{event.summary}': take every event of a tie, or allow empty steps."
        )
    left_before = own_events and own_events[-1].kind == "leave"
    if event.kind == "enter" and left_before and own_events[-1].at > event.at:
        yield (
            f"{event.name} left at {event.parameter} = {own_events[-1].at:.6g} and never returns: "
            "a variable that was dropped must be able to enter again."
        )


def one_row_repeated(grades: Grades) -> Iterator[str]:
    """Yield a hint if every row is the solution for the first knot, or for the last."""
    coefs = grades.trial.candidate.coefs
    if len(coefs) < 3 or not coefs.any() or (coefs != coefs[0]).any():
        return
    for row in (-1, 0):
        if found := better(grades.trial.on([row]), grades):
            yield (
                f"Every row is the same, and is {found.verdict} at lam = {found.knots[0]:.6g}, as "
                "when one array is updated in place and stored without a copy."
            )


def intercept_update(grades: Grades) -> Iterator[str]:
    """Yield a hint if the intercepts are wrong in a way that shows how they were computed."""
    if fault := intercept_fault(grades):
        yield fault


def _failing_rows(grades: Grades) -> Indices:
    """Return the worst rows, and then any others of the sample that fail."""
    worst = np.argsort(-grades.violations)[:_WORST_ROWS]
    rows = np.array(list(dict.fromkeys([*worst, *sample_of(grades.trial)])))
    return rows[grades.violations[rows] > 0]


def _on_columns(
    grades: Grades, rows: list[int], kept: Mask, lam: float | None = None
) -> Grades | None:
    """Grade these rows as if X had only the `kept` columns, at `lam` in place of their knots."""
    trial = grades.trial.on(rows)
    problem = dataclasses.replace(trial.problem, data=rescaled(trial.problem.data, 1.0 * kept))
    candidate = trial.candidate
    if lam is not None:
        candidate = candidate._replace(knots=np.full(len(rows), lam))
    return regraded(dataclasses.replace(trial, problem=problem, candidate=candidate), grades.near)


def _active_columns(grades: Grades) -> Mask:
    """Return, for each row, the columns of X that have a nonzero coefficient."""
    betas = grades.trial.rows.betas
    data = grades.trial.problem.data
    return data.squares.significant(betas).reshape(len(betas), data.X.shape[1], -1).max(axis=2)


def no_shrinkage(grades: Grades) -> Iterator[str]:
    """Yield a hint if each failing row is the unpenalised fit on its own nonzero coefficients."""
    active = _active_columns(grades)
    rows = [k for k in _failing_rows(grades) if active[k].any() and grades.knots[k] > 0]
    if (
        grades.trial.lam is not None
        or not rows
        or not (grades.best_knots[rows] <= _EXPLAINED * grades.knots[rows]).all()
    ):
        return
    unpenalised = [_on_columns(grades, [k], active[k], lam=0.0) for k in rows]
    if all(one is not None and one.verdict != "wrong" for one in unpenalised):
        yield (
            "The nonzero coefficients are not shrunk: they are the unpenalised fit on their own "
            "columns, as after a hard threshold in place of a soft one, or after a refit."
        )


def one_sided(grades: Grades) -> Iterator[str]:
    """Yield a hint if several coefficients should be negative, but the rows suit b >= 0."""
    trial = grades.trial
    form = form_on(trial.problem.method, trial.problem.data)
    if not isinstance(form, L1) or trial.rows.betas.min() < 0:
        return
    negative = [grade.best[0] < 0 for grade in grades.at_knots if grade.best]
    if np.any(negative, axis=0).sum() < 2:  # A single one may just have been skipped.
        return
    problem = dataclasses.replace(
        trial.problem, method=OfForm(dataclasses.replace(form, positive=True))
    )
    if found := improved(dataclasses.replace(trial, problem=problem), grades):
        yield (
            f"{outcome(found)} with positive=True. If that is not meant, a variable must also "
            "enter when its correlation reaches -lam."
        )


def variables_left_out(grades: Grades) -> Iterator[str]:
    """Yield a hint if the rows are right but for variables that are kept at zero."""
    rows = _failing_rows(grades)
    active = _active_columns(grades)
    if not len(rows) or active[rows[0]].all() or not active.any() or grades.trial.lam is not None:
        return

    def are_right(these_rows: list[int], kept: Mask) -> bool:
        found = _on_columns(grades, these_rows, kept)
        limit = _EXPLAINED * grades.violations.max()
        return found is not None and found.report.max_violation <= limit

    data = grades.trial.problem.data
    betas = grades.trial.rows.betas
    worst = rows[0]
    best = grades.at_knots[worst].best
    if best is None or not all(are_right([k], active[k]) for k in rows):
        return
    is_nonzero = data.squares.significant(betas)
    lacking = data.squares.significant(best[0]) & ~is_nonzero[worst]
    unused = lacking & ~is_nonzero.any(axis=0)

    def named(columns: Mask) -> str:
        return listing([str(data.features.name(j)) for j in np.flatnonzero(columns)])

    start = "The nonzero coefficients fit their own columns, but"
    if len(betas) > 1 and unused.any() and are_right(list(rows), active.max(axis=0)):
        yield (
            f"{start} {named(unused)} never enter{'s' * int(unused.sum() == 1)}, as when a loop "
            "skips a column, or a variable that was screened out is not checked again."
        )
    if lacking.any():
        yield (
            f"{start} at lam = {grades.knots[worst]:.6g} the row lacks {named(lacking)}, as when a "
            "variable that was screened out, or set to zero, is not checked again. Test the "
            "optimality conditions of every variable before stopping."
        )
