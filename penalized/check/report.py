"""The checker's verdict, and the only ways in which other code may obtain or change one."""

import dataclasses
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from .. import markup
from .claims import Claim, Extent

#: A printed report lists this many failures, and counts the rest.
_FAILURES_SHOWN = 3
_Report = TypeVar("_Report", bound="Report")


@dataclass(frozen=True)
class Failure:
    """An optimality condition that does not hold at one place on a path.

    Attributes
    ----------
    lam : float
        The value of lam at which the condition fails.
    variable : hashable or None
        The name of the variable that the condition is about, if it is about one.
    condition : str
        What is wrong, in words.
    size : float
        The relative violation, on the scale of `Report.tolerance`.
    s : float or None
        The value of s, for a path that runs in s at a fixed lam.
    between : (float, float) or None
        Two neighbouring knots, if both pass but the straight line between them does not. `lam`, or
        `s` if there is one, is then their midpoint.

    Examples
    --------
    >>> import penalized as pz
    >>> report = pz.verify(pz.Lasso(), None, [6, 7], [7, 0], [[0, 0], [6, 7]])
    >>> report.failures[0].between, report.failures[0].at
    ((7.0, 0.0), 3.5)
    """

    lam: float
    variable: Hashable | None
    condition: str
    size: float
    s: float | None = None
    between: tuple[float, float] | None = None

    @property
    def at(self) -> float:
        """The position along the path: `s` if there is one, and otherwise `lam`."""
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
    """The checker's verdict on a point or a path. As a condition, it is true if `ok`.

    Every `Fit` and `Path` carries one as its `certificate`, and `verify` returns one.

    Attributes
    ----------
    max_violation : float
        The largest relative violation of any condition that was evaluated.
    tolerance : float
        The largest violation that is accepted.
    claim : str
        What a pass shows, and where: for example "optimal at every listed value".
    failures : tuple of Failure
        The conditions that do not hold, in order along the path.
    complete : bool
        False if a path is right as far as it goes, but stops short.
    notes : tuple of str
        Where a path stops, and under which other settings a failing path would pass.

    Examples
    --------
    >>> import penalized as pz
    >>> report = pz.solve(pz.Lasso(), None, [6, 7], 1).certificate
    >>> report.ok, report.verdict, report.claim
    (True, 'optimal', 'optimal')
    """

    max_violation: float
    tolerance: float
    claim: str
    failures: tuple[Failure, ...] = ()
    complete: bool = True
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether every condition holds to within the tolerance."""
        return not self.failures and self.max_violation <= self.tolerance

    @property
    def verdict(self) -> str:
        """The word "optimal" if `ok`, and otherwise "wrong". `verify` may also say "near"."""
        return "optimal" if self.ok else "wrong"

    @property
    def reason(self) -> str:
        """Why the report is not `ok`, in one line."""
        return str(self.failures[0]) if self.failures else f"violation {self.max_violation:.2g}"

    def __bool__(self) -> bool:
        return self.ok

    def noting(self: _Report, *notes: str) -> _Report:
        """Add notes to the same verdict.

        Parameters
        ----------
        *notes : str
            Sentences to put after the present notes.

        Returns
        -------
        Report
            A copy of this report that has the further notes.

        Examples
        --------
        >>> import penalized as pz
        >>> report = pz.solve(pz.Lasso(), None, [6, 7], lam=2).certificate
        >>> report.noting("Checked for the paper.").notes
        ('Checked for the paper.',)
        """
        return self._with_notes((*self.notes, *notes))

    def _with_notes(self: _Report, notes: tuple[str, ...]) -> _Report:
        """Return the same verdict with these notes in place of its own."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), notes=notes)
        return other

    def on_grid(self) -> "Report":
        """Narrow the claim to the listed values, for a grid that was read off an exact path.

        Returns
        -------
        Report
            It claims nothing about the straight lines between the values.

        Examples
        --------
        >>> import penalized as pz
        >>> report = pz.path(pz.Lasso(), None, [6, 7]).certificate
        >>> report.on_grid().ok, report.on_grid().claim == report.claim
        (True, False)
        """
        if isinstance(self.claim, Claim) and self.claim.extent in (Extent.PATH, Extent.SAMPLED):
            return dataclasses.replace(self, claim=Claim(self.claim.shown, Extent.VALUES))
        return self

    @property
    def _figures(self) -> str:
        return f"largest violation {self.max_violation:.2g}, tolerance {self.tolerance:g}"

    @property
    def _headline(self) -> str:
        return f"OK: {self.claim} ({self._figures})." if self.ok else f"WRONG ({self._figures}):"

    @property
    def _listed(self) -> tuple[Failure, ...]:
        """The failures, in the order in which they are shown."""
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
    """Return one verdict on several parts of a path, which passes only if every part does.

    The parts are given in order. The claim is the last part's, unless one is given. It is weakened
    to what every part shows.
    """
    parts = list(reports)
    sizes = [math.inf if math.isnan(part.max_violation) else part.max_violation for part in parts]
    # A part that fails by its violation alone must not pass under another's looser tolerance.
    exceeded = [part.tolerance for part in parts if not (part.ok or part.failures)]
    joint = claim or parts[-1].claim
    if isinstance(joint, Claim):
        joint = joint.limited_by([part.claim for part in parts if isinstance(part.claim, Claim)])
    return Report(
        max(sizes),
        min(exceeded) if exceeded else max(part.tolerance for part in parts),
        joint,
        tuple(dict.fromkeys(failure for part in parts for failure in part.failures)),
        all(part.complete for part in parts),
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )


def restored(fields: Mapping[str, Any], failures: Iterable[Mapping[str, Any]]) -> Report:
    """Rebuild a report that was saved. Nothing is checked again, since the data are not at hand.

    `fields` holds the fields of the report by name, apart from its failures. Each entry of
    `failures` holds the fields of one failure.
    """
    arguments = {**fields, "claim": Claim.read(fields["claim"])}
    return Report(**arguments, failures=tuple(Failure(**failure) for failure in failures))
