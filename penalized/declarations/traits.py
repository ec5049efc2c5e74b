"""A method's statement on given data, and what it implies for how those data may be prepared."""

import dataclasses
import warnings
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, TypeVar

import numpy as np

from penalized_problems.core import Convex, Method, Penalized, Staged, trees
from penalized_problems.core.losses import Family

from .. import limits
from ..data import Data, design
from ..errors import InputError
from .by_name import NO_ROWS, Observed, penalty_asks, require_rows
from .least_squares import NEEDS_ROWS, as_least_squares
from .merging import Mismatch, merged
from .methods import facts_about, is_built_in, overrides, remembered, splits
from .symbolic import ROW_ATTRIBUTES, Hook, Rows, Statement, call, call_penalty
from .weighting import weighted

#: A function that reads any of these has a place for the intercept.
_WITH_INTERCEPT = frozenset({"loss", "covariances", "fitted", "residual", "intercept"})
#: How many statements one data set keeps. A staged method makes a new method for each stage.
_CACHE_SIZE = 16
#: The memory that reading an expression takes for each row.
_BYTES_PER_ROW = 200

_Made = TypeVar("_Made")


class Traits(NamedTuple):
    """How a declaration uses the data. The defaults hold for every built-in method."""

    #: The attributes of the model that the user's function read.
    reads: frozenset[str] = frozenset({"loss"})
    #: The symbols that occur in its statement, after least squares has been recognised.
    uses: frozenset[str] = frozenset({"loss"})
    #: Whether the family's loss, if used, is only added to the objective, so its constant can go.
    adds_loss: bool = True

    @property
    def reads_rows(self) -> bool:
        """Whether the function saw the rows, so that it may be another function on other rows."""
        return bool(self.reads & ROW_ATTRIBUTES)

    @property
    def squares(self) -> bool:
        """Whether centring removes the intercept, and rows with the same Gram matrix would do."""
        return not self.uses & NEEDS_ROWS

    @property
    def through_family(self) -> bool:
        """Whether the fit enters only through the family's loss and the correlations."""
        return self.squares and "scaled_residual" not in self.uses

    @property
    def has_intercept(self) -> bool:
        return bool(self.reads & _WITH_INTERCEPT)


_BUILT_IN = Traits()


class DataLayout(Enum):
    """The shape in which the data are put into a declaration."""

    #: Centred, scaled by the square roots of the weights, and perhaps compressed by QR.
    SQUARES = auto()
    #: A sequence of such problems, by iteratively reweighted least squares (IRLS).
    REWEIGHTED = auto()
    #: The rows as they are, with the intercept as an unknown.
    RAW_ROWS = auto()


class _Statements(dict):
    """The statements that were made on one data set. A pickle of the data leaves them out."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Statements, ()


def statement_of(method: Convex, data: Data, bound_form: bool = False) -> Statement:
    """Return what a user's method declares on the real rows, with their weights in place.

    If the method `splits`, this is only its misfit, which serves the bound form as well.
    """
    hook: Hook = "misfit" if splits(method) else "declare"
    if bound_form and (hook == "declare" or overrides(method, "declare_bound")):
        hook = "declare_bound"
    facts = facts_about(method)
    key = (hook, data.p)
    if key in facts:
        return facts[key]
    origin = data.origin or data
    statement = kept_with(origin, method, hook, lambda: _state(method, hook, origin))
    # The statement also holds the form that was recognised, which depends on the penalty.
    if not (statement.reads & ROW_ATTRIBUTES or penalty_asks(method)):
        return facts.setdefault(key, statement)
    return statement


def penalty_statement(method: Penalized, data: Data) -> Statement:
    """Return the penalty and its constraints. Any data that they ask for are the real rows."""
    if not remembered(method, "asks", lambda: penalty_asks(method)):
        return remembered(method, ("penalty", data.p), lambda: call_penalty(method, data.p))

    def state() -> Statement:
        return call_penalty(method, data.p, require_rows(Observed.of(data)).for_penalty)

    return kept_with(data.origin or data, method, "penalty", state)


def kept_with(data: Data, method: Method, part: str, make: Callable[[], _Made]) -> _Made:
    """Return what `make` does. It is called once for these data, this method and this part."""
    cache = vars(data).setdefault("_statements", _Statements())
    if (entry := cache.get((id(method), part))) is None:
        made = make()
        if len(cache) >= _CACHE_SIZE:
            cache.clear()
        # Holding the method keeps its id from being given to another.
        entry = cache.setdefault((id(method), part), (method, made))
    return entry[1]


def share_statements(source: Data, target: Data) -> None:
    """Let `target`, which differs from `source` only in how y is centred, use its statements."""
    vars(target)["_statements"] = vars(source).setdefault("_statements", _Statements())


def rows_of(data: Data) -> Rows:
    """Return the rows that a user's function sees: X centred and scaled, and y as given."""
    if data.summary:
        return Rows((int(data.summary[1]), data.p), has_intercept=data.intercept)
    y, offset = data.y, data.offset
    if data.family.of_residuals and data.given is not None:
        y, offset = data.given
    family = None if data.gaussian else data.family
    rows = Rows((len(y), data.p), data.X, y, data.intercept, data.weights, offset, family)
    return dataclasses.replace(rows, observed=Observed.of(data))


