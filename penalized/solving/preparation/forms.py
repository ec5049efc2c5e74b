"""Check a user's shortcuts against the declaration that they stand for."""

from collections.abc import Iterator
from enum import Enum, auto
from functools import partial

import cvxpy as cp
import numpy as np

from penalized_problems.core import Concave, Convex, Method, Model, Penalized, trees
from penalized_problems.core.forms import Form
from penalized_problems.core.kinds import loss_term, penalty_term
from penalized_problems.core.trees import Node
from penalized_solvers.tolerances import AGREEMENT, SLOPE_STEP

from ...arrays import Array
from ...data import Data
from ...declarations.probes import (
    Sample,
    agree,
    is_comparison,
    lam_parameter,
    pattern,
    splits,
    without_definitions,
)
from ...declarations.traits import is_built_in, overrides, remembered, traits_of
from ...errors import InputError
from .minimiser import Minimiser
from .recognition import recognised

_SIZES = 1.0, 1e-12, 1e-4, 1e4, 1e12
#: Columns that are also tried alone, where a convex function departs most from a norm.
_SINGLES = 100


class Match(Enum):
    SAME = auto()
    #: The penalty is the form's, but there is another loss or a further constraint.
    MORE = auto()
    DIFFERENT = auto()


def form_of(method: Method, data: Data) -> Form | None:
    """The form that is the whole of a method's problem: its `structure`, or one read from its
    declaration. Only this may be trusted.
    """
    p = data.p
    find = method.structure if is_built_in(method) else partial(_checked_form, method)
    return remembered(method, ("form", p), lambda: find(p))


def form_on(method: Method, data: Data) -> Form | None:
    """The same, if it can solve and judge on these data: its engines and checks need a gradient."""
    return form_of(method, data) if data.family.is_smooth else None


def is_selector(method: Method, data: Data) -> bool:
    """Whether it holds the covariances X'(y - mu), which in a GLM makes it no convex problem."""
    if (form := form_of(method, data)) is not None:
        return form.bounds(0.0) is not None
    return "covariances" in traits_of(method, data.p).reads


def _checked_form(method: Method, p: int) -> Form | None:
    given = method.structure(p)
    if given is None:
        return recognised(method, p) if isinstance(method, Convex) else None
    if not isinstance(given, Form) or not isinstance(method, Convex):
        raise InputError(f"structure of {method} must be None, or a form of a convex method")
    try:
        form = given.checked(p)
    except InputError as error:
        raise InputError(f"structure of {method} is unusable: {error}") from None
    match = Match.MORE if form is None else compare(method, form, p)
    if match is Match.DIFFERENT and overrides(method, "structure"):
        raise InputError(
            f"structure of {method} is not the function that it declares: {type(given).__name__} "
            "gives other values or allows other coefficients. Mend the hook, or remove it"
        )
    return form if match is Match.SAME else None


def compare(method: Convex, form: Form, p: int) -> Match:
    sample = Sample.of(p)
    model = Model(sample.X, sample.y)
    if not (isinstance(method, Penalized) and splits(method)) or form.bounds(1.0) is not None:
        same = traits_of(method, p).squares and _same_problem(method, form, model)
        return Match.SAME if same else Match.DIFFERENT
    penalty, constraints = penalty_term(method, model.beta)
    value, more = Minimiser([penalty, *constraints], [model.beta]).value, False
    for beta in _points(form, p):
        declared = value(beta) if _holds(constraints, {id(model.beta): beta}) else np.inf
        if np.isinf(declared):
            more |= np.array_equal(form.nearest(beta), beta)
        elif (form.nearest(beta) != beta).any() or not agree(declared, form.penalty(beta)):
            return Match.DIFFERENT
    if not _same_loss(method, form, p):
        return Match.DIFFERENT if form.value(form.nearest(pattern(p)), 0.0) else Match.MORE
    return Match.MORE if more else Match.SAME


