"""The basis matrix of the parametric simplex method: its LU factors, solves and updates.

The basis matrix has a column for each pair's basic variable: a column of M if that is the
structural one, and a unit vector if it is the logical one. In an LP this matrix splits into the
usual simplex basis B and its transpose, for the primal and the dual variables. Then only B is
factorised. `complementarity` defines the terms.

The method is that of Cottle, Pang and Stone (1992), and `__init__` outlines it.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, Mask, Stalled
from ...jit.compiling import kernel
from ...linalg import lu as factors
from ...linalg.lu import Compressed, CompressedWithRuns, LUFactors
from ...linalg.lu.compressed import subtract_product
from .complementarity import ComplementaritySystem
from .state import BASIC, NONBASIC, SimplexState

#: Entries of an edge below this fraction of its largest are set to zero. Refinement restores any
#: that matter.
_NEGLIGIBLE_CHANGE = 1e-14


class FactorisedBasis(NamedTuple):
    """The LU factors of a basis, and the permutations between pairs and the factors' positions."""

    factors: LUFactors
    #: The pair at each position of the factors, and each pair's position or -1.
    members: Indices
    places: Indices
    row_positions: Indices
    #: Two entries: the number of updates so far, and the number that there is space for.
    updates: Indices
    work: Array

    @classmethod
    def of(
        cls,
        system: ComplementaritySystem,
        structural_is_basic: Mask,
        threshold: float,
        updates: int,
    ) -> "FactorisedBasis":
        """Factorise a basis, with this pivot `threshold` and space for `updates` updates.

        Raises Stalled if it is singular.
        """
        size = len(structural_is_basic)
        offset = system.offset
        is_member = np.ones(size, dtype=bool)
        if offset:  # In an LP, only the primal half is factorised.
            is_member = structural_is_basic == (np.arange(size) < offset)
        members = np.flatnonzero(is_member)
        if len(members) != size - offset:
            raise Stalled("the basis is singular in double precision")
        columns = Compressed.empty(len(members), len(system.matrix.values) + size)
        _basis_columns(system.matrix, members, structural_is_basic, offset, columns)
        lu, row_positions, column_positions = factors.factorise(columns, threshold, updates)
        places = np.full(size, -1)
        places[members] = column_positions
        members[column_positions] = members.copy()
        capacity = len(lu.targets) - 2 * len(members)
        return cls(lu, members, places, row_positions, np.array([0, capacity]), np.zeros((3, size)))


@kernel
def _basis_columns(
    matrix: CompressedWithRuns,
    members: Indices,
    structural_is_basic: Mask,
    offset: int,
    out: Compressed,
) -> None:
    """Write the members' basic columns to `out`, without the first `offset` rows."""
    end = 0
    for k in range(len(members)):
        pair = members[k]
        if structural_is_basic[pair]:
            for q in range(matrix.starts[pair], matrix.starts[pair + 1]):
                out.indices[end], out.values[end] = matrix.indices[q] - offset, matrix.values[q]
                end += 1
        else:
            out.indices[end] = pair - offset
            out.values[end] = 1.0
            end += 1
        out.starts[k + 1] = end


@kernel
def solve(system: ComplementaritySystem, basis: FactorisedBasis, rhs: Array, out: Array) -> float:
    """Write the basic variables that solve the equations for `rhs`, which is overwritten, to `out`.

    Returns their largest magnitude. In an LP, a half whose right-hand side is zero is skipped.
    """
    members = basis.members
    places = basis.places
    positions = basis.row_positions
    n = system.offset
    x = basis.work[0, : len(members)]
    prices = basis.work[1]
    primal = 0
    dual = 0
    for i in range(len(x)):
        x[np.uint64(positions[i])] = rhs[np.uint64(n + i)]
        primal += rhs[np.uint64(n + i)] != 0
    for j in range(n):
        dual += rhs[j] != 0
    for i in range(len(out)):
        out[i] = 0.0
    if primal:
        factors.solve(basis.factors, basis.updates[0], x)
        for k in range(len(x)):
            out[np.uint64(members[k])] = x[k]
    if dual:
        for k in range(len(x)):
            x[k] = -rhs[np.uint64(members[k])] * (members[k] < n)
        factors.solve_transposed(basis.factors, basis.updates[0], x)
        for i in range(len(x)):
            pair = np.uint64(n + i)
            prices[pair] = x[np.uint64(positions[i])] * (places[pair] < 0)
            out[pair] += prices[pair]
        subtract_product(system.matrix, prices, rhs)
        for j in range(n):
            out[j] += rhs[j] * (places[j] < 0)
    return largest_size(out)


