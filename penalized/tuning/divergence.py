"""Degrees of freedom for any convex declaration, from the active face of its cone program."""

import dataclasses

import cvxpy as cp
import numpy as np
from scipy import linalg

from penalized_problems.core import Convex, trees
from penalized_solvers.tolerances import RANK, UNPOLISHED_CERTIFICATE

from ..arrays import TINY, Array
from ..conic.newton import sensitivity
from ..data import Data, design
from ..declarations import Treatment, declared, has_level, treatment
from ..declarations.growth import stiffness
from ..errors import InputError
from ..verification.declared import Proximal, anchor_units

#: A shift so large that the rates at which it moves the program are read without cancellation.
_HUGE = 2.0**200


class Divergence:
    """The trace of the fit's derivative in y. A move of y is an opposite one of the offset."""

    def __init__(self, method: Convex, data: Data) -> None:
        self.method, self.data = method, data
        self._proximal: Proximal | None = None

    def __call__(self, lam: float, beta: Array, level: float) -> float:
        if treatment(self.method, self.data) is Treatment.REWEIGHTED:
            return Divergence(self.method, self.data.linearised(beta, level))(lam, beta, 0.0)
        row = np.append(beta, level)
        proximal = self._proximal
        if proximal is None or not proximal.suits(lam):
            proximal = self._compile(lam, row)
        point = proximal.solve(lam, row)[1]
        # Only moves of y within the span of the columns in use come back along themselves.
        used = np.flatnonzero(np.append(beta, 1.0)[: self._fits.shape[1]])
        fits, canonical = self._fits[:, used], proximal.canonical
        along = _basis(fits)
        moves = sensitivity(proximal.at(lam, anchor=0.0), point, *(r @ along for r in self._rates))
        moves = moves[canonical.positions[used]] * canonical.units[used, None]
        trace = -np.sum(fits.T @ along * moves)
        count = max(trace - has_level(self.method, self.data), 0.0)
        whole = abs(count - round(count)) <= UNPOLISHED_CERTIFICATE * max(count, 1.0)
        return float(round(count) if whole else count)

    def _compile(self, lam: float, row: Array) -> Proximal:
        made = declared(self.method, self.data, lam)
        model, problem = made.model, made.problem
        if all(n is not model.fitted for n in trees.nodes(problem.objective, *problem.constraints)):
            raise InputError(
                f"the degrees of freedom of {self.method} are not known, since it uses model.y and "
                "not the fit. Use by='cv' or by='validation'"
            )
        offset, shift = cp.Variable(len(model.y)), cp.Parameter(len(model.y))
        move = trees.substituter({id(model.fitted): model.fitted + offset})
        moved = trees.rebuilt_problem(problem, move)
        problem = cp.Problem(moved.objective, [*moved.constraints, offset == shift])
        made = dataclasses.replace(made, problem=problem)
        units = anchor_units(self.method, self.data, with_level=True)
        curvature = stiffness(self.method, self.data, lam, row, self.data.squares.y_norm or 1.0)
        proximal = Proximal(self.method, made, curvature, units, shift)
        if len(made.unknowns) > 1:
            columns = np.column_stack([design.dense(model.X), np.ones(len(model.y))])
        else:  # a sparse model's X is not centred
            columns = design.dense(model.X if model.ones is None else self.data.squares.X)
        basis = _basis(columns)
        self._fits = basis.T @ columns
        far = [proximal.at(lam, shift=_HUGE * direction) for direction in basis.T]
        self._rates = [
            np.reshape([getattr(conic, name) for conic in far], (len(far), size)).T / _HUGE
            for name, size in zip("cb", proximal.canonical.shape[::-1], strict=True)
        ]
        self._proximal = proximal
        return proximal


def _basis(columns: Array) -> Array:
    return linalg.orth(columns / (np.linalg.norm(columns, axis=0) + TINY), rcond=RANK)
