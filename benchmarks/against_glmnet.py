"""Time lasso and elastic net grids against R's glmnet, on glmnet's own grid and on one thread.

    python benchmarks/against_glmnet.py [TEXT ...] [--rscript PROGRAM ...] [--design NAME]

glmnet runs twice: at its defaults, and with its threshold tightened until it is as accurate as our
certificate demands. Given several installations of R, the fastest counts. Our time includes the
certificate. "Violation" is the largest error in the optimality conditions, relative to lam. It is
recomputed here from each side's coefficients.
"""

import argparse
import contextlib
import os
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bench import ONE_THREAD
from peers.families import efron_residuals
from scipy import sparse, special
from threadpoolctl import threadpool_limits

import penalized as pz

SCRIPT = Path(__file__).parent / "peers" / "glmnet.R"
SIGNALS, CLASSES, FOLDS = 20, 4, 10
#: Runs are repeated for this many seconds, and the fastest counts.
BUDGET = 0.7
#: R starts, reads the data and writes its answer in less than this.
START_SECONDS = 6.0
#: The violation that our certificate allows, and glmnet's thresholds for reaching it.
ACCURACY, THRESHOLDS = 1e-8, (1e-22, 1e-26)
DESIGNS = {"ar": "AR(0.5)", "independent": "independent", "equicorrelated": "equal correlation 0.3"}


class Row(NamedTuple):
    family: str
    n: int
    p: int
    alpha: float = 1.0
    density: float = 1.0
    is_cv: bool = False
    #: If this is not 0, X has the indicators of categorical variables with this many levels each.
    levels: int = 0

    def __str__(self):
        notes = {
            f"sparse at {self.density:.1%}": self.density < 1,
            f"indicators of {self.levels} levels": self.levels > 0,
            f"alpha {self.alpha:g}": self.alpha < 1,
            f"{FOLDS}-fold CV": self.is_cv,
        }
        parts = self.family, f"{self.n} × {self.p}", *(note for note in notes if notes[note])
        return ", ".join(parts)


SHAPES = (500, 5000), (5000, 500), (100_000, 100), (2000, 2000)
ROWS = [
    *(Row("gaussian", *shape) for shape in SHAPES),
    Row("gaussian", 10_000, 20_000, density=0.002),
    Row("gaussian", 500, 5000, alpha=0.1),
    Row("gaussian", 1000, 2000, is_cv=True),
    *(Row("binomial", *shape) for shape in SHAPES),
    Row("binomial", 10_000, 20_000, density=0.002),
    Row("binomial", 500, 5000, alpha=0.5),
    Row("binomial", 5000, 200, is_cv=True),
    Row("poisson", 20_000, 200),
    *(
        Row(family, *shape)
        for family in ("cox", "multinomial")
        for shape in [(5000, 200), (500, 2000)]
    ),
]

#: Sparse designs of other shapes, which have a table of their own.
OTHER_SPARSE_ROWS = [
    row
    for family in ("gaussian", "binomial")
    for row in (
        Row(family, 500, 20_000, density=0.01),
        Row(family, 20_000, 500, density=0.01),
        Row(family, 50_000, 2000, density=0.005),
        Row(family, 50_000, 700, levels=35),
        Row(family, 20_000, 3000, levels=150),
        Row(family, 20_000, 3000, levels=150, alpha=0.5),
    )
]


