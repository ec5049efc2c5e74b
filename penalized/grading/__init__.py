"""How wrong a path from another program is, and why.

The checker says whether the path is optimal. If it is not, this package solves the problem in order
to measure the objective gap (`grades`, `measures`), finds the first event that it lacks (`missed`),
and looks for a likely mistake (`hints`, `interpretations`). None of that can turn a failing path
into one that passes.

A *foreign* path is one that another program wrote, and a *row* is its coefficients at one knot. A
*trial* pairs such a path with one problem that it may solve. A *grade* is the gap and the
infeasibility of one point. A path is *near* if it fails the check, but all its grades are small.
"""

from .foreign import Trial, with_extent
from .frames import by_name
from .grades import Grades
from .hints import hints
from .interpretations import Question
from .report import GradedReport

__all__ = ["GradedReport", "Question", "by_name", "graded"]


def graded(trial: Trial, question: Question, near: float, end: float | None) -> GradedReport:
    """Check the trial's path, add hints if it fails, and attach its grades.

    `near` is the largest gap that counts as near, and `end` a value that the path must reach.
    """
    report = trial.run()
    grades = Grades(trial, report, near)
    explained = report if report.ok else report.noting(*hints(grades, question))
    return GradedReport._of(with_extent(trial, explained, end), grades)
