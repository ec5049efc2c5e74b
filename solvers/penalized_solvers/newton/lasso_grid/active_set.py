"""A parametric active-set method for several lasso problems that share one Hessian H.

Each problem is  minimise  b'H b / 2 - q'b + lam * sum(weights * |b|),  with its own q and lam. Its
correlations are  c = q - H b,  and it is solved when c is lam times a subgradient of the penalty.
Given a solution, q and lam are moved along a line, and the solution is followed. It is linear until
a coefficient reaches zero or a correlation reaches its bound, and there the active set changes.
This is the online active set strategy of Ferreau, Bock and Diehl (2008).

The problems share a `SweepTableau` T, whose basis is near all their active sets. A problem keeps
only the set D of variables on which it differs from that basis, and inv(T_DD). Its direction
is  T u + T[:, D] z,  where u is what is known of the tableau's input, and the small system
T_DD z = (the known output on D) - (T u)_D  gives the rest. See Gill, Murray, Saunders and Wright
(1990), "A Schur-complement method for sparse quadratic programming".
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, Mask
from ...jit.compiling import allocation_free, kernel
from ...jit.lanes import load_strip, store_strip, strip_width
from ...linalg.blas import axpy, dot

#: A move that takes this many pivots for each place in D is taken to be cycling.
_PIVOTS_PER_PLACE = 8
#: The processor can prefetch this many rows of the tableau side by side.
_ROWS_AT_ONCE = 12


class SharedBasis(NamedTuple):
    """What the problems share: the tableau's buffer, and each variable's status and weight."""

    tableau: Array
    is_basic: Mask
    weights: Array
    positive: bool
    #: A variable enters only if its correlation would pass its bound by this fraction of the move.
    #: So one that depends on the active variables, and stays on its bound, does not enter by error.
    entry_margin: float
    #: It must also pass it by this fraction of the bound, which is how well correlations are known.
    noise: float


class BatchSolutions(NamedTuple):
    """The solution of each problem, as a row or an entry of each array."""

    lams: Array
    betas: Array
    correlations: Array
    #: The sign of each active variable, and 0 for the others. An unpenalised one is always active.
    signs: Array
    #: D is the first `counts` entries of `changed`. inv(T_DD) is in the same order.
    counts: Indices
    changed: Indices
    inverses: Array

    @classmethod
    def empty(cls, problems: int, variables: int, capacity: int) -> "BatchSolutions":
        """Return a zero solution for each problem, whose D can hold `capacity` variables."""
        betas, correlations, signs = np.zeros((3, problems, variables))
        counts = np.zeros(problems, np.int64)
        changed = np.zeros((problems, capacity), np.int64)
        inverses = np.empty((problems, capacity, capacity))
        return cls(np.zeros(problems), betas, correlations, signs, counts, changed, inverses)

    def widened(self, count: int) -> "BatchSolutions":
        """Return the solutions with more variables, which are inactive with zero correlations."""
        zeros = np.zeros((len(self.lams), count))
        return self._replace(
            betas=np.hstack([self.betas, zeros]),
            correlations=np.hstack([self.correlations, zeros]),
            signs=np.hstack([self.signs, zeros]),
        )


@kernel
def lower_lam(
    basis: SharedBasis,
    solutions: BatchSolutions,
    lams: Array,
    shift: Array,
    output: Array,
    most: int,
) -> int:
    """Follow the first solution down through `lams`, and store one solution at each.

    For a unit fall in lam, q changes by `shift`, and `output` is T u. Returns how many lams were
    reached before D grew to `most` variables. The next row then holds the solution at that point.
    """
    for i in range(len(lams)):
        if i > 0:
            _copy_previous(solutions, i)
        length = solutions.lams[i] - lams[i]
        if not _follow(basis, solutions, i, shift, -1.0, length, output, most):
            return i
        solutions.lams[i] = lams[i]
    return len(lams)


@kernel
def shift_costs(
    basis: SharedBasis, solutions: BatchSolutions, problems: Indices, shifts: Array, outputs: Array
) -> int:
    """Add a row of `shifts` to the q of each of these problems. `outputs` has T u for each.

    Returns how many were solved before one filled its D or reached the limit on pivots.
    """
    capacity = solutions.changed.shape[1]
    for i in range(len(problems)):
        if not _follow(basis, solutions, problems[i], shifts[i], 0.0, 1.0, outputs[i], capacity):
            return i
    return len(problems)


@allocation_free
def _copy_previous(solutions: BatchSolutions, i: int) -> None:
    """Start problem i from the solution of the one before it, whose lam is the nearest."""
    count = solutions.counts[i - 1]
    solutions.lams[i] = solutions.lams[i - 1]
    solutions.counts[i] = count
    for j in range(solutions.betas.shape[1]):
        solutions.betas[i, j] = solutions.betas[i - 1, j]
        solutions.correlations[i, j] = solutions.correlations[i - 1, j]
        solutions.signs[i, j] = solutions.signs[i - 1, j]
    for a in range(count):
        solutions.changed[i, a] = solutions.changed[i - 1, a]
        for b in range(count):
            solutions.inverses[i, a, b] = solutions.inverses[i - 1, a, b]


@kernel
def _follow(
    basis: SharedBasis,
    solutions: BatchSolutions,
    i: int,
    shift: Array,
    slope: float,
    length: float,
    output: Array,
    most: int,
) -> bool:
    """Move q by length * shift and lam by length * slope. Return whether the end was reached."""
    beta, correlations, signs = solutions.betas[i], solutions.correlations[i], solutions.signs[i]
    size = len(beta)
    weights = basis.weights
    # This is how fast the correlations move against their bounds, in units of lam.
    speed = abs(slope)
    for j in range(size):
        if abs(shift[j]) > speed * weights[j] and weights[j] > 0:
            speed = abs(shift[j]) / weights[j]
    margin = max(basis.entry_margin * speed * length, basis.noise * solutions.lams[i])
    beta_rates, correlation_rates = np.empty(size), np.empty(size)
    for _ in range(_PIVOTS_PER_PLACE * most):
        _direction(basis, solutions, i, shift, slope, output, beta_rates, correlation_rates)
        step, blocking, sign = _ratio_test(
            basis, solutions, i, beta_rates, correlation_rates, slope, length, margin
        )
        solutions.lams[i] += step * slope
        length -= step
        axpy(beta, step, beta_rates)
        lam = solutions.lams[i]
        for j in range(size):
            moved = min(correlations[j] + step * correlation_rates[j], lam * weights[j])
            correlations[j] = moved if basis.positive else max(moved, -lam * weights[j])
        if blocking < 0:
            return True
        if solutions.counts[i] == most:
            return False
        if basis.is_basic[blocking]:  # Its entry of u changes with its sign.
            change = slope * weights[blocking] * (signs[blocking] - sign)
            axpy(output, change, basis.tableau[blocking])
        beta[blocking], signs[blocking] = 0.0, sign
        _toggle(basis.tableau, solutions, i, blocking)
    return False


@allocation_free
def _ratio_test(
    basis: SharedBasis,
    solutions: BatchSolutions,
    i: int,
    beta_rates: Array,
    correlation_rates: Array,
    slope: float,
    length: float,
    margin: float,
) -> tuple[float, int, float]:
    """Return the step to the first change, its variable (or -1), and that variable's new sign."""
    beta, correlations, signs = solutions.betas[i], solutions.correlations[i], solutions.signs[i]
    lam, weights = solutions.lams[i], basis.weights
    step, blocking, sign = length, -1, 0.0
    final_lam = lam + length * slope + margin
    for j in range(len(beta)):
        final = correlations[j] + length * correlation_rates[j]
        excess = (final if basis.positive else abs(final)) - final_lam * weights[j]
        crossing = -signs[j] * (beta[j] + length * beta_rates[j]) * weights[j]
        if (excess if signs[j] == 0 else crossing) > 0:
            if signs[j] == 0:
                side = np.sign(final)
                slack = lam * weights[j] - side * correlations[j]
                distance = slack / (side * correlation_rates[j] - slope * weights[j])
            else:
                side, distance = 0.0, -beta[j] / beta_rates[j]
            if distance < step:
                step, blocking, sign = max(distance, 0.0), j, side
    return step, blocking, sign


