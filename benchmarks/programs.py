"""Solve and trace public LPs and QPs, against HiGHS in the same run.

    python benchmarks/programs.py FOLDER [NAME ...] [--seed N]

FOLDER has a NAME.npz for each instance of

    minimise x'Px / 2 + q'x + constant
    subject to row_lower <= A x <= row_upper, col_lower <= x <= col_upper

with those keys, P and A as compressed columns (A_data, A_indices, A_indptr), and its published
`status` and `optimum`. Each is solved once, and traced from t = 0 to 1 as 30% of seeded noise joins
its right-hand sides, and again its costs. The peer is HiGHS, re-solving warm at 100 values of t.
Each solve is timed against one of HiGHS's. FOLDER/more may hold further instances as NAME.mps.gz,
with their optima in optima.json (null if infeasible); those are solved and analysed, but not
traced. Last come two generated cases against cvxpy: solving again at new Parameter values, and a
graphical lasso on a grid.

Our time includes cvxpy's canonicalisation and the certificate. Times are CPU seconds, the least of
three runs. Gaps are in the objective, relative; a trace's is its worst at the peer's values.
"""

import argparse
import json
import sys
import time
import warnings
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import cvxpy as cp
import highspy
import numpy as np
from scipy import sparse

import penalized as pz

NOISE, RESOLVES, REPEATS = 0.3, 100, 3
#: Published optima have eight digits or more, and one is off in the seventh.
RIGHT = 1e-6
#: The median is taken over LPs with this many rows or more.
LARGE = 100


@dataclass(frozen=True)
class Instance:
    name: str
    P: sparse.csc_array
    A: sparse.csc_array
    q: np.ndarray
    constant: float
    rows: np.ndarray  # lower and upper limits
    columns: np.ndarray
    status: str
    optimum: float
    db: np.ndarray
    dq: np.ndarray


@dataclass(frozen=True)
class Timing:
    ratio: float
    gap: float
    knots: int


def load(file):
    data = np.load(file)
    m, n = len(data["row_lower"]), len(data["q"])
    P, A = (
        sparse.csc_array(
            tuple(data[f"{k}_{part}"] for part in ("data", "indices", "indptr")), shape
        )
        for k, shape in (("P", (n, n)), ("A", (m, n)))
    )
    limits = (np.stack([data[f"{k}_lower"], data[f"{k}_upper"]]) for k in ("row", "col"))
    published = str(data["status"]), float(data["optimum"])
    still = np.zeros(m), np.zeros(n)
    return Instance(
        file.stem, P, A, data["q"], float(data["constant"]), *limits, *published, *still
    )


def moving(instance, seed):
    """The instance with moving right-hand sides, and with moving costs."""
    random = np.random.default_rng([zlib.crc32(instance.name.encode()), seed])
    sides = np.where(np.isfinite(instance.rows), abs(instance.rows), 0).max(axis=0)
    db, dq = (
        NOISE * random.standard_normal(len(sizes)) * (sizes if sizes.any() else 1)
        for sizes in (sides, abs(instance.q))
    )
    return replace(instance, db=db), replace(instance, dq=dq)


def declare(instance):
    x, t, A = cp.Variable(len(instance.q)), cp.Parameter(value=0.0), instance.A.tocsr()
    objective = (instance.q + t * instance.dq if instance.dq.any() else instance.q) @ x
    if instance.P.nnz:
        objective += cp.quad_form(x, cp.psd_wrap(instance.P)) / 2
    (lower, upper), finite = instance.rows, np.isfinite(instance.rows)
    equal = lower == upper

    def excess(rows, limits):
        return A[rows] @ x - limits[rows] - (t * instance.db[rows] if instance.db.any() else 0)

    constraints = [excess(equal, upper) == 0] if equal.any() else []
    for k, sign in enumerate((-1, 1)):
        if (rows := finite[k] & ~equal).any():
            constraints.append(sign * excess(rows, instance.rows[k]) <= 0)
        if (bounded := np.isfinite(instance.columns[k])).any():
            constraints.append(sign * (x[bounded] - instance.columns[k][bounded]) <= 0)
    return cp.Problem(cp.Minimize(objective + instance.constant), constraints), t


