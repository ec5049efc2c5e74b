"""Work out the values of lam that another program does not list.

They are only proposals. The checker then tests each row at its value, like any other.
"""

from typing import Any

import numpy as np

from penalized_problems.core import Penalized
from penalized_problems.core.forms import Boxed
from penalized_solvers.tolerances import CERTIFICATE, TIE_TOL

from ..data import numbers
from ..errors import InputError
from ..solving.drivers import Driver
from ..solving.preparation.forms import form_on
from .best_lam import BestLam
from .conventions import Restated
from .foreign import Candidate


def with_last_of_lars(problem: Restated, knots: Any, coefs: Any) -> Any:
    """Return the knots, with one for the last row if they are those of lars, which omits it.

    It is that row's largest |X'r|, which is 0 unless max.steps cut the path short.
    """
    data = problem.data
    if problem.name != "lars" or not hasattr(coefs, "__len__") or not data.gaussian:
        return knots
    listed = numbers.vector(np.atleast_1d(knots), "knots")
    rows = numbers.as_array(coefs, "coefs")
    if not len(listed) or rows.shape != (len(listed) + 1, data.p):
        return knots
    beta = data.from_user(numbers.vector(rows[-1], "coefs"))
    largest = float(np.abs(data.correlations(beta, 0.0)).max())
    return np.append(listed, largest if largest > CERTIFICATE * listed.max() else 0.0)


def at_multipliers(driver: Driver, given: Candidate, between: bool) -> Candidate:
    """Return the path with each bound on the penalty replaced by its Lagrange multiplier.

    A row minimises the loss subject to  penalty <= bound  exactly when it minimises
    loss + lam * penalty  for some lam, its penalty is within the bound, and either the two are
    equal or lam is 0.
    """
    method, data = driver.method, driver.data
    if not isinstance(method, Penalized):
        raise InputError(f"bounds=True needs a convex penalty, not {method}")
    form = form_on(method, data)
    lams = np.full(len(given.knots), np.nan)
    if form is not None and not isinstance(form, Boxed):
        best = BestLam(method, data)
        betas = data.from_user(given.coefs, method.inflation)
        lams = np.array([best(beta, None, 0.0) for beta in betas])
    for k in np.flatnonzero(np.isnan(lams)):
        # In a convex problem, a multiplier of one solution is a multiplier of all. At a bound of 0,
        # every lam >= lam_max is one, but only lam_max itself is continuous with the path.
        bound = float(given.knots[k])
        lams[k] = driver.bound_point(bound).lam if bound else driver.lam_max()
    # Where the bound is slack, the estimate is only rounding error, and the multiplier is 0.
    correlation_scale = data.squares.y_norm * data.squares.norms.max()
    lams[lams <= TIE_TOL * correlation_scale] = 0.0
    if between:
        # Rounding must not make the knots rise. A row whose multiplier really does rise is given a
        # smaller one here, at which it fails the check.
        lams = np.minimum.accumulate(lams)
    return given._replace(knots=lams, bounds=given.knots)
