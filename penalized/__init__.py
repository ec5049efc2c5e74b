"""Sparse regression: declared in cvxpy, traced exactly, and certified.

`solve` fits a method such as ``Lasso()`` or ``Custom(...)`` at one lam, `path` traces it over all
lam, `tune` chooses lam from the data, and `verify` judges a path from any other program.

Each name is imported on first use, since cvxpy and numba take a second to load.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from penalized_problems import *  # noqa: F403
    from penalized_problems.core.losses import Cox as Cox
    from penalized_problems.core.losses import NegativeBinomial as NegativeBinomial
    from penalized_problems.core.losses import Quantile as Quantile

    from .agreement import crosscheck as crosscheck
    from .api import declare as declare
    from .api import path as path
    from .api import solve as solve
    from .api import verify as verify
    from .check import Report as Report
    from .errors import InputError as InputError
    from .errors import SolveError as SolveError
    from .estimators import PenalizedClassifier as PenalizedClassifier
    from .estimators import PenalizedRegressor as PenalizedRegressor
    from .loading import load as load
    from .models import verify_model as verify_model
    from .programs import read_problem as read_problem
    from .programs import regions as regions
    from .programs import repair as repair
    from .programs import solve_problem as solve_problem
    from .programs import trace as trace
    from .programs import verify_problem as verify_problem
    from .programs import write_problem as write_problem
    from .results import Fit as Fit
    from .results import Path as Path
    from .simulation import Scenario as Scenario
    from .simulation import study as study
    from .tuning import tune as tune
    from .tuning.plane import surface as surface

__version__ = "0.1.0"

_EXPORTS = {
    "penalized.api": ["declare", "path", "solve", "verify"],
    "penalized.agreement": ["crosscheck"],
    "penalized.programs": [
        "read_problem",
        "regions",
        "repair",
        "solve_problem",
        "trace",
        "verify_problem",
        "write_problem",
    ],
    "penalized.models": ["verify_model"],
    "penalized.loading": ["load"],
    "penalized.tuning": ["tune"],
    "penalized.tuning.plane": ["surface"],
    "penalized.estimators": ["PenalizedClassifier", "PenalizedRegressor"],
    "penalized.simulation": ["Scenario", "study"],
    "penalized.results": ["Fit", "Path"],
    "penalized.check": ["Report"],
    "penalized_problems.core.losses": ["Cox", "NegativeBinomial", "Quantile"],
    "penalized.errors": ["InputError", "SolveError"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
_SUBPACKAGES = ("inference", "plots", "testing")


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        globals()[name] = getattr(import_module(_HOMES[name]), name)
    elif name == "__all__":
        globals()[name] = sorted([*_HOMES, *import_module("penalized_problems").__all__])
    elif name[:1].isupper() and name in (methods := import_module("penalized_problems")).__all__:
        globals()[name] = getattr(methods, name)
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return globals()[name]


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), *_SUBPACKAGES]
