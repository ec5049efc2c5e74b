"""Proximal Newton with working sets, for lasso, group and concave penalties and any smooth loss.

Start at `solver`, which chooses the working set; `problem` defines the loss and the penalty.
`subproblem` takes the steps on one working set, by `newton_system` (in the coordinates of `radial`)
or by `coordinate_descent`, and `lagged` reuses a costly factorisation. On a fine grid, `full_steps`
and `screening` are a faster way. `boxed` adds bounds on the coefficients. `blocks` and `columns`
hold the kernels that all of these use.
"""

from .problem import Penalty, SmoothLoss
from .solver import ProximalNewton

__all__ = ["Penalty", "ProximalNewton", "SmoothLoss"]
