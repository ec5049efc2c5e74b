"""Time the rows of docs/performance.md in this checkout and in an earlier release.

    python benchmarks/against_release.py [GROUP ...] [--release COMMIT] [--only TEXT]

Each side runs warm in a process of its own, and the two take turns, so that both meet the same
noise. Times are processor time, the least of the runs. "Objective gap" is the largest relative
difference between the objectives of the two sides.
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
import warnings
from itertools import chain
from pathlib import Path

import numpy as np
import workloads
from bench import SETTINGS

import penalized as pz

ROOT, LAST_RELEASE = Path(__file__).parents[1], "32c7a1d"
#: A row that takes more than this multiple of the release's time counts as slower.
SLOWER = 1.15


def rows(arguments):
    groups = [workloads.GROUPS[name]() for name in arguments.groups]
    if arguments.programs:
        groups.append(workloads.traces(arguments.programs))
    every = {label: prepare for group in groups for label, prepare in group}
    return {label: prepare for label, prepare in every.items() if arguments.only in label}


def accuracy(result):
    """Return the certified violations of a result or a list of them, and some objectives."""
    if isinstance(result, list):
        violations, objectives = zip(*map(accuracy, result), strict=True)
        return list(chain(*violations)), list(chain(*objectives))
    result = getattr(result, "fit", result)
    if not hasattr(result, "certificate"):
        return [], []
    is_path = isinstance(result, pz.Path)
    fits = [result.at(result.knots[k]) for k in (0, -1)] if is_path else [result]
    values = [getattr(fit, "objective", None) for fit in fits]
    return [result.certificate.max_violation], [v for v in values if isinstance(v, float)]


def serve(arguments):
    """For each label on standard input, run its row once and print the figures."""
    warnings.simplefilter("ignore")
    table, current, call = rows(arguments), None, None
    for label in map(str.strip, sys.stdin):
        figures = {}
        if label != current:
            current, call = label, table[label]()
            figures["violations"], figures["objectives"] = accuracy(call())
        else:
            start = time.process_time()
            call()
            figures["seconds"] = time.process_time() - start
        print(json.dumps(figures), flush=True)


def start(checkout):
    folders = os.pathsep.join(str(checkout / part) for part in ("", "problems", "solvers"))
    return subprocess.Popen(
        [sys.executable, __file__, *sys.argv[1:], "--serve"],
        env=os.environ | SETTINGS | {"PYTHONPATH": folders},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        encoding="utf-8",
    )


def ask(process, label):
    print(label, file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def unpack(release, folder):
    if Path(release).is_dir():
        return Path(release).resolve()
    archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return Path(folder)


def compare(label, sides, seconds):
    """Print one row, and return this checkout's time as a multiple of the release's."""
    checks, times = [ask(side, label) for side in sides], []
    while np.sum(times) < seconds:
        times.append([ask(side, label)["seconds"] for side in sides])
    new, old = least = np.min(times, axis=0)
    ours, theirs = (np.array(check["objectives"]) for check in checks)
    gap = np.max(abs(ours - theirs) / abs(theirs).max(initial=1e-300), initial=0)
    cells = [
        f"{time:.3g} | {max(check['violations'], default=np.nan):.0e}"
        for time, check in zip(least, checks, strict=True)
    ]
    print(f"| {label} | {' | '.join(cells)} | {gap:.0e} | {new / old:.3g} |", flush=True)
    return new / old


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(workloads.GROUPS))
    parser.add_argument("--release", default=LAST_RELEASE, help="a commit, or a checkout's folder")
    parser.add_argument("--only", default="", help="run the rows whose label has this text")
    parser.add_argument("--programs", help="a folder of LPs, as programs.py takes")
    parser.add_argument("--seconds", type=float, default=2.0, help="of timed runs for each row")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(workloads.GROUPS):
        parser.error(f"there is no group named {unknown.pop()}")
    if not arguments.groups and not arguments.programs:
        arguments.groups = list(workloads.GROUPS)
    if arguments.serve:
        return serve(arguments)
    print("| Work | s | Violation | Release, s | Violation | Objective gap | Time ÷ release's |")
    print("|---|--:|--:|--:|--:|--:|--:|", flush=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        start(ROOT) as new,
        start(unpack(arguments.release, folder)) as old,
    ):
        ratios = np.array([compare(row, (new, old), arguments.seconds) for row in rows(arguments)])
    print(
        f"\nOver {len(ratios)} rows the median is {np.median(ratios):.2f} and the largest "
        f"{ratios.max():.2f}. {np.sum(ratios > SLOWER)} are above {SLOWER}."
    )
    return int(ratios.max() > SLOWER)


if __name__ == "__main__":
    sys.exit(main())
