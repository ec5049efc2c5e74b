"""Files that other programs write, and those that `write_problem` writes for them.

The files in `written/` are the unchanged output of Gurobi 14, PuLP 3.3, Pyomo 6.11, GLPK 5.0 and
HiGHS 1.16 for one model: maximise 3 a + 5 b - s + 10 with 4 <= 2 b <= 12, 3 a + 2 b <= 18,
b + s = 4, and a an integer up to 4. The optimum is 48, at (2, 6, -2). PuLP drops the constant, and
GLPK was given the negative to minimise. The QPs subtract a^2 + a b + b^2, and have 15 at (0, 3, 1).
"""

import warnings
from pathlib import Path

import cvxpy as cp
import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import penalized as pz

WRITTEN = sorted((Path(__file__).parent / "written").iterdir())
MPS = """NAME plan
{head}
ROWS
 N gain
 L hours
 L metal
COLUMNS
    a gain 3 hours 1
    a metal 1
    b gain 2 hours 1
RHS
    rhs hours 7 metal 4
{tail}
ENDATA
"""


def solved(text, folder):
    """The optimum, and the warnings."""
    (file := folder / "model").write_text(text)
    with warnings.catch_warnings(record=True, action="always") as said:
        problem = pz.read_problem(file)
    return pz.solve_problem(problem).objective, " ".join(str(one.message) for one in said)


def by_highs(file):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(file)) == highspy.HighsStatus.kOk
    highs.run()
    return highs.getObjectiveValue(), highs.getLp()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("file", WRITTEN, ids=lambda file: file.name)
def test_what_other_programs_write(file):
    expected = 15 if "qp" in file.name else {"pulp": 38, "glpk": -48}.get(file.name[:4], 48)
    answer = pz.solve_problem(pz.read_problem(file, relax_integers=True))
    assert answer.objective == pytest.approx(expected, rel=1e-12)
    assert pz.read_problem(file).is_mixed_integer()


@pytest.mark.parametrize(
    ("head", "tail", "objective", "remark"),
    [
        ("OBJSENSE MAXIMIZE", "", 18, ""),
        ("objsense\nmaximise", "", 18, ""),
        ("*SENSE:Maximize", "", 18, "comment"),
        ("*SENSE:Maximize\nOBJSENSE MIN", "", 0, ""),
        ("OBJSENSE MAX", "    other hours 9", 18, "first set of RHS is read, and not other"),
        ("OBJSENSE MAX", "BOUNDS\n UP one a 1\n UP b 1", 5, ""),
        ("made by a script\nOBJSENSE MAX", "ENDATA\nname of the author", 18, "left out"),
        ("OBJSENSE MAX", "QUADOBJ\n c c -2", 18, "only in the quadratic terms"),
        ("OBJSENSE MAX", "BOUNDS\n UP one a 1\n UP two b 1", 15, "not two"),
        ("OBJSENSE MAX", "BOUNDS\n UP a 3\n UP a 2\n MI b", 16, "given twice"),
        ("OBJSENSE MAX", "BOUNDS\n UP bound a -2", 12, "negative upper bound"),
        ("OBJSENSE MIN", "RANGES\n    width hours -2D0", 10, ""),
    ],
)
def test_each_reading_of_an_mps_file(head, tail, objective, remark, tmp_path):
    found, said = solved(MPS.format(head=head, tail=tail), tmp_path)
    assert (found, remark in said, bool(said)) == (objective, True, bool(remark))


def test_the_objective_may_be_named(tmp_path):
    text = MPS.format(head="OBJSENSE MAX\nOBJNAME gain", tail="").replace(" N ", " N spare\n N ")
    found, said = solved(text, tmp_path)
    assert (found, "spare is left out" in said) == (18, True)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("2x+y+1=<10", 7),
        ("c : 1 <= 2 x + y <= 9", 7),
        ("9 >= x + x + y", 7),
        ("2 (x + y) <= 18", "no brackets"),
        ("2 x y <= 9", "where \\+, -"),
        ("x <= 2 y", "end of the row"),
        ("2,5 x <= 9", "where"),
        ("c\n : 2 * x + y <= 9", 7),
        ("1 <= x >= 3", "two limits on one side"),
    ],
)
def test_each_reading_of_an_lp_row(row, expected, tmp_path):
    text = f"max\n x + y\nst\n {row}\nbounds\n y <= 5\nend"
    if isinstance(expected, str):
        with pytest.raises(pz.InputError, match=f"line 4 .*{expected}"):
            solved(text, tmp_path)
    else:
        assert solved(text, tmp_path) == (expected, "")


