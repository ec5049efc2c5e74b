"""Count wrong answers and refusals on thousands of hard designs and of generated declarations.

    python benchmarks/stress.py [designs] [--declarations N] [--start N] [--size N]

On a design, an answer is wrong if the two routes disagree on the objective, if `verify` rejects
it, or if a plain cvxpy solve finds a feasible point with a lower objective. Objectives are
recomputed here. tests/oracles/examiner.py says how a declaration is examined.
"""

import argparse
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path

import cvxpy as cp
import numpy as np

import penalized as pz
from penalized.testing import KINDS, hard_design

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from oracles import examiner, generator

RELATIVE = 1e-7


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


def fault(method, penalty, X, y, options, random):
    """Why the answers are wrong, or None."""
    Z, v = (X - X.mean(0), y - y.mean()) if options["intercept"] else (X, y)
    norms = np.linalg.norm(Z, axis=0)
    units = np.where(norms > 0, norms, 1.0) if options["standardize"] else np.ones(len(norms))
    staged = isinstance(method, pz.VisaD)
    lam = float(random.choice(pz.path(pz.Dantzig(), X, y, **options).knots)) if staged else None
    path = pz.path(method, X, y, lam, **options)
    report = pz.verify(method, X, y, path.knots, path.coefs, lam=lam, **options)
    if not (report.ok and report.complete):
        return f"verify: {report}"
    k = random.integers(len(path))
    at = random.choice([path.knots[k], (path.knots[k] + path.knots[k - 1]) / 2])
    fit = pz.solve(method, X, y, *((lam, at) if staged else (at,)), **options)
    if staged:  # ties let the two routes select different sets
        return None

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
        return f"objective at {at:g}: {ours} against {best}"
    return None


def run(seed, size):
    kind = KINDS[seed % len(KINDS)]
    X, y = hard_design(kind, seed, size=size)
    random = np.random.default_rng(seed)
    options = {"intercept": bool(random.integers(2)), "standardize": bool(random.integers(3) == 0)}
    others = structured(random, X.shape[1])
    methods = [(pz.Lasso(), lambda b: abs(b).sum()), (pz.Dantzig(), None)]
    outcomes = []
    for method, penalty in [*methods, others[seed // len(KINDS) % len(others)]]:
        try:
            reason = fault(method, penalty, X, y, options, random)
            outcome = "wrong" if reason else "right"
        except pz.SolveError as error:
            outcome, reason = "refused", str(error)
        outcomes.append((outcome, kind, f"seed {seed}, {kind}, {method}, {options}: {reason}"))
    return outcomes


def run_declaration(seed):
    case, outcome, reason = generator.case(seed), "right", None
    try:
        examiner.examine(case)
    except examiner.Fault as fault:
        outcome, reason = "wrong", fault
    except (pz.SolveError, pz.InputError) as error:
        outcome, reason = "refused", error
    return [(outcome, "declarations", f"{case}: {reason}")]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", type=int, nargs="?", default=10_000)
    parser.add_argument("--declarations", type=int, default=5_000)
    parser.add_argument("--start", type=int, default=0)
    parser.add_argument("--size", type=int, default=10)
    arguments, counts = parser.parse_args(), Counter()
    tasks = [
        (run_declaration, arguments.declarations),
        (partial(run, size=arguments.size), arguments.designs),
    ]
    with ProcessPoolExecutor() as pool:
        for task, count in tasks:
            seeds = range(arguments.start, arguments.start + count)
            for outcome, kind, details in chain.from_iterable(pool.map(task, seeds, chunksize=10)):
                counts[kind, outcome] += 1
                if outcome != "right":
                    print(f"{outcome.upper()} {details}", flush=True)
    print(f"{'kind':<20}{'right':>8}{'refused':>8}{'wrong':>8}")
    for kind in (*KINDS, "declarations"):
        print(
            f"{kind:<20}" + "".join(f"{counts[kind, o]:>8}" for o in ("right", "refused", "wrong"))
        )
    return int(any(outcome == "wrong" for _, outcome in counts))


if __name__ == "__main__":
    sys.exit(main())
