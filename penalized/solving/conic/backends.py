"""Hand a cone program to an outside solver: Clarabel, ECOS, HiGHS, SCS or OSQP.

Each is called through its own Python interface, so cvxpy plays no part here. All five get

    minimise x'Px / 2 + c'x  subject to  A x + s = b,  s in the cones,

a limit on their iterations, and the time that is left. Nothing that they return is trusted.
"""

import dataclasses
import multiprocessing
import os
import threading
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from penalized_problems.core.vetting import is_semidefinite
from penalized_solvers import deadlines
from penalized_solvers import tolerances as tol

from ... import limits
from ...arrays import Array
from ...cone import ConeProgram, Cones, PrimalDual
from ...cone.packing import packing_of
from ...cone.scaling import entry_places
from ...errors import InputError
from .bounds import Bounds, submatrix
from .stoppable import run_stoppably, run_with_own_handler

if TYPE_CHECKING:
    from highspy import Highs, HighsLp

#: The iteration limit of ADMM (SCS and OSQP), and of HiGHS's active-set method for QPs.
_FIRST_ORDER_ITERATIONS = 20_000
#: The iteration limit of the interior-point solvers (Clarabel and ECOS). Under 50 are usual.
_INTERIOR_ITERATIONS = 200
#: The simplex pivots that HiGHS may take for each row and each column. About three are usual, so
#: this limit only ends cycling.
_PIVOTS_PER_ROW_OR_COLUMN = 1000
#: On an LP with fewer rows than this, HiGHS's presolve takes longer than the pivots that it saves.
_ROWS_TO_PRESOLVE = 200
#: An LP with no more entries than this is solved in about a second, and often in less time than it
#: takes to start a thread for it.
_QUICK_LP = 20_000
#: The bytes that an entry of a dense block takes in a solver's KKT matrix and in its factors.
_BYTES_PER_DENSE_ENTRY = 24
_FAILURE = "a numerical failure"
_TOO_DENSE = "its dense matrices would not fit in memory"
_IMPORTING_PROCESS = os.getpid()

#: What a solver returns: x and the multipliers z, or else its status.
_Result = tuple[Array, Array] | str


class Infeasible(str):
    """The status "infeasible" from a solver that can be asked for its Farkas multipliers."""

    ray: Callable[[], Array | None]

    def __new__(cls, ray: Callable[[], Array | None]) -> "Infeasible":
        status = super().__new__(cls, "infeasible")
        status.ray = ray
        return status


def dense_blocks_fit(cones: Cones) -> bool:
    """Return whether an interior-point method has the memory for the semidefinite cones.

    Each puts a dense block in the KKT matrix, whose size grows as the fourth power of its order.
    """
    entries = sum((order * (order + 1) / 2) ** 2 for order in cones.psd)
    return not entries or _BYTES_PER_DENSE_ENTRY * entries <= limits.memory()


def _clarabel(program: ConeProgram, accuracy: float) -> _Result:
    import clarabel

    # Where an allocation fails, Clarabel aborts the whole process.
    if not dense_blocks_fit(program.cones):
        return _TOO_DENSE
    settings = clarabel.DefaultSettings()
    cones = program.cones
    stopped = threading.Event()
    settings.verbose = False
    settings.max_iter = _INTERIOR_ITERATIONS
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    # A forked process inherits Clarabel's pool of threads without the threads, and would wait for
    # them for ever.
    if os.getpid() != _IMPORTING_PROCESS or multiprocessing.parent_process() is not None:
        settings.max_threads = 1
    blocks = [
        *([clarabel.ZeroConeT(cones.zero)] if cones.zero else []),
        *([clarabel.NonnegativeConeT(cones.nonneg)] if cones.nonneg else []),
        *map(clarabel.SecondOrderConeT, cones.soc),
        *map(clarabel.PSDTriangleConeT, cones.psd),
        *(clarabel.ExponentialConeT() for _ in range(cones.exp)),
        *map(clarabel.PowerConeT, cones.power),
    ]

    def solve() -> Any:
        P = _upper_part(program.P)
        solver = clarabel.DefaultSolver(P, program.c, program.A, program.b, blocks, settings)
        solver.set_termination_callback(lambda _: stopped.is_set())
        return solver.solve()

    result = run_stoppably(solve, program.entries, stopped.set)
    statuses = {
        "PrimalInfeasible": "infeasible",
        "DualInfeasible": "unbounded",
        "NumericalError": _FAILURE,
        "Unsolved": _FAILURE,
    }
    return statuses.get(str(result.status).removeprefix("Almost")) or (result.x, result.z)