@pytest.mark.parametrize(
    ("objective", "row", "expected"),
    [("x + 5", "5 x <= 10", 7), ("x + 5", "5x <= 10", 7), ("3x - [ x^2.0 ] / 2.0", "2x <= 4", 4)],
)
def test_a_number_that_ends_the_objective_makes_no_name(objective, row, expected, tmp_path):
    assert solved(f"max\n {objective}\nst\n {row}\nend", tmp_path) == (expected, "")


def test_unnamed_rows_have_highs_names_and_displace_no_label(tmp_path):
    text = "max\n 2 x + 3\n rows\nst\n x <= 1\n rows <= 9\n HiGHS_R1: rows <= 1\nend"
    (file := tmp_path / "model.lp").write_text(text)
    answer = pz.solve_problem(pz.read_problem(file))
    assert (answer.dual("HiGHS_R0"), answer.dual("HiGHS_R1")) == (2, 3)


@pytest.mark.parametrize("name", ["a 1", "* 1", "a $ 1"])
def test_odd_names_and_long_numbers_in_fixed_columns(name, tmp_path):
    column = f"    {name:10}{'the cost':10}{'-1':15}{'a limit':10}0.50000000000000000"
    rows = ["ROWS", " N  the cost", " L  a limit", "COLUMNS", column, "RHS"]
    text = "\n".join([*rows, f"{'':14}a limit   2.0000000000000000", "ENDATA"])
    assert solved(text, tmp_path) == (-4, "")


@pytest.mark.filterwarnings("ignore:.*other names")
@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["mps", "lp"]),
    st.lists(
        st.text("ab1e.[],+ :*$é", max_size=4)
        | st.sampled_from(["end", "RHS", "free", "inf", "obj", "st"]),
        min_size=7,
        max_size=7,
    ),
)
def test_a_written_file_reads_back_here_and_in_highs(tmp_path_factory, seed, suffix, names):
    random = np.random.default_rng(seed)
    lower, upper = random.choice([-np.inf, -3.3, 0], 4), random.choice([np.inf, 0, 1 / 3], 4)
    x, A = cp.Variable(4, bounds=[lower, upper]), random.normal(size=(3, 4)).round(seed % 3)
    rows = [A[0] @ x <= 0.1, A[1] @ x >= -1, A[2] @ x == 0, cp.abs(x) <= 7]
    x.names = names[:4]
    for row, name in zip(rows, names[4:], strict=False):
        row.names = [name]
    objective = random.normal(size=4) @ x + 2.5 + seed % 2 * cp.quad_form(x, np.eye(4) + 1)
    problem = cp.Problem(cp.Minimize(objective) if seed % 4 < 2 else cp.Maximize(-objective), rows)
    pz.write_problem(problem, file := tmp_path_factory.mktemp("model") / f"model.{suffix}")
    expected = pytest.approx(problem.solve(cp.CLARABEL), abs=1e-5)
    assert pz.solve_problem(pz.read_problem(file)).objective == expected
    assert by_highs(file)[0] == expected


def test_names_integers_and_ranged_rows_are_written(tmp_path):
    problem = pz.read_problem(WRITTEN[0].with_name("highs.mps"))
    pz.write_problem(problem, tmp_path / "again.mps")
    objective, lp = by_highs(tmp_path / "again.mps")
    assert (objective, lp.col_names_, lp.row_names_) == (
        48,
        ["1", "2", "s"],
        ["link", "glass", "7"],
    )
    x = cp.Variable((1, 2), "x", boolean=True)
    pz.write_problem(cp.Problem(cp.Maximize(cp.sum(x)), [cp.sum(x) <= 1.5]), tmp_path / "pick.lp")
    objective, lp = by_highs(tmp_path / "pick.lp")
    assert (objective, lp.col_names_) == (1, ["x(0,0)", "x(0,1)"])
    with pytest.raises(pz.InputError, match="must end in"):
        pz.write_problem(problem, tmp_path / "model.txt")
    with pytest.raises(pz.InputError, match="second-order"):
        pz.write_problem(cp.Problem(cp.Minimize(cp.norm2(cp.Variable(2)))), tmp_path / "ball.lp")


def test_a_written_limit_keeps_its_value_or_is_refused(tmp_path):
    y, file = cp.Variable(), tmp_path / "model.mps"
    ends = [(y >= -1e17).set_label("range"), (y <= 0.1).set_label("range")]
    pz.write_problem(cp.Problem(cp.Maximize(y), ends), file)
    assert by_highs(file)[0] == pz.solve_problem(pz.read_problem(file)).objective == 0.1
    with pytest.raises(pz.InputError, match="means no limit"):
        pz.write_problem(cp.Problem(cp.Maximize(y), [y <= 1e25]), file)
