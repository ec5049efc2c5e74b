"""Degrees of freedom of a fit, without the intercept: the divergence  sum_i d(fit_i) / d(y_i).

By Stein's lemma this is an unbiased estimate. Near a solution the fit stays on the penalty's active
face. With X restricted to that face, and H the penalty's Hessian there, the divergence is

    trace((X'X + H)^-1 X'X),

which is the rank of X if the face is flat. For the lasso, that is the number of nonzeros. For a
penalty of no known form, the KKT conditions of its cone program are differentiated instead.

References
----------
Zou, Hastie and Tibshirani (2007), "On the 'degrees of freedom' of the lasso", Annals of
Statistics 35.
Tibshirani and Taylor (2012), "Degrees of freedom in lasso problems", Annals of Statistics 40.
"""

import dataclasses
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np
from scipy import linalg

from penalized_problems.core import Concave, Convex, LeastAngleMethod, Method, Subset, trees
from penalized_problems.core.forms import Face
from penalized_solvers.tolerances import RANK_TOL, SLOPE_STEP, UNPOLISHED_CERTIFICATE

from ..arrays import TINY, Array
from ..data import Data, Squares, design
from ..declarations import DataLayout, data_layout, declared, fits_intercept
from ..errors import InputError
from ..solving.conic.newton import sensitivity
from ..solving.multipliers.proximal import Proximal, unknown_norms
from ..solving.preparation import form_of
from ..solving.preparation.growth import estimated_curvature

#: The cone program's vectors c and b are affine in the offset. At an offset this large their
#: constant parts vanish in rounding, which leaves the derivatives.
_HUGE = 2.0**200


def degrees_of_freedom(method: Method, data: Data) -> Callable[[float, Array, float], float]:
    """Return the function that gives the degrees of freedom of a solution (lam, beta, intercept).

    For subset selection it counts the parameters, as AIC and BIC classically do.
    """
    if not data.family.is_smooth:
        return partial(_for_nonsmooth_loss, method, data)
    least_angle = isinstance(method, LeastAngleMethod) and not method.steering(data.p).monotone
    if form_of(method, data) is not None or least_angle or isinstance(method, Concave | Subset):
        return partial(_on_active_face, method, data)
    if isinstance(method, Convex):
        return Divergence(method, data)
    raise InputError(
        f"the degrees of freedom of {method} are not known, so an information criterion would "
        "be wrong. Use by='cv' or by='validation'"
    )


def _for_nonsmooth_loss(
    method: Method, data: Data, lam: float, beta: Array, intercept: float
) -> float:
    """Return the number of rows that the fit interpolates: on a flat face, its dimension."""
    form, resolution = form_of(method, data), data.squares.resolution()
    face = Face(np.flatnonzero(beta)) if form is None else form.face(beta, lam, resolution)
    if isinstance(method, Convex) and (form is None or face.curvature is not None):
        return Divergence(method, data)(lam, beta, intercept)
    return _rank(data.squares, face)


def _on_active_face(method: Method, data: Data, lam: float, beta: Array, intercept: float) -> float:
    """Return the trace of the hat matrix on the active face. A GLM is linearised, as in IRLS."""
    squares = (data if data.gaussian else data.irls_model(beta, intercept)).squares.compressed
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
    norms = squares.safe_norms[face.active]
    X = design.dense(squares.X[:, face.active]) / norms
    gram = X.T @ X
    inverse = linalg.pinvh(gram + face.curvature / np.outer(norms, norms), rtol=RANK_TOL)
    return float(method.inflation * np.sum(inverse * gram))


def _rank(squares: Squares, face: Face) -> float:
    """Return the dimension of the space of fits X beta, for beta on the face."""
    basis = np.eye(len(face.active)) if face.basis is None else face.basis
    if 0 in basis.shape:
        return 0.0
    fits = design.dense(squares.X[:, face.active]) @ basis
    return float(
        np.linalg.matrix_rank(
            fits / (squares.safe_norms[face.active] @ np.abs(basis)), tol=RANK_TOL
        )
    )


