"""A symbol for a number that is affine in two parameters, to give to a method in its place.

A method's functions are written for numbers. To learn how their result depends on one without
sampling, they are run on a `Varying`, which is affine in the two parameters. Sums and constant
factors give another such symbol, whose sign over the whole domain is known. So cvxpy's rules can
show that  (1 - mix) * norm1(b)  is convex. Whatever needs the value itself raises TypeError.
"""

import operator
from collections.abc import Callable
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
from cvxpy.expressions.leaf import Leaf

from ..arrays import Array
from .affine import NotRecognised


class UnknownValue(NotRecognised, TypeError):
    """A symbol's value was asked for. Code that looks for a shortcut then does without one."""


class Varying(Leaf):
    """The number or array  coefficients[0] + t @ coefficients[1:],  for t in a convex polygon.

    To cvxpy it is a constant without a value. `planar.py` replaces it by a Parameter.

    Parameters
    ----------
    name : what a message calls it.
    coefficients : of shape (3, *shape).
    corners : the polygon's vertices.
    inside_only : whether a comparison need hold only inside the polygon. That is right for built-in
        methods, which compare a weight with zero only to leave out a term.
    """

    def __init__(self, name: str, coefficients: Array, corners: Array, inside_only: bool) -> None:
        self._name, self.coefficients = name, coefficients
        self._corners, self._inside_only = corners, inside_only
        self._at_corners = coefficients[0] + np.tensordot(corners, coefficients[1:], 1)
        super().__init__(coefficients.shape[1:])

    def name(self) -> str:
        return self._name

    def is_nonneg(self) -> bool:
        return bool((self._at_corners >= 0).all())

    def is_nonpos(self) -> bool:
        return bool((self._at_corners <= 0).all())

    def _unknown(self, *_: object) -> NoReturn:
        raise UnknownValue(f"{self._name} varies, so it has no one value")

    value = grad = property(_unknown)
    __float__ = __int__ = __array__ = _unknown

    def __deepcopy__(self, memo: object) -> "Varying":
        return self

    def __repr__(self) -> str:
        return self._name

    def _affine(self, factor: Any, shift: Any) -> "Varying":
        """Return  factor * self + shift,  where the shift may vary too."""
        parts = shift.coefficients if isinstance(shift, Varying) else (shift, 0.0, 0.0)
        rows = (factor * own + other for own, other in zip(self.coefficients, parts, strict=True))
        coefficients = np.array(np.broadcast_arrays(*rows), dtype=float)
        return Varying(self._name, coefficients, self._corners, self._inside_only)

    def __add__(self, other: Any) -> cp.Expression:
        return self._affine(1.0, other) if _is_affine(other) else super().__add__(other)

    def __radd__(self, other: Any) -> cp.Expression:
        return self + other

    def __neg__(self) -> cp.Expression:
        return self._affine(-1.0, 0.0)

    def __sub__(self, other: Any) -> cp.Expression:
        return -(-self + other) if _is_affine(other) else super().__sub__(other)

    def __rsub__(self, other: Any) -> cp.Expression:
        return -self + other

    def __mul__(self, other: Any) -> cp.Expression:
        return self._affine(other, 0.0) if _is_number(other) else super().__mul__(other)

    def __rmul__(self, other: Any) -> cp.Expression:
        return self._affine(other, 0.0) if _is_number(other) else super().__rmul__(other)

    def __truediv__(self, other: Any) -> cp.Expression:
        return self._affine(1 / other, 0.0) if _is_number(other) else super().__truediv__(other)

    def _compared(self, compare: Callable[[Any, Any], Any], other: Any) -> Any:
        """Return the result of a comparison, which must be the same all over the polygon.

        A comparison with any other cvxpy expression gives a constraint, as usual.
        """
        if not _is_affine(other):
            return getattr(super(), f"__{compare.__name__}__")(other)
        signs = np.sign((self - other)._at_corners)
        least = signs.min(axis=0)
        greatest = signs.max(axis=0)
        if (least * greatest < 0).any():
            raise TypeError(f"a comparison of {self._name} holds in only a part of its range")
        inside = compare(np.sign(least + greatest), 0)
        if not (self._inside_only or (compare(signs, 0) == inside).all()):
            raise TypeError(f"a comparison of {self._name} changes at an end of its range")
        return inside

    def __eq__(self, other: Any) -> Any:
        return self._compared(operator.eq, other)

    def __ne__(self, other: Any) -> Any:
        return self._compared(operator.ne, other)

    def __le__(self, other: Any) -> Any:
        return self._compared(operator.le, other)

    def __lt__(self, other: Any) -> Any:
        return self._compared(operator.lt, other)

    def __ge__(self, other: Any) -> Any:
        return self._compared(operator.ge, other)

    def __gt__(self, other: Any) -> Any:
        return self._compared(operator.gt, other)

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __hash__(self) -> int:
        return id(self)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number | np.bool_ | np.ndarray)


def _is_affine(value: object) -> bool:
    return _is_number(value) or isinstance(value, Varying)
