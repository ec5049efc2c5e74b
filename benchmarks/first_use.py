"""How long a new user waits: for the first fit, and for a large file to be read.

python benchmarks/first_use.py [--only start reading compile] [--megabytes 75] [--repeats 3] [--cpu]
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

PACKAGES = "penalized", "penalized_problems", "penalized_solvers"
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
IMPORTS = ["-c", "import cvxpy, pandas, numba"]
FAMILIES = "gaussian", "binomial", "multinomial", "poisson", "gamma", "quantile", "cox"
FITS = {
    "gaussian, at one λ": ["gaussian.csv", "--lam", "1"],
    **{f"{name}, CV": [f"{name}.csv", "--family", name] for name in FAMILIES},
    "negative binomial, CV": ["poisson.csv", "--family", "negative-binomial", "--theta", "2"],
}
#: A file's columns, its digits (None for all 17), and whether it has row names and a category.
TABLES = {
    "17 digits": (100, None, False),
    "6 digits": (100, 6, False),
    "wide": (20_000, 6, False),
    "with row names and a category": (20, None, True),
}
READER = """
import json, sys, time
from pathlib import Path
import numpy as np, pandas as pd
from penalized.files.dataset import Roles, read_dataset
from penalized.files.table import Dialect

def resident(field):
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((1024 * int(line.split()[1]) for line in lines if field in line), np.nan)

file, who, clock = Path(sys.argv[1]), sys.argv[2], getattr(time, sys.argv[3])
before, start = resident("VmRSS"), clock()
table = pd.read_csv(file) if who == "pandas" else read_dataset(file, Roles("y"), Dialect()).X
seconds, peak = clock() - start, resident("VmHWM") - before
truth = np.load(file.with_suffix(".npy"))
error = np.abs(table[[f"x{j}" for j in range(truth.shape[1])]].to_numpy() - truth).max()
print(json.dumps({"seconds": seconds, "bytes": peak, "error": error}))
"""
#: The seconds that `penalized fit` takes at one lam, once a small file has loaded all the code.
FITTER = """
import contextlib, io, json, sys, time
from penalized.cli import main

def fit(file):
    sys.argv[1:] = "fit", file, "--response", "y", "--lam", "5"
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()) as output:
        main()
    assert "OK:" in output.getvalue()

