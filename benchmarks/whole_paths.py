"""Whole exact paths, certificate included, against the same calls in the first release.

python benchmarks/whole_paths.py [JOB ...] [--release FOLDER] [--cpu]
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy import sparse

import penalized as pz

ROOT, RELEASE = Path(__file__).parents[1], "f9f96af"
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
#: A job is repeated for this many seconds, and its fastest run counts.
SECONDS = 3.0


def correlated(n, p):
    scenario = pz.Scenario(n, p, [1, -1] * 10, "equicorrelated", 0.3)
    random = np.random.default_rng(0)
    return scenario.sample(random, scenario.truth(random))


def image(side, rows=None):
    """A bright rectangle in unit noise, seen directly or through `rows` Gaussian measurements."""
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    same, truth = sparse.eye_array(side), np.zeros((side, side))
    edges = sparse.vstack([sparse.kron(same, steps), sparse.kron(steps, same)], format="csr")
    truth[side // 4 : side // 2, side // 4 : 3 * side // 4] = 2
    random = np.random.default_rng(0)
    X = None if rows is None else random.standard_normal((rows, side**2))
    signal = truth.ravel() if X is None else X @ truth.ravel()
    return pz.GeneralizedLasso(edges), X, signal + random.standard_normal(len(signal))


#: Each makes a method and its data from a size: 20 is the full one.
JOBS = {
    "lad": (
        "LAD lasso, 500 × 200",
        lambda k: (pz.Custom(cp.norm1, loss=cp.norm1), *correlated(25 * k, 10 * k)),
    ),
    "oscar": ("OSCAR, 400 × 200", lambda k: (pz.Oscar(0.05), *correlated(20 * k, 10 * k))),
    "graph": ("fused lasso on a 20 × 20 grid, X=None", image),
    "graph-x": ("the same with a Gaussian X, 500 × 400", lambda k: image(k, 5 * k * k // 4)),
}


def measure(name, clock):
    pz.path(*JOBS[name][1](4))  # compiles
    job, times = JOBS[name][1](20), []
    while sum(times) < SECONDS:
        start = clock()
        path = pz.path(*job)
        times.append(clock() - start)
    top = path.knots[0]
    return {
        "seconds": min(times),
        "knots": len(path),
        "violation": path.certificate.max_violation,
        "objectives": [path.at(top * share).objective for share in (0.5, 0.1, 0.01, 0.001)],
    }


def run(name, checkout, cpu):
    folders = os.pathsep.join(str(checkout / part) for part in ("", "problems", "solvers"))
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": folders, "PENALIZED_COMPILE": "always"}
    command = [sys.executable, __file__, "--here", name, *["--cpu"] * cpu]
    return json.loads(subprocess.check_output(command, env=environment))


def unpacked_release(folder):
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return Path(folder)


def compare(names, release, cpu):
    print("| Whole path | Knots | s | Violation | Release, s | Violation | Objective gap | Ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|", flush=True)
    for name in names:
        new, old = run(name, ROOT, cpu), run(name, release, cpu)
        gap = np.abs(np.divide(new["objectives"], old["objectives"]) - 1).max()
        cells = [
            f"{JOBS[name][0]} | {new['knots']:,}",
            *(f"{side['seconds']:.3g} | {side['violation']:.0e}" for side in (new, old)),
            f"{gap:.0e} | {old['seconds'] / new['seconds']:.3g}×",
        ]
        print("|", " | ".join(cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--release", type=Path, help=f"a checkout of {RELEASE}; else from git")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"there is no job named {unknown.pop()}")
    if arguments.here:
        clock = time.process_time if arguments.cpu else time.perf_counter
        print(json.dumps(measure(arguments.jobs[0], clock)))
        return
    with tempfile.TemporaryDirectory() as folder:
        release = arguments.release or unpacked_release(folder)
        compare(arguments.jobs or JOBS, release.resolve(), arguments.cpu)


if __name__ == "__main__":
    main()
