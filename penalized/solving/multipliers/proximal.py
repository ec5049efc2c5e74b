"""Find a primal-dual optimum near given coefficients b, by one proximal point step.

The step (Rockafellar 1976, "Monotone operators and the proximal point algorithm") is

    minimise over v:   objective(v) + sum_j k_j (v_j - b_j)^2 / 2.

Its solution is unique, even where the optimum is not. If b is optimal then v = b, and the step's
multipliers are those of the original problem. In general they satisfy the original KKT conditions
at v with the residual k (b - v), which the checker measures, along with the distance from v to b.

The weights k are an estimate of the objective's curvature, which balances those two measures. A
poor estimate cannot get a wrong point accepted: if k is too large, the residual shows it.
"""

import numpy as np
from scipy import sparse

from penalized_solvers import tolerances as tol

from ...arrays import Array
from ...check.cone import kkt_violation
from ...check.declared import DeclaredProgram, NearbyOptimum
from ...cone import CanonicalForm, ConeProgram, PrimalDual
from ...cone.scaling import equilibrate
from ...errors import NoSolution, SolveError
from ..conic import polish
from ..polisher import Polisher
from ..preparation.growth import estimated_curvature

#: How often a step is repeated with smaller weights. Each time divides them by as much as the
#: residual was too large, so a few cover any error in the estimate.
_RETRIES = 4
#: The error in a step is taken to be at most this many times its relative KKT residual.
_ERROR_MARGIN = 1e4


class ProximalStep:
    """Takes proximal steps with fixed weights on one cone program, each warm started from the last.

    `curvature` has an estimate for each coefficient, and `norms` are those of `unknown_norms`.
    """

    def __init__(self, canonical: CanonicalForm, curvature: Array, norms: Array) -> None:
        self.canonical = canonical
        self.polisher = Polisher()
        # The intercepts, if they are given, get the median curvature.
        weights = np.pad(curvature, (0, len(norms) - len(curvature)), "median") * norms**2
        #: The weights k, in the scaled unknowns of the cone program.
        self.weights = weights * canonical.variable_scales**2
        self._source: ConeProgram | None = None

    def solve(self, cone_program: ConeProgram, candidate_row: Array, lam: float) -> NearbyOptimum:
        """Return the step from `candidate_row`, as a point of `cone_program`.

        Raises NoSolution if it is infeasible, and SolveError if it cannot be solved accurately.
        """
        anchored = self._anchored(cone_program, candidate_row)
        point = self.polisher.solve(anchored, lam)
        if isinstance(point, str):
            if point == "infeasible":
                raise NoSolution(f"the problem is infeasible at lam = {lam:.6g}")
            raise _undecided(lam, f"its check is {point}")
        self._solved = anchored, point
        is_polished = (
            anchored.cones.is_linear_or_soc or kkt_violation(anchored, point) <= tol.RANK_TOL
        )
        return NearbyOptimum(self._unscaled(point), is_polished)

    def is_clear_of_own_error(self, distance: float) -> bool:
        """Return whether the last step was so accurate that polishing could not undo a distance.

        Only a program with a dense block is given that credit, since polishing it is slow.
        """
        anchored, point = self._solved
        is_large = anchored.dense_block is not None
        return is_large and distance > _ERROR_MARGIN * kkt_violation(anchored, point)

    def refine(self) -> tuple[NearbyOptimum, bool]:
        """Polish the last step until even the equations with tiny terms hold.

        Return the polished step, and whether the polishing succeeded.
        """
        anchored, point = self._solved
        anchored = anchored.with_block_in_A()
        point = self.polisher.last = polish(anchored, point, tol.TIE_TOL)
        is_accurate = kkt_violation(anchored, point, tol.TIE_TOL) <= tol.NEGLIGIBLE
        return NearbyOptimum(self._unscaled(point), True), is_accurate

    def _anchored(self, cone_program: ConeProgram, candidate_row: Array) -> ConeProgram:
        """Return the program with the proximal term added, and equilibrated to suit that term."""
        source = self._source
        positions = self.canonical.positions
        if source is None or cone_program.P is not source.P or cone_program.A is not source.A:
            term = sparse.csc_array(
                (self.weights, (positions, positions)), shape=cone_program.P.shape
            )
            P = sparse.csc_array(cone_program.P + term)
            if source is None and cone_program.dense_block is not None:
                # The scales were chosen for X, which the sparse part knows nothing of.
                self._rows: Array = np.ones(cone_program.A.shape[0])
                self._columns: Array = np.ones(cone_program.A.shape[1])
            elif source is None:
                self._columns, self._rows = equilibrate(
                    P, cone_program.A, cone_program.cones.cone_of_row
                )
            # The solvers reuse their work for as long as A is the same object.
            if source is None or cone_program.A is not source.A:
                self._A = _scaled(cone_program.A, self._rows, self._columns)
            P = _scaled(P, self._columns, self._columns)
            self._source = cone_program
            self._matrices = ConeProgram(
                P, self._A, cone_program.c, cone_program.b, cone_program.cones
            )
        c = cone_program.c.copy()
        c[positions] -= (
            self.weights * candidate_row[: len(positions)] / self.canonical.variable_scales
        )
        b = cone_program.b * self._rows
        return self._matrices.with_vectors(c * self._columns, b, cone_program.dense_block)

    def _unscaled(self, point: PrimalDual) -> PrimalDual:
        """Return the point with the equilibration undone."""
        return PrimalDual(point.x * self._columns, point.z * self._rows, point.s / self._rows)