def _ecos(program: ConeProgram, accuracy: float) -> _Result:
    import ecos

    m, n = program.A.shape
    cones = program.cones
    P = program.P
    n_quadratic = int(np.count_nonzero(P.diagonal()))
    # ECOS takes no P, so P is factorised. Unless it is diagonal, its factor is dense.
    dense_entries = n_quadratic**2 if P.nnz > n_quadratic else 0
    if dense_entries and _BYTES_PER_DENSE_ENTRY * dense_entries > limits.memory():
        return _TOO_DENSE
    if P.nnz and not run_stoppably(lambda: is_semidefinite(P), dense_entries):
        return "it needs a semidefinite matrix"
    A, b, c = run_stoppably(lambda: _with_squares_as_cones(program), dense_entries)
    # ECOS wants the equalities apart, and the exponential cones last, with y and z swapped.
    first_exp = m - 3 * cones.exp
    swapped = np.arange(first_exp, m).reshape(-1, 3)[:, [0, 2, 1]].ravel()
    rows = np.r_[cones.zero : first_exp, m : len(b), swapped]
    cone_dimensions = {"l": cones.nonneg, "q": [*cones.soc, *[3] * (len(c) - n)], "e": cones.exp}
    inequalities = _with_a_stored_entry(A[rows]), b[rows], cone_dimensions
    equalities = (sparse.csc_matrix(A[: cones.zero]), b[: cones.zero]) if cones.zero else ()
    if equalities and not equalities[0].nnz:
        return "it cannot take equations without coefficients"
    options = {"abstol": accuracy, "reltol": accuracy, "feastol": accuracy, "verbose": False}
    result = run_with_own_handler(
        lambda: ecos.solve(
            c, *inequalities, *equalities, max_iters=_INTERIOR_ITERATIONS, **options
        ),
        program.entries,
        lambda result: result["info"]["exitFlag"] == -4,  # ECOS's flag for Ctrl-C
    )
    if (flag := result["info"]["exitFlag"]) not in (0, 10, -1):  # solved, nearly, or at the limit
        statuses = {1: "infeasible", 11: "infeasible", 2: "unbounded", 12: "unbounded"}
        return statuses.get(flag, _FAILURE)
    z = np.empty(len(b))
    z[: cones.zero], z[rows] = result["y"], result["z"]
    return result["x"][:n], z[:m]


def _with_a_stored_entry(matrix: sparse.csr_array) -> sparse.csc_matrix:
    """Return the matrix for ECOS, with an explicit zero if it has rows but no stored entry.

    On such a matrix ECOS reads memory that it has not set, which can crash the process.
    """
    if matrix.nnz or not matrix.shape[0]:
        return sparse.csc_matrix(matrix)
    return sparse.csc_matrix(([0.0], ([0], [0])), matrix.shape)


def _with_squares_as_cones(program: ConeProgram) -> tuple[sparse.csr_array, Array, Array]:
    """Return A, b and c of the same program with a linear objective.

    With P = F'F, each row f of F gets an unknown t, of cost 1, and three more rows of A that say
    (f x)^2 / 2 <= t, as the second-order cone  |(t - 1/2, f x)| <= t + 1/2.
    """
    P = program.P
    n = len(program.c)
    if not P.nnz:
        return program.A.tocsr(), program.b, program.c
    quadratic_columns = np.flatnonzero(P.diagonal())
    if P.nnz == len(quadratic_columns):
        factor = sparse.diags_array(np.sqrt(P.diagonal()[quadratic_columns]))
    else:
        values, vectors = np.linalg.eigh(P[quadratic_columns][:, quadratic_columns].toarray())
        kept = values > tol.SUM_NOISE * values[-1]
        factor = sparse.csr_array((vectors[:, kept] * np.sqrt(values[kept])).T)
    F = factor @ sparse.eye_array(n, format="csr")[quadratic_columns]
    count = factor.shape[0]
    x_block = sparse.kron(F, [[0.0], [0.0], [-1.0]])
    t_block = sparse.kron(sparse.eye_array(count), [[-1.0], [-1.0], [0.0]])
    A = sparse.block_array([[program.A, None], [x_block, t_block]], format="csr")
    A.eliminate_zeros()
    return A, np.r_[program.b, np.tile([0.5, -0.5, 0.0], count)], np.r_[program.c, np.ones(count)]


