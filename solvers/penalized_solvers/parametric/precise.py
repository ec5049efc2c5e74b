"""A basis as a tableau in high precision, for small programs that defeat double precision."""

import copy
from decimal import Context, Decimal, localcontext

import numpy as np

from ..common import Indices, Stalled
from ..tolerances import PRECISE_DIGITS, PRECISE_ZERO
from .basis import Combination, Numbers
from .program import Program

CONTEXT = Context(prec=PRECISE_DIGITS)
_ZERO = Decimal(PRECISE_ZERO)
#: Updated entries after which the tableau gives up: about a minute of work.
_WORK_LIMIT = 150_000_000
#: Bytes that a full tableau may take.
_MEMORY_LIMIT = 2e9
_BYTES_PER_ENTRY = 170

_to_decimals = np.frompyfunc(Decimal, 1, 1)


def _decimals(values: Numbers) -> Numbers:
    out = np.full(len(values), Decimal(0), dtype=object)
    nonzero = np.flatnonzero(values)
    out[nonzero] = _to_decimals(values[nonzero])
    return out


class PreciseBasis:
    """Takes the data as exact, and keeps every nonbasic column in terms of the basis."""

    def __init__(self, program: Program, members: Indices) -> None:
        size = program.size
        if _BYTES_PER_ENTRY * size * (len(program.b) - program.equalities) > _MEMORY_LIMIT:
            raise Stalled("the program is too large for high precision")
        self._bounded, self._size, self._work = program.bounded, size, 0
        self.members = np.arange(size, 2 * size)
        kkt = program.system[:, :size].toarray()
        self._columns = {j: _decimals(kkt[:, j]) for j in range(size)}
        for offset, column in enumerate(program.extra_columns()):
            self._columns[2 * size + offset] = _decimals(column)
        entering, row_counts = members[members < size], np.count_nonzero(kkt, axis=1)
        for j in entering[np.argsort(np.count_nonzero(kkt[:, entering], axis=0), kind="stable")]:
            self._bring_in(j, np.isin(self.members, members), row_counts)

    def copy(self) -> "PreciseBasis":
        other = copy.copy(self)
        other.members = self.members.copy()
        other._columns = {j: column.copy() for j, column in self._columns.items()}
        return other

    def number(self, value: float) -> Decimal:
        return Decimal(value)

    def express(self, combinations: list[Combination]) -> tuple[Numbers, Numbers]:
        with localcontext(CONTEXT):
            rows = [
                sum(self._columns[j] * Decimal(factor) for j, factor in combination.items())
                for combination in combinations
            ]
        return np.array(rows), np.full((len(rows), self._size), _ZERO, dtype=object)

    def define(self, column: int, coordinates: Numbers) -> None:
        self._columns[column] = _decimals(coordinates)

    def exchange(self, position: int, entering: int, coordinates: Numbers | None = None) -> None:
        pivot_column = self._columns.pop(entering)
        leaving = int(self.members[position])
        self.members[position] = entering
        if self._bounded[leaving] or leaving >= 2 * self._size:
            self._columns[leaving] = _decimals(np.eye(1, self._size, position)[0])
        rows = np.flatnonzero(pivot_column)
        entries = pivot_column[rows]
        with localcontext(CONTEXT):
            for column in self._columns.values():
                if column[position]:
                    step = column[position] / pivot_column[position]
                    column[rows] -= entries * step
                    column[position] = step
                    self._work += len(rows)
        if self._work > _WORK_LIMIT:
            raise Stalled("the program is too large for high precision")

    def _bring_in(self, j: int, settled: Numbers, row_counts: Indices) -> None:
        sizes = np.where(settled, 0.0, np.abs(self._columns[j].astype(float)))
        if sizes.max() <= float(_ZERO):
            raise Stalled("the first basis is singular")
        # There are digits to spare, so sparsity matters more than the size of the pivot.
        candidates = np.flatnonzero(sizes > 1e-3 * sizes.max())
        self.exchange(int(candidates[np.argmin(row_counts[candidates])]), j)
