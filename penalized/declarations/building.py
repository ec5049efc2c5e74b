"""Put a method's declaration to the data."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from penalized_problems.core import Convex, Method, Model, Penalized, terms, trees
from penalized_problems.core.losses.spelled import spelled_out
from penalized_problems.core.matrix_model import MatrixModel
from penalized_problems.core.trees import Node

from ..arrays import Array
from ..data import Data, MatrixData, design
from ..errors import InputError
from .conditioning import balanced, powers_in_cones, refreshed, shrinkage
from .probes import lam_parameter, splits
from .traits import Treatment, has_level, is_built_in, traits_of, treatment
from .weighting import Build, Built, Rows, weighted

#: The units of a problem's cones serve for this factor in lam, each way.
_SAME_UNITS = 8.0


def built(build: Build, method: Method, data: Data, compress: bool = False) -> Built:
    """What `build` makes of the data, in the shape that the method's declaration needs."""
    how, traits = treatment(method, data), traits_of(method, data.p)
    if how is Treatment.SQUARES:
        model = _squares_model(method, data, compress and not traits.counts_rows)
        return Built(model, build(model))
    if isinstance(data, MatrixData):
        ones, glm = np.ones(len(data.y)) if data.intercept else None, (data.family, data.offset)
        return Built(
            model := MatrixModel(design.dense(data.X), data.y, data.weights, ones, glm),
            build(model),
        )
    rows = rows_of(method, data)
    by_family = not data.gaussian and traits.through_family and not traits.counts_rows
    takes_weights = by_family or how is Treatment.REWEIGHTED or "weights" in traits.reads
    if data.weights is None or takes_weights:
        return Built(model := rows.model(data.weights), build(model))
    return weighted(build, rows, data.weights)


def _squares_model(method: Method, data: Data, compress: bool) -> Model:
    squares, traits = data.squares, traits_of(method, data.p)
    if compress:
        squares = (
            squares.compressed if traits.through_family and traits.adds_loss else squares.factor
        )
    if not traits.through_family and "X" in traits.reads:
        return Model(design.dense(squares.X), squares.y)
    if isinstance(squares.X, design.CentredSparse):
        return Model(squares.X.raw, squares.y, ones=squares.X.ones)
    return Model(squares.X, squares.y)


def rows_of(method: Method, data: Data) -> Rows:
    intercept, zeros = has_level(method, data), np.zeros(len(data.y))
    X = design.dense(data.X) if data.intercept or "X" in traits_of(method, data.p).reads else data.X
    X = getattr(X, "raw", X)  # if it is centred with no intercept, that makes no difference
    if not data.gaussian:
        return Rows(X, data.y, data.offset + zeros, intercept, data.family)
    traits = traits_of(method, data.p)
    if data.given is None or not (traits.has_intercept and traits.reads & {"y", "fitted"}):
        return Rows(X, data.y, zeros, intercept)
    known = data.given.offset + data.y_centre
    if not traits.reads & {"fitted", "residual", "loss"}:  # it adds up the fit itself
        if traits.shift_invariant:
            return Rows(X, data.y, zeros, intercept)
        if known.any():
            raise InputError(f"{method} must use model.fitted, which alone holds the offset")
    return Rows(X, data.given.y, known, intercept)


def typical_beta(data: Data) -> Array:
    """Coefficients of these sizes would together account for about the whole of y."""
    return (data.squares.y_norm or 1.0) / data.squares.units / np.sqrt(data.p)


def whole(method: Convex, parameter: cp.Parameter, bound_form: bool = False) -> Build:
    """Builds the method's problem, and checks a user's."""
    declare = (
        method.declare_bound if bound_form and isinstance(method, Penalized) else method.declare
    )

    # Our own `declare` only adds up terms, each of which it has checked.
    is_assembled = not bound_form and splits(method)

    def build(model: Model) -> list[Node]:
        if is_built_in(method):
            problem = declare(model, parameter)
            return [problem.objective.expr, *problem.constraints]
        problem = terms.call("declare", declare, model, parameter)
        if is_assembled and all(p is parameter for p in problem.parameters()):
            return [problem.objective.expr, *problem.constraints]
        return _checked(problem, model, parameter)

    return build


def _checked(problem: Any, model: Model, parameter: cp.Parameter) -> list[Node]:
    if not isinstance(problem, cp.Problem):
        raise InputError(f"declare must return model.minimize(...), not {type(problem).__name__}")
    others = {id(p): p.value for p in problem.parameters() if p is not parameter}
    if any(value is None for value in others.values()):
        raise InputError("declare uses a cvxpy Parameter of its own that has no value")
    fix = trees.substituter({key: cp.Constant(value) for key, value in others.items()})
    sign, names = 1 if isinstance(problem.objective, cp.Minimize) else -1, model.names()
    objective = fix(problem.objective.expr if sign > 0 else -problem.objective.expr)
    given = {c.id for c in problem.constraints}
    constraints = [*problem.constraints, *(c for c in model._definitions if c.id not in given)]
    roots = [objective, *map(fix, constraints)]
    roots = [
        terms.term("the objective of declare", objective, names).expression,
        *terms.constraints("declare", roots[1:], names),
    ]
    terms.require_linear_in_lam(roots, names)
    return roots


@dataclass(frozen=True)
class Declared:
    """A cvxpy problem. `unknowns` are beta, and then the intercept if that is one."""

    problem: cp.Problem
    model: Model
    parameter: cp.Parameter
    unknowns: list[cp.Variable]
    #: The values of lam, or of the bound, for which its cones are in good units.
    lams: tuple[float, float]
    #: About the share of their usual size that a steep penalty leaves the coefficients.
    share: float = 1.0

    def suits(self, lam: float) -> bool:
        return self.lams[0] <= lam <= self.lams[1]


def declared(
    method: Convex, data: Data, lam: float, bound_form: bool = False, private: bool = True
) -> Declared:
    """`lam` is a typical value of lam or of the bound.

    A `private` problem is for the solvers: it may be compressed, and shares no Variable.
    """
    setting = lam if bound_form else method.parameter(lam)
    parameter = lam_parameter(method, "bound" if bound_form or np.ndim(setting) else "lam")
    parameter.value = setting
    model, roots, _ = built(whole(method, parameter, bound_form), method, data, compress=private)
    if private:
        known = {id(leaf) for leaf in (model.beta, model.intercept, model._residual)}
        roots = refreshed(roots, [v for v in trees.variables(*roots) if id(v) not in known])[0]
    sizes = typical_beta(data)
    spread = (data.squares.y_norm or 1.0) / np.sqrt(data.total_weight)
    typical = {id(model.beta): sizes, id(parameter): np.asarray(setting)}
    typical |= {id(model.intercept): np.array(spread), id(model._residual): np.array(spread)}
    size, powers = float(np.median(sizes)), powers_in_cones(roots)
    share = shrinkage(roots[0], parameter, typical, size) if powers[0] else 1.0
    size, typical[id(model.beta)] = share * size, share * sizes
    objective, *constraints = spelled_out(balanced(roots, typical, size))
    problem = cp.Problem(cp.Minimize(objective), constraints)
    unknowns = [model.beta, model.intercept] if has_level(method, data) else [model.beta]
    lams = (lam / _SAME_UNITS, lam * _SAME_UNITS) if any(powers) else (0.0, np.inf)
    return Declared(problem, model, parameter, unknowns, lams, share)
