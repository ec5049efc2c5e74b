"""The KKT conditions of a sorted l1 penalty, as in SLOPE (Bogdan et al. 2015) and OSCAR.

Rank the coefficients by size, and give each rank its weight. Coefficients of equal size form a
cluster, which has the weights of all its ranks. Within a nonzero cluster, any m of the signed
correlations sign(b_j) c_j must add up to between lam times the cluster's m smallest weights and lam
times its m largest. In the cluster of zeros only the upper bound applies, to the |c_j|.

A segment is optimal if the correlations at each end meet this for the clusters of both ends.
"""

import numpy as np

from penalized_problems.core import SortedL1
from penalized_solvers.jit.compiling import kernel
from penalized_solvers.linalg.sorting import sort_down
from penalized_solvers.tolerances import NEGLIGIBLE

from ...arrays import Array, Indices
from ..findings import Findings, Violation
from .base import FormCheck, PathBlock

_WORDS = "the correlations in its cluster do not match the cluster's weights, by {}"
#: The rows of the array in which the kernel records the worst violation at each knot.
_SIZE, _COLUMN, _AMOUNT = range(3)


class SortedL1Check(FormCheck[SortedL1]):
    """Evaluates the conditions above."""

    def evaluate(self, block: PathBlock, between: bool) -> Findings:
        lams, betas, correlations, _ = block
        squares = self.squares
        weights = self.form.weights
        floors = squares.rounding_floor(betas)[:, None]
        scales = squares.error_scale(floors, lams[:, None] * weights[0])
        lams, betas, correlations, scales, weights = (
            np.require(part, float, ["C", "W"])
            for part in (lams, betas, correlations, scales, weights)
        )
        order = np.argsort(-np.abs(betas), axis=1)
        limits = float(squares.resolution().floor), NEGLIGIBLE, float(self.tolerance)
        findings = Findings(self.tolerance)

        def compare(gradient_knots: slice, beta_knots: slice, segments: bool) -> None:
            """Compare the correlations at `gradient_knots` with the clusters at `beta_knots`."""
            record = np.zeros((3, len(lams[gradient_knots])))
            gradients = lams[gradient_knots], correlations[gradient_knots], scales[gradient_knots]
            _check_clusters(
                *gradients, betas[beta_knots], order[beta_knots], weights, limits, record
            )
            violations = record[_SIZE]
            if segments:  # A jump, at which lam does not change, needs no check.
                violations = violations * (lams[gradient_knots] != lams[beta_knots])
            failing = np.flatnonzero(~(violations <= self.tolerance)).tolist()
            for k in {int(violations.argmax()), *failing}:
                violation = Violation(
                    violations[k], int(record[_COLUMN, k]), _WORDS, record[_AMOUNT, k]
                )
                findings.add(k, violation, segments)

        compare(slice(None), slice(None), False)
        if between and len(lams) > 1:
            compare(slice(None, -1), slice(1, None), True)
            compare(slice(1, None), slice(None, -1), True)
        return findings


@kernel
def _check_clusters(
    lams: Array,
    correlations: Array,
    scales: Array,
    betas: Array,
    orders: Indices,
    weights: Array,
    limits: tuple[float, float, float],
    record: Array,
) -> None:
    """Record in `record` the worst violation of a partial sum, for each row.

    `orders` rank each row's coefficients. `limits` are (floor, resolution, tolerance): two sizes
    are in one cluster if they differ by at most resolution * (size + floor).
    """
    floor, resolution, tolerance = limits
    p = len(weights)
    keys, members = np.empty(p), np.empty(p, np.int64)
    for k in range(len(lams)):
        beta = betas[k]
        order = orders[k]
        c = correlations[k]
        scale = scales[k]
        first = 0
        for last in range(p):
            size = abs(beta[order[last]])
            below = abs(beta[order[last + 1]]) if last < p - 1 else 0.0
            ends_nonzero = size - below > resolution * (size + floor)
            if not (ends_nonzero or last == p - 1):
                continue
            # The ranks `first` to `last` are one cluster. Side 1 tests its largest partial sums
            # against the largest weights, and side -1 its smallest against the smallest.
            for side in range(1, -2 if ends_nonzero else 0, -2):
                count = 0
                lowest = lams[k] * weights[last]
                for rank in range(first, last + 1):
                    j = order[rank]
                    value = side * np.sign(beta[j]) * c[j] if ends_nonzero else abs(c[j])
                    keys[j] = value - tolerance * scale[j]
                    members[count] = j
                    # A zero whose correlation is below every weight cannot add to an excess.
                    count += 1 if ends_nonzero or not value <= lowest else 0
                if count > 1:
                    sort_down(members, 0, count, keys)
                excess, total = 0.0, 0.0
                for i in range(count):
                    j = members[i]
                    weight = weights[first + i if side > 0 else last - i]
                    value = side * np.sign(beta[j]) * c[j] if ends_nonzero else abs(c[j])
                    excess = excess + (value - side * lams[k] * weight)
                    total = total + scale[j]
                    if not excess <= record[_SIZE, k] * total:
                        record[_SIZE, k] = excess / total if excess == excess else np.inf
                        record[_COLUMN, k], record[_AMOUNT, k] = j, excess
            first = last + 1
