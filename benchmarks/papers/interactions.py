"""FLASH's analyses of data with interactions: baseball (Figure 5) and Boston (Table 3)."""

from functools import cache

import numpy as np
import pandas as pd
import sources
from matplotlib.figure import Figure
from page import markdown
from sklearn.model_selection import RepeatedKFold

import penalized as pz

#: The paper does not say which it took.
PRODUCTS = "raw products", "centred products"
FORWARD = pz.Flash(1)
BASEBALL = {"FLASH": pz.Flash(0.25), "Relaxo": pz.Lasso(), "Forward": FORWARD}
STEPS, SHARES = 80, np.linspace(0, 1, 6)
#: The best step, and the size of its model, as far as the paper's text gives them.
PRINTED_BASEBALL = {"FLASH": (" (about 20)", " (17)"), "Relaxo": (" (about 50)", " (34)")}
BLOCKS = range(1, 21)
#: The test error, the size of the model, and the splits that FLASH wins, ties and loses.
PRINTED_BOSTON = {
    "FLASH": (27.01, 18.93, None),
    "Relaxo": (28.30, 17.13, "62 / 3 / 35"),
    "Lasso": (29.56, 26.99, "63 / 0 / 37"),
    "Forward": (33.03, 16.80, "81 / 0 / 19"),
}


class Steps:
    """Paths on the training rows, as predictions for all rows after each step."""

    def __init__(self, X, y, train):
        self.X, self.y, self.train = X, y, train
        self.least_squares = cache(self._least_squares)

    def _least_squares(self, columns):
        Z = np.column_stack([np.ones(len(self.y)), self.X[:, list(columns)]])
        Z /= np.linalg.norm(Z, axis=0)
        return Z @ np.linalg.lstsq(Z[self.train], self.y[self.train])[0]

    def __call__(self, method):
        """The predictions as they are, those of least squares on the same columns, and sizes."""
        path = pz.path(method, self.X[self.train], self.y[self.train], max_knots=STEPS + 1)
        shrunk, used = path.coefs @ self.X.T + path.intercepts[:, None], path.coefs != 0
        refitted = np.array([self.least_squares(tuple(np.flatnonzero(row))) for row in used])
        return shrunk, refitted, used.sum(axis=1)


def cross_validated(X, y, method, repeats):
    """The RMSE for each repeat, share of relaxation and step; and the mean size at each step."""
    errors, sizes = [], []
    for train, test in RepeatedKFold(n_splits=10, n_repeats=repeats, random_state=0).split(X):
        shrunk, refitted, size = Steps(X, y, train)(method)
        relaxed = shrunk + SHARES[:, None, None] * (refitted - shrunk)
        errors.append(((relaxed - y)[..., test] ** 2).sum(axis=-1))
        sizes.append(size)
    totals = np.reshape(errors, (repeats, 10, len(SHARES), -1)).sum(axis=1)
    return np.sqrt(totals / len(y)), np.mean(sizes, axis=0)


def draw_baseball(axes, curves, title):
    flash, relaxo, forward = (curves[name].mean(axis=0) for name in BASEBALL)
    limits = min(flash.min(), relaxo.min(), forward.min()) * np.array([0.97, 1.35])
    for ax, last in zip(axes, (30, STEPS), strict=True):
        ax.plot(relaxo[0], "o", color="C0", fillstyle="none", ms=4, label="Lasso")
        ax.plot(relaxo[-1], "o", color="C0", ms=4, label="least squares on its columns")
        ax.plot(relaxo.min(axis=0), "--", color="C0", label="Relaxo")
        ax.plot(forward[0], ":", color="C1", label="Forward")
        ax.plot(flash.min(axis=0), color="k", label="FLASH, δ = 0.25")
        ax.set(xlim=(0.5, last + 0.5), ylim=limits, xlabel="step", title=title)
    axes[0].set_ylabel("cross-validated RMSE")


def baseball_rows(curves, sizes):
    winners = np.argmin([curves[name].min(axis=(1, 2)) for name in BASEBALL], axis=0)
    for k, name in enumerate(BASEBALL):
        by_step = curves[name].mean(axis=0).min(axis=0)
        step, printed = by_step.argmin(), PRINTED_BASEBALL.get(name, ("", ""))
        yield (
            name,
            {
                "least RMSE": f"{by_step[step]:.0f}",
                "at step": f"{step}{printed[0]}",
                "columns": f"{sizes[name][step]:.0f}{printed[1]}",
                "draws in which it is best": str(np.sum(winners == k)),
            },
        )


def baseball(count):
    picture, rows = Figure((10, 6.5), layout="constrained"), {}
    for centred, axes in enumerate(picture.subplots(2, 2, sharey="row")):
        X, y = (np.asarray(part) for part in sources.baseball(centred))
        curves, sizes, kind = {}, {}, PRODUCTS[centred]
        for name, method in BASEBALL.items():
            curves[name], sizes[name] = cross_validated(X, y, method, count)
        rows |= {f"{name}, {kind}": row for name, row in baseball_rows(curves, sizes)}
        draw_baseball(axes, curves, kind)
    picture.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return (
        f"Ten-fold cross-validation on {len(y)} players and {X.shape[1]} columns, averaged over "
        f"{count} draws of the folds (the paper has one). The paper finds that FLASH has the least "
        "error, and that forward selection deteriorates from step 15.\n\n"
        f"{markdown(pd.DataFrame(rows).T)}"
    ), picture


def boston_split(X, y, seed):
    """For each method, the test error and the size of the model that validation picks."""
    train, validation, test = np.split(np.random.default_rng(seed).permutation(len(y)), [90, 135])
    steps = Steps(X, y, train)
    lasso, relaxo, sizes = steps(pz.Lasso())
    blocks = [steps(pz.Flash(block=block))[1:] for block in BLOCKS]
    candidates = {
        "FLASH": [np.concatenate(part) for part in zip(*blocks, strict=True)],
        "Relaxo": (relaxo, sizes),
        "Lasso": (lasso, sizes),
        "Forward": steps(FORWARD)[1:],
    }
    for predictions, sizes in candidates.values():
        errors = (predictions - y) ** 2
        best = errors[:, validation].mean(axis=1).argmin()
        yield errors[best, test].mean(), sizes[best]


def boston_table(X, y, count):
    errors, sizes = np.transpose([list(boston_split(X, y, seed)) for seed in range(count)])
    rows = {}
    for k, (name, (error, size, record)) in enumerate(PRINTED_BOSTON.items()):
        ours = " / ".join(str(np.sum(np.sign(errors[0] - errors[k]) == s)) for s in (-1, 0, 1))
        rows[name] = {
            "mean squared error": f"{errors[k].mean():.2f} ({error:.2f})",
            "its standard error": f"{errors[k].std() / np.sqrt(count):.2f}",
            "columns": f"{sizes[k].mean():.2f} ({size:.2f})",
            "FLASH wins / ties / loses": f"{ours} ({record})" if record else "",
        }
    return markdown(pd.DataFrame(rows))


def boston(count):
    tables = ""
    for centred, kind in enumerate(PRODUCTS):
        X, y = (np.asarray(part) for part in sources.boston(centred))
        tables += f"\nWith {kind}:\n\n{boston_table(X, y, count)}"
    return (
        f"{count} random splits (the paper has 100) into 90 rows to train, 45 to validate and "
        f"{len(y) - 135} to test, with {X.shape[1]} columns.\n{tables}"
    ), None