def _scaled(matrix: sparse.csc_array, rows: Array, columns: Array) -> sparse.csc_array:
    """Return diag(rows) @ matrix @ diag(columns)."""
    factors = rows[matrix.indices] * np.repeat(columns, np.diff(matrix.indptr))
    return sparse.csc_array((matrix.data * factors, matrix.indices, matrix.indptr), matrix.shape)


class ProximalSearch:
    """Answers `Proposer.nearby_optimum`, and keeps its work from one knot to the next."""

    def __init__(self) -> None:
        self._program: DeclaredProgram | None = None
        #: The curvature and the step, for each scale of the fit that has been met.
        self._steps: dict[float, tuple[Array, ProximalStep]] = {}

    def nearby_optimum(
        self, program: DeclaredProgram, lam: float, row: Array, tolerance: float
    ) -> NearbyOptimum | None:
        """Return a point that passes the check if one can be found, and else one that is better.

        Returns None if the problem is infeasible. Raises SolveError if rounding cannot decide.
        """
        if program is not self._program:
            self._program = program
            self._steps = {}
        if (scale := program.fit_scale(row)) not in self._steps:
            curvature = estimated_curvature(program.method, program.data, lam, row, scale)
            step = ProximalStep(program.canonical, curvature, program.norms)
            self._steps[scale] = curvature, step
        curvature, step = self._steps[scale]
        try:
            nearby = _accurate_step(step, program, lam, row, tolerance)
            for _ in range(_RETRIES):
                residual = program.residual(lam, nearby.point)
                if program.distance(nearby, row).size > tolerance or residual <= tolerance:
                    break
                # The weights hold v too close to b. The residual falls in proportion to them.
                curvature = curvature * tolerance / (2 * residual)
                step = ProximalStep(program.canonical, curvature, program.norms)
                nearby = _accurate_step(step, program, lam, row, tolerance)
        except NoSolution:
            return None
        return nearby


def _accurate_step(
    step: ProximalStep, program: DeclaredProgram, lam: float, row: Array, tolerance: float
) -> NearbyOptimum:
    """Take the step, and make sure that its own error is not what would fail the candidate."""
    nearby = step.solve(program.at(lam), row, lam)
    if not program.canonical.cones.is_linear_or_soc:
        return nearby
    distance = program.distance(nearby, row).size
    if distance > tolerance and step.is_clear_of_own_error(distance):
        return nearby
    if program.violation(nearby, lam, row, tolerance).size > tolerance:
        nearby, is_accurate = step.refine()
        distance = program.distance(nearby, row).size
        if not is_accurate and tolerance < distance <= tol.UNPOLISHED_CERTIFICATE:
            raise _undecided(lam, f"the violation, {distance:.2g}, may be the check's own")
    return nearby


def _undecided(lam: float, reason: str) -> SolveError:
    """Return the error for a point that rounding lets the search neither prove nor refute."""
    return SolveError(
        f"double precision cannot decide the point at lam = {lam:.6g}: {reason}. Check that the "
        "constraints can be met, and that the columns are on similar scales."
    )
