"""Add one package's tight fits to peers.json:  python record_peers.py celer|skglm|adelie"""

import json
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np

FILE = Path(__file__).with_name("peers.json")
WEIGHTS = np.array([0.5, 2, 1, 1, 3, 1])


def data():
    random = np.random.default_rng(0)
    X = (random.standard_normal((40, 6)) + 0.3) * np.linspace(1, 2, 6)
    y = X @ [1, -1, 0.5, 0, 0, 0.2] + random.standard_normal(40) + 2
    return np.asfortranarray(X), y, random.uniform(0.5, 2, 40), random.standard_normal(40)


def row(model, knot):
    return [[knot], np.atleast_2d(model.coef_).tolist(), np.ravel(model.intercept_).tolist()]


def celer(X, y, *_):
    import celer

    tight = {"tol": 1e-15, "max_iter": 1000}
    alphas, coefs = celer.celer_path(X, np.sign(y - 2), "logreg", alphas=[3.0, 1.0], **tight)[:2]
    return {
        "lasso": row(celer.Lasso(0.2, weights=WEIGHTS, **tight).fit(X, y), 0.2),
        "net": row(celer.ElasticNet(0.2, 0.6, weights=WEIGHTS, **tight).fit(X, y), 0.2),
        "groups": row(celer.GroupLasso(2, 0.3, **tight).fit(X, y), 0.3),
        "logistic without intercept": [alphas.tolist(), coefs.T.tolist(), None],
    }


def skglm(X, y, *_):
    import skglm
    from skglm import datafits, penalties, solvers

    scad = skglm.GeneralizedLinearEstimator(
        datafits.Quadratic(), penalties.SCAD(0.3, 3.7), solvers.AndersonCD(tol=1e-13)
    )
    return {
        "mcp": row(skglm.MCPRegression(0.3, 3.0, tol=1e-13).fit(X, y), 0.3),
        "scad": row(scad.fit(X, y), 0.3),
    }


def adelie(X, y, weights, offset):
    import adelie as ad

    def fit(glm, **options):
        tight = {"tol": 1e-24, "irls_tol": 1e-20, "early_exit": False, "progress_bar": False}
        state = ad.grpnet(X, glm, lmda_path=np.array([0.3, 0.1, 0.03]), **tight, **options)
        return [state.lmdas.tolist(), state.betas.toarray().tolist(), state.intercepts.tolist()]

    return {
        "lasso": fit(ad.glm.gaussian(y), penalty=WEIGHTS),
        "net": fit(ad.glm.gaussian(y), alpha=0.6, penalty=WEIGHTS),
        "groups": fit(ad.glm.gaussian(y), groups=np.array([0, 2, 4])),
        "weighted logistic": fit(ad.glm.binomial(1.0 * (y > 2), weights=weights), offsets=offset),
    }


if __name__ == "__main__":
    package = sys.argv[1]
    known = json.loads(FILE.read_text()) if FILE.exists() else {}
    known["data"] = [part.tolist() for part in data()]
    known[package] = {"version": version(package), **globals()[package](*data())}
    FILE.write_text(json.dumps(known) + "\n")
