"""Time users' own methods against the plain cvxpy loop, and built-ins against each other.

    OPENBLAS_NUM_THREADS=1 PENALIZED_COMPILE=always python benchmarks/own_methods.py [TABLE ...]

The loop is one Problem with a Parameter, solved by Clarabel at 20 values. Our times include the
certificate, and are processor time, which a shared machine disturbs less.
"Gap" is the most by which our objective exceeds the loop's, as a share of it. Grids and tuning are
timed by literature.py.
"""

import argparse
import time
import tracemalloc
import warnings
from functools import partial

import cvxpy as cp
import numpy as np
from own import generated
from own.problems import COUNT, CURVED, SHARE, STRAIGHT, built_ins, design, group_norms
from peers.cases import GROUP_SIZE

import penalized as pz

#: Runs are repeated until they have taken this many seconds, and the fastest counts.
BUDGET = 0.2
#: Against a whole path, the loop is timed at every so many of its values, and scaled.
STRIDE = 4
#: Its products of pairs make about 100 columns.
HIERARCHICAL_COLUMNS = 14
#: How many generated declarations are timed at each shape.
SHAPES = {(50, 10): 40, (100, 50): 15, (200, 100): 6, (1000, 10): 6, (50, 200): 6}


def timed(run, budget=BUDGET):
    times = []
    while sum(times) < budget:
        start = time.process_time()
        result = run()
        times.append(time.process_time() - start)
    return min(times), result


def ours(run, budget=BUDGET):
    run()  # compiles
    return timed(run, budget)


def in_turns(first, second, budget=BUDGET / 2):
    """The fastest time and the result of each. Taking turns, both meet the same noise."""
    times, start = [], time.process_time()
    while time.process_time() - start < budget:
        (a, one), (b, other) = timed(first, 1e-9), timed(second, 1e-9)
        times.append((a, b))
    return *np.min(times, axis=0), one, other


def row(*cells):
    shown = (f"{cell:.3g}" if isinstance(cell, float) else cell for cell in cells)
    print("|", " | ".join(shown), "|", flush=True)


def heading(*names):
    print()
    row(*names)
    print("|---|" + "--:|" * (len(names) - 1))


def gap(path, lams, objectives):
    mine = np.array([path.at(lam).objective for lam in lams])
    return f"{np.max((mine - objectives) / np.abs(objectives)):.0e}"


def violation(path):
    return f"{path.certificate.max_violation:.0e}"


def paths(_):
    heading("Whole exact path, 300 × 200", "s", "Violation", "Loop, s", "Gap", "Ratio")
    X, y = design(300, 200)
    for name, own in STRAIGHT.items():
        lams = own.lams(X, y)[STRIDE // 2 :: STRIDE]
        seconds, path = ours(partial(pz.path, own.method, X, y))
        theirs, objectives = timed(partial(own.loop, X, y, lams))
        cells = seconds, violation(path), STRIDE * theirs, gap(path, lams, objectives)
        row(name, *cells, f"{STRIDE * theirs / seconds:.3g}×")


def recognised_pairs():
    """Return penalties as users write them, each with the built-in that it equals."""
    weights, labels = np.linspace(0.5, 2, 2000), np.arange(2000) // GROUP_SIZE
    groups, root = np.arange(2000).reshape(-1, GROUP_SIZE), GROUP_SIZE**0.5
    return {
        "weighted lasso path": (lambda b: weights @ cp.abs(b), pz.Lasso(weights)),
        "group lasso grid": (lambda b: root * group_norms(b), pz.GroupLasso(labels)),
        "the same, an atom for each group": (
            lambda b: sum(root * cp.norm2(b[group]) for group in groups),
            pz.GroupLasso(labels),
        ),
    }


def recognised(_):
    heading("As `Custom`, 500 × 2000", "s", "Violation", "Built-in, s", "Ratio")
    X, y = design(500, 2000)
    for name, (penalty, built_in) in recognised_pairs().items():
        seconds, path = ours(partial(pz.path, pz.Custom(penalty), X, y))
        theirs = ours(partial(pz.path, built_in, X, y))[0]
        row(name, seconds, violation(path), theirs, f"{theirs / seconds:.2g}×")


def built_in_call(method, family):
    X, y = design(200, 100, "logistic" if family == "binomial" else "")
    X = X[:, :HIERARCHICAL_COLUMNS] if method.interacts else X
    lams = np.abs(X.T @ (y - y.mean())).max() * np.geomspace(1, SHARE, COUNT)
    return partial(pz.path, method, X, y, grid=lams, family=family)


def built_in(_):
    """Each time as a multiple of the group lasso's, on its own 20 values from its own top."""
    heading("20 values, 200 × 100", "Gaussian", "Violation", "Logistic", "Violation")
    families = "gaussian", "binomial"

    def run(method, family):
        (call := built_in_call(method, family))()  # The first call compiles.
        return call

    def cells(method, family):
        seconds, unit, path, _ = in_turns(run(method, family), units[family], 2 * BUDGET)
        return f"{seconds / unit:.3g}×", violation(path)

    units = {
        family: run(pz.GroupLasso(np.arange(100) // GROUP_SIZE), family) for family in families
    }
    runs = map(timed, units.values())
    row("`GroupLasso`", *(c for s, path in runs for c in (f"{s:.2g} s", violation(path))))
    for name, method in built_ins(100).items():
        row(f"`{name}`", *(c for family in families for c in cells(method, family)))


def declarations(arguments):
    heading("Generated", "Count", "Median", "Slower than the loop", "Worst", "Which", "Gap")
    for shape, count in SHAPES.items():
        ratios, gaps = {}, []
        for seed in range(arguments.declarations or count):
            name, run, loop, lams = generated.contest(seed, shape)
            run()  # compiles
            try:
                seconds, theirs, path, objectives = in_turns(run, loop)
            except cp.SolverError:  # the loop's
                continue
            ratios[f"{name} (seed {seed})"] = theirs / seconds
            gaps.append(float(gap(path, lams, objectives)))
            if arguments.each:
                row(f"{name} ({seed})", seconds, theirs, theirs / seconds, path.engine)
        values, worst = np.array(list(ratios.values())), min(ratios, key=ratios.get)
        counts = f"{len(values)}", f"{np.median(values):.2g}×", f"{(values < 1).sum()}"
        row("{} × {}".format(*shape), *counts, f"{values.min():.2g}×", worst, f"{max(gaps):.0e}")


def growth(_):
    heading("20 values, 200 rows", "Columns", "s", "Copies of X", "Violation")
    for name, own in (STRAIGHT | CURVED).items():
        for p in (1000, 5000):
            X, y = design(200, p)
            run = partial(pz.path, own.method, X, y, grid=own.lams(X, y))
            tracemalloc.start()
            run()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            seconds, path = timed(run)
            row(name, f"{p:,}", seconds, f"{peak / X.nbytes:.2g}", violation(path))


TABLES = {f.__name__: f for f in (paths, recognised, built_in, declarations, growth)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(TABLES)}")
    parser.add_argument("--declarations", type=int, help="how many at each shape")
    parser.add_argument("--each", action="store_true", help="a row for each declaration")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.tables or TABLES:
        TABLES[name](arguments)


if __name__ == "__main__":
    main()
