from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from .core import Array, InputError, Model, Penalized, convexity

_Function = Callable[[cp.Expression], Any]


@dataclass(frozen=True, eq=False, repr=False)
class Custom(Penalized):
    """minimise  loss(y - X b) + lam * penalty(b)  subject to  constraints(b)

    If the three are made of linear and quadratic pieces, and the penalty of linear pieces, the
    path is exact. Otherwise it is a grid.

    Parameters
    ----------
    penalty : function of the cvxpy vector b, returning a convex scalar
        b is on the standardised scale unless standardize=False.
    constraints : function of b, returning a list of convex constraints, optional
    loss : function of the residual vector, returning a convex scalar, optional
        The default is the family's loss.

    Examples
    --------
    >>> l1_linf = Custom(lambda b: cp.norm1(b) + cp.norm_inf(b))
    >>> lad_lasso = Custom(cp.norm1, loss=cp.norm1)
    >>> sum_to_zero = Custom(cp.norm1, constraints=lambda b: [cp.sum(b) == 0])
    """

    penalty: _Function
    constraints: _Function | None = None
    loss: _Function | None = None

    def check(self) -> None:
        for name, value in self.settings().items():
            if not callable(value) and (value is not None or name == "penalty"):
                raise InputError(f"{name} must be a function, such as `lambda b: ...`")

    @property
    def uses_squares(self) -> bool:
        return self.loss is None

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return _scalar("penalty", self.penalty, beta)

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        if self.constraints is None:
            return []
        given = convexity.call("constraints", self.constraints, beta)
        constraints = list(given) if isinstance(given, list | tuple) else [given]
        for constraint in constraints:
            if not isinstance(constraint, cp.Constraint):
                raise InputError(f"constraints must return cvxpy constraints, not {constraint!r}")
            convexity.refuse_special_leaves("constraints", constraint)
            if not constraint.is_dcp():
                raise InputError(
                    f"the constraint `{constraint}` is not convex by cvxpy's rules: write it as "
                    "affine == affine, or convex <= concave"
                )
        return constraints

    def misfit(self, model: Model) -> cp.Expression:
        if self.loss is None:
            return model.loss
        if model.weights is None:
            return _scalar("loss", self.loss, model.residual)
        return _weighted(self.loss, model.residual, model.weights)


def _scalar(name: str, function: _Function, argument: cp.Expression) -> cp.Expression:
    result = convexity.convex_expression(name, function, argument)
    if result.size != 1:
        raise InputError(f"{name} must return one number, not shape {result.shape}: use cp.sum")
    return cp.sum(result) if result.ndim else result


def _weighted(loss: _Function, residual: cp.Expression, weights: Array) -> cp.Expression:
    """Weight a loss that is given only as a function of the whole residual."""
    _scalar("loss", loss, residual)
    if _is_sum_over_rows(loss, len(weights)):
        parts = [w * loss(residual[np.flatnonzero(weights == w)]) for w in np.unique(weights)]
        return cp.sum(cp.hstack(parts))
    if (weights != np.round(weights)).any():
        raise InputError("sample_weight must be whole numbers for a loss that is no sum over rows")
    return _scalar("loss", loss, residual[np.repeat(np.arange(len(weights)), weights.astype(int))])


def _is_sum_over_rows(loss: _Function, n: int) -> bool:
    r = np.random.default_rng(0).standard_normal(n) * np.geomspace(0.1, 10, n)
    try:
        whole, *parts = (loss(cp.Constant(part)).value for part in (r, r[: n // 2], r[n // 2 :]))
        return bool(np.isclose(whole, sum(parts)))
    except (TypeError, ValueError):
        return False
