"""Whatever the source imports, a plain installation brings."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = ("penalized", "problems/penalized_problems", "solvers/penalized_solvers")
#: These are imported only if the user is already using them.
NOT_REQUIRED = {"dask", "IPython"}


def imported_modules():
    for file in (file for package in PACKAGES for file in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_every_imported_package_is_a_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    required = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]}
    ours = {Path(package).name for package in PACKAGES}
    modules = set(imported_modules()) - sys.stdlib_module_names - ours - NOT_REQUIRED
    sources = packages_distributions()
    assert "numpy" in modules
    assert {
        module
        for module in modules
        if not required & {name.replace("_", "-") for name in sources.get(module, ())}
    } == set()
