"""`penalized predict` and separate files of responses, against closed forms and scikit-learn."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from typer.testing import CliRunner

import penalized as pz
from penalized.cli.app import app

X = pd.DataFrame({"a": [0.0, 1, 2, 3, 5, 8], "b": [1.5, 0, 4, 1, 1, 2], "site": list("nsnsee")})
#: Least squares recovers this exactly.
y = 1 + 2 * X["a"] - X["b"] + X["site"].map({"e": 0, "n": 10, "s": 20})
COEF = {"a": 2, "b": -1, "site[n]": 10, "site[s]": 20}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_csv("X.csv", index=False)
    X.assign(y=y).to_csv("data.csv", index=False)


def run(command, code=0):
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def answer(command, key):
    return json.loads(run(f"{command} --json").stdout)[key]


def lines(values, mark="\n"):
    return mark.join(map(str, values)) + "\n"


@pytest.mark.parametrize(
    "content",
    [
        lines(y),
        lines(y, ","),
        lines(["price", *y]),
        lines(["Preis", *y]).replace(".", ","),
        y.to_csv(),
        y.to_csv(index=False),
        '"","x"\n' + "".join(f'"{i}",{value}\n' for i, value in enumerate(y, 1)),
    ],
)
def test_a_response_in_its_own_file(content):
    Path("y.csv").write_text(content)
    assert answer("fit X.csv y.csv --lam 0", "coef") == pytest.approx(COEF)


def test_separate_files_serve_every_command():
    np.save("X.npy", X[["a", "b"]].to_numpy())
    np.save("y.npy", 2 * X["a"].to_numpy() - X["b"].to_numpy())
    assert answer("path X.npy y.npy --output p.csv", "coefs")[-1] == pytest.approx([2, -1])
    assert answer("verify X.npy y.npy p.csv", "ok")
    pd.DataFrame({"other": 0, "y": y.mask(y.index == 0)}).to_csv("two.csv", index=False)
    fit = "fit X.csv --response-file two.csv --response y --lam 0 --drop-missing"
    assert answer(fit, "coef") == pytest.approx(COEF)
    for header in ([], ["outcome"]):
        Path("words.csv").write_text(lines([*header, *["no", "yes", "yes"] * 2]))
        assert answer("fit X.csv words.csv --family binomial --lam 1", "classes") == ["no", "yes"]


def test_separate_files_that_do_not_belong_together():
    X.set_axis(list("pqrstu")).to_csv("named.csv")
    for data, content, message in [
        ("X.csv", lines(y[:5]), "y.csv: it has 5 rows, but the predictors have 6"),
        ("X.csv", lines([7.5, *y]), "it has 7 rows"),
        ("X.csv", lines(["y", "NA", *y[1:]]), "y.csv: missing values in column 'y', row 2"),
        ("X.csv", X[["b", "a"]].to_csv(index=False), "name the response"),
        ("data.csv", lines(y), "'y' is among the predictors too"),
        ("named.csv", y.rename("y").set_axis(list("pqsrtu")).to_csv(), "row 4 is labelled 's'"),
    ]:
        Path("y.csv").write_text(content)
        assert message in run(f"fit {data} y.csv --lam 0", code=2).stderr
    assert "would overwrite y.csv" in run("fit X.csv y.csv --output y.csv", code=2).stderr


def test_header_and_na_reach_the_reader():
    Path("years.csv").write_text("2001,2002\n1,3\n2,5\n-9,0\n")
    fit = "fit years.csv --response 2002 --lam 0 --header --na -9,x --drop-missing"
    assert answer(fit, "coef") == pytest.approx({"2001": 2})
    Path("world.csv").write_text("region,y\nNA,5\nEU,1\nNA,7\nEU,3\n")
    coef = answer("fit world.csv --response y --lam 0 --na ''", "coef")
    assert coef == pytest.approx({"region[NA]": 4})


def test_a_list_nested_too_deeply_names_its_file():
    Path("deep.json").write_text("[" * 5000)
    assert "deep.json" in run("fit data.csv --response y --weights deep.json", code=2).stderr


def test_predict_matches_columns_by_name():
    run("fit data.csv --response y --lam 0 --save fit.json")
    Path("new.csv").write_text("note;Site;b;a\nx;s;0,5;10\n;s;1;0\n")
    assert answer("predict fit.json new.csv", "predictions") == pytest.approx([40.5, 20])
    assert run("predict fit.json new.csv").stdout.split()[-4:] == ["2", "40.5", "3", "20"]
    X.set_axis(list("pqrstu")).assign(b=X["b"].mask(X.index == 1).to_numpy()).to_csv("named.csv")
    shown = run("predict fit.json named.csv --drop-missing --csv --output out.xlsx").stdout
    for table in (pd.read_csv(io.StringIO(shown)), pd.read_excel("out.xlsx")):
        assert table["row"].tolist() == list("prstu")
        assert table["prediction"].tolist() == pytest.approx(y.drop(1).tolist())


def test_predict_from_a_path_and_for_a_series():
    run("path data.csv --response y --save path.json")
    assert answer("predict path.json X.csv --at 0", "predictions") == pytest.approx(y.tolist())
    assert answer("predict path.json X.csv --at 1e9", "predictions") == pytest.approx(
        [y.mean()] * 6
    )
    pz.solve(pz.Lasso(), None, [6, 7], 4.5).save("series.json")
    assert answer("predict series.json", "predictions") == pytest.approx([1.5, 2.5])


def test_predict_in_the_binomial_family():
    outcome = ["no", "yes", "no", "no", "yes", "yes"]
    X.assign(y=outcome, t=1.0).to_csv("binary.csv", index=False)
    run("fit binary.csv --response y --predictors a --family binomial --lam 0 --save fit.json")
    theirs = LogisticRegression(C=1e12, tol=1e-12).fit(X[["a"]], outcome)
    predict = "predict fit.json binary.csv"
    means, links = theirs.predict_proba(X[["a"]])[:, 1], theirs.decision_function(X[["a"]])
    assert answer(predict, "predictions") == pytest.approx(means, abs=1e-5)
    assert answer(f"{predict} --kind class", "predictions") == theirs.predict(X[["a"]]).tolist()
    shifted = answer(f"{predict} --kind link --offset t", "predictions")
    assert shifted == pytest.approx(links + 1, abs=1e-5)


def test_predict_from_fits_saved_in_python():
    codes = X.assign(site=pd.Categorical(X["site"].map({"e": 1, "n": 2, "s": 3})))
    pz.solve(pz.Lasso(), codes, y, 0).save("codes.json")
    Path("new.csv").write_text("a,b,site\n1,1,3.0\n1,1,1\n")
    assert answer("predict codes.json new.csv", "predictions") == pytest.approx([22, 2])
    Path("bare.csv").write_text("1,1,3\n")
    assert answer("predict codes.json bare.csv", "predictions") == pytest.approx([22])
    pz.solve(pz.Lasso(), X[["a", "b"]].to_numpy(), X["a"] - X["b"], 0).save("array.json")
    differences = answer("predict array.json X.csv --drop site", "predictions")
    assert differences == pytest.approx((X["a"] - X["b"]).tolist())
    assert "must have the 2 fitted columns" in run("predict array.json X.csv", code=2).stderr


@pytest.mark.parametrize(
    ("words", "content", "message"),
    [
        ("fit.json new.csv", "a,site\n1,n\n", "new.csv: there is no column named 'b'"),
        ("fit.json new.csv", "a,b,site\n1,2,n\n1,2,w\n", "'site' has 'w' in row 3, but was fitted"),
        ("fit.json new.csv", "a,b,site\n1,2,n\n1,,n\n", "missing values in column 'b', row 3"),
        ("fit.json new.csv", "a,b,site\n1,2,n\n1,x,n\n", "'b' should hold numbers, but row 3"),
        ("fit.json X.csv --at 1", "", "--at is for a path"),
        ("fit.json X.csv --kind class", "", "kind must be"),
        ("fit.json X.csv --output X.csv", "", "would overwrite X.csv"),
        ("fit.json", "", "give the file of rows"),
        ("path.json X.csv", "", "holds a path: choose lam"),
        ("X.csv fit.json", "", "X.csv is not a fit or a path"),
    ],
)
def test_predict_explains_itself(words, content, message):
    path = pz.path(pz.Lasso(), X.astype({"site": "category"}), y)
    path.save("path.json")
    path.at(0).save("fit.json")
    Path("new.csv").write_text(content)
    assert message in run(f"predict {words}", code=2).stderr