def resolve(instance, values):
    """HiGHS's optimal value at each t, or NaN where it finds none."""
    highs, model, (m, n) = highspy.Highs(), highspy.HighsModel(), instance.A.shape
    highs.silent()
    highs.setOptionValue("qp_iteration_limit", 20_000)
    lp, A = model.lp_, instance.A
    lp.num_row_, lp.num_col_, lp.col_cost_, lp.offset_ = m, n, instance.q, instance.constant
    (lp.row_lower_, lp.row_upper_), (lp.col_lower_, lp.col_upper_) = instance.rows, instance.columns
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    if instance.P.nnz:
        L, hessian = sparse.tril(instance.P, format="csc"), model.hessian_
        hessian.dim_, hessian.start_, hessian.index_, hessian.value_ = (
            n,
            L.indptr,
            L.indices,
            L.data,
        )
    highs.passModel(model)
    optima = []
    for t in values:
        if instance.db.any():
            highs.changeRowsBounds(m, np.arange(m), *(instance.rows + t * instance.db))
        else:
            highs.changeColsCost(n, np.arange(n), instance.q + t * instance.dq)
        highs.run()
        solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        optima.append(highs.getObjectiveValue() if solved else np.nan)
    return np.array(optima)


def timed(work, inputs):
    """The last result of `work` on each of some inputs, and its least time."""
    times = []
    for arguments in inputs:
        start = time.process_time()
        result = work(*arguments)
        times.append(time.process_time() - start)
    return result, min(times)


def gap(ours, theirs):
    return np.abs(ours - theirs) / np.maximum(1, np.abs(theirs))


def time_trace(instance):
    fresh = [(*declare(instance), 0, 1) for _ in range(REPEATS)]
    traced, ours = timed(pz.trace, fresh)
    values = np.linspace(0, traced.knots[-1], RESOLVES)
    optima, theirs = timed(resolve, [(instance, values)] * (1 if instance.P.nnz else REPEATS))
    objective = np.array([float(traced.value(fresh[-1][0].objective, t)) for t in values])
    return Timing(ours / theirs, np.fmax.reduce(gap(objective, optima)), len(traced.knots))


def solve_gap(instance):
    """From the published optimum; infinite if the status is not the published one."""
    answer = pz.solve_problem(declare(instance)[0])
    if answer.status != instance.status or not answer.certificate.ok:
        return np.inf
    return gap(answer.objective, instance.optimum) if answer.status == "optimal" else 0.0


def solve_ratio(instance):
    """Our time for one solve, over HiGHS's."""
    _, ours = timed(pz.solve_problem, [declare(instance)[:1] for _ in range(REPEATS)])
    return ours / timed(resolve, [(instance, [0.0])] * REPEATS)[1]


def report_more(folder):
    """Print a row for each of the harder instances, and return their gaps."""
    print("\n| Instance | Status | Gap to published | Solve, s | Table, s | Ranges, s |")
    print("|---|---|---:|---:|---:|---:|")
    gaps = []
    for name, optimum in json.loads((folder / "optima.json").read_text()).items():
        with warnings.catch_warnings(action="ignore"):
            problem = pz.read_problem(folder / f"{name}.mps.gz")
        answer, solving = timed(pz.solve_problem, [(problem,)])
        _, analysing = timed(getattr, [(answer, "constraints")])
        is_right = answer.status == ("infeasible" if optimum is None else "optimal")
        gaps.append((gap(answer.objective, optimum) if optimum else 0.0) if is_right else np.inf)
        is_lp = answer.status == "optimal" and problem.objective.expr.is_affine()
        ranging = f"{timed(answer.ranges, [()])[1]:.2f}" if is_lp else ""
        row = name, answer.status, f"{gaps[-1]:.0e}", f"{solving:.2f}", f"{analysing:.2f}", ranging
        print(f"| {' | '.join(row)} |", flush=True)
    return gaps