@kernel
def largest_size(values: Array) -> float:
    """Return the largest absolute value. It compares bit patterns, since that loop vectorises."""
    bits = values.view(np.int64)
    largest = 0
    for i in range(len(bits)):
        largest = max(largest, bits[i] & 0x7FFF_FFFF_FFFF_FFFF)
    return np.int64(largest).view(np.float64)


@kernel
def subtract_column(
    matrix: CompressedWithRuns, structural_is_basic: Mask, pair: int, factor: float, rhs: Array
) -> None:
    """Subtract a multiple of the column of a pair's nonbasic variable from `rhs`."""
    if structural_is_basic[pair]:
        rhs[pair] -= factor
    else:
        for q in range(matrix.starts[pair], matrix.starts[pair + 1]):
            rhs[matrix.indices[q]] -= factor * matrix.values[q]


@kernel
def compute_edge(
    system: ComplementaritySystem, basis: FactorisedBasis, simplex: SimplexState, which: int
) -> None:
    """Compute the edge direction JUMP or PARTNER, which is a column of the simplex tableau.

    It is the change in all variables for a unit move of one nonbasic variable. For JUMP, that
    variable belongs to the pair that blocks RATE. For PARTNER, it belongs to the pair that blocks
    JUMP.
    """
    edge = simplex.vectors[which]
    rhs = basis.work[2]
    structural_is_basic = simplex.structural_is_basic
    pair, side = simplex.edges[which - 1]["pair"], simplex.edges[which - 1]["side"]
    for i in range(len(rhs)):
        rhs[i], edge[NONBASIC, i] = 0.0, 0.0
    edge[NONBASIC, pair] = side
    subtract_column(system.matrix, structural_is_basic, pair, float(side), rhs)
    largest = max(solve(system, basis, rhs, edge[BASIC]), 1.0)
    for i in range(len(rhs)):
        change = edge[BASIC, i]
        edge[BASIC, i] = change if abs(change) > _NEGLIGIBLE_CHANGE * largest else 0.0
    simplex.edges[which]["size"] = largest
    simplex.edges[which]["is_refined"] = 0


@kernel
def exchange(
    basis: FactorisedBasis, first: int, edge: Array, second: int, other_edge: Array
) -> None:
    """Update the factors for a principal pivot, given the edges of the variables that enter.

    The basic and nonbasic variables swap in two pairs, or in one if `first` equals `second`.
    """
    members = basis.members
    places = basis.places
    size = len(basis.members)
    column, other_column = basis.work[0, :size], basis.work[2, :size]
    second_place, first_place = places[second], places[first]
    for k in range(size):
        member = np.uint64(members[k])
        column[k] = -edge[BASIC, member] * edge[NONBASIC, first]
        other_column[k] = -other_edge[BASIC, member] * other_edge[NONBASIC, second]
    if second_place >= 0:
        factors.replace_column(basis.factors, basis.updates[0], second_place, column)
        members[second_place] = first
        basis.updates[0] += 1
    if first_place >= 0 and first_place != second_place:
        if second_place >= 0:
            step = other_column[second_place] / column[second_place]
            for k in range(size):
                other_column[k] -= step * column[k]
            other_column[second_place] = step
        factors.replace_column(basis.factors, basis.updates[0], first_place, other_column)
        members[first_place] = second
        basis.updates[0] += 1
    places[first], places[second] = second_place, first_place
