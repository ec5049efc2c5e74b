"""Count wrong answers and refusals on thousands of hard designs and of generated declarations.

    python benchmarks/stress.py [designs] [--declarations N] [--start N] [--size N] [--jobs N]
    python benchmarks/stress.py --again near-miss 123

On a design, an answer is wrong if `solve` and `path` disagree on the objective, if `verify` rejects
it, or if a plain cvxpy solve finds a feasible point with a lower objective. Objectives are
recomputed here.

Half of the declarations are general ones, which tests/oracles/examiner.py examines, and half are
near-misses of known forms, from tests/oracles/near_misses/. Each case that is not right is printed
with its seed, and `--again` runs it alone, with a traceback. The exit status is 1 if any case is
falsely certified, is wrongly rejected or crashes.
"""

import argparse
import os
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import cvxpy as cp
import joblib
import numpy as np

import penalized as pz
from penalized.testing import KINDS, hard_design

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from oracles import examiner, generator
from oracles.near_misses import cases, deviations, examination, styles

RELATIVE = 1e-7
#: The outcome of a case that raises each of these. Any other exception is a crash.
ERRORS = {
    (pz.SolveError, pz.InputError): "refused",
    examiner.FalseCertificate: "falsely certified",
    examiner.WrongRejection: "wrongly rejected",
    cases.NoOracle: "no oracle",
}
OUTCOMES = "right", *ERRORS.values(), "crashed"
FAILURES = "falsely certified", "wrongly rejected", "crashed"


class Result(NamedTuple):
    """`labels` name the rows of the table in which the case counts."""

    outcome: str
    labels: list[str]
    details: str


def structured(random, p):
    """A method that is run beside the lasso and the Dantzig selector, and its penalty."""
    D = 1.0 * random.integers(-1, 2, (random.integers(1, 2 * p), p))
    w = random.choice([0.0, 0.5, 1.0, 3.0], p)
    order = min(int(random.integers(4)), p - 1)
    norm1 = partial(np.linalg.norm, ord=1)
    return [
        (pz.VisaD(), None),
        (pz.Lasso(w, positive=bool(random.integers(2))), lambda b: w @ abs(b)),
        (pz.FusedLasso(), lambda b: norm1(np.diff(b))),
        (pz.FusedLasso(0.5), lambda b: norm1(np.diff(b)) + 0.5 * norm1(b)),
        (pz.TrendFilter(order), lambda b: norm1(np.diff(b, order + 1))),
        (pz.GeneralizedLasso(D), lambda b: norm1(D @ b)),
        (pz.Oscar(0.25), lambda b: (1 + 0.25 * np.arange(p)) @ np.sort(abs(b))),
        (pz.VisaD(), None),
        (pz.Custom(lambda b: cp.norm1(b) + cp.norm_inf(b)), lambda b: norm1(b) + abs(b).max()),
    ]


def plain_solve(method, X, y, lam, options):
    declared = pz.declare(method, X, y, lam, **options)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            declared.problem.solve(cp.CLARABEL)
    except cp.SolverError:
        return None
    return declared.coef.value


def examine_design(method, penalty, X, y, options, random):
    """Raise a `Fault` if the answers on a design are wrong."""
    Z, v = (X - X.mean(0), y - y.mean()) if options["intercept"] else (X, y)
    norms = np.linalg.norm(Z, axis=0)
    standard = np.where(norms > 0, norms, norms.max() or 1.0)  # See docs/conventions.md.
    units = standard if options["standardize"] else np.ones(len(norms))
    staged = isinstance(method, pz.VisaD)
    lam = float(random.choice(pz.path(pz.Dantzig(), X, y, **options).knots)) if staged else None
    path = pz.path(method, X, y, lam, **options)
    report = pz.verify(method, X, y, path.knots, path.coefs, lam=lam, **options)
    if not (report.ok and report.complete):
        raise examiner.WrongRejection(f"verify: {report}")
    k = random.integers(len(path))
    at = random.choice([path.knots[k], (path.knots[k] + path.knots[k - 1]) / 2])
    fit = pz.solve(method, X, y, *((lam, at) if staged else (at,)), **options)
    if staged:  # ties let `solve` and `path` select different sets
        return

    def objective(coef):
        if penalty is None:
            return abs(coef * units).sum()
        return np.sum((v - Z @ coef) ** 2) / 2 + at * penalty(coef * units)

    rivals = [fit.coef, path.at(at).coef]
    ours = [objective(coef) for coef in rivals]
    plain = plain_solve(method, X, y, at, options)
    if plain is not None and getattr(method, "positive", False):
        plain = plain.clip(0)
    if plain is not None and (penalty or abs((v - Z @ plain) @ Z / units).max() <= at * (1 - 1e-9)):
        rivals.append(plain)
    best = min(map(objective, rivals))
    rounding = 1e-12 * (v @ v if penalty else abs(path.coefs * units).sum(1).max())
    rounding += 1e-14 * at * abs(rivals[0] * units).sum() * bool(penalty) * len(units)
    # Where the optimal value is steep in lam, the rounding of X'r alone moves it this much.
    blur = 1e-14 * (norms / units).max() * (np.linalg.norm(v) + abs(rivals[0]) @ norms)
    rounding += np.ptp([objective(path.at(max(at + d, 0)).coef) for d in (-blur, blur)])
    if max(ours) > best * (1 + RELATIVE) + rounding:
        raise examiner.FalseCertificate(f"objective at {at:g}: {ours} against {best}")


