"""Record the fits of a Python package:  python make.py adelie|glum|statsmodels|sksurv|sortedl1

PACKAGE.json gets, for each fit, its class and those of its attributes that state the problem. The
tests rebuild the objects from that. Where the package is installed, they judge the real ones too.
`python make.py data` writes data.csv.
"""

import json
import sys
import warnings
from importlib.metadata import packages_distributions, version
from inspect import ismethod
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
ATTRIBUTES = {
    "adelie": "state_ _glm name weights is_multi tie_method lmdas betas intercepts constraints "
    "group_sizes penalty alpha intercept multi_intercept _offsets",
    "glum": "coef_ intercept_ alpha alpha_ alpha_search _alphas coef_path_ intercept_path_ "
    "l1_ratio l1_ratio_ P1 P2 fit_intercept scale_predictors col_stds_ lower_bounds upper_bounds "
    "A_ineq b_ineq family_instance link_instance power theta feature_names_ categorical_format",
    "statsmodels": "params model endog exog exog_names weights freq_weights var_weights n_trials "
    "offset exposure family link alpha var_power regularized mle_settings",
    "sksurv": "coef_ alphas_ alpha l1_ratio penalty_factor_ normalize ties",
    "sortedl1": "coef_ intercept_ lambda_ alpha_ loss fit_intercept centering scaling",
}
WEIGHTS = np.array([0, 2, 0.5, 1, 1, 3])


