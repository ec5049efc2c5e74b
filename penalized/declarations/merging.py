"""Prove that a declaration on repeated rows is the one on distinct rows, with weights.

The two expression trees, the "short" one on the distinct rows and the "long" one on their copies,
are walked together from the leaves up. For each pair of nodes, every entry of the long node is
shown to equal one entry of the short node. Where a sum or a norm combines rows, the copies become
weights. Only shapes, indices and constants are compared, and no function is evaluated.

A Variable with an entry for each row gets one value for all copies of the row. That loses nothing,
since the long problem is convex and unchanged when copies are exchanged.
"""

import dataclasses
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms import Pnorm
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.axis_atom import AxisAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.constraints import Equality, ExpCone, Inequality, NonNeg, Zero
from scipy import sparse

from penalized_problems.core import trees
from penalized_problems.core.trees import Node
from penalized_solvers.tolerances import TIE_TOL

from ..arrays import Array, Indices
from .affine import REARRANGING, STACKING, dense, numbers, owners
from .symbolic import Statement
from .varying import Varying

_ENTRY_BY_ENTRY = (
    *(Elementwise, AddExpression, NegExpression, cp.multiply, DivExpression),
    *(Equality, Inequality, NonNeg, Zero, ExpCone),
)
#: The row of an entry that belongs to none.
_NO_ROW = -1
#: A constant may hold one of these powers of the number of rows, as the 1 / n of a mean does.
_POWERS = 0.0, -1.0, 1.0, -0.5, 0.5


class Mismatch(Exception):
    """The two expressions could not be shown to be equal."""


class _Pair(NamedTuple):
    """What is known about a short node and the long node in its place."""

    #: The short node, with weights wherever rows have been combined.
    node: Node
    #: For each entry of the long node, the number of the short node's entry that it equals.
    entries: Indices
    #: For each entry of the short node, the row that it belongs to.
    rows: Indices

    @classmethod
    def without_rows(cls, node: Node, shape: tuple[int, ...]) -> "_Pair":
        return cls(node, numbers(shape), np.full(shape, _NO_ROW))

    @property
    def has_rows(self) -> bool:
        return bool((self.rows != _NO_ROW).any())


def merged(short: Statement, long: Statement, weights: Array) -> Statement:
    """Return the short statement with weights on its rows. Raises Mismatch if not proved.

    If the weights are the numbers of copies in `long`, the result is the same problem as `long`.
    """
    _require(len(short.roots) == len(long.roots) and short.symbols.keys() == long.symbols.keys())
    walk = _Walk(short, long, weights)
    roots = [walk.pair(a, b).node for a, b in zip(short.roots, long.roots, strict=True)]
    return dataclasses.replace(short, roots=roots)


def _require(condition: object) -> None:
    """Raise Mismatch unless the condition holds."""
    if not condition:
        raise Mismatch


