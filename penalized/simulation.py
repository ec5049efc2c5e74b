"""Simulation studies, which compare methods on generated data whose true coefficients are known."""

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
from .arguments import Seed, documented
from .arrays import Array
from .calls import public_call
from .errors import InputError, SolveError
from .tuning import tune

#: A method, or a method with keywords of its own for `tune`.
Contender = Method | tuple[Method, Mapping[str, Any]]
_MEASURES = ["false_positives", "false_negatives", "squared_error", "model_error", "correct_model"]


@dataclass(frozen=True)
class Scenario:
    """A recipe for simulated data, with Gaussian columns of unit variance and no intercept.

    Parameters
    ----------
    n, p : int
        The numbers of rows and of columns.
    coef : array-like or callable
        The leading true coefficients; the rest are zero. A function is called with a numpy
        Generator for each data set, and returns them.
    design : {"independent", "equicorrelated", "ar"}, default "independent"
        The correlation between columns j and k: 0, rho, or rho^|j - k|.
    rho : float, default 0
        The correlation parameter, from 0 to 1. For "ar" it may be as low as -1.
    family : {"gaussian", "binomial", "poisson"}, default "gaussian"
        The distribution of y, with its canonical link.
    sigma : float, default 1
        The standard deviation of Gaussian noise.

    Raises
    ------
    InputError
        If a setting is outside its range, or rho is given for independent columns.

    Examples
    --------
    >>> import numpy as np
    >>> scenario, random = Scenario(n=50, p=4, coef=[2, -2]), np.random.default_rng(0)
    >>> scenario.truth(random)
    array([ 2., -2.,  0.,  0.])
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
        """Return the true coefficients of one data set.

        Parameters
        ----------
        random : numpy.random.Generator
            It is passed to `coef`, if that is a function.

        Returns
        -------
        ndarray of shape (p,)
            The leading coefficients, followed by zeros.

        Raises
        ------
        InputError
            If there are more than p coefficients, or one is not finite.

        Examples
        --------
        >>> import numpy as np
        >>> import penalized as pz
        >>> pz.Scenario(n=50, p=3, coef=[2]).truth(np.random.default_rng(0))
        array([2., 0., 0.])
        """
        leading = np.asarray(self.coef(random) if callable(self.coef) else self.coef, dtype=float)
        if leading.ndim != 1 or len(leading) > self.p or not np.isfinite(leading).all():
            raise InputError(f"coef must be a list of at most p = {self.p} finite numbers")
        return np.pad(leading, (0, self.p - len(leading)))

    def sample(
        self, random: np.random.Generator, beta: Array, n: int | None = None
    ) -> tuple[Array, Array]:
        """Draw one data set.

        Parameters
        ----------
        random : numpy.random.Generator
            The source of randomness.
        beta : ndarray of shape (p,)
            The true coefficients, as `truth` returns them.
        n : int, optional
            The number of rows. The default is the scenario's.

        Returns
        -------
        X : ndarray of shape (n, p)
            The design.
        y : ndarray of shape (n,)
            The response.

        Examples
        --------
        >>> import numpy as np
        >>> import penalized as pz
        >>> scenario, random = pz.Scenario(n=50, p=3, coef=[2]), np.random.default_rng(0)
        >>> X, y = scenario.sample(random, scenario.truth(random))
        >>> X.shape, y.shape
        ((50, 3), (50,))
        """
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
        """Return the mean squared error of the linear predictor on new rows.

        Parameters
        ----------
        error : ndarray of shape (p,)
            The estimated coefficients minus the true ones.

        Returns
        -------
        float
            error' Sigma error, where Sigma is the covariance matrix of the columns.

        Examples
        --------
        >>> import numpy as np
        >>> import penalized as pz
        >>> scenario = pz.Scenario(n=50, p=2, coef=[2], design="equicorrelated", rho=0.5)
        >>> scenario.model_error(np.array([1.0, 1.0]))
        3.0
        """
        if self.design == "ar":
            return float(2 * error @ signal.lfilter([1], [1, -self.rho], error) - error @ error)
        return float((1 - self.rho) * error @ error + self.rho * error.sum() ** 2)


@dataclass(frozen=True, repr=False)
class Study:
    """The result of `study`.

    The measures are `false_positives`, `false_negatives`, the `squared_error` of the coefficients,
    the `model_error` (see `Scenario.model_error`), and `correct_model`, which is 1 if exactly the
    true variables were selected.

    Attributes
    ----------
    table : DataFrame
        A row for each method, with the mean of each measure and its standard error (suffix "_se").
        `failed` counts the fits that could not be certified.
    runs : DataFrame
        A row for each method and data set, with the chosen `lam` and `s` and the measures. A fit
        that could not be certified has its reason under `error`.

    Examples
    --------
    >>> import penalized as pz
    >>> result = pz.study([pz.Lasso()], pz.Scenario(n=30, p=3, coef=[5]), replications=2)
    >>> result.runs["false_negatives"].tolist()
    [0, 0]
    """

    table: pd.DataFrame
    runs: pd.DataFrame

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.3f}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.3f}".format)


@documented
@public_call("Simulating")
def study(
    methods: Mapping[str, Contender] | Sequence[Contender],
    scenario: Scenario,
    replications: int = 100,
    *,
    by: str = "validation",
    validation_rows: int | None = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    **settings: Any,
) -> Study:
    """Tune and fit each method on the same simulated data sets, and compare them with the truth.

    Parameters
    ----------
    methods : mapping or list
        The methods, by name or in a list. An entry may be a pair of a method and a mapping of its
        own keywords for `tune`.
    scenario : Scenario
        How the data are generated.
    replications : int, default 100
        The number of data sets.
    by : str, default "validation"
        A rule of `tune`. "validation" scores on further simulated rows, and "oracle" takes the
        candidate whose coefficients are nearest the truth.
    validation_rows : int, optional
        The number of those further rows. The default is the scenario's n.
    random_state : int or numpy random generator, default 0
        The seed of all the data sets.
    {n_jobs}
    **settings
        More keywords for `tune`, which apply to all the methods.

    Returns
    -------
    Study
        The mean of each measure of error for each method, and the figures of every run.

    Raises
    ------
    InputError
        If an argument is not valid, or two methods in a list print alike.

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
    """Simulate one data set, and return a row of measures for each method."""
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
        false_positive = (coef != 0) & (beta == 0)
        false_negative = (coef == 0) & (beta != 0)
        errors = np.sum((coef - beta) ** 2), scenario.model_error(coef - beta)
        values = (
            false_positive.sum(),
            false_negative.sum(),
            *errors,
            float(not (false_positive | false_negative).any()),
        )
        measures = dict(zip(_MEASURES, values, strict=True))
        rows.append({"method": name, "lam": fit.lam, "s": fit.s, **measures})
    return rows


def _distance(truth: Array, coefs: Array, intercepts: Array) -> Array:
    """Return each candidate's squared distance from the truth: the score of the rule "oracle"."""
    return ((coefs[:, : len(truth)] - truth) ** 2).sum(axis=1)
