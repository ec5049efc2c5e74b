"""No module outside the checker builds a verdict, or changes one."""

import ast
import re
from pathlib import Path

import pytest

import penalized

PACKAGE = Path(penalized.__file__).parent
CLASSES = {"Report", "GradedReport", "Failure"}
#: A copy with one of these fields changed is a changed verdict, whatever the variable is called.
FIELDS = {"max_violation", "claim", "failures", "complete", "condition"}
NAMED_AS_VERDICT = re.compile(r"(report|certificate|failure)s?(\[.*\])?$", re.IGNORECASE)


def forgeries(source):
    """The calls that construct a report or a failure, or copy one with changes."""
    tree = ast.parse(source)
    imports = (node for node in ast.walk(tree) if isinstance(node, ast.alias))
    classes = CLASSES | {alias.asname for alias in imports if alias.name in CLASSES}
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        name = ast.unparse(call.func).rpartition(".")[2]
        subject = ast.unparse(call.args[0]).partition(".noting(")[0] if call.args else ""
        changes = {keyword.arg for keyword in call.keywords} & FIELDS
        copies = name == "replace" and call.keywords
        overwrites = name in ("__setattr__", "setattr", "vars")
        if (
            name in classes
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
