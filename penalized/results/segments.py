"""Describe the fit of a series by its segments and change points, for printing."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_problems import FusedLasso, TrendFilter
from penalized_problems.core import Method
from penalized_solvers.tolerances import TIE_TOL

from ..arrays import Array, Indices


class SeriesSegments(NamedTuple):
    """The pieces on which a fit is one constant or, for a higher `order`, one polynomial."""

    values: Array
    order: int
    #: The position at which each segment but the first starts, and the size of the change there.
    starts: Indices
    changes: Array
    label: Callable[[int], Hashable]

    @classmethod
    def of(
        cls, method: Method, values: Array, label: Callable[[int], Hashable]
    ) -> "SeriesSegments | None":
        """Return the segments of a fused or trend fit, or None for any other."""
        if values.ndim > 1 or method._series is None:
            return None
        if isinstance(method, TrendFilter):
            order = int(method.order)
            differences = method.matrix(len(values))
        else:
            order = 0
            differences = FusedLasso().matrix(len(values))
        changes = np.abs(differences @ values)
        # A difference this small, beside the fit's largest magnitude, is rounding error.
        noise = TIE_TOL * np.abs(values).max() * sparse.csr_array(abs(differences)).sum(axis=1)
        rows = np.flatnonzero(changes > noise)
        # Row i compares the values from i to i + order + 1, and the change is put in their middle.
        return cls(values, order, rows + 1 + order // 2, changes[rows], label)

    @property
    def summary(self) -> str:
        count = len(self.starts) + 1
        return f"{count} segment{'s' * (count > 1)} in {len(self.values)} values"

    @property
    def header(self) -> tuple[str, ...]:
        return ("from", "to", "first coef", "last coef") if self.order else ("from", "to", "coef")

    def rows(self, limit: int | None = None) -> list[tuple[object, ...]]:
        """Return the first `limit` segments. Those of a curve share their ends."""
        firsts = np.append(0, self.starts)[:limit].tolist()
        lasts = np.append(self.starts - (self.order == 0), len(self.values) - 1)[:limit].tolist()
        return [
            (self._text(i), self._text(j), *self.values[[i, j] if self.order else [i]].tolist())
            for i, j in zip(firsts, lasts, strict=True)
        ]

    def change_line(self, limit: int) -> str:
        """Return a line that lists the change points in order, or the `limit` largest ones."""
        shown = np.sort(self.starts[np.argsort(-self.changes, kind="stable")[:limit]])
        which = f", the {limit} largest of {len(self.starts)}" * (len(self.starts) > limit)
        return f"Change points{which}: {', '.join(map(self._text, shown.tolist())) or 'none'}"

    def _text(self, position: int) -> str:
        label = self.label(position)
        return f"{label:.15g}" if isinstance(label, float) else str(label).removesuffix(" 00:00:00")
