"""No module outside the checker builds a verdict, or changes one."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import penalized

PACKAGE = Path(penalized.__file__).parent
CLASSES = {"Report", "ForeignReport", "GradedReport", "Failure", "ProgramFailure"}
#: What a subclass of a report must leave as the checker defines it.
VERDICT = {"ok", "verdict", "reason", "__bool__", "__init__", "__new__", "__getattribute__"}
#: A copy with one of these fields changed is a changed verdict, whatever the variable is called.
FIELDS = {"max_violation", "claim", "failures", "complete", "condition"}
NAMED_AS_VERDICT = re.compile(r"(report|certificate|failure)s?(\[.*\])?$", re.IGNORECASE)


def line_of(statement):
    return getattr(statement, "name", None) or ast.unparse(statement)


def forgeries(source):
    """Whatever builds a report or a failure, copies one with changes, or overrides a verdict."""
    tree = ast.parse(source)
    imports = (node for node in ast.walk(tree) if isinstance(node, ast.alias))
    classes = CLASSES | {alias.asname for alias in imports if alias.name in CLASSES}
    for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        if any(ast.unparse(base).rpartition(".")[2] in classes for base in kind.bases):
            defined = {re.split(r"[ :(]", line_of(part))[0] for part in kind.body}
            yield from (
                f"{kind.name}.{name}" for name in defined & {*VERDICT, *FIELDS, "tolerance"}
            )
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        name = ast.unparse(call.func).rpartition(".")[2]
        subject = ast.unparse(call.args[0]).partition(".noting(")[0] if call.args else ""
        changes = {keyword.arg for keyword in call.keywords} & FIELDS
        copies = name == "replace" and call.keywords
        overwrites = name in ("__setattr__", "setattr", "vars")
        if (
            name in classes
            or (name == "__new__" and subject in classes)
            or (copies and changes)
            or ((copies or overwrites) and NAMED_AS_VERDICT.search(subject))
        ):
            yield ast.unparse(call)


@pytest.mark.parametrize(
    "source",
    [
        "Report(0.0, 1e-8, claim)",
        "check.Failure(1.0, None, 'words', 1.0)",
        "from .check import Report as R\nR(0.0, 1e-8, claim)",
        "dataclasses.replace(path.report, tolerance=1.0)",
        "replace(found, failures=())",
        "vars(report).update(tolerance=1.0)",
        "object.__new__(Report)",
        "class Lenient(Report):\n    ok = True",
        "class Lenient(check.GradedReport):\n    @property\n    def verdict(self): ...",
    ],
)
def test_a_forgery_is_noticed(source):
    assert list(forgeries(source))


def test_only_the_checker_builds_or_changes_a_report():
    outside = [file for file in PACKAGE.rglob("*.py") if PACKAGE / "check" not in file.parents]
    found = [
        f"{file.relative_to(PACKAGE)}: {call}"
        for file in outside
        for call in forgeries(file.read_text(encoding="utf-8"))
    ]
    assert outside
    assert found == []


def test_only_a_saved_file_restores_a_report():
    calls = re.compile(r"\brestored\(")
    files = [f for f in PACKAGE.rglob("*.py") if calls.search(f.read_text(encoding="utf-8"))]
    assert {file.parent.name for file in files} == {"check", "files"}


def test_importing_the_checker_loads_no_solver():
    """import-linter reads import statements. This also sees what a package's __init__ loads."""
    script = (
        "import pkgutil, sys, penalized.check as check\n"
        "for found in pkgutil.walk_packages(check.__path__, 'penalized.check.'):\n"
        "    __import__(found.name)\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    parts = [name.split(".") for name in loaded]
    ours = {part[1] for part in parts if part[0] == "penalized" and len(part) > 1}
    assert "check" in ours
    assert not ours & {"solving", "grading", "programs", "tuning"}
    of_solvers = {".".join(part[1:3]) for part in parts if part[0] == "penalized_solvers"}
    support = {"", "common", "deadlines", "threads", "tolerances", "linalg", "linalg.sorting"}
    assert {name for name in of_solvers if not name.startswith("jit")} <= support