class _Walk:
    """Walks the short and the long tree together, and pairs their nodes."""

    def __init__(self, short: Statement, long: Statement, weights: Array) -> None:
        assert long.rows.copies is not None
        self.copies = long.rows.copies
        self.n = len(weights)
        # The last entry of each is the one that _NO_ROW picks.
        self.counts = np.append(np.bincount(self.copies), 1)
        self.weights = np.append(weights, 1.0)
        self.symbols = {id(node): long.symbols[name] for name, node in short.symbols.items()}
        #: Each leaf of either tree is matched with just one of the other. These map their ids.
        self.long_of_short = {key: id(node) for key, node in self.symbols.items()}
        self.short_of_long = {id(node): key for key, node in self.symbols.items()}
        self.done: dict[tuple[int, int], _Pair] = {}

    def pair(self, short: Node, long: Node) -> _Pair:
        """Return what is known about two nodes. Raises Mismatch if they do not correspond."""
        if (key := (id(short), id(long))) not in self.done:
            self.done[key] = self._counted(self._derive(short, long))
        return self.done[key]

    def _counted(self, pair: _Pair) -> _Pair:
        """Require that the long node holds every copy of a row. A slice by position fails."""
        n_copies = np.bincount(pair.entries.ravel(), minlength=pair.rows.size)
        _require(np.array_equal(n_copies, self.counts[pair.rows.ravel()]))
        return pair

    def _derive(self, short: Node, long: Node) -> _Pair:
        """Pair two nodes by the rule for their kind."""
        if _is_number(short):
            pair = self._by_shape(short, long)
            return pair._replace(node=self._constant(short, long, short.shape, pair.entries))
        _require(type(short) is type(long) and len(short.args) == len(long.args))
        if id(short) in self.symbols or not short.args:
            return self._leaf(short, long)
        if isinstance(short, (*REARRANGING, *STACKING)):
            return self._rearranged(short, long)
        _require(_same(_settings(short), _settings(long)))
        if isinstance(short, _ENTRY_BY_ENTRY):
            return self._entry_by_entry(short, long)
        if isinstance(short, MulExpression) and any(map(_is_number, short.args)):
            return self._matrix_product(short, long)
        args = list(map(self.pair, short.args, long.args))
        if not any(arg.has_rows for arg in args):
            node = short.copy([arg.node for arg in args])
            return _Pair.without_rows(node, () if isinstance(node, cp.Constraint) else node.shape)
        _require(isinstance(short, AxisAtom) and not any(arg.has_rows for arg in args[1:]))
        return self._along_an_axis(short, long, args)

    def _by_shape(self, short: Node, long: Node) -> _Pair:
        """Pair by shape: an axis whose lengths differ runs over the rows. The caller checks it."""
        _require(short.ndim == long.ndim)
        axes = np.flatnonzero(np.not_equal(short.shape, long.shape))
        if not len(axes):
            return _Pair.without_rows(short, short.shape)
        axis = axes[0]
        lengths = (self.n, len(self.copies))
        _require(len(axes) == 1 and (short.shape[axis], long.shape[axis]) == lengths)
        entries = numbers(short.shape).take(self.copies, axis)
        return _Pair(short, entries, np.indices(short.shape)[axis])

    def _leaf(self, short: Node, long: Node) -> _Pair:
        """Pair two leaves. Neither may have been paired with another."""
        if isinstance(short, Varying):
            _require(not short.shape and np.array_equal(short.coefficients, long.coefficients))
            return self._by_shape(short, long)
        _require(self.long_of_short.setdefault(id(short), id(long)) == id(long))
        _require(self.short_of_long.setdefault(id(long), id(short)) == id(short))
        if id(short) not in self.symbols:
            _require(_same(list(short.attributes.values()), list(long.attributes.values())))
        return self._by_shape(short, long)

    def _factor(self, short: Array, long: Array) -> float:
        """Return the factor that adapts a constant, such as the 1 / n of a mean, to the weights.

        The long constant must be the short one times a power of the ratio of their numbers of rows.
        The factor is the same power of the mean weight.
        """
        growth, total = len(self.copies) / self.n, self.weights[:-1].sum() / self.n
        for power in _POWERS:
            if np.allclose(long, growth**power * short, rtol=TIE_TOL, atol=0):
                return float(total**power)
        raise Mismatch

    def _constant(self, short: Node, long: Node, shape: tuple[int, ...], entries: Indices) -> Node:
        """Return the short constant, adapted to the weights. It must match the long one.

        It matches if, broadcast to `shape` and read at `entries`, it gives the long constant.
        """
        _require(_is_number(long))
        short_values, long_values = _value(short), _value(long)
        picked = np.broadcast_to(short_values, shape).ravel()[entries]
        factor = self._factor(picked, np.broadcast_to(long_values, entries.shape))
        return short if factor == 1 else cp.Constant(factor * short_values)

    def _rearranged(self, short: Node, long: Node) -> _Pair:
        """Pair an indexing, reshaping or stacking, by applying it to the numbers of the entries."""
        args = list(map(self.pair, short.args, long.args))
        node = short.copy([arg.node for arg in args])
        if isinstance(short, Promote) and not args[0].has_rows:
            return self._by_shape(short, long)._replace(node=node)
        starts = np.cumsum([0] + [arg.size for arg in short.args])
        short_values = _moved(
            short, [start + numbers(a.shape) for start, a in zip(starts, short.args, strict=False)]
        )
        long_values = _moved(
            long, [start + arg.entries for start, arg in zip(starts, args, strict=False)]
        )
        rows = _moved(short, [arg.rows for arg in args])
        if (rows == _NO_ROW).all():
            _require(np.array_equal(short_values, long_values))
            return _Pair.without_rows(node, short.shape)
        # No copy may be taken twice, or exchanging copies would change the long problem.
        if len(args) == 1:
            taken = _moved(long, [numbers(long.args[0].shape)])
            _require(np.bincount(taken.ravel()).max(initial=0) <= 1)
        places = np.full(starts[-1], -1)
        places[short_values.ravel()] = np.arange(short.size)
        _require((places[long_values] >= 0).all())
        return _Pair(node, places[long_values], rows)

    def _entry_by_entry(self, short: Node, long: Node) -> _Pair:
        """Pair an elementwise operation, whose arguments are broadcast to one shape."""
        shape, long_shape = (np.broadcast_shapes(*(a.shape for a in n.args)) for n in (short, long))
        operands = [(_scalar(a), _scalar(b)) for a, b in zip(short.args, long.args, strict=True)]
        pairs = [None if _is_number(a) else self.pair(a, b) for a, b in operands]
        reference = next((p for p in pairs if p and p.has_rows and p.rows.shape == shape), None)
        if reference is None:
            reference = self._by_shape(cp.Variable(shape), cp.Variable(long_shape))
        _require(reference.entries.shape == long_shape)
        args = []
        for original, (a, b), pair in zip(short.args, operands, pairs, strict=True):
            if pair is None:
                arg = self._constant(a, b, shape, reference.entries)
            else:
                expected = np.broadcast_to(numbers(a.shape), shape).ravel()[reference.entries]
                _require((pair.entries == expected).all())
                _require(((pair.rows == reference.rows) | (pair.rows == _NO_ROW)).all())
                arg = pair.node
            if arg is a:
                args.append(original)
            elif a is original:
                args.append(arg)
            else:  # `_scalar` removed a Promote, which is now put back.
                args.append(original.copy([arg]))
        return reference._replace(node=short.copy(args))

    def _matrix_product(self, short: Node, long: Node) -> _Pair:
        """Pair a product of a constant matrix or vector with an expression, on either side."""
        side = 0 if _is_number(short.args[0]) else 1
        _require(_is_number(long.args[side]))
        x = self.pair(short.args[1 - side], long.args[1 - side])
        short_values, long_values = (trees.evaluate(node.args[side], {}) for node in (short, long))
        if (
            x.has_rows
            and _is_diagonal(short_values)
            and _is_diagonal(long_values)
            and short.ndim == 1
        ):
            factor = self._factor(short_values.diagonal()[x.entries], long_values.diagonal())
            return x._replace(node=cp.multiply(factor * short_values.diagonal(), x.node))
        # From here on, the rows of the matrices stand for outputs and their columns for inputs.
        short_values, long_values = (
            _as_operator(m, transpose=side == 1) for m in (short_values, long_values)
        )
        pair = self._by_shape(short, long)
        operand = x.node
        if x.has_rows:
            _require(x.rows.ndim == 1 and not pair.has_rows)
            short_values = short_values[:, x.entries]
            operand = cp.multiply(self.weights[x.rows], x.node)
        elif pair.has_rows:
            _require(short.ndim == 1)
            short_values = short_values[self.copies]
        _require(short_values.shape == long_values.shape)
        factor = self._factor(*_stored(short_values, long_values))
        constant = short.args[side] if factor == 1 else factor * short.args[side]
        return pair._replace(node=short.copy([operand, constant] if side else [constant, operand]))

    def _along_an_axis(self, short: Node, long: Node, args: list[_Pair]) -> _Pair:
        """Pair a reduction along an axis, such as a sum or a norm."""
        x = args[0]
        others = [arg.node for arg in args[1:]]
        _require(short.size < short.args[0].size or short.size == 1)
        if short.shape == long.shape:  # The axis runs over the rows, so copies become weights.
            _require(np.array_equal(owners(long), owners(short)[x.entries.ravel()]))
            node = _with_weights(short.copy([x.node, *others]), self.weights[x.rows])
            return _Pair.without_rows(node, short.shape)
        # The atom works within each row, as a norm of each row of a matrix does.
        _require(isinstance(short.axis, int))
        first = x.entries.take(0, short.axis).reshape(long.shape)
        entries = owners(short)[first]
        short_values, long_values, rows = (
            np.moveaxis(array, short.axis, -1).reshape(-1, array.shape[short.axis])
            for array in (numbers(x.rows.shape), x.entries, x.rows)
        )
        _require(
            np.array_equal(short_values[entries.ravel()], long_values)
            and not np.ptp(rows, axis=1).any()
        )
        return _Pair(short.copy([x.node, *others]), entries, rows[:, 0].reshape(short.shape))


