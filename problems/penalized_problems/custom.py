"""A method that is made of a user's functions, with no class to write."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import cvxpy as cp

from .core import InputError, Model, Penalized, terms, trees
from .core.functions import Request, arguments
from .core.method import OfFunctions
from .core.terms import Returned
from .core.trees import Node

#: A user's function. What it returns is checked when it is called.
_Function = Callable[..., object]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Custom(OfFunctions, Penalized):
    """minimise  loss(y - X b) + lam * penalty(b)  subject to  constraints(b)

    If the three are made of linear and quadratic pieces, and the penalty of linear pieces, the
    path is exact. Otherwise it is a grid. A penalty or a loss may have cvxpy Variables of its own,
    and may return (expression, constraints).

    A function may have further arguments. One with a default is a setting, which `tune`, the
    estimators and the command line can change. One without a default asks for data: `X` on the
    scale that b has, `y` as given, `sample_weight`, or an array of `row_data`. A loss may also ask
    for the coefficients `b`.

    Parameters
    ----------
    penalty : function of the cvxpy vector b, returning a convex scalar
        b is on the standardised scale unless standardize=False.
    constraints : function of b, returning a list of convex constraints, optional
        By default there are none.
    loss : function of the residual vector, returning a convex scalar, optional
        The default is the family's loss.
    datafit : function of y, as given, and the cvxpy vector of fits, in place of `loss`, optional
        The fits include the intercept and the offset.
    **settings
        Other values for the functions' settings.

    Raises
    ------
    InputError
        If one of the four is not a function, both `loss` and `datafit` are given, or a setting does
        not exist. A term that is not convex is refused when the method is used.

    Examples
    --------
    >>> l1_linf = Custom(lambda b: cp.norm1(b) + cp.norm_inf(b))
    >>> lad_lasso = Custom(cp.norm1, loss=cp.norm1)
    >>> sum_to_zero = Custom(cp.norm1, constraints=lambda b: [cp.sum(b) == 0])
    >>> svm = Custom(cp.norm1, datafit=lambda y, eta: cp.sum(cp.pos(1 - cp.multiply(y, eta))))
    >>> fair = Custom(cp.norm1, constraints=lambda b, X, group: [group @ X @ b == 0])
    >>> Custom(lambda b, mix=0.5: mix * cp.norm1(b) + (1 - mix) * cp.tv(b), mix=0.2)
    Custom(penalty=<lambda>, mix=0.2)
    """

    penalty: _Function
    constraints: _Function | None = None
    loss: _Function | None = None
    datafit: _Function | None = None

    _function_fields: ClassVar = {"penalty": 1, "constraints": 1, "loss": 1, "datafit": 2}

    def __init__(
        self,
        /,
        penalty: _Function,
        constraints: _Function | None = None,
        loss: _Function | None = None,
        datafit: _Function | None = None,
        **settings: Any,
    ) -> None:
        self._initialise(
            settings, penalty=penalty, constraints=constraints, loss=loss, datafit=datafit
        )

    def check(self) -> None:
        for name in self._function_fields:
            value = getattr(self, name)
            if not callable(value) and (value is not None or name == "penalty"):
                raise InputError(f"{name} must be a function, such as `lambda b: ...`")
        if self.loss is not None and self.datafit is not None:
            raise InputError("give loss, of the residual, or datafit, of y and the fit: not both")

    @property
    def uses_squares(self) -> bool:
        return self.loss is None and self.datafit is None

    @property
    def _loss_field(self) -> str:
        return "loss" if self.datafit is None else "datafit"

    def _asked_by(self, field: str) -> tuple[str, ...]:
        """Return the names of the data that the function in this field asks for."""
        function = getattr(self, field)
        return () if function is None else arguments(function, self._function_fields[field]).data

    def _request(self, hook: str) -> Request:
        fields = {
            "regularizer": "penalty",
            "feasible_set": "constraints",
            "misfit": self._loss_field,
        }
        if hook not in fields or getattr(type(self), hook) is not getattr(Custom, hook):
            return super()._request(hook)
        names = self._asked_by(fields[hook])
        if hook == "misfit":  # A loss may ask for b, which is not data: `misfit` supplies it.
            names = tuple(name for name in names if name != "b")
        return Request(fields[hook], names)

    def regularizer(self, beta: cp.Expression, **data: Any) -> Returned:
        return _term("penalty", self.penalty, {"b": beta}, data)

    def feasible_set(self, beta: cp.Expression, **data: Any) -> list[cp.Constraint]:
        if self.constraints is None:
            return []
        given = terms.call("constraints", self.constraints, beta, **data)
        return _without_parameters(
            "constraints", terms.constraints("constraints", given, {"b": beta})
        )

    def misfit(self, model: Model, **data: Any) -> Returned:
        name = self._loss_field
        if self.datafit is not None:
            function = partial(self.datafit, model.y.copy())
            symbol = "eta"
            fit = model.fitted
        elif self.loss is not None:
            function = partial(self.loss)
            symbol = "r"
            fit = model.residual
        else:
            return model.loss
        if "b" not in self._asked_by(name):
            return _term(name, function, {symbol: fit}, data)
        term = _term(name, function, {symbol: fit}, data | {"b": model.beta})
        parts = [term[0], *term[1]] if isinstance(term, tuple) else [term]
        if all(node is not fit for node in trees.nodes(*parts)):
            raise InputError(
                f"{name} must use its argument {symbol}, since X @ b lacks the intercept and offset"
            )
        return term


def _term(
    name: str, function: _Function, usual: dict[str, cp.Expression], data: dict[str, Any]
) -> Returned:
    """Call a user's function, and return its term after checking that it is convex."""
    term = terms.term(name, terms.call(name, function, *usual.values(), **data), usual)
    _without_parameters(name, [term.expression, *term.constraints])
    return term if term.constraints else term.expression


def _without_parameters(name: str, parts: list[Node]) -> list[Node]:
    """Return the parts unchanged. Raises InputError if one has a cvxpy Parameter."""
    if any(part.parameters() for part in parts):
        raise InputError(f"{name} uses a cvxpy Parameter; use its value, since only lam may vary")
    return parts
