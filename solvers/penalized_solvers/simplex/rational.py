"""The simplex method in rational arithmetic, from a basis that floating point has found.

    minimise c'x   subject to   a_i'x = b_i  for the first rows,   a_i'x <= b_i  for the rest.

A basis is a set of n independent rows, which hold as equations. With B their matrix, the point
solves B x = b and the multipliers solve B'z = -c. Artificial rows m + j, which say x_j = 0,
complete a basis, and never return once they have left it.

The dual simplex method first makes x feasible, with the costs shifted so that z is dual feasible.
The primal simplex method then makes z feasible for the true costs. A good start needs no pivot, or
very few (Applegate, Cook, Dash and Espinoza, "Exact solutions to linear programming problems",
2007), so each system is solved afresh: by elimination while that stays sparse, and then by FLINT.
"""

import heapq
import itertools
from typing import NamedTuple

from flint import fmpq, fmpq_mat

from .. import deadlines

#: The nonzero entries of a vector, by their places.
Sparse = dict[int, fmpq]

#: An elimination step that would change more entries than this is left to the dense solver.
_MOST_FILL = 100
#: After this many pivots the least index is chosen (Bland's rule), which cannot cycle.
_GREEDY_PIVOTS = 50
_ZERO = fmpq(0)


class RationalLP(NamedTuple):
    """The program above. `equations` counts its first rows."""

    c: list[fmpq]
    rows: list[Sparse]
    b: list[fmpq]
    equations: int


class Outcome(NamedTuple):
    """An optimal x and z; Farkas multipliers z; or a feasible x and a `ray` of descent."""

    status: str
    x: list[fmpq]
    z: Sparse
    ray: list[fmpq]


def solve_exactly(lp: RationalLP, basis: list[int] | None) -> Outcome:
    """Return the program's status with its proof. A singular basis is replaced by x = 0."""
    m, n = len(lp.rows), len(lp.c)
    try:
        return _Simplex(lp, list(range(m, m + n) if basis is None else basis)).run()
    except ZeroDivisionError:
        return _Simplex(lp, list(range(m, m + n))).run()


def dot(row: Sparse, x: list[fmpq]) -> fmpq:
    """Return the inner product of a sparse and a dense vector."""
    return sum((value * x[j] for j, value in row.items() if x[j]), _ZERO)


class _Simplex:
    """The rows of the LP with the artificial rows after them, and a basis that pivots change."""

    def __init__(self, lp: RationalLP, basis: list[int]) -> None:
        self._lp = lp
        self._basis = basis
        self._m = len(lp.rows)
        self._rows = [*lp.rows, *({j: fmpq(1)} for j in range(len(lp.c)))]
        self._b = [*lp.b, *[_ZERO] * len(lp.c)]

    def _solve(self, sides: list[fmpq]) -> list[fmpq]:
        return _solved([dict(self._rows[i]) for i in self._basis], sides)

    def _solve_transposed(self, sides: list[fmpq]) -> list[fmpq]:
        columns: list[Sparse] = [{} for _ in sides]
        for k, i in enumerate(self._basis):
            for j, value in self._rows[i].items():
                columns[j][k] = value
        return _solved(columns, sides)

    def _is_allowed(self, i: int, multiplier: fmpq) -> bool:
        """Return whether the multiplier of row i is dual feasible.

        That of an equation is free, that of an inequality is >= 0, and that of an artificial row is
        0.
        """
        return i < self._lp.equations or (multiplier >= 0 if i < self._m else multiplier == 0)

    def _by_row(self, multipliers: list[fmpq]) -> Sparse:
        return {i: z for i, z in zip(self._basis, multipliers, strict=True) if z}

    def run(self) -> Outcome:
        """Take dual pivots until x is feasible, and then primal pivots until z is feasible too."""
        lp, basis = self._lp, self._basis
        z = self._solve_transposed([-cost for cost in lp.c])
        shifted = [v if self._is_allowed(i, v) else _ZERO for i, v in zip(basis, z, strict=True)]
        for count in itertools.count():
            x = self._solve([self._b[i] for i in basis])
            excesses = ((i, dot(row, x) - lp.b[i]) for i, row in enumerate(lp.rows))
            violated = {i: e for i, e in excesses if e > 0 or (e and i < lp.equations)}
            if not violated:
                break
            row = _chosen(violated, count)
            if farkas := self._dual_pivot(row, 1 if violated[row] > 0 else -1, shifted):
                return Outcome("infeasible", [], farkas, [])
        is_stale = count > 0
        for count in itertools.count():
            z = self._solve_transposed([-cost for cost in lp.c]) if is_stale or count else z
            wrong = {i: v for i, v in zip(basis, z, strict=True) if not self._is_allowed(i, v)}
            if not wrong:
                break
            row = _chosen(wrong, count)
            if ray := self._primal_pivot(row, 1 if wrong[row] > 0 else -1, x):
                return Outcome("unbounded", x, {}, ray)
        return Outcome("optimal", x, self._by_row(z), [])

    def _dual_pivot(self, row: int, sign: int, z: list[fmpq]) -> Sparse | None:
        """Bring in a violated row, and update z. Return Farkas multipliers if no row can leave."""
        entries = self._rows[row]
        rates = self._solve_transposed([-sign * entries.get(j, _ZERO) for j in range(len(z))])
        blocks = [
            (-z[k] / rate, i, k)
            for k, (i, rate) in enumerate(zip(self._basis, rates, strict=True))
            if not self._is_allowed(i, rate)
        ]
        if not blocks:
            return self._by_row(rates) | {row: fmpq(sign)}
        step, _, leaving = min(blocks)
        z[:] = [value + step * rate for value, rate in zip(z, rates, strict=True)]
        z[leaving] = sign * step
        self._basis[leaving] = row
        return None

    def _primal_pivot(self, row: int, sign: int, x: list[fmpq]) -> list[fmpq] | None:
        """Release a row of the basis, and update x. Return the edge if no row blocks it."""
        lp = self._lp
        edge = self._solve([fmpq(sign * (i == row)) for i in self._basis])
        rates = ((i, dot(entries, edge)) for i, entries in enumerate(lp.rows))
        blocks = [
            ((lp.b[i] - dot(lp.rows[i], x)) / rate, i)
            for i, rate in rates
            if rate > 0 or (rate and i < lp.equations)
        ]
        if not blocks:
            return edge
        step, blocking_row = min(blocks)
        self._basis[self._basis.index(row)] = blocking_row
        x[:] = [value + step * rate for value, rate in zip(x, edge, strict=True)]
        return None


