"""The project's tolerances. All are relative; docs/certificates.md says to what.

Thresholds that only steer the parametric tracer, and decide no certificate, stay beside its code.
"""

from typing import Final

EPS: Final = 2.0**-52

# --- Certificates ---

#: Largest relative violation of an optimality condition that a certificate accepts.
CERTIFICATE: Final = 1e-8
#: The same for cones that are not polished (exponential, power, semidefinite).
UNPOLISHED_CERTIFICATE: Final = 1e-5
#: As lam falls to 0, violations are measured against this share of |x_j| |y| instead of lam.
RESPONSE_FRACTION: Final = 1e-3
#: Share of the terms of a cancelling sum that joins the yardstick, to allow for its rounding.
CANCELLATION_FRACTION: Final = 1e-5
#: Cap on that addition, in units of |x_j| |y|, so that huge coefficients excuse nothing.
CANCELLATION_CAP: Final = 100.0
#: Stands in for a yardstick of zero, such as an empty column's at lam = 0.
EMPTY_SCALE: Final = 1e-230
#: A coefficient or a difference this small counts as zero in a path under judgement.
NEGLIGIBLE: Final = 1e-9
#: A covariance this close to lam is on the boundary, which defines VISA's sets.
BOUNDARY: Final = 1e-9
#: Two inner points pin down a line; irrational shares keep them off the knots of tidy data.
INNER_FRACTIONS: Final = (0.381966, 0.707107)
#: Largest gap between a cvxpy point and the exact path that `crosscheck` accepts.
AGREEMENT: Final = 1e-6
#: Two ways of writing a function, such as a hook and its declaration, agree to this.
SAME_FUNCTION: Final = 1e-10

# --- Grading ---

#: The largest relative objective gap, and infeasibility, of a result that is "near".
NEAR: Final = 1e-4
#: A gap is relative to the least objective, or to this share of the empty model's if that is more.
EXACT_FIT: Final = 1e-6
#: How far the best lams of loose rows may be from their knots, in the median.
LOOSE: Final = 0.05

# --- Single programs ---

#: The share of its diagonal by which rounding to six digits may leave a matrix indefinite.
PRINTED_ROUNDING: Final = 1e-4
#: What a ray proves must exceed its own residual this many times over.
RAY_MARGIN: Final = 100.0
#: An optimum whose data are this small a share of its terms is accepted only if there is no ray.
SWAMPED: Final = 1e-6
#: Largest relative infeasibility and gap of another solver's point. Theirs stop near 1e-8 by
#: their own, more lenient, measures.
FOREIGN_POINT: Final = 1e-6
#: A direction counts as a move if some variable goes this far within the unit box.
VISIBLE_MOVE: Final = 1e-6

# --- Algorithms ---

#: Events this close are simultaneous, and values this close are one value.
TIE: Final = 1e-12
#: Rounding noise of a covariance, against |x_j| |y|.
RESPONSE_NOISE: Final = 1e-13
#: Rounding noise of a sum, against the sum of its absolute terms.
SUM_NOISE: Final = 16 * EPS
#: A pivot or singular value below this marks a linear dependence.
RANK: Final = 1e-11
#: Distances from the span of earlier columns within which least angle regression tries keeping a
#: column out, if it cannot be certified with it in. The certificate still covers that column.
PASSED_OVER: Final = (1e-10, 1e-8, 1e-6)
#: An engine gives way to a surer one when its estimated error in the fit exceeds this.
FORWARD_ERROR: Final = 1e-7
#: Accuracy asked of a cvxpy solver: at first, and again if that could not be certified.
SOLVER_ACCURACIES: Final = (1e-8, 1e-11)
#: Violation, against lam, at which descent stops. It must resolve BOUNDARY.
DESCENT: Final = 1e-10
#: The same for a matrix of coefficients, on which no method reads the boundary.
MATRIX_DESCENT: Final = 2e-9
#: Change in the linear predictor below which one more reweighting is exact to rounding.
REWEIGHTING: Final = 1e-7
#: Floor on a row's weight in a Newton step. It damps the step, and leaves the solution alone.
SMALLEST_VARIANCE: Final = 1e-12
#: A direction separates the data if no row moves the wrong way by more than this share.
SEPARATION: Final = 1e-6
#: Relative step of the difference quotient for a concave penalty's curvature.
SLOPE_STEP: Final = 1e-6
#: Residual at which Newton's method stops polishing.
POLISH: Final = 1e-13
