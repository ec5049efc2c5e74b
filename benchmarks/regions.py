"""Solutions over two parameters: their speed against PPOPT, and their agreement with Clarabel.

    python benchmarks/regions.py --ppopt PYTHON

PYTHON is that of an environment with PPOPT, which `make bench` sets up. Times are CPU seconds, the
least of three runs after a warm-up; PPOPT is not run again once it has taken three seconds. Ours
include cvxpy's canonicalisation and the certificate, and PPOPT's its own preprocessing. The exit
status is 1 if a result disagrees or a target is missed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.datasets import load_diabetes

import penalized as pz

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from oracles import gaussian, planes, standardized, visa_d_lp

#: The horizon and the time step of each control problem.
CONTROL = [(6, 0.4), (10, 0.25), (15, 0.25), (27, 0.1)]
SPEED_UP, PEER_SECONDS, REPEATS = 10, 100, 3
PROBLEMS, POINTS = 100, 200
#: Clarabel is asked for nine digits.
AGREES = 1e-6


def timed(function):
    """The function's result, and its least time."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        result = function()
        times.append(time.process_time() - start)
    return result, min(times)


def ppopt(python, case, points):
    """PPOPT's time, its count of regions and its solutions, or None if its time ran out."""
    worker = Path(__file__).parent / "peers" / "ppopt_worker.py"
    with tempfile.TemporaryDirectory() as folder:
        arrays = {key: getattr(case, key) for key in ("A", "limit", "cost", "P", "box")}
        np.savez(file := Path(folder, "case.npz"), points=points, **arrays)
        printed = subprocess.check_output([python, worker, file, str(PEER_SECONDS)], text=True)
    return json.loads(printed.splitlines()[-1]) if printed.strip() else None


def against_ppopt(python):
    print("| Control problem | Regions | Ours | PPOPT's regions | PPOPT | Ratio | Difference |")
    print("|---|---|---|---|---|---|---|")
    for horizon, step in CONTROL:
        case = planes.control(horizon, step)
        problem, _, ranges = case.declared()
        found, seconds = timed(partial(pz.regions, problem, ranges))
        count = sum(polygon.status == "optimal" for polygon in found.polygons)
        points = np.random.default_rng(0).uniform(*case.box.T, (20, 2))
        peer = ppopt(python, case, points)
        gap, ratio = 0.0, PEER_SECONDS / seconds
        theirs = f"| over {PEER_SECONDS} | over {ratio:.0f}x |"
        if peer is not None:
            pairs = [(t, x) for t, x in zip(points, peer["x"], strict=True) if x is not None]
            gap = max(np.abs(found.value("x", t) - x).max() for t, x in pairs)
            ratio = peer["seconds"] / seconds
            theirs = f"{peer['regions']} | {peer['seconds']:.3g} | {ratio:.1f}x | {gap:.0e}"
        print(f"| horizon {horizon} | {count} | {seconds:.3g} | {theirs} |")
        yield ratio >= SPEED_UP and gap <= AGREES


def visa_surfaces():
    print(
        "\n| VISA_D surface | Polygons | Seconds | Target | Largest difference from scipy's LPs |"
    )
    print("|---|---|---|---|---|")
    cases = {
        "diabetes, all lam": (*load_diabetes(return_X_y=True), 0.0, 1),
        "100 x 50, 5 signals, to lam_max / 10": (*gaussian(100, 50), 0.1, 60),
        "100 x 50, noise alone, to lam_max / 10": (*gaussian(100, 50, signals=0), 0.1, 60),
        "100 x 50, 50 signals, to lam_max / 100": (*gaussian(100, 50, signals=50), 0.01, 60),
    }
    for name, (X, y, fraction, target) in cases.items():
        Z, centred, norms = standardized(X, y)
        lam_max = np.abs(Z.T @ centred).max()
        found, seconds = timed(partial(pz.surface, pz.VisaD(), X, y, lam_min=fraction * lam_max))
        random, gap = np.random.default_rng(0), 0.0
        for lam in lam_max * max(fraction, 0.001) ** random.random(10):
            s = random.uniform(0, 2 * lam)
            expected = visa_d_lp(Z, centred, lam, s)
            gap = max(
                gap, np.abs(found.at(lam, s).coef * norms - expected).max() / abs(expected).max()
            )
        print(f"| {name} | {len(found.polygons)} | {seconds:.3g} | {target} | {gap:.0e} |")
        yield seconds < target and gap <= AGREES


def agreement():
    statuses, worst, undecided = Counter(), 0.0, 0
    for seed in range(PROBLEMS):
        found, error, unknown = planes.disagreement(planes.generated(seed), POINTS)
        statuses.update(polygon.status for polygon in found.polygons)
        worst, undecided = max(worst, error), undecided + unknown
        if not error <= AGREES:
            print(f"Problem {seed} disagrees by {error:.2g}")
        yield error <= AGREES and found.certificate.complete
    counts = ", ".join(f"{count} {status}" for status, count in statuses.items())
    print(f"\n{POINTS} random points of each of {PROBLEMS} generated problems ({counts} polygons):")
    print(f"the largest relative error in feasibility or in the objective is {worst:.1e}.")
    print(f"Clarabel gave no status at {undecided} points.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ppopt", help="the Python that has PPOPT; without it, PPOPT is not run")
    python = parser.parse_args().ppopt
    results = [*(against_ppopt(python) if python else ()), *visa_surfaces(), *agreement()]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
