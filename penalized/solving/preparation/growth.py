"""Estimate how a declaration scales with the coefficients and with the number of rows.

The estimates come from evaluating it at a few points. They place a grid, scale lam in a fold and
set a step size. The problem at each lam is still solved and checked as it was declared.
"""

import numpy as np
from scipy import optimize

from penalized_problems import Composite
from penalized_problems.core import Concave, Convex, Method, Penalized, Refit, Staged
from penalized_solvers.tolerances import UNPOLISHED_CERTIFICATE

from ...arrays import Array
from ...data import Data
from ...declarations.building import typical_beta
from ...declarations.concave import terms_of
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
_TRIAL_MULTIPLES = 1e-9, 1e-6, 1e-3, 1e9
#: Columns whose norms are within this factor of each other share one estimate of curvature.
_NORM_RATIO = 16.0
#: Exponents are rounded to this many decimals, below which they show only the trial's own error.
_DECIMALS = 4


def _change(function: OfBeta, step: Array, origin: Array | float = 0.0) -> float:
    """Return the mean absolute change of the function over four steps from `origin`.

    `step` has the size of the step in each coefficient. Steps that leave the domain are left out.
    """
    try:
        value_at_origin = function(origin + 0 * step)
        steps = step * probe_values(len(step)), -step * probe_values(len(step)), step, -step
        values = np.array([function(origin + trial_step) for trial_step in steps])
    except SolveError:
        return 0.0
    changes = np.abs(
        values[np.isfinite(values)] - (value_at_origin if np.isfinite(value_at_origin) else 0.0)
    )
    return float(changes.mean()) if len(changes) else 0.0


def _degree(
    function: OfBeta, step: Array, fractions: tuple[float, ...] = _TRIAL_MULTIPLES
) -> float | None:
    """Return the d for which the function grows like |beta|^d near zero. None if it is flat."""
    base = abs(np.nan_to_num(function(0 * step), posinf=0.0))
    for fraction in fractions:
        change = _change(function, fraction * step)
        if change > UNPOLISHED_CERTIFICATE * base:
            doubled_change = _change(function, 2 * fraction * step)
            if doubled_change:
                return round(float(np.log2(doubled_change / change)), _DECIMALS)
    return None


def degree_of(method: Method, data: Data) -> float:
    """Return the d for which the penalty grows like |beta|^d.

    If there is no single d, it is the one that holds near zero.
    """
    if isinstance(method, Staged | Refit) and not is_built_in(method):
        return degree_of(method.selector(data.p), data)
    measured_degree = None if is_built_in(method) else _derived_degree(method, data)
    return method.degree if measured_degree is None else measured_degree


def _derived_degree(method: Method, data: Data) -> float | None:
    """Return the measured degree of a user's penalty, or None to use the method's `degree`."""
    if isinstance(method, Composite):
        of_terms = _degree(_sum_of_terms(method, data), typical_beta(data))
        return _degree_of_p(method, data) * (1.0 if of_terms is None else of_terms)
    if isinstance(method, Concave):
        return _concave_degree(method, data.p)
    if not isinstance(method, Convex) or (penalty := penalty_of(method, data)) is None:
        return None
    step = typical_beta(data)
    degree_near_zero = _degree(penalty, step)
    far_out = _TRIAL_MULTIPLES[-1:]
    if overrides(method, "degree") and degree_near_zero != _degree(penalty, step, far_out):
        return None  # The penalty has no single degree, so the user's word is as good as any.
    return degree_near_zero


def _sum_of_terms(method: Composite, data: Data) -> OfBeta:
    """Return the sum of a `Composite`'s convex terms, as a function of beta."""
    terms = terms_of(method, data)
    return lambda beta: float(terms.at(beta).sum())


def _degree_of_p(method: Composite, data: Data) -> float:
    """Return the degree of the concave function alone."""
    penalty = method.penalty
    count = terms_of(method, data).count
    measured = None if is_built_in(penalty) else _concave_degree(penalty, count)
    return penalty.degree if measured is None else measured


