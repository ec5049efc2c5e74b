"""Make cvxpy solve exactly what was written.

cvxpy rounds the exponents of powers and norms to fractions, trusts `assume_PSD`, and only
approximates a few functions. Here exponents are restored, quadratic forms are tested by a Cholesky
factorisation, and approximated functions are refused.
"""

from functools import cache

import cvxpy as cp
import numpy as np
from cvxpy.atoms import GeoMean, GeoMeanApprox, Pnorm, PnormApprox, Power, PowerApprox, QuadForm
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from . import trees
from .arrays import Array
from .checks import InputError
from .trees import Node

_EPS = np.finfo(float).eps
#: An eigenvalue counts as zero within this, times the order of the matrix and its largest entry.
_ROUNDING = 16 * _EPS
#: A further allowance, relative to each diagonal entry, for matrices such as X'X whose entries
#: are long sums.
_ROUNDING_OF_SUMS = 1e-11
#: Up to this size, or from this density, a dense factorisation is the faster.
_DENSE_ROWS, _DENSE_FRACTION = 300, 0.1
#: Functions that cvxpy builds from other atoms, and only roughly, with what to use instead.
_APPROXIMATED = {
    "log_normcdf": "For a probit-like loss that is solved as written, use cp.logistic(-1.7 * x)",
    "loggamma": "Write the term with exact atoms, such as cp.entr and cp.log",
}


def vetted_problem(problem: cp.Problem) -> cp.Problem:
    """Return the problem with `vetted` applied.

    It has the same Variables, and its constraints are in the same order.
    """
    objective, *constraints = vetted(problem.objective, *problem.constraints)
    return cp.Problem(objective, constraints)


def vetted(objective: Node, *constraints: Node) -> list[Node]:
    """Rewrite an objective and constraints in atoms that cvxpy solves exactly as written.

    Raises InputError for an indefinite quad_form, and for an atom that has no exact form.
    """
    _refuse_approximated_atoms(objective, *constraints)
    top_level_terms = {id(node) for node in trees.nodes(objective, through=trees.is_linear)}
    in_objective = trees.rebuilder(lambda old, new: _exact(new, id(old) in top_level_terms))
    in_cones = trees.rebuilder(lambda old, new: _exact(new, False))
    return [in_objective(objective), *map(in_cones, constraints)]


def _exact(node: Node, stays_quadratic: bool) -> Node:
    """Return the atom with its exponent unrounded, or with its quadratic form tested."""
    if isinstance(node, QuadForm) and not node.args[1].parameters() and node.args[1].is_real():
        return _quadratic(node, stays_quadratic)
    if not getattr(node, "approx_error", 0.0) > _ROUNDING:
        return node
    if isinstance(node, PowerApprox):
        return Power(node.args[0], float(node.p.value))
    if isinstance(node, PnormApprox):
        return Pnorm(node.args[0], node.original_p, node.axis, node.keepdims)
    assert isinstance(node, GeoMeanApprox)
    exponents = np.zeros(len(node._keep))
    exponents[node._keep] = node.p
    return GeoMean(node.args[0], exponents, axis=node.axis, keepdims=node.keepdims)


def _quadratic(form: QuadForm, stays_quadratic: bool) -> cp.Expression:
    """Return the quadratic form, after testing that its matrix is semidefinite.

    Unless it `stays_quadratic`, as a term of the objective does, it becomes a sum of squares.
    """
    x = form.args[0]
    P = form.args[1].value
    P = (P + P.T) / 2.0
    sign = next((sign for sign in (1, -1) if is_semidefinite(sign * P)), None)
    if sign is None:
        raise InputError(
            f"the matrix of `{trees.brief(form, 70)}` is not semidefinite: it has both positive "
            "and negative eigenvalues beyond rounding, whatever assume_PSD says, so the term is "
            "not convex. If it is F'F, write cp.sum_squares(F @ x)"
        )
    if stays_quadratic:
        square = cp.quad_form(x, sign * P, assume_PSD=True)
    else:  # cvxpy's own factor drops eigenvalues that are far above rounding
        square = cp.sum_squares(_factor(sign * P) @ cp.vec(x, order="C"))
    square = cp.reshape(square, form.shape, order="C") if square.shape != form.shape else square
    return square if sign > 0 else -square


def is_semidefinite(P: Array | sparse.sparray) -> bool:
    """Return whether the symmetric P has a Cholesky factor after a shift for rounding error."""
    P, n = sparse.csc_array(P), P.shape[0]
    largest = np.abs(P.data).max(initial=0.0)
    if not 0 < largest < np.inf:
        return largest == 0
    allowance = n * _ROUNDING * largest + _ROUNDING_OF_SUMS * P.diagonal().clip(0)
    shifted = P + sparse.diags_array(allowance)
    try:
        if n <= _DENSE_ROWS or P.nnz > _DENSE_FRACTION * n * n:
            linalg.cholesky(shifted.toarray())
            return True
        options = {"SymmetricMode": True}
        lu = splu(shifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
    except (linalg.LinAlgError, RuntimeError):
        return False
    return bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())


def _factor(P: Array | sparse.sparray) -> Array | sparse.sparray:
    """Return an F with F'F = P, from an eigendecomposition.

    P is first scaled to a unit diagonal, so that its rank does not depend on the units of its rows.
    """
    P, n = sparse.csr_array(P), P.shape[0]
    diagonal = P.diagonal().clip(0)
    if P.count_nonzero() == np.count_nonzero(P.diagonal()):
        return sparse.diags_array(np.sqrt(diagonal))
    row_scales = np.sqrt(np.maximum(diagonal, n * _ROUNDING * diagonal.max()))
    values, vectors = linalg.eigh(P.toarray() / np.outer(row_scales, row_scales))
    kept = values > n * _ROUNDING
    return (vectors[:, kept] * np.sqrt(values[kept])).T * row_scales


def _refuse_approximated_atoms(*roots: Node) -> None:
    all_nodes = list(trees.nodes(*roots))
    for node in all_nodes:
        if getattr(node, "quad_approx", None) or type(node).__name__.endswith("ConeQuad"):
            raise InputError(
                f"cvxpy only approximates {type(node).__name__}, by quadrature, so no optimum "
                "can be certified. Use an exact atom, such as cp.rel_entr"
            )
    constants = _small_constants(all_nodes)
    for name, advice in _APPROXIMATED.items():
        if constants and _fingerprint(name) <= constants:
            raise InputError(
                f"cvxpy only approximates {name}, so no optimum can be certified. {advice}"
            )


def _small_constants(all_nodes: list[Node]) -> set[float]:
    """Return the magnitudes in the small constants, which belong to a formula and not to data."""
    values = (node.value for node in all_nodes if isinstance(node, cp.Constant) and node.size < 50)
    entries = (value.data if sparse.issparse(value) else value for value in values)
    return {number for part in entries for number in np.abs(part).ravel().tolist()}


@cache
def _fingerprint(name: str) -> set[float]:
    """Return the fitted coefficients with which cvxpy approximates the named function.

    Such a function is built from other atoms, so only these numbers show that it was used.
    """
    constants = _small_constants(list(trees.nodes(getattr(cp, name)(cp.Variable()))))
    # Whole numbers and halves occur in ordinary formulae too, so they identify nothing.
    return {number for number in constants if 2 * number % 1}
