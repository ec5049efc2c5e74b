"""Decide whether a form, such as `L1` or `Groups`, is exactly the problem that a method declares.

A form gives access to fast engines and to optimality conditions in closed form. Anyone may propose
one: the recogniser, or a user's `structure` hook. It is used only if it is confirmed here.
"""

import dataclasses
from typing import cast

import cvxpy as cp
import numpy as np
from scipy import sparse

from penalized_problems.core import Convex, Method, Penalized
from penalized_problems.core.forms import Form

from ..data import Data
from .affine import NotRecognised
from .methods import is_built_in, overrides, remembered
from .normal_form import NormalForm, normal_form
from .symbolic import Rows, Statement, SymbolicModel
from .traits import penalty_statement, statement_of, traits_of


def built_in_form(method: Method, p: int) -> Form | None:
    """Return a built-in method's `structure`. Tests prove each equal to its declaration."""
    return remembered(method, ("form", p), lambda: method.structure(p))


def is_form_of(form: Form, method: Method, data: Data) -> bool:
    """Return whether the form is the whole of the method's problem on these data."""
    if is_built_in(method):
        return _same_settings(form, built_in_form(method, data.p))
    if not isinstance(method, Convex) or (declared := normal_form_of(method, data)) is None:
        return False
    facts = statement_of(method, data).facts
    if facts.get("confirmed") is not form:
        if (proposed := normal_form_of_form(form, data.p)) is None or not proposed.equals(declared):
            return False
        facts["confirmed"] = form
    return True


def is_selector(method: Method, data: Data) -> bool:
    """Return whether the method bounds the correlations, which in a GLM is not convex."""
    if not is_built_in(method):
        return "covariances" in traits_of(method, data).uses
    form = built_in_form(method, data.p)
    return form is not None and form.bounds(0.0) is not None


def normal_form_of(method: Convex, data: Data) -> NormalForm | None:
    """Return the normal form of the method's declaration, or None if it cannot be read."""
    statement = statement_of(method, data)
    if "normal form" not in statement.facts:
        readable = traits_of(method, data).through_family and not overrides(method, "parameter")
        statement.facts["normal form"] = _read(method, statement, data) if readable else None
    return statement.facts["normal form"]


def _read(method: Convex, statement: Statement, data: Data) -> NormalForm | None:
    """Return the normal form of a statement, with the penalty added if that is separate."""
    roots = statement.roots
    symbols = list(statement.symbols.items())
    if (lam := statement.symbols.get("lam")) is None:
        lam = cp.Parameter(nonneg=True)
        penalty = penalty_statement(cast(Penalized, method), data)
        roots = [roots[0] + lam * penalty.roots[0], *roots[1:], *penalty.roots[1:]]
        symbols += penalty.symbols.items()
    try:
        return None if lam.shape else normal_form(roots, symbols, lam, data.p)
    except NotRecognised:
        return None


def normal_form_of_form(form: Form, p: int) -> NormalForm | None:
    """Return the normal form of what a form declares, or None if it is not built in."""
    # A user's subclass of a form could declare one thing, and evaluate or solve another.
    parts = form, getattr(form, "inner", form)
    if not all(type(part).__module__.startswith("penalized_problems.") for part in parts):
        return None
    model = SymbolicModel(Rows((0, p)))
    lam = cp.Parameter(nonneg=True)
    problem = form.declare(model, lam)
    try:
        roots = [problem.objective.expr, *problem.constraints]
        return normal_form(roots, list(vars(model).items()), lam, p)
    except NotRecognised:
        return None


def _same_settings(first: object, second: object) -> bool:
    """Return whether two forms, or two of their fields, are equal."""
    if first is second:
        return True
    if dataclasses.is_dataclass(first):
        names = (field.name for field in dataclasses.fields(first))
        return type(first) is type(second) and all(
            _same_settings(getattr(first, name), getattr(second, name)) for name in names
        )
    if sparse.issparse(first) and sparse.issparse(second):
        return first.shape == second.shape and not (first != second).nnz  # type: ignore[attr-defined]
    return np.array_equal(first, second)  # type: ignore[arg-type]
