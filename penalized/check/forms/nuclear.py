"""Optimality for the nuclear norm, as a fixed point of singular value thresholding.

With C the matrix of correlations, B is optimal exactly when shrinking the singular values of
B + t C by t lam gives B again, for any t > 0 (Cai, Candes and Shen 2010, "A singular value
thresholding algorithm for matrix completion"). If it gives B + t G instead, then C - G is a
subgradient there. So G is an error in the correlations, and is measured as such.
"""

import numpy as np

from penalized_problems.core.forms import Nuclear
from penalized_solvers.tolerances import UNPOLISHED_CERTIFICATE

from ..findings import Findings, Violation
from .base import FormCheck, PathBlock

_WORDS = "its correlation with the residual differs from a subgradient of the penalty, by {}"


class NuclearCheck(FormCheck[Nuclear]):
    """Evaluates the condition above, to the tolerance that any semidefinite program has."""

    @property
    def is_linear(self) -> bool:
        return False

    def evaluate(self, block: PathBlock, between: bool) -> Findings:
        lams, betas, correlations, _ = block
        squares = self.squares
        thresholds = lams[:, None] * self.form.weight
        t = squares.safe_norms.max() ** -2
        moved = (betas + t * correlations).reshape(len(lams), self.form.rows, -1)
        left, values, right = np.linalg.svd(moved, full_matrices=False)
        shrunk = (left * (values - t * thresholds).clip(0)[:, None]) @ right
        errors = np.abs(shrunk.reshape(betas.shape) - betas) / t
        # At a solution the correlations have a norm of at most |X| |y|. The scale is capped there,
        # so that a huge lam cannot make a large error look small.
        bounds = np.minimum(thresholds, np.linalg.norm(squares.norms) * squares.y_norm)
        sizes = errors / squares.error_scale(squares.rounding_floor(betas)[:, None], bounds)
        findings = Findings(max(self.tolerance, UNPOLISHED_CERTIFICATE))
        for k, j in enumerate(sizes.argmax(axis=1).tolist()):
            findings.add(k, Violation(sizes[k, j], j, _WORDS, errors[k, j]))
        return findings
