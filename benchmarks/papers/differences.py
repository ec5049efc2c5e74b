"""Test the causes that docs/replication.md gives for its differences from the printed values.

Each experiment changes one thing in our procedure, to what a paper says or may have done.

python benchmarks/papers/differences.py [EXPERIMENT ...]
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from comparison import PRINTED
from scipy import sparse
from tables import (
    DANTZIG_SCENARIOS,
    THESIS_SCENARIOS,
    VISA_SCENARIOS,
)

import penalized as pz
from penalized.tuning.stability import kappa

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


def poisson_intercept():
    """Generalized Dantzig Table 1: Poisson selectors at the lam that is chosen for the lasso."""
    for index, (label, scenario) in list(enumerate(DANTZIG_SCENARIOS.items()))[-3:]:
        errors = []
        for random, beta, X, y in data_sets(scenario, 100):
            held_out = {"by": "validation", "validation": scenario.sample(random, beta)}
            fits = [pz.tune(pz.Lasso(), X, y, lams=40, family="poisson", **held_out).fit]
            lam = fits[0].lam
            for method in (pz.Dantzig(), pz.Dantzig(penalize_intercept=True)):
                fits.append(pz.path(method, X, y, grid=[lam], family="poisson").at(lam))
            ones = {"X": np.column_stack([X, np.ones(len(y))]), "intercept": False}
            fits.append(pz.path(pz.Lasso(), y=y, grid=[lam], family="poisson", **ones).at(lam))
            errors.append([np.sqrt(np.mean((f.coef[: len(beta)] - beta) ** 2)) for f in fits])
        names = "lasso", "GDS", "GDS, penalised intercept", "lasso, penalised intercept"
        ours = dict(zip(names, np.median(errors, axis=0).round(4), strict=True))
        yield {"": label, **ours, "printed GDS": printed("dantzig-1", index, "GDS")["error"]}


def poisson_intercept_tuned():
    """The same selectors, each with its own lam, from 2 to 1/8 times the lasso's. 40 data sets."""
    for index, (label, scenario) in list(enumerate(DANTZIG_SCENARIOS.items()))[-3:]:
        errors = []
        for random, beta, X, y in data_sets(scenario, 40):
            held_out = {"by": "validation", "validation": scenario.sample(random, beta)}
            tune = partial(pz.tune, X=X, y=y, family="poisson", **held_out)
            fits = [tune(pz.Lasso(), lams=40).fit]
            lams = fits[0].lam * np.geomspace(2, 1 / 8, 9)
            fits += [tune(pz.Dantzig(penalize_intercept=b), lams=lams).fit for b in (False, True)]
            errors.append([np.sqrt(np.mean((f.coef[: len(beta)] - beta) ** 2)) for f in fits])
        names = "lasso", "GDS", "GDS, penalised intercept"
        ours = dict(zip(names, np.median(errors, axis=0).round(4), strict=True))
        yield {"": label, **ours, "printed GDS": printed("dantzig-1", index, "GDS")["error"]}


def paired(label, errors, theirs):
    """Two procedures on the same data sets."""
    change = np.diff(errors, axis=1)
    return {
        "": label,
        "grid": f"{np.mean(errors, axis=0)[0]:.3g}",
        "knots": f"{np.mean(errors, axis=0)[1]:.3g}",
        "change": f"{change.mean():.3f} ± {change.std() / np.sqrt(len(change)):.3f}",
        "printed": theirs,
    }


def squared_errors(beta, coefs, intercepts):
    return ((coefs - beta) ** 2).sum(axis=-1)


def visa_d_at_knots():
    """VISA Table 1, with VISA_D's lams at the knots of the Dantzig path. 50 data sets each."""
    for index, (label, scenario) in enumerate(VISA_SCENARIOS.items()):
        if index in (2, 7, 8):  # the last two are those in which the table is furthest off
            errors = [
                [
                    pz.tune(pz.VisaD(), X, y, partial(squared_errors, b), lams=k).score
                    for k in (40, None)
                ]
                for _, b, X, y in data_sets(scenario, 50)
            ]
            yield paired(label, errors, printed("visa-1", index, "VISA_D")["error"])


EXPERIMENTS = (
    short_paths,
    visa_d_at_knots,
    poisson_intercept,
    poisson_intercept_tuned,
    kappa_by_fraction,
    ridge_on_weighted_columns,
)

if __name__ == "__main__":
    known = {experiment.__name__: experiment for experiment in EXPERIMENTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(known), help=", ".join(known))
    for name in parser.parse_args().names:
        if name not in known:
            parser.error(f"there is no experiment {name!r}")
        print(known[name].__doc__, pd.DataFrame(known[name]()).to_string(index=False), sep="\n")
