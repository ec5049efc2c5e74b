"""The command line, for coefficients that are a matrix."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from oracles import assert_close
from sklearn import linear_model as lm
from typer.testing import CliRunner

from penalized.cli.app import app

RANDOM = np.random.default_rng(0)
X = pd.DataFrame(RANDOM.standard_normal((40, 3)), columns=list("abc"))
Y = pd.DataFrame(
    X.to_numpy() @ [[1, 0], [1, -1], [0, 0]] + RANDOM.normal(size=(40, 2)), columns=["u", "v"]
)
KINDS = np.digitize(Y["u"], [-0.5, 0.5])
CLASSES = "classes.csv --response kind --family multinomial"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.join(Y).to_csv("data.csv", index=False)
    X.assign(kind=KINDS).to_csv("classes.csv", index=False)


def run(command, code=0):
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.stdout if code < 2 else result.output


def table(command):
    return pd.read_csv(io.StringIO(run(f"{command} --csv")), index_col=0)


def test_several_responses_in_the_data_or_in_a_file_of_their_own():
    model = lm.MultiTaskLasso(0.1, tol=1e-14).fit(X, Y)
    X.to_csv("X.csv", index=False)
    Y.to_csv("Y.csv", index=False)
    options = "--response u,v --method group-lasso --lam 0.1 --convention sklearn --no-standardize"
    for source in ("data.csv", "X.csv --response-file Y.csv"):
        found = table(f"fit {source} {options} --plot fit.png")
        assert list(found) == ["u", "v"]
        assert_close(found, np.vstack([model.intercept_, model.coef_.T]), 1e-7)


def test_an_offset_for_each_response():
    X.join(Y).assign(s=Y["u"] - 1, t=Y["v"] - 2).to_csv("offsets.csv", index=False)
    fit = json.loads(
        run("fit offsets.csv --response u,v --offset s,t --lam 1 --json --save m.json")
    )
    assert fit["responses"] == ["u", "v"]
    assert fit["intercept"] == pytest.approx([1, 2])
    assert_close(table("predict m.json offsets.csv --offset s,t"), Y, 1e-9)


def test_classes_are_fitted_and_predicted():
    model = lm.LogisticRegression(solver="newton-cg", tol=1e-12).fit(X, KINDS)
    assert "rows nonzero" in run(
        f"fit {CLASSES} --method ridge --lam 1 --no-standardize --save m.json"
    )
    chances = table("predict m.json classes.csv")
    assert list(chances) == ["0", "1", "2"]
    assert_close(chances, model.predict_proba(X), 1e-7)
    assert (
        table("predict m.json classes.csv --kind class")["prediction"] == model.predict(X)
    ).all()


@pytest.mark.parametrize("data", [CLASSES, "data.csv --response u,v"])
def test_a_path_is_verified_in_every_form_that_it_is_written(data, tmp_path):
    printed = run(f"path {data} --grid 3 --json --output path.csv --save saved.json")
    (tmp_path / "printed.json").write_text(printed)
    path = pd.read_csv("path.csv")
    path.drop(columns=list(path.filter(like="intercept"))).to_csv("bare.csv", index=False)
    path.iloc[:, ::-1].to_csv("reversed.csv", index=False)
    for file in ("printed.json", "saved.json", "bare.csv", "reversed.csv"):
        assert "OK" in run(f"verify {data} {file} --no-between")
    path.iloc[-1, 1] += 0.1
    path.to_csv("wrong.csv", index=False)
    assert "intercept" in run(f"verify {data} wrong.csv --no-between --plot wrong.png", 1)


def test_words_are_not_a_gaussian_response():
    X.assign(kind=np.array(list("pqr"))[KINDS]).to_csv("words.csv", index=False)
    assert "--family multinomial" in run("fit words.csv --response kind --lam 1", 2)
