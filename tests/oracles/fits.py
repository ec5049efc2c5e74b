"""The real fits in tests/data/fits, each with the data and the settings that it was made from."""

import json

import numpy as np
import pandas as pd

from . import DATA

FITS = DATA / "fits"
TABLE = pd.read_csv(FITS / "data.csv")
X = TABLE.iloc[:, :6]
FACTORS = [0, 2, 0.5, 1, 1, 3]
_SURVIVAL = TABLE[["time", "event"]]
_WEIGHTS, _OFFSET = {"sample_weight": TABLE["w"]}, {"offset": TABLE["off"]}
_ALPHAS = np.r_[0, [0.001] * 6]
#: The fits whose response is not y, by the start of their names. The longest start that fits holds.
_RESPONSES = {
    "binomial": "label",
    "binomial_counts": pd.DataFrame({"yes": TABLE["b"] + 1, "no": TABLE["count"]}),
    "cox": _SURVIVAL,
    "cox_strata": _SURVIVAL.assign(stratum=TABLE["b"]),
    "mgaussian": ["y", "y2"],
    "several": ["y", "y2"],
    "multinomial": "class",
    "sksurv": _SURVIVAL,
    "grpreg/cox": _SURVIVAL.assign(time=TABLE["time"] + TABLE["w"] / 10),
    "grpreg/cox_ties": _SURVIVAL,
    **dict.fromkeys(["relaxed_binomial", "object_probit", "object_levels"], "label"),
    **dict.fromkeys(["object_ridge", "object_cloglog", "probit", "logit", "logistic"], "b"),
    **dict.fromkeys(["sqsvm", "hsvm"], "b"),
    **dict.fromkeys(["poisson", "object_quasi", "object_negative", "negative", "tweedie"], "count"),
    **dict.fromkeys(["object_gamma", "object_inverse", "gamma", "search", "inverse"], "positive"),
    "unpenalised": "count",
}
#: What each fit does not hold.
NOT_HELD = {
    "glmnet/variables": {"alpha": 0.3, "penalty_factor": FACTORS, **_WEIGHTS, **_OFFSET},
    "glmnet/binomial": _WEIGHTS,
    "glmnet/cox_weights": _WEIGHTS,
    "glmnet/poisson": _OFFSET,
    "glmnet/object_quasipoisson": _OFFSET,
    "grpreg/scad": {"gamma": 6},
    "glum/poisson": _WEIGHTS | _OFFSET,
    "statsmodels/lasso": {"alpha": _ALPHAS},
    "statsmodels/frozen": {"alpha": 100 * _ALPHAS},
    "statsmodels/net": {"alpha": 0.1, "L1_wt": 0.01},
    "statsmodels/gamma": {"alpha": 0.1, "L1_wt": 0.01},
    "statsmodels/ridge": {"alpha": 0.3, "L1_wt": 0},
    "statsmodels/gamma_ridge": {"alpha": 0.1, "L1_wt": 0},
    "statsmodels/poisson": {"alpha": 0.1, "L1_wt": 0},
}


def arguments(package, name):
    """X, y and the settings that `verify_model` needs for a fit. `package` may have a version."""
    key = f"{package.partition('-')[0]}/{name}"
    starts = [start for start in _RESPONSES if key.startswith(start) or name.startswith(start)]
    response = _RESPONSES[max(starts, key=len)] if starts else "y"
    y = response if isinstance(response, pd.DataFrame) else TABLE[response]
    designs = {"categories": TABLE[["x1", "class", "x2"]], "object_constant": X.assign(x6=2.0)}
    return designs.get(name, X), y, NOT_HELD.get(key, {})


def recorded(package):
    """The recorded fits of a Python package, as objects of classes that have the real names."""

    def rebuilt(value):
        if isinstance(value, list):
            return list(map(rebuilt, value))
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return np.array(value["array"])
        if "dict" in value:
            return {key: rebuilt(entry) for key, entry in value["dict"].items()}
        thing = type(value.pop("class"), (), {"__module__": package})()
        vars(thing).update({name: rebuilt(entry) for name, entry in value.items()})
        return thing

    fits = json.loads((FITS / f"{package}.json").read_text())
    return {name: rebuilt(fit) for name, fit in fits.items() if name != "version"}
