"""Rebuild docs/api.md from the docstrings: python docs/build.py"""

import dataclasses
import inspect
from pathlib import Path

import penalized as pz
import penalized_problems
from penalized import inference, plots, programs, testing

PAGE = Path(__file__).parent / "api.md"


def signature(item):
    """Without annotations, which are long and vary with the version of numpy."""
    if inspect.isclass(item) and (issubclass(item, Exception) or is_result(item)):
        return ""
    whole = inspect.signature(item)
    plain = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name != "self"]
    return str(inspect.Signature(plain))


def is_result(kind):
    made_by_users = kind in (pz.Scenario, pz.PenalizedClassifier, pz.PenalizedRegressor)
    is_method = kind.__module__.startswith("penalized_problems")
    return dataclasses.is_dataclass(kind) and not (made_by_users or is_method)


def entry(name, item, level):
    if isinstance(item, property):
        head, text = name, inspect.getdoc(item)
    else:
        head, text = name + signature(item), inspect.getdoc(item)
    return f"{'#' * level} {name}\n\n```text\n{head}\n\n{text}\n```\n"


def entries(name, item):
    yield entry(name, item, 3)
    if inspect.isclass(item) and is_result(item):
        for member, value in vars(item).items():
            documented = isinstance(value, property) or inspect.isfunction(value)
            if documented and value.__doc__ and not member.startswith("_"):
                yield entry(f"{name}.{member}", value, 4)


def page():
    methods = penalized_problems.__all__
    others = [name for name in pz.__all__ if name not in methods]
    sections = {
        "Functions": (pz, [name for name in others if name.islower()]),
        "Classes": (pz, [name for name in others if not name.islower()]),
        "Methods": (pz, methods),
        "Programs' results": (programs, ["Answer", "Trace"]),
        "Inference": (inference, inference.__all__),
        "Plots": (plots, plots.__all__),
        "Testing": (testing, testing.__all__),
    }
    parts = ["# API reference\n\n`make docs` builds this page from the docstrings.\n"]
    for title, (module, names) in sections.items():
        parts.append(f"## {title}\n\nIn `{module.__name__}`.\n")
        for name in names:
            if callable(item := getattr(module, name)):
                parts += entries(name, item)
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