def _with_weights(node: Node, weights: Array) -> Node:
    """Return the atom with each entry of its first argument counted `weights` times."""
    x, *others = node.args
    if isinstance(node, cp.max | cp.min | cp.norm_inf):
        return node
    if isinstance(node, cp.log_sum_exp):
        return node.copy([x + np.log(weights)])
    if isinstance(node, Sum | cp.norm1):
        return node.copy([cp.multiply(weights, x)])
    _require(isinstance(node, Pnorm | cp.quad_over_lin))
    return node.copy([cp.multiply(weights ** (1 / float(getattr(node, "p", 2))), x), *others])


def _is_number(node: Node) -> bool:
    """Return whether the node is an expression of constants alone."""
    is_fixed = isinstance(node, cp.Expression) and node.is_constant() and not node.parameters()
    return is_fixed and not any(isinstance(one, Varying) for one in trees.nodes(node))


def _value(node: Node) -> Array:
    return dense(trees.evaluate(node, {}))


def _scalar(node: Node) -> Node:
    """Return the scalar itself, if cvxpy has only repeated it to match another argument."""
    return node.args[0] if isinstance(node, Promote) else node


def _moved(node: Node, labels: list[Indices]) -> Indices:
    """Apply a rearranging atom to integer labels, to show where each entry goes."""
    return np.asarray(node.numeric(labels)).astype(np.int64).reshape(node.shape)


