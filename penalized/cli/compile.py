"""`penalized compile`: compile every kernel ahead of its first use.

numba compiles a kernel for the types of the arguments that it is given. So the way to compile them
all, for the types that will really occur, is to solve a small problem with each engine. A test
fails if some kernel is reached by none of the `EXAMPLES`.
"""

import time
import warnings
from collections.abc import Callable

import cvxpy as cp
import numpy as np
import typer
from scipy import sparse

import penalized_problems as methods
from penalized_problems.core import Method
from penalized_solvers.jit import compiling
from penalized_solvers.linalg.lu.compressed import Compressed
from penalized_solvers.linalg.lu.factors import factorise
from penalized_solvers.linalg.symmetric import schur

from .. import api, progress
from ..arrays import Array
from ..errors import InputError
from ..programs import regions, solve_problem, trace
from ..tuning import tune

_GROUPS = [0, 0, 1, 1, 2, 2]


def _sample(n: int = 20, p: int = 6) -> tuple[Array, Array]:
    random = np.random.default_rng(0)
    X = random.standard_normal((n, p))
    return X, X[:, :3] @ [2.0, -1.0, 1.0] + 2 * random.standard_normal(n)


def _in_each_layout(method: Method, n: int = 20, p: int = 6) -> None:
    """Trace a path for an X that is stored by rows, by columns, and as a sparse matrix."""
    X, y = _sample(n, p)
    for design in (X, np.asfortranarray(X), sparse.csc_array(X * (X > 1))):
        api.path(method, design, y, max_knots=8)


def _lasso() -> None:
    _in_each_layout(methods.Lasso())
    _in_each_layout(methods.Lasso(), 20, 600)
    for method in (methods.ForwardStagewise(), methods.Flash(), methods.BestSubset()):
        api.path(method, *_sample())
    tune(methods.VisaL(), *_sample(), cv=2, lams=3)


def _grids() -> None:
    X, y = _sample(40)
    for design in (X, np.asfortranarray(X), sparse.csc_array(X * (X > 1))):
        for method in (methods.Lasso(), methods.GroupLasso(_GROUPS)):
            api.path(method, design, y > 0, grid=[1.0, 0.7, 0.5], family="binomial")
    api.path(methods.Lasso(), X, np.digitize(y, [-1, 1]), grid=[1.0, 0.5], family="multinomial")
    api.path(methods.Lasso(), X, np.column_stack([np.exp(y), X[:, 5] < 1]), grid=3, family="cox")
    api.path(methods.Lasso(lower=-1, upper=1), X, y, grid=3)
    api.path(methods.Mcp(), X, y, grid=3)


def _large_grids() -> None:
    """Run the engines for a large X. The dense one uses single precision if X has many columns."""
    scattered = sparse.random_array((1000, 1000), density=0.005, rng=0, format="csc")
    narrow = sparse.random_array((1000, 50), density=0.1, rng=0, format="csc")
    for X in (_sample(500, 50)[0], _sample(1000, 25)[0], scattered, narrow):
        y = X @ np.eye(1, X.shape[1])[0] + np.cos(np.arange(X.shape[0]))
        api.path(methods.Lasso(), X, y > 0, grid=np.geomspace(2, 1, 30), family="binomial")
        api.path(methods.Lasso(), X, y, grid=np.geomspace(2, 1.6, 8))
    X, y = _sample(500, 50)
    classes = np.digitize(y, [-1, 1])
    api.path(methods.Lasso(), X, classes, grid=np.geomspace(4, 2, 30), family="multinomial")


def _tall_data() -> None:
    """Centre an X that has enough entries to be worth a kernel, in each layout."""
    X, y = _sample(6000, 50)
    for design in (X, np.asfortranarray(X)):
        api.path(methods.Lasso(), design, y, grid=[20.0, 18.0, 16.0])
    survival = np.column_stack([np.exp(y), X[:, 5] < 1])
    api.path(methods.Lasso(), X, survival, grid=[9.0, 8.0, 7.0], family="cox")
    api.path(methods.Lasso(), *_sample(300, 1000), grid=[20.0])  # This one's layout is changed.


def _dantzig() -> None:
    _in_each_layout(methods.Dantzig())
    api.path(methods.VisaD(), *_sample(), lam=1.0)


def _sorted_norms() -> None:
    X, y = _sample()
    api.path(methods.Oscar(0.1), X, y)
    api.path(methods.Oscar(0.1), X, y > 0, grid=[1.0, 0.5], family="binomial")


def _series() -> None:
    y = _sample(10)[1]
    for method in (methods.FusedLasso(), methods.TrendFilter(1)):
        api.path(method, None, y)
    api.path(methods.TrendFilter(1), None, y, grid=[1.0, 0.1], sample_weight=np.arange(10) % 3)


def _quantiles() -> None:
    api.path(methods.Lasso(), *_sample(), family="quantile")
    api.path(methods.Lasso(), *_sample(200), grid=[1.0], family="quantile")


def _pivoting() -> None:
    api.path(methods.FusedLasso(), *_sample())
    x = cp.Variable(2)
    t = cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x >= t, x >= 1])
    trace(problem, t, 0, 2)
    floor = cp.Parameter()
    regions(cp.Problem(problem.objective, [x >= t, x >= floor]), {t: (0, 2), floor: (0, 2)})
    solve_problem(cp.Problem(cp.Minimize(cp.sum(x)), [x >= 1]))


def _cones() -> None:
    X, y = _sample()
    for penalty in (
        lambda b: cp.norm1(b) + cp.norm2(b),
        lambda b: cp.norm1(b) + cp.log_sum_exp(cp.hstack([b, -b])),
        lambda b: cp.sum(cp.power(cp.abs(b), 1.3, approx=False)),
    ):
        api.solve(methods.Custom(penalty), X, y, lam=1.0)


def _factorisations() -> None:
    """Take the steps that only a large or an ill-conditioned system needs."""
    block = sparse.csc_array(_sample(60, 60)[0])
    factorise(Compressed.of(block), 0.1, 1)
    square = np.zeros((2, 2))
    schur._add_large_row_terms(square, np.arange(2), square, square)


def _verifying() -> None:
    X, y = _sample()
    for method in (methods.Lasso(), methods.Horses()):
        fit = api.solve(method, X, y, lam=1.0)
        api.verify(method, X, y, [1.0], fit.coef[None])


EXAMPLES: dict[str, Callable[[], None]] = {
    "the lasso and its relatives": _lasso,
    "grids, in every family": _grids,
    "large lasso grids": _large_grids,
    "tall data": _tall_data,
    "the Dantzig selector": _dantzig,
    "sorted l1 norms": _sorted_norms,
    "fused lasso and trend filters": _series,
    "quantile regression": _quantiles,
    "linear and quadratic programs": _pivoting,
    "your own penalties": _cones,
    "large factorisations": _factorisations,
    "verifying": _verifying,
}


def run_compile() -> None:
    """Run the examples with every kernel compiled, and print how long each took."""
    if compiling.policy.mode == "never":
        raise InputError("PENALIZED_COMPILE=never forbids compiling. Unset it")
    with compiling.job(), warnings.catch_warnings(action="ignore"):
        compiling.expect_large_job()
        for name, example in EXAMPLES.items():
            start = time.monotonic()
            with progress.task(name):
                example()
            typer.echo(f"{time.monotonic() - start:5.1f} s  {name}")
    typer.echo("The kernels are compiled, and later runs will load them.")
