"""The options that choose lam on the command line do what `tune`'s do."""

import json

import numpy as np
import pandas as pd
import pytest
from oracles import assert_close, gaussian
from sklearn import linear_model
from typer.testing import CliRunner

import penalized as pz
from penalized.cli.app import app

X, y = gaussian(36, 4, signals=2)
IDS = np.arange(36) % 12 - 1


@pytest.fixture
def fit(tmp_path):
    frame = pd.DataFrame(X).add_prefix("v").assign(y=y, id=IDS)
    frame.to_csv(tmp_path / "data.csv", index=False, float_format="%.17g")
    words = ["fit", str(tmp_path / "data.csv"), "--response", "y", "--predictors", "v0,v1,v2,v3"]
    return lambda flags: CliRunner().invoke(app, words + flags.split())


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("--rule gic --noise-level 2", {"by": "gic", "sigma": 2}),
        ("--fold-numbers id --one-se", {"cv": IDS, "one_se": True}),
        ("--fold-groups id --cv 3 --seed 4", {"groups": IDS, "cv": 3, "random_state": 4}),
        ("--cv 2 --fractions 7 --scoring r2", {"cv": 2, "fractions": 7, "scoring": "r2"}),
        ("--cv 2 --scoring absolute", {"cv": 2, "loss": "absolute"}),
    ],
)
def test_flags(fit, flags, settings):
    best = pz.tune(pz.Lasso(), X, y, **{"random_state": 0} | settings)
    assert json.loads(fit(f"{flags} --json").stdout)["lam"] == pytest.approx(best.lam)


def test_another_packages_scale(fit):
    flags = "--convention sklearn --no-standardize --json"
    chosen = json.loads(fit(f"{flags} --cv 2").stdout)
    alpha = chosen["tuning"]["lam"]
    expected = linear_model.Lasso(alpha, tol=1e-13).fit(X, y).coef_
    for answer in (chosen, json.loads(fit(f"{flags} --lam {alpha}").stdout)):
        assert_close(list(answer["coef"].values()), expected, 1e-8)
    assert "On the scale of glmnet, lam = " in fit("--convention glmnet --rule bic").stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--lam 1 --one-se", "--one-se is for choosing lam"),
        ("--rule bic --one-se", "--one-se needs --rule cv"),
        ("--rule bic --cv 3", "takes no --cv"),
        ("--fold-numbers id --cv 3", "fixes the folds"),
    ],
)
def test_mistakes(fit, flags, message):
    assert message in fit(flags).output
