"""The columns of `GradedReport.table`, which has a row for each knot of the path."""

from collections.abc import Hashable
from contextlib import suppress
from itertools import compress

import numpy as np

from penalized_solvers.tolerances import AGREEMENT

from ..arrays import Array, Mask
from ..data import design
from ..errors import InputError, SolveError
from ..solving.preparation import form_on
from .grades import Grades

_Names = tuple[Hashable, ...]
#: The columns of a table, by name.
Columns = dict[str, Array | list[float] | list[_Names]]


def columns(grades: Grades) -> Columns:
    """Return the columns by name. docs/verifying.md explains each."""
    trial = grades.trial
    rows = range(len(grades.knots))
    wrongly_in, wrongly_out = zip(*(_wrong_columns(grades, k) for k in rows), strict=True)
    return {
        "lam" if trial.lam is None else "s": grades.knots,
        **({} if (bounds := trial.candidate.bounds) is None else {"bound": bounds}),
        "gap": [grade.gap for grade in grades.at_knots],
        "violation": [_violation(grades, k) for k in rows],
        "infeasibility": [grade.infeasibility for grade in grades.at_knots],
        "distance": [_distance(grades, k) for k in rows],
        "wrongly_in": list(wrongly_in),
        "wrongly_out": list(wrongly_out),
        "best_lam": grades.best_knots,
        **({"gap_to_next": grades.line_gaps} if trial.has_lines and len(rows) > 1 else {}),
    }


def _violation(grades: Grades, k: int) -> float:
    """Return the violation at knot k.

    A report lists only failures, so a row that passes is checked again on its own. If that cannot
    be done, the bound for the whole path is returned.
    """
    if grades.violations[k]:
        return float(grades.violations[k])
    bound = min(grades.report.max_violation, grades.report.tolerance)
    with suppress(InputError, SolveError):
        return min(bound, grades.trial.on([k]).run().max_violation)
    return bound


def _distance(grades: Grades, k: int) -> float:
    """Return the root mean square difference from the certified linear predictor at knot k."""
    grade = grades.at_knots[k]
    data = grades.measure.data
    if grade.best is None:
        return grade.gap
    change = grades.points[k].beta - grade.best[0]
    shift = grade.intercept - grade.best[1]
    if data.summary:
        return float(np.hypot(np.linalg.norm(data.X @ change) / np.sqrt(data.total_weight), shift))
    squares = data.row_weights @ data.eta_step(change, shift) ** 2
    return float(np.sqrt(np.mean(squares) / data.total_weight))


def _wrong_columns(grades: Grades, k: int) -> tuple[_Names, _Names]:
    """Return the names of the variables that are wrongly active, and wrongly inactive."""
    best = grades.at_knots[k].best
    data = grades.measure.data
    if best is None:
        return (), ()
    active, needed = (data.squares.significant(b) for b in (grades.points[k].beta, best[0]))
    extra, missing = active & ~needed, needed & ~active
    if extra.any() and (tied := extra & _ties(grades, k)).any():
        # Another optimum uses the tied columns in place of those that they span. Neither is wrong.
        extra &= ~tied
        missing[missing] = ~_are_spanned(grades, missing, active)
    names = data.features.entries
    return tuple(compress(names, extra)), tuple(compress(names, missing))


def _ties(grades: Grades, k: int) -> Mask:
    """Return the columns whose correlations are at their bound, so that an optimum may use them."""
    data = grades.measure.data
    best = grades.at_knots[k].best
    lam = grades.points[k].at
    form = form_on(grades.measure.driver.method, data)
    if best is None or form is None or not form.is_sparse or form.bounds(lam) is not None:
        return np.zeros(data.p, bool)
    if lam == 0:
        return form.project(np.ones(data.p)) * data.squares.norms > 0
    noise = AGREEMENT**2 * data.squares.safe_norms * (data.squares.y_norm or 1.0)
    return form.dual_ratios(best[0], data.correlations(*best), lam, noise) >= 1 - AGREEMENT


def _are_spanned(grades: Grades, columns: Mask, spanning: Mask) -> Mask:
    """Return, for each of the `columns`, whether it lies in the span of the `spanning` ones."""
    squares = grades.measure.data.squares
    targets, basis = (
        design.dense(squares.X[:, np.flatnonzero(mask)]) / squares.safe_norms[mask]
        for mask in (columns, spanning)
    )
    rest = targets - basis @ np.linalg.lstsq(basis, targets)[0]
    return np.linalg.norm(rest, axis=0) <= AGREEMENT
