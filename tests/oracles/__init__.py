"""Data, and expected values that do not come from the code under test."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.optimize import linprog

DATA = Path(__file__).parents[1] / "data"
HARD = json.loads((DATA / "hard-inputs" / "expected.json").read_text())
RAW = {"intercept": False, "standardize": False}
SOLVERS = ["CLARABEL", "ECOS", "HIGHS", "OSQP", "SCS"]


def reference(name):
    """R's results, with the data set that the file itself says how to load."""
    record = json.loads((DATA / "reference" / f"{name}.json").read_text())
    scope = {}
    exec(record["data"]["python"], scope)
    assert np.isclose(scope["X"].sum(), record["data"]["X_sum"])
    X = None if record["data"].get("design") == "identity" else scope["X"]
    return record, X, scope["y"]


def hard_input(kind):
    table = pd.read_csv(DATA / "hard-inputs" / f"{kind}.csv", float_precision="round_trip")
    values = table.to_numpy(float)
    return values[:, :-1], values[:, -1]


def gaussian(n, p, seed=0, rho=0.3, signals=5):
    random = np.random.default_rng(seed)
    X = np.sqrt(1 - rho) * random.standard_normal((n, p))
    X += np.sqrt(rho) * random.standard_normal((n, 1))
    beta = np.zeros(p)
    beta[:signals] = random.choice([-1, 1], min(signals, p))
    return X, X @ beta + random.standard_normal(n)


def standardized(X, y):
    """Z, the centred y, and the norms."""
    X, y = np.asarray(X, float), np.asarray(y, float)
    norms = np.linalg.norm(X - X.mean(0), axis=0)
    return (X - X.mean(0)) / norms, y - y.mean(), norms


def assert_close(actual, expected, tolerance):
    """Within `tolerance` of the largest expected value."""
    expected = np.asarray(expected, float)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def cox_terms(times, events, weights, ties):
    """For each denominator of the partial likelihood: its count, each row's weight in it, and its
    time and stratum. `times` has the columns start, stop and stratum."""
    (start, stop, strata), found = times.T, []
    for t, stratum in np.unique(times[events * weights > 0, 1:], axis=0):
        at_risk = weights * ((start < t) & (t <= stop) & (strata == stratum))
        failed = at_risk * events * (stop == t)
        steps = int(failed.sum()) if (weights % 1 == 0).all() else np.count_nonzero(failed)
        steps = steps if ties == "efron" else 1
        found += [
            (failed.sum() / steps, at_risk - failed * k / steps, t, stratum) for k in range(steps)
        ]
    counts, shares, *places = map(np.array, zip(*found, strict=True))
    return counts, shares, places


def dantzig_lp(Z, y, bounds):
    """scipy's simplex on the textbook form."""
    G, c, p = Z.T @ Z, Z.T @ y, Z.shape[1]
    A = np.block([[G, -G], [-G, G]])
    result = linprog(np.ones(2 * p), A, np.r_[bounds + c, bounds - c], method="highs-ds")
    assert result.status == 0
    return result.x[:p] - result.x[p:]


def visa_d_lp(Z, y, lam, s):
    """Constraints (5) and (6) of the VISA paper, word for word."""

    def on_boundary(b):
        return np.abs(Z.T @ (y - Z @ b)) >= lam * (1 - 1e-7)

    first = on_boundary(dantzig_lp(Z, y, np.full(Z.shape[1], lam)))
    if s <= lam:
        return dantzig_lp(Z, y, np.where(first, lam - s, lam))
    second = on_boundary(dantzig_lp(Z, y, np.where(first, 0, lam)))
    return dantzig_lp(Z, y, np.where(first, 0, np.where(second, 2 * lam - s, lam)))


def minimum(objective, p, constraints=lambda b: [], coefs_matter=False):
    """A plain, tight solve: the value and the minimiser.

    An interior point is accurate in value only, so SCS is used where the minimiser is compared.
    """
    b = cp.Variable(p)
    problem = cp.Problem(cp.Minimize(objective(b)), constraints(b))
    if problem.is_lp():
        problem.solve(cp.ECOS, abstol=1e-10, reltol=1e-10, feastol=1e-10)
    elif coefs_matter:
        problem.solve(cp.SCS, eps_abs=1e-11, eps_rel=1e-11)
    else:
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return problem.value, b.value