def _composite_growth(method: Composite, data: Data) -> float:
    """Return `lam_growth` from the growth of the terms, which may read the rows."""
    rows = np.arange(len(data.y))
    once, twice = (_sum_of_terms(method, data.rows(np.tile(rows, copies))) for copies in (1, 2))
    beta_factor = np.sqrt(2.0) if data.standardized else 1.0
    return 1 - _degree_of_p(method, data) * _growth(once, twice, typical_beta(data), beta_factor)


def _concave_degree(method: Concave, p: int) -> float | None:
    """Return the d for which  P(2 t, 2^(2 - d) lam) = 4 P(t, lam)  throughout, if there is one."""
    ones = np.ones(len(method.sizes(p).weights))

    def values(d: float, t: float) -> tuple[float, float]:
        scaled = method.value(2 * t * ones, 2 ** (2 - d) * ones)
        original = method.value(t * ones, ones)
        return scaled[0], 4 * original[0]

    try:
        d = optimize.brentq(lambda d: np.subtract(*values(d, 1.0)), -4, 4, xtol=1e-14)
    except ValueError:
        return None
    return round(d, _DECIMALS) if all(agree(*values(d, t)) for t in (1e-3, 0.3, 7.0, 1e3)) else None


def lam_growth(method: Method, learned: Method, data: Data) -> float:
    """Return the power of the number of rows by which lam must grow for the fit to stay the same.

    A sum over rows grows as n. On unit-norm columns the coefficients grow as sqrt(n), and a penalty
    of degree d with them, which leaves n^(1 - d/2): sqrt(n) for the lasso, 1 for ridge.
    """
    if isinstance(method, Staged | Refit) and not is_built_in(method):
        selector = method.selector(data.p)
        return lam_growth(selector, selector, data)
    if isinstance(learned, Composite):
        return _composite_growth(learned, data)
    if isinstance(learned, Convex) and not (is_built_in(learned) or splits(learned)):
        return _general_growth(learned, data)
    if isinstance(learned, Penalized) and learned._request("regularizer").names:
        return _general_growth(learned, data)  # The penalty may itself grow with the rows.
    # Weights that are learned scale with the data too, as only the method can say.
    degree = degree_of(learned, data) if stated(learned) is method else method.degree
    if overrides(method, "degree") and not np.isclose(degree, method.degree, 0, 10**-_DECIMALS):
        raise InputError(
            f"degree of {method} is {method.degree:g}, but its penalty grows with the power "
            f"{degree:g}. Remove the hook: this is found from the declaration"
        )
    traits = traits_of(learned, data)
    loss_growth = 1.0
    if traits.reads_rows or not traits.adds_loss:
        assert isinstance(learned, Convex)
        loss_growth = _growth_with_rows(learned, data, 1)[0]
    return loss_growth - data.standardized * degree / 2


def _general_growth(method: Convex, data: Data) -> float:
    """Return `lam_growth` for a declaration that is not a loss plus lam times a penalty."""
    fixed_growth, multiplied_growth = _growth_with_rows(method, data, 2)
    if is_affine(method):
        return fixed_growth - multiplied_growth
    parameter_at_1, parameter_at_2 = (np.abs(method.parameter(lam)).max() for lam in (1.0, 2.0))
    # The Parameter grows as this power of lam.
    power = float(np.log2(parameter_at_2 / parameter_at_1) or 1.0)
    return (fixed_growth - multiplied_growth) / power


def _growth_with_rows(method: Convex, data: Data, count: int) -> list[float]:
    """Return the power of the number of rows by which each part of the `balance` grows.

    Only the first `count` parts are measured.
    """
    rows = np.arange(len(data.y))
    original, doubled = (suited(method, data.rows(np.tile(rows, copies))) for copies in (1, 2))
    step = typical_beta(data)
    beta_factor = np.sqrt(2.0) if data.standardized else 1.0
    pairs = zip(balance(method, original), balance(method, doubled), strict=True)
    return [_growth(first, second, step, beta_factor) for first, second in list(pairs)[:count]]


