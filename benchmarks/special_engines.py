"""Time each specialised engine against the general one that would otherwise do its work.

    python benchmarks/special_engines.py [--only TEXT]

A specialised engine is kept only if it is at least twice as fast on one of its rows, and the exit
status is 1 if some engine is not. Both sides make the same public call, certificate included, and
the general side makes it with the special engine switched off. Times are processor time, the least
of the warm runs. "Objective gap" is the largest relative difference between the two sides'
objectives, at up to five values of the parameter.

An engine has no row if it is the most general one for some problem. Those are LLA for a concave
penalty; IRLS for Cox's model, for classes and for a bound on the penalty; Newton steps over Dask's
chunks; and the algorithms that define stagewise regression, FLASH and subset selection.
"""

import argparse
import sys
import time
from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace
from unittest import mock

import cvxpy as cp
import numpy as np
from scipy import sparse

import penalized as pz
from penalized.programs import certifying
from penalized.solving import plan
from penalized.solving.drivers import surfaces
from penalized.solving.interior import Continuation
from penalized.solving.paths import costs
from penalized.solving.points import nuclear
from penalized_solvers.jit import compiling
from penalized_solvers.newton.descent import solver
from penalized_solvers.simplex.parametric.start import InitialSolve

#: The ratio that earns a specialised engine its place.
REQUIRED = 2.0


class TracedProgram:
    """A `Trace`, with the attributes of a `Path` that `compare` reads."""

    def __init__(self, trace, objective):
        self.engine = trace.attempts[-1].engine
        self.knots, self.certificate = trace.knots, trace.certificate
        self.at = lambda t: SimpleNamespace(objective=float(trace.value(objective, t)))


def without(*names):
    """Return a context in which the tables have no engine of these names, with any remark.

    A name that has a remark in brackets removes only that one row.
    """
    tables = {
        table: tuple(
            e for e in getattr(plan, table) if not {e.name, e.name.split(" (")[0]} & {*names}
        )
        for table in ("EXACT_PATH", "GRID", "POINT")
    }
    return mock.patch.multiple(plan, **tables)


def without_first(name):
    """Return a context without the path engine of exactly this name, but with its fallbacks."""
    rest = tuple(engine for engine in plan.EXACT_PATH if engine.name != name)
    return mock.patch.object(plan, "EXACT_PATH", rest)


def responses(n, p, count):
    """Return X, and several responses whose coefficients are sparse and of rank one."""
    X, y = sample(n, p)
    noise = np.random.default_rng(1).standard_normal((n, count))
    return X, np.outer(y, np.linspace(1, 2, count)) + noise


def sample(n, p):
    scenario = pz.Scenario(n, p, [1, -1] * 5, "equicorrelated", 0.3)
    random = np.random.default_rng(0)
    return scenario.sample(random, scenario.truth(random))


def whole_path(method, n, p, **options):
    return partial(pz.path, method, *sample(n, p), **options)


def noisy_wave(n):
    return np.sin(np.linspace(0, 12, n)) + np.random.default_rng(0).standard_normal(n)


def series(method, n):
    return partial(pz.path, method, None, noisy_wave(n))


def series_with_gaps(method, n):
    """Leave out every tenth value, as a fold of cross-validation does."""
    is_seen = np.arange(n) % 10 != 5
    return on_grid(method, None, noisy_wave(n), 50, 1e-4, sample_weight=1.0 * is_seen)


def grid(method, n, p, family="binomial", count=20, lowest=0.05):
    X, y = sample(n, p)
    classes = {"binomial": 2, "multinomial": 3}[family]
    y = np.argsort(np.argsort(y)) * classes // n
    return on_grid(method, X, y, count, lowest, family=family)


def on_grid(method, X, y, count=20, lowest=0.05, **options):
    """Solve at `count` lams, down to the fraction `lowest` of the largest."""
    lams = pz.path(method, X, y, grid=1, **options).knots[0] * np.geomspace(1, lowest, count)
    return partial(pz.path, method, X, y, grid=lams, **options)


