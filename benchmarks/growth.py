"""How time and memory grow: each job at its usual size and at ten times it, in a fresh process.

python benchmarks/growth.py [JOB ...]
"""

import os
import subprocess
import sys
import time

import cvxpy as cp
import numpy as np
from bench import ONE_THREAD
from scipy import sparse

sys.path.insert(0, os.path.join(os.path.dirname(__file__), "peers"))
from worker import resident_mb

import penalized as pz


def wide(method):
    def job(p):
        random = np.random.default_rng(0)
        X = random.standard_normal((500, p))
        X *= np.sqrt(0.7)
        X += np.sqrt(0.3) * random.standard_normal((500, 1))
        y = X[:, :20] @ random.choice([-1, 1], 20) + random.standard_normal(500)
        return X.nbytes, lambda: pz.path(method, X, y, max_knots=200)

    return job


def series(method):
    def job(n):
        random = np.random.default_rng(0)
        y = np.sin(np.linspace(0, 12, n)) + 0.3 * random.standard_normal(n)
        return y.nbytes, lambda: pz.path(method, None, y)

    return job


def declared(method, rows_for_each_column):
    def job(p):
        scenario = pz.Scenario(
            int(rows_for_each_column * p), p, [1, -1] * 10, "equicorrelated", 0.3
        )
        random = np.random.default_rng(0)
        X, y = scenario.sample(random, scenario.truth(random))
        return X.nbytes, lambda: pz.path(method, X, y)

    return job


def sparse_lasso(p):
    random = np.random.default_rng(0)
    X = sparse.random_array((20_000, p), density=0.001, rng=random, format="csc")
    y = X[:, :20] @ random.choice([-5, 5], 20) + random.standard_normal(20_000)
    top = pz.path(pz.Lasso(), X, y, grid=1).knots[0]
    return X.data.nbytes + X.indices.nbytes, lambda: pz.path(
        pz.Lasso(), X, y, grid=20, lam_min=top / 10
    )


def tall(n):
    import dask.array as da

    random, chunks = da.random.default_rng(0), min(n, 50_000)
    X = random.standard_normal((n, 100), chunks=(chunks, 100)) + 1000
    y = X[:, :20].sum(axis=1) + random.standard_normal(n, chunks=chunks)
    return X.nbytes, lambda: pz.path(pz.Lasso(), X, y)


def tall_logistic(n):
    """The chunks are generated again in every pass, on a cluster with one worker of two threads."""
    import dask.array as da
    from dask.distributed import Client

    if not CLUSTER:
        settings = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
        CLUSTER.append(Client(host="127.0.0.1", **settings))
    random, chunks = da.random.default_rng(0), min(n, 40_000)
    X = random.random((n, 100), chunks=(chunks, 100))
    eta = X[:, :20].dot(np.resize([1.0, -1.0], 20))
    y = random.random(n, chunks=chunks) < 1 / (1 + da.exp(-eta))
    return X.nbytes, lambda: pz.path(pz.Lasso(), X, y, family="binomial", grid=20)


def memory(field):
    """The megabytes of this process, and of any workers of its cluster."""
    workers = [mb for client in CLUSTER for mb in client.run(resident_mb, field).values()]
    return resident_mb(field) + sum(workers)


CLUSTER = []
ZERO_SUM = pz.Custom(cp.norm1, lambda b: [cp.sum(b) == 0])
HUBER = pz.Custom(cp.norm1, loss=lambda r: cp.sum(cp.huber(r)) / 2)
LAD = pz.Custom(cp.norm1, loss=cp.norm1)
JOBS = {
    "lasso": ("first 200 lasso knots, 500 × p", wide(pz.Lasso()), 10_000),
    "dantzig": ("first 200 Dantzig knots, 500 × p", wide(pz.Dantzig()), 10_000),
    "fused": ("whole fused path of n points", series(pz.FusedLasso()), 100_000),
    "trend": ("whole linear trend path of n points", series(pz.TrendFilter(1)), 200),
    "constrained": ("whole path of a lasso that sums to 0, 2.5p × p", declared(ZERO_SUM, 2.5), 20),
    "huber": ("whole Huber lasso path, 2.5p × p", declared(HUBER, 2.5), 20),
    "lad": ("whole LAD lasso path, 2.5p × p", declared(LAD, 2.5), 20),
    "oscar": ("whole OSCAR path, 2p × p", declared(pz.Oscar(0.05), 2), 20),
    "sparse": ("lasso at 20 values, 20,000 × p at density 0.001", sparse_lasso, 20_000),
    "dask": ("whole lasso path of a Dask array, n × 100", tall, 1_000_000),
    "dask-logistic": (
        "logistic lasso at 20 values, Dask, n × 100",
        tall_logistic,
        1_000_000,
    ),
}


def measure(name, size):
    label, job, usual = JOBS[name]
    job(max(usual // 20, 40))[1]()  # compiles
    size_of_data, run = job(size)
    before, start = memory("VmRSS"), time.perf_counter()
    path = run()
    seconds, peak = time.perf_counter() - start, memory("VmHWM")
    figures = f"{seconds:.3g} | {size_of_data / 1e6:.4g} | {peak - before:.0f} | {peak:.0f}"
    print(
        f"| {label} | {size:,} | {len(path):,} | {figures} | {path.certificate.max_violation:.0e} |"
    )
    for client in CLUSTER:
        client.shutdown()


def main(names):
    print("| Work | Size | Knots | s | Data MB | Added MB | Process MB | Violation |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|", flush=True)
    for name in names or JOBS:
        for size in JOBS[name][2] * np.array([1, 10]):
            command = [sys.executable, __file__, "--one", name, str(size)]
            subprocess.run(command, check=True, env=os.environ | ONE_THREAD)


if __name__ == "__main__":
    measure(sys.argv[2], int(sys.argv[3])) if "--one" in sys.argv else main(sys.argv[1:])
