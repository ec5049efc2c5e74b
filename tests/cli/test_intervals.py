"""`penalized intervals`, against the library and a closed form."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import penalized as pz
from penalized import inference
from penalized.cli.app import app

RANDOM = np.random.default_rng(0)
X = pd.DataFrame(RANDOM.normal(size=(30, 3)), columns=list("abc"))
Y = X["a"] + RANDOM.normal(size=30)
SITES = np.arange(30) // 3


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ill = np.where(Y > 0, "yes", "no")
    X.assign(y=Y, ill=ill, site=SITES).to_csv("data.csv", index=False)
    data = "intervals data.csv --predictors a,b,c "
    return lambda words: CliRunner().invoke(app, (data + words).split())


@pytest.mark.parametrize(("name", "method"), [("lasso", None), ("dantzig", pz.Dantzig())])
def test_selective_intervals_are_the_librarys(run, name, method):
    words = f"--response y --lam 0.05 --convention glmnet --level 0.9 --method {name} --csv"
    found = pd.read_csv(io.StringIO(run(words).stdout), index_col=0)
    table = inference.selective_intervals(X, Y, 0.05, method=method, level=0.9, convention="glmnet")
    pd.testing.assert_frame_equal(found, table)


def test_with_no_penalty_they_are_the_classical_intervals(run):
    rows = json.loads(run("--response y --lam 0 --noise-level 2 --json").stdout)["intervals"]
    inverse = np.linalg.pinv(np.c_[X, np.ones(30)])[:3]
    upper = inverse @ Y + 2 * stats.norm.ppf(0.975) * np.linalg.norm(inverse, axis=1)
    assert [row["upper"] for row in rows] == pytest.approx(upper)
    assert "0 selected" in run("--response y --lam 99").stdout


def test_a_logistic_table_names_its_odds(run):
    text = run("--response ill --family binomial --lam 0.3").stdout
    assert "odds_ratio_upper" in text
    assert "those of yes, against no" in text


def test_the_bootstrap_resamples_groups(run):
    words = "--response y --bootstrap 4 --rule bic --resample-groups site --seed 3 --json"
    rows = json.loads(run(words).stdout)["intervals"]
    result = inference.bootstrap(pz.Lasso(), X, Y, "bic", resamples=4, groups=SITES, random_state=3)
    assert [row["se"] for row in rows] == pytest.approx(result.table["se"].tolist())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "need a --lam"),
        ("--lam 1 --resample-groups site", "--resample-groups needs --bootstrap"),
        ("--lam 1 --plot a.png", "--plot needs --bootstrap"),
        ("--lam 1 --bootstrap 9 --noise-level 1", "not for --bootstrap"),
        ("--lam 1 --bootstrap 9 --retune", "leave out --lam"),
        ("--lam 1 --method scad", "Scad() cannot be"),
    ],
)
def test_mistakes_are_named(run, words, message):
    result = run(f"--response y {words}")
    assert result.exit_code == 2
    assert message in result.stderr