def _points(form: Form, p: int) -> Iterator[Array]:
    """Dense, sparse and tied coefficients of many sizes, and the nearest that the form allows."""
    random = np.random.default_rng(0)
    yield np.zeros(p)
    for size in _SIZES:
        dense = size * random.standard_normal(p)
        for beta in (dense, -dense, size * np.sign(dense), dense * (random.random(p) < 0.3)):
            yield from (beta, form.nearest(beta))
    for j in random.permutation(p)[:_SINGLES]:
        for size in (_SIZES[-1], -_SIZES[-1], 1.0):
            yield np.where(np.arange(p) == j, size, 0.0)


def _holds(constraints: list[Node], point: dict[int, Array]) -> bool:
    """Whether the constraints that the point alone decides are met."""
    for constraint in constraints:
        if all(id(variable) in point for variable in trees.variables(constraint)):
            if not is_comparison(constraint):
                return False
            excess = trees.evaluate(constraint.expr, point)
            equal = isinstance(constraint, cp.constraints.Equality)
            if not np.all(excess == 0 if equal else excess <= 0):
                return False
    return True


def _same_loss(method: Penalized, form: Form, p: int) -> bool:
    traits = traits_of(method, p)
    if traits.counts_rows or not traits.squares:
        return False
    for size in _SIZES:
        sample = Sample.of(p, size)
        model = Model(sample.X, sample.y)
        loss, constraints = loss_term(method, model)
        value = Minimiser([loss], [model.beta]).value
        for beta in (np.zeros(p), form.nearest(size * pattern(p))):
            squares = np.sum((sample.y - sample.X @ beta) ** 2) / 2
            if constraints or model._definitions:
                return False
            if not agree(value(beta), form.objective(squares, beta, 0.0)):
                return False
    return True


def _same_problem(method: Convex, form: Form, model: Model) -> bool:
    """Feasibility is tried just above and below the lam at which a point's largest bound binds."""
    lam, p = lam_parameter(method), model.beta.size
    problem = method.declare(model, lam)
    roots = without_definitions(model, [problem.objective.expr, *problem.constraints])
    value = Minimiser(roots, [model.beta, lam]).value
    for beta in _points(form, p):
        residual = model.y - model.X @ beta
        scores = residual @ model.X
        critical = form.largest_lam(scores, 1.0) or float(np.abs(scores).max())
        for at in critical * np.array([1 + AGREEMENT, 1 - AGREEMENT]):
            setting = np.asarray(method.parameter(at))
            feasible = _holds(roots[1:], {id(model.beta): beta, id(lam): setting})
            declared = value(beta, setting) if feasible else np.inf
            if np.isfinite(declared) != form.admits(beta, scores, at):
                return False
            expected = form.objective(residual @ residual / 2, beta, at)
            if np.isfinite(declared) and not agree(declared, expected):
                return False
    return True


def require_slope(method: Concave, p: int) -> None:
    """Stationarity is judged by `slope`, which must therefore be the derivative of `value`."""
    weights = method.sizes(p).weights
    weights = np.where(np.isfinite(weights), weights, 1.0)
    for lam in (1e-3, 1.0, 1e3):
        for size in np.geomspace(1e-5, 1e5, 61):
            ends = [np.full(len(weights), size * f) for f in (1, 1 + np.sqrt(SLOPE_STEP))]
            with np.errstate(all="ignore"):
                low, high = (method.value(end, lam * weights) for end in ends)
                slopes = np.array([method.slope(end, lam * weights) for end in ends], float)
                rises = slopes * (ends[1] - ends[0])
                slack = AGREEMENT * (np.abs(rises).max(axis=0) + SLOPE_STEP * np.abs(high))
                beyond = np.maximum(
                    rises.min(axis=0) - (high - low), high - low - rises.max(axis=0)
                )
            if (beyond > slack).any():
                raise InputError(
                    f"slope of {method} is not the derivative of its value, at size {size:.3g} "
                    f"and lam = {lam:g}"
                )