def sparse_grid(n, p):
    random = np.random.default_rng(0)
    X = sparse.random_array((n, p), density=20 / n, rng=random, format="csc")
    y = X[:, :20] @ random.choice([-5.0, 5.0], 20) + random.standard_normal(n)
    return partial(pz.path, pz.Lasso(), X, y, grid=50)


def point(method, X, y):
    return partial(pz.solve, method, X, y, 0.3 * pz.path(method, X, y, grid=1).knots[0])


def own_grid(n, p):
    X, y = sample(n, p)
    method = pz.Custom(lambda b: cp.norm1(b) + cp.norm2(b) + cp.norm_inf(b))
    lams = pz.path(pz.Lasso(), X, y, grid=1).knots[0] * np.geomspace(0.3, 0.03, 10)
    return partial(pz.path, method, X, y, grid=lams)


def random_lp(m, n, per_column):
    """Trace a packing LP over so short a range that finding its first basis takes the time."""
    random = np.random.default_rng(0)
    A = sparse.csc_array(random.random((m, n)) * (random.random((m, n)) < per_column / m))
    x, t = cp.Variable(n), cp.Parameter()
    profit = (random.uniform(1, 2, n) + t * random.random(n)) @ x
    problem = cp.Problem(cp.Maximize(profit), [A @ x <= 1, x >= 0, x <= 1])
    return lambda: TracedProgram(pz.trace(problem, t, 0, 1e-4), profit)


def graphical_lasso(p):
    X, lam = cp.Variable((p, p), symmetric=True), cp.Parameter(nonneg=True)
    correlations = np.corrcoef(sample(4 * p, p)[0].T)
    fit = cp.log_det(X) - cp.trace(correlations @ X) - lam * cp.sum(cp.abs(X))
    problem = cp.Problem(cp.Maximize(fit))
    return lambda: TracedProgram(pz.trace(problem, lam, grid=np.linspace(0.3, 0.1, 5)), fit)


def risk_and_return(n):
    """Trace a portfolio as the price of its standard deviation rises."""
    X, _ = sample(2 * n, n)
    x, price = cp.Variable(n), cp.Parameter(nonneg=True)
    gain = np.linspace(1, 2, n) @ x - price * cp.norm2(X @ x)
    problem = cp.Problem(cp.Maximize(gain), [x >= 0, cp.sum(x) == 1])
    return lambda: TracedProgram(pz.trace(problem, price, grid=np.linspace(0.2, 0.4, 20)), gain)


