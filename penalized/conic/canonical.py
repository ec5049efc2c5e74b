"""Compile a cvxpy problem once, and read off its scaled matrices at any parameter value."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..arrays import Array
from ..errors import InputError
from .program import Cones, Conic
from .scaling import equilibrate

#: A probe so large that what it multiplies can be read without cancellation.
_HUGE = 2.0**200


class Line(NamedTuple):
    """A cone program whose c and b move with t, at these rates."""

    origin: Conic
    dc: Array
    db: Array


def _same(a: sparse.csc_array, b: sparse.csc_array) -> bool:
    return np.array_equal(a.indices, b.indices) and np.array_equal(a.data, b.data)


class Canonical:
    """The standard form of a problem with one Parameter, and the way back to its variables.

    The variables are found without cvxpy's internals: a numbered linear term is added to the
    objective, and shows which entries of c are theirs.
    """

    def __init__(
        self, problem: cp.Problem, parameter: cp.Parameter, variables: Sequence[cp.Variable]
    ) -> None:
        self._parameter, self._tag = parameter, cp.Parameter(value=0.0)
        plain, links = _plain_copies(variables)
        flat = cp.hstack([cp.vec(v, order="C") for v in plain])
        sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
        tagged = sign * problem.objective.expr + self._tag * (np.arange(1, flat.size + 1) @ flat)
        self._problem = cp.Problem(cp.Minimize(tagged), [*problem.constraints, *links])
        value = np.full(parameter.shape, -1.0 if parameter.is_nonpos() else 1.0)
        self._raw = self._compile(value)
        self._tag.value = _HUGE
        numbers = np.round(self._compile(value).c / _HUGE).astype(np.int64)
        self._tag.value = 0.0
        self.positions = np.flatnonzero(numbers)[np.argsort(numbers[numbers != 0])]
        self._columns, self._rows = equilibrate(self._raw.P, self._raw.A, self.cones.blocks)
        self._scaled = self._scale(self._raw)

    @property
    def shape(self) -> tuple[int, int]:
        return self._raw.A.shape

    @property
    def cones(self) -> Cones:
        return self._raw.cones

    def at(self, value: float | Array) -> Conic:
        """The scaled program. Matrices that do not move are the same objects each time."""
        raw = self._compile(value)
        P = self._scaled.P if _same(raw.P, self._raw.P) else self._scale(raw).P
        A = self._scaled.A if _same(raw.A, self._raw.A) else self._scale(raw).A
        return Conic(P, A, self._columns * raw.c, self._rows * raw.b, self.cones)

    def line(self, value: Callable[[float], float | Array] = lambda t: t) -> Line | None:
        """The program along an affine map t -> value, or None if its matrices move."""
        far = -_HUGE if self._parameter.is_nonpos() else _HUGE
        origin, distant = self.at(value(0.0)), self.at(value(far))
        if origin.P is not distant.P or origin.A is not distant.A:
            return None
        return Line(origin, (distant.c - origin.c) / far, (distant.b - origin.b) / far)

    @property
    def units(self) -> Array:
        """The scale of each entry of the variables."""
        return self._columns[self.positions]

    def values(self, x: Array) -> Array:
        """The entries of the variables, one after another in row-major order."""
        return x[self.positions] * self.units

    def _compile(self, value: float | Array) -> Conic:
        held = self._parameter.value
        self._parameter.save_value(np.asarray(value, dtype=float))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                data = self._problem.get_problem_data(cp.CLARABEL, enforce_dpp=True, solver_opts={})
        finally:
            self._parameter.save_value(held)
        return _as_conic(data[0])

    def _scale(self, raw: Conic) -> Conic:
        columns, rows = sparse.diags_array(self._columns), sparse.diags_array(self._rows)
        P, A = (columns @ raw.P @ columns).tocsc(), (rows @ raw.A @ columns).tocsc()
        return dataclasses.replace(raw, P=P, A=A)


def _plain_copies(variables: Sequence[cp.Variable]) -> tuple[list[cp.Variable], list]:
    """A symmetric or sparse variable has fewer unknowns than entries, so it is read via a copy."""
    packed = ("symmetric", "diag", "PSD", "NSD", "sparsity")
    plain = [
        cp.Variable(v.shape) if any(v.attributes[name] is not False for name in packed) else v
        for v in variables
    ]
    return plain, [copy == v for copy, v in zip(plain, variables, strict=True) if copy is not v]


def _as_conic(data: dict) -> Conic:
    dims, n = data["dims"], len(data["c"])
    if dims.pnd:
        raise InputError(
            "n-dimensional power cones are not supported: pass approx=True to the atom"
        )
    cones = Cones(
        dims.zero, dims.nonneg, tuple(dims.soc), tuple(dims.psd), dims.exp, tuple(dims.p3d)
    )
    P, A = (
        sparse.csc_array(data.get("P", (n, n)), copy=True),
        sparse.csc_array(data["A"], copy=True),
    )
    c, b = np.array(data["c"], dtype=float), np.array(data["b"], dtype=float).reshape(-1)
    if not all(np.isfinite(values).all() for values in (P.data, A.data, c, b)):
        raise InputError("the problem's constants contain NaN or inf")
    P.eliminate_zeros()
    A.eliminate_zeros()
    return Conic(P, A, c, b, cones)
