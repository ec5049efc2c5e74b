"""The active face of a penalty at a solution, and the penalty's Hessian H on it.

The face is the tangent space of the active manifold: the directions in which the penalty is smooth.

A known form supplies both. For any other convex penalty they are read from the Jacobian of its
proximal operator,  N = (I + H)^-1  on the face and zero off it. So the eigenvectors of N with
nonzero eigenvalues v span the face, and the curvature along each is 1 / v - 1. N is found by
differentiating the KKT conditions of the cone program that the solve used, with |b|^2 / 2 in place
of the loss. That program is sparse and holds no X.

See Vaiter, Deledalle, Fadili, Peyre and Dossal (2017), "The degrees of freedom of partly smooth
regularizers", Annals of the Institute of Statistical Mathematics 69.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from penalized_problems import Composite
from penalized_problems.core import Concave, Convex
from penalized_problems.core.forms import Face, Nuclear
from penalized_solvers.tolerances import CERTIFICATE, SLOPE_STEP, TIE_TOL

from ... import limits
from ...arrays import Array, Indices
from ...cone import ConeProgram
from ...data import Data, design
from ...declarations import Declared, detaching
from ...declarations.concave import magnitudes, tangent, terms_of
from ...errors import InputError
from ..conic.newton import sensitivity
from ..points.optima import Optimum, kept_optimum
from .hessian import require_square
from .recovery import Recovery, loss_factor

#: Above this fraction of nonzeros, products with a basis are quicker if it is dense.
_DENSE = 0.1


def concave_face(method: Concave, lam: float, beta: Array) -> Face:
    """Return a concave penalty's face. Its curvature is a finite difference of its slopes."""
    require_square(int(np.count_nonzero(beta)))
    layout = method.sizes(len(beta))
    magnitudes = np.where(layout.of(beta) > 0, layout.of(beta), 1.0)
    slopes, slopes_above = (
        method.slope(magnitudes * f, lam * layout.weights) for f in (1, 1 + SLOPE_STEP)
    )
    hessian = layout.hessian(slopes, (slopes_above - slopes) / (SLOPE_STEP * magnitudes), beta)
    face = Face(np.flatnonzero(beta), curvature=hessian + method.ridge * np.eye(len(hessian)))
    if (box := method._box(len(beta))) is None:
        return face
    return face.without(np.minimum(beta - box[0], box[1] - beta) <= TIE_TOL * np.abs(beta))


def composite_face(
    method: Composite, data: Data, lam: float, beta: Array, intercept: float
) -> Face:
    """Return the face of the tangent problem, with the curvature of P added.

    That is  J' diag(P") J,  for the Jacobian J of the terms along the face, on which they are
    smooth. Both derivatives are finite differences.
    """
    face = DeclaredFaces(tangent(method, data, beta, lam), data).at(1.0, beta, intercept)
    if face.basis is None or not face.basis.shape[1]:
        return face
    require_square(count := face.basis.shape[1])
    values, weights = magnitudes(method, data, beta)
    terms = terms_of(method, data)
    moving = values > 0
    sizes = np.where(moving, values, 1.0)
    slopes, slopes_above = (method.slope(sizes * f, lam * weights) for f in (1, 1 + SLOPE_STEP))
    second_derivatives = np.where(moving, (slopes_above - slopes) / (SLOPE_STEP * sizes), 0.0)
    jacobian = np.zeros((len(values), count))
    for k, column in enumerate(design.dense(face.basis).T):
        step = SLOPE_STEP * np.abs(beta).max() / np.abs(column).max()
        move = np.zeros(len(beta))
        move[face.active] = step * column
        jacobian[:, k] = (terms.at(beta + move) - terms.at(beta - move)) / (2 * step)
    curvature = jacobian.T @ (second_derivatives[:, None] * jacobian)
    curvature += 0.0 if face.curvature is None else np.diag(face.curvature)
    return face._replace(curvature=curvature if curvature.any() else None)


def nuclear_face(form: Nuclear, data: Data, lam: float, beta: Array, intercept: float) -> Face:
    """Return the face of a nuclear norm, from the Jacobian of singular value thresholding.

    With singular values z that shrink to f, and vectors u and v, its eigenvectors are the sum and
    the difference of u_i v_j' and u_j v_i', with the eigenvalues (f_i -+ f_j) / (z_i -+ z_j). See
    Candes, Sing-Long and Trzasko (2013), "Unbiased risk estimates for singular value thresholding".
    """
    require_square(data.p)
    # A solution is a fixed point of the proximal gradient step, for any step length t.
    t = data.squares.safe_norms.max() ** -2
    moved = form.matrix(beta + t * data.correlations(beta[None], np.array([intercept]))[0])
    left, singular_values, right = np.linalg.svd(moved)
    z = np.pad(singular_values, (0, max(moved.shape) - len(singular_values)))
    f = (z - t * lam * form.weight).clip(0)
    f *= f > CERTIFICATE * z[0]
    i, j = np.indices(moved.shape).reshape(2, -1)
    signs = np.where(i <= j, 1.0, -1.0)
    gaps, are_both_kept = z[i] - signs * z[j], (f[i] > 0) & (f[j] > 0) & (signs > 0)
    values = np.divide(f[i] - signs * f[j], gaps, out=np.zeros(len(i)), where=gaps != 0)
    values = np.where(are_both_kept | (lam == 0), 1.0, values)
    i, j, signs, values = (part[values > CERTIFICATE] for part in (i, j, signs, values))
    basis = left[:, None, i] * right.T[:, j]
    paired = (i != j) & (np.maximum(i, j) < len(singular_values))
    mirrored = left[:, None, j[paired]] * right.T[:, i[paired]]
    basis[..., paired] = (basis[..., paired] + signs[paired] * mirrored) / np.sqrt(2)
    # With each direction scaled by sqrt(v), its curvature is (1 - v) / t, which cannot be huge.
    return Face(np.arange(data.p), basis.reshape(data.p, -1) * np.sqrt(values), (1 - values) / t)


