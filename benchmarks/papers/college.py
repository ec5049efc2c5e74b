"""VISA's analysis of the cost of room and board: Table 4 and Figure 5."""

import numpy as np
import pandas as pd
import sources
from matplotlib.figure import Figure
from page import markdown
from scipy import stats

import penalized as pz
from penalized.inference import bootstrap

#: In the printed order of entry: the coefficient and its interval.
PRINTED = {
    "Outstate": (0.13, 0.10, 0.16),
    "Grad.Rate": (5.61, 1.69, 11.27),
    "Expend": (0.02, 0.00, 0.04),
    "Apps": (0.06, 0.02, 0.13),
    "Books": (0.48, 0.08, 0.85),
    "P.Undergrad": (0.06, 0.00, 0.17),
    "perc.alumni": (-11.72, -18.26, -4.47),
    "PhD": (0.00, -5.70, 6.57),
}
TEST_ROWS = 100


def split(X, y, seed):
    test = np.random.default_rng(seed).permutation(len(y)) < TEST_ROWS
    return (X[~test], y[~test]), (X[test], y[test])


def entry_order(X, y):
    events = pz.path(pz.Lasso(), X, y).events
    return list(dict.fromkeys(event.name for event in events if event.kind == "enter"))


def compared(X, y, seed):
    """The test errors of VISA and the lasso, the p-value of their difference, and s / lam."""
    train, (X, y) = split(X, y, seed)
    visa, lasso = (pz.tune(m, *train, random_state=seed).fit for m in (pz.VisaL(), pz.Lasso()))
    errors = [(y - fit.predict(X)) ** 2 for fit in (visa, lasso)]
    p_value = stats.ttest_rel(*errors, alternative="less").pvalue
    return *np.mean(errors, axis=1), p_value, visa.s / visa.lam


def coefficients(train, resamples):
    order = entry_order(*train)
    table = bootstrap(pz.VisaL(), *train, resamples=resamples, retune=True, random_state=0).table
    interval = "{:.2f} [{:.2f}, {:.2f}]".format
    rows = {
        name: {
            "order": str(order.index(name) + 1),
            "printed order": str(list(PRINTED).index(name) + 1) if name in PRINTED else "",
            "coefficient": interval(*table.loc[name, ["coef", "lower", "upper"]]),
            "printed": interval(*PRINTED[name]) if name in PRINTED else "",
        }
        for name in dict.fromkeys([*PRINTED, *order[: len(PRINTED)]])
    }
    return pd.DataFrame(rows).T


def figure(train):
    """As in the paper, the lams are the lasso's knots. The first has no columns to relax."""
    knots = pz.path(pz.Lasso(), *train).knots[1:-1]
    tuning = pz.tune(pz.VisaL(), *train, lams=knots, s_fractions=21, random_state=0)
    table = tuning.table.assign(share=tuning.table["s"] / tuning.table["lam"])
    picture = Figure((10, 3.8), layout="constrained")
    left, right = picture.subplots(1, 2, width_ratios=[2, 1])
    for k, (lam, rows) in enumerate(table.groupby("lam", sort=False), start=2):
        left.axvline(k, color="0.7", linestyle=":", linewidth=0.8)
        colour = "C3" if lam == tuning.lam else "C0"
        left.plot(k + rows["share"] / 2, np.sqrt(rows["score"]), color=colour)
    left.set(xlabel="knot of λ; within each, s from 0 to 2λ", ylabel="cross-validated RMSE")
    left.set_xticks(range(2, len(knots) + 2, 2))
    best = table[table["lam"] == tuning.lam]
    right.plot(best["share"], np.sqrt(best["score"]), color="C3")
    right.set(xlabel="s / λ", title=f"At the best λ, {tuning.lam:.0f}")
    return picture


def analyse(count):
    X, y = sources.college()
    train, _ = split(X, y, 0)
    visa, lasso, p_values, shares = np.transpose([compared(X, y, seed) for seed in range(count)])
    return (
        f"The first eight columns to enter, on one training set of {len(y) - TEST_ROWS} rows. The "
        f"95% intervals are from {count} resamples, each tuned anew (the paper has 100).\n\n"
        f"{markdown(coefficients(train, count))}\n"
        "On its one test set the paper finds VISA better than the lasso, with a p-value of 0.02. "
        f"Over {count} random splits, the test RMSE is {np.sqrt(visa.mean()):.1f} for VISA and "
        f"{np.sqrt(lasso.mean()):.1f} for the lasso. VISA is ahead in {np.sum(visa < lasso)}, and "
        f"a one-sided paired t-test gives 0.02 or less in {np.sum(p_values <= 0.02)}. The paper "
        "finds the best s between its extremes; here it is strictly between 0 and 2λ in "
        f"{np.sum((shares > 0) & (shares < 1.999))}.\n"
    ), figure(train)
