"""The check of a relaxed method's path in s, such as the relaxed lasso's (Meinshausen 2007).

That path is the straight line from the selection at s = 0 to its unpenalised refit at s = lam.
"""

import numpy as np

from ..arrays import Array
from ..data import Data
from .claims import Claim, Shown
from .report import Failure, Report

_OFF_LINE = "it is off the line from the selection to the refit"


def certify_line(
    data: Data, lam: float, rows: tuple[Array, Array, Array | None], tolerance: float
) -> Report:
    """Check that each row lies on the line between the first (s = 0) and the last (s = lam).

    `rows` are the values of s, the coefficients, and the intercepts if they are known. The two
    ends are checked separately, each against its own problem.
    """
    knots, betas, intercepts = rows
    intercepts = np.sqrt(data.total_weight) * (0 * knots if intercepts is None else intercepts)
    table = np.column_stack([betas * data.squares.safe_norms, intercepts])
    line = table[0] + np.outer(knots / (lam or 1.0), table[-1] - table[0])
    gaps = np.abs(table - line) / (np.abs(table).max() or 1.0)
    failures = []
    for k in np.flatnonzero(gaps.max(axis=1) > tolerance):
        name = data.features.name(min(gaps[k].argmax(), data.p - 1))
        failures.append(Failure(lam, name, _OFF_LINE, float(gaps[k].max()), float(knots[k])))
    return Report(float(gaps.max()), tolerance, Claim(Shown.REFIT), tuple(failures))
