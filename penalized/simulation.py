"""Simulation studies, which compare methods on generated data whose true coefficients are known."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special

from penalized_problems.core import Method, checks
from penalized_problems.core.functions import same
from penalized_problems.core.losses import Family, NegativeBinomial, Quantile, family_named
from penalized_problems.core.pickling import State
from penalized_solvers.tolerances import RANK_TOL

from . import parallel
from .arguments import Design, Numbers, Response, Seed, documented
from .arrays import Array
from .calls import public_call
from .data import Options, design, numbers
from .errors import InputError, SolveError
from .results import Fit
from .tuning import tune

#: A method, or a method with keywords of its own for `tune`.
Contender = Method | tuple[Method, Mapping[str, Any]]
_MEASURES = ["false_positives", "false_negatives", "squared_error", "model_error", "correct_model"]
#: A function from a numpy Generator to X, y, the true coefficients, and perhaps `Options`.
Generate = Callable[[np.random.Generator], tuple[Any, ...]]
#: In a scenario for Cox's model, the hazard of censoring. The baseline hazard of an event is 1.
_CENSORING_HAZARD = 1 / 3


@dataclass(frozen=True)
class Scenario:
    """A recipe for simulated data, with Gaussian columns of mean zero and no intercept.

    Parameters
    ----------
    n, p : int
        The numbers of rows and of columns.
    coef : array-like or callable
        The leading true coefficients; the rest are zero. A function is called with a numpy
        Generator for each data set, and returns them. A matrix has a column for each of several
        Gaussian responses or multinomial classes.
    design : {"independent", "equicorrelated", "ar"}, default "independent"
        The correlation between columns j and k, of unit variance: 0, rho, or rho^|j - k|.
    rho : float, default 0
        The correlation parameter, from 0 to 1. For "ar" it may be as low as -1.
    family : str or Family, default "gaussian"
        The distribution of y: any built-in family, with the link that `solve` uses. For
        ``Quantile(tau)``, Gaussian noise is shifted so that its quantile tau is zero. For Cox's
        model, the baseline hazard is 1, and rows are censored independently at the hazard 1/3.
    sigma : float, default 1
        The standard deviation of Gaussian noise, or the gamma family's coefficient of variation.
    covariance : array-like of shape (p, p), optional
        The covariance matrix of the columns, in place of `design` and `rho`. It may be singular.

    Raises
    ------
    InputError
        If a setting is outside its range, rho is given for independent columns, or the covariance
        is not symmetric and positive semidefinite.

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
    family: str | Family = "gaussian"
    sigma: float = 1.0
    covariance: Numbers = field(default=None, repr=False, hash=False)

    def __post_init__(self) -> None:
        checks.whole_number("n", self.n, 2)
        checks.whole_number("p", self.p, 1)
        checks.one_of("design", self.design, ("independent", "equicorrelated", "ar"))
        checks.number("rho", self.rho, -1 if self.design == "ar" else 0, 1)
        if self.design == "independent" and self.rho:
            raise InputError("rho needs design='equicorrelated' or design='ar'")
        if not (family := family_named(self.family)).is_built_in():
            raise InputError(
                f"it is not known how to draw y from {family!r}. Give study a function that "
                "generates the data"
            )
        checks.number("sigma", self.sigma, strict=family.name == "gamma")
        if self.covariance is not None:
            if self.design != "independent":
                raise InputError("give covariance, or design and rho, but not both")
            object.__setattr__(self, "covariance", _checked_covariance(self.covariance, self.p))
            _ = self._root  # It refuses a matrix that is not positive semidefinite.

    @cached_property
    def _root(self) -> Array:
        """A matrix R with R'R = `covariance`, from the correlations, since they have no units."""
        spreads = np.sqrt(np.abs(self.covariance.diagonal()))
        divisors = np.where(spreads > 0, spreads, 1.0)
        values, vectors = np.linalg.eigh(self.covariance / np.outer(divisors, divisors))
        if values[0] < -RANK_TOL * values[-1]:
            raise InputError("covariance must be positive semidefinite")
        return (vectors * np.sqrt(values.clip(0))) @ vectors.T * spreads

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Scenario):
            return NotImplemented
        return all(same(getattr(self, name), getattr(other, name)) for name in self.__match_args__)

    def __getstate__(self) -> State:
        return State(vars(self))

    def truth(self, random: np.random.Generator) -> Array:
        """Return the true coefficients of one data set.

        Parameters
        ----------
        random : numpy.random.Generator
            It is passed to `coef`, if that is a function.

        Returns
        -------
        ndarray of shape (p,) or (p, K)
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
        if leading.ndim not in (1, 2) or len(leading) > self.p or not np.isfinite(leading).all():
            raise InputError(f"coef must be a list of at most p = {self.p} finite numbers")
        name = family_named(self.family).name
        if name != "gaussian" and (leading.ndim == 2) != (name == "multinomial"):
            shape = "a matrix with a column for each class" if leading.ndim == 1 else "a vector"
            raise InputError(f"for the {name} family, coef must be {shape}")
        return np.concatenate([leading, np.zeros((self.p - len(leading), *leading.shape[1:]))])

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
        y : ndarray of shape (n,) or (n, K)
            The response. For Cox's model, its two columns are the times and the events.

        Examples
        --------
        >>> import numpy as np
        >>> import penalized as pz
        >>> scenario, random = pz.Scenario(n=50, p=3, coef=[2]), np.random.default_rng(0)
        >>> X, y = scenario.sample(random, scenario.truth(random))
        >>> X.shape, y.shape
        ((50, 3), (50,))
        """
        X = random.standard_normal((n or self.n, self.p))
        rho = self.rho
        if self.covariance is not None:
            X = X @ self._root
        elif self.design == "ar":
            X[:, 1:] *= np.sqrt(1 - rho**2)
            X = signal.lfilter([1], [1, -rho], X, axis=1)
        elif self.design == "equicorrelated":
            X = np.sqrt(1 - rho) * X + np.sqrt(rho) * random.standard_normal((len(X), 1))
        return X, _response(family_named(self.family), X @ beta, self.sigma, random)

    def model_error(self, error: Array) -> float:
        """Return the mean squared error of the linear predictor on new rows.

        Parameters
        ----------
        error : ndarray of shape (p,) or (p, K)
            The estimated coefficients minus the true ones.

        Returns
        -------
        float
            error' Sigma error, where Sigma is the covariance matrix of the columns. For a matrix
            of coefficients, it is summed over the responses.

        Examples
        --------
        >>> import numpy as np
        >>> import penalized as pz
        >>> scenario = pz.Scenario(n=50, p=2, coef=[2], design="equicorrelated", rho=0.5)
        >>> scenario.model_error(np.array([1.0, 1.0]))
        3.0
        """
        if np.ndim(error) == 2:
            return sum(map(self.model_error, error.T))
        if self.covariance is not None:
            return float(error @ self.covariance @ error)
        if self.design == "ar":  # The filter multiplies by the lower triangle of Sigma.
            return float(2 * error @ signal.lfilter([1], [1, -self.rho], error) - error @ error)
        return float((1 - self.rho) * error @ error + self.rho * error.sum() ** 2)


