"""Match each entry of the user's constraints with its row of the cone program."""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Array, Indices, Mask
from ..cone import CanonicalForm
from ..cone.affine import NO_ROW
from .expressions import sides

#: Marks an entry of a constraint that is not a bound of a variable.
NO_VARIABLE = -1


@dataclass(frozen=True)
class ConstraintTable:
    """The entries of the user's constraints, and then the bounds among variables' attributes.

    Attributes
    ----------
    rows : each one's row in the cone program, or NO_ROW if its bound is infinite.
    owners : the position of each one's constraint in the problem, or -1 for an attribute.
    senses, signs : each one's "<=", ">=" or "==", and the sign of its dual (see `Sides`).
    bounded : the entry of the variables that it bounds, or NO_VARIABLE.
    """

    rows: Indices
    owners: Indices
    senses: np.ndarray
    signs: Array
    bounded: Indices

    @property
    def present(self) -> Mask:
        """Whether each entry has a row in the cone program."""
        return self.rows != NO_ROW

    def pick(self, values: Array) -> Array:
        """Return a value for each entry, given one for each row along the last axis."""
        picked = np.zeros((*values.shape[:-1], len(self.rows)))
        picked[..., self.present] = values[..., self.rows[self.present]]
        return picked


def constraint_table(
    canonical: CanonicalForm,
    A: sparse.csc_array,
    constraints: Sequence[cp.Constraint],
    bounds: list[int],
) -> ConstraintTable:
    """Build the table. `bounds` are the ids of the constraints that stand in for attributes."""
    entries, signs = _singletons(A.tocsr(), canonical.positions)
    stand_ins = [canonical.rows[number].ravel() for number in bounds]
    attributes = np.concatenate([canonical.attribute_rows, *stand_ins])
    attributes = attributes[entries[attributes] != NO_VARIABLE]
    stated_rows = [canonical.rows[c.id].ravel() for c in constraints if c.size]
    rows = np.concatenate([*stated_rows, attributes])
    entry_counts = [c.size for c in constraints]

    def column(of_constraints: ArrayLike, of_attributes: ArrayLike) -> np.ndarray:
        """Return a column of the table, given a value for each constraint and each attribute."""
        attribute_values = np.broadcast_to(of_attributes, len(attributes))
        return np.append(
            np.repeat(np.array(of_constraints, attribute_values.dtype), entry_counts),
            attribute_values,
        )

    comparisons = [sides(constraint) for constraint in constraints]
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
