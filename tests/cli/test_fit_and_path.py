"""`penalized fit`, `path` and `methods`, against scikit-learn, closed forms and the library."""

import io
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.image import imread
from oracles.catalogue import sample
from sklearn import linear_model
from typer.testing import CliRunner

import penalized as pz
import penalized_problems
from penalized.cli.app import app
from penalized.cli.methods import catalogue

DOCS = Path(__file__).parents[2] / "docs"
X, y = sample("gaussian", n=30, p=4)
FRAME = pd.DataFrame(X, columns=list("abcd"))
FIT = "fit data.csv --response y"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.assign(y=y).to_csv("data.csv", index=False)


def run(command, code=0):
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def answer(command):
    return json.loads(run(f"{command} --json").stdout)


def coefs(command):
    return list(answer(command)["coef"].values())


def test_fit_matches_scikit_learn():
    theirs = linear_model.Lasso(alpha=3 / len(y), tol=1e-13).fit(X, y)
    ours = answer(f"{FIT} --lam 3 --no-standardize --solver ECOS")
    assert ours["coef"] == pytest.approx(dict(zip("abcd", theirs.coef_, strict=True)))
    assert ours["intercept"] == pytest.approx(theirs.intercept_)
    assert (ours["solver"], ours["certificate"]["ok"]) == ("ECOS", True)


def test_without_lam_it_cross_validates():
    best, ours = pz.tune(pz.Lasso(), FRAME, y, by="cv", cv=10, random_state=0), answer(FIT)
    assert ours["lam"] == pytest.approx(best.lam)
    assert list(ours["coef"].values()) == pytest.approx(best.fit.coef)
    assert "3-fold cross-validation (seed 4)" in run(f"{FIT} --cv 3 --seed 4").stdout


def test_a_series_is_smoothed():
    Path("one.csv").write_text("level\n6\n7\n")
    assert coefs("fit one.csv --bound 4") == pytest.approx([1.5, 2.5])
    Path("two.csv").write_text("year,level\n2001,0\n2002,4\n")
    smooth = "fit two.csv --response level --smooth --method fused-lasso --lam 1"
    assert coefs(smooth) == pytest.approx([1, 3])


def test_family_weights_and_offset():
    """With one indicator and no penalty, the rates are weighted counts over exposures."""
    rows = [("a", 2, 1, 0), ("a", 4, 3, 0), ("b", 6, 1, np.log(2)), ("b", 10, 1, np.log(2))]
    pd.DataFrame(rows, columns=["g", "n", "w", "t"]).to_csv("counts.csv")
    ours = answer(
        "fit counts.csv --response n --family poisson --sample-weight w --offset t --lam 0"
    )
    assert ours["intercept"] == pytest.approx(np.log(3.5))
    assert ours["coef"] == pytest.approx({"g[b]": np.log(4 / 3.5)})


def test_a_categorical_column_is_one_group():
    site = np.array(list("xyz") * 10)
    FRAME.assign(site=site, y=y + 3 * (site == "y")).to_csv("sites.csv", index=False)
    path = answer("path sites.csv --response y --method group-lasso --grid 12")
    assert path["names"][-2:] == ["site[y]", "site[z]"]
    used = {tuple(row) for row in (np.array(path["coefs"])[:, -2:] != 0).tolist()}
    assert used == {(False, False), (True, True)}


D = [[1, -1, 0, 0], [0, 0, 2, -1]]
GROUPED = pz.GroupLasso([0, 0, 1, 1])
WEIGHTED = pz.Lasso([0, 2, np.inf, 0.5])
EDGES = pz.FusedLasso(edges=[[0, 2], [1, 3]])