def _checked_covariance(given: Numbers, p: int) -> Array:
    """Return a read-only copy of a symmetric p by p matrix."""
    matrix = np.array(design.dense(numbers.matrix(given, "covariance")))
    if matrix.shape != (p, p):
        raise InputError(f"covariance must be {p} by {p}, but has shape {matrix.shape}")
    spreads = np.sqrt(np.abs(matrix.diagonal()))
    if (np.abs(matrix - matrix.T) > RANK_TOL * np.outer(spreads, spreads)).any():
        raise InputError("covariance must be symmetric")
    matrix.setflags(write=False)
    return matrix


def _response(family: Family, eta: Array, sigma: float, random: np.random.Generator) -> Array:
    """Draw y from a built-in family, given its linear predictor."""
    if isinstance(family, Quantile):
        return eta + sigma * (random.standard_normal(eta.shape) - special.ndtri(family.tau))
    mean = family.mean(eta)
    if isinstance(family, NegativeBinomial):
        return 1.0 * random.negative_binomial(family.theta, family.theta / (family.theta + mean))
    match family.name:
        case "binomial":
            return 1.0 * random.binomial(1, mean)
        case "poisson":
            return 1.0 * random.poisson(mean)
        case "multinomial":
            return 1.0 * random.multinomial(1, mean)
        case "gamma":
            return random.gamma(sigma**-2, mean * sigma**2)
        case "cox":
            event = random.exponential(np.exp(-eta))
            censoring = random.exponential(1 / _CENSORING_HAZARD, len(eta))
            return np.column_stack([np.minimum(event, censoring), event <= censoring])
    return mean + sigma * random.standard_normal(eta.shape)