#: This engine's name is part of the released interface, so it stays whatever its ratio.
ACTIVE_FACE = "Newton on the active face, against interior points"
SERIES = "homotopy on a series or a graph"
#: Each label is "engine: work". Its row has a function that prepares the call, and the context that
#: switches the engine off.
ROWS = {
    "LARS: lasso path, 200 × 400": (
        lambda: whole_path(pz.Lasso(), 200, 400),
        without("lasso homotopy"),
    ),
    "LARS with screening, against pricing every column: lasso path, 200 × 10,000": (
        lambda: whole_path(pz.Lasso(), 200, 10_000),
        without_first("lasso homotopy"),
    ),
    "DASSO: Dantzig path, 100 × 200": (
        lambda: whole_path(pz.Dantzig(), 100, 200),
        without("DASSO"),
    ),
    "quantile simplex: path, 500 × 50": (
        lambda: whole_path(pz.Lasso(), 500, 50, family="quantile"),
        without("quantile simplex"),
    ),
    "long-step quantile simplex, against the exact path: 20 values, 5000 × 20": (
        lambda: on_grid(pz.Lasso(), *sample(5000, 20), family="quantile"),
        mock.patch.object(costs, "_FEW_ROWS", np.inf),
    ),
    "sorted-l1 homotopy: OSCAR path, 80 × 40": (
        lambda: whole_path(pz.Oscar(0.05), 80, 40),
        without("homotopy over clusters"),
    ),
    "sorted-l1 homotopy with updates, against refactorising: OSCAR path, 200 × 100": (
        lambda: whole_path(pz.Oscar(0.05), 200, 100),
        without_first("homotopy over clusters"),
    ),
    "heap of merges: fused lasso, 1000 points": (
        lambda: series(pz.FusedLasso(), 1000),
        without("heap of merges", SERIES),
    ),
    "soft-thresholded fusion: sparse fused lasso, 1000 points": (
        lambda: series(pz.FusedLasso(0.5), 1000),
        without(SERIES),
    ),
    "banded dual path: trend filter, 500 points": (
        lambda: series(pz.TrendFilter(1), 500),
        without(SERIES),
    ),
    "banded dual path: cubic trend filter, 300 points": (
        lambda: series(pz.TrendFilter(3), 300),
        without(SERIES),
    ),
    "active set on a series: trend filter with gaps, 50 values, 300 points": (
        lambda: series_with_gaps(pz.TrendFilter(1), 300),
        without("active set on a series"),
    ),
    "LARS by Cholesky, against QR: least angle path, 200 × 400": (
        lambda: whole_path(pz.Lar(), 200, 400),
        without_first("least angle"),
    ),
    "LARS in batches, against one path at a time: tuned VISA_L, 100 × 100": (
        lambda: partial(pz.tune, pz.VisaL(), *sample(100, 100), random_state=0),
        mock.patch.object(surfaces, "_MOST_COLUMNS", 0),
    ),
    "proximal Newton: logistic lasso, 20 values, 200 × 400": (
        lambda: grid(pz.Lasso(), 200, 400),
        without("descent"),
    ),
    "batched quasi-Newton, against proximal Newton: logistic lasso, 100 values, 5000 × 500": (
        lambda: grid(pz.Lasso(), 5000, 500, count=100, lowest=1e-3),
        without("descent (batched quasi-Newton)"),
    ),
    "batched Gauss-Seidel, against proximal Newton: sparse lasso, 50 values, 4000 × 8000": (
        lambda: sparse_grid(4000, 8000),
        without("descent (batched Gauss-Seidel)"),
    ),
    "proximal Newton with bounds: the same, within ±0.3": (
        lambda: grid(pz.Lasso(lower=-0.3, upper=0.3), 200, 400),
        without("descent"),
    ),
    "projected Newton: logistic group lasso within ±0.3, 20 values, 200 × 100": (
        lambda: grid(pz.GroupLasso(np.arange(100) // 5, lower=-0.3, upper=0.3), 200, 100),
        without("descent"),
    ),
    "proximal Newton for a concave penalty, against LLA: MCP, 5 values, 100 × 10": (
        lambda: on_grid(pz.Mcp(), *sample(100, 10), 5),
        without("descent"),
    ),
    "proximal Newton for a matrix: 3 classes, 20 values, 100 × 200": (
        lambda: grid(pz.Lasso(), 100, 200, "multinomial"),
        without("descent"),
    ),
    "full steps, against line searches: logistic lasso, 100 values, 64 × 5000": (
        lambda: grid(pz.Lasso(), 64, 5000, count=100),
        mock.patch.object(solver, "_FEW_BLOCKS", -1),
    ),
    "semismooth Newton: logistic OSCAR, 20 values, 100 × 30": (
        lambda: grid(pz.Oscar(0.05), 100, 30),
        without("semismooth Newton"),
    ),
    "semismooth Newton for all pairs: logistic HORSES, 20 values, 200 × 60": (
        lambda: grid(pz.Horses(0.9), 200, 60),
        without("semismooth Newton"),
    ),
    "semismooth Newton for all pairs: logistic HORSES, 20 values, 200 × 200": (
        lambda: grid(pz.Horses(0.9), 200, 200),
        without("semismooth Newton"),
    ),
    "DASSO inside IRLS: logistic Dantzig, 20 values, 100 × 50": (
        lambda: grid(pz.Dantzig(), 100, 50),
        without("DASSO"),
    ),
    "column generation: one lasso point, 100 × 2000": (
        lambda: point(pz.Lasso(), *sample(100, 2000)),
        without("column generation"),
    ),
    "column generation for a matrix: one lasso point, 50 × 600, 3 responses": (
        lambda: point(pz.Lasso(), *responses(50, 600, 3)),
        without("column generation (matrix)"),
    ),
    "Douglas–Rachford splitting: nuclear norm, 10 values, 100 × 20, 5 responses": (
        lambda: on_grid(pz.Custom(cp.normNuc), *responses(100, 20, 5), 10),
        without(nuclear.NAME),
    ),
    "ADMM for log det: graphical lasso, 5 values, 15 × 15": (
        lambda: graphical_lasso(15),
        mock.patch.object(certifying, "_by_admm", side_effect=pz.SolveError("switched off")),
    ),
    "Newton from the last solution, against a cold cone solver: portfolio, 20 values, 100 assets": (
        lambda: risk_and_return(100),
        mock.patch.object(certifying, "_start", return_value=None),
    ),
    f"{ACTIVE_FACE}: square-root lasso, 100 values, 300 × 200": (
        lambda: on_grid(pz.Custom(cp.norm1, loss=cp.norm2), *sample(300, 200), 100, 0.3),
        mock.patch.object(Continuation, "_newton_from_last_solution", return_value=None),
    ),
    "interior point: a sum of three norms, 10 values, 50 × 100": (
        lambda: own_grid(50, 100),
        without("interior point"),
    ),
    "long-step simplex, against the self-dual start: sparse LP, 1000 × 2000": (
        lambda: random_lp(1000, 2000, 5),
        mock.patch.object(InitialSolve, "_run_simplex", return_value=None),
    ),
}


def objectives(result, lams):
    if lams is None:
        return np.array([result.objective])
    return np.array([result.at(lam).objective for lam in lams])


def measure(call, context, seconds):
    """Return the least time of the warm runs, and the result."""
    with context:
        result, times = call(), []
        while sum(times) < seconds:
            start = time.process_time()
            call()
            times.append(time.process_time() - start)
    return min(times), getattr(result, "fit", result)


def compare(label, seconds):
    """Print one row, and return the general engine's time as a multiple of the special one's."""
    prepare, switched_off = ROWS[label]
    call = prepare()
    sides = [measure(call, context, seconds) for context in (nullcontext(), switched_off)]
    (fast, special), (slow, general) = sides
    knots = getattr(special, "knots", None)
    lams = None if knots is None else knots[np.linspace(0, len(knots) - 1, 5).astype(int)]
    ours, theirs = objectives(special, lams), objectives(general, lams)
    gap = np.abs(ours - theirs).max() / np.abs(theirs).max()
    cells = [f"{spent:.3g} | {result.certificate.max_violation:.0e}" for spent, result in sides]
    cells += [general.engine, f"{gap:.0e}", f"{slow / fast:.3g}×"]
    print(f"| {label} | {' | '.join(cells)} |", flush=True)
    return slow / fast


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="+", default=[""], help="run the rows with such a text")
    parser.add_argument("--seconds", type=float, default=0.5, help="of timed runs for each side")
    arguments = parser.parse_args()
    compiling.policy.mode = "always"
    print(
        "| Engine and work | s | Violation | General, s | Violation | By | Objective gap | Ratio |"
    )
    print("|---|--:|--:|--:|--:|---|--:|--:|", flush=True)
    labels = [label for label in ROWS if any(text in label for text in arguments.only)]
    best = {}
    for label in labels:
        engine = label.partition(":")[0]
        best[engine] = max(best.get(engine, 0.0), compare(label, arguments.seconds))
    too_slow = [engine for engine, ratio in best.items() if ratio < REQUIRED]
    for engine in too_slow:
        print(f"Less than {REQUIRED:g} times as fast as the general engine: {engine}")
    return int(any(engine != ACTIVE_FACE for engine in too_slow))


if __name__ == "__main__":
    sys.exit(main())
