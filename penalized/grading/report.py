"""What `verify` returns: a report that also says how far off a path is."""

import dataclasses
from dataclasses import InitVar, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from penalized_solvers.tolerances import CERTIFICATE

from ..check import Failure, Report
from ..check.foreign import ForeignReport
from ..results.events import Event
from .grades import Grades, LargestGap
from .missed import Comparison
from .table import Columns, columns

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class _Figures(NamedTuple):
    """What a graded report says beyond its fields. It holds no data, so it can be pickled."""

    #: The errors that must all be at most `near` for the path to be near.
    errors: list[float]
    summary: LargestGap
    near: float
    name: str
    parameter: str
    #: How many failures were graded. A path that stops before its `end` has one more.
    failures: int


@dataclass(frozen=True, repr=False, eq=False)
class GradedReport(ForeignReport):
    """What `verify` returns: a `Report` that also says how far from optimal the path is.

    Its `verdict`, `objective_gap`, `first_missed`, `table` and `plot` solve the problem where the
    path fails. That is done when one of them is first used.

    Attributes
    ----------
    max_violation : float
        The largest relative violation of any condition that was evaluated.
    tolerance : float
        The largest violation that is accepted.
    claim : str
        What a pass shows, and where.
    failures : tuple of Failure
        The conditions that do not hold, in order along the path.
    complete : bool
        False if the path stops short.
    notes : tuple of str
        Where the path stops, and the likely reason why it fails.

    Examples
    --------
    >>> import penalized as pz
    >>> report = pz.verify(pz.Lasso(), None, [6, 7], [1], [[5, 6.001]])
    >>> report.ok, report.verdict, f"{report.objective_gap:.1e}"
    (False, 'near', '4.2e-08')
    """

    # This is not a field, so the report is compared, converted and saved like any other.
    _grades: InitVar[Grades | None] = None

    def __post_init__(self, _grades: Grades | None) -> None:
        vars(self)["_grades"] = _grades

    @cached_property
    def _grade(self) -> _Figures:
        grades: Grades = vars(self)["_grades"]
        name = grades.measure.name
        count = len(grades.report.failures)
        parameter = "lam" if grades.trial.lam is None else "s"
        return _Figures(list(grades.errors()), grades.summary, grades.near, name, parameter, count)

    @cached_property
    def _columns(self) -> Columns:
        return columns(vars(self)["_grades"])

    @cached_property
    def _comparison(self) -> Comparison | None:
        grades: Grades | None = vars(self)["_grades"]  # An unpickled report has none.
        return grades.missed.comparison if grades and grades.missed else None

    def __getstate__(self) -> dict[str, object]:
        """Keep the figures in place of the data and the method, which may not be picklable."""
        figures = {name: getattr(self, name) for name in ("_grade", "_columns", "_comparison")}
        return {**figures, **vars(self), "_grades": None}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Report):
            return NotImplemented
        return dataclasses.astuple(self) == dataclasses.astuple(other)

    __hash__ = Report.__hash__

    def _nearness(self) -> tuple[list[float], float]:
        grade = self._grade
        return [np.inf] if len(self.failures) > grade.failures else grade.errors, grade.near

    @property
    def objective_gap(self) -> float:
        """The largest objective gap along the path, relative to the least objective."""
        return self._grade.summary.gap

    @property
    def first_missed(self) -> Event | None:
        """The first event of the true path that this one lacks, such as a variable leaving.

        It is None for a grid, for a path that passes, and for a method with no exact path.
        """
        return self._comparison and self._comparison.event

    @property
    def table(self) -> "pd.DataFrame":
        """A frame with a row for each knot. docs/verifying.md explains its columns."""
        import pandas as pd

        return pd.DataFrame(self._columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the gap along the path, beside the largest gap that counts as near.

        If an event is missed, a second panel shows the path beside the true one there.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw, in a place that any second panel shares. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes on which the gap was drawn.

        Examples
        --------
        >>> import penalized as pz
        >>> ax = pz.verify(pz.Lasso(), None, [6, 7], [7, 0], [[0, 0], [6, 7]]).plot()
        """
        from ..drawing.paths import draw_gaps

        table, grade = self._columns, self._grade
        title = f"{self.verdict.capitalize()}: {self._gap_words}"
        return draw_gaps(
            table, grade.parameter, grade.near, grade.name, title, self._beside_missed(ax)
        )

    def _beside_missed(self, ax: "Axes | None") -> "Axes | None":
        """Draw both paths around any missed event, and return the Axes for the main picture."""
        from ..drawing.missed import draw_comparison, panels

        if self._comparison is None:
            return ax
        event, *curves = self._comparison
        ax, panel = panels(ax)
        draw_comparison(panel, str(event), event.parameter, event.at, *curves)  # type: ignore[arg-type]
        return ax

    @property
    def _missed_words(self) -> list[str]:
        return [f"First missed event: {self.first_missed}."] if self.first_missed else []

    def _repr_html_(self) -> str:
        return ForeignReport._repr_html_(self._with_notes((*self._missed_words, *self.notes)))

    def __repr__(self) -> str:
        return ForeignReport.__repr__(self._with_notes((*self._missed_words, *self.notes)))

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
        """The failures: the worst one, and then the others in order along the path."""
        worst = max(self.failures, key=lambda failure: failure.size, default=None)
        return tuple(sorted(self.failures, key=lambda failure: failure is not worst))
