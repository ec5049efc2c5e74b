"""Estimate how a declaration scales with the coefficients and with the number of rows.

The estimates come from evaluating it at a few points. They place a grid, scale lam in a fold and
set a step size. The problem at each lam is still solved and checked as it was declared.
"""

import numpy as np
from scipy import optimize

from penalized_problems.core import Concave, Convex, Method, Refit, Staged
from penalized_solvers.tolerances import UNPOLISHED_CERTIFICATE

from ...arrays import Array
from ...data import Data
from ...declarations.building import typical_beta
from ...declarations.conditioning import probe_values
from ...declarations.matrices import stated
from ...declarations.methods import is_affine, is_built_in, overrides, splits
from ...declarations.traits import DataLayout, data_layout, traits_of
from ...errors import InputError, SolveError
from .balance import OfBeta, balance, penalty_of
from .function import Function
from .suiting import agree, suited
from .values import loss_part

#: Multiples of the typical coefficients at which a degree is measured. The first at which the
#: function changes is used, so one that is flat near zero is measured far out.
_NEAR_ZERO = 1e-9, 1e-6, 1e-3, 1e9
#: Columns whose norms are within this factor of each other share one estimate of curvature.
_BAND = 16.0
#: Exponents are rounded to this many decimals, below which they show only the trial's own error.
_DECIMALS = 4


def _change(function: OfBeta, step: Array, origin: Array | float = 0.0) -> float:
    """The mean absolute change of the function over four steps from `origin`.

    `step` has the size of the step in each coefficient. Steps that leave the domain are left out.
    """
    try:
        base = function(origin + 0 * step)
        steps = step * probe_values(len(step)), -step * probe_values(len(step)), step, -step
        values = np.array([function(origin + one) for one in steps])
    except SolveError:
        return 0.0
    changes = np.abs(values[np.isfinite(values)] - (base if np.isfinite(base) else 0.0))
    return float(changes.mean()) if len(changes) else 0.0


def _degree(
    function: OfBeta, step: Array, fractions: tuple[float, ...] = _NEAR_ZERO
) -> float | None:
    """The d for which the function grows like |beta|^d near zero, or None if it is constant."""
    base = abs(np.nan_to_num(function(0 * step), posinf=0.0))
    for fraction in fractions:
        once = _change(function, fraction * step)
        if once > UNPOLISHED_CERTIFICATE * base and (
            twice := _change(function, 2 * fraction * step)
        ):
            return round(float(np.log2(twice / once)), _DECIMALS)
    return None


def degree_of(method: Method, data: Data) -> float:
    """The d for which the penalty grows like |beta|^d. If there is no single d, that near zero."""
    if isinstance(method, Staged | Refit) and not is_built_in(method):
        return degree_of(method.selector(data.p), data)
    found = None if is_built_in(method) else _derived_degree(method, data)
    return method.degree if found is None else found


def _derived_degree(method: Method, data: Data) -> float | None:
    """The degree of a user's penalty as measured, or None if the method's own `degree` must do."""
    if isinstance(method, Concave):
        return _concave_degree(method, data.p)
    if not isinstance(method, Convex) or (penalty := penalty_of(method, data)) is None:
        return None
    step = typical_beta(data)
    near = _degree(penalty, step)
    if overrides(method, "degree") and near != _degree(penalty, step, _NEAR_ZERO[-1:]):
        return None  # The penalty has no single degree, so the user's word is as good as any.
    return near


def _concave_degree(method: Concave, p: int) -> float | None:
    """The d for which  P(2 t, 2^(2 - d) lam) = 4 P(t, lam)  throughout, if there is one."""
    ones = np.ones(len(method.sizes(p).weights))

    def values(d: float, t: float) -> tuple[float, float]:
        return method.value(2 * t * ones, 2 ** (2 - d) * ones)[0], 4 * method.value(t * ones, ones)[
            0
        ]

    try:
        d = optimize.brentq(lambda d: np.subtract(*values(d, 1.0)), -4, 4, xtol=1e-14)
    except ValueError:
        return None
    return round(d, _DECIMALS) if all(agree(*values(d, t)) for t in (1e-3, 0.3, 7.0, 1e3)) else None


def lam_growth(method: Method, learned: Method, data: Data) -> float:
    """The power of the number of rows by which lam must grow for the fit to stay the same.

    A sum over rows grows as n. On unit-norm columns the coefficients grow as sqrt(n), and a penalty
    of degree d with them, which leaves n^(1 - d/2): sqrt(n) for the lasso, 1 for ridge.
    """
    if isinstance(method, Staged | Refit) and not is_built_in(method):
        return lam_growth(first := method.selector(data.p), first, data)
    if isinstance(learned, Convex) and not (is_built_in(learned) or splits(learned)):
        return _general_growth(learned, data)
    # Weights that are learned scale with the data too, as only the method can say.
    degree = degree_of(learned, data) if stated(learned) is method else method.degree
    if overrides(method, "degree") and not np.isclose(degree, method.degree, 0, 10**-_DECIMALS):
        raise InputError(
            f"degree of {method} is {method.degree:g}, but its penalty grows with the power "
            f"{degree:g}. Remove the hook: this is found from the declaration"
        )
    traits, loss = traits_of(learned, data), 1.0
    if traits.reads_rows or not traits.adds_loss:
        assert isinstance(learned, Convex)
        loss = _growth_with_rows(learned, data, 1)[0]
    return loss - data.standardized * degree / 2


