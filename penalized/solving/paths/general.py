"""The exact path of any declared method that is a parametric LP or QP in lam.

cvxpy's canonical form of the declaration is a `ParametricProgram`: a program whose costs and
right-hand side are affine in lam. `parametric.py` follows its solution. This file finds a lam from
which to start, and turns the vertices into coefficients.
"""

from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy import sparse

from penalized_problems.core import Convex, trees
from penalized_solvers import tolerances as tol
from penalized_solvers.simplex.parametric import Effort, NoOptimum

from ... import limits
from ...cone import ParametricProgram
from ...declarations import Declared, is_affine, is_built_in, is_selector
from ...errors import NoSolution
from ..preparation.growth import typical_lam
from .costs import is_curved, pivoting_size
from .parametric import LamScale, ParametricProblem, Vertices, trace_penalty
from .problem import CheckedRows, PathCandidate, PathProblem
from .scaled_path import ScaledPath

#: How many times to look further up for a lam that has a solution. Each look at least doubles lam.
_MOST_STARTS = 60
#: An X with more entries than this is compiled only once the problem is known to be an LP or QP.
_MANY_ENTRIES = 20_000
#: Pivoting through this many rows and columns costs about as much as one point of a grid.
_SIZE_FOR_A_POINT = 8


class NotPiecewiseLinear(Exception):
    """The method has no exact path. The message says why."""


def is_parametric_program(problem: PathProblem) -> bool:
    """Return whether the problem is an LP or QP in lam that costs less than the wanted grid."""
    method, data, grid = problem.method, problem.data, problem.grid
    if not (isinstance(method, Convex) and data.family.of_residuals) or is_curved(problem.form):
        return False
    is_long = grid is not None and pivoting_size(problem.form, data) > _SIZE_FOR_A_POINT * grid.size
    if is_long and not is_selector(method, data):
        return False
    return _tracer(problem) is not None


def pivoting(problem: PathProblem, effort: Effort) -> Iterator[PathCandidate]:
    """Yield the path, as far down as the problem has solutions."""
    yield cast(GeneralTracer, _tracer(problem)).trace(problem, effort)


def _tracer(problem: PathProblem) -> "GeneralTracer | None":
    """Compile the problem, once for all degrees of effort. Return None if its path is curved."""
    if "tracer" not in problem.shared:
        try:
            problem.shared["tracer"] = GeneralTracer(problem)
        except NotPiecewiseLinear:
            problem.shared["tracer"] = None
    return cast(GeneralTracer | None, problem.shared["tracer"])


def require_traceable(program: ParametricProgram | None, name: str) -> ParametricProgram:
    """Return the program, if it is an LP or QP of a size that can be pivoted on.

    `name` is that of its parameter. Raises NotPiecewiseLinear, or InputError if it is too large.
    """
    program = _require_polyhedral(program, name)
    what = "an exact path's count of unknowns and constraints"
    advice = "Solve it at chosen values instead, or for a method give grid="
    limits.require_at_most(sum(program.origin.A.shape), limits.PIVOTING, what, advice)
    return program


def _require_polyhedral(program: ParametricProgram | None, name: str) -> ParametricProgram:
    if program is None:
        raise NotPiecewiseLinear(
            f"{name} multiplies a quadratic term or a constraint's coefficients"
        )
    if not program.origin.cones.polyhedral:
        kinds = " and ".join(program.origin.cones.names)
        raise NotPiecewiseLinear(f"the problem is not an LP or QP: it needs {kinds} cones")
    return program


def _looks_polyhedral(declared: Declared) -> bool:
    """Return whether cvxpy's rules show a QP in which lam multiplies no square.

    This needs no compiling.
    """
    products = (
        node
        for node in trees.nodes(declared.problem.objective, through=trees.is_linear)
        if any(arg is declared.parameter for arg in node.args)
    )
    return declared.problem.is_qp() and all(product.is_pwl() for product in products)


