"""Test the causes that docs/replication.md gives for its differences from the printed values.

Each experiment changes one thing in our procedure, to what a paper says or may have done.

python benchmarks/papers/differences.py
"""

import numpy as np
import pandas as pd
from comparison import PRINTED
from scipy import sparse
from tables import DANTZIG_SCENARIOS, THESIS_SCENARIOS, VISA_SCENARIOS

import penalized as pz
from penalized.tuning.resampling import kappa

FRACTIONS = np.linspace(0, 1, 101)


def data_sets(scenario, count):
    for seed in range(count):
        random = np.random.default_rng(seed)
        beta = scenario.truth(random)
        yield random, beta, *scenario.sample(random, beta)


def printed(table, scenario, method):
    return PRINTED.set_index(["table", "scenario", "method"]).loc[table, scenario, method]


def best_point(path, beta, most):
    """The least squared error, and its false positives, before `most` columns are passed."""
    past = np.count_nonzero(path.coefs, axis=1) > most
    coefs = path.coefs[: past.argmax() if past.any() else None]
    errors = ((coefs - beta) ** 2).sum(axis=1)
    return errors.min(), np.count_nonzero(coefs[errors.argmin()][beta == 0])


def short_paths():
    """VISA Table 1, if the paths had been stopped at a number of nonzero coefficients."""
    for index, (label, scenario) in enumerate(VISA_SCENARIOS.items()):
        for name, method, most in (("Dantzig", pz.Dantzig(), 25), ("Lasso", pz.Lasso(), 30)):
            if scenario.p < scenario.n:
                continue
            paths = [
                (pz.path(method, X, y, lam_min=0.1), b) for _, b, X, y in data_sets(scenario, 200)
            ]
            cells = {
                column: np.mean([best_point(*pair, limit) for pair in paths], axis=0)
                for column, limit in (("whole path", np.inf), ("stopped", most))
            }
            cells["printed"] = printed("visa-1", index, name)[["error", "false_positives"]]
            yield {"": f"{name}, {label}"} | {
                k: "{:.2f} / {:.1f}".format(*v) for k, v in cells.items()
            }


def by_fraction(X, y):
    """The lasso at each fraction of its largest l1 norm."""
    coefs = pz.path(pz.Lasso(), X, y).coefs
    sizes = np.abs(coefs) @ X.std(axis=0)
    return np.column_stack([np.interp(FRACTIONS * sizes[-1], sizes, column) for column in coefs.T])


def stable_fractions(X, y, random):
    """Those whose kappa, over 20 splits, is within a tenth of the best."""
    splits = (np.array_split(random.permutation(len(y)), 2) for _ in range(20))
    supports = ([sparse.csr_array(by_fraction(X[r], y[r]) != 0) for r in split] for split in splits)
    mean = np.mean([kappa(*pair) for pair in supports], axis=0)
    return np.flatnonzero(mean >= mean.max() - 0.1 * abs(mean.max()))


def kappa_by_fraction():
    """Thesis Table 6.2.5, with halves compared at equal fractions of the l1 norm."""
    for index, (label, scenario) in enumerate(THESIS_SCENARIOS.items()):
        errors = [
            scenario.model_error(by_fraction(X, y)[stable_fractions(X, y, random)[-1]] - beta)
            for random, beta, X, y in data_sets(scenario, 100)
        ]
        theirs = printed("thesis-6.2.5", index, "Lasso κ")["error"]
        yield {"": label, "by fraction": f"{np.median(errors):.3g}", "printed": theirs}


def ridge_on_weighted_columns():
    """Thesis Table 6.3.4, with the adaptive elastic net as an elastic net on weighted columns."""
    scenario, net, errors = THESIS_SCENARIOS["ρ=0.5, σ=3"], pz.ElasticNet(l2=0.5, rescale=True), []
    for _, beta, X, y in data_sets(scenario, 100):
        sizes = np.abs(pz.tune(net, X, y, random_state=0).fit.coef)
        fit = (
            pz.tune(net, X * sizes, y, standardize=False, random_state=0).fit
            if sizes.any()
            else None
        )
        errors.append(scenario.model_error((fit.coef * sizes if fit else 0) - beta))
    theirs = printed("thesis-6.3.4", 0, "AENET CV")["error"]
    yield {"weighted columns": f"{np.median(errors):.3g}", "printed": theirs}


def dantzig_at_the_lassos_lam():
    """Generalized Dantzig Table 1, with the Poisson selector at the lam chosen for the lasso."""
    for index, (label, scenario) in list(enumerate(DANTZIG_SCENARIOS.items()))[-3:]:
        errors = []
        for random, beta, X, y in data_sets(scenario, 100):
            held_out = {"by": "validation", "validation": scenario.sample(random, beta)}
            lam = pz.tune(pz.Lasso(), X, y, lams=40, family="poisson", **held_out).fit.lam
            fit = pz.path(pz.Dantzig(), X, y, grid=[lam], family="poisson").at(lam)
            errors.append(np.sqrt(np.mean((fit.coef - beta) ** 2)))
        theirs = printed("dantzig-1", index, "GDS")["error"]
        yield {"": label, "at the lasso's lam": f"{np.median(errors):.3g}", "printed": theirs}


EXPERIMENTS = short_paths, kappa_by_fraction, ridge_on_weighted_columns, dantzig_at_the_lassos_lam

if __name__ == "__main__":
    for experiment in EXPERIMENTS:
        print(experiment.__doc__, pd.DataFrame(experiment()).to_string(index=False), sep="\n")
