"""Verdicts on paths whose engines hand over their knots a batch at a time."""

import numpy as np

from penalized_problems.core import L1, Method, Steering
from penalized_solvers.tolerances import CERTIFICATE

from ..arrays import Array, Indices
from ..data import Data
from ..declarations import is_form_of
from .claims import OPTIMAL_PATH, Claim, Extent, Shown
from .pinball import QuantileConditions
from .report import Report
from .steering import check_steering


class QuantileCheck:
    """Checks the path of the lasso for a quantile, whose multipliers are too many to store."""

    def __init__(self, method: Method, form: L1, data: Data) -> None:
        self.conditions = QuantileConditions(form, data)
        self._violations = [] if is_form_of(form, method, data) else [np.inf]
        #: The solution after the last jump that was checked. For a large enough lam it is zero.
        self._last = np.zeros(data.p)

    def check(self, lams: Array, duals: Array, betas: Array, intercepts: Array) -> Report:
        """Check the next jumps, and return the verdict on the whole path so far.

        The solution jumps from row k to row k + 1 at lams[k], where its multipliers are duals[k].
        """
        if not np.array_equal(betas[0], self._last):
            self._violations.append(np.inf)
        self._last = betas[-1].copy()
        self._violations.append(self.conditions.violation(lams, duals, betas, intercepts))
        return Report(float(np.max(self._violations)), CERTIFICATE, OPTIMAL_PATH)


def certify_least_angle_batch(
    rules: Steering, data: Data, owners: Indices, knots: Array, betas: Array
) -> Report:
    """Check many paths of least angle regression at once.

    Row k of `betas` is at knots[k] on the path owners[k]. The `rules` have a row for each path.
    """
    by_row = Steering(rules.base[owners], rules.slope[owners], rules.held[owners], rules.monotone)
    squares, joined = data.squares, owners[1:] == owners[:-1]
    correlations = squares.correlations(betas)
    found = check_steering(by_row, squares, knots, betas, correlations, joined, CERTIFICATE)
    return Report(float(found.largest), CERTIFICATE, Claim(Shown.EQUATIONS, Extent.PATH))
