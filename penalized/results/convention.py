"""`Convention`: the scale on which a user gives and reads lam and s.

Drivers, engines and the checker always work on this package's scale. Values are converted on their
way in by `to_ours`, and results on their way out. `penalized.restating` makes a `Convention`.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from penalized_problems.core import Method

from ..arguments import Numbers
from ..arrays import Array
from ..check import Report
from ..errors import SolveError

_Values = TypeVar("_Values", float, Array)


@dataclass(frozen=True, eq=False)
class Convention:
    """Another package's scale of lam, for one method on one data set. The default is our own.

    Attributes
    ----------
    name : the package, or None for this one.
    factor : our lam divided by that package's.
    stated : the method as the user gave it, which results show.
    solved : the method that is solved in its place. Both are flattened, as drivers take them.
    is_restatable : whether a user could pass `solved` and our lam to `solve`, with the same data.
    given : values that the user gave, which `from_ours` returns without any rounding error.
    """

    name: str | None = None
    factor: float = 1.0
    stated: Method | None = None
    solved: Method | None = None
    is_restatable: bool = True
    given: tuple[float, ...] = ()

    def to_ours(self, values: _Values) -> _Values:
        """Return values of lam or s on our scale."""
        return values * self.factor

    def from_ours(self, values: _Values) -> _Values:
        """Return values of lam or s on the package's scale."""
        if self.factor == 1:
            return values
        exact = {value * self.factor: value for value in self.given}
        converted = [exact.get(value, value / self.factor) for value in np.ravel(values).tolist()]
        return np.array(converted) if isinstance(values, np.ndarray) else converted[0]

    def knowing(self, *values: Numbers) -> "Convention":
        """Return the convention with these numbers or arrays added to `given`. None is skipped."""
        if self.factor == 1:
            return self
        numbers = (float(one) for part in values if part is not None for one in np.ravel(part))
        return dataclasses.replace(self, given=(*self.given, *numbers))

    def annotated(self, report: Report) -> Report:
        """Return the report, with a note on the scale if its own notes quote a lam."""
        if self.factor == 1 or not any("lam" in note for note in report.notes):
            return report
        return report._with_notes((self._reminder, *report.notes))

    @contextlib.contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Add a sentence on the scale to any SolveError of the block that quotes a lam."""
        try:
            yield
        except SolveError as error:
            if self.factor != 1 and "lam" in str(error):
                error.args = (f"{str(error).rstrip('.')}. {self._reminder}",)
            raise

    @property
    def _reminder(self) -> str:
        return f"The lams quoted here are {self.factor:.6g} times those of {self.name}."


OUR_SCALE = Convention()


class Place(NamedTuple):
    """A method, as text, and its lam and s on the scale of `convention`, or with None on ours."""

    method: str
    lam: float
    s: float = 0.0
    convention: str | None = None

    def __str__(self) -> str:
        return f"{self.method} at lam = {self.lam:.6g}" + f", s = {self.s:.6g}" * bool(self.s)

    def heading(self, summary: str) -> str:
        """Return the first line of a printed result, which names the scale of lam."""
        if self.convention is not None:
            return f"{self}{scale_words(self.convention)}: {summary}"
        # Our own scale is named last, since users' programs may parse the start of the line. It is
        # not named for lam = 0, which is the same on every scale.
        return f"{self}: {summary}" + f" (lam{scale_words(None)})" * bool(self.lam)


def scale_words(convention: str | None) -> str:
    """Return the words that follow a printed lam, to say which scale it is on."""
    return f" on the scale of {convention or 'penalized'}"