def _state(method: Convex, hook: Hook, data: Data) -> Statement:
    """Call the hook on the rows, place the weights, and recognise least squares."""
    statement = call(method, hook, rows := rows_of(data))
    if not statement.reads & ROW_ATTRIBUTES:
        return statement
    if data.summary:
        return _without_rows(method, hook, statement, data.total_weight)
    if "y" in method._request(hook).names and not statement.reads & {*_WITH_INTERCEPT, "X"}:
        _doubt_own_fit(method, rows)
    if data.gaussian and _needs_centred_response(statement):
        if rows.per_response:
            raise InputError(f"{method} must use model.residual or model.fitted beside model.y")
        y = rows.per_row(rows.y) - rows.offset
        if data.intercept:
            y = design.centre(y[:, None], data.weights)[0][:, 0]
        has_intercept = data.intercept and bool(statement.reads & _WITH_INTERCEPT)
        rows = dataclasses.replace(rows, y=y, offset=0.0, has_intercept=has_intercept)
        statement = call(method, hook, rows)
    elif data.gaussian and _loses_the_offset(statement):
        raise InputError(f"{method} must use model.fitted, which alone holds the offset")
    statement = weighted(method, hook, statement)
    if not data.gaussian:
        return statement
    # On repeated rows the weights have become copies, and least squares turns them back.
    weighted_rows = dataclasses.replace(statement.rows, weights=data.weights)
    return as_least_squares(dataclasses.replace(statement, rows=weighted_rows))


def _doubt_own_fit(method: Convex, rows: Rows) -> None:
    """Raise or warn for a hook that compares its argument y with X @ beta, and not the fit."""
    advice = "Use model.residual or model.fitted"
    if np.any(rows.offset):
        raise InputError(
            f"{method} asks for y but never uses the fit, which has the offset. {advice}"
        )
    if rows.has_intercept:
        warnings.warn(
            f"{method} asks for y but never uses the fit, so the intercept is not fitted, and is "
            f"that of least squares. {advice}",
            stacklevel=2,
        )


def _needs_centred_response(statement: Statement) -> bool:
    """Return whether the function reads y but has no place for an intercept beside it."""
    reads = statement.reads
    if "y" not in reads or reads & {"fitted", "intercept"}:
        return False
    return "product" in statement.uses or not reads & _WITH_INTERCEPT


def _loses_the_offset(statement: Statement) -> bool:
    """Return whether the function builds the fit itself, with no X @ beta to add an offset to."""
    reads = statement.reads
    adds_up = "intercept" in reads and not reads & {"fitted", "residual", "loss"}
    return adds_up and "product" not in statement.uses and bool(np.any(statement.rows.offset))


def _without_rows(method: Convex, hook: Hook, statement: Statement, total: float) -> Statement:
    """Return the statement for Dask input, of which only a triangular factor is kept."""
    n = statement.rows.count
    advice = "Use model.loss, or leave the loss out"
    limits.require_memory(_BYTES_PER_ROW * n, "reading a loss of every row", advice)
    statement = as_least_squares(statement)
    if statement.uses & NEEDS_ROWS:
        raise InputError(NO_ROWS)
    if total == n:
        return statement
    # The weights are not whole numbers. A mean must then divide by their total.
    doubled = dataclasses.replace(statement.rows, shape=(2 * n, statement.rows.shape[1]))
    long = as_least_squares(call(method, hook, doubled))
    long = dataclasses.replace(long, rows=statement.rows.repeated(np.full(n, 2)))
    try:
        return merged(statement, long, np.full(n, total / n))
    except Mismatch:
        raise InputError(NO_ROWS) from None


def traits_of(method: Method, data: Data) -> Traits:
    """Return how the method's declaration uses these data."""
    if is_built_in(method) or not isinstance(method, Convex):
        return _BUILT_IN
    return statement_traits(statement_of(method, data))


def statement_traits(statement: Statement) -> Traits:
    """Return how one statement uses the data."""
    if "traits" not in statement.facts:
        statement.facts["traits"] = Traits(statement.reads, statement.uses, _adds_loss(statement))
    return statement.facts["traits"]


def _adds_loss(statement: Statement) -> bool:
    """Return whether the loss occurs only as a linear term of the objective, if at all."""
    if "loss" not in statement.uses:
        return True
    loss = statement.symbols["loss"]
    objective, *constraints = statement.roots
    terms = trees.nodes(objective, through=trees.is_linear)
    nonlinear = [node for node in terms if node is not loss and not trees.is_linear(node)]
    return all(node is not loss for node in trees.nodes(*nonlinear, *constraints))


def data_layout(method: Method, data: Data) -> DataLayout:
    """Return the layout that the declaration needs. Raises InputError if the data have none."""
    traits = traits_of(method, data)
    if not traits.squares and overrides(method, "uses_squares") and method.uses_squares:
        raise InputError(
            f"uses_squares of {method} is True, but its declaration is not least squares. "
            "Remove the hook: this is found from the declaration"
        )
    return layout_for(method, traits, data.family)


def layout_for(method: Method, traits: Traits, family: Family) -> DataLayout:
    """Return the layout for a declaration with these traits, in this family."""
    if family.is_squares:
        return DataLayout.SQUARES if traits.squares else DataLayout.RAW_ROWS
    if traits.reads_rows and not traits.reads & {"loss", "covariances", "glm"}:
        raise InputError(
            f"a loss of your own replaces the family's, so leave family={family.argument!r} out"
        )
    if traits.through_family and traits.adds_loss and family.is_smooth:
        return DataLayout.REWEIGHTED
    if "covariances" in traits.reads:
        raise InputError(
            f"with family={family.argument!r} the correlations are not linear, so {method} may not "
            "use the data in any other way than those and a term model.loss"
        )
    return DataLayout.RAW_ROWS


def fits_intercept(method: Method, data: Data) -> bool:
    """Return whether the intercept is an unknown, as it is for any loss but least squares."""
    if isinstance(method, Staged) and not is_built_in(method):
        return data.intercept  # Only its stages can tell, and they are not known yet.
    if not data.intercept or data_layout(method, data) is DataLayout.SQUARES:
        return False
    return traits_of(method, data).has_intercept
