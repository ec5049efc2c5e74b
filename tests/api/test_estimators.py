"""`PenalizedRegressor` and `PenalizedClassifier` as scikit-learn estimators."""

import pickle

import numpy as np
import pandas as pd
import pytest
from oracles import assert_close, gaussian
from oracles.catalogue import sample
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

import penalized as pz
from penalized.solving.points import PointSolver

X, y = gaussian(60, 8, signals=3)


class TwoClasses(pz.PenalizedClassifier):
    """Tuning more classes in every check is slow, so a fixed lam stands for them."""

    def fit(self, X, y, sample_weight=None):
        if len(super().fit(X, y, sample_weight).classes_) > 2:
            raise ValueError("Only binary classification is supported.")
        return self

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


@parametrize_with_checks(
    [
        pz.PenalizedRegressor(),
        pz.PenalizedRegressor(pz.Oscar(0.1), lam=0.01),
        pz.PenalizedRegressor(pz.VisaL(), lam=0.5, s=0.25),
        pz.PenalizedRegressor(lam=0.1, family="poisson"),
        TwoClasses(lam="bic"),
        pz.PenalizedClassifier(pz.ElasticNet(l2=0.01), lam=0.01),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "name",
    [
        "fit2d_1sample",
        "classifiers_one_label",
        "fit_idempotent",
        "sample_weight_equivalence_on_dense_data",
    ],
)
def test_the_checks_that_bear_on_a_classifiers_cross_validation(name):
    getattr(estimator_checks, f"check_{name}")("PenalizedClassifier", pz.PenalizedClassifier(cv=2))


def test_grid_search_over_the_methods_own_parameters():
    pipeline = make_pipeline(StandardScaler(), pz.PenalizedRegressor(pz.Oscar(0.1), lam=0.5))
    search = GridSearchCV(pipeline, {"penalizedregressor__method__psi": [0.01, 50]}, cv=3).fit(X, y)
    assert search.best_estimator_[-1].method == pz.Oscar(0.01)
    assert pipeline[-1].get_params()["method__psi"] == 0.1
    restored = pickle.loads(pickle.dumps(search.best_estimator_))
    assert_close(restored.predict(X), pz.solve(pz.Oscar(0.01), X, y, 0.5).predict(X), 1e-9)
    with pytest.raises(ValueError, match="method__gamma"):
        clone(pipeline[-1]).set_params(method__gamma=1)


def test_select_from_model_and_frames():
    frame = pd.DataFrame(X, columns=list("abcdefgh"))
    selector = SelectFromModel(pz.PenalizedRegressor(pz.Mcp(), lam="bic"), threshold=1e-12).fit(
        frame, y
    )
    assert list(selector.get_feature_names_out()) == ["a", "b", "c"]
    frame["kind"] = pd.Categorical(np.array(["p", "q", "r"])[np.arange(60) % 3])
    model = pz.PenalizedRegressor(pz.GroupLasso(), lam=1.0).fit(frame, y + 3 * (frame.kind == "q"))
    assert model.fit_.clusters[0] == ["kind[q]", "kind[r]"]
    assert model.predict(frame[:1]) == pytest.approx(model.predict(frame)[:1])


def test_a_fast_engine_is_used_and_agrees_with_cvxpy(monkeypatch):
    A, b = sample("binomial")
    expected = (
        pz.solve(pz.VisaD(), X, y, 1.0, 1.5),
        pz.solve(pz.Lasso(), A, b, 0.5, family="binomial"),
    )
    monkeypatch.setattr(PointSolver, "solve", None)
    assert_close(
        pz.PenalizedRegressor(pz.VisaD(), 1.0, 1.5).fit(X, y).coef_, expected[0].coef, 1e-8
    )
    classifier = pz.PenalizedClassifier(lam=0.5).fit(A, np.where(b, "yes", "no"))
    assert_close(classifier.predict_proba(A)[:, 1], expected[1].predict(A), 1e-8)
    assert classifier.fit_.certificate.ok