class GeneralTracer:
    """A method compiled to a parametric LP or QP. Raises NotPiecewiseLinear if it is none."""

    def __init__(self, problem: PathProblem) -> None:
        method = cast(Convex, problem.method)
        data = problem.data
        point_solver = problem.point_solver.flat(method)
        if not is_affine(method):
            raise NotPiecewiseLinear("the method's parameter is not affine in lam")
        typical = (problem.grid and problem.grid.middle) or typical_lam(method, data) or 1.0
        if np.prod(data.X.shape) > _MANY_ENTRIES or not _looks_polyhedral(
            point_solver.declared(method, typical)
        ):
            # The interior-point method's program leaves X out, so it is quick to make.
            without_design = point_solver.interior_program(method, typical).canonical
            _require_polyhedral(without_design.line(method.parameter), "lam")
        self.typical = typical
        self.compiled = point_solver.compiled(method, typical)
        self.program = require_traceable(self.compiled.canonical.line(method.parameter), "lam")
        # Where a check in closed form exists, it is stronger than one of the multipliers.
        self.by_multipliers = problem.form is None or not is_built_in(method)

    def trace(self, problem: PathProblem, effort: Effort) -> PathCandidate:
        """Return the path down to `stop`, or down to where the problem ceases to have solutions.

        Raises NoSolution, on the strength of a checked ray, if it has none to start from.
        """
        start = problem.start
        stop = problem.stop
        norms = problem.data.squares.safe_norms
        start_lam = max(self.typical, stop)
        floor = tol.RESPONSE_NOISE * self.typical * norms.min() / norms.max()
        for _ in range(_MOST_STARTS):
            try:
                return self._trace_down_to(problem, stop, LamScale(start_lam, floor), effort)
            except NoOptimum as boundary:
                reason = f"the problem for {problem.method} is {boundary.status}"
                boundary_lam = boundary.t
                if boundary_lam < (start_lam if np.isinf(start) else start):
                    break  # There are solutions at the start, and they end on the way down.
                # There is no solution at `start_lam`. Look higher up, unless that cannot help.
                can_rise = not (boundary_lam > start_lam or np.isfinite(start))
                start_lam = 2 * self._last_lam_without_solution(boundary) if can_rise else 0.0
                if not start_lam:
                    message = f"{reason} at or just above lam = {boundary_lam:.8g}"
                    raise NoSolution(message, proved=True) from None
        # The path is traced again, to just above the lam at which its solutions end.
        try:
            candidate = self._trace_down_to(
                problem,
                boundary_lam * (1 + tol.TIE_TOL) + floor,
                LamScale(start_lam, floor),
                effort,
            )
        except NoOptimum:
            raise NoSolution(f"{reason} at lam = {boundary_lam:.8g}", proved=True) from None
        return candidate._replace(end=f"{reason} below lam = {boundary_lam:.8g}.")

    def _last_lam_without_solution(self, boundary: NoOptimum) -> float:
        """Return the largest lam at which a ray proves that there is no solution, or 0 for all."""
        origin, dc, db = self.program
        _, x, z, _ = boundary.ray
        rate = dc @ x + db @ z
        terms = np.abs(dc) @ np.abs(x) + np.abs(db) @ np.abs(z)
        if not rate > tol.CERTIFICATE * terms:
            return 0.0
        return max(float(-(origin.c @ x + origin.b @ z) / rate), boundary.t)

    def _trace_down_to(
        self, problem: PathProblem, stop: float, scale: LamScale, effort: Effort
    ) -> PathCandidate:
        parametric = ParametricProblem(
            self.program, problem.start, stop, self.compiled.canonical.positions
        )
        vertices = trace_penalty(parametric, scale, effort, self.by_multipliers, problem.budget)
        return self._read(problem, vertices)

    def _read(self, problem: PathProblem, vertices: Vertices) -> PathCandidate:
        """Turn the vertices into coefficients, with exact zeros and ties."""
        exact_betas, intercepts = self.compiled.unscaled(vertices.x)
        betas = self.compiled.rounded(exact_betas)
        is_flat = (
            np.isinf(problem.start)
            and len(betas) > 1
            and np.allclose(betas[0], betas[1], rtol=tol.NEGLIGIBLE, atol=0)
        )
        path = ScaledPath(
            vertices.t, sparse.csr_array(betas), intercepts, flat_before=bool(is_flat)
        )
        if self.by_multipliers:
            checked = CheckedRows(problem, vertices.t, exact_betas, intercepts, vertices.report)
            return PathCandidate(path, checked=checked)
        return PathCandidate(path.straightened(problem.data.squares.safe_norms, 1.0))
