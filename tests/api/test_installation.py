"""The package as users get it."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from matplotlib.image import imread
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
SHIPPED = ["penalized", "problems", "solvers", "pyproject.toml", "README.md", "LICENSE"]
SCRIPT = """
import penalized as pz, penalized_problems, penalized_solvers, solvers, problems
assert (solvers.MINE, problems.MINE) == (1, 2)
for package in (pz, penalized_problems, penalized_solvers):
    assert "site" in package.__file__.split("/"), package.__file__
import cvxpy as cp
mine = pz.Custom(cp.norm1)
path = pz.path(mine, None, [6, 7])
print(pz.solve(mine, None, [6, 7], 4.5).coef, path.at(4.5).coef)
print(pz.verify(pz.Lasso(), None, [6, 7], path.knots, path.coefs).ok)
x, t = cp.Variable(), cp.Parameter()
print(pz.trace(cp.Problem(cp.Maximize(x), [x <= t, x <= 1]), t, 0, 3).knots)
"""


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_beside_a_users_own_modules(source, tmp_path):
    copy, site, work = (tmp_path / name for name in ("copy", "site", "work"))
    copy.mkdir()
    work.mkdir()
    for name in SHIPPED:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, copy)
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=copy)
        (target,) = (copy / "dist").glob("*.whl")
    else:
        identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for command in (["init"], ["add", "."], [*identity, "commit", "-m", "test"]):
            run("git", *command, cwd=copy)
        target = f"git+{copy.as_uri()}"
    flags = "--no-deps", "--no-build-isolation", "--no-index", "--target", site
    run(sys.executable, "-m", "pip", "install", *flags, target)
    assert all(
        (site / package / "py.typed").exists() for package in ("penalized", "penalized_solvers")
    )
    (work / "solvers.py").write_text("MINE = 1")
    (work / "problems.py").write_text("MINE = 2")
    environment = {**os.environ, "PYTHONPATH": str(site), "PENALIZED_COMPILE": "auto"}
    output = run(sys.executable, "-c", SCRIPT, cwd=work, env=environment)
    assert output == "[1.5 2.5] [1.5 2.5]\nTrue\n[0. 1. 3.]\n"


@pytest.mark.parametrize(
    ("system", "machine", "python", "has_wheel"),
    [
        ("linux", "x86_64", "3.11", True),
        ("win32", "AMD64", "3.12", True),
        ("darwin", "x86_64", "3.12", True),
        ("darwin", "arm64", "3.11", False),
        ("linux", "aarch64", "3.12", False),
        ("win32", "ARM64", "3.12", False),
        ("linux", "x86_64", "3.13", False),
    ],
)
def test_ecos_is_required_only_where_it_has_a_wheel(system, machine, python, has_wheel):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (ecos,) = (one for one in map(Requirement, project["dependencies"]) if one.name == "ecos")
    where = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    assert ecos.marker.evaluate(where) == has_wheel
    assert project["optional-dependencies"]["ecos"] == [f"ecos{ecos.specifier}"]


def test_demo(tmp_path):
    output = run(sys.executable, "-m", "penalized", "demo", cwd=tmp_path)
    rows = [line.split() for line in output.splitlines() if line.strip().endswith("yes")]
    assert [row[0] for row in rows] == ["Lasso", "Dantzig", "VISA_D,"]
    assert "bmi, s5, bp, s3, sex" in output
    assert imread(tmp_path / "penalized-demo.png").std() > 0


def test_help_loads_no_numerical_library():
    code = "import sys, penalized.cli; print({'numpy', 'cvxpy', 'numba'} & set(sys.modules))"
    assert run(sys.executable, "-c", code) == "set()\n"


def test_an_installation_with_nowhere_to_write_still_runs(tmp_path):
    """A file in the place of each cache folder stops even an administrator from writing there."""
    copy, blocked = tmp_path / "penalized_solvers", tmp_path / "blocked"
    skip = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "solvers" / "penalized_solvers", copy, ignore=skip)
    for file in [blocked, *(init.parent / "__pycache__" for init in copy.rglob("__init__.py"))]:
        file.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    code = (
        "import numpy as np, penalized_solvers.homotopy.fusion as f; print(f.__file__);"
        "print(f.fusion_times(np.array([0., 4.]), np.ones(2)))"
    )
    output = run(sys.executable, "-c", code, cwd=tmp_path, env=os.environ | homes)
    assert output.split() == [str(copy / "homotopy" / "fusion.py"), "[2.]"]
