"""Degrees of freedom and approximate leave-one-out fits, from the derivative of a solution in y.

The degrees of freedom are the divergence  sum_i d(fit_i) / d(y_i),  which is the trace of the hat
matrix. By Stein's lemma it is an unbiased estimate. For the lasso it is the rank of the active
columns. A GLM is linearised at the solution, as in IRLS.

Leaving out row i is approximated by one Newton step from the solution on all the rows, on the same
face of the penalty. With r_i the negative gradient of the row's loss, W_i its Hessian, and V_i the
derivative of the row's fit in r_i, the Sherman-Morrison formula gives the change in that fit as

    - V_i (I - W_i V_i)^-1 r_i.

For least squares, W_i V_i is the leverage h_i, and the residual becomes r_i / (1 - h_i).

References
----------
Zou, Hastie and Tibshirani (2007), "On the 'degrees of freedom' of the lasso", Annals of
Statistics 35.
Tibshirani and Taylor (2012), "Degrees of freedom in lasso problems", Annals of Statistics 40.
Rahnama Rad and Maleki (2020), "A scalable estimate of the out-of-sample prediction error via
approximate leave-one-out cross-validation", JRSS B 82.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from penalized_problems import Composite
from penalized_problems.core import (
    L1,
    Concave,
    Convex,
    LeastAngleMethod,
    Method,
    Penalized,
    Selector,
    Subset,
)
from penalized_problems.core.forms import Analysis, Boxed, Face, Nuclear
from penalized_solvers import deadlines
from penalized_solvers.tolerances import AGREEMENT, RANK_TOL, UNPOLISHED_CERTIFICATE

from ...arrays import Array, Indices
from ...data import Data
from ...declarations import DataLayout, data_layout, detaching, fits_intercept, splits, traits_of
from ...declarations.affine import NotRecognised
from ...declarations.shifting import reads_response
from ...declarations.traits import penalty_statement
from ...errors import InputError
from ..paths import ScaledPath
from ..paths.parametric import EFFORTS
from ..points.solver import is_stacked
from ..preparation import form_of
from .declared import DeclaredDerivative, RowDerivatives
from .faces import DeclaredFaces, composite_face, concave_face, nuclear_face
from .hessian import (
    ActiveSpan,
    Gram,
    Hessian,
    Inverse,
    LocalModel,
    Spectrum,
    is_independent,
    rank_on,
    require_square,
)
from .polyhedral import PolyhedralFaces

#: These engines update a factorisation of the active columns, and admit no column that depends on
#: the others. So the rank of the active columns is their number.
_INDEPENDENT_ACTIVE_SETS = ("lasso homotopy", "least angle", "DASSO")


class Derivative:
    """Differentiates the solutions of one method on one data set, and shares work between them.

    A solution is given as lam, the standardised coefficients and the intercept. For subset
    selection, the subset is taken as fixed. Raises InputError if the derivative is not known.
    """

    def __init__(self, method: Method, data: Data) -> None:
        is_least_angle = (
            isinstance(method, LeastAngleMethod) and not method.steering(data.p).monotone
        )
        if not (is_least_angle or isinstance(method, Convex | Concave | Subset)):
            raise InputError(f"the degrees of freedom of {method} are not known")
        self.method, self.data = method, data
        self._form = form_of(method, data)
        self._spectrum: Spectrum | None = None
        self._last_active = np.empty(0, np.int64)
        #: Columns that are known to be linearly independent.
        self._independent = np.zeros(data.p, bool)

    # --- Degrees of freedom ---

    def degrees_of_freedom(self, lam: float, beta: Array, intercept: float) -> float:
        """Return the divergence at one solution, with the intercept counted."""
        return self._divergence(lam, beta, intercept) + self.data.intercept_count

    def along(self, lams: Array, path: ScaledPath) -> Array:
        """Return the degrees of freedom at each row of a path, whose lams are given."""
        betas = path.betas
        if self._counts_nonzeros:
            counts = np.diff(np.append(0, np.cumsum(betas.data != 0))[betas.indptr])
            is_known = self.data.gaussian and path.engine in _INDEPENDENT_ACTIVE_SETS
            if is_known or self.data.features.identity:
                return 1.0 * counts + self.data.intercept_count
        form, data = self._form, self.data
        is_series = data.features.identity and len(data.y) == data.p
        if is_series and isinstance(form, Analysis) and form.is_in_echelon_form and len(lams):
            resolution = data.squares.resolution()
            nullities = [form.nullities(block, resolution) for block, _ in path.in_blocks()]
            return 1.0 * np.concatenate(nullities) + data.intercept_count
        self._expect(betas)
        # Ties can be read from the coefficients where those are vertices, exact to rounding.
        if path.engine in EFFORTS and (faces := self._polyhedral_faces()) is not None:
            return self.method.inflation * self._ranks(faces, path) + self.data.intercept_count
        df = np.zeros(len(lams))
        # Working from the largest model first lets its subsets be known as independent.
        for k in reversed(range(len(lams))):
            deadlines.check()
            if self._counts_nonzeros and self._is_row_independent(_support(betas, k), betas, k):
                df[k] = counts[k] + self.data.intercept_count
            else:
                df[k] = self.degrees_of_freedom(lams[k], *path.point(k, 0.0))
        return df

    def _polyhedral_faces(self) -> PolyhedralFaces | None:
        """Return the faces of a piecewise-linear penalty, if the loss is one of the residual."""
        method, data = self.method, self.data
        if not (isinstance(method, Penalized) and splits(method) and data.family.of_residuals):
            return None
        allowed = {"loss", "residual", "scaled_residual"}
        allowed |= {"fitted"} if reads_response(method, data) else set()
        if not traits_of(method, data).uses <= allowed:
            return None
        try:
            return PolyhedralFaces(penalty_statement(method, data))
        except NotRecognised:
            return None

    def _ranks(self, faces: PolyhedralFaces, path: ScaledPath) -> Array:
        """Return the dimension of the space of fits on the face of each row.

        If y moves within that space, the fit moves with it, since neither the residual nor the
        penalty's subgradient then changes. So the hat matrix is a projection, whatever the loss.
        """
        data = self.data
        ranks = np.zeros(len(path.knots))
        are_independent = self._are_independent(np.unique(path.betas.indices))
        for k, active, equations in faces.along(path.betas, data.squares.resolution()):
            if are_independent or not len(active):
                tied = np.linalg.matrix_rank(equations, RANK_TOL) if len(equations) else 0
                ranks[k:] = len(active) - tied
            else:
                basis = linalg.null_space(equations, RANK_TOL) if len(equations) else None
                model = LocalModel(data, self._grams, active, *path.point(k, 0.0))
                ranks[k:] = rank_on(Face(active, basis), model)
        return ranks

    def _expect(self, betas: sparse.csr_array) -> None:
        """Compute the products of all the columns that these solutions use, if that saves work."""
        used = np.unique(betas.indices)
        sizes = np.diff(betas.indptr).astype(float)
        is_worthwhile = len(used) ** 2 <= sizes @ sizes and len(used) <= 2 * self.data.y.size
        needs_gram = self.data.family.of_residuals or self._counts_nonzeros
        if is_worthwhile and needs_gram and not self.data.features.identity:
            self._grams.expect(used)

    def _divergence(self, lam: float, beta: Array, intercept: float) -> float:
        """Return the hat matrix's trace without the intercept, by the cheapest valid formula."""
        data, form = self.data, self._form
        is_identity = data.features.identity and len(data.y) == data.p
        if form is not None and (is_identity or self._has_full_rank):
            count = form.dimension(beta, data.squares.resolution())
            if count is not None:
                return float(count)
        if self._counts_nonzeros and (is_identity or self._are_independent(np.flatnonzero(beta))):
            return float(np.count_nonzero(beta))
        face = self._face(lam, beta, intercept)
        # A nonsmooth loss has no Hessian, so the face is enough only if the penalty has no
        # curvature on it. Otherwise the whole cone program is differentiated.
        if face is None or (face.curvature is not None and not data.family.is_smooth):
            trace = self._row_derivatives(lam, beta, intercept).trace
            df = max(trace - fits_intercept(self.method, data) * data.intercept_count, 0.0)
            is_whole = abs(df - round(df)) <= UNPOLISHED_CERTIFICATE * max(df, 1.0)
            return self.method.inflation * float(round(df) if is_whole else df)
        model = LocalModel(data, self._grams, face.active, beta, intercept)
        if face.curvature is None:
            size = len(face.active) if face.basis is None else face.basis.shape[1]
            is_full = not size or is_identity or self._independent[face.active].all()
            return self.method.inflation * (size if is_full else rank_on(face, model))
        if is_identity and face.basis is None and face.curvature.ndim == 1:
            weights = model.weights[face.active, 0, 0] * data.scales[face.active] ** -2
            return self.method.inflation * float(np.sum(weights / (weights + face.curvature)))
        return self.method.inflation * self._hessian(face, model).trace()

    @cached_property
    def _counts_nonzeros(self) -> bool:
        """Whether the degrees of freedom are the rank of the columns with nonzero coefficients."""
        form, data = self._form, self.data
        if not (data.gaussian or data.y.ndim == 1) or self.method.inflation != 1:
            return False
        if isinstance(form, L1):
            return not np.any(form.ridges(1.0))
        return isinstance(form, Selector) or not isinstance(self.method, Convex | Concave)

    @cached_property
    def _has_full_rank(self) -> bool:
        """Whether all the columns are independent. That is tested only where a form can use it."""
        form, data = self._form, self.data
        assert form is not None
        can_count = form.dimension(np.zeros(data.p), data.squares.resolution()) is not None
        return can_count and data.y.ndim == 1 and self._are_independent(np.arange(data.p))

    def _is_row_independent(self, active: Indices, betas: sparse.csr_array, k: int) -> bool:
        """Return whether the active columns of the path's solution k are linearly independent.

        They are first tested together with the columns of the solutions just before. If that larger
        set is independent, those solutions need no test of their own.
        """
        if self._independent[active].all():
            return True
        entries = betas.indices[: betas.indptr[k + 1]]
        _, firsts = np.unique(entries[::-1], return_index=True)
        recent = entries[::-1][np.sort(firsts)]
        count = (len(active) + self.data.y.size) // 2
        return self._are_independent(np.union1d(active, recent[:count])) or self._are_independent(
            active
        )

    def _are_independent(self, columns: Indices) -> bool:
        """Return whether these columns are clearly independent, and remember them if they are."""
        data = self.data
        if len(columns) > data.y.size:
            return False
        if not is_independent(self._grams.of(columns), data.squares.safe_norms[columns]):
            return False
        self._independent[:] = False
        self._independent[columns] = True
        return True

    # --- Leaving out a row ---

    def leave_one_out_along(self, lams: Array, path: ScaledPath) -> Array:
        """Return `leave_one_out` at each row of a path, whose lams are given."""
        if self.data.gaussian and not (self._counts_nonzeros and self.data.y.ndim == 1):
            self._expect(path.betas)
        changes: Array = np.zeros((len(lams), *self.data.y.shape))
        for k, lam in enumerate(lams):
            deadlines.check()
            changes[k] = self.leave_one_out(lam, *path.point(k, 0.0))
        return changes

    def leave_one_out(self, lam: float, beta: Array, intercept: float) -> Array:
        """Return the change in each row's linear predictor if that row is left out of the fit.

        All are infinite if the solution interpolates a row. The loss must be smooth.
        """
        data = self.data
        face = self._face(lam, beta, intercept)
        active = np.flatnonzero(beta) if face is None else face.active
        model = LocalModel(data, self._grams, active, beta, intercept)
        if face is not None:
            inverses: np.ndarray = self._on_face(face, model) + model.intercept_inverse
            leverages = model.weights @ inverses
            residuals = model.residuals
        elif data_layout(self.method, data) is DataLayout.RAW_ROWS:
            rows = self._row_derivatives(lam, beta, intercept)
            inverses, leverages, residuals = rows.by_row(data.y[0].size)
        else:
            inverses = self._of_squares(lam, beta, model) + model.intercept_inverse
            leverages = model.weights @ inverses
            residuals = model.residuals
        remainders = np.eye(residuals.shape[1]) - leverages
        determinants = np.linalg.det(remainders) if data.y.ndim == 2 else remainders
        if not (determinants > AGREEMENT ** residuals.shape[1]).all():
            return np.full(data.y.shape, np.inf)
        if data.y.ndim == 1:
            changes: np.ndarray = -inverses[:, 0] * residuals / remainders[:, 0]
        else:
            changes = -(inverses @ np.linalg.solve(remainders, residuals[:, :, None]))[:, :, 0]
        return self._inflated(changes.reshape(data.y.shape))

    def _on_face(self, face: Face, model: LocalModel) -> Array:
        """Return each row's V, without the part that is due to the intercept."""
        data = self.data
        is_projection = face.basis is None and face.curvature is None
        if is_projection and data.gaussian and data.y.ndim == 1:
            leverages = self._span.leverages(face.active)
            if leverages is not None:
                return (leverages / data.row_weights)[:, None, None]
        return self._hessian(face, model).between(model.rows)

    def _of_squares(self, lam: float, beta: Array, model: LocalModel) -> Array:
        """Return each row's V, for a loss that is a function of the sum of squares.

        The declared problem may have other rows with the same Gram matrix, so its hat matrix is
        carried over through the coefficients.
        """
        rows = self._row_derivatives(lam, beta, 0.0)
        norms = self.data.squares.safe_norms[model.active]
        coordinates = np.linalg.pinv(rows.basis.T @ rows.columns / norms, RANK_TOL) / norms[:, None]
        return Inverse(coordinates, rows.basis.T @ rows.moves).between(model.rows)

    def _inflated(self, changes: Array) -> Array:
        """Return the changes for a method that inflates its coefficients, but not the mean of y."""
        data = self.data
        inflation = self.method.inflation
        if inflation == 1 or not (data.gaussian and data.intercept):
            return inflation * changes
        weights = data.row_weights
        changes_in_mean = -(data.y.T * weights / (data.total_weight - weights)).T
        return inflation * changes + (1 - inflation) * changes_in_mean

    # --- What both need ---

    def _face(self, lam: float, beta: Array, intercept: float) -> Face | None:
        """Return the penalty's face, or None if the problem is not the loss plus a penalty."""
        method, data = self.method, self.data
        if isinstance(self._form, Nuclear):
            return nuclear_face(self._form, data, lam, beta, intercept)
        if self._form is not None:
            if not isinstance(self._form, L1 | Boxed | Selector):  # Its face is a dense matrix.
                require_square(int(np.count_nonzero(beta)) if self._form.is_sparse else data.p)
            return self._form.face(beta, lam, data.squares.resolution())
        if isinstance(method, Composite):
            return (
                composite_face(method, data, lam, beta, intercept)
                if data.family.is_smooth
                else None
            )
        if isinstance(method, Concave) and data.family.is_smooth:
            return concave_face(method, lam, beta)
        # Under a nonsmooth loss, a concave penalty's solution is a vertex, and has no curvature.
        if not isinstance(method, Convex):
            return Face(np.flatnonzero(beta))
        return self._faces.at(lam, beta, intercept) if detaching.is_by_loss(method, data) else None

    def _hessian(self, face: Face, model: LocalModel) -> Hessian | Spectrum:
        """Return the Hessian on the face. Under a ridge, one spectrum may serve many lams."""
        active = face.active
        curvature = face.curvature
        spectrum = self._spectrum
        last_active = self._last_active
        self._last_active = active
        if curvature is None or curvature.ndim != 1 or face.basis is not None or not len(active):
            return Hessian(face, model)
        if (curvature != curvature[0]).any():
            return Hessian(face, model)
        is_constant = self.data.gaussian and np.array_equal(active, last_active)
        if spectrum and is_constant and np.array_equal(active, spectrum.active):
            spectrum.ridge = curvature[0]
            return spectrum
        if len(active) > 2 * self.data.y.size or (is_constant and len(active) == self.data.p):
            self._spectrum = Spectrum(model, curvature[0])
            return self._spectrum
        return Hessian(face, model)

    def _row_derivatives(self, lam: float, beta: Array, intercept: float) -> RowDerivatives:
        method, data = self.method, self.data
        if not isinstance(method, Convex):
            raise InputError(f"the degrees of freedom of {method} are not known for this loss")
        if data_layout(method, data) is DataLayout.REWEIGHTED or is_stacked(method, data):
            return DeclaredDerivative(method, data.irls_model(beta, intercept)).at(lam, beta, 0.0)
        return self._declared.at(lam, beta, intercept)

    @cached_property
    def _grams(self) -> Gram:
        return Gram(self.data)

    @cached_property
    def _span(self) -> ActiveSpan:
        return ActiveSpan(self.data)

    @cached_property
    def _faces(self) -> DeclaredFaces:
        assert isinstance(self.method, Convex)
        return DeclaredFaces(self.method, self.data)

    @cached_property
    def _declared(self) -> DeclaredDerivative:
        assert isinstance(self.method, Convex)
        return DeclaredDerivative(self.method, self.data)


def _support(betas: sparse.csr_array, k: int) -> Indices:
    return np.sort(betas.indices[betas.indptr[k] : betas.indptr[k + 1]])
