"""Other packages' real output, through the library and the command."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from oracles import DATA, gaussian, reference
from scipy import optimize, special
from typer.testing import CliRunner

import penalized as pz
from penalized.cli.app import app

EXPORTS = DATA / "exports"
GLMNET = "--convention glmnet --no-between"
PEERS = json.loads((EXPORTS / "peers.json").read_text())


def command(file, words="", code=0):
    arguments = ["verify", str(EXPORTS / "diabetes.csv"), str(EXPORTS / file), "--response", "y"]
    result = CliRunner().invoke(app, [*arguments, *shlex.split(words)], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def knots(name):
    return f"--knots {shlex.quote(str(EXPORTS / f'{name}.lambda.csv'))}"


def export(name):
    data = pd.read_csv(EXPORTS / "diabetes.csv")
    lambdas = pd.read_csv(EXPORTS / f"{name}.lambda.csv")["x"]
    frame = pd.read_csv(EXPORTS / f"{name}.csv", index_col=0)
    return data.drop(columns="y"), data["y"], lambdas, frame


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("glmnet_tight", ""),
        ("glmnet_no_intercept", "--no-intercept"),
        (
            "glmnet_enet_penalty_factor",
            "--method elastic-net --l1-ratio .5 --weights 0,2,.5,1,1,1,1,1,1,1",
        ),
        ("glmnet_ridge", "--method ridge"),
        ("lars_stepwise", "--method forward-selection --by correlation --convention lars"),
        ("ncvreg_mcp", "--method mcp"),
        ("ncvreg_mcp", "--method mcp --convention ncvreg"),
    ],
)
def test_right_exports_pass_and_changed_ones_do_not(name, words, tmp_path):
    assert "OK" in command(f"{name}.csv", f"{knots(name)} {GLMNET} {words}")
    frame = export(name)[3]
    frame.iloc[3, 2 if name == "lars_stepwise" else 5] *= 1.5
    frame.to_csv(tmp_path / "changed.csv")
    assert "WRONG" in command(tmp_path / "changed.csv", f"{knots(name)} {GLMNET} {words}", 1)


def test_glmnet_at_its_defaults_is_near(tmp_path):
    words = f"{knots('glmnet_default')} {GLMNET}"
    assert "NEAR: objective gap 1.1e-05" in command("glmnet_default.csv", words, 1)
    assert "WRONG" in command("glmnet_default.csv", f"{words} --accept-near --near 1e-6", 1)
    report = json.loads(command("glmnet_default.csv", f"{words} --accept-near --json"))
    assert (report["ok"], report["verdict"], len(report["table"])) == (False, "near", 88)
    assert sum(bool(row["wrongly_in"] or row["wrongly_out"]) for row in report["table"]) == 3
    files = f"--output {tmp_path / 'gaps.csv'} --plot {tmp_path / 'gaps.png'}"
    assert "best_lam" in command("glmnet_default.csv", f"{words} --gaps {files}", 1)
    assert pd.read_csv(tmp_path / "gaps.csv")["gap"].max() == pytest.approx(report["objective_gap"])
    assert imread(tmp_path / "gaps.png").std() > 0


def test_a_lam_that_is_a_fifth_off_is_told_from_looseness():
    X, y, lambdas, frame = export("glmnet_default")
    options = {"convention": "glmnet", "between": False}
    assert "stops early" in pz.verify(pz.Lasso(), X, y, lambdas, frame, **options).notes[0]
    report = pz.verify(pz.Lasso(), X, y, lambdas / 1.2, frame, **options)
    assert report.verdict == "wrong"
    assert "would be near" in report.notes[0]
    assert "multiplied by 1.2" in report.notes[0] or "multiplied by 1.19" in report.notes[0]
    assert 'convention="glmnet"' in pz.verify(pz.Lasso(), X, y, lambdas, frame).notes[0]


def test_ncvregs_header_is_rounded():
    text = command("ncvreg_mcp.csv", f"--method mcp {GLMNET}", 1)
    assert "NEAR" in text
    assert "The knots are rounded to 4 decimals. It would pass" in text


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("glmnet_tight.mtx", f"{knots('glmnet_tight')} {GLMNET}"),
        ("glmnet_tight.rds", ""),
        ("glmnet_tight_long.csv", GLMNET),
    ],
)
def test_rs_other_files(file, words):
    assert "Read 8 knots" in command(file, words)
    assert "--standardize" in command(file, f"{words} --no-standardize", 1)


def test_unusable_files_of_r(tmp_path):
    (tmp_path / "cut.rds").write_bytes((EXPORTS / "glmnet_tight.rds").read_bytes()[:300])
    assert "not an .rds file that can be read" in command(tmp_path / "cut.rds", code=2)
    long = pd.read_csv(EXPORTS / "glmnet_tight_long.csv")
    for frame, message in [
        (long.replace("bmi", "weight"), "the terms 'weight', which are not variables"),
        (pd.concat([long, long[2:3]]), "gives 'bmi' a second value"),
    ]:
        frame.to_csv(tmp_path / "long.csv", index=False)
        assert message in command(tmp_path / "long.csv", code=2)


def test_a_frame_laid_out_as_rs_coef():
    X, y, lambdas, frame = export("glmnet_tight")

    def verify(X, frame):
        return pz.verify(pz.Lasso(), X, y, lambdas, frame, convention="glmnet", between=False)

    for layout in (frame, frame[::-1], frame.T, frame.reset_index()):
        assert verify(X, layout).ok
    assert verify(X.to_numpy(), frame).ok
    assert verify(X.rename(columns={"s1": "s 1"}), frame.rename(index={"s1": "s.1"})).ok
    with pytest.raises(pz.InputError, match="lacks 'bmi', and X lacks 'mass'"):
        verify(X, frame.rename(index={"bmi": "mass"}))
    frame.loc["(Intercept)"] += 1
    assert "intercept is off by 1" in verify(X, frame).reason


def test_only_glmnets_own_first_column_is_excused():
    X, y, lambdas, frame = export("glmnet_ridge")
    options = {"convention": "glmnet", "between": False}
    assert len(pz.verify(pz.Ridge(), X, y, lambdas, frame, **options).table) == 8
    frame.loc["(Intercept)", "s0"] += 10
    report = pz.verify(pz.Ridge(), X, y, lambdas, frame, **options)
    assert (report.verdict, report.failures[0].lam) == ("wrong", lambdas[0])


def test_lars_steps_need_their_covariances():
    X, y, lambdas, frame = export("lars_stepwise")
    method, steps = pz.ForwardSelection(by="correlation"), np.append(lambdas, 0)
    assert pz.verify(method, X, y, steps, frame.round(5), convention="lars").verdict == "near"
    assert 'convention="lars"' in repr(pz.verify(method, X, y, steps, frame, between=False))
    steps[3] *= 1.2
    assert pz.verify(method, X, y, steps, frame, convention="lars").verdict == "wrong"


@pytest.mark.parametrize(
    ("name", "method"),
    [("lasso", pz.Lasso()), ("lar", pz.Lar()), ("stagewise", pz.ForwardStagewise())],
)
def test_the_other_types_of_lars(name, method):
    record, X, y = reference(f"{name}_knots_diabetes")
    assert pz.verify(method, X, y, record["lam"], record["coef"], convention="lars").ok
    rounded = np.round(record["lam"], 4), np.round(record["coef"], 5)
    assert pz.verify(method, X, y, *rounded, convention="lars").verdict == "near"


def test_genlasso():
    record, X, y = reference("fused_lasso_nile")
    options = {"convention": "genlasso", "between": False}
    assert pz.verify(pz.FusedLasso(), X, y, record["lam"], record["coef"], **options).ok


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_glmnets_documented_objective_with_everything_at_once(family, intercept):
    """Weights, an offset, penalty factors and alpha < 1, solved by Newton's method on its signs."""
    X, signal = gaussian(60, 4, signals=4)
    random, X = np.random.default_rng(1), X * [1, 2, 3, 4] + 0.3
    w, offset = random.uniform(0.5, 2, 60), random.normal(0, 0.3, 60)
    y, mean = {
        "gaussian": (signal + 1, lambda eta: eta),
        "binomial": (1.0 * (signal > 0), special.expit),
        "poisson": (random.poisson(np.exp(signal / 2)), np.exp),
    }[family]
    shares, factors, lam, alpha = w / w.sum(), np.array([0, 2, 0.5, 3]), 0.004, 0.4
    sd, f = np.sqrt(shares @ (X - shares @ X) ** 2), factors / factors.mean()
    y_sd = np.sqrt(shares @ (y - offset - intercept * shares @ (y - offset)) ** 2)
    ridge = lam * (1 - alpha) / (y_sd if family == "gaussian" else 1)

    def conditions(v, signs):
        r = shares * (y - mean(X @ v[:4] + v[4] + offset))
        pull = r @ X / sd - f * (lam * alpha * signs + ridge * v[:4] * sd)
        return [*pull, r.sum() if intercept else v[4]]

    signs = np.sign(optimize.root(conditions, np.zeros(5), 0).x[:4])
    v = optimize.root(conditions, np.zeros(5), (signs,), tol=1e-14).x
    assert (np.sign(v[:4]) == signs).all()
    method = pz.ElasticNet(l1_ratio=alpha, weights=factors)
    options = {"family": family, "intercept": intercept, "sample_weight": w, "offset": offset}
    assert pz.verify(method, X, y, [lam], [v[:4]], [v[4]], convention="glmnet", **options).ok
    loose = pz.verify(method, X, y, [lam], [v[:4] * 1.0001], convention="glmnet", **options)
    assert loose.verdict == "near"