def designs(seed, size):
    """Yield the labels, the description and the examination of each method on one hard design."""
    kind = KINDS[seed % len(KINDS)]
    X, y = hard_design(kind, seed, size=size)
    random = np.random.default_rng(seed)
    options = {"intercept": bool(random.integers(2)), "standardize": bool(random.integers(3) == 0)}
    others = structured(random, X.shape[1])
    methods = [(pz.Lasso(), lambda b: abs(b).sum()), (pz.Dantzig(), None)]
    for method, penalty in [*methods, others[seed // len(KINDS) % len(others)]]:
        examine = partial(examine_design, method, penalty, X, y, options, random)
        yield [f"design: {kind}"], f"{kind}, {method}, {options}", examine


def declarations(seed, size):
    """Yield the same for one general declaration."""
    case = generator.case(seed)
    yield ["general declarations", "all declarations"], case, partial(examiner.examine, case)


def near_misses(seed, size):
    """Yield the same for one near-miss."""
    case = cases.near_miss(seed)
    labels = [f"near-miss {case.kind}", f"near-miss written as {case.style}", "all declarations"]
    yield labels, case, partial(examination.examine, case)


SOURCES = {"near-miss": near_misses, "declaration": declarations, "design": designs}


def run(source, size, seed):
    """Return the results of one seed."""
    results = []
    for labels, description, examine in SOURCES[source](seed, size):
        outcome, reason = "right", None
        try:
            # Some cases use joblib, whose idle processes would keep this worker from exiting.
            with joblib.parallel_config(backend="threading"):
                examine()
        except Exception as error:
            outcome = next((o for kind, o in ERRORS.items() if isinstance(error, kind)), "crashed")
            reason = repr(error) if outcome == "crashed" else error
        results.append(Result(outcome, labels, f"{source} {seed}: {description}: {reason}"))
    return results


def print_table(counts):
    """Print a row for each label that has cases, and a column for each outcome."""
    labels = [
        *(f"design: {kind}" for kind in KINDS),
        *(f"near-miss written as {style}" for style in styles.STYLES),
        *(f"near-miss {kind}" for kind in deviations.KINDS),
        "general declarations",
        "all declarations",
    ]
    width = max(map(len, labels))
    print(f"{'kind':<{width}}", *OUTCOMES, sep="  ")
    for label in labels:
        if any(counts[label, outcome] for outcome in OUTCOMES):
            cells = (f"{counts[label, outcome]:>{len(outcome)}}" for outcome in OUTCOMES)
            print(f"{label:<{width}}", *cells, sep="  ")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("designs", type=int, nargs="?", default=10_000)
    parser.add_argument("--declarations", type=int, default=5_000, help="near-misses included")
    parser.add_argument("--near-misses", type=int, help="how many of them; by default half")
    parser.add_argument("--start", type=int, default=0, help="the first seed")
    parser.add_argument("--size", type=int, default=10, help="of the hard designs")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--again", nargs=2, metavar=("{" + ",".join(SOURCES) + "}", "SEED"))
    arguments = parser.parse_args()
    if arguments.again:
        source, seed = arguments.again
        for _, description, examine in SOURCES[source](int(seed), arguments.size):
            print(description, flush=True)
            examine()
        return 0
    near = arguments.declarations // 2 if arguments.near_misses is None else arguments.near_misses
    numbers = near, arguments.declarations - near, arguments.designs
    counts, began = Counter(), time.perf_counter()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for source, number in zip(SOURCES, numbers, strict=True):
            seeds = range(arguments.start, arguments.start + number)
            results = pool.map(partial(run, source, arguments.size), seeds, chunksize=10)
            for outcome, labels, details in chain.from_iterable(results):
                counts.update((label, outcome) for label in labels)
                if outcome != "right":
                    print(f"{outcome.upper()} {details}", flush=True)
    print_table(counts)
    print(f"{time.perf_counter() - began:.0f} seconds")
    return int(any(outcome in FAILURES for _, outcome in counts))


if __name__ == "__main__":
    sys.exit(main())
