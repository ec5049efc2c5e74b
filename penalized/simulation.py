"""Simulation studies: put a new penalty beside the known ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from penalized_problems.core import Method, checks
from penalized_problems.core.losses import family_named

from . import parallel
from .arrays import Array
from .errors import InputError, SolveError
from .tuning import tune

#: A method, or a method with keywords of its own for `tune`.
Contender = Method | tuple[Method, Mapping[str, Any]]
_MEASURES = ["false_positives", "false_negatives", "squared_error", "model_error", "correct_model"]


@dataclass(frozen=True)
class Scenario:
    """How data are generated: Gaussian columns of unit variance, and no intercept.

    Parameters
    ----------
    n, p : rows and columns.
    coef : the leading coefficients (the rest are zero), or a function from a numpy Generator to
        them, which is called for each data set.
    design : "independent", "equicorrelated", or "ar" for correlation rho^|j - k|.
    family : "gaussian", with noise level `sigma`; "binomial"; or "poisson".
    """

    n: int
    p: int
    coef: Sequence[float] | Callable[[np.random.Generator], Sequence[float]]
    design: str = "independent"
    rho: float = 0.0
    family: str = "gaussian"
    sigma: float = 1.0

    def __post_init__(self) -> None:
        checks.whole_number("n", self.n, 2)
        checks.whole_number("p", self.p, 1)
        checks.one_of("design", self.design, ("independent", "equicorrelated", "ar"))
        checks.number("rho", self.rho, -1 if self.design == "ar" else 0, 1)
        checks.number("sigma", self.sigma)
        checks.one_of("family", self.family, ("gaussian", "binomial", "poisson"))
        if self.design == "independent" and self.rho:
            raise InputError("rho needs design='equicorrelated' or design='ar'")

    def truth(self, random: np.random.Generator) -> Array:
        leading = np.asarray(self.coef(random) if callable(self.coef) else self.coef, dtype=float)
        if leading.ndim != 1 or len(leading) > self.p or not np.isfinite(leading).all():
            raise InputError(f"coef must be a list of at most p = {self.p} finite numbers")
        return np.pad(leading, (0, self.p - len(leading)))

    def sample(
        self, random: np.random.Generator, beta: Array, n: int | None = None
    ) -> tuple[Array, Array]:
        """X and y."""
        X, rho = random.standard_normal((n or self.n, self.p)), self.rho
        if self.design == "ar":
            X[:, 1:] *= np.sqrt(1 - rho**2)
            X = signal.lfilter([1], [1, -rho], X, axis=1)
        elif self.design == "equicorrelated":
            X = np.sqrt(1 - rho) * X + np.sqrt(rho) * random.standard_normal((len(X), 1))
        mean = family_named(self.family).mean(X @ beta)
        if self.family == "gaussian":
            return X, mean + self.sigma * random.standard_normal(len(X))
        counts = random.binomial(1, mean) if self.family == "binomial" else random.poisson(mean)
        return X, 1.0 * counts

    def model_error(self, error: Array) -> float:
        """error' Sigma error: the mean squared error of the linear predictor on new rows."""
        if self.design == "ar":
            return float(2 * error @ signal.lfilter([1], [1, -self.rho], error) - error @ error)
        return float((1 - self.rho) * error @ error + self.rho * error.sum() ** 2)


@dataclass(frozen=True, repr=False)
class Study:
    """`table` has a row for each method: the mean of each measure, and its standard error.

    `runs` has a row for each method and data set. A fit that could not be certified has its reason
    under `error` there, and is counted under `failed` in the table.
    """

    table: pd.DataFrame
    runs: pd.DataFrame

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.3f}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.3f}".format)


def study(
    methods: Mapping[str, Contender] | Sequence[Contender],
    scenario: Scenario,
    replications: int = 100,
    *,
    by: str = "validation",
    validation_rows: int | None = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    **settings: Any,
) -> Study:
    """Tune and fit each method on the same simulated data sets, and compare them with the truth.

    Parameters
    ----------
    methods : by name, or a list. An entry may be (method, {keywords for `tune`}).
    by : a rule of `tune`; "validation" draws `validation_rows` more rows (by default n), and
        "oracle" takes the candidate nearest the truth.
    **settings : more keywords for `tune`, for all methods.

    Examples
    --------
    >>> import penalized as pz
    >>> scenario = pz.Scenario(n=50, p=20, coef=[2, -2])
    >>> table = pz.study([pz.Lasso(), pz.RelaxedLasso()], scenario, 5).table
    >>> table["squared_error"].idxmin()
    'RelaxedLasso()'
    """
    named = dict(methods) if isinstance(methods, Mapping) else {repr(m): m for m in methods}
    if not named or len(named) < len(methods):
        raise InputError("methods must be a dict, or a list of methods that print differently")
    entries = {name: one if isinstance(one, tuple) else (one, {}) for name, one in named.items()}
    seeds = parallel.seeds(random_state, checks.whole_number("replications", replications, 1))
    task = partial(_replicate, entries, {"by": by, **settings}, scenario, validation_rows)
    results = parallel.run(task, seeds, n_jobs, "Simulating")
    runs = pd.DataFrame({"replication": i, **row} for i, rows in enumerate(results) for row in rows)
    runs = runs.reindex(columns=["replication", "method", "lam", "s", *_MEASURES, "error"])
    runs["error"] = runs["error"].astype(object)  # text, even if nothing failed
    grouped = runs.groupby("method", sort=False)
    columns = {
        name + suffix: getattr(grouped[name], statistic)()
        for name in _MEASURES
        for suffix, statistic in (("", "mean"), ("_se", "sem"))
    }
    return Study(pd.DataFrame({**columns, "failed": grouped["error"].count()}), runs)


def _replicate(
    entries: dict[str, tuple[Method, Mapping[str, Any]]],
    settings: dict[str, Any],
    scenario: Scenario,
    validation_rows: int | None,
    seed: int,
) -> list[dict[str, Any]]:
    random = np.random.default_rng(seed)
    beta = scenario.truth(random)
    train = scenario.sample(random, beta)
    validation = scenario.sample(random, beta, validation_rows)
    rows: list[dict[str, Any]] = []
    for name, (method, own) in entries.items():
        keywords = {"family": scenario.family, "random_state": seed, **settings, **own}
        if keywords["by"] == "validation":
            keywords["validation"] = validation
        elif keywords["by"] == "oracle":
            keywords["by"] = partial(_distance, beta)
        try:
            fit = tune(method, *train, **keywords).fit
        except SolveError as error:
            rows.append({"method": name, "error": str(error)})
            continue
        coef = fit.coef[:-1] if fit._features.constant else fit.coef
        wrong, missed = (coef != 0) & (beta == 0), (coef == 0) & (beta != 0)
        errors = np.sum((coef - beta) ** 2), scenario.model_error(coef - beta)
        values = wrong.sum(), missed.sum(), *errors, float(not (wrong | missed).any())
        measures = dict(zip(_MEASURES, values, strict=True))
        rows.append({"method": name, "lam": fit.lam, "s": fit.s, **measures})
    return rows


def _distance(truth: Array, coefs: Array, intercepts: Array) -> Array:
    return ((coefs[:, : len(truth)] - truth) ** 2).sum(axis=1)
