"""A method's objective at given coefficients, and the best values of its own Variables."""

import re
import threading
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from penalized_problems.core import Concave, Convex, Method, Penalized, Subset, trees
from penalized_problems.core.trees import Node

from ...arrays import Array, without_negative_zero
from ...data import Data
from ...data.chunked import ChunkedData
from ...declarations.building import Build, Instance, whole
from ...declarations.concave import magnitudes
from ...declarations.methods import is_affine, is_built_in, lam_parameter, splits
from ...declarations.symbolic import Statement, call
from ...declarations.traits import penalty_statement, statement_of
from ...errors import InputError
from .forms import form_of
from .function import Function
from .minimiser import Minimiser


class UserVariableValues(NamedTuple):
    """The values of a method's own Variables by name, and the names that cvxpy gave them."""

    values: dict[str, Array]
    aliases: dict[str, str]


def objective_value(method: Method, data: Data, lam: float, beta: Array, intercept: float) -> float:
    """Return the objective at this point. For a method that has no objective, it is the loss."""
    return objective_function(method, data)(beta, intercept, lam)


def objective_function(method: Method, data: Data) -> Callable[[Array, float, float], float]:
    """Return the objective as a function of beta, the intercept and lam."""
    if (form := form_of(method, data)) is not None:
        return lambda beta, intercept, lam: form.objective(data.loss(beta, intercept), beta, lam)
    if not isinstance(method, Convex):
        return lambda beta, intercept, lam: (
            data.loss(beta, intercept) + nonconvex_penalty(method, data, beta, lam)
        )
    function = _whole_function(method, data)
    return lambda beta, intercept, lam: function(beta, intercept, np.asarray(method.parameter(lam)))


class _LastFunction(threading.local):
    """The last function built on some data. Threads cannot share one, and a pickle drops it."""

    last: tuple[Convex, Function] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _LastFunction, ()


def _whole_function(method: Convex, data: Data) -> Function:
    """Return the whole objective as a function, which is kept on the data for the next call."""
    cache = vars(data).setdefault("_objective", _LastFunction())
    last_method, function = cache.last or (None, None)
    # A function that has Variables of the user's own is built afresh. Otherwise its warm start
    # would make their values depend on the earlier calls.
    if function is None or last_method is not method or function.minimiser.user_variables:
        lam = lam_parameter(method)
        function = Function.of(whole(method, lam), method, data, lam)
        cache.last = method, function
    return function


def nonconvex_penalty(method: Method, data: Data, beta: Array, lam: float) -> float:
    """Return the penalty of a concave or a subset method, with lam in it. It is 0 for any other."""
    if isinstance(method, Concave):
        values, weights = magnitudes(method, data, beta)
        terms = method.value(values, lam * weights)
        return float(terms.sum() + method.ridge / 2 * (beta @ beta))
    return lam * np.count_nonzero(beta) if isinstance(method, Subset) else 0.0


def penalty_function(method: Penalized, data: Data) -> Callable[[Array], float]:
    """Return what lam multiplies, as a function of beta."""
    if is_built_in(method) and (form := method.structure(data.p)) is not None:
        return form.penalty
    penalty = penalty_statement(method, data)
    return Minimiser(penalty.roots, [penalty.symbols["beta"]]).value


def penalty_value(method: Penalized, data: Data, beta: Array) -> float:
    """Return the value at beta of what lam multiplies."""
    return penalty_function(method, data)(beta)


def loss_part(method: Convex, lam: float = 0.0) -> Build:
    """Return the builder of what lam does not multiply: the misfit, or the objective at lam."""

    def build(instance: Instance) -> list[Node]:
        if splits(method):
            return instance.misfit()
        parameter = lam_parameter(method)
        setting = method.parameter(lam) if lam or is_affine(method) else np.zeros(parameter.shape)
        fix = trees.substituter({id(parameter): cp.Constant(setting)})
        return list(map(fix, instance.problem(parameter)))

    return build


