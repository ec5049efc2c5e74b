"""`tune` against the stored results of cv.glmnet, for every family that glmnet has."""

import json
from pathlib import Path

import numpy as np
import pytest

import penalized as pz

FOLDER = Path(__file__).parents[1] / "data" / "cv_glmnet"
STORED = {
    version: json.loads((FOLDER / f"{version}.json").read_text()) for version in ("5.0", "4.1-6")
}
DATA = STORED["5.0"]
FAMILIES = {
    "mgaussian": "gaussian",
    "cox": pz.Cox("breslow"),
    "negative_binomial": pz.NegativeBinomial(2),
}
MEASURES = {
    "deviance": {},
    "mae": {"loss": "absolute"},
    "class": {"loss": "misclassification"},
    "auc": {"scoring": "roc_auc"},
    "C": {"scoring": "concordance"},
}


def method_of(case):
    factors = None if set(case["factors"]) == {1} else case["factors"]
    if case["grouped"] or case["family"] == "mgaussian":
        return pz.GroupLasso(weights=factors, l1_ratio=case["alpha"])
    if case["alpha"] == 1:
        return pz.Lasso()
    return pz.ElasticNet(l1_ratio=case["alpha"], weights=factors, lower=case["lower"])


def problem_of(case):
    family = case["family"]
    options = {
        "family": FAMILIES.get(family, family),
        "sample_weight": DATA["weights"] if case["weighted"] else None,
        "exposure": DATA["exposure"] if family == "poisson" else None,
        "convention": "glmnet",
    }
    return (method_of(case), DATA["X"], DATA["y"][family]), options


@pytest.mark.filterwarnings("ignore:the best score is at the edge")
@pytest.mark.parametrize(
    "number",
    range(len(DATA["cases"])),
    ids=lambda k: "{family}-{measure}".format(**DATA["cases"][k]),
)
def test_scores_errors_and_both_choices(number):
    case = DATA["cases"][number]
    problem, options = problem_of(case)
    measure = MEASURES[case["measure"]]
    best = pz.tune(*problem, cv=DATA["fold"], lams=case["lambda"], **measure, **options)
    if (case["family"], case["measure"]) == ("cox", "deviance"):
        # glmnet 5.0 divides by rows. See the README beside the results.
        weights = options["sample_weight"]
        events_per_row = np.average(np.array(DATA["y"]["cox"])[:, 1], weights=weights)
        assert best.table["score"].to_numpy() * events_per_row == pytest.approx(
            case["cvm"], rel=1e-5
        )
        assert best.least.lam == case["lambda_min"]
        if case["weighted"]:
            return
        case = STORED["4.1-6"]["cases"][number]
    assert best.table["lam"].tolist() == case["lambda"]
    assert best.table["score"].to_numpy() == pytest.approx(case["cvm"], rel=1e-5)
    assert best.table["se"].to_numpy() == pytest.approx(case["cvsd"], rel=1e-4)
    assert (best.least.lam, best.one_se.lam) == (case["lambda_min"], case["lambda_1se"])
    assert best.least.coef == pytest.approx(np.array(case["coef_min"]), abs=1e-5)
    assert best.one_se.coef == pytest.approx(np.array(case["coef_1se"]), abs=1e-5)

    lam = case["lambda_min"]
    path = pz.path(*problem, grid=case["lambda"], **options)
    assert path.knots.tolist() == case["lambda"]
    for fit in (pz.solve(*problem, lam, **options), path.at(lam)):
        assert (fit.lam, fit.convention, fit.method) == (lam, "glmnet", best.least.method)
        assert fit.coef == pytest.approx(np.array(case["coef_min"]), abs=1e-5)