def report_against_cvxpy(seed):
    """Print our time and that of `problem.solve()`, with its default solver and warm starts."""
    random = np.random.default_rng(seed)
    print("\n| Case | Ours, ms | cvxpy, ms | Ratio | Gap |\n|---|---:|---:|---:|---:|")

    def show(name, ours, theirs, error):
        times = f"{1e3 * ours:.1f} | {1e3 * theirs:.1f}"
        print(f"| {name} | {times} | {ours / theirs:.2f} | {error:.0e} |")

    x, limits, F = cp.Variable(30, nonneg=True), cp.Parameter(20), random.normal(size=(40, 30))
    for kind, risk in (("LP", 0), ("QP", cp.quad_form(x, F.T @ F / 40))):
        rows = [random.random((20, 30)) @ x <= limits]
        problem, runs = cp.Problem(cp.Maximize(random.random(30) @ x - risk), rows), []
        for limits.value in 1 + random.random((RESOLVES, 20)):
            (answer, ours), (value, theirs) = (
                timed(pz.solve_problem, [(problem,)]),
                timed(problem.solve, [()]),
            )
            runs.append((ours, theirs, gap(answer.objective, value)))
        show(f"{kind} of 20 × 30, solved again", *np.median(runs, axis=0))

    p, grid = 50, np.linspace(0.5, 0.05, 20)
    chain = np.eye(p) + 0.4 * (np.eye(p, k=1) + np.eye(p, k=-1))
    S = np.corrcoef(random.multivariate_normal(np.zeros(p), np.linalg.inv(chain), 4 * p).T)
    X, lam = cp.Variable((p, p), symmetric=True), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.log_det(X) - cp.trace(S @ X) - lam * cp.sum(cp.abs(X))))
    traced, ours = timed(lambda: pz.trace(problem, lam, grid=grid), [()])
    values, theirs = timed(lambda: [problem.solve() for lam.value in grid], [()])
    error = gap(traced.values(problem.objective), np.array(values)).max()
    show(f"graphical lasso, p = {p}, at {len(grid)} values", ours, theirs, error)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    files = [arguments.folder / f"{name}.npz" for name in arguments.names]
    instances = [load(file) for file in files or sorted(arguments.folder.glob("*.npz"))]
    if not instances:
        parser.error(f"{arguments.folder} has no .npz files")
    traces = [f"{part}: knots | time ÷ re-solves | gap" for part in ("Sides", "Costs")]
    print(f"| Instance | Rows × columns | Status | Gap to published | {' | '.join(traces)} |")
    print("|---|---|---" + "|---:" * 7 + "|")
    gaps, ratios, solves = [], [], []
    for instance in instances:
        (m, n), feasible = instance.A.shape, instance.status == "optimal"
        gaps.append(solve_gap(instance))
        timings = list(map(time_trace, moving(instance, arguments.seed))) if feasible else []
        cells = [f"{t.knots} | {t.ratio:.2f} | {t.gap:.0e}" for t in timings] or [" | | "] * 2
        row = instance.name, f"{m} × {n}", instance.status, f"{gaps[-1]:.0e}", *cells
        print(f"| {' | '.join(row)} |", flush=True)
        ratios += [t.ratio for t in timings if m >= LARGE and not instance.P.nnz]
        solves += [solve_ratio(instance)] if feasible and not instance.P.nnz else []
    if not arguments.names:
        if (arguments.folder / "more").is_dir():
            gaps += report_more(arguments.folder / "more")
        report_against_cvxpy(arguments.seed)
    if solves:
        print(
            f"\nThe median solve of an LP takes {np.median(solves):.1f} times as long as HiGHS's."
        )
    right = sum(value <= RIGHT for value in gaps)
    print(f"\n{right} of {len(gaps)} solve to their published optimum or status.")
    if ratios:
        print(
            f"On LPs with {LARGE} rows or more, the median trace takes {np.median(ratios):.2f} "
            f"times as long as {RESOLVES} warm re-solves, and the slowest {max(ratios):.2f}."
        )
    return int(right < len(gaps))


if __name__ == "__main__":
    sys.exit(main())