def _growth(on_rows: OfBeta, on_doubled_rows: OfBeta, step: Array, beta_factor: float) -> float:
    """Return the power of the number of rows by which a function grows, by doubling the rows.

    On the doubled rows the same fit has coefficients that are `beta_factor` times as large.
    """
    value = on_rows(0 * step)
    doubled_value = on_doubled_rows(0 * step)
    # If the values at zero say nothing, the function's changes over a step are compared instead.
    if not 0 < value * doubled_value < np.inf or agree(value, doubled_value):
        floor = UNPOLISHED_CERTIFICATE * abs(np.nan_to_num(value, posinf=0.0))
        fraction = next((s for s in _TRIAL_MULTIPLES if _change(on_rows, s * step) > floor), 0.0)
        value = _change(on_rows, fraction * step)
        doubled_value = _change(on_doubled_rows, beta_factor * fraction * step)
    if not value * doubled_value > 0:
        return 0.0
    return round(float(np.log2(doubled_value / value)), _DECIMALS)


def typical_lam(method: Method, data: Data) -> float:
    """Return roughly the lam at which the penalty starts to shrink every coefficient."""
    y_norm = data.squares.y_norm
    largest_norm = float(data.squares.safe_norms.max())
    is_usual = is_built_in(method) and data.family.is_smooth
    if isinstance(method, Convex) and not is_usual and y_norm:
        step = typical_beta(data)
        fixed_change, multiplied_change = (
            _change(f, step) or abs(f(step)) for f in balance(method, data)
        )
        if 0 < fixed_change < np.inf and 0 < multiplied_change < np.inf:
            return _lam_for(method, fixed_change / multiplied_change)
    if not y_norm:
        return 0.0
    # The loss has a gradient of about |y| |x|, and the coefficients are about |y| / |x|. This lam
    # gives a penalty of degree d the same slope there.
    return y_norm * largest_norm * (y_norm / largest_norm) ** (1 - degree_of(method, data))


def _lam_for(method: Convex, value: float) -> float:
    """Return the lam whose parameter is about this large."""
    if is_affine(method):
        return value
    lams = 2.0 ** np.arange(-60, 61)
    with np.errstate(all="ignore"):
        log_parameters = np.log([np.abs(method.parameter(lam)).max() for lam in lams])
    return float(lams[np.nanargmin(np.abs(log_parameters - np.log(value)))])


def estimated_curvature(
    method: Convex, data: Data, lam: float, row: Array, fit_change: float
) -> Array:
    """Estimate the objective's curvature in each column, over a change `fit_change` in the fit.

    It is measured at `row`, which is beta followed by the intercept, and is 1 for least squares.
    For an objective with corners it is the curvature of a quadratic that changes as much.
    """
    curvatures = np.ones(data.p)
    norms = data.squares.safe_norms
    if data_layout(method, data) is DataLayout.SQUARES and is_built_in(method):
        return curvatures
    bands = np.round(np.log(norms / norms.max()) / np.log(_NORM_RATIO))
    # The loss alone is tried first. If that is flat, as a selector's is, the whole objective
    # counts.
    for value in (0.0, lam):
        function = Function.of(loss_part(method, value), method, data)
        if (
            function.minimiser.expression is vars(function.built.model).get("loss")
            and data.gaussian
        ):
            return np.ones(data.p)
        for band in np.unique(bands):
            in_band = bands == band
            step = in_band * fit_change / norms / np.sqrt(in_band.sum())
            curvatures[in_band] = 2 * _finite_change(function, step, row) / fit_change**2
        if curvatures.any():
            return np.where(curvatures > 0, curvatures, curvatures[curvatures > 0].min())
    return np.ones(data.p)


def _finite_change(function: Function, step: Array, row: Array) -> float:
    """Return the function's change over a step from `row`.

    If the function is not finite there, the change over a shorter step is extrapolated.
    """
    origin = row[: len(step)]
    intercept = row[len(step) :].squeeze()
    for fraction in _NORM_RATIO ** -np.arange(4):
        if change := _change(lambda beta: function(beta, intercept), fraction * step, origin):
            return change / fraction
    return 0.0