@kernel
def _direction(
    basis: SharedBasis,
    solutions: BatchSolutions,
    i: int,
    shift: Array,
    slope: float,
    output: Array,
    beta_rates: Array,
    correlation_rates: Array,
) -> None:
    """Fill in the rates at which b and c move, on the present active set."""
    count, changed, signs = solutions.counts[i], solutions.changed[i], solutions.signs[i]
    size = len(signs)
    weights = basis.weights
    tableau = basis.tableau
    missing = np.empty(count)
    for a in range(count):
        j = changed[a]
        known = 0.0 if basis.is_basic[j] else shift[j] - slope * weights[j] * signs[j]
        missing[a] = known - output[j]
    z = _times(solutions.inverses[i], missing)
    total = output.copy()
    _add_rows(total.reshape(1, size), z, tableau, changed)
    # An active variable's output is minus its rate. Those in D are put right afterwards.
    for j in range(size):
        beta_rates[j] = -total[j] * abs(signs[j])
    for j in range(size):
        on_bound = slope * weights[j] * signs[j]
        free = shift[j] - total[j]
        correlation_rates[j] = on_bound if signs[j] != 0 else free
    for a in range(count):
        if basis.is_basic[changed[a]]:
            correlation_rates[changed[a]] = -z[a]
        else:
            beta_rates[changed[a]] = z[a]


