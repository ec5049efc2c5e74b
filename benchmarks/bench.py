"""Time penalized against its Python peers: the same data, one thread, warm, through public APIs.

    python benchmarks/bench.py [--only ROW ...] [--designs NAME ...] [--adelie PYTHON]

Each peer runs at its defaults. If that is less accurate than our certificate demands, it runs again
with the loosest tolerance that is. ">" marks a run that was stopped, or that never got there.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from peers.cases import CASES, DESIGNS, make_data

WORKER = Path(__file__).parent / "peers" / "worker.py"
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")}
SETTINGS = ONE_THREAD | {"PENALIZED_COMPILE": "always"}


def measure(contender, files, arguments):
    """Return the runs of one contender on each of its files."""
    python = arguments.adelie if contender == "adelie" else sys.executable
    own = [file for file in files if contender in ("penalized", *CASES[file.stem].peers)]
    command = [python, WORKER, contender, str(arguments.timeout), *own]
    output = subprocess.check_output(command, env=os.environ | SETTINGS, encoding="utf-8")
    lines = (json.loads(line) for line in output.splitlines() if line.startswith("{"))
    return {Path(line["file"]): line["runs"] for line in lines}


def mark(run):
    return "> " if "violation" not in run or "falls_short" in run else ""


def cells(run):
    """Return a run's seconds, megabytes and violation."""
    if "failed" in run:
        return ["failed", "", ""]
    error, memory = run.get("violation", np.nan), f"{run['mb']:.0f}" if "mb" in run else ""
    return [f"{mark(run)}{run['seconds']:.3g}", memory, "" if np.isnan(error) else f"{error:.0e}"]


def compared(run, ours):
    ratio = "" if "failed" in run else f"{mark(run)}{run['seconds'] / ours['seconds']:.3g}×"
    return [*cells(run), ratio]


def report(file, results):
    """Print a row for each peer."""
    case, (ours,) = CASES[file.stem], results["penalized"][file]
    with np.load(file) as arrays:
        row = ["{}, {} × {}".format(case.label, *arrays["X"].shape), *cells(ours)]
    for peer in case.peers:
        default, *tight = results[peer][file]
        seconds, _, error, ratio = compared(tight[0], ours) if tight else [""] * 4
        print("|", " | ".join([*row, peer, *compared(default, ours), seconds, error, ratio]), "|")
        row = [""] * len(row)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument(
        "--designs", nargs="+", choices=DESIGNS, default=["equicorrelated", "nci60"]
    )
    parser.add_argument("--adelie", default=sys.executable, help="a Python that has adelie")
    parser.add_argument("--timeout", type=float, default=6, help="seconds for each run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        files = []
        for design in arguments.designs:
            (Path(folder) / design).mkdir()
            for name in arguments.only:
                if design != "nci60" or CASES[name].suits_real_data:
                    X, y = make_data(CASES[name], design)
                    files.append(Path(folder) / design / f"{name}.npz")
                    np.savez(files[-1], X=X, y=y)
        peers = dict.fromkeys(peer for file in files for peer in CASES[file.stem].peers)
        results = {who: measure(who, files, arguments) for who in ("penalized", *peers)}
        for design in arguments.designs:
            print(f"\n### {design}\n")
            print(
                "| Work | s | MB | Violation | Peer | Defaults, s | MB | Violation | Ratio "
                "| Matched, s | Violation | Ratio |\n|---|--:|--:|--:|---|" + "--:|" * 7
            )
            for file in files:
                if file.parent.name == design:
                    report(file, results)


if __name__ == "__main__":
    main()
