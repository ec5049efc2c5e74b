"""What the releases offered and saved: v1 is f9f96af, and v2 is 32c7a1d.

`python -m oracles.released v2`, with that release and tests/ on the path, wrote that release's part
of tests/data/saved/. It never replaces a saved result.
"""

import contextlib
import dataclasses
import datetime
import inspect
import json
import re
import shlex
import sys
import tempfile
import warnings
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import typer
from scipy import sparse
from typer.testing import CliRunner

import penalized as pz
from oracles.catalogue import METHODS, sample
from penalized.cli.app import app
from penalized_problems.core import L1, Penalized

SAVED = Path(__file__).parents[1] / "data" / "saved"
RELEASES = "v1", "v2"
MODULES = [
    "penalized",
    "penalized.inference",
    "penalized.plots",
    "penalized.testing",
    "penalized.tuning",
    "penalized_problems",
    "penalized_problems.core",
]
#: The second manual shows only these names of two further modules.
SHOWN = {"penalized.programs": ["Answer", "Trace"], "penalized_problems.core.losses": ["Family"]}
#: The manual shows the members of these but no call that makes one, and the reverse for the next.
_MADE_BY_THE_PACKAGE = ["Answer", "Fit", "Model", "Trace", "Tuning"]
_MEMBERS_NOT_SHOWN = [
    "Analysis",
    "Cox",
    "Groups",
    "L1",
    "NegativeBinomial",
    "Quantile",
    "Selector",
    "SortedL1",
    "Structure",
]
PLAN = """Maximize
 3 doors + 5 windows
Subject To
 metal: doors <= 4
 glass: 2 windows <= 12
 assembly: 3 doors + 2 windows <= 18
End
"""
#: Commands whose output a program may read. Those that solve a program are new in v2.
COMMANDS = [
    "fit data.csv --response y --lam 1 --json",
    "fit data.csv --response y --lam 1 --csv",
    "path data.csv --response y --json",
    "path data.csv --response y --csv",
    "solve plan.lp --ranges --json",
    "solve infeasible.lp --json",
    "solve unbounded.lp --json",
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


def _members(key, kind):
    """Return the parameters of each public method of a class, and [] for any other member."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = {}
    for member in sorted({*dir(kind), *(field.name for field in fields)}):
        value = getattr(kind, member, None)
        if not member.startswith("_") and "sklearn" not in getattr(value, "__module__", ""):
            found[f"{key}.{member}"] = _parameters(value) if inspect.isfunction(value) else []
    return found


def _unexported():
    """Return objects that users are handed, although their classes need not be exported."""
    (X, y), models, lasso = sample("gaussian", n=20), [], pz.Lasso()

    class Watching(Doubled):
        def misfit(self, model):
            models.append(model)
            return model.loss

    path, traced = pz.path(lasso, X, y), _traces()["trace-infeasible"][0]()
    wrong = pz.verify(lasso, X, y, [1.0], [np.zeros(6)])
    return {
        "a declaration": pz.declare(Watching(), X, y, 1.0),
        "a model": models[-1],
        "an event": path.events[0],
        "a trace's event": traced.events[0],
        "a verdict": wrong,
        "a failure": wrong.failures[0],
        "a crosscheck": pz.crosscheck(lasso, X, y),
    }


def interface():
    """Return every exported name, public member and flag, with its parameters."""
    found = {}
    for module in map(import_module, [*MODULES, *SHOWN]):
        for name in SHOWN.get(module.__name__) or module.__all__:
            item, key = getattr(module, name), f"{module.__name__}.{name}"
            ours = getattr(item, "__module__", "").startswith("penalized")
            found[key] = _parameters(item) if ours and callable(item) else []
            shown_twice = module is pz and name in import_module("penalized_problems").__all__
            if ours and inspect.isclass(item) and not shown_twice:
                found |= _members(key, item)
    for key, item in _unexported().items():
        found |= {f"{key}.{name}": [] for name in dir(item) if not name.startswith("_")}
        found |= _members(key, type(item))
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            found |= {f"{name} {flag}": [] for flag in (*option.opts, *option.secondary_opts)}
    return found


def _shown(found):
    """Return what is new in v2's interface, without the members that its manual never names."""
    root, old = Path(pz.__file__).parents[1], stored("interface", "v1")
    manual = "".join(page.read_text() for page in [root / "README.md", *root.glob("docs/*.md")])
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", re.sub(r"\n +", " ", manual), re.DOTALL))
    words, exported = set(re.findall(r"\w+", code)), {*MODULES, *SHOWN}

    def is_shown(key):
        owner, _, member = key.rpartition(".")
        if member in _MADE_BY_THE_PACKAGE or owner.rpartition(".")[2] in _MEMBERS_NOT_SHOWN:
            return False
        return key in old or not owner or owner in exported or member in words

    return {key: rows for key, rows in found.items() if is_shown(key) and rows != old.get(key)}


def _first_results():
    X, y = sample("gaussian", n=20)
    frame = pd.DataFrame({"a": X[:, 0], 7: X[:, 1], "band": pd.cut(X[:, 2], 3)})
    labels, counts = np.where(y > np.median(y), "ill", "well"), sample("poisson", n=20)[1]
    mine = pz.Custom(cp.norm1, lambda b: [cp.sum(b) == 0], cp.norm1)
    day = datetime.date(2020, 1, 1)
    dated = pd.DataFrame({("a", 1): X[:, 0], pd.Timestamp("2021-03-04"): X[:, 1], day: X[:, 2]})
    by_name, series = {"u": 1.0, "v": 0.5}, pd.Series({"u": 2.0, "v": 0.5})
    D = sparse.eye_array(6).tocsr()[1:]
    rows = {"sample_weight": 1 + np.arange(20) % 3, "intercept": False, "standardize": False}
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
        "fit-mapping": (lambda: pz.solve(pz.GroupLasso(list("uuv"), by_name), dated, y, 1), dated),
        "fit-series": (lambda: pz.solve(pz.GroupLasso(list("uuv"), series), dated, y, 1), dated),
        "fit-sparse": (lambda: pz.solve(pz.GeneralizedLasso(D), sparse.csr_array(X), y, 2.0), X),
        "fit-range": (lambda: pz.solve(pz.Cap([range(4), (3, 4, 5)]), X, y, 0.5), X),
        "fit-weighted": (lambda: pz.solve(pz.Lasso([np.inf, 0, 1, 1, 1, 1]), X, y, 1, **rows), X),
        "fit-tuned": (lambda: pz.tune(pz.Lasso(), X, y, by="bic").fit, X),
        "path-lar": (lambda: pz.path(pz.Lar(), X[:, :4], y), X[:, :4]),
        "path-flash": (lambda: pz.path(pz.Flash(0.4), X[:, :4], y), X[:, :4]),
        "path-subsets": (lambda: pz.path(pz.BestSubset(), X[:, :4], y), X[:, :4]),
        "path-dantzig": (lambda: pz.path(pz.Dantzig(), X[:, :4], y), X[:, :4]),
        "path-relaxed": (lambda: pz.path(pz.RelaxedLasso(), X, y, 2.0), X),
        "path-mcp": (lambda: pz.path(pz.Mcp(), X, y, grid=[4.0, 3.0, 2.0]), X),
        "path-short": (lambda: pz.path(pz.Lasso(), X, y, max_knots=3), X),
        "path-binomial": (
            lambda: pz.path(pz.GroupLasso(), frame, labels, grid=[2.0, 1.0], family="binomial"),
            frame,
        ),
    }


