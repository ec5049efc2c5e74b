"""Time `verify` on scikit-learn's 100-value lasso path at 500 x 5000, against computing that path.

python benchmarks/grading.py
"""

import time
import warnings

import numpy as np
from sklearn.linear_model import lasso_path

import penalized as pz

ROWS, COLUMNS, SIGNALS = 500, 5000, 20
#: The correlation of the columns, and the lowest lam as a fraction of the largest.
SETTINGS = (0.0, 1e-2), (0.0, 1e-3), (0.3, 1e-2)
OPTIONS = {"convention": "sklearn", "between": False, "intercept": False, "standardize": False}


def problem(correlation):
    random = np.random.default_rng(0)
    X = np.sqrt(1 - correlation) * random.standard_normal((ROWS, COLUMNS))
    X += np.sqrt(correlation) * random.standard_normal((ROWS, 1))
    y = X[:, :SIGNALS] @ random.choice([-1.0, 1.0], SIGNALS) + random.standard_normal(ROWS)
    return np.asfortranarray(X), y


def timed(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - start


def main():
    warnings.simplefilter("ignore")
    print(
        "| Correlation | Lowest λ | scikit-learn | `verify` | Ratio | With table | Verdict | Gap |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for correlation, eps in SETTINGS:
        X, y = problem(correlation)
        (alphas, coefs, _), theirs = timed(lasso_path, X, y, alphas=100, eps=eps)
        arguments = pz.Lasso(), X, y, alphas, coefs.T
        # The first run loads the compiled kernels.
        report, ours = min(
            (timed(pz.verify, *arguments, **OPTIONS) for _ in range(2)), key=lambda run: run[1]
        )
        whole = ours + timed(getattr, report, "table")[1]
        print(
            f"| {correlation:g} | {eps:g} × the largest | {theirs:.2f} s | {ours:.2f} s | "
            f"{ours / theirs:.2f} | {whole / theirs:.2f} | {report.verdict} | "
            f"{report.objective_gap:.1e} |"
        )


if __name__ == "__main__":
    main()