def test_ncvreg_is_refused_where_it_rescales():
    X, y = gaussian(20, 3)
    with pytest.raises(pz.InputError, match="ncvreg rescales"):
        pz.verify(pz.Mcp(), X, y > 0, [1], [[0, 0, 0]], convention="ncvreg", family="binomial")


@pytest.mark.parametrize(
    ("package", "fit"),
    [
        (name, fit)
        for name in ("celer", "skglm", "adelie")
        for fit in PEERS[name]
        if fit != "version"
    ],
)
def test_recorded_peers(package, fit):
    X, y, w, offset = map(np.array, PEERS["data"])
    weights, logistic = [0.5, 2, 1, 1, 3, 1], {"family": "binomial"}
    method, options = {
        "lasso": (pz.Lasso(weights), {}),
        "net": (pz.ElasticNet(l1_ratio=0.6, weights=weights), {}),
        "groups": (pz.GroupLasso([0, 0, 1, 1, 2, 2]), {}),
        "mcp": (pz.Mcp(3.0), {}),
        "scad": (pz.Scad(3.7), {}),
        "logistic without intercept": (pz.Lasso(), logistic | {"intercept": False}),
        "weighted logistic": (pz.Lasso(), logistic | {"sample_weight": w, "offset": offset}),
    }[fit]
    y = y > 2 if "family" in options else y
    options |= {"standardize": False, "between": False}
    report = pz.verify(method, X, y, *PEERS[package][fit], convention=package, **options)
    assert report.max_violation < 1e-5
    assert report.objective_gap < 1e-11
    unnamed = pz.verify(method, X, y, *PEERS[package][fit], convention="elasticnet", **options)
    assert unnamed.verdict == "wrong"
    assert "convention=" in repr(unnamed)
