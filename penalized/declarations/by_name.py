"""The data that a user's function asks for by name: X, y, `sample_weight` and the row data.

They are passed as plain arrays of the real rows. So in the function's result they are constants,
and whatever is later done to the rows of the loss (centring, compression, IRLS) leaves them alone.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from penalized_problems import Composite
from penalized_problems.core import Method, Penalized
from penalized_problems.core.functions import Request

from .. import limits
from ..arrays import Array, Indices
from ..data import Data, design
from ..data.row_data import RowData, take
from ..errors import InputError

NO_ROWS = (
    "Dask input is reduced to a triangular factor, which supports only least squares on the given "
    "columns. Call .compute() on X and y first"
)
_PENALTY_HOOKS = "regularizer", "feasible_set"
_ADVICE = "Give it an argument sample_weight, and apply the weights yourself"


@dataclass(frozen=True)
class Observed:
    """Some rows: their design on the scale of the penalty, y as given, and their row data."""

    #: Returns X as a dense array. It is called only if a function asks for X.
    design: Callable[[], Array]
    y: Array
    weights: Array | None
    row_data: RowData

    @classmethod
    def of(cls, data: Data) -> "Observed | None":
        """Return the user's rows from which the data come, or None if they were not kept."""
        data = data.origin or data
        if data.given is None:
            return None
        # The closure holds only X. Holding `data` would make a reference cycle, since the data keep
        # their statements, and those keep this closure.
        lost = data.invariant_part.columns if data.invariant_part else ()
        X = partial(_design, data.X, [data.features.names[j] for j in lost])
        return cls(X, data.given.y, data.weights, data.row_data or {})

    def take(self, rows: Indices) -> "Observed":
        """Return these rows, which may be repeated, without weights."""
        return Observed(
            lambda: self._rows_of_design(rows), self.y[rows], None, take(self.row_data, rows)
        )

    def _rows_of_design(self, rows: Indices) -> Array:
        X = self.design()
        limits.require_memory(8.0 * len(rows) * X.shape[1], "repeating the rows of X", _ADVICE)
        return X[rows]

    def weighted(self, weights: Array | None) -> "Observed":
        return dataclasses.replace(self, weights=weights)

    def values(self, request: Request) -> dict[str, np.ndarray]:
        """Return a new array for each name, so that a function which writes to it does no harm."""
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        known = {"y": self.y, "sample_weight": weights, **self.row_data}
        for name in request.names:
            if name != "X" and name not in known:
                held = f"only {list(self.row_data)}" if self.row_data else "nothing"
                raise InputError(
                    f"nothing can fill the argument {name!r} of {request.function}: it is not 'X', "
                    f"'y' or 'sample_weight', and row_data has {held}. Pass "
                    f"row_data={{{name!r}: ...}}, or make it a setting by giving it a default"
                )
        return {n: np.array(self.design() if n == "X" else known[n]) for n in request.names}

    def for_penalty(self, request: Request) -> dict[str, np.ndarray]:
        """Return the `values` for a penalty or a constraint, with weights as repeated rows.

        What such a function computes from the rows in numpy leaves no trace in its expression. So
        nothing could show where other weights belong, and the function must place them itself.
        """
        weights = self.weights
        if weights is None or "sample_weight" in request.names:
            return self.values(request)
        if (weights % 1).any():
            raise InputError(
                f"sample_weight must be whole numbers, since {request.function} reads the rows. "
                f"{_ADVICE}"
            )
        entries = 1 + self.y[0].size + sum(np.size(v[0]) for v in self.row_data.values())
        limits.require_memory(16.0 * entries * weights.sum(), "repeating the rows", _ADVICE)
        return self.take(np.repeat(np.arange(len(weights)), weights.astype(int))).values(request)


def _design(X: Array, lost_columns: list[object]) -> Array:
    """Return X as a dense array. Raises InputError if preparing it has zeroed some columns."""
    if lost_columns:
        raise InputError(
            f"a function cannot be given X, since Cox's likelihood does not depend on the columns "
            f"{lost_columns}, which are constant in every risk set. Leave them out"
        )
    return design.dense(X)


def require_rows(observed: Observed | None) -> Observed:
    """Return the rows. Raises InputError for Dask input, whose rows are not kept."""
    if observed is None:
        raise InputError(NO_ROWS)
    return observed


def penalty_asks(method: Method) -> frozenset[str]:
    """Return the names of the data that the method's penalty and constraints ask for."""
    if isinstance(method, Composite):
        return frozenset(method._request("terms").names)
    hooks = _PENALTY_HOOKS if isinstance(method, Penalized) else ()
    return frozenset(name for hook in hooks for name in method._request(hook).names)
