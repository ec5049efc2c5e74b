"""HiGHS and Clarabel hear no signal. So they work in a thread, and are told when to stop."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

import numpy as np
from cvxpy import settings
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import sparse

from penalized_solvers import deadlines

#: A program with fewer entries is solved before anyone could want to stop it.
_FEW_ENTRIES = 2000
#: Seconds between looks at the clock, and those given to a solver that has been told to stop.
_INTERVAL, _GRACE = 0.05, 1.0


class _Job(NamedTuple):
    run: Callable[[], Any]
    stop: Callable[[], Any] = lambda: None


def heeding(
    solver: str, data: dict[str, Any], options: dict[str, Any], usual: Callable[[], Any]
) -> Any:
    """What `usual`, cvxpy's own call, returns for these data, unless Ctrl-C or a deadline comes."""
    matrices = [value for value in data.values() if sparse.issparse(value)]
    if sum(matrix.nnz for matrix in matrices) < _FEW_ENTRIES:
        return usual()
    if solver == "CLARABEL":
        return _awaited(_clarabel(data, options))
    is_linear = settings.P not in data and not (data[settings.BOOL_IDX] or data[settings.INT_IDX])
    # Nothing stops HiGHS's method for QPs, which is left to reach its limit of iterations.
    return _awaited(_simplex(data, options) if is_linear else _Job(usual))


def _awaited(job: _Job) -> Any:
    outcome: Future[Any] = Future()

    def work() -> None:
        try:
            outcome.set_result(job.run())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=work, daemon=True).start()
        while not wait([outcome], _INTERVAL).done:
            deadlines.check()
    except BaseException:
        job.stop()
        wait([outcome], _GRACE)
        raise
    return outcome.result()


def _clarabel(data: dict[str, Any], options: dict[str, Any]) -> _Job:
    import clarabel

    c, stopped = data[settings.C], threading.Event()
    P = sparse.triu(data.get(settings.P, sparse.csc_array((len(c), len(c))))).tocsc()
    cones = dims_to_solver_cones(data[ConicSolver.DIMS])

    def run() -> Any:
        chosen = CLARABEL.parse_solver_opts(False, options)
        solver = clarabel.DefaultSolver(P, c, data[settings.A], data[settings.B], cones, chosen)
        solver.set_termination_callback(lambda _: stopped.is_set())
        return solver.solve()

    return _Job(run, stopped.set)


def _simplex(data: dict[str, Any], options: dict[str, Any]) -> _Job:
    """A callback would wait for the GIL at every pivot, so the time limit is cut instead."""
    import highspy

    highs = highspy.Highs()
    for name, value in {"log_to_console": False, **options}.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS has no option {name} = {value!r}")
    highs.passModel(_linear_program(highspy, data))

    def run() -> dict[str, Any]:
        highs.run()
        status = highs.getModelStatus().name
        result = {
            "model_status": status,
            "solution": highs.getSolution(),
            "info": highs.getInfo(),
            "run_time": highs.getRunTime(),
            "dual_ray": highs.getDualRay() if status == "kInfeasible" else None,
        }
        highs.resetGlobalScheduler(False)  # this thread's own, which Windows would wait for
        return result

    return _Job(run, lambda: highs.setOptionValue("time_limit", 0.0))


def _linear_program(highspy: Any, data: dict[str, Any]) -> Any:
    A, b, lp = data[settings.A].tocsc(), data[settings.B], highspy.HighsLp()
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.row_upper_ = data[settings.C], b
    lp.row_lower_ = np.where(np.arange(len(b)) < data[ConicSolver.DIMS].zero, b, -np.inf)
    lower, upper = data[settings.LOWER_BOUNDS], data[settings.UPPER_BOUNDS]
    lp.col_lower_ = np.full(A.shape[1], -np.inf) if lower is None else lower
    lp.col_upper_ = np.full(A.shape[1], np.inf) if upper is None else upper
    matrix = lp.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kColwise
    matrix.start_, matrix.index_, matrix.value_ = A.indptr, A.indices, A.data
    return lp