def _chosen(violations: Sparse, pivots: int) -> int:
    """Return the row with the largest violation, or after many pivots the first violated row."""
    if pivots < _GREEDY_PIVOTS:
        return max(violations, key=lambda i: abs(violations[i]))
    return min(violations)


def _solved(rows: list[Sparse], sides: list[fmpq]) -> list[fmpq]:
    """Solve a square system, in place. Raises ZeroDivisionError if it is singular."""
    steps = _eliminate(rows, sides)
    x = [_ZERO] * len(rows)
    rest = sorted(set(range(len(rows))) - {i for i, _ in steps})
    columns = sorted(set(range(len(rows))) - {j for _, j in steps})
    if any(sides[i] for i in rest):
        places = {j: k for k, j in enumerate(columns)}
        matrix = fmpq_mat(len(rest), len(rest))
        for k, i in enumerate(rest):
            for j, value in rows[i].items():
                matrix[k, places[j]] = value
        solution = matrix.solve(fmpq_mat(len(rest), 1, [sides[i] for i in rest]))
        for j, value in zip(columns, solution.entries(), strict=True):
            x[j] = value
    for i, j in reversed(steps):
        x[j] = (sides[i] - dot(rows[i], x)) / rows[i][j]
    return x


def _eliminate(rows: list[Sparse], sides: list[fmpq]) -> list[tuple[int, int]]:
    """Eliminate in place, shortest row first, while little fills in. Return the pivots' places."""
    holders: list[set[int]] = [set() for _ in rows]
    for i, row in enumerate(rows):
        for j in row:
            holders[j].add(i)
    queue = sorted((len(row), i) for i, row in enumerate(rows))
    steps = []
    while queue:
        deadlines.check()
        length, i = heapq.heappop(queue)
        if length != len(row := rows[i]) or not row:
            continue
        j = min(row, key=lambda column: len(holders[column]))
        if i not in holders[j] or (length - 1) * (len(holders[j]) - 1) > _MOST_FILL:
            continue
        steps.append((i, j))
        for column in row:
            holders[column].discard(i)
        for other in list(holders[j]):
            target = rows[other]
            factor = target[j] / row[j]
            sides[other] -= factor * sides[i]
            for column, value in row.items():
                target[column] = target.get(column, _ZERO) - factor * value
                holders[column].add(other)
                if not target[column]:
                    del target[column]
                    holders[column].discard(other)
            heapq.heappush(queue, (len(target), other))
    return steps
