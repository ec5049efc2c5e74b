"""The KKT conditions of the group lasso (Yuan and Lin 2006).

For a group with weight w, coefficients b and correlations c = X'r, they are

    c = lam w b / |b|  if b is not zero,      |c| <= lam w  if it is.

A ridge term is smooth, so its gradient is first subtracted from c.

A weight of infinity excludes a group. A segment is optimal if the correlations at each end meet
these conditions for the coefficients of both ends.
"""

import numpy as np
from scipy import sparse

from penalized_problems.core import Groups

from ...arrays import Array, Indices
from ...data import Squares
from ..findings import Findings, Violation
from ..proposals import Proposer
from .base import EXCLUDED, FormCheck, PathBlock

_ACTIVE = "its correlation with the residual differs from what its group requires by {}"
_INACTIVE = "its group is zero, but has correlations beyond the bound that lam sets, by {}"


class GroupsCheck(FormCheck[Groups]):
    """Evaluates the conditions above, on the groups that are active or beyond their bound."""

    takes_sparse = True

    def __init__(
        self, form: Groups, squares: Squares, tolerance: float, proposer: Proposer
    ) -> None:
        super().__init__(form, squares, tolerance, proposer)
        self.excluded = np.isinf(form.weights)
        self.weights = np.where(self.excluded, 0.0, form.weights)

    @property
    def is_linear(self) -> bool:
        return not self.form.ridge_slope

    def evaluate(self, block: PathBlock, between: bool) -> Findings:
        findings = Findings(self.tolerance)
        columns = self._doubtful_columns(block)
        if not len(columns):
            return findings
        lams = block.lams[:, None]
        floors = self.squares.rounding_floor(block.betas)[:, None]
        betas = block.betas[:, columns]
        correlations = block.correlations[:, columns]
        betas = betas.toarray() if sparse.issparse(betas) else betas
        if self.form.ridge or self.form.ridge_slope:
            correlations = correlations - self.form.ridges(lams, columns) * betas
        bounds = lams * self.weights[self.form.labels[columns]]
        scales = self.squares.error_scale(floors, bounds, columns)
        # Each pair names the knots whose correlations, and those whose coefficients, are compared.
        pairs = [(slice(None), slice(None))]
        if between and len(lams) > 1:
            pairs += [(slice(None, -1), slice(1, None)), (slice(1, None), slice(None, -1))]
        for gradient_knots, beta_knots in pairs:
            arrays = (
                correlations[gradient_knots],
                bounds[gradient_knots],
                scales[gradient_knots],
                betas[beta_knots],
            )
            for k, violation in enumerate(self._violations(columns, *arrays)):
                if gradient_knots == beta_knots or lams[k] != lams[k + 1]:
                    findings.add(k, violation, segment=gradient_knots != beta_knots)
        return findings

    def _doubtful_columns(self, block: PathBlock) -> Indices:
        """Return the columns of the groups that are active, or beyond their bound, at some knot."""
        labels = self.form.labels
        betas = block.betas
        doubtful = np.zeros(len(self.weights), bool)
        for lam, correlations in zip(block.lams, block.correlations, strict=True):
            doubtful |= ~(self.form.norms(correlations) <= lam * self.weights)
        doubtful &= ~self.excluded
        doubtful[labels[betas.indices if sparse.issparse(betas) else betas.any(axis=0)]] = True
        return np.flatnonzero(doubtful[labels])

    def _violations(
        self, columns: Indices, correlations: Array, bounds: Array, scales: Array, betas: Array
    ) -> list[Violation]:
        """Return the worst violation in each row. The arrays hold only these `columns`."""
        groups, labels = np.unique(self.form.labels[columns], return_inverse=True)
        places = labels + len(groups) * np.arange(len(betas))[:, None]

        def group_norms(values: Array) -> Array:
            """Return, for each entry, the norm of its group in its row."""
            return np.sqrt(np.bincount(places.ravel(), (values**2).ravel()))[places]

        significant = self.squares.significant(betas, columns=columns)
        active = group_norms(1.0 * significant) > 0
        excluded = self.excluded[groups][labels]
        # Each correlation is compared with one subgradient. An inactive group may use any point of
        # its ball. Shrinking each entry by what it is allowed finds a close one, even where the
        # columns of a group differ greatly in scale.
        allowance = self.tolerance / 2 * scales
        shrunk = np.sign(correlations) * (np.abs(correlations) - allowance).clip(0)
        directions = np.where(active, betas, shrunk)
        norms = group_norms(directions)
        on_sphere = bounds * directions / np.where(norms > 0, norms, 1.0)
        residuals = np.abs(correlations - np.where(~active & (norms <= bounds), shrunk, on_sphere))
        residuals[excluded | (~active & (group_norms(correlations) <= bounds))] = 0.0
        residuals[np.isinf(norms)] = np.inf  # After an overflow, the direction would read as zero.
        relative = residuals / scales
        forbidden = significant & excluded
        violations = []
        for k, j in enumerate(relative.argmax(axis=1)):
            words = _ACTIVE if active[k, j] else _INACTIVE
            violations.append(Violation(relative[k, j], int(columns[j]), words, residuals[k, j]))
        for k in np.flatnonzero(forbidden.any(axis=1)).tolist():
            j = forbidden[k].argmax()
            violations[k] = Violation(1.0, int(columns[j]), EXCLUDED, betas[k, j])
        return violations
