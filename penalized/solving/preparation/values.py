"""A method's objective at given coefficients, and the best values of its own Variables."""

import re
import threading
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from penalized_problems.core import Concave, Convex, Method, Penalized, Subset, trees
from penalized_problems.core.trees import Node

from ...arrays import Array
from ...data import Data
from ...declarations.building import Build, Instance, whole
from ...declarations.methods import is_affine, is_built_in, lam_parameter, splits
from ...declarations.symbolic import Statement, call, penalty_statement
from ...declarations.traits import statement_of
from ...errors import InputError
from .forms import form_of
from .function import Function
from .minimiser import Minimiser


class UserVariableValues(NamedTuple):
    """The values of a method's own Variables by name, and the names that cvxpy gave them."""

    values: dict[str, Array]
    aliases: dict[str, str]


def objective_value(method: Method, data: Data, lam: float, beta: Array, level: float) -> float:
    """The objective at this point. For a method that has no objective, it is the loss."""
    return objective_function(method, data)(beta, level, lam)


def objective_function(method: Method, data: Data) -> Callable[[Array, float, float], float]:
    """The objective as a function of beta, the intercept and lam."""
    if (form := form_of(method, data)) is not None:
        return lambda beta, level, lam: form.objective(data.loss(beta, level), beta, lam)
    if not isinstance(method, Convex):
        return lambda beta, level, lam: (
            data.loss(beta, level) + nonconvex_penalty(method, beta, lam)
        )
    function = _whole_function(method, data)
    return lambda beta, level, lam: function(beta, level, np.asarray(method.parameter(lam)))


class _Kept(threading.local):
    """The last function built on some data. Threads cannot share one, and a pickle drops it."""

    last: tuple[Convex, Function] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Kept, ()


def _whole_function(method: Convex, data: Data) -> Function:
    kept = vars(data).setdefault("_objective", _Kept())
    # The values of a method's own Variables would depend on which were asked for before.
    if kept.last is None or kept.last[0] is not method or kept.last[1].minimiser.own:
        lam = lam_parameter(method)
        kept.last = method, Function.of(whole(method, lam), method, data, lam)
    return kept.last[1]


def nonconvex_penalty(method: Method, beta: Array, lam: float) -> float:
    """The penalty of a concave or a subset method, with lam in it. It is 0 for any other."""
    if isinstance(method, Concave):
        sizes = method.sizes(len(beta))
        terms = method.value(sizes.of(beta), lam * sizes.weights)
        return float(terms.sum() + method.ridge / 2 * (beta @ beta))
    return lam * np.count_nonzero(beta) if isinstance(method, Subset) else 0.0


def penalty_function(method: Penalized, p: int) -> Callable[[Array], float]:
    """What lam multiplies, as a function of beta."""
    if is_built_in(method) and (form := method.structure(p)) is not None:
        return form.penalty
    penalty = penalty_statement(method, p)
    return Minimiser(penalty.roots, [penalty.symbols["beta"]]).value


def penalty_value(method: Penalized, beta: Array) -> float:
    return penalty_function(method, len(beta))(beta)


def loss_part(method: Convex, lam: float = 0.0) -> Build:
    """Builds what lam does not multiply: the misfit, or else the objective at this lam."""

    def build(instance: Instance) -> list[Node]:
        if splits(method):
            return instance.misfit()
        parameter = lam_parameter(method)
        setting = method.parameter(lam) if lam or is_affine(method) else np.zeros(parameter.shape)
        fix = trees.substituter({id(parameter): cp.Constant(setting)})
        return list(map(fix, instance.problem(parameter)))

    return build


def evaluated(
    method: Method, data: Data, lam: float, beta: Array, level: float
) -> tuple[float, UserVariableValues]:
    """The objective that a fit reports, and the best values of any Variables of the user's own.

    For a user's method it is computed from the user's expressions, and never from a form.
    """
    if is_built_in(method) or not isinstance(method, Convex):
        return objective_value(method, data, lam, beta, level), UserVariableValues({}, {})
    function = _whole_function(method, data)
    minimiser, setting = function.minimiser, np.asarray(method.parameter(lam))
    objective, values = minimiser(*function.inputs(beta, level, setting))
    if minimiser.own and lam == 0 and _parts_share_nothing(method, data):
        # At lam = 0 any values of the penalty's Variables would do, so the best ones are reported.
        values = minimiser(*function.inputs(beta, level, 1 + setting)).own
    by_row = function.built.rows is not None or data.kept is not None
    if values and by_row and data.features.responses is None:
        values = _by_given_row(method, data, function, values)
    return objective, _named(minimiser.own, values)


def _own_variables(statement: Statement) -> list[cp.Variable]:
    """The Variables that the user made, as against the symbols."""
    symbols = set(map(id, trees.variables(*statement.symbols.values())))
    return [leaf for leaf in trees.variables(*statement.roots) if id(leaf) not in symbols]


def _parts_share_nothing(method: Convex, data: Data) -> bool:
    """Whether the loss and the penalty have no Variable of the user's in common."""
    if not (isinstance(method, Penalized) and splits(method)):
        return False
    parts = statement_of(method, data), penalty_statement(method, data.p)
    first, second = (set(map(id, _own_variables(part))) for part in parts)
    return first.isdisjoint(second)


def _by_given_row(
    method: Convex, data: Data, function: Function, values: list[Array]
) -> list[Array]:
    """A Variable with an entry for each row gets one for each of the user's: NaN at weight 0.

    Which Variables those are is seen by calling the user's function with one row more.
    """
    statement = statement_of(method, data)
    rows, own = statement.rows, _own_variables(statement)
    if not own or rows.y is None:
        return values
    counts = np.ones(len(rows.y), int) if rows.copies is None else np.bincount(rows.copies)
    counts[0] += 1
    try:
        longer = call(method, "misfit" if splits(method) else "declare", rows.repeated(counts))
    except InputError:  # The function is written for this number of rows.
        return values
    by_row = {
        id(variable)
        for variable, twin in zip(own, _own_variables(longer), strict=False)
        if variable.shape[:1] == (rows.count,) and twin.shape[:1] == (rows.count + 1,)
    }
    kept = np.ones(len(data.y), bool) if data.kept is None else data.kept
    firsts = slice(None) if function.built.rows is None else function.built.rows
    out = list(values)
    for k, variable in enumerate(function.minimiser.own):
        if id(variable) in by_row:
            out[k] = np.full((len(kept), *variable.shape[1:]), np.nan)
            out[k][kept] = values[k][firsts]
    return out


def _named(variables: list[cp.Variable], values: list[Array]) -> UserVariableValues:
    """The values by name. Variables without a name are numbered in order of appearance."""
    own = UserVariableValues({}, {})
    for number, (variable, value) in enumerate(zip(variables, values, strict=False), 1):
        given = variable.name()
        name = f"var{number}" if re.fullmatch(r"var\d+", given) else given
        name = f"{name}{number}" if name in own.values else name
        own.values[name] = value + 0.0
        own.aliases.setdefault(given, name)
    return own