def evaluated(
    method: Method, data: Data, lam: float, beta: Array, intercept: float
) -> tuple[float, UserVariableValues]:
    """Return the objective that a fit reports, and the best values of the user's Variables.

    For a user's method it is computed from the user's expressions, and never from a form, unless
    the rows that those need are in Dask's chunks.
    """
    if is_built_in(method) or not isinstance(method, Convex) or isinstance(data, ChunkedData):
        return objective_value(method, data, lam, beta, intercept), UserVariableValues({}, {})
    function = _whole_function(method, data)
    minimiser = function.minimiser
    setting = np.asarray(method.parameter(lam))
    objective, values = minimiser(*function.inputs(beta, intercept, setting))
    if minimiser.user_variables and lam == 0 and _parts_share_nothing(method, data):
        # At lam = 0 any values of the penalty's Variables would do, so the best ones are reported.
        values = minimiser(*function.inputs(beta, intercept, 1 + setting)).variable_values
    by_row = function.built.rows is not None or data.kept is not None
    if values and by_row:
        values = _by_given_row(method, data, function, values)
    return objective, _named(minimiser.user_variables, values)


def _own_variables(statement: Statement) -> list[cp.Variable]:
    """Return the Variables that the user made, which are those that are not our symbols."""
    symbols = set(map(id, trees.variables(*statement.symbols.values())))
    return [leaf for leaf in trees.variables(*statement.roots) if id(leaf) not in symbols]


def _parts_share_nothing(method: Convex, data: Data) -> bool:
    """Return whether the loss and the penalty have no Variable of the user's in common."""
    if not (isinstance(method, Penalized) and splits(method)):
        return False
    parts = statement_of(method, data), penalty_statement(method, data)
    first, second = (set(map(id, _own_variables(part))) for part in parts)
    return first.isdisjoint(second)


def _by_given_row(
    method: Convex, data: Data, function: Function, values: list[Array]
) -> list[Array]:
    """Expand each Variable that has an entry for each row to all of the user's rows.

    Rows of weight zero get NaN. To find those Variables, the user's function is called with one
    more row.
    """
    statement = statement_of(method, data)
    rows = statement.rows
    user_variables = _own_variables(statement)
    if not user_variables or rows.y is None:
        return values
    counts = np.ones(len(rows.y), int) if rows.copies is None else np.bincount(rows.copies)
    counts[0] += 1
    try:
        longer_statement = call(
            method, "misfit" if splits(method) else "declare", rows.repeated(counts)
        )
    except InputError:  # The function is written for this number of rows.
        return values
    per_row_ids = {
        id(variable)
        for variable, twin in zip(user_variables, _own_variables(longer_statement), strict=False)
        if variable.shape[:1] == (rows.count,) and twin.shape[:1] == (rows.count + 1,)
    }
    kept = np.ones(len(data.y), bool) if data.kept is None else data.kept
    first_copies = slice(None) if function.built.rows is None else function.built.rows
    expanded = list(values)
    for k, variable in enumerate(function.minimiser.user_variables):
        if id(variable) in per_row_ids:
            expanded[k] = np.full((len(kept), *variable.shape[1:]), np.nan)
            expanded[k][kept] = values[k][first_copies]
    return expanded


def _named(variables: list[cp.Variable], values: list[Array]) -> UserVariableValues:
    """Return the values by name. Variables without a name are numbered in order of appearance."""
    result = UserVariableValues({}, {})
    for number, (variable, value) in enumerate(zip(variables, values, strict=False), 1):
        cvxpy_name = variable.name()
        name = f"var{number}" if re.fullmatch(r"var\d+", cvxpy_name) else cvxpy_name
        name = f"{name}{number}" if name in result.values else name
        result.values[name] = without_negative_zero(value)
        result.aliases.setdefault(cvxpy_name, name)
    return result
