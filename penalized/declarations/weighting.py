"""Sample weights for a declaration that is written for unweighted rows.

A whole number means that many copies of a row, so the user's function is called on rows that are
really repeated. If `merging` proves the result equal to the function of the distinct rows with a
weight on each, that smaller problem is solved. If not, the repeated rows are.

Fractional weights cannot be repeats. They are accepted if `merging` proves, for trial counts that
differ from row to row, that repeating these rows is the same as weighting them. Otherwise they have
no meaning for the loss, and are refused.
"""

import dataclasses

import numpy as np

from penalized_problems.core import Convex

from .. import limits
from ..arrays import Array, Indices
from ..data import design
from ..errors import InputError
from .merging import Mismatch, merged
from .symbolic import ROW_ATTRIBUTES, Hook, Rows, Statement, call

#: Whole weights that add up to more than this are treated as fractional ones, if the loss allows
#: it, so that the rows need not be repeated.
_MOST_COPIES = 1_000_000
#: The memory that cvxpy and a solver need for a loss, for each copy of a row.
_BYTES_PER_COPY = 4000


def weighted(method: Convex, hook: Hook, unweighted: Statement) -> Statement:
    """Return the hook's `unweighted` statement with the weights of its rows in place."""
    rows = unweighted.rows
    weights = unweighted.rows.weights
    if weights is None or (weights == 1).all():
        return unweighted
    if "weights" in unweighted.reads or not unweighted.reads & ROW_ATTRIBUTES:
        # The user's function, or the family's loss, has taken the weights itself.
        return unweighted
    are_whole = not (weights % 1).any()
    if not are_whole or weights.sum() > _MOST_COPIES:
        try:
            return _with_any_weights(method, hook, unweighted, weights)
        except Mismatch:
            if not are_whole:
                raise InputError(
                    "sample_weight must be whole numbers for a loss that is not a sum over rows, "
                    "or that treats a row differently when the others are repeated"
                ) from None
        advice = "Write the loss as a sum over rows"
        limits.require_memory(_BYTES_PER_COPY * weights.sum(), "repeating the rows", advice)
    repeated = _on_copies(method, hook, rows, weights.astype(np.int64))
    try:
        return merged(unweighted, repeated, weights)
    except Mismatch:
        return repeated


def _with_any_weights(
    method: Convex, hook: Hook, unweighted: Statement, weights: Array
) -> Statement:
    """Apply weights that need not be whole. Raises Mismatch unless repeats act as weights."""
    rows = unweighted.rows
    counts = _uneven_counts(len(weights))
    repeated = _on_copies(method, hook, rows, counts)
    try:
        return merged(unweighted, repeated, weights)
    except Mismatch:
        if unweighted.uses - {"beta", "lam"} or rows.X is None or rows.per_response:
            raise
    # A function of products such as X'X and X'y alone can be weighted by scaling its rows. This
    # call is only a test: it raises Mismatch unless scaling is the same as repeating, at the
    # counts.
    merged(call(method, hook, _scaled(rows, 1.0 * counts)), repeated, weights)
    return call(method, hook, _scaled(rows, weights))


def _uneven_counts(n: int) -> Indices:
    """Return numbers of copies whose mean over any subset of the rows differs from that over all.

    Otherwise a constant such as 1 / (the size of a group) could pass for a multiple of 1 / n. It is
    enough that their total has no factor in common with n.
    """
    counts = 2 + np.arange(n) % 3
    while np.gcd(counts.sum(), n) > 1:
        counts[0] += 1
    return counts


def _on_copies(method: Convex, hook: Hook, rows: Rows, counts: Indices) -> Statement:
    """Return the hook's statement on the rows repeated `counts` times."""
    try:
        return call(method, hook, rows.repeated(counts))
    except InputError as error:
        raise InputError(
            f"to take sample_weight, a loss must work for any rows, but {error}"
        ) from error


def _scaled(rows: Rows, weights: Array) -> Rows:
    """Return unweighted rows whose inner products are the weighted ones."""
    sqrt_weights = np.sqrt(weights)
    X = design.scale_rows(rows.X, sqrt_weights)
    return dataclasses.replace(rows, X=X, y=sqrt_weights * rows.per_row(rows.y), weights=None)