@pytest.mark.parametrize(
    ("words", "content", "method"),
    [
        ("elastic-net --l2=0.5 --rescale", "", pz.ElasticNet(l2=0.5, rescale=True)),
        ("ElasticNet --l1-ratio 0.5 --positive", "", pz.ElasticNet(l1_ratio=0.5, positive=True)),
        ("forward-selection --by correlation", "", pz.ForwardSelection("correlation")),
        ("trend-filter --method-order 2", "", pz.TrendFilter(2)),
        ("lasso --adaptive ols --adaptive-power 2", "", pz.Lasso(pz.Adaptive(power=2))),
        ("lasso --weights 0,2,inf,0.5", "", WEIGHTED),
        ("lasso --weights D=0.5,a=0,b=2,c=inf", "", WEIGHTED),
        ("lasso --weights in.csv", "0\n2\nInf\n0.5\n", WEIGHTED),
        ("lasso --weights in.csv", "0,2,Inf,0.5\n", WEIGHTED),
        ("lasso --weights in.csv", '"","x"\n"1",0\n"2",2\n"3",Inf\n"4",0.5\n', WEIGHTED),
        ("lasso --weights in.csv", "d,a,b,c\n0.5,0,2,Inf\n", WEIGHTED),
        ("lasso --weights in.csv", "name;weight\nD;0,5\na;0\nb;2\nc;inf\n", WEIGHTED),
        ("group-lasso --groups u,u,v,v", "", GROUPED),
        ("group-lasso --groups in.csv", "a,u\nc,v\nb,u\nd,v\n", GROUPED),
        ("group-lasso --groups in.csv", "u\nu\nv\nv\n", GROUPED),
        ("group-lasso --groups in.csv", "group\nu\nu\nv\nv\n", GROUPED),
        ("group-lasso --groups in.csv", "u,u,v,v\n", GROUPED),
        ("group-lasso --groups 1,1,2,2 --weights 2=3,1=1", "", pz.GroupLasso([0, 0, 1, 1], [1, 3])),
        ("fused-lasso --edges 'a,c;1,3'", "", EDGES),
        ("fused-lasso --edges in.csv", "from,to\nA,c\nb,d\n", EDGES),
        ("cap --groups in.csv --q 2", "a b c\nd\n", pz.Cap([[0, 1, 2], [3]], q=2)),
        (f"generalized-lasso --D '{D}'", "", pz.GeneralizedLasso(D)),
        ("generalized-lasso --D in.csv", "b,a,c,d\n-1,1,0,0\n0,0,2,-1\n", pz.GeneralizedLasso(D)),
        ("generalized-lasso --D in.csv", "1 -1 0 0\n", pz.GeneralizedLasso(D[:1])),
        ("generalized-lasso --D in.npy", "", pz.GeneralizedLasso(D)),
        ("pacs --sums in.csv", "0,3,2,1\n" * 4, pz.Pacs(sums=[[0, 3, 2, 1]] * 4)),
        ("garrote --initial ols", "", pz.Garrote()),
    ],
)
def test_options_reach_the_method(words, content, method):
    Path("in.csv").write_text(content)
    np.save("in.npy", D)
    expected = pz.solve(method, FRAME, y, 0.5).coef
    assert coefs(f"fit --method {words} data.csv --response y --lam 0.5") == pytest.approx(expected)


def test_every_method_is_listed_and_described():
    listed = [line.split()[0] for line in run("methods").stdout.splitlines()[2:-2]]
    assert len(listed) == len(penalized_problems.__all__) - 1  # Adaptive is not a method
    assert {"visa-d", "elastic-net", "l1-linf"} <= set(listed)
    assert all(run(f"methods {name}").stdout.startswith(name) for name in catalogue())
    assert re.search(r"--psi NUMBER +required", run("methods oscar").stdout)


OWN_CLASS = """
from __future__ import annotations
from dataclasses import dataclass
from penalized_problems.core import Penalized
@dataclass(frozen=True, eq=False, repr=False)
class Scaled(Penalized):
    factor: float = 1.0
    def regularizer(self, beta):
        return self.factor * cp.norm1(beta)
"""


@pytest.mark.parametrize(
    ("words", "code"),
    [
        ("mine.py", "def penalty(b):\n    print('hello')\n    return 2 * cp.norm1(b)"),
        ("mine.py", "import penalized as pz\nanything = pz.Lasso([2, 2])"),
        ("mine.py:twice", "twice = lambda b: 2 * cp.norm1(b)"),
        ("custom --penalty mine.py:twice", "twice = lambda b: 2 * cp.norm1(b)"),
        ("mine.py --factor 2", OWN_CLASS),
    ],
)
def test_a_penalty_in_the_users_file(words, code):
    Path("mine.py").write_text(f"{code}\nimport cvxpy as cp\nprint('loaded')")
    Path("one.csv").write_text("6\n7\n")
    assert coefs(f"fit one.csv --lam 1 --method {words} --save fit.json") == pytest.approx([4, 5])
    assert pz.load("fit.json").coef == pytest.approx([4, 5])


def test_path_in_every_form():
    Path("one.csv").write_text("6\n7\n")
    assert run("path one.csv --csv --save p.json --plot p.png").stdout == (
        "lam,(intercept),x0,x1\n7.0,0.0,0.0,0.0\n6.0,0.0,0.0,1.0\n0.0,0.0,6.0,7.0\n"
    )
    assert pz.load("p.json").knots.tolist() == [7, 6, 0]
    assert imread("p.png").std() > 0
    assert re.search(r"6 +1 +1 +enter x0", run("path one.csv").stdout)
    assert answer("path one.csv --lam-min 2")["knots"] == [7, 6, 2]
    assert answer("path one.csv --max-knots 2")["knots"] == [7, 6]
    assert np.allclose(answer("path one.csv --grid 5,1")["coefs"], [[1, 2], [5, 6]])
    in_s = answer("path one.csv --method relaxed-lasso --lam 2")
    assert (in_s["parameter"], in_s["coefs"]) == ("s", [[4, 5], [6, 7]])