def _general_growth(method: Convex, data: Data) -> float:
    """`lam_growth` for a declaration that is not simply a loss plus lam times a penalty."""
    fixed, multiplied = _growth_with_rows(method, data, 2)
    if is_affine(method):
        return fixed - multiplied
    one, two = (np.abs(method.parameter(lam)).max() for lam in (1.0, 2.0))
    return (fixed - multiplied) / float(np.log2(two / one) or 1.0)


def _growth_with_rows(method: Convex, data: Data, count: int) -> list[float]:
    """The power of the number of rows by which each of the first `count` parts of the `balance`
    grows.
    """
    rows = np.arange(len(data.y))
    once, twice = (suited(method, data.rows(np.tile(rows, copies))) for copies in (1, 2))
    step, root = typical_beta(data), np.sqrt(2.0) if data.standardized else 1.0
    pairs = zip(balance(method, once), balance(method, twice), strict=True)
    return [_growth(first, second, step, root) for first, second in list(pairs)[:count]]


def _growth(once: OfBeta, twice: OfBeta, step: Array, root: float) -> float:
    """The exponent from a function on the rows and the same on every row twice.

    On the doubled rows the same fit has coefficients that are `root` times as large.
    """
    before, after = once(0 * step), twice(0 * step)
    if not 0 < before * after < np.inf or agree(before, after):
        floor = UNPOLISHED_CERTIFICATE * abs(np.nan_to_num(before, posinf=0.0))
        fraction = next((s for s in _NEAR_ZERO if _change(once, s * step) > floor), 0.0)
        before, after = _change(once, fraction * step), _change(twice, root * fraction * step)
    return round(float(np.log2(after / before)), _DECIMALS) if before * after > 0 else 0.0


def typical_lam(method: Method, data: Data) -> float:
    """About the lam at which the penalty starts to hold every coefficient back."""
    y_norm, unit = data.squares.y_norm, float(data.squares.safe_norms.max())
    is_usual = is_built_in(method) and data.family.is_smooth
    if isinstance(method, Convex) and not is_usual and y_norm:
        step = typical_beta(data)
        fixed, multiplied = (_change(f, step) or abs(f(step)) for f in balance(method, data))
        if 0 < fixed < np.inf and 0 < multiplied < np.inf:
            return _lam_for(method, fixed / multiplied)
    return y_norm * unit * (y_norm / unit) ** (1 - degree_of(method, data)) if y_norm else 0.0


def _lam_for(method: Convex, value: float) -> float:
    """The lam whose parameter is about this large."""
    if is_affine(method):
        return value
    lams = 2.0 ** np.arange(-60, 61)
    with np.errstate(all="ignore"):
        sizes = np.log([np.abs(method.parameter(lam)).max() for lam in lams])
    return float(lams[np.nanargmin(np.abs(sizes - np.log(value)))])


def estimated_curvature(method: Convex, data: Data, lam: float, row: Array, reach: float) -> Array:
    """For each column, about the curvature of the objective over a change of `reach` in the fit.

    It is measured at `row`, which is beta followed by the intercept, and is 1 for least squares.
    For an objective with corners it is the curvature of a quadratic that changes as much.
    """
    out, units = np.ones(data.p), data.squares.safe_norms
    if data_layout(method, data) is DataLayout.SQUARES and is_built_in(method):
        return out
    bands = np.round(np.log(units / units.max()) / np.log(_BAND))
    for value in (0.0, lam):
        function = Function.of(loss_part(method, value), method, data)
        if (
            function.minimiser.expression is vars(function.built.model).get("loss")
            and data.gaussian
        ):
            return np.ones(data.p)
        for band in np.unique(bands):
            inside = bands == band
            step = inside * reach / units / np.sqrt(inside.sum())
            out[inside] = 2 * _finite_change(function, step, row) / reach**2
        if out.any():
            return np.where(out > 0, out, out[out > 0].min())
    return np.ones(data.p)


def _finite_change(function: Function, step: Array, row: Array) -> float:
    """Where the loss ends or overflows within the step, a shorter one is scaled up."""
    for fraction in _BAND ** -np.arange(4):
        if change := _change(lambda beta: function(beta, row[-1]), fraction * step, row[:-1]):
            return change / fraction
    return 0.0
