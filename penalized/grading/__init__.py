"""How wrong a foreign path is, and why. Unlike the judge, this solves problems to compare with."""

import dataclasses

from .foreign import Trial, with_extent
from .frames import by_name
from .grades import Grades
from .hints import hints
from .readings import Question
from .report import GradedReport

__all__ = ["GradedReport", "Question", "by_name", "graded"]


def graded(trial: Trial, question: Question, near: float, end: float | None) -> GradedReport:
    report = trial.run()
    grades = Grades(trial, report, near)
    explained = report if report.ok else report.noting(*hints(grades, question))
    whole = with_extent(trial, explained, end)
    fields = {field.name: getattr(whole, field.name) for field in dataclasses.fields(whole)}
    return GradedReport(**fields, _grades=grades)
