"""The command line's conventions, classes, exposures and series, and its advice on mistakes."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model
from typer.testing import CliRunner

import penalized as pz
from penalized.cli.app import app

RANDOM = np.random.default_rng(0)
X = pd.DataFrame(RANDOM.standard_normal((40, 2)), columns=["a", "b"])
Y = X.a + RANDOM.logistic(size=40)
YEARS = RANDOM.uniform(1, 5, 40)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.assign(y=Y).to_csv("plain.csv", index=False)
    flow = {"year": range(1950, 1960), "flow": [10] * 4 + [20] * 6}
    pd.DataFrame(flow).to_csv("flow.csv", index=False)


def run(command):
    return CliRunner().invoke(app, shlex.split(command))


def coef(command):
    result = run(f"{command} --json")
    assert result.exit_code == 0, result.stderr
    return list(json.loads(result.stdout)["coef"].values())


def test_a_path_on_another_scale():
    flags = "plain.csv --response y --convention sklearn --no-standardize"
    path = json.loads(run(f"path {flags} --grid 0.3,0.1 --json").stdout)
    assert (path["knots"], path["convention"]) == ([0.3, 0.1], "sklearn")
    assert path["coefs"][1] == pytest.approx(linear_model.Lasso(0.1, tol=1e-12).fit(X, Y).coef_)
    for command in (f"path {flags}", f"fit {flags} --lam 0.1"):
        assert "on the scale of sklearn" in run(command).stdout.splitlines()[0]


@pytest.mark.parametrize("labels", [("ill", "well"), (1, 2), ("No", "Yes"), (False, True)])
def test_the_event_and_class_weights(labels):
    X.assign(y=np.where(Y > 0, *labels)).to_csv("data.csv", index=False)
    peer = linear_model.LogisticRegression(C=1e12, tol=1e-10, class_weight={1: 3}).fit(
        X, 1 * (Y > 0)
    )
    flags = f"--family binomial --event-class {labels[0]} --class-weight {labels[0]}=3"
    assert coef(f"fit data.csv --response y --lam 0 {flags}") == pytest.approx(peer.coef_[0], 1e-5)


@pytest.mark.parametrize("labels", [(2, 1), ("Yes", "No"), ("dead", "alive")])
def test_the_advice_on_a_status_can_be_typed(labels):
    X.assign(time=YEARS, event=np.where(Y > 0, *labels)).to_csv("data.csv", index=False)
    command = "fit data.csv --family cox --lam 0.1"
    advice = run(command).stderr
    expected = pz.solve(pz.Lasso(), X, np.column_stack([YEARS, Y > 0]), 0.1, family="cox").coef
    assert coef(f"{command} {advice[advice.index('--event-class') :]}") == pytest.approx(expected)


@pytest.mark.parametrize("file", ["data.csv", "data.parquet"])
def test_durations_are_survival_times(file):
    frame = X.assign(time=pd.to_timedelta(YEARS, "D"), event=Y > 0)
    (frame.to_csv if file.endswith("csv") else frame.to_parquet)(file, index=False)
    run(f"fit {file} --family cox --lam 0.1 --save m.json")
    expected = pz.solve(pz.Lasso(), X, np.column_stack([YEARS, Y > 0]), 0.1, family="cox")
    curves = pz.load("m.json").survival(X, [2.5])
    assert curves.to_numpy() == pytest.approx(expected.survival(X, [2.5]).to_numpy())


def test_an_exposure_in_fit_and_predict():
    X.assign(count=2 * YEARS, years=YEARS).to_csv("data.csv", index=False)
    run("fit data.csv --response count --family poisson --exposure years --lam 9 --save m.json")
    found = json.loads(run("predict m.json data.csv --exposure years --json").stdout)
    assert found["predictions"] == pytest.approx(2 * YEARS)
    assert "Pass --exposure" in run("predict m.json data.csv").stderr


def test_a_saved_tuning_predicts():
    best = pz.tune(pz.Lasso(), X, Y, by="bic")
    best.save("best.json")
    found = json.loads(run("predict best.json plain.csv --json").stdout)
    assert found["predictions"] == pytest.approx(best.predict(X))


@pytest.mark.parametrize("method", ["fused-lasso", "trend-filter --order 0"])
def test_the_advice_on_a_file_of_year_and_value_can_be_typed(method):
    command = f"fit flow.csv --response flow --method {method} --lam 1"
    advice = run(command).stderr.splitlines()[0]
    assert "Change points: 1954\n" in run(f"{command} {advice[advice.index('--smooth') :]}").stdout


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("--lambda 0.1", "Give --lam"),
        ("--alpha 0.5", "--l1-ratio"),
        ("--lam 1 --labels a", "needs --smooth"),
        ("--lam 1 --event-class 1", "--event-class needs --family binomial"),
        ("--lam 1 --class-weight 2", "as in a=2,b=1"),
    ],
)
def test_mistakes(flags, advice):
    assert advice in run(f"fit plain.csv --response y {flags}").stderr


def test_a_fit_on_another_scale_keeps_our_lam_for_programs():
    command = "fit plain.csv --response y --no-standardize"
    answer = json.loads(
        run(f"{command} --convention sklearn --lam 0.1 --save f.json --json").stdout
    )
    assert (answer["lam"], answer["convention"], pz.load("f.json").lam) == (4.0, None, 4.0)
    assert answer["as_given"] == {"method": "Lasso()", "lam": 0.1, "s": 0, "convention": "sklearn"}
    expected = linear_model.Lasso(0.1, tol=1e-12).fit(X, Y).coef_
    assert list(answer["coef"].values()) == pytest.approx(expected)
    assert coef(f"{command} --lam {answer['lam']}") == pytest.approx(expected)


def test_verify_takes_the_scale_that_a_path_file_names(tmp_path):
    printed = run("path plain.csv --response y --convention glmnet --save saved.json --json")
    (tmp_path / "printed.json").write_text(printed.stdout)
    for file in ("saved.json", "printed.json"):
        assert run(f"verify plain.csv {file} --response y").exit_code == 0
    assert run("verify plain.csv saved.json --response y --convention penalized").exit_code == 1


def test_tied_events_on_glmnets_scale_name_the_flag():
    X.assign(time=np.ceil(YEARS), event=1).to_csv("cox.csv", index=False)
    command = "path cox.csv --family cox --grid 0.1, --convention glmnet"
    assert "--ties breslow" in run(command).stderr
    assert "tied" not in run(f"{command} --ties efron").stderr