class DeclaredFaces:
    """The faces of a penalty of no known form, for a method that adds it to the family's loss."""

    def __init__(self, method: Convex, data: Data) -> None:
        self._method, self._data = method, data
        self._recovery = Recovery(method, self._without_loss, is_detached=True)

    def at(self, lam: float, beta: Array, intercept: float) -> Face:
        """Return the face at a solution. Its multipliers are recovered if they were not kept."""
        data = self._data
        active = np.flatnonzero(beta)
        if not len(active):
            return Face(active)
        optimum = kept_optimum(self._method, data, lam, beta)
        if optimum is None:
            is_plain = data.gaussian and data.features.responses is None
            model = data if is_plain else data.irls_model(beta, intercept)
            optimum = self._recovery.optimum(model, lam, beta, 0.0)
        return _proximal_face(optimum, active, data.squares.safe_norms[active])

    def _without_loss(self, declaration: Declared) -> tuple[cp.Problem, cp.Constraint]:
        """Return the problem with a stand-in for the loss, and the equation that defines that."""
        norms = self._data.squares.safe_norms
        detached = detaching.without_loss(declaration, norms[None])
        if detached is None:
            raise InputError(f"the objective of {self._method} does not hold the family's loss")
        return detached.problem, detached.link


def _proximal_face(optimum: Optimum, active: Indices, norms: Array) -> Face:
    """Return the face from the Jacobian N, in coefficients that are scaled by the `norms`."""
    canonical, program, point, _ = optimum
    columns = canonical.positions[active]
    units = canonical.variable_scales[active] * norms
    factor = loss_factor(optimum)
    squares = sparse.csc_array((factor * units**2, (columns, columns)), shape=program.P.shape)
    program = program.with_hessian(sparse.csc_array(program.P + squares), program.c, program.b)
    # N is block diagonal, so one right-hand side gives a column of every block.
    blocks = _blocks_by_size(_components(program)[columns])
    width = max(members.shape[1] for members in blocks)
    limits.require_memory(32.0 * width * sum(program.A.shape), "differentiating the penalty", "")
    dc = np.zeros((len(program.c), width))
    for members in blocks:
        dc[columns[members], np.arange(members.shape[1])] = -factor * units[members]
    dx, _ = sensitivity(program, point, dc)
    moves = dx[columns] * units[:, None]
    bases, curvatures = [], []
    for members in blocks:
        size = members.shape[1]
        jacobians = moves[members, :size]
        values, vectors = np.linalg.eigh((jacobians + jacobians.transpose(0, 2, 1)) / 2)
        block, number = np.nonzero(values > CERTIFICATE)
        values = values[block, number].clip(max=1.0)
        # With each direction scaled by sqrt(v), its curvature is 1 - v, which cannot be huge.
        entries = vectors[block, :, number] * np.sqrt(values)[:, None] / norms[members[block]]
        starts = size * np.arange(len(block) + 1)
        parts = entries.ravel(), members[block].ravel(), starts
        bases.append(sparse.csc_array(parts, shape=(len(active), len(block))))
        curvatures.append(np.where(1 - values > CERTIFICATE, 1 - values, 0.0))
    curvature = np.concatenate(curvatures)
    basis = sparse.hstack(bases, "csc")
    basis = basis.toarray() if basis.nnz > _DENSE * np.prod(basis.shape) else basis
    return Face(active, basis, curvature if curvature.any() else None)


def _components(program: ConeProgram) -> Indices:
    """Return each unknown's connected component, where a cone or an entry of P joins unknowns."""
    P = program.P.tocoo()
    A = program.A.tocoo()
    cones = program.cones.cone_of_row
    n = len(program.c)
    ends = np.append(P.row, n + cones[A.row]), np.append(P.col, A.col)
    graph = sparse.coo_array((np.ones(len(ends[0]), bool), ends), shape=(n + len(cones),) * 2)
    return csgraph.connected_components(graph, directed=False)[1][:n]


def _blocks_by_size(labels: Indices) -> list[Indices]:
    """Group the positions by label. Each matrix has a row for each group of one size."""
    order = np.argsort(labels, kind="stable")
    _, starts, sizes = np.unique(labels[order], return_index=True, return_counts=True)
    return [order[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]
