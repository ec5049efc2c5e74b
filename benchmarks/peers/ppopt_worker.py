"""Time PPOPT on one multiparametric QP. It runs in PPOPT's own environment, for regions.py.

    python ppopt_worker.py PROBLEM.npz SECONDS

It prints a line of JSON, or nothing if it has used that many CPU seconds. Only open solvers are
named: GLPK for LPs and DAQP for QPs. The algorithm is "geometric". In PPOPT 1.6.12, "graph" calls
Gurobi whichever solvers are named, and "combinatorial_graph" was over six times as slow.
"""

import contextlib
import io
import json
import os
import signal
import sys
import time

import numpy as np
from ppopt.mp_solvers.solve_mpqp import mpqp_algorithm, solve_mpqp
from ppopt.mpqp_program import MPQP_Program
from ppopt.solver import Solver

REPEATS, REPEAT_SECONDS = 3, 3.0


def solve(case):
    (A, limit, cost, P, box), one = case, np.eye(2)
    program = MPQP_Program(
        A,
        limit[:, :1],
        cost[:, :1],
        cost[:, 1:],
        P,
        np.vstack([one, -one]),
        np.append(box[:, 1], -box[:, 0])[:, None],
        limit[:, 1:],
        solver=Solver({"lp": "glpk", "qp": "daqp"}),
    )
    with contextlib.redirect_stdout(io.StringIO()):
        return solve_mpqp(program, mpqp_algorithm.geometric)


def main(file, seconds):
    stored = np.load(file)
    case = [stored[key] for key in ("A", "limit", "cost", "P", "box")]
    # A first, tiny problem lets numba compile PPOPT's kernels outside the timing.
    bounds = np.array([[1.0], [-1.0]]), np.array([[1.0, 0, 0], [1, 0, 0]])
    solve([*bounds, np.array([[0.0, 1, 1]]), np.eye(1), case[-1]])
    signal.signal(signal.SIGPROF, lambda *_: os._exit(0))
    signal.setitimer(signal.ITIMER_PROF, float(seconds))
    times = []
    while len(times) < REPEATS and sum(times) < REPEAT_SECONDS:
        start = time.process_time()
        solution = solve(case)
        times.append(time.process_time() - start)
    signal.setitimer(signal.ITIMER_PROF, 0)
    values = (solution.evaluate(point[:, None]) for point in stored["points"])
    values = [None if value is None else value.ravel().tolist() for value in values]
    print(
        json.dumps({"seconds": min(times), "regions": len(solution.critical_regions), "x": values})
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
