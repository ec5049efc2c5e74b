"""Explain why a path fails.

Each explanation is a generator that yields a sentence if it applies. A sentence states only what
was measured. One that proposes another reading of the path, or another problem, is first confirmed
by checking and grading the path under it.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..grades import Grades
from ..interpretations import Question
from . import algorithm, layout, precision, problem


def hints(grades: Grades, question: Question) -> list[str]:
    """Return the first explanation that applies, and a note on the gap if it needs one."""
    found = next(chain(*_explanations(grades, question)), "")
    meaning = grades.measure.meaning
    if np.isnan(grades.summary.gap):
        meaning = f"No optimum could be certified to measure against: {grades.measure.obstacle}"
    return list(filter(None, [found, meaning]))


def _explanations(grades: Grades, question: Question) -> tuple[Iterator[str], ...]:
    """Return the explanations to try, the most specific first."""
    if grades.trial.candidate.bounds is not None:
        # Here the knots were fitted to the rows, which would mislead the others.
        return layout.scaled_bounds(grades), layout.grid(grades), layout.intercepts(grades)
    return (
        algorithm.homotopy_step(grades),
        layout.grid(grades),
        layout.intercepts(grades),
        precision.rounded_knots(grades),
        precision.rounded_coefs(grades),
        precision.single_precision(grades),
        problem.other_ties(grades, question),
        layout.other_interpretation(grades, question),
        problem.scaled_coefs(grades),
        layout.permuted_columns(grades),
        problem.other_gamma(grades, question),
        algorithm.one_row_repeated(grades),
        layout.stopped_early(grades),
        algorithm.intercept_update(grades),
        algorithm.no_shrinkage(grades),
        algorithm.one_sided(grades),
        algorithm.variables_left_out(grades),
        problem.other_penalty(grades),
        precision.repeated_rows(grades),
        layout.misplaced_rows(grades),
        problem.other_response(grades),
        precision.unconverged(grades),
    )
