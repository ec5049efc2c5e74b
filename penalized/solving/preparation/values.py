"""A method's objective at given coefficients, and the best values of its own Variables."""

import re
import threading
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from penalized_problems.core import Concave, Convex, Method, Model, Penalized, Subset, trees
from penalized_problems.core.kinds import loss_term, penalty_term
from penalized_problems.core.trees import Node

from ...arrays import Array
from ...data import Data
from ...declarations.building import rows_of, whole
from ...declarations.probes import lam_parameter, splits
from ...declarations.traits import is_built_in, remembered
from ...declarations.weighting import Build
from .forms import form_of
from .function import Function
from .minimiser import Minimiser


class Own(NamedTuple):
    """The values of a method's own Variables by name, and the names that cvxpy gave them."""

    values: dict[str, Array]
    aliases: dict[str, str]


def objective_value(method: Method, data: Data, lam: float, beta: Array, level: float) -> float:
    """For a method that has no objective, the loss."""
    return objective_function(method, data)(beta, level, lam)


def objective_function(method: Method, data: Data) -> Callable[[Array, float, float], float]:
    """Of beta, the level and lam."""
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
    if isinstance(method, Concave):
        sizes = method.sizes(len(beta))
        terms = method.value(sizes.of(beta), lam * sizes.weights)
        return float(terms.sum() + method.ridge / 2 * (beta @ beta))
    return lam * np.count_nonzero(beta) if isinstance(method, Subset) else 0.0


def penalty_function(method: Penalized, p: int) -> Callable[[Array], float]:
    """What lam multiplies."""
    if is_built_in(method) and (form := method.structure(p)) is not None:
        return form.penalty
    penalty, constraints = penalty_term(method, beta := cp.Variable(p))
    return Minimiser([penalty, *constraints], [beta]).value


def penalty_value(method: Penalized, beta: Array) -> float:
    return penalty_function(method, len(beta))(beta)


def loss_part(method: Convex, lam: float = 0.0) -> Build:
    """Builds what lam does not multiply: the misfit, or else the objective at this lam."""

    def build(model: Model) -> list[Node]:
        if isinstance(method, Penalized) and splits(method):
            loss, constraints = loss_term(method, model)
            return [loss, *constraints]
        parameter = lam_parameter(method)
        setting = method.parameter(lam) if lam or is_affine(method) else np.zeros(parameter.shape)
        fix = trees.substituter({id(parameter): cp.Constant(setting)})
        return list(map(fix, whole(method, parameter)(model)))

    return build


def is_affine(method: Convex) -> bool:
    """Whether `parameter` is affine in lam, as an exact path needs."""

    def derive() -> bool:
        lams = np.array([1e-6, 0.37, 1.0, 29.0, 1e6])
        values = np.array([np.ravel(method.parameter(lam)) for lam in lams])
        line = values[0] + np.outer((lams - lams[0]) / (lams[-1] - lams[0]), values[-1] - values[0])
        return bool(np.allclose(values, line, rtol=1e-9, atol=0))

    return is_built_in(method) or remembered(method, "affine", derive)


def evaluated(
    method: Method, data: Data, lam: float, beta: Array, level: float
) -> tuple[float, Own]:
    """The objective, and the values of any Variables of the user's own."""
    if is_built_in(method) or not isinstance(method, Convex):
        return objective_value(method, data, lam, beta, level), Own({}, {})
    function = _whole_function(method, data)
    minimiser, setting = function.minimiser, np.asarray(method.parameter(lam))
    objective, values = minimiser(*function.inputs(beta, level, setting))
    if minimiser.own and lam == 0 and _parts_share_nothing(method, function):
        values = minimiser(*function.inputs(beta, level, 1 + setting)).own  # else any would do
    by_row = function.built.rows is not None or data.kept is not None
    if values and by_row and data.features.responses is None:
        values = _by_given_row(method, data, function, values)
    return objective, _named(minimiser.own, values)


def _parts_share_nothing(method: Convex, function: Function) -> bool:
    if not (isinstance(method, Penalized) and splits(method)):
        return False
    model = function.built.model
    parts = loss_term(method, model), penalty_term(method, model.beta)
    first, second = ({id(v) for v in trees.variables(e, *c)} for e, c in parts)
    return first & second <= {id(model.beta)}


def _by_given_row(
    method: Convex, data: Data, function: Function, values: list[Array]
) -> list[Array]:
    """A Variable with an entry for each row gets one for each of the user's: NaN at weight 0."""
    model, rows = function.built.model, rows_of(method, data)
    longer = rows.take(np.arange(len(model.y) + 1) % len(rows.y)).model()
    known = {id(leaf) for leaf in (longer.beta, longer.intercept, longer._residual)}
    try:
        twins = trees.variables(*whole(method, lam_parameter(method))(longer))
    except ValueError:  # it is written for this number of rows
        return values
    kept = np.ones(len(data.y), bool) if data.kept is None else data.kept
    out = list(values)
    for k, twin in enumerate([twin for twin in twins if id(twin) not in known][: len(values)]):
        if twin.shape[:1] == (len(model.y) + 1,) and values[k].shape[:1] == (len(model.y),):
            out[k] = np.full((len(kept), *twin.shape[1:]), np.nan)
            out[k][kept] = values[k][
                slice(None) if function.built.rows is None else function.built.rows
            ]
    return out


def _named(variables: list[cp.Variable], values: list[Array]) -> Own:
    """Those without a name are numbered in order of appearance."""
    own = Own({}, {})
    for number, (variable, value) in enumerate(zip(variables, values, strict=False), 1):
        given = variable.name()
        name = f"var{number}" if re.fullmatch(r"var\d+", given) else given
        name = f"{name}{number}" if name in own.values else name
        own.values[name] = value + 0.0
        own.aliases.setdefault(given, name)
    return own
