"""Find the multipliers that prove a point of the Dantzig selector optimal.

`check/forms/selector.py` states the conditions. With C the unit columns of the active constraints,
we need u of given signs such that v = C u has the prices X'v = sign(b) on the support S, and
|X'v| <= 1 elsewhere. At a nondegenerate vertex, C has as many columns as S, and one square system
X_S'C u = sign(b_S) gives u. Otherwise it is a bounded least-squares problem, to which the bounds
on the other prices are added as they turn out to be violated (constraint generation).
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from penalized_problems.core.forms import Form, Selector
from penalized_solvers import deadlines
from penalized_solvers import tolerances as tol

from ...arrays import Array, Indices, Mask
from ...check.forms.selector import SelectorCheck, price_scales, price_violations
from ...check.proposals import Proposer
from ...data import Squares
from ...data.design import dense
from .box import fit_in_box

#: The errors in the prices are weighted for a guess at |v|. If v turns out to be longer than this
#: many times the guess, the fit is repeated with new weights.
_LENGTH_MARGIN = 10.0


def duals(
    squares: Squares, columns: Array, sides: Array, signs: Array, tolerance: float
) -> Iterator[tuple[Array, Array]]:
    """Yield pairs (u, v), the cheapest first. `Proposer.selector_duals` explains the arguments."""
    if len(sides):
        yield _by_linear_system(squares, columns, sides, signs, len(sides))
        # A constraint may only seem to be active, so try as many as a vertex has, by least slack.
        yield _by_linear_system(squares, columns, sides, signs, int(np.count_nonzero(signs)))
        yield _by_bounded_fit(squares, columns, sides, signs, tolerance)


def prices(form: Form, squares: Squares, lam: float, beta: Array, working: Mask) -> Array | float:
    """Return the prices |X'v| of all columns, where `beta` is optimal on the `working` ones.

    In column generation, a column whose price exceeds 1 would improve `beta`. Forms other than the
    selector have no such prices, and get 0.
    """
    if not isinstance(form, Selector):
        return 0.0
    squares = squares.only(form.allowed)
    working_columns = np.flatnonzero(working)
    row = beta[None, working]
    working_squares = Squares(dense(squares.X[:, working_columns]), squares.y)
    check = SelectorCheck(
        form.restricted(working_columns), working_squares, tol.CERTIFICATE, Proposer()
    )
    active = check.active_constraints(np.array([lam]), row, working_squares.correlations(row))
    best_v: Array = np.zeros(len(squares.y))
    least_violation = 1.0
    for _, v in duals(working_squares, *active, tol.CERTIFICATE) if active.signs.any() else ():
        violation = price_violations(working_squares, v, active.signs).max()
        if violation < least_violation:
            best_v, least_violation = v, violation
        if least_violation <= tol.CERTIFICATE:
            break
    return np.abs(best_v @ squares.X)


def _by_linear_system(
    squares: Squares, columns: Array, sides: Array, signs: Array, count: int
) -> tuple[Array, Array]:
    """Solve X_S'v = sign(b_S) in the span of the first `count` columns, and drop wrong signs.

    Working in an orthonormal basis of that span keeps v accurate where u is not.
    """
    Q, R, chosen = _independent(columns[:, :count])
    support = np.flatnonzero(signs)
    norms = squares.safe_norms[support]
    system = (dense(squares.X[:, support]) / norms).T @ Q
    coordinates = linalg.lstsq(system, signs[support] / norms, check_finite=False)[0]
    u = np.zeros(len(sides))
    u[chosen] = linalg.solve_triangular(R, coordinates, check_finite=False)
    has_wrong_sign = u * sides < 0
    return u * ~has_wrong_sign, Q @ coordinates - columns[:, has_wrong_sign] @ u[has_wrong_sign]


def _by_bounded_fit(
    squares: Squares, columns: Array, sides: Array, signs: Array, tolerance: float
) -> tuple[Array, Array]:
    """Search the whole cone of the active columns, which is a subspace plus some rays."""
    free = np.flatnonzero(sides == 0)
    signed = np.flatnonzero(sides)
    Q, R, chosen = _independent(columns[:, free])
    rays = columns[:, signed] * sides[signed]
    in_subspace = Q.T @ rays
    rays = rays - Q @ in_subspace
    is_independent = np.linalg.norm(rays, axis=0) > tol.RANK_TOL
    generators = np.hstack([Q, rays[:, is_independent]])
    rank = Q.shape[1]
    is_constrained: Mask = signs != 0
    v_norm_guess = 1 / squares.safe_norms[is_constrained].min()
    for _ in range(len(signs) + 2):
        deadlines.check()
        rows = np.flatnonzero(is_constrained)
        weights, v = _fit_prices(squares, generators, rank, rows, signs, v_norm_guess, tolerance)
        violated = price_violations(squares, v, signs) > tolerance
        is_well_weighted = np.linalg.norm(v) <= _LENGTH_MARGIN * v_norm_guess
        if not violated.any() or (is_well_weighted and not (violated & ~is_constrained).any()):
            break
        is_constrained = is_constrained | violated
        v_norm_guess = max(v_norm_guess, float(np.linalg.norm(v)))
    u = np.zeros(len(sides))
    coordinates = weights[:rank] - in_subspace[:, is_independent] @ weights[rank:]
    u[signed[is_independent]] = weights[rank:] * sides[signed[is_independent]]
    u[free[chosen]] = linalg.solve_triangular(R, coordinates, check_finite=False)
    return u, v


def _fit_prices(
    squares: Squares,
    generators: Array,
    n_free: int,
    rows: Indices,
    signs: Array,
    v_norm_guess: float,
    tolerance: float,
) -> tuple[Array, Array]:
    """Solve X'v = h on the given `rows`, for v = `generators` @ w and a subgradient h.

    All but the first `n_free` entries of w must be nonnegative. `v_norm_guess` is a guess at |v|.
    Returns w and v.
    """
    X = dense(squares.X[:, rows])
    norms = squares.norms[rows]
    count = generators.shape[1]
    is_fixed = signs[rows] != 0
    scales = price_scales(norms, v_norm_guess)
    A = np.hstack([X.T @ generators, -np.eye(len(rows))]) / scales[:, None]
    floor = np.pad(np.full(count, (norms / scales).max()), (0, len(rows)))
    low = np.r_[
        np.where(np.arange(count) < n_free, -np.inf, 0), np.where(is_fixed, signs[rows], -1)
    ]
    high = np.r_[np.full(count, np.inf), np.where(is_fixed, signs[rows], 1)]
    v, unknowns = np.zeros(len(generators)), np.zeros(len(low))
    # The second round is iterative refinement of v, whose terms may be far larger than it is.
    for _ in range(2):
        residual = (unknowns[count:] - v @ X) / scales
        box = (low - unknowns, high - unknowns)
        step = fit_in_box(A, residual, box, 0 * unknowns, tolerance / 10, floor)
        v = v + generators @ step[:count]
        unknowns = unknowns + step
    return unknowns[:count], v


def _independent(columns: Array) -> tuple[Array, Array, Indices]:
    """Return the QR factors of a maximal independent subset of unit columns, and that subset."""
    Q, R, order = linalg.qr(columns, mode="economic", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(R)) > tol.RANK_TOL).sum())
    return Q[:, :rank], R[:rank, :rank], order[:rank]
