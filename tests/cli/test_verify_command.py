"""`penalized verify` on scikit-learn's path, laid out as R, MATLAB and Python write it."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from oracles.catalogue import sample
from sklearn.linear_model import lars_path
from typer.testing import CliRunner

from penalized.cli.app import app

NAMES = ["age", "body mass", "s", "bp"]
X, y = sample("gaussian", n=30, p=4)
NORMS = np.linalg.norm(X - X.mean(axis=0), axis=0)
ALPHAS, _, BETAS = lars_path((X - X.mean(axis=0)) / NORMS, y - y.mean(), method="lasso")
KNOTS, COEFS = ALPHAS * len(y), BETAS.T / NORMS


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(X, columns=NAMES).assign(y=y).to_csv("data.csv", index=False)
    pd.DataFrame({"x": KNOTS}, index=range(1, len(KNOTS) + 1)).to_csv("knots.csv")
    np.savetxt("lars.txt", KNOTS[None, :-1])


def verify(code, words="", file="path.csv"):
    command = shlex.split(f"verify data.csv {file} --response y {words}")
    result = CliRunner().invoke(app, command, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def named(coefs):
    frame = pd.DataFrame(coefs, columns=NAMES)
    return frame.assign(**{"lambda": KNOTS, "(Intercept)": y.mean() - coefs @ X.mean(axis=0)})


def bare(frame, *columns, turned=False):
    values = frame[[n for column in columns for n in (NAMES if column == "b" else [column])]]
    return (values.T if turned else values).to_csv(header=False, index=False, sep=" ")


LAYOUTS = {
    "named": lambda f: f.to_csv(index=False),
    "row numbers": lambda f: f.to_csv(),
    "ascending, columns shuffled": lambda f: f.iloc[::-1, ::-1].to_csv(index=False),
    "R's names": lambda f: f.rename(columns={"body mass": "body.mass"}).to_csv(),
    "write.csv2": lambda f: f.to_csv(sep=";", decimal=","),
    "write.table": lambda f: f.to_csv(sep=" ", index_label=False),
    "knots as the index": lambda f: f.set_index("lambda").to_csv(),
    "knots as an unnamed index": lambda f: f.set_index("lambda").rename_axis(None).to_csv(),
    "knots as the header": lambda f: f.set_index("lambda").T.to_csv(),
    "variables in rows": lambda f: f.T.add_prefix("s").to_csv(),
    "variables in rows, pandas' header": lambda f: f.T.to_csv(),
    "extra columns": lambda f: f.assign(df=1, action="enter").to_csv(index=False),
    "made-up names": lambda f: f[["lambda", *NAMES]].to_csv(header=["V1", "V2", "V3", "V4", "V5"]),
    "bare": lambda f: bare(f, "lambda", "b"),
    "bare, knots last": lambda f: bare(f, "b", "lambda"),
    "bare, intercept first": lambda f: bare(f, "lambda", "(Intercept)", "b"),
    "bare, intercept last": lambda f: bare(f, "lambda", "b", "(Intercept)"),
    "bare, square and turned": lambda f: bare(f, "lambda", "b", turned=True),
    "bare, turned with an intercept": lambda f: bare(f, "lambda", "(Intercept)", "b", turned=True),
    "--knots knots.csv": lambda f: f.drop(columns="lambda").T.add_prefix("s").to_csv(),
    "--knots=knots.csv": lambda f: bare(f, "b", turned=True),
    "--knots lars.txt": lambda f: f[NAMES].to_csv(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_right_exits_0_and_wrong_exits_1(layout):
    words = layout if layout.startswith("--") else ""
    Path("path.csv").write_text(LAYOUTS[layout](named(COEFS)))
    assert "OK" in verify(0, words)
    wrong = COEFS.copy()
    wrong[2] *= 1.01
    Path("path.csv").write_text(LAYOUTS[layout](named(wrong)))
    assert f"lam = {KNOTS[2]:.8g}" in verify(1, words)


def test_a_missing_knot_in_every_form():
    named(COEFS).drop(index=2).to_csv("path.csv", index=False)
    assert "--no-between" in verify(1, "--plot failure.png --output failures.csv")
    assert imread("failure.png").std() > 0
    assert pd.read_csv("failures.csv")["between"][0] == pytest.approx(KNOTS[1])
    report = json.loads(verify(1, "--json"))
    assert report["failures"][0]["between"] == pytest.approx(KNOTS[[1, 3]])
    assert json.loads(verify(0, "--json --no-between"))["ok"] is True


def test_advice_is_given_in_flags():
    named(COEFS).assign(**{"lambda": ALPHAS}).to_csv("path.csv")
    assert "--convention sklearn" in verify(1)
    verify(0, "--convention sklearn")
    named(COEFS).to_csv("path.csv", float_format="%.6g")
    assert "6 significant digits" in verify(1)
    verify(0, "--tolerance 0.01")


def test_intercepts_order_and_extent_are_judged():
    named(COEFS).assign(**{"(Intercept)": 9.0}).to_csv("path.csv")
    assert "the intercept is off" in verify(1)
    named(COEFS).iloc[[0, 2, 1, 3, 4]].to_csv("path.csv", index=False)
    assert "the knots turn back" in verify(1)
    named(COEFS).drop(columns="(Intercept)")[:-1].to_csv("path.csv")
    assert "stops short" in verify(1, "--end 0")
    np.savetxt("a0.txt", np.full(len(KNOTS) - 1, 9.0))
    assert "the intercept is off" in verify(1, "--intercepts a0.txt")


def test_json_paths():
    Path("path.json").write_text(json.dumps({"knots": KNOTS.tolist(), "coefs": COEFS.tolist()}))
    assert "OK" in verify(0, file="path.json")
    in_s = "--method visa-d --lam 1"
    CliRunner().invoke(app, f"path data.csv --response y {in_s} --save saved.json")
    assert "OK" in verify(0, in_s, "saved.json")
    Path("nested.json").write_text("[" * 100_000 + "]" * 100_000)
    assert "nested.json: expected JSON with knots" in verify(2, file="nested.json")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (named(COEFS).drop(columns="bp").to_csv(), "lacks 'bp'"),
        (named(COEFS)[NAMES].to_csv(), "give --knots"),
        (named(COEFS).replace(0, np.nan).to_csv(), "row 2 has no value"),
        ("1 2\n3 4\n", "it is 2 by 2, but the data have 4 variables"),
        ("", "empty"),
    ],
)
def test_unusable_input_exits_2(content, message):
    Path("path.csv").write_text(content)
    assert message in verify(2)
