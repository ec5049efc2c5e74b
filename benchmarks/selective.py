"""The calibration and the speed of selective intervals. It prints the tables in docs/inference.md.

python benchmarks/selective.py [GAUSSIAN DATA SETS] [GLM DATA SETS]
"""

import sys
import time

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import special, stats

import penalized as pz
from penalized import inference

Z = stats.norm.ppf(0.975)
#: Each method, with its lam for the calibration and its lam for the timing.
METHODS = {
    "lasso, set and signs": (None, 1.2, 2.2),
    "lasso": (pz.Lasso(), 1.2, 2.2),
    "Dantzig selector": (pz.Dantzig(), 1.2, 2.2),
    "elastic net": (pz.ElasticNet(l2=0.5), 1.2, 3.0),
    "OSCAR": (pz.Oscar(0.01), 1.2, 2.0),
    "Huber lasso": (pz.Custom(cp.norm1, loss=lambda r: cp.sum(cp.huber(r)) / 2), 1.0, 1.7),
}
#: Each family, with its lam.
FAMILIES = {"binomial": 0.8, "poisson": 1.7, "cox": 1.4}


def design(random, n, p):
    """Gaussian columns with the correlations 0.5 ** |j - k|."""
    lags = abs(np.subtract.outer(np.arange(p), np.arange(p)))
    return random.normal(size=(n, p)) @ np.linalg.cholesky(0.5**lags).T


def positions(table):
    return [int(name[1:]) for name in table.index]


def covers(table, targets):
    return list((table["lower"] <= targets) & (targets <= table["upper"]))


def one_of(table, random):
    """One p-value from a data set, so that those of all the data sets are independent."""
    return [random.choice(table["p_value"])] if len(table) else []


def summary(null, covered):
    return {
        "null p-values": len(null),
        "below 0.05": f"{np.mean(np.array(null) < 0.05):.1%}",
        "KS p": f"{stats.kstest(null, 'uniform').pvalue:.2f}",
        "intervals": len(covered),
        "coverage": f"{np.mean(covered):.1%}",
    }


def gaussian_row(method, lam, count):
    null, covered, naive, lengths = [], [], [], []
    for seed in range(count):
        random = np.random.default_rng(seed)
        X = design(random, 40, 10)
        mean = X[:, :3] @ [0.5, -0.25, 0.15]
        noise, table = (
            inference.selective_intervals(
                X, centre + random.normal(size=40), lam, method=method, sigma=1
            )
            for centre in (0, mean)
        )
        inverse = np.linalg.pinv(np.c_[X[:, positions(table)], np.ones(40)])[:-1]
        targets, errors = inverse @ mean, np.linalg.norm(inverse, axis=1)
        null += one_of(noise, random)
        covered += covers(table, targets)
        naive += list(abs(table["estimate"] - targets) <= Z * errors)
        lengths += list((table["upper"] - table["lower"]) / (2 * Z * errors))
    more = {"unadjusted": f"{np.mean(naive):.1%}", "length": f"{np.median(lengths):.2f}"}
    return summary(null, covered) | more


def response(family, eta, random):
    if family == "binomial":
        return random.binomial(1, special.expit(eta))
    if family == "poisson":
        return random.poisson(np.exp(eta))
    times, censoring = random.exponential(np.exp(-eta)), random.exponential(3, len(eta))
    return np.c_[np.minimum(times, censoring), times <= censoring]


def glm_row(family, lam, count):
    null, covered, truth = [], [], np.zeros(20)
    truth[[0, 5, 10]] = 0.6, -0.5, 0.4
    for seed in range(count):
        random = np.random.default_rng(seed)
        X = design(random, 200, 20)
        noise, table = (
            inference.selective_intervals(X, response(family, eta, random), lam, family=family)
            for eta in (np.zeros(200), X @ truth)
        )
        null += one_of(noise, random)
        # The targets are the true coefficients only if no true variable is missed.
        if set(np.flatnonzero(truth)) <= set(positions(table)):
            covered += covers(table, truth[positions(table)])
    return summary(null, covered)


def timing_row(method, lam):
    random = np.random.default_rng(0)
    X = random.normal(size=(100, 50))
    y = X[:, :10] @ np.linspace(0.4, 1, 10) + random.normal(size=100)
    started = time.process_time()
    table = inference.selective_intervals(X, y, lam, method=method, sigma=1)
    return {"intervals": len(table), "CPU seconds": f"{time.process_time() - started:.2f}"}


def show(rows):
    print(pd.DataFrame(rows).T.to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    gaussian, glm = [*map(int, sys.argv[1:]), *(400, 1000)[len(sys.argv) - 1 :]]
    show({name: gaussian_row(method, lam, gaussian) for name, (method, lam, _) in METHODS.items()})
    show({family: glm_row(family, lam, glm) for family, lam in FAMILIES.items()})
    show({name: timing_row(method, lam) for name, (method, _, lam) in METHODS.items()})
