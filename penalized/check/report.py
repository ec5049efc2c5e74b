"""What the verifier found, in numbers and in words."""

import dataclasses
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from . import markup
from .claims import Claim, Extent

_FAILURES_SHOWN = 3


@dataclass(frozen=True)
class Failure:
    """One broken condition.

    `between` holds the two knots if they pass and the straight line joining them does not; `lam`
    or `s` is then its middle. `size` is relative, on the scale of `Report.tolerance`.
    """

    lam: float
    variable: Hashable | None
    condition: str
    size: float
    s: float | None = None
    between: tuple[float, float] | None = None

    @property
    def at(self) -> float:
        """The position along the path: s if there is one, else lam."""
        return self.lam if self.s is None else self.s

    def __str__(self) -> str:
        name = "lam" if self.s is None else "s"
        where = f"at {name} = {self.at:.8g}"
        if self.between:
            first, second = self.between
            where = f"between {name} = {first:.8g} and {second:.8g} (a knot is missing)"
        subject = "" if self.variable is None else f"variable {self.variable}: "
        return f"{where}: {subject}{self.condition} (relative size {self.size:.2g})"


@dataclass(frozen=True, repr=False)
class Report:
    """A verdict, which is true if `ok`.

    Attributes
    ----------
    max_violation, tolerance : the largest relative violation, and the most that is accepted.
    claim : what a pass shows.
    failures : in order along the path.
    complete : False if a path is right as far as it goes, but stops short.
    notes : where it stops, and under which other settings a failing path would pass.
    """

    max_violation: float
    tolerance: float
    claim: str
    failures: tuple[Failure, ...] = ()
    complete: bool = True
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return not self.failures and self.max_violation <= self.tolerance

    @property
    def verdict(self) -> str:
        """Is "optimal" if `ok`, else "wrong". What `verify` returns may also be "near"."""
        return "optimal" if self.ok else "wrong"

    def __bool__(self) -> bool:
        return self.ok

    def noting(self, *notes: str) -> "Report":
        return dataclasses.replace(self, notes=(*self.notes, *notes))

    def on_grid(self) -> "Report":
        """For values that were read off an exact path: it is not linear between them."""
        if isinstance(self.claim, Claim) and self.claim.extent is Extent.PATH:
            return dataclasses.replace(self, claim=Claim(self.claim.shown, Extent.VALUES))
        return self

    @property
    def reason(self) -> str:
        """Why it is not ok, in one line."""
        return str(self.failures[0]) if self.failures else f"violation {self.max_violation:.2g}"

    @property
    def _figures(self) -> str:
        return f"largest violation {self.max_violation:.2g}, tolerance {self.tolerance:g}"

    @property
    def _headline(self) -> str:
        return f"OK: {self.claim} ({self._figures})." if self.ok else f"WRONG ({self._figures}):"

    @property
    def _listed(self) -> tuple[Failure, ...]:
        return self.failures

    def _repr_html_(self) -> str:
        return markup.block(
            markup.paragraph(self._headline, bold=not self.ok),
            markup.table(["failure"], [[failure] for failure in self._listed]),
            *map(markup.paragraph, self.notes),
        )

    def __repr__(self) -> str:
        lines = [f"  {failure}" for failure in self._listed[:_FAILURES_SHOWN]]
        if len(self.failures) > _FAILURES_SHOWN:
            lines.append(f"  and {len(self.failures) - _FAILURES_SHOWN} more")
        return "\n".join([self._headline, *lines, *self.notes])


def combine(reports: Iterable[Report], claim: Claim | None = None) -> Report:
    """One verdict on several parts, given in order."""
    parts = list(reports)
    return Report(
        max(part.max_violation for part in parts),
        max(part.tolerance for part in parts),
        claim or parts[-1].claim,
        tuple(dict.fromkeys(failure for part in parts for failure in part.failures)),
        all(part.complete for part in parts),
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )
