"""The faces of a piecewise-linear penalty, read from the ties among its pieces.

Such a penalty is built from linear maps and from sums  w_1 x_(1) + w_2 x_(2) + ...  of sorted
pieces x, with w falling. A maximum has w = (1, 0, ...), and |x| is the maximum of x and -x. The sum
has a corner where pieces with different weights tie. The face is the set of directions that keep
every such tie, and every active constraint. It needs no multipliers, so all the knots of an exact
path are examined together.

See Tibshirani and Taylor (2012), "Degrees of freedom in lasso problems", Annals of Statistics 40,
where the ties are the zeros of D b.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from scipy import sparse

from penalized_problems.core import trees
from penalized_problems.core.forms import Resolution
from penalized_problems.core.trees import Node
from penalized_solvers import deadlines
from penalized_solvers.tolerances import RANK_TOL

from ...arrays import Array, Indices, Mask
from ...declarations.affine import Affine, NotRecognised, Reader, broadcast, fixed_value, owners
from ...declarations.symbolic import Statement

#: The solutions are examined in batches that have about this many pieces in all.
_BATCH = 500_000


class _SortedSums(NamedTuple):
    """The entries of one atom. Each is a weighted sum of its own pieces, taken in falling order."""

    #: The pieces are  matrix @ u + constant,  where u holds beta and the entries of inner atoms.
    matrix: sparse.csr_array
    constant: Array
    weights: Array


class _Ties(NamedTuple):
    """The state of one atom's pieces, with a row for each solution."""

    #: The weight that each piece has.
    slopes: Array
    #: The piece that each must stay equal to, which is itself if it is at no corner.
    tied_to: Indices
    #: Whether each piece has a weight, or ties with one that has.
    is_used: Mask