def write_data():
    random, n = np.random.default_rng(3), 40
    X = (random.standard_normal((n, 6)) + 0.6 * random.standard_normal((n, 1)) + 0.4) * [
        1,
        2,
        1,
        3,
        1,
        0.5,
    ]
    eta = X @ [0.8, -0.4, 0.5, 0, 0, 0.6]
    b = random.random(n) < 1 / (1 + np.exp(0.5 - eta))
    columns = {f"x{j + 1}": X[:, j].round(2) for j in range(6)} | {
        "y": (2 + 1.5 * eta + random.standard_normal(n)).round(2),
        "y2": (X[:, 3] - 3 * eta + 3 * random.standard_normal(n)).round(2),
        "b": b.astype(int),
        "label": np.where(b, "yes", "no"),
        "class": np.array(["low", "mid", "high"])[
            np.digitize(eta + random.standard_normal(n), [0, 1])
        ],
        "count": random.poisson(np.exp(eta / 2 + 0.5)),
        "positive": random.gamma(4, np.exp(eta / 2) / 4).round(3),
        "time": np.ceil(6 * random.exponential(np.exp(-eta / 2))).astype(int),
        "event": (random.random(n) < 0.8).astype(int),
        "w": random.uniform(0.5, 2, n).round(3),
        "off": random.normal(0, 0.3, n).round(2),
    }
    lines = [columns, *zip(*columns.values(), strict=True)]
    (HERE / "data.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))


def read_data():
    table = np.genfromtxt(
        HERE / "data.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
    )
    d = {
        name: table[name] * 1.0 if table[name].dtype.kind != "U" else table[name]
        for name in table.dtype.names
    }
    return np.asfortranarray(np.column_stack([d[f"x{j}"] for j in range(1, 7)])), d


def adelie(X, d):
    import adelie as ad

    tight = {
        "tol": 1e-14,
        "irls_tol": 1e-10,
        "max_iters": 2000,
        "lmda_path_size": 3,
        "min_ratio": 0.1,
    }
    tight |= {"early_exit": False, "irls_max_iters": 100, "progress_bar": False}
    patient = tight | {"tol": 1e-18, "irls_tol": 1e-16, "irls_max_iters": 5000, "max_iters": 10**5}
    groups, ys = np.array([0, 2, 5]), np.column_stack([d["y"], d["y2"]])
    classes = 1.0 * (d["class"][:, None] == np.unique(d["class"]))
    limit = [ad.constraint.lower(-np.full(1, 0.1)), *[None] * 5]
    return {
        "lasso": ad.grpnet(X, ad.glm.gaussian(d["y"], weights=d["w"]), offsets=d["off"], **tight),
        "groups": ad.grpnet(X, ad.glm.gaussian(d["y"]), groups=groups, alpha=0.5, **tight),
        "binomial": ad.grpnet(X, ad.glm.binomial(d["b"]), penalty=WEIGHTS, alpha=0.7, **tight),
        "probit": ad.grpnet(X, ad.glm.binomial(d["b"], link="probit"), **tight),
        "poisson": ad.grpnet(X, ad.glm.poisson(d["count"]), intercept=False, **tight),
        "cox": ad.grpnet(X, ad.glm.cox(0 * d["time"], d["time"], d["event"]), **tight),
        "several": ad.grpnet(X, ad.glm.multigaussian(ys), alpha=0.6, **tight),
        "multinomial": ad.grpnet(X, ad.glm.multinomial(classes), groups=groups, **patient),
        "estimator": ad.GroupElasticNet().fit(X, d["y"], **tight),
        "constrained": ad.grpnet(X, ad.glm.gaussian(d["y"]), constraints=limit, lmda_path_size=2),
    }


def glum(X, d):
    import glum
    import pandas as pd

    def fit(y, X=X, alpha=0.05, rows=None, **settings):
        model = glum.GeneralizedLinearRegressor(alpha=alpha, gradient_tol=1e-12, **settings)
        return model.fit(X, y, **(rows or {}))

    frame = pd.DataFrame({"x1": X[:, 0], "class": pd.Categorical(d["class"]), "x2": X[:, 1]})
    differences = np.diff(np.eye(6), axis=0)
    rows = {"sample_weight": d["w"], "offset": d["off"]}
    search = glum.GeneralizedLinearRegressorCV(
        l1_ratio=[0.5, 1], n_alphas=3, cv=3, gradient_tol=1e-12
    )
    return {
        "net": fit(d["y"], l1_ratio=0.5, P1=WEIGHTS, scale_predictors=True),
        "poisson": fit(d["count"], family="poisson", l1_ratio=0.5, P2=WEIGHTS, rows=rows),
        "binomial": fit(d["b"], family="binomial", l1_ratio=1, lower_bounds=np.zeros(6)),
        "tweedie": fit(d["count"], family=glum.TweedieDistribution(1.5), l1_ratio=1),
        "negative_binomial": fit(
            d["count"], family=glum.NegativeBinomialDistribution(0.5), l1_ratio=1
        ),
        "smooth": fit(d["y"], l1_ratio=0.3, P2=differences.T @ differences),
        "inequality": fit(d["y"], A_ineq=np.ones((1, 6)), b_ineq=np.ones(1)),
        "categories": fit(d["y"], frame, l1_ratio=0.5, P1=np.array([1, 2, 0.5])),
        "search": fit(
            d["positive"], alpha=None, family="gamma", l1_ratio=1, alpha_search=True, n_alphas=3
        ),
        "cv": search.fit(X, d["y"]),
        "inverse_gaussian": fit(d["positive"], family="inverse.gaussian"),
    }


def statsmodels(X, d):
    import statsmodels.api as sm

    Z, alphas = sm.add_constant(X), np.r_[0, [0.001] * 6]
    tight = {"maxiter": 2000, "cnvrg_tol": 1e-12}
    counts = sm.GLM(d["count"], Z, sm.families.Poisson(), exposure=d["w"])
    gamma = sm.GLM(d["positive"], Z, sm.families.Gamma(sm.families.links.Log()), var_weights=d["w"])
    return {
        "lasso": sm.OLS(d["y"], Z).fit_regularized(alpha=alphas, **tight),
        "frozen": sm.OLS(d["y"], Z).fit_regularized(alpha=100 * alphas, **tight),
        "net": sm.WLS(d["y"], Z, d["w"]).fit_regularized(alpha=0.1, L1_wt=0.01, **tight),
        "ridge": sm.OLS(d["y"], Z).fit_regularized(alpha=0.3, L1_wt=0),
        "refit": sm.OLS(d["y"], Z).fit_regularized(alpha=300 * alphas, refit=True),
        "poisson": counts.fit_regularized(alpha=0.1, L1_wt=0),
        "gamma": gamma.fit_regularized(alpha=0.1, L1_wt=0.01, **tight),
        "gamma_ridge": gamma.fit_regularized(alpha=0.1, L1_wt=0),
        "logit": sm.Logit(d["b"], Z).fit_regularized(alpha=1000 * alphas, acc=1e-14, disp=0),
        "unpenalised": counts.fit(tol=1e-12),
    }


def sksurv(X, d):
    from sksurv.linear_model import CoxnetSurvivalAnalysis, CoxPHSurvivalAnalysis
    from sksurv.util import Surv

    y, tight = Surv.from_arrays(d["event"] > 0, d["time"]), {"n_alphas": 3, "tol": 1e-20}
    tight |= {"alpha_min_ratio": 0.1}
    return {
        "net": CoxnetSurvivalAnalysis(**tight).fit(X, y),
        "factors": CoxnetSurvivalAnalysis(penalty_factor=WEIGHTS, normalize=True, **tight).fit(
            X, y
        ),
        "ridge": CoxPHSurvivalAnalysis(WEIGHTS, ties="efron", tol=1e-14).fit(X, y),
    }


def sortedl1(X, d):
    from sortedl1 import Slope

    def fit(y, **settings):
        return Slope(alpha=0.01, tol=1e-13, **settings).fit(X, y)

    scaled = {
        name: fit(d["y"], scaling=name, centering="mean")
        for name in ("sd", "l1", "l2", "range", "max_abs")
    }
    return scaled | {
        "plain": fit(d["y"], fit_intercept=False, lam=[3, 2, 2, 1, 1, 0.5]),
        "logistic": fit(d["b"], loss="logistic", lambda_type="oscar"),
        "poisson": fit(d["count"], loss="poisson"),
    }


def recorded(value, package):
    """Return a value as JSON. An object of the package becomes its class and its attributes."""
    kind = type(value)
    if kind.__module__.partition(".")[0] == package and not hasattr(value, "__iter__"):
        names = [name for name in ATTRIBUTES[package].split() if hasattr(value, name)]
        names = [name for name in names if not ismethod(getattr(value, name))]
        return {"class": kind.__name__} | {
            name: recorded(getattr(value, name), package) for name in names
        }
    if hasattr(value, "toarray"):
        value = value.toarray()
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    if isinstance(value, dict):
        return {"dict": {key: recorded(value[key], package) for key in {"alpha"} & set(value)}}
    if hasattr(value, "__iter__") and not isinstance(value, str):
        return [recorded(entry, package) for entry in value]
    return value.item() if isinstance(value, np.generic) else value


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if (package := sys.argv[1]) == "data":
        write_data()
    else:
        fits = {
            name: recorded(fit, package) for name, fit in globals()[package](*read_data()).items()
        }
        fits["version"] = version(packages_distributions()[package][0])
        lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(fit)}" for name, fit in fits.items())
        (HERE / f"{package}.json").write_text(f"{{\n{lines}\n}}\n")