file, clock = sys.argv[1], getattr(time, sys.argv[3])
fit(file.replace("large.csv", "gaussian.csv"))
start = clock()
fit(file)
print(json.dumps({"seconds": clock() - start}))
"""


def seconds(words, folder, environment, cpu):
    def clock():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) if cpu else time.perf_counter()

    start, command = clock(), [sys.executable, *words]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return clock() - start


def new_installation(folder):
    """The packages as pip leaves them, with bytecode and no kernels, and an environment for it."""
    site = Path(tempfile.mkdtemp(dir=folder))
    for name in PACKAGES:
        source = Path(find_spec(name).origin).parent
        shutil.copytree(source, site / name, ignore=shutil.ignore_patterns("__pycache__"))
    subprocess.run([sys.executable, "-m", "compileall", "-q", site], check=True)
    usual = {k: v for k, v in os.environ.items() if not k.startswith(("PENALIZED_", "NUMBA_"))}
    return usual | ONE_THREAD | {"PYTHONPATH": str(site)}


def write_small_tables(folder):
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.standard_normal((400, 40))).add_prefix("x")
    eta = X.iloc[:, :5] @ [1, -1, 0.5, 0.5, -0.5]
    noisy, times = eta + random.logistic(size=400), random.exponential(np.exp(eta / 2))
    columns = {
        "gaussian": {"y": noisy},
        "binomial": {"y": noisy > 0},
        "multinomial": {"y": np.array(list("abc"))[np.digitize(noisy, [-1, 1])]},
        "poisson": {"y": random.poisson(np.exp(eta / 2))},
        "gamma": {"y": times},
        "quantile": {"y": noisy},
        "cox": {"y": times, "event": 1 * (random.random(400) < 0.7)},
    }
    for name, response in columns.items():
        X.assign(**response).to_csv(folder / f"{name}.csv", index=False)


def start(folder, arguments):
    """The rows share one installation, so each first run compiles only what is new to it."""
    write_small_tables(folder)
    environment = new_installation(folder)
    print("\n| `penalized fit`, 400 × 40 | Imports, s | First, s | Second, s | Ratio |")
    print("|---|--:|--:|--:|--:|")
    for label, options in FITS.items():
        fit = ["-m", "penalized", "fit", *options, "--response", "y"]
        first = seconds(fit, folder, environment, arguments.cpu)
        imports, second = fastest([IMPORTS, fit], folder, environment, arguments)
        print(f"| {label} | {imports:.2f} | {first:.2f} | {second:.2f} | {second / imports:.2f}× |")


def fastest(commands, folder, environment, arguments):
    """The least time of each command. They take turns, so that a slow spell hurts all alike."""
    times = [
        [seconds(words, folder, environment, arguments.cpu) for words in commands]
        for _ in range(arguments.repeats)
    ]
    return np.min(times, axis=0)


def ahead_of_time(folder, arguments):
    words = ["-m", "penalized", "compile"]
    spent = seconds(words, folder, new_installation(folder), arguments.cpu)
    print(f"\n`penalized compile` takes {spent:.0f} s.")


def write_table(file, megabytes, width, digits, labelled):
    """Returns the shape of its numbers. The predictors are saved beside it, as the truth."""
    rows = max(int(megabytes * 1e6 / width / (19.6 if digits is None else digits + 3.4)), 2)
    values = np.random.default_rng(0).standard_normal((rows, width))
    values = values if digits is None else values.round(digits)
    frame = pd.DataFrame(values, columns=[*(f"x{j}" for j in range(width - 1)), "y"])
    if labelled:
        frame["site"] = np.resize(["north", "south", "east"], rows)
    frame.to_csv(file, index=labelled)
    np.save(file.with_suffix(".npy"), values[:, :-1])
    return values.shape


def read(file, who, arguments):
    """Both sides may use every core, as pandas 3.1 does whatever the limit on BLAS."""
    clock = "process_time" if arguments.cpu else "perf_counter"
    command = [sys.executable, "-c", FITTER if who == "fit" else READER, file, who, clock]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(arguments.repeats)]
    return min(runs, key=lambda run: run["seconds"])


def reading(folder, arguments):
    write_small_tables(folder)
    ratios = "Time ratio | Memory over numbers | Time ratio with a fit"
    print(f"\n| CSV | MB | s | Error | `read_csv`, s | Error | {ratios} |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    for label, form in TABLES.items():
        rows, width = write_table(file := folder / "large.csv", arguments.megabytes, *form)
        ours, theirs = (read(file, who, arguments) for who in ("penalized", "pandas"))
        cells = [
            f"{rows} × {width}, {label}",
            f"{file.stat().st_size / 1e6:.0f}",
            *(f"{run['seconds']:.2f} | {run['error']:.0e}" for run in (ours, theirs)),
            f"{ours['seconds'] / theirs['seconds']:.2f}×",
            f"{ours['bytes'] / (8 * rows * width):.2f}×",
            f"{read(file, 'fit', arguments)['seconds'] / theirs['seconds']:.2f}×",
        ]
        print("|", " | ".join(cells), "|", flush=True)


def main():
    parts = {"start": start, "reading": reading, "compile": ahead_of_time}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=["start", "reading"])
    parser.add_argument("--megabytes", type=float, default=75, help="the size of each large file")
    parser.add_argument("--repeats", type=int, default=3, help="the fastest run counts")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only:
            parts[name](Path(folder), arguments)


if __name__ == "__main__":
    main()
