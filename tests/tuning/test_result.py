"""What a `Tuning` offers: both choices, predictions, saving and its plot."""

import numpy as np
import pytest
from sklearn import metrics

import penalized as pz

RANDOM = np.random.default_rng(0)
X = RANDOM.standard_normal((60, 4))
Y = X @ [2, -1, 0, 0] + RANDOM.standard_normal(60)
FOLDS = np.arange(60) % 3


@pytest.mark.parametrize("method", [pz.Lasso(), pz.RelaxedLasso()])
def test_one_run_gives_both_choices(method):
    best, sparse = (pz.tune(method, X, Y, cv=FOLDS, lams=12, one_se=flag) for flag in (False, True))
    assert best.fit is best.least
    assert sparse.fit is sparse.one_se
    assert (best.least, best.one_se) == (sparse.least, sparse.one_se)
    least = best.table.loc[best.table["score"].round(9).idxmin()]
    near = best.table[best.table["score"] <= least["score"] + least["se"]]
    assert (best.least.lam, best.one_se.lam) == (least["lam"], near["lam"].max())
    assert sparse.predict(X) == pytest.approx(X @ best.one_se.coef + best.one_se.intercept)


def test_a_criterion_has_no_standard_errors():
    assert pz.tune(pz.Lasso(), X, Y, by="bic").one_se is None


@pytest.mark.parametrize(
    "arguments",
    [{"by": "bic"}, {"cv": FOLDS, "convention": "glmnet", "params": {"l1_ratio": [0.5, 1.0]}}],
)
def test_it_is_saved_whole(arguments, tmp_path):
    best = pz.tune(pz.ElasticNet(l1_ratio=0.5), X, Y, lams=8, **arguments)
    best.save(tmp_path / "best.json")
    loaded = pz.load(tmp_path / "best.json")
    assert (loaded, loaded.params, repr(loaded)) == (best, best.params, repr(best))
    assert np.array_equal(loaded.predict(X), best.predict(X))


def test_the_plot_names_the_score_and_marks_both_choices():
    from matplotlib.figure import Figure

    best = pz.tune(pz.Lasso(), X, Y, cv=FOLDS, convention="glmnet")
    ax = best.plot(Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("λ (glmnet)", "mean squared error (cv)")
    marked = {line.get_xdata()[0] for line in ax.lines if len(line.get_xdata()) == 1}
    assert marked == {best.least.lam, best.one_se.lam}
    (top,) = ax.child_axes
    path = pz.path(pz.Lasso(), X, Y, convention="glmnet")
    counts = [str(len(path.at(lam).support)) for lam in top.get_xticks()]
    assert [label.get_text() for label in top.get_xticklabels()] == counts


def test_cox_folds_without_events_still_count():
    y = np.column_stack([RANDOM.exponential(np.exp(-X[:, 0])), FOLDS > 0])
    null = {"family": pz.Cox("breslow"), "lams": [1e3]}
    score, error = pz.tune(pz.Lasso(), X, y, cv=FOLDS, **null).table.loc[0, ["score", "se"]]

    def deviance(rows):
        times, events = y[rows].T
        return 2 * np.log((times >= times[events == 1, None]).sum(axis=1)).sum()

    added = np.array([deviance(FOLDS >= 0) - deviance(k != FOLDS) for k in range(3)])
    assert score == pytest.approx(added.sum() / 40)
    assert error == pytest.approx(
        np.std(added - score * np.array([0, 20, 20]), ddof=1) * 3**0.5 / 40
    )


def test_the_log_loss_scores_a_fold_that_lacks_a_class():
    y = np.append(np.arange(58) // 2 % 2, [2, 2])
    y[0] = 2  # With rows 58 and 59, each fold has one. A fourth fold then has none.
    arguments = {
        "family": "multinomial",
        "cv": np.where(y < 2, np.arange(60) % 4, FOLDS),
        "lams": [0.5],
    }
    by_scorer = pz.tune(pz.Lasso(), X, y, scoring="neg_log_loss", **arguments)
    assert by_scorer.score == pytest.approx(-pz.tune(pz.Lasso(), X, y, **arguments).score / 2)


def test_a_scorer_of_ones_own_does_not_depend_on_the_event():
    scorer = metrics.make_scorer(metrics.roc_auc_score, response_method="predict_proba")
    arguments = {"family": "binomial", "cv": FOLDS, "lams": [0.5], "scoring": scorer}
    scores = [pz.tune(pz.Lasso(), X, 1 * (Y > 0), event=k, **arguments).score for k in (0, 1)]
    assert scores[0] == pytest.approx(scores[1])
    assert scores[0] > 0.8