def _as_operator(matrix: Array | sparse.sparray, transpose: bool) -> sparse.csr_array:
    """Return the constant of a matrix product as it acts from the left. A vector is one row."""
    if matrix.ndim < 2:
        return sparse.csr_array(np.atleast_2d(matrix))
    return sparse.csr_array(matrix.T if transpose else matrix)


def _is_diagonal(matrix: Array | sparse.sparray) -> bool:
    is_square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
    return is_square and (matrix != 0).sum() == np.count_nonzero(matrix.diagonal())


def _stored(first: sparse.csr_array, second: sparse.csr_array) -> tuple[Array, Array]:
    """Return the entries of two matrices, wherever either of them has one."""
    places = (abs(first) + abs(second)).nonzero()
    return (first[places], second[places]) if len(places[0]) else (np.zeros(0), np.zeros(0))


def _settings(node: Node) -> list:
    """Return what an atom or a constraint holds besides its arguments and its id."""
    data = list(node.get_data() or [])
    return data[:-1] if isinstance(node, cp.Constraint) else data


def _same(first: object, second: object) -> bool:
    """Return whether two settings of atoms are equal. An expression must be the same object."""
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    if _is_number(first) and _is_number(second):
        return np.array_equal(_value(first), _value(second))
    if isinstance(first, cp.Expression) or isinstance(second, cp.Expression):
        return first is second
    return np.array_equal(first, second)  # type: ignore[arg-type]
