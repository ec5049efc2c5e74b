"""The linear algebra of a basis: the columns of all the moving unknowns.

In an LP these make two halves, a simplex basis B and its transpose, and only B is factorised.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, Mask, Stalled
from ...jit.compiling import kernel
from ...linalg import lu as factors
from ...linalg.lu import Factors, Lines, Vectors
from ...linalg.lu.vectors import subtract_product
from .staircases import System
from .walk import FIXED, MOVING, Walk

#: Entries of a direction below this share of its largest are left to refinement.
_NEGLIGIBLE_CHANGE = 1e-14


class Basis(NamedTuple):
    factors: Factors
    #: The pair at each position of the factors; and each pair's position, or -1.
    members: Indices
    places: Indices
    row_ranks: Indices
    #: The updates made, and the most that there is room for.
    updates: Indices
    work: Array

    @classmethod
    def of(cls, system: System, is_inner: Mask, threshold: float, updates: int) -> "Basis":
        size, offset = len(is_inner), system.offset
        is_member = is_inner == (np.arange(size) < offset) if offset else np.ones(size, dtype=bool)
        members = np.flatnonzero(is_member)
        if len(members) != size - offset:
            raise Stalled("the basis is singular in double precision")
        columns = Lines.empty(len(members), len(system.matrix.values) + size)
        _collect(system.matrix, members, is_inner, offset, columns)
        lu, row_ranks, column_ranks = factors.factorise(columns, threshold, updates)
        places = np.full(size, -1)
        places[members] = column_ranks
        members[column_ranks] = members.copy()
        room = len(lu.targets) - 2 * len(members)
        return cls(lu, members, places, row_ranks, np.array([0, room]), np.zeros((3, size)))


@kernel
def _collect(matrix: Vectors, members: Indices, is_inner: Mask, offset: int, out: Lines) -> None:
    end = 0
    for k in range(len(members)):
        pair = members[k]
        if is_inner[pair]:
            for q in range(matrix.starts[pair], matrix.starts[pair + 1]):
                out.indices[end], out.values[end] = matrix.indices[q] - offset, matrix.values[q]
                end += 1
        else:
            out.indices[end], out.values[end] = pair - offset, 1.0
            end += 1
        out.starts[k + 1] = end


@kernel
def solve(system: System, basis: Basis, rhs: Array, out: Array) -> float:
    """The moving unknowns that make up `rhs`, which is spoilt. Returns the largest of them."""
    members, places, ranks, n = basis.members, basis.places, basis.row_ranks, system.offset
    x, prices, primal, dual = basis.work[0, : len(members)], basis.work[1], 0, 0
    for i in range(len(x)):
        x[np.uint64(ranks[i])] = rhs[np.uint64(n + i)]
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
            prices[pair] = x[np.uint64(ranks[i])] * (places[pair] < 0)
            out[pair] += prices[pair]
        subtract_product(system.matrix, prices, rhs)
        for j in range(n):
            out[j] += rhs[j] * (places[j] < 0)
    return largest_size(out)


@kernel
def largest_size(values: Array) -> float:
    """Magnitudes are ordered as their bits are, and a maximum of integers vectorises."""
    bits, largest = values.view(np.int64), 0
    for i in range(len(bits)):
        largest = max(largest, bits[i] & 0x7FFF_FFFF_FFFF_FFFF)
    return np.int64(largest).view(np.float64)


@kernel
def subtract_column(matrix: Vectors, is_inner: Mask, pair: int, factor: float, rhs: Array) -> None:
    """Subtract a multiple of the column of a pair's fixed unknown."""
    if is_inner[pair]:
        rhs[pair] -= factor
    else:
        for q in range(matrix.starts[pair], matrix.starts[pair + 1]):
            rhs[matrix.indices[q]] -= factor * matrix.values[q]


@kernel
def drive(system: System, basis: Basis, walk: Walk, which: int) -> None:
    """Compute the edge that drives the fixed unknown of the pair which blocks the edge before."""
    edge, rhs, is_inner = walk.vectors[which], basis.work[2], walk.is_inner
    pair, side = walk.edges[which - 1]["pair"], walk.edges[which - 1]["side"]
    for i in range(len(rhs)):
        rhs[i], edge[FIXED, i] = 0.0, 0.0
    edge[FIXED, pair] = side
    subtract_column(system.matrix, is_inner, pair, float(side), rhs)
    largest = max(solve(system, basis, rhs, edge[MOVING]), 1.0)
    for i in range(len(rhs)):
        change = edge[MOVING, i]
        edge[MOVING, i] = change if abs(change) > _NEGLIGIBLE_CHANGE * largest else 0.0
    walk.edges[which]["size"], walk.edges[which]["clean"] = largest, 0


@kernel
def exchange(basis: Basis, first: int, edge: Array, second: int, other_edge: Array) -> None:
    """Swap the unknowns of two pairs, or of one named twice, given the edges that drive them."""
    members, places, size = basis.members, basis.places, len(basis.members)
    column, other = basis.work[0, :size], basis.work[2, :size]
    here, there = places[second], places[first]
    for k in range(size):
        member = np.uint64(members[k])
        column[k] = -edge[MOVING, member] * edge[FIXED, first]
        other[k] = -other_edge[MOVING, member] * other_edge[FIXED, second]
    if here >= 0:
        factors.replace_column(basis.factors, basis.updates[0], here, column)
        members[here], basis.updates[0] = first, basis.updates[0] + 1
    if there >= 0 and there != here:
        if here >= 0:
            step = other[here] / column[here]
            for k in range(size):
                other[k] -= step * column[k]
            other[here] = step
        factors.replace_column(basis.factors, basis.updates[0], there, other)
        members[there], basis.updates[0] = second, basis.updates[0] + 1
    places[first], places[second] = here, there
