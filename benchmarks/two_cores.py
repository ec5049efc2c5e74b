"""Time cross-validation and the large grids on one thread and on two. Use a quiet machine.

python benchmarks/two_cores.py [TEXT ...]
"""

import os
import sys
import time

# This is read when numpy and scipy load their BLAS libraries.
os.environ.update({f"{name}_NUM_THREADS": "2" for name in ("OMP", "OPENBLAS", "MKL")})

import numpy as np
from against_glmnet import Row, make_data
from threadpoolctl import threadpool_limits

import penalized as pz

ROWS = [
    Row("gaussian", 1000, 2000, is_cv=True),
    Row("binomial", 5000, 200, is_cv=True),
    Row("gaussian", 100_000, 100),
    Row("gaussian", 2000, 2000),
    Row("binomial", 100_000, 100),
    Row("binomial", 5000, 500),
    Row("binomial", 2000, 2000),
    Row("poisson", 20_000, 200),
]
#: The two take turns for this many seconds, and the fastest run of each counts.
BUDGET = 3.0


def job(row):
    """Return a function that does the row's work, and returns its scores or coefficients."""
    X, y = make_data(row)
    top = pz.path(pz.Lasso(), X, y, grid=1, family=row.family).knots[0]
    lams = top * np.geomspace(1, 1e-3 if row.n > row.p else 1e-2, 100)
    if row.is_cv:
        options = {"cv": np.arange(row.n) % 10, "lams": lams, "family": row.family}
        return lambda: pz.tune(pz.Lasso(), X, y, **options).table["score"].to_numpy()
    return lambda: pz.path(pz.Lasso(), X, y, grid=lams, family=row.family).coefs


def measure(run):
    """Return the least seconds on one thread and on two, and the relative difference of results."""
    run()  # The first call loads the compiled code.
    seconds, results, end = {1: [], 2: []}, {}, time.perf_counter() + BUDGET
    while time.perf_counter() < end:
        for count, times in seconds.items():
            with threadpool_limits(count):
                start = time.perf_counter()
                results[count] = run()
                times.append(time.perf_counter() - start)
    difference = np.abs(results[1] - results[2]).max() / np.abs(results[1]).max()
    return min(seconds[1]), min(seconds[2]), difference


def main(texts):
    print("| Lasso at 100 values | One thread, s | Two, s | Speed-up | Difference |")
    print("|---|--:|--:|--:|--:|")
    for row in ROWS:
        if all(text in str(row) for text in texts):
            one, two, difference = measure(job(row))
            figures = f"{one:.3g} | {two:.3g} | {one / two:.2f}× | {difference:.0e}"
            print(f"| {row} | {figures} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
