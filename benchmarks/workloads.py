"""Our side of every timed row of docs/performance.md, as a call that can be repeated.

Each group yields (label, prepare). `prepare()` makes the data and returns the call to time. Only
the public interface of the earlier releases is used, so that the same call runs in each of them.
"""

import sys
from functools import partial
from pathlib import Path

import cvxpy as cp
import grading
import growth
import numpy as np
import own_methods
import programs
from own import generated
from own.problems import CURVED, STRAIGHT, built_ins, design
from scipy import sparse

import penalized as pz

sys.path.append(str(Path(__file__).parent / "peers"))
import contenders
from cases import CASES, DESIGNS, GROUP_SIZE, lams_for, make_data

#: These rows are timed only on the first design.
OTHER_FAMILIES = "cox", "responses", "classes", "classes-grouped", "quantile"
#: How many generated declarations are run together, at each shape.
DECLARATIONS = 20


def peers():
    def prepare(case, name):
        X, y = make_data(case, name)
        return partial(contenders.penalized, case, X, y, lams_for(case, X, y), None)

    for name in DESIGNS:
        for key, case in CASES.items():
            if name == DESIGNS[0] or key not in OTHER_FAMILIES:
                yield f"{case.label}, {case.p} columns, {name}", partial(prepare, case, name)


def own():
    def prepare(problem, shape, is_grid):
        X, y = design(*shape)
        return partial(pz.path, problem.method, X, y, grid=problem.lams(X, y) if is_grid else None)

    for name, problem in STRAIGHT.items():
        yield f"{name}, whole path", partial(prepare, problem, (300, 200), False)
    for p in (1000, 10_000):
        for name, problem in (STRAIGHT | CURVED).items():
            yield f"{name}, 20 values, {p} columns", partial(prepare, problem, (200, p), True)
    yield "sum-to-zero lasso, tuned", tuned


def tuned():
    own, (X, y) = STRAIGHT["sum-to-zero lasso"], design(200, 1000)
    return partial(pz.tune, own.method, X, y, cv=np.arange(len(y)) % 10, lams=own.lams(X, y))


def recognised():
    def prepare(penalty):
        return partial(pz.path, pz.Custom(penalty), *design(500, 2000))

    for name, (penalty, _) in own_methods.recognised_pairs().items():
        yield name, partial(prepare, penalty)


def built_in():
    methods = {"GroupLasso": pz.GroupLasso(np.arange(100) // GROUP_SIZE)} | built_ins(100)
    for name, method in methods.items():
        for family in ("gaussian", "binomial"):
            yield f"{name}, {family}", partial(own_methods.built_in_call, method, family)


def declarations():
    def prepare(shape):
        calls = [generated.contest(seed, shape)[1] for seed in range(DECLARATIONS)]
        return lambda: [call() for call in calls]

    for shape in own_methods.SHAPES:
        yield "{} declarations, {} × {}".format(DECLARATIONS, *shape), partial(prepare, shape)


def correlated(n, p):
    scenario = pz.Scenario(n, p, [1, -1] * 10, "equicorrelated", 0.3)
    random = np.random.default_rng(0)
    return scenario.sample(random, scenario.truth(random))


def image(side, rows=None):
    """A bright rectangle in unit noise, seen directly or through `rows` Gaussian measurements."""
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    same, truth = sparse.eye_array(side), np.zeros((side, side))
    edges = sparse.vstack([sparse.kron(same, steps), sparse.kron(steps, same)], format="csr")
    truth[side // 4 : side // 2, side // 4 : 3 * side // 4] = 2
    random = np.random.default_rng(0)
    X = None if rows is None else random.standard_normal((rows, side**2))
    signal = truth.ravel() if X is None else X @ truth.ravel()
    return pz.GeneralizedLasso(edges), X, signal + random.standard_normal(len(signal))


def whole_paths():
    jobs = {
        "LAD lasso, 500 × 200": lambda: (pz.Custom(cp.norm1, loss=cp.norm1), *correlated(500, 200)),
        "OSCAR, 400 × 200": lambda: (pz.Oscar(0.05), *correlated(400, 200)),
        "fused lasso on a 20 × 20 grid, X=None": lambda: image(20),
        "the same with a Gaussian X, 500 × 400": lambda: image(20, 500),
    }
    for label, job in jobs.items():
        yield label, lambda job=job: partial(pz.path, *job())


def large():
    for name, (label, job, usual) in growth.JOBS.items():
        # No release can fit a GLM to Dask input.
        for size in () if name == "dask-logistic" else (usual, 10 * usual):
            yield f"{label}, size {size:,}", lambda job=job, size=size: job(size)[1]


def grades():
    def prepare(correlation, eps):
        X, y = grading.problem(correlation)
        alphas, coefs, _ = grading.lasso_path(X, y, alphas=100, eps=eps)
        return lambda: pz.verify(pz.Lasso(), X, y, alphas, coefs.T, **grading.OPTIONS).table

    for correlation, eps in grading.SETTINGS:
        yield f"verify, correlation {correlation:g}, to {eps:g}", partial(prepare, correlation, eps)


def traces(folder):
    """The LPs of `programs.py` over which its median is taken, each solved and traced twice."""

    def prepare(instance):
        return lambda: [
            pz.solve_problem(programs.declare(instance)[0]),
            *(pz.trace(*programs.declare(each), 0, 1) for each in programs.moving(instance, 0)),
        ]

    for instance in map(programs.load, sorted(Path(folder).glob("*.npz"))):
        is_large_lp = instance.A.shape[0] >= programs.LARGE and not instance.P.nnz
        if is_large_lp and instance.status == "optimal":
            yield instance.name, partial(prepare, instance)


GROUPS = {
    group.__name__: group
    for group in (peers, own, recognised, built_in, declarations, whole_paths, large, grades)
}
