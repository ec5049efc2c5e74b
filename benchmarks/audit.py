"""Grade the lasso paths of the installed peers, at their default and their tight settings.

    python benchmarks/audit.py [--adelie PYTHON] [--r RSCRIPT]

adelie needs an environment of its own: PYTHON is its interpreter. RSCRIPT is an Rscript that has
glmnet 5, lars and jsonlite. Peers that are not installed are left out. No peer fits an intercept or
standardises, so all solve one problem on one grid. With R, a second table grades glmnet and lars
across their families and options, from the saved objects alone.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import warnings
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np

TESTS = Path(__file__).parents[1] / "tests"
HARD = TESTS / "data" / "hard-inputs"
VALUES, LOWEST = 20, 1e-3
#: Smaller gaps are shown as this.
ROUNDING = 1e-15
OPTIONS = {"intercept": False, "standardize": False}


def inputs():
    """Real data, centred and scaled, and the hard inputs as they are."""
    from sklearn.datasets import load_breast_cancer, load_diabetes

    for name, load in (("diabetes", load_diabetes), ("breast cancer", load_breast_cancer)):
        X, y = load(return_X_y=True)
        yield name, (X - X.mean(0)) / X.std(0), y - y.mean()
    for file in sorted(HARD.glob("*.csv")):
        table = np.loadtxt(file, delimiter=",", skiprows=1)
        yield file.stem.replace("_", " "), table[:, :-1], table[:, -1]


def lasso_path(X, y, alphas, tight):
    from sklearn.linear_model import lasso_path

    settings = {"tol": 1e-14, "max_iter": 10**5} if tight else {}
    return alphas, lasso_path(X, y, alphas=alphas, **settings)[1].T


def lars_path(X, y, alphas, tight):
    from sklearn.linear_model import lars_path

    knots, _, coefs = lars_path(X, y, method="lasso")
    return knots, coefs.T


def celer(X, y, alphas, tight):
    from celer import celer_path

    settings = {"tol": 1e-14, "max_iter": 100, "max_epochs": 10**4} if tight else {}
    return alphas, celer_path(X, y, "lasso", alphas=alphas, **settings)[1].T


def skglm(X, y, alphas, tight):
    from skglm import Lasso

    # Its tolerance is absolute, so a tight one follows the scale of the data. On huge data its
    # default cannot be met, and only the cap on epochs keeps a path from taking minutes.
    settings = {"tol": 1e-12 * alphas[0]} if tight else {}
    model = Lasso(fit_intercept=False, warm_start=True, max_epochs=500, **settings)
    return alphas, [model.set_params(alpha=alpha).fit(X, y).coef_.copy() for alpha in alphas]


def adelie(X, y, alphas, tight):
    import adelie as ad

    settings = {"tol": 1e-20, "early_exit": False} if tight else {}
    glm = ad.glm.gaussian(y)
    state = ad.grpnet(X, glm, lmda_path=alphas, intercept=False, progress_bar=False, **settings)
    return state.lmdas, state.betas.toarray()


def grid(X, y):
    return np.abs(X.T @ y).max() / len(y) * np.geomspace(1, LOWEST, VALUES)


def run(peer, problems, tight):
    """For each problem, the peer's knots and coefficients as lists, or None if it gave none."""
    results = []
    for X, y in problems:
        X, y = np.asfortranarray(X), np.array(y)
        alphas = grid(X, y)
        try:
            knots, coefs = map(np.asarray, peer(X, y, alphas, tight))
        except Exception:
            results.append(None)
        else:
            usable = len(knots) and np.isfinite(coefs).all()
            results.append([knots.tolist(), coefs.tolist()] if usable else None)
    return results


def run_adelie(python, problems, tight):
    request = json.dumps([[[X.tolist(), y.tolist()] for X, y in problems], tight])
    command = [python, __file__, "--serve"]
    output = subprocess.run(command, input=request, capture_output=True, text=True, check=True)
    return json.loads(output.stdout.splitlines()[-1])


