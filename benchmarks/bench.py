"""Time penalized against its peers: the same data, one thread, warm, through public APIs.

python benchmarks/bench.py [--only ROW ...] [--designs NAME ...] [--adelie PYTHON]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from peers.cases import CASES, DESIGNS, make_data

WORKER = Path(__file__).parent / "peers" / "worker.py"
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")}
SETTINGS = ONE_THREAD | {"PENALIZED_COMPILE": "always"}


def measure(name, contender, file, arguments):
    """The last figures that the worker printed. A peer may crash, or run out of time.

    `short` marks one that did not get there, so that its seconds are only a lower bound.
    """
    python = arguments.adelie if contender == "adelie" else sys.executable
    command = [python, str(WORKER), name, contender, str(file)]
    try:
        done = subprocess.run(
            command, capture_output=True, env=os.environ | SETTINGS, timeout=arguments.timeout
        )
        figures = printed(done.stdout)
        figures["trouble"] = [f"exit {done.returncode}", *done.stderr.decode().splitlines()][-1]
    except subprocess.TimeoutExpired as stopped:
        figures = printed(stopped.stdout or b"") | {"trouble": "out of time"}
        if "started" in figures:
            unfinished = time.time() - figures["started"]
            figures |= {"seconds": max(unfinished, figures.get("seconds", 0)), "short": True}
    wanted = CASES[name].accuracy
    if wanted is not None and figures.get("violation", np.inf) > wanted:
        figures["short"] = True
    return figures | {"name": contender}


def printed(output):
    figures = {}
    for line in output.decode().splitlines():
        if line.startswith("{"):
            figures.pop("started", None)
            figures |= json.loads(line)
    return figures


def cells(figures):
    if "seconds" not in figures:
        return [f"failed: {figures['trouble'][:60]}", "", ""]
    error, memory = figures.get("violation", np.nan), figures.get("mb")
    return [
        f"{'> ' * ('short' in figures)}{figures['seconds']:.3g}",
        "" if memory is None else f"{memory:.0f}",
        "" if np.isnan(error) else f"{error:.0e}",
    ]


def report(case, shape, ours, peers):
    """A row for each peer."""
    finished = "seconds" in ours and "short" not in ours
    for peer in peers:
        ratio = peer["seconds"] / ours["seconds"] if finished and "seconds" in peer else 0
        label = peer["name"] + (f", tol {peer['tol']:g}" if peer.get("tol") else "")
        first = peer is peers[0]
        row = [f"{case.label}, {shape[0]} × {shape[1]}", *cells(ours)] if first else [""] * 4
        row += [label, *cells(peer), f"{'> ' * ('short' in peer)}{ratio:.3g}×" if ratio else ""]
        print("|", " | ".join(row), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--adelie", default=sys.executable, help="a Python that has adelie")
    parser.add_argument("--timeout", type=int, default=45, help="seconds for each contender")
    arguments = parser.parse_args()
    for design in arguments.designs:
        print(f"\n### {design}\n")
        print("| Work | s | MB | Violation | Peer | s | MB | Violation | Ratio |")
        print("|---|--:|--:|--:|---|--:|--:|--:|--:|")
        for name in arguments.only:
            X, y = make_data(CASES[name], design)
            with tempfile.TemporaryDirectory() as folder:
                np.savez(file := Path(folder) / "data.npz", X=X, y=y)
                # A new installation compiles its kernels once, and a small warm-up misses some.
                measure(name, "penalized", file, arguments)
                ours, *peers = (
                    measure(name, who, file, arguments) for who in ("penalized", *CASES[name].peers)
                )
            report(CASES[name], X.shape, ours, peers)


if __name__ == "__main__":
    main()
