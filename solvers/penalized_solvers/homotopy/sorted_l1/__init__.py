"""The exact path of a sorted-l1 penalty (OSCAR, SLOPE), by a homotopy on clusters.

    minimise  |y - X b|^2 / 2 + lam * sum_i weights_i |b|_(i),

with the weights and the magnitudes |b|_(i) both in descending order (Bogdan et al. 2015). A cluster
is a set of coefficients of equal magnitude. Start at `path`. `events` has the equations, and
`clusters` keeps the QR factors that solve them.

See Dupuis and Tardivel (2024), "The solution path of SLOPE".
"""

from .path import sorted_l1_path

__all__ = ["sorted_l1_path"]
