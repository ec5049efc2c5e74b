"""Restate a method for a matrix of coefficients, as with several responses or classes.

The engines see the matrix as one long vector beta, which runs through it row after row. A setting
that is given for each column of X holds for that whole row of the matrix.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import cvxpy as cp
import numpy as np
from scipy import sparse

from penalized_problems import (
    Cap,
    Custom,
    GeneralizedLasso,
    GroupLasso,
    Pacs,
    RelaxedLasso,
    Slope,
    SparseGroupLasso,
    ThresholdedLasso,
)
from penalized_problems.core import Concave, Method, Model, Penalized, checks
from penalized_problems.core.functions import Request
from penalized_problems.core.terms import Returned
from penalized_problems.generalized_lasso import AnalysisPenalty
from penalized_problems.group_lasso import weighted_groups
from penalized_problems.surrogates import OfForm

from ..data import Features
from ..errors import InputError
from .methods import overrides

_Method = TypeVar("_Method", bound=Method)
_PENALTY_HOOKS = "regularizer", "feasible_set"
_PROBLEM_HOOKS = "declare", "declare_bound", "parameter"


@dataclass(frozen=True, eq=False, repr=False)
class OnMatrix(Penalized):
    """A user's penalty on the matrix, as a penalty on the long vector."""

    method: Penalized
    shape: tuple[int, ...]

    @property
    def inflation(self) -> float:
        return self.method.inflation

    def _request(self, hook: str) -> Request:
        return self.method._request(hook)

    def regularizer(self, beta: cp.Expression, **data: Any) -> Returned:
        if isinstance(self.method, AnalysisPenalty) and not overrides(self.method, "regularizer"):
            return _on_each_response(self.method, *self.shape).regularizer(beta)
        return self.method.regularizer(cp.reshape(beta, self.shape, order="C"), **data)

    def feasible_set(self, beta: cp.Expression, **data: Any) -> list[cp.Constraint]:
        return self.method.feasible_set(cp.reshape(beta, self.shape, order="C"), **data)

    def misfit(self, model: Model, **data: Any) -> Returned:
        return self.method.misfit(model, **data)

    def __repr__(self) -> str:
        return repr(self.method)


def require_defined(method: Method, features: Features) -> None:
    """Refuse a method that means nothing for these several responses or classes."""
    if features.responses is not None and (reason := obstacle(method)) is not None:
        what = "family='multinomial'" if features.classes else "several responses"
        raise InputError(f"{method} is not defined for {what}: {reason}")


def obstacle(method: Method) -> str | None:
    """Return why a method is not defined for a matrix of coefficients, or None if it is."""
    if type(method) in (RelaxedLasso, ThresholdedLasso):
        return None
    if isinstance(method, Concave):
        return "its own sizes are those of a vector" if overrides(method, "sizes") else None
    if not isinstance(method, Penalized) or method.interacts:
        return "only a penalty on the matrix of coefficients is"
    if isinstance(method, Pacs) and method.initial is not None:
        return "its adaptive weights are those of one response"
    if any(overrides(method, hook) for hook in _PROBLEM_HOOKS):
        return "a whole problem of your own is for one response. Give a loss and a penalty instead"
    if _sees_the_matrix(method) and not isinstance(method, Custom | AnalysisPenalty):
        inherited = (getattr(type(method), h) for h in _PENALTY_HOOKS if not overrides(method, h))
        if any(hook is not Penalized.feasible_set for hook in inherited):
            return "it inherits half of its penalty from a method that sees no matrix"
    return None


def flattened(method: Method, features: Features) -> Method:
    """Return the method as one on the long vector. `stated` gives back the original."""
    if features.responses is None or isinstance(method, OfForm):  # A form is already flat.
        return method
    require_defined(method, features)
    flat = _flattened(method, features.count, len(features.responses))
    vars(flat)["_stated"] = method
    return flat


def stated(method: _Method) -> _Method:
    """Return the method as the user gave it, before it was `flattened`."""
    return cast(_Method, vars(method).get("_stated", method))


def restating(changed: Method, flat: Method, features: Features) -> Method:
    """Copy to the stated method what `changed` alters in `flat`, and flatten the result."""
    if features.responses is None:
        return changed
    before = flat.settings()
    changes = {
        name: new
        for name, new in changed.settings().items()
        if not np.array_equal(new, before[name])
    }
    return flattened(dataclasses.replace(stated(flat), **changes), features)


def _flattened(method: Method, p: int, n_responses: int) -> Method:
    if isinstance(method, Penalized) and _sees_the_matrix(method):
        return OnMatrix(method, (p, n_responses))
    if isinstance(method, AnalysisPenalty):
        if overrides(method, "misfit"):
            return OnMatrix(method, (p, n_responses))
        return _on_each_response(method, p, n_responses)
    changes = {}
    for field in dataclasses.fields(method):
        value = getattr(method, field.name)
        if field.metadata.keys() & {"per_column", "pilot"} and np.ndim(value):
            changes[field.name] = _for_each_entry(field.name, value, p, n_responses)
    if isinstance(method, GroupLasso | SparseGroupLasso) and method.weights is not None:
        changes["weights"] = weighted_groups(method.groups, method.weights, p).weights
    if isinstance(method, Cap):
        rows = checks.column_lists("groups", method.groups, p)
        changes["groups"] = [
            (n_responses * row[:, None] + np.arange(n_responses)).ravel() for row in rows
        ]
    if isinstance(method, Slope) and np.shape(method.weights) not in ((), (p * n_responses,)):
        raise InputError(
            f"weights must have one entry for each of the {p * n_responses} coefficients"
        )
    return dataclasses.replace(method, **changes)


def _on_each_response(method: AnalysisPenalty, p: int, n_responses: int) -> GeneralizedLasso:
    return GeneralizedLasso(sparse.kron(method.matrix(p), sparse.eye_array(n_responses), "csr"))


def _sees_the_matrix(method: Penalized) -> bool:
    """Return whether the penalty is a user's, which gets the matrix and not the long vector."""
    return isinstance(method, Custom) or any(overrides(method, hook) for hook in _PENALTY_HOOKS)


def _for_each_entry(name: str, values: Any, p: int, n_responses: int) -> Any:
    """Repeat a setting for each column of X, to give one for each entry of the long vector."""
    if name == "groups":
        return np.repeat(checks.group_numbers(values, p)[0], n_responses)
    values = np.asarray(values)
    if values.shape not in ((p,), (p, n_responses)):
        raise InputError(
            f"{name} must have one entry for each column ({p}), or be {p} by {n_responses} like "
            f"the coefficients, but has shape {values.shape}"
        )
    return np.repeat(values, n_responses) if values.ndim == 1 else values.ravel()