def test_names_stay_text():
    names = ["=1+1", "[bold]x[/bold]", r"$\bad$", "lam"]
    FRAME.set_axis(names, axis=1).assign(y=y).to_csv("odd.csv", index=False)
    fit = "fit odd.csv --response y --lam 0"
    shown = run(f"{fit} --output fit.xlsx --plot fit.png").stdout
    assert all(name in shown for name in names)
    assert imread("fit.png").std() > 0
    cells = openpyxl.load_workbook("fit.xlsx").active["A"][2:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in names]
    assert pd.read_csv(io.StringIO(run(f"{fit} --csv").stdout))["variable"][1] == "'=1+1"
    for file in ("p.csv", "p.tsv", "p.xlsx", "p.parquet"):
        run(f"path odd.csv --response y --output {file}")
        assert "variables by name" in run(f"verify odd.csv {file} --response y").stdout


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit absent.csv", "absent.csv: No such file"),
        ("fit data.csv", "name the response with --response"),
        (f"{FIT} more.csv", "expected DATA, but got 'data.csv', 'more.csv'"),
        (f"{FIT} --method laso", "Did you mean 'lasso'?"),
        (f"{FIT} --method oscar", "oscar needs --psi"),
        (f"{FIT} --method oscar --psi", "--psi needs a value"),
        (f"{FIT} --method oscar --psi big", "psi must be a finite number"),
        (f"{FIT} --method oscar --psi -1", "psi must be at least 0"),
        (f"{FIT} --psi 1", "--psi is not an option of this command or of lasso"),
        (f"{FIT} --lam 1 --weights a=1,z=2", "--weights: there is no column named 'z'"),
        (f"{FIT} --lam 1 --weights absent.csv", "absent.csv: No such file"),
        (f"{FIT} --weights 1,1,1,1 --adaptive ols", "not both"),
        (f"{FIT} --lam 1 --bound 1", "give --lam, or for the bound form give --bound"),
        (f"{FIT} --lam 1 --cv 5", "--cv and --seed are for choosing lam"),
        (f"{FIT} --s 1", "--s needs --lam"),
        (f"{FIT} --lam 1 --family gama", "family must be one of"),
        (f"{FIT} --offset y", "'y' is given two roles"),
        (f"{FIT} --json --csv", "not both"),
        (f"{FIT} --output data.csv", "would overwrite data.csv"),
        (f"{FIT} --plot nowhere/a.png", "there is no folder nowhere"),
        (f"{FIT} --plot a.doc", "--plot must end in"),
        (f"{FIT} --method broken.py", "broken.py, line 2: ZeroDivisionError"),
        (f"{FIT} --method empty.py", "must define a function penalty(b)"),
        ("path data.csv --response y --method visa-d", "give --lam"),
    ],
)
def test_an_error_is_one_line_and_no_output(command, message):
    Path("broken.py").write_text("x = 1\nx / 0\n")
    Path("empty.py").touch()
    result = run(command, code=2)
    (line,) = result.stderr.splitlines()
    assert (result.stdout, line[:7]) == ("", "Error: ")
    assert message in line


def test_help_imports_nothing_numerical():
    command = [sys.executable, "-X", "importtime", "-m", "penalized", "fit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--response" in result.stdout
    assert not re.search(r"\| +(numpy|pandas|scipy|cvxpy|matplotlib)\b", result.stderr)


@pytest.mark.parametrize(("users_code", "written"), [(False, ""), (True, "kept")])
def test_a_quick_exit_keeps_the_status_the_output_and_the_handlers(tmp_path, users_code, written):
    """A file that is left open is closed only by the full exit, which a user's code must get."""
    code = f"""
import atexit, sys
from penalized.cli import process
with process.quick_exit():
    atexit.register(print, "handler")
    left_open = open("log", "w")
    left_open.write("kept")
    if {users_code}:
        process.require_full_exit()
    sys.exit(3)
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout.split()) == (3, [b"handler"])
    assert (tmp_path / "log").read_text() == written


def test_the_manuals_commands():
    """Its Python blocks write the files, and lines under a command must be in its output."""
    page, count = (DOCS / "command-line.md").read_text(), 0
    for kind, block in re.findall(r"```(python|console)\n(.*?)```", page, re.DOTALL):
        if kind == "python":
            exec(block, {})
            continue
        for command, shown in re.findall(r"^\$ penalized (.*)\n((?:(?!\$).*\n)*)", block, re.M):
            output, count = run(command).stdout, count + 1
            for line in shown.splitlines():
                assert line.removesuffix("...") in output
    assert count == page.count("$ penalized")
