"""Time `path`, `tune` and `verify` on published penalties, against the plain cvxpy loop.

    OPENBLAS_NUM_THREADS=1 PENALIZED_COMPILE=always python benchmarks/literature.py [--only TEXT]

The loop is one Problem with a Parameter, which Clarabel solves at each lam of our grid. To tune, it
does that for each fold too, and to verify it solves at each given lam. It is charged nothing for
finding the grid, for extending it, or for degrees of freedom, all of which our times include.

The whole loop would take hours. So it is timed at a few lams and on one fold, and scaled. All times
are processor time. "Gap" is the most by which our objective exceeds the loop's, as a fraction.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from own.problems import design
from own.published import PENALTIES
from own_methods import heading, row, violation

import penalized as pz
from penalized_problems.core import Method

#: The number of lams in the default grid, and how many of them are verified.
GRID, VERIFIED = 100, 20
SERIES_LENGTH, SERIES_NOISE = 300, 0.2
TASKS = "path", "CV", "BIC", "verify"


class Contest(NamedTuple):
    """A method on some data, the same problem in cvxpy, and the size of the work."""

    method: Method
    X: np.ndarray | None
    y: np.ndarray
    sigma: float
    #: Takes the training rows and the Parameter lam, and returns the Problem.
    declare: Callable
    folds: int
    #: How many lams are tuned over, or None for the default.
    lams: int | None
    #: At how many lams the loop is timed.
    timed: int


def timed(run):
    start = time.process_time()
    result = run()
    return time.process_time() - start, result


def regression(own, folds, lams):
    X, y = design(200, 500)

    def declare(rows, lam):
        return own.problem(X[rows], y[rows], lam)

    return Contest(own.method, X, y, 1.0, declare, folds, lams, 2)


def series(order, is_even):
    """The loop is quick here, so these are tuned with the defaults."""
    random = np.random.default_rng(1)
    times = np.sort(random.uniform(0, 1, SERIES_LENGTH))
    times = np.linspace(0, 1, SERIES_LENGTH) if is_even else times
    y = np.sin(14 * times) + 9 * times**2 + SERIES_NOISE * random.standard_normal(len(times))
    method = pz.TrendFilter(order, None if is_even else times)

    def declare(rows, lam):
        b = cp.Variable(len(y))
        loss = cp.sum_squares(y[rows] - b[rows]) / 2
        return cp.Problem(cp.Minimize(loss + lam * cp.norm1(method.matrix(len(y)) @ b)))

    return Contest(method, None, y, SERIES_NOISE, declare, 10, None, 20)


def loop(contest, rows, lams):
    """Return the seconds to compile and the mean seconds of a solve, and the objectives."""
    lam = cp.Parameter(nonneg=True, value=lams[0])
    building, problem = timed(partial(contest.declare, rows, lam))
    compiling, _ = timed(partial(problem.get_problem_data, cp.CLARABEL))

    def solve(value):
        lam.value = value
        try:
            objective = problem.solve(cp.CLARABEL)
        except cp.SolverError:
            return np.nan
        return objective if problem.status == cp.OPTIMAL else np.nan

    seconds, objectives = timed(lambda: np.array([solve(value) for value in lams]))
    return building + compiling, seconds / len(lams), objectives


def compare(name, contest):
    """Print one row, and return the loop's time over ours for each task."""
    method, X, y, sigma, _, folds, count, n_timed = contest
    ours = {}
    ours["path"], path = timed(lambda: pz.path(method, X, y, grid=GRID))
    tune = partial(pz.tune, method, X, y, lams=count)
    ours["CV"], by_cv = timed(lambda: tune(cv=folds, random_state=0))
    ours["BIC"], by_bic = timed(lambda: tune(by="bic", sigma=sigma))
    given = path.knots[:: GRID // VERIFIED], path.coefs[:: GRID // VERIFIED]
    ours["verify"], report = timed(lambda: pz.verify(method, X, y, *given, between=False))

    everyone = np.arange(len(y))
    lams = path.knots[((np.arange(n_timed) + 0.5) * len(path.knots) / n_timed).astype(int)]
    setup, each, objectives = loop(contest, everyone, lams)
    fold_setup, fold_each, _ = loop(contest, everyone[everyone % folds > 0], lams[1::2])
    tuned = setup + (count or GRID) * each
    theirs = {
        "path": setup + len(path.knots) * each,
        "CV": tuned + folds * (fold_setup + (count or GRID) * fold_each),
        "BIC": tuned,
        "verify": setup + len(given[0]) * each,
    }
    mine = np.array([path.at(lam).objective for lam in lams])
    gap = np.fmax.reduce((mine - objectives) / np.abs(objectives))
    verdict = f"{report.max_violation:.0e}" if report.ok else "REJECTED"
    accuracies = violation(path), violation(by_cv.fit), violation(by_bic.fit), verdict
    ratios = [theirs[task] / ours[task] for task in TASKS]
    cells = zip(ours.values(), (f"{ratio:.3g}×" for ratio in ratios), accuracies, strict=True)
    row(name, each, *(cell for three in cells for cell in three), f"{gap:.0e}")
    return ratios


def table(title, contests):
    if not contests:
        return
    columns = (name for task in TASKS for name in (f"{task}, s", "Ratio", "Violation"))
    heading(title, "Loop, s a solve", *columns, "Gap")
    ratios = np.array([compare(name, contest) for name, contest in contests.items()])
    for name, summary in (("median", np.median), ("least", np.min)):
        cells = (cell for value in summary(ratios, axis=0) for cell in ("", f"{value:.3g}×", ""))
        row(f"**{name}**", "", *cells, "")
    timed_at = next(iter(contests.values())).timed
    print(f"\nThe loop was timed at {timed_at} lams and on one fold, and scaled.")


def nuclear_norm():
    """SCS starts each solve from the last, and stops at its default accuracy."""
    heading("Nuclear norm, 20 values", "s", "Violation", "Warm SCS loop, s", "Gap", "Ratio")
    random, (X, _) = np.random.default_rng(0), design(200, 50)
    Y = 4 * X @ random.standard_normal((50, 2)) @ random.standard_normal((2, 10))
    Y += random.standard_normal(Y.shape)
    seconds, path = timed(lambda: pz.path(pz.Custom(cp.normNuc), X, Y, grid=20))
    B, lam = cp.Variable((50, 10)), cp.Parameter(nonneg=True)
    loss = cp.sum_squares(Y - Y.mean(axis=0) - X @ B) / 2
    problem = cp.Problem(cp.Minimize(loss + lam * cp.normNuc(B)))

    def solve(value):
        lam.value = value
        problem.solve(cp.SCS, warm_start=True)
        return problem.objective.value

    theirs, objectives = timed(lambda: np.array([solve(value) for value in path.knots]))
    gap = np.max([path.at(value).objective for value in path.knots] / objectives - 1)
    row("50 × 10", seconds, violation(path), theirs, f"{gap:.0e}", f"{theirs / seconds:.3g}×")


def quantile_growth():
    heading("10-fold CV of the quantile lasso, 20 columns", "s", "Violation", "µs a row")
    for n in (2000, 20_000):
        X, y = design(n, 20)
        seconds, best = timed(partial(pz.tune, pz.Lasso(), X, y, family="quantile", random_state=0))
        row(f"{n:,} rows", seconds, violation(best.fit), 1e6 * seconds / n)


def warm_up():
    """Import what is imported on first use, and load the compiled kernels."""
    X, y = design(600, 50)
    for name in ("adaptive lasso", "group lasso", "sparse group lasso", "bridge, power 1.5"):
        pz.tune(PENALTIES[name].method, X, y, cv=2, lams=3)
    for count in (3, 100):  # A short grid and a long one go to different engines.
        pz.path(pz.Lasso(), *design(200, 500), grid=count)
    pz.tune(pz.Lasso(), X, y, cv=2, lams=3, family="quantile")
    pz.tune(pz.FusedLasso(), X, y, "bic")
    for order in (0, 1):
        pz.tune(pz.TrendFilter(order), None, y[:30], cv=2, lams=3)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", default="", help="run the rows whose name has this text")
    parser.add_argument("--folds", type=int, default=5, help="of the penalties' cross-validation")
    parser.add_argument("--lams", type=int, default=20, help="to tune over; 0 for tune's default")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    warm_up()
    folds, lams = arguments.folds, arguments.lams or None
    trends = {f"trend filter of order {order}": (order, True) for order in range(4)}
    trends["trend filter of order 2, unevenly spaced"] = 2, False
    chosen = {name: own for name, own in PENALTIES.items() if arguments.only in name}
    table(
        f"200 × 500; {folds} folds and {lams or GRID} values to tune",
        {name: regression(own, folds, lams) for name, own in chosen.items()},
    )
    table(
        f"{SERIES_LENGTH} points; 10 folds and {GRID} values to tune",
        {name: series(*settings) for name, settings in trends.items() if arguments.only in name},
    )
    for extra in (nuclear_norm, quantile_growth):
        if arguments.only in extra.__name__.replace("_", " "):
            extra()
    print(f"\nAll of this took {time.process_time():.0f} s of processor time.")


if __name__ == "__main__":
    main()