def _highs(program: ConeProgram, accuracy: float) -> _Result:
    import highspy

    bounds = Bounds(program)
    n = len(program.c)
    highs = highspy.Highs()
    model = highspy.HighsModel()
    options: dict[str, Any] = {
        "output_flag": False,
        "presolve": "off" if len(bounds.general) < _ROWS_TO_PRESOLVE else "choose",
        # Without some regularisation HiGHS fails on singular Hessians. Polishing undoes its effect.
        "qp_regularization_value": 10 * accuracy,
        "qp_iteration_limit": _FIRST_ORDER_ITERATIONS,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    rows = _lower_limits(program)[bounds.general], program.b[bounds.general]
    model.lp_ = highs_lp(program.c, bounds.matrix, rows, (bounds.lower, bounds.upper))
    if program.P.nnz:
        lower = sparse.tril(program.P, format="csc")
        hessian = model.hessian_
        hessian.dim_ = n
        hessian.format_ = highspy.HessianFormat.kTriangular
        hessian.start_ = lower.indptr
        hessian.index_ = lower.indices
        hessian.value_ = lower.data
    highs.passModel(model)
    is_quick = not program.P.nnz and program.entries <= _QUICK_LP
    status = run_highs(highs, 0 if is_quick else program.entries)
    solution = highs.getSolution()
    if status in ("kOptimal", "kIterationLimit", "kTimeLimit") and solution.dual_valid:
        z = bounds.multipliers(-np.array(solution.row_dual), np.array(solution.col_dual))
        return np.array(solution.col_value), z
    if status == "kInfeasible" and not program.P.nnz:
        return Infeasible(partial(_highs_ray, highs, bounds))
    statuses = {
        "kInfeasible": "infeasible",
        "kUnbounded": "unbounded",
        "kUnboundedOrInfeasible": "infeasible or unbounded",
    }
    return statuses.get(status, _FAILURE)


def _highs_ray(highs: "Highs", bounds: Bounds) -> Array | None:
    """Return the Farkas multipliers of an LP that HiGHS has found infeasible, if it has them.

    Where presolve decided, there is no basis to read them from, so the LP is solved without it.
    """
    if not highs.getDualRayExist()[1]:
        highs.setOptionValue("presolve", "off")
        run_highs(highs, bounds.matrix.nnz)
    if not highs.getDualRayExist()[1]:
        return None
    return bounds.farkas(-np.array(highs.getDualRay()[2]))


def run_highs(highs: "Highs", entries: int) -> str:
    """Run HiGHS on the model that it holds, within its budget. Return the name of its status.

    `entries` is as in `run_stoppably`. With 0, only HiGHS's own time limit can end the call.
    """
    import highspy

    rows_and_columns = highs.getNumRow() + highs.getNumCol()
    caller = threading.current_thread()
    pivots = min(_PIVOTS_PER_ROW_OR_COLUMN * rows_and_columns, highspy.kHighsIInf)
    highs.setOptionValue("simplex_iteration_limit", pivots)
    # Its clock counts all the runs of one model together.
    highs.setOptionValue("time_limit", highs.getRunTime() + deadlines.seconds_left())

    def solve() -> str:
        highs.run()
        if threading.current_thread() is not caller:
            # HiGHS keeps a scheduler for each thread. Unless it is shut down, Windows waits for it.
            highs.resetGlobalScheduler(False)
        return highs.getModelStatus().name

    # A callback would wait for the GIL at every pivot, so HiGHS is stopped by its time limit.
    return run_stoppably(solve, entries, lambda: highs.setOptionValue("time_limit", 0.0))


def highs_lp(
    costs: Array, A: sparse.csc_array, rows: tuple[Array, Array], bounds: tuple[Array, Array]
) -> "HighsLp":
    """Return HiGHS's record of an LP, with lower and upper limits on the `rows` A x and on x."""
    import highspy

    lp: Any = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = A.shape
    # The bindings convert a list several times as fast as an array.
    lp.col_cost_ = costs
    lp.row_lower_, lp.row_upper_ = (part.tolist() for part in rows)
    lp.col_lower_, lp.col_upper_ = (part.tolist() for part in bounds)
    matrix = lp.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kColwise
    matrix.start_, matrix.index_ = A.indptr.tolist(), A.indices.tolist()
    matrix.value_ = A.data.tolist()
    return lp


def _scs(program: ConeProgram, accuracy: float) -> _Result:
    import scs

    cones = program.cones
    rows = np.arange(len(program.b))
    start = cones.zero + cones.nonneg + sum(cones.soc)
    for order in cones.psd:  # SCS packs the upper triangle by rows, and we pack it by columns.
        by_rows = packing_of(order).places[np.triu_indices(order)]
        rows[start : start + len(by_rows)] = start + by_rows
        start += len(by_rows)
    A = sparse.csc_matrix(program.A[rows] if cones.psd else program.A).sorted_indices()
    data = {"P": _upper_triangle(program), "A": A, "b": program.b[rows], "c": program.c}
    cone_dimensions = {
        "z": cones.zero,
        "l": cones.nonneg,
        "q": list(cones.soc),
        "s": list(cones.psd),
    }
    cone_dimensions |= {"ep": cones.exp, "p": list(cones.power)}
    options = _admm_options(accuracy, "max_iters", "time_limit_secs")
    result = run_with_own_handler(
        lambda: scs.solve(data, cone_dimensions, **options),
        program.entries,
        lambda result: result["info"]["status_val"] == -5,  # SCS's status for Ctrl-C
    )
    if (flag := result["info"]["status_val"]) not in (1, 2):  # solved, or nearly
        statuses = {-2: "infeasible", -7: "infeasible", -1: "unbounded", -6: "unbounded"}
        return statuses.get(flag, _FAILURE)
    return result["x"], result["y"][np.argsort(rows)]


def _osqp(program: ConeProgram, accuracy: float) -> _Result:
    import osqp

    P = _upper_triangle(program)
    A = sparse.csc_matrix(program.A)
    options = _admm_options(accuracy, "max_iter", "time_limit")

    def solve() -> Any:
        solver = osqp.OSQP()
        solver.setup(P, program.c, A, _lower_limits(program), program.b, polishing=False, **options)
        return solver.solve(raise_error=False)

    try:
        result = run_with_own_handler(
            solve, program.entries, lambda result: result.info.status == "interrupted"
        )
    except osqp.OSQPException:
        return _FAILURE
    if (flag := result.info.status_val) in (1, 2, 7, 8):  # solved, nearly, or at a limit
        return result.x, result.y
    return {3: "infeasible", 4: "infeasible", 5: "unbounded", 6: "unbounded"}.get(flag, _FAILURE)


def _admm_options(accuracy: float, iterations_name: str, seconds_name: str) -> dict[str, Any]:
    """Return the options of SCS or OSQP, which name their two limits differently."""
    options = {"eps_abs": accuracy, "eps_rel": accuracy, iterations_name: _FIRST_ORDER_ITERATIONS}
    if (seconds := deadlines.seconds_left()) < np.inf:
        options[seconds_name] = seconds
    return options | {"verbose": False}


def _upper_part(P: sparse.csc_array) -> sparse.csc_array:
    """Return `sparse.triu(P)`, which takes as long as solving a small program."""
    rows, columns = entry_places(P)
    return submatrix(P, rows <= columns, rows, P.shape[0])


def _upper_triangle(program: ConeProgram) -> sparse.csc_matrix:
    return sparse.csc_matrix(sparse.triu(program.P))


def _lower_limits(program: ConeProgram) -> Array:
    """Return the l for which the constraints of an LP or QP are  l <= A x <= b."""
    return np.where(np.arange(len(program.b)) < program.cones.zero, program.b, -np.inf)


class _Solver(NamedTuple):
    """An outside solver. `call` takes a program and the accuracy to ask for."""

    call: Callable[[ConeProgram, float], _Result]
    #: The kinds of cone that it takes, beyond linear constraints.
    cones: frozenset[str] = frozenset()
    #: The package to install, if the solver may be missing.
    optional_package: str | None = None


_ALL_CONES = frozenset({"second-order", "exponential", "power", "semidefinite"})

#: The solvers, in order of preference.
SOLVERS = {
    "CLARABEL": _Solver(_clarabel, _ALL_CONES),
    "ECOS": _Solver(_ecos, frozenset({"second-order", "exponential"}), "ecos"),
    "HIGHS": _Solver(_highs),
    "SCS": _Solver(_scs, _ALL_CONES),
    "OSQP": _Solver(_osqp),
}


def run_solver(program: ConeProgram, solver: str, accuracy: float) -> PrimalDual | str:
    """Return what the solver offers as a solution, however inaccurate, or else its status.

    The status starts with "infeasible" or "unbounded" if the solver claims that.
    """
    deadlines.check()
    # The solvers' tolerances are partly absolute, so b and c are brought to a size of about 1.
    primal_scale, dual_scale = program.typical
    cones = program.cones
    P = program.P if primal_scale == dual_scale else program.P * (primal_scale / dual_scale)
    scaled = ConeProgram(P, program.A, program.c / dual_scale, program.b / primal_scale, cones)
    if not len(program.b):  # Some solvers need a constraint, so they get  0 x <= 1.
        no_row = sparse.csc_array((1, len(program.c)))
        scaled = dataclasses.replace(scaled, A=no_row, b=np.ones(1), cones=Cones(0, 1))
    try:
        result = SOLVERS[solver].call(scaled, accuracy)
    except (ValueError, RuntimeError) as refusal:
        result = f"it refuses the problem ({refusal})"
    deadlines.check()
    if isinstance(result, str):
        return result
    scaled_x, scaled_z = result
    x = primal_scale * np.asarray(scaled_x)
    z = dual_scale * np.asarray(scaled_z)[: len(program.b)]
    if not np.isfinite(x).all() or not np.isfinite(z).all():
        return _FAILURE
    s = program.b - program.A @ x
    s[: cones.zero] = 0.0
    return PrimalDual(x, z, s)


def can_solve(solver: str, cones: Cones) -> bool:
    """Return whether the solver takes these cones, and is installed."""
    return SOLVERS[solver].cones >= set(cones.names) and _is_installed(solver)


def _is_installed(solver: str) -> bool:
    package = SOLVERS[solver].optional_package
    try:
        return package is None or bool(import_module(package))
    except ImportError:
        return False


def solver_order(solver: str | None, cones: Cones) -> list[str]:
    """Return the user's solver, or for None all those that can solve a program with these cones.

    Raises InputError if the user's is unknown, is not installed, or cannot take the cones.
    """
    name = solver.upper() if isinstance(solver, str) else None
    if name in SOLVERS and can_solve(name, cones):
        return [name]
    capable_solvers = [other for other in SOLVERS if can_solve(other, cones)]
    if solver is None:
        return capable_solvers
    if name not in SOLVERS:
        raise InputError(f"solver must be one of {', '.join(SOLVERS)}, not {solver!r}")
    if not _is_installed(name):
        package = SOLVERS[name].optional_package
        raise InputError(
            f"solver {name} is not installed. Get it with `pip install {package}`, or as the "
            f"extra `penalized[{package}]`; or use {' or '.join(capable_solvers)}"
        )
    missing_cones = " and ".join(kind for kind in cones.names if kind not in SOLVERS[name].cones)
    raise InputError(
        f"solver {name} cannot take this problem, which needs {missing_cones} cones. "
        f"Use {' or '.join(capable_solvers)}"
    )