@allocation_free
def _add_rows(total: Array, factors: Array, matrix: Array, rows: Indices) -> None:
    """Add multiples of some rows of a matrix to the one row of `total`."""
    size = total.shape[1]
    for first in range(0, len(factors), _ROWS_AT_ONCE):
        for start in range(0, size, strip_width(total.dtype)):
            strip = load_strip(total, 0, start, size, total.dtype)
            for a in range(first, min(first + _ROWS_AT_ONCE, len(factors))):
                strip = strip + factors[a] * load_strip(matrix, rows[a], start, size, total.dtype)
            store_strip(total, 0, start, size, strip)


@kernel
def _times(inverse: Array, vector: Array) -> Array:
    """Return the product of a vector with the leading corner of `inverse`."""
    product = np.empty(len(vector))
    for a in range(len(vector)):
        product[a] = dot(vector, inverse[a])
    return product


@kernel
def _toggle(tableau: Array, solutions: BatchSolutions, i: int, j: int) -> None:
    """Add variable j to D, or take it out if it is there. Either changes inv(T_DD) by rank one."""
    count, changed, inverse = solutions.counts[i], solutions.changed[i], solutions.inverses[i]
    for a in range(count):
        if changed[a] == j:
            row = inverse[a, :count].copy()
            last = count - 1
            for b in range(count):
                axpy(inverse[b, :count], -row[b] / row[a], row)
            for b in range(count):
                inverse[a, b] = inverse[last, b]
            for b in range(count):
                inverse[b, a] = inverse[b, last]
            changed[a] = changed[last]
            solutions.counts[i] = last
            return
    column = np.empty(count)
    for a in range(count):
        column[a] = tableau[j, changed[a]]
    solved = _times(inverse, column)
    pivot = tableau[j, j] - dot(column, solved)
    for a in range(count):
        axpy(inverse[a, :count], solved[a] / pivot, solved)
        inverse[a, count] = inverse[count, a] = -solved[a] / pivot
    inverse[count, count] = 1 / pivot
    changed[count] = j
    solutions.counts[i] = count + 1
