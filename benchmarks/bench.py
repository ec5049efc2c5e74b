"""Time penalized against its peers: the same data, one thread, warm, through public APIs.

python benchmarks/bench.py [--only ROW ...] [--designs NAME ...] [--adelie PYTHON]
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


def measure(name, contender, file, arguments):
    """The last figures that the worker printed. A peer may crash, or run out of time."""
    python = arguments.adelie if contender == "adelie" else sys.executable
    command = [python, str(WORKER), name, contender, str(file)]
    try:
        done = subprocess.run(
            command, capture_output=True, env=os.environ | ONE_THREAD, timeout=arguments.timeout
        )
        output, trouble = (
            done.stdout,
            done.stderr.decode().strip().splitlines()[-1:] if done.returncode else [],
        )
        trouble = trouble or ([f"exit {done.returncode}"] if done.returncode else [])
    except subprocess.TimeoutExpired as stopped:
        output, trouble = stopped.stdout or b"", [f"over {arguments.timeout} s"]
    lines = [line for line in output.decode().splitlines() if line.startswith("{")]
    return (json.loads(lines[-1]) if lines else {}) | {"name": contender, "trouble": trouble}


def cells(figures):
    if "seconds" not in figures:
        return [f"failed: {figures['trouble'][0][:60]}", "", ""]
    error = "" if np.isnan(figures["violation"]) else f"{figures['violation']:.0e}"
    return [f"{figures['seconds']:.3g}", f"{figures['mb']:.0f}", error]


def report(case, shape, ours, peers):
    """A row for each peer. The verdict goes by the fastest that reached the accuracy."""
    timed = [peer for peer in peers if "seconds" in peer]
    accurate = [
        peer for peer in timed if case.accuracy is None or peer["violation"] <= case.accuracy
    ]
    rival = min(accurate or timed, key=lambda peer: peer["seconds"], default=None)
    for peer in peers:
        ratio = peer["seconds"] / ours["seconds"] if "seconds" in peer and "seconds" in ours else 0
        verdict = "met" if ratio >= case.target else "missed" if ratio >= 1 else "**lost**"
        label = peer["name"] + (f", tol {peer['tol']:g}" if peer.get("tol") else "")
        first = peer is peers[0]
        row = [f"{case.label}, {shape[0]} × {shape[1]}", *cells(ours)] if first else [""] * 4
        row += [label, *cells(peer), f"{ratio:.3g}×" if ratio else ""]
        print(
            "|",
            " | ".join([*row, f"{case.target:g}×: {verdict}" if peer is rival else ""]),
            "|",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--adelie", default=sys.executable, help="a Python that has adelie")
    parser.add_argument("--timeout", type=int, default=45, help="seconds for each contender")
    arguments = parser.parse_args()
    for design in arguments.designs:
        print(f"\n### {design}\n")
        print("| Work | s | MB | Violation | Peer | s | MB | Violation | Ratio | Target |")
        print("|---|--:|--:|--:|---|--:|--:|--:|--:|---|")
        for name in arguments.only:
            X, y = make_data(CASES[name], design)
            with tempfile.TemporaryDirectory() as folder:
                np.savez(file := Path(folder) / "data.npz", X=X, y=y)
                ours, *peers = (
                    measure(name, who, file, arguments) for who in ("penalized", *CASES[name].peers)
                )
            report(CASES[name], X.shape, ours, peers)


if __name__ == "__main__":
    main()
