"""The estimators with lists to tune over, class weights, exposures and feature selection."""

import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import KFold

import penalized as pz

RANDOM = np.random.default_rng(0)
X = RANDOM.standard_normal((60, 6))
Y = X[:, :3] @ [9, 1, 1] + RANDOM.standard_normal(60)
SKLEARN = {"convention": "sklearn", "standardize": False}


@pytest.mark.parametrize("name", ["lam", "lams"])
def test_lists_are_tuned_as_in_scikit_learn(name):
    alphas, ratios = [1, 0.1, 0.03, 1e-4], [0.5, 0.9]
    peer = linear_model.ElasticNetCV(alphas=alphas, l1_ratio=ratios, cv=3, tol=1e-12).fit(X, Y)
    ours = pz.PenalizedRegressor(**{name: alphas}, l1_ratio=ratios, cv=KFold(3), **SKLEARN).fit(
        X, Y
    )
    assert (ours.lam_, ours.l1_ratio_) == (peer.alpha_, peer.l1_ratio_)
    assert ours.coef_ == pytest.approx(peer.coef_)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"lam": 1, "lams": [1, 2]}, "lam must name one"),
        ({"lam": 1, "l1_ratio": [0.5, 1]}, "chosen together with lam"),
        ({"method": pz.Lasso(), "l1_ratio": 0.5}, "such as ElasticNet"),
    ],
)
def test_what_is_refused(parameters, message):
    with pytest.raises(pz.InputError, match=message):
        pz.PenalizedRegressor(**parameters).fit(X, Y)


@pytest.mark.parametrize(("method", "kept"), [(pz.Lasso(), [0, 1, 2]), (pz.Ridge(), [0])])
def test_select_from_model_keeps_what_a_sparse_method_selects(method, kept):
    selector = SelectFromModel(pz.PenalizedRegressor(method, lam=3.0)).fit(X, Y)
    assert selector.get_support(indices=True).tolist() == kept


def test_a_categorical_column_is_selected_as_one():
    frame = pd.DataFrame({"noise": X[:, 5], "k": pd.cut(X[:, 0], 3, labels=list("abc"))})
    model = pz.PenalizedRegressor(lam=15.0)
    selector = SelectFromModel(model, importance_getter="feature_importances_").fit(frame, Y)
    assert selector.get_feature_names_out().tolist() == ["k"]


def test_class_weights():
    peer = linear_model.LogisticRegression(class_weight="balanced", tol=1e-10).fit(X, Y > 5)
    ours = pz.PenalizedClassifier(pz.Ridge(), 1.0, class_weight="balanced", standardize=False)
    assert ours.fit(X, Y > 5).coef_ == pytest.approx(peer.coef_, abs=1e-5)


def test_an_exposure_multiplies_the_mean():
    years = np.arange(1.0, 61)
    model = pz.PenalizedRegressor(lam=1e3, family="poisson").fit(X, 2 * years, exposure=years)
    assert model.predict(X[:2], exposure=[1, 10]) == pytest.approx([2, 20])
    assert model.score(X, 2 * years, exposure=years) == pytest.approx(1)


def test_importances_do_not_depend_on_units():
    selector = SelectFromModel(
        pz.PenalizedRegressor(lam=3.0), importance_getter="feature_importances_"
    )
    assert selector.fit(X * 1e8, Y).get_support(indices=True).tolist() == [0, 1, 2]
