"""No two classes in the three packages share a name, so a search for a name finds one thing."""

import ast
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = ("penalized", "problems/penalized_problems", "solvers/penalized_solvers")


def repeated_names(sources):
    """The files of each class name that is defined twice. A leading underscore is ignored."""
    places = defaultdict(list)
    for file, source in sources.items():
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(file)
    return {name: files for name, files in places.items() if len(files) > 1}


def test_no_two_classes_share_a_name():
    files = [file for package in PACKAGES for file in (ROOT / package).rglob("*.py")]
    sources = {file.relative_to(ROOT).as_posix(): file.read_text("utf-8") for file in files}
    assert "penalized/results/fit.py" in sources
    assert repeated_names(sources) == {}


def test_a_repeated_name_is_found():
    sources = {"a.py": "class Face: ...\nclass Step: ...", "b.py": "class _Face: ..."}
    assert repeated_names(sources) == {"Face": ["a.py", "b.py"]}
