"""What `verify` returns: a report that also says how far off a path is."""

import dataclasses
from dataclasses import InitVar, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from penalized_solvers.tolerances import CERTIFICATE

from ..check import Failure, Report
from .grades import Grades, Summary
from .table import columns

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class _Figures(NamedTuple):
    """All that a report says beyond its fields, without the data."""

    verdict: str
    summary: Summary
    near: float
    name: str
    parameter: str
    #: How many failures were graded. A path that stops short has one more.
    failures: int


@dataclass(frozen=True, repr=False, eq=False)
class GradedReport(Report):
    """A `Report` on anyone's path, with a grade.

    Attributes
    ----------
    verdict : "optimal" if `ok`; "near" if it is feasible and has an objective gap within `near`
        at every point judged; else "wrong".
    objective_gap : the largest, relative to the least objective.
    table : a frame with a row for each knot. docs/verifying.md explains its columns.
    """

    # Not a field, so that this compares, converts and is saved as any other report is.
    _grades: InitVar[Any] = None

    def __post_init__(self, _grades: Grades | None) -> None:
        vars(self)["_grades"] = _grades

    @cached_property
    def _grade(self) -> _Figures:
        grades: Grades = vars(self)["_grades"]
        name, count = grades.measure.name, len(grades.report.failures)
        parameter = "lam" if grades.trial.lam is None else "s"
        return _Figures(grades.verdict, grades.summary, grades.near, name, parameter, count)

    @cached_property
    def _columns(self) -> dict[str, Any]:
        return columns(vars(self)["_grades"])

    def __getstate__(self) -> dict[str, Any]:
        """With the figures in place of the data and the method, which may not pickle."""
        return {"_grade": self._grade, "_columns": self._columns, **vars(self), "_grades": None}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Report):
            return NotImplemented
        return dataclasses.astuple(self) == dataclasses.astuple(other)

    __hash__ = Report.__hash__

    @property
    def verdict(self) -> str:
        if self.ok:
            return "optimal"
        return "wrong" if len(self.failures) > self._grade.failures else self._grade.verdict

    @property
    def objective_gap(self) -> float:
        return self._grade.summary.gap

    @property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The gap along the path, against the most that is near."""
        from ..drawing.paths import draw_gaps

        table, grade = self._columns, self._grade
        title = f"{self.verdict.capitalize()}: {self._gap_words}"
        return draw_gaps(table, grade.parameter, grade.near, grade.name, title, ax)

    @property
    def _gap_words(self) -> str:
        grade = self._grade
        gap, at, infeasibility = grade.summary
        words = f"{grade.name} {'unknown' if np.isnan(gap) else f'{gap:.2g}'}"
        words += f" at {grade.parameter} = {at:.8g}" if gap != 0 else ""
        words += f", infeasibility {infeasibility:.2g}" if infeasibility > CERTIFICATE else ""
        return words

    @property
    def _headline(self) -> str:
        if self.ok and self.max_violation <= CERTIFICATE:
            return super()._headline
        if self.ok:
            return f"OK: {self.claim} ({self._figures}; {self._gap_words})."
        limit = f"near is up to {self._grade.near:g}"
        return f"{self.verdict.upper()}: {self._gap_words} ({limit}; {self._figures}):"

    @property
    def _listed(self) -> tuple[Failure, ...]:
        """The worst first, and then in order along the path."""
        worst = max(self.failures, key=lambda failure: failure.size, default=None)
        return tuple(sorted(self.failures, key=lambda failure: failure is not worst))
