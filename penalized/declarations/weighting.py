"""Sample weights for a declaration that is written for unweighted rows.

A whole number means that many copies of a row. The weights go into each sum over the rows, if that
is seen to give what copies give. Otherwise the rows are really repeated.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms import Pnorm
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.axis_atom import AxisAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from scipy import sparse

from penalized_problems.core import Model, trees
from penalized_problems.core.losses import Family
from penalized_problems.core.trees import Node
from penalized_solvers.tolerances import AGREEMENT

from .. import limits
from ..arrays import Array, Indices, Matrix
from ..errors import InputError
from .probes import agree, pattern, sides

#: Makes an objective and then constraints from a model.
Build = Callable[[Model], list[Node]]
#: The source of an entry that belongs to no row.
_NO_ROW = -1
#: How often each row of a trial is repeated, and the rows that this makes.
_COUNTS = 1 + np.arange(12) % 4
_COPIES = np.repeat(np.arange(len(_COUNTS)), _COUNTS)
_BYTES_PER_ENTRY = 400


class Rows(NamedTuple):
    """What a model is made of, without the weights. `glm` is None for least squares."""

    X: Matrix
    y: Array
    known: Any
    intercept: bool
    glm: Family | None = None

    def take(self, rows: Indices) -> "Rows":
        glm = self.glm and self.glm.take(rows)
        return self._replace(X=self.X[rows], y=self.y[rows], known=self.known[rows], glm=glm)

    def model(self, weights: Array | None = None) -> Model:
        ones = np.ones(len(self.y)) if self.intercept else None
        if self.glm is None:
            return Model(self.X, self.y, weights, ones, known=self.known)
        return Model(self.X, self.y, weights, ones, (self.glm, self.known))


class Built(NamedTuple):
    """`rows` says which of the model's rows stand for the data's, if some are repeated."""

    model: Model
    roots: list[Node]
    rows: Indices | None = None


class _Unweighable(Exception):
    """Rows meet in something that is no sum."""


def weighted(build: Build, rows: Rows, weights: Array) -> Built:
    plain = _built(build, rows)
    reason = "sample_weight must be whole numbers for a loss that is no sum over rows"
    try:
        short, long = _trial_builds(build, rows)
        by_row, size = _row_variables(short, long), float(np.abs(rows.y).max())
        for normalised in (False, True):
            if _acts_as_copies(short, long, by_row, _shares(1.0 * _COUNTS, normalised), size):
                return plain._replace(roots=_weigh(plain, by_row, _shares(weights, normalised)))
    except _Unweighable:
        pass
    except InputError as error:
        reason = f"to take sample_weight, a loss must work for any rows, but {error}"
    if (weights % 1).any():
        raise InputError(reason)
    size = _BYTES_PER_ENTRY * weights.sum() * rows.X.shape[1]
    limits.require_memory(size, "repeating the rows", "Write the loss as a sum over rows")
    counts = weights.astype(int)
    repeated = _built(build, rows.take(np.repeat(np.arange(len(counts)), counts)))
    return repeated._replace(rows=np.cumsum(counts) - counts)


def _built(build: Build, rows: Rows) -> Built:
    return Built(model := rows.model(), build(model))


def _shares(weights: Array, normalised: bool) -> Array:
    """A loss that divides by the number of rows must divide by their total weight instead."""
    return weights / weights.mean() if normalised else weights


def _trial_builds(build: Build, rows: Rows) -> tuple[Built, Built]:
    """On a few of the rows, and on their copies."""
    places = np.linspace(0, len(rows.y) - 1, len(_COUNTS)).round().astype(int)
    few = np.argsort(rows.y)[places]
    return _built(build, rows.take(few)), _built(build, rows.take(few[_COPIES]))


def _acts_as_copies(
    short: Built, long: Built, by_row: list[bool], weights: Array, largest: float
) -> bool:
    """Whether the first with these weights has the values of the second."""
    roots, was_finite = _weigh(short, by_row, weights), False
    for size in (1.0, 1e-2, largest):
        values: list[Array] = [
            size * np.abs(pattern(v.shape, k)) for k, v in enumerate(trees.variables(*short.roots))
        ]
        repeated = [a[_COPIES] if has else a for a, has in zip(values, by_row, strict=True)]
        here, there = _ranges(roots, short, values), _ranges(long.roots, long, repeated)
        finite = np.isfinite(there).all(axis=1)
        if not all(map(agree, here[finite], there[finite])):
            return False
        was_finite |= bool(np.isfinite(there[0]).all())
    return was_finite


def _row_variables(short: Built, long: Built) -> list[bool]:
    """Which Variables have an entry for each row."""
    leaves, twins = trees.variables(*short.roots), trees.variables(*long.roots)
    if (len(leaves), len(short.roots)) != (len(twins), len(long.roots)):
        raise _Unweighable
    rows = [(len(short.model.y),), (len(long.model.y),)]
    for a, b in ((leaf.shape, twin.shape) for leaf, twin in zip(leaves, twins, strict=True)):
        if a != b and ([a[:1], b[:1]] != rows or a[1:] != b[1:]):
            raise _Unweighable
    return [leaf.shape != twin.shape for leaf, twin in zip(leaves, twins, strict=True)]


def _ranges(roots: list[Node], built: Built, values: list[Array]) -> Array:
    """The least and the largest entry of each side, which copies of a row leave as they are."""
    point = {id(p): np.ones(p.shape) for root in roots for p in root.parameters()}
    point |= dict(zip(map(id, trees.variables(*built.roots)), values, strict=True))
    found = [trees.evaluate(side, point) for side in sides(roots)]
    return np.array([[np.min(a, initial=np.inf), np.max(a, initial=-np.inf)] for a in found])


def _weigh(built: Built, by_row: list[bool], weights: Array) -> list[Node]:
    """Follow each entry's row up the trees, and put its weight where rows first meet."""
    n, leaves = len(weights), trees.variables(*built.roots)
    if len(leaves) != len(by_row):
        raise _Unweighable
    seeds = [built.model.fitted, *(leaf for leaf, has in zip(leaves, by_row, strict=True) if has)]
    seeded = {id(node): np.indices(node.shape)[0] for node in seeds if node.shape[0] == n}
    sources: dict[int, Indices] = {}

    def change(original: Node, copy: Node) -> Node:
        rows = [sources.get(id(arg)) for arg in original.args]
        if id(original) in seeded:
            sources[id(original)] = seeded[id(original)]
            return original
        if isinstance(original, cp.Constraint) or all(part is None for part in rows):
            return copy
        if (source := _source(original, rows)) is not None:
            sources[id(original)] = source
            return copy
        return _with_weights(
            copy, [None if r is None else np.append(weights, 1.0)[r] for r in rows]
        )

    return list(map(trees.rebuilder(change), built.roots))


