"""Find the intervals of lam on which the next stage of a two-stage method is the same problem.

The part of the (lam, s) plane over such an interval is a "strip", and its ends in lam are "cuts".

A stage is defined by sets of columns, which are read from the solution at the end of the stage
before. That solution is piecewise linear in lam, along the upper edge of that stage's polygons. So
the sets are constant between the lams at which a polygon ends, a coefficient or a correlation
changes sign, or a correlation reaches lam. As in `staged`, they are read from the candidate itself.
"""

from typing import Any, NamedTuple, NoReturn

import numpy as np

from penalized_problems.core import Selection
from penalized_solvers import tolerances as tol

from ..arrays import Array, Indices
from ..cone.planar import Tiles
from ..data import Data


class Readings(NamedTuple):
    """The selection at a stage's end, with a row for each interval between the rising `cuts`."""

    cuts: Array
    statuses: np.ndarray
    #: The signs of the coefficients, and two fields of a `Selection`.
    beta: Array
    boundary: np.ndarray
    signs: Array

    def on(self, cuts: Array) -> "Readings":
        """Return the same readings on finer intervals."""
        middles = (cuts[1:] + cuts[:-1]) / 2
        rows = np.searchsorted(self.cuts, middles).clip(1, len(self.cuts) - 1) - 1
        return Readings(cuts, *(part[rows] for part in self[1:]))


def distinct(lams: Array, low: float, high: float) -> Array:
    """Return `low`, `high` and the lams between them, without any that nearly repeats another."""
    cuts = [high]
    for lam in np.sort(lams)[::-1].tolist():
        least_gap = tol.CERTIFICATE * lam + tol.VERTEX_ERROR * high
        if low + least_gap < lam < cuts[-1] - least_gap:
            cuts.append(lam)
    return np.array([low, *cuts[::-1]])


def readings_at_end(tiles: Tiles, stage: int, data: Data) -> Readings:
    """Return what the next stage reads from some polygons of a stage, along s = stage * lam."""
    cuts, owners = _upper_edge(tiles, stage)
    # First the coefficients and the correlations are evaluated at both ends of each interval.
    ends = np.column_stack([cuts[:-1], cuts[1:]])
    offsets = ends[..., None] * [1, stage] - tiles.centres[owners, None]
    laws = np.array([tiles.law(k)[:, : data.p] for k in owners])
    betas = laws[:, :1] + offsets @ laws[:, 1:]
    correlations = data.squares.correlations(betas.reshape(-1, data.p)).reshape(betas.shape)
    lams = ends[..., None]
    # The sets can change only where one of these values changes sign. Each root is a new cut.
    values = np.concatenate([betas, correlations, correlations - lams, correlations + lams], axis=2)
    is_clear = np.concatenate(
        [data.squares.significant(betas), np.abs(values[..., data.p :]) > tol.BOUNDARY * lams],
        axis=2,
    )
    rows, columns = np.nonzero((np.sign(values).prod(axis=1) < 0) & is_clear.all(axis=1))
    first, last = values[rows, :, columns].T
    roots = ends[rows, 0] + np.diff(cuts)[rows] * first / (first - last)

    # The sets are then read in the middle of each of the finer intervals.
    finer = distinct(np.append(cuts, roots), cuts[0], cuts[-1])
    middles = (finer[1:] + finer[:-1]) / 2
    rows = np.searchsorted(cuts, middles) - 1
    fractions = ((middles - cuts[rows]) / np.diff(cuts)[rows])[:, None]
    betas, correlations = (
        part[rows, 0] + fractions * (part[rows, 1] - part[rows, 0])
        for part in (betas, correlations)
    )
    return Readings(
        finer,
        tiles.statuses[owners[rows]],
        np.sign(betas) * data.squares.significant(betas),
        data.squares.on_boundary(betas, correlations, middles[:, None]),
        np.where(correlations < 0, -1.0, 1.0),
    )


def _upper_edge(tiles: Tiles, stage: int) -> tuple[Array, Indices]:
    """Return the cuts between polygons on the line s = stage * lam, and each interval's polygon."""
    lams, s = tiles.vertices.T
    depths = (stage * lams - s) / lams.max()
    depths = np.maximum(depths, depths[tiles.successors])
    rights = lams
    lefts = lams[tiles.successors]
    # A gap that the check of the tiling allows may lie between an edge and the line.
    edges = np.flatnonzero((lefts < rights) & (depths <= 10 * tol.CERTIFICATE))
    cuts = distinct(lefts[edges], lams.min(), lams.max())
    middles = ((cuts[1:] + cuts[:-1]) / 2)[:, None]
    beside = np.maximum(lefts[edges] - middles, middles - rights[edges]).clip(0) / lams.max()
    return cuts, tiles.owners[edges[(beside + depths[edges]).argmin(axis=1)]]


class StripSelection:
    """Stands in for a `Selection` on an interval, and records which of its fields a stage reads.

    The stage is the same on any neighbouring interval at which those fields are the same.
    """

    def __init__(self, readings: Readings, row: int) -> None:
        self._readings, self._row = readings, row
        self._read: set[str] = set()

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in Selection._fields:
            raise AttributeError(name)
        if name not in Readings._fields:
            raise TypeError(f"a selection has `{name}` only at a single lam")
        self._read.add(name)
        values = getattr(self._readings, name)[self._row]
        return np.array([_Signed(sign) for sign in values]) if name == "beta" else values.copy()

    def holds_at(self, row: int) -> bool:
        """Return whether all that has been read is the same on another interval."""
        fields = (getattr(self._readings, name) for name in self._read)
        return all(np.array_equal(field[row], field[self._row]) for field in fields)


class _Signed:
    """A coefficient of which only the sign is constant. It can be compared with zero."""

    def __init__(self, sign: float) -> None:
        self._sign = sign

    def _against(self, other: object) -> float:
        """Return the sign for a comparison with zero. Any other comparison raises TypeError."""
        return self._sign if isinstance(other, int | float) and other == 0 else self.__float__()

    def __float__(self) -> NoReturn:
        raise TypeError(
            "a selection's coefficients vary with lam, and only their signs can be read"
        )

    def __abs__(self) -> "_Signed":
        return _Signed(abs(self._sign))

    def __bool__(self) -> bool:
        return bool(self._sign)

    def __eq__(self, other: Any) -> bool:
        return self._against(other) == 0

    def __lt__(self, other: Any) -> bool:
        return self._against(other) < 0

    def __gt__(self, other: Any) -> bool:
        return self._against(other) > 0

    def __le__(self, other: Any) -> bool:
        return self._against(other) <= 0

    def __ge__(self, other: Any) -> bool:
        return self._against(other) >= 0
