"""The generalized Dantzig selector on the spam data: Figures 2 and 4, and Table 2."""

import numpy as np
import pandas as pd
import sources
from matplotlib.figure import Figure
from page import markdown
from sklearn.model_selection import StratifiedKFold

import penalized as pz
from penalized.inference import bootstrap

#: In the printed order of entry: the double Dantzig coefficient and its interval.
PRINTED = {
    "hp": (-1.69, -2.67, -1.22),
    "000": (3.60, 2.25, 5.54),
    "remove": (3.41, 2.36, 5.36),
    "hpl": (-1.54, -2.26, -0.67),
    "$": (7.74, 4.14, 10.76),
    "george": (-3.10, -5.69, -2.36),
    "1999": (-0.29, -1.26, 0.02),
    "(constant)": (-0.95, -1.78, -0.70),
    "your": (0.37, 0.00, 0.51),
    "free": (1.28, 0.00, 1.69),
    "edu": (-1.89, -3.09, 0.00),
    "re": (-0.67, -1.01, 0.00),
}
SELECTOR, DOUBLE = pz.Dantzig(penalize_intercept=True), pz.DoubleDantzig(penalize_intercept=True)
LOGISTIC = {"family": "binomial"}
#: The second stage's bound, which the paper calls phi and fixes at "an appropriate small value".
PHI = 0.05


def double_dantzig(X, y, lam):
    return pz.path(DOUBLE, X, y, lam, grid=[lam - PHI], **LOGISTIC).at(knot=0)


def with_size(path, size):
    """The middle one of the fits whose size is nearest."""
    gaps = np.abs(np.count_nonzero(path.coefs, axis=1) - size)
    return path.at(knot=int(np.median(np.flatnonzero(gaps == gaps.min()))))


def cross_validated(X, y, lams):
    """The mean size and the error rate at each lam. Each fold is solved at the same lams."""
    sizes, wrong = [], np.zeros(len(lams))
    for train, test in StratifiedKFold(10, shuffle=True, random_state=0).split(X, y):
        fits = [double_dantzig(X.iloc[train], y.iloc[train], lam) for lam in lams]
        sizes.append([len(fit.support) for fit in fits])
        wrong += [np.sum((fit.predict(X.iloc[test]) > 0.5) != y.iloc[test]) for fit in fits]
    return np.mean(sizes, axis=0), wrong / len(y)


def coefficients(X, y, path, resamples):
    entered = path.coefs[:, path.coefs.any(axis=0)] != 0
    first = pd.Series(entered.argmax(axis=0), np.array(path.names)[path.coefs.any(axis=0)])
    order, lam = first.rank(method="min").astype(int), with_size(path, len(PRINTED)).lam
    result = bootstrap(
        DOUBLE, X, y, lam, lam - PHI, resamples=resamples, random_state=0, **LOGISTIC
    )
    interval = "{:.2f} [{:.2f}, {:.2f}]".format
    rows = {
        f"`{name}`": {
            "order": str(order[name]),
            "printed order": str(list(PRINTED).index(name) + 1) if name in PRINTED else "",
            "coefficient": interval(*result.table.loc[name, ["coef", "lower", "upper"]]),
            "printed": interval(*PRINTED[name]) if name in PRINTED else "",
        }
        for name in dict.fromkeys([*PRINTED, *order.index[order <= len(PRINTED)]])
    }
    return pd.DataFrame(rows).T, lam, len(result.samples)


def figure(X, y, path, start, sizes, rates):
    picture = Figure((10, 7.5), layout="constrained")
    axes = picture.subplot_mosaic("ab;cc")
    start.plot(axes["a"], against="norm", standardized=False).set_title("Figure 2: the path")
    axes["b"].plot(sizes, 100 * rates, "o-", ms=4)
    axes["b"].set(xlabel="columns", ylabel="cross-validated error, %", title="Figure 4(a)")
    selected = with_size(path, 30)
    double = double_dantzig(X, y, selected.lam).coef
    full = pz.solve(pz.LeastSquares(), X, y, **LOGISTIC)
    full, order = np.append(full.coef, full.intercept), np.argsort(-np.abs(double), kind="stable")
    ax = axes["c"]
    ax.axhline(0, color="0.7", linewidth=0.6)
    ax.plot(
        full[order],
        "o",
        color="0.4",
        fillstyle="none",
        label=f"logistic regression ({np.sum(abs(full) > 6)} off the scale)",
    )
    ax.plot(selected.coef[order], "o", color="C0", ms=4, label="generalized Dantzig selector")
    ax.plot(double[order], "+", color="C3", ms=8, label="double Dantzig")
    ax.set_xticks(range(len(order)), np.array(path.names)[order], rotation=90, fontsize="small")
    ax.set(
        ylabel="coefficient", ylim=(-6, 6), title=f"Figure 4(b): {len(selected.support)} columns"
    )
    ax.legend(frameon=False, ncols=3, loc="upper right")
    return picture


def analyse(count):
    X, y = sources.spam()
    top = pz.path(SELECTOR, X, y, grid=1, **LOGISTIC).knots[0]
    path = pz.path(SELECTOR, X, y, grid=top * np.geomspace(1, 0.1, 400), **LOGISTIC)
    table, lam, resamples = coefficients(X, y, path, count)
    start = pz.path(SELECTOR, X, y, grid=np.linspace(top, lam, 60), **LOGISTIC)
    sizes, rates = cross_validated(X, y, top * np.geomspace(0.9, 0.025, 20))
    errors = ", ".join(
        f"{rates[k]:.1%} with {sizes[k]:.0f}"
        for k in (np.abs(sizes - size).argmin() for size in (1, 5, 10, 20, 30, 50))
    )
    return (
        f"The first twelve columns to enter, on {len(y):,} emails, and the double Dantzig "
        f"coefficients at λ = {lam:.2f}. The 95% intervals are from {resamples} resamples.\n\n"
        f"{markdown(table)}\n"
        "The paper's cross-validated error falls steeply over the first five to ten columns, and "
        f"then slowly until about thirty. Ours is {errors}.\n"
    ), figure(X, y, path, start, sizes, rates)
