"""`penalized verify` on fits that R saved, and on paths whose knots are bounds."""

import json
import shlex

import numpy as np
import pytest
from matplotlib.image import imread
from oracles.fits import FITS, TABLE, X
from typer.testing import CliRunner

import penalized as pz
from penalized.cli.app import app
from penalized.files.r_fits import as_matrix, read_r_fit

VARIABLES = "--response y --sample-weight w --offset off"


def verify(file, words, code=0):
    files = [str(FITS / "data.csv"), str(FITS / file), "--predictors", ",".join(X)]
    result = CliRunner().invoke(app, ["verify", *files, *shlex.split(words)])
    assert result.exit_code == code, result.output
    return result.output


@pytest.mark.parametrize(
    ("name", "words", "read"),
    [
        ("net", "--response y", "ElasticNet(l1_ratio=0.5"),
        ("binomial", "--response label --sample-weight w", "family='binomial'"),
        ("object_probit", "--response label --family binomial --accept-near", "Probit"),
        ("cox_efron", "--response time", "Cox"),
        ("multinomial", "--response class", "multinomial"),
        ("mgaussian", "--response y,y2 --method group-lasso", "GroupLasso()"),
        (
            "variables",
            f"{VARIABLES} --setting alpha=.3 --setting penalty.factor=0,2,.5,1,1,3",
            "0.3",
        ),
        (
            "variables",
            f"{VARIABLES} --method elastic-net --l1-ratio .3 --weights 0,2,.5,1,1,3",
            "0.3",
        ),
    ],
)
def test_the_problem_comes_from_the_object(name, words, read):
    assert read in verify(f"glmnet-5.0/{name}.rds", words)


def test_what_is_missing_is_asked_for_by_its_flag():
    text = verify("glmnet-5.0/variables.rds", "--response y", 2)
    assert all(flag in text for flag in ("--offset", "--sample-weight", "--setting alpha="))
    assert "NAME=VALUE" in verify("glmnet-5.0/lasso.rds", "--response y --setting alpha", 2)


def test_a_flag_overrides_the_object():
    assert "--ties efron" in verify("glmnet-5.0/cox_efron.rds", "--response time --ties breslow", 1)


def test_truncated_lars_as_an_object_and_as_tables(tmp_path):
    file = "lars-1.3/truncated.rds"
    assert "stops short" in verify(file, f"--response y --plot {tmp_path / 'path.png'}")
    fit = read_r_fit(FITS / file)
    np.savetxt(tmp_path / "beta.csv", as_matrix(fit.part("beta")).values, delimiter=",")
    np.savetxt(tmp_path / "lambda.csv", fit.vector("lambda"))
    words = f"--response y --convention lars --knots {tmp_path / 'lambda.csv'}"
    assert "stops short" in verify(tmp_path / "beta.csv", words)


def test_bounds_and_a_missed_event(tmp_path):
    path = pz.path(pz.Lasso(), X, TABLE["y"], standardize=False)
    table = X[:0].reindex(range(len(path))).fillna(0.0) + path.coefs
    table.insert(0, "bound", np.abs(path.coefs).sum(axis=1))
    table.to_csv(tmp_path / "path.csv", index=False)
    words = "--response y --bounds --no-standardize"
    assert "OK" in verify(tmp_path / "path.csv", words)
    table.drop(index=2).to_csv(tmp_path / "path.csv", index=False)
    picture = tmp_path / "missed.png"
    report = json.loads(verify(tmp_path / "path.csv", f"{words} --json --plot {picture}", 1))
    assert report["first_missed"]["at"] == pytest.approx(path.knots[2])
    assert imread(picture).std() > 0
