"""The project's tolerances. All are relative; docs/certificates.md says to what.

Thresholds that affect only the parametric simplex method, and no certificate, stay beside its code.
"""

from typing import Final

#: The spacing of doubles at 1, and the smallest normal double, which guards divisions by zero.
EPS: Final = 2.0**-52
TINY: Final = 2.0**-1022

# --- Certificates ---

#: Largest relative violation of an optimality condition that a certificate accepts.
CERTIFICATE: Final = 1e-8
#: The same for cones that are not polished (exponential, power, semidefinite).
UNPOLISHED_CERTIFICATE: Final = 1e-5
#: A violation is measured against at least this fraction of the scale of the data. In a regression
#: that scale is |x_j| |y|, which takes the place of lam as lam falls to 0.
SCALE_FLOOR: Final = 1e-3
#: This fraction of the absolute terms of a sum is added to the scale against which a violation is
#: measured, to allow for rounding when the terms cancel.
CANCELLATION_FRACTION: Final = 1e-5
#: The cap on that addition, as a multiple of |x_j| |y|, so that huge coefficients excuse nothing.
CANCELLATION_CAP: Final = 100.0
#: Replaces a scale of zero, such as that of an empty column at lam = 0.
EMPTY_SCALE: Final = 1e-230
#: A coefficient or a difference this small counts as zero in a path that is being checked.
NEGLIGIBLE: Final = 1e-9
#: A correlation x_j'r this close to lam counts as equal to it, which defines VISA's sets.
BOUNDARY: Final = 1e-9
#: The fractions of a segment at which it is evaluated. Two inner points determine a line, and
#: irrational fractions keep them off the knots of data with round numbers.
INNER_FRACTIONS: Final = (0.381966, 0.707107)
#: Largest gap between a cvxpy point and the exact path that `crosscheck` accepts.
AGREEMENT: Final = 1e-6
#: Two ways of writing a function, such as a hook and its declaration, agree to this.
SAME_FUNCTION: Final = 1e-10

# --- Grading ---

#: The largest relative objective gap, and infeasibility, of a result that is "near".
NEAR: Final = 1e-4
#: An objective gap is relative to the least objective, or to this fraction of the empty model's
#: objective if that is more.
EXACT_FIT: Final = 1e-6
#: A foreign path counts as loosely converged if the lam at which each row is nearest to optimal is
#: within this fraction of its stated lam, in the median.
LOOSE: Final = 0.05

# --- Single programs ---

#: The fraction of its diagonal by which rounding to six digits may leave a matrix indefinite.
PRINTED_ROUNDING: Final = 1e-4
#: The improvement along a ray that proves infeasibility or unboundedness must exceed the ray's own
#: residual by this factor.
RAY_MARGIN: Final = 100.0
#: If the data are this small a fraction of the terms of the optimality conditions, an optimum is
#: accepted only if no ray proves the program infeasible or unbounded.
NEGLIGIBLE_DATA: Final = 1e-6
#: Largest relative infeasibility and gap of another solver's point. Theirs stop near 1e-8 by
#: their own, more lenient, measures.
FOREIGN_POINT: Final = 1e-6
#: On curved cones, a repair may cost this fraction more than the least, to leave an interior.
REPAIR_MARGIN: Final = 1e-6
#: In the proof of a range, this fraction of a vector's largest entry is added to each sum of terms.
RANGE_FLOOR: Final = 0.1

# --- Two parameters. Distances are relative to the largest magnitude of each parameter. ---

#: A vertex this close to a line lies on it.
ON_LINE: Final = 1e-12
#: A polygon's vertex may lie this far beyond the line at which a slack or a multiplier is zero.
VERTEX_ERROR: Final = 1e-11
#: The narrowest range of a parameter that leaves enough digits to place the polygons in it.
NARROWEST_RANGE: Final = 1e-5
#: Polygons may be too coarse for a point with a coordinate this near zero, so it is checked itself.
NEAR_AXIS: Final = 1e-4
#: Within this fraction of a lam at which a two-stage method's sets change, it is solved directly.
NEAR_CHANGE_OF_SETS: Final = 1e-7

# --- Algorithms ---

#: Events this close are simultaneous, and values this close are one value.
TIE_TOL: Final = 1e-12
#: The rounding error of a correlation x_j'r, relative to |x_j| |y|.
RESPONSE_NOISE: Final = 1e-13
#: The rounding error of a sum, relative to the sum of its absolute terms.
SUM_NOISE: Final = 16 * EPS
#: A pivot or singular value below this marks a linear dependence.
RANK_TOL: Final = 1e-11
#: If a least angle path cannot be certified, it is traced again without the columns that lie within
#: each of these distances of the span of earlier ones. The certificate still covers them.
DEPENDENCE_DISTANCES: Final = (1e-10, 1e-8, 1e-6)
#: An algorithm gives up, in favour of a more stable one, when its estimated error in X b exceeds
#: this.
FORWARD_ERROR: Final = 1e-7
#: Accuracy asked of a cvxpy solver: at first, and again if that could not be certified.
SOLVER_ACCURACIES: Final = (1e-8, 1e-11)
#: The KKT violation, relative to lam, at which proximal Newton stops. It must be below BOUNDARY.
KKT_TOL: Final = 1e-10
#: The same for a matrix of coefficients, where no method depends on BOUNDARY.
MATRIX_KKT_TOL: Final = 2e-9
#: Proximal Newton takes the intercept as optimal when the residuals sum to this fraction of their
#: absolute terms.
INTERCEPT_TOL: Final = KKT_TOL / 100
#: The change in the linear predictor below which one more IRLS step is exact to rounding.
IRLS_STEP_TOL: Final = 1e-7
#: Floor on a row's weight in a Newton step. It damps the step, and leaves the solution alone.
SMALLEST_VARIANCE: Final = 1e-12
#: A direction separates the data if no row moves the wrong way by more than this fraction.
SEPARATION_TOL: Final = 1e-6
#: Relative step of the difference quotient for a concave penalty's curvature.
SLOPE_STEP: Final = 1e-6
#: Residual at which Newton's method stops polishing.
POLISH_TOL: Final = 1e-13
