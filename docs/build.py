"""Rebuild docs/api.md from the docstrings: python docs/build.py

`sections` and `members` define what is public. tests/docs/test_docstrings.py checks all of it.
"""

import inspect
from functools import cached_property
from pathlib import Path

import penalized as pz
import penalized_problems
from penalized import inference, plots, programs, testing
from penalized.agreement import Crosscheck
from penalized.attempts import Attempt
from penalized.check import Failure
from penalized.grading import GradedReport
from penalized.results import Event
from penalized.results.polygons import Polygon
from penalized.simulation import Study
from penalized.solving.points import Declaration
from penalized.tuning import Tuning
from penalized.tuning.plane import SolutionSurface

PAGE = Path(__file__).parent / "api.md"
#: The classes that functions return, and that users do not construct.
RESULTS = (
    *(pz.Fit, pz.Path, Event, Tuning, Crosscheck, Declaration, Attempt),
    *(pz.Report, GradedReport, Failure, programs.Answer, programs.Trace),
    *(programs.Regions, programs.Region, Polygon, SolutionSurface),
    *(inference.Bootstrap, testing.Counterexample, Study),
)


def sections():
    """Return the public functions and classes, by the title and first line of their section."""

    def named(module, names):
        items = (getattr(module, name) for name in names)
        return [item for item in items if callable(item) and item not in RESULTS]

    methods = penalized_problems.__all__
    others = [name for name in pz.__all__ if name not in methods]
    return {
        ("Functions", "In `penalized`."): named(pz, [name for name in others if name.islower()]),
        ("Results", "What the functions return."): list(RESULTS),
        ("Classes", "In `penalized`."): named(pz, [name for name in others if not name.islower()]),
        ("Methods", "In `penalized`."): named(pz, methods),
        ("Inference", "In `penalized.inference`."): named(inference, inference.__all__),
        ("Plots", "In `penalized.plots`."): named(plots, plots.__all__),
        ("Testing", "In `penalized.testing`."): named(testing, testing.__all__),
    }


def members(item):
    """Return the public methods and properties of a class, by name.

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


def signature(item):
    """Return the signature without annotations, which vary with the version of numpy."""
    is_error = inspect.isclass(item) and issubclass(item, Exception)
    if not callable(item) or is_error or item in RESULTS:
        return ""
    whole = inspect.signature(item)
    plain = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name != "self"]
    return str(inspect.Signature(plain))


def entry(name, item, level):
    return (
        f"{'#' * level} {name}\n\n```text\n{name}{signature(item)}\n\n{inspect.getdoc(item)}\n```\n"
    )


def page():
    parts = ["# API reference\n\n`make docs` builds this page from the docstrings.\n"]
    for (title, line), items in sections().items():
        parts.append(f"## {title}\n\n{line}\n")
        for item in items:
            parts.append(entry(item.__name__, item, 3))
            parts += [entry(f"{item.__name__}.{name}", m, 4) for name, m in members(item).items()]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