def _source(node: Node, rows: list[Indices | None]) -> Indices | None:
    """The row of each entry of a node, or None if some entry draws on several."""
    if isinstance(node, Elementwise | AddExpression | cp.multiply | DivExpression):
        parts = np.array([np.broadcast_to(part, node.shape) for part in rows if part is not None])
        return _common(parts, 0, False)
    if trees.is_linear(node):
        return _linear_source(node, rows)
    if isinstance(node, AxisAtom) and rows[0] is not None and all(r is None for r in rows[1:]):
        return _common(rows[0], node.axis, node.keepdims)
    raise _Unweighable


def _common(rows: Indices, axis: Any, keepdims: bool) -> Indices | None:
    last = rows.max(axis, keepdims=True, initial=_NO_ROW)
    if ((rows != last) & (rows != _NO_ROW)).any():
        return None
    return np.asarray(rows.max(axis, keepdims=keepdims, initial=_NO_ROW))


def _linear_source(node: Node, rows: list[Indices | None]) -> Indices | None:
    """Random entries, and then the same times their row's number, show where each one goes."""
    images = []
    for power in (0, 1):
        values = []
        for k, (arg, part) in enumerate(zip(node.args, rows, strict=True)):
            if part is not None:
                values.append(np.abs(pattern(arg.shape, k)) * (part + 1.0) ** power * (part >= 0))
            else:
                values.append(arg.value if isinstance(node, MulExpression) else np.zeros(arg.shape))
        if any(value is None for value in values):
            raise _Unweighable
        image = node.numeric(values)
        images.append(np.reshape(image.toarray() if sparse.issparse(image) else image, node.shape))
    numbers = np.divide(images[1], images[0], out=np.zeros(node.shape), where=images[0] != 0)
    whole = np.abs(numbers - numbers.round()).max(initial=0.0) <= AGREEMENT
    return np.asarray(numbers.round().astype(np.int64) - 1) if whole else None


def _with_weights(node: Node, weights: list[Array | None]) -> Node:
    if isinstance(node, cp.max | cp.min | cp.norm_inf):
        return node
    if isinstance(node, cp.log_sum_exp) and weights[0] is not None:
        return node.copy([node.args[0] + np.log(weights[0])])
    if isinstance(node, Pnorm | cp.quad_over_lin):
        power = 1 / float(getattr(node, "p", 2))
    elif trees.is_linear(node) or isinstance(node, cp.norm1):
        power = 1.0
    else:
        raise _Unweighable
    pairs = zip(node.args, weights, strict=True)
    return node.copy([arg if w is None else cp.multiply(w**power, arg) for arg, w in pairs])
