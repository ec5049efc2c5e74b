"""Degrees of freedom: the fit's divergence in y (Stein), without the intercept."""

import dataclasses
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np
from scipy import linalg

from penalized_problems.core import Concave, Convex, Method, Steered, Subset, trees
from penalized_problems.core.forms import Face
from penalized_solvers.tolerances import RANK, SLOPE_STEP, UNPOLISHED_CERTIFICATE

from ..arrays import TINY, Array
from ..data import Data, Squares, design
from ..declarations import Treatment, declared, has_level, treatment
from ..errors import InputError
from ..solving.conic.newton import sensitivity
from ..solving.multipliers.proximal import Proximal, anchor_units
from ..solving.preparation import form_of
from ..solving.preparation.growth import stiffness

#: A shift so large that the rates at which it moves the program are read without cancellation.
_HUGE = 2.0**200


def degrees_of_freedom(method: Method, data: Data) -> Callable[[float, Array, float], float]:
    """A function of lam, and of the beta and the level that solve the problem there.

    For subset selection it counts parameters, as AIC and BIC classically do.
    """
    if not data.family.is_smooth:
        return partial(_with_corners, method, data)
    least_angle = isinstance(method, Steered) and not method.steering(data.p).monotone
    if form_of(method, data) is not None or least_angle or isinstance(method, Concave | Subset):
        return partial(_from_the_face, method, data)
    if isinstance(method, Convex):
        return Divergence(method, data)
    raise InputError(
        f"the degrees of freedom of {method} are not known, so an information criterion would "
        "be wrong. Use by='cv' or by='validation'"
    )


def _with_corners(method: Method, data: Data, lam: float, beta: Array, level: float) -> float:
    """The rows that the fit passes through. On a flat face, they are as many as its dimension."""
    form, resolution = form_of(method, data), data.squares.resolution()
    face = Face(np.flatnonzero(beta)) if form is None else form.face(beta, lam, resolution)
    if isinstance(method, Convex) and (form is None or face.curvature is not None):
        return Divergence(method, data)(lam, beta, level)
    return _rank(data.squares, face)


def _from_the_face(method: Method, data: Data, lam: float, beta: Array, level: float) -> float:
    squares = (data if data.gaussian else data.linearised(beta, level)).squares.compressed
    face = Face(np.flatnonzero(beta))
    if (form := form_of(method, data)) is not None:
        identity = data.features.identity and len(data.y) == data.p
        if identity and (count := form.dimension(beta, squares.resolution())) is not None:
            return count
        face = form.face(beta, lam, squares.resolution())
    elif isinstance(method, Concave):
        face = face._replace(curvature=_concave_curvature(method, lam, beta))
    if face.curvature is None:
        return _rank(squares, face)
    units = squares.units[face.used]
    X = design.dense(squares.X[:, face.used]) / units
    gram = X.T @ X
    inverse = linalg.pinvh(gram + face.curvature / np.outer(units, units), rtol=RANK)
    return float(method.inflation * np.sum(inverse * gram))


def _rank(squares: Squares, face: Face) -> float:
    """The rank of the fits that the face can make."""
    spans = np.eye(len(face.used)) if face.spans is None else face.spans
    if 0 in spans.shape:
        return 0.0
    fits = design.dense(squares.X[:, face.used]) @ spans
    return float(np.linalg.matrix_rank(fits / (squares.units[face.used] @ np.abs(spans)), tol=RANK))


def _concave_curvature(method: Concave, lam: float, beta: Array) -> Array:
    layout = method.sizes(len(beta))
    sizes = np.where(layout.of(beta) > 0, layout.of(beta), 1.0)
    here, ahead = (method.slope(sizes * f, lam * layout.weights) for f in (1, 1 + SLOPE_STEP))
    hessian = layout.hessian(here, (ahead - here) / (SLOPE_STEP * sizes), beta)
    return hessian + method.ridge * np.eye(len(hessian))


class Divergence:
    """For any convex declaration: the trace of the fit's derivative in y, on the active face of its
    cone program. A move of y is an opposite one of the offset."""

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