class PolyhedralFaces:
    """A penalty and its constraints. Raises NotRecognised unless they are piecewise linear in b."""

    def __init__(self, penalty: Statement) -> None:
        beta = penalty.symbols["beta"]
        self._width = beta.size
        self._atoms: list[_SortedSums] = []
        self._leaves = {id(beta): Affine.picking(np.arange(beta.size))}
        objective, *constraints = penalty.roots
        if not all(isinstance(one, Equality | Inequality) for one in constraints):
            raise NotRecognised
        # Row 0 is the penalty. The others are the constraints' excesses, which are at most zero.
        maps = [self._read(node) for node in (objective, *(one.expr for one in constraints))]
        self._roots, self._constants = self._stacked(maps)

    def _stacked(self, maps: list[Affine]) -> tuple[sparse.csr_array, Array]:
        matrix = sparse.vstack([one.matrix(self._width) for one in maps], format="csr")
        return matrix, np.concatenate([one.constant for one in maps])

    def _read(self, expression: Node) -> Affine:
        """Return an expression as an affine map of u, which grows by the entries of its atoms."""
        for node in trees.nodes(expression, through=trees.is_linear):
            if not (trees.is_linear(node) or node.is_constant() or id(node) in self._leaves):
                self._add(node)
        return Reader(self._leaves).affine(expression)

    def _add(self, atom: Node) -> None:
        """Record an atom as sums of sorted pieces, and give its entries places in u.

        A minimum is minus the maximum of the negated pieces.
        """
        sign = -1.0 if isinstance(atom, cp.min | cp.minimum) else 1.0
        if isinstance(atom, cp.maximum | cp.minimum):
            maps = [broadcast(arg, atom).after(self._read(arg)) for arg in atom.args]
        elif isinstance(atom, cp.abs | cp.norm1 | cp.norm_inf):
            maps = [inner := self._read(atom.args[0]), inner.negated()]
        elif isinstance(atom, cp.max | cp.min | cp.sum_largest | cp.dotsort):
            maps = [self._read(atom.args[0])]
        else:
            raise NotRecognised
        matrix, constant = self._stacked(maps)
        entries = np.arange(len(maps[0].constant))
        is_elementwise = isinstance(atom, cp.maximum | cp.minimum | cp.abs | cp.norm1)
        if not is_elementwise:
            entries = 0 * entries if atom.size == 1 else owners(atom)
        count = entries.max() + 1
        order = np.argsort(np.tile(entries, len(maps)), kind="stable")
        weights = _weights(atom, len(order) // count)
        self._atoms.append(_SortedSums(sign * matrix[order], sign * constant[order], weights))
        result = Affine.picking(self._width + np.arange(count), sign)
        if isinstance(atom, cp.norm1):
            result = result._replace(rows=owners(atom), constant=np.zeros(atom.size))
        self._leaves[id(atom)] = result
        self._width += count

    def along(
        self, betas: sparse.csr_array, resolution: Resolution
    ) -> Iterator[tuple[int, Indices, Array]]:
        """Yield each row k whose face may differ from the one before, and that face.

        The face is given as the nonzero columns, and equations that a move in those must satisfy.
        """
        pieces = betas.shape[1] + sum(len(atom.constant) for atom in self._atoms)
        batch = max(_BATCH // pieces, 1)
        for start in range(0, betas.shape[0], batch):
            rows = betas[start : start + batch].toarray()
            ties, is_binding = self._ties(rows, resolution)
            states = rows != 0, is_binding, *(part for one in ties for part in one)
            changes = np.any([(state[1:] != state[:-1]).any(axis=1) for state in states], axis=0)
            for k in np.flatnonzero(np.append(True, changes)).tolist():
                deadlines.check()
                active = np.flatnonzero(rows[k])
                yield start + k, active, self._equations(active, ties, is_binding, k)

    def _ties(self, betas: Array, resolution: Resolution) -> tuple[list[_Ties], Mask]:
        """Return the ties of each atom at these solutions, and which constraints are active."""
        u = betas
        errors = resolution.tolerance * (np.abs(betas) + resolution.floor)
        ties = []
        for matrix, constant, weights in self._atoms:
            shape = len(betas), -1, len(weights)
            values = (u @ matrix.T + constant).reshape(shape)
            noise = (errors @ abs(matrix).T).reshape(shape)
            ties.append(found := _ties_among(values, noise, weights))
            slopes = found.slopes.reshape(shape)
            u = np.hstack([u, (slopes * values).sum(axis=2)])
            errors = np.hstack([errors, (np.abs(slopes) * noise).sum(axis=2)])
        is_binding = u @ self._roots.T + self._constants >= -(errors @ abs(self._roots).T)
        is_binding[:, 0] = True
        # A tie in an inner atom makes the penalty nonsmooth only if the outer atoms use its value.
        is_needed = is_binding @ abs(self._roots) > 0
        for (matrix, _, weights), (_, tied_to, is_used) in zip(
            self._atoms[::-1], ties[::-1], strict=True
        ):
            width = matrix.shape[1]
            matters = np.repeat(is_needed[:, width:], len(weights), axis=1)
            np.copyto(tied_to, np.arange(matrix.shape[0]), where=~matters)
            is_needed = is_needed[:, :width] | ((matters & is_used) @ abs(matrix) > 0)
        is_binding[:, 0] = False
        return ties, is_binding

    def _equations(self, active: Indices, ties: list[_Ties], is_binding: Mask, k: int) -> Array:
        """Return the equations of the face of solution k, as rows of unit norm."""
        jacobian = np.zeros((self._width, len(active)))
        jacobian[active, np.arange(len(active))] = 1.0
        equations = []
        for (matrix, _, weights), (slopes, tied_to, _) in zip(self._atoms, ties, strict=True):
            count = len(slopes[k]) // len(weights)
            width = matrix.shape[1]
            pieces = matrix @ jacobian[:width]
            weighted = (slopes[k, :, None] * pieces).reshape(count, len(weights), len(active))
            jacobian[width : width + count] = weighted.sum(axis=1)
            tied = np.flatnonzero(tied_to[k] != np.arange(len(pieces)))
            gaps = pieces[tied] - pieces[tied_to[k, tied]]
            equations.append(gaps * (np.abs(gaps) > RANK_TOL * np.abs(pieces[tied])))
        rows = np.vstack([*equations, (self._roots @ jacobian)[is_binding[k]]])
        rows = rows[rows.any(axis=1)]
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _weights(atom: Node, size: int) -> Array:
    """Return the weights of an atom's pieces, from the largest piece to the smallest."""
    if isinstance(atom, cp.dotsort):
        given = np.ravel(fixed_value(atom.args[1]))
        return -np.sort(-np.pad(given, (0, size - len(given))))
    return np.clip((atom.k if isinstance(atom, cp.sum_largest) else 1.0) - np.arange(size), 0, 1)


def _ties_among(values: Array, noise: Array, weights: Array) -> _Ties:
    """Return one atom's ties. `values` and `noise` have the shape (solutions, entries, pieces)."""
    size = len(weights)
    order = np.argsort(-values, axis=2, kind="stable")
    values, noise = (np.take_along_axis(part, order, axis=2) for part in (values, noise))
    # Each cluster of equal values runs from its `first` rank to its `last`.
    is_gap = values[..., :-1] - values[..., 1:] > noise[..., :-1] + noise[..., 1:]
    ranks = np.arange(size)
    edge = np.ones((*values.shape[:2], 1), bool)
    first = np.maximum.accumulate(np.where(np.dstack([edge, is_gap]), ranks, 0), axis=2)
    ends = np.where(np.dstack([is_gap, edge]), ranks, size)
    last = np.minimum.accumulate(ends[..., ::-1], axis=2)[..., ::-1]
    is_corner = weights[first] != weights[last]
    tied_to = np.where(is_corner, np.take_along_axis(order, first, axis=2), order)
    by_rank: tuple[np.ndarray, ...] = (
        np.broadcast_to(weights, order.shape),
        tied_to + size * np.arange(values.shape[1])[:, None],
        is_corner | (weights != 0),
    )
    rank_of = np.argsort(order, axis=2)
    return _Ties(*(np.take_along_axis(a, rank_of, axis=2).reshape(len(a), -1) for a in by_rank))