def _lava(b):
    sharp, dense = cp.Variable(b.size, name="sharp"), cp.Variable(b.size, name="dense")
    return cp.norm1(sharp) + 1.7 * cp.norm_inf(dense), [b == sharp + dense]


def _own_family():
    from penalized_problems.core.losses import Family  # v1 has no families of the user's own

    @dataclass(frozen=True)
    class Scaled(Family):
        """Squared error times a constant, through each hook that the manual shows."""

        a: float = 1.0
        name = "scaled squares"

        def expression(self, y, eta, weights):
            terms = self.a * cp.square(y - eta) / 2
            return cp.sum(terms) if weights is None else weights @ terms

        def mean(self, eta):
            return eta

        def loss(self, y, eta):
            return self.a * (y - eta) ** 2 / 2

        def pull(self, y, eta):
            return self.a * (y - eta)

        def bend(self, y, eta):
            return np.full_like(eta, self.a)

        def least(self, y):
            return np.zeros_like(y)

    return Scaled(3.0)


def _second_results():
    X, y = sample("gaussian", n=20, p=3)
    counts, own = sample("poisson", n=20, p=3)[1], _own_family()
    Y = pd.DataFrame({"first": y, "second": X[:, 0] - y / 2})
    species = np.array(["a", "b", "c"])[np.argsort(np.argsort(y + 3 * np.cos(counts))) % 20 // 7]
    lives = pd.DataFrame({"time": np.ceil(4 * np.exp(-y / 4)), "event": np.arange(20) % 4 > 0})
    strata = lives.assign(start=lives["time"] // 3, stratum=["north", "south"] * 10)
    days = np.datetime64("2020-01-01") + np.array([0, 1, 3, 4, 8, 9, 12, 20])
    lasso, two = pz.Lasso(), {"grid": [1.0, 0.5]}
    problems = {
        "gamma": (lasso, np.exp(y / 3), {"family": "gamma"}),
        "negative-binomial": (lasso, counts, {"family": pz.NegativeBinomial(2.0)}),
        "quantile": (lasso, y, {"family": pz.Quantile(0.73)}),
        "cox": (lasso, lives, {"family": "cox"}),
        "cox-strata": (pz.Ridge(), strata, {"family": pz.Cox("breslow")}),
        "multinomial": (lasso, species, {"family": "multinomial"}),
        "responses": (pz.GroupLasso(), Y, {}),
        "own-family": (lasso, y, {"family": own}),
        "limits": (pz.Lasso(lower=-0.2, upper=[0.5, np.inf, 0.1]), y, {}),
        "constant": (pz.Dantzig(penalize_intercept=True), y + 3, {}),
        "offset": (lasso, y, {"offset": X[:, 0] ** 2}),
        "variables": (pz.Custom(_lava), y, {}),
    }
    exact = "quantile", "limits", "constant", "offset", "variables"
    found = {"path-positions": (partial(pz.path, pz.TrendFilter(1, days), None, y[:8]), None)}
    for name, (method, response, options) in problems.items():
        span = {"lam_min": 0.5} if name in exact else two
        found[f"fit-{name}"] = partial(pz.solve, method, X, response, 0.5, **options), X
        found[f"path-{name}"] = partial(pz.path, method, X, response, **span, **options), X
    return found


def _traces():
    x, t = cp.Variable(2, nonneg=True, name="x"), cp.Parameter(name="t")
    x.names, near = ["left", "right"], cp.Minimize(cp.sum_squares(x - [1, 2]))
    problems = {
        "infeasible": (cp.Problem(near, [cp.sum(x) <= t]), 5, -1),
        "endless": (cp.Problem(cp.Minimize(cp.sum_squares(x) - t * x[0]), [x[0] <= 2]), -1, np.inf),
        "unbounded": (cp.Problem(cp.Maximize(t * x[0] + x[1]), [x[1] - x[0] <= 1]), -3, 2),
        "jump": (cp.Problem(cp.Maximize(t * x[0] + x[1]), [cp.sum(x) == 1]), 0, 2),
    }
    return {
        f"trace-{name}": (partial(pz.trace, problem, t, *ends), None)
        for name, (problem, *ends) in problems.items()
    }


@cache
def results(release):
    """Return, for each file that a release saved, how to make its result and rows to predict."""
    return _first_results() | (_second_results() | _traces() if release == "v2" else {})


def method_fits():
    """Yield a fit by each built-in method, so that the settings of every method are saved."""
    X, y = sample("gaussian", n=20)
    for method in METHODS:
        yield pz.solve(method, X, y, 1.5, 0.5 * bool(method.stages))


def answers(result, X):
    """Return what a user reads off a result, as values that JSON can hold."""
    if not isinstance(result, pz.Fit | pz.Path):
        return {
            "heading": repr(result),
            "claim": str(result.certificate.claim),
            "events": list(map(str, result.events)),
            "values": result.to_frame().reset_index().to_numpy(float).tolist(),
        }
    fit = result.at(knot=-1) if isinstance(result, pz.Path) else result
    with warnings.catch_warnings(action="ignore"):  # one fit had an offset, which is left out
        predictions = result.predict(X)[:2]
    found = {
        "heading": repr(result).split(":")[0],
        "claim": str(result.certificate.claim),
        "events": [event.summary for event in getattr(result, "events", [])],
        "clusters": [list(map(str, cluster)) for cluster in fit.clusters],
        "objective": fit.objective,
        "predictions": np.asarray(predictions).tolist(),
    }
    if "cox" in str(fit.family).lower():
        stratum = {"stratum": ["south"] * 2} if "breslow" in str(fit.family) else {}
        found["values"] = np.asarray(fit.survival(X[:2], times=[2, 5], **stratum)).tolist()
    elif variables := getattr(fit, "variables", None):
        found["values"] = [variables[name].tolist() for name in sorted(variables)]
    return found


def run(command):
    """Return the exit code and the output of a command, on files that this writes first."""
    X, y = sample("gaussian", n=20, p=3)
    pd.DataFrame(X, columns=list("abc")).assign(y=y).to_csv("data.csv", index=False)
    Path("plan.lp").write_text(PLAN)
    Path("infeasible.lp").write_text(PLAN.replace("End", " demand: windows >= 7\nEnd"))
    Path("unbounded.lp").write_text("Maximize\n a + b\nSubject To\n cap: b <= 1\nEnd\n")
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    is_json = command.endswith("--json")
    return [result.exit_code, json.loads(result.stdout) if is_json else result.stdout]


def stored(name, release):
    return json.loads((SAVED / f"{name}-{release}.json").read_text())


def _store(name, release, content):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(row)}" for key, row in content.items())
    (SAVED / f"{name}-{release}.json").write_text(f"{{\n{lines}\n}}\n")


def _record(release):
    expected, fits = {}, []
    for name, (make, X) in results(release).items():
        result, file = make(), SAVED / f"{name}-{release}.json"
        if not file.exists():
            result.save(file)
        expected[name] = answers(result, X)
    _store("answers", release, expected)
    for fit in method_fits():
        fit.save("fit.json")
        fits.append(Path("fit.json").read_text())
    (SAVED / f"methods-{release}.jsonl").write_text("".join(fits))
    commands = [line for line in COMMANDS if release == "v2" or not line.startswith("solve")]
    _store("commands", release, {command: run(command) for command in commands})
    if release == "v2":  # the stored interface of v1 is complete
        _store("interface", release, _shown(interface()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _record(sys.argv[1])
