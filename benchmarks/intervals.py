"""How often intervals hold what they are for. It prints the table in docs/inference.md.

python benchmarks/intervals.py [DATA SETS] [JOBS]
"""

import sys

import joblib
import numpy as np
import pandas as pd
from scipy import linalg

import penalized as pz
from penalized import inference

LAM, RESAMPLES, Z = 2.0, 100, 1.959964
TRUTH = [1.0, -0.5, 0.3]
SCENARIOS = {
    "100 × 20": pz.Scenario(100, 20, TRUTH, "ar", 0.5),
    "50 × 100": pz.Scenario(50, 100, TRUTH, "ar", 0.5),
}


def holds(table, targets):
    return list((table["lower"] <= targets) & (targets <= table["upper"]))


def after_selection(X, y, mean):
    """For the selected variables' coefficients in the regression of the true mean on them."""
    table = inference.selective_intervals(X, y, LAM, sigma=1)
    used = [int(name[1:]) for name in table.index]
    inverse = np.linalg.pinv(np.c_[X[:, used], np.ones(len(y))])[:-1]
    targets, errors = inverse @ mean, np.linalg.norm(inverse, axis=1)
    found = {
        "selective, σ given": holds(table, targets),
        "least squares on the selected": list(abs(table["estimate"] - targets) <= Z * errors),
    }
    if len(X) > X.shape[1]:
        found["selective, σ estimated"] = holds(inference.selective_intervals(X, y, LAM), targets)
    return found


def one_data_set(scenario, limit, seed):
    random = np.random.default_rng(seed)
    X, y = scenario.sample(random, beta := scenario.truth(random))
    fixed, tuned = (
        inference.bootstrap(pz.Lasso(), X, y, lam, resamples=RESAMPLES, random_state=seed).table[:3]
        for lam in (LAM, "cv")
    )
    return after_selection(X, y, X @ beta) | {
        "bootstrap, for the penalised target": holds(fixed, limit),
        "bootstrap, for the true coefficient": holds(fixed, TRUTH),
        "bootstrap at the CV λ, for the true coefficient": holds(tuned, TRUTH),
    }


def penalised_truth(scenario):
    """The lasso on the population's covariances, with the same penalty for each row."""
    root = np.linalg.cholesky(linalg.toeplitz(scenario.rho ** np.arange(scenario.p))).T
    problem = pz.Lasso(), root, root @ scenario.truth(None), LAM / np.sqrt(scenario.n)
    return pz.solve(*problem, intercept=False, standardize=False).coef[:3]


def coverage(scenario, count, jobs):
    limit = penalised_truth(scenario)
    tasks = (joblib.delayed(one_data_set)(scenario, limit, seed) for seed in range(count))
    runs = joblib.Parallel(jobs)(tasks)
    return {name: np.mean(np.concatenate([run[name] for run in runs])) for name in runs[0]}


if __name__ == "__main__":
    count, jobs = [*map(int, sys.argv[1:]), *(300, 1)[len(sys.argv) - 1 :]]
    table = pd.DataFrame({name: coverage(s, count, jobs) for name, s in SCENARIOS.items()})
    print(table.to_string(float_format="{:.0%}".format, na_rep=""))
