"""A concave penalty of any convex terms, which a user writes as a function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from .core import Array, Concave, InputError, Sizes, terms, trees
from .core.functions import Request, arguments
from .core.method import OfFunctions
from .core.vetting import vetted


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms of a `Composite` as vectors of expressions in `beta`, and its constraints."""

    beta: cp.Variable
    vectors: list[cp.Expression]
    constraints: list[cp.Constraint]

    @property
    def count(self) -> int:
        return sum(vector.size for vector in self.vectors)

    def at(self, beta: Array) -> Array:
        """Return the value of each term."""
        values = (trees.evaluate(vector, {id(self.beta): beta}) for vector in self.vectors)
        return np.concatenate([np.ravel(value) for value in values])


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Composite(OfFunctions, Concave):
    """minimise  loss + sum_k P(term_k(b)),  for a concave P and convex terms that are >= 0

    It is solved by the local linear approximation, as a sequence of convex problems in which each
    term is weighted by the slope of P. The problem is not convex, so a fit is certified as
    stationary.

    Zou and Li (2008), One-step sparse estimates in nonconcave penalized likelihood models.

    Parameters
    ----------
    penalty : Concave
        The method that gives P, such as ``Mcp()``, ``Scad()``, ``LogPenalty()`` or your own.
    terms : function of the cvxpy vector b
        It returns an expression whose entries are the terms, or a list of such expressions, or
        (either of those, constraints on b). It may have settings and ask for data, as the functions
        of `Custom` do.
    **settings
        Other values for the settings of `terms` and of `penalty`.

    Raises
    ------
    InputError
        If `penalty` is not a concave penalty of single coefficients, or `terms` is not a function.
        A term that cvxpy cannot show to be convex and nonnegative is refused when it is used.

    Examples
    --------
    MCP on differences leaves a large jump unshrunk.

    >>> import penalized as pz
    >>> steps = pz.Composite(pz.Mcp(), lambda b: cp.abs(cp.diff(b)))
    >>> pz.solve(steps, None, [0.9, 1.1, 7.8, 8.2], lam=1).coef.round(6)
    array([1., 1., 8., 8.])
    """

    penalty: Concave
    terms: Callable[..., object]

    _function_fields: ClassVar = {"terms": 1}

    def __init__(self, /, penalty: Concave, terms: Callable[..., object], **settings: Any) -> None:
        self._initialise(settings, penalty=penalty, terms=terms)

    def check(self) -> None:
        penalty = self.penalty
        if not isinstance(penalty, Concave) or isinstance(penalty, Composite):
            raise InputError(f"penalty must be a concave method such as Mcp(), not {penalty!r}")
        if getattr(penalty, "_has_limits", False):
            raise InputError(
                f"the limits of {penalty} have no meaning for terms. Let the function return "
                "(terms, constraints)"
            )
        if not callable(self.terms):
            raise InputError("terms must be a function, such as `lambda b: cp.abs(cp.diff(b))`")

    def value(self, sizes: Array, lam: Array) -> Array:
        return self.penalty.value(sizes, lam)

    def slope(self, sizes: Array, lam: Array) -> Array:
        return self.penalty.slope(sizes, lam)

    def sizes(self, p: int) -> Sizes:
        """Raise InputError, since the terms are not norms of blocks of the coefficients."""
        raise InputError(f"this needs a penalty on single coefficients or groups, not {self}")

    @property
    def ridge(self) -> float:
        return self.penalty.ridge

    def _weights(self, count: int) -> Array:
        """Return the factor on lam for each of `count` terms."""
        try:
            layout = self.penalty.sizes(count)
        except InputError:
            layout = None
        # The penalty must put each of its `count` arguments in a pool of its own, in order.
        if layout is None or not np.array_equal(layout.pools[layout.blocks], np.arange(count)):
            raise InputError(
                f"{self.penalty} does not apply to each of the {count} terms by itself. Use a "
                "penalty such as Mcp(), and write any groups in the terms"
            )
        return layout.weights

    def _request(self, hook: str) -> Request:
        return Request("terms", arguments(self.terms).data)

    def _declared(self, shape: tuple[int, ...], data: dict[str, Any]) -> Terms:
        """Call `terms` on coefficients of this shape, and check what it returns."""
        beta = cp.Variable(int(np.prod(shape)), name="b")
        b = beta if len(shape) == 1 else cp.reshape(beta, shape, order="C")
        returned = terms.call("terms", self.terms, b, **data)
        given = []
        is_pair = isinstance(returned, list | tuple) and len(returned) == 2
        if is_pair and isinstance(returned[1], list | tuple | cp.Constraint):
            returned, given = returned
        listed = list(returned) if isinstance(returned, list | tuple) else [returned]
        if not listed or not all(isinstance(one, cp.Expression) for one in listed):
            raise InputError("terms must return a cvxpy expression, or a list of them")
        vectors = [_checked(one, b) for one in listed]
        constraints = terms.constraints("terms", given, {"b": b})
        for leaf in trees.nodes(*vectors, *constraints):
            if isinstance(leaf, cp.Variable | cp.Parameter) and leaf is not beta:
                raise InputError(
                    f"terms uses the cvxpy {type(leaf).__name__} {leaf.name()}, but each term must "
                    "be a function of b alone"
                )
        return Terms(beta, vectors, constraints)

    def _named_settings(self) -> dict[str, Any]:
        inner = self.penalty.settings().items()
        return {k: v for k, v in inner if k not in _NOT_SETTINGS} | super()._named_settings()

    def _fields_for(self, named: dict[str, Any]) -> dict[str, Any]:
        fields = super()._fields_for(named)
        own = super()._named_settings()
        inner = {name: value for name, value in named.items() if name not in own}
        return fields | {"penalty": self.penalty._with(**inner) if inner else self.penalty}

    def __repr__(self) -> str:
        return self._described(super()._named_settings())


#: Settings of the concave penalty that a `Composite` does not offer as its own.
_NOT_SETTINGS = "lower", "upper", "positive", "penalty", "terms"


def _checked(expression: cp.Expression, b: cp.Expression) -> cp.Expression:
    """Return the entries as a vector. Raises InputError unless they are convex and nonnegative."""
    terms.term("terms", cp.sum(expression), {"b": b})
    # The terms are vetted as a constraint, so that none is kept as a quadratic objective. Each will
    # be multiplied by its own weight.
    vector = vetted(cp.Constant(0.0), cp.vec(expression, order="C") <= 0)[1].args[0]
    if not vector.is_nonneg():
        raise InputError(
            f"the term `{trees.brief(expression)}` may be negative, where a concave penalty is not "
            "defined. Wrap it in cp.abs, cp.pos or a norm"
        )
    return vector