@dataclass(frozen=True, repr=False)
class Study:
    """The result of `study`.

    The measures are `false_positives`, `false_negatives`, the `squared_error` of the coefficients,
    the `model_error` (see `Scenario.model_error`), and `correct_model`, which is 1 if exactly the
    true variables were selected. With a function that generates the data, the model error is the
    variance of the error in the linear predictor, over the rows of a second data set.

    Attributes
    ----------
    table : DataFrame
        A row for each method, with the mean of each measure and its standard error (suffix "_se").
        `failed` counts the fits that could not be certified.
    runs : DataFrame
        A row for each method and data set, with the chosen `lam` and `s`, any tuned `params`, and
        the measures. A fit that could not be certified has its reason under `error`.

    Examples
    --------
    >>> import penalized as pz
    >>> result = pz.study([pz.Lasso()], pz.Scenario(n=30, p=3, coef=[5]), replications=2)
    >>> result.runs["false_negatives"].tolist()
    [0, 0]
    """

    table: pd.DataFrame
    runs: pd.DataFrame

    def __getstate__(self) -> State:
        return State(vars(self))

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.3f}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.3f}".format)


@documented
@public_call("Simulating")
def study(
    methods: Mapping[str, Contender] | Sequence[Contender],
    scenario: Scenario | Generate,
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
    scenario : Scenario or callable
        How the data are generated. A function is given a numpy Generator, and returns X, y and the
        true coefficients. It may add a mapping of options for these rows, such as `row_data`. It is
        called twice in each replication, and its second data set serves for validation. If that has
        other true coefficients, 10-fold cross-validation is used instead, with a warning.
    replications : int, default 100
        The number of data sets.
    by : str, default "validation"
        A rule of `tune`. "validation" scores on further simulated rows, and "oracle" takes the
        candidate whose coefficients are nearest the truth.
    validation_rows : int, optional
        The number of those further rows. The default is the scenario's n. A function decides for
        itself.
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
    >>> def heavy_tails(random):
    ...     X, coef = random.standard_normal((40, 3)), [3, 0, 0]
    ...     return X, X @ coef + random.standard_t(3, 40), coef
    >>> pz.study([pz.Lasso()], heavy_tails, 2).table["false_negatives"].item()
    0.0
    """
    named = dict(methods) if isinstance(methods, Mapping) else {repr(m): m for m in methods}
    if not named or len(named) < len(methods):
        raise InputError("methods must be a dict, or a list of methods that print differently")
    if not (isinstance(scenario, Scenario) or callable(scenario)):
        raise InputError("scenario must be a Scenario, or a function that returns X, y and coef")
    if validation_rows is not None and not isinstance(scenario, Scenario):
        raise InputError("validation_rows is for a Scenario. A function chooses its own rows")
    entries = {name: one if isinstance(one, tuple) else (one, {}) for name, one in named.items()}
    seeds = parallel.seeds(random_state, checks.whole_number("replications", replications, 1))
    task = partial(_replicate, entries, {"by": by, **settings}, scenario, validation_rows)
    results = parallel.run(task, seeds, n_jobs, "Simulating")
    runs = pd.DataFrame({"replication": i, **row} for i, rows in enumerate(results) for row in rows)
    if runs.pop("lacks_validation").any():
        warnings.warn(
            "the function draws new coefficients each time, so there are no validation rows, and "
            "cross-validation was used. Pass by='cv' to say so",
            stacklevel=2,
        )
    tuned = ["params"] * ("params" in runs)
    runs = runs.reindex(columns=["replication", "method", "lam", "s", *tuned, *_MEASURES, "error"])
    runs["error"] = runs["error"].astype(object)  # It holds text, even if nothing failed.
    grouped = runs.groupby("method", sort=False)
    columns = {
        name + suffix: getattr(grouped[name], statistic)()
        for name in _MEASURES
        for suffix, statistic in (("", "mean"), ("_se", "sem"))
    }
    return Study(pd.DataFrame({**columns, "failed": grouped["error"].count()}), runs)


class _Sample(NamedTuple):
    """One simulated data set."""

    X: Design
    y: Response
    truth: Array
    options: Mapping[str, Any]

    @property
    def as_validation(self) -> tuple[Any, ...]:
        names = "sample_weight", "offset", "row_data"
        return self.X, self.y, *map(self.options.get, names)


def _generated(generate: Generate, random: np.random.Generator) -> _Sample:
    """Call a user's function, and check what it returns. `tune` checks X and y."""
    returned = generate(random)
    if not isinstance(returned, tuple | list) or len(returned) not in (3, 4):
        raise InputError("the function must return X, y and coef, and may add a mapping of options")
    X, y, coef = returned[:3]
    options = returned[3] if len(returned) == 4 else {}
    if not isinstance(options, Mapping) or not options.keys() <= Options.__annotations__.keys():
        keys = list(Options.__annotations__)
        raise InputError(f"after coef, the function may return a mapping with the keys {keys}")
    truth = numbers.floats(numbers.as_array(coef, "coef"), "coef").copy()
    numbers.require_finite(truth.ravel(), "coef")
    # The function may fill the same arrays again on its next call.
    X, y, options = copy.deepcopy((X, y, dict(options)))
    return _Sample(X, y, truth, options)


def _two_samples(
    scenario: Scenario | Generate, validation_rows: int | None, random: np.random.Generator
) -> tuple[_Sample, _Sample]:
    """Return the data to fit, and further data of the same kind."""
    if not isinstance(scenario, Scenario):
        return _generated(scenario, random), _generated(scenario, random)
    truth = scenario.truth(random)
    options = {"family": scenario.family}
    first = _Sample(*scenario.sample(random, truth), truth, options)
    return first, _Sample(*scenario.sample(random, truth, validation_rows), truth, options)


def _replicate(
    entries: dict[str, tuple[Method, Mapping[str, Any]]],
    settings: dict[str, Any],
    scenario: Scenario | Generate,
    validation_rows: int | None,
    seed: int,
) -> list[dict[str, Any]]:
    """Simulate one data set, and return a row of measures for each method."""
    train, further = _two_samples(scenario, validation_rows, np.random.default_rng(seed))
    rows: list[dict[str, Any]] = []
    for name, (method, own) in entries.items():
        keywords = {**train.options, "random_state": seed, **settings, **own}
        has_same_truth = np.array_equal(train.truth, further.truth)
        lacks_validation = keywords["by"] == "validation" and not has_same_truth
        if lacks_validation:
            keywords["by"] = "cv"
        elif keywords["by"] == "validation":
            keywords["validation"] = further.as_validation
        elif keywords["by"] == "oracle":
            keywords["by"] = partial(_distance, train.truth)
        row: dict[str, Any] = {"method": name, "lacks_validation": lacks_validation}
        rows.append(row)
        try:
            best = tune(method, train.X, train.y, **keywords)
        except SolveError as error:
            row["error"] = str(error)
            continue
        row |= {"lam": best.fit.lam, "s": best.fit.s}
        if best.params:
            row["params"] = best.params
        row |= _measures(best.fit, train.truth, scenario, further.X)
    return rows


def _measures(
    fit: Fit, truth: Array, scenario: Scenario | Generate, new_rows: Design
) -> dict[str, float]:
    """Return how far a fit is from the truth."""
    features = fit._features
    coef = fit.coef[:-1] if features.constant else fit.coef
    if coef.shape != truth.shape:
        raise InputError(
            f"the true coef has shape {truth.shape}, but that of {fit.method} has {coef.shape}"
        )
    false_positive = (coef != 0) & (truth == 0)
    false_negative = (coef == 0) & (truth != 0)
    error = coef - truth
    if features.responses and features.classes:
        # Adding one number to a variable's coefficients in all the classes changes nothing.
        error -= error.mean(axis=1, keepdims=True)
    if isinstance(scenario, Scenario):
        model_error = scenario.model_error(error)
    elif features.identity:
        model_error = np.sum(error**2) / len(error)
    else:
        model_error = np.var(features.match(new_rows)[:, : len(error)] @ error, axis=0).sum()
    is_correct = float(not (false_positive | false_negative).any())
    values = false_positive.sum(), false_negative.sum(), np.sum(error**2), model_error, is_correct
    return dict(zip(_MEASURES, values, strict=True))


def _distance(truth: Array, coefs: Array, intercepts: Array) -> Array:
    """Return each candidate's squared distance from the truth: the score of the rule "oracle"."""
    flat = coefs.reshape(len(coefs), -1)
    if flat.shape[1] < truth.size:
        raise InputError(f"the true coef has {truth.size} entries, but the fit has {flat.shape[1]}")
    return ((flat[:, : truth.size] - truth.ravel()) ** 2).sum(axis=1)
