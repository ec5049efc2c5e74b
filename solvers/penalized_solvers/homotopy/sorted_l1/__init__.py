"""The exact path of a sorted-l1 penalty (OSCAR, SLOPE), by a homotopy on clusters.

The penalty is sum_i weights_i |b|_(i), with weights and magnitudes both in descending order.
While the signs and the ordered clusters of equal magnitude stay the same, the magnitudes are
affine in lam. A knot comes when two magnitudes meet, when the last reaches zero, or when the
top m covariances of a cluster add up to their share of the penalty and the cluster splits.

The gaps between successive magnitudes are nonnegative unknowns, so simultaneous events are a
nonnegative least-squares problem for the direction, which Lawson and Hanson's steps solve.
"""

from .driver import sorted_l1_path

__all__ = ["sorted_l1_path"]
