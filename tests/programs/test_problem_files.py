"""`read_problem` and `penalized solve`, on one small program in every format."""

import bz2
import gzip
import io
import json
import lzma
import re
import shlex
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import pandas as pd
import pytest
from typer.testing import CliRunner

import penalized as pz
from penalized.cli.app import app
from penalized.programs import read_problem, sensitivity, solve_problem

# The optimum has spare = -2 and windows = 6, and then doors = 2: 6 + 30 + 2 + 10 in all.
MPS = """NAME          WORKSHOP
OBJSENSE
    MAX
ROWS
 N  profit
 L  plant2
 L  plant3
 E  link
COLUMNS
    doors     profit               3   plant3               3
    windows   profit               5   plant2               2
    windows   plant3               2   link                 1
    spare     profit              -1   link                 1
RHS
    RHS       plant2              12   plant3              18
    RHS       link                 4   profit             -10
RANGES
    RNG       plant2               8
BOUNDS
 UP BND       doors                4
 FR BND       spare
ENDATA
"""
LP = """\\ The same
Maximize
 profit: 3 doors + 5 windows - spare + 10
Subject To
 plant2: 2 windows <= 12
 plant3: 3 doors + 2 windows <= 18
 link: windows + spare = 4
Bounds
 doors <= 4
 spare free
End
"""
# x^2 + x y + y^2 - 3 x is least at (2, -1), and at (1.5, 0) once y >= 0.
QPS = """NAME          BOWL
ROWS
 N  cost
 L  cap
COLUMNS
    x         cost                -3   cap                  1
    y         cap                  1
RHS
    RHS       cap                  9
QUADOBJ
    x         x                    2
    x         y                    1
    y         y                    2
ENDATA
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(content, name="model.mps"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def run(command, code=0):
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


@pytest.mark.parametrize("text", [MPS, LP], ids=["mps", "lp"])
@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: bz2.compress(text.encode()),
        lambda text: lzma.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.rstrip().encode("utf-16"),
    ],
    ids=["plain", "gzip", "bzip2", "xz", "windows", "utf-16"],
)
def test_a_file_keeps_its_names_whatever_it_is_called(text, saved):
    problem = read_problem(written(saved(text), "model.dat"))
    answer = solve_problem(problem)
    assert answer.objective == pytest.approx(48) == problem.solve(cp.HIGHS)
    assert answer.variables.value.to_dict() == {"doors": 2, "windows": 6, "spare": -2}
    assert [answer.dual(row) for row in ("plant2", "plant3", "link")] == [2, 1, -1]


def test_a_row_with_two_limits_keeps_both():
    table = solve_problem(read_problem(written(MPS))).constraints.loc["plant2"]
    assert table[["sense", "limit"]].values.tolist() == [[">=", 4], ["<=", 12]]


@pytest.mark.parametrize(
    ("text", "objective"),
    [
        (QPS, -2.25),
        (QPS.replace("QUADOBJ", "QMATRIX").replace("ENDATA", "    y  x  1\nENDATA"), -2.25),
        ("max\n 3 x - [2 x^2 + 2 x * y + 2 y^2] / 2\nst\n x + y <= 9\nend\n", 2.25),
    ],
)
def test_quadratic_objectives(text, objective):
    answer = solve_problem(read_problem(written(text, "bowl.qps")))
    assert (answer.objective, answer.value("x"), answer.value("y")) == (objective, 1.5, 0)


def test_fixed_columns_allow_names_with_spaces():
    text = MPS.replace("OBJSENSE\n    MAX\n", "").replace("doors", "a b c")
    assert read_problem(written(text)).variables()[0].names[0] == "a b c"
    with pytest.raises(pz.InputError, match="line 13 has '1x'"):
        read_problem(written(text.replace("12", "1x")))


def test_small_and_large_coefficients_are_kept():
    text = "max\n x + y\nst\n a: 1e-14 x <= 1e-4\n b: 1e16 y <= 1e17\nend\n"
    assert solve_problem(read_problem(written(text))).objective == pytest.approx(
        1e10 + 10, rel=1e-14
    )


def test_bounds_that_cross_are_a_conflict():
    answer = solve_problem(read_problem(written(LP.replace("doors <= 4", "5 <= doors <= 4"))))
    assert set(answer.constraints.index) == {"lower bound of doors", "upper bound of doors"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n1,2\n", "not an MPS, QPS or LP file"),
        (bytes(range(256)), "not an MPS, QPS or LP file|empty"),
        (MPS[:300], "cut short"),
        (gzip.compress(MPS.encode())[:-20], "cut short"),
        (MPS.replace("12", "1x"), "1x"),
        (MPS.replace("plant3               3", "plant9               3"), "plant9"),
        (MPS.replace("doors                4", "dors                 4"), "dors"),
        (MPS.replace("\nRHS\n", "\nRHX\n"), "RHX"),
        (MPS.replace("link                 1", "plant2               1"), "second entry"),
        (MPS.replace("ENDATA", "SOS\n S1 SOS s 1\n doors 1\nENDATA"), "SOS"),
        (MPS.replace(" UP BND", " SC BND"), "semi-continuous"),
        (LP.replace("End", ""), "end"),
        (LP.replace("2 windows <= 12", "[ windows^2 ] <= 12"), "quadratic"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_damaged_file_is_named(content, message):
    with pytest.raises(pz.InputError, match=rf"model\.mps cannot be read: .*({message})"):
        read_problem(written(content))


def test_the_report_in_words_json_and_csv():
    written(MPS)
    text = run("solve model.mps --solver osqp").stdout
    assert "Optimal, with objective 48. The solution is unique." in text
    assert re.search(r"plant3 +18 +<= +18 +0 +1\n", text)
    report = json.loads(run("solve model.mps --json --ranges --output table.xlsx").stdout)
    assert (report["status"], report["objective"], report["certificate"]["ok"]) == (
        "optimal",
        48,
        True,
    )
    assert report["variables"][0] == {"name": "doors", "value": 2, "reduced_cost": 0}
    doors = report["ranges"][0]
    assert (doors["lower"], doors["upper"]) == pytest.approx((0, 9))
    table = pd.read_csv(io.StringIO(run("solve model.mps --csv").stdout), index_col="name")
    assert (table.value["spare"], table.shadow_price["link"]) == (-2, -1)
    assert pd.read_excel("table.xlsx").table.unique().tolist() == [
        "variables",
        "constraints",
        "ranges",
    ]


def test_the_time_limit_covers_the_ranges_but_does_not_lose_the_answer(monkeypatch):
    written(MPS)
    clock, prepare = SimpleNamespace(now=0.0), sensitivity.Extents.prepare

    def slow(*arguments):
        clock.now += 100
        return prepare(*arguments)

    times = SimpleNamespace(monotonic=lambda: clock.now, process_time=lambda: 0.0)
    monkeypatch.setattr("penalized_solvers.deadlines.time", times)
    monkeypatch.setattr(sensitivity.Extents, "prepare", slow)
    with warnings.catch_warnings(action="always"):
        late = run("solve model.mps --ranges --time-limit 50 --json")
    report = json.loads(late.stdout)
    assert (report["objective"], report["ranges"][0]["upper"]) == (48, None)
    assert "in the time allowed" in late.stderr


def test_repairs_proofs_and_traces_from_the_command_line():
    written(LP.replace("spare free", "spare <= 1\n windows <= 2"), "none.lp")
    assert "after changes that total 1," in run("solve none.lp --repair").stdout
    assert "ExactAnswer: infeasible" in run("solve none.lp --conflicts 2 --proof p.json", 3).stdout
    written(LP.replace("End", "General\n doors\nEnd"), "whole.lp")
    command = "trace whole.lp --relax-integers --limit plant2 --from 0 --to 24"
    assert json.loads(run(f"{command} --json --save t.json").stdout)["knots"] == [0, 6, 18, 24]
    assert pz.load("t.json").value("windows", 12) == 6
    assert "3 points" in run(f"{command} --grid 3").stdout
    assert "either" in run(f"{command} --cost doors", 2).stderr


def test_exit_codes():
    written(LP.replace("spare free", "spare <= 1\n windows <= 2"), "none.lp")
    conflict = json.loads(run("solve none.lp --json --ranges", 3).stdout)["conflict"]
    assert {row["name"] for row in conflict} == {
        "link",
        "upper bound of spare",
        "upper bound of windows",
    }
    assert "Infeasible" in run("solve none.lp", 3).stdout
    written(LP.replace("<= 1", ">= 1"), "endless.lp")
    assert "Unbounded" in run("solve endless.lp", 4).stdout
    written(LP.replace("End", "General\n doors\nEnd"), "whole.lp")
    assert re.search("whole.lp.*integer", run("solve whole.lp", 2).stderr)
    assert "absent.mps" in run("solve absent.mps", 2).stderr


def test_the_manual_shows_what_the_command_prints():
    page = (Path(__file__).parents[2] / "docs" / "programs.md").read_text("utf-8")
    Path("plan.lp").write_text(re.search(r'file.write\("""(.*?)"""', page, re.DOTALL)[1])
    command, shown = re.search(
        r"```console\n\$ penalized (.*?)\n(.*?)```", page, re.DOTALL
    ).groups()
    assert " ".join(shown.split()) in " ".join(run(command).stdout.split())


def test_its_options_load_nothing_numerical():
    code = "import sys, penalized.cli.app; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