def indicators(random, n, p, levels):
    """Return the indicators of p / levels categorical variables. Level k has a frequency of 1/k."""
    frequencies = 1 / np.arange(1, levels + 1)
    codes = random.choice(levels, (n, p // levels), p=frequencies / frequencies.sum())
    columns = (codes + np.arange(0, p, levels)).ravel().astype(np.int32)
    starts = np.arange(0, codes.size + 1, p // levels, dtype=np.int32)
    return sparse.csr_array((np.ones(codes.size), columns, starts), shape=(n, p)).tocsc()


def make_data(row, design="ar", seed=0):
    """Return X and y. Twenty variables have coefficients of equal size and random sign."""
    random, n, p = np.random.default_rng(seed), row.n, row.p
    if row.levels:
        X = indicators(random, n, p, row.levels)
    elif row.density < 1:
        sampler = random.standard_normal
        X = sparse.random_array(
            (n, p), density=row.density, rng=random, data_sampler=lambda size: sampler(size)
        )
        X = X.tocsc()
    else:
        X = random.standard_normal((p, n)).T
        if design == "equicorrelated":
            X = np.sqrt(0.7) * X + np.sqrt(0.3) * random.standard_normal((n, 1))
        for j in range(1, p if design == "ar" else 0):
            X[:, j] = 0.5 * X[:, j - 1] + np.sqrt(0.75) * X[:, j]
        X = np.ascontiguousarray(X)  # as numpy's users have it
    shape = (SIGNALS, CLASSES) if row.family == "multinomial" else SIGNALS
    signal = X[:, random.choice(p, SIGNALS, replace=False)] @ random.choice([-1.0, 1.0], shape)
    signal /= signal.std() if row.density == 1 else 0.2
    if row.family == "gaussian":
        return X, 2 * signal + random.standard_normal(n)
    if row.family == "binomial":
        return X, 1.0 * (random.logistic(size=n) < 2 * signal)
    if row.family == "poisson":
        return X, 1.0 * random.poisson(np.exp(signal / 2))
    if row.family == "multinomial":
        return X, (2 * signal + random.gumbel(size=signal.shape)).argmax(axis=1)
    failure, censoring = random.exponential(np.exp(-signal)), random.exponential(4.0, n)
    return X, np.column_stack([np.minimum(failure, censoring), failure <= censoring])


def penalties(row, y, lambdas):
    """Return the l1 and ridge penalties, on columns of unit norm, that glmnet's lambdas mean."""
    # glmnet scales a Gaussian y to unit variance, which changes only the weight of the ridge term.
    ridge = (1 - row.alpha) / (y.std() if row.family == "gaussian" else 1.0)
    return row.alpha * np.sqrt(row.n) * lambdas, ridge * lambdas


def violation(row, X, y, lambdas, coefs, intercepts):
    """`coefs` has the shape (lambdas, p, classes), with one class if there is one predictor."""
    means = np.ravel(X.mean(axis=0))
    squares = (X.multiply(X) if sparse.issparse(X) else X * X).sum(axis=0)
    norms = np.sqrt(squares - row.n * means**2)[:, None]
    etas = np.stack(
        [X @ coef + intercept for coef, intercept in zip(coefs, intercepts, strict=True)]
    )
    if row.family == "cox":
        residuals = efron_residuals(y, etas[..., 0])[..., None]
    elif row.family == "multinomial":
        residuals = np.eye(CLASSES)[y] - special.softmax(etas, axis=2)
    else:
        mean = {"gaussian": np.positive, "binomial": special.expit, "poisson": np.exp}[row.family]
        residuals = y[:, None] - mean(etas)
    worst = 0.0
    for l1, ridge, coef, r in zip(*penalties(row, y, lambdas), coefs, residuals, strict=True):
        gradient = (X.T @ (r - r.mean(axis=0))) / np.where(
            norms > 0, norms, 1
        ) - ridge * coef * norms
        errors = np.where(coef == 0, np.abs(gradient) - l1, np.abs(gradient - l1 * np.sign(coef)))
        worst = max(worst, errors.max() / l1, np.abs(r.sum(axis=0)).max() / np.sqrt(row.n) / l1)
    return worst


def write(folder, row, X, y):
    arrays = {"y": y} | ({"folds": np.arange(row.n) % FOLDS} if row.is_cv else {})
    is_sparse = sparse.issparse(X)
    arrays |= {"X": X.data, "rows": X.indices, "starts": X.indptr} if is_sparse else {"X": X}
    for name, values in arrays.items():
        np.asarray(values, float).ravel(order="F").tofile(folder / name)


def glmnet(rscript, folder, row, timeout, threshold=None):
    """Return glmnet's seconds, and its lambdas, coefficients and intercepts."""
    words = [folder, row.family, row.alpha, row.n, row.p, *[threshold] * (threshold is not None)]
    command = [rscript, SCRIPT, *map(str, words)]
    output = subprocess.check_output(command, env=os.environ | ONE_THREAD, timeout=timeout)
    lambdas, beta, intercepts = (
        np.fromfile(folder / name) for name in ("solved", "beta", "intercept")
    )
    coefs = beta.reshape(-1, len(lambdas), row.p).transpose(1, 2, 0)
    return float(output.split()[0]), (lambdas, coefs, intercepts.reshape(len(lambdas), -1))


def fastest_glmnet(rscripts, folder, row):
    """Return the installation of R that is fastest at the defaults, its seconds and its path."""
    runs, timeout = [], None
    for rscript in rscripts:
        with contextlib.suppress(subprocess.TimeoutExpired):
            runs.append((rscript, *glmnet(rscript, folder, row, timeout)))
            timeout = START_SECONDS + 2 * runs[-1][1]
    return min(runs, key=lambda run: run[1])


def matched(rscript, folder, row, X, y, timeout):
    """Return glmnet's seconds and violation at our accuracy. ">" marks a run that fell short."""
    mark, seconds, error = "> ", timeout, np.nan
    for threshold in THRESHOLDS:
        try:
            seconds, path = glmnet(rscript, folder, row, timeout, threshold)
        except subprocess.TimeoutExpired:
            break
        if (error := violation(row, X, y, *path)) <= ACCURACY:
            return "", seconds, error
    return mark, seconds, error


def our_call(row, X, y, lambdas):
    """Return the call that solves the problems which glmnet solved."""
    l1, ridge = penalties(row, y, lambdas)
    lams = l1 + ridge
    method = pz.Lasso() if row.alpha == 1 else pz.ElasticNet(l1_ratio=l1[0] / lams[0])
    if row.is_cv:
        folds = np.arange(row.n) % FOLDS
        return lambda: pz.tune(method, X, y, cv=folds, lams=lams, family=row.family)
    return lambda: pz.path(method, X, y, grid=lams, family=row.family)


def ours(row, X, y, lambdas):
    """Return our seconds, violation and peak memory, the last in copies of X."""
    call, times = our_call(row, X, y, lambdas), []
    call()  # The first call compiles.
    while sum(times) < BUDGET:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    tracemalloc.start()
    result = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    if row.is_cv:
        lambdas = lambdas[[np.abs(sum(penalties(row, y, lambdas)) - result.lam).argmin()]]
        coefs, intercepts = result.fit.coef, result.fit.intercept
    else:
        coefs, intercepts = result.coefs, result.intercepts
    count = len(lambdas)
    path = lambdas, coefs.reshape(count, row.p, -1), np.reshape(intercepts, (count, -1))
    stored = X.data.nbytes + X.indices.nbytes if sparse.issparse(X) else X.nbytes
    return min(times), violation(row, X, y, *path), peak / stored


def compare(row, arguments):
    """Print one row, and return glmnet's time at its defaults divided by ours."""
    X, y = make_data(row, arguments.design, arguments.seed)
    with tempfile.TemporaryDirectory() as name:
        write(folder := Path(name), row, X, y)
        fastest, theirs, path = fastest_glmnet(arguments.rscript, folder, row)
        with threadpool_limits(1):
            seconds, error, copies = ours(row, X, y, path[0])
        cells = [row, len(path[0]), f"{seconds:.3g}", f"{error:.0e}", f"{copies:.2g}"]
        cells += [f"{theirs:.3g}", f"{violation(row, X, y, *path):.0e}", f"{theirs / seconds:.2g}×"]
        if arguments.timeout:
            path[0].tofile(folder / "lambda")
            mark, tight, error = matched(fastest, folder, row, X, y, arguments.timeout)
            shown = "" if np.isnan(error) else f"{error:.0e}"
            cells += [f"{mark}{tight:.3g}", shown, f"{mark}{tight / seconds:.0f}×"]
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    return theirs / seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "texts", nargs="*", default=[""], help="run the rows that have one of these"
    )
    parser.add_argument("--rscript", nargs="+", default=["Rscript"], help="each has glmnet")
    parser.add_argument("--design", choices=DESIGNS, default="ar")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--timeout", type=int, default=8, help="of the tight run; 0 leaves it out")
    arguments = parser.parse_args()
    names = ["Problem", "Values of λ", "s", "Violation", "Copies of X", "glmnet, s", "Violation"]
    names += ["Ratio", *["Tight, s", "Violation", "Ratio"] * bool(arguments.timeout)]
    for rows in ROWS, OTHER_SPARSE_ROWS:
        chosen = [row for row in rows if any(text in str(row) for text in arguments.texts)]
        if not chosen:
            continue
        print("|", " | ".join(names), "|\n|---|" + "--:|" * (len(names) - 1), flush=True)
        ratios = np.array([compare(row, arguments) for row in chosen])
        mean = np.exp(np.log(ratios).mean())
        print(
            f"\nAgainst glmnet's defaults the geometric mean is {mean:.2g}×, "
            f"and {np.sum(ratios < 1)} of {len(ratios)} rows are below 1.\n"
        )


if __name__ == "__main__":
    main()