def run_r(rscript, problems, folder):
    """For each of R's columns, the file of its fit to each problem, or None if it gave none."""
    request = [
        {"X": X.tolist(), "y": y.tolist(), "lambda": grid(X, y).tolist()} for X, y in problems
    ]
    (folder / "problems.json").write_text(json.dumps(request))
    subprocess.run([rscript, Path(__file__).with_name("audit.R"), folder], check=True)
    return {
        title: [folder / f"{name}-{i + 1}.rds" for i in range(len(problems))]
        for title, name in [("lars", "lars"), ("glmnet", "glmnet"), ("glmnet, tight", "tight")]
    }


def in_words(report):
    gap = np.maximum(report.objective_gap, ROUNDING)
    words = "optimal" if report.ok else f"{report.verdict} {gap:.0e}"
    return f"**{words}**" if report.verdict == "wrong" else words


def cell(X, y, result, is_path):
    import penalized as pz

    if result is None or (isinstance(result, Path) and not result.exists()):
        return "fails"
    if isinstance(result, Path):
        report = pz.verify_model(result, X, y)
    else:
        report = pz.verify(
            pz.Lasso(), X, y, *result, convention="sklearn", between=is_path, **OPTIONS
        )
    short = not report.complete if is_path else len(report.table) < VALUES
    return in_words(report) + " †" * short


def print_options(rscript, folder):
    """Print the grades of the calls in tests/data/fits/make.R: as stored, and at R's defaults."""
    import penalized as pz

    sys.path.insert(0, str(TESTS))
    from oracles.fits import FITS, arguments

    def graded(file):
        if not file.exists():
            return ""
        X, y, settings = arguments(file.parent.name, file.stem)
        try:
            return in_words(pz.verify_model(file, X, y, **settings))
        except pz.InputError:
            return "refused"

    for package in ("glmnet", "lars"):
        subprocess.run([rscript, FITS / "make.R", package, folder], check=True)
    stored = sorted(FITS.glob("glmnet-*"))
    print(f"\n| Fit | default | {' | '.join(f'{one.name}, tight' for one in stored)} |")
    print("|---|---|" + "---|" * len(stored))
    for file in sorted(folder.glob("*/*.rds")):
        is_glmnet = file.parent.name.startswith("glmnet")
        tight = [graded(one / file.name) if is_glmnet else "" for one in stored]
        print(
            f"| {file.parent.name} {file.stem} | {graded(file)} | {' | '.join(tight)} |", flush=True
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--adelie", metavar="PYTHON")
    parser.add_argument("--r", metavar="RSCRIPT")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.serve:
        return print(json.dumps(run(adelie, *json.load(sys.stdin))))
    with tempfile.TemporaryDirectory() as folder:
        print_lassos(arguments, Path(folder))
        return print_options(arguments.r, Path(folder)) if arguments.r else None


def print_lassos(arguments, folder):
    cases = list(inputs())
    problems = [(X, y) for _, X, y in cases]
    columns = {"`lars_path`": run(lars_path, problems, False)}
    peers = [lasso_path, *(peer for peer in (celer, skglm) if find_spec(peer.__name__))]
    for peer in peers + [adelie] * bool(arguments.adelie):
        name = "`lasso_path`" if peer is lasso_path else peer.__name__
        for tight in (False, True):
            columns[f"{name}, tight" if tight else name] = (
                run_adelie(arguments.adelie, problems, tight)
                if peer is adelie
                else run(peer, problems, tight)
            )
    if arguments.r:
        columns |= run_r(arguments.r, problems, folder)
    print(f"| Input | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for i, (name, X, y) in enumerate(cases):
        cells = (cell(X, y, found[i], "lars" in peer) for peer, found in columns.items())
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    packages = ["scikit-learn", *(peer.__name__ for peer in peers[1:])]
    print("\n† Stops early.", ", ".join(f"{name} {version(name)}" for name in packages))


if __name__ == "__main__":
    main()
