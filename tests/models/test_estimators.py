"""`verify_model` on tightly fitted estimators, and on the same with changed coefficients."""

import numpy as np
import pandas as pd
import pytest
from oracles import gaussian
from scipy import sparse
from sklearn import linear_model as lm
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder
from sklearn.svm import SVR

import penalized as pz
from penalized.testing import assert_model_near

pytestmark = pytest.mark.filterwarnings("ignore")
X, y = gaussian(60, 6, seed=1)
X, y = X * np.linspace(1, 2, 6) + 0.5, y + 1
LABELS = np.where(y + np.random.default_rng(0).standard_normal(60) > 1.5, "yes", "no")
WEIGHTS = np.random.default_rng(1).uniform(0.5, 2, 60)
TIGHT = {"tol": 1e-12, "max_iter": 10**5}
NET = {"solver": "saga", **TIGHT}
MODELS = [
    lm.Lasso(0.1, **TIGHT),
    lm.Lasso(0.1, positive=True, fit_intercept=False, **TIGHT),
    lm.ElasticNet(0.1, l1_ratio=0.3, **TIGHT),
    lm.LassoCV(cv=3, **TIGHT),
    lm.ElasticNetCV(l1_ratio=[0.2, 0.8], cv=3, **TIGHT),
    lm.LassoLars(0.1),
    lm.LassoLarsCV(cv=3),
    lm.LassoLarsIC(),
    lm.Lars(n_nonzero_coefs=3),
    lm.LarsCV(cv=3),
    lm.Ridge(3.0),
    lm.RidgeCV(),
    lm.LinearRegression(),
    lm.QuantileRegressor(quantile=0.3, alpha=0.05),
    lm.PoissonRegressor(alpha=0.3, solver="newton-cholesky", tol=1e-12),
    lm.LogisticRegression(C=0.5, **TIGHT),
    lm.LogisticRegression(C=np.inf, **TIGHT),
    lm.LogisticRegression(C=0.5, l1_ratio=0.4, class_weight="balanced", **NET),
    lm.LogisticRegression(C=0.5, l1_ratio=1, solver="liblinear", intercept_scaling=3, tol=1e-9),
    lm.LogisticRegressionCV(Cs=3, cv=3, **TIGHT),
    lm.LogisticRegression(solver="liblinear", tol=1e-9),
    lm.TweedieRegressor(power=1.5, alpha=0.3, solver="newton-cholesky", tol=1e-12),
]


def check(model, **weights):
    name = type(model).__name__
    counts_events = name in ("PoissonRegressor", "TweedieRegressor")
    response = LABELS if "Logistic" in name else np.abs(y).round() if counts_events else y
    model.fit(X, response, **weights)
    assert pz.verify_model(model, X, response, **weights).objective_gap < 1e-9
    model.coef_ = model.coef_ * 0.8
    assert pz.verify_model(model, X, response, **weights).verdict == "wrong"


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_scikit_learn(model):
    check(model)


@pytest.mark.parametrize("index", [2, 10, 13, 17])
def test_sample_weights(index):
    check(MODELS[index], sample_weight=WEIGHTS)


@pytest.mark.skipif(
    not hasattr(lm.LogisticRegression(), "alpha"), reason="before scikit-learn 1.10"
)
def test_the_settings_of_scikit_learn_1_10():
    check(lm.LogisticRegression(alpha=2.0, l1_ratio=0.5, **TIGHT))
    check(lm.LogisticRegression(alpha=0, **TIGHT))
    check(lm.LogisticRegressionCV(alphas=[0.5, 2], cv=3, scoring="neg_log_loss", **TIGHT))
    check(lm.PoissonRegressor(alpha=0.1, l1_ratio=0.5, **TIGHT))


def test_a_pipeline_is_refused_only_if_its_columns_cannot_be_rebuilt():
    codes = np.round(X[:, :2])
    encoded = make_pipeline(TargetEncoder(target_type="continuous"), lm.LassoLars(0.01)).fit(
        codes, y
    )
    with pytest.raises(pz.InputError, match="'targetencoder' of the pipeline gives other columns"):
        pz.verify_model(encoded, codes, y)
    scaled = make_pipeline(StandardScaler(), lm.LassoLars(0.01)).fit(X, y)
    scaled[-1].coef_ *= 0.8
    assert pz.verify_model(scaled, X, y).verdict == "wrong"


def test_celer():
    celer = pytest.importorskip("celer")
    check(celer.Lasso(0.1, weights=WEIGHTS[:6], tol=1e-13))
    check(celer.ElasticNet(0.1, 0.5, weights=WEIGHTS[:6], tol=1e-13))
    check(celer.GroupLasso([[0, 5], [1, 2, 3], [4]], 0.1, tol=1e-13))
    check(celer.LogisticRegression(C=0.5, tol=1e-12))


def test_skglm():
    skglm = pytest.importorskip("skglm")
    check(skglm.MCPRegression(0.3, tol=1e-12))


def test_wrappers_frames_and_sparse_data():
    frame = pd.DataFrame(X, columns=list("abcdef"))
    search = GridSearchCV(
        make_pipeline(StandardScaler(), lm.LassoLars()), {"lassolars__alpha": [0.1, 1]}
    )
    assert pz.verify_model(search.fit(frame, y), frame, y).ok
    model = lm.LassoLars(0.1).fit(frame, y)
    assert pz.verify_model(model, frame.iloc[:, ::-1], y).ok
    assert pz.verify_model(model, sparse.csr_array(X), y).ok
    assert assert_model_near(lm.Lasso(0.1).fit(X, y), X, y).verdict == "near"
    with pytest.raises(AssertionError, match=r"multiplied by 0.5"):
        assert_model_near(model.set_params(alpha=0.2), frame, y)


def test_refusals():
    class Lasso(lm.Lasso):
        pass

    for model, message in [
        (SVR().fit(X, y), "does not know sklearn.SVR"),
        (Lasso().fit(X, y), "does not know"),
        (lm.Lasso(), "is not fitted"),
        (lm.LassoLars(0.1, jitter=0.5).fit(X, y), "jitter"),
        (lm.Lasso().fit(X[:, :3], y), "has 3 coefficients"),
        (lm.Ridge(np.array([1, 2])).fit(X, np.c_[y, y]), "its own alpha for each response"),
        (lm.LogisticRegression().fit(X, LABELS), "not a class of the model"),
    ]:
        with pytest.raises(pz.InputError, match=message):
            pz.verify_model(model, X, y)
