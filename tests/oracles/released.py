"""What release f9f96af offered. Run under that release, this wrote tests/data/saved/."""

import inspect
import json
import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import typer

import penalized as pz
from oracles.catalogue import sample
from penalized.cli.app import app
from penalized_problems.core import L1, Penalized

SAVED = Path(__file__).parents[1] / "data" / "saved"
MODULES = [
    "penalized",
    "penalized.inference",
    "penalized.plots",
    "penalized.testing",
    "penalized.tuning",
    "penalized_problems",
    "penalized_problems.core",
]


@dataclass(frozen=True, eq=False, repr=False)
class Doubled(Penalized):
    factor: float = 2.0

    def regularizer(self, beta):
        return self.factor * cp.norm1(beta)

    def structure(self, p):
        return L1(np.full(p, self.factor))


def _text(value):
    return re.sub(" at 0x[0-9a-fA-F]+", "", repr(value))


def _parameters(item):
    try:
        parameters = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else _text(p.default)]
        for p in parameters
        if not p.name.startswith("_")
    ]


def interface():
    """Every exported name, public member and flag, with its parameters."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            item, key = getattr(module, name), f"{module.__name__}.{name}"
            ours = getattr(item, "__module__", "").startswith("penalized")
            found[key] = _parameters(item) if ours and callable(item) else []
            shown_twice = module is pz and item.__module__.startswith("penalized_problems")
            for member in dir(item) if ours and inspect.isclass(item) and not shown_twice else ():
                value = getattr(item, member, None)
                if not member.startswith("_") and "sklearn" not in getattr(value, "__module__", ""):
                    plain = inspect.isfunction(value)
                    found[f"{key}.{member}"] = _parameters(value) if plain else []
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            found |= {f"{name} {flag}": [] for flag in (*option.opts, *option.secondary_opts)}
    return found


def results():
    """For each saved file: how to make its result, and rows to predict."""
    X, y = sample("gaussian", n=20)
    frame = pd.DataFrame({"a": X[:, 0], 7: X[:, 1], "band": pd.cut(X[:, 2], 3)})
    labels, counts = np.where(y > np.median(y), "ill", "well"), sample("poisson", n=20)[1]
    mine = pz.Custom(cp.norm1, lambda b: [cp.sum(b) == 0], cp.norm1)
    return {
        "fit-groups": (
            lambda: pz.solve(pz.GroupLasso(), frame, labels, 1, family="binomial"),
            frame,
        ),
        "fit-visa": (lambda: pz.solve(pz.VisaD(), X, y, 2.0, 1.0), X),
        "fit-custom": (lambda: pz.solve(mine, X, y, 0.5), X),
        "fit-class": (lambda: pz.solve(Doubled(), X, y, bound=3.0), X),
        "fit-products": (lambda: pz.solve(pz.HierarchicalLasso(), X[:, :3], y, 0.5), X[:, :3]),
        "path-enet": (lambda: pz.path(pz.ElasticNet(l2=0.5, rescale=True), X, y), X),
        "path-oscar": (lambda: pz.path(pz.Oscar(0.3), X, y), X),
        "path-visa": (lambda: pz.path(pz.VisaL(), X, y, 2.0), X),
        "path-fused": (lambda: pz.path(pz.FusedLasso(0.5), None, y[:8]), None),
        "path-poisson": (lambda: pz.path(pz.Lasso(), X, counts, grid=4, family="poisson"), X),
        "path-class": (lambda: pz.path(Doubled(), X, y), X),
    }


def answers(result, X):
    fit = result.at(knot=-1) if isinstance(result, pz.Path) else result
    return {
        "heading": repr(result).split(":")[0],
        "claim": str(result.certificate.claim),
        "events": [event.summary for event in getattr(result, "events", [])],
        "clusters": [list(map(str, cluster)) for cluster in fit.clusters],
        "objective": fit.objective,
        "predictions": result.predict(X)[:2].tolist(),
    }


if __name__ == "__main__":
    expected = {}
    for name, (make, X) in results().items():
        (result := make()).save(SAVED / f"{name}-v1.json")
        expected[name] = answers(result, X)
    for file, content in (("answers-v1", expected), ("interface-v1", interface())):
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(row)}" for key, row in content.items())
        (SAVED / f"{file}.json").write_text(f"{{\n{lines}\n}}\n")