def _concave_curvature(method: Concave, lam: float, beta: Array) -> Array:
    """Return a concave penalty's Hessian on the active set, by a finite difference of slopes."""
    layout = method.sizes(len(beta))
    magnitudes = np.where(layout.of(beta) > 0, layout.of(beta), 1.0)
    slopes, slopes_above = (
        method.slope(magnitudes * f, lam * layout.weights) for f in (1, 1 + SLOPE_STEP)
    )
    hessian = layout.hessian(slopes, (slopes_above - slopes) / (SLOPE_STEP * magnitudes), beta)
    return hessian + method.ridge * np.eye(len(hessian))


class Divergence:
    """The degrees of freedom of any convex declaration, by implicit differentiation.

    Raising y is the same as lowering an offset. So the problem is given an offset as a parameter,
    and the KKT conditions of its cone program are differentiated in it, on their active face.
    """

    def __init__(self, method: Convex, data: Data) -> None:
        self.method, self.data = method, data
        self._proximal: Proximal | None = None

    def __call__(self, lam: float, beta: Array, intercept: float) -> float:
        if data_layout(self.method, self.data) is DataLayout.REWEIGHTED:
            return Divergence(self.method, self.data.irls_model(beta, intercept))(lam, beta, 0.0)
        row = np.append(beta, intercept)
        proximal = self._proximal
        if proximal is None or not proximal.suits(lam):
            proximal = self._compile(lam, row)
        point = proximal.solve(lam, row)[1]
        # The fit stays in the span of the active columns, so only that span adds to the trace.
        used = np.flatnonzero(np.append(beta, 1.0)[: self._design.shape[1]])
        active, canonical = self._design[:, used], proximal.canonical
        directions = _orthonormal_basis(active)
        derivatives = sensitivity(
            proximal.at(lam), point, *(r @ directions for r in self._data_derivatives)
        )
        derivatives = derivatives[canonical.positions[used]] * canonical.variable_scales[used, None]
        # The sign turns a derivative in the offset into one in y.
        trace = -np.sum(active.T @ directions * derivatives)
        count = max(trace - fits_intercept(self.method, self.data), 0.0)
        is_whole = abs(count - round(count)) <= UNPOLISHED_CERTIFICATE * max(count, 1.0)
        return float(round(count) if is_whole else count)

    def _compile(self, lam: float, row: Array) -> Proximal:
        """Build the problem with an offset, and the derivatives of its c and b in that offset."""
        declaration = declared(self.method, self.data, lam)
        model, problem = declaration.model, declaration.problem
        if all(n is not model.fitted for n in trees.nodes(problem.objective, *problem.constraints)):
            raise InputError(
                f"the degrees of freedom of {self.method} are not known, since it uses model.y and "
                "not the fit. Use by='cv' or by='validation'"
            )
        offset, shift = cp.Variable(len(model.y)), cp.Parameter(len(model.y))
        move = trees.substituter({id(model.fitted): model.fitted + offset})
        moved = trees.rebuilt_problem(problem, move)
        problem = cp.Problem(moved.objective, [*moved.constraints, offset == shift])
        declaration = dataclasses.replace(declaration, problem=problem)
        norms = unknown_norms(self.method, self.data, with_intercept=True)
        curvature = estimated_curvature(
            self.method, self.data, lam, row, self.data.squares.y_norm or 1.0
        )
        proximal = Proximal(self.method, declaration, curvature, norms, shift)
        if len(declaration.unknowns) > 1:
            columns = np.column_stack([design.dense(model.X), np.ones(len(model.y))])
        else:  # A sparse model's X is not centred, so the centred one is used.
            columns = design.dense(model.X if model.ones is None else self.data.squares.X)
        basis = _orthonormal_basis(columns)
        # Only offsets in the span of X can move the fit, so X is stored in a basis of that span.
        self._design = basis.T @ columns
        shifted = [proximal.at(lam, shift=_HUGE * direction) for direction in basis.T]
        self._data_derivatives = [
            np.reshape([getattr(conic, name) for conic in shifted], (len(shifted), size)).T / _HUGE
            for name, size in zip("cb", proximal.canonical.shape[::-1], strict=True)
        ]
        self._proximal = proximal
        return proximal


def _orthonormal_basis(columns: Array) -> Array:
    return linalg.orth(columns / (np.linalg.norm(columns, axis=0) + TINY), rcond=RANK_TOL)
