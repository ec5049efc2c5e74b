"""Degrees of freedom: the fit's divergence in y (Stein), without the intercept."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg

from penalized_problems.core import Concave, Convex, Method, Steered, Subset
from penalized_problems.core.forms import Face
from penalized_solvers.tolerances import RANK, SLOPE_STEP

from ..arrays import Array
from ..data import Data, Squares, design
from ..declarations import form_of
from ..errors import InputError
from .divergence import Divergence


def degrees_of_freedom(method: Method, data: Data) -> Callable[[float, Array, float], float]:
    """A function of lam, and of the beta and the level that solve the problem there.

    For subset selection it counts parameters, as AIC and BIC classically do.
    """
    if not data.family.is_smooth:
        return partial(_with_corners, method, data)
    least_angle = isinstance(method, Steered) and not method.steering(data.p).monotone
    if form_of(method, data.p) is not None or least_angle or isinstance(method, Concave | Subset):
        return partial(_from_the_face, method, data)
    if isinstance(method, Convex):
        return Divergence(method, data)
    raise InputError(
        f"the degrees of freedom of {method} are not known, so an information criterion would "
        "be wrong. Use by='cv' or by='validation'"
    )


def _with_corners(method: Method, data: Data, lam: float, beta: Array, level: float) -> float:
    """The rows that the fit passes through. On a flat face, they are as many as its dimension."""
    form, resolution = form_of(method, data.p), data.squares.resolution()
    face = Face(np.flatnonzero(beta)) if form is None else form.face(beta, lam, resolution)
    if isinstance(method, Convex) and (form is None or face.curvature is not None):
        return Divergence(method, data)(lam, beta, level)
    return _rank(data.squares, face)


def _from_the_face(method: Method, data: Data, lam: float, beta: Array, level: float) -> float:
    squares = (data if data.gaussian else data.linearised(beta, level)).squares.compressed
    face = Face(np.flatnonzero(beta))
    if (form := form_of(method, data.p)) is not None:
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
