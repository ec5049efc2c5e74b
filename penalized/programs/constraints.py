"""Match each entry of the user's constraints with its row of the cone program."""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Array, Indices, Mask
from ..cone import CanonicalForm
from ..cone.affine import NO_ROW
from ..cone.packing import packing_of
from .expressions import Sides, is_comparison

#: Marks an entry of a constraint that is not a bound of a variable.
NO_VARIABLE = -1


@dataclass(frozen=True)
class ConstraintTable:
    """The entries of the user's constraints, and then the bounds among variables' attributes.

    Attributes
    ----------
    rows : each one's row in the cone program, or NO_ROW if its bound is infinite.
    owners : the position of each one's constraint in the problem, or -1 for an attribute.
    senses, signs : each one's "<=", ">=", "==" or "in cone", and the sign of its dual (see
        `Sides`).
    bounded : the entry of the variables that it bounds, or NO_VARIABLE.
    factors : each one's value as a multiple of its row's. It is 1, except off the diagonal of a
        semidefinite matrix (see `cone.packing`).
    """

    rows: Indices
    owners: Indices
    senses: np.ndarray
    signs: Array
    bounded: Indices
    factors: Array

    @property
    def is_stated(self) -> Mask:
        """Whether each entry is of one of the user's constraints, and not of an attribute."""
        return self.owners >= 0

    @property
    def present(self) -> Mask:
        """Whether each entry has a row in the cone program."""
        return self.rows != NO_ROW

    def pick(self, values: Array) -> Array:
        """Return a value for each entry, given one for each row along the last axis."""
        picked = np.zeros((*values.shape[:-1], len(self.rows)))
        picked[..., self.present] = values[..., self.rows[self.present]]
        return picked


def as_posed(constraint: cp.Constraint) -> tuple[list[cp.Constraint], list[cp.Constraint]]:
    """Return the constraints whose rows are this one's entries, and any others that it needs.

    cvxpy interleaves the arguments of a cone, and splits some cones into smaller ones. So a cone is
    put on new Variables, and the equations that define those have its multipliers. A matrix
    inequality is left as it is, since its layout is simple and its sparsity matters.
    """
    if is_comparison(constraint) or (isinstance(constraint, PSD) and constraint.args[0].ndim == 2):
        return [constraint], []
    copies = [cp.Variable(arg.shape) for arg in constraint.args]
    equations = [copy == arg for copy, arg in zip(copies, constraint.args, strict=True)]
    return equations, [constraint.copy(copies)]


def _rows_and_factors(canonical: CanonicalForm, number: int) -> tuple[Indices, Array]:
    """Return the row and the factor of each entry of the constraint with this id."""
    if number not in canonical.semidefinite:
        rows = canonical.rows[number].ravel()
        return rows, np.ones(len(rows))
    cones = canonical.cones
    k = canonical.semidefinite[number]
    packing = packing_of(cones.psd[k])
    places = packing.places.ravel()
    return cones.matrix_rows[k].start + places, 1 / packing.factors[places]


def constraint_table(
    canonical: CanonicalForm,
    comparisons: Sequence[Sides],
    posed: list[list[int]],
    bounds: list[int],
) -> ConstraintTable:
    """Build the table, given the sides of each constraint and the ids that it was `posed` under.

    `bounds` are the ids of the constraints that stand in for attributes.
    """
    entries, signs = _singletons(canonical.pattern, canonical.positions)
    stand_ins = [canonical.rows[number].ravel() for number in bounds]
    attributes = np.concatenate([canonical.attribute_rows, *stand_ins])
    attributes = attributes[entries[attributes] != NO_VARIABLE]
    parts = [[_rows_and_factors(canonical, number) for number in numbers] for numbers in posed]
    rows = np.concatenate([*(rows for part in parts for rows, _ in part), attributes])
    factors = [factors for part in parts for _, factors in part]
    entry_counts = [sum(len(rows) for rows, _ in part) for part in parts]

    def column(of_constraints: ArrayLike, of_attributes: ArrayLike) -> np.ndarray:
        """Return a column of the table, given a value for each constraint and each attribute."""
        attribute_values = np.broadcast_to(of_attributes, len(attributes))
        if not entry_counts:
            return attribute_values.copy()
        return np.append(np.repeat(of_constraints, entry_counts), attribute_values)

    is_bound = column([comparison.bounds_a_variable for comparison in comparisons], True)
    return ConstraintTable(
        rows,
        column(list(range(len(entry_counts))), -1),
        column(
            [comparison.sense for comparison in comparisons],
            np.where(signs[attributes] > 0, "<=", ">="),
        ),
        column([comparison.sign for comparison in comparisons], signs[attributes]),
        np.where(is_bound, entries[rows], NO_VARIABLE),
        np.concatenate([*factors, np.ones(len(attributes))]),
    )


def _singletons(A: sparse.csr_array, positions: Indices) -> tuple[Indices, Array]:
    """Find the rows that bound a single entry of the variables. Return each one's entry and sign.

    Any other row gets NO_VARIABLE. Both arrays have a spare last element, which NO_ROW indexes.
    """
    entry_of_column = np.full(A.shape[1], NO_VARIABLE)
    entry_of_column[positions[::-1]] = np.arange(len(positions))[::-1]
    is_singleton = np.append(np.diff(A.indptr) == 1, False)
    entries = np.full(len(is_singleton), NO_VARIABLE)
    signs = np.zeros(len(is_singleton))
    first_positions = A.indptr[is_singleton]
    entries[is_singleton] = entry_of_column[A.indices[first_positions]]
    signs[is_singleton] = np.sign(A.data[first_positions])
    return entries, signs
