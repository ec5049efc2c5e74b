"""Every public function, class, method and property has a full numpydoc docstring.

The examples are run as doctests of their modules. Here it is checked that doctest finds them.
"""

import ast
import doctest
import inspect
import math
import pkgutil
import re
import sys
import textwrap
from functools import cache, cached_property
from pathlib import Path

import pytest

import penalized as pz
import penalized_problems
from penalized import programs, tuning
from penalized.data import Options

REFERENCE = (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")


def listed(title=""):
    """The functions and classes in a section of the API reference, or in all of it."""
    return [
        pkgutil.resolve_name(":".join(f"{module}.{name}".rsplit(".", 1)))
        for section in REFERENCE.split("\n## ")
        if section.startswith(title)
        for module in re.findall(r"currentmodule:: (.*)", section)
        for name in re.findall(r"(?m)^   ~?([\w.]+)$", section)
    ]


def members(item):
    """The public methods and properties of a class, by name.

    Those of a penalty or a family are hooks for the solvers, which adding-a-penalty.md describes.
    """
    if not inspect.isclass(item) or item.__module__.startswith("penalized_problems"):
        return {}
    found = {}
    for owner in item.__mro__:
        if owner.__module__.startswith("penalized.") and (owner is item or owner not in RESULTS):
            for name, value in vars(owner).items():
                is_code = isinstance(value, property | cached_property) or inspect.isfunction(value)
                # scikit-learn adds methods such as set_fit_request, which are neither.
                if is_code and not name.startswith("_"):
                    found.setdefault(name, value)
    return found


PUBLIC = {item.__name__: item for item in listed()}
RESULTS = listed("Results")
MEMBERS = {
    f"{owner}.{name}": member
    for owner, item in PUBLIC.items()
    for name, member in members(item).items()
}
#: Five lines of a terminal.
LONGEST_SIGNATURE = 500


def sections(item):
    """The text under each heading of the item's own docstring."""
    parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(item.__doc__ or ""))
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def described(section):
    """The names that have a type after them, and an indented description below."""
    entries = re.findall(r"(?m)^(\w[\w, ]*) : \S.*\n +\S|^\*+(\w+).*\n +\S", section)
    return {name for entry in entries for name in "".join(entry).split(", ")}


def parameters(item):
    """The names that a caller can pass, with each of the shared options for `**options`."""
    names = set(inspect.signature(item).parameters) - {"self"}
    if "Options" in str(getattr(item, "__annotations__", {}).get("options")):
        return names - {"options"} | set(Options.__annotations__)
    return names


def body(function):
    return list(ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function)))))


def faults_in_parameters(item):
    wanted, given = parameters(item), described(sections(item).get("Parameters", ""))
    return [
        *(f"the parameter {name} is not described" for name in sorted(wanted - given)),
        *(f"{name} is described but is no parameter" for name in sorted(given - wanted)),
        *faults_in_defaults(item),
    ]


def faults_in_defaults(item):
    """A default that is a number, a string or a truth value must be stated, and stated rightly."""
    entries = re.findall(r"(?m)^(\w[\w, ]*) : (.*)", sections(item).get("Parameters", ""))
    kinds = {name: kind for names, kind in entries for name in names.split(", ")}
    for name, parameter in inspect.signature(item).parameters.items():
        if name in kinds and isinstance(parameter.default, int | float | str):
            stated = kinds[name].partition(", default ")[2]
            if not stated or eval(stated, {"inf": math.inf}) != parameter.default:
                yield f"the default of {name} is {parameter.default!r}"


def faults_in_function(function, may_raise):
    nodes, headings = body(function), sections(function)
    needed = {
        "Returns": any(isinstance(node, ast.Return) and node.value for node in nodes),
        "Raises": may_raise or any(isinstance(node, ast.Raise) for node in nodes),
    }
    entry = re.compile(r"\S.*\n +\S")  # a type, and an indented description below it
    missing = [name for name in needed if needed[name] and not entry.match(headings.get(name, ""))]
    return faults_in_parameters(function) + [f"there is no section {name}" for name in missing]


def faults_in_attributes(result):
    fields = {name for name in parameters(result) if not name.startswith("_")}
    classes = [kind for kind in result.__mro__ if kind in RESULTS]
    given = set().union(*(described(sections(kind).get("Attributes", "")) for kind in classes))
    stale = given - fields - set(dir(result))
    return [
        *(f"the attribute {name} is not described" for name in sorted(fields - given)),
        *(f"{name} is described but is no attribute" for name in sorted(stale)),
    ]


@cache
def doctested(module):
    return [test.docstring for test in doctest.DocTestFinder().find(sys.modules[module])]


def faults_in_examples(item):
    examples = sections(item).get("Examples", "")
    if ">>>" not in examples or "+SKIP" in examples:
        return ["there is no example that runs"]
    if item not in RESULTS and not re.search(rf"\b{item.__name__}\b", examples):
        return ["the example does not use it"]
    return [] if item.__doc__ in doctested(item.__module__) else ["doctest misses it"]


def faults_in_summary(item):
    """It also finds a placeholder of `documented` that was not filled in."""
    text = inspect.cleandoc(item.__doc__ or "")
    is_generated = text.startswith(f"{getattr(item, '__name__', '')}(")
    if not text or is_generated or re.search(r"(?m)^\{\w+\}$", text):
        return ["there is no finished docstring"]
    return []


def faults(item):
    found = faults_in_summary(item) + faults_in_examples(item)
    if inspect.isclass(item) and issubclass(item, Exception):
        return found
    if item in RESULTS:
        return found + faults_in_attributes(item)
    if (length := len(str(inspect.signature(item)))) > LONGEST_SIGNATURE:
        found.append(f"its signature has {length} characters")
    if inspect.isclass(item):
        return found + faults_in_parameters(item)
    return found + faults_in_function(item, may_raise=True)


@pytest.mark.parametrize("name", PUBLIC)
def test_functions_and_classes(name):
    assert faults(PUBLIC[name]) == []


@pytest.mark.parametrize("name", MEMBERS)
def test_methods_and_properties(name):
    member = MEMBERS[name]
    found = faults_in_summary(member)
    if callable(member):
        found += faults_in_function(member, may_raise=False) + faults_in_examples(member)
    assert found == []


def test_nothing_public_is_passed_over():
    for module in (pz, pz.inference, pz.plots, pz.testing, programs, tuning, penalized_problems):
        exported = {name for name in module.__all__ if callable(getattr(module, name))}
        assert exported - set(PUBLIC) == set(), "list them in docs/api.md"
    assert {"Path.at", "Path.coefs", "PenalizedRegressor.get_params"} <= set(MEMBERS)


def test_a_thin_docstring_is_found_out():
    def thin(X, y, folds=10):
        """Fit.

        Parameters
        ----------
        X : array
        z : array
            Gone.
        folds : int, default 5
            How many.

        Returns
        -------
        tuple
        """
        return X, y, folds

    assert faults(thin) == [
        "there is no example that runs",
        "the parameter X is not described",
        "the parameter y is not described",
        "z is described but is no parameter",
        "the default of folds is 10",
        "there is no section Returns",
        "there is no section Raises",
    ]
